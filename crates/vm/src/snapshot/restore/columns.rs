//! Reading a batch of an array's rows, which the heap then takes a column at a time.

use super::types::{Type, Types};
use crate::runtime::Worker;
use crate::snapshot::blocks::Input;
use crate::snapshot::charge::Charge;
use crate::snapshot::wire::{self, MAX_BATCH_CELLS, MAX_BATCH_ROWS, MAX_COLUMN_DEPTH, column};
use crate::snapshot::{Result, damaged};
use crate::values::shapes::Shapes;
use crate::values::symbol;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Chunk, Mutator, Shape, Symbol, Value};
use rustc_hash::FxHasher;
use std::hash::{Hash, Hasher};
use std::mem::take;

/// What a cell may take here and on its way into the heap, and what a column adds.
const CELL_BYTES: usize = 16;
const COLUMN_BYTES: usize = 2 * size_of::<Column>();
const NONE: Symbol = symbol(ClassId::NONE);

/// What a [`Chunk`] borrows from.
enum Column {
    Values(Vec<Value>),
    Patterns(Vec<Value>),
    Repeated(Value, usize),
    Coded(Vec<Value>, Vec<u32>),
    Integers(Vec<i32>, Symbol),
    Doubles(Vec<f64>, Symbol),
    Records(Shape, Vec<Column>, usize),
    Mixed(Vec<u8>, Vec<Column>),
}

impl Column {
    fn chunk(&mut self) -> Chunk<'_> {
        match self {
            Column::Values(values) | Column::Patterns(values) => Chunk::Values(take(values)),
            // Only a coded chunk can start a column of codes.
            Column::Repeated(value, count) if value.as_str().is_some() => {
                Chunk::Coded { values: vec![take(value)].into(), codes: vec![0_u32; *count].into(), missing: NONE }
            }
            Column::Repeated(value, count) => Chunk::Repeated(take(value), *count),
            Column::Coded(values, codes) => {
                Chunk::Coded { values: take(values).into(), codes: (&codes[..]).into(), missing: NONE }
            }
            Column::Integers(numbers, missing) => Chunk::Integers(numbers, *missing),
            Column::Doubles(numbers, missing) => Chunk::Doubles(numbers, *missing),
            Column::Records(shape, fields, count) => {
                Chunk::Records { shape: *shape, fields: fields.iter_mut().map(Column::chunk).collect(), count: *count }
            }
            Column::Mixed(tags, choices) => {
                Chunk::Mixed { tags, choices: choices.iter_mut().map(Column::chunk).collect() }
            }
        }
    }
}

pub struct Batch {
    column: Column,
    /// A hash of how its columns are nested, which is the same for arrays that can share a layout.
    pub outline: u64,
    _charge: Charge,
}

impl Batch {
    /// `is_coded` says whether the array is to keep its repeated texts as codes.
    pub fn append_to(mut self, mutator: &Mutator, array: &mut Value, is_coded: bool) -> Result<()> {
        let chunk = self.column.chunk();
        let outcome = if is_coded { mutator.append_coded(array, &chunk) } else { mutator.append(array, &chunk) };
        Ok(outcome?)
    }
}

/// Takes the values that the batch uses off the stack.
pub fn read(worker: &Worker, types: &Types, input: &mut Input<'_>, stack: &mut Vec<Value>) -> Result<Batch> {
    let (rows, charge) = (input.count()?, Charge::new(worker.mutator.budget()));
    if rows > MAX_BATCH_ROWS {
        return Err(too_large());
    }
    let shapes = &worker.runtime().shapes;
    let mut reader = Reader { shapes, types, input, outline: FxHasher::default(), cells: 0, values: 0, charge };
    let mut column = reader.column(rows, 0)?;
    let start = super::top(stack, reader.values)?;
    hand_out(&mut column, &mut stack.drain(start..));
    Ok(Batch { column, outline: reader.outline.finish(), _charge: reader.charge })
}

fn too_large() -> crate::snapshot::Error {
    damaged("a batch of rows is too large")
}

/// Fills the places that [`Reader::places`] has left, in order.
fn hand_out(column: &mut Column, values: &mut impl Iterator<Item = Value>) {
    match column {
        Column::Values(places) | Column::Coded(places, _) => {
            places.iter_mut().zip(values).for_each(|(place, value)| *place = value)
        }
        Column::Repeated(place, _) => *place = values.next().unwrap_or_default(),
        Column::Records(_, parts, _) | Column::Mixed(_, parts) => parts.iter_mut().for_each(|it| hand_out(it, values)),
        Column::Patterns(_) | Column::Integers(..) | Column::Doubles(..) => {}
    }
}

struct Reader<'a, 'i> {
    shapes: &'a Shapes,
    types: &'a Types,
    input: &'a mut Input<'i>,
    outline: FxHasher,
    cells: usize,
    /// How many the columns take from the stack.
    values: usize,
    charge: Charge,
}

impl Reader<'_, '_> {
    fn column(&mut self, rows: usize, depth: usize) -> Result<Column> {
        self.cells += rows.max(1);
        if depth > MAX_COLUMN_DEPTH || self.cells > MAX_BATCH_CELLS {
            return Err(too_large());
        }
        self.charge.add(COLUMN_BYTES + rows * CELL_BYTES)?;
        let tag = self.input.byte()?;
        // Whether values are coded depends on how many of them there are.
        (if tag == column::CODED { column::VALUES } else { tag }).hash(&mut self.outline);
        Ok(match tag {
            column::VALUES => Column::Values(self.places(rows)),
            column::CODED => self.coded(rows)?,
            column::I8 => self.integers(rows, |bytes| i8::from_le_bytes(bytes).into())?,
            column::U8 => self.integers(rows, |bytes| u8::from_le_bytes(bytes).into())?,
            column::I16 => self.integers(rows, |bytes| i16::from_le_bytes(bytes).into())?,
            column::I32 => self.integers(rows, i32::from_le_bytes)?,
            column::F64 => {
                let missing = self.missing()?.unwrap_or(NONE);
                Column::Doubles(self.cells(rows, f64::from_le_bytes)?, missing)
            }
            column::U32 => Column::Patterns(self.cells(rows, |bytes| Value::bits32(u32::from_le_bytes(bytes)))?),
            column::RECORDS => {
                let (shape, field_count) = match self.types.get(self.input.count()?)? {
                    &Type::Record { shape, field_count } => (shape, field_count),
                    Type::Struct { keys, .. } => (self.shapes.for_struct(keys.iter().map(|key| &**key))?, keys.len()),
                    _ => return Err(damaged("a column has records of a type that cannot be in columns")),
                };
                shape.hash(&mut self.outline);
                let fields = (0..field_count).map(|_| self.column(rows, depth + 1));
                Column::Records(shape, fields.collect::<Result<_>>()?, rows)
            }
            column::MIXED => {
                let mut counts = vec![0; usize::from(self.input.byte()?)];
                let tags = self.input.take(rows)?.to_vec();
                for &tag in &tags {
                    *counts.get_mut(usize::from(tag)).ok_or_else(|| damaged("a row is in no column"))? += 1;
                }
                Column::Mixed(tags, counts.into_iter().map(|it| self.column(it, depth + 1)).collect::<Result<_>>()?)
            }
            unknown => return Err(damaged(format_args!("there is no kind of column {unknown}"))),
        })
    }

    /// Room for values that are on the stack.
    fn places(&mut self, count: usize) -> Vec<Value> {
        self.values += count;
        vec![Value::default(); count]
    }

    #[inline]
    fn cells<T, const N: usize>(&mut self, rows: usize, decode: impl Fn([u8; N]) -> T) -> Result<Vec<T>> {
        Ok(self.input.take(rows * N)?.as_chunks().0.iter().map(|&bytes| decode(bytes)).collect())
    }

    fn coded(&mut self, rows: usize) -> Result<Column> {
        let choices = self.input.count()?;
        let codes = match wire::code_bytes(choices) {
            _ if choices == 0 || choices > rows => return Err(damaged("a column has too many or too few values")),
            0 => return Ok(Column::Repeated(self.places(1).remove(0), rows)),
            1 => self.cells(rows, |[code]| u32::from(code))?,
            _ => self.cells(rows, |bytes| u32::from(u16::from_le_bytes(bytes)))?,
        };
        if codes.iter().fold(0, |most, &code| code.max(most)) as usize >= choices {
            return Err(damaged("a code stands for no value"));
        }
        Ok(Column::Coded(self.places(choices), codes))
    }

    /// The singleton that a column of numbers has among them, if any.
    fn missing(&mut self) -> Result<Option<Symbol>> {
        match self.input.count()?.checked_sub(1).map(|ty| self.types.get(ty)).transpose()? {
            None => Ok(None),
            Some(&Type::Symbol(symbol)) => Ok(Some(symbol)),
            Some(_) => Err(damaged("a column of numbers has a type with parts among them")),
        }
    }

    #[inline]
    fn integers<const N: usize>(&mut self, rows: usize, decode: impl Fn([u8; N]) -> i32) -> Result<Column> {
        let missing = self.missing()?;
        let marker = missing.map(|_| self.input.integer()).transpose()?;
        let (mut numbers, missing) = (self.cells(rows, decode)?, missing.unwrap_or(NONE));
        // The heap takes the least integer to be missing, so a column that really has it goes as doubles.
        let has_least = || numbers.iter().fold(false, |has, &number| has | (number == Chunk::NO_INTEGER));
        if N == size_of::<i32>() && marker != Some(Chunk::NO_INTEGER) && has_least() {
            let double = |&number: &i32| if Some(number) == marker { f64::NAN } else { number.into() };
            return Ok(Column::Doubles(numbers.iter().map(double).collect(), missing));
        }
        if let Some(marker) = marker {
            numbers.iter_mut().for_each(|it| *it = if *it == marker { Chunk::NO_INTEGER } else { *it });
        }
        Ok(Column::Integers(numbers, missing))
    }
}
