//! Checks that each instruction names only what exists, and has as many operands and results as it should.

use super::{Checked, require};
use crate::bytecode::{Code, Op, Operand, Reg};
use crate::program::{Program, Shape};

pub(super) fn check(program: &Program, code: &Code, result_count: u32) -> Checked {
    for (pc, op) in (0..).zip(&code.ops) {
        let exists = |register: Reg| require((register.0 as usize) < code.register_names.len(), pc, "no such register");
        for &operand in op.operands() {
            match operand {
                Operand::Keep(register) | Operand::Last(register) => exists(register)?,
                Operand::Const(id) => require(id.index() < program.constants.len(), pc, "no such constant")?,
            }
        }
        op.dests().flatten().copied().chain(op.inspected()).try_for_each(exists)?;

        let shape_size = |index: usize| program.shapes.get(index).map(field_count).ok_or((pc, "no such shape"));
        let counts = |operands: usize, results: usize| {
            require(op.operands().len() == operands, pc, "wrong number of operands")?;
            require(op.dests().count() == results, pc, "wrong number of results")
        };
        // With no catch-all, so that a new instruction has to be considered here.
        match op {
            Op::Call { function, .. } | Op::Binary { function, .. } => {
                let function = program.functions.get(function.index()).ok_or((pc, "no such function"))?;
                counts(function.arity as usize, function.result_count as usize)?;
            }
            Op::Make { shape, .. } => counts(shape_size(shape.index())?, 1)?,
            Op::Unpack { shape, .. } => counts(1, shape_size(shape.index())?)?,
            Op::Return { .. } => counts(result_count as usize, 0)?,
            Op::Is { ty, .. } | Op::BranchIs { ty, .. } => {
                require(ty.index() < program.types.len(), pc, "no such type")?;
            }
            Op::Drop { registers } => registers.iter().copied().try_for_each(exists)?,
            Op::Attempt { saved, failed, caught } => {
                let received = std::iter::once(failed).chain(caught).filter_map(|handler| handler.value);
                saved.iter().copied().chain(received).try_for_each(exists)?;
            }
            Op::Copy { .. }
            | Op::CheckSet { .. }
            | Op::Not { .. }
            | Op::Unwrap { .. }
            | Op::Open { .. }
            | Op::Close { .. }
            | Op::Branch { .. }
            | Op::Jump { .. }
            | Op::LoopHead { .. }
            | Op::Raise { .. }
            | Op::Trace { .. }
            | Op::Commit => {}
        }
    }
    Ok(())
}

fn field_count(shape: &Shape) -> usize {
    match shape {
        Shape::Array { length: count } | Shape::Closure { captures: count, .. } => *count as usize,
        Shape::Struct { keys } => keys.len(),
        Shape::Compound { .. } => 1,
    }
}
