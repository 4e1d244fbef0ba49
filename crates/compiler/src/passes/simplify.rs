//! Straightens a draft's control flow. An instruction that is removed leaves [`Op::nothing`] behind, so no pc changes.

use crate::bytecode::{Op, Pc};
use crate::pools::{FALSE, TRUE};

pub(crate) fn simplify(ops: &mut [Op]) {
    fold_constant_branches(ops);
    thread_jumps(ops);
    let landings = remove_unreachable(ops);
    shorten_jumps(ops, &landings);
}

fn fold_constant_branches(ops: &mut [Op]) {
    for op in ops {
        if let Op::Branch { condition: condition @ (TRUE | FALSE), when, target } = *op {
            *op = if (condition == TRUE) == when { Op::Jump { target } } else { Op::nothing() };
        }
    }
}

/// Sends a jump to a forward jump straight to where that one goes.
fn thread_jumps(ops: &mut [Op]) {
    for pc in (0..ops.len()).rev() {
        let (op, later) = ops[pc..].split_at_mut(1);
        for target in op[0].targets_mut().filter(|target| **target as usize > pc) {
            match later[*target as usize - pc - 1] {
                Op::Jump { target: onward } if onward > *target => *target = onward,
                _ => {}
            }
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Landing {
    is_target: bool,
    is_loop_end: bool,
}

/// One forward sweep is enough, since a backward jump only goes where control has already been.
fn remove_unreachable(ops: &mut [Op]) -> Vec<Landing> {
    let mut landings = vec![Landing::default(); ops.len() + 1];
    let mut is_reachable = true;
    for (pc, op) in ops.iter_mut().enumerate() {
        if !is_reachable && !landings[pc].is_target {
            *op = Op::nothing();
            continue;
        }
        op.targets().for_each(|&target| landings[target as usize].is_target = true);
        if let Op::LoopHead { end, .. } = *op {
            landings[end as usize].is_loop_end = true;
        }
        is_reachable = op.falls_through();
    }
    landings
}

/// Removes a jump that skips nothing, and merges a branch over a jump into one branch. Control never falls out of the
/// end of a loop, so a jump there stays.
fn shorten_jumps(ops: &mut [Op], landings: &[Landing]) {
    // The first pc after the current one that does something or ends a loop.
    let mut next_obstacle = ops.len();
    for pc in (0..ops.len()).rev() {
        let falls_to = |target: Pc| {
            let target = target as usize;
            pc < target && target <= next_obstacle && !landings[target].is_loop_end
        };
        if let Op::Jump { target: onward } = ops[pc] {
            if falls_to(onward) {
                ops[pc] = Op::nothing();
            } else if let [.., Op::Branch { when, target, .. } | Op::BranchIs { when, target, .. }] = &mut ops[..pc]
                && falls_to(*target)
                && onward as usize > pc
                && !landings[pc].is_target
            {
                (*when, *target) = (!*when, onward);
                ops[pc] = Op::nothing();
            }
        }
        if landings[pc].is_loop_end || !matches!(&ops[pc], Op::Drop { registers } if registers.is_empty()) {
            next_obstacle = pc;
        }
    }
}
