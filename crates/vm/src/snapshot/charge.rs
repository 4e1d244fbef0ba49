//! Accounting for the tables and buffers that a snapshot needs beside the heap.

use crate::runtime::charge;
use retroframe_heap::{Budget, Error};

/// Bytes that count against a run's memory limit until this is dropped. They only ever grow.
pub struct Charge {
    budget: Budget,
    paid: charge::Charge,
}

impl Charge {
    pub fn new(budget: &Budget) -> Charge {
        Charge { budget: budget.clone(), paid: Default::default() }
    }

    pub fn add(&mut self, bytes: usize) -> Result<(), Error> {
        self.paid.add(&self.budget, bytes)
    }

    #[inline]
    pub fn raise_to(&mut self, bytes: usize) -> Result<(), Error> {
        if bytes > self.paid.bytes() { self.add(bytes - self.paid.bytes()) } else { Ok(()) }
    }

    /// Pays for room for `more` items, and then makes it.
    #[inline]
    pub fn reserve<T>(&mut self, items: &mut Vec<T>, more: usize) -> Result<(), Error> {
        if more <= items.capacity() - items.len() {
            return Ok(());
        }
        let added = more.max(items.len() / 2).max(16);
        self.add((added - (items.capacity() - items.len())).saturating_mul(size_of::<T>()))?;
        items.try_reserve_exact(added).map_err(|_| Error::OutOfMemory)
    }

    #[inline]
    pub fn push<T>(&mut self, items: &mut Vec<T>, item: T) -> Result<(), Error> {
        self.reserve(items, 1).map(|()| items.push(item))
    }
}
