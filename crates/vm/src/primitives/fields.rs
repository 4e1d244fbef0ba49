//! Structs that are made from the fields of others, and the lists of names that say which.

use super::structs::no_such_field;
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
/// All the runs of a program share its shapes, so no run's own limit could bound them.
const MAX_KEPT_BYTES: usize = 256 << 20;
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
    let info = call.runtime().shapes.info(struct_shape(call, &args[0])?);
    args[1].as_str().ok_or_else(|| call.expected("a field's name", &args[1]))?;
    Ok(info.find(&args[1]).map_or(Ok(NONE), |position| call.mutator().get(&args[0], position))?)
}

fn arrange(call: &Call<'_>, how: Arrangement, args: &[Value]) -> Outcome {
    let (a, b, mutator) = (struct_shape(call, &args[0])?, struct_shape(call, &args[1])?, call.mutator());
    // The interpreter notes only the first argument's layout, and a compiler needs both.
    call.feedback().observe(mutator, &mut args[1].clone())?;
    let plan = call.runtime().shapes.arrangements.plan(how, a, b).map_or_else(|| new_plan(call, how, a, b), Ok)?;
    let first_count = mutator.len(&args[0])?;
    let field = |&source: &usize| match source.checked_sub(first_count) {
        None => mutator.get(&args[0], source),
        Some(position) => mutator.get(&args[1], position),
    };
    let mut fields: SmallVec<[Value; 24]> = plan.sources.iter().map(field).collect::<Result<_, _>>()?;
    Ok(mutator.record(plan.shape, &mut fields)?)
}

#[cold]
fn new_plan<'a>(call: &Call<'a>, how: Arrangement, a: Shape, b: Shape) -> Result<&'a Plan, Fault> {
    let shapes = &call.runtime().shapes;
    let fields = match how.fields(shapes.info(a), shapes.info(b)) {
        Ok(fields) => fields,
        Err(Misfit::Missing(name)) => return Err(no_such_field(call, shapes.info(a), &call.text(&name)?)),
        Err(Misfit::Repeated(name)) => return Err(Fault::error(format!("two fields would be named {name:?}"))),
    };
    let names = fields.iter().map(|(name, _)| name.as_str());
    pay_for_shape(call, names.clone())?;
    let plan = Plan { shape: shapes.for_struct(names)?, sources: fields.iter().map(|&(_, source)| source).collect() };
    Ok(shapes.arrangements.add_plan(how, a, b, plan))
}

/// Shapes outlive the run, which pays for those that it adds while it lasts.
fn pay_for_shape<'n>(call: &Call<'_>, names: impl ExactSizeIterator<Item = &'n str>) -> Result<(), Fault> {
    check_count(names.len())?;
    let bytes = SHAPE_BYTES + names.map(|name| KEY_BYTES + 3 * name.len()).sum::<usize>();
    call.worker.shape_charge.add(call.mutator().budget(), bytes)?;
    let fits = call.runtime().shapes.arrangements.reserve(bytes, MAX_KEPT_BYTES);
    fits.then_some(()).ok_or_else(|| Fault::error("there are too many different sets of field names; use a Map"))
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
    let shape = struct_shape(call, &args[0]).map_err(|_| call.expected("a Struct such as {old: \"new\"}", &args[0]))?;
    let olds = call.runtime().shapes.info(shape).keys();
    list_of(call, olds.len(), |position| {
        let new = call.mutator().get(&args[0], position)?;
        Ok(rename_key(olds[position].as_str().unwrap_or_default(), field_name(call, &new)?))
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
        None => {
            pay_for_shape(call, names.iter().map(String::as_str))?;
            shapes.arrangements.add_name_list(shapes, names)?
        }
    };
    Ok(call.mutator().record(shape, &mut fields)?)
}
