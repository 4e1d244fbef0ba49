//! Arithmetic: in [whole numbers](super::wholes) where that is exact, and otherwise in doubles.
//!
//! A NaN spreads through the operations that follow, so a chain of them is checked only once.

use super::classes::{class_of, learn_class, resolve, resolve_number};
use super::eval::{Eval, Order, Step};
use super::value::{Abs, Bounds, Int};
use super::wholes::{exact_quotient, whole_arithmetic, whole_division};
use super::words::{
    as_double, as_int, box_scalar, compare_doubles, convert, exact_int, is_tagged, narrow, unbox_number,
};
use crate::ir::{Condition, Conversion, FloatCondition, FloatOp, IntOp, Op, Tag, Type, Var};
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_compiler::program::ClassId;
use retroframe_vm::feedback::{Kinds, RESULT};
use retroframe_vm::{number, values};

/// Whether it is a good bet that the instruction's result is of these kinds.
pub fn expects(ev: &Eval<'_, '_>, kinds: Kinds) -> bool {
    ev.seen().kinds(RESULT).is_only(kinds)
}

/// The operand at `position` as a number, or `None` on a path where it is not one.
pub fn number<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, position: usize) -> Step<Option<Abs<'r>>> {
    let seen = ev.seen().kinds(position);
    let only_numbers = seen.is_only(Kinds::NUMBER);
    let value = if only_numbers { resolve_number(ev, value)? } else { resolve(ev, value)? };
    let Abs::Word(word) = value else { return Ok(value.is_number().then_some(value)) };
    let facts = ev.facts(word);
    let is_other = facts.kind.class.is_some_and(|class| class != ClassId::NUMBER);
    if is_other || facts.kind.is_object == Some(true) || facts.excludes(ClassId::NUMBER) {
        return Ok(None);
    } else if facts.kind.class.is_some() || only_numbers {
        return Ok(Some(unbox_number(ev, word, seen.numbers())));
    }
    let cases: &[bool] = match (seen.intersects(Kinds::NUMBER) || ev.is_cautious(), seen == Kinds::EMPTY) {
        (true, _) => &[true, false],
        (false, false) => &[false],
        (false, true) => &[],
    };
    let test = |ev: &mut Eval<'_, 'r>, &is_number: &bool| {
        let holds = is_tagged(ev, word, Tag::Number);
        if is_number { holds } else { ev.ir().not(holds) }
    };
    ev.fork(cases, cases.len() == 2, test, |ev, &is_number, guard| match is_number {
        true => learn_class(ev, word, ClassId::NUMBER, guard),
        false => ev.learn().facts_mut(word).exclude(ClassId::NUMBER),
    })?;
    number(ev, &value, position)
}

/// The result of an operator, or `None` on a path where an operand is no number.
pub fn arithmetic<'r>(ev: &mut Eval<'_, 'r>, op: BinaryOp, operands: &[Abs<'r>]) -> Step<Option<Abs<'r>>> {
    if operands.iter().any(|operand| class_of(ev, operand).is_some_and(|class| class != ClassId::NUMBER)) {
        return Ok(None);
    }
    let Some(a) = number(ev, &operands[0], 0)? else { return Ok(None) };
    let Some(b) = number(ev, &operands[1], 1)? else { return Ok(None) };
    if let (Some(a), Some(b)) = (a.const_number(), b.const_number()) {
        return Ok(number::binary(op, &values::number(a), &values::number(b)).map(|result| Abs::of(&result)));
    }
    let is_square = op == BinaryOp::Exponent && b.const_whole() == Some(2);
    let (op, b) = if is_square { (BinaryOp::Multiply, a.clone()) } else { (op, b) };
    let whole = match op {
        BinaryOp::LessThan | BinaryOp::Equal => Some(comparison(ev, op == BinaryOp::LessThan, &a, &b)),
        BinaryOp::Modulo => whole_division(ev, &a, &b, true)?,
        _ if a.bounds().is_none() || b.bounds().is_none() => None,
        BinaryOp::Divide => exact_quotient(ev, &a, &b),
        BinaryOp::Exponent => None,
        _ => whole_arithmetic(ev, op, &a, &b),
    };
    Ok(Some(whole.unwrap_or_else(|| double_arithmetic(ev, op, &a, &b))))
}

fn comparison<'r>(ev: &mut Eval<'_, 'r>, is_less: bool, a: &Abs<'r>, b: &Abs<'r>) -> Abs<'r> {
    let (Some(x), Some(y)) = (a.bounds(), b.bounds()) else {
        let (a, b) = (as_double(ev, a), as_double(ev, b));
        return Abs::Boolean(compare_doubles(
            ev,
            if is_less { FloatCondition::Less } else { FloatCondition::Equal },
            a,
            b,
        ));
    };
    if x.high < y.low {
        return Abs::boolean(is_less);
    } else if y.high < x.low || (is_less && y.high == x.low) {
        return Abs::boolean(false);
    }
    let (left, right) = (as_int(ev, a), as_int(ev, b));
    let truth = ev.ir().compare(if is_less { Condition::Less } else { Condition::Equal }, left.var, right.var);
    ev.properties().orders.extend(is_less.then_some((truth, Order { left, right, slack: -1 })));
    Abs::Boolean(truth)
}

/// Whether a number is known not to have its sign bit set.
pub fn is_positive<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> bool {
    match value {
        Abs::Float(double) => ev.properties().positive.contains(double),
        _ => value.bounds().is_some_and(|bounds| bounds.low >= 0) || value.const_number() >= Some(0.0),
    }
}

pub fn float_op(ev: &mut Eval<'_, '_>, op: FloatOp, args: &[Var]) -> Var {
    ev.ir().value(Op::Float(op), args, Type::Float)
}

/// A divisor, which must not be a negative zero.
pub fn divisor<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Var {
    let (double, zero) = (as_double(ev, value), ev.ir().float(0.0));
    if matches!(value, Abs::Float(_)) && !is_positive(ev, value) {
        float_op(ev, FloatOp::Add, &[double, zero])
    } else {
        double
    }
}

fn double_arithmetic<'r>(ev: &mut Eval<'_, 'r>, op: BinaryOp, a: &Abs<'r>, b: &Abs<'r>) -> Abs<'r> {
    let (x, y) = (as_double(ev, a), if op == BinaryOp::Divide { divisor(ev, b) } else { as_double(ev, b) });
    let is_power_of_two = |number: f64| number.is_normal() && number.recip().is_normal() && number.to_bits() << 12 == 0;
    let (float, args) = match (op, a.const_number(), b.const_number()) {
        (BinaryOp::Add | BinaryOp::Subtract, _, Some(0.0)) | (BinaryOp::Multiply | BinaryOp::Divide, _, Some(1.0)) => {
            return a.clone();
        }
        (BinaryOp::Add, Some(0.0), _) | (BinaryOp::Multiply, Some(1.0), _) => return b.clone(),
        (BinaryOp::Multiply, Some(2.0), _) => (FloatOp::Add, [y, y]),
        (BinaryOp::Multiply, _, Some(2.0)) => (FloatOp::Add, [x, x]),
        (BinaryOp::Divide, _, Some(by)) if is_power_of_two(by) => (FloatOp::Multiply, [x, ev.ir().float(by.recip())]),
        (BinaryOp::Add, ..) => (FloatOp::Add, [x, y]),
        (BinaryOp::Subtract, ..) => (FloatOp::Subtract, [x, y]),
        (BinaryOp::Multiply, ..) => (FloatOp::Multiply, [x, y]),
        (BinaryOp::Divide, ..) => (FloatOp::Divide, [x, y]),
        (BinaryOp::Modulo, ..) => return call_math(ev, "modulo", number::modulo as *const (), &[x, y]),
        _ => return call_math(ev, "exponent", number::exponent as *const (), &[x, y]),
    };
    let result = float_op(ev, float, &args);
    let (is_square, are_positive) = (op == BinaryOp::Multiply && a == b, is_positive(ev, a) && is_positive(ev, b));
    if is_square || (are_positive && op != BinaryOp::Subtract) {
        ev.properties().positive.insert(result);
    }
    // With an operand that is finite, and for a product not zero, only a NaN gives a NaN.
    let is_tame = |value: &Abs<'r>| match value.bounds() {
        Some(bounds) => matches!(op, BinaryOp::Add | BinaryOp::Subtract) || bounds.low > 0 || bounds.high < 0,
        None => value.const_number().is_some_and(f64::is_finite),
    };
    let is_safe = match op {
        BinaryOp::Add => are_positive,
        BinaryOp::Multiply => is_square || (a.bounds().is_some() && b.bounds().is_some()),
        _ => false,
    };
    double_result(ev, result, &[a.clone(), b.clone()], !(is_safe || is_tame(a) || is_tame(b)))
}

pub fn call_math<'r>(ev: &mut Eval<'_, 'r>, name: &'static str, function: *const (), args: &[Var]) -> Abs<'r> {
    let result = ev.ir().value(Op::Math(name, function.addr()), args, Type::Float);
    double_result(ev, result, &[], true)
}

/// Wraps a double that is NaN if one of `spreaders` is, and perhaps of its own accord.
pub fn double_result<'r>(ev: &mut Eval<'_, 'r>, result: Var, spreaders: &[Abs<'r>], may_make_nan: bool) -> Abs<'r> {
    if may_make_nan && ev.seen().kinds(RESULT).intersects(Kinds::OTHER) {
        ev.check_doubles();
        let is_number = compare_doubles(ev, FloatCondition::Ordered, result, result);
        let [number, none] = [Abs::Float(result), Abs::singleton(ClassId::NONE)].map(|it| box_scalar(ev, &it));
        let word = ev.ir().value(Op::Select, &[is_number, number, none], Type::TRIVIAL);
        return ev.immediate(word);
    }
    ev.note_unchecked(Some(result), spreaders, may_make_nan);
    Abs::Float(result)
}

/// A double that has been rounded, as a whole number if that is what the instruction has always given.
pub fn rounded<'r>(ev: &mut Eval<'_, 'r>, double: Var, spreaders: &[Abs<'r>], may_make_nan: bool) -> Abs<'r> {
    const SHIFTER: f64 = 6_755_399_441_055_744.0;
    if !expects(ev, Kinds::WHOLE) || ev.is_cautious() {
        return double_result(ev, double, spreaders, may_make_nan);
    } else if !expects(ev, Kinds::INT32) {
        return Abs::Int(exact_int(ev, double, Bounds::WHOLE));
    }
    // Adding 1.5 * 2^52 leaves a small whole number in the low bits, and anything else, NaN included, far from it.
    let shifter = ev.ir().float(SHIFTER);
    let shifted = float_op(ev, FloatOp::Add, &[double, shifter]);
    let bits = convert(ev, Conversion::FloatToBits, shifted);
    let whole = ev.ir().with_constant(IntOp::Subtract, bits, SHIFTER.to_bits() as i64);
    ev.note_unchecked(None, spreaders, false);
    Abs::Int(narrow(ev, Int::new(whole, Bounds::ANY), Bounds::INT32))
}
