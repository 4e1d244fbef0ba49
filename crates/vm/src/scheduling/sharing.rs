//! Sharing a running loop with idle threads. `core/parallel.r8t` has the other half.
//!
//! An idle thread interrupts the busy ones at each *heartbeat*. A loop that is on the stack at two beats has shown
//! itself to be long, and is cut at its current position. A loop that is short, or runs while no thread is idle, is
//! never touched.

use crate::primitives::start_task;
use crate::runtime::{Fault, Frame, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::Reg;
use retroframe_heap::Value;

/// Deeper loops are left to their outer ones, so that a beat is cheap in deep recursion too.
const MAX_FRAMES_SEARCHED: usize = 512;

/// Notes this beat in each of the task's parallel loops, and shares the outermost that is worth it.
pub fn share_a_loop(worker: &Worker, task: &mut Task) -> Result<(), Fault> {
    let runtime = worker.runtime();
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
        let args = vec![values::singleton(fold.spreader), worker.mutator.record(shape, &mut request)?];
        let instance = frame.link.get(runtime);
        let site = &instance.feedback[fold.turns.start as usize].site;
        registers[at(fold.rest)] =
            start_task(worker, runtime.job_instance(instance, fold.turns.start), site, args, true)?;
        registers[at(fold.last)] = values::number(position);
        break;
    }
    Ok(())
}
