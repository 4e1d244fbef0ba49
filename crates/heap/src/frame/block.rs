//! The block of memory that holds one column.
//!
//! Invariant: a column with room for more than [`SHORT_ROWS`] has a [`Prefix`] just ahead of its first row, so that row
//! may lie anywhere in the block, and leading rows are dropped by moving on. Any other column starts its block.

use crate::Error;
use crate::allocator::{Local, MAX_CACHED_BLOCK, Recycler};
use crate::heap::HeapCore;
use crate::layout::Storage;
use std::ptr::NonNull;

/// No column whose block could be cached has a prefix, so generated code can make and free those itself.
pub const SHORT_ROWS: usize = MAX_CACHED_BLOCK;

/// It has no alignment.
#[derive(Clone, Copy)]
struct Prefix {
    /// From the start of the block to the prefix.
    skipped_bytes: usize,
    block_bytes: usize,
}

const PREFIX_BYTES: usize = size_of::<Prefix>();

/// A column, by the address of its first row.
#[derive(Clone, Copy)]
pub struct Block {
    pub rows: *mut u8,
    pub storage: Storage,
    pub capacity: usize,
}

#[inline]
fn bytes_for(storage: Storage, capacity: usize) -> usize {
    storage.column_bytes(capacity) + if capacity > SHORT_ROWS { PREFIX_BYTES } else { 0 }
}

/// The first row of a column that starts as early in its block as it can.
///
/// # Safety
/// The block is the caller's and has that size, which is at least what [`bytes_for`] gives.
#[inline]
unsafe fn start(block: NonNull<u8>, block_bytes: usize, capacity: usize) -> *mut u8 {
    if capacity <= SHORT_ROWS {
        return block.as_ptr();
    }
    // SAFETY: the block has room for a prefix.
    unsafe {
        block.cast::<Prefix>().write_unaligned(Prefix { skipped_bytes: 0, block_bytes });
        block.as_ptr().add(PREFIX_BYTES)
    }
}

/// The first row of a new column.
#[inline]
pub fn allocate(local: &Local, storage: Storage, capacity: usize) -> Result<*mut u8, Error> {
    let bytes = bytes_for(storage, capacity);
    // SAFETY: the block is new, and has that size.
    Ok(unsafe { start(local.allocate(bytes)?, bytes, capacity) })
}

/// Each function is safe to call if the fields describe a column, which the caller may write unless it only measures.
impl Block {
    /// The block's address and size.
    #[inline]
    pub unsafe fn extent(self) -> (*mut u8, usize) {
        if self.capacity <= SHORT_ROWS {
            return (self.rows, self.storage.column_bytes(self.capacity));
        }
        // SAFETY: such a column has a prefix.
        unsafe {
            let prefix = self.rows.cast::<Prefix>().sub(1).read_unaligned();
            (self.rows.sub(PREFIX_BYTES + prefix.skipped_bytes), prefix.block_bytes)
        }
    }

    #[inline]
    pub unsafe fn free(self, heap: *const HeapCore, recycler: Recycler) {
        // SAFETY: the block is the caller's.
        unsafe {
            let (block, bytes) = self.extent();
            recycler.free(heap, block, bytes);
        }
    }

    /// The first row once `count` are dropped. The column is not blocked, and keeps room for over [`SHORT_ROWS`].
    pub unsafe fn skip(self, count: usize) -> *mut u8 {
        let bytes = count * self.storage.bytes();
        // SAFETY: the new prefix lies over the old one and the dropped rows.
        unsafe {
            let (old, rows) = (self.rows.cast::<Prefix>().sub(1).read_unaligned(), self.rows.add(bytes));
            rows.cast::<Prefix>().sub(1).write_unaligned(Prefix { skipped_bytes: old.skipped_bytes + bytes, ..old });
            rows
        }
    }

    /// Changes the capacity, and keeps the first `length` rows. They may move even if it fails. The budget never
    /// refuses a smaller capacity.
    pub unsafe fn resize(&mut self, local: &Local, capacity: usize, length: usize) -> Result<(), Error> {
        let bytes = bytes_for(self.storage, capacity);
        // SAFETY: the block is the caller's, and both the old and the new one have room for `length` rows.
        unsafe {
            let (block, old_bytes) = self.extent();
            if (capacity > SHORT_ROWS) != (self.capacity > SHORT_ROWS) {
                let new =
                    if capacity < self.capacity { local.allocate_or_overdraw(bytes) } else { local.allocate(bytes)? };
                let rows = start(new, bytes, capacity);
                rows.copy_from_nonoverlapping(self.rows, self.storage.column_bytes(length));
                self.free(local.heap(), Recycler::current());
                (self.rows, self.capacity) = (rows, capacity);
                return Ok(());
            }
            let earliest = start(NonNull::new_unchecked(block), old_bytes, self.capacity);
            if earliest != self.rows {
                earliest.copy_from(self.rows, length * self.storage.bytes());
                self.rows = earliest;
            }
            (self.rows, self.capacity) = (start(local.resize(block, old_bytes, bytes)?, bytes, capacity), capacity);
        }
        Ok(())
    }
}
