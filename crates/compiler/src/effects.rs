//! What each instruction reads, writes and jumps to. Every pass over bytecode gets its facts from here.

use crate::bytecode::{Counter, Dest, Op, Operand, Pc, Reg};
use std::slice;

impl Operand {
    #[inline]
    pub fn register(self) -> Option<Reg> {
        match self {
            Operand::Keep(register) | Operand::Last(register) => Some(register),
            Operand::Const(_) => None,
        }
    }
}

/// Defines the shared and the mutable form of each accessor from one table.
macro_rules! accessors {
    ($operands:ident, $dests:ident, $targets:ident, $one:path, $iter:ident, $($mut:tt)?) => {
        /// The inputs that may move out of their registers, in the order that they are read.
        #[inline]
        pub fn $operands(&$($mut)? self) -> &$($mut)? [Operand] {
            match self {
                Op::Copy { source, .. }
                | Op::Not { source, .. }
                | Op::Unpack { source, .. }
                | Op::Unwrap { source, .. }
                | Op::Open { source, .. }
                | Op::Is { source, .. }
                | Op::BranchIs { source, .. }
                | Op::Branch { condition: source, .. } => $one(source),
                Op::Binary { operands, .. } | Op::Close { operands, .. } => operands,
                Op::Call { args: list, .. } | Op::Make { fields: list, .. } | Op::Return { values: list } => list,
                Op::Drop { .. }
                | Op::CheckSet { .. }
                | Op::Jump { .. }
                | Op::LoopHead { .. }
                | Op::Raise { .. }
                | Op::Trace { .. }
                | Op::Attempt { .. }
                | Op::Commit => &$($mut)? [],
            }
        }

        /// Where results go on the way to the next instruction; a handler's value is not among them.
        #[inline]
        pub fn $dests(&$($mut)? self) -> impl Iterator<Item = &$($mut)? Dest> {
            let (list, extra): (&$($mut)? [Dest], _) = match self {
                Op::Copy { dest, .. }
                | Op::Binary { dest, .. }
                | Op::Not { dest, .. }
                | Op::Make { dest, .. }
                | Op::Unwrap { dest, .. }
                | Op::Close { dest, .. }
                | Op::Is { dest, .. } => ($one(dest), None),
                Op::Call { results: list, .. } | Op::Unpack { fields: list, .. } => (list, None),
                Op::Open { content, shell, .. } => ($one(content), Some(shell)),
                Op::Drop { .. }
                | Op::CheckSet { .. }
                | Op::Branch { .. }
                | Op::BranchIs { .. }
                | Op::Jump { .. }
                | Op::LoopHead { .. }
                | Op::Return { .. }
                | Op::Raise { .. }
                | Op::Trace { .. }
                | Op::Attempt { .. }
                | Op::Commit => (&$($mut)? [], None),
            };
            list.$iter().chain(extra)
        }

        /// Where control may go other than to the next instruction.
        #[inline]
        pub fn $targets(&$($mut)? self) -> impl Iterator<Item = &$($mut)? Pc> {
            let (first, second) = match self {
                Op::Branch { target, .. }
                | Op::BranchIs { target, .. }
                | Op::Jump { target }
                | Op::LoopHead { counter: Some(Counter { done: target, .. }), .. } => (Some(target), None),
                Op::Attempt { failed, caught, .. } => {
                    (Some(&$($mut)? failed.target), caught.$iter().next().map(|caught| &$($mut)? caught.target))
                }
                _ => (None, None),
            };
            first.into_iter().chain(second)
        }
    };
}

impl Op {
    accessors!(operands, dests, targets, slice::from_ref, iter,);
    accessors!(operands_mut, dests_mut, targets_mut, slice::from_mut, iter_mut, mut);

    /// The registers that are read but always keep a value, other than those an attempt saves.
    #[inline]
    pub fn inspected(&self) -> impl Iterator<Item = Reg> {
        let (list, extra): (&[Reg], _) = match self {
            Op::CheckSet { register } => (slice::from_ref(register), None),
            Op::Raise { shown, .. } | Op::Trace { shown, .. } => (shown, None),
            Op::LoopHead { counter: Some(counter), .. } => (slice::from_ref(&counter.position), Some(counter.last)),
            _ => (&[], None),
        };
        list.iter().copied().chain(extra)
    }

    #[inline]
    pub fn falls_through(&self) -> bool {
        !matches!(self, Op::Jump { .. } | Op::Return { .. } | Op::Raise { .. })
    }

    /// Holds a place until liveness removes it.
    pub(crate) fn nothing() -> Op {
        Op::Drop { registers: Box::default() }
    }
}
