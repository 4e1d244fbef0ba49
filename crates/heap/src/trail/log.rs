//! Logging: keeping old values, and the write barrier for marked arrays.
//!
//! Invariant: a row is logged at most once for each mark, before its first change. What the trail keeps of an old
//! value does not count as a holder of the arrays in it, so they can still be written in place: each is marked
//! instead, and a record's copy has a *hole* where the array was.

use super::Trail;
use super::account::{Account, push_in_room};
use super::mark::{MarkId, Marked};
use crate::frame::Frame;
use crate::layout::part::Part;
use crate::layout::scalar::read_row;
use crate::layout::{Form, Node, Storage};
use crate::object::{Object, State};
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Value};
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};
use std::borrow::Cow;
use std::ops::Range;

/// The first entries of a segment are found by scanning, and only the rest through the index.
pub const SCANNED_ENTRIES: usize = 8;
/// How many records of one value are copied. Those beyond are marked, and [opened](super::open) on demand.
const COPIED_RECORDS: usize = 16;
/// Logging a row costs about as much as copying this many bytes.
const ROW_COST_BYTES: usize = 128;
/// This many rows are always logged.
const CHEAP_ROWS: usize = 64;

/// A value as it was when its segment began.
pub enum Old {
    Value(Value),
    Marked(MarkId),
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
            Entry::Row { old: Old::Marked(array), .. } | Entry::Hole { array, .. } => Some(array),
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

    /// How many more rows it has been charged for.
    #[inline]
    pub fn room(&self) -> usize {
        (self.charged_buckets / 8 * 7).saturating_sub(self.rows.len())
    }

    /// The buckets to charge for before one more row goes in.
    fn growth(&self) -> usize {
        if self.room() > 0 { 0 } else { self.charged_buckets.max(16) }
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
            return Old::Marked(mark);
        }
        match mutator.frame(&value) {
            Ok(frame) if !frame.is_array() => Old::Value(self.keep_record(value.into_owned(), mutator)),
            _ => Old::Value(value.into_owned()),
        }
    }

    /// Holding an array plainly is always right, only slower; so a mark that cannot be had is no error.
    #[inline(always)]
    pub(super) fn try_mark(&mut self, value: &Value, mutator: &Mutator) -> Option<MarkId> {
        let object = value.object()?;
        let is_wanted = match Marked::of(object)? {
            Marked::Array(_) => true,
            Marked::Text(text) => text.is_worth_marking(),
            Marked::Record(_) => false,
        };
        if is_wanted { self.mark_latest(object, mutator) } else { None }
    }

    pub(super) fn try_mark_record(&mut self, value: &Value, mutator: &Mutator) -> Option<MarkId> {
        mutator.frame(value).ok().filter(|&frame| !frame.is_array() && !holds_no_object(frame))?;
        self.has_marked_records = true;
        self.mark_latest(value.object()?, mutator)
    }

    #[inline(always)]
    fn mark_latest(&mut self, object: Object<'_>, mutator: &Mutator) -> Option<MarkId> {
        let (latest, layout) = object.resolve();
        if !std::ptr::eq(layout.heap, mutator.core()) {
            return None;
        } else if latest != object {
            self.follow_replacement(object);
        }
        self.mark(latest, mutator).ok()?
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
                let mark = match child.object().and_then(Marked::of) {
                    Some(Marked::Record(_)) if records.len() < COPIED_RECORDS => {
                        records.extend(mutator.frame(child).is_ok().then_some(word));
                        continue;
                    }
                    Some(Marked::Record(_)) => self.try_mark_record(child, mutator),
                    _ => self.try_mark(child, mutator),
                };
                if let Some(array) = mark.filter(|_| self.account.make_room(&mut self.entries, mutator).is_ok()) {
                    *child = Value::default();
                    self.entries.push(Entry::Hole { word: word.cast(), array });
                }
            }
        }
        root
    }

    /// The top segment's mark on an object that only the caller and this trail hold, if it is so.
    #[inline(always)]
    fn mark_for_writing(
        &mut self,
        object: Object<'_>,
        bytes: impl FnOnce() -> usize,
        mutator: &Mutator,
    ) -> Result<Option<MarkId>, Error> {
        if self.has_marked_records && !(object.holders() == 2 && self.newest_mark(object).is_some()) {
            self.open_records(object, bytes(), mutator)?;
        }
        let Some(mut mark) = self.newest_mark(object).filter(|_| object.holders() == 2) else { return Ok(None) };
        if mark.place() < self.top()?.marks {
            mark = self.mark_again(object, mutator)?;
        }
        // Both holders are on this thread, so the object is no longer published if it was.
        object.header().count.store(2, Relaxed);
        Ok(Some(mark))
    }

    /// Like [`log`](Self::log), for the bytes of a text.
    fn log_text(&mut self, object: Object<'_>, bytes: Range<usize>, mutator: &Mutator) -> Result<bool, Error> {
        let Some(Marked::Text(text)) = Marked::of(object) else { return Ok(false) };
        let Some(mark) = self.mark_for_writing(object, || text.len(), mutator)? else { return Ok(false) };
        let (start, known) = (self.top()?.entries, &self.marks[mark.place()]);
        let bytes = bytes.start..bytes.end.min(known.length as usize);
        let total = known.logged_rows as usize + bytes.len();
        if total > CHEAP_ROWS && !bytes.is_empty() && total * ROW_COST_BYTES > text.len() {
            return Ok(false);
        }
        for offset in bytes {
            if !self.is_logged(start, mark, offset as u32) {
                self.log_row(start, mark, offset as u32, Value::int(text.byte(offset).into()), mutator)?;
            }
        }
        Ok(true)
    }

    /// The usual case of [`log`](Self::log), with no call in it: one row of a plain column, early in its segment.
    #[inline(always)]
    fn log_plain_row(&mut self, array: Frame<'_>, row: usize) -> Option<()> {
        let Node::Scalar(slot, scalar) = &array.layout.root else { return None };
        let (id, segment) = (self.newest_mark(array.object)?, self.choicepoints.last()?);
        let (mark, logged) = (self.marks.get_mut(id.place())?, self.entries.get(segment.entries..)?);
        if id.place() < segment.marks || logged.len() >= SCANNED_ENTRIES || slot.storage == Storage::Blocked {
            return None;
        } else if row >= array.len().min(mark.length as usize)
            || logged.iter().any(|entry| entry.row() == Some((id, row as u32)))
        {
            return Some(());
        }
        let entries = self.entries.len();
        if entries == self.entries.capacity() || self.account.below_peak(entries + self.undos.len()) == 0 {
            return None;
        }
        // SAFETY: the array has the row.
        let old = Old::Value(unsafe { read_row(*slot, scalar, array.row(row)) }?);
        mark.logged_rows += 1;
        push_in_room(&mut self.entries, Entry::Row { mark: id, row: row as u32, old });
        Some(())
    }

    /// Logs those of a marked array's `rows` that need it. Declines if copying the array has become cheaper.
    #[inline(always)]
    fn log(&mut self, array: Frame<'_>, rows: Range<usize>, mutator: &Mutator) -> Result<bool, Error> {
        let bytes = || array.len() * array.layout.element_bytes();
        let Some(mark) = self.mark_for_writing(array.object, bytes, mutator)? else { return Ok(false) };
        let (start, known) = (self.top()?.entries, &self.marks[mark.place()]);
        // Taking from the front asks for every row, each time.
        if known.logged_rows >= known.length {
            return Ok(true);
        }
        let rows = rows.start..rows.end.min(known.length as usize).min(array.len());
        let total = known.logged_rows as usize + rows.len();
        // Copying an array of pointers would make all that it holds shared, at a cost that has no such bound.
        if total > CHEAP_ROWS && !rows.is_empty() && array.layout.words.is_empty() && total * ROW_COST_BYTES > bytes() {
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
    pub(super) fn mark_again(&mut self, array: Object<'_>, mutator: &Mutator) -> Result<MarkId, Error> {
        Ok(self.mark(array, mutator)?.expect("the stamp is this trail's"))
    }

    /// All of logging a row but pushing its entry, for which there is then room.
    #[inline(always)]
    pub(super) fn count_row(&mut self, start: usize, mark: MarkId, row: u32, mutator: &Mutator) -> Result<(), Error> {
        let place = self.entries.len();
        self.account.make_room(&mut self.entries, mutator)?;
        if place - start >= SCANNED_ENTRIES {
            self.index.try_insert((mark, row), &mut self.account, mutator)?;
        }
        self.marks[mark.place()].logged_rows += 1;
        Ok(())
    }

    #[inline(always)]
    fn log_row(&mut self, start: usize, mark: MarkId, row: u32, value: Value, mutator: &Mutator) -> Result<(), Error> {
        self.count_row(start, mark, row, mutator)?;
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
            Ok(mut trail) if array.is_array() && !trail.choicepoints.is_empty() => {
                trail.with_relief(self, |trail| trail.log(array, rows.clone(), self))
            }
            _ => Ok(false),
        }
    }

    /// The same for one row, if that is quickly done. Otherwise does nothing.
    #[inline(always)]
    pub(crate) fn log_plain_row(&self, array: &Value, row: usize) -> bool {
        let Some(object) = array.object().filter(|it| it.header().count.load(Relaxed) == 2) else { return false };
        let State::Direct(layout) = object.state() else { return false };
        let Ok(mut trail) = self.trail.try_borrow_mut() else { return false };
        layout.form == Form::Array && trail.log_plain_row(Frame { object, layout }, row).is_some()
    }

    /// Lets generated code log the next few rows itself.
    #[inline(always)]
    pub(crate) fn open_window(&self) {
        _ = self.trail.try_borrow_mut().map(|trail| self.trail.open(&trail));
    }

    /// The same for a text, to which the caller may then also append.
    pub(crate) fn log_text(&self, text: Object<'_>, bytes: Range<usize>) -> Result<bool, Error> {
        match self.trail.try_borrow_mut() {
            Ok(mut trail) if !trail.choicepoints.is_empty() => {
                trail.with_relief(self, |trail| trail.log_text(text, bytes.clone(), self))
            }
            _ => Ok(false),
        }
    }

    /// Has the trail keep `longer`, a new text that starts with `text`, in place of that, so that its spare room serves
    /// the next choicepoint too. Not if it has more than doubled: that paid for the copy, and failing should free it.
    pub(crate) fn move_text_marks(&self, text: Object<'_>, longer: &Value) {
        if let Ok(mut trail) = self.trail.try_borrow_mut()
            && let Some((top, (object, longer))) = trail.newest_mark(text).zip(longer.object().zip(longer.as_str()))
            && trail.top().is_ok_and(|segment| top.place() >= segment.marks)
            && longer.len() / 2 <= trail.marks[top.place()].length as usize
        {
            trail.move_chain(top, object);
        }
    }

    /// The barrier out of line, for callers that seldom need it.
    #[inline(never)]
    pub(crate) fn claim_from_trail(&self, array: Frame<'_>, rows: Range<usize>) -> Result<bool, Error> {
        self.log_if_trailed(array, rows)
    }
}
