//! Counting a loop's turns, and unrolling the loops that have few.

use super::state::State;
use super::value::{Abs, Bounds, Int};
use super::{Scope, Specialiser, Step};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use retroframe_compiler::bytecode::{Counter, Op, Operand, Pc};
use retroframe_vm::feedback::{FELL, JUMPED};

/// The longest loops that are unrolled: Core's, over short arrays, and the program's.
const MAX_UNROLLED: [i64; 2] = [8, 4];
/// The most instructions in a loop of the program's that is unrolled.
const MAX_UNROLLED_OPS: Pc = 24;
const MAX_UNROLLED_COPIES: usize = 40;
/// If a turn of one of those comes to more, the rest are not unrolled.
const MAX_UNROLLED_BLOCKS: usize = 150;

impl<'r> Specialiser<'r> {
    pub fn begin_turn(&mut self) -> Step {
        self.poll();
        self.count_turn()
    }

    fn count_turn(&mut self) -> Step {
        let frame = self.state.frame();
        let (feedback, is_core) = (frame.feedback(), frame.instance.is_core);
        let Op::LoopHead { counter: Some(counter), .. } = *frame.op() else { return self.finish(&[], []) };
        let [position, last] = [counter.position, counter.last].map(|register| self.operand(Operand::Keep(register)));
        let (position, last) = (self.whole(&position, self.seen(0))?, self.whole(&last, self.seen(1))?);
        if let (Some(position), Some(last)) = (position.const_whole(), last.const_whole()) {
            if position >= last {
                self.state.frame_mut().pc = counter.done;
                return Ok(());
            }
            return self.finish(&[], [(Some(counter.position), Abs::number((position + 1) as f64))]);
        }
        let (position, last) = (self.as_int(&position), self.as_int(&last));
        // Cranelift falls through to the false side, which should be the body.
        let is_done = self.ins().icmp(IntCC::SignedGreaterThanOrEqual, position.ir, last.ir);
        // Core's loops end in a return, which is not worth an exit.
        let ends = is_core || self.request.is_cautious || feedback.has(JUMPED);
        self.follow(is_done, [self.request.is_cautious || feedback.has(FELL), ends], |this, is_done| {
            if !is_done {
                let bounds = Bounds::new(position.bounds.low + 1, position.bounds.high + 1)
                    .meet(Bounds::new(i64::MIN, last.bounds.high));
                let next = Int::new(
                    this.ins().iadd_imm_s(position.ir, 1),
                    Bounds::new(bounds.low.max(position.bounds.low.min(bounds.high)), bounds.high),
                );
                this.state.put(Some(counter.position), Abs::Int(next));
                this.ranges.note_offset(next.ir, position, 1);
                this.learn_at_most(next, last, 0);
            }
            let frame = this.state.frame_mut();
            frame.pc = if is_done { counter.done } else { frame.pc + 1 };
        })
    }

    pub fn turns_to_unroll(&self, state: &State<'r>, counter: Counter, scope: Scope) -> Option<usize> {
        let constant = |register: retroframe_compiler::bytecode::Reg| {
            state.known(&state.frame().registers[register.0 as usize]).const_whole()
        };
        let turns = (constant(counter.last)? - constant(counter.position)?).max(0);
        let is_core = state.frame().instance.is_core;
        let is_short =
            turns <= MAX_UNROLLED[usize::from(!is_core)] && (is_core || scope.end - scope.head <= MAX_UNROLLED_OPS);
        let has_room = self.unrolling * turns as usize <= if self.request.is_frugal { 4 } else { MAX_UNROLLED_COPIES };
        (turns <= 1 || (is_short && has_room)).then_some(turns as usize)
    }

    pub fn unroll(&mut self, entry: State<'r>, turns: usize, scope: Scope) -> Vec<State<'r>> {
        let (outer, mut leaving, mut paths) = (self.unrolling, Vec::new(), vec![entry]);
        self.unrolling *= turns.max(1);
        while !paths.is_empty() {
            let (mut started, blocks) = (Vec::new(), self.blocks.len());
            self.merge(paths).into_iter().for_each(|path| self.advance(path, Self::count_turn, &mut started));
            let outcome = self.run(started, Some(scope));
            leaving.extend(outcome.leaving);
            paths = outcome.repeating;
            let is_programs = paths.first().is_some_and(|path| !path.frame().instance.is_core);
            if is_programs && turns > 2 && self.blocks.len() > blocks + MAX_UNROLLED_BLOCKS {
                let entries = self.merge(std::mem::take(&mut paths));
                leaving.extend(if entries.is_empty() { entries } else { self.iterate(entries, scope) });
            }
        }
        self.unrolling = outer;
        leaving
    }
}
