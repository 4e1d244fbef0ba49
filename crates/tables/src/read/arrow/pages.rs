//! A look at a Parquet page's header before the library's, which allocates whatever the header claims.
//!
//! The header is a Thrift struct in the compact protocol. It starts with the page's kind, its expanded and its stored
//! size, and perhaps a checksum; a struct for that kind of page follows, which starts with its count of values.

use super::MAX_COMPRESSION_RATIO;

/// Enough to hold those fields.
pub const CLAIM_BYTES: u64 = 40;

/// The tag of a 32-bit integer in the field after the last one.
const NEXT_INTEGER: u8 = 0x15;
const DICTIONARY_PAGE: i64 = 2;
/// What the library keeps for each entry of a dictionary, at most.
const ENTRY_BYTES: i64 = 16;

/// What decoding the page will allocate; `None` if that is impossible for a page of its size.
pub fn claimed_bytes(mut header: &[u8]) -> Option<usize> {
    let header = &mut header;
    let (kind, expanded, stored) = (next_count(header)?, next_count(header)?, next_count(header)?);
    let mut entries = 0;
    if kind == DICTIONARY_PAGE {
        let _checksum = next_integer(header);
        entries = next_count(&mut header.get(1..)?)?;
    }
    let is_possible = expanded / MAX_COMPRESSION_RATIO <= stored && entries / 8 <= expanded.max(stored);
    usize::try_from(expanded + entries * ENTRY_BYTES).ok().filter(|_| is_possible)
}

fn next_count(bytes: &mut &[u8]) -> Option<i64> {
    next_integer(bytes).filter(|&count| count >= 0)
}

/// A field that holds a zigzag varint.
fn next_integer(bytes: &mut &[u8]) -> Option<i64> {
    let rest = bytes.strip_prefix(&[NEXT_INTEGER])?;
    let length = 1 + rest.iter().take(5).position(|byte| byte & 0x80 == 0)?;
    let zigzag = rest[..length].iter().rev().fold(0, |value, byte| value << 7 | i64::from(byte & 0x7f));
    *bytes = &rest[length..];
    Some((zigzag >> 1) ^ -(zigzag & 1))
}
