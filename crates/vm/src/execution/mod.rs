//! Running one task on one thread: the interpreter, unwinding to a handler, and speculation.
//!
//! It knows of no other task. One that must wait or yield stops with a `Fault` that says so.

pub mod interpreter;
mod speculation;
mod unwind;
mod update;

use crate::runtime::run::Run;
use crate::runtime::{Fault, Task, Worker};
use crate::threads::pool::Address;

/// Runs the task that this thread knows as `id` until it ends, must wait or yield, or has an unhandled fault.
pub fn run_until_stopped(worker: &mut Worker, run: &Run, id: u64, task: &mut Task) -> Result<(), Fault> {
    while !task.promise.as_ref().is_some_and(|promise| promise.is_abandoned()) {
        match worker.interpret(&run.runtime, task) {
            Ok(()) => return Ok(()),
            Err(Fault::Wait(promise, cell)) => {
                task.set_pc(task.top_frame().pc + 1);
                if promise.subscribe(Address { worker: worker.index(), task: id }) {
                    return Err(Fault::Wait(promise, cell));
                }
            }
            Err(Fault::Speculate(request)) => speculation::speculate(worker, run, id, task, *request)?,
            Err(Fault::Update(request)) => update::in_place(worker, run, id, task, *request)?,
            Err(fault) => unwind::recover(worker, task, fault)?,
        }
    }
    Err(Fault::Abandoned)
}
