//! Memory outside the heap that a run pays for.

use retroframe_heap::{Budget, Error};
use std::cell::{Cell, OnceCell};

/// Bytes that have been charged to one budget, and are refunded when this is dropped.
#[derive(Default)]
pub(crate) struct Charge {
    budget: OnceCell<Budget>,
    bytes: Cell<usize>,
}

impl Charge {
    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    pub fn add(&self, budget: &Budget, bytes: usize) -> Result<(), Error> {
        self.budget.get_or_init(|| budget.clone()).charge(bytes)?;
        self.bytes.set(self.bytes.get() + bytes);
        Ok(())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.get().into_iter().for_each(|budget| budget.refund(self.bytes.get()));
    }
}
