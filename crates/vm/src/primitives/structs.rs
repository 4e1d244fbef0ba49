//! Structs, and records of any shape.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, pure, reads, takes};
use crate::diagnostics::print::brief;
use crate::runtime::Fault;
use crate::values::shapes::shape_of;
use crate::values::structs::Struct;
use crate::values::{self, boolean};
use retroframe_heap::{Error, Value};
use std::mem::take;

pub const PRIMITIVES: &[Primitive] = &[
    pure("structGet", Gives::Anything, |call, args| field_at(call, &args[0], position(call, args)?))
        .known_as(Intrinsic::StructGet),
    takes("structSet", set).known_as(Intrinsic::StructSet),
    takes("structTake", take_field).known_as(Intrinsic::StructTake),
    // Generated code leaves a record's shape behind in any case.
    takes("structRelease", release).known_as(Intrinsic::StructTake),
    pure("structKey", Gives::String, key).known_as(Intrinsic::StructKey),
    reads("structFilled", filled).known_as(Intrinsic::StructFilled),
    pure("fieldCount", Gives::Immediate, |call, args| {
        read_fields(call, &args[0], |fields| call.mutator().len(fields).map(values::count))
    })
    .known_as(Intrinsic::FieldCount),
    pure("fieldAt", Gives::Anything, |call, args| field_at(call, &args[0], call.count(&args[1])?.wrapping_sub(1)))
        .known_as(Intrinsic::FieldAt),
    pure("haveSameShape", Gives::Boolean, have_same_shape).known_as(Intrinsic::HaveSameShape),
];

#[inline]
fn read_fields(call: &Call<'_>, record: &Value, read: impl FnOnce(&Value) -> Result<Value, Error>) -> Outcome {
    let shapes = &call.runtime().shapes;
    Ok(if shapes.is_dictionary(record) {
        read(&shapes.fields_of(call.mutator(), record.clone())?)
    } else {
        read(record)
    }?)
}

#[inline]
fn field_at(call: &Call<'_>, record: &Value, position: usize) -> Outcome {
    read_fields(call, record, |fields| call.mutator().get(fields, position))
}

pub(super) fn open<'a>(call: &Call<'a>, value: &Value) -> Result<Struct<'a>, Fault> {
    call.runtime().shapes.open(call.mutator(), value).ok_or_else(|| call.expected("a Struct", value))
}

/// The place, from zero, that `[struct, name, ..]` names.
#[inline]
fn position(call: &Call<'_>, args: &[Value]) -> Result<usize, Fault> {
    if let Some(position) = call.runtime().shapes.of(&args[0]).and_then(|info| info.find(&args[1])) {
        return Ok(position);
    }
    let open = open(call, &args[0])?;
    open.find(&args[1]).ok_or_else(|| no_such_field(call, &open, &args[1]))
}

#[cold]
pub(super) fn no_such_field(call: &Call<'_>, open: &Struct<'_>, name: &Value) -> Fault {
    let keys: Vec<Value> = open.keys().collect();
    let keys = || keys.iter().filter_map(|key| key.as_str());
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
    let (position, value, mutator) = (position(call, args)?, take(&mut args[2]), call.mutator());
    call.runtime().shapes.change_fields(mutator, &mut args[0], |fields| mutator.set(fields, position, value))?;
    Ok(take(&mut args[0]))
}

fn take_field(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (position, mutator) = (position(call, args)?, call.mutator());
    Ok(call.runtime().shapes.change_fields(mutator, &mut args[0], |fields| mutator.take(fields, position))?)
}

fn release(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (position, mutator) = (position(call, args)?, call.mutator());
    let field =
        call.runtime().shapes.change_fields(mutator, &mut args[0], |fields| mutator.release(fields, position))?;
    Ok(field.unwrap_or(values::ABSENT))
}

fn key(call: &Call<'_>, args: &[Value]) -> Outcome {
    let key = open(call, &args[0])?.key(call.count(&args[1])?.wrapping_sub(1));
    key.ok_or_else(|| call.expected("a Struct with that many fields", &args[0]))
}

fn filled(call: &Call<'_>, args: &[Value]) -> Outcome {
    let shape = shape_of(&args[0]).ok_or_else(|| call.expected("a Struct", &args[0]))?;
    if shape == call.runtime().shapes.dictionary() {
        return Ok(call.runtime().shapes.filled_like(call.mutator(), &args[0], &args[1])?);
    }
    Ok(call.mutator().record(shape, &mut vec![args[1].clone(); call.mutator().len(&args[0])?])?)
}

fn have_same_shape(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (shapes, found) = (&call.runtime().shapes, [shape_of(&args[0]), shape_of(&args[1])]);
    if found.contains(&Some(shapes.dictionary())) {
        let both = shapes.open(call.mutator(), &args[0]).zip(shapes.open(call.mutator(), &args[1]));
        return Ok(boolean(both.is_some_and(|(a, b)| a.has_keys_of(&b))));
    }
    Ok(boolean(found[0].is_some() && found[0] == found[1]))
}
