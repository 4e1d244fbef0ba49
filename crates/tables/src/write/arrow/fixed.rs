//! Arrow's types of a fixed width, and the bits that each stores for a cell.
//!
//! Invariant: a type takes a cell only if reading its bits gives that very cell again.

use crate::typed::temporal::{Temporal, per_second};
use crate::typed::{MAX_EXACT_INTEGER, decimal};
use arrow_schema::DataType;

#[derive(Clone, Copy)]
pub struct Fixed {
    meaning: Meaning,
    /// Of what is stored, which is a count of something unless it is a float.
    bounds: (i128, i128),
    pub bytes: usize,
}

#[derive(Clone, Copy)]
enum Meaning {
    Integer,
    Single,
    Double,
    Decimal { scale: i8 },
    Duration { per_second: f64 },
    Temporal(Temporal),
}

impl Fixed {
    pub fn of(data_type: &DataType) -> Option<Fixed> {
        let bytes = data_type.primitive_width()?;
        let half = 1_i128 << (8 * bytes.min(8) - 1);
        let (meaning, bounds) = match *data_type {
            DataType::Float32 => (Meaning::Single, (0, i128::MAX)),
            DataType::Float64 => (Meaning::Double, (0, i128::MAX)),
            DataType::Decimal32(precision, scale @ 0..)
            | DataType::Decimal64(precision, scale @ 0..)
            | DataType::Decimal128(precision, scale @ 0..)
            | DataType::Decimal256(precision, scale @ 0..) => {
                let most = 10_i128.checked_pow(precision.into()).map_or(i128::MAX, |limit| limit - 1);
                (Meaning::Decimal { scale }, (-most, most))
            }
            DataType::Duration(unit) => (Meaning::Duration { per_second: per_second(&unit) as f64 }, (-half, half - 1)),
            _ if data_type.is_unsigned_integer() => (Meaning::Integer, (0, 2 * half - 1)),
            _ if data_type.is_signed_integer() => (Meaning::Integer, (-half, half - 1)),
            _ => (Meaning::Temporal(Temporal::of(data_type)?), (-half, half - 1)),
        };
        Some(Fixed { meaning, bounds, bytes })
    }

    #[inline]
    pub fn of_number(&self, number: f64) -> Option<i128> {
        self.bounded(match self.meaning {
            Meaning::Integer => whole(number)?.into(),
            Meaning::Double => number.to_bits().into(),
            Meaning::Single => Some(number as f32).filter(|&single| f64::from(single) == number)?.to_bits().into(),
            Meaning::Decimal { scale } => decimal::units_of_number(number, scale)?,
            Meaning::Duration { per_second } => {
                let count = (number * per_second).round() as i64;
                Some(count).filter(|&count| count as f64 / per_second == number)?.into()
            }
            Meaning::Temporal(_) => return None,
        })
    }

    pub fn of_text(&self, text: &str) -> Option<i128> {
        self.bounded(match self.meaning {
            Meaning::Integer => {
                let integer = text.parse::<i128>().ok().filter(|it| it.unsigned_abs() > MAX_EXACT_INTEGER as u128)?;
                Some(integer).filter(|&integer| itoa::Buffer::new().format(integer) == text)?
            }
            Meaning::Decimal { scale } => decimal::units_of_text(text, scale)?,
            Meaning::Temporal(temporal) => temporal.parse(text)?.into(),
            Meaning::Single | Meaning::Double | Meaning::Duration { .. } => return None,
        })
    }

    /// Whether it takes any numbers that lie between two that it takes, and are whole if both of those are.
    pub fn takes_ranges(&self) -> bool {
        matches!(self.meaning, Meaning::Integer | Meaning::Double)
    }

    #[inline]
    fn bounded(&self, bits: i128) -> Option<i128> {
        (self.bounds.0..=self.bounds.1).contains(&bits).then_some(bits)
    }
}

/// The number as an integer, if it is one that would be read back as a number.
#[inline]
pub fn whole(number: f64) -> Option<i64> {
    Some(number as i64).filter(|&whole| whole as f64 == number && whole.unsigned_abs() <= MAX_EXACT_INTEGER as u64)
}
