//! How a reader keeps to a run's limits, on whichever thread it works.
//!
//! Invariant: all that a reader holds is charged to one [`Allowance`], so that the run can get it back at once.

use super::{Result, lock};
use crate::charge::Payer;
use crate::error::Problem;
use retroframe_heap::{Budget, Error};
use retroframe_vm::{Limit, Worker};
use std::sync::{Arc, Mutex};

/// A record or a text of up to this size is dealt with in a few milliseconds.
pub const LONG_BYTES: usize = 1 << 20;

pub type Charge = crate::charge::Charge<Allowance>;

/// One reader's use of a run's budget.
#[derive(Clone)]
pub struct Allowance {
    budget: Budget,
    /// `None` once revoked.
    charged_bytes: Arc<Mutex<Option<usize>>>,
}

impl Allowance {
    pub fn new(budget: &Budget) -> Allowance {
        Allowance { budget: budget.clone(), charged_bytes: Arc::new(Mutex::new(Some(0))) }
    }

    pub fn limit_bytes(&self) -> usize {
        self.budget.limit_bytes()
    }

    /// Refunds everything, and refuses all later charges.
    pub fn revoke(&self) {
        self.budget.refund(lock(&self.charged_bytes).take().unwrap_or(0));
    }
}

impl Payer for Allowance {
    fn charge(&self, bytes: usize) -> std::result::Result<(), Error> {
        let mut charged_bytes = lock(&self.charged_bytes);
        let total = charged_bytes.as_mut().ok_or(Error::OutOfMemory)?;
        self.budget.charge(bytes).map(|()| *total += bytes)
    }

    fn refund(&self, bytes: usize) {
        if let Some(total) = &mut *lock(&self.charged_bytes) {
            *total -= bytes;
            self.budget.refund(bytes);
        }
    }
}

/// What one call of a reader is given.
#[derive(Clone, Copy)]
pub struct Meter<'a> {
    pub allowance: &'a Allowance,
    /// `None` on a thread that the run need not wait for.
    pub worker: Option<&'a Worker>,
}

impl Meter<'_> {
    /// Fails if the run has been stopped.
    pub fn check_limits(self) -> Result<()> {
        match self.worker {
            Some(worker) => Ok(worker.check_limits()?),
            None if lock(&self.allowance.charged_bytes).is_none() => Err(Problem::Limit(Limit::Cancelled)),
            None => Ok(()),
        }
    }

    /// Comes before work that is long and cannot be interrupted. If it fails, the call is made again on another thread.
    pub fn leave_worker(self) -> Result<()> {
        self.worker.map_or(Ok(()), |_| Err(Problem::NeedsThread))
    }
}
