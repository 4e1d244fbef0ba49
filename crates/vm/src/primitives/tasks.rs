//! Futures, promises, cells and failure.

use super::{Call, Outcome, Primitive, reads, takes};
use crate::Fault;
use crate::promise::{self, Promise, Reader};
use crate::values::{NONE, boolean, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use std::mem::take;
use std::sync::Arc;

pub const PRIMITIVES: &[Primitive] = &[
    takes("taskStart", |call, args| start(call, args, false)),
    reads("taskAwait", wait),
    reads("taskResult", result),
    reads("promise", |call, _| future(call, Arc::default(), empty_cell(call))),
    takes("resolve", resolve),
    takes("cell", |call, args| {
        Ok(call.mutator().cell_of_class(ClassId::CELL.0 as u16, &call.feedback().site, take(&mut args[0])))
    }),
    reads("cellLoad", |call, args| Ok(call.mutator().load(&args[0])?)),
    takes("cellStore", store),
    takes("cellExchange", exchange),
    takes("failWith", |_, args| Err(Fault::Failure(take(&mut args[0])))),
];

fn empty_cell(call: &Call<'_>) -> Value {
    call.mutator().cell(&call.feedback().site, NONE)
}

/// A future keeps its value in a cell, beside the scheduler's part, so that the cycle collector can see it.
fn future(call: &Call<'_>, promise: Arc<Promise>, cell: Value) -> Outcome {
    let reader = call
        .mutator()
        .foreign_of_class(ClassId::CELL.0 as u16, Reader { promise, run: Arc::downgrade(&call.worker.run) });
    Ok(call.mutator().record(call.runtime().future_shape, &mut [reader, cell])?)
}

fn parts_of(call: &Call<'_>, future: &Value) -> Result<(Arc<Promise>, Value), Fault> {
    if class_of(future) != ClassId::FUTURE {
        return Err(call.expected("a Future", future));
    }
    let promise = call.mutator().get(future, 0)?.as_foreign::<Reader>().map(|reader| reader.promise.clone());
    Ok((promise.expect("a future's first field is its reader"), call.mutator().get(future, 1)?))
}

/// Starts `lambda @ argument`. A `part` of a parallel loop starts in its turn, and passes a failure on to its reader.
pub fn start(call: &Call<'_>, args: &mut [Value], is_part: bool) -> Outcome {
    let (instance, cell) = (call.runtime().job_instance(call.instance, call.pc), empty_cell(call));
    future(call, call.worker.spawn(instance, args.iter_mut().map(take).collect(), cell.clone(), is_part), cell)
}

fn wait(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (promise, _) = parts_of(call, &args[0])?;
    if promise.outcome().is_some() { Ok(NONE) } else { Err(Fault::Wait(promise)) }
}

fn result(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (promise, cell) = parts_of(call, &args[0])?;
    match promise.outcome() {
        Some(promise::Outcome::Value) => Ok(call.mutator().load(&cell)?),
        Some(promise::Outcome::Failure) => Err(Fault::Failure(call.mutator().load(&cell)?)),
        Some(promise::Outcome::Error(report)) => Err(Fault::Relayed(report.clone())),
        None => unreachable!("Core awaits a future before it reads it"),
    }
}

fn resolve(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (promise, cell) = parts_of(call, &args[0])?;
    if promise.has_task {
        return Err(Fault::error("a future that has a lambda gets its value from that, and cannot be resolved"));
    } else if !promise.claim() {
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
