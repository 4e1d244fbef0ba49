//! Arrow's types as Retrospect's values.
//!
//! Invariant: an integer or a decimal that a double cannot give back becomes text, as in CSV.

use crate::error::{Problem, quoted};
use crate::read::Result;
use crate::read::tape::{MAX_DEPTH, Tape, Token, Watch};
use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{as_date, as_datetime, as_time};
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, PrimitiveArray, RecordBatch, downcast_dictionary_array, downcast_run_array};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType, Fields, TimeUnit};
use std::fmt::Write;
use std::ops::Range;

/// Every decimal of up to this many significant digits survives a double.
const MAX_EXACT_DIGITS: usize = 15;

/// Adds one of an array's elements to a tape. Its type is looked at once, when this is made.
type Adder<'a> = Box<dyn Fn(usize, &mut Tape) -> Result<()> + 'a>;

pub fn add_rows(batch: &RecordBatch, mut rows: Range<usize>, tape: &mut Tape, watch: Watch<'_>) -> Result<()> {
    let add = Context { watch, depth: 0, column: "" }.object(batch.schema_ref().fields(), batch.columns(), tape)?;
    rows.try_for_each(|row| add(row, tape).and_then(|()| tape.check(watch)))?;
    tape.settle(watch)
}

#[derive(Clone, Copy)]
struct Context<'a> {
    watch: Watch<'a>,
    depth: usize,
    column: &'a str,
}

fn scalar<'a>(add: impl Fn(usize, &mut Tape) + 'a) -> Adder<'a> {
    Box::new(move |row, tape| {
        add(row, tape);
        Ok(())
    })
}

impl<'a> Context<'a> {
    fn refusal(self, cause: impl std::fmt::Display) -> Problem {
        Problem::new(format!("column {} {cause}", quoted(self.column)))
    }

    fn child(self, array: &'a dyn Array, tape: &mut Tape) -> Result<Adder<'a>> {
        if self.depth == MAX_DEPTH {
            return Err(self.refusal(format_args!("is nested more than {MAX_DEPTH} deep")));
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

    fn object(self, fields: &'a Fields, arrays: &'a [ArrayRef], tape: &mut Tape) -> Result<Adder<'a>> {
        let names: Vec<&str> = fields.iter().map(|field| field.name().as_str()).collect();
        let token = Token::Object { keys: tape.keys_named(&names, self.depth == 0), count: names.len() as u32 };
        let within = |name: &'a str| if self.depth == 0 { Context { column: name, ..self } } else { self };
        let adders = names.iter().zip(arrays).map(|(name, array)| within(name).child(array, tape));
        let adders: Vec<Adder> = adders.collect::<Result<_>>()?;
        Ok(Box::new(move |row, tape| {
            tape.push(token);
            adders.iter().try_for_each(|add| add(row, tape).and_then(|()| tape.check(self.watch)))
        }))
    }

    /// `span` gives a list's start among the elements, and its length.
    fn list(
        self,
        elements: &'a dyn Array,
        tape: &mut Tape,
        span: impl Fn(usize) -> (usize, usize) + 'a,
    ) -> Result<Adder<'a>> {
        let add = self.child(elements, tape)?;
        Ok(Box::new(move |row, tape| {
            let (start, length) = span(row);
            tape.push(Token::List { count: u32::try_from(length).map_err(|_| retroframe_heap::Error::OutOfMemory)? });
            (start..start + length).try_for_each(|element| add(element, tape).and_then(|()| tape.check(self.watch)))
        }))
    }

    fn list_by_offsets<O: ArrowNativeType>(
        self,
        elements: &'a dyn Array,
        offsets: &'a [O],
        tape: &mut Tape,
    ) -> Result<Adder<'a>> {
        self.list(elements, tape, |row| {
            (offsets[row].as_usize(), offsets[row + 1].as_usize() - offsets[row].as_usize())
        })
    }

    fn list_view<O: arrow_array::OffsetSizeTrait>(self, array: &'a dyn Array, tape: &mut Tape) -> Result<Adder<'a>> {
        let lists = array.as_list_view::<O>();
        self.list(lists.values(), tape, |row| (lists.value_offset(row).as_usize(), lists.value_size(row).as_usize()))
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

    /// A date or a time, as ISO 8601 text.
    fn temporal<T: ArrowTemporalType>(
        self,
        array: &'a dyn Array,
        spell: impl Fn(i64) -> Option<String> + 'a,
    ) -> Adder<'a>
    where
        i64: From<T::Native>,
    {
        let values = array.as_primitive::<T>().values();
        Box::new(move |row, tape| {
            let count = i64::from(values[row]);
            tape.push_text(
                &spell(count).ok_or_else(|| self.refusal(format_args!("has the impossible date or time {count}")))?,
            );
            Ok(())
        })
    }

    fn date<T: ArrowTemporalType>(self, array: &'a dyn Array) -> Adder<'a>
    where
        i64: From<T::Native>,
    {
        self.temporal::<T>(array, |count| as_date::<T>(count).map(|date| date.to_string()))
    }

    fn time<T: ArrowTemporalType>(self, array: &'a dyn Array) -> Adder<'a>
    where
        i64: From<T::Native>,
    {
        self.temporal::<T>(array, |count| as_time::<T>(count).map(|time| time.to_string()))
    }

    /// One that has a time zone is an instant, and is given in UTC.
    fn timestamp<T: ArrowTimestampType>(self, array: &'a dyn Array, has_zone: bool) -> Adder<'a> {
        let zone = if has_zone { "Z" } else { "" };
        self.temporal::<T>(array, move |count| {
            as_datetime::<T>(count).map(|at| format!("{}T{}{zone}", at.date(), at.time()))
        })
    }

    /// For elements that are not null.
    fn present(self, array: &'a dyn Array, tape: &mut Tape) -> Result<Adder<'a>> {
        use {DataType as Type, TimeUnit::*};
        Ok(match array.data_type() {
            Type::Null => scalar(|_, tape| tape.push(Token::Missing)),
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
            Type::Date32 => self.date::<Date32Type>(array),
            Type::Date64 => self.date::<Date64Type>(array),
            Type::Time32(Second) => self.time::<Time32SecondType>(array),
            Type::Time32(Millisecond) => self.time::<Time32MillisecondType>(array),
            Type::Time64(Microsecond) => self.time::<Time64MicrosecondType>(array),
            Type::Time64(Nanosecond) => self.time::<Time64NanosecondType>(array),
            Type::Timestamp(Second, zone) => self.timestamp::<TimestampSecondType>(array, zone.is_some()),
            Type::Timestamp(Millisecond, zone) => self.timestamp::<TimestampMillisecondType>(array, zone.is_some()),
            Type::Timestamp(Microsecond, zone) => self.timestamp::<TimestampMicrosecondType>(array, zone.is_some()),
            Type::Timestamp(Nanosecond, zone) => self.timestamp::<TimestampNanosecondType>(array, zone.is_some()),
            Type::Duration(Second) => number::<DurationSecondType>(array, |count| count as f64),
            Type::Duration(Millisecond) => number::<DurationMillisecondType>(array, |count| count as f64 / 1e3),
            Type::Duration(Microsecond) => number::<DurationMicrosecondType>(array, |count| count as f64 / 1e6),
            Type::Duration(Nanosecond) => number::<DurationNanosecondType>(array, |count| count as f64 / 1e9),
            Type::Utf8 => text(array.as_string::<i32>()),
            Type::LargeUtf8 => text(array.as_string::<i64>()),
            Type::Utf8View => text(array.as_string_view()),
            Type::Binary => binary(array.as_binary::<i32>()),
            Type::LargeBinary => binary(array.as_binary::<i64>()),
            Type::BinaryView => binary(array.as_binary_view()),
            Type::FixedSizeBinary(_) => binary(array.as_fixed_size_binary()),
            Type::List(_) => {
                self.list_by_offsets(array.as_list::<i32>().values(), array.as_list::<i32>().value_offsets(), tape)?
            }
            Type::LargeList(_) => {
                self.list_by_offsets(array.as_list::<i64>().values(), array.as_list::<i64>().value_offsets(), tape)?
            }
            Type::ListView(_) => self.list_view::<i32>(array, tape)?,
            Type::LargeListView(_) => self.list_view::<i64>(array, tape)?,
            &Type::FixedSizeList(_, size) => {
                self.list(array.as_fixed_size_list().values(), tape, move |row| (row * size as usize, size as usize))?
            }
            Type::Map(..) => self.list_by_offsets(array.as_map().entries(), array.as_map().value_offsets(), tape)?,
            Type::Struct(fields) => self.object(fields, array.as_struct().columns(), tape)?,
            Type::Dictionary(..) => downcast_dictionary_array! {
                array => self.indirect(array.values(), tape, |row| array.keys().value(row).as_usize())?,
                other => return Err(self.unsupported(other))
            },
            Type::RunEndEncoded(..) => downcast_run_array! {
                array => self.indirect(array.values(), tape, |row| array.get_physical_index(row))?,
                other => return Err(self.unsupported(other))
            },
            other => return Err(self.unsupported(other)),
        })
    }

    fn unsupported(self, data_type: &DataType) -> Problem {
        self.refusal(format_args!("has the type {}, which is not supported", quoted(&data_type.to_string())))
    }
}

/// The builder turns NaN into None.
fn number<'a, T: ArrowPrimitiveType>(array: &'a dyn Array, convert: impl Fn(T::Native) -> f64 + 'a) -> Adder<'a> {
    let values = array.as_primitive::<T>().values();
    scalar(move |row, tape| tape.push(Token::Number(convert(values[row]))))
}

fn long<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array) -> Adder<'_> {
    let values = array.as_primitive::<T>().values();
    scalar(|row, tape| match values[row].into() {
        small if small.unsigned_abs() <= 1 << 53 => tape.push(Token::Number(small as i64 as f64)),
        round if round as f64 as i128 == round => tape.push(Token::Number(round as f64)),
        other => tape.push_text(&other.to_string()),
    })
}

fn decimal<T: DecimalType>(array: &PrimitiveArray<T>) -> Adder<'_> {
    scalar(|row, tape| {
        let spelled = array.value_as_string(row);
        let digits = spelled.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
        match spelled.parse() {
            Ok(number) if digits <= MAX_EXACT_DIGITS => tape.push(Token::Number(number)),
            _ => tape.push_text(&spelled),
        }
    })
}

fn text<'a>(array: impl arrow_array::ArrayAccessor<Item = &'a str> + 'a) -> Adder<'a> {
    scalar(move |row, tape| tape.push_text(array.value(row)))
}

/// Older writers mark text as binary, so what is valid UTF-8 is text, and anything else is hexadecimal.
fn binary<'a>(array: impl arrow_array::ArrayAccessor<Item = &'a [u8]> + 'a) -> Adder<'a> {
    scalar(move |row, tape| match str::from_utf8(array.value(row)) {
        Ok(text) => tape.push_text(text),
        Err(_) => {
            let mut hexadecimal = "0x".to_owned();
            array.value(row).iter().for_each(|byte| _ = write!(hexadecimal, "{byte:02x}"));
            tape.push_text(&hexadecimal);
        }
    })
}
