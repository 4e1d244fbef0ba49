//! Lowering arithmetic, and the boxing and unboxing of scalars.

use super::assembler::Assembler;
use crate::ir::{Condition, Conversion, Division, FloatCondition, FloatOp, IntOp, Tag};
use crate::runtime::helpers;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, F64X2, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{BITS32_TAG, DOUBLE_OFFSET, FIRST_ADDRESS, INT_TAG};

/// 2^63, and 2^-40 of that more.
const RECIPROCAL_SCALE: f64 = ((1_u64 << 63) + (1 << 23)) as f64;

pub fn int_op(asm: &mut Assembler, op: IntOp, args: &[Value]) -> Value {
    let (a, b) = (args[0], args[args.len() - 1]);
    let of_half = |asm: &mut Assembler, count: fn(&mut Assembler, Value) -> Value| {
        let half = asm.ins().ireduce(I32, a);
        let count = count(asm, half);
        asm.ins().uextend(I64, count)
    };
    match op {
        IntOp::Add => asm.ins().iadd(a, b),
        IntOp::Subtract => asm.ins().isub(a, b),
        IntOp::Multiply => asm.ins().imul(a, b),
        IntOp::And => asm.ins().band(a, b),
        IntOp::Or => asm.ins().bor(a, b),
        IntOp::Xor => asm.ins().bxor(a, b),
        IntOp::ShiftLeft => asm.ins().ishl(a, b),
        IntOp::ShiftRight => asm.ins().ushr(a, b),
        IntOp::ShiftRightSigned => asm.ins().sshr(a, b),
        IntOp::Abs => asm.ins().iabs(a),
        IntOp::LowHalf => low_half(asm, a),
        IntOp::Ones => of_half(asm, |asm, half| asm.ins().popcnt(half)),
        IntOp::LeadingZeros => of_half(asm, |asm, half| asm.ins().clz(half)),
        IntOp::TrailingZeros => of_half(asm, |asm, half| asm.ins().ctz(half)),
    }
}

fn low_half(asm: &mut Assembler, value: Value) -> Value {
    let half = asm.ins().ireduce(I32, value);
    asm.ins().sextend(I64, half)
}

/// The low 32 bits, for which a mask would take a register.
pub fn low_bits(asm: &mut Assembler, value: Value) -> Value {
    let half = asm.ins().ireduce(I32, value);
    asm.ins().uextend(I64, half)
}

pub fn compare(asm: &mut Assembler, condition: Condition, a: Value, b: Value) -> Value {
    let condition = match condition {
        Condition::Equal => IntCC::Equal,
        Condition::NotEqual => IntCC::NotEqual,
        Condition::Less => IntCC::SignedLessThan,
        Condition::AtMost => IntCC::SignedLessThanOrEqual,
        Condition::UnsignedAtMost => IntCC::UnsignedLessThanOrEqual,
    };
    asm.ins().icmp(condition, a, b)
}

/// `constant` is the divisor, if that is known.
pub fn divide(asm: &mut Assembler, division: Division, x: Value, y: Value, constant: Option<i64>) -> Value {
    let [is_x_natural, is_y_natural] = division.is_natural;
    if is_x_natural && is_y_natural {
        return divide_naturals(asm, division, x, y, constant);
    }
    let ((done, result), signed) = (asm.meeting(I64), asm.cold_block());
    let signs = if is_y_natural { x } else { asm.ins().bor(x, y) };
    let has_negative = asm.compare(IntCC::SignedLessThan, signs, 0);
    asm.branch_off(has_negative, signed, &[]);
    let natural = divide_naturals(asm, division, x, y, constant);
    asm.jump(done, &[natural]);
    asm.switch_to(signed);
    let gives_remainder = asm.int(division.gives_remainder.into());
    let floored = asm.call_helper(helpers::floored_division as _, &[x, y, gives_remainder]);
    asm.arrive(done, &[floored]);
    result
}

fn divide_naturals(asm: &mut Assembler, division: Division, x: Value, y: Value, constant: Option<i64>) -> Value {
    if let Some(divisor) = constant.filter(|&divisor| divisor > 2 && divisor.count_ones() > 1) {
        // The multiplier is too big by less than the divisor, which cannot carry a quotient of `x < 2^63`.
        let shift = divisor.ilog2();
        let multiplier = asm.int(((1_u128 << (64 + shift)) / divisor as u128 + 1) as i64);
        let high = asm.ins().umulhi(x, multiplier);
        let quotient = asm.ins().ushr_imm_s(high, i64::from(shift));
        return from_quotient(asm, division, x, y, quotient);
    }
    let is_narrow = division.bits <= 32;
    let [x, y] = [x, y].map(|value| if is_narrow { asm.ins().ireduce(I32, value) } else { value });
    let result = if division.gives_remainder { asm.ins().urem(x, y) } else { asm.ins().udiv(x, y) };
    if is_narrow { asm.ins().uextend(I64, result) } else { result }
}

fn from_quotient(asm: &mut Assembler, division: Division, x: Value, y: Value, quotient: Value) -> Value {
    if !division.gives_remainder {
        return quotient;
    }
    let product = asm.ins().imul(quotient, y);
    asm.ins().isub(x, product)
}

/// Scaled by 2^63, it is too big by a fraction between 0 and 2^-40 + 2^-32. For operands below 2^31 that adds less than
/// 1/y to a quotient, which cannot carry it to the next whole number.
pub fn reciprocal(asm: &mut Assembler, y: Value) -> Value {
    let (scale, divisor) = (asm.double(RECIPROCAL_SCALE.to_bits()), asm.ins().fcvt_from_sint(F64, y));
    let reciprocal = asm.ins().fdiv(scale, divisor);
    let reciprocal = asm.ins().fcvt_to_uint_sat(I64, reciprocal);
    asm.ins().iadd_imm_s(reciprocal, 1)
}

pub fn divide_by_reciprocal(asm: &mut Assembler, division: Division, x: Value, y: Value, reciprocal: Value) -> Value {
    let doubled = asm.ins().iadd(x, x);
    let quotient = asm.ins().umulhi(doubled, reciprocal);
    from_quotient(asm, division, x, y, quotient)
}

pub fn float_op(asm: &mut Assembler, op: FloatOp, args: &[Value]) -> Value {
    let (a, b) = (args[0], args[args.len() - 1]);
    match op {
        FloatOp::Add => asm.ins().fadd(a, b),
        FloatOp::Subtract => asm.ins().fsub(a, b),
        FloatOp::Multiply => asm.ins().fmul(a, b),
        FloatOp::Divide => asm.ins().fdiv(a, b),
        FloatOp::Abs => asm.ins().fabs(a),
        FloatOp::Sqrt => asm.ins().sqrt(a),
        FloatOp::Floor => asm.ins().floor(a),
        FloatOp::Ceiling => asm.ins().ceil(a),
    }
}

pub fn float_compare(asm: &mut Assembler, condition: FloatCondition, a: Value, b: Value) -> Value {
    let condition = match condition {
        FloatCondition::Equal => FloatCC::Equal,
        FloatCondition::Less => FloatCC::LessThan,
        FloatCondition::Ordered => FloatCC::Ordered,
    };
    let holds = asm.ins().fcmp(condition, a, b);
    if asm.type_of(a) != F64X2 {
        return holds;
    }
    let lanes = asm.ins().vhigh_bits(I32, holds);
    asm.compare(IntCC::Equal, lanes, 3)
}

pub fn convert(asm: &mut Assembler, conversion: Conversion, value: Value) -> Value {
    match conversion {
        Conversion::IntToFloat => asm.ins().fcvt_from_sint(F64, value),
        Conversion::FloatToInt => asm.ins().fcvt_to_sint_sat(I64, value),
        Conversion::FloatToBits => asm.cast(I64, value),
        Conversion::BitsToFloat => asm.cast(F64, value),
        Conversion::Splat => asm.ins().splat(F64X2, value),
    }
}

pub fn is_tagged(asm: &mut Assembler, tag: Tag, word: Value) -> Value {
    let (condition, part, constant) = match tag {
        Tag::Int32 => (IntCC::Equal, asm.ins().sshr_imm_s(word, 32), INT_TAG as i64 >> 32),
        Tag::Number => (IntCC::NotEqual, asm.ins().ushr_imm_s(word, i64::from(DOUBLE_OFFSET.trailing_zeros())), 0),
        Tag::Bits32 => (IntCC::Equal, asm.ins().ushr_imm_s(word, 32), (BITS32_TAG >> 32) as i64),
        Tag::Symbol => (IntCC::UnsignedLessThan, word, FIRST_ADDRESS as i64),
        Tag::Boolean => (IntCC::UnsignedLessThan, asm.ins().iadd_imm_s(word, -i64::from(ClassId::FALSE.0)), 2),
    };
    asm.compare(condition, part, constant)
}

/// A number may be given as a double or as a whole number of any size.
pub fn box_scalar(asm: &mut Assembler, tag: Tag, value: Value) -> Value {
    let (fits, whole, double) = match tag {
        Tag::Int32 => return asm.ins().bor_imm_s(value, INT_TAG as i64),
        Tag::Bits32 => return asm.ins().bor_imm_s(value, BITS32_TAG as i64),
        Tag::Symbol => return value,
        Tag::Boolean => {
            let bit = asm.widen(value);
            return asm.ins().iadd_imm_s(bit, i64::from(ClassId::FALSE.0));
        }
        Tag::Number if asm.type_of(value) == I64 => {
            let half = low_half(asm, value);
            (asm.ins().icmp(IntCC::Equal, half, value), value, asm.ins().fcvt_from_sint(F64, value))
        }
        Tag::Number => {
            let half = asm.ins().fcvt_to_sint_sat(I32, value);
            let (back, whole) = (asm.ins().fcvt_from_sint(F64, half), asm.ins().uextend(I64, half));
            (asm.ins().fcmp(FloatCC::Equal, back, value), whole, value)
        }
    };
    let (as_int, bits) = (asm.ins().bor_imm_s(whole, INT_TAG as i64), asm.cast(I64, double));
    let as_double = asm.ins().iadd_imm_s(bits, DOUBLE_OFFSET as i64);
    asm.ins().select(fits, as_int, as_double)
}

pub fn unbox(asm: &mut Assembler, tag: Tag, word: Value) -> Value {
    match tag {
        Tag::Int32 => low_half(asm, word),
        Tag::Bits32 => low_bits(asm, word),
        Tag::Symbol => word,
        Tag::Boolean => asm.compare(IntCC::Equal, word, ClassId::TRUE.0.into()),
        Tag::Number => {
            let (is_int, half) = (is_tagged(asm, Tag::Int32, word), asm.ins().ireduce(I32, word));
            let converted = asm.ins().fcvt_from_sint(F64, half);
            let (converted, direct) = (asm.cast(I64, converted), asm.ins().iadd_imm_s(word, -(DOUBLE_OFFSET as i64)));
            let bits = asm.ins().select(is_int, converted, direct);
            asm.cast(F64, bits)
        }
    }
}
