//! How numbers, patterns and symbols share a slot.
//!
//! Null channels, by what a slot holds besides symbols:
//!
//! | payload | where a symbol goes |
//! |---|---|
//! | none | the slot is the symbol's number |
//! | whole numbers | the unused values that [`IntRange::channel`](super::IntRange::channel) starts |
//! | doubles | a NaN, with the symbol's number in its low bits |
//! | 64 raw bits | a byte of its own, in alternating blocks: 0 for a payload, else 1 plus the symbol's index |
//! | anything | a quasi-null in the word |

use super::part::Part;
use super::{Node, Payload, Place, Scalar, Slot, Storage};
use crate::value::{BITS32_TAG, bits32_of, int_bits, int_of, number_bits, number_of, symbol_of};
use crate::{Symbol, Value};

pub const NAN_CHANNEL: u64 = 0x7FF8_0000_0000_0000;

/// A number or a symbol, encoded for a node that is a single slot: the common store, with nothing to count or drop.
#[derive(Clone, Copy)]
pub struct Encoded(Slot, i64);

impl Encoded {
    #[inline(always)]
    pub fn of(value: &Value, node: &Node) -> Option<Encoded> {
        match node {
            Node::Scalar(slot, scalar) if slot.storage != Storage::Blocked => {
                Some(Encoded(*slot, encode(scalar, Part::of(value))?.0))
            }
            _ => None,
        }
    }

    /// # Safety
    /// `place` has the node that this was encoded for, in a frame that the caller may write.
    #[inline(always)]
    pub unsafe fn write(self, place: Place) {
        // SAFETY: the slot is the place's.
        unsafe { place.write_int(self.0, self.1) }
    }
}

/// # Safety
/// `slot` is initialised for `scalar` at `place`.
#[inline(always)]
pub unsafe fn read_scalar<'a>(slot: Slot, scalar: &Scalar, place: Place) -> Part<'a> {
    // SAFETY: the slot is the place's.
    let raw = unsafe { place.read_int(slot) };
    let symbol = |index: usize| u64::from(scalar.symbols[index].0);
    Part::Word(match scalar.payload {
        Some(Payload::Int(range)) => match i32::try_from(raw) {
            _ if !(range.low..=range.high).contains(&raw) => symbol((raw - range.channel.unwrap_or(0)) as usize),
            Ok(int) => int_bits(int),
            Err(_) => number_bits(raw as f64),
        },
        Some(Payload::Double) => match f64::from_bits(raw as u64) {
            number if number.is_nan() => u64::from(raw as u16),
            number => number_bits(number),
        },
        Some(Payload::Bits32) => BITS32_TAG | raw as u64,
        // SAFETY: with symbols, the slot is blocked.
        Some(Payload::Bits64) => match if scalar.symbols.is_empty() { 0 } else { unsafe { *place.channel(slot) } } {
            0 => return Part::Bits64(raw as u64),
            channel => symbol(usize::from(channel) - 1),
        },
        None => raw as u64,
    })
}

/// Like [`read_scalar`], and quicker for a small whole number in a column. `None` for 64 raw bits.
///
/// # Safety
/// The same.
#[inline(always)]
pub unsafe fn read_row(slot: Slot, scalar: &Scalar, place: Place) -> Option<Value> {
    // SAFETY: the slot is the place's, and a scalar is never an object.
    unsafe {
        if let Some(Payload::Int(range)) = &scalar.payload
            && let Some(raw) = place.read_narrow(slot).filter(|raw| (range.low..=range.high).contains(raw))
            && let Ok(int) = i32::try_from(raw)
        {
            return Some(Value::int(int));
        }
        if let Part::Word(bits) = read_scalar(slot, scalar, place) { Some(Value::from_bits(bits)) } else { None }
    }
}

/// Stores what [`read_row`] gave, in that column or in a wider one that is still a single slot.
///
/// # Safety
/// `place` has the node, in an array that the caller may write.
#[inline(always)]
pub unsafe fn restore_row(node: &Node, place: Place, old: &Value) {
    // SAFETY: the slot is the place's.
    unsafe {
        if let Node::Scalar(slot, Scalar { payload: Some(Payload::Int(_)), .. }) = node
            && int_of(old.bits()).is_some_and(|int| place.write_narrow(*slot, int))
        {
            return;
        }
        Encoded::of(old, node).expect("a layout holds whatever it once held").write(place)
    }
}

/// The slot's content and its external channel, if the value fits.
#[inline(always)]
pub fn encode(scalar: &Scalar, part: Part<'_>) -> Option<(i64, u8)> {
    let bits = match part {
        Part::Word(bits) => bits,
        Part::Bits64(bits) if scalar.payload == Some(Payload::Bits64) => return Some((bits as i64, 0)),
        _ => return None,
    };
    if let Some(symbol) = symbol_of(bits) {
        return encode_symbol(scalar, symbol);
    }
    let raw = match scalar.payload? {
        Payload::Int(range) => {
            let exact = |number: f64| Some(number as i64).filter(|&whole| whole as f64 == number);
            let whole = int_of(bits).map(i64::from).or_else(|| exact(number_of(bits)?))?;
            (range.low..=range.high).contains(&whole).then_some(whole)?
        }
        Payload::Double => number_of(bits)?.to_bits() as i64,
        Payload::Bits32 => i64::from(bits32_of(bits)?),
        Payload::Bits64 => return None,
    };
    Some((raw, 0))
}

pub fn encode_symbol(scalar: &Scalar, symbol: Symbol) -> Option<(i64, u8)> {
    if scalar.holds_every_symbol() {
        return Some((i64::from(symbol.0), 0));
    }
    let index = scalar.symbols.iter().position(|&held| held == symbol)?;
    Some(match scalar.payload {
        None => (i64::from(symbol.0), 0),
        Some(Payload::Int(range)) => (range.channel? + index as i64, 0),
        Some(Payload::Double) => ((NAN_CHANNEL | u64::from(symbol.0)) as i64, 0),
        Some(Payload::Bits32 | Payload::Bits64) => (0, index as u8 + 1),
    })
}
