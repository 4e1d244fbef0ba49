//! A cell's value as machine words, for generated code, which keeps the fields in registers.
//!
//! The caller names the layout of the block that it expects, or none for a number or a symbol in the cell's own word.
//! A cell that keeps its values in some other way is refused, so that the caller learns of it.
//!
//! Generated code may also do the common cases itself, through `offset`. It loads as `Cell::try_hold` and
//! `Flat::read` do for an open cell, and overwrites the words of one that is local.

use super::flat::{Access, Flat, Image, MAX_WORDS};
use super::{Cell, CellBody};
use crate::layout::{Form, Layout};
use crate::sync::Ordering::Relaxed;
use crate::value::is_address;
use crate::{Heap, Mutator, Value};

pub use super::flat::FROZEN;

/// Byte offsets within a cell, and within its flat block.
pub mod offset {
    use super::CellBody;
    use crate::object::HEADER_BYTES;
    use std::mem::offset_of;

    /// The cell's own word.
    pub const CONTENT: i32 = (HEADER_BYTES + offset_of!(CellBody, content)) as i32;
    /// 32 bits: the id of some layout of the cell's site.
    pub const LAYOUT_ID: i32 = (HEADER_BYTES + offset_of!(CellBody, layout_id)) as i32;
    /// 32 bits, which are zero while the cell is open.
    pub const GUARD: i32 = (HEADER_BYTES + offset_of!(CellBody, guard)) as i32;
    /// A block's sequence number, which its value's words follow; or without one, its value.
    pub const CONTROL: i32 = HEADER_BYTES as i32;
}

/// A value in a flat layout: each slot at its offset, and zero elsewhere. With no layout, the first is its bits.
pub type Words = [u64; MAX_WORDS];

/// How the cells of a site keep their values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keeping<'a> {
    /// In the cell's own word.
    Immediate,
    /// In a flat block of this layout, whose loads are whole.
    Block(&'a Layout),
    /// Buffered, or in a loose block.
    Other,
}

impl Keeping<'_> {
    /// For a site whose latest layout this is.
    pub fn of(layout: &Layout) -> Keeping<'_> {
        match layout.block_bytes {
            _ if layout.form != (Form::Contents { loose: false }) || layout.access == Access::Buffered => {
                Keeping::Other
            }
            0 => Keeping::Immediate,
            _ => Keeping::Block(layout),
        }
    }
}

/// Whether a flat block starts with a sequence number.
pub fn has_sequence(layout: &Layout) -> bool {
    layout.access == Access::Sequence
}

/// How many of its [`Words`] the layout of a flat block uses.
pub fn used_words(layout: &Layout) -> usize {
    super::flat::word_count(layout) - usize::from(has_sequence(layout))
}

/// What the header of a cell of this class names.
pub fn cell_layout(heap: &Heap, class: u16) -> &Layout {
    heap.core().layouts.of_class(Form::Cell, class)
}

/// How a cell's site keeps values now. If that is in a block, the cell is given one in the latest layout.
pub fn refresh<'a>(mutator: &'a Mutator, handle: &Value) -> Keeping<'a> {
    let Ok(cell) = mutator.open_cell(handle) else { return Keeping::Other };
    let known = mutator.core().layouts.by_id(cell.body().layout_id.load(Relaxed));
    let keeping = known.map_or(Keeping::Other, |known| Keeping::of(known.latest()));
    let (word, flat, held) = mutator.content(cell);
    drop(held);
    match (keeping, flat.map(Flat::layout)) {
        (_, None) if is_address(word) => return Keeping::Other,
        (Keeping::Block(latest), current) if current != Some(latest) => {
            // If this fails, another store has done the work.
            _ = mutator.load(handle).and_then(|value| mutator.compare_and_store(handle, &value, value.clone()));
        }
        _ => {}
    }
    keeping
}

/// Whether a cell keeps its values as the caller expects, or was out of date and so may have misled it.
fn is_expected(mutator: &Mutator, handle: &Value, cell: Cell<'_>, expected: Option<&Layout>) -> bool {
    let layout_id = cell.body().layout_id.load(Relaxed);
    match refresh(mutator, handle) {
        Keeping::Other => false,
        keeping if keeping == expected.map_or(Keeping::Immediate, Keeping::Block) => true,
        _ => cell.body().layout_id.load(Relaxed) != layout_id,
    }
}

/// A cell's value, unless the cell is refused or the value does not fit.
///
/// # Safety
/// `expected` is the mutator's heap's, and came from a [`Keeping::Block`].
pub unsafe fn load(mutator: &Mutator, handle: &Value, expected: Option<&Layout>) -> Option<Words> {
    let cell = mutator.open_cell(handle).ok().filter(|&cell| is_expected(mutator, handle, cell, expected))?;
    let (_, flat, held) = mutator.content(cell);
    if let Some(image) = flat.filter(|flat| Some(flat.layout()) == expected).and_then(Flat::read) {
        return Some(image.into_words());
    }
    drop(held);
    let value = mutator.load(handle).ok()?;
    match expected {
        Some(layout) => Image::of(layout, &value, mutator).map(Image::into_words),
        None => value.object().is_none().then(|| [value.bits(), 0, 0, 0]),
    }
}

/// As [`Mutator::compare_and_store`], or with no `old` as [`Mutator::store`]. `None` if the cell is refused.
///
/// # Safety
/// As for [`load`], and the words are values in that layout, or with none are no objects.
#[inline]
pub unsafe fn store(
    mutator: &Mutator,
    handle: &Value,
    expected: Option<&Layout>,
    old: Option<Words>,
    new: Words,
) -> Option<bool> {
    let cell = mutator.open_cell(handle).ok()?;
    let is_stored = match (mutator.content(cell), expected) {
        ((word, _, _held), None) if !is_address(word) => match old {
            Some(old) => Some(cell.exchange(old[0], new[0])),
            None => cell.exchange(word, new[0]).then_some(true),
        },
        ((_, Some(flat), _held), Some(layout)) => {
            // SAFETY: as the caller says.
            let image = |words| unsafe { Image::from_words(layout, words) };
            match (old.map(image), image(new)) {
                (old, new) if new.looks_frozen() || old.as_ref().is_some_and(Image::looks_frozen) => None,
                (Some(old), new) => flat.compare_and_write(&old, &new),
                (None, new) => flat.write(&new).then_some(true),
            }
        }
        _ => None,
    };
    // SAFETY: the same contract.
    is_stored.or_else(|| unsafe { store_value(mutator, handle, expected, old, new) })
}

/// # Safety
/// As for [`store`].
#[cold]
unsafe fn store_value(
    mutator: &Mutator,
    handle: &Value,
    expected: Option<&Layout>,
    old: Option<Words>,
    new: Words,
) -> Option<bool> {
    mutator.open_cell(handle).ok().filter(|&cell| is_expected(mutator, handle, cell, expected))?;
    // SAFETY: as the caller says.
    let value = |words: Words| unsafe {
        match expected {
            Some(layout) => Image::from_words(layout, words).into_value(mutator),
            None => Value::from_bits(words[0]),
        }
    };
    match old {
        Some(old) => mutator.compare_and_store(handle, &value(old), value(new)).ok(),
        None => mutator.store(handle, value(new)).ok().map(|()| true),
    }
}
