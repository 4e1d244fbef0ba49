//! A result, a part at a time. A lazy list is computed as its parts are asked for; anything else is one part.
//!
//! Invariant: where the parts are cut depends on the values and the memory limit, and on nothing else.

use super::Result;
use super::view::{View, Viewer};
use crate::Error;
use retroframe_heap::{Scanned, Shape, Value};
use retroframe_vm::values::{self, ABSENT, NONE};
use std::ops::Range;

const FIRST_LENGTH: usize = 256;
/// What a number, or a value's place in another, is counted as.
const PLACE_BYTES: usize = 12;
/// How many of a nested value's members stand for all of them, and how deep they are followed.
const SAMPLE_LENGTH: usize = 32;
const SAMPLE_DEPTH: usize = 3;

pub enum Parts {
    Whole(Option<View>),
    /// The cursor is Core's, and None after the last part.
    Lazy {
        cursor: Value,
        length: usize,
    },
}

impl Parts {
    pub fn new(viewer: &mut Viewer<'_>, value: Value) -> Result<Parts> {
        match Parts::lazy(viewer, &value, true)? {
            Some(parts) => Ok(parts),
            None => Ok(Parts::Whole(Some(viewer.view(value)?))),
        }
    }

    /// `None` unless the value is a lazy list. An indexed one is any but those that come from a stream or an iterator.
    pub fn lazy(viewer: &mut Viewer<'_>, value: &Value, takes_indexed: bool) -> Result<Option<Parts>> {
        if !viewer.is_lazy(value) {
            return Ok(None);
        }
        let cursor = viewer.machine.call_core("vmCursor", vec![value.clone(), values::boolean(takes_indexed)]);
        let cursor = Some(cursor.map_err(Error::Run)?).filter(|cursor| !cursor.is_identical(&NONE));
        Ok(cursor.map(|cursor| Parts::Lazy { cursor, length: FIRST_LENGTH }))
    }

    pub fn next(&mut self, viewer: &mut Viewer<'_>) -> Result<Option<Part>> {
        let whole = match self {
            Parts::Whole(whole) => whole.take(),
            Parts::Lazy { cursor, .. } if cursor.is_identical(&NONE) => None,
            Parts::Lazy { cursor, length } => {
                let arguments = vec![std::mem::replace(cursor, NONE), values::count(*length)];
                let pair = viewer.machine.call_core("vmNextPart", arguments).map_err(Error::Run)?;
                let list = viewer.get(&pair, 0)?;
                *cursor = viewer.get(&pair, 1)?;
                *length = (viewer.batch_bytes / row_bytes(viewer, &list)?).clamp(1, 4 * *length);
                Some(View::List(list))
            }
        };
        whole.map(|whole| Part::new(viewer, whole)).transpose()
    }
}

/// Roughly the size of the largest of a few of a list's elements.
fn row_bytes(viewer: &Viewer<'_>, list: &Value) -> Result<usize> {
    let length = viewer.len(list)?;
    let mut samples = (0..length).step_by(length / 8 + 1);
    samples.try_fold(4 * PLACE_BYTES, |most, row| Ok(most.max(bytes_of(viewer, &viewer.get(list, row)?, SAMPLE_DEPTH))))
}

fn bytes_of(viewer: &Viewer<'_>, value: &Value, depth: usize) -> usize {
    let mutator = viewer.machine.mutator();
    let length = mutator.len(value).unwrap_or(0);
    let sample_length = if depth == 0 { 0 } else { length.min(SAMPLE_LENGTH) };
    let sample = (0..sample_length).filter_map(|index| mutator.get(value, index).ok());
    let sample_bytes = sample.map(|member| bytes_of(viewer, &member, depth - 1)).fold(0, usize::saturating_add);
    let member_bytes = sample_bytes.checked_div(sample_length).unwrap_or(PLACE_BYTES);
    member_bytes.saturating_mul(length).saturating_add(PLACE_BYTES + value.as_str().map_or(0, str::len))
}

/// A list has a row for each element, and a Map one for each entry; anything else is one row.
#[derive(Clone)]
pub struct Part {
    pub whole: View,
    /// How many places there are to ask about. Some may be Absent, and so not rows.
    pub places: usize,
}

#[derive(Clone)]
pub struct Row {
    /// That of a Map's entry.
    pub key: Option<Value>,
    pub content: View,
}

/// Places whose rows are all structs of one shape, stored as columns.
pub struct Uniform {
    pub shape: Shape,
    /// For each place, whether it is a row.
    pub are_rows: Vec<bool>,
    pub row_count: usize,
}

impl Part {
    fn new(viewer: &Viewer<'_>, whole: View) -> Result<Part> {
        let places = if let View::List(rows) | View::Map(rows) = &whole { viewer.len(rows)? } else { 1 };
        Ok(Part { whole, places })
    }

    pub fn row(&self, viewer: &mut Viewer<'_>, place: usize) -> Result<Option<Row>> {
        Ok(match &self.whole {
            View::List(rows) => viewer.row_at(rows, place)?.map(|content| Row { key: None, content }),
            View::Map(entries) => {
                let entry = viewer.get(entries, place)?;
                Some(Row { key: Some(viewer.get(&entry, 0)?), content: viewer.view_at(&entry, 1)? })
            }
            only => Some(Row { key: None, content: only.clone() }),
        })
    }

    pub fn uniform(&self, viewer: &Viewer<'_>, places: Range<usize>) -> Option<Uniform> {
        let View::List(rows) = &self.whole else { return None };
        let (mut shape, mut are_rows, mut is_uniform) = (None, Vec::with_capacity(places.len()), true);
        let note = |row| {
            are_rows.push(matches!(row, Scanned::Record(_)));
            is_uniform &= match row {
                Scanned::Record(found) => *shape.get_or_insert(found) == found,
                Scanned::Symbol(symbol) => Some(symbol) == ABSENT.as_symbol(),
                _ => false,
            };
        };
        viewer.machine.mutator().scan(rows, places, None, note).ok()?;
        let shape = shape.filter(|&shape| is_uniform && viewer.is_struct(shape))?;
        Some(Uniform { shape, row_count: are_rows.iter().filter(|&&is_row| is_row).count(), are_rows })
    }
}
