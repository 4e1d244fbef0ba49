//! The lock that a cell gains once its value may be [lent](super::loan).
//!
//! A reader of an open cell follows its word before it has counted on it, so a count of one does not show that nobody
//! is looking. A *guarded* cell is therefore read under a lock. It never opens again.
//!
//! An unpublished cell has no such readers. It is locked, by a plain store, only while its value is out. If it is
//! published meanwhile, it stays guarded.
//!
//! Invariant: a thread that loads a word and then finds the cell open may use that word until it synchronises. The
//! word that a cell has when it is guarded gets one more count, which waits for that. Every later word is swapped in,
//! so whoever acquires one also sees the guard.

use super::Cell;
use crate::replace::Chore;
use crate::sync::{Ordering::*, yield_now};
use crate::{Mutator, Value};

pub const OPEN: u32 = 0;
const FREE: u32 = 1;
const HELD: u32 = 2;

/// While this lives, the word that came with it is not lent.
pub struct Hold<'a>(Option<Cell<'a>>);

impl Drop for Hold<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(cell) = self.0 {
            cell.body().guard.store(if cell.is_published() { FREE } else { OPEN }, Release);
        }
    }
}

impl<'a> Cell<'a> {
    #[inline]
    pub fn is_guarded(self) -> bool {
        self.body().guard.load(Relaxed) != OPEN
    }

    /// The cell's word, unless another holds the lock.
    #[inline]
    pub fn try_hold(self) -> Option<(u64, Hold<'a>)> {
        let word = self.content().load(Acquire);
        if self.is_guarded() { self.try_lock(FREE) } else { Some((word, Hold(None))) }
    }

    /// The cell's word. Waits for a loan to end.
    #[inline]
    pub fn hold(self) -> (u64, Hold<'a>) {
        loop {
            match self.try_hold() {
                Some(held) => return held,
                None => yield_now(),
            }
        }
    }

    /// The cell's word, with nobody else following it. `None` if the cell is published and open.
    #[inline]
    pub(super) fn hold_alone(self) -> Option<(u64, Hold<'a>)> {
        if !self.is_local() {
            return self.is_guarded().then(|| self.hold());
        }
        self.body().guard.store(HELD, Relaxed);
        Some((self.content().load(Relaxed), Hold(Some(self))))
    }

    #[inline(never)]
    fn try_lock(self, from: u32) -> Option<(u64, Hold<'a>)> {
        let guard = &self.body().guard;
        // Looking first only spares the cache line, and loom would try every stale answer.
        let looks_taken = cfg!(not(heap_loom)) && guard.load(Relaxed) != from;
        if looks_taken || guard.compare_exchange(from, HELD, Acquire, Relaxed).is_err() {
            return None;
        }
        Some((self.content().load(Acquire), Hold(Some(self))))
    }

    /// Takes over the lock from a [`Hold`] on this cell that was forgotten.
    pub(super) fn resume_hold(self) -> Hold<'a> {
        Hold(Some(self))
    }

    /// Guards a published cell, if it is open.
    pub(super) fn guard(self, mutator: &Mutator) {
        let Some(_held) = self.try_lock(OPEN) else { return };
        // SAFETY: nothing has been lent yet, so the word's count stays until this mutator synchronises.
        let word = unsafe { Value::retain_bits(self.content().fetch_add(0, AcqRel)) };
        mutator.backlog.add(Chore::Release(word), 0, mutator);
    }
}
