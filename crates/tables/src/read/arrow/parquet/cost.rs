//! What decoding a page will allocate. Parquet's encodings let a few bytes stand for any number of values, or for a
//! long value any number of times.
//!
//! Each function gives `None` for a page that contradicts itself.

use super::thrift::{byte, signed, unsigned};
use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::schema::types::ColumnDescriptor;

/// For an entry of a dictionary, or the two lengths of a delta-encoded text.
const ENTRY_BYTES: usize = 16;
/// For a value and its levels, but for the content of a text.
const VALUE_BYTES: usize = 24;
/// For each list that a value is in.
const OFFSET_BYTES: usize = 8;

/// For what a decoder builds as soon as it gets the page.
pub fn table_bytes(page: &Page) -> Option<usize> {
    let count = page.num_values() as usize;
    match page.encoding() {
        _ if page.is_dictionary_page() => (count / 8 <= page.buffer().len()).then(|| count.saturating_mul(ENTRY_BYTES)),
        Encoding::DELTA_BYTE_ARRAY | Encoding::DELTA_LENGTH_BYTE_ARRAY => Some(count.saturating_mul(ENTRY_BYTES)),
        _ => Some(0),
    }
}

/// For the page's part of any one batch. Texts are views of the page or the dictionary, unless they share prefixes.
pub fn batch_bytes(page: &Page, column: &ColumnDescriptor, batch_rows: usize) -> Option<usize> {
    let count = page.num_values() as usize;
    let (repetitions, mut values) = match *page {
        Page::DictionaryPage { .. } => return Some(0),
        Page::DataPage { ref buf, rep_level_encoding, def_level_encoding, .. } => {
            let mut rest = &buf[..];
            let repetitions = take_levels(&mut rest, rep_level_encoding, column.max_rep_level(), count)?;
            take_levels(&mut rest, def_level_encoding, column.max_def_level(), count)?;
            ((rep_level_encoding == Encoding::RLE).then_some(repetitions), rest)
        }
        Page::DataPageV2 { ref buf, rep_levels_byte_len, def_levels_byte_len, .. } => {
            let (repetitions, rest) = buf.split_at_checked(rep_levels_byte_len as usize)?;
            (Some(repetitions), rest.get(def_levels_byte_len as usize..)?)
        }
    };
    let row_values = match repetitions {
        _ if column.max_rep_level() == 0 => 1,
        Some(levels) => longest_row(levels, bit_width(column.max_rep_level())),
        None => count,
    };
    let batch_values = count.min(row_values.saturating_mul(batch_rows));
    let text_bytes = match page.encoding() {
        Encoding::DELTA_LENGTH_BYTE_ARRAY => take_lengths(&mut values, count).map(|_| 0)?,
        Encoding::DELTA_BYTE_ARRAY => {
            let (prefixes, suffixes) = (take_lengths(&mut values, count)?, take_lengths(&mut values, count)?);
            prefixes.sum_of(batch_values).saturating_add(suffixes.sum_of(batch_values))
        }
        _ => 0,
    };
    let fixed = if column.physical_type() == Type::FIXED_LEN_BYTE_ARRAY { column.type_length() } else { 0 };
    let value_bytes = VALUE_BYTES + OFFSET_BYTES * column.max_rep_level() as usize + usize::try_from(fixed).ok()?;
    Some(batch_values.saturating_mul(value_bytes).saturating_add(text_bytes))
}

fn bit_width(max_level: i16) -> usize {
    (i16::BITS - max_level.leading_zeros()) as usize
}

fn take_levels<'a>(bytes: &mut &'a [u8], encoding: Encoding, max_level: i16, count: usize) -> Option<&'a [u8]> {
    let length = match encoding {
        _ if max_level == 0 => 0,
        Encoding::RLE => u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) as usize,
        _ => count.checked_mul(bit_width(max_level))?.div_ceil(8),
    };
    bytes.split_off(..length)
}

/// Writers may leave out the padding at the end.
fn take_up_to<'a>(bytes: &mut &'a [u8], length: usize) -> &'a [u8] {
    bytes.split_off(..length.min(bytes.len())).unwrap_or_default()
}

/// One of the numbers of up to 32 bits that are packed in `bytes`, lowest bit first.
fn unpack(bytes: &[u8], width: usize, index: usize) -> u32 {
    let start = index * width;
    let window = bytes.iter().skip(start / 8).take(5).rev().fold(0, |window, &byte| window << 8 | u64::from(byte));
    (window >> (start % 8) & ((1 << width) - 1)) as u32
}

/// The most values that one row has. A row starts at each repetition level of 0, and the levels come in runs that are
/// either packed or all the same.
fn longest_row(mut levels: &[u8], width: usize) -> usize {
    let (mut longest, mut current) = (1, 0_usize);
    let mut add = |starts_row: bool, count: usize| {
        current = if starts_row { 1 } else { current.saturating_add(count) };
        longest = longest.max(current);
    };
    while let Some(header) = unsigned(&mut levels) {
        let count = (header >> 1) as usize;
        if header & 1 == 1 {
            let packed = take_up_to(&mut levels, count.saturating_mul(width));
            (0..packed.len() * 8 / width).for_each(|index| add(unpack(packed, width, index) == 0, 1));
        } else if take_up_to(&mut levels, width.div_ceil(8)).iter().any(|&byte| byte != 0) {
            add(false, count);
        } else if count > 0 {
            add(true, count);
        }
    }
    longest
}

#[derive(Default)]
struct Lengths {
    longest: usize,
    total: usize,
}

impl Lengths {
    /// The most that any `count` of them come to.
    fn sum_of(&self, count: usize) -> usize {
        self.total.min(self.longest.saturating_mul(count))
    }
}

/// Reads lengths that are stored as packed differences, in blocks whose parts each have a width of their own.
fn take_lengths(bytes: &mut &[u8], max_count: usize) -> Option<Lengths> {
    let mut lengths = Lengths::default();
    if bytes.is_empty() {
        return Some(lengths);
    }
    let mut size = || usize::try_from(unsigned(bytes)?).ok();
    let (block_size, parts, count) = (size()?, size()?, size().filter(|&count| count <= max_count)?);
    let (part_size, mut left) = (block_size.checked_div(parts).filter(|&size| size > 0)?, count.saturating_sub(1));
    let mut length = signed(bytes)? as i32;
    let mut add = |length: i32| {
        lengths.longest = lengths.longest.max(length.try_into().ok()?);
        lengths.total = lengths.total.saturating_add(length as usize);
        Some(())
    };
    add(length)?;
    while left > 0 {
        let (least, mut widths) = (signed(bytes)? as i32, bytes.split_off(..parts)?);
        while left > 0
            && let Some(width) = byte(&mut widths).map(usize::from)
        {
            let packed = take_up_to(bytes, (width <= 32).then(|| part_size.saturating_mul(width) / 8)?);
            for index in 0..part_size.min(left) {
                length = length.wrapping_add(least).wrapping_add_unsigned(unpack(packed, width, index));
                add(length)?;
            }
            left = left.saturating_sub(part_size);
        }
    }
    Some(lengths)
}
