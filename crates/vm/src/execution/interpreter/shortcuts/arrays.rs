//! Arithmetic on short vectors, and the elements of matrices.

use super::{ANY, Context, Shortcut, parts_mut, position, reads, updates};
use crate::primitives::Outcome;
use crate::values::number;
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_heap::{Value, raw};
use std::mem::take;

/// Core's `shortVector`.
const SHORT_VECTOR: usize = 4;

pub(super) const SHORTCUTS: &[Shortcut] = &[
    reads("add", 2, ANY, |context, args| combine(context, BinaryOp::Add, args)),
    reads("subtract", 2, ANY, |context, args| combine(context, BinaryOp::Subtract, args)),
    reads("multiply", 2, ANY, |context, args| combine(context, BinaryOp::Multiply, args)),
    reads("divide", 2, ANY, |context, args| combine(context, BinaryOp::Divide, args)),
    reads("atIndex", 2, "Computed", computed_element),
    reads("at", 2, "ReshapedArray", matrix_element),
    updates("replaceElement", 3, "ReshapedArray", replace_matrix_element),
    reads("positionInShape", 2, ANY, position_in_shape),
];

#[inline(always)]
fn combine(context: &Context<'_>, op: BinaryOp, args: &[Value]) -> Option<Value> {
    context.unwatched()?;
    let computed = context.core().computed;
    let contents = [context.content(&args[0], computed), context.content(&args[1], computed)];
    let [a, b] = [0, 1].map(|side| contents[side].as_ref().unwrap_or(&args[side]));
    let length = match (context.length(a), context.length(b)) {
        (Some(left), Some(right)) if left != right => return None,
        (left, right) => left.or(right).filter(|length| (1..=SHORT_VECTOR).contains(length))?,
    };
    let mut results: [Value; SHORT_VECTOR] = Default::default();
    for (index, result) in results[..length].iter_mut().enumerate() {
        let element = |side: &Value| match side.as_number() {
            Some(_) => Some(side.clone()),
            None => context.length(side).and_then(|_| context.field(side, index)),
        };
        *result = number::binary(op, &element(a)?, &element(b)?)?;
    }
    context.compound(computed?, context.array(&mut results[..length]).ok()?).ok()
}

/// The steps of a loop over a key's indices.
const fn steps_over(rank: usize) -> usize {
    rank + 1
}

fn computed_element(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    context.unwatched()?;
    let elements = context.field(&args[0], 0)?;
    let element = context.field(&elements, position(&args[1], context.length(&elements)?)?)?;
    context.take_steps(steps_over(1)).map(|()| element)
}

/// The position, from zero, of a key in a matrix of these sizes, and the rank.
fn locate(context: &Context<'_>, sizes: &Value, key: &Value) -> Option<(usize, usize)> {
    let rank = context.length(sizes).filter(|&rank| context.length(key) == Some(rank))?;
    let within = |outer: usize, axis| {
        let size = usize::try_from(context.field(sizes, axis)?.as_int()?).ok()?;
        outer.checked_mul(size)?.checked_add(position(&context.field(key, axis)?, size)?)
    };
    Some(((0..rank).try_fold(0, within)?, rank))
}

fn position_in_shape(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    context.unwatched()?;
    let (position, rank) = locate(context, &args[0], &args[1])?;
    let index = i32::try_from(position).ok()?.checked_add(1)?;
    context.take_steps(steps_over(rank)).map(|()| Value::int(index))
}

fn matrix_element(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    context.unwatched()?;
    let parts = context.field(&args[0], 0)?;
    let (position, rank) = locate(context, &context.field(&parts, 0)?, &args[1])?;
    let element = context.element(&context.field(&parts, 1)?, position)?;
    context.take_steps(2 * steps_over(rank)).map(|()| element)
}

fn replace_matrix_element(context: &Context<'_>, args: &mut [Value]) -> Option<Outcome> {
    let [matrix, key, value] = args else { return None };
    let [sizes, elements] = parts_mut(matrix)? else { return None };
    let (position, rank) = locate(context, sizes, key).filter(|_| raw::is_exclusive(elements))?;
    context.take_steps(2 * steps_over(rank))?;
    Some(context.mutator().set(elements, position, take(value)).map(|()| take(matrix)).map_err(Into::into))
}
