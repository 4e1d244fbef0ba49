//! One thread's access to a heap.
//!
//! Invariant: whatever a mutator has seen of a frame stays valid until it next synchronises. Reading takes
//! `&Mutator` and synchronising takes `&mut Mutator`, so the borrow checker proves that no view outlives one.

use crate::allocator::Local;
use crate::cycles::{self, Urgency};
use crate::foreign::Postponed;
use crate::heap::HeapCore;
use crate::layout::{Layout, RecentLayouts};
use crate::object::Object;
use crate::replace::{Backlog, Member};
use crate::sync::Ordering::Relaxed;
use crate::trail::TrailSlot;
use crate::{Budget, Error, Heap};
use std::cell::Cell;
use std::ptr::NonNull;
use std::rc::Rc;

/// A thread's permission to allocate, read and write in a [`Heap`].
///
/// A long-running thread should call [`synchronise`](Self::synchronise) whenever
/// [`needs_attention`](Self::needs_attention) says so, and wait for things inside [`blocked`](Self::blocked).
/// Otherwise it holds back the freeing of replaced frames.
pub struct Mutator {
    local: NonNull<Local>,
    core: NonNull<HeapCore>,
    member: Member,
    pub(crate) backlog: Backlog,
    pub(crate) trail: Rc<TrailSlot>,
    pub(crate) recent_layouts: RecentLayouts,
    /// What [keeping arrays published](crate::republish) has cost since something was last shared.
    pub(crate) republished_words: Cell<usize>,
    /// Whether it collects cycles if it is the last to leave.
    collects_last: Cell<bool>,
    heap: Heap,
}

impl Mutator {
    pub(crate) fn new(heap: Heap, budget: Budget) -> Mutator {
        let payer = heap.core().payers.join(&budget);
        let local = Local::enter(heap.core_pointer().as_ptr(), budget, payer, heap.core().is_stressed.load(Relaxed));
        // SAFETY: it stays allocated until this mutator drops.
        let member = heap.core().coordinator.join(unsafe { local.as_ref() }.attention.clone());
        Mutator {
            local,
            core: heap.core_pointer(),
            member,
            backlog: Backlog::default(),
            // SAFETY: as above.
            trail: unsafe { local.as_ref() }.trail.clone(),
            recent_layouts: RecentLayouts::default(),
            republished_words: Cell::new(0),
            collects_last: Cell::new(true),
            heap,
        }
    }

    #[inline]
    pub(crate) fn local(&self) -> &Local {
        // SAFETY: it stays allocated until this mutator drops.
        unsafe { self.local.as_ref() }
    }

    #[inline]
    pub(crate) fn core(&self) -> &HeapCore {
        // SAFETY: `self.heap` keeps it alive.
        unsafe { self.core.as_ref() }
    }

    /// The heap that this mutator works on.
    #[inline]
    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    /// The budget that this mutator charges.
    pub fn budget(&self) -> &Budget {
        &self.local().budget
    }

    /// The bytes in use in the heap. Exact when no other mutator is open.
    pub fn live_bytes(&self) -> usize {
        self.heap.live_bytes() - self.local().slack_bytes()
    }

    /// Whether it is time to synchronise. One load.
    #[inline]
    pub fn needs_attention(&self) -> bool {
        self.local().attention.is_raised()
    }

    /// Declares that this thread is looking at no frame, and frees what was waiting for that.
    ///
    /// Fails if the budget has been overdrawn since the last such report.
    pub fn synchronise(&mut self) -> Result<(), Error> {
        self.local().attention.lower();
        self.check_in(true);
        let urgency = if self.local().is_stressed { Urgency::Now } else { Urgency::IfDue };
        self.collect(urgency);
        self.budget().settle()
    }

    /// Synchronises, untrails what the program can no longer reach, and frees the garbage that is tied in cycles
    /// through cells, apart from those that another thread has never shared. Other threads carry on meanwhile.
    ///
    /// Nothing needs this: the heap collects as it grows, and before it refuses an allocation.
    pub fn collect_cycles(&mut self) {
        self.check_in(true);
        self.collect(Urgency::Now);
    }

    /// Has this mutator leave without collecting cycles, if the last collection had to trace more than `bytes` that
    /// were live. They wait until a collection is due. For a user who enters often, and keeps values in between.
    #[doc(hidden)]
    pub fn bound_last_collection(&self, bytes: usize) {
        self.collects_last.set(self.core().collector.surviving_bytes.load(Relaxed).min(self.live_bytes()) <= bytes);
    }

    fn collect(&mut self, urgency: Urgency) {
        self.untrail_early(urgency);
        cycles::collect(self.local(), urgency);
        self.local().collector.publish_if_crowded(self.local());
    }

    /// Runs `wait`, during which this thread holds nothing back.
    pub fn blocked<T>(&mut self, wait: impl FnOnce() -> T) -> T {
        struct Resume<'a>(&'a mut Mutator);
        impl Drop for Resume<'_> {
            fn drop(&mut self) {
                self.0.check_in(true);
            }
        }
        let resume = Resume(self);
        resume.0.local().collector.publish_if_crowded(resume.0.local());
        resume.0.check_in(false);
        resume.0.local().trim();
        wait()
    }

    /// Destructors run last: one that panicked among the chores would drop the rest without waiting.
    fn check_in(&mut self, active: bool) {
        let _from_allocations = self.local().postponed.replace(Postponed::NONE);
        self.core().allocations.fetch_add(self.local().allocations.take(), Relaxed);
        Postponed::during(|| {
            // Another mutator on this thread may be looking at the thread's own frames.
            let published = self.backlog.settle(self, self.local().is_alone());
            for chore in self.core().coordinator.synchronise(&self.member, published, active) {
                // SAFETY: every active thread has synchronised since the chore was queued.
                unsafe { chore.finish() };
            }
        });
    }

    /// A new object of fixed size, with one count.
    ///
    /// # Safety
    /// `layout` is this heap's, and the caller fills in the body before anything else sees the object.
    #[inline]
    pub(crate) unsafe fn allocate_object<'a>(&self, layout: &Layout) -> Object<'a> {
        // SAFETY: the block has the layout's size.
        unsafe { Object::init(self.local().allocate_or_overdraw(layout.block_bytes as usize), layout) }
    }
}

impl Drop for Mutator {
    fn drop(&mut self) {
        /// Leaves even if a destructor panics, since chores must be handed in, and the thread must not keep an
        /// allocator whose heap may go.
        struct Leave<'a>(&'a mut Mutator);
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.check_in(false);
                }
                self.0.core().coordinator.leave(&self.0.member);
                // SAFETY: a mutator stays on its thread, and this is its last use of the allocator.
                unsafe { Local::leave(self.0.local) };
            }
        }
        let Leave(mutator) = &mut Leave(self);
        drop(mutator.trail.take());
        if mutator.local().collector.has_suspects() && mutator.local().is_last_for_heap() {
            mutator.check_in(true);
            mutator.local().collector.collect(mutator.local(), Urgency::Now);
        }
        let has_suspects = mutator.core().collector.wants(mutator.core(), Urgency::Now);
        if has_suspects && mutator.core().coordinator.member_count() == 1 {
            mutator.check_in(true);
            mutator.collect(if mutator.collects_last.get() { Urgency::Now } else { Urgency::IfDue });
        }
        mutator.check_in(false);
    }
}

impl std::fmt::Debug for Mutator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Mutator").field("heap", &self.heap).finish_non_exhaustive()
    }
}
