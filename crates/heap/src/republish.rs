//! Keeping a long array of pointers published across a small change.
//!
//! A write claims its array for one thread, and publishing it again would look at every row. So a write to a published
//! array publishes just what it has stored, and then marks the array itself as published once more.
//!
//! That is slower than a plain write, so it stops once the writes since the mutator last shared anything have cost a
//! fair part of one walk. The array then stays claimed.
//!
//! Invariant: the rows that a write has not stored hold what they held before, or what other rows did, or nothing.

use crate::frame::Frame;
use crate::layout::{Form, Layout};
use crate::object::{Object, State};
use crate::share::publish;
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Value};
use smallvec::SmallVec;
use std::ops::Range;

/// A shorter array is simply walked again.
const MIN_ROWS: usize = 256;
/// Writes may look at one word for each this many rows.
const ROWS_PER_WORD: usize = 8;
/// The unpublished words that each stored row may lead to, besides the square root of the array's length in all.
const WORDS_PER_ROW: usize = 32;
/// A write is *early* while those since the last sharing have looked at fewer words than this.
const EARLY_WORDS: usize = 8;

impl Mutator {
    /// Whether this is an array that a write would keep published, and little has been written since the last sharing.
    /// A place that keeps meeting such arrays should write them through the mutator.
    pub(crate) fn is_freshly_published(&self, value: &Value) -> bool {
        self.published_layout(value).is_some() && self.republished_words.get() < EARLY_WORDS
    }

    #[inline]
    fn published_layout(&self, value: &Value) -> Option<*const Layout> {
        let object = value.object().filter(|object| object.is_published())?;
        let State::Direct(layout @ Layout { form: Form::Array, .. }) = object.state() else { return None };
        if layout.words.is_empty() || !std::ptr::eq(layout.heap, self.core()) {
            return None;
        }
        let length = Frame { object, layout }.len();
        (length >= MIN_ROWS && self.republished_words.get() < length / ROWS_PER_WORD).then_some(layout)
    }

    /// Runs a write that stores only in `rows`, as they are numbered afterwards. It may move or drop the others.
    #[inline(always)]
    pub(crate) fn keeping_published<T>(
        &self,
        frame: &mut Value,
        rows: impl FnOnce(usize) -> Range<usize>,
        write: impl FnOnce(&mut Value) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (bits, layout) = (frame.bits(), self.published_layout(frame));
        let result = write(frame)?;
        // A conversion may have given any row a new object.
        if let Some(layout) = layout
            && let Ok(array) = self.frame(frame)
            && array.object.bits() == bits
            && std::ptr::eq(array.layout, layout)
        {
            self.republish(array, rows(array.len()));
        }
        Ok(result)
    }

    #[inline(never)]
    fn republish(&self, array: Frame<'_>, rows: Range<usize>) {
        let count = &array.object.header().count;
        let held = count.load(Relaxed);
        if held < 0 || rows.len() > array.len() / ROWS_PER_WORD {
            return;
        }
        let words = rows.clone().flat_map(|row| array.layout.words.iter().map(move |&slot| (row, slot)));
        // SAFETY: the array is this thread's and has those rows, whose words keep their objects alive.
        let stored =
            words.filter_map(|(row, slot)| unsafe { Object::from_bits(array.row(row).word(slot).load(Relaxed)) });
        let allowed = array.len().isqrt() + rows.len() * WORDS_PER_ROW;
        let Some(found) = unpublished_words(stored.clone(), allowed) else { return };
        stored.for_each(publish);
        count.store(-held, Relaxed);
        self.republished_words.set(self.republished_words.get() + found + rows.len().max(1));
    }
}

/// At least the words that publishing these objects would look at, unless that is more than `allowed`.
fn unpublished_words<'a>(roots: impl Iterator<Item = Object<'a>>, allowed: usize) -> Option<usize> {
    let mut pending: SmallVec<[Object<'a>; 16]> = roots.filter(|root| !root.is_published()).collect();
    let mut found = 0;
    while let Some(object) = pending.pop() {
        let State::Direct(layout) = object.state() else { return None };
        found += match layout.form {
            Form::Array => layout.words.len() * Frame { object, layout }.len(),
            // Counting it also ends the walk round a cycle.
            Form::Cell => 1,
            _ => layout.words.len(),
        };
        if found > allowed {
            return None;
        }
        // SAFETY: only this thread can reach the object, which keeps what it holds alive.
        unsafe { object.each_own_child(|child| pending.extend(Some(child).filter(|it| !it.is_published()))) };
    }
    Some(found)
}
