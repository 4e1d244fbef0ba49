//! Which cells are numbers.
//!
//! Invariant: a cell is judged alone, and becomes a number only if that loses nothing that its writer could have meant:
//! no leading zero, no digit of a long id.

use crate::DecimalMark;
use crate::read::numeral::{MAX_WHOLE_DIGITS, POWERS_OF_TEN};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Notation {
    Point,
    /// Files with semicolons come with either mark.
    PointOrComma,
    /// The user has named the mark, so the other one, a space or an apostrophe can only be grouping thousands.
    Named(DecimalMark),
}

impl Notation {
    #[inline]
    fn is_mark(self, byte: u8) -> bool {
        match self {
            Notation::Point | Notation::Named(DecimalMark::Point) => byte == b'.',
            Notation::Named(DecimalMark::Comma) => byte == b',',
            Notation::PointOrComma => byte == b'.' || byte == b',',
        }
    }

    #[inline]
    pub fn parse(self, cell: &str) -> Option<f64> {
        if matches!(cell.as_bytes(), [b'A'..=u8::MAX, ..]) {
            return None;
        }
        match (self.ungrouped(cell), self) {
            (None, Notation::Named(mark)) => self.ungrouped(&without_grouping(cell, mark)?),
            (number, _) => number,
        }
    }

    #[inline]
    fn ungrouped(self, cell: &str) -> Option<f64> {
        let (sign, unsigned) = match cell.as_bytes() {
            [b'-', rest @ ..] => (-1.0, rest),
            [b'+', rest @ ..] | rest => (1.0, rest),
        };
        let (whole, mantissa) = digits(unsigned, 0);
        if whole > 1 && unsigned[0] == b'0' {
            return None;
        }
        let rest = &unsigned[whole..];
        let Some((&first, after)) = rest.split_first() else {
            return (1..=MAX_WHOLE_DIGITS).contains(&whole).then_some(sign * mantissa as f64);
        };
        let ((fraction, mantissa), rest) =
            if self.is_mark(first) { (digits(after, mantissa), after) } else { ((0, mantissa), rest) };
        match rest[fraction..] {
            _ if whole + fraction == 0 => None,
            // Both operands are exact, so the quotient is correctly rounded.
            [] if whole + fraction <= MAX_WHOLE_DIGITS => Some(sign * mantissa as f64 / POWERS_OF_TEN[fraction]),
            [] if fraction == 0 => None,
            [] | [b'e' | b'E', ..] => general(cell, first == b','),
            _ => None,
        }
    }
}

/// Counts the leading digits, and appends them to `value`, which means nothing once there are too many.
#[inline]
fn digits(bytes: &[u8], mut value: i64) -> (usize, i64) {
    let mut count = 0;
    while let Some(digit @ b'0'..=b'9') = bytes.get(count) {
        (count, value) = (count + 1, value.wrapping_mul(10).wrapping_add(i64::from(digit - b'0')));
    }
    (count, value)
}

fn general(cell: &str, has_comma: bool) -> Option<f64> {
    let number: f64 =
        if has_comma { fast_float2::parse(cell.replacen(',', ".", 1)) } else { fast_float2::parse(cell) }.ok()?;
    let mut mantissa = cell.bytes().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let has_underflowed = number == 0.0 && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
    (number.is_finite() && !has_underflowed).then_some(number)
}

/// `1,234,567.5` as `1234567.5`, if the groups are well formed.
fn without_grouping(cell: &str, mark: DecimalMark) -> Option<String> {
    let (mark, other) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = cell.split_at(cell.find(mark).unwrap_or(cell.len()));
    let mut groups = whole.split([other, ' ', '\'', '\u{a0}', '\u{202f}']);
    let is_led = (1..=3).contains(&groups.next()?.trim_start_matches(['-', '+']).len());
    let is_grouped = is_led && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
    let is_kept = |char: &char| ![other, ' ', '\'', '\u{a0}', '\u{202f}'].contains(char);
    is_grouped.then(|| whole.chars().filter(is_kept).chain(fraction.chars()).collect())
}
