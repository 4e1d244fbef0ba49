//! Updating a cell in place: its lambda runs as a [speculation](super::speculation) on a value that the cell has lent.
//!
//! A speculation stops before it could look at any cell, or wait, so it cannot notice the loan. If it stops for any
//! reason the cell gets its old value back, and Core runs the lambda again in the ordinary way.

use super::speculation::run_lambda;
use crate::runtime::run::Run;
use crate::runtime::speculation::{Allowance, Update};
use crate::runtime::{Fault, Task, Worker};
use crate::values::boolean;
use retroframe_heap::Value;
use retroframe_heap::raw::Loan;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Others wait for the cell meanwhile, so a lambda gets this many steps, and about as long as a copy would take.
const BASE_STEPS: u64 = 4096;
const BYTES_PER_STEP: usize = 8;

/// Answers the request that the top frame of `task` has made, with whether the cell has been updated.
pub fn in_place(worker: &mut Worker, run: &Run, id: u64, task: &mut Task, update: Update) -> Result<(), Fault> {
    let is_updated = match Loan::begin(&worker.mutator, &update.cell) {
        Some((loan, old)) => run_on_loan(worker, run, id, update, loan, old),
        None => false,
    };
    worker.check_limits()?;
    task.deliver(&run.runtime, std::iter::once(boolean(is_updated)));
    Ok(())
}

fn run_on_loan(worker: &mut Worker, run: &Run, id: u64, update: Update, loan: Loan, old: Value) -> bool {
    let mut allowance = Allowance::for_update(BASE_STEPS + (loan.bytes() / BYTES_PER_STEP) as u64);
    let (fuel, choicepoints) = (worker.fuel.replace(-1), worker.mutator.choicepoints());
    let has_steps = allowance.poll(run, &worker.fuel);
    worker.allowance = Some(allowance);

    // A host's destructor may panic.
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        has_steps.and_then(|()| run_lambda(worker, run, id, update.caller, [update.lambda, old])).ok()
    }));
    let (new, panic) = outcome.map_or_else(|panic| (None, Some(panic)), |new| (new, None));

    let (allowance, is_updated) = (worker.allowance.take().expect("it was set above"), new.is_some());
    let steps = allowance.settle_update(run, worker.fuel.get().max(0) as u64, is_updated);
    worker.fuel.set(fuel_after(run, fuel, steps));
    while worker.mutator.choicepoints() > choicepoints && worker.mutator.cut().is_ok() {}
    loan.end(&worker.mutator, new);
    panic.map_or(is_updated, |panic| resume_unwind(panic))
}

/// Pays for steps out of the fuel, and then out of the run's store. If that is short too, the next poll says so.
fn fuel_after(run: &Run, fuel: i64, steps: u64) -> i64 {
    let unpaid = steps.saturating_sub(fuel.max(0) as u64);
    let is_short = unpaid > 0 && run.options.max_steps.is_some() && run.take_steps(unpaid) < unpaid;
    if is_short { fuel.min(-1) } else { fuel - (steps - unpaid) as i64 }
}
