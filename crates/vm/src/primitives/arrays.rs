//! Arrays, which are either short records or sets of columns.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, pure, reads, takes};
use crate::diagnostics::print::brief;
use crate::runtime::Fault;
use crate::runtime::feedback::{INDEX_PARITIES, LONG, short_length};
use crate::values::number::ENDLESS;
use crate::values::{self, ABSENT, NONE, boolean, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Kind, Value, raw};
use smallvec::SmallVec;
use std::mem::take;

/// `new` and `save` make a record of an array up to this length, at a site that has never made a longer one.
pub const MAX_FIXED_LENGTH: usize = 4;

pub const PRIMITIVES: &[Primitive] = &[
    pure("arraySize", Gives::Immediate, |call, args| Ok(values::count(length(call, &args[0])?)))
        .known_as(Intrinsic::ArraySize),
    pure("arrayGet", Gives::Anything, get).known_as(Intrinsic::ArrayGet),
    takes("arraySet", |call, args| counting_copies(call, args, set::<false>)).known_as(Intrinsic::ArraySet),
    takes("arrayTake", |call, args| counting_copies(call, args, take_element::<false>)).known_as(Intrinsic::ArrayTake),
    takes("arraySetInTurn", |call, args| counting_copies(call, args, set::<true>)).known_as(Intrinsic::ArraySet),
    takes("arrayTakeInTurn", |call, args| counting_copies(call, args, take_element::<true>))
        .known_as(Intrinsic::ArrayTake),
    takes("arrayRelease", release).known_as(Intrinsic::ArrayRelease),
    takes("arrayPush", |call, args| counting_copies(call, args, push)).known_as(Intrinsic::ArrayPush),
    takes("arraySplice", |call, args| counting_copies(call, args, splice)),
    takes("arraySlice", slice),
    reads("arrayJoin", join),
    takes("arrayTruncate", |call, args| counting_copies(call, args, truncate)).known_as(Intrinsic::ArrayTruncate),
    takes("arrayShrunk", shrunk),
    reads("arraySite", |call, _| {
        Ok(Value::bits32(raw::array_layout_at(call.mutator().heap(), &call.feedback().site).id))
    })
    .known_as(Intrinsic::ArraySite),
    reads("wideArraySite", |call, _| {
        raw::widen_site(call.mutator().heap(), &call.feedback().site);
        Ok(Value::bits32(raw::array_layout_at(call.mutator().heap(), &call.feedback().site).id))
    })
    .known_as(Intrinsic::ArraySite),
    reads("arrayEmptyAt", empty_at).known_as(Intrinsic::ArrayEmptyAt),
    reads("arrayEmpty", |call, args| Ok(call.mutator().array(&call.feedback().site, call.count(&args[0])?)?))
        .known_as(Intrinsic::ArrayEmpty),
    reads("arrayEmptyLike", empty_like),
    reads("arrayFilled", |call, args| {
        Ok(call.mutator().filled(&call.feedback().site, call.count(&args[0])?, &args[1])?)
    }),
    reads("arrayShort", short).known_as(Intrinsic::ArrayShort),
    reads("isShort", is_short).giving(Gives::Boolean).known_as(Intrinsic::IsShort),
    pure("checkIndex", Gives::Immediate, check_index).known_as(Intrinsic::CheckIndex),
    takes("rangeBegin", range_begin).giving(Gives::Immediate).known_as(Intrinsic::RangeBegin),
];

/// Runs an update, which either gives its array back or leaves it in the first argument.
#[inline(always)]
fn counting_copies(call: &Call<'_>, args: &mut [Value], update: fn(&Call<'_>, &mut [Value]) -> Outcome) -> Outcome {
    if raw::is_exclusive(&args[0]) {
        return update(call, args);
    }
    let (before, result) = (raw::bits(&args[0]), update(call, args)?);
    if raw::bits(&result) != before && raw::bits(&args[0]) != before {
        call.note_copy(if values::is_empty(&args[0]) { &result } else { &args[0] });
    }
    Ok(result)
}

#[inline]
fn length(call: &Call<'_>, array: &Value) -> Result<usize, Fault> {
    if class_of(array) == ClassId::ARRAY {
        Ok(call.mutator().len(array)?)
    } else {
        Err(call.expected("an Array", array))
    }
}

/// The place, from zero, that `[array, index, ..]` names.
#[inline]
fn position(call: &Call<'_>, args: &[Value]) -> Result<usize, Fault> {
    let length = length(call, &args[0])?;
    let position = args[1].as_int().map(|index| (index as usize).wrapping_sub(1));
    position.filter(|&position| position < length).ok_or_else(|| bad_index(call, &args[1], length as f64))
}

#[cold]
fn bad_index(call: &Call<'_>, index: &Value, count: f64) -> Fault {
    let shown = brief(call.worker, index);
    Fault::error(match index.as_number() {
        Some(number) if number.fract() == 0.0 && count == 0.0 => {
            format!("index {shown} is out of bounds: there are no elements")
        }
        Some(number) if number.fract() == 0.0 => format!("index {shown} is out of bounds: it must be in 1..{count}"),
        _ => format!("an index must be a whole number, not {shown}"),
    })
}

fn check_index(call: &Call<'_>, args: &[Value]) -> Outcome {
    let count = call.number(&args[1])?;
    match args[0].as_number() {
        Some(index) if (1.0..=count).contains(&index) && index.fract() == 0.0 => Ok(args[0].clone()),
        _ => Err(bad_index(call, &args[0], count)),
    }
}

fn get(call: &Call<'_>, args: &[Value]) -> Outcome {
    let from_zero =
        args[1].as_int().filter(|_| class_of(&args[0]) == ClassId::ARRAY).map(|index| (index as usize).wrapping_sub(1));
    let element =
        |index| raw::boxed_field(call.mutator(), &args[0], index).or_else(|| call.mutator().get(&args[0], index).ok());
    match from_zero.and_then(element) {
        Some(element) => Ok(element),
        None => Ok(call.mutator().get(&args[0], position(call, args)?)?),
    }
}

/// The position for a write. A longer literal that is written at computed indices becomes columns first, unless Core
/// is writing each element in turn.
#[inline]
fn position_to_write(call: &Call<'_>, args: &mut [Value], is_in_turn: bool) -> Result<usize, Fault> {
    let position = position(call, args)?;
    if !is_in_turn && args[0].kind() != Kind::Array && call.mutator().len(&args[0])? > MAX_FIXED_LENGTH {
        call.feedback().note(INDEX_PARITIES[position % 2]);
        if call.feedback().has(INDEX_PARITIES[1 - position % 2]) {
            args[0] = growable(call, &mut args[0])?;
        }
    }
    Ok(position)
}

fn set<const IS_IN_TURN: bool>(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (position, value) = (position_to_write(call, args, IS_IN_TURN)?, take(&mut args[2]));
    call.mutator().set(&mut args[0], position, value)?;
    Ok(take(&mut args[0]))
}

fn take_element<const IS_IN_TURN: bool>(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let position = position_to_write(call, args, IS_IN_TURN)?;
    Ok(call.mutator().take(&mut args[0], position)?)
}

fn release(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let position = position(call, args)?;
    Ok(call.mutator().release(&mut args[0], position)?.unwrap_or(ABSENT))
}

/// Moves an array out, as columns: one that changes its length is no longer a record.
fn growable(call: &Call<'_>, array: &mut Value) -> Outcome {
    let length = length(call, array)?;
    if array.kind() == Kind::Array {
        return Ok(take(array));
    }
    let mut columns = call.mutator().array(&call.feedback().site, length + 1)?;
    call.mutator().extend(&mut columns, &take(array), 0..length)?;
    Ok(columns)
}

fn push(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let mut array = growable(call, &mut args[0])?;
    call.mutator().push(&mut array, take(&mut args[1]))?;
    Ok(array)
}

fn splice(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let replaced = call.count(&args[1])?.wrapping_sub(1)..call.count(&args[2])?;
    let (mut array, count) = (growable(call, &mut args[0])?, length(call, &args[3])?);
    call.mutator().splice(&mut array, replaced, &args[3], 0..count)?;
    Ok(array)
}

/// `[array, first, length]`, twice over.
fn join(call: &Call<'_>, args: &[Value]) -> Outcome {
    let mut joined = call.mutator().array(&call.feedback().site, call.count(&args[2])? + call.count(&args[5])?)?;
    for run in args.chunks(3) {
        if let length @ 1.. = call.count(&run[2])? {
            let start = call.count(&run[1])?.saturating_sub(1);
            call.mutator().extend(&mut joined, &run[0], start..start + length)?;
        }
    }
    Ok(joined)
}

fn slice(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let rows = call.count(&args[1])?.wrapping_sub(1)..call.count(&args[2])?;
    Ok(raw::slice(call.mutator(), &call.feedback().site, take(&mut args[0]), rows)?)
}

fn truncate(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let mut array = growable(call, &mut args[0])?;
    call.mutator().truncate(&mut array, call.count(&args[1])?)?;
    Ok(array)
}

/// `[site, capacity]`, where a site is the id of one of its layouts.
fn empty_at(call: &Call<'_>, args: &[Value]) -> Outcome {
    let layout = args[0].as_bits32().and_then(|id| raw::layout_by_id(call.mutator().heap(), id));
    let layout = layout.ok_or_else(|| call.expected("a site", &args[0]))?;
    Ok(raw::array_in(call.mutator(), layout.latest(), call.count(&args[1])?)?)
}

fn shrunk(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let mut array = growable(call, &mut args[0])?;
    call.mutator().shrink(&mut array)?;
    Ok(array)
}

fn empty_like(call: &Call<'_>, args: &[Value]) -> Outcome {
    Ok(raw::array_like(call.mutator(), &args[0], call.count(&args[1])?)?)
}

fn short(call: &Call<'_>, args: &[Value]) -> Outcome {
    let length = call.count(&args[0])?;
    let shape = call.runtime().shapes.short_array(length).ok_or_else(|| call.expected("a short length", &args[0]))?;
    Ok(call.mutator().record(shape, &mut SmallVec::<[Value; MAX_FIXED_LENGTH]>::from_elem(args[1].clone(), length))?)
}

fn is_short(call: &Call<'_>, args: &[Value]) -> Outcome {
    let length = call.count(&args[0])?;
    call.feedback().note(if length <= MAX_FIXED_LENGTH { short_length(length) } else { LONG });
    Ok(boolean(!call.feedback().has(LONG)))
}

/// Core's own loops may run past 32 bits, and may have less than nothing to do.
fn range_begin(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let bound = |value: &Value| match (value.as_int(), value.as_number()) {
        (Some(bound), _) => Ok(f64::from(bound)),
        (_, Some(bound)) if call.instance.is_core => Ok(bound),
        _ => Err(Fault::error(format!(
            "a loop's range needs Integers for its bounds, not {}",
            brief(call.worker, value)
        ))),
    };
    let (low, high) = (bound(&args[0])?, if args[1].is_identical(&NONE) { ENDLESS as f64 } else { bound(&args[1])? });
    if high < low - 1.0 && !call.instance.is_core {
        return Err(Fault::error(format!("the range {low}..{high} has a negative size")));
    }
    args[0] = values::number(high);
    Ok(values::number(low - 1.0))
}
