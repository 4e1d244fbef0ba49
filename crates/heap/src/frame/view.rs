//! Borrowed views of a column of numbers.
//!
//! Invariant: a view borrows a handle, so nobody writes the array in place, and the mutator, so nobody clears it.

use super::{ArrayBody, Frame};
use crate::layout::{Node, Payload, Scalar, Storage};
use crate::{Error, Mutator, Symbol, Value};
use std::ops::Range;

/// A column as it is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is named for its type")]
pub enum Numbers<'a> {
    I8(&'a [i8]),
    U8(&'a [u8]),
    I16(&'a [i16]),
    I32(&'a [i32]),
    I64(&'a [i64]),
    F64(&'a [f64]),
}

/// A column of numbers, perhaps with symbols among them, from [`Mutator::column`].
///
/// ```
/// # use retroframe_heap::{Heap, Site, Symbol, Value};
/// let mut mutator = Heap::new().enter();
/// let mut delays = mutator.filled(&Site::new(), 3, &Value::int(20))?;
/// mutator.set(&mut delays, 1, Value::symbol(Symbol(1)))?;
///
/// let column = mutator.column(&delays, &[])?;
/// assert_eq!((column.sum(), column.count()), (40.0, 2));
/// assert_eq!(column.iter().collect::<Vec<_>>(), [Some(20.0), None, Some(20.0)]);
/// assert_eq!(column.to_doubles(2..3, Symbol(1)), Some(vec![20.0]));
/// mutator.synchronise()?;
/// # Ok::<(), retroframe_heap::Error>(())
/// ```
///
/// It cannot be used after a synchronisation, when another thread may have cleared the frame:
///
/// ```compile_fail,E0502
/// # use retroframe_heap::{Heap, Site, Value};
/// # let mut mutator = Heap::new().enter();
/// # let delays = mutator.filled(&Site::new(), 3, &Value::int(20)).unwrap();
/// let column = mutator.column(&delays, &[]).unwrap();
/// mutator.synchronise().unwrap();
/// column.sum();
/// ```
///
/// Nor while its thread is blocked, which counts as synchronising all the time:
///
/// ```compile_fail,E0502
/// # use retroframe_heap::{Heap, Site, Value};
/// # let mut mutator = Heap::new().enter();
/// # let delays = mutator.filled(&Site::new(), 3, &Value::int(20)).unwrap();
/// let numbers = mutator.column(&delays, &[]).unwrap().as_numbers();
/// mutator.blocked(|| println!("{numbers:?}"));
/// ```
///
/// Nor after a write, which may have moved the column:
///
/// ```compile_fail,E0502
/// # use retroframe_heap::{Heap, Site, Value};
/// # let mutator = Heap::new().enter();
/// # let mut delays = mutator.filled(&Site::new(), 3, &Value::int(20)).unwrap();
/// let column = mutator.column(&delays, &[]).unwrap();
/// mutator.push(&mut delays, Value::int(1000)).unwrap();
/// column.sum();
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    stored: Numbers<'a>,
    /// Whole numbers outside these bounds are symbols, and so are NaNs.
    bounds: (i64, i64),
    symbols: &'a [Symbol],
}

/// Evaluates `$whole` for whichever slice of whole numbers is stored, or else `$double`.
macro_rules! by_storage {
    ($column:expr, $slice:ident => $whole:expr, $double:expr) => {
        match $column.stored {
            Numbers::I8($slice) => $whole,
            Numbers::U8($slice) => $whole,
            Numbers::I16($slice) => $whole,
            Numbers::I32($slice) => $whole,
            Numbers::I64($slice) => $whole,
            Numbers::F64($slice) => $double,
        }
    };
}

impl<'a> Column<'a> {
    /// The plain slice, unless the layout allows symbols.
    pub fn as_numbers(self) -> Option<Numbers<'a>> {
        self.symbols.is_empty().then_some(self.stored)
    }

    /// Each element, with `None` for a symbol.
    pub fn iter(self) -> impl ExactSizeIterator<Item = Option<f64>> + use<'a> {
        (0..by_storage!(self, slice => slice.len(), slice.len())).map(
            move |row| by_storage!(self, slice => self.whole(slice[row]).map(|whole| whole as f64), number(slice[row])),
        )
    }

    /// Some of the elements as doubles, with [`f64::NAN`] for `missing`. Gives `None` if the layout allows another
    /// symbol, or there are not so many elements.
    pub fn to_doubles(self, rows: Range<usize>, missing: Symbol) -> Option<Vec<f64>> {
        if self.symbols.iter().any(|&symbol| symbol != missing) {
            return None;
        }
        Some(by_storage!(
            self,
            slice => slice.get(rows)?.iter().map(|&raw| self.whole(raw).map_or(f64::NAN, |whole| whole as f64)).collect(),
            slice.get(rows)?.iter().map(|&raw| number(raw).unwrap_or(f64::NAN)).collect()
        ))
    }

    /// How many elements are numbers.
    pub fn count(self) -> usize {
        by_storage!(
            self,
            slice => slice.iter().filter_map(|&raw| self.whole(raw)).count(),
            slice.iter().filter_map(|&raw| number(raw)).count()
        )
    }

    /// The sum of the numbers. A column of whole numbers is summed exactly and rounded once; any other in eight
    /// running totals, which take the elements in turn. So the result is the same on every machine.
    pub fn sum(self) -> f64 {
        by_storage!(self, slice => self.sum_whole(slice), sum_doubles(slice))
    }

    fn sum_whole<T: Copy + Ord + Default + Into<i64> + TryFrom<i64>>(self, slice: &[T]) -> f64 {
        let (Ok(low), Ok(high)) = (T::try_from(self.bounds.0), T::try_from(self.bounds.1)) else {
            unreachable!("a range fits its storage")
        };
        // No element is beyond 2^53, so a chunk cannot overflow, and its loop can be vectorised.
        let or_zero = |&raw: &T| if (low <= raw) & (raw <= high) { raw } else { T::default() };
        let sum = |chunk: &[T]| chunk.iter().map(or_zero).map(T::into).sum::<i64>();
        slice.chunks(512).map(|chunk| i128::from(sum(chunk))).sum::<i128>() as f64
    }

    #[inline]
    fn whole(self, raw: impl Into<i64>) -> Option<i64> {
        Some(raw.into()).filter(|whole| (self.bounds.0..=self.bounds.1).contains(whole))
    }
}

fn sum_doubles(slice: &[f64]) -> f64 {
    let ((rows, rest), mut totals) = (slice.as_chunks::<8>(), [0.0; 8]);
    let mut add =
        |row: &[f64]| totals.iter_mut().zip(row).for_each(|(total, &raw)| *total += number(raw).unwrap_or(0.0));
    rows.iter().for_each(|row| add(row));
    add(rest);
    // One total may overflow where the elements, taken in order, cancel.
    let in_order = || slice.iter().filter_map(|&raw| number(raw)).sum();
    Some(totals.iter().sum::<f64>()).filter(|sum| sum.is_finite()).unwrap_or_else(in_order)
}

#[inline]
fn number(raw: f64) -> Option<f64> {
    (!raw.is_nan()).then_some(raw)
}

impl Mutator {
    /// Borrows an array's elements, or the field of each that the indices in `fields` lead to.
    ///
    /// Fails with [`Error::WrongKind`] unless the layout keeps that as one column of numbers and symbols. That
    /// depends on all that the array's site has stored, so be ready to fall back on [`get`](Self::get).
    pub fn column<'a>(&'a self, array: &'a Value, fields: &[usize]) -> Result<Column<'a>, Error> {
        let frame = self.array_frame(array)?;
        let node = fields.iter().try_fold(&frame.layout.root, |node, &field| match node {
            Node::Compound(_, nodes) => nodes.get(field).ok_or(Error::OutOfRange),
            _ => Err(Error::WrongKind),
        })?;
        let Node::Scalar(slot, scalar) = node else { return Err(Error::WrongKind) };
        let bounds = match scalar.payload {
            Some(Payload::Int(range)) => (range.low, range.high),
            Some(Payload::Double) => (0, 0),
            _ => return Err(Error::WrongKind),
        };
        // SAFETY: the column has this storage, and outside a union each of its rows is initialised. It neither
        // changes nor moves for `'a`.
        let stored = unsafe {
            use std::slice::from_raw_parts;
            let (column, length) = (*ArrayBody::columns(frame.object.body(), frame.layout).add(slot.at()), frame.len());
            match slot.storage {
                Storage::I8 => Numbers::I8(from_raw_parts(column.cast(), length)),
                Storage::U8 => Numbers::U8(from_raw_parts(column, length)),
                Storage::I16 => Numbers::I16(from_raw_parts(column.cast(), length)),
                Storage::I32 => Numbers::I32(from_raw_parts(column.cast(), length)),
                Storage::I64 => Numbers::I64(from_raw_parts(column.cast(), length)),
                Storage::F64 => Numbers::F64(from_raw_parts(column.cast(), length)),
                _ => unreachable!("numbers have no other storage"),
            }
        };
        Ok(Column { stored, bounds, symbols: &scalar.symbols })
    }
}

/// The rows of an array that is one column of 32-bit patterns, with no symbols.
fn patterns_of(array: Frame<'_>) -> Option<*mut [u32]> {
    let Node::Scalar(slot, Scalar { payload: Some(Payload::Bits32), .. }) = &array.layout.root else { return None };
    // SAFETY: an array has this body, and this one has one column.
    let column = unsafe { *ArrayBody::columns(array.object.body(), array.layout) };
    (slot.storage == Storage::U32).then(|| std::ptr::slice_from_raw_parts_mut(column.cast(), array.len()))
}

/// Borrows an array of 32-bit patterns, if its layout allows nothing else.
pub fn patterns<'a>(mutator: &'a Mutator, array: &'a Value) -> Option<&'a [u32]> {
    // SAFETY: the rows are initialised, and neither change nor move for `'a`.
    patterns_of(mutator.array_frame(array).ok()?).map(|rows| unsafe { &*rows })
}

/// The same for writing, if this handle alone holds the array.
pub fn patterns_mut<'a>(mutator: &'a Mutator, array: &'a mut Value) -> Option<&'a mut [u32]> {
    let is_ours = crate::raw::is_exclusive(array) && !crate::raw::is_replaced(array);
    // SAFETY: as above, and nothing else leads to them. Any 32 bits are a valid row.
    patterns_of(mutator.array_frame(array).ok().filter(|_| is_ours)?).map(|rows| unsafe { &mut *rows })
}
