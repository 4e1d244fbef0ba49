//! Loans: taking a large value out of its cell, to change it in place.
//!
//! The borrower [withdraws](super::withdrawal) the value, so every other use of the cell waits, and saves it at a
//! choicepoint. Ending the loan puts in either a new value or, by rolling back, the old one.

use super::Cell;
use super::withdrawal::Withdrawal;
use crate::cycles::Collector;
use crate::foreign::Postponed;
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
/// `word` came from a cell's hold that still lasts, and the caller's mutator is active.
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
    withdrawal: Withdrawal<Value>,
    bytes: usize,
}

impl Loan {
    /// Whether to ask for a loan rather than copy. A published cell that is found to hold a large value starts to get
    /// ready.
    #[inline]
    pub fn is_worth_asking(mutator: &Mutator, cell: &Value) -> Result<bool, Error> {
        let cell = mutator.open_cell(cell)?;
        let state = cell.body().backoff.load(Relaxed);
        if !state.is_multiple_of(SETBACK) {
            cell.body().backoff.store(state - 1, Relaxed);
            return Ok(false);
        } else if cell.is_guarded() {
            return Ok(true);
        }
        // SAFETY: the word is held.
        let is_large = cell.try_hold().is_some_and(|(word, _held)| unsafe { weigh(word, mutator) } >= LARGE_BYTES);
        if is_large && cell.is_published() {
            cell.guard(mutator);
        }
        Ok(is_large && cell.is_local())
    }

    /// Takes the value out, if the cell is ready, and the value is large and has no other holder.
    pub fn begin(mutator: &Mutator, handle: &Value) -> Option<(Loan, Value)> {
        let (cell, mut bytes) = (mutator.open_cell(handle).ok()?, 0);
        let is_large = |word| {
            // SAFETY: a withdrawal holds the word while it asks.
            bytes = unsafe { weigh(word, mutator) };
            if bytes < LARGE_BYTES {
                back_off(cell);
            }
            bytes >= LARGE_BYTES
        };
        let (withdrawal, mut value) = Withdrawal::begin(handle.clone(), is_large)?;
        Collector::note_load(cell);
        mutator.follow_replacements(&mut value);
        let loan = Loan { withdrawal, bytes };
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
        assert!(std::ptr::eq(self.withdrawal.cell().heap(), mutator.core()), "a loan ends in its own heap");
        // What the changes displaced dies here, and its destructors may use the cell.
        Postponed::during(|| {
            let value = self.settle(mutator, new);
            self.repay(mutator, value);
        });
    }

    /// Pops the loan's choicepoint, and gives the value that the cell is to have.
    fn settle(&self, mutator: &Mutator, new: Option<Value>) -> Value {
        if let Some(new) = new {
            self.withdrawal.cell().body().backoff.store(0, Relaxed);
            mutator.cut().expect("a loan has a choicepoint");
            return new;
        }
        back_off(self.withdrawal.cell());
        let mut old = Value::default();
        let mut roll_back = || mutator.fail(|_, saved| old = saved);
        // The cell must have its value back, even if that takes the run over its budget.
        let outcome = roll_back().or_else(|_| mutator.local().overdrawing(&mut roll_back));
        outcome.expect("a loan has a choicepoint, and the system has memory to roll back");
        old
    }

    fn repay(self, mutator: &Mutator, value: Value) {
        let word = mutator.flatten(mutator.melt(self.withdrawal.cell(), &value), value);
        self.withdrawal.end(word, mutator);
    }
}

/// Declines twice as many requests as last time. Threads race freely: this is only advice.
fn back_off(cell: Cell<'_>) {
    let setbacks = cell.body().backoff.load(Relaxed) / SETBACK;
    cell.body().backoff.store((setbacks + 1).min(MAX_SETBACKS) * SETBACK + (1 << setbacks) - 1, Relaxed);
}
