//! The lock that a cell gains once its value may be [lent](super::loan).
//!
//! A reader of an open cell follows its word before it has counted on it, so a count of one does not show that nobody
//! is looking. A *guarded* cell is therefore read under a lock. It never opens again.
//!
//! Invariant: a thread that loads a word and then finds the cell open may use that word until it synchronises. The
//! word that a cell has when it is guarded gets one more count, which waits for that. Every later word is swapped in,
//! so whoever acquires one also sees the guard.

use super::Cell;
use crate::replace::Chore;
use crate::sync::{AtomicU32, Ordering::*, yield_now};
use crate::{Mutator, Value};

pub const OPEN: u32 = 0;
const FREE: u32 = 1;
const HELD: u32 = 2;

/// While this lives, the word that came with it is not lent.
pub struct Hold<'a>(Option<&'a AtomicU32>);

impl Drop for Hold<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.into_iter().for_each(|guard| guard.store(FREE, Release));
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

    #[inline(never)]
    fn try_lock(self, from: u32) -> Option<(u64, Hold<'a>)> {
        let guard = &self.body().guard;
        // Looking first only spares the cache line, and loom would try every stale answer.
        let looks_taken = cfg!(not(heap_loom)) && guard.load(Relaxed) != from;
        if looks_taken || guard.compare_exchange(from, HELD, Acquire, Relaxed).is_err() {
            return None;
        }
        Some((self.content().load(Acquire), Hold(Some(guard))))
    }

    /// Takes over the lock from a [`Hold`] on this guarded cell that was forgotten.
    pub(super) fn resume_hold(self) -> Hold<'a> {
        Hold(Some(&self.body().guard))
    }

    /// Guards the cell, if it is open.
    pub(super) fn guard(self, mutator: &Mutator) {
        let Some(_held) = self.try_lock(OPEN) else { return };
        // SAFETY: nothing has been lent yet, so the word's count stays until this mutator synchronises.
        let word = unsafe { Value::retain_bits(self.content().fetch_add(0, AcqRel)) };
        mutator.backlog.add(Chore::Release(word), 0, mutator);
    }
}
