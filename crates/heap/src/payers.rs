//! Which budgets pay for a heap's bytes.
//!
//! A block does not record who paid for it. A refund goes to the budget of the mutator that frees it, as far as that
//! budget has paid for anything in this heap, and the rest to the others, newest first.
//!
//! Invariant: no budget gets back more than it paid, and together they never pay for more than the heap holds.

use crate::Budget;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// What one budget has paid to one heap.
pub struct Payer {
    budget: Budget,
    block_bytes: AtomicUsize,
    /// Returned only when the heap goes.
    layout_bytes: AtomicUsize,
}

impl Payer {
    /// Notes that the budget has been charged for blocks.
    pub fn note_blocks(&self, bytes: usize) {
        self.block_bytes.fetch_add(bytes, Relaxed);
    }

    /// Notes that the budget has been charged for a layout.
    pub fn note_layout(&self, bytes: usize) {
        self.layout_bytes.fetch_add(bytes, Relaxed);
        self.budget.note_layouts(bytes as isize);
    }

    /// Refunds as much of `bytes` as the budget has paid, and gives the rest.
    pub fn refund(&self, bytes: usize) -> usize {
        let (Ok(paid) | Err(paid)) =
            self.block_bytes.fetch_update(Relaxed, Relaxed, |paid| Some(paid.saturating_sub(bytes)));
        self.budget.refund(paid.min(bytes));
        bytes.saturating_sub(paid)
    }

    /// Whether a refund could still make a difference to anybody.
    fn is_owed(&self) -> bool {
        self.budget.has_clones() && (self.block_bytes.load(Relaxed) > 0 || self.layout_bytes.load(Relaxed) > 0)
    }
}

impl Drop for Payer {
    fn drop(&mut self) {
        let bytes = *self.layout_bytes.get_mut();
        self.budget.refund(bytes);
        self.budget.note_layouts(-(bytes as isize));
    }
}

#[derive(Default)]
pub struct Payers(Mutex<Vec<Arc<Payer>>>);

impl Payers {
    fn lock(&self) -> MutexGuard<'_, Vec<Arc<Payer>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The payer for a mutator that charges `budget`.
    pub fn join(&self, budget: &Budget) -> Arc<Payer> {
        let mut payers = self.lock();
        if let Some(known) = payers.iter().find(|payer| payer.budget.is_same(budget)) {
            return known.clone();
        }
        payers.retain(|payer| Arc::strong_count(payer) > 1 || payer.is_owed());
        let payer = Arc::new(Payer { budget: budget.clone(), block_bytes: 0.into(), layout_bytes: 0.into() });
        payers.push(payer.clone());
        payer
    }

    /// Refunds bytes that the thread which freed them had not paid for.
    pub fn refund(&self, bytes: usize) {
        if bytes > 0 {
            self.lock().iter().rev().try_fold(bytes, |left, payer| Some(payer.refund(left)).filter(|&left| left > 0));
        }
    }
}
