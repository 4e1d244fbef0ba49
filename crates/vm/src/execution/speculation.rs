//! Speculation: computing a value that the program has not asked for yet, in a way that it cannot notice.
//!
//! A speculation is a task of its own, which runs to its end on the thread that wants it. It is dropped *before* its
//! first effect, at an error or a failure, or when it has used up its steps or its memory. The task that asked still
//! holds the lazy value, and goes on with that.

use crate::execution::run_until_stopped;
use crate::runtime::run::Run;
use crate::runtime::speculation::{Allowance, Request};
use crate::runtime::{Fault, InstanceId, Limit, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::Pc;
use retroframe_heap::Value;

/// Answers the request that the top frame of `task` has made.
pub fn speculate(worker: &mut Worker, run: &Run, id: u64, task: &mut Task, request: Request) -> Result<(), Fault> {
    // An update's few steps would leave the value lazy for good, so its lambda runs in the ordinary way instead.
    if worker.allowance.as_ref().is_some_and(Allowance::is_for_update) {
        return Err(Fault::Abandoned);
    }
    let (caller, pc) = request.caller;
    let allowance = Allowance::new(run, &request, worker.allowance.as_ref());
    let is_too_deep = allowance.is_too_deep();
    let (outer, fuel) = (worker.allowance.replace(allowance), worker.fuel.take());

    let result = if is_too_deep {
        Err(Fault::Limit(Limit::Steps))
    } else {
        run_lambda(worker, run, id, request.caller, request.args)
    };

    let allowance = std::mem::replace(&mut worker.allowance, outer).expect("it was set above");
    allowance.settle(run, worker.fuel.replace(fuel).max(0) as u64, worker.allowance.as_mut());
    worker.check_limits()?;
    let costs = || run.runtime.instance(caller).feedback[pc as usize].costs();
    let value = allowance.check(run, result).inspect_err(|&obstacle| costs().note_failure(obstacle));
    task.deliver(&run.runtime, std::iter::once(value.unwrap_or(values::NONE)));
    Ok(())
}

/// Runs `[lambda, argument]` as a task of its own, under the worker's allowance.
pub(super) fn run_lambda(
    worker: &mut Worker,
    run: &Run,
    id: u64,
    caller: (InstanceId, Pc),
    args: [Value; 2],
) -> Result<Value, Fault> {
    let instance = run.runtime.job_instance(run.runtime.instance(caller.0), caller.1);
    let (mut task, choicepoints) =
        (Task::new(&run.runtime, &run.budget, instance, args)?, worker.mutator.choicepoints());
    let result = run_until_stopped(worker, run, id, &mut task).map(|()| task.result.take().unwrap_or_default());
    // Stopping leaves open the attempts that it passed through.
    while worker.mutator.choicepoints() > choicepoints && worker.mutator.cut().is_ok() {}
    result
}
