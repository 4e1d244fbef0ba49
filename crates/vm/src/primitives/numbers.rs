//! Functions of numbers.

use super::{Body, Primitive, reads};
use crate::{number, values};

macro_rules! unary {
    ($name:literal, $function:expr) => {{
        // Generated code may hold a negative zero, which the language does not have.
        extern "C" fn body(x: f64) -> f64 {
            $function(x + 0.0)
        }
        Primitive { name: $name, body: Body::Unary(body) }
    }};
}

extern "C" fn hypot(a: f64, b: f64) -> f64 {
    a.hypot(b)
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
    Primitive { name: "numberDiv", body: Body::Binary(number::div) },
    Primitive { name: "numberHypot", body: Body::Binary(hypot) },
    reads("random", |_, _| Ok(values::number(fastrand::f64()))),
];
