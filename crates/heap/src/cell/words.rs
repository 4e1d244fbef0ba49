//! A flat cell's value as machine words, for generated code, which keeps the fields in registers.
//!
//! The caller names the layout that it expects. A cell that is flat in another one goes through a record, so the
//! answer is the same either way.

use super::flat::{Access, Image, MAX_WORDS};
use crate::layout::{Form, Layout};
use crate::{Mutator, Value};

/// A value in a flat layout: each slot at its offset, and zero elsewhere.
pub type Words = [u64; MAX_WORDS];

/// How many of its [`Words`] a layout uses, if it is that of a flat cell whose loads are whole.
pub fn used_words(layout: &Layout) -> Option<usize> {
    let is_flat = layout.form == Form::Contents { loose: false } && layout.block_bytes != 0;
    is_flat.then(|| super::flat::word_count(layout) - usize::from(layout.access == Access::Sequence))
}

/// The layout of a cell's flat block, if it has one now.
pub fn layout<'a>(mutator: &'a Mutator, cell: &'a Value) -> Option<&'a Layout> {
    mutator.content(mutator.open_cell(cell).ok()?).1.map(|flat| flat.layout())
}

/// A cell's value, if the cell is flat and `expected` holds the value.
///
/// # Safety
/// `expected` is the mutator's heap's, and has [`used_words`].
#[inline]
pub unsafe fn load(mutator: &Mutator, cell: &Value, expected: &Layout) -> Option<Words> {
    let image = match mutator.content(mutator.open_cell(cell).ok()?) {
        (_, Some(flat), _held) => {
            if flat.layout() == expected {
                flat.read()
            } else {
                None
            }
        }
        _ => return None,
    };
    image.map(Image::into_words).or_else(|| load_record(mutator, cell, expected))
}

#[cold]
fn load_record(mutator: &Mutator, cell: &Value, expected: &Layout) -> Option<Words> {
    Image::of(expected, &mutator.load(cell).ok()?, mutator).map(Image::into_words)
}

/// As [`Mutator::compare_and_store`], or with no `old` as [`Mutator::store`]. `None` if this is no cell.
///
/// # Safety
/// As for [`load`], and the words are values in that layout.
#[inline]
pub unsafe fn store(mutator: &Mutator, cell: &Value, layout: &Layout, old: Option<Words>, new: Words) -> Option<bool> {
    // SAFETY: as the caller says.
    let (old, new) = unsafe { (old.map(|old| Image::from_words(layout, old)), Image::from_words(layout, new)) };
    let is_stored = match (mutator.content(mutator.open_cell(cell).ok()?), &old) {
        _ if new.looks_frozen() || old.as_ref().is_some_and(Image::looks_frozen) => None,
        ((_, Some(flat), _held), Some(old)) => flat.compare_and_write(old, &new),
        ((_, Some(flat), _held), None) => flat.write(&new).then_some(true),
        _ => None,
    };
    is_stored.or_else(|| store_record(mutator, cell, old, new))
}

#[cold]
fn store_record(mutator: &Mutator, cell: &Value, old: Option<Image<'_>>, new: Image<'_>) -> Option<bool> {
    match old {
        Some(old) => mutator.compare_and_store(cell, &old.into_value(mutator), new.into_value(mutator)).ok(),
        None => mutator.store(cell, new.into_value(mutator)).ok().map(|()| true),
    }
}
