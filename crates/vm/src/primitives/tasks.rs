//! Futures, promises, cells and failure.

use super::{Call, CellOp, Gives, Intrinsic, Outcome, Primitive, reads, takes};
use crate::runtime::promise::{self, Promise, Reader};
use crate::runtime::speculation::Update;
use crate::runtime::{Decision, Fault, InstanceId, Worker};
use crate::values::{self, NONE, as_boolean, boolean, class_of};
use retroframe_compiler::program::{ClassId, SourceId};
use retroframe_heap::{Site, Value, raw};
use std::mem::take;
use std::sync::Arc;

pub const PRIMITIVES: &[Primitive] = &[
    takes("taskStart", start).observable(),
    takes("partStart", start_part).observable(),
    reads("threadCount", |call, _| Ok(values::count(call.worker.run.options.threads))),
    reads("hasCombineMethods", has_combine_methods),
    reads("taskAwait", wait).observable(),
    reads("taskResult", result).observable(),
    reads("promise", |call, _| future(call.worker, Arc::default(), call.mutator().cell(&call.feedback().site, NONE)))
        .observable(),
    takes("resolve", resolve).observable(),
    takes("cell", |call, args| {
        Ok(call.mutator().cell_of_class(ClassId::CELL.0 as u16, &call.feedback().site, take(&mut args[0])))
    })
    .observable(),
    reads("cellLoad", |call, args| Ok(call.mutator().load(&args[0])?))
        .observable()
        .known_as(Intrinsic::Cell(CellOp::Load)),
    takes("cellStore", store).giving(Gives::Immediate).observable().known_as(Intrinsic::Cell(CellOp::Store)),
    takes("cellExchange", exchange).giving(Gives::Boolean).observable().known_as(Intrinsic::Cell(CellOp::Exchange)),
    reads("cellIsLarge", |call, args| Ok(boolean(raw::Loan::is_worth_asking(call.mutator(), &args[0])?)))
        .giving(Gives::Boolean)
        .observable()
        .known_as(Intrinsic::Cell(CellOp::IsLarge)),
    takes("cellUpdateInPlace", |call, args| Err(Update::fault(call, take(&mut args[0]), take(&mut args[1]))))
        .observable(),
    takes("failWith", |_, args| Err(Fault::Failure(take(&mut args[0])))).known_as(Intrinsic::FailWith),
];

/// A future keeps its value in a cell, beside the scheduler's part, so that the cycle collector can see it.
fn future(worker: &Worker, promise: Arc<Promise>, cell: Value) -> Outcome {
    let reader = Reader { promise, run: Arc::downgrade(&worker.run) };
    let reader = raw::charged_foreign(&worker.mutator, ClassId::CELL.0 as u16, reader, Reader::BYTES);
    Ok(worker.mutator.record(worker.runtime().future_shape, &mut [reader, cell])?)
}

fn parts_of(call: &Call<'_>, future: &Value) -> Result<(Arc<Promise>, Value), Fault> {
    if class_of(future) != ClassId::FUTURE {
        return Err(call.expected("a Future", future));
    }
    let reader = call.mutator().get(future, 0)?;
    let Reader { promise, run } = reader.as_foreign().expect("a future's first field is its reader");
    // The outer run's tasks cannot go on meanwhile, on this thread at least, nor be woken from here.
    if call.worker.run.reentered().is_some() && !std::ptr::eq(run.as_ptr(), &*call.worker.run) {
        return Err(Fault::error("code that a host function runs cannot use a future that was made outside it"));
    }
    Ok((promise.clone(), call.mutator().get(future, 1)?))
}

/// Starts a task, and gives its future. A `part` of a parallel loop starts in its turn, and passes a failure on.
pub fn start_task(worker: &Worker, instance: InstanceId, site: &Site, args: Vec<Value>, is_part: bool) -> Outcome {
    let cell = worker.mutator.cell(site, NONE);
    future(worker, worker.spawn(instance, args, cell.clone(), is_part), cell)
}

/// `[lambda, argument]`.
fn start(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let instance = call.runtime().job_instance(call.instance, call.pc);
    start_task(call.worker, instance, &call.feedback().site, args.iter_mut().map(take).collect(), false)
}

fn start_part(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let instance = InstanceId::from_value(&args[0]).expect("Core passes on the site that the VM gave it");
    start_task(call.worker, instance, &call.feedback().site, args[1..].iter_mut().map(take).collect(), true)
}

/// `[loop, isReducer]`. Absent is a reducer's empty state unless it says otherwise; any other loop has to say.
fn has_combine_methods(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (runtime, class) = (call.runtime(), class_of(&args[0]));
    let combines =
        runtime.program.core_function("combineStates", 3).is_some_and(|combine| runtime.has_method_for(combine, class));
    let has_own_empty_state = runtime.program.core_function("emptyState", 1).is_some_and(|empty| {
        matches!(runtime.decide(empty, &|_| Some(class)), Decision::Method(code) if runtime.code(code).source != SourceId::CORE)
    });
    Ok(boolean(combines && (has_own_empty_state || as_boolean(&args[1]) == Some(true))))
}

fn wait(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (promise, cell) = parts_of(call, &args[0])?;
    if promise.outcome().is_some() { Ok(NONE) } else { Err(Fault::Wait(promise, Some(cell))) }
}

fn result(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (promise, cell) = parts_of(call, &args[0])?;
    match promise.outcome() {
        Some(promise::Outcome::Value) => Ok(call.mutator().load(&cell)?),
        Some(promise::Outcome::Failure) => Err(Fault::Failure(call.mutator().load(&cell)?)),
        Some(promise::Outcome::Error(report)) => Err(Fault::Relayed(report.clone())),
        // Only a promise that the host has kept since an earlier run can wake the wrong task.
        None => Err(Fault::error("the wait was interrupted by a promise from an earlier run")),
    }
}

fn resolve(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (promise, cell) = parts_of(call, &args[0])?;
    if promise.has_task {
        return Err(Fault::error("a future that has a lambda gets its value from that, and cannot be resolved"));
    } else if !promise.claim(call.mutator(), &cell)? {
        return Err(Fault::error("the promise has already been resolved"));
    }
    call.mutator().store(&cell, take(&mut args[1]))?;
    promise.keep(&call.worker.run, promise::Outcome::Value);
    Ok(NONE)
}

fn store(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let value = take(&mut args[1]);
    call.mutator().store(&args[0], value)?;
    Ok(NONE)
}

/// `[cell, expected, new]`.
fn exchange(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let new = take(&mut args[2]);
    Ok(boolean(call.mutator().compare_and_store(&args[0], &args[1], new)?))
}
