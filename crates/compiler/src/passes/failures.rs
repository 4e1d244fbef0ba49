//! Finds the attempts in which nothing can `fail()`, and takes away their `else`, so that they save nothing for it.
//!
//! A call may fail if any method of its function may. Core and the VM call a program's lambdas, loop bodies and methods
//! of Core's functions in ways that no instruction shows, so if one of those may fail, every attempt is left alone.

use super::simplify::simplify;
use crate::SharedCode;
use crate::bitset::BitSet;
use crate::bytecode::{Code, Handler, Op, Pc};
use crate::program::{FunctionId, Method};

/// The functions from which a failure may come out.
#[derive(Default)]
pub(crate) struct Failing(BitSet);

impl Failing {
    /// Failures start at `origin`. `None` if they may come out of a function that `is_called_unseen`.
    pub fn of(
        codes: &[SharedCode],
        methods: &[Vec<Method>],
        origin: FunctionId,
        is_called_unseen: impl Fn(FunctionId) -> bool,
    ) -> Option<Failing> {
        let mut callers = vec![Vec::new(); methods.len()];
        for (function, methods) in (0..).map(FunctionId).zip(methods) {
            for (callee, attempt) in methods.iter().flat_map(|method| calls(&codes[method.code.index()].ops)) {
                if attempt.is_none() {
                    callers[callee.index()].push(function);
                }
            }
        }
        let (mut failing, mut pending) = (BitSet::default(), vec![origin]);
        while let Some(function) = pending.pop() {
            if is_called_unseen(function) {
                return None;
            } else if failing.insert(function.0) {
                pending.append(&mut callers[function.index()]);
            }
        }
        Some(Failing(failing))
    }

    /// Rewrites a draft, and says whether that changed it.
    pub fn remove_idle_handlers(&self, draft: &mut Code) -> bool {
        let mut may_fail = BitSet::default();
        let failing_calls = calls(&draft.ops).into_iter().filter(|(callee, _)| self.0.contains(callee.0));
        failing_calls.filter_map(|(_, attempt)| attempt).for_each(|attempt| _ = may_fail.insert(attempt));
        let (length, mut spans) = (draft.ops.len(), draft.spans.to_vec());
        for (pc, op) in (0..).zip(&mut draft.ops).filter(|(pc, _)| !may_fail.contains(*pc)) {
            if let Op::Attempt { failed, .. } = op {
                *failed = Handler { target: spans.len() as Pc, value: None };
                spans.push(spans[pc as usize]);
            }
        }
        if spans.len() == length {
            return false;
        }
        // Every attempt has a handler for failure. These read nothing, and come after all else.
        let mut ops = std::mem::take(&mut draft.ops).into_vec();
        ops.resize_with(spans.len(), || Op::Raise { message: "nothing here can fail".into(), shown: Box::default() });
        (draft.ops, draft.spans) = (ops.into(), spans.into());
        simplify(&mut draft.ops);
        true
    }
}

/// Each function that is called, with the innermost attempt around the call.
fn calls(ops: &[Op]) -> Vec<(FunctionId, Option<Pc>)> {
    // One sweep is enough, since a backward jump only goes where control has already been.
    let (mut around, mut calls) = (vec![None; ops.len() + 1], Vec::new());
    for (pc, op) in ops.iter().enumerate() {
        let here: Option<Pc> = around[pc];
        let mut after = here;
        match op {
            Op::Call { function, .. } | Op::Binary { function, .. } => calls.push((*function, here)),
            Op::Attempt { .. } => after = Some(pc as Pc),
            Op::Commit => after = here.and_then(|attempt| around[attempt as usize]),
            _ => {}
        }
        let jumps = op.targets().map(|&target| (target as usize, here));
        for (next, attempt) in jumps.chain(op.falls_through().then_some((pc + 1, after))) {
            around[next] = around[next].or(attempt);
        }
    }
    calls
}
