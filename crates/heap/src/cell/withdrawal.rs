//! Taking a frame or a text out of its cell, so that it can be written in place, and putting a value back.
//!
//! Invariant: a value is out only under the cell's [lock](super::guard), and only if the cell had the one count on it.
//! The cell holds [`OUT`] meanwhile, unless a store that began while it was open has come since.

use super::Cell;
use crate::object::Object;
use crate::sync::Ordering::Relaxed;
use crate::{Mutator, Value};
use std::borrow::Borrow;

/// It encodes no value, so no store can be mistaken for it.
const OUT: u64 = crate::value::DOUBLE_OFFSET - 1;

/// A handle on a cell whose value is out. Dropping it frees the lock, and leaves the cell unset if it is still empty.
pub struct Withdrawal<Handle: Borrow<Value>>(Handle);

impl<Handle: Borrow<Value>> Withdrawal<Handle> {
    /// `None` if other threads may be reading the cell without its lock, or if its word is not wanted, is no object, or
    /// has another holder.
    pub fn begin(handle: Handle, is_wanted: impl FnOnce(u64) -> bool) -> Option<(Self, Value)> {
        let cell = handle.borrow().object().and_then(Cell::of)?;
        let (word, held) = cell.hold_alone()?;
        // SAFETY: the word is held.
        let is_alone = || unsafe { Object::from_bits(word) }.is_some_and(|object| object.holders() == 1);
        if !is_wanted(word) || !is_alone() || !cell.exchange(word, OUT) {
            return None;
        }
        std::mem::forget(held);
        // SAFETY: this is the count that the cell held.
        Some((Withdrawal(handle), unsafe { Value::from_bits(word) }))
    }

    pub fn cell(&self) -> Cell<'_> {
        self.0.borrow().object().and_then(Cell::of).expect("`begin` checked it")
    }

    /// `word` is what the cell is to hold: a value, or a flat block.
    pub fn end(self, word: Value, mutator: &Mutator) {
        mutator.admit(self.cell(), &word);
        // If a store has come, nobody has read the cell since the value left it, so this counts as coming first.
        if self.cell().exchange(OUT, word.bits()) {
            word.into_bits();
        }
        // A word that lost is dropped after this, since a destructor may use the cell.
        drop(self);
    }
}

impl<Handle: Borrow<Value>> Drop for Withdrawal<Handle> {
    fn drop(&mut self) {
        let cell = self.cell();
        if cell.content().load(Relaxed) == OUT {
            cell.exchange(OUT, Value::default().into_bits());
        }
        drop(cell.resume_hold());
    }
}
