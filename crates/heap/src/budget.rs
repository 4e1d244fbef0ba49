//! A limit on the bytes that a group of threads may hold.

use crate::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

/// A limit on memory, shared by its clones.
///
/// Bytes are charged to the budget of the [`Mutator`](crate::Mutator) that allocates them, and returned when they
/// are freed, on whichever thread. If several budgets hold bytes in one heap at once, their total is exact but its
/// division is not: a refund goes first to the mutator that frees the block, as far as its budget has paid for
/// anything there. Tenants that exchange values and need exact accounts should each have a heap.
///
/// Texts, columns and anything else of unbounded size are refused beforehand if they do not fit. A record or a header
/// is never refused: it overdraws the budget instead, which
/// [`Mutator::synchronise`](crate::Mutator::synchronise) then reports.
#[derive(Clone, Debug)]
pub struct Budget(Arc<Account>);

#[derive(Debug)]
struct Account {
    limit: AtomicIsize,
    used: AtomicIsize,
    /// Since the last [restart](Budget::restart), and before it.
    peak: AtomicIsize,
    earlier_peak: AtomicIsize,
    for_layouts: AtomicIsize,
    overdrawn: AtomicBool,
}

fn capped(limit_bytes: usize) -> isize {
    limit_bytes.min(isize::MAX as usize / 2) as isize
}

impl Budget {
    /// A budget of `limit_bytes`.
    pub fn new(limit_bytes: usize) -> Budget {
        Budget(Arc::new(Account {
            limit: capped(limit_bytes).into(),
            used: 0.into(),
            peak: 0.into(),
            earlier_peak: 0.into(),
            for_layouts: 0.into(),
            overdrawn: false.into(),
        }))
    }

    /// The limit.
    pub fn limit_bytes(&self) -> usize {
        self.0.limit.load(Relaxed) as usize
    }

    /// What is charged now, including the little that each mutator holds in reserve.
    pub fn used_bytes(&self) -> usize {
        self.0.used.load(Relaxed).max(0) as usize
    }

    /// The part of what is charged that pays for layouts, which last as long as their heap.
    #[doc(hidden)]
    pub fn layout_bytes(&self) -> usize {
        self.0.for_layouts.load(Relaxed) as usize
    }

    /// The most that was ever charged.
    pub fn peak_bytes(&self) -> usize {
        self.recent_peak_bytes().max(self.0.earlier_peak.load(Relaxed) as usize)
    }

    /// The most that has been charged since the last [`restart`](Self::restart).
    #[doc(hidden)]
    pub fn recent_peak_bytes(&self) -> usize {
        self.0.peak.load(Relaxed) as usize
    }

    /// Sets a limit for the next piece of work, and forgives an overdraft that has been paid back. For when no mutator is
    /// allocating.
    #[doc(hidden)]
    pub fn restart(&self, limit_bytes: usize) {
        self.0.earlier_peak.store(self.peak_bytes() as isize, Relaxed);
        self.0.peak.store(self.used_bytes() as isize, Relaxed);
        self.0.limit.store(capped(limit_bytes), Relaxed);
        self.0.overdrawn.store(self.is_overdrawn() && self.used_bytes() > limit_bytes, Relaxed);
    }

    /// Charges for memory, which may lie outside the heap, unless that would pass the limit.
    pub fn charge(&self, bytes: usize) -> Result<(), Error> {
        let bytes = isize::try_from(bytes).map_err(|_| Error::OutOfMemory)?;
        let fitting = |used: isize| used.checked_add(bytes).filter(|&total| total <= self.0.limit.load(Relaxed));
        let before = self.0.used.fetch_update(Relaxed, Relaxed, fitting).map_err(|_| Error::OutOfMemory)?;
        self.0.peak.fetch_max(before + bytes, Relaxed);
        Ok(())
    }

    /// Undoes [`charge`](Self::charge).
    pub fn refund(&self, bytes: usize) {
        self.0.used.fetch_sub(bytes as isize, Relaxed);
    }

    pub(crate) fn note_layouts(&self, change_bytes: isize) {
        self.0.for_layouts.fetch_add(change_bytes, Relaxed);
    }

    pub(crate) fn is_same(&self, other: &Budget) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn has_clones(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    pub(crate) fn overdraw(&self, bytes: usize) {
        self.0.used.fetch_add(bytes as isize, Relaxed);
        self.0.overdrawn.store(true, Relaxed);
    }

    pub(crate) fn is_overdrawn(&self) -> bool {
        self.0.overdrawn.load(Relaxed)
    }

    /// Reports an overdraft once.
    pub(crate) fn settle(&self) -> Result<(), Error> {
        if self.is_overdrawn() && self.0.overdrawn.swap(false, Relaxed) { Err(Error::OutOfMemory) } else { Ok(()) }
    }
}
