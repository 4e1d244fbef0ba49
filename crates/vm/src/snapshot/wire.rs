//! The constants of version 1, and how it spells numbers and text. None of this may ever change.

pub const SIGNATURE: &[u8; 8] = b"\x89RFSNAP\n";
pub const VERSION: u32 = 1;

pub const MAX_BLOCK_BYTES: usize = 1 << 20;
pub const MAX_BATCH_ROWS: usize = 1 << 16;
/// The rows of all of a batch's columns together.
pub const MAX_BATCH_CELLS: usize = 1 << 22;
pub const MAX_LIST_LENGTH: usize = 8;
/// How deep one column may be inside others.
pub const MAX_COLUMN_DEPTH: usize = 16;

const _: () = assert!(MAX_LIST_LENGTH == crate::values::shapes::MAX_SHORT_LENGTH, "a list is a short array");

pub mod op {
    pub const END: u8 = 0;
    pub const TYPE: u8 = 1;
    pub const INTEGER: u8 = 2;
    pub const DOUBLE: u8 = 3;
    pub const U32: u8 = 4;
    pub const TEXT: u8 = 5;
    pub const DIGITS: u8 = 6;
    pub const MAKE: u8 = 7;
    pub const ARRAY: u8 = 8;
    pub const ROWS: u8 = 9;
    pub const KEEP: u8 = 10;
    pub const AGAIN: u8 = 11;
    pub const CELL: u8 = 12;
    pub const FILL: u8 = 13;
}

/// The kinds of type.
pub mod kind {
    pub const LIST: u8 = 0;
    pub const STRUCT: u8 = 1;
    pub const SINGLETON: u8 = 2;
    pub const COMPOUND: u8 = 3;
    pub const LAMBDA: u8 = 4;
    pub const CORE: u8 = 5;
    pub const CORE_LAMBDA: u8 = 6;
    pub const KEYED_STRUCT: u8 = 7;
}

pub mod column {
    pub const VALUES: u8 = 0;
    pub const CODED: u8 = 1;
    pub const I8: u8 = 2;
    pub const U8: u8 = 3;
    pub const I16: u8 = 4;
    pub const I32: u8 = 5;
    pub const F64: u8 = 6;
    pub const U32: u8 = 7;
    pub const RECORDS: u8 = 8;
    pub const MIXED: u8 = 9;
}

/// The bytes that each code takes, in a column with this many values to choose from.
pub fn code_bytes(choices: usize) -> usize {
    match choices {
        0..=1 => 0,
        2..=256 => 1,
        _ => 2,
    }
}

/// Seven bits to a byte, lowest first.
#[inline]
pub fn put_count(bytes: &mut Vec<u8>, mut count: usize) {
    while count >= 0x80 {
        bytes.push(count as u8 | 0x80);
        count >>= 7;
    }
    bytes.push(count as u8);
}

/// An instruction, a kind or a column's tag, and the count that follows it.
#[inline]
pub fn put_tagged(bytes: &mut Vec<u8>, tag: u8, count: usize) {
    bytes.push(tag);
    put_count(bytes, count);
}

pub fn put_text(bytes: &mut Vec<u8>, text: &str) {
    put_count(bytes, text.len());
    bytes.extend_from_slice(text.as_bytes());
}

/// Interleaves the signs, so that a small number is a small count.
pub fn zigzag(integer: i32) -> usize {
    ((integer << 1) ^ (integer >> 31)) as u32 as usize
}

pub fn unzigzag(count: u32) -> i32 {
    (count >> 1) as i32 ^ -((count & 1) as i32)
}
