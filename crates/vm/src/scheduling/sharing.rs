//! Sharing a running loop with idle threads. `core/parallel.r8t` has the other half.
//!
//! An idle thread interrupts the busy ones at each *beat*. A loop that is on the stack at two beats has shown itself to be
//! long, and is cut at its current position. A loop that is short, or runs while no thread is idle, is never touched.

use crate::primitives::start_task;
use crate::runtime::task::Frame;
use crate::runtime::{Fault, Runtime, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::{Op, Pc, Reg};
use retroframe_compiler::program::{ClassId, CodeId, Program};
use retroframe_heap::Value;
use std::ops::Range;

/// Deeper loops are left to their outer ones, so that a beat is cheap in deep recursion too.
const MAX_FRAMES_SEARCHED: usize = 512;

/// Where things are in Core's `foldShared`.
pub struct SharedFold {
    pub code: CodeId,
    /// The code that collects the parts.
    pub joiner: CodeId,
    spreader: ClassId,
    turns: Range<Pc>,
    /// `c`, `kind` and `loop`.
    subject: [Reg; 3],
    position: Reg,
    last: Reg,
    rest: Reg,
}

impl SharedFold {
    /// `None` if the program has no parallel loop.
    pub fn find(program: &Program) -> Option<SharedFold> {
        let code_of =
            |name, arity| Some(program.functions[program.core_function(name, arity)?.index()].methods.first()?.code);
        let id = code_of("foldShared", 6)?;
        let code = &program.codes[id.index()];
        let named = |name| {
            code.register_names.iter().position(|found| found.as_deref() == Some(name)).map(|index| Reg(index as u32))
        };
        let (turns, counter) = code.ops.iter().zip(0..).find_map(|(op, head)| match *op {
            Op::LoopHead { end, counter } => Some((head..end, counter?)),
            _ => None,
        })?;
        Some(SharedFold {
            code: id,
            joiner: code_of("joinParts", 4)?,
            spreader: program.core_class("Spreader")?,
            turns,
            subject: [named("c")?, named("kind")?, named("loop")?],
            position: counter.position,
            last: counter.last,
            rest: named("rest")?,
        })
    }
}

impl Worker {
    /// Notes this beat in each of the task's parallel loops, and shares the outermost that is worth it.
    pub(crate) fn share_a_loop(&self, runtime: &Runtime, task: &mut Task) -> Result<(), Fault> {
        let Some(fold) = &runtime.shared_fold else { return Ok(()) };
        let is_turning = |frame: &&Frame| frame.link.get(runtime).code == fold.code && fold.turns.contains(&frame.pc);
        for frame in task.frames.iter().take(MAX_FRAMES_SEARCHED).filter(is_turning) {
            let registers = &mut task.registers[frame.base..frame.top];
            let at = |register: Reg| register.0 as usize;
            let numbers = [fold.position, fold.last, fold.rest].map(|register| registers[at(register)].as_number());
            let [Some(position), Some(last), Some(noted)] = numbers else { continue };
            // What is noted is one more than the position, since zero means that there has been no beat.
            let pace = (position + 1.0 - noted).max(1.0);
            if noted == 0.0
                || last - position < pace
                || fold.subject.iter().any(|&part| values::is_empty(&registers[at(part)]))
            {
                registers[at(fold.rest)] = values::number(position + 1.0);
                continue;
            }
            let [c, kind, steps] = fold.subject.map(|register| registers[at(register)].clone());
            let mut request: [Value; 7] = [
                frame.instance.to_value(),
                c,
                kind,
                steps,
                values::number(position + 1.0),
                values::number(last),
                values::number(pace),
            ];
            let shape = runtime.shapes.short_array(request.len()).expect("the request is short");
            let args = vec![values::singleton(fold.spreader), self.mutator.record(shape, &mut request)?];
            let instance = frame.link.get(runtime);
            let site = &instance.feedback[fold.turns.start as usize].site;
            registers[at(fold.rest)] =
                start_task(self, runtime.job_instance(instance, fold.turns.start), site, args, true)?;
            registers[at(fold.last)] = values::number(position);
            break;
        }
        Ok(())
    }
}
