//! Structs that are made from the fields of others, and the lists of names that say which.

use super::structs::{no_such_field, open};
use super::{Call, Gives, Intrinsic, Outcome, Primitive, pure, reads};
use crate::runtime::Fault;
use crate::runtime::charge::Charge;
use crate::values::arrangements::{Arrangement, Misfit, Plan, rename_key, sort_names};
use crate::values::shapes::shape_of;
use crate::values::{NONE, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Shape, Value};
use smallvec::SmallVec;

const MAX_FIELDS: usize = 16_384;
const MAX_NAME_BYTES: usize = 4096;
/// Roughly what a shape keeps, and what each of its keys does besides the text.
const SHAPE_BYTES: usize = 1024;
const KEY_BYTES: usize = 256;

pub const PRIMITIVES: &[Primitive] = &[
    reads("structMerge", |call, args| arrange(call, Arrangement::Merge, args))
        .known_as(Intrinsic::Arrange(Arrangement::Merge)),
    reads("structJoin", |call, args| arrange(call, Arrangement::Join, args))
        .known_as(Intrinsic::Arrange(Arrangement::Join)),
    reads("structOnly", |call, args| arrange(call, Arrangement::Only, args))
        .known_as(Intrinsic::Arrange(Arrangement::Only)),
    reads("structWithout", |call, args| arrange(call, Arrangement::Without, args))
        .known_as(Intrinsic::Arrange(Arrangement::Without)),
    reads("structRename", |call, args| arrange(call, Arrangement::Rename, args))
        .known_as(Intrinsic::Arrange(Arrangement::Rename)),
    pure("structFind", Gives::Anything, find).known_as(Intrinsic::StructFind),
    reads("nameList", name_list).known_as(Intrinsic::NameList),
    reads("renameList", rename_list).known_as(Intrinsic::RenameList),
];

fn struct_shape(call: &Call<'_>, value: &Value) -> Result<Shape, Fault> {
    shape_of(value).filter(|_| class_of(value) == ClassId::STRUCT).ok_or_else(|| call.expected("a Struct", value))
}

fn field_name<'v>(call: &Call<'_>, name: &'v Value) -> Result<&'v str, Fault> {
    let text = name.as_str().ok_or_else(|| call.expected("a field's name", name))?;
    Some(text)
        .filter(|it| it.len() <= MAX_NAME_BYTES)
        .ok_or_else(|| call.expected("a name of at most 4,096 bytes", name))
}

fn find(call: &Call<'_>, args: &[Value]) -> Outcome {
    let open = open(call, &args[0])?;
    args[1].as_str().ok_or_else(|| call.expected("a field's name", &args[1]))?;
    Ok(open.find(&args[1]).map_or(Ok(NONE), |position| call.mutator().get(&open.fields, position))?)
}

fn arrange(call: &Call<'_>, how: Arrangement, args: &[Value]) -> Outcome {
    let (a, b, mutator) = (struct_shape(call, &args[0])?, struct_shape(call, &args[1])?, call.mutator());
    // The interpreter notes only the first argument's layout, and a compiler needs both.
    call.feedback().observe(mutator, &mut args[1].clone())?;
    let Some(plan) = call.runtime().shapes.arrangements.plan(how, a, b) else {
        return arrange_anew(call, how, [a, b], args);
    };
    Ok(mutator.record(plan.shape, &mut gather(call, [&args[0], &args[1]], plan.sources.iter().copied())?)?)
}

/// The values at these [sources](Plan::sources) in two frames.
#[inline]
fn gather(
    call: &Call<'_>,
    [a, b]: [&Value; 2],
    sources: impl Iterator<Item = usize>,
) -> Result<SmallVec<[Value; 24]>, Fault> {
    let (mutator, first_count) = (call.mutator(), call.mutator().len(a)?);
    let field =
        |source: usize| source.checked_sub(first_count).map_or_else(|| mutator.get(a, source), |at| mutator.get(b, at));
    Ok(sources.map(field).collect::<Result<_, _>>()?)
}

/// For two structs whose shapes have no plan. They get one if the shapes name their keys, and there is room.
#[cold]
fn arrange_anew(call: &Call<'_>, how: Arrangement, [first, second]: [Shape; 2], args: &[Value]) -> Outcome {
    let (shapes, a, b) = (&call.runtime().shapes, open(call, &args[0])?, open(call, &args[1])?);
    let fields = match how.fields(&a.names(), &b.names()) {
        Ok(fields) => fields,
        Err(Misfit::Missing(name)) => return Err(no_such_field(call, &a, &call.text(&name)?)),
        Err(Misfit::Repeated(name)) => return Err(Fault::error(format!("two fields would be named {name:?}"))),
    };
    check_count(fields.len())?;
    let (names, sources) = (fields.iter().map(|(name, _)| name.as_str()), fields.iter().map(|&(_, source)| source));
    let mut values = gather(call, [&a.fields, &b.fields], sources.clone())?;
    if [first, second].contains(&shapes.dictionary()) || !shapes.arrangements.has_room() {
        return Ok(shapes.struct_of_data(call.mutator(), &mut Vec::from_iter(names.zip(values)))?);
    }
    pay_for_shape(call, names.clone())?;
    let plan = Plan { shape: shapes.for_struct(names)?, sources: sources.collect() };
    Ok(call.mutator().record(shapes.arrangements.add_plan(how, first, second, plan).shape, &mut values)?)
}

/// Shapes outlive the run, which pays for those that it adds while it lasts.
fn pay_for_shape<'n>(call: &Call<'_>, names: impl Iterator<Item = &'n str>) -> Result<(), Fault> {
    let bytes = SHAPE_BYTES + names.map(|name| KEY_BYTES + 3 * name.len()).sum::<usize>();
    call.worker.shape_charge.add(call.mutator().budget(), bytes)?;
    call.runtime().shapes.arrangements.note_kept(bytes);
    Ok(())
}

fn check_count(count: usize) -> Result<(), Fault> {
    let too_many = || Fault::error(format!("a struct cannot have {count} fields; the most is {MAX_FIELDS}"));
    (count <= MAX_FIELDS).then_some(()).ok_or_else(too_many)
}

/// Of one name, or of an array of them.
fn name_list(call: &Call<'_>, args: &[Value]) -> Outcome {
    if class_of(&args[0]) != ClassId::ARRAY {
        return list_of(call, 1, |_| Ok(field_name(call, &args[0])?.to_owned()));
    }
    let name = |position| Ok(field_name(call, &call.mutator().get(&args[0], position)?)?.to_owned());
    list_of(call, call.mutator().len(&args[0])?, name)
}

/// Of `{old: "new"}`.
fn rename_list(call: &Call<'_>, args: &[Value]) -> Outcome {
    let renames = open(call, &args[0]).map_err(|_| call.expected("a Struct such as {old: \"new\"}", &args[0]))?;
    let olds = renames.names();
    list_of(call, olds.len(), |position| {
        let new = call.mutator().get(&renames.fields, position)?;
        Ok(rename_key(&olds[position], field_name(call, &new)?))
    })
}

fn list_of(call: &Call<'_>, count: usize, name_at: impl Fn(usize) -> Result<String, Fault>) -> Outcome {
    check_count(count)?;
    let (shapes, working) = (&call.runtime().shapes, Charge::default());
    let name = |position| {
        let name = name_at(position)?;
        working.add(call.mutator().budget(), name.len())?;
        Ok::<_, Fault>(name)
    };
    let mut names: Vec<String> = (0..count).map(name).collect::<Result<_, _>>()?;
    sort_names(&mut names);
    let mut fields = vec![NONE; names.len()];
    let shape = match shapes.arrangements.name_list(&names) {
        Some(known) => known,
        None if !shapes.arrangements.has_room() => {
            return Ok(shapes
                .struct_of_data(call.mutator(), &mut Vec::from_iter(names.iter().map(String::as_str).zip(fields)))?);
        }
        None => {
            pay_for_shape(call, names.iter().map(String::as_str))?;
            shapes.arrangements.add_name_list(shapes, names)?
        }
    };
    Ok(call.mutator().record(shape, &mut fields)?)
}
