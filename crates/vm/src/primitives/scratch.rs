//! Working memory that lies outside the heap, but counts against the run's limit all the same.

use super::Call;
use crate::runtime::Fault;
use retroframe_heap::Budget;
use std::ops::{Deref, DerefMut};

/// A vector whose capacity was charged before it was allocated. Its user keeps within that capacity.
pub struct Scratch<'a, T> {
    items: Vec<T>,
    budget: &'a Budget,
    charged_bytes: usize,
}

impl<'a> Call<'a> {
    pub(super) fn scratch<T>(&self, capacity: usize) -> Result<Scratch<'a, T>, Fault> {
        let (budget, charged_bytes) = (self.mutator().budget(), capacity.saturating_mul(size_of::<T>()));
        budget.charge(charged_bytes)?;
        let mut scratch = Scratch { items: Vec::new(), budget, charged_bytes };
        scratch.items.try_reserve_exact(capacity).map_err(|_| retroframe_heap::Error::OutOfMemory)?;
        Ok(scratch)
    }
}

impl<T> Deref for Scratch<'_, T> {
    type Target = Vec<T>;

    fn deref(&self) -> &Vec<T> {
        &self.items
    }
}

impl<T> DerefMut for Scratch<'_, T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.items
    }
}

impl<T> Drop for Scratch<'_, T> {
    fn drop(&mut self) {
        self.budget.refund(self.charged_bytes);
    }
}
