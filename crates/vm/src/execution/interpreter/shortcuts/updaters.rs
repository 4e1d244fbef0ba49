//! Taking a field or an element out in order to change it, and putting it back.

use super::{Context, Shortcut, parts_mut, position, updates};
use crate::primitives::Outcome;
use retroframe_heap::{Shape, Value, raw};
use std::mem::take;

pub(super) const SHORTCUTS: &[Shortcut] = &[
    updates("startUpdate", 2, "Struct", |context, args| {
        Some(take_out(context, field(context, args)?, context.core().struct_updater?, args))
    }),
    updates("startUpdateIndex", 2, "Array", |context, args| {
        Some(take_out(context, element(context, args)?, context.core().array_updater?, args))
    }),
    updates("at", 2, "StructUpdater", |context, args| put_back(context, field, args)),
    updates("at", 2, "ArrayUpdater", |context, args| put_back(context, element, args)),
];

/// The position that `[struct, name]` names.
fn field(context: &Context<'_>, place: &[Value]) -> Option<usize> {
    context.runtime().shapes.of(&place[0])?.find(&place[1])
}

/// The position that `[array, index]` names.
fn element(context: &Context<'_>, place: &[Value]) -> Option<usize> {
    position(&place[1], context.length(&place[0])?).filter(|_| raw::is_exclusive(&place[0]))
}

fn take_out(context: &Context<'_>, position: usize, updater: Shape, place: &mut [Value]) -> Outcome {
    let value = context.mutator().take(&mut place[0], position)?;
    place[0] = context.compound(updater, context.array(place)?)?;
    Ok(value)
}

#[inline]
fn put_back(
    context: &Context<'_>,
    locate: fn(&Context<'_>, &[Value]) -> Option<usize>,
    args: &mut [Value],
) -> Option<Outcome> {
    let [updater, value] = args else { return None };
    let place = parts_mut(updater)?;
    let (position, mut container) = (locate(context, place)?, take(&mut place[0]));
    Some(context.mutator().set(&mut container, position, take(value)).map(|()| container).map_err(Into::into))
}
