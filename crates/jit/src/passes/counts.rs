//! Placing retains and releases.
//!
//! Copying a variable, and loading a word out of a frame, cost no count. The unit *needs* a reference to each live word
//! that is owned, or whose lenders are all dead. Wherever that could be told (see [`Op::sees_counts`]), and wherever
//! paths meet, the references that it holds are made exactly those that it needs and those that it is about to hand
//! over. In between, a dead word may go on lending.

use super::parameters::infer_ownership;
use crate::ir::{
    Block, ByAddress, Cfg, End, Exit, ExitId, Fact, Inst, Liveness, Op, Reason, Scoped, Unit, Var, WordSet,
};
use crate::signature::Site;
use cranelift_entity::SecondaryMap;
use retroframe_heap::raw::{Form, Layout, MAX_CACHED_BLOCK, Slot};
use rustc_hash::FxHashMap;

/// A record with more words is freed by a call.
const MAX_DISMANTLED_WORDS: usize = 12;

/// References, in order, with a word once for each.
type Held = Vec<Var>;

struct Placer<'a, 'r> {
    liveness: &'a Liveness,
    facts: Scoped<'a, Var, Fact<'r>>,
    /// The slot of each word that was loaded from a record, and the record's layout.
    loads: FxHashMap<Var, (&'r Layout, Slot)>,
    exits: FxHashMap<(ExitId, Held), ExitId>,
    block: Block,
    site: Site,
    held: Held,
    placed: Vec<Inst<'r>>,
}

pub fn place_counts(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    let liveness = Liveness::of(unit, &cfg);
    infer_ownership(unit, &cfg, &liveness);
    let mut placer = Placer {
        liveness: &liveness,
        facts: Scoped::new(&cfg),
        loads: FxHashMap::default(),
        exits: FxHashMap::default(),
        block: Unit::ENTRY,
        site: Site::default(),
        held: Held::new(),
        placed: Vec::new(),
    };
    // What the two sides of a branch start with.
    let mut inherited = SecondaryMap::<Block, Option<Held>>::new();
    for &block in cfg.order() {
        let params = unit.blocks[block].params.iter().copied().filter(|&param| unit.ty(param).is_owned());
        let on_arrival = || needed(unit, &liveness, liveness.live_in(block)).into_iter().chain(params).collect();
        (placer.block, placer.held) = (block, inherited[block].take().unwrap_or_else(on_arrival));
        placer.place_in_block(unit);
        if let End::Branch(_, targets) = unit.blocks[block].end {
            targets.into_iter().for_each(|target| inherited[target] = Some(placer.held.clone()));
        }
    }
}

fn needed(unit: &Unit<'_>, liveness: &Liveness, live: &WordSet) -> Held {
    let has_no_lender = |&word: &Var| !unit.lineage(word).skip(1).any(|lender| liveness.contains(live, lender));
    liveness.members(live).filter(has_no_lender).filter(|&word| !unit.is_immortal(word)).collect()
}

/// Takes one mention of each of `less` out of `from`, and gives those that it lacked.
fn subtract(from: &mut Held, less: impl IntoIterator<Item = Var>) -> Held {
    let is_lacking = |word: &Var| from.iter().position(|it| it == word).map(|at| from.remove(at)).is_none();
    less.into_iter().filter(is_lacking).collect()
}

impl<'r> Placer<'_, 'r> {
    fn place_in_block(&mut self, unit: &mut Unit<'r>) {
        let (insts, mut end) =
            (std::mem::take(&mut unit.blocks[self.block].insts), unit.blocks[self.block].end.clone());
        let mut live = self.liveness.live_after(unit, self.block);
        self.liveness.add_end(unit, self.block, &mut live);
        let mut wants = Vec::new();
        for inst in insts.iter().rev() {
            if inst.op.sees_counts() {
                wants.push(self.wanted_by(unit, inst, &live));
            }
            self.liveness.step_back(unit, inst, &mut live);
        }
        for inst in insts {
            let wanted = if inst.op.sees_counts() { wants.pop() } else { None };
            self.place(unit, inst, wanted);
        }
        let counted = end.args().iter().copied().filter(|&arg| unit.ty(arg).is_counted());
        match end {
            End::Jump(target, ref args) => {
                let params = unit.blocks[target].params.iter().zip(args);
                let given = params.filter(|(param, arg)| unit.ty(**param).is_owned() && unit.ty(**arg).is_counted());
                let mut wanted = needed(unit, self.liveness, self.liveness.live_in(target));
                wanted.extend(given.map(|(_, &arg)| arg));
                self.come_to_hold(unit, wanted);
            }
            End::Return(_) => self.come_to_hold(unit, counted.collect()),
            End::Exit(ref mut exit, _) => *exit = self.exit_holding(unit, *exit),
            End::Branch(..) | End::Open => {}
        }
        (unit.blocks[self.block].insts, unit.blocks[self.block].end) = (std::mem::take(&mut self.placed), end);
    }

    fn consumed(unit: &Unit<'r>, inst: &Inst<'r>) -> Held {
        let args = inst.args.iter().zip(inst.op.consumed(inst.args.len()));
        args.filter(|(arg, is_consumed)| *is_consumed && unit.ty(**arg).is_counted()).map(|(&arg, _)| arg).collect()
    }

    /// The references to hold as an instruction starts.
    fn wanted_by(&self, unit: &Unit<'r>, inst: &Inst<'r>, live_after: &WordSet) -> Held {
        let (liveness, mut live) = (self.liveness, live_after.clone());
        inst.results.iter().for_each(|&result| liveness.remove(&mut live, result));
        let lent = inst.args.iter().zip(inst.op.consumed(inst.args.len())).filter(|(_, is_consumed)| !is_consumed);
        let later_exit = inst.exit.filter(|&exit| unit.exits[exit].reason == Reason::Unwind);
        lent.map(|(&arg, _)| arg).chain(unit.exit_vars(later_exit)).for_each(|var| liveness.insert(&mut live, var));
        let mut wanted = needed(unit, liveness, &live);
        wanted.extend(Placer::consumed(unit, inst));
        // An exit that is taken before the operands are consumed can borrow from them.
        if inst.exit != later_exit {
            liveness.step_back(unit, inst, &mut live);
            let more = subtract(&mut wanted.clone(), needed(unit, liveness, &live));
            wanted.extend(more);
        }
        wanted
    }

    fn place(&mut self, unit: &mut Unit<'r>, mut inst: Inst<'r>, wanted: Option<Held>) {
        self.site = inst.site;
        match inst.op {
            Op::Assume(fact) => self.facts.insert(self.block, inst.args[0], fact),
            Op::Load(layout, slot) => _ = self.loads.insert(inst.results[0], (layout.0, slot)),
            _ => {}
        }
        let consumed = if wanted.is_some() { Placer::consumed(unit, &inst) } else { Held::new() };
        wanted.into_iter().for_each(|wanted| self.come_to_hold(unit, wanted));
        let exits_first = inst.exit.is_some_and(|exit| unit.exits[exit].reason != Reason::Unwind);
        if exits_first {
            inst.exit = inst.exit.map(|exit| self.exit_holding(unit, exit));
        }
        subtract(&mut self.held, consumed);
        if !exits_first {
            inst.exit = inst.exit.map(|exit| self.exit_holding(unit, exit));
        }
        self.held.extend(inst.results.iter().filter(|&&result| unit.ty(result).is_owned()));
        self.placed.push(inst);
    }

    fn exit_holding(&mut self, unit: &mut Unit<'r>, exit: ExitId) -> ExitId {
        let mut held = self.held.clone();
        held.sort_unstable();
        let variant =
            |(_, held): &(ExitId, Held)| unit.exits.push(Exit { held: held.clone(), ..unit.exits[exit].clone() });
        *self.exits.entry((exit, held)).or_insert_with_key(variant)
    }

    fn push(&mut self, op: Op<'r>, args: &[Var]) {
        self.placed.push(Inst { op, args: args.into(), results: Default::default(), exit: None, site: self.site });
    }

    fn fact(&self, unit: &Unit<'r>, word: Var) -> Option<Fact<'r>> {
        self.facts.get(self.block, &word).copied().or(unit.constant_of(word).map(|_| Fact::Object))
    }

    /// Every retain comes first, while all that lends is still alive; but a record that is going hands its own
    /// references to the words that were loaded from it.
    fn come_to_hold(&mut self, unit: &Unit<'r>, wanted: Held) {
        let mut surplus = std::mem::replace(&mut self.held, wanted);
        let mut lacking = subtract(&mut surplus, self.held.iter().copied());
        let mut releases = Vec::new();
        while let Some(word) = surplus.pop() {
            // Another reference means that it is not going.
            let is_going = !self.held.contains(&word) && !surplus.contains(&word);
            let heirs = if is_going { self.heirs_of(unit, word, &lacking) } else { Vec::new() };
            let Some(&(layout, _)) = heirs.first().and_then(|heir| self.loads.get(heir)) else {
                releases.push((Op::Release(self.fact(unit, word)), vec![word]));
                continue;
            };
            surplus.extend(subtract(&mut lacking, heirs.iter().copied()));
            let slots = heirs.iter().map(|heir| self.loads[heir].1).collect();
            releases.push((Op::Dismantle(ByAddress(layout), slots), [word].into_iter().chain(heirs).collect()));
        }
        lacking.into_iter().for_each(|word| self.push(Op::Retain(self.fact(unit, word)), &[word]));
        releases.into_iter().for_each(|(op, args)| self.push(op, &args));
    }

    /// The words that were loaded from a small record, and that are lacking or lead to one that is.
    fn heirs_of(&self, unit: &Unit<'r>, record: Var, lacking: &[Var]) -> Vec<Var> {
        let is_small = |layout: &Layout| {
            matches!(layout.form, Form::Record(_))
                && layout.words.len() <= MAX_DISMANTLED_WORDS
                && layout.block_bytes as usize <= MAX_CACHED_BLOCK
        };
        let mut heirs: Vec<Var> = Vec::new();
        for &word in lacking {
            if let Some(heir) = unit.lineage(word).find(|&it| unit.lender(it) == Some(record))
                && let Some(&(layout, slot)) = self.loads.get(&heir)
                && is_small(layout)
                && heirs.iter().all(|other| self.loads[other].1 != slot)
            {
                heirs.push(heir);
            }
        }
        heirs
    }
}
