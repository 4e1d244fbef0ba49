//! Whether a String of many digits is an integer, when the host's type does not say.
//!
//! Serde reads a flattened or tagged type into a buffer before it knows what each field wants. So a String is offered
//! as what it came in as: an integer, if its text is flagged. If the type then refuses that, the conversion starts
//! again, and offers that field's digits in the other way.

use super::misfit::Found;
use retroframe_heap::{Value, raw};

/// Any integer with fewer is a Number.
pub const MIN_DIGITS: usize = 16;
/// Bounds how often one conversion starts again.
const MAX_CORRECTIONS: usize = 32;

#[derive(Default)]
pub struct Guesses {
    /// The fields for which the first guess was wrong.
    corrected: Vec<u64>,
    /// Each that has been made in this try: the integer, and its field.
    made: Vec<(i128, u64)>,
}

/// The 64-bit integer whose usual spelling this is.
#[inline]
pub fn long_integer(text: &str) -> Option<i128> {
    let is_usual =
        (MIN_DIGITS..=20).contains(&text.len()) && matches!(text.trim_start_matches('-').as_bytes(), [b'1'..=b'9', ..]);
    is_usual.then(|| text.parse().ok())?.filter(|integer| (i64::MIN.into()..=u64::MAX.into()).contains(integer))
}

impl Guesses {
    /// Whether to offer the String `digits` as its `integer`.
    pub fn is_integer(&mut self, digits: &Value, integer: i128, field: u64) -> bool {
        self.made.push((integer, field));
        raw::is_flagged(digits) != self.corrected.contains(&field)
    }

    /// Says whether what a type refused was a guess, so that another try may do better.
    pub fn correct(&mut self, refused: &Found) -> bool {
        let refused = match refused {
            Found::Integer(integer) => Some(*integer),
            Found::Text(text) => long_integer(text),
            _ => None,
        };
        let made = std::mem::take(&mut self.made);
        let wrong = made.iter().find(|(integer, field)| Some(*integer) == refused && !self.corrected.contains(field));
        let wrong = wrong.filter(|_| self.corrected.len() < MAX_CORRECTIONS);
        self.corrected.extend(wrong.map(|&(_, field)| field));
        wrong.is_some()
    }
}
