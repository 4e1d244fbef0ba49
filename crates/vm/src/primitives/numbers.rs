//! Functions of numbers.

use super::{Body, Call, Gives, Intrinsic, Outcome, Primitive, numeric, reads, rounding};
use crate::values::{self, number};
use retroframe_heap::Value;

macro_rules! unary {
    ($name:literal, $function:expr) => {{
        // Generated code may hold a negative zero, which the language does not have.
        extern "C" fn body(x: f64) -> f64 {
            $function(x + 0.0)
        }
        numeric($name, Body::Unary(body))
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
    unary!("numberFloor", f64::floor).known_as(Intrinsic::Floor),
    unary!("numberCeiling", f64::ceil).known_as(Intrinsic::Ceiling),
    unary!("numberAbs", f64::abs).known_as(Intrinsic::Magnitude),
    unary!("numberSqrt", f64::sqrt).known_as(Intrinsic::Sqrt),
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
    numeric("numberAtan2", Body::Binary(atan2)),
    numeric("numberRoundTo", Body::Binary(rounding::round_to)),
    numeric("numberDiv", Body::Binary(number::div)).known_as(Intrinsic::Div),
    numeric("numberHypot", Body::Binary(hypot)),
    reads("numberToFixed", to_fixed).giving(Gives::String),
    reads("random", |_, _| Ok(values::number(fastrand::f64()))).giving(Gives::Immediate).observable(),
];
