//! When a list of suspects is next due to be collected.

use super::graph::Outcome;
use crate::allocator::Local;
use crate::heap::HeapCore;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The heap may always grow by this much between collections.
const MIN_ALLOWANCE_BYTES: usize = 1 << 20;
/// A cell takes at least this fraction of what it and its records do together.
const CELL_SHARE: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    IfDue,
    Now,
}

/// The heap's size at which to collect next. Zero while there are no suspects.
#[derive(Default)]
pub struct Pace(AtomicUsize);

impl Pace {
    /// Call when the first suspect arrives.
    pub fn start(&self, heap: &HeapCore) {
        self.0.store(heap.charged_bytes() + MIN_ALLOWANCE_BYTES, Relaxed);
    }

    /// Call when the last has left.
    pub fn stop(&self) {
        self.0.store(0, Relaxed);
    }

    #[inline]
    pub fn wants(&self, heap: &HeapCore, urgency: Urgency) -> bool {
        let due_at_bytes = self.0.load(Relaxed);
        due_at_bytes != 0 && (urgency == Urgency::Now || due_at_bytes <= heap.charged_bytes())
    }

    /// Counts a collection, and plans the next.
    pub fn follow(&self, outcome: Outcome, local: &Local, urgency: Urgency) {
        let heap = local.heap();
        heap.collections.fetch_add(1, Relaxed);
        heap.cells_collected.fetch_add(outcome.garbage_cells as u64, Relaxed);
        // The budget must keep room for the next collection's records.
        let room = local.budget.limit_bytes().checked_sub(local.budget.used_bytes() + outcome.record_bytes);
        if room.is_none() && urgency == Urgency::IfDue && outcome.record_bytes > MIN_ALLOWANCE_BYTES {
            local.budget.overdraw(0);
        }
        // Growth in proportion to what survived pays for tracing it again, if the next records will then still fit.
        let allowance = MIN_ALLOWANCE_BYTES.max(outcome.live_bytes.min(room.unwrap_or(0) / CELL_SHARE));
        let charged = heap.charged_bytes();
        let due_at = (charged.saturating_sub(local.slack_bytes()) + allowance).max(charged + 1);
        _ = self.0.fetch_update(Relaxed, Relaxed, |before| (before != 0).then_some(due_at));
    }
}
