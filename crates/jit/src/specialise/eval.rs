//! The path being specialised: its registers, and the guards, forks and exits that an instruction makes on it.
//!
//! Invariant: an instruction makes all of its bets before it changes a register or has any effect. A guard therefore
//! leaves through the path's *checkpoint*, from which the interpreter can safely run everything again.

use super::knowledge::{Facts, Kind, Knowledge};
use super::path::{Frame, Path};
use super::profile::{Caution, Profile, Seen};
use super::value::{Abs, Bounds, Int};
use super::{Flavour, Inliner, Linker, Request};
use crate::ir::{
    Block, Builder, ByAddress, End, Exit, ExitId, Fact, FloatCondition, Op, Reason, Type, Unit, Var, Vars,
};
use crate::signature::Site;
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_vm::Runtime;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// One instruction forks into at most this many paths, and leaves any more to the interpreter.
const MAX_FORKS: usize = 200;

/// Why a path does not go on to another instruction.
#[derive(Debug, PartialEq, Eq)]
pub enum Stop {
    /// Its block is finished.
    Ended,
    /// Nothing has changed, and the caller should use its general case.
    Unsupported,
}

pub type Step<T = ()> = Result<T, Stop>;

/// That `left <= right + slack`.
#[derive(Clone, Copy)]
pub struct Order {
    pub left: Int,
    pub right: Int,
    pub slack: i64,
}

impl Order {
    pub fn negated(self) -> Order {
        Order { left: self.right, right: self.left, slack: -self.slack - 1 }
    }
}

/// What holds of variables on every path.
#[derive(Default)]
pub struct Properties {
    /// Doubles whose sign bit is clear, unless they are NaN.
    pub positive: FxHashSet<Var>,
    /// The Booleans that say whether an order holds.
    pub orders: FxHashMap<Var, Order>,
}

pub struct Eval<'e, 'r> {
    profile: &'e Profile<'r>,
    inliner: &'e Inliner<'r>,
    linker: &'e mut dyn Linker,
    flavour: Flavour,
    is_compact: bool,
    builder: Builder<'r>,
    properties: Properties,
    path: Path<'r>,
    /// What `path` has between paths.
    no_knowledge: Rc<Knowledge<'r>>,
    /// Paths forked by the current instruction, which have yet to run it.
    forks: Vec<Path<'r>>,
    /// Paths that the current instruction has finished, besides `path`.
    successors: Vec<Path<'r>>,
    forks_taken: usize,
}

impl<'e, 'r> Eval<'e, 'r> {
    pub fn new(request: &Request<'e, 'r>, linker: &'e mut dyn Linker, is_compact: bool) -> Self {
        Eval {
            profile: request.profile,
            inliner: request.inliner,
            linker,
            flavour: request.flavour,
            is_compact,
            builder: Builder::new(),
            properties: Properties::default(),
            path: Path::new(Unit::ENTRY, Vec::new(), Rc::default()),
            no_knowledge: Rc::default(),
            forks: Vec::new(),
            successors: Vec::new(),
            forks_taken: 0,
        }
    }

    pub fn finish(self) -> Unit<'r> {
        self.builder.finish()
    }

    pub fn runtime(&self) -> &'r Runtime {
        self.profile.runtime()
    }

    pub fn profile(&self) -> &'e Profile<'r> {
        self.profile
    }

    pub fn inliner(&self) -> &'e Inliner<'r> {
        self.inliner
    }

    pub fn linker(&mut self) -> &mut dyn Linker {
        self.linker
    }

    /// Whether to copy as little code as possible, because the first try was too big.
    pub fn is_compact(&self) -> bool {
        self.is_compact
    }

    pub fn ir(&mut self) -> &mut Builder<'r> {
        &mut self.builder
    }

    pub fn unit(&self) -> &Unit<'r> {
        self.builder.unit()
    }

    pub fn size(&self) -> usize {
        self.builder.size()
    }

    pub fn properties(&mut self) -> &mut Properties {
        &mut self.properties
    }

    // The path as a whole.

    pub fn path(&self) -> &Path<'r> {
        &self.path
    }

    pub fn resume(&mut self, path: Path<'r>) {
        self.builder.switch_to(path.block, path.frame().site());
        self.path = path;
    }

    pub fn suspend(&mut self) -> Path<'r> {
        let path = &mut self.path;
        Path {
            block: path.block,
            frames: std::mem::take(&mut path.frames),
            knowledge: std::mem::replace(&mut path.knowledge, self.no_knowledge.clone()),
            checkpoint: path.checkpoint.take(),
            unchecked: std::mem::take(&mut path.unchecked),
        }
    }

    /// Runs one instruction on a path, and on the paths that this forks. Says how many there were.
    pub fn advance(
        &mut self,
        path: Path<'r>,
        instruction: fn(&mut Self) -> Step,
        arrivals: &mut Vec<Path<'r>>,
    ) -> usize {
        let (mut next, mut count) = (Some(path), 0);
        while let Some(path) = next {
            self.forks_taken = count;
            self.resume(path);
            match if count < MAX_FORKS { instruction(self) } else { self.leave(Reason::Interpret) } {
                Ok(()) => arrivals.push(self.suspend()),
                Err(Stop::Ended) => {}
                Err(Stop::Unsupported) => _ = self.give_up::<()>(),
            }
            arrivals.append(&mut self.successors);
            (next, count) = (self.forks.pop(), count + 1);
        }
        count
    }

    // Frames and registers.

    pub fn frame(&self) -> &Frame<'r> {
        self.path.frame()
    }

    pub fn frame_mut(&mut self) -> &mut Frame<'r> {
        self.path.frame_mut()
    }

    pub fn push_frame(&mut self, start: Site, registers: Vec<Abs<'r>>) {
        let instance = self.runtime().instance(start.instance);
        self.path.frames.push(Frame::new(instance, self.runtime().code(instance.code), start.pc, registers));
        self.builder.switch_to(self.path.block, start);
        // Looking at the feedback puts the site among those that the unit has taken in.
        self.seen();
    }

    pub fn pop_frame(&mut self) {
        self.path.frames.pop();
    }

    pub fn operand(&self, operand: Operand) -> Abs<'r> {
        match operand {
            Operand::Keep(register) | Operand::Last(register) => self.frame().registers()[register.0 as usize].clone(),
            Operand::Const(constant) => Abs::of(&self.runtime().constants[constant.index()]),
        }
    }

    pub fn operands(&self, operands: &[Operand]) -> Vec<Abs<'r>> {
        operands.iter().map(|&operand| self.operand(operand)).collect()
    }

    pub fn put(&mut self, dest: Dest, value: Abs<'r>) {
        if let Some(register) = dest {
            self.frame_mut().set(register.0 as usize, value);
        }
    }

    /// Empties the registers that these operands use for the last time.
    pub fn consume(&mut self, operands: &[Operand]) {
        for &operand in operands {
            if let Operand::Last(register) = operand {
                self.put(Some(register), Abs::EMPTY);
            }
        }
    }

    /// Ends an instruction that goes on to the next.
    pub fn go_on(&mut self, operands: &[Operand], results: impl IntoIterator<Item = (Dest, Abs<'r>)>) -> Step {
        self.consume(operands);
        results.into_iter().for_each(|(dest, value)| self.put(dest, value));
        self.frame_mut().pc += 1;
        Ok(())
    }

    /// Sets every register of every frame.
    pub fn set_values(&mut self, values: Vec<Abs<'r>>) {
        let mut values = values.into_iter();
        for frame in &mut self.path.frames {
            (0..frame.registers().len()).zip(&mut values).for_each(|(index, value)| frame.set(index, value));
        }
    }

    /// Offers `change` each register, with its frame's depth and its index, and keeps what that gives.
    pub fn rewrite_registers(
        &mut self,
        mut change: impl FnMut(&mut Self, (usize, usize), &Abs<'r>) -> Option<Abs<'r>>,
    ) {
        for depth in 0..self.path.frames.len() {
            for index in 0..self.path.frames[depth].registers().len() {
                let value = &self.path.frames[depth].registers()[index];
                if !matches!(value, Abs::Const(_))
                    && let Some(changed) = change(self, (depth, index), &value.clone())
                {
                    self.path.frames[depth].set(index, changed);
                }
            }
        }
    }

    // What is known.

    pub fn seen(&self) -> Rc<Seen<'r>> {
        self.profile.at(self.frame().site())
    }

    pub fn is_cautious(&self) -> bool {
        self.seen().caution >= Caution::Cautious
    }

    pub fn knowledge(&self) -> &Knowledge<'r> {
        &self.path.knowledge
    }

    pub fn learn(&mut self) -> &mut Knowledge<'r> {
        Rc::make_mut(&mut self.path.knowledge)
    }

    pub fn known(&self, value: &Abs<'r>) -> Abs<'r> {
        self.path.knowledge.known(value)
    }

    pub fn facts(&self, word: Var) -> Facts<'r> {
        self.path.knowledge.facts(word)
    }

    /// Records what a word is, for the passes too. `guard` is the condition whose guard has shown it, if one has.
    pub fn learn_kind(&mut self, word: Var, kind: Kind<'r>, guard: Option<Var>) {
        if std::mem::replace(&mut self.learn().facts_mut(word).kind, kind) == kind || !self.unit().ty(word).is_counted()
        {
            return;
        }
        let fact = match kind {
            Kind { layout: Some(layout), .. } => Fact::Layout(ByAddress(layout)),
            Kind { is_object: Some(is_object), .. } => {
                if is_object {
                    Fact::Object
                } else {
                    Fact::Immediate
                }
            }
            _ => return,
        };
        self.builder.push(Op::Assume(fact), &[word].into_iter().chain(guard).collect::<Vars>(), &[], None);
    }

    /// A word that is no object.
    pub fn immediate(&mut self, word: Var) -> Abs<'r> {
        self.learn_kind(word, Kind::IMMEDIATE, None);
        Abs::Word(word)
    }

    pub fn learn_order(&mut self, Order { left, right, slack }: Order) {
        self.learn().learn_bounds(left, Bounds::new(i64::MIN, right.bounds.high + slack));
        self.learn().learn_bounds(right, Bounds::new(left.bounds.low - slack, i64::MAX));
    }

    /// A whole number whose bounds the specialiser has worked out, which are checked under stress.
    pub fn bounded(&mut self, int: Int) -> Abs<'r> {
        if self.flavour.audits {
            self.builder.push(Op::AuditRange(int.bounds.low, int.bounds.high), &[int.var], &[], None);
        }
        Abs::whole(int)
    }

    // Exits and guards.

    /// An exit that hands the present state to the interpreter.
    pub fn exit_here(&mut self, reason: Reason) -> ExitId {
        let unit = self.builder.unit_mut();
        let frames = self.path.frames.iter_mut().map(|frame| frame.describe(unit)).collect();
        unit.exits.push(Exit { reason, frames, held: Vec::new() })
    }

    /// The exit for a bet made now.
    pub fn checkpoint(&mut self) -> ExitId {
        let exit = self.path.checkpoint.unwrap_or_else(|| self.exit_here(Reason::Guard));
        *self.path.checkpoint.insert(exit)
    }

    /// An instruction that may leave through the checkpoint.
    pub fn bet(&mut self, op: Op<'r>, args: &[Var], results: &[Type]) -> Vars {
        let exit = self.checkpoint();
        self.builder.push(op, args, results, Some(exit))
    }

    pub fn check(&mut self, op: Op<'r>) {
        self.bet(op, &[], &[]);
    }

    pub fn count_step(&mut self) {
        if self.flavour.counts_steps {
            self.check(Op::Step);
        }
    }

    /// Bets that `condition` holds.
    pub fn guard(&mut self, condition: Var) {
        if self.unit().constant_of(condition) != Some(1) {
            self.bet(Op::Guard { may_move: !self.is_cautious() }, &[condition], &[]);
        }
    }

    pub fn guard_not(&mut self, condition: Var) {
        let negation = self.builder.not(condition);
        self.guard(negation);
    }

    /// Ends a path that the interpreter should take instead, because it has never run.
    pub fn give_up<T>(&mut self) -> Step<T> {
        let end = End::Exit(self.checkpoint(), self.frame().site());
        self.builder.end(end);
        Err(Stop::Ended)
    }

    /// Ends a path here, through no fault of a bet.
    pub fn leave<T>(&mut self, reason: Reason) -> Step<T> {
        self.end_bets();
        let end = End::Exit(self.exit_here(reason), self.frame().site());
        self.builder.end(end);
        Err(Stop::Ended)
    }

    /// Notes a double that may be NaN, which in the language is None. `spreaders` need no check of their own now.
    pub fn note_unchecked(&mut self, double: Option<Var>, spreaders: &[Abs<'r>], may_be_nan: bool) {
        let before = self.path.unchecked.len();
        self.path.unchecked.retain(|unchecked| !spreaders.contains(&Abs::Float(*unchecked)));
        if let Some(double) = double.filter(|_| may_be_nan || self.path.unchecked.len() < before) {
            self.checkpoint();
            self.path.unchecked.push(double);
        }
    }

    /// Bets that no double computed since the checkpoint was NaN.
    pub fn check_doubles(&mut self) {
        for pair in std::mem::take(&mut self.path.unchecked).chunks(2) {
            let both = [pair[0], pair[pair.len() - 1]];
            let are_numbers = self.builder.value(Op::FloatCompare(FloatCondition::Ordered), &both, Type::Bool);
            self.guard(are_numbers);
        }
    }

    /// Lets go of the checkpoint, and so of all that only it mentions.
    pub fn end_bets(&mut self) {
        self.check_doubles();
        self.path.checkpoint = None;
    }

    /// Call before anything that must not happen twice.
    pub fn before_effect(&mut self) {
        self.end_bets();
        self.builder.commit();
    }

    /// An effect that may fault, or whose callee may exit. Its operands must have been consumed.
    pub fn act(&mut self, op: Op<'r>, args: &[Var], results: &[Type]) -> Vars {
        let exit = self.exit_here(Reason::Unwind);
        self.builder.push(op, args, results, Some(exit))
    }

    // Forks.

    fn move_to(&mut self, block: Block) {
        self.path.block = block;
        self.builder.switch_to(block, self.frame().site());
    }

    /// Branches, and gives a copy of the path that `go` has taken along the true side. This one takes the false side.
    fn split(&mut self, condition: Var, go: impl FnOnce(&mut Self)) -> Path<'r> {
        let targets = [(); 2].map(|()| self.builder.unit_mut().new_block());
        self.builder.end(End::Branch(condition, targets));
        let rest = Path { block: targets[1], ..self.path.clone() };
        self.move_to(targets[0]);
        go(self);
        let taken = self.suspend();
        self.resume(rest);
        taken
    }

    /// Finishes the instruction with `go` where `condition` holds. This path goes on where it does not.
    pub fn branch_off(&mut self, condition: Var, go: impl FnOnce(&mut Self)) {
        let taken = self.split(condition, go);
        self.successors.push(taken);
    }

    /// The same, where `go` may end its path. What it does not support is left to the interpreter.
    pub fn try_branch_off(&mut self, condition: Var, go: impl FnOnce(&mut Self) -> Step) {
        let mut outcome = Ok(());
        let taken = self.split(condition, |this| {
            outcome = go(this).or_else(|stop| if stop == Stop::Unsupported { this.give_up() } else { Err(stop) });
        });
        self.successors.extend(outcome.is_ok().then_some(taken));
    }

    /// Finishes the instruction on the sides of `condition` that are `wanted`, by its value, and bets against the rest.
    pub fn follow(&mut self, condition: Var, wanted: [bool; 2], go: impl Fn(&mut Self, bool)) -> Step {
        match wanted {
            [false, false] => return self.give_up(),
            [false, true] => self.guard(condition),
            [true, false] => self.guard_not(condition),
            [true, true] => self.branch_off(condition, |this| go(this, true)),
        }
        go(self, !wanted[0]);
        Ok(())
    }

    /// Forks once for each case whose `test` holds first. This path takes the last; the others run the instruction
    /// again. If the cases are not `exhaustive`, the rest is a failed bet, and `learn` is told the guard's condition.
    pub fn fork<Case>(
        &mut self,
        cases: &[Case],
        exhaustive: bool,
        test: impl Fn(&mut Self, &Case) -> Var,
        learn: impl Fn(&mut Self, &Case, Option<Var>),
    ) -> Step {
        let Some((last, earlier)) = cases.split_last() else { return self.give_up() };
        for case in earlier {
            let holds = test(self, case);
            let taken = self.split(holds, |this| learn(this, case, None));
            self.forks.push(taken);
        }
        let guard = (!exhaustive).then(|| test(self, last));
        guard.into_iter().for_each(|holds| self.guard(holds));
        learn(self, last, guard);
        Ok(())
    }

    /// Takes the `branch` for the first of `tests` that holds, or else one more, and gives what that gave. The branches
    /// meet again on this path, which forgets what they learned. They may bet, but not fork.
    pub fn first_of(
        &mut self,
        tests: &[Var],
        types: &[Type],
        mut branch: impl FnMut(&mut Self, usize) -> Step<Vec<Var>>,
    ) -> Step<Vars> {
        let (meeting, deferred) = (self.builder.unit_mut().new_block(), self.builder.take_deferred());
        self.checkpoint();
        let (mut rest, mut is_reached) = (self.path.clone(), false);
        for case in 0..=tests.len() {
            self.resume(rest.clone());
            if let Some(&holds) = tests.get(case) {
                let targets = [(); 2].map(|()| self.builder.unit_mut().new_block());
                self.builder.end(End::Branch(holds, targets));
                self.move_to(targets[0]);
                rest.block = targets[1];
            }
            match branch(self, case) {
                Ok(args) => {
                    self.builder.commit();
                    self.builder.end(End::Jump(meeting, args));
                    is_reached = true;
                }
                Err(Stop::Unsupported) => _ = self.give_up::<()>(),
                Err(Stop::Ended) => {}
            }
        }
        self.resume(Path { block: meeting, ..rest });
        self.builder.restore_deferred(deferred);
        let params = types.iter().map(|&ty| self.builder.unit_mut().new_param(meeting, ty)).collect();
        if is_reached { Ok(params) } else { Err(Stop::Ended) }
    }

    /// How many forks of this instruction have been followed, and how many are waiting.
    pub fn fork_counts(&self) -> (usize, usize) {
        (self.forks_taken, self.forks.len() + self.successors.len())
    }
}
