//! The cycle collector for published cells. [`local`] has one for each thread's others, and [`graph`] decides for both
//! what is garbage.
//!
//! Frames are values, so every cycle passes through a cell, and emptying the garbage cells lets the counts do the
//! rest. A cell becomes a *suspect* when it is first given something that could lead to another cell.
//!
//! While there are no suspects, the collectors cost a few loads each time the heap grows.

mod graph;
mod local;
mod pace;
mod suspects;

pub use graph::may_lead_to_cell;
pub use local::LocalCollector;
pub use pace::Urgency;

use crate::Value;
use crate::allocator::Local;
use crate::cell::Cell;
use crate::foreign::Postponed;
use crate::heap::HeapCore;
use crate::sync::{Mutex, Ordering::*, fence, lock};
use graph::{Graph, Scope};
use pace::Pace;
use suspects::Suspects;

/// In a cell's stamp from when a collection first looks at it until somebody loads from it.
const WATCHED: u32 = 1;

/// Runs the collectors that an active mutator can. Its own goes first, since that garbage may hold published cycles.
pub fn collect(local: &Local, urgency: Urgency) -> Postponed {
    let mut destructors = local.collector.collect(local, urgency);
    destructors.append(local.heap().collector.collect(local, urgency));
    destructors
}

#[derive(Default)]
pub struct Collector {
    suspects: Mutex<Suspects>,
    pace: Pace,
    running: Mutex<()>,
    /// What the last collection traced and found to be live.
    pub surviving_bytes: std::sync::atomic::AtomicUsize,
}

impl Collector {
    #[inline]
    pub fn wants(&self, heap: &HeapCore, urgency: Urgency) -> bool {
        self.pace.wants(heap, urgency)
    }

    /// Lists a cell, if no other thread just has. It must be published, with all that it leads to.
    pub fn suspect(cell: Cell<'_>) {
        let collector = &cell.heap().collector;
        let mut suspects = lock(&collector.suspects);
        if cell.is_suspect() {
            return;
        }
        if suspects.is_empty() {
            collector.pace.start(cell.heap());
        }
        // SAFETY: it is no suspect yet, and a published cell that loses its last count calls `forget`.
        unsafe { suspects.add(cell) };
    }

    /// Call after counting on what was loaded from `cell`. A collection in progress then sees either that count, or
    /// that the cell is in use.
    #[inline]
    pub fn note_load(cell: Cell<'_>) {
        if !cell.is_published() {
            return;
        }
        fence(SeqCst);
        let stamp = &cell.object().header().stamp;
        if stamp.load(Relaxed) == WATCHED {
            stamp.store(0, Relaxed);
        }
    }

    /// Call when a published cell has lost its last count.
    pub fn forget(cell: Cell<'_>) {
        if !cell.is_suspect() {
            return;
        }
        let collector = &cell.heap().collector;
        let mut suspects = lock(&collector.suspects);
        suspects.remove(cell);
        if suspects.is_empty() {
            collector.pace.stop();
        }
    }

    /// A handle on each suspect that is not already dying.
    fn hold_suspects(&self) -> Vec<Value> {
        let suspects = lock(&self.suspects);
        let held = suspects.iter().map(Cell::object).filter(|cell| cell.try_retain());
        // SAFETY: each handle takes over the count that `try_retain` has just added.
        held.map(|cell| unsafe { Value::from_bits(cell.bits()) }).collect()
    }

    /// Frees the garbage cycles. `local` belongs to an active mutator, which keeps what the collector sees from being
    /// cleared. A thread that finds a collection due while another runs waits for it, and so cannot outrun it.
    fn collect(&self, local: &Local, urgency: Urgency) -> Postponed {
        if !self.wants(local.heap(), urgency) {
            return Postponed::NONE;
        }
        let _running = lock(&self.running);
        if !self.wants(local.heap(), urgency) {
            return Postponed::NONE;
        }
        // SAFETY: the mutator is active throughout, and the lock keeps other collections out.
        let (outcome, destructors) =
            Postponed::during(|| unsafe { Graph::collect(self.hold_suspects(), local.heap(), Scope::Published) });
        self.surviving_bytes.store(outcome.live_bytes, Relaxed);
        self.pace.follow(outcome, local, urgency);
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
        drop(unsafe { Value::from_bits(cell.swap(0)) });
    }
}
