//! Short decimal numerals, read without a loop: a loop over digits mispredicts its end.

use super::scan::LOW_BYTES;
use std::ops::Range;

/// Whole numbers of up to this many digits are exact in a double.
pub const MAX_WHOLE_DIGITS: usize = 15;
pub static POWERS_OF_TEN: [f64; MAX_WHOLE_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
const ONES: u128 = u128::MAX / 0xff;

/// The value of a part of `bytes` that is like `-12.5`: up to 15 characters after the sign, with no leading zero, and
/// with digits on both sides of any mark. `None` says only that it is not as simple as that.
#[inline(always)]
pub fn short_decimal(bytes: &[u8], part: Range<usize>, mark: u8) -> Option<f64> {
    let window = u128::from_le_bytes(*bytes.get(..part.end)?.last_chunk()?);
    let is_negative = *bytes.get(part.start)? == b'-';
    let start = part.start + usize::from(is_negative);
    let length = part.end.wrapping_sub(start);
    if !(1..=MAX_WHOLE_DIGITS).contains(&length) {
        return None;
    }
    let mut digits = (window ^ (ONES * u128::from(b'0'))) & !LOW_BYTES[16 - length];
    let others = (digits.wrapping_add(ONES * 0x76) | digits) & (ONES * 0x80);
    let (mut whole, mut fraction) = (length, 0);
    if others != 0 {
        let at = others.trailing_zeros() as usize / 8;
        (whole, fraction) = (at + length - 16, 15 - at);
        if (others & (others - 1) != 0) | (whole == 0) | (fraction == 0) | (bytes[start + whole] != mark) {
            return None;
        }
        digits = (digits & !LOW_BYTES[at + 1]) | (digits & LOW_BYTES[at]) << 8;
    }
    if (whole > 1) & (bytes[start] == b'0') {
        return None;
    }
    let magnitude = eight_digits(digits as u64) * 100_000_000 + eight_digits((digits >> 64) as u64);
    let mantissa = std::hint::select_unpredictable(is_negative, -magnitude, magnitude) as f64;
    // Both operands are exact, so the quotient is correctly rounded.
    Some(if fraction == 0 { mantissa } else { mantissa / POWERS_OF_TEN[fraction] })
}

/// Joins digits, of which the lowest byte has the first, into pairs, then fours, then all eight.
#[inline(always)]
fn eight_digits(digits: u64) -> i64 {
    let pairs = (digits.wrapping_mul(1 + (10 << 8)) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(1 + (100 << 16)) >> 16) & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(1 + (10_000 << 32)) >> 32) as i64
}
