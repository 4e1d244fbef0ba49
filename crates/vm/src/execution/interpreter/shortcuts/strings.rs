//! Indexing strings, and the parsers that look at their characters.

use super::{Context, Shortcut, equality, position, reads, updates};
use crate::primitives::Outcome;
use crate::values::{self, NONE, boolean};
use retroframe_heap::Value;

pub(super) const SHORTCUTS: &[Shortcut] = &[
    reads("atIndex", 2, "String", at_index),
    updates("takeChar", 2, "String", take_char).inout_from(1),
    updates("matchString", 3, "String", |_, args| {
        let [source, offset, text] = args else { return None };
        match_string(source, offset, text)
    })
    .inout_from(1),
    updates("advance", 4, "String", |_, args| {
        let [text, source, offset, _] = args else { return None };
        match_string(source, offset, text)
    })
    .inout_from(2),
    updates("advance", 4, "OneOf", |context, args| advance(context, args, one_of)).inout_from(2),
    updates("advance", 4, "NoneOf", |context, args| advance(context, args, none_of)).inout_from(2),
    updates("advance", 4, "OneOfRange", |context, args| advance(context, args, in_range)).inout_from(2),
];

fn at_index(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    let (string, count) = (&args[0], args[0].char_count()?);
    if let Some(position) = position(&args[1], count) {
        let rest = &string.as_str()?[string.bytes_before(position)?..];
        return context.mutator().text(&rest[..rest.chars().next()?.len_utf8()]).ok();
    }
    context.unwatched()?;
    let [low, high] = context.bounds(&args[1])?;
    let bound = |bound: Value, default| match bound.as_int() {
        Some(int) => usize::try_from(int).ok(),
        None => Some(default),
    };
    let (skipped, last) = (bound(low, 1)?.checked_sub(1)?, bound(high, count)?);
    (skipped <= last && last <= count).then_some(())?;
    context.mutator().slice_text(string, string.bytes_before(skipped)?..string.bytes_before(last)?).ok()
}

/// What follows an offset in a string, and the offset.
#[inline]
fn rest<'a>(source: &'a Value, offset: &Value) -> Option<(&'a str, usize)> {
    let offset = usize::try_from(offset.as_int()?).ok()?;
    Some((source.as_str()?.get(offset..)?, offset))
}

fn take_char(_: &Context<'_>, args: &mut [Value]) -> Option<Outcome> {
    let (rest, offset) = rest(&args[0], &args[1])?;
    let Some(char) = rest.chars().next() else { return Some(Ok(NONE)) };
    args[1] = values::count(offset + char.len_utf8());
    Some(Ok(Value::int(char as i32)))
}

fn match_string(source: &Value, offset: &mut Value, text: &Value) -> Option<Outcome> {
    let ((rest, start), text) = (rest(source, offset)?, text.as_str()?);
    let is_match = rest.starts_with(text);
    if is_match {
        *offset = values::count(start + text.len());
    }
    Some(Ok(boolean(is_match)))
}

/// `[parser, source, offset, outputs]`, for a parser of one character. `accepts` is given the parser's content.
#[inline]
fn advance(
    context: &Context<'_>,
    args: &mut [Value],
    accepts: fn(&Context<'_>, &Value, i32) -> Option<bool>,
) -> Option<Outcome> {
    let (rest, offset) = rest(&args[1], &args[2])?;
    let char = rest.chars().next()?;
    let is_match = accepts(context, &context.field(&args[0], 0)?, char as i32)?;
    if is_match {
        args[2] = values::count(offset + char.len_utf8());
    }
    Some(Ok(boolean(is_match)))
}

fn one_of(context: &Context<'_>, codes: &Value, code: i32) -> Option<bool> {
    let (is_found, steps) = equality::search(context, codes, &Value::int(code))?;
    context.take_steps(steps).map(|()| is_found)
}

fn none_of(context: &Context<'_>, codes: &Value, code: i32) -> Option<bool> {
    one_of(context, codes, code).map(|is_found| !is_found)
}

fn in_range(context: &Context<'_>, bounds: &Value, code: i32) -> Option<bool> {
    Some((context.field(bounds, 0)?.as_int()?..=context.field(bounds, 1)?.as_int()?).contains(&code))
}
