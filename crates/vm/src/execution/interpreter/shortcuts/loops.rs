//! Starting a sequential loop, and getting each of its items.

use super::{ANY, Context, Shortcut, has_shape, maps, parts_mut, position, reads, updates};
use crate::primitives::Outcome;
use crate::values::{self, ABSENT, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Value, raw};

pub(super) const SHORTCUTS: &[Shortcut] = &[
    reads("loopBegin", 2, ANY, begin),
    reads("loopItem", 3, ANY, item),
    reads("itemAt", 3, ANY, item),
    updates("loopItem", 3, ANY, next_character),
    reads("nth", 2, "Range", |context, args| context.unwatched().and_then(|()| nth(context, &args[0], &args[1]))),
];

fn begin(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    context.array(&mut [args[0].clone(), values::count(context.length(&args[0])?)]).ok()
}

/// `[collection, position, kind]`.
fn item(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    let [collection, index, kind] = args else { return None };
    let (kind, is_array) = (Some(class_of(kind)), class_of(collection) == ClassId::ARRAY);
    if !is_array {
        context.unwatched()?;
    }
    let value = nth(context, collection, index)?;
    if kind == context.core().values_kind {
        return Some(value);
    } else if kind != context.core().keyed_kind {
        return None;
    } else if value.is_identical(&ABSENT) {
        return Some(value);
    }
    context.unwatched()?;
    let key = match has_shape(collection, context.core().map) {
        true => maps::key_at(context, collection, index)?,
        false => context.array(&mut [index.clone()]).ok()?,
    };
    context.array(&mut [key, value]).ok()
}

/// Of an Array, a Map, or a Range in either direction.
fn nth(context: &Context<'_>, collection: &Value, index: &Value) -> Option<Value> {
    if let Some(length) = context.length(collection) {
        return context.field(collection, position(index, length)?);
    } else if has_shape(collection, context.core().map) {
        return maps::value_at(context, collection, index);
    }
    let passed = index.as_int()?.checked_sub(1)?;
    Some(Value::int(match context.content(collection, context.core().reversed_range) {
        Some(range) => context.bounds(&range)?[1].as_int()?.checked_sub(passed)?,
        None => context.bounds(collection)?[0].as_int()?.checked_add(passed)?,
    }))
}

/// The cursor is a Walk around a StringIterator.
fn next_character(context: &Context<'_>, args: &mut [Value]) -> Option<Outcome> {
    let walk = Some(&mut args[0]).filter(|walk| has_shape(walk, context.core().walk))?;
    let iterator =
        raw::boxed_fields_mut(walk)?.first_mut().filter(|it| has_shape(it, context.core().string_iterator))?;
    let [string, offset, taken, kind] = parts_mut(iterator)? else { return None };
    let (start, count) = (offset.as_int()? as usize, taken.as_int()? as usize);
    let rest = string.as_str()?.get(start..).filter(|_| Some(class_of(kind)) == context.core().values_kind)?;
    let bytes = rest.chars().next()?.len_utf8();
    let character = context.mutator().text(&rest[..bytes]).ok()?;
    (*offset, *taken) = (values::count(start + bytes), values::count(count + 1));
    Some(Ok(character))
}
