//! Accounting for buffers that lie outside the heap.

use retroframe_heap::{Budget, Error};

/// Bytes that count against a run's memory limit until this is dropped.
pub struct Charge {
    budget: Budget,
    bytes: usize,
}

impl Charge {
    pub fn new(budget: &Budget) -> Charge {
        Charge { budget: budget.clone(), bytes: 0 }
    }

    pub fn of(budget: &Budget, bytes: usize) -> Result<Charge, Error> {
        let mut charge = Charge::new(budget);
        charge.set(bytes).map(|()| charge)
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// Changes the amount, unless that would pass the limit.
    pub fn set(&mut self, bytes: usize) -> Result<(), Error> {
        match bytes.checked_sub(self.bytes) {
            Some(more) => self.budget.charge(more)?,
            None => self.budget.refund(self.bytes - bytes),
        }
        self.bytes = bytes;
        Ok(())
    }

    pub fn add(&mut self, bytes: usize) -> Result<(), Error> {
        self.set(self.bytes.saturating_add(bytes))
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.refund(self.bytes);
    }
}
