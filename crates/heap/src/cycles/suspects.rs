//! A list of the cells that a collection starts from.
//!
//! Invariant: the list holds no counts, and a cell leaves it before its block is reused. A cell is on at most one list,
//! and knows its place there.

use crate::cell::Cell;
use crate::object::Object;
use crate::sync::Ordering::Relaxed;

/// An empty list keeps room for this many.
const KEPT_ROOM: usize = 1024;

#[derive(Default)]
pub struct Suspects(Vec<u64>);

impl Suspects {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Some may have lost their last count, and be about to leave.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Cell<'_>> {
        // SAFETY: a cell stays allocated until it has left the list, which takes `&mut self`.
        self.0.iter().map(|&cell| unsafe { Object::from_bits(cell) }.and_then(Cell::of).expect("suspects are cells"))
    }

    /// # Safety
    /// `cell` is on no list, and is removed from this one before it is freed.
    #[inline]
    pub unsafe fn add(&mut self, cell: Cell<'_>) {
        self.0.push(cell.object().bits());
        cell.body().suspect.store(u32::try_from(self.0.len()).expect("fewer than 2^32 cells"), Relaxed);
    }

    /// `cell` must be on this list.
    #[inline]
    pub fn remove(&mut self, cell: Cell<'_>) {
        let place = cell.body().suspect.load(Relaxed);
        self.iter().next_back().inspect(|last| last.body().suspect.store(place, Relaxed));
        assert_eq!(self.0.swap_remove(place as usize - 1), cell.object().bits(), "a suspect knows its place");
        cell.body().suspect.store(0, Relaxed);
        if self.0.is_empty() {
            self.0.shrink_to(KEPT_ROOM);
        }
    }
}
