//! The request for a speculation, and the steps and memory that one may use.
//!
//! Its steps are not the program's. They come from a second store of the same size, so a program that fits its limit
//! without speculation fits it with, and no run takes more than twice its limit.

use crate::primitives::Call;
use crate::runtime::run::Run;
use crate::runtime::{Fault, InstanceId, Limit};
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
    pub(crate) caller: (InstanceId, Pc),
    pub(crate) args: [Value; 2],
    steps: u64,
    bytes: usize,
}

impl Request {
    pub(crate) fn fault(call: &Call<'_>, args: [Value; 2], steps: u64, bytes: usize) -> Fault {
        Fault::Speculate(Box::new(Request { caller: (call.instance.id, call.pc), args, steps, bytes }))
    }
}

/// Asks for a cell's value `x` to become `lambda @ x` in place. The primitive's result is whether it did.
pub struct Update {
    pub(crate) caller: (InstanceId, Pc),
    pub(crate) cell: Value,
    pub(crate) lambda: Value,
}

impl Update {
    pub(crate) fn fault(call: &Call<'_>, cell: Value, lambda: Value) -> Fault {
        Fault::Update(Box::new(Update { caller: (call.instance.id, call.pc), cell, lambda }))
    }
}

/// What the running speculation may still use.
pub(crate) struct Allowance {
    granted_steps: u64,
    /// Those that have not been turned into fuel.
    steps: u64,
    /// The most memory that the run may have in use.
    ceiling_bytes: usize,
    depth: usize,
    is_for_update: bool,
    obstacle: Cell<Obstacle>,
}

impl Allowance {
    /// For a request that is made inside the speculation that has `outer`, if any.
    pub fn new(run: &Run, request: &Request, outer: Option<&Allowance>) -> Allowance {
        let steps = request.steps.min(outer.map_or(u64::MAX, |outer| outer.steps));
        let ceiling_bytes = run.budget.used_bytes() + request.bytes.min(spare_bytes(run));
        Allowance {
            granted_steps: steps,
            steps,
            ceiling_bytes: ceiling_bytes.min(outer.map_or(usize::MAX, |outer| outer.ceiling_bytes)),
            depth: outer.map_or(1, |outer| outer.depth + 1),
            is_for_update: false,
            obstacle: Cell::new(Obstacle::Error),
        }
    }

    /// For an update, which is an effect and so never inside a speculation. Its memory is the program's own.
    pub fn for_update(steps: u64) -> Allowance {
        let obstacle = Cell::new(Obstacle::Error);
        Allowance { granted_steps: steps, steps, ceiling_bytes: usize::MAX, depth: 1, is_for_update: true, obstacle }
    }

    pub fn is_for_update(&self) -> bool {
        self.is_for_update
    }

    /// Gives the steps that the program owes: those of an update that was kept, which go back to the second store.
    pub fn settle_update(&self, run: &Run, unused_fuel: u64, is_kept: bool) -> u64 {
        let owed = if is_kept { (self.granted_steps - self.steps).saturating_sub(unused_fuel + 1) } else { 0 };
        self.settle(run, unused_fuel + owed + u64::from(is_kept), None);
        owed
    }

    pub fn is_too_deep(&self) -> bool {
        self.depth > MAX_DEPTH
    }

    /// Gives back the fuel that was not used, and charges the rest to the speculation around this one.
    pub fn settle(&self, run: &Run, unused_fuel: u64, outer: Option<&mut Allowance>) {
        if let Some(store) = run.spare_steps() {
            store.fetch_add(unused_fuel, Relaxed);
        }
        if let Some(outer) = outer {
            outer.steps -= (self.granted_steps - self.steps).saturating_sub(unused_fuel);
        }
    }

    /// The speculation's value if it may be kept, or else why not.
    pub fn check(&self, run: &Run, result: Result<Value, Fault>) -> Result<Value, Obstacle> {
        match result {
            Ok(value) if run.budget.used_bytes() <= self.ceiling_bytes => Ok(value),
            Ok(_) | Err(Fault::Limit(Limit::Memory)) => Err(Obstacle::Size),
            Err(Fault::Limit(_)) => Err(Obstacle::Steps),
            Err(_) => Err(self.obstacle.get()),
        }
    }

    pub fn stop(&self, obstacle: Obstacle) -> Fault {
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
