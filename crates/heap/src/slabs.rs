//! Slabs: where a heap's small blocks come from, with no header and no rounding.
//!
//! A *chunk* from the global allocator is cut into aligned *pages*, and a page into blocks of one size. Mutators take
//! and return blocks in batches, under one lock. An empty page can serve any size, and an empty chunk is given back.
//!
//! Invariant: a page is on its size's list while it is neither full nor empty, and on the spare list while it is
//! empty. Every chunk but the newest is wholly cut into pages, and has one in use.
//!
//! A few survivors can pin a page that no other size may use. So while the slabs hold more idle bytes than the heap has
//! live ones, they take no more chunks, and a block that no page has room for is a *stray* from the global allocator.
//! With `--cfg heap_unpooled` every block is, so that a sanitiser can watch it.

use crate::allocator::MAX_CACHED_BLOCK;
use std::alloc::{self, Layout as Request};
use std::collections::BTreeSet;
use std::ptr::{NonNull, null_mut};

const PAGE_BYTES: usize = 16 << 10;
const CHUNK_PAGES: usize = 16;
const CHUNK: Request = match Request::from_size_align(CHUNK_PAGES * PAGE_BYTES, PAGE_BYTES) {
    Ok(request) => request,
    Err(_) => unreachable!(),
};
/// Any heap may have this many idle bytes.
const ALLOWED_IDLE_BYTES: usize = 4 << 20;
/// The list of empty pages, in the place of the size that no block has.
const SPARE: usize = 0;

/// The start of each page.
struct Page {
    next: *mut Page,
    previous: *mut Page,
    /// Blocks that have come back. Each one's first word links to the next.
    returned: *mut u8,
    /// The offset of the first block that has never been taken.
    fresh: u16,
    blocks_taken: u16,
    /// Its place in its chunk.
    index: u16,
    /// In a chunk's first page: how many of its pages are in use.
    pages_in_use: u16,
}

impl Page {
    fn is_full(&self, bytes: usize) -> bool {
        self.returned.is_null() && usize::from(self.fresh) + bytes > PAGE_BYTES
    }

    /// # Safety
    /// `page` is one of a chunk's.
    unsafe fn chunk(page: *mut Page) -> *mut Page {
        // SAFETY: the chunk starts that many pages earlier.
        unsafe { page.byte_sub(usize::from((*page).index) * PAGE_BYTES) }
    }
}

pub struct Slabs {
    /// Indexed by block size over eight.
    lists: [*mut Page; MAX_CACHED_BLOCK / 8 + 1],
    chunks: BTreeSet<usize>,
    strays: usize,
    newest_chunk: *mut Page,
    /// How many of its pages have been cut.
    pages_cut: usize,
    /// The bytes of the chunks that are in no taken block.
    idle_bytes: usize,
}

impl Slabs {
    pub fn new() -> Slabs {
        Slabs {
            lists: [null_mut(); _],
            chunks: BTreeSet::new(),
            strays: 0,
            newest_chunk: null_mut(),
            pages_cut: CHUNK_PAGES,
            idle_bytes: 0,
        }
    }

    /// A block of `bytes`, a positive multiple of eight that is no more than [`MAX_CACHED_BLOCK`].
    #[inline]
    pub fn take(&mut self, bytes: usize, heap_bytes: usize) -> Option<NonNull<u8>> {
        let page = NonNull::new(self.lists[bytes / 8]).or_else(|| self.start_page(bytes, heap_bytes));
        let Some(page) = page.map(NonNull::as_ptr) else {
            // SAFETY: the size is not zero.
            let stray = NonNull::new(unsafe { alloc::alloc(Request::from_size_align(bytes, 8).ok()?) });
            return stray.inspect(|_| self.strays += 1);
        };
        self.idle_bytes -= bytes;
        // SAFETY: a listed page is not full, so it has a returned block or room for a fresh one.
        unsafe {
            let mut block = (*page).returned;
            if block.is_null() {
                block = page.cast::<u8>().add(usize::from((*page).fresh));
                (*page).fresh += bytes as u16;
            } else {
                (*page).returned = block.cast::<*mut u8>().read();
            }
            (*page).blocks_taken += 1;
            if (*page).is_full(bytes) {
                self.unlink(page, bytes / 8);
            }
            NonNull::new(block)
        }
    }

    /// # Safety
    /// `block` came from `take` on these slabs with this size, and is the caller's to give up.
    #[inline]
    pub unsafe fn give_back(&mut self, block: *mut u8, bytes: usize) {
        // SAFETY: a block that is no stray lies in the page that its address rounds down to, and has room for a link.
        unsafe {
            if self.strays > 0 && self.is_stray(block.addr()) {
                self.strays -= 1;
                return alloc::dealloc(block, Request::from_size_align_unchecked(bytes, 8));
            }
            let page = block.map_addr(|address| address & !(PAGE_BYTES - 1)).cast::<Page>();
            if (*page).is_full(bytes) {
                self.link(page, bytes / 8);
            }
            block.cast::<*mut u8>().write((*page).returned);
            (*page).returned = block;
            (*page).blocks_taken -= 1;
            self.idle_bytes += bytes;
            if (*page).blocks_taken == 0 {
                self.end_page(page, bytes);
            }
        }
    }

    #[cold]
    fn is_stray(&self, address: usize) -> bool {
        self.chunks.range(..address).next_back().is_none_or(|chunk| address - chunk >= CHUNK.size())
    }

    #[cold]
    fn start_page(&mut self, bytes: usize, heap_bytes: usize) -> Option<NonNull<Page>> {
        if self.lists[SPARE].is_null() {
            self.cut_page(heap_bytes)?;
        }
        let page = self.lists[SPARE];
        // SAFETY: it is a spare page, so none of its blocks is taken.
        unsafe {
            self.unlink(page, SPARE);
            ((*page).returned, (*page).fresh) = (null_mut(), size_of::<Page>() as u16);
            (*Page::chunk(page)).pages_in_use += 1;
            self.link(page, bytes / 8);
        }
        NonNull::new(page)
    }

    /// Adds a spare page. They are cut one at a time, so that a small heap touches little memory.
    fn cut_page(&mut self, heap_bytes: usize) -> Option<()> {
        if self.pages_cut == CHUNK_PAGES {
            let may_grow = self.idle_bytes <= heap_bytes.max(ALLOWED_IDLE_BYTES) && !cfg!(heap_unpooled);
            // SAFETY: the size is not zero.
            let chunk = may_grow.then(|| unsafe { alloc::alloc(CHUNK) });
            (self.newest_chunk, self.pages_cut) = (chunk.filter(|chunk| !chunk.is_null())?.cast(), 0);
            self.idle_bytes += CHUNK.size();
            self.chunks.insert(self.newest_chunk.addr());
        }
        let (index, none) = (self.pages_cut as u16, null_mut());
        // SAFETY: the newest chunk has this page, which nothing has used.
        unsafe {
            let page = self.newest_chunk.byte_add(self.pages_cut * PAGE_BYTES);
            let (fresh, blocks_taken, pages_in_use) = (0, 0, 0);
            page.write(Page {
                next: none,
                previous: none,
                returned: none.cast(),
                fresh,
                blocks_taken,
                index,
                pages_in_use,
            });
            self.link(page, SPARE);
        }
        self.pages_cut += 1;
        Some(())
    }

    /// # Safety
    /// `page` is on the list for `bytes`, and has no block taken.
    #[cold]
    unsafe fn end_page(&mut self, page: *mut Page, bytes: usize) {
        // SAFETY: an older chunk is wholly cut, so with no page in use all of its pages are spare.
        unsafe {
            self.unlink(page, bytes / 8);
            self.link(page, SPARE);
            let chunk = Page::chunk(page);
            (*chunk).pages_in_use -= 1;
            if (*chunk).pages_in_use == 0 && chunk != self.newest_chunk {
                (0..CHUNK_PAGES).for_each(|index| self.unlink(chunk.byte_add(index * PAGE_BYTES), SPARE));
                self.idle_bytes -= CHUNK.size();
                self.chunks.remove(&chunk.addr());
                alloc::dealloc(chunk.cast(), CHUNK);
            }
        }
    }

    /// # Safety
    /// `page` is one of ours, and on no list.
    unsafe fn link(&mut self, page: *mut Page, list: usize) {
        let first = std::mem::replace(&mut self.lists[list], page);
        // SAFETY: listed pages are allocated.
        unsafe {
            ((*page).previous, (*page).next) = (null_mut(), first);
            if !first.is_null() {
                (*first).previous = page;
            }
        }
    }

    /// # Safety
    /// `page` is on that list.
    unsafe fn unlink(&mut self, page: *mut Page, list: usize) {
        // SAFETY: listed pages are allocated.
        unsafe {
            let (previous, next) = ((*page).previous, (*page).next);
            *if previous.is_null() { &raw mut self.lists[list] } else { &raw mut (*previous).next } = next;
            if !next.is_null() {
                (*next).previous = previous;
            }
        }
    }
}

impl Drop for Slabs {
    fn drop(&mut self) {
        debug_assert!(self.chunks.len() <= 1 && self.strays == 0 && self.lists[1..].iter().all(|page| page.is_null()));
        if !self.newest_chunk.is_null() {
            // SAFETY: a heap goes only after its last block, so every older chunk has gone too.
            unsafe { alloc::dealloc(self.newest_chunk.cast(), CHUNK) }
        }
    }
}
