//! The heap: what all of its threads share.
//!
//! Invariant: the core, and with it every layout, lives until the last [`Heap`] handle and the last object are
//! gone. That is why a [`Value`](crate::Value) needs no lifetime.

use crate::cycles::Collector;
use crate::identity::WeakTable;
use crate::layout::Layouts;
use crate::payers::Payers;
use crate::permanent::{self, Permanent};
use crate::replace::Coordinator;
use crate::slabs::Slabs;
use crate::{Budget, Mutator, Shape};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::*};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub struct HeapCore {
    /// Bytes charged, plus one while there are handles on the heap or on its permanent texts.
    charged: AtomicUsize,
    pub layouts: Layouts,
    slabs: Mutex<Slabs>,
    pub payers: Payers,
    pub permanent: Permanent,
    pub coordinator: Coordinator,
    pub collector: Collector,
    pub weak_table: WeakTable,
    pub is_stressed: AtomicBool,
    pub allocations: AtomicU64,
    pub replacements: AtomicU64,
    pub collections: AtomicU64,
    pub cells_collected: AtomicU64,
    pub published_words: AtomicU64,
    pub trail_peak_bytes: AtomicU64,
    pub trail_peak_entries: AtomicU64,
}

impl HeapCore {
    pub fn slabs(&self) -> MutexGuard<'_, Slabs> {
        self.slabs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub fn charged_bytes(&self) -> usize {
        self.charged.load(Relaxed)
    }

    pub fn charge(&self, bytes: usize) {
        // The charge also keeps the core alive, so like a count it must not wrap.
        if self.charged.fetch_add(bytes, Relaxed).saturating_add(bytes) > isize::MAX as usize {
            std::process::abort();
        }
    }

    /// # Safety
    /// The caller was charged `bytes`, and uses the core no more unless something else keeps it alive.
    pub unsafe fn refund(core: *const HeapCore, bytes: usize) {
        // SAFETY: the caller's charge keeps the core alive until this subtraction; after the last, nobody has it.
        unsafe {
            if (*core).charged.fetch_sub(bytes, AcqRel) == bytes {
                drop(Box::from_raw(core.cast_mut()));
            }
        }
    }
}

struct Owner(NonNull<HeapCore>);

// SAFETY: all that changes in the core is behind atomics or locks, and the values that it queues are published.
unsafe impl Send for Owner {}
// SAFETY: as above.
unsafe impl Sync for Owner {}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: the bias keeps the core alive until it is taken out of the tally. Every mutator
        // has a handle, so there is none, and there never will be.
        unsafe {
            let _destructors = self.0.as_ref().collector.empty_every_cell();
            permanent::adjust_tally(self.0.as_ptr(), -permanent::BIAS);
        }
    }
}

/// A family of layouts and the objects that use them. Clones refer to the same heap.
#[derive(Clone)]
pub struct Heap(Arc<Owner>);

/// What a heap has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Blocks allocated, up to each mutator's last synchronisation.
    pub allocations: u64,
    /// Layouts that gave way to a wider one.
    pub evolutions: u64,
    /// Frames converted to a newer layout.
    pub replacements: u64,
    /// Pointers that [`Mutator::share`] has followed, not counting walks of up to 256.
    pub published_words: u64,
    /// Runs of the cycle collector.
    pub collections: u64,
    /// Cells that it found to be garbage.
    pub cells_collected: u64,
    /// The most that any one trail was charged, not counting the old values that it held.
    pub trail_peak_bytes: u64,
    /// The most entries that any one trail had.
    pub trail_peak_entries: u64,
}

impl Heap {
    /// An empty heap.
    pub fn new() -> Heap {
        Heap::with_classes(0, 0)
    }

    /// A heap whose arrays and texts report these classes to [`raw::class`](crate::raw::class).
    #[doc(hidden)]
    pub fn with_classes(array: u16, text: u16) -> Heap {
        let core = Box::into_raw(Box::<HeapCore>::new_uninit()).cast::<HeapCore>();
        // SAFETY: the box is ours and not null; layouts only store the address until the core is written.
        unsafe {
            core.write(HeapCore {
                charged: AtomicUsize::new(1),
                layouts: Layouts::new(core, array, text),
                slabs: Mutex::new(Slabs::new()),
                payers: Payers::default(),
                permanent: Permanent::new(),
                coordinator: Coordinator::default(),
                collector: Collector::default(),
                weak_table: WeakTable::default(),
                is_stressed: AtomicBool::new(false),
                allocations: AtomicU64::new(0),
                replacements: AtomicU64::new(0),
                collections: AtomicU64::new(0),
                cells_collected: AtomicU64::new(0),
                published_words: AtomicU64::new(0),
                trail_peak_bytes: AtomicU64::new(0),
                trail_peak_entries: AtomicU64::new(0),
            });
            Heap(Arc::new(Owner(NonNull::new_unchecked(core))))
        }
    }

    #[inline]
    pub(crate) fn core_pointer(&self) -> NonNull<HeapCore> {
        self.0.0
    }

    #[inline]
    pub(crate) fn core(&self) -> &HeapCore {
        // SAFETY: a handle keeps the core alive.
        unsafe { self.0.0.as_ref() }
    }

    /// Lets this thread work on the heap, with no limit on memory.
    pub fn enter(&self) -> Mutator {
        self.enter_with(&Budget::new(usize::MAX))
    }

    /// Lets this thread work on the heap, within `budget`.
    pub fn enter_with(&self, budget: &Budget) -> Mutator {
        Mutator::new(self.clone(), budget.clone())
    }

    /// For testing: mutators entered from now on cache no memory, and at every allocation collect cycles and ask
    /// to synchronise.
    pub fn set_stress(&self, is_stressed: bool) {
        self.core().is_stressed.store(is_stressed, Relaxed);
    }

    /// Defines a kind of record. Its layout is inferred, and melts nested records into one block.
    ///
    /// `tag` means nothing to the heap; [`Heap::tag`] gives it back.
    pub fn shape(&self, tag: u32, field_count: usize) -> Shape {
        self.core().layouts.define_shape(tag, 0, field_count, true)
    }

    /// Defines a kind of record that always keeps one word for each field: right for short-lived records.
    /// Arrays and other records still melt it.
    pub fn boxed_shape(&self, tag: u32, field_count: usize) -> Shape {
        self.core().layouts.define_shape(tag, 0, field_count, false)
    }

    /// The tag that one of this heap's shapes was defined with.
    #[inline]
    pub fn tag(&self, shape: Shape) -> Option<u32> {
        self.core().layouts.shape(shape).map(|info| info.tag)
    }

    /// The bytes in use. Exact when no mutator is open; each open one adds its cache and its reserve.
    pub fn live_bytes(&self) -> usize {
        self.core().charged_bytes() - 1
    }

    /// What the heap has done so far.
    pub fn statistics(&self) -> Statistics {
        let core = self.core();
        Statistics {
            allocations: core.allocations.load(Relaxed),
            evolutions: core.layouts.evolutions(),
            replacements: core.replacements.load(Relaxed),
            published_words: core.published_words.load(Relaxed),
            collections: core.collections.load(Relaxed),
            cells_collected: core.cells_collected.load(Relaxed),
            trail_peak_bytes: core.trail_peak_bytes.load(Relaxed),
            trail_peak_entries: core.trail_peak_entries.load(Relaxed),
        }
    }
}

impl Default for Heap {
    fn default() -> Heap {
        Heap::new()
    }
}

impl std::fmt::Debug for Heap {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Heap").field("live_bytes", &self.live_bytes()).finish_non_exhaustive()
    }
}
