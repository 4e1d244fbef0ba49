//! Each mutator's allocator: free lists of small blocks in front of the heap's [slabs](crate::slabs), and the accounts.
//! Large blocks come from the global allocator.
//!
//! Invariant: a heap and a budget are charged for every live block, every cached block and every mutator's
//! reserve, so reusing a block touches no shared counter. Live bytes are the charge less caches and reserves.
//!
//! A cache may grow as large as the small blocks that its own mutator has needed, so a big structure that is built
//! again and again never goes back to the system. A large cache is emptied before its mutator takes more memory, so
//! it does not raise the peak.

use crate::cycles::{self, LocalCollector, Urgency};
use crate::foreign::Postponed;
use crate::heap::HeapCore;
use crate::payers::Payer;
use crate::sync::{AtomicU32, Ordering::*, per_thread};
use crate::trail::TrailSlot;
use crate::value::is_address;
use crate::{Budget, Error, permanent};
use std::alloc::{self, Layout as Request};
use std::cell::{Cell, RefCell};
use std::ptr::{NonNull, null, null_mut};
use std::rc::Rc;
use std::sync::Arc;

/// Blocks up to this size are cached, in classes eight bytes apart.
pub const MAX_CACHED_BLOCK: usize = 256;
/// Any mutator may cache this much, and keep it while it grows.
const SMALL_CACHE_BYTES: usize = 1 << 20;
/// No cache takes more than this fraction of the budget, since other threads cannot empty it.
const CACHE_SHARE: usize = 256;
/// The most that a cache takes from the slabs at a time.
const BATCH_BYTES: usize = 2 << 10;
/// Nor does it take more than this fraction of what it has taken before, since a brief mutator must give it all back.
const BATCH_SHARE: usize = 8;
const MAX_RESERVE_BYTES: usize = 16 << 10;

/// The word that a running mutator polls. Anyone may raise it.
#[derive(Default)]
#[repr(C)]
pub struct Attention {
    word: AtomicU32,
    is_halted: std::sync::atomic::AtomicBool,
}

impl Attention {
    pub fn raise(&self) {
        self.word.store(1, Release);
    }

    /// Makes the mutator refuse [long work](crate::bulk) from now on.
    pub fn halt(&self) {
        self.is_halted.store(true, Relaxed);
        self.raise();
    }

    pub fn is_halted(&self) -> bool {
        self.is_halted.load(Relaxed)
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.word.load(Relaxed) != 0
    }

    pub fn lower(&self) {
        self.word.swap(0, Acquire);
    }
}

#[repr(C)]
pub struct Local {
    pub cached_bytes: Cell<usize>,
    pub allocations: Cell<u64>,
    /// Handles on permanent texts that this mutator has made, less those that it has dropped.
    pub tally: Cell<i64>,
    /// Indexed by size over eight. Each block's first word links to the next.
    pub free_lists: [Cell<*mut u8>; MAX_CACHED_BLOCK / 8 + 1],
    pub cache_limit: Cell<usize>,
    /// The most that `cache_limit` may become.
    max_cache_bytes: usize,
    reserve_bytes: Cell<usize>,
    refilled_bytes: Cell<usize>,
    heap: *const HeapCore,
    /// The mutator that this thread entered before this one.
    outer: Cell<*const Local>,
    pub budget: Budget,
    payer: Arc<Payer>,
    pub attention: Arc<Attention>,
    pub is_stressed: bool,
    /// Whether synchronising would free something.
    pub has_chores: Cell<bool>,
    is_overdrawing: Cell<bool>,
    /// Shared with the thread's other mutators for this heap.
    pub collector: Rc<LocalCollector>,
    /// Foreign objects that a collection inside an allocation found dead.
    pub postponed: RefCell<Postponed>,
    /// The mutator's, which may hold memory that the program has lost.
    pub trail: Rc<TrailSlot>,
}

per_thread! {
    static INNERMOST: Cell<*const Local> = Cell::new(null());
}

fn request(bytes: usize) -> Result<Request, Error> {
    Request::from_size_align(bytes, 8).map_err(|_| Error::OutOfMemory)
}

impl Local {
    /// Makes an allocator, and the one that this thread's frees go to. `heap` must outlive it.
    pub fn enter(heap: *const HeapCore, budget: Budget, payer: Arc<Payer>, is_stressed: bool) -> NonNull<Local> {
        let max_cache_bytes = if is_stressed { 0 } else { budget.limit_bytes() / CACHE_SHARE };
        // SAFETY: it is used before this thread next enters or leaves a heap.
        let sibling = unsafe { Recycler::current().find(heap) };
        let local = NonNull::from(Box::leak(Box::new(Local {
            cached_bytes: Cell::new(0),
            allocations: Cell::new(0),
            tally: Cell::new(0),
            free_lists: [const { Cell::new(null_mut()) }; _],
            cache_limit: Cell::new(SMALL_CACHE_BYTES.min(max_cache_bytes)),
            max_cache_bytes,
            reserve_bytes: Cell::new(0),
            refilled_bytes: Cell::new(0),
            heap,
            outer: Cell::new(INNERMOST.with(Cell::get)),
            budget,
            payer,
            attention: Arc::default(),
            is_stressed,
            has_chores: Cell::new(false),
            is_overdrawing: Cell::new(false),
            collector: sibling.map(|sibling| sibling.collector.clone()).unwrap_or_default(),
            postponed: RefCell::new(Postponed::NONE),
            trail: Rc::default(),
        })));
        INNERMOST.with(|innermost| innermost.set(local.as_ptr()));
        local
    }

    /// # Safety
    /// `local` came from `enter` on this thread, and is not used again.
    pub unsafe fn leave(local: NonNull<Local>) {
        // SAFETY: every allocator on this thread's list is allocated until it leaves the list here. The heap still
        // has a handle, so its tally cannot reach zero.
        unsafe {
            if local.as_ref().is_last_for_heap() {
                local.as_ref().collector.publish_all();
            }
            permanent::adjust_tally(local.as_ref().heap, local.as_ref().tally.get());
            local.as_ref().trim();
            INNERMOST.with(|innermost| {
                let mut link = innermost;
                while link.get() != local.as_ptr() {
                    link = &(*link.get()).outer;
                }
                link.set(local.as_ref().outer.get());
            });
            drop(Box::from_raw(local.as_ptr()));
        }
    }

    /// Whether no other mutator is open on this thread.
    pub fn is_alone(&self) -> bool {
        self.outer.get().is_null() && std::ptr::eq(INNERMOST.with(Cell::get), self)
    }

    /// Whether no other on this thread works on its heap.
    pub fn is_last_for_heap(&self) -> bool {
        Rc::strong_count(&self.collector) == 1
    }

    #[inline]
    pub fn heap(&self) -> &HeapCore {
        // SAFETY: the heap outlives its allocators.
        unsafe { &*self.heap }
    }

    /// Bytes that are charged but hold nothing.
    pub fn slack_bytes(&self) -> usize {
        self.cached_bytes.get() + self.reserve_bytes.get()
    }

    /// A block of `bytes`, a positive multiple of eight, if the budget allows.
    #[inline]
    pub fn allocate(&self, bytes: usize) -> Result<NonNull<u8>, Error> {
        self.allocations.set(self.allocations.get() + 1);
        match self.pop(bytes) {
            Some(block) => Ok(block),
            None => self.allocate_fresh(bytes),
        }
    }

    /// Like `allocate`, but overdraws the budget instead of failing. For blocks whose size no program controls.
    #[inline]
    pub fn allocate_or_overdraw(&self, bytes: usize) -> NonNull<u8> {
        self.allocate(bytes).unwrap_or_else(|_| self.overdraw(bytes))
    }

    #[inline]
    fn pop(&self, bytes: usize) -> Option<NonNull<u8>> {
        let list = self.free_lists.get(bytes / 8)?;
        let block = NonNull::new(list.get())?;
        // SAFETY: a cached block starts with its link.
        list.set(unsafe { block.cast::<*mut u8>().read() });
        self.cached_bytes.set(self.cached_bytes.get() - bytes);
        Some(block)
    }

    /// # Safety
    /// `block` is a small block of this heap, with that size, and the caller's to give up.
    #[inline]
    unsafe fn push(&self, block: *mut u8, bytes: usize) {
        // SAFETY: the block has room for a link.
        unsafe { block.cast::<*mut u8>().write(self.free_lists[bytes / 8].replace(block)) };
        self.cached_bytes.set(self.cached_bytes.get() + bytes);
    }

    #[inline(never)]
    fn allocate_fresh(&self, bytes: usize) -> Result<NonNull<u8>, Error> {
        let request = request(bytes)?;
        if self.is_stressed {
            self.attention.raise();
            self.collect_cycles();
        }
        if bytes <= MAX_CACHED_BLOCK {
            return self.refill(bytes);
        }
        self.charge(bytes)?;
        // SAFETY: the size is not zero.
        self.accept(unsafe { alloc::alloc(request) }, bytes)
    }

    /// A small block from the slabs, and for the cache as many more as a batch and the reserve allow.
    fn refill(&self, bytes: usize) -> Result<NonNull<u8>, Error> {
        self.charge(bytes)?;
        let heap_bytes = self.heap().charged_bytes();
        let mut slabs = self.heap().slabs();
        let Some(block) = slabs.take(bytes, heap_bytes) else { return self.accept(null_mut(), bytes) };
        let batch_bytes = BATCH_BYTES.min(self.refilled_bytes.get() / BATCH_SHARE);
        let wanted = batch_bytes.min(self.max_cache_bytes / 16).min(self.reserve_bytes.get()) / bytes;
        // They are linked in the order that they come, which in a fresh page is that of their addresses.
        let (mut link, mut taken) = (self.free_lists[bytes / 8].as_ptr(), 0);
        // SAFETY: `link` is the list's head, or the first word of the block taken last.
        unsafe {
            let rest = *link;
            for more in (0..wanted).map_while(|_| slabs.take(bytes, heap_bytes)) {
                link.write(more.as_ptr());
                (link, taken) = (more.as_ptr().cast(), taken + bytes);
            }
            link.write(rest);
        }
        drop(slabs);
        self.reserve_bytes.set(self.reserve_bytes.get() - taken);
        self.cached_bytes.set(self.cached_bytes.get() + taken);
        self.refilled_bytes.set(self.refilled_bytes.get().saturating_add(bytes + taken));
        self.cache_limit.set(self.max_cache_bytes.min(self.cache_limit.get() + bytes + taken));
        self.accept(block.as_ptr(), bytes)
    }

    fn accept(&self, block: *mut u8, charged: usize) -> Result<NonNull<u8>, Error> {
        let Some(block) = NonNull::new(block) else {
            self.refund(charged);
            return Err(Error::OutOfMemory);
        };
        assert!(is_address(block.as_ptr() as u64), "the allocator returned an address that does not fit a value");
        Ok(block)
    }

    /// Runs `work`, for which the budget is overdrawn rather than asked.
    pub fn overdrawing<T>(&self, work: impl FnOnce() -> T) -> T {
        self.is_overdrawing.set(true);
        let result = work();
        self.is_overdrawing.set(false);
        result
    }

    /// Charges for memory that is no block.
    pub fn charge_or_overdraw(&self, bytes: usize) {
        self.charge(bytes).unwrap_or_else(|_| self.charge_beyond_limit(bytes));
    }

    #[cold]
    fn charge_beyond_limit(&self, bytes: usize) {
        self.budget.overdraw(bytes);
        self.payer.note_blocks(bytes);
        self.heap().charge(bytes);
        self.attention.raise();
    }

    #[cold]
    fn overdraw(&self, bytes: usize) -> NonNull<u8> {
        self.charge_beyond_limit(bytes);
        let request = request(bytes).expect("a record is far smaller than the address space");
        let block = match bytes <= MAX_CACHED_BLOCK {
            true => self.heap().slabs().take(bytes, self.heap().charged_bytes()).map_or(null_mut(), NonNull::as_ptr),
            // SAFETY: the size is not zero.
            false => unsafe { alloc::alloc(request) },
        };
        self.accept(block, bytes).unwrap_or_else(|_| alloc::handle_alloc_error(request))
    }

    /// Moves a block's first `min(old, new)` bytes to a block of `new` bytes. On failure the old block stands.
    /// The budget never refuses a smaller one.
    ///
    /// # Safety
    /// `block` is the caller's, has `old` bytes and belongs to this heap. Both sizes are positive multiples of eight.
    pub unsafe fn resize(&self, block: *mut u8, old: usize, new: usize) -> Result<NonNull<u8>, Error> {
        if old == new {
            return self.accept(block, 0);
        } else if old.min(new) <= MAX_CACHED_BLOCK {
            let moved = if new < old { self.allocate_or_overdraw(new) } else { self.allocate(new)? };
            // SAFETY: the blocks are distinct, and the old one is the caller's to give up.
            unsafe {
                moved.as_ptr().copy_from_nonoverlapping(block, old.min(new));
                Recycler(self).free(self.heap, block, old);
            }
            return Ok(moved);
        }
        let (old_request, _) = (request(old)?, request(new)?);
        let growth = new.saturating_sub(old);
        self.charge(growth)?;
        // SAFETY: a large block came from the global allocator with its own size.
        let resized = self.accept(unsafe { alloc::realloc(block, old_request, new) }, growth)?;
        self.refund(old.saturating_sub(new));
        Ok(resized)
    }

    #[inline]
    fn charge(&self, bytes: usize) -> Result<(), Error> {
        let Some(left) = self.reserve_bytes.get().checked_sub(bytes) else { return self.charge_beyond_reserve(bytes) };
        self.reserve_bytes.set(left);
        Ok(())
    }

    #[cold]
    fn charge_beyond_reserve(&self, bytes: usize) -> Result<(), Error> {
        if self.cached_bytes.get() > SMALL_CACHE_BYTES {
            self.cache_limit.set(SMALL_CACHE_BYTES.max(self.cache_limit.get().saturating_sub(self.cached_bytes.get())));
            self.trim();
        }
        if self.is_overdrawing.get() {
            self.charge_beyond_limit(bytes);
            return Ok(());
        }
        let mut extra = MAX_RESERVE_BYTES.min(self.max_cache_bytes);
        if self.budget.charge(bytes.saturating_add(extra)).is_err() {
            self.trim();
            self.charge_near_limit(&self.budget, bytes)?;
            extra = 0;
        }
        self.payer.note_blocks(bytes + extra);
        self.heap().charge(bytes + extra);
        self.reserve_bytes.set(self.reserve_bytes.get() + extra);
        let is_due = self.heap().collector.wants(self.heap(), Urgency::IfDue) || self.collector.needs_attention(self);
        if self.has_chores.get() || is_due {
            self.attention.raise();
        }
        Ok(())
    }

    /// Charges a budget, giving back what only the trail holds, garbage cycles and the cache if that is what it takes.
    #[cold]
    pub fn charge_near_limit(&self, budget: &Budget, bytes: usize) -> Result<(), Error> {
        budget.charge(bytes).or_else(|error| {
            if budget.is_overdrawn() {
                return Err(error);
            }
            self.collect_cycles();
            self.trim();
            budget.charge(bytes)
        })
    }

    fn collect_cycles(&self) {
        if let Ok(mut trail) = self.trail.try_borrow_mut() {
            trail.release_lost(self);
        }
        self.postpone(cycles::collect(self, Urgency::Now));
    }

    /// Destructors wait for the next synchronisation, since the caller is in the middle of some operation.
    pub fn postpone(&self, destructors: Postponed) {
        if !destructors.is_empty() {
            self.postponed.borrow_mut().append(destructors);
            self.attention.raise();
        }
    }

    fn refund(&self, bytes: usize) {
        let reserve = self.reserve_bytes.get() + bytes;
        if reserve > 2 * MAX_RESERVE_BYTES {
            self.return_reserve(reserve, MAX_RESERVE_BYTES);
        } else {
            self.reserve_bytes.set(reserve);
        }
    }

    #[cold]
    fn return_reserve(&self, reserve: usize, kept: usize) {
        self.reserve_bytes.set(kept);
        if reserve > kept {
            self.heap().payers.refund(self.payer.refund(reserve - kept));
            // SAFETY: the bytes were charged, and the mutator's handle keeps the heap alive past this refund.
            unsafe { HeapCore::refund(self.heap, reserve - kept) };
        }
    }

    /// Gives back the cache and the reserve.
    #[cold]
    pub fn trim(&self) {
        let slack = self.slack_bytes();
        if self.cached_bytes.get() > 0 {
            let mut slabs = self.heap().slabs();
            for bytes in (8..=MAX_CACHED_BLOCK).step_by(8) {
                while let Some(block) = self.pop(bytes) {
                    // SAFETY: a cached block is ours, and has the size of its class.
                    unsafe { slabs.give_back(block.as_ptr(), bytes) };
                }
            }
        }
        self.return_reserve(slack, 0);
    }
}

/// Where this thread's freed blocks go. Valid until the thread next enters or leaves a heap.
#[derive(Clone, Copy)]
pub struct Recycler(*const Local);

impl Recycler {
    #[inline]
    pub fn current() -> Recycler {
        Recycler(INNERMOST.with(Cell::get))
    }

    /// Adds to the innermost mutator's tally, if that works on `heap`.
    #[inline]
    pub fn tally(self, heap: *const HeapCore, change: i64) -> bool {
        // SAFETY: the innermost allocator is allocated.
        let local = unsafe { self.0.as_ref() }.filter(|local| local.heap == heap);
        local.inspect(|local| local.tally.set(local.tally.get() + change)).is_some()
    }

    /// # Safety
    /// `block` is the caller's, has `bytes`, and is charged to `heap`, which may be gone once this returns.
    #[inline]
    pub unsafe fn free(self, heap: *const HeapCore, block: *mut u8, bytes: usize) {
        // SAFETY: the innermost allocator is allocated, and the contract is the same.
        unsafe {
            match self.0.as_ref().filter(|local| local.heap == heap && bytes <= MAX_CACHED_BLOCK) {
                Some(local) if local.cached_bytes.get() < local.cache_limit.get() => local.push(block, bytes),
                _ => self.free_uncached(heap, block, bytes),
            }
        }
    }

    #[inline(never)]
    unsafe fn free_uncached(self, heap: *const HeapCore, block: *mut u8, bytes: usize) {
        // SAFETY: as for `free`. The block's charge keeps the heap alive until the refund.
        unsafe {
            if bytes <= MAX_CACHED_BLOCK {
                (*heap).slabs().give_back(block, bytes);
            } else {
                alloc::dealloc(block, Request::from_size_align_unchecked(bytes, 8));
            }
            // Emptying a full cache at once takes the slabs' lock far less often than passing it by would.
            let local = self.refund(heap, bytes).filter(|_| bytes <= MAX_CACHED_BLOCK);
            if let Some(local) = local.filter(|local| local.cached_bytes.get() >= local.cache_limit.get().max(1)) {
                local.trim();
            }
        }
    }

    /// Takes bytes off the accounts, through this thread's allocator for `heap` if it has one, and gives that.
    ///
    /// # Safety
    /// `heap` was charged the bytes, and may be gone once this returns. The result is valid as long as `self` is.
    pub unsafe fn refund<'a>(self, heap: *const HeapCore, bytes: usize) -> Option<&'a Local> {
        // SAFETY: as the caller says; every allocator on this thread's list is allocated.
        unsafe {
            let local = self.find(heap);
            if let Some(local) = local {
                local.refund(bytes);
            } else {
                (*heap).payers.refund(bytes);
                HeapCore::refund(heap, bytes);
            }
            local
        }
    }

    /// # Safety
    /// The result is valid as long as `self` is.
    pub unsafe fn find<'a>(self, heap: *const HeapCore) -> Option<&'a Local> {
        // SAFETY: every allocator on this thread's list is allocated.
        unsafe { std::iter::successors(self.0.as_ref(), |local| local.outer.get().as_ref()).find(|l| l.heap == heap) }
    }

    /// Charges the budget of this thread's mutator for `heap`, if it has one, until the heap goes.
    pub fn charge_for_layout(heap: *const HeapCore, bytes: usize) {
        // SAFETY: nothing here enters or leaves a heap.
        let Some(local) = (unsafe { Recycler::current().find(heap) }) else { return };
        if local.budget.charge(bytes).is_err() {
            local.budget.overdraw(bytes);
            local.attention.raise();
        }
        local.payer.note_layout(bytes);
    }
}
