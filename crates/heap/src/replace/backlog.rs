//! What a mutator has put off until its next synchronisation.

use crate::{Mutator, Value};
use std::cell::{Cell, RefCell};

/// A mutator asks to synchronise once this much memory is known to be waiting, or as soon as the heap grows.
const PATIENCE_BYTES: usize = 256 << 10;
const CHORE_BYTES: usize = 64;

/// Work that must wait until no thread can still be looking at an object.
pub enum Chore {
    /// Release a replaced frame's content.
    Clear(Value),
    /// Give up a count that some thread may be relying on.
    Release(Value),
}

impl Chore {
    fn value(&self) -> &Value {
        let (Chore::Clear(value) | Chore::Release(value)) = self;
        value
    }

    /// # Safety
    /// Every mutator that could reach the object has synchronised since the chore was made.
    pub unsafe fn finish(self) {
        if let (Chore::Clear(_), Some(frame)) = (&self, self.value().object()) {
            // SAFETY: from now on every reader follows the replacement.
            unsafe { super::clear(frame) };
        }
    }
}

#[derive(Default)]
pub struct Backlog {
    chores: RefCell<Vec<Chore>>,
    bytes: Cell<usize>,
}

impl Backlog {
    pub fn add(&self, chore: Chore, bytes: usize, mutator: &Mutator) {
        self.chores.borrow_mut().push(chore);
        mutator.local().has_chores.set(true);
        self.bytes.set(self.bytes.get() + bytes + CHORE_BYTES);
        if self.bytes.get() > PATIENCE_BYTES || mutator.local().is_stressed {
            mutator.local().attention.raise();
        }
    }

    pub fn each_value(&self, visit: impl FnMut(&Value)) {
        self.chores.borrow().iter().map(Chore::value).for_each(visit);
    }

    /// Does the chores that concern only this thread, if no other mutator shares it, and publishes and returns the
    /// rest. The caller is synchronising.
    pub fn settle(&self, mutator: &Mutator, is_alone: bool) -> Vec<Chore> {
        self.bytes.set(0);
        mutator.local().has_chores.set(false);
        let mut published = Vec::new();
        for chore in self.chores.take() {
            if is_alone && !chore.value().object().is_some_and(|object| object.is_published()) {
                // SAFETY: only this mutator can reach the object, and it is synchronising.
                unsafe { chore.finish() };
            } else {
                mutator.share(chore.value().clone());
                published.push(chore);
            }
        }
        published
    }
}
