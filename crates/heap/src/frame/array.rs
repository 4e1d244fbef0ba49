//! Arrays: making, growing and copying them.

use super::{ArrayBody, Frame, MAX_LENGTH};
use crate::layout::part::{self, Part};
use crate::layout::{Cause, Form, Layout, Storage};
use crate::{Error, Mutator, Shape, Site, Value};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Acquire};

impl Mutator {
    #[inline]
    pub(crate) fn array_frame<'a>(&'a self, array: &'a Value) -> Result<Frame<'a>, Error> {
        Some(self.frame(array)?).filter(|frame| frame.is_array()).ok_or(Error::WrongKind)
    }

    /// An empty array in the site's layout, with room for `capacity` elements.
    pub fn array(&self, site: &Site, capacity: usize) -> Result<Value, Error> {
        self.array_of(self.core().layouts.at_site(site, Form::Array), capacity)
    }

    pub(crate) fn array_of(&self, layout: &Layout, capacity: usize) -> Result<Value, Error> {
        let body = ArrayBody::allocate(self.local(), layout, capacity, |_| true)?;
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
            append_row(frame, Part::of(value), self);
            while frame.len() < length {
                append_rows(frame, frame, 0..frame.len().min(length - frame.len()), self);
            }
        }
        Ok(array)
    }

    /// What each of an array's elements takes, not counting objects that it points to.
    pub fn element_bytes(&self, array: &Value) -> Result<f64, Error> {
        Ok(self.array_frame(array)?.layout.element_bytes() as f64)
    }

    /// Appends an element, in amortised constant time if the array is unshared.
    pub fn push(&self, array: &mut Value, value: Value) -> Result<(), Error> {
        self.push_part(array, Part::of(&value))
    }

    /// Appends a record, straight from its fields into the columns.
    pub fn push_record(&self, array: &mut Value, shape: Shape, fields: &[Value]) -> Result<(), Error> {
        if self.core().layouts.shape(shape).ok_or(Error::WrongKind)?.field_count != fields.len() {
            return Err(Error::OutOfRange);
        }
        self.push_part(array, Part::Fields(shape, fields))
    }

    #[inline]
    fn push_part(&self, array: &mut Value, part: Part<'_>) -> Result<(), Error> {
        self.make_room_for(array, part)?;
        self.reserve_unshared(array, 1)?;
        // SAFETY: the array is unshared, has a spare row, and its layout holds the part.
        unsafe { append_row(self.frame(array)?, part, self) };
        Ok(())
    }

    /// Makes the array unshared, in a layout that holds `part`.
    #[inline]
    pub(super) fn make_room_for(&self, array: &mut Value, part: Part<'_>) -> Result<(), Error> {
        let frame = self.array_frame(array)?;
        let is_current = self.layout_holding(frame.layout, part) == frame.layout;
        self.make_unshared(array)?;
        if is_current { Ok(()) } else { self.convert_array(array) }
    }

    #[inline]
    fn reserve_unshared(&self, array: &mut Value, more: usize) -> Result<(), Error> {
        let frame = self.frame(array)?;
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
        self.make_unshared(array)?;
        self.reserve_unshared(array, more)
    }

    /// Gives back an unshared array's spare room.
    pub fn shrink(&self, array: &mut Value) -> Result<(), Error> {
        let frame = self.array_frame(array)?;
        if frame.object.bits() != array.bits() || !frame.object.claim_if_unshared() {
            return Ok(());
        }
        // SAFETY: the array is unshared, and keeps room for its rows.
        unsafe { ArrayBody::resize(frame.object.body(), frame.layout, self.local(), frame.len().max(1)) }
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
            self.make_unshared(array)?;
            // SAFETY: the array is unshared.
            unsafe { remove_rows(self.frame(array)?, length..end) };
        }
        Ok(())
    }

    /// Replaces the elements in `replaced` with some of another array's elements, or of a record's fields.
    pub fn splice(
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
        self.make_unshared(array)?;
        self.widen_for(self.frame(array)?.layout, from, range.clone())?;
        self.convert_array(array)?;
        self.reserve_unshared(array, range.len())?;
        let frame = self.frame(array)?;
        // SAFETY: the array is unshared, so it is not the source; it has room; and its layout holds those elements.
        unsafe {
            if from.is_array() && from.layout.template == frame.layout.template {
                append_rows(frame, from, range, self);
            } else {
                range
                    .map(|index| from.part(index))
                    .try_for_each(|part| part.map(|part| append_row(frame, part, self)))?;
            }
            rotate_rows(frame, replaced.end, length);
            remove_rows(frame, replaced);
        }
        Ok(())
    }

    fn widen_for(&self, layout: &Layout, from: Frame<'_>, range: Range<usize>) -> Result<(), Error> {
        let is_whole = from.is_array() && range.len() == from.len() && !range.is_empty();
        if is_whole && from.layout.template != layout.template {
            self.core().layouts.evolve(
                layout,
                &from.layout.template,
                from.layout.cause.clone().unwrap_or(Cause::Merge),
            );
        } else if !from.is_array() || from.layout.template != layout.template {
            for index in range {
                self.layout_holding(layout, from.part(index)?);
            }
        }
        Ok(())
    }

    pub(super) fn copy_array(&self, from: Frame<'_>) -> Result<Value, Error> {
        let copy = self.array_of(from.layout, from.len())?;
        // SAFETY: the copy is new, with the same layout and room for every row.
        unsafe { append_rows(self.frame(&copy)?, from, 0..from.len(), self) };
        Ok(copy)
    }

    /// Makes two arrays' layouts, and the sites that they came from, one. Each array converts when it is next
    /// written or [refreshed](Self::refresh).
    pub fn merge_layouts(&self, a: &Value, b: &Value) -> Result<(), Error> {
        self.core().layouts.merge(self.array_frame(a)?.layout, self.array_frame(b)?.layout);
        Ok(())
    }
}

/// # Safety
/// `array` is unshared, has a spare row, and its layout holds `part`.
#[inline]
unsafe fn append_row(array: Frame<'_>, part: Part<'_>, mutator: &Mutator) {
    let place = array.row(array.len());
    // SAFETY: the row is within the capacity; its words are zeroed before the write looks at them.
    unsafe {
        array.layout.words.iter().for_each(|&word| *place.address(word).cast() = 0_u64);
        part.write(&array.layout.root, place, mutator);
        (*array.object.body::<ArrayBody>()).length += 1;
    }
}

/// Copies rows column by column.
///
/// # Safety
/// `array` is unshared and has room, and `from`, which may be `array`, has those rows and an equal template.
unsafe fn append_rows(array: Frame<'_>, from: Frame<'_>, rows: Range<usize>, mutator: &Mutator) {
    // SAFETY: equal templates have equal columns, and the rows written lie beyond any that are read.
    unsafe {
        if array.layout.columns.contains(&Storage::Blocked) {
            return rows.for_each(|row| append_row(array, Part::read(&from.layout.root, from.row(row)), mutator));
        }
        let sources = ArrayBody::columns(from.object.body(), from.layout);
        let targets = ArrayBody::columns(array.object.body(), array.layout);
        for (index, &storage) in array.layout.columns.iter().enumerate() {
            let source = (*sources.add(index)).add(rows.start * storage.bytes());
            let target = (*targets.add(index)).add(array.len() * storage.bytes());
            if storage == Storage::Word {
                for row in 0..rows.len() {
                    let bits = AtomicU64::from_ptr(source.cast::<u64>().add(row)).load(Acquire);
                    target.cast::<Value>().add(row).write(Value::retain_bits(bits));
                }
            } else {
                target.copy_from_nonoverlapping(source, rows.len() * storage.bytes());
            }
        }
        (*array.object.body::<ArrayBody>()).length += rows.len() as u32;
    }
}

/// Moves the rows from `middle` on ahead of the rows in `start..middle`.
///
/// # Safety
/// `array` is unshared, and `start <= middle <= array.len()`.
unsafe fn rotate_rows(array: Frame<'_>, start: usize, middle: usize) {
    use std::mem::MaybeUninit;
    let end = array.len();
    if start == middle || middle == end {
        return;
    }
    // SAFETY: the rows are within each column, and nobody else is looking at them. A union's idle slots may be
    // uninitialised.
    unsafe {
        let columns = ArrayBody::columns(array.object.body(), array.layout);
        for (index, &storage) in array.layout.columns.iter().enumerate() {
            let (column, bytes) = ((*columns.add(index)).cast::<MaybeUninit<u8>>(), storage.bytes());
            if storage == Storage::Blocked {
                let swap = |a: usize, b: usize| {
                    std::ptr::swap(column.add(a + a / 8 * 64), column.add(b + b / 8 * 64));
                    let payloads = column.cast::<MaybeUninit<u64>>();
                    std::ptr::swap(payloads.add(a + a / 8 + 1), payloads.add(b + b / 8 + 1));
                };
                for rows in [start..middle, middle..end, start..end] {
                    rows.clone().zip(rows.rev()).take_while(|(a, b)| a < b).for_each(|(a, b)| swap(a, b));
                }
            } else {
                std::slice::from_raw_parts_mut(column.add(start * bytes), (end - start) * bytes)
                    .rotate_left((middle - start) * bytes);
            }
        }
    }
}

/// # Safety
/// `array` is unshared, and has those rows.
unsafe fn remove_rows(array: Frame<'_>, rows: Range<usize>) {
    // SAFETY: as the caller says. Cleared rows are still valid, so a destructor that panics leaves a sound array.
    unsafe {
        if !array.layout.words.is_empty() {
            rows.clone().for_each(|row| part::clear(&array.layout.root, array.row(row)));
        }
        rotate_rows(array, rows.start, rows.end);
        (*array.object.body::<ArrayBody>()).length -= rows.len() as u32;
    }
}
