//! The Arrow types whose every value is read as text.

use crate::typed::temporal::{Temporal, spell_timestamp};
use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use arrow_schema::{DataType, Field};
use std::borrow::Cow;
use std::fmt::Write;

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;
const MICROSECONDS_PER_DAY: i64 = 24 * 60 * 60 * MICROSECONDS_PER_SECOND;
const JULIAN_DAY_OF_1970: i64 = 2_440_588;

/// What bytes of a fixed length stand for, where Arrow has no type for that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Uuid,
    /// Parquet's old timestamp: nanoseconds of the day, and then a Julian day.
    Int96,
    Int96WithZone,
    /// Parquet's: months, days and milliseconds.
    Interval,
}

impl Mark {
    /// The name of its extension type, and its length.
    fn form(self) -> (&'static str, i32) {
        match self {
            Mark::Uuid => ("arrow.uuid", 16),
            Mark::Int96 => ("retroframe.int96", 12),
            Mark::Int96WithZone => ("retroframe.int96_with_zone", 12),
            Mark::Interval => ("retroframe.interval", 12),
        }
    }

    pub fn of(field: &Field) -> Option<Mark> {
        let &DataType::FixedSizeBinary(length) = field.data_type() else { return None };
        let form = (field.extension_type_name()?, length);
        [Mark::Uuid, Mark::Int96, Mark::Int96WithZone, Mark::Interval].into_iter().find(|mark| mark.form() == form)
    }

    pub fn put_on(self, field: &Field) -> Field {
        let (name, length) = self.form();
        let metadata = std::collections::HashMap::from([(EXTENSION_TYPE_NAME_KEY.to_owned(), name.to_owned())]);
        field.clone().with_data_type(DataType::FixedSizeBinary(length)).with_metadata(metadata)
    }
}

/// Gives the text of an element that is not null.
pub type Speller<'a> = Box<dyn Fn(usize) -> Cow<'a, str> + 'a>;

pub fn speller<'a>(mark: Option<Mark>, array: &'a dyn Array) -> Option<Speller<'a>> {
    fn each<'a, T>(array: impl arrow_array::ArrayAccessor<Item = T> + 'a, spell: fn(T) -> Cow<'a, str>) -> Speller<'a>
    where
        T: 'a,
    {
        Box::new(move |row| spell(array.value(row)))
    }
    Some(match array.data_type() {
        DataType::Utf8 => each(array.as_string::<i32>(), Cow::Borrowed),
        DataType::LargeUtf8 => each(array.as_string::<i64>(), Cow::Borrowed),
        DataType::Utf8View => each(array.as_string_view(), Cow::Borrowed),
        DataType::Binary => each(array.as_binary::<i32>(), binary),
        DataType::LargeBinary => each(array.as_binary::<i64>(), binary),
        DataType::BinaryView => each(array.as_binary_view(), binary),
        DataType::FixedSizeBinary(_) => match mark {
            None => each(array.as_fixed_size_binary(), binary),
            Some(Mark::Uuid) => each(array.as_fixed_size_binary(), uuid),
            Some(Mark::Int96) => each(array.as_fixed_size_binary(), int96),
            Some(Mark::Int96WithZone) => each(array.as_fixed_size_binary(), |bytes| int96(bytes) + "Z"),
            Some(Mark::Interval) => return None,
        },
        other => {
            let (temporal, counts) = (Temporal::of(other)?, Counts::of(array)?);
            Box::new(move |row| {
                let mut text = String::with_capacity(32);
                temporal.spell(counts.get(row), &mut text);
                text.into()
            })
        }
    })
}

/// What an array of dates or times stores.
pub enum Counts {
    Short(arrow_buffer::ScalarBuffer<i32>),
    Long(arrow_buffer::ScalarBuffer<i64>),
}

impl Counts {
    pub fn of(array: &dyn Array) -> Option<Counts> {
        let data = Temporal::of(array.data_type()).map(|_| array.to_data())?;
        let (buffer, start, length) = (data.buffers().first()?.clone(), data.offset(), data.len());
        Some(match array.data_type().primitive_width()? {
            4 => Counts::Short(arrow_buffer::ScalarBuffer::new(buffer, start, length)),
            _ => Counts::Long(arrow_buffer::ScalarBuffer::new(buffer, start, length)),
        })
    }

    #[inline]
    pub fn get(&self, row: usize) -> i64 {
        match self {
            Counts::Short(counts) => counts[row].into(),
            Counts::Long(counts) => counts[row],
        }
    }
}

/// Older writers mark text as binary, so what is valid UTF-8 is text, and anything else is hexadecimal.
pub fn binary(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| hexadecimal("0x", bytes, &[]).into(), Cow::Borrowed)
}

fn uuid(bytes: &[u8]) -> Cow<'_, str> {
    hexadecimal("", bytes, &[4, 6, 8, 10]).into()
}

fn hexadecimal(prefix: &str, bytes: &[u8], hyphens: &[usize]) -> String {
    let mut text = prefix.to_owned();
    for (index, byte) in bytes.iter().enumerate() {
        text.extend(hyphens.contains(&index).then_some('-'));
        _ = write!(text, "{byte:02x}");
    }
    text
}

fn int96(bytes: &[u8]) -> Cow<'_, str> {
    let nanoseconds = bytes.first_chunk().copied().map_or(0, i64::from_le_bytes);
    let day = bytes.last_chunk().copied().map_or(0, i32::from_le_bytes);
    // Spark counts in microseconds, and its writer wraps in the same way for the last of the years that it has.
    let microseconds = (i64::from(day) - JULIAN_DAY_OF_1970)
        .wrapping_mul(MICROSECONDS_PER_DAY)
        .wrapping_add(nanoseconds.div_euclid(1000));
    let fraction = microseconds.rem_euclid(MICROSECONDS_PER_SECOND) * 1000 + nanoseconds.rem_euclid(1000);
    let mut text = String::with_capacity(32);
    spell_timestamp(microseconds.div_euclid(MICROSECONDS_PER_SECOND), fraction as u64, &mut text);
    text.into()
}
