//! Attempts. What the block may assign goes on the trail; anything else that a handler reads is simply kept, in
//! registers above the frame's own, and so comes back with all that is known about it.

use super::eval::{Eval, Step};
use super::frames::load_orphans;
use super::path::OpenAttempt;
use super::stores::{word_for, words_for};
use super::value::Abs;
use crate::ir::{Op, Reason, Type};
use crate::signature::Site;
use retroframe_compiler::bytecode::{self, Handler, Operand, Reg};
use retroframe_vm::feedback::JUMPED;

pub fn begin(ev: &mut Eval<'_, '_>, saved: &[Reg], handlers: [Option<Handler>; 2]) -> Step {
    load_orphans(ev, &[]);
    let (code, pc) = (ev.frame().code, ev.frame().pc);
    let end = handlers.iter().flatten().map(|handler| handler.target).min().unwrap_or(pc);
    let is_assigned =
        |register: Reg| code.ops[pc as usize..end as usize].iter().any(|op| op.dests().any(|it| *it == Some(register)));
    let (trailed, kept): (Vec<Reg>, Vec<Reg>) = saved.iter().partition(|&&register| is_assigned(register));
    let values: Vec<_> = trailed.iter().map(|&register| ev.operand(Operand::Keep(register))).collect();
    let words = words_for(ev, &values)?;
    ev.before_effect();
    ev.act(Op::Choicepoint, &words, &[]);
    ev.frame_mut().open_attempt(OpenAttempt { pc, kept: kept.into(), trailed: trailed.into() });
    ev.go_on(&[], [])
}

pub fn commit(ev: &mut Eval<'_, '_>) -> Step {
    // An attempt that was open when the unit was entered is the interpreter's.
    if ev.frame().innermost_attempt().is_none() {
        return ev.leave(Reason::Interpret);
    }
    ev.before_effect();
    ev.frame_mut().close_attempt();
    load_orphans(ev, &[]);
    ev.ir().push(Op::Cut, &[], &[], None);
    ev.go_on(&[], [])
}

/// Whether the innermost attempt is this unit's, and has ever failed.
pub fn handles_failure(ev: &Eval<'_, '_>) -> bool {
    let mut attempts =
        ev.path().frames.iter().rev().filter_map(|it| Some((it.instance.id, it.innermost_attempt()?.pc)));
    attempts.next().is_some_and(|(instance, pc)| ev.profile().at(Site { instance, pc }).has(JUMPED))
}

/// `fail(reason)`.
pub fn fail<'r>(ev: &mut Eval<'_, 'r>, reason: &Abs<'r>, args: &[Operand]) -> Step {
    if handles_failure(ev) {
        ev.before_effect();
        roll_back(ev, reason.clone());
        return Ok(());
    }
    let word = word_for(ev, reason)?;
    ev.before_effect();
    ev.consume(args);
    ev.ir().push(Op::Fail, &[word], &[], None);
    ev.leave(Reason::Unwind)
}

/// Rolls back to the innermost attempt, which is this unit's, and goes on at its handler.
pub fn roll_back<'r>(ev: &mut Eval<'_, 'r>, reason: Abs<'r>) {
    let (attempt, kept) = loop {
        match ev.frame_mut().close_attempt() {
            Some(closed) => break closed,
            None => ev.pop_frame(),
        }
    };
    let frame = ev.frame_mut();
    let bytecode::Op::Attempt { failed, .. } = frame.code.ops[attempt.pc as usize] else {
        unreachable!("an attempt is at its instruction")
    };
    (0..frame.code.register_names.len()).for_each(|index| frame.set(index, Abs::EMPTY));
    frame.pc = failed.target;
    attempt.kept.iter().zip(kept).for_each(|(&register, value)| ev.put(Some(register), value));
    ev.put(failed.value, reason);
    // Whatever is still held when the trail unwinds counts as having escaped.
    load_orphans(ev, &[]);
    let words = ev.act(Op::RollBack, &[], &vec![Type::OWNED; attempt.trailed.len()]);
    attempt.trailed.iter().zip(words).for_each(|(&register, word)| ev.put(Some(register), Abs::Word(word)));
}
