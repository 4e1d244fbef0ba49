//! Speculation: computing a value that the program has not asked for yet, in a way that it cannot notice.
//!
//! A speculation is a task of its own, which runs to its end on the thread that wants it. It is dropped *before* its
//! first effect, at an error or a failure, or when it has used up its steps or its memory. The task that asked still
//! holds the lazy value, and goes on with that.
//!
//! Its steps are not the program's. They come from a second store of the same size, so a program that fits its limit
//! without speculation fits it with, and no run takes more than twice its limit.

use crate::primitives::Call;
use crate::runtime::instance::InstanceId;
use crate::runtime::run::Run;
use crate::runtime::{Fault, Limit, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::Pc;
use retroframe_heap::Value;
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

/// Steps between two looks at the memory in use.
const STEP_BATCH: u64 = 4096;
/// Each level takes native stack.
const MAX_DEPTH: usize = 4;

/// Why a lazy value stays lazy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Effect,
    Error,
    Steps,
    Size,
    /// Its keys are not those of a matrix, a struct or a Map.
    Kind,
}

/// Asks for `lambda @ argument`, as the result of the primitive that is being called; None if it cannot be had.
pub struct Request {
    caller: (InstanceId, Pc),
    args: [Value; 2],
    steps: u64,
    bytes: usize,
}

impl Request {
    pub(crate) fn fault(call: &Call<'_>, args: [Value; 2], steps: u64, bytes: usize) -> Fault {
        Fault::Speculate(Box::new(Request { caller: (call.instance.id, call.pc), args, steps, bytes }))
    }
}

/// What the running speculation may still use.
pub(crate) struct Allowance {
    steps: u64,
    /// The most memory that the run may have in use.
    ceiling_bytes: usize,
    depth: usize,
    obstacle: Cell<Obstacle>,
}

impl Allowance {
    fn stop(&self, obstacle: Obstacle) -> Fault {
        self.obstacle.set(obstacle);
        Fault::Abandoned
    }

    /// Stands in for the rest of a poll.
    pub fn poll(&mut self, run: &Run, fuel: &Cell<i64>) -> Result<(), Fault> {
        if fuel.get() < 0 {
            let steps = run.take_spare_steps(self.steps.min(STEP_BATCH));
            self.steps -= steps;
            fuel.set(fuel.get() + steps as i64);
        }
        if fuel.get() < 0 {
            Err(self.stop(Obstacle::Steps))
        } else if run.budget.used_bytes() > self.ceiling_bytes {
            Err(self.stop(Obstacle::Size))
        } else {
            Ok(())
        }
    }
}

/// The most that a speculation may add to the memory in use. The program keeps most of its limit for itself.
pub(crate) fn spare_bytes(run: &Run) -> usize {
    let quarter = run.budget.limit_bytes() / 4;
    quarter.min((3 * quarter).saturating_sub(run.budget.used_bytes()))
}

impl Worker {
    /// Comes before anything that a program or its host could notice.
    #[inline]
    pub(crate) fn allow_effect(&self) -> Result<(), Fault> {
        self.allowance.as_ref().map_or(Ok(()), |allowance| Err(allowance.stop(Obstacle::Effect)))
    }

    /// Answers the request that the top frame of `task` has made.
    pub(crate) fn speculate(&mut self, run: &Run, id: u64, task: &mut Task, request: Request) -> Result<(), Fault> {
        let (caller, pc) = request.caller;
        let outer = self.allowance.as_ref();
        let steps = request.steps.min(outer.map_or(u64::MAX, |outer| outer.steps));
        let ceiling_bytes = run.budget.used_bytes() + request.bytes.min(spare_bytes(run));
        let allowance = Allowance {
            steps,
            ceiling_bytes: ceiling_bytes.min(outer.map_or(usize::MAX, |outer| outer.ceiling_bytes)),
            depth: outer.map_or(1, |outer| outer.depth + 1),
            obstacle: Cell::new(Obstacle::Error),
        };
        let is_too_deep = allowance.depth > MAX_DEPTH;
        let (outer, fuel) = (self.allowance.replace(allowance), self.fuel.take());

        let result = if is_too_deep { Err(Fault::Limit(Limit::Steps)) } else { self.run_request(run, id, request) };

        let allowance = std::mem::replace(&mut self.allowance, outer).expect("it was set above");
        let unused = self.fuel.replace(fuel).max(0) as u64;
        if let Some(store) = run.spare_steps() {
            store.fetch_add(unused, Relaxed);
        }
        if let Some(outer) = &mut self.allowance {
            outer.steps -= (steps - allowance.steps).saturating_sub(unused);
        }
        self.check_limits()?;
        let result = match result {
            Ok(value) if run.budget.used_bytes() <= allowance.ceiling_bytes => Ok(value),
            Ok(_) | Err(Fault::Limit(Limit::Memory)) => Err(Obstacle::Size),
            Err(Fault::Limit(_)) => Err(Obstacle::Steps),
            Err(_) => Err(allowance.obstacle.get()),
        };
        let costs = || run.runtime.instance(caller).feedback[pc as usize].costs();
        let value = result.inspect_err(|&obstacle| costs().note_failure(obstacle)).unwrap_or(values::NONE);
        task.deliver(&run.runtime, std::iter::once(value));
        Ok(())
    }

    fn run_request(&mut self, run: &Run, id: u64, Request { caller, args, .. }: Request) -> Result<Value, Fault> {
        let instance = run.runtime.job_instance(run.runtime.instance(caller.0), caller.1);
        let (mut task, choicepoints) =
            (Task::new(&run.runtime, &run.budget, instance, args)?, self.mutator.choicepoints());
        let result = self.run_until_stopped(run, id, &mut task).map(|()| task.result.take().unwrap_or_default());
        // Stopping leaves open the attempts that it passed through.
        while self.mutator.choicepoints() > choicepoints && self.mutator.cut().is_ok() {}
        result
    }
}
