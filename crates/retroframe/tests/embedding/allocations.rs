//! An allocator that counts what each thread asks of it, so that tests can see what the memory limit does not count.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Clone, Copy, Debug)]
pub struct Counts {
    pub blocks: isize,
    /// Allocated, less freed.
    pub kept_bytes: isize,
}

thread_local! {
    static COUNTS: Cell<Counts> = const { Cell::new(Counts { blocks: 0, kept_bytes: 0 }) };
}

fn note(blocks: isize, bytes: isize) {
    let counts = COUNTS.get();
    COUNTS.set(Counts { blocks: counts.blocks + blocks, kept_bytes: counts.kept_bytes.wrapping_add(bytes) });
}

// SAFETY: each method passes its arguments on to the system's allocator, and counting allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(1, layout.size() as isize);
        // SAFETY: the contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note(0, -(layout.size() as isize));
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        note(1, bytes as isize - layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.realloc(block, layout, bytes) }
    }
}

/// What `work` allocates on this thread.
pub fn during(work: impl FnOnce()) -> Counts {
    let before = COUNTS.get();
    work();
    let after = COUNTS.get();
    Counts { blocks: after.blocks - before.blocks, kept_bytes: after.kept_bytes.wrapping_sub(before.kept_bytes) }
}
