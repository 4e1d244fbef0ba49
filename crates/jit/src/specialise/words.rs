//! Between words and the scalars in them.

use super::classes::{learn_class, resolve_number};
use super::eval::{Eval, Step};
use super::value::{Abs, Bounds, Int};
use crate::ir::{Condition, Conversion, FloatCondition, IntOp, Op, Tag, Type, Var};
use retroframe_compiler::program::ClassId;
use retroframe_vm::feedback::Kinds;

pub fn is_tagged(ev: &mut Eval<'_, '_>, word: Var, tag: Tag) -> Var {
    ev.ir().value(Op::Is(tag), &[word], Type::Bool)
}

/// Whether a word has just these bits, which are an immediate's or a constant string's.
pub fn is_constant(ev: &mut Eval<'_, '_>, word: Var, bits: u64) -> Var {
    let constant = box_scalar(ev, &Abs::Const(bits));
    ev.ir().value(Op::Identical, &[word, constant], Type::Bool)
}

pub fn convert(ev: &mut Eval<'_, '_>, conversion: Conversion, var: Var) -> Var {
    let is_float = matches!(conversion, Conversion::IntToFloat | Conversion::BitsToFloat);
    ev.ir().value(Op::Convert(conversion), &[var], if is_float { Type::Float } else { Type::Int })
}

pub fn compare_doubles(ev: &mut Eval<'_, '_>, condition: FloatCondition, a: Var, b: Var) -> Var {
    ev.ir().value(Op::FloatCompare(condition), &[a, b], Type::Bool)
}

pub fn is_within(ev: &mut Eval<'_, '_>, int: Int, bounds: Bounds) -> Var {
    let ir = ev.ir();
    if int.bounds.low >= bounds.low {
        ir.compare_with(Condition::AtMost, int.var, bounds.high)
    } else if int.bounds.high <= bounds.high {
        let is_below = ir.compare_with(Condition::Less, int.var, bounds.low);
        ir.not(is_below)
    } else if bounds == Bounds::INT32 {
        let narrow = ir.value(Op::Int(IntOp::LowHalf), &[int.var], Type::Int);
        ir.compare(Condition::Equal, narrow, int.var)
    } else {
        let above = ir.with_constant(IntOp::Subtract, int.var, bounds.low);
        ir.compare_with(Condition::UnsignedAtMost, above, bounds.high - bounds.low)
    }
}

/// Bets that a whole number lies within `bounds`.
pub fn narrow(ev: &mut Eval<'_, '_>, int: Int, bounds: Bounds) -> Int {
    if !bounds.contains(int.bounds) {
        let is_within = is_within(ev, int, bounds);
        ev.guard(is_within);
        ev.learn().learn_bounds(int, bounds);
    }
    int.within(bounds)
}

/// Whether to bet that a whole number fits 32 bits.
pub fn is_likely_small(ev: &Eval<'_, '_>, int: Int) -> bool {
    Bounds::INT32.contains(int.bounds) || (int.is_small && !ev.is_cautious())
}

/// Records that a word has turned out to be a 32-bit whole number.
pub fn assume_int32<'r>(ev: &mut Eval<'_, 'r>, word: Var, guard: Option<Var>) -> Abs<'r> {
    let int = Abs::Int(Int::new(ev.ir().value(Op::Unbox(Tag::Int32), &[word], Type::Int), Bounds::INT32));
    learn_class(ev, word, ClassId::NUMBER, guard);
    ev.learn().refine(&Abs::Word(word), int.clone());
    int
}

/// Bets that a word is a number of these kinds.
pub fn unbox_number<'r>(ev: &mut Eval<'_, 'r>, word: Var, kinds: Kinds) -> Abs<'r> {
    let is_bold = !ev.is_cautious();
    if is_bold && kinds.is_only(Kinds::INT32) {
        let is_int = is_tagged(ev, word, Tag::Int32);
        ev.guard(is_int);
        return assume_int32(ev, word, Some(is_int));
    }
    if ev.facts(word).kind.class != Some(ClassId::NUMBER) {
        let is_number = is_tagged(ev, word, Tag::Number);
        ev.guard(is_number);
        learn_class(ev, word, ClassId::NUMBER, Some(is_number));
    }
    let double = ev.ir().value(Op::Unbox(Tag::Number), &[word], Type::Float);
    let is_whole = is_bold && kinds.is_only(Kinds::WHOLE);
    let number = if is_whole { Abs::Int(exact_int(ev, double, Bounds::WHOLE)) } else { Abs::Float(double) };
    ev.learn().refine(&Abs::Word(word), number.clone());
    number
}

/// Bets that a double is whole and within `bounds`, which also rules out NaN.
pub fn exact_int(ev: &mut Eval<'_, '_>, double: Var, bounds: Bounds) -> Int {
    let whole = convert(ev, Conversion::FloatToInt, double);
    let back = convert(ev, Conversion::IntToFloat, whole);
    let is_exact = compare_doubles(ev, FloatCondition::Equal, back, double);
    ev.guard(is_exact);
    ev.note_unchecked(None, &[Abs::Float(double)], false);
    narrow(ev, Int::new(whole, Bounds::ANY), bounds)
}

/// Bets that a value is a whole number; a word or a double, that it is of these kinds. Gives a constant or an `Int`.
pub fn whole<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, kinds: Kinds) -> Step<Abs<'r>> {
    let is_wide = kinds.intersects(Kinds::WIDE) || ev.is_cautious();
    match resolve_number(ev, value)? {
        whole if whole.bounds().is_some() => Ok(whole),
        Abs::Float(double) => Ok(Abs::Int(exact_int(ev, double, if is_wide { Bounds::WHOLE } else { Bounds::INT32 }))),
        Abs::Word(word) => {
            let number = unbox_number(ev, word, if is_wide { Kinds::WHOLE } else { Kinds::INT32 });
            whole(ev, &number, kinds)
        }
        _ => ev.give_up(),
    }
}

/// The same, in a variable.
pub fn whole_int<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, kinds: Kinds) -> Step<Int> {
    let whole = whole(ev, value, kinds)?;
    Ok(as_int(ev, &whole))
}

/// A value that is known to be whole, in a variable.
pub fn as_int<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Int {
    match (value, value.bounds()) {
        (Abs::Int(int), _) => *int,
        (_, Some(bounds)) => Int::new(ev.ir().int(bounds.low), bounds),
        _ => unreachable!("the value is known to be whole"),
    }
}

/// A value that is known to be a number, as a double.
pub fn as_double<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Var {
    match (value, value.const_number()) {
        (Abs::Float(double), _) => *double,
        (Abs::Int(int), _) => convert(ev, Conversion::IntToFloat, int.var),
        (_, Some(number)) => ev.ir().float(number),
        _ => unreachable!("the value is known to be a number"),
    }
}

/// A value that is known to be a U32, a Boolean or a character, in a variable.
pub fn as_scalar<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Var {
    match (value, value.const_bits32(), value.const_boolean()) {
        (Abs::Bits32(var) | Abs::Boolean(var) | Abs::Character(var), ..) => *var,
        (_, Some(bits), _) => ev.ir().int(bits.into()),
        (.., Some(truth)) => ev.ir().bool(truth),
        _ => unreachable!("the value is known to be a scalar"),
    }
}

/// The word for anything but a record or a view. It makes no bets.
pub fn box_scalar<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Var {
    let (tag, var) = match *value {
        Abs::Const(bits) => {
            let ty = if value.is_const_string() { Type::LENT } else { Type::TRIVIAL };
            return ev.ir().unit_mut().constant(ty, bits);
        }
        Abs::Word(word) => return word,
        Abs::Character(code) => return ev.ir().value(Op::Character, &[code], Type::LENT),
        Abs::Int(int) => (if Bounds::INT32.contains(int.bounds) { Tag::Int32 } else { Tag::Number }, int.var),
        Abs::Float(double) => (Tag::Number, double),
        Abs::Bits32(bits) => (Tag::Bits32, bits),
        Abs::Boolean(truth) => (Tag::Boolean, truth),
        Abs::Record(..) | Abs::View(_) => unreachable!("not a scalar"),
    };
    ev.ir().value(Op::Box(tag), &[var], Type::TRIVIAL)
}

/// A word that is known to be no object, in a variable whose type says so.
pub fn as_trivial(ev: &mut Eval<'_, '_>, word: Var) -> Var {
    if !ev.unit().ty(word).is_counted() {
        return word;
    }
    let bits = ev.ir().value(Op::Unbox(Tag::Symbol), &[word], Type::Int);
    ev.ir().value(Op::Box(Tag::Symbol), &[bits], Type::TRIVIAL)
}
