//! Checks that a register is full where it is read and empty where it is written, without using the liveness that
//! made it so.

use super::{Checked, require};
use crate::bitset::BitSet;
use crate::bytecode::{Code, Handler, Op, Operand, Pc, Reg};
use crate::program::{Program, Shape};
use rustc_hash::FxHashMap;

/// What is known of a frame at some instruction.
#[derive(Clone, Default)]
struct Frame {
    maybe_full: BitSet,
    maybe_empty: BitSet,
    open_attempts: u32,
}

impl Frame {
    fn fill(&mut self, register: Reg, pc: Pc) -> Checked {
        self.maybe_empty.remove(register.0);
        require(self.maybe_full.insert(register.0), pc, "writes a register that may be full")
    }

    fn empty(&mut self, register: Reg) {
        self.maybe_full.remove(register.0);
        self.maybe_empty.insert(register.0);
    }

    fn require_full(&self, register: Reg, pc: Pc) -> Checked {
        require(!self.maybe_empty.contains(register.0), pc, "reads a register that may be empty")
    }

    /// Says whether anything changed.
    fn merge(&mut self, other: &Frame, pc: Pc) -> Result<bool, (Pc, &'static str)> {
        require(self.open_attempts == other.open_attempts, pc, "paths meet with different attempts open")?;
        Ok(self.maybe_full.insert_all(&other.maybe_full) | self.maybe_empty.insert_all(&other.maybe_empty))
    }
}

/// Runs the code on abstract frames until they stop changing.
pub(super) fn check(program: &Program, code: &Code) -> Checked {
    let mut entry = Frame::default();
    (0..code.parameter_count).for_each(|register| _ = entry.maybe_full.insert(register));
    (code.parameter_count..code.register_names.len() as u32).for_each(|register| entry.empty(Reg(register)));

    let mut arrivals: FxHashMap<Pc, Frame> = FxHashMap::default();
    let mut is_unsettled = true;
    while std::mem::take(&mut is_unsettled) {
        let mut falling = Some(entry.clone());
        for (pc, op) in (0..).zip(&code.ops) {
            let mut frame = match (falling.take(), arrivals.remove(&pc)) {
                (Some(mut frame), Some(arrival)) => frame.merge(&arrival, pc).map(|_| frame)?,
                (Some(frame), None) | (None, Some(frame)) => frame,
                (None, None) => return Err((pc, "unreachable")),
            };
            if matches!(op, Op::LoopHead { .. }) {
                arrivals.insert(pc, frame.clone());
            }
            for (target, arriving) in step(program, op, pc, &mut frame)? {
                match arrivals.get_mut(&target) {
                    Some(earlier) => is_unsettled |= earlier.merge(&arriving, pc)? && target <= pc,
                    None => _ = arrivals.insert(target, arriving),
                }
            }
            falling = op.falls_through().then_some(frame);
        }
    }
    Ok(())
}

/// Updates `frame` for the next instruction, and gives the frame at each target.
fn step(program: &Program, op: &Op, pc: Pc, frame: &mut Frame) -> Result<Vec<(Pc, Frame)>, (Pc, &'static str)> {
    let takes_unset =
        matches!(op, Op::Make { shape, .. } if matches!(program.shapes[shape.index()], Shape::Closure { .. }));
    for &operand in op.operands() {
        if let Some(register) = operand.register().filter(|_| !takes_unset) {
            frame.require_full(register, pc)?;
        }
        if let Operand::Last(register) = operand {
            frame.empty(register);
        }
    }
    op.dests().flatten().try_for_each(|&dest| frame.fill(dest, pc))?;
    match op {
        Op::Drop { registers } => registers.iter().for_each(|&register| frame.empty(register)),
        Op::CheckSet { register } => _ = frame.maybe_empty.remove(register.0),
        Op::LoopHead { .. } => op.inspected().try_for_each(|register| frame.require_full(register, pc))?,
        Op::Return { .. } => {
            require(frame.maybe_full.iter().next().is_none(), pc, "returns with a full register")?;
            require(frame.open_attempts == 0, pc, "returns inside an attempt")?;
        }
        Op::Commit => {
            require(frame.open_attempts > 0, pc, "commits outside an attempt")?;
            frame.open_attempts -= 1;
        }
        Op::Attempt { saved, failed, caught } => {
            require(saved.is_sorted_by(|a, b| a < b), pc, "saved registers are out of order")?;
            let mut restored = frame.clone();
            let lost = frame.maybe_full.iter().map(Reg).filter(|register| saved.binary_search(register).is_err());
            lost.for_each(|register| restored.empty(register));
            frame.open_attempts += 1;
            let resume = |handler: &Handler| {
                let mut resumed = restored.clone();
                handler.value.map_or(Ok(()), |value| resumed.fill(value, pc))?;
                Ok((handler.target, resumed))
            };
            return std::iter::once(failed).chain(caught).map(resume).collect();
        }
        _ => {}
    }
    Ok(op.targets().map(|&target| (target, frame.clone())).collect())
}
