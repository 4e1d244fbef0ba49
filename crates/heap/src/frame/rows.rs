//! Adding, moving and removing an array's rows.
//!
//! Here *unshared* means that the caller may write the array: it holds the only handle, or the trail has agreed.

use super::{ArrayBody, Frame};
use crate::layout::part::{self, Part};
use crate::layout::scalar::Encoded;
use crate::layout::{Node, Storage};
use crate::{Mutator, Shape, Value};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Acquire};

/// # Safety
/// `array` is unshared, has a spare row, and its layout holds `part`.
#[inline]
pub unsafe fn append(array: Frame<'_>, part: Part<'_>, mutator: &Mutator) {
    let place = array.row(array.len());
    // SAFETY: the row is within the capacity; its words are zeroed before the write looks at them.
    unsafe {
        array.layout.words.iter().for_each(|&word| *place.address(word).cast() = 0_u64);
        part.write(&array.layout.root, place, mutator);
        (*array.object.body::<ArrayBody>()).length += 1;
    }
}

/// Appends a table's usual row in one pass: one whose fields each fit a single slot, where there is room for it.
///
/// # Safety
/// `array` is unshared.
#[inline]
pub unsafe fn try_append_flat(array: Frame<'_>, shape: Shape, fields: &[Value]) -> bool {
    let (Node::Compound(same, nodes), body) = (&array.layout.root, array.object.body::<ArrayBody>()) else {
        return false;
    };
    // SAFETY: the row is within the capacity. Nothing reads it before the length grows, and words, which need counts,
    // are written only once that is certain.
    unsafe {
        if *same != shape || nodes.len() != fields.len() || (*body).length == (*body).capacity {
            return false;
        }
        let place = array.row(array.len());
        for (node, field) in nodes.iter().zip(fields).filter(|(node, _)| !matches!(node, Node::Word(_))) {
            let Some(encoded) = Encoded::of(field, node) else { return false };
            encoded.write(place);
        }
        for (node, field) in nodes.iter().zip(fields).filter(|_| !array.layout.words.is_empty()) {
            if let Node::Word(slot) = node {
                place.address(*slot).cast::<Value>().write(field.clone());
            }
        }
        (*body).length += 1;
    }
    true
}

/// Copies rows column by column.
///
/// # Safety
/// `array` is unshared and has room, and `from`, which may be `array`, has those rows. Its template is equal,
/// and then so are any dictionaries; or else that of its plain layout is.
pub unsafe fn append_copies(array: Frame<'_>, from: Frame<'_>, rows: Range<usize>, mutator: &Mutator) {
    // SAFETY: equal templates have equal columns, and the rows written lie beyond any that are read.
    unsafe {
        if array.layout.columns.contains(&Storage::Blocked) {
            return rows.for_each(|row| append(array, Part::read(&from.layout.root, from.row(row)), mutator));
        }
        let sources = ArrayBody::columns(from.object.body(), from.layout);
        let targets = ArrayBody::columns(array.object.body(), array.layout);
        let mut decoded = from.layout.coded.iter().filter(|_| !array.layout.is_coded()).peekable();
        for (index, &storage) in array.layout.columns.iter().enumerate() {
            let target = (*targets.add(index)).add(array.len() * storage.bytes());
            if let Some(coded) = decoded.next_if(|coded| coded.codes.at() == index) {
                for (offset, row) in rows.clone().enumerate() {
                    target.cast::<Value>().add(offset).write(Value::retain_bits(coded.entry(from.row(row))));
                }
                continue;
            }
            let source = (*sources.add(index)).add(rows.start * storage.bytes());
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

/// Copies rows over those from `start` on.
///
/// # Safety
/// `array` is unshared and is not `from`. Their layouts are plain and have equal templates, and both have the rows.
#[inline]
pub unsafe fn overwrite(array: Frame<'_>, start: usize, from: Frame<'_>, rows: Range<usize>) {
    // SAFETY: equal templates have equal columns, and plain ones hold no counts.
    unsafe {
        let sources = ArrayBody::columns(from.object.body(), from.layout);
        let targets = ArrayBody::columns(array.object.body(), array.layout);
        for (index, bytes) in array.layout.columns.iter().map(|storage| storage.bytes()).enumerate() {
            let source = (*sources.add(index)).add(rows.start * bytes);
            (*targets.add(index)).add(start * bytes).copy_from_nonoverlapping(source, rows.len() * bytes);
        }
    }
}

/// Moves the rows in `middle..end` ahead of those in `start..middle`.
///
/// # Safety
/// `array` is unshared, and `start <= middle <= end <= array.len()`.
pub unsafe fn rotate(array: Frame<'_>, start: usize, middle: usize, end: usize) {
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
                for rows in [start..middle, middle..end, start..end] {
                    rows.clone()
                        .zip(rows.rev())
                        .take_while(|(a, b)| a < b)
                        .for_each(|(a, b)| swap_blocked(column, a, b));
                }
            } else {
                std::slice::from_raw_parts_mut(column.add(start * bytes), (end - start) * bytes)
                    .rotate_left((middle - start) * bytes);
            }
        }
    }
}

/// Closes the gap from its shorter side, if the array is long.
///
/// # Safety
/// `array` is unshared, and has those rows.
pub unsafe fn remove(array: Frame<'_>, rows: Range<usize>) {
    // SAFETY: as the caller says. Cleared rows are still valid, so a destructor that panics leaves a sound array.
    unsafe {
        if !array.layout.words.is_empty() {
            rows.clone().for_each(|row| part::clear(&array.layout.root, array.row(row)));
        }
        let mut gap = rows.clone();
        if rows.start < array.len() - rows.end {
            rotate(array, 0, rows.start, rows.end);
            if ArrayBody::try_skip(array.object.body(), array.layout, rows.len()) {
                return;
            }
            gap = 0..rows.len();
        }
        rotate(array, gap.start, gap.end, array.len());
        (*array.object.body::<ArrayBody>()).length -= rows.len() as u32;
    }
}

/// Adds rows whose words are zero and whose other slots are not initialised.
///
/// # Safety
/// `array` is unshared and has room, and each new row is written before any is read.
pub unsafe fn lengthen(array: Frame<'_>, length: usize) {
    // SAFETY: the rows are within the capacity.
    unsafe {
        for &word in &array.layout.words {
            array.row(array.len()).address(word).cast::<u64>().write_bytes(0, length - array.len());
        }
        (*array.object.body::<ArrayBody>()).length = length as u32;
    }
}

/// Exchanges `rows` with as many at the array's end.
///
/// # Safety
/// `array` is unshared, and the two runs of rows do not overlap.
pub unsafe fn swap_with_last(array: Frame<'_>, rows: Range<usize>) {
    let last = array.len() - rows.len();
    // SAFETY: as for `rotate`.
    unsafe {
        let columns = ArrayBody::columns(array.object.body(), array.layout);
        for (index, &storage) in array.layout.columns.iter().enumerate() {
            let (column, bytes) = ((*columns.add(index)).cast::<MaybeUninit<u8>>(), storage.bytes());
            if storage == Storage::Blocked {
                rows.clone().zip(last..).for_each(|(a, b)| swap_blocked(column, a, b));
            } else {
                std::ptr::swap_nonoverlapping(
                    column.add(rows.start * bytes),
                    column.add(last * bytes),
                    rows.len() * bytes,
                );
            }
        }
    }
}

unsafe fn swap_blocked(column: *mut MaybeUninit<u8>, a: usize, b: usize) {
    let payloads = column.cast::<MaybeUninit<u64>>();
    // SAFETY: the caller's blocked column has both rows.
    unsafe {
        std::ptr::swap(column.add(a + a / 8 * 64), column.add(b + b / 8 * 64));
        std::ptr::swap(payloads.add(a + a / 8 + 1), payloads.add(b + b / 8 + 1));
    }
}
