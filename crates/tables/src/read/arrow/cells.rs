//! Arrow's types as Retrospect's values, one element at a time.
//!
//! Invariant: every type has a value. A whole number beyond 2^53, and a decimal that a double cannot give back, become
//! text, as in CSV.

use super::texts::{Mark, speller};
use crate::error::{Problem, quoted};
use crate::read::Result;
use crate::read::tape::{MAX_DEPTH, Tape, Token, Watch};
use crate::typed::{MAX_EXACT_INTEGER, decimal};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, PrimitiveArray, StructArray, UnionArray, downcast_dictionary_array, downcast_run_array};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit, UnionFields};

/// Adds one of an array's elements to a tape. Its type is looked at once, when this is made.
pub type Adder<'a> = Box<dyn Fn(usize, &mut Tape) -> Result<()> + 'a>;

/// For an array that lies `depth` deep within a column.
pub fn adder<'a>(
    field: &Field,
    array: &'a dyn Array,
    column: &'a str,
    depth: usize,
    tape: &mut Tape,
    watch: Watch<'a>,
) -> Result<Adder<'a>> {
    Context { watch, depth, column, mark: None }.member(field, array, tape)
}

#[derive(Clone, Copy)]
struct Context<'a> {
    watch: Watch<'a>,
    depth: usize,
    column: &'a str,
    /// That of the innermost field.
    mark: Option<Mark>,
}

fn scalar<'a>(add: impl Fn(usize, &mut Tape) + 'a) -> Adder<'a> {
    Box::new(move |row, tape| {
        add(row, tape);
        Ok(())
    })
}

impl<'a> Context<'a> {
    fn member(self, field: &Field, array: &'a dyn Array, tape: &mut Tape) -> Result<Adder<'a>> {
        Context { mark: Mark::of(field), ..self }.child(array, tape)
    }

    fn child(self, array: &'a dyn Array, tape: &mut Tape) -> Result<Adder<'a>> {
        if self.depth == MAX_DEPTH {
            return Err(Problem::new(format!("column {} is nested more than {MAX_DEPTH} deep", quoted(self.column))));
        }
        let add = Context { depth: self.depth + 1, ..self }.present(array, tape)?;
        let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else { return Ok(add) };
        Ok(Box::new(move |row, tape| {
            if nulls.is_valid(row) {
                return add(row, tape);
            }
            tape.push(Token::Missing);
            Ok(())
        }))
    }

    fn object(self, structs: &'a StructArray, tape: &mut Tape) -> Result<Adder<'a>> {
        let names = structs.column_names();
        let token = Token::Object { keys: tape.keys_named(&names), count: names.len() as u32 };
        let members = structs.fields().iter().zip(structs.columns());
        let adders: Vec<Adder> =
            members.map(|(field, array)| self.member(field, array, tape)).collect::<Result<_>>()?;
        Ok(Box::new(move |row, tape| {
            tape.push(token);
            adders.iter().try_for_each(|add| add(row, tape).and_then(|()| tape.check(self.watch)))
        }))
    }

    fn union(self, fields: &UnionFields, union: &'a UnionArray, tape: &mut Tape) -> Result<Adder<'a>> {
        let adders = fields.iter().map(|(id, field)| Ok((id, self.member(field, union.child(id), tape)?)));
        let adders: Vec<(i8, Adder)> = adders.collect::<Result<_>>()?;
        Ok(Box::new(move |row, tape| {
            let chosen = adders.iter().find(|(id, _)| *id == union.type_id(row));
            chosen.ok_or_else(|| super::damaged("a union has no such member"))?.1(union.value_offset(row), tape)
        }))
    }

    /// `span` gives a list's start among the elements, and its length.
    fn list(
        self,
        (field, elements): (&Field, &'a dyn Array),
        tape: &mut Tape,
        span: impl Fn(usize) -> (usize, usize) + 'a,
    ) -> Result<Adder<'a>> {
        let add = self.member(field, elements, tape)?;
        Ok(Box::new(move |row, tape| {
            let (start, length) = span(row);
            tape.push(Token::List { count: u32::try_from(length).map_err(|_| retroframe_heap::Error::OutOfMemory)? });
            (start..start + length).try_for_each(|element| add(element, tape).and_then(|()| tape.check(self.watch)))
        }))
    }

    fn list_by_offsets<O: arrow_array::OffsetSizeTrait>(
        self,
        field: &Field,
        array: &'a dyn Array,
        tape: &mut Tape,
    ) -> Result<Adder<'a>> {
        let lists = array.as_list::<O>();
        self.list((field, lists.values()), tape, spans(lists.value_offsets()))
    }

    fn list_view<O: arrow_array::OffsetSizeTrait>(
        self,
        field: &Field,
        array: &'a dyn Array,
        tape: &mut Tape,
    ) -> Result<Adder<'a>> {
        let lists = array.as_list_view::<O>();
        let span = |row| (lists.value_offset(row).as_usize(), lists.value_size(row).as_usize());
        self.list((field, lists.values()), tape, span)
    }

    fn indirect(
        self,
        values: &'a dyn Array,
        tape: &mut Tape,
        index_of: impl Fn(usize) -> usize + 'a,
    ) -> Result<Adder<'a>> {
        let add = self.child(values, tape)?;
        Ok(Box::new(move |row, tape| add(index_of(row), tape)))
    }

    /// For elements that are not null.
    fn present(self, array: &'a dyn Array, tape: &mut Tape) -> Result<Adder<'a>> {
        use {DataType as Type, IntervalUnit::*, TimeUnit::*};
        if let Some(spell) = speller(self.mark, array) {
            return Ok(scalar(move |row, tape| tape.push_text(&spell(row))));
        }
        Ok(match array.data_type() {
            Type::Boolean => {
                let truths = array.as_boolean();
                scalar(|row, tape| tape.push(Token::Boolean(truths.value(row))))
            }
            Type::Int8 => number::<Int8Type>(array, f64::from),
            Type::Int16 => number::<Int16Type>(array, f64::from),
            Type::Int32 => number::<Int32Type>(array, f64::from),
            Type::Int64 => long::<Int64Type>(array),
            Type::UInt8 => number::<UInt8Type>(array, f64::from),
            Type::UInt16 => number::<UInt16Type>(array, f64::from),
            Type::UInt32 => number::<UInt32Type>(array, f64::from),
            Type::UInt64 => long::<UInt64Type>(array),
            Type::Float16 => number::<Float16Type>(array, f64::from),
            Type::Float32 => number::<Float32Type>(array, f64::from),
            Type::Float64 => number::<Float64Type>(array, f64::from),
            Type::Decimal32(..) => decimal::<Decimal32Type>(array.as_primitive()),
            Type::Decimal64(..) => decimal::<Decimal64Type>(array.as_primitive()),
            Type::Decimal128(..) => decimal::<Decimal128Type>(array.as_primitive()),
            Type::Decimal256(..) => decimal::<Decimal256Type>(array.as_primitive()),
            Type::Duration(Second) => number::<DurationSecondType>(array, |count| count as f64),
            Type::Duration(Millisecond) => number::<DurationMillisecondType>(array, |count| count as f64 / 1e3),
            Type::Duration(Microsecond) => number::<DurationMicrosecondType>(array, |count| count as f64 / 1e6),
            Type::Duration(Nanosecond) => number::<DurationNanosecondType>(array, |count| count as f64 / 1e9),
            Type::Interval(YearMonth) => {
                interval(array.as_primitive::<IntervalYearMonthType>(), tape, |months| [months.into(), 0.0, 0.0])
            }
            Type::Interval(DayTime) => interval(array.as_primitive::<IntervalDayTimeType>(), tape, |it| {
                [0.0, it.days.into(), f64::from(it.milliseconds) / 1e3]
            }),
            Type::Interval(MonthDayNano) => interval(array.as_primitive::<IntervalMonthDayNanoType>(), tape, |it| {
                [it.months.into(), it.days.into(), it.nanoseconds as f64 / 1e9]
            }),
            // Only those with the mark of an interval are not text.
            Type::FixedSizeBinary(_) => interval(array.as_fixed_size_binary(), tape, |bytes: &[u8]| {
                let part = |index: usize| f64::from(i32::from_le_bytes(bytes.as_chunks().0[index]));
                [part(0), part(1), part(2) / 1e3]
            }),
            Type::List(field) => self.list_by_offsets::<i32>(field, array, tape)?,
            Type::LargeList(field) => self.list_by_offsets::<i64>(field, array, tape)?,
            Type::ListView(field) => self.list_view::<i32>(field, array, tape)?,
            Type::LargeListView(field) => self.list_view::<i64>(field, array, tape)?,
            Type::FixedSizeList(field, size) => {
                let size = *size as usize;
                self.list((field, array.as_fixed_size_list().values()), tape, move |row| (row * size, size))?
            }
            Type::Map(field, _) => {
                self.list((field, array.as_map().entries()), tape, spans(array.as_map().value_offsets()))?
            }
            Type::Struct(_) => self.object(array.as_struct(), tape)?,
            Type::Union(fields, _) => self.union(fields, array.as_union(), tape)?,
            Type::Dictionary(..) => downcast_dictionary_array! {
                array => self.indirect(array.values(), tape, |row| array.keys().value(row).as_usize())?,
                _ => missing()
            },
            Type::RunEndEncoded(..) => downcast_run_array! {
                array => self.indirect(array.values(), tape, |row| array.get_physical_index(row))?,
                _ => missing()
            },
            _ => missing(),
        })
    }
}

fn spans<O: ArrowNativeType>(offsets: &[O]) -> impl Fn(usize) -> (usize, usize) {
    |row| (offsets[row].as_usize(), offsets[row + 1].as_usize() - offsets[row].as_usize())
}

fn missing<'a>() -> Adder<'a> {
    scalar(|_, tape| tape.push(Token::Missing))
}

/// The builder turns NaN into None.
fn number<'a, T: ArrowPrimitiveType>(array: &'a dyn Array, convert: impl Fn(T::Native) -> f64 + 'a) -> Adder<'a> {
    let values = array.as_primitive::<T>().values();
    scalar(move |row, tape| tape.push(Token::Number(convert(values[row]))))
}

fn long<T: ArrowPrimitiveType<Native: Into<i128> + itoa::Integer>>(array: &dyn Array) -> Adder<'_> {
    let values = array.as_primitive::<T>().values();
    scalar(|row, tape| match values[row].into() {
        small if small.unsigned_abs() <= MAX_EXACT_INTEGER as u128 => tape.push(Token::Number(small as i64 as f64)),
        _ => tape.push_text(itoa::Buffer::new().format(values[row])),
    })
}

fn decimal<T: DecimalType>(array: &PrimitiveArray<T>) -> Adder<'_> {
    scalar(|row, tape| {
        let spelled = array.value_as_string(row);
        match decimal::number_for(&spelled) {
            Some(number) => tape.push(Token::Number(number)),
            None => tape.push_text(&spelled),
        }
    })
}

fn interval<'a, T>(
    array: impl arrow_array::ArrayAccessor<Item = T> + 'a,
    tape: &mut Tape,
    parts_of: impl Fn(T) -> [f64; 3] + 'a,
) -> Adder<'a> {
    let token = Token::Object { keys: tape.keys_named(&["months", "days", "seconds"]), count: 3 };
    scalar(move |row, tape| {
        tape.push(token);
        parts_of(array.value(row)).into_iter().for_each(|part| tape.push(Token::Number(part)));
    })
}
