//! Arrays: making, growing and copying them.

use super::block::SHORT_ROWS;
use super::{ArrayBody, Dictionary, Frame, MAX_LENGTH, rows};
use crate::layout::part::Part;
use crate::layout::{Cause, Form, Layout};
use crate::{Error, Mutator, Shape, Site, Value};
use std::ops::Range;

/// Taking a row apart takes about as long as copying this many bytes.
const CONVERTED_ROW_COST: usize = 64;

/// An array with fewer rows gains little from narrow columns.
const SMALL_ROWS: usize = 2048;

impl Mutator {
    #[inline]
    pub(crate) fn array_frame<'a>(&'a self, array: &'a Value) -> Result<Frame<'a>, Error> {
        Some(self.frame(array)?).filter(|frame| frame.is_array()).ok_or(Error::WrongKind)
    }

    /// An empty array in the site's layout, with room for `capacity` elements.
    pub fn array(&self, site: &Site, capacity: usize) -> Result<Value, Error> {
        self.array_of(self.core().layouts.at_site(site, Form::Array), capacity)
    }

    #[inline]
    pub(crate) fn array_of(&self, layout: &Layout, capacity: usize) -> Result<Value, Error> {
        let body = ArrayBody::allocate(self.local(), layout, capacity)?;
        layout.note_array();
        // SAFETY: the body was made for this layout, and is written before the handle exists.
        unsafe {
            let object = self.allocate_object(layout);
            object.body::<ArrayBody>().write(body);
            Ok(Value::from_bits(object.bits()))
        }
    }

    /// An array of `length` elements, each `value`.
    pub fn filled(&self, site: &Site, length: usize, value: &Value) -> Result<Value, Error> {
        if length == 0 {
            return self.array(site, 0);
        }
        let layout = self.layout_holding(self.core().layouts.at_site(site, Form::Array), Part::of(value));
        let array = self.array_of(layout, length)?;
        let frame = self.frame(&array)?;
        // SAFETY: the array is new, has room for `length` rows, and its layout holds the value. Each pass copies
        // rows that the passes before it wrote.
        unsafe {
            rows::append(frame, Part::of(value), self);
            while frame.len() < length {
                self.append_copies(frame, frame, 0..frame.len().min(length - frame.len()))?;
            }
        }
        Ok(array)
    }

    /// What each of an array's elements takes, not counting objects that it points to.
    pub fn element_bytes(&self, array: &Value) -> Result<usize, Error> {
        Ok(self.array_frame(array)?.layout.element_bytes())
    }

    /// Appends an element, in amortised constant time if the array is unshared.
    pub fn push(&self, array: &mut Value, value: Value) -> Result<(), Error> {
        self.keeping_published(array, |length| length - 1..length, |array| self.push_part(array, Part::of(&value)))
    }

    /// Appends a record, straight from its fields into the columns.
    pub fn push_record(&self, array: &mut Value, shape: Shape, fields: &[Value]) -> Result<(), Error> {
        let frame = self.array_frame(array)?;
        let is_ours = frame.object.bits() == array.bits() && frame.object.claim_if_unshared();
        // SAFETY: the array is unshared.
        if is_ours && !frame.layout.is_obsolete() && unsafe { rows::try_append_flat(frame, shape, fields) } {
            return Ok(());
        }
        if self.core().layouts.shape(shape).ok_or(Error::WrongKind)?.field_count != fields.len() {
            return Err(Error::OutOfRange);
        }
        self.push_part(array, Part::Fields(shape, fields))
    }

    #[inline]
    fn push_part(&self, array: &mut Value, part: Part<'_>) -> Result<(), Error> {
        let frame = self.make_room_for(array, part, 0..0)?;
        self.reserve_unshared(frame, 1)?;
        // SAFETY: the array is unshared, has a spare row, and its layout holds the part.
        unsafe { rows::append(frame, part, self) };
        Ok(())
    }

    /// Makes `rows` and the length writable, in a layout that holds `part`.
    #[inline]
    pub(super) fn make_room_for<'a>(
        &'a self,
        array: &'a mut Value,
        part: Part<'_>,
        rows: Range<usize>,
    ) -> Result<Frame<'a>, Error> {
        let frame = self.array_frame(array)?;
        // One that is being appended to may yet be big, unless it is one of many.
        let is_small = frame.len() < SMALL_ROWS && (!rows.is_empty() || frame.layout.has_many_arrays());
        let is_current = self.layout_for(frame.layout, part, is_small) == frame.layout;
        self.make_writable(array, rows)?;
        if !is_current {
            self.convert_array(array)?;
        }
        self.frame(array)
    }

    #[inline]
    pub(crate) fn reserve_unshared(&self, frame: Frame<'_>, more: usize) -> Result<(), Error> {
        let body = frame.object.body::<ArrayBody>();
        // SAFETY: the caller has made this an unshared array.
        unsafe {
            let (needed, capacity) = (frame.len().saturating_add(more), (*body).capacity as usize);
            if needed <= capacity {
                return Ok(());
            }
            // Near the limit a smaller step may still fit. Each is a fixed share, so growth stays linear.
            let grow = |step: usize| {
                let capacity = needed.max((capacity + step.max(4)).min(MAX_LENGTH));
                ArrayBody::resize(body, frame.layout, self.local(), capacity)
            };
            grow(capacity / 2).or_else(|_| grow(capacity / 16))
        }
    }

    /// Makes room for `more` elements beyond the array's length.
    pub fn reserve(&self, array: &mut Value, more: usize) -> Result<(), Error> {
        self.array_frame(array)?;
        self.make_extendable(array)?;
        self.reserve_unshared(self.frame(array)?, more)
    }

    /// Gives back an unshared array's spare room, and drops any [codes](Self::append_coded) that save nothing.
    pub fn shrink(&self, array: &mut Value) -> Result<(), Error> {
        let frame = self.array_frame(array)?;
        if frame.object.bits() != array.bits() || !frame.object.claim_if_unshared() {
            return Ok(());
        }
        // SAFETY: the array is unshared, and keeps room for its rows.
        unsafe {
            ArrayBody::resize(frame.object.body(), frame.layout, self.local(), frame.len().max(1))?;
            if frame.layout.is_coded() {
                self.drop_unprofitable_codes(frame);
            }
        }
        Ok(())
    }

    /// Appends some of another array's elements, or of a record's fields.
    pub fn extend(&self, array: &mut Value, source: &Value, range: Range<usize>) -> Result<(), Error> {
        let end = self.len(array)?;
        self.splice(array, end..end, source, range)
    }

    /// Drops the elements from `length` on.
    pub fn truncate(&self, array: &mut Value, length: usize) -> Result<(), Error> {
        let end = self.array_frame(array)?.len();
        if length < end {
            let remove = |array: &mut Value| {
                self.make_writable(array, length..end)?;
                // SAFETY: the array is unshared.
                self.frame(array).map(|array| unsafe { rows::remove(array, length..end) })
            };
            self.keeping_published(array, |_| 0..0, remove)?;
        }
        Ok(())
    }

    /// Drops some elements.
    pub(crate) fn remove(&self, array: &mut Value, range: Range<usize>) -> Result<(), Error> {
        if !range.is_empty() {
            let length = Some(self.array_frame(array)?.len()).filter(|&length| range.end <= length);
            self.make_writable(array, range.start..length.ok_or(Error::OutOfRange)?)?;
            let frame = self.frame(array)?;
            // SAFETY: the array is unshared, and has those rows.
            unsafe {
                rows::remove(frame, range);
                self.shrink_if_drained(frame)?;
            }
        }
        Ok(())
    }

    /// Replaces the elements in `replaced` with some of another array's elements, or of a record's fields.
    /// Removing elements from an unshared array takes time in proportion to their distance from its nearer end.
    pub fn splice(
        &self,
        array: &mut Value,
        replaced: Range<usize>,
        source: &Value,
        range: Range<usize>,
    ) -> Result<(), Error> {
        let (start, added) = (replaced.start, range.len());
        self.keeping_published(
            array,
            |_| start..start + added,
            |array| self.splice_rows(array, replaced, source, range),
        )
    }

    #[inline]
    fn splice_rows(
        &self,
        array: &mut Value,
        replaced: Range<usize>,
        source: &Value,
        range: Range<usize>,
    ) -> Result<(), Error> {
        let (length, from) = (self.array_frame(array)?.len(), self.frame(source)?);
        if replaced.start > replaced.end || replaced.end > length || range.start > range.end || range.end > from.len() {
            return Err(Error::OutOfRange);
        }
        if range.is_empty() {
            return self.remove(array, replaced);
        }
        let (added, shifts_tail) = (range.len(), replaced.len() != range.len());
        self.make_writable(array, replaced.start..if shifts_tail { length } else { replaced.end })?;
        let frame = self.frame(array)?;
        if !shifts_tail && from.is_array() && frame.layout.is_plain() && from.layout.template == frame.layout.template {
            // SAFETY: the array is unshared, so it is not the source, and both have those rows.
            unsafe { rows::overwrite(frame, replaced.start, from, range) };
            return Ok(());
        }
        self.widen_for(frame.layout, from, range.clone())?;
        self.convert_array(array)?;
        let frame = self.frame(array)?;
        self.reserve_unshared(frame, range.len())?;
        // SAFETY: the array is unshared, so it is not the source; it has room; and its layout holds those elements.
        unsafe {
            let appended = if from.is_array() && from.layout.plain().template == frame.layout.template {
                self.append_copies(frame, from, range)
            } else {
                let append = |piece: Range<usize>| {
                    piece.flat_map(|index| from.part(index)).for_each(|part| rows::append(frame, part, self))
                };
                self.in_pieces(range, CONVERTED_ROW_COST, append)
            };
            appended.inspect_err(|_| rows::remove(frame, length..frame.len()))?;
            if added > replaced.len() {
                rows::rotate(frame, replaced.end, length, frame.len());
                rows::remove(frame, replaced);
                return Ok(());
            }
            let swapped = replaced.start..replaced.start + added;
            rows::swap_with_last(frame, swapped.clone());
            rows::remove(frame, length..frame.len());
            if shifts_tail {
                rows::remove(frame, swapped.end..replaced.end);
                self.shrink_if_drained(frame)?;
            }
        }
        Ok(())
    }

    /// Gives back an array's room once it uses under a quarter, unless the trail may want the room for a rollback.
    ///
    /// # Safety
    /// The caller may write the array.
    unsafe fn shrink_if_drained(&self, frame: Frame<'_>) -> Result<(), Error> {
        let (body, used_bytes) = (frame.object.body(), (frame.len() + SHORT_ROWS) * frame.layout.element_bytes());
        // SAFETY: the array is unshared, and keeps room for its rows.
        unsafe {
            if ArrayBody::column_bytes(body, frame.layout) > 4 * used_bytes && frame.object.holders() == 1 {
                ArrayBody::resize(body, frame.layout, self.local(), frame.len().max(1))?;
            }
        }
        Ok(())
    }

    fn widen_for(&self, layout: &Layout, from: Frame<'_>, range: Range<usize>) -> Result<(), Error> {
        let is_whole = from.is_array() && range.len() == from.len() && !range.is_empty();
        if is_whole {
            self.widen_to(layout, from.layout);
        } else if !from.is_array() || from.layout.plain().template != layout.template {
            let widen = |piece: Range<usize>| {
                piece.flat_map(|index| from.part(index)).for_each(|part| _ = self.layout_holding(layout, part))
            };
            self.in_pieces(range, CONVERTED_ROW_COST, widen)?;
        }
        Ok(())
    }

    /// Evolves one array layout to hold whatever another does.
    pub(crate) fn widen_to(&self, layout: &Layout, other: &Layout) {
        let other = other.plain();
        if layout.template != other.template {
            self.core().layouts.evolve(layout, &other.template, other.cause.clone().unwrap_or(Cause::Merge));
        }
    }

    pub(super) fn copy_array(&self, from: Frame<'_>) -> Result<Value, Error> {
        let copy = self.array_of(from.layout, from.len())?;
        let frame = self.frame(&copy)?;
        // SAFETY: the copy is new, with the same layout and room for every row. It has the same dictionaries before it
        // has any codes.
        unsafe {
            let [ours, theirs] = [frame, from].map(|array| Dictionary::all(array.object.body(), array.layout));
            ours.zip(theirs).try_for_each(|(ours, theirs)| ours.copy_from(theirs, self.local()))?;
            self.append_copies(frame, from, 0..from.len())?;
        }
        Ok(copy)
    }

    /// # Safety
    /// As for [`rows::append_copies`]. On failure, only some of the rows have been appended.
    #[inline]
    unsafe fn append_copies(&self, array: Frame<'_>, from: Frame<'_>, rows: Range<usize>) -> Result<(), Error> {
        // SAFETY: the same contract, for each piece in turn.
        self.in_pieces(rows, from.layout.element_bytes(), |piece| unsafe {
            rows::append_copies(array, from, piece, self)
        })
    }

    /// Makes two arrays' layouts, and the sites that they came from, one. Each array converts when it is next
    /// written or [refreshed](Self::refresh).
    pub fn merge_layouts(&self, a: &Value, b: &Value) -> Result<(), Error> {
        self.core().layouts.merge(self.array_frame(a)?.layout, self.array_frame(b)?.layout);
        Ok(())
    }
}
