//! Functions of numbers.

use super::{Body, Call, Outcome, Primitive, reads, rounding};
use crate::{number, values};
use retroframe_heap::Value;

macro_rules! unary {
    ($name:literal, $function:expr) => {{
        // Generated code may hold a negative zero, which the language does not have.
        extern "C" fn body(x: f64) -> f64 {
            $function(x + 0.0)
        }
        Primitive { name: $name, body: Body::Unary(body), has_effect: false }
    }};
}

extern "C" fn hypot(a: f64, b: f64) -> f64 {
    a.hypot(b)
}

extern "C" fn atan2(y: f64, x: f64) -> f64 {
    (y + 0.0).atan2(x + 0.0)
}

/// `[number, decimals]`; Core has bounded the decimals.
fn to_fixed(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (number, decimals) = (call.number(&args[0])?, call.count(&args[1])?);
    call.text(&if number.is_finite() { rounding::to_fixed(number, decimals) } else { number::format(number) })
}

pub const PRIMITIVES: &[Primitive] = &[
    unary!("numberFloor", f64::floor),
    unary!("numberCeiling", f64::ceil),
    unary!("numberAbs", f64::abs),
    unary!("numberSqrt", f64::sqrt),
    unary!("numberExp", f64::exp),
    unary!("numberLog", f64::ln),
    unary!("numberLog10", f64::log10),
    unary!("numberLog1p", f64::ln_1p),
    unary!("numberSin", f64::sin),
    unary!("numberCos", f64::cos),
    unary!("numberTan", f64::tan),
    unary!("numberAsin", f64::asin),
    unary!("numberAcos", f64::acos),
    unary!("numberAtan", f64::atan),
    unary!("numberSinh", f64::sinh),
    unary!("numberCosh", f64::cosh),
    unary!("numberTanh", f64::tanh),
    unary!("numberAsinh", f64::asinh),
    unary!("numberAcosh", f64::acosh),
    unary!("numberAtanh", f64::atanh),
    unary!("numberRound", f64::round),
    unary!("numberTruncate", f64::trunc),
    unary!("numberCbrt", f64::cbrt),
    unary!("numberExpm1", f64::exp_m1),
    unary!("numberLog2", f64::log2),
    Primitive { name: "numberAtan2", body: Body::Binary(atan2), has_effect: false },
    Primitive { name: "numberRoundTo", body: Body::Binary(rounding::round_to), has_effect: false },
    Primitive { name: "numberDiv", body: Body::Binary(number::div), has_effect: false },
    Primitive { name: "numberHypot", body: Body::Binary(hypot), has_effect: false },
    reads("numberToFixed", to_fixed),
    reads("random", |_, _| Ok(values::number(fastrand::f64()))).with_effect(),
];
