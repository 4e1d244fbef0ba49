//! Short decimal numerals, read without a loop: a loop over digits mispredicts its end.

use std::ops::Range;

/// Whole numbers of up to this many digits are exact in a double.
pub const MAX_WHOLE_DIGITS: usize = 15;
pub static POWERS_OF_TEN: [f64; MAX_WHOLE_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// A numeral's digits as a whole number, and how many of them follow the mark.
#[derive(Clone, Copy)]
pub struct Decimal {
    mantissa: i64,
    fraction: usize,
}

impl Decimal {
    #[inline(always)]
    pub fn value(self) -> f64 {
        // Both operands are exact, so the quotient is correctly rounded.
        self.mantissa as f64 / POWERS_OF_TEN[self.fraction & 15]
    }

    /// If it is whole, and both it and its negation fit.
    #[inline(always)]
    pub fn integer(self) -> Option<i32> {
        let whole = if self.fraction == 0 { self.mantissa } else { self.value() as i64 };
        let is_whole = self.fraction == 0 || whole as f64 == self.value();
        (is_whole && whole.abs() <= i64::from(i32::MAX)).then_some(whole as i32)
    }
}

/// Reads a part of `bytes` that is like `-12.5`: up to 15 characters after the sign, with no leading zero, and with
/// digits on both sides of any mark. `None` says only that it is not as simple as that.
#[inline(always)]
pub fn short_decimal(bytes: &[u8], part: Range<usize>, mark: u8) -> Option<Decimal> {
    let window: &[u8; 16] = bytes.get(..part.end)?.last_chunk()?;
    let is_negative = window[16_usize.wrapping_sub(part.len()) & 15] == b'-';
    let length = part.len().wrapping_sub(usize::from(is_negative));
    // Takes the numeral from the top of a word, and gives its digits there, without the mark.
    macro_rules! digits {
        ($word:ty) => {{
            const BYTES: usize = size_of::<$word>();
            const ONES: $word = <$word>::MAX / 0xff;
            let word = <$word>::from_le_bytes(*window.last_chunk()?);
            let digits = (word ^ (ONES * 0x30)) & (<$word>::MAX << (8 * (BYTES - length)));
            let others = (digits.wrapping_add(ONES * 0x76) | digits) & (ONES * 0x80);
            if others == 0 {
                (digits, length, 0)
            } else {
                let (fraction, below) = (others.leading_zeros() as usize / 8, (others >> 7) - 1);
                let whole = length - 1 - fraction;
                if (others & (others - 1) != 0) | (whole == 0) | (fraction == 0) | (window[15 - fraction] != mark) {
                    return None;
                }
                (digits & (!below << 8) | (digits & below) << 8, whole, fraction)
            }
        }};
    }
    let (magnitude, whole, fraction) = match length {
        1..=8 => {
            let (digits, whole, fraction) = digits!(u64);
            (eight_digits(digits), whole, fraction)
        }
        9..=MAX_WHOLE_DIGITS => {
            let (digits, whole, fraction) = digits!(u128);
            (eight_digits(digits as u64) * 100_000_000 + eight_digits((digits >> 64) as u64), whole, fraction)
        }
        _ => return None,
    };
    let mantissa = std::hint::select_unpredictable(is_negative, -magnitude, magnitude);
    ((whole == 1) | (window[16 - length] != b'0')).then_some(Decimal { mantissa, fraction })
}

/// Joins digits, of which the lowest byte has the first, into pairs, then fours, then all eight.
#[inline(always)]
fn eight_digits(digits: u64) -> i64 {
    let pairs = (digits.wrapping_mul(1 + (10 << 8)) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(1 + (100 << 16)) >> 16) & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(1 + (10_000 << 32)) >> 32) as i64
}
