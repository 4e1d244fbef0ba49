//! Functions of numbers, and making ranges.

use super::{ANY, Context, Shortcut, reads};
use crate::values::NONE;
use crate::values::number;
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_heap::Value;

pub(super) const SHORTCUTS: &[Shortcut] = &[
    reads("min", 2, ANY, |_, args| Some(args[usize::from(args[1].as_number()? < args[0].as_number()?)].clone())),
    reads("max", 2, ANY, |_, args| Some(args[usize::from(args[0].as_number()? < args[1].as_number()?)].clone())),
    reads("negative", 1, "Number", |_, args| number::binary(BinaryOp::Subtract, &Value::int(0), &args[0])),
    reads("string", 1, ANY, string),
    reads("range", 2, ANY, range),
];

fn string(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    let Some(int) = args[0].as_int() else { return args[0].as_str().map(|_| args[0].clone()) };
    let mut text = [b'-'; "-2147483648".len()];
    let (mut rest, mut start) = (int.unsigned_abs(), text.len());
    while rest > 0 || start == text.len() {
        start -= 1;
        (text[start], rest) = (b'0' + (rest % 10) as u8, rest / 10);
    }
    context.mutator().text(str::from_utf8(&text[start - usize::from(int < 0)..]).ok()?).ok()
}

fn range(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    let is_valid = match (args[0].as_int(), args[1].as_int()) {
        // The subtraction in Core's test must stay within 32 bits too.
        (Some(low), Some(high)) => high >= low.checked_sub(1)?,
        _ => args.iter().all(|bound| bound.as_int().is_some() || bound.is_identical(&NONE)),
    };
    let shape = context.core().range.filter(|_| is_valid)?;
    context.compound(shape, context.array(&mut [args[0].clone(), args[1].clone()]).ok()?).ok()
}
