//! Following every path through a stretch of code.
//!
//! Calls are inlined by pushing a frame, so the state of a path is a whole stack. Paths wait in a list and the earliest
//! is always taken next, which brings all the paths that reach an instruction together before it runs. They merge unless
//! that would cost a record its registers or a number its type.

use super::eval::{Eval, Step};
use super::loops::{self, Memo};
use super::merge::merge;
use super::path::Path;
use super::step::step;
use crate::ir::Var;
use retroframe_compiler::bytecode::{Counter, Op, Pc, Reg};
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// Bounds on one unit: the bytecode instructions that are specialised, retries included, and the IR that is kept.
const MAX_STEPS: usize = 150_000;
const MAX_INSTS: usize = 14_000;
/// How many paths may go on side by side from one instruction.
const MAX_VERSIONS: usize = 4;
/// The longest loops that are unrolled: Core's, over short arrays, and the program's.
const MAX_UNROLLED: [i64; 2] = [8, 4];
/// The most instructions in a loop of the program's that is unrolled.
const MAX_UNROLLED_OPS: Pc = 24;
const MAX_UNROLLED_COPIES: usize = 40;
/// If a turn of a loop comes to more IR than this, the rest are not unrolled.
const MAX_UNROLLED_INSTS: usize = 100;
/// A path that knows more than this looks for things to forget.
const ROOMY_KNOWLEDGE: usize = 64;

/// A loop's extent.
#[derive(Clone, Copy)]
pub struct Scope {
    depth: usize,
    head: Pc,
    end: Pc,
}

/// The paths that leave a stretch of code.
#[derive(Default)]
pub struct Outcome<'r> {
    /// For another turn of the loop that the stretch is the body of.
    pub repeating: Vec<Path<'r>>,
    pub leaving: Vec<Path<'r>>,
}

pub struct Explorer<'e, 'r> {
    ev: Eval<'e, 'r>,
    memo: Memo<'r>,
    /// The unit's size, and its next variable, when the innermost loop's body began.
    body_start: (usize, Var),
    /// The product of the trip counts of the loops being unrolled.
    unrolling: usize,
    steps: usize,
}

impl<'e, 'r> Explorer<'e, 'r> {
    fn explore(
        mut ev: Eval<'e, 'r>,
        how: impl FnOnce(&mut Self, Vec<Path<'r>>) -> Vec<Path<'r>>,
    ) -> Option<(Eval<'e, 'r>, Vec<Path<'r>>)> {
        let start = ev.suspend();
        let mut explorer =
            Explorer { ev, memo: Memo::default(), body_start: (0, Var::from_u32(0)), unrolling: 1, steps: 0 };
        let ends = how(&mut explorer, vec![start]);
        (!explorer.is_too_big()).then_some((explorer.ev, ends))
    }

    /// Follows the current path to the returns of its frame. `None` if the unit is too big.
    pub fn explore_call(ev: Eval<'e, 'r>) -> Option<(Eval<'e, 'r>, Vec<Path<'r>>)> {
        Explorer::explore(ev, |explorer, start| explorer.run(start, None).leaving)
    }

    /// The same, out of the loop whose head it is at.
    pub fn explore_loop(ev: Eval<'e, 'r>) -> Option<(Eval<'e, 'r>, Vec<Path<'r>>)> {
        Explorer::explore(ev, Explorer::specialise_loop)
    }

    pub fn eval(&mut self) -> &mut Eval<'e, 'r> {
        &mut self.ev
    }

    pub fn memo(&mut self) -> &mut Memo<'r> {
        &mut self.memo
    }

    pub fn is_too_big(&self) -> bool {
        self.steps > MAX_STEPS || self.ev.size() > MAX_INSTS
    }

    fn advance(&mut self, path: Path<'r>, instruction: fn(&mut Eval<'e, 'r>) -> Step, arrivals: &mut Vec<Path<'r>>) {
        // A step takes longer the more its path knows.
        self.steps += (1 + path.knowledge.size() / 256) * self.ev.advance(path, instruction, arrivals);
    }

    /// Specialises every path from `starts` until it ends, returns from the unit, or leaves or repeats the loop.
    fn run(&mut self, starts: Vec<Path<'r>>, scope: Option<Scope>) -> Outcome<'r> {
        let (mut waiting, mut outcome, mut arrivals) = (Vec::<Path<'r>>::new(), Outcome::default(), starts);
        loop {
            for path in arrivals.drain(..) {
                let place = |scope: Scope| {
                    path.frames.get(scope.depth).map(|it| it.pc).filter(|pc| (scope.head..scope.end).contains(pc))
                };
                match scope.map(|scope| (scope.head, place(scope))) {
                    _ if path.frames.len() == 1 && matches!(path.frame().op(), Op::Return { .. }) => {
                        outcome.leaving.push(path)
                    }
                    Some((_, None)) => outcome.leaving.push(path),
                    Some((head, Some(pc))) if pc == head => outcome.repeating.push(path),
                    _ => waiting.push(path),
                }
            }
            let earliest = (0..waiting.len()).min_by(|&a, &b| waiting[a].order(&waiting[b]));
            let Some(first) = earliest.filter(|_| !self.is_too_big()).map(|at| waiting.remove(at)) else {
                return outcome;
            };
            let mut group: Vec<Path<'r>> = waiting.extract_if(.., |path| path.order(&first).is_eq()).collect();
            if let Op::LoopHead { .. } = first.frame().op() {
                group.insert(0, first);
                arrivals = self.specialise_loop(group);
            } else if group.is_empty() {
                self.advance(first, step, &mut arrivals);
            } else {
                group.insert(0, first);
                self.merge(group).into_iter().for_each(|path| self.advance(path, step, &mut arrivals));
            }
        }
    }

    /// Merges the paths that have reached an instruction into as few as is worth it.
    fn merge(&mut self, paths: Vec<Path<'r>>) -> Vec<Path<'r>> {
        // Where nothing happens but moving values on, paths can wait to merge until they have dropped some.
        let is_passing =
            |path: &Path<'r>| matches!(path.frame().op(), Op::Drop { .. } | Op::Jump { .. } | Op::Return { .. });
        if paths.len() <= 1 || (is_passing(&paths[0]) && paths.len() <= 2 * MAX_VERSIONS) {
            return paths;
        }
        // Versions copy all the code that follows them, so a loop's body gets fewer as it grows. Core's are short-lived:
        // they are how a filter's outcome reaches the test of it without a box.
        let size = if self.ev.is_compact() { usize::MAX } else { self.ev.size().saturating_sub(self.body_start.0) };
        let limit = match (size, paths[0].frame().instance.is_core) {
            (..400, _) | (..1500, true) => MAX_VERSIONS,
            (..1200, _) | (_, true) => 2,
            _ => 1,
        };
        let mut merged = merge(&mut self.ev, paths, limit);
        merged.iter_mut().for_each(|path| self.prune(path));
        merged
    }

    /// Forgets what a path knows of variables that it can no longer reach. The innermost loop may still ask about those
    /// from before it.
    pub fn prune(&self, path: &mut Path<'r>) {
        if path.knowledge.size() > ROOMY_KNOWLEDGE {
            let mut roots = FxHashSet::default();
            path.values().for_each(|value| value.each_leaf(&mut |leaf| roots.extend(leaf.vars())));
            Rc::make_mut(&mut path.knowledge).prune(roots, self.body_start.1);
        }
    }

    /// Specialises the loop that these paths have reached, and gives the paths that leave it.
    fn specialise_loop(&mut self, entries: Vec<Path<'r>>) -> Vec<Path<'r>> {
        let frame = entries[0].frame();
        let Op::LoopHead { end, counter } = *frame.op() else { unreachable!("the paths are at a loop's head") };
        let scope = Scope { depth: entries[0].frames.len() - 1, head: frame.pc, end };
        let (mut leaving, mut long) = (Vec::new(), Vec::new());
        for entry in self.merge(entries) {
            match counter.and_then(|counter| self.turns_to_unroll(&entry, counter, scope)) {
                Some(turns) => leaving.extend(self.unroll(entry, turns, scope, &mut long)),
                None => long.push(entry),
            }
        }
        if !long.is_empty() {
            leaving.extend(loops::iterate(self, long, scope));
        }
        leaving
    }

    /// One turn of a loop, from the current path, whose variables begin with `first`.
    pub fn take_turn(&mut self, first: Var, scope: Scope) -> Outcome<'r> {
        let outer = std::mem::replace(&mut self.body_start, (self.ev.size(), first));
        let (start, mut started) = (self.ev.suspend(), Vec::new());
        self.advance(start, super::step::begin_turn, &mut started);
        let outcome = self.run(started, Some(scope));
        self.body_start = outer;
        outcome
    }

    fn turns_to_unroll(&self, path: &Path<'r>, counter: Counter, scope: Scope) -> Option<usize> {
        let constant =
            |register: Reg| path.knowledge.known(&path.frame().registers()[register.0 as usize]).const_whole();
        let turns = (constant(counter.last)? - constant(counter.position)?).max(0);
        let is_core = path.frame().instance.is_core;
        let is_short =
            turns <= MAX_UNROLLED[usize::from(!is_core)] && (is_core || scope.end - scope.head <= MAX_UNROLLED_OPS);
        let most = if self.ev.is_compact() { 4 } else { MAX_UNROLLED_COPIES };
        (turns <= 1 || (is_short && self.unrolling * turns as usize <= most)).then_some(turns as usize)
    }

    /// Paths whose turns prove too big to copy are left in `long`.
    fn unroll(&mut self, entry: Path<'r>, turns: usize, scope: Scope, long: &mut Vec<Path<'r>>) -> Vec<Path<'r>> {
        let (outer, mut leaving, mut paths) = (self.unrolling, Vec::new(), vec![entry]);
        self.unrolling *= turns.max(1);
        let mut left = turns;
        while !paths.is_empty() && !self.is_too_big() {
            let (mut started, size) = (Vec::new(), self.ev.size());
            self.merge(paths).into_iter().for_each(|path| self.advance(path, step, &mut started));
            let outcome = self.run(started, Some(scope));
            leaving.extend(outcome.leaving);
            (paths, left) = (outcome.repeating, left.saturating_sub(1));
            let is_core = paths.first().is_some_and(|path| path.frame().instance.is_core);
            if left > 1 && self.ev.size() > size + MAX_UNROLLED_INSTS * if is_core { 3 } else { 1 } {
                long.extend(self.merge(std::mem::take(&mut paths)));
            }
        }
        self.unrolling = outer;
        leaving
    }
}
