//! The operations on 32-bit words from which Core builds U32's.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, WordOp, pure};
use crate::runtime::Fault;
use crate::values;
use retroframe_heap::Value;

pub const PRIMITIVES: &[Primitive] = &[
    pure("wordOf", Gives::Immediate, word_of).known_as(Intrinsic::Word(WordOp::Of)),
    pure("wordValue", Gives::Immediate, |call, args| Ok(values::number(f64::from(word(call, &args[0])?))))
        .known_as(Intrinsic::Word(WordOp::Value)),
    pure("wordWrap", Gives::Immediate, |call, args| Ok(Value::bits32(call.number(&args[0])? as i64 as u32)))
        .known_as(Intrinsic::Word(WordOp::Wrap)),
    pure("wordAnd", Gives::Immediate, |call, args| combine(call, args, |a, b| a & b))
        .known_as(Intrinsic::Word(WordOp::And)),
    pure("wordOr", Gives::Immediate, |call, args| combine(call, args, |a, b| a | b))
        .known_as(Intrinsic::Word(WordOp::Or)),
    pure("wordXor", Gives::Immediate, |call, args| combine(call, args, |a, b| a ^ b))
        .known_as(Intrinsic::Word(WordOp::Xor)),
    pure("wordProductLow", Gives::Immediate, |call, args| combine(call, args, |a, b| a * b))
        .known_as(Intrinsic::Word(WordOp::ProductLow)),
    pure("wordProductHigh", Gives::Immediate, |call, args| combine(call, args, |a, b| (a * b) >> 32))
        .known_as(Intrinsic::Word(WordOp::ProductHigh)),
    pure("wordQuotient", Gives::Immediate, quotient).known_as(Intrinsic::Word(WordOp::Quotient)),
    pure("wordFunnel", Gives::Immediate, funnel).known_as(Intrinsic::Word(WordOp::Funnel)),
    pure("wordOnes", Gives::Immediate, |call, args| Ok(Value::int(word(call, &args[0])?.count_ones() as i32)))
        .known_as(Intrinsic::Word(WordOp::Ones)),
    pure("wordLeadingZeros", Gives::Immediate, |call, args| {
        Ok(Value::int(word(call, &args[0])?.leading_zeros() as i32))
    })
    .known_as(Intrinsic::Word(WordOp::LeadingZeros)),
    pure("wordTrailingZeros", Gives::Immediate, |call, args| {
        Ok(Value::int(word(call, &args[0])?.trailing_zeros() as i32))
    })
    .known_as(Intrinsic::Word(WordOp::TrailingZeros)),
];

fn word(call: &Call<'_>, value: &Value) -> Result<u32, Fault> {
    value.as_bits32().ok_or_else(|| call.expected("a U32", value))
}

fn word_of(call: &Call<'_>, args: &[Value]) -> Outcome {
    let number = call.number(&args[0])?;
    let word = Some(number as u32).filter(|&word| f64::from(word) == number);
    word.map(Value::bits32).ok_or_else(|| call.expected("a whole number from 0 to 4294967295", &args[0]))
}

/// The low half of a 64-bit function of the first two arguments.
fn combine(call: &Call<'_>, args: &[Value], function: impl Fn(u64, u64) -> u64) -> Outcome {
    Ok(Value::bits32(function(word(call, &args[0])?.into(), word(call, &args[1])?.into()) as u32))
}

/// `[high, low, divisor]`; Core has ruled out zero.
fn quotient(call: &Call<'_>, args: &[Value]) -> Outcome {
    let divisor = u64::from(word(call, &args[2])?).max(1);
    combine(call, args, |high, low| (high << 32 | low) / divisor)
}

/// `[high, low, shift]`, shifted right.
fn funnel(call: &Call<'_>, args: &[Value]) -> Outcome {
    let shift = call.count(&args[2])? % 64;
    combine(call, args, |high, low| (high << 32 | low) >> shift)
}
