//! Attempts. What the block may assign goes on the trail; anything else that a handler reads is simply kept, in
//! registers above the frame's own, and so comes back with all that is known about it.

use super::state::{OpenAttempt, Owner};
use super::value::{Abs, Ir};
use super::{Specialiser, Step};
use crate::edge::{self, UNWINDING, offset};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use retroframe_compiler::bytecode::{Handler, Op, Operand, Reg};
use retroframe_vm::feedback::JUMPED;
use std::rc::Rc;

impl<'r> Specialiser<'r> {
    pub fn begin_attempt(&mut self, saved: &[Reg], handlers: [Option<Handler>; 2]) -> Step {
        if self.sweep() {
            return self.start_again();
        }
        let frame = self.state.frame();
        let end = handlers.iter().flatten().map(|handler| handler.target).min().unwrap_or(frame.pc);
        let block = &frame.code.ops[frame.pc as usize..end as usize];
        let (pc, is_assigned) =
            (frame.pc, |register: &Reg| block.iter().any(|op| op.dests().any(|dest| *dest == Some(*register))));
        let (trailed, kept): (Vec<Reg>, Vec<Reg>) = saved.iter().partition(|register| is_assigned(register));
        let values = |this: &Self, registers: &[Reg]| {
            registers.iter().map(|&register| this.operand(Operand::Keep(register))).collect::<Vec<_>>()
        };
        let words = self.lend_all(&values(self, &trailed))?;
        self.store_slots(0, &words);
        let count = self.int(words.len() as i64);
        let outcome = self.call_for_word(edge::choicepoint as _, &[self.context, count]);
        self.check_unwinding(outcome);
        let copies = values(self, &kept);
        let frame = self.state.frame_mut();
        Rc::make_mut(&mut frame.registers).extend(copies);
        frame.attempts.push(OpenAttempt { pc, kept: kept.into(), trailed: trailed.into() });
        self.finish(&[], [])
    }

    pub fn commit_attempt(&mut self) -> Step {
        // An attempt that was open when the unit was entered is the interpreter's.
        if self.state.frame().attempts.is_empty() {
            return self.interpret();
        }
        self.before_effect();
        self.close_attempt();
        self.settle();
        self.call_helper(edge::cut as _, &[self.context], None);
        self.finish(&[], [])
    }

    /// Forgets the top frame's innermost attempt, and gives it with the values that it kept.
    fn close_attempt(&mut self) -> (OpenAttempt, Vec<Abs<'r>>) {
        let frame = self.state.frame_mut();
        let attempt = frame.attempts.pop().expect("the frame has an open attempt");
        let registers = Rc::make_mut(&mut frame.registers);
        let kept = registers.split_off(registers.len() - attempt.kept.len());
        (attempt, kept)
    }

    /// Whether the innermost attempt is this unit's, and has ever failed.
    pub fn handles_failure(&self) -> bool {
        let innermost =
            self.state.frames.iter().rev().find_map(|frame| Some((frame.instance, frame.attempts.last()?.pc)));
        innermost.is_some_and(|(instance, pc)| instance.feedback[pc as usize].has(JUMPED))
    }

    /// Rolls back to the innermost attempt, and goes on at its handler.
    pub fn fail(&mut self, reason: Abs<'r>) -> Step {
        self.before_effect();
        while self.state.frame().attempts.is_empty() {
            self.state.frames.pop();
        }
        let (attempt, kept) = self.close_attempt();
        let frame = self.state.frame_mut();
        let Op::Attempt { failed, .. } = frame.code.ops[attempt.pc as usize] else {
            unreachable!("an attempt is at its instruction")
        };
        Rc::make_mut(&mut frame.registers)[..frame.code.register_names.len()].fill(Abs::EMPTY);
        frame.pc = failed.target;
        attempt.kept.iter().zip(kept).for_each(|(&register, value)| self.state.put(Some(register), value));
        self.state.put(failed.value, reason);
        // Whatever is still held when the trail unwinds counts as having escaped.
        self.settle();
        let outcome = self.call_for_word(edge::roll_back as _, &[self.context]);
        self.check_unwinding(outcome);
        for (index, &register) in attempt.trailed.iter().enumerate() {
            let word = self.load(I64, self.context, offset::slot(index));
            self.state.add_word(word, Owner::Unit);
            self.state.put(Some(register), Abs::Word(word));
        }
        Ok(())
    }

    /// Like `check_unwinding`, but takes a failure in the callee to this unit's handler.
    pub fn check_failure(&mut self, result: Ir) {
        if !self.handles_failure() {
            return self.check_unwinding(result);
        }
        let (is_unwinding, unwinding) = (self.compare(IntCC::Equal, result, UNWINDING as i64), self.new_block());
        self.branch_off(is_unwinding, unwinding, &[]);
        let returned = self.state.clone();
        self.state.block = unwinding;
        let reason = self.call_for_word(edge::catch_failure as _, &[self.context]);
        self.check_unwinding(reason);
        self.state.add_word(reason, Owner::Unit);
        let handled = self.fail(Abs::Word(reason));
        let failed = std::mem::replace(&mut self.state, returned);
        self.successors.extend(handled.map(|()| failed));
    }
}
