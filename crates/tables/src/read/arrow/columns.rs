//! Whole Arrow arrays as the columns of a batch.
//!
//! Invariant: the values are those that [`cells`] gives one at a time, which is also the way for any array that has no
//! quicker one.

use super::dictionary::Dictionary;
use super::texts::{Counts, Mark, speller};
use super::{cells, damaged};
use crate::read::batch::{Column, NO_INTEGER};
use crate::read::gather::Cells;
use crate::read::meter::{Allowance, Charge};
use crate::read::tape::{MAX_DEPTH, Tape, Watch};
use crate::read::{Result, names};
use crate::typed::{MAX_EXACT_INTEGER, decimal};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, BooleanArray, StructArray, downcast_dictionary_array, downcast_integer_array};
use arrow_buffer::{ArrowNativeType, NullBuffer};
use arrow_schema::{DataType, Field};

/// The most that a cell takes, apart from its text and the tape.
const CELL_BYTES: usize = 9;

/// What is kept of a column from one batch to the next.
pub struct Memory {
    max_bytes: usize,
    dictionary: Option<Dictionary>,
    members: Vec<Memory>,
}

impl Memory {
    pub fn new(max_bytes: usize) -> Memory {
        Memory { max_bytes, dictionary: None, members: Vec::new() }
    }
}

/// Whether a column's cells may be left on the batch's tape.
pub fn needs_tape(field: &Field) -> bool {
    match field.data_type() {
        DataType::Struct(members) => members.iter().any(|member| needs_tape(member)),
        DataType::Dictionary(_, values) => values.is_nested() || matches!(**values, DataType::Interval(_)),
        DataType::Interval(_) | DataType::RunEndEncoded(..) => true,
        other => other.is_nested() || Mark::of(field) == Some(Mark::Interval),
    }
}

pub struct Converter<'a> {
    tape: Tape,
    charge: Charge,
    watch: Watch<'a>,
}

/// An array, and where it is in the schema.
#[derive(Clone, Copy)]
struct Place<'a> {
    field: &'a Field,
    array: &'a dyn Array,
    column: &'a str,
    depth: usize,
}

impl<'a> Converter<'a> {
    pub fn new(allowance: &Allowance, watch: Watch<'a>) -> Converter<'a> {
        Converter { tape: Tape::new(allowance), charge: Charge::new(allowance), watch }
    }

    /// The tape, and the charge for the columns.
    pub fn finish(mut self) -> Result<(Tape, Charge)> {
        self.tape.settle(self.watch).map(|()| (self.tape, self.charge))
    }

    pub fn column(&mut self, field: &Field, array: &ArrayRef, memory: &mut Memory) -> Result<Column> {
        self.convert(Place { field, array, column: field.name(), depth: 0 }, memory)
    }

    fn convert(&mut self, place: Place<'_>, memory: &mut Memory) -> Result<Column> {
        let array = place.array;
        (self.watch)()?;
        if array.null_count() == array.len() || *array.data_type() == DataType::Null {
            return Ok(Column::Missing(array.len()));
        }
        self.charge.add(array.len().saturating_mul(CELL_BYTES))?;
        let quick = match array.data_type() {
            DataType::Boolean => Some(Column::Booleans(array.as_boolean().iter().collect())),
            DataType::Struct(_) if place.depth + 1 < MAX_DEPTH => Some(self.structs(place, memory)?),
            other if other.is_numeric() => numbers(array),
            _ => self.texts(place, memory)?,
        };
        quick.map_or_else(|| self.cell_by_cell(place), Ok)
    }

    fn structs(&mut self, place: Place<'_>, memory: &mut Memory) -> Result<Column> {
        let Some(nulls) = place.array.nulls().filter(|nulls| nulls.null_count() > 0) else {
            return self.members(place, place.array.as_struct(), memory);
        };
        let is_there = BooleanArray::new(nulls.inner().clone(), None);
        let present = arrow_select::filter::filter(place.array, &is_there).map_err(damaged)?;
        let choices = vec![Column::Missing(nulls.null_count()), self.members(place, present.as_struct(), memory)?];
        Ok(Column::Mixed { tags: nulls.iter().map(u8::from).collect(), choices })
    }

    fn members(&mut self, place: Place<'_>, structs: &StructArray, memory: &mut Memory) -> Result<Column> {
        let share = memory.max_bytes / structs.num_columns().max(1);
        memory.members.resize_with(structs.num_columns(), || Memory::new(share));
        let members = structs.fields().iter().zip(structs.columns()).zip(&mut memory.members);
        let fields = members.map(|((field, array), memory)| {
            self.convert(Place { field, array, depth: place.depth + 1, ..place }, memory)
        });
        let (fields, names) = (fields.collect::<Result<_>>()?, names::distinct(structs.column_names()));
        Ok(Column::Structs { names, fields, count: structs.len() })
    }

    /// `None` unless every cell is text.
    fn texts(&mut self, Place { field, array, .. }: Place<'_>, memory: &mut Memory) -> Result<Option<Column>> {
        let values = array.as_any_dictionary_opt().map(|coded| coded.values());
        let spell = speller(Mark::of(field), values.map_or(array, |values| values.as_ref()));
        let Some(spell) = spell.filter(|_| values.is_none_or(|values| values.null_count() == 0)) else {
            return Ok(None);
        };
        let dictionary =
            memory.dictionary.get_or_insert_with(|| Dictionary::new(self.charge.payer(), memory.max_bytes));
        let mut coder = dictionary.begin(array.len(), array.nulls(), self.watch);
        let column = downcast_dictionary_array! {
            array => {
                let keys = array.keys().values();
                coder.by_key(array.values(), |row| keys[row].as_usize(), &spell)
            },
            DataType::BinaryView => coder.by_view(array.as_binary_view()),
            _ => match Counts::of(array) {
                Some(counts) => coder.by_count(|row| counts.get(row), &spell),
                None => coder.by_text(&spell),
            }
        }?;
        // One that the dictionary does not keep, it does not pay for.
        self.charge.add(column.bytes().saturating_sub(4 * array.len()))?;
        Ok(Some(column))
    }

    fn cell_by_cell(&mut self, Place { field, array, column, depth }: Place<'_>) -> Result<Column> {
        let (mut own_tape, mut gathered) = (Tape::new(self.charge.payer()), Cells::default());
        let tape = if needs_tape(field) { &mut self.tape } else { &mut own_tape };
        let add = cells::adder(field, array, column, depth, tape, self.watch)?;
        for row in 0..array.len() {
            let start = tape.tokens.len();
            add(row, tape)?;
            tape.check(self.watch)?;
            gathered.push(tape.cell(start));
        }
        let column = gathered.finish();
        self.charge.add(column.bytes())?;
        Ok(column)
    }
}

/// `None` if some cell may have to be text.
fn numbers(array: &dyn Array) -> Option<Column> {
    let nulls = array.nulls();
    downcast_integer_array! {
        array => integers(array.values(), nulls),
        DataType::Float32 => Some(doubles(array.as_primitive::<Float32Type>().values(), nulls, f64::from)),
        DataType::Float64 => Some(doubles(array.as_primitive::<Float64Type>().values(), nulls, f64::from)),
        DataType::Decimal32(_, scale) => decimals(array.as_primitive::<Decimal32Type>().values(), nulls, *scale),
        DataType::Decimal64(_, scale) => decimals(array.as_primitive::<Decimal64Type>().values(), nulls, *scale),
        DataType::Decimal128(_, scale) => decimals(array.as_primitive::<Decimal128Type>().values(), nulls, *scale),
        _ => None
    }
}

/// At least the magnitude of each value, and less than twice the greatest. This needs no branch.
fn magnitude<T: Copy + Into<i128>>(values: &[T]) -> u128 {
    values.iter().fold(0, |bits, &value| bits | value.into().unsigned_abs())
}

fn integers<T: Copy + Into<i128>>(values: &[T], nulls: Option<&NullBuffer>) -> Option<Column> {
    if magnitude(values) <= i32::MAX as u128 {
        let integers = values.iter().map(|&value| value.into() as i32).collect();
        return Some(Column::Integers(with_gaps(integers, nulls, NO_INTEGER)));
    }
    let is_exact = |&value: &T| value.into().unsigned_abs() <= MAX_EXACT_INTEGER as u128;
    values.iter().all(is_exact).then(|| doubles(values, nulls, |value| value.into() as i64 as f64))
}

fn decimals<T: Copy + Into<i128>>(units: &[T], nulls: Option<&NullBuffer>, scale: i8) -> Option<Column> {
    let one = decimal::units_in_one(scale).filter(|_| magnitude(units) <= decimal::MAX_EXACT_UNITS.into())?;
    Some(doubles(units, nulls, |units| units.into() as i64 as f64 / one))
}

fn doubles<T: Copy>(values: &[T], nulls: Option<&NullBuffer>, convert: impl Fn(T) -> f64) -> Column {
    Column::Doubles(with_gaps(values.iter().map(|&value| convert(value)).collect(), nulls, f64::NAN))
}

fn with_gaps<T: Copy>(mut cells: Vec<T>, nulls: Option<&NullBuffer>, missing: T) -> Vec<T> {
    if let Some(nulls) = nulls.filter(|nulls| nulls.null_count() > 0) {
        (!nulls.inner()).set_indices().for_each(|row| cells[row] = missing);
    }
    cells
}
