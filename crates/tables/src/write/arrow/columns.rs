//! Filling Arrow arrays from cells whose type has been found.

use super::super::view::{View, Viewer, text_of};
use super::super::{Result, json};
use super::refused;
use super::schema::{Members, Type};
use crate::charge::Charge;
use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, NullBufferBuilder, StringBuilder};
use arrow_array::{ArrayRef, ListArray, NullArray, StructArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::ArrowError;
use std::sync::Arc;

/// What each cell is counted as, besides its text.
const CELL_BYTES: usize = 8;
const MAX_OFFSET: usize = i32::MAX as usize;

pub enum Column<'a> {
    Null(usize),
    Boolean(BooleanBuilder),
    Integer(Int64Builder),
    Double(Float64Builder),
    Text(StringBuilder),
    List { element: &'a Type, elements: Box<Column<'a>>, offsets: Vec<i32>, nulls: NullBufferBuilder },
    Struct { members: &'a Members, columns: Vec<Column<'a>>, nulls: NullBufferBuilder },
}

impl<'a> Column<'a> {
    pub fn new(column: &'a Type) -> Column<'a> {
        let nulls = NullBufferBuilder::new(0);
        match column {
            Type::Null => Column::Null(0),
            Type::Boolean => Column::Boolean(BooleanBuilder::with_capacity(0)),
            Type::Integer => Column::Integer(Int64Builder::with_capacity(0)),
            Type::Double => Column::Double(Float64Builder::with_capacity(0)),
            Type::Text => Column::Text(StringBuilder::with_capacity(0, 0)),
            Type::List(element) => {
                Column::List { element, elements: Column::new(element).into(), offsets: vec![0], nulls }
            }
            Type::Struct(members) => Column::Struct {
                members,
                columns: members.types.iter().map(|(_, member)| Column::new(member)).collect(),
                nulls,
            },
        }
    }

    /// Adds a cell, and counts its size towards the batch's `bytes`.
    pub fn push(&mut self, viewer: &mut Viewer<'_>, cell: View, bytes: &mut usize) -> Result<()> {
        *bytes += CELL_BYTES;
        match (self, cell) {
            (Column::Null(count), View::Missing) => *count += 1,
            (Column::Boolean(truths), View::Boolean(truth)) => truths.append_value(truth),
            (Column::Boolean(truths), View::Missing) => truths.append_null(),
            (Column::Integer(numbers), View::Number(number)) if number.fract() == 0.0 => {
                numbers.append_value(number as i64)
            }
            (Column::Integer(numbers), View::Missing) => numbers.append_null(),
            (Column::Double(numbers), View::Number(number)) => numbers.append_value(number),
            (Column::Double(numbers), View::Missing) => numbers.append_null(),
            (Column::Text(texts), View::Missing) => texts.append_null(),
            (Column::Text(texts), cell) => {
                let text = json::as_text(viewer, cell)?;
                *bytes += text_of(&text).len();
                if texts.values_slice().len() + text_of(&text).len() > MAX_OFFSET {
                    return Err(refused("a batch's column would have over 2 GB of text"));
                }
                texts.append_value(text_of(&text));
            }
            (Column::List { elements, offsets, nulls, .. }, cell @ (View::List(_) | View::Map(_) | View::Missing)) => {
                let mut end = offsets.last().map_or(0, |&end| end as usize);
                if let View::List(list) | View::Map(list) = &cell {
                    let (is_map, count, before) = (matches!(cell, View::Map(_)), viewer.len(list)?, *bytes);
                    // One row's lists can be of any size, so they cannot wait to be paid for with the row.
                    let mut charge = Charge::new(viewer.machine.mutator().budget());
                    for index in 0..count {
                        let element =
                            if is_map { viewer.entry_at(list, index)? } else { viewer.view_at(list, index)? };
                        elements.push(viewer, element, bytes)?;
                        viewer.checked(charge.set(*bytes - before))?;
                    }
                    end += count;
                }
                offsets.push(i32::try_from(end).map_err(|_| refused("a batch's lists would have too many elements"))?);
                nulls.append(!matches!(cell, View::Missing));
            }
            (Column::Struct { members, columns, nulls }, cell @ (View::Struct(..) | View::Missing)) => {
                let mut cells = vec![View::Missing; columns.len()];
                if let View::Struct(frame, fields) = &cell {
                    for (key, field) in &fields.keys {
                        cells[*members.indices.get(key).ok_or_else(changed)?] = viewer.view_at(frame, *field)?;
                    }
                }
                viewer.spend(cells.len())?;
                columns.iter_mut().zip(cells).try_for_each(|(column, cell)| column.push(viewer, cell, bytes))?;
                nulls.append(!matches!(cell, View::Missing));
            }
            _ => return Err(changed()),
        }
        Ok(())
    }

    pub fn finish(self) -> std::result::Result<ArrayRef, ArrowError> {
        Ok(match self {
            Column::Null(count) => Arc::new(NullArray::new(count)),
            Column::Boolean(mut truths) => Arc::new(truths.finish()),
            Column::Integer(mut numbers) => Arc::new(numbers.finish()),
            Column::Double(mut numbers) => Arc::new(numbers.finish()),
            Column::Text(mut texts) => Arc::new(texts.finish()),
            Column::List { element, elements, offsets, mut nulls } => {
                let (field, offsets) = (element.element_field().into(), OffsetBuffer::new(offsets.into()));
                Arc::new(ListArray::try_new(field, offsets, elements.finish()?, nulls.finish())?)
            }
            Column::Struct { members, columns, mut nulls } => {
                let arrays = columns.into_iter().map(Column::finish).collect::<std::result::Result<_, _>>()?;
                Arc::new(StructArray::try_new(members.fields(), arrays, nulls.finish())?)
            }
        })
    }
}

fn changed() -> crate::Error {
    refused("a lazy part gave another result when it was computed again; save it first")
}
