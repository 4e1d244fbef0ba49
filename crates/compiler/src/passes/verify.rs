//! Checks the invariants of [`crate::bytecode`], without using the liveness that established them.

use crate::bitset::BitSet;
use crate::bytecode::{Code, Handler, Op, Operand, Pc, Reg};
use crate::program::{CodeId, Program, Shape, ShapeId};
use rustc_hash::FxHashMap;

/// Describes the first broken invariant. That is always a bug in the compiler; debug builds check every program.
pub fn verify(program: &Program) -> Result<(), String> {
    let mut result_counts = vec![1; program.codes.len()];
    for function in &program.functions {
        for method in &function.methods {
            result_counts[method.code.index()] = function.result_count;
            if program.codes[method.code.index()].parameter_count != function.arity {
                return Err(format!("a method of {} has the wrong number of parameters", function.name));
            }
        }
    }
    for ((id, code), result_count) in (0..).map(CodeId).zip(&program.codes).zip(result_counts) {
        check_structure(code)
            .and_then(|()| check_counts(program, code, result_count))
            .and_then(|()| check_registers(program, code))
            .map_err(|(pc, problem)| format!("at {pc}: {problem}\n{}", crate::disassemble(program, id)))?;
    }
    Ok(())
}

type Checked = Result<(), (Pc, &'static str)>;

fn require(holds: bool, pc: Pc, problem: &'static str) -> Checked {
    if holds { Ok(()) } else { Err((pc, problem)) }
}

fn check_structure(code: &Code) -> Checked {
    let length = code.ops.len() as Pc;
    require(code.spans.len() == code.ops.len(), 0, "spans do not match instructions")?;
    require(code.ops.last().is_some_and(|op| !op.falls_through()), length, "control runs off the end")?;

    // The head and end of the innermost loop around each instruction. A head is outside its own loop.
    let mut innermost = Vec::with_capacity(code.ops.len());
    let mut open_loops: Vec<(Pc, Pc)> = Vec::new();
    for (pc, op) in (0..).zip(&code.ops) {
        while open_loops.pop_if(|(_, end)| *end == pc).is_some() {}
        innermost.push(open_loops.last().copied());
        if let Op::LoopHead { end, counter } = *op {
            let limit = open_loops.last().map_or(length, |&(_, end)| end);
            require(pc < end && end <= limit, pc, "loops overlap")?;
            require(!code.ops[end as usize - 1].falls_through(), pc, "control falls out of a loop")?;
            require(counter.is_none_or(|counter| counter.done >= end), pc, "a counter ends inside its loop")?;
            open_loops.push((pc, end));
        }
    }
    for (pc, op) in (0..).zip(&code.ops) {
        for &target in op.targets() {
            require(target < length, pc, "a jump leaves the code")?;
            if target > pc {
                let stays_out = innermost[target as usize].is_none_or(|(head, _)| head <= pc);
                require(stays_out, pc, "a jump enters a loop past its head")?;
            } else {
                let is_repeat = matches!(code.ops[target as usize], Op::LoopHead { end, .. } if pc < end);
                require(is_repeat && matches!(op, Op::Jump { .. }), pc, "a backward jump does not repeat a loop")?;
            }
        }
    }
    Ok(())
}

fn field_count(program: &Program, shape: ShapeId) -> usize {
    match &program.shapes[shape.index()] {
        Shape::Array { length: count } | Shape::Closure { captures: count, .. } => *count as usize,
        Shape::Struct { keys } => keys.len(),
        Shape::Compound { .. } => 1,
    }
}

fn check_counts(program: &Program, code: &Code, result_count: u32) -> Checked {
    for (pc, op) in (0..).zip(&code.ops) {
        let counts = (op.operands().len(), op.dests().count());
        let expected = match op {
            Op::Call { function, .. } | Op::Binary { function, .. } => {
                let function = &program.functions[function.index()];
                (function.arity as usize, function.result_count as usize)
            }
            Op::Make { shape, .. } => (field_count(program, *shape), 1),
            Op::Unpack { shape, .. } => (1, field_count(program, *shape)),
            Op::Return { .. } => (result_count as usize, 0),
            _ => counts,
        };
        require(counts == expected, pc, "wrong number of operands or results")?;
        let exists = |register: &Reg| (register.0 as usize) < code.register_names.len();
        require(op.dests().flatten().all(exists), pc, "no such register")?;
    }
    Ok(())
}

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
fn check_registers(program: &Program, code: &Code) -> Checked {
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
