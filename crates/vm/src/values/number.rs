//! Arithmetic, defined once for both tiers. Every result is that of doubles; a NaN stands for None.

use crate::values::{boolean, number};
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_heap::Value;

/// The extent of a range with no upper bound, as Core's `endless` gives it.
pub const ENDLESS: i64 = (1 << 53) - 1;

/// Takes the sign of the divisor.
pub extern "C" fn modulo(a: f64, b: f64) -> f64 {
    let exact = |x: f64| Some(x as i64).filter(|&whole| whole as f64 == x && whole.unsigned_abs() <= 1 << 53);
    let remainder = match (exact(a), exact(b)) {
        _ if b == 0.0 || b.is_infinite() => return f64::NAN,
        (Some(a), Some(b)) => (a % b) as f64,
        _ => a % b,
    };
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) { remainder + b } else { remainder }
}

pub extern "C" fn exponent(base: f64, power: f64) -> f64 {
    match power {
        2.0 => base * base,
        _ if power.is_infinite() && base.abs() == 1.0 => f64::NAN,
        _ => (base + 0.0).powf(power),
    }
}

pub extern "C" fn div(a: f64, b: f64) -> f64 {
    (a / (b + 0.0)).floor()
}

/// The result of `op`, if both operands are numbers.
#[inline(always)]
pub fn binary(op: BinaryOp, a: &Value, b: &Value) -> Option<Value> {
    if let (Some(a), Some(b)) = (a.as_int(), b.as_int()) {
        let whole = match op {
            BinaryOp::LessThan => return Some(boolean(a < b)),
            BinaryOp::Equal => return Some(boolean(a == b)),
            BinaryOp::Add => a.checked_add(b),
            BinaryOp::Subtract => a.checked_sub(b),
            BinaryOp::Multiply => a.checked_mul(b),
            BinaryOp::Modulo if b > 0 => Some(a.rem_euclid(b)),
            _ => None,
        };
        if let Some(whole) = whole {
            return Some(Value::int(whole));
        }
    }
    let (a, b) = (a.as_number()?, b.as_number()?);
    Some(number(match op {
        BinaryOp::LessThan => return Some(boolean(a < b)),
        BinaryOp::Equal => return Some(boolean(a == b)),
        BinaryOp::Add => a + b,
        BinaryOp::Subtract => a - b,
        BinaryOp::Multiply => a * b,
        BinaryOp::Divide => a / b,
        BinaryOp::Modulo => modulo(a, b),
        BinaryOp::Exponent => exponent(a, b),
    }))
}

/// Whole numbers up to 2^53 in full; anything else in the fewest digits that read back exactly, with an exponent
/// below 0.001 and from ten million.
pub fn format(number: f64) -> String {
    let magnitude = number.abs();
    if number.is_infinite() {
        (if number < 0.0 { "-Infinity" } else { "Infinity" }).to_owned()
    } else if number.fract() == 0.0 && magnitude <= (1_u64 << 53) as f64 {
        (number as i64).to_string()
    } else if (1e-3..1e7).contains(&magnitude) {
        number.to_string()
    } else {
        let text = format!("{number:E}");
        if text.contains('.') { text } else { text.replace('E', ".0E") }
    }
}

/// A decimal number with an optional sign, fraction and exponent, and nothing else.
pub fn parse(text: &str) -> Option<f64> {
    let is_decimal = text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte));
    text.parse().ok().filter(|_| is_decimal)
}
