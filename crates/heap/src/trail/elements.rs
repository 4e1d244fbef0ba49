//! Trailed writes to one element of a cell's frame.
//!
//! Elements have no timestamps, so each write leaves an undo. Now and then one binds the whole cell instead, after which
//! that choicepoint needs no more. So undos grow with the frames that are written, not with the writes.

use super::Trail;
use super::undo::{Action, Undo};
use crate::foreign::Postponed;
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Value};

/// A frame is bound whole after about this many writes, and one more for each of its elements.
const CHEAP_WRITES: u64 = 64;
/// 2^64 over the golden ratio. Its multiples are spread evenly, whatever the order in which cells are written.
const STRIDE: u64 = 0x9E37_79B9_7F4A_7C15;

impl Trail {
    /// True about once in `period` calls.
    fn draws_one_in(&mut self, period: u64) -> bool {
        self.draw = self.draw.wrapping_add(STRIDE);
        self.draw < u64::MAX / period
    }
}

impl Mutator {
    /// Like [`set_in`](Self::set_in), but failing puts the old element back. It takes amortised constant time.
    ///
    /// Failing may also undo the cell's untrailed writes since the choicepoint. To make sure that it does, as for a
    /// table that is about to grow, [`bind`](Self::bind) the cell to its own value first.
    pub fn bind_in(&self, cell: &Value, index: usize, value: Value) -> Result<(), Error> {
        let old_time = self.open_cell(cell)?.body().time.load(Relaxed);
        if !self.trail.borrow_mut().must_trail(old_time) {
            return self.set_in(cell, index, value);
        }
        let frame = self.load(cell)?;
        let (old, length) = (self.get(&frame, index)?, self.len(&frame)?);
        if self.trail.borrow_mut().draws_one_in(CHEAP_WRITES + length as u64) {
            self.bind(cell, frame)?;
        } else {
            drop(frame);
            let trail = &mut *self.trail.borrow_mut();
            trail.with_relief(self, |trail| trail.account.make_room(&mut trail.undos, self))?;
            trail.push_undo(Undo { item: cell.clone(), old_time, action: Action::ResetElement(index, old) }, self);
        }
        self.set_in(cell, index, value)
    }

    /// Failing cannot be refused, so a copy overdraws the budget. A cell that has lost the element is left alone.
    pub(super) fn reset_element(&self, cell: &Value, index: usize, old: Value) {
        if self.set_in(cell, index, old.clone()) == Err(Error::OutOfMemory) {
            let (outcome, _destructors) = Postponed::during(|| {
                // A halted mutator still does long work while its trail is in use.
                let _rolling_back = self.trail.borrow_mut();
                self.local().overdrawing(|| self.set_in(cell, index, old))
            });
            assert!(outcome != Err(Error::OutOfMemory), "the system has no memory to roll back");
        }
    }
}
