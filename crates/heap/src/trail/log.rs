//! Logging: keeping old values, and the write barrier for marked arrays.
//!
//! Invariant: a row is logged at most once for each mark, before its first change. What the trail keeps of an old
//! value does not count as a holder of the arrays in it, so they can still be written in place: each is marked
//! instead, and a record's copy has a *hole* where the array was.

use super::Trail;
use super::account::{Account, push_in_room};
use super::mark::MarkId;
use crate::frame::Frame;
use crate::layout::part::Part;
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Value};
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};
use std::borrow::Cow;
use std::ops::Range;

/// The first entries of a segment are found by scanning, and only the rest through the index.
pub const SCANNED_ENTRIES: usize = 8;
/// How many records of one value are copied. Those beyond are merely held, and so are copied when written.
const COPIED_RECORDS: usize = 16;
/// Logging a row costs about as much as copying this many bytes.
const ROW_COST_BYTES: usize = 128;
/// This many rows are always logged.
const CHEAP_ROWS: usize = 64;

/// A value as it was when its segment began.
pub enum Old {
    Value(Value),
    Array(MarkId),
}

impl Old {
    #[inline]
    pub fn value(&self) -> Option<&Value> {
        if let Old::Value(value) = self { Some(value) } else { None }
    }
}

pub enum Entry {
    Row {
        mark: MarkId,
        row: u32,
        old: Old,
    },
    /// A zeroed word in a private record, where a marked array belongs. The record is part of the last `Row` before
    /// this in the segment, or else of a saved value.
    Hole {
        word: *mut u64,
        array: MarkId,
    },
}

const _: () = assert!(size_of::<Entry>() == 24);

impl Entry {
    #[inline]
    pub fn old(&self) -> Option<&Old> {
        if let Entry::Row { old, .. } = self { Some(old) } else { None }
    }

    #[inline]
    pub fn row(&self) -> Option<(MarkId, u32)> {
        if let Entry::Row { mark, row, .. } = *self { Some((mark, row)) } else { None }
    }

    /// The marked array that the old value is, or that belongs in the hole.
    pub fn child(&mut self) -> Option<&mut MarkId> {
        match self {
            Entry::Row { old: Old::Array(array), .. } | Entry::Hole { array, .. } => Some(array),
            Entry::Row { .. } => None,
        }
    }
}

/// The rows that have entries beyond the first [`SCANNED_ENTRIES`] of their segment. It does the work of a timestamp
/// on each element, which a column has no room for.
#[derive(Default)]
pub struct Index {
    pub rows: FxHashSet<(MarkId, u32)>,
    charged_buckets: usize,
}

impl Index {
    const BUCKET_BYTES: usize = size_of::<(MarkId, u32)>() + 1;

    /// The buckets to charge for before one more row goes in.
    fn growth(&self) -> usize {
        if self.rows.len() < self.charged_buckets / 8 * 7 { 0 } else { self.charged_buckets.max(16) }
    }

    #[inline(never)]
    fn try_insert(&mut self, row: (MarkId, u32), account: &mut Account, mutator: &Mutator) -> Result<(), Error> {
        if let growth @ 1.. = self.growth() {
            account.charge(growth * Index::BUCKET_BYTES, mutator)?;
            self.charged_buckets += growth;
        }
        self.rows.insert(row);
        Ok(())
    }

    /// For those who cannot fail: overdraws the budget if it must.
    pub fn insert(&mut self, row: (MarkId, u32), account: &mut Account, mutator: &Mutator) {
        if self.try_insert(row, account, mutator).is_err() {
            account.overdraw(self.growth() * Index::BUCKET_BYTES, mutator);
            self.charged_buckets += self.growth();
            self.rows.insert(row);
        }
    }

    pub fn release(&mut self, account: &mut Account) {
        account.refund(std::mem::take(self).charged_buckets * Index::BUCKET_BYTES);
    }
}

/// Such a record leads to no array, so holding it is enough.
#[inline]
fn holds_no_object(record: Frame<'_>) -> bool {
    // SAFETY: a record's words come first. Another thread can only swap one object in them for another.
    let word = |index| unsafe { std::sync::atomic::AtomicU64::from_ptr(record.object.body::<u64>().add(index)) };
    (0..record.layout.words.len())
        .all(|index| crate::raw::immediate(word(index).load(std::sync::atomic::Ordering::Relaxed)).is_some())
}

impl Trail {
    /// Whether the row has an entry for `mark`, whose segment's entries begin at `start`.
    #[inline]
    pub(super) fn is_logged(&self, start: usize, mark: MarkId, row: u32) -> bool {
        let entries = &self.entries[start..];
        self.marks[mark.place()].logged_rows > 0
            && (entries.iter().take(SCANNED_ENTRIES).any(|entry| entry.row() == Some((mark, row)))
                || (entries.len() > SCANNED_ENTRIES && self.index.rows.contains(&(mark, row))))
    }

    /// Takes the entries from `start` on, which are one segment's, out of the index.
    #[inline]
    pub(super) fn unindex(&mut self, start: usize) {
        for row in self.entries.get(start + SCANNED_ENTRIES..).unwrap_or_default().iter().filter_map(Entry::row) {
            self.index.rows.remove(&row);
        }
    }

    /// Keeps a value for the top segment, and pushes an entry for each hole in it.
    #[inline(always)]
    pub(super) fn keep(&mut self, value: Cow<'_, Value>, mutator: &Mutator) -> Old {
        if let Some(mark) = self.try_mark(&value, mutator) {
            return Old::Array(mark);
        }
        match mutator.frame(&value) {
            Ok(frame) if !frame.is_array() => Old::Value(self.keep_record(value.into_owned(), mutator)),
            _ => Old::Value(value.into_owned()),
        }
    }

    /// Holding an array plainly is always right, only slower; so a mark that cannot be had is no error.
    #[inline(always)]
    fn try_mark(&mut self, value: &Value, mutator: &Mutator) -> Option<MarkId> {
        let array = mutator.frame(value).ok().filter(|frame| frame.is_array())?;
        if array.object.bits() != value.bits() {
            self.follow_replacement(value.object()?);
        }
        self.mark(array, mutator).ok()?
    }

    /// Goes breadth first, so that a long list in one field does not use up the copies that its siblings need.
    fn keep_record(&mut self, mut root: Value, mutator: &Mutator) -> Value {
        let mut records: SmallVec<[*mut Value; COPIED_RECORDS]> = smallvec![&raw mut root];
        let mut next = 0;
        while let Some(&record) = records.get(next) {
            next += 1;
            // SAFETY: it is `root`, or a word of a record that only `root` leads to.
            let record = unsafe { &mut *record };
            if mutator.frame(record).is_ok_and(holds_no_object) {
                continue;
            }
            let copy = mutator.make_unshared(record).and_then(|()| mutator.frame(record));
            let copy = copy.expect("copying a record is never refused");
            for word in (0..copy.layout.words.len()).map(|index| copy.object.body::<Value>().wrapping_add(index)) {
                // SAFETY: a record's words come first, and this record is ours alone.
                let child = unsafe { &mut *word };
                match mutator.frame(child).map(Frame::is_array) {
                    Ok(false) if records.len() < COPIED_RECORDS => records.push(word),
                    Ok(true) if self.account.make_room(&mut self.entries, mutator).is_ok() => {
                        if let Some(array) = self.try_mark(child, mutator) {
                            *child = Value::default();
                            self.entries.push(Entry::Hole { word: word.cast(), array });
                        }
                    }
                    _ => {}
                }
            }
        }
        root
    }

    /// Logs those of a marked array's `rows` that need it. Declines if copying the array has become cheaper.
    #[inline(always)]
    fn log(&mut self, array: Frame<'_>, rows: Range<usize>, mutator: &Mutator) -> Result<bool, Error> {
        let Some(mut mark) = self.newest_mark(array.object) else { return Ok(false) };
        let segment = self.top()?;
        if mark.place() < segment.marks {
            mark = self.mark_again(array, mutator)?;
        }
        // Both holders are on this thread, so the array is no longer published if it was.
        array.object.header().count.store(2, Relaxed);
        let (start, known) = (segment.entries, &self.marks[mark.place()]);
        // Taking from the front asks for every row, each time.
        if known.logged_rows >= known.length {
            return Ok(true);
        }
        let rows = rows.start..rows.end.min(known.length as usize).min(array.len());
        let total = known.logged_rows as usize + rows.len();
        // Copying an array of pointers would make all that it holds shared, at a cost that has no such bound.
        if total > CHEAP_ROWS
            && !rows.is_empty()
            && array.layout.words.is_empty()
            && total * ROW_COST_BYTES > array.len() * array.layout.element_bytes()
        {
            return Ok(false);
        }
        for row in rows {
            if !self.is_logged(start, mark, row as u32) {
                // SAFETY: the array has the row.
                let value = unsafe { Part::load(&array.layout.root, array.row(row), mutator) };
                self.log_row(start, mark, row as u32, value, mutator)?;
            }
        }
        Ok(true)
    }

    /// Marks an array that only older choicepoints have saved, so that the top segment can log its rows.
    #[inline(never)]
    fn mark_again(&mut self, array: Frame<'_>, mutator: &Mutator) -> Result<MarkId, Error> {
        Ok(self.mark(array, mutator)?.expect("the stamp is this trail's"))
    }

    #[inline(always)]
    fn log_row(&mut self, start: usize, mark: MarkId, row: u32, value: Value, mutator: &Mutator) -> Result<(), Error> {
        let place = self.entries.len();
        self.account.make_room(&mut self.entries, mutator)?;
        if place - start >= SCANNED_ENTRIES {
            self.index.try_insert((mark, row), &mut self.account, mutator)?;
        }
        self.marks[mark.place()].logged_rows += 1;
        if value.object().is_none() {
            push_in_room(&mut self.entries, Entry::Row { mark, row, old: Old::Value(value) });
        } else {
            self.log_object(mark, row, value, mutator);
        }
        self.account.note_entries(self.entries.len() + self.undos.len(), mutator);
        Ok(())
    }

    /// The entry must be in place before its holes are pushed.
    #[inline(never)]
    fn log_object(&mut self, mark: MarkId, row: u32, value: Value, mutator: &Mutator) {
        let place = self.entries.len();
        self.entries.push(Entry::Row { mark, row, old: Old::Value(Value::default()) });
        self.entries[place] = Entry::Row { mark, row, old: self.keep(Cow::Owned(value), mutator) };
    }
}

impl Mutator {
    /// The write barrier. If the trail is the only holder of `array` besides the caller, logs `rows` and says that
    /// the caller may change those, the length and the layout in place.
    #[inline(always)]
    pub(crate) fn log_if_trailed(&self, array: Frame<'_>, rows: Range<usize>) -> Result<bool, Error> {
        match self.trail.try_borrow_mut() {
            Ok(mut trail) if array.object.holders() == 2 => trail.log(array, rows, self),
            _ => Ok(false),
        }
    }

    /// The barrier out of line, for callers that seldom need it.
    #[inline(never)]
    pub(crate) fn claim_from_trail(&self, array: Frame<'_>, rows: Range<usize>) -> Result<bool, Error> {
        self.log_if_trailed(array, rows)
    }
}
