//! Primitives on numbers, indices and identities.

use crate::ir::{Condition, FloatOp, IntOp, Op, Type};
use crate::specialise::classes::{class_of, is_immediate, resolve};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::check_row;
use crate::specialise::numbers::{call_math, divisor, double_result, expects, float_op, is_positive, number, rounded};
use crate::specialise::value::{Abs, Bounds, Int};
use crate::specialise::wholes::whole_division;
use crate::specialise::words::{as_double, as_int, box_scalar, narrow, whole};
use retroframe_compiler::program::ClassId;
use retroframe_vm::feedback::Kinds;
use retroframe_vm::number::ENDLESS;
use retroframe_vm::primitives::{Intrinsic, Primitive};

fn number_argument<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, position: usize) -> Step<Abs<'r>> {
    number(ev, value, position)?.ok_or(Stop::Unsupported)
}

pub fn whole_argument<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, position: usize) -> Step<Int> {
    let whole = whole(ev, value, ev.seen().kinds(position))?;
    Ok(as_int(ev, &whole))
}

pub fn unary<'r>(
    ev: &mut Eval<'_, 'r>,
    primitive: &Primitive,
    function: extern "C" fn(f64) -> f64,
    x: &Abs<'r>,
) -> Step<Abs<'r>> {
    let x = number_argument(ev, x, 0)?;
    if let Some(constant) = x.const_number() {
        return Ok(Abs::number(function(constant)));
    }
    let (double, spreaders) = (as_double(ev, &x), std::slice::from_ref(&x));
    Ok(match (primitive.intrinsic, &x) {
        (Some(Intrinsic::Floor | Intrinsic::Ceiling), Abs::Int(_)) => x.clone(),
        (Some(op @ (Intrinsic::Floor | Intrinsic::Ceiling)), _) => {
            let result =
                float_op(ev, if op == Intrinsic::Floor { FloatOp::Floor } else { FloatOp::Ceiling }, &[double]);
            rounded(ev, result, spreaders, false)
        }
        (Some(Intrinsic::Magnitude), &Abs::Int(int)) => {
            let bounds = Bounds::new(int.bounds.low.max(0), int.bounds.high.max(-int.bounds.low));
            let result = Int::new(ev.ir().value(Op::Int(IntOp::Abs), &[int.var], Type::Int), bounds);
            ev.bounded(Int { is_small: result.is_small || (expects(ev, Kinds::INT32) && !ev.is_cautious()), ..result })
        }
        (Some(op @ (Intrinsic::Magnitude | Intrinsic::Sqrt)), _) => {
            let result = float_op(ev, if op == Intrinsic::Magnitude { FloatOp::Abs } else { FloatOp::Sqrt }, &[double]);
            let is_positive = op == Intrinsic::Magnitude || is_positive(ev, &x);
            ev.properties().positive.extend(is_positive.then_some(result));
            double_result(ev, result, spreaders, !is_positive)
        }
        _ => call_math(ev, primitive.name, function as _, &[double]),
    })
}

pub fn binary<'r>(
    ev: &mut Eval<'_, 'r>,
    primitive: &Primitive,
    function: extern "C" fn(f64, f64) -> f64,
    a: &Abs<'r>,
    b: &Abs<'r>,
) -> Step<Abs<'r>> {
    let (a, b) = (number_argument(ev, a, 0)?, number_argument(ev, b, 1)?);
    if let (Some(a), Some(b)) = (a.const_number(), b.const_number()) {
        return Ok(Abs::number(function(a, b)));
    } else if primitive.intrinsic != Some(Intrinsic::Div) {
        let args = [as_double(ev, &a), as_double(ev, &b)];
        return Ok(call_math(ev, primitive.name, function as _, &args));
    } else if let Some(quotient) = whole_division(ev, &a, &b, false)? {
        return Ok(quotient);
    }
    let args = [as_double(ev, &a), divisor(ev, &b)];
    let quotient = float_op(ev, FloatOp::Divide, &args);
    let floored = float_op(ev, FloatOp::Floor, &[quotient]);
    Ok(rounded(ev, floored, &[a, b], true))
}

pub fn check_index<'r>(ev: &mut Eval<'_, 'r>, index: &Abs<'r>, count: &Abs<'r>) -> Step<Abs<'r>> {
    if ev.seen().kinds(1).intersects(Kinds::FRACTION) {
        return Err(Stop::Unsupported);
    }
    let (index, count) = (whole_argument(ev, index, 0)?, whole_argument(ev, count, 1)?);
    if index.bounds.low < 1 || index.bounds.high > count.bounds.low {
        let count = narrow(ev, count, Bounds::new(0, Bounds::WHOLE.high));
        check_row(ev, index, count);
    }
    Ok(ev.known(&Abs::whole(index)))
}

/// The position before a loop's first, and its last.
pub fn range_begin<'r>(ev: &mut Eval<'_, 'r>, low: &Abs<'r>, high: &Abs<'r>) -> Step<(Abs<'r>, Abs<'r>)> {
    let (is_core, class) = (ev.frame().instance.is_core, class_of(ev, high));
    if class.is_none() && ev.seen().kinds(1).intersects(Kinds::OTHER) {
        return Err(Stop::Unsupported);
    }
    let bound = |ev: &mut Eval<'_, 'r>, value, position| {
        whole_argument(ev, value, position).map(|int| if is_core { int } else { narrow(ev, int, Bounds::INT32) })
    };
    let first = bound(ev, low, 0)?;
    let last =
        if class == Some(ClassId::NONE) { as_int(ev, &Abs::number(ENDLESS as f64)) } else { bound(ev, high, 1)? };
    let bounds = Bounds::new(first.bounds.low - 1, first.bounds.high - 1);
    let before = Int { var: ev.ir().with_constant(IntOp::Subtract, first.var, 1), bounds, is_small: first.is_small };
    if !is_core && last.bounds.low < before.bounds.high {
        let has_size = ev.ir().compare(Condition::AtMost, before.var, last.var);
        ev.guard(has_size);
    }
    Ok((Abs::whole(before), Abs::whole(last)))
}

/// Only ever a short cut in Core, so a record that has not been allocated is identical to nothing.
pub fn is_identical<'r>(ev: &mut Eval<'_, 'r>, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
    Ok(match [resolve(ev, a)?, resolve(ev, b)?] {
        [Abs::Record(..) | Abs::View(_), _] | [_, Abs::Record(..) | Abs::View(_)] => Abs::boolean(false),
        [Abs::Const(a), Abs::Const(b)] => Abs::boolean(a == b),
        values => {
            let words = values.map(|value| box_scalar(ev, &value));
            Abs::Boolean(ev.ir().value(Op::Identical, &words, Type::Bool))
        }
    })
}

pub fn equals_itself<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
    let is_immediate = class_of(ev, value).is_some_and(|class| is_immediate(ev.runtime(), class));
    if is_immediate { Ok(Abs::boolean(true)) } else { Err(Stop::Unsupported) }
}
