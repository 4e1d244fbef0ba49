//! The operations on 32-bit words, which are kept zero-extended.

use super::scalars::whole_argument;
use crate::ir::{Condition, IntOp, Op, Type, Var};
use crate::specialise::classes::{classify, resolve};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::value::{Abs, Bounds, Int};
use crate::specialise::words::{as_scalar, narrow, whole_int};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_vm::feedback::Kinds;
use retroframe_vm::primitives::WordOp;

fn argument<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Var> {
    classify(ev, value, &[ClassId::U32])?;
    match resolve(ev, value)? {
        bits if matches!(bits, Abs::Bits32(_)) || bits.const_bits32().is_some() => Ok(as_scalar(ev, &bits)),
        _ => Err(Stop::Unsupported),
    }
}

fn word<'r>(ev: &Eval<'_, 'r>, bits: Var) -> Abs<'r> {
    ev.unit().constant_of(bits).map_or(Abs::Bits32(bits), |bits| Abs::of(&Value::bits32(bits as u32)))
}

fn low_half<'r>(ev: &mut Eval<'_, 'r>, wide: Var) -> Abs<'r> {
    let bits = ev.ir().with_constant(IntOp::And, wide, u32::MAX.into());
    word(ev, bits)
}

pub fn evaluate<'r>(ev: &mut Eval<'_, 'r>, op: WordOp, values: &[Abs<'r>]) -> Step<Abs<'r>> {
    if let WordOp::Of | WordOp::Wrap = op {
        let is_whole = !ev.seen().kinds(0).intersects(Kinds::FRACTION);
        let int = whole_int(ev, Some(&values[0]).filter(|_| is_whole).ok_or(Stop::Unsupported)?, Kinds::WHOLE)?;
        let int = if op == WordOp::Of { narrow(ev, int, Bounds::UINT32) } else { int };
        return Ok(if Bounds::UINT32.contains(int.bounds) { word(ev, int.var) } else { low_half(ev, int.var) });
    }
    let a = argument(ev, &values[0])?;
    let count =
        |ev: &mut Eval<'_, 'r>, op| Abs::Int(Int::new(ev.ir().value(Op::Int(op), &[a], Type::Int), Bounds::new(0, 32)));
    let with_second = |ev: &mut Eval<'_, 'r>, a, op| argument(ev, &values[1]).map(|b| ev.ir().binary(op, a, b));
    let pair = |ev: &mut Eval<'_, 'r>| {
        let high = ev.ir().with_constant(IntOp::ShiftLeft, a, 32);
        with_second(ev, high, IntOp::Or)
    };
    Ok(match op {
        WordOp::Of | WordOp::Wrap | WordOp::Value => match ev.unit().constant_of(a) {
            Some(bits) => Abs::number(bits as f64),
            None => ev.known(&Abs::Int(Int::new(a, Bounds::UINT32))),
        },
        WordOp::Ones => count(ev, IntOp::Ones),
        WordOp::LeadingZeros => count(ev, IntOp::LeadingZeros),
        WordOp::TrailingZeros => count(ev, IntOp::TrailingZeros),
        WordOp::And => with_second(ev, a, IntOp::And).map(|bits| word(ev, bits))?,
        WordOp::Or => with_second(ev, a, IntOp::Or).map(|bits| word(ev, bits))?,
        WordOp::Xor => with_second(ev, a, IntOp::Xor).map(|bits| word(ev, bits))?,
        WordOp::ProductLow => with_second(ev, a, IntOp::Multiply).map(|product| low_half(ev, product))?,
        WordOp::ProductHigh => {
            let product = with_second(ev, a, IntOp::Multiply)?;
            Abs::Bits32(ev.ir().with_constant(IntOp::ShiftRight, product, 32))
        }
        WordOp::Quotient => {
            let (dividend, divisor) = (pair(ev)?, argument(ev, &values[2])?);
            let is_not_zero = ev.ir().compare_with(Condition::NotEqual, divisor, 0);
            ev.guard(is_not_zero);
            let quotient = ev.ir().value(Op::UnsignedDivide, &[dividend, divisor], Type::Int);
            low_half(ev, quotient)
        }
        WordOp::Funnel => {
            let (pair, shift) = (pair(ev)?, whole_argument(ev, &values[2], 2)?);
            let shifted = ev.ir().binary(IntOp::ShiftRight, pair, shift.var);
            low_half(ev, shifted)
        }
    })
}
