//! Hoisting: what is the same on every turn of a loop is computed, or checked, once ahead of it.
//!
//! A check that moves takes the exit of the loop's own poll, so the interpreter resumes at the loop's head. Moving one
//! is a bet, since the loop might never have reached it; the specialiser withholds leave to move where that has failed.

use crate::ir::{
    Aspect, Block, Cfg, Division, End, Exit, ExitId, Fact, FrameState, Inst, Loop, Nature, Op, Origins, Replacements,
    Scoped, Type, Unit, Var, are_twins,
};
use cranelift_entity::SecondaryMap;
use retroframe_heap::raw::{Form, Layout};
use rustc_hash::FxHashSet;

/// More would only be spilled, and loading one from the stack costs what loading it from the array does.
const MAX_HOISTED_COLUMNS: usize = 6;

/// What is known of the whole unit, and kept up to date as instructions move.
struct Survey<'c, 'r> {
    cfg: &'c Cfg,
    /// By storage, length and layout.
    origins: [Origins; 3],
    /// The claims that this pass has made, each with the array that it took.
    claimed_from: SecondaryMap<Var, Option<Var>>,
    defined_in: SecondaryMap<Var, Option<Block>>,
    /// By the origin of each word.
    layouts: Scoped<'c, Var, &'r Layout>,
}

pub fn hoist_invariants(unit: &mut Unit<'_>) {
    let mut cfg = Cfg::of(unit);
    if add_preheaders(unit, &cfg) {
        cfg = Cfg::of(unit);
    }
    if !cfg.loops().is_empty() {
        let mut survey = Survey::of(unit, &cfg);
        cfg.loops().iter().for_each(|each| _ = Hoister::run(unit, &mut survey, each));
    }
}

/// Gives each loop one entry, and says whether that changed anything.
fn add_preheaders(unit: &mut Unit<'_>, cfg: &Cfg) -> bool {
    let crowded: Vec<&Loop> = cfg.loops().iter().filter(|each| cfg.entries(each).count() > 1).collect();
    for each in &crowded {
        let preheader = unit.new_block();
        let types: Vec<Type> = unit.blocks[each.header].params.iter().map(|&param| unit.ty(param)).collect();
        let params = types.into_iter().map(|ty| unit.new_param(preheader, ty)).collect();
        unit.blocks[preheader].end = End::Jump(each.header, params);
        for entry in cfg.entries(each) {
            if let End::Jump(target, _) = &mut unit.blocks[entry].end {
                *target = preheader;
            }
        }
    }
    !crowded.is_empty()
}

impl<'c, 'r> Survey<'c, 'r> {
    fn of(unit: &Unit<'r>, cfg: &'c Cfg) -> Self {
        let origins = [Aspect::Storage, Aspect::Length, Aspect::Layout].map(|aspect| Origins::of(unit, cfg, aspect));
        let (claimed_from, defined_in) = Default::default();
        let mut survey = Survey { cfg, origins, claimed_from, defined_in, layouts: Scoped::new(cfg) };
        for &block in cfg.order() {
            unit.blocks[block].params.iter().for_each(|&param| survey.defined_in[param] = Some(block));
            unit.blocks[block].insts.iter().for_each(|inst| survey.note(block, inst));
        }
        survey
    }

    fn note(&mut self, block: Block, inst: &Inst<'r>) {
        inst.results.iter().for_each(|&result| self.defined_in[result] = Some(block));
        if let Op::Assume(Fact::Layout(layout)) = inst.op {
            self.layouts.insert(block, self.origin(inst.args[0], Aspect::Layout), layout.0);
        }
    }

    fn origin(&self, mut var: Var, aspect: Aspect) -> Var {
        while let Some(array) = self.claimed_from[var] {
            var = array;
        }
        match aspect {
            Aspect::Value => var,
            Aspect::Storage => self.origins[0].get(var),
            Aspect::Length => self.origins[1].get(var),
            Aspect::Layout => self.origins[2].get(var),
        }
    }
}

/// An instruction that could move: where it is, and what it would be.
struct Candidate<'r> {
    place: (Block, usize),
    inst: Inst<'r>,
    is_wanted: bool,
}

struct Hoister<'a, 'c, 'r> {
    survey: &'a Survey<'c, 'r>,
    header: Block,
    preheader: Block,
    blocks: FxHashSet<Block>,
    candidates: Vec<Candidate<'r>>,
    /// The candidates' results, the conditions that they guard, and the layouts that they establish.
    available: FxHashSet<Var>,
    guarded: FxHashSet<Var>,
    layouts: Vec<(Var, &'r Layout)>,
}

impl<'r> Hoister<'_, '_, 'r> {
    fn run(unit: &mut Unit<'r>, survey: &mut Survey<'_, 'r>, each: &Loop) -> Option<()> {
        let preheader = survey.cfg.entries(each).next()?;
        let poll = unit.blocks[each.header].insts.iter().position(|inst| inst.op == Op::Poll)?;
        let mut hoister = Hoister {
            survey,
            header: each.header,
            preheader,
            blocks: each.blocks.iter().copied().collect(),
            candidates: Vec::new(),
            available: FxHashSet::default(),
            guarded: FxHashSet::default(),
            layouts: Vec::new(),
        };
        let claims = hoister.find_candidates(unit, each, poll);
        let reciprocals = hoister.use_reciprocals(unit, each);
        let exit = unit.blocks[each.header].insts[poll].exit?;
        let mut moved = hoister.take_wanted(unit, each);
        moved.extend(reciprocals);
        let mut entry_exit = None;
        for mut inst in moved {
            inst.exit = inst.exit.map(|_| *entry_exit.get_or_insert_with(|| exit_ahead(unit, exit, each, preheader)));
            survey.note(preheader, &inst);
            unit.blocks[preheader].insts.push(inst);
        }
        for (index, mut claim) in claims {
            let (array, unique) = (unit.blocks[preheader].end.args()[index], unit.new_var(Type::UNIQUE));
            (claim.args[0], claim.results[0], claim.exit) =
                (array, unique, Some(exit_ahead(unit, exit, each, preheader)));
            survey.claimed_from[unique] = Some(array);
            survey.note(preheader, &claim);
            unit.blocks[preheader].insts.push(claim);
            unit.blocks[preheader].end.args_mut()[index] = unique;
        }
        Some(())
    }

    fn is_outside(&self, var: Var) -> bool {
        self.survey.defined_in[var].is_none_or(|block| !self.blocks.contains(&block))
    }

    fn is_invariant(&self, var: Var) -> bool {
        self.is_outside(var) || self.available.contains(&var)
    }

    /// The place of the header's parameter that is the same as `var` in this aspect on every turn.
    fn carrier(&self, unit: &Unit<'r>, var: Var, aspect: Aspect) -> Option<usize> {
        let origin =
            Some(self.survey.origin(var, aspect)).filter(|&it| aspect != Aspect::Value && self.is_outside(it))?;
        unit.blocks[self.header].params.iter().position(|&param| self.survey.origin(param, aspect) == origin)
    }

    /// The instruction as it would be ahead of the loop, if its operands are to be had there.
    fn ahead(&self, unit: &Unit<'r>, inst: &Inst<'r>) -> Option<Inst<'r>> {
        if inst.args.iter().skip(1).any(|&arg| !self.is_invariant(arg)) {
            return None;
        }
        let mut moved = inst.clone();
        if let Some(first) = moved.args.first_mut().filter(|first| !self.is_invariant(**first)) {
            *first = unit.blocks[self.preheader].end.args()[self.carrier(unit, *first, Aspect::read_by(&inst.op))?];
        }
        Some(moved)
    }

    fn has_layout(&self, word: Var, is_right: impl Fn(&Layout) -> bool) -> bool {
        let origin = self.survey.origin(word, Aspect::Layout);
        let established = self.layouts.iter().filter(|(known, _)| *known == origin).map(|(_, layout)| layout);
        let mut layouts = self.survey.layouts.all(self.preheader, &origin).chain(established);
        layouts.any(|layout| is_right(layout))
    }

    fn may_read(&self, unit: &Unit<'r>, inst: &Inst<'r>) -> bool {
        let mut words = inst.args.iter().filter(|&&arg| matches!(unit.ty(arg), Type::Word(_)));
        match inst.op.frame_layout() {
            Some(wanted) => self.has_layout(inst.args[0], |known| are_twins(known, wanted)),
            // The only constants that are objects are texts.
            None => words.all(|&text| {
                (unit.constant_of(text).is_some() && unit.ty(text) == Type::LENT)
                    || self.has_layout(text, |known| known.form == Form::Text)
            }),
        }
    }

    /// Lists what could move. Gives the claims that should be made ahead too, each with its array's parameter.
    fn find_candidates(&mut self, unit: &Unit<'r>, each: &Loop, poll: usize) -> Vec<(usize, Inst<'r>)> {
        let (cfg, mut claims, mut columns) = (self.survey.cfg, Vec::<(usize, Inst<'r>)>::new(), FxHashSet::default());
        // Blocks that a condition from outside chooses, and the tests of a word's kind.
        let (mut chosen, mut kind_tests) = (FxHashSet::default(), FxHashSet::default());
        for &block in &each.blocks {
            let is_chosen = |above: Block| match unit.blocks[above].end {
                End::Branch(condition, targets) if targets.contains(&block) && self.is_invariant(condition) => true,
                _ => chosen.contains(&above),
            };
            let is_certain = each.latches.iter().all(|&latch| cfg.dominates(block, latch));
            let is_chosen = !is_certain && cfg.dominator(block).is_some_and(is_chosen);
            chosen.extend(is_chosen.then_some(block));
            for (index, inst) in unit.blocks[block].insts.iter().enumerate() {
                if inst.op == (Op::Claim { may_move: true })
                    && !is_chosen
                    && let Some(param) = self.carrier(unit, inst.args[0], Aspect::Layout)
                    && claims.iter().all(|(other, _)| *other != param)
                    && self.has_layout(inst.args[0], |known| known.form == Form::Array)
                {
                    claims.push((param, inst.clone()));
                }
                let is_movable = !matches!(inst.op.nature(), Nature::Allocates | Nature::Acts | Nature::Pinned);
                let Some(mut moved) = is_movable.then(|| self.ahead(unit, inst)).flatten() else { continue };
                let is_cheap_here = each.is_innermost && is_certain;
                let is_wanted = match &mut moved.op {
                    Op::Guard { may_move: true }
                        if is_certain || (!is_chosen && kind_tests.contains(&inst.args[0])) =>
                    {
                        self.guarded.insert(inst.args[0]);
                        true
                    }
                    Op::CheckRow { may_move: true, has_moved, is_positive } if is_certain => {
                        (*has_moved, *is_positive) = (true, false);
                        true
                    }
                    Op::Assume(fact) => {
                        let holds = inst
                            .args
                            .get(1)
                            .map_or(block == each.header && index < poll, |it| self.guarded.contains(it));
                        if let (Fact::Layout(layout), true) = (fact, holds) {
                            self.layouts.push((self.survey.origin(inst.args[0], Aspect::Layout), layout.0));
                        }
                        if holds { true } else { continue }
                    }
                    op if op.nature() == Nature::Pure => is_cheap_here,
                    op if op.nature() != Nature::Reads || !self.may_read(unit, inst) => continue,
                    Op::Column(_, number) if each.is_innermost && columns.len() < MAX_HOISTED_COLUMNS => {
                        columns.insert((moved.args[0], *number));
                        true
                    }
                    Op::Column(_, number) => columns.contains(&(moved.args[0], *number)),
                    Op::Length(_) => each.is_innermost,
                    _ => is_cheap_here,
                };
                if matches!(inst.op, Op::IsLayout(_) | Op::Is(_)) || inst.args.iter().any(|it| kind_tests.contains(it))
                {
                    kind_tests.extend(inst.results.iter().copied().filter(|&it| unit.ty(it) == Type::Bool));
                }
                self.available.extend(inst.results.iter().copied());
                self.candidates.push(Candidate { place: (block, index), inst: moved, is_wanted });
            }
        }
        claims
    }

    /// Divides by multiplying where the divisor comes from outside, and gives the instructions for the reciprocals.
    fn use_reciprocals(&mut self, unit: &mut Unit<'r>, each: &Loop) -> Vec<Inst<'r>> {
        let mut reciprocals = Vec::new();
        for &block in each.blocks.iter().filter(|_| each.is_innermost) {
            for index in 0..unit.blocks[block].insts.len() {
                let inst = &unit.blocks[block].insts[index];
                if let Op::Divide(division @ Division { is_natural: [true, true], bits: ..32, .. }) = inst.op
                    && let (divisor, site) = (inst.args[1], inst.site)
                    && self.is_outside(divisor)
                    && unit.constant_of(divisor).is_none()
                {
                    let reciprocal = unit.new_var(Type::Int);
                    let (args, results) = ([divisor][..].into(), [reciprocal][..].into());
                    reciprocals.push(Inst { op: Op::Reciprocal, args, results, exit: None, site });
                    let inst = &mut unit.blocks[block].insts[index];
                    inst.op = Op::DivideByReciprocal(division);
                    inst.args.push(reciprocal);
                }
            }
        }
        reciprocals
    }

    /// Takes out of the loop the candidates that are wanted, and those that they need.
    fn take_wanted(mut self, unit: &mut Unit<'r>, each: &Loop) -> Vec<Inst<'r>> {
        let mut needed = FxHashSet::default();
        for candidate in self.candidates.iter_mut().rev() {
            candidate.is_wanted |= candidate.inst.results.iter().any(|result| needed.contains(result));
            needed.extend(candidate.inst.args.iter().copied().filter(|_| candidate.is_wanted));
        }
        self.candidates.retain(|candidate| candidate.is_wanted);
        // An assumption is copied, since the loop's own word may be another variable.
        let moves = self.candidates.iter().filter(|candidate| !matches!(candidate.inst.op, Op::Assume(_)));
        let places: FxHashSet<(Block, usize)> = moves.map(|candidate| candidate.place).collect();
        for &block in &each.blocks {
            let mut indices = 0..;
            unit.blocks[block].insts.retain(|_| indices.next().is_some_and(|index| !places.contains(&(block, index))));
        }
        self.candidates.into_iter().map(|candidate| candidate.inst).collect()
    }
}

/// The exit at a loop's head, with the arguments of its entry in place of its parameters.
fn exit_ahead(unit: &mut Unit<'_>, exit: ExitId, each: &Loop, preheader: Block) -> ExitId {
    let (params, args) = (unit.blocks[each.header].params.clone(), unit.blocks[preheader].end.args().to_vec());
    exit_with(unit, exit, &params, &args)
}

/// A copy of an exit, with other variables in place of some.
pub(super) fn exit_with(unit: &mut Unit<'_>, exit: ExitId, old: &[Var], new: &[Var]) -> ExitId {
    let mut args = Replacements::default();
    old.iter().zip(new).for_each(|(&old, &new)| args.insert(old, new));
    let mut frames = unit.exits[exit].frames.clone();
    for frame in &mut frames {
        let vars: Vec<Var> = unit.frames[*frame].vars.iter().map(|&var| args.resolve(var)).collect();
        if vars != unit.frames[*frame].vars {
            *frame = unit.frames.push(FrameState { vars, ..unit.frames[*frame].clone() });
        }
    }
    unit.exits.push(Exit { frames, ..unit.exits[exit].clone() })
}
