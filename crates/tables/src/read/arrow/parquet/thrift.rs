//! Enough of Thrift's compact protocol to look at Parquet's headers before the library does.
//!
//! Invariant: what is accepted here, the library reads in the same way. It goes by a field's number and ignores the
//! type that the file gives, so a known field of another type is refused.

use std::io::{self, Read};

/// Both values of a Boolean are types of their own.
pub const BOOLEAN: u8 = 1;
const FALSE: u8 = 2;
pub const BYTE: u8 = 3;
const I16: u8 = 4;
pub const I32: u8 = 5;
pub const I64: u8 = 6;
const DOUBLE: u8 = 7;
pub const BINARY: u8 = 8;
pub const LIST: u8 = 9;
pub const STRUCT: u8 = 12;

const MAX_DEPTH: usize = 8;

/// The type of the field that these numbers lead to, if it is a known one.
pub type Types = fn(&[i16]) -> Option<u8>;

pub fn byte(input: &mut impl Read) -> Option<u8> {
    let mut byte = [0];
    input.read_exact(&mut byte).ok().map(|()| byte[0])
}

pub fn unsigned(input: &mut impl Read) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = byte(input)?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

pub fn signed(input: &mut impl Read) -> Option<i64> {
    unsigned(input).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
}

/// Reads a struct that has no lists. `visit` gets each number, each Boolean as 0 or 1, and each string's length.
pub fn read_struct(input: &mut impl Read, types: Types, mut visit: impl FnMut(&[i16], i64)) -> Option<()> {
    let mut path = vec![0_i16];
    while let Some(number) = path.last_mut() {
        let tag = byte(input)?;
        let (step, kind) = (i16::from(tag >> 4), tag & 0xf);
        if kind == 0 {
            path.pop();
            continue;
        }
        *number = if step == 0 { signed(input)?.try_into().ok()? } else { number.checked_add(step)? };
        if types(&path).is_some_and(|known| known != if kind == FALSE { BOOLEAN } else { kind }) {
            return None;
        }
        match kind {
            BOOLEAN | FALSE => visit(&path, (kind == BOOLEAN).into()),
            BYTE => visit(&path, byte(input)?.into()),
            I16 | I32 => visit(&path, i32::try_from(signed(input)?).ok()?.into()),
            I64 => visit(&path, signed(input)?),
            DOUBLE => skip(input, 8)?,
            BINARY => {
                let length = unsigned(input)?;
                skip(input, length)?;
                visit(&path, length as i64);
            }
            STRUCT if path.len() < MAX_DEPTH => path.push(0),
            _ => return None,
        }
    }
    Some(())
}

fn skip(input: &mut impl Read, count: u64) -> Option<()> {
    (io::copy(&mut input.take(count), &mut io::sink()).ok()? == count).then_some(())
}
