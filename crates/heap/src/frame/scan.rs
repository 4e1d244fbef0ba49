//! Reading one field of many rows, whatever the layout, without building a record or counting on a text.
//!
//! Invariant: a scan borrows a handle, so nobody writes the array in place, and the mutator, so nobody clears it.

use crate::layout::part::Part;
use crate::layout::{Node, Place};
use crate::{Error, Mutator, Shape, Symbol, Value};
use std::mem::ManuallyDrop;
use std::ops::Range;

/// What [`Mutator::scan`] finds in one place.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Scanned<'a> {
    /// Never NaN.
    Number(f64),
    /// A value with no content.
    Symbol(Symbol),
    /// The content of a text.
    Text(&'a str),
    /// A record that is melted into the array, so that its fields can be scanned.
    Record(Shape),
    /// Anything else, or a field of a row that is no such record. Read it with [`Mutator::get`].
    Other,
}

impl<'a> Scanned<'a> {
    #[inline(always)]
    fn of(part: Part<'a>) -> Scanned<'a> {
        let bits = match part {
            Part::Word(bits) => bits,
            Part::Stored(shape, ..) => return Scanned::Record(shape),
            _ => return Scanned::Other,
        };
        // SAFETY: what the part was read from keeps the value alive, and this handle is never dropped.
        let value = ManuallyDrop::new(unsafe { Value::from_bits(bits) });
        if let Some(text) = value.as_str() {
            // SAFETY: the content lies in the object, which lives and stays the same for as long as the part.
            return Scanned::Text(unsafe { &*std::ptr::from_ref(text) });
        }
        value.as_number().map(Scanned::Number).or(value.as_symbol().map(Scanned::Symbol)).unwrap_or(Scanned::Other)
    }
}

impl Mutator {
    /// Visits some of an array's elements in order, or one field of each.
    ///
    /// ```
    /// # use retroframe_heap::{Heap, Scanned, Site, Value};
    /// let mutator = Heap::new().enter();
    /// let mut cells = mutator.filled(&Site::new(), 2, &Value::int(7))?;
    /// mutator.push(&mut cells, mutator.text("late")?)?;
    ///
    /// let mut found = Vec::new();
    /// mutator.scan(&cells, 1..3, None, |cell| found.push(cell))?;
    /// assert_eq!(found, [Scanned::Number(7.0), Scanned::Text("late")]);
    /// # Ok::<(), retroframe_heap::Error>(())
    /// ```
    #[inline]
    pub fn scan<'a>(
        &'a self,
        array: &'a Value,
        rows: Range<usize>,
        field: Option<usize>,
        mut visit: impl FnMut(Scanned<'a>),
    ) -> Result<(), Error> {
        let frame = self.array_frame(array)?;
        if rows.end > frame.len() {
            return Err(Error::OutOfRange);
        }
        frame.object.header().content.read();
        let Place::Row { columns, .. } = frame.row(0) else { unreachable!("an array has rows") };
        // Where every row has the field, its node is found once.
        let (node, field) = match (&frame.layout.root, field) {
            (Node::Compound(_, fields), Some(field)) if field < fields.len() => (&fields[field], None),
            whole => whole,
        };
        for row in rows {
            // SAFETY: every row below the length is initialised, for the root and for each field of a compound root.
            let part = unsafe { Part::read(node, Place::Row { columns, row }) };
            visit(match (field, part) {
                (None, _) => Scanned::of(part),
                (Some(field), Part::Stored(_, fields, _)) if field < fields.len() => Scanned::of(part.field(field)),
                _ => Scanned::Other,
            });
        }
        Ok(())
    }
}
