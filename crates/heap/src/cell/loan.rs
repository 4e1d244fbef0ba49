//! Loans: taking a large value out of its cell, to change it in place.
//!
//! The borrower keeps the cell's [lock](super::guard), so every other use of the cell waits, and saves the value at a
//! choicepoint. Ending the loan puts in either a new value or, by rolling back, the old one.
//!
//! Invariant: a value is lent only if the cell has the one count on it, under the lock.

use super::{Cell, OUT};
use crate::cycles::Collector;
use crate::frame::Frame;
use crate::layout::Form;
use crate::object::Object;
use crate::sync::Ordering::*;
use crate::{Error, Mutator, Value};
use smallvec::{SmallVec, smallvec};
use std::sync::atomic::AtomicU64;

/// Copying less than this costs less than a loan.
const LARGE_BYTES: usize = 8 << 10;
/// Copying a pointer takes two atomic counts, which cost about as much as copying this many bytes.
const POINTER_COST_BYTES: usize = 64;
/// How far a value is looked into.
const WEIGHED_OBJECTS: usize = 32;
const WEIGHED_LEVELS: usize = 4;
/// After loans that were undone, up to two to this power requests are declined.
const MAX_SETBACKS: u32 = 8;
/// A cell's `backoff` is its setbacks times this, plus the requests that it has yet to decline.
const SETBACK: u32 = 1 << 16;

/// About what copying the nearest parts of a value would cost, in bytes.
///
/// # Safety
/// `word` is alive and published, and the caller's mutator is active.
unsafe fn weigh(word: u64, mutator: &Mutator) -> usize {
    // SAFETY: as the caller says.
    let Some(root) = (unsafe { Object::from_bits(word) }) else { return 0 };
    let mut objects: SmallVec<[(Object<'_>, usize); WEIGHED_OBJECTS]> = smallvec![(root, 1)];
    let (mut next, mut bytes) = (0, 0);
    while let Some(&(object, level)) = objects.get(next) {
        next += 1;
        let (object, layout) = object.resolve();
        let own_bytes = match layout.form {
            _ if !std::ptr::eq(layout.heap, mutator.core()) => continue,
            Form::Array => {
                Frame { object, layout }.len() * (layout.element_bytes() + layout.words.len() * POINTER_COST_BYTES)
            }
            Form::Text => object.block_bytes(layout),
            _ => 0,
        };
        bytes += own_bytes;
        if own_bytes < LARGE_BYTES && level < WEIGHED_LEVELS && matches!(layout.form, Form::Array | Form::Record(_)) {
            // SAFETY: a frame that was seen unreplaced is not cleared, nor what it holds freed, before this mutator
            // synchronises.
            unsafe {
                object.each_word(layout, |word| {
                    let child = Object::from_bits(AtomicU64::from_ptr(word).load(Acquire));
                    let has_room = objects.len() < WEIGHED_OBJECTS;
                    objects.extend(child.filter(|_| has_room).map(|child| (child, level + 1)));
                });
            }
        }
    }
    bytes
}

/// A cell whose value is out. Until the loan [ends](Loan::end), the borrower must not use that cell or wait for another
/// thread, and must leave alone the loan's choicepoint. If it is dropped instead, the cell is left unset.
pub struct Loan {
    cell: Value,
    bytes: usize,
}

fn cell_of(value: &Value) -> Cell<'_> {
    value.object().and_then(Cell::of).expect("only cells lend")
}

impl Loan {
    /// Whether to ask for a loan rather than copy. A cell that is found to hold a large value starts to get ready.
    #[inline]
    pub fn is_worth_asking(mutator: &Mutator, cell: &Value) -> Result<bool, Error> {
        let cell = mutator.open_cell(cell)?;
        let backoff = &cell.body().backoff;
        if cell.is_guarded() {
            let state = backoff.load(Relaxed);
            if !state.is_multiple_of(SETBACK) {
                backoff.store(state - 1, Relaxed);
            }
            return Ok(state.is_multiple_of(SETBACK));
        }
        // SAFETY: the word is held, and what a cell holds is published.
        if cell.try_hold().is_some_and(|(word, _held)| unsafe { weigh(word, mutator) } >= LARGE_BYTES) {
            cell.guard(mutator);
        }
        Ok(false)
    }

    /// Takes the value out, if the cell is ready, and the value is large and has no other holder.
    pub fn begin(mutator: &Mutator, handle: &Value) -> Option<(Loan, Value)> {
        let cell = mutator.open_cell(handle).ok().filter(|cell| cell.is_guarded())?;
        let (word, held) = cell.hold();
        // SAFETY: the word is held, and what a cell holds is published.
        let (object, bytes) = unsafe { (Object::from_bits(word), weigh(word, mutator)) };
        if bytes < LARGE_BYTES {
            back_off(cell);
            return None;
        }
        // A store that began while the cell was open does not take the lock.
        if object?.holders() != 1 || cell.content().compare_exchange(word, OUT, AcqRel, Relaxed).is_err() {
            return None;
        }
        std::mem::forget(held);
        Collector::note_load(cell);
        // SAFETY: this is the count that the cell held.
        let (loan, mut value) = (Loan { cell: handle.clone(), bytes }, unsafe { Value::from_bits(word) });
        mutator.follow_replacements(&mut value);
        if mutator.choicepoint([&value]).is_err() {
            loan.repay(mutator, value);
            return None;
        }
        Some((loan, value))
    }

    /// About what copying the value would have cost.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Gives the cell a new value, or with `None` the one that it had. Drop the changed value before asking for that.
    ///
    /// # Panics
    /// If the mutator is another heap's.
    pub fn end(self, mutator: &Mutator, new: Option<Value>) {
        assert!(mutator.open_cell(&self.cell).is_ok(), "a loan ends in its own heap");
        let value = match new {
            Some(new) => {
                cell_of(&self.cell).body().backoff.store(0, Relaxed);
                mutator.cut().expect("a loan has a choicepoint");
                new
            }
            None => {
                back_off(cell_of(&self.cell));
                let mut old = Value::default();
                let mut roll_back = || mutator.fail(|_, saved| old = saved);
                // The cell must have its value back, even if that takes the run over its budget.
                let outcome = roll_back().or_else(|_| mutator.local().overdrawing(&mut roll_back));
                outcome.expect("a loan has a choicepoint, and the system has memory to roll back");
                old
            }
        };
        self.repay(mutator, value);
    }

    fn repay(self, mutator: &Mutator, value: Value) {
        let cell = cell_of(&self.cell);
        let word = mutator.prepare(cell, mutator.melt(cell, &value), value);
        // If a store has come meanwhile, nobody has read the cell since the loan began, so this counts as coming first.
        if cell.content().compare_exchange(OUT, word.bits(), AcqRel, Relaxed).is_ok() {
            word.into_bits();
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        let cell = cell_of(&self.cell);
        // Zero is unset. The swap fails, as it should, if the loan was repaid or a store has come.
        let _ = cell.content().compare_exchange(OUT, 0, AcqRel, Relaxed);
        drop(cell.resume_hold());
    }
}

/// Declines twice as many requests as last time. Threads race freely: this is only advice.
fn back_off(cell: Cell<'_>) {
    let setbacks = cell.body().backoff.load(Relaxed) / SETBACK;
    cell.body().backoff.store((setbacks + 1).min(MAX_SETBACKS) * SETBACK + (1 << setbacks) - 1, Relaxed);
}
