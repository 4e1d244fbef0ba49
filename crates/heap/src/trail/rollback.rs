//! Failing to a choicepoint, in two phases.
//!
//! First, every changed array of the segment is made the trail's alone. That may take some order, because one may
//! be held by a changed row of another; what is still held after that has escaped, and is exchanged for a copy.
//! This phase can be refused, and does only what the program itself might have done. Then the old rows go back,
//! which cannot fail: layouts only widen, so whatever a row once held still fits.

use super::log::{Entry, Old};
use super::mark::{Mark, MarkId, Marked};
use super::{Choicepoint, Trail};
use crate::frame::{ArrayBody, Frame, rows};
use crate::layout::part::{self, Part};
use crate::layout::scalar::{self, Encoded};
use crate::layout::{Node, Storage};
use crate::{Error, Mutator, Value};

/// What the trail does to an array that it has [claimed](Mark::claim).
impl Mark {
    /// Drops the rows that are newer than the mark.
    ///
    /// # Safety
    /// The array is claimed.
    #[inline]
    pub(super) unsafe fn drop_new_rows(&self) {
        let length = self.length as usize;
        // SAFETY: it is unshared, and once had that length.
        unsafe {
            match self.marked() {
                Marked::Array(array) if array.len() > length => rows::remove(array, length..array.len()),
                Marked::Text(text) if text.len() > length => text.truncate(length),
                _ => {}
            }
        }
    }

    /// Lets go of what a logged row holds now.
    ///
    /// # Safety
    /// The array is claimed.
    pub(super) unsafe fn clear_row(&self, row: u32) {
        if let Marked::Array(array) = self.marked()
            && let Ok((node, place)) = array.locate(row as usize)
        {
            // SAFETY: the array is unshared, and has the row.
            unsafe { part::clear(node, place) }
        }
    }

    /// Makes sure of room for the mark's length, which only a copy or a replacement can lack.
    ///
    /// # Safety
    /// The array is claimed.
    #[inline]
    pub(super) unsafe fn reserve(&self, mutator: &Mutator) -> Result<(), Error> {
        let Marked::Array(array) = self.marked() else { return Ok(()) };
        let body = self.object().body::<ArrayBody>();
        // SAFETY: the array is unshared, and grows.
        unsafe {
            if (*body).capacity < self.length {
                ArrayBody::resize(body, array.layout, mutator.local(), self.length as usize)?;
            }
        }
        Ok(())
    }

    /// Puts an old row back. If the array has become shorter, every row up to its old length was logged.
    ///
    /// # Safety
    /// The array is claimed and has room, `old` came from that row, and nothing reads the array until all of the
    /// mark's rows are back.
    #[inline]
    pub(super) unsafe fn restore_row(&self, row: u32, old: &Value, mutator: &Mutator) {
        // SAFETY: as the caller says; the layout is the one that held `old`, or a wider one. An opened word is zero.
        unsafe {
            let array = match self.marked() {
                Marked::Array(array) => array,
                Marked::Text(text) => {
                    return text.restore_byte(row as usize, old.as_int().expect("a byte is logged as a number") as u8);
                }
                Marked::Record(record) => return record.object.body::<Value>().add(row as usize).write(old.clone()),
            };
            if array.len() < self.length as usize {
                rows::lengthen(array, self.length as usize);
            }
            let (node, place) = (&array.layout.root, array.row(row as usize));
            match Encoded::of(old, node) {
                Some(encoded) => encoded.write(place),
                None => Part::of(old).write(node, place, mutator),
            }
        }
    }
}

impl Trail {
    /// Whether a segment is of the usual, simple kind: it has no callbacks and no holes, and its arrays are plain
    /// columns of scalars that nobody else holds and whose lengths have not changed. Nothing else has changed.
    #[inline(always)]
    pub(super) fn is_plain(&self, segment: Choicepoint) -> bool {
        let is_scalar = |entry: &Entry| entry.old().and_then(Old::value).is_some_and(|old| old.object().is_none());
        let is_plain = |mark: &Mark| {
            let Marked::Array(array) = mark.marked() else { return !mark.has_changed() };
            array.object == mark.object()
                && matches!(&array.layout.root, Node::Scalar(slot, _) if slot.storage != Storage::Blocked)
                && array.len() == mark.length as usize
                && array.object.claim_if_unshared()
        };
        self.undos.len() == segment.undos
            && self.marks[segment.marks..].iter().all(is_plain)
            && self.entries[segment.entries..].iter().all(is_scalar)
    }

    /// Rolls back in one pass, which frees nothing that could have a destructor, and hands over the saved values.
    ///
    /// # Safety
    /// The segment is the top one, and [plain](Self::is_plain).
    #[inline(always)]
    pub(super) unsafe fn roll_back_plainly(&mut self, segment: Choicepoint, mut receive: impl FnMut(usize, Value)) {
        self.unindex(segment.entries);
        let mut last: Option<(MarkId, Frame<'_>)> = None;
        for entry in &self.entries[segment.entries..] {
            if let Entry::Row { mark, row, old: Old::Value(old) } = entry {
                let known = last.filter(|(id, _)| id == mark);
                let (_, array) = *last.insert(known.unwrap_or_else(|| (*mark, self.marks[mark.place()].frame())));
                // SAFETY: the array is claimed, and has the row.
                unsafe { scalar::restore_row(&array.layout.root, array.row(*row as usize), old) };
            }
        }
        // SAFETY: the entries hold scalars, which need no drop.
        unsafe { self.entries.set_len(segment.entries) };
        self.resolve_saved(segment);
        self.pop_marks(segment.marks);
        self.choicepoints.pop();
        self.hand_over(segment, &mut receive);
    }

    #[inline(always)]
    fn resolve_saved(&mut self, segment: Choicepoint) {
        for old in &mut self.saved[segment.saved..] {
            if let Old::Marked(array) = old {
                *old = Old::Value(self.marks[array.place()].handle());
            }
        }
    }

    /// Gives up what a choicepoint saved, once it has been rolled back to.
    #[inline(always)]
    pub(super) fn hand_over(&mut self, segment: Choicepoint, mut receive: impl FnMut(usize, Value)) {
        /// Drops what is left if `receive` panics.
        struct Rest<'a>(&'a mut Vec<Old>, usize);
        impl Drop for Rest<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.truncate(self.1);
            }
        }
        let rest = Rest(&mut self.saved, segment.saved);
        for (index, old) in rest.0[segment.saved..].iter_mut().enumerate() {
            let Old::Value(value) = old else { unreachable!("rolling back resolves every mark") };
            receive(index, std::mem::take(value));
        }
    }

    /// Pops the top choicepoint, and leaves its saved values, as they were, for the caller to take.
    #[inline]
    pub(super) fn roll_back(&mut self, mutator: &Mutator) -> Result<(), Error> {
        let segment = self.top()?;
        self.claim_changed_arrays(segment, mutator)?;
        self.unindex(segment.entries);
        while self.entries.len() > segment.entries {
            // SAFETY: each changed array is claimed and has room. Rows that are put back may hold it too, but nobody
            // reads them. A hole is popped before the entry that owns its record.
            unsafe {
                match self.entries.pop().unwrap_unchecked() {
                    Entry::Hole { word, array } => *word = self.marks[array.place()].handle().into_bits(),
                    Entry::Row { mark, row, old } => {
                        let old = match old {
                            Old::Value(value) => value,
                            Old::Marked(array) => self.marks[array.place()].handle(),
                        };
                        self.marks[mark.place()].restore_row(row, &old, mutator);
                    }
                }
            }
        }
        self.resolve_saved(segment);
        self.pop_marks(segment.marks);
        self.choicepoints.pop();
        Ok(())
    }

    #[inline]
    fn claim_changed_arrays(&mut self, segment: Choicepoint, mutator: &Mutator) -> Result<(), Error> {
        for place in segment.marks..self.marks.len() {
            let Some(mark) = Some(&self.marks[place]).filter(|mark| mark.has_changed()) else { continue };
            if !mark.claim() {
                return self.disentangle(segment, mutator);
            }
            // SAFETY: it has just been claimed.
            unsafe {
                mark.drop_new_rows();
                mark.reserve(mutator)?;
            }
        }
        Ok(())
    }

    /// Claims the changed arrays when some of them have other holders.
    #[inline(never)]
    fn disentangle(&mut self, segment: Choicepoint, mutator: &Mutator) -> Result<(), Error> {
        let places = segment.marks..self.marks.len();
        places.clone().for_each(|place| self.follow_replacement(self.marks[place].object()));
        let is_held = |mark: &&Mark| mark.has_changed() && !mark.claim();
        let mut held = usize::MAX;
        loop {
            // Parents are mostly marked and logged before their children, so a second round is rare.
            for mark in self.marks[places.clone()].iter().filter(|mark| mark.claim()) {
                // SAFETY: it has just been claimed.
                unsafe { mark.drop_new_rows() };
            }
            for (mark, row) in self.entries[segment.entries..].iter().filter_map(Entry::row) {
                if let Some(mark) = Some(&self.marks[mark.place()]).filter(|mark| mark.claim()) {
                    // SAFETY: as above.
                    unsafe {
                        mark.drop_new_rows();
                        mark.clear_row(row);
                    }
                }
            }
            let before = std::mem::replace(&mut held, self.marks[places.clone()].iter().filter(is_held).count());
            if held == 0 || held == before {
                break;
            }
        }
        for place in places {
            if is_held(&&self.marks[place]) {
                let copy = match self.marks[place].marked() {
                    Marked::Array(frame) | Marked::Record(frame) => mutator.copy_frame(frame)?,
                    Marked::Text(text) => text.copy(mutator)?,
                };
                self.move_chain(MarkId::at(place), copy.object().expect("an array is an object"));
            }
            if let Some(mark) = Some(&self.marks[place]).filter(|mark| mark.claim()) {
                // SAFETY: as above.
                unsafe {
                    mark.drop_new_rows();
                    mark.reserve(mutator)?;
                }
            }
        }
        Ok(())
    }
}
