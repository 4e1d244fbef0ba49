//! Enough of Thrift's compact protocol to look at Parquet's headers before the library does.
//!
//! The library goes by a field's number and ignores the type that the file gives it. Thrift's rule, which is followed
//! here, is to skip a field that is unknown or of another type.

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
const SET: u8 = 10;
const MAP: u8 = 11;
pub const STRUCT: u8 = 12;
const UUID: u8 = 13;

/// Stands for each of a list's elements in a path.
pub const ELEMENT: i16 = i16::MIN;
const MAX_DEPTH: usize = 64;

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

/// A struct with only its known fields, which any reader takes in the same way.
pub struct Sifted {
    pub bytes: Vec<u8>,
    /// Whether a field was left out for being of another type than is known.
    pub had_misfit: bool,
}

/// Reads a struct. `visit` gets each known number, each known string's length, and 0 at the end of each known struct.
/// The known strings are text.
pub fn sift(input: impl Read, types: Types, visit: impl FnMut(&[i16], i64)) -> Option<Sifted> {
    let sifted = Sifted { bytes: Vec::new(), had_misfit: false };
    let mut sieve = Sieve { input, types, visit, path: Vec::new(), sifted };
    sieve.value(STRUCT, true).map(|()| sieve.sifted)
}

struct Sieve<R, V> {
    input: R,
    types: Types,
    visit: V,
    path: Vec<i16>,
    sifted: Sifted,
}

impl<R: Read, V: FnMut(&[i16], i64)> Sieve<R, V> {
    /// Reads a value that has a body, as a Boolean field has not.
    fn value(&mut self, kind: u8, keeps: bool) -> Option<()> {
        let number = match kind {
            BOOLEAN | FALSE | BYTE => {
                let byte = byte(&mut self.input)?;
                self.put(keeps, &[byte]);
                byte.into()
            }
            I16 | I32 | I64 => {
                let number = signed(&mut self.input)?;
                // The library would cut it short.
                if keeps && kind != I64 {
                    i32::try_from(number).ok()?;
                }
                self.put_signed(keeps, number);
                number
            }
            BINARY => self.binary(keeps)?,
            DOUBLE => return self.skip(8),
            UUID => return self.skip(16),
            LIST | SET => return self.list(keeps),
            MAP => return self.map(),
            STRUCT => self.fields(keeps).map(|()| 0)?,
            _ => return None,
        };
        if keeps {
            (self.visit)(&self.path, number);
        }
        Some(())
    }

    /// Steps into a field or an element. Gives its known type, if it is of that type.
    fn enter(&mut self, step: i16, kind: u8, keeps: bool) -> Option<Option<u8>> {
        self.path.push(step);
        let known = (self.types)(&self.path).filter(|_| keeps);
        let fitting = known.filter(|&known| known == kind || [(BOOLEAN, FALSE), (I32, I16)].contains(&(known, kind)));
        self.sifted.had_misfit |= known != fitting;
        (self.path.len() <= MAX_DEPTH).then_some(fitting)
    }

    fn fields(&mut self, keeps: bool) -> Option<()> {
        let mut number = 0_i16;
        loop {
            let tag = byte(&mut self.input)?;
            let (step, kind) = (i16::from(tag >> 4), tag & 0xf);
            if kind == 0 {
                self.put(keeps, &[0]);
                return Some(());
            }
            number = if step == 0 { signed(&mut self.input)?.try_into().ok()? } else { number.checked_add(step)? };
            let is_kept = self.enter(number, kind, keeps && number != ELEMENT)?.is_some();
            self.put(is_kept, &[kind]);
            self.put_signed(is_kept, number.into());
            if !matches!(kind, BOOLEAN | FALSE) {
                self.value(kind, is_kept)?;
            }
            self.path.pop();
        }
    }

    fn list(&mut self, keeps: bool) -> Option<()> {
        let tag = byte(&mut self.input)?;
        let count = if tag >> 4 == 15 { unsigned(&mut self.input)? } else { u64::from(tag >> 4) };
        let known = self.enter(ELEMENT, tag & 0xf, keeps && count > 0)?;
        self.put(keeps, &[0xf0 | known.unwrap_or(STRUCT)]);
        self.put_unsigned(keeps, known.map_or(0, |_| count));
        (0..count).try_for_each(|_| self.value(tag & 0xf, known.is_some()))?;
        self.path.pop().map(drop)
    }

    /// No known field is one.
    fn map(&mut self) -> Option<()> {
        let count = unsigned(&mut self.input)?;
        let kinds = if count > 0 { byte(&mut self.input)? } else { 0 };
        self.enter(ELEMENT, 0, false)?;
        (0..count).try_for_each(|_| self.value(kinds >> 4, false).and_then(|()| self.value(kinds & 0xf, false)))?;
        self.path.pop().map(drop)
    }

    fn binary(&mut self, keeps: bool) -> Option<i64> {
        let length = unsigned(&mut self.input)?;
        if !keeps {
            return self.skip(length).map(|()| 0);
        }
        let mut bytes = Vec::new();
        self.input.by_ref().take(length).read_to_end(&mut bytes).ok().filter(|&count| count as u64 == length)?;
        let text = String::from_utf8_lossy(&bytes);
        self.put_unsigned(true, text.len() as u64);
        self.put(true, text.as_bytes());
        Some(text.len() as i64)
    }

    fn skip(&mut self, count: u64) -> Option<()> {
        (io::copy(&mut self.input.by_ref().take(count), &mut io::sink()).ok()? == count).then_some(())
    }

    fn put(&mut self, keeps: bool, bytes: &[u8]) {
        if keeps {
            self.sifted.bytes.extend_from_slice(bytes);
        }
    }

    fn put_unsigned(&mut self, keeps: bool, mut number: u64) {
        while number >= 0x80 {
            self.put(keeps, &[number as u8 | 0x80]);
            number >>= 7;
        }
        self.put(keeps, &[number as u8]);
    }

    fn put_signed(&mut self, keeps: bool, number: i64) {
        self.put_unsigned(keeps, ((number << 1) ^ (number >> 63)) as u64);
    }
}
