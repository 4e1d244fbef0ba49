//! Structs, and records of any shape.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, pure, reads, takes};
use crate::diagnostics::print::brief;
use crate::runtime::Fault;
use crate::values::shapes::{ShapeInfo, shape_of};
use crate::values::{self, boolean};
use retroframe_heap::Value;
use std::mem::take;

pub const PRIMITIVES: &[Primitive] = &[
    pure("structGet", Gives::Anything, |call, args| Ok(call.mutator().get(&args[0], position(call, args)?)?))
        .known_as(Intrinsic::StructGet),
    takes("structSet", set).known_as(Intrinsic::StructSet),
    takes("structTake", take_field).known_as(Intrinsic::StructTake),
    // Generated code leaves a record's shape behind in any case.
    takes("structRelease", release).known_as(Intrinsic::StructTake),
    pure("structKey", Gives::String, key).known_as(Intrinsic::StructKey),
    reads("structFilled", filled).known_as(Intrinsic::StructFilled),
    pure("fieldCount", Gives::Immediate, |call, args| Ok(values::count(call.mutator().len(&args[0])?)))
        .known_as(Intrinsic::FieldCount),
    pure("fieldAt", Gives::Anything, |call, args| {
        Ok(call.mutator().get(&args[0], call.count(&args[1])?.wrapping_sub(1))?)
    })
    .known_as(Intrinsic::FieldAt),
    pure("haveSameShape", Gives::Boolean, have_same_shape).known_as(Intrinsic::HaveSameShape),
];

/// The place, from zero, that `[struct, name, ..]` names.
#[inline]
fn position(call: &Call<'_>, args: &[Value]) -> Result<usize, Fault> {
    let info = call.runtime().shapes.of(&args[0]).ok_or_else(|| call.expected("a Struct", &args[0]))?;
    info.find(&args[1]).ok_or_else(|| no_such_field(call, info, &args[1]))
}

#[cold]
pub(super) fn no_such_field(call: &Call<'_>, info: &ShapeInfo, name: &Value) -> Fault {
    let keys = || info.keys().iter().filter_map(|key| key.as_str());
    let wanted = name.as_str().unwrap_or_default().chars().take(100).collect::<String>().to_lowercase();
    let distance = |key: &str| strsim::damerau_levenshtein(&key.to_lowercase(), &wanted);
    let help = match keys().min_by_key(|key| distance(key)) {
        None => "it has none".to_owned(),
        Some(nearest) if distance(nearest) <= (wanted.len() + 1) / 3 => format!("did you mean {nearest:?}?"),
        Some(_) => format!(
            "it has {}{}",
            keys().take(20).collect::<Vec<_>>().join(", "),
            if keys().count() > 20 { ", ..." } else { "" }
        ),
    };
    Fault::error(format!("the struct has no field {}; {help}", brief(call.worker, name)))
}

fn set(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (position, value) = (position(call, args)?, take(&mut args[2]));
    call.mutator().set(&mut args[0], position, value)?;
    Ok(take(&mut args[0]))
}

fn take_field(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let position = position(call, args)?;
    Ok(call.mutator().take(&mut args[0], position)?)
}

fn release(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let position = position(call, args)?;
    Ok(call.mutator().release(&mut args[0], position)?.unwrap_or(values::ABSENT))
}

fn key(call: &Call<'_>, args: &[Value]) -> Outcome {
    let position = call.count(&args[1])?.wrapping_sub(1);
    let key = call.runtime().shapes.of(&args[0]).and_then(|info| info.keys().get(position));
    key.map(|key| Value::clone(key)).ok_or_else(|| call.expected("a Struct with that many fields", &args[0]))
}

fn filled(call: &Call<'_>, args: &[Value]) -> Outcome {
    let shape = shape_of(&args[0]).ok_or_else(|| call.expected("a Struct", &args[0]))?;
    Ok(call.mutator().record(shape, &mut vec![args[1].clone(); call.mutator().len(&args[0])?])?)
}

fn have_same_shape(_: &Call<'_>, args: &[Value]) -> Outcome {
    Ok(boolean(shape_of(&args[0]).is_some() && shape_of(&args[0]) == shape_of(&args[1])))
}
