//! Arithmetic on whole numbers. They stay in 64-bit registers while they are exact in a double, and carry bounds, so
//! most operations on them need no check.

use super::eval::{Eval, Step};
use super::numbers::expects;
use super::value::{Abs, Bounds, Int};
use super::words::{as_int, narrow, whole};
use crate::ir::{Condition, Division, IntOp, Op, Type};
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_vm::feedback::{Kinds, NEGATIVE};

/// A sum, difference or product of whole numbers, unless it is likely to be too big to be exact.
pub fn whole_arithmetic<'r>(ev: &mut Eval<'_, 'r>, op: BinaryOp, a: &Abs<'r>, b: &Abs<'r>) -> Option<Abs<'r>> {
    let identity = Some(i64::from(op == BinaryOp::Multiply));
    if b.const_whole() == identity || (op != BinaryOp::Subtract && a.const_whole() == identity) {
        return Some(if b.const_whole() == identity { a.clone() } else { b.clone() });
    }
    let (x, y) = (a.bounds()?, b.bounds()?);
    let (op, apply): (_, fn(i64, i64) -> i64) = match op {
        BinaryOp::Add => (IntOp::Add, i64::saturating_add),
        BinaryOp::Subtract => (IntOp::Subtract, i64::saturating_sub),
        _ => (IntOp::Multiply, i64::saturating_mul),
    };
    let corners = [apply(x.low, y.low), apply(x.low, y.high), apply(x.high, y.low), apply(x.high, y.high)];
    let mut bounds = Bounds::new(corners.into_iter().min()?, corners.into_iter().max()?);
    if op == IntOp::Multiply && a == b {
        bounds.low = bounds.low.max(0);
    }
    let (is_exact, is_cautious) = (Bounds::WHOLE.contains(bounds), ev.is_cautious());
    if !is_exact && (is_cautious || !expects(ev, Kinds::WHOLE)) {
        return None;
    }
    let [a, b] = [a, b].map(|operand| as_int(ev, operand).var);
    if bounds.low == i64::MIN || bounds.high == i64::MAX {
        let overflows = ev.ir().value(Op::MultiplyOverflows, &[a, b], Type::Bool);
        ev.guard_not(overflows);
    }
    let is_small = expects(ev, Kinds::INT32) && !is_cautious;
    let int = Int { var: ev.ir().binary(op, a, b), bounds, is_small: is_small || Bounds::INT32.contains(bounds) };
    let int = narrow(ev, int, if is_small && !is_exact { Bounds::INT32 } else { Bounds::WHOLE });
    Some(ev.bounded(int))
}

fn power_of_two(value: &Abs<'_>) -> Option<i64> {
    value.const_whole().filter(|&divisor| divisor > 0 && divisor.count_ones() == 1)
}

/// Halving, and the like, where it has always come out whole.
pub fn exact_quotient<'r>(ev: &mut Eval<'_, 'r>, a: &Abs<'r>, b: &Abs<'r>) -> Option<Abs<'r>> {
    let divisor = power_of_two(b).filter(|_| expects(ev, Kinds::WHOLE))?;
    let a = as_int(ev, a);
    let remainder = ev.ir().with_constant(IntOp::And, a.var, divisor - 1);
    let is_exact = ev.ir().compare_with(Condition::Equal, remainder, 0);
    ev.guard(is_exact);
    let var = ev.ir().with_constant(IntOp::ShiftRightSigned, a.var, divisor.ilog2().into());
    let int = Int::new(var, Bounds::new(a.bounds.low.div_euclid(divisor), a.bounds.high.div_euclid(divisor)));
    Some(ev.bounded(Int { is_small: a.is_small || int.is_small, ..int }))
}

/// `a % b` or `div(a, b)` in integers, if both are or have always been whole, and `b` never zero.
pub fn whole_division<'r>(
    ev: &mut Eval<'_, 'r>,
    a: &Abs<'r>,
    b: &Abs<'r>,
    gives_remainder: bool,
) -> Step<Option<Abs<'r>>> {
    let (seen, is_cautious) = (ev.seen(), ev.is_cautious());
    let is_whole = |value: &Abs<'r>, position| {
        value.bounds().is_some() || (matches!(value, Abs::Float(_)) && seen.kinds(position).is_only(Kinds::WHOLE))
    };
    let has_positive_divisor = b.bounds().is_some_and(|bounds| bounds.low > 0);
    if !is_whole(a, 0)
        || !is_whole(b, 1)
        || !(has_positive_divisor || expects(ev, Kinds::WHOLE))
        || b.const_whole() == Some(0)
    {
        return Ok(None);
    }
    let (a, b) = (whole(ev, a, seen.kinds(0))?, whole(ev, b, seen.kinds(1))?);
    let (x, mut y) = (as_int(ev, &a), as_int(ev, &b));
    // Core divides by sizes, and programs by little else.
    if y.bounds.high > 0 && !is_cautious && !seen.has(NEGATIVE) {
        y = narrow(ev, y, Bounds::new(1, y.bounds.high));
    } else if y.bounds.low <= 0 && y.bounds.high >= 0 {
        let is_not_zero = ev.ir().compare_with(Condition::NotEqual, y.var, 0);
        ev.guard(is_not_zero);
    }
    let var = match power_of_two(&b) {
        Some(divisor) if gives_remainder => ev.ir().with_constant(IntOp::And, x.var, divisor - 1),
        Some(divisor) => ev.ir().with_constant(IntOp::ShiftRightSigned, x.var, divisor.ilog2().into()),
        None => {
            let is_natural = [x, y].map(|int| int.bounds.low >= 0);
            let bits = u64::BITS - x.bounds.high.max(y.bounds.high).max(0).leading_zeros();
            ev.ir().value(
                Op::Divide(Division { gives_remainder, is_natural, bits: bits.max(31) }),
                &[x.var, y.var],
                Type::Int,
            )
        }
    };
    let (magnitude, least) = (x.bounds.high.max(-x.bounds.low), y.bounds.low.max(1));
    let bounds = match gives_remainder {
        true => Bounds::new((y.bounds.low + 1).min(0), (y.bounds.high - 1).max(0)),
        false if y.bounds.low >= 0 => Bounds::new(x.bounds.low.min(0).div_euclid(least), x.bounds.high.max(0) / least),
        false => Bounds::new(-magnitude, magnitude),
    };
    let is_small = Bounds::INT32.contains(bounds) || (expects(ev, Kinds::INT32) && !is_cautious);
    Ok(Some(ev.bounded(Int { var, bounds, is_small })))
}
