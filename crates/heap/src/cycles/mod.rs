//! The cycle collector: when it runs, and which cells it starts from. [`graph`] decides what is garbage.
//!
//! Frames are values, so every cycle passes through a cell, and emptying the garbage cells lets the counts do the
//! rest. A cell becomes a *suspect* when it is first given something that could lead to another cell.
//!
//! Invariant: the list of suspects holds no counts, and a cell leaves it before its block is reused. While the list
//! is empty the collector costs one load each time the heap grows.

mod graph;

use crate::Value;
use crate::allocator::Local;
use crate::cell::Cell;
use crate::foreign::Postponed;
use crate::object::Object;
use crate::sync::{Mutex, Ordering::*, fence, lock};
use graph::Graph;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// The heap may always grow by this much between collections.
const MIN_ALLOWANCE_BYTES: usize = 1 << 20;
/// A cell takes at least this fraction of what it and its records do together.
const CELL_SHARE: usize = 4;
/// In a cell's stamp from when a collection first looks at it until somebody loads from it.
const WATCHED: u32 = 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    IfDue,
    Now,
}

#[derive(Default)]
pub struct Collector {
    /// The addresses of the suspects. Each knows its own place.
    suspects: Mutex<Vec<u64>>,
    /// The heap's size at which to collect next. Zero while there are no suspects.
    due_at_bytes: AtomicUsize,
    running: Mutex<()>,
    pub collections: AtomicU64,
    pub cells_collected: AtomicU64,
}

/// # Safety
/// `address` is on a list of suspects that stays locked for `'a`.
unsafe fn listed<'a>(address: u64) -> Cell<'a> {
    // SAFETY: a cell takes the lock to leave the list before it is freed.
    unsafe { Object::from_bits(address) }.and_then(Cell::of).expect("suspects are cells")
}

impl Collector {
    pub fn has_suspects(&self) -> bool {
        self.due_at_bytes.load(Relaxed) != 0
    }

    #[inline]
    pub fn is_due(&self, heap_bytes: usize) -> bool {
        (1..=heap_bytes).contains(&self.due_at_bytes.load(Relaxed))
    }

    /// Call before `word` goes into `cell`.
    #[inline]
    pub fn note_store(&self, cell: Cell<'_>, word: &Value) {
        if word.object().is_some_and(graph::may_lead_to_cell) && cell.body().suspect.load(Relaxed) == 0 {
            self.suspect(cell);
        }
    }

    fn suspect(&self, cell: Cell<'_>) {
        let mut suspects = lock(&self.suspects);
        if cell.body().suspect.load(Relaxed) != 0 {
            return;
        }
        if suspects.is_empty() {
            // SAFETY: an object keeps its heap alive.
            let heap_bytes = unsafe { &*cell.object().own_layout().heap }.charged_bytes();
            self.due_at_bytes.store(heap_bytes + MIN_ALLOWANCE_BYTES, Relaxed);
        }
        suspects.push(cell.object().bits());
        cell.body().suspect.store(u32::try_from(suspects.len()).expect("fewer than 2^32 cells"), Relaxed);
    }

    /// Call after counting on what was loaded from `cell`. A collection in progress then sees either that count, or
    /// that the cell is in use.
    #[inline]
    pub fn note_load(cell: Cell<'_>) {
        fence(SeqCst);
        let stamp = &cell.object().header().stamp;
        if stamp.load(Relaxed) == WATCHED {
            stamp.store(0, Relaxed);
        }
    }

    /// Call when `cell` has lost its last count.
    pub fn forget(&self, cell: Cell<'_>) {
        if cell.body().suspect.load(Relaxed) == 0 {
            return;
        }
        let mut suspects = lock(&self.suspects);
        let place = cell.body().suspect.load(Relaxed);
        suspects.swap_remove(place as usize - 1);
        if let Some(&moved) = suspects.get(place as usize - 1) {
            // SAFETY: the list is locked.
            unsafe { listed(moved) }.body().suspect.store(place, Relaxed);
        } else if suspects.is_empty() {
            self.due_at_bytes.store(0, Relaxed);
            suspects.shrink_to(1024);
        }
    }

    /// A handle on each suspect that is not already dying.
    fn hold_suspects(&self) -> Vec<Value> {
        let suspects = lock(&self.suspects);
        // SAFETY: the list is locked, and each handle takes over the count that `try_retain` has just added.
        let hold = |&cell: &u64| unsafe { listed(cell).object().try_retain().then(|| Value::from_bits(cell)) };
        suspects.iter().filter_map(hold).collect()
    }

    /// Frees the garbage cycles. `local` belongs to an active mutator, which keeps what the collector sees from being
    /// cleared. A thread that finds a collection due while another runs waits for it, and so cannot outrun it.
    pub fn collect(&self, local: &Local, urgency: Urgency) -> Postponed {
        let heap_bytes = || local.heap().charged_bytes().saturating_sub(local.slack_bytes());
        let is_wanted = || self.is_due(if urgency == Urgency::Now { usize::MAX } else { local.heap().charged_bytes() });
        if !is_wanted() {
            return Postponed::NONE;
        }
        let _running = lock(&self.running);
        if !is_wanted() {
            return Postponed::NONE;
        }
        // SAFETY: the mutator is active throughout, and the lock keeps other collections out.
        let (outcome, destructors) =
            Postponed::during(|| unsafe { Graph::collect(self.hold_suspects(), local.heap()) });
        self.collections.fetch_add(1, Relaxed);
        self.cells_collected.fetch_add(outcome.garbage_cells as u64, Relaxed);
        // The budget must keep room for the next collection's records.
        let record_bytes = outcome.record_bytes;
        let needed = local.budget.used_bytes() + record_bytes;
        let room = local.budget.limit_bytes().checked_sub(needed);
        if room.is_none() && urgency == Urgency::IfDue && record_bytes > MIN_ALLOWANCE_BYTES {
            local.budget.overdraw(0);
        }
        // Growth in proportion to what survived pays for tracing it again, if the next records will then still fit.
        let allowance = MIN_ALLOWANCE_BYTES.max(outcome.live_bytes.min(room.unwrap_or(0) / CELL_SHARE));
        let due_at = (heap_bytes() + allowance).max(local.heap().charged_bytes() + 1);
        _ = self.due_at_bytes.fetch_update(Relaxed, Relaxed, |before| (before != 0).then_some(due_at));
        destructors
    }

    /// Runs `work` while no collection does.
    pub fn between_collections<T>(&self, work: impl FnOnce() -> T) -> T {
        let _running = lock(&self.running);
        work()
    }

    /// Breaks every cycle, whether or not handles on it remain.
    ///
    /// # Safety
    /// The heap has no mutator and never will, so no cell can be read again.
    pub unsafe fn empty_every_cell(&self) -> Postponed {
        // SAFETY: nobody is reading the cells.
        Postponed::during(|| self.hold_suspects().iter().for_each(|cell| unsafe { empty(cell) })).1
    }
}

/// # Safety
/// No thread is reading `cell`, nor will.
unsafe fn empty(cell: &Value) {
    if let Some(cell) = cell.object().and_then(Cell::of) {
        // SAFETY: this is the count that the cell held, and with no readers it need not wait.
        drop(unsafe { Value::from_bits(cell.content().swap(0, Acquire)) });
    }
}
