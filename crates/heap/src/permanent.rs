//! Permanent texts: a program's constants, which every thread copies around and none should have to count atomically.
//!
//! They live as long as the heap's core, and their own counts never change. Instead all handles on all of them are
//! tallied together: by each mutator in a plain number that it hands in when it leaves, and by other threads atomically.
//!
//! Invariant: the tally holds [`BIAS`] while there is a [`Heap`](crate::Heap), and so whenever a mutator may have
//! something to hand in. After that it is exact, and the core is kept until it reaches zero.

use crate::allocator::Recycler;
use crate::heap::HeapCore;
use crate::object::Object;
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Shared, Value, text};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicI64, Ordering::AcqRel};
use std::sync::{Mutex, PoisonError};

/// The count of a permanent text. It is negative, so the text passes for published.
pub const COUNT: i32 = i32::MIN;
pub const BIAS: i64 = 1 << 62;

pub struct Permanent {
    tally: AtomicI64,
    blocks: Mutex<Vec<*mut [u64]>>,
}

impl Permanent {
    pub fn new() -> Permanent {
        Permanent { tally: AtomicI64::new(BIAS), blocks: Mutex::default() }
    }
}

impl Drop for Permanent {
    fn drop(&mut self) {
        for &block in &*self.blocks.get_mut().unwrap_or_else(PoisonError::into_inner) {
            // SAFETY: it came from a box, and the tally shows that no handle on it is left.
            drop(unsafe { Box::from_raw(block) });
        }
    }
}

/// # Safety
/// The caller gains or gives up that many of the tally's units, and in the second case may not use `core` again.
pub unsafe fn adjust_tally(core: *const HeapCore, change: i64) {
    // SAFETY: the tally holds the core's one unit of charge that stands for no bytes, until it reaches zero.
    unsafe {
        if (*core).permanent.tally.fetch_add(change, AcqRel) + change == 0 {
            HeapCore::refund(core, 1);
        }
    }
}

/// Notes a new handle on a permanent text, or with -1 the end of one.
///
/// # Safety
/// The caller has a handle on it, which in the second case it gives up.
#[inline]
pub unsafe fn count(text: Object<'_>, change: i64) {
    let core = text.own_layout().heap;
    if !Recycler::current().tally(core, change) {
        // SAFETY: the caller's handle is one of the tally's units.
        unsafe { adjust_tally(core, change) }
    }
}

impl Mutator {
    /// A text that is never freed before the heap is, and that no budget pays for.
    pub(crate) fn permanent_text(&self, content: &str) -> Result<Shared, Error> {
        let room = text::Room::of(content)?;
        let block = Box::into_raw(vec![0_u64; room.block_bytes() / 8].into_boxed_slice());
        self.core().permanent.blocks.lock().unwrap_or_else(PoisonError::into_inner).push(block);
        // SAFETY: the block is new and has room for the content. The handle is tallied as soon as it is permanent.
        unsafe {
            let value: Value = self.text_in(NonNull::new_unchecked(block.cast()), room, content);
            value.object().unwrap_unchecked().header().count.store(COUNT, Relaxed);
            adjust_tally(self.core(), 1);
            Ok(self.share(value))
        }
    }
}
