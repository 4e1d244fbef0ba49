//! The trail: choicepoints, and rolling back to them at the cost of what changed.
//!
//! A choicepoint saves values. It *marks* each array in them, which costs the array one count, so the usual test for
//! "unshared" fails. The slow path then finds that the only other holder is the trail, logs the rows that are about
//! to change, and writes in place. A record is small, so the trail keeps a copy of it and leaves the program's alone.
//! Long texts are marked like arrays, and so are the records of a value that has many.
//!
//! The trail is a few stacks, which choicepoints divide into *segments*.
//!
//! Invariant: a mark stands for its array as it was when the mark's segment began: the array as it is now, with the
//! entries of this mark and of those above it undone. An array is written in place, forwards or backwards, only
//! when nothing but the trail and the writer holds it. Lapses only inside [`rollback`].

mod account;
mod clock;
mod cut;
mod early;
mod elements;
mod log;
mod mark;
mod open;
mod rollback;
mod undo;
mod window;

pub use undo::{Stamp, UndoCause};
pub use window::{TrailSlot, Window};

use crate::foreign::Postponed;
use crate::{Error, Mutator, Value};
use account::{Account, push_in_room};
use log::{Entry, Index, Old};
use mark::Mark;
use std::borrow::Cow;
use undo::Undo;

/// Where a segment starts in each of the stacks.
#[derive(Clone, Copy, Default)]
struct Choicepoint {
    saved: usize,
    marks: usize,
    entries: usize,
    undos: usize,
    /// Zero until a stamp needs it.
    time: u64,
}

/// A stack of choicepoints, and what it takes to go back to them.
///
/// Each [`Mutator`] has one. A runtime that switches between tasks on one thread gives each task its own, with
/// [`Mutator::swap_trail`]. Dropping a trail keeps every change.
#[derive(Default)]
pub struct Trail {
    choicepoints: Vec<Choicepoint>,
    saved: Vec<Old>,
    marks: Vec<Mark>,
    entries: Vec<Entry>,
    index: Index,
    undos: Vec<Undo>,
    account: Account,
    clock: clock::Clock,
    /// Decides when a write to an element binds its whole cell.
    draw: u64,
    pace: early::Pace,
    /// Since there was last no choicepoint.
    has_marked_records: bool,
}

impl Trail {
    /// A trail with no choicepoints. Allocates nothing.
    pub fn new() -> Trail {
        Trail::default()
    }

    #[inline]
    fn top(&self) -> Result<Choicepoint, Error> {
        self.choicepoints.last().copied().ok_or(Error::NoChoicepoint)
    }

    fn size(&self) -> usize {
        self.marks.len() + self.entries.len() + self.undos.len()
    }

    #[inline]
    fn push<'a>(&mut self, saved: impl Iterator<Item = &'a Value>, mutator: &Mutator) -> Result<(), Error> {
        self.with_relief(mutator, |trail| trail.account.make_room(&mut trail.choicepoints, mutator))?;
        self.has_marked_records &= !self.choicepoints.is_empty();
        let (marks, entries, undos) = (self.marks.len(), self.entries.len(), self.undos.len());
        push_in_room(&mut self.choicepoints, Choicepoint { saved: self.saved.len(), marks, entries, undos, time: 0 });
        for value in saved {
            if let Err(error) = self.with_relief(mutator, |trail| trail.account.make_room(&mut trail.saved, mutator)) {
                return self.cut(mutator).and(Err(error));
            }
            let old = self.keep(Cow::Borrowed(value), mutator);
            push_in_room(&mut self.saved, old);
        }
        Ok(())
    }

    /// Gives back the memory that a large search has left behind.
    #[inline]
    fn shrink_if_idle(&mut self) {
        if self.choicepoints.is_empty() && self.account.is_large() {
            self.account.release(&mut self.choicepoints);
            self.account.release(&mut self.saved);
            self.account.release(&mut self.marks);
            self.account.release(&mut self.entries);
            self.account.release(&mut self.undos);
            self.index.release(&mut self.account);
        }
    }

    /// Visits each count that the trail holds.
    pub(crate) fn each_held(&self, mut visit: impl FnMut(u64)) {
        let rows = self.entries.iter().filter_map(Entry::old);
        self.saved.iter().chain(rows).filter_map(Old::value).map(Value::bits).for_each(&mut visit);
        self.marks.iter().filter(|mark| mark.below.is_none()).for_each(|mark| visit(mark.object().bits()));
        self.undos.iter().flat_map(Undo::held).for_each(|value| visit(value.bits()));
    }
}

impl Drop for Trail {
    fn drop(&mut self) {
        Postponed::during(|| self.pop_marks(0));
        while let Some(undo) = self.undos.pop() {
            undo.abandon();
        }
    }
}

impl std::fmt::Debug for Trail {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Trail").field("choicepoints", &self.choicepoints.len()).finish_non_exhaustive()
    }
}

impl Mutator {
    /// Pushes a choicepoint, from which [`fail`](Self::fail) can give back the `saved` values as they are now.
    ///
    /// Takes no time in proportion to their size, and they can still be updated in place.
    #[inline]
    pub fn choicepoint<'a>(&self, saved: impl IntoIterator<Item = &'a Value>) -> Result<(), Error> {
        let mut trail = self.trail.borrow_mut();
        trail.push(saved.into_iter(), self).map(|()| self.trail.open_new(&trail))
    }

    /// Pops the newest choicepoint, hands each value that it saved to `receive` with its index, and then resets
    /// variables and runs undo callbacks, newest first.
    ///
    /// Drop the changed values first. One that is still held has *escaped*: it keeps its changes, and rolling back
    /// works on a copy. Only that allocates; if it is refused, the choicepoint stays.
    ///
    /// # Panics
    /// If `receive` itself pushes or pops a choicepoint, or adds to the trail.
    #[inline]
    pub fn fail(&self, receive: impl FnMut(usize, Value)) -> Result<(), Error> {
        // Declared first, so that they run after the trail is free again.
        let (result, _destructors);
        let mut trail = self.trail.borrow_mut();
        let popped = trail.top()?;
        if trail.is_plain(popped) {
            // SAFETY: as just checked.
            unsafe { trail.roll_back_plainly(popped, receive) };
            trail.shrink_if_idle();
            return Ok(());
        }
        (result, _destructors) = Postponed::during(|| trail.roll_back(self));
        result?;
        trail.hand_over(popped, receive);
        let has_undos = trail.undos.len() > popped.undos;
        trail.shrink_if_idle();
        drop(trail);
        if has_undos {
            self.undo_down_to(popped.undos);
        }
        Ok(())
    }

    /// Pops the newest choicepoint and keeps the changes. Failing to an older one still undoes them.
    pub fn cut(&self) -> Result<(), Error> {
        let (result, _destructors) = Postponed::during(|| self.trail.borrow_mut().cut(self));
        result
    }

    /// How many choicepoints there are.
    #[inline]
    pub fn choicepoints(&self) -> usize {
        self.trail.borrow().choicepoints.len()
    }

    /// Exchanges this mutator's trail with `other`. Arrays that the absent trail has saved are copied when written.
    ///
    /// # Panics
    /// If `other` has been used with another heap.
    pub fn swap_trail(&self, other: &mut Trail) {
        assert!(other.account.suits(self), "a trail stays with one heap");
        std::mem::swap(&mut *self.trail.borrow_mut(), other);
    }
}
