//! Decimals: a count of units, each of which is ten to the power of minus the scale.

use super::MAX_EXACT_INTEGER;

/// Every decimal of up to this many significant digits survives a double.
const MAX_EXACT_DIGITS: usize = 15;
pub const MAX_EXACT_UNITS: u64 = 10_u64.pow(MAX_EXACT_DIGITS as u32) - 1;

/// How many units make one, if a double holds that exactly.
pub fn units_in_one(scale: i8) -> Option<f64> {
    (0..=22).contains(&scale).then(|| 10_u128.pow(scale as u32) as f64)
}

/// The nearest double, if there are few enough units. Both operands are exact, so one division finds it.
fn quotient(units: i64, units_in_one: f64) -> Option<f64> {
    (units.unsigned_abs() <= MAX_EXACT_UNITS).then(|| units as f64 / units_in_one)
}

/// The number that a decimal in plain notation is read as, unless it stays text.
pub fn number_for(spelled: &str) -> Option<f64> {
    let digits = spelled.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
    spelled.parse().ok().filter(|number: &f64| digits <= MAX_EXACT_DIGITS && number.abs() <= MAX_EXACT_INTEGER as f64)
}

/// The units of a number that has no more decimals than the scale.
pub fn units_of_number(number: f64, scale: i8) -> Option<i128> {
    if let Some(one) = units_in_one(scale) {
        let units = (number * one + 0.5_f64.copysign(number)) as i64;
        if let Some(nearest) = quotient(units, one) {
            return (nearest == number).then_some(units.into());
        }
    }
    let spelled = number.to_string();
    number_for(&spelled).and_then(|_| parse(&spelled, scale))
}

/// The units of a decimal that is read as this very text.
pub fn units_of_text(text: &str, scale: i8) -> Option<i128> {
    use arrow_array::types::{Decimal128Type, DecimalType};
    let is_spelled_so = |&units: &i128| Decimal128Type::format_decimal(units, u8::MAX, scale) == text;
    parse(text, scale).filter(is_spelled_so).filter(|_| number_for(text).is_none())
}

fn parse(text: &str, scale: i8) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let scale = usize::try_from(scale).ok().filter(|&scale| fraction.len() <= scale && whole.len() <= 40)?;
    format!("{whole}{fraction:0<scale$}").parse().ok()
}
