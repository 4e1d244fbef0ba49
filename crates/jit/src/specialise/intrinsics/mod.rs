//! The primitives that generated code does itself. Any other, and any case not handled here, calls the Rust code.

mod arrangements;
mod bits;
mod cells;
mod columns;
mod fields;
mod lengths;
mod scalars;
mod strings;

use super::attempts;
use super::eval::{Eval, Step, Stop};
use super::frames::{Container, container, length, load_if_plain, row};
use super::unions::settle;
use super::value::Abs;
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_heap::raw::Form;
use retroframe_vm::feedback::{INDEX_PARITIES, REPUBLISHED};
use retroframe_vm::primitives::{Body, Intrinsic, MAX_FIXED_LENGTH, Primitive, hash_seed};
use retroframe_vm::values::ABSENT;

pub fn inline<'r>(ev: &mut Eval<'_, 'r>, primitive: &'static Primitive, args: &[Operand], results: &[Dest]) -> Step {
    use Intrinsic::{ArrayPush, ArrayRelease, ArraySet, ArrayTake, ArrayTruncate};
    // Only the heap's own writes keep an array published.
    let is_write = matches!(primitive.intrinsic, Some(ArraySet | ArrayPush | ArrayTake | ArrayRelease | ArrayTruncate));
    if is_write && ev.seen().has(REPUBLISHED) {
        return Err(Stop::Unsupported);
    }
    let values = ev.operands(args);
    let (first, second) = match (primitive.intrinsic, &values[..]) {
        (Some(Intrinsic::FailWith), [reason]) => return attempts::fail(ev, reason, args),
        (Some(Intrinsic::Cell(op)), _) => return cells::inline(ev, op, &values, (args, results)),
        (Some(taking @ (ArrayTake | ArrayRelease)), [array, index]) => {
            let (element, rest) = take(ev, array, index, args, taking == ArrayTake)?;
            (element, Some(rest))
        }
        (Some(Intrinsic::StructTake), [record, name]) => {
            let (shape, fields, position) = fields::find(ev, record, name)?;
            settle(ev, &fields)?;
            let (field, rest) = fields::take(ev, shape, &fields, position);
            (field, Some(rest))
        }
        (Some(Intrinsic::RangeBegin), [low, high]) => {
            scalars::range_begin(ev, low, high).map(|(at, last)| (at, Some(last)))?
        }
        _ => (evaluate(ev, primitive, &values, args)?, None),
    };
    ev.go_on(args, results.iter().copied().zip([first].into_iter().chain(second)))
}

/// For the primitives that have one result.
fn evaluate<'r>(
    ev: &mut Eval<'_, 'r>,
    primitive: &'static Primitive,
    values: &[Abs<'r>],
    args: &[Operand],
) -> Step<Abs<'r>> {
    use Intrinsic::*;
    match (primitive.intrinsic, primitive.body, values) {
        (_, Body::Unary(function), [x]) => scalars::unary(ev, primitive, function, x),
        (_, Body::Binary(function), [a, b]) => scalars::binary(ev, primitive, function, a, b),
        (Some(String(op)), ..) => strings::evaluate(ev, op, values),
        (Some(Concatenate), _, [a, b]) if !ev.is_cautious() => strings::concatenate(ev, a, b, args),
        (Some(Word(op)), ..) => bits::evaluate(ev, op, values),
        (Some(HashSeed), ..) => Ok(Abs::of(&Value::bits32(hash_seed()))),
        (Some(CheckIndex), _, [index, count]) => scalars::check_index(ev, index, count),
        (Some(IsIdentical), _, [a, b]) => scalars::is_identical(ev, a, b),
        (Some(EqualsItself), _, [value]) => scalars::equals_itself(ev, value),
        (Some(HaveSameShape), _, [a, b]) => fields::have_same_shape(ev, a, b),
        (Some(op @ (ArraySize | FieldCount)), _, [frame]) => {
            Ok(match open(ev, frame, (op == ArraySize).then_some(ClassId::ARRAY))? {
                Container::Fields(_, fields) => Abs::number(fields.len() as f64),
                Container::Columns(array, layout) => Abs::whole(length(ev, array, layout)),
            })
        }
        (Some(op @ (ArrayGet | FieldAt)), _, [frame, index]) => {
            match open(ev, frame, (op == ArrayGet).then_some(ClassId::ARRAY))? {
                Container::Fields(_, fields) => fields::get(ev, frame, &fields, index),
                Container::Columns(array, layout) => {
                    row(ev, array, layout, index).map(|it| load_if_plain(ev, &Abs::View(it)))
                }
            }
        }
        (Some(ArraySet), _, [array, index, value]) => match open(ev, array, Some(ClassId::ARRAY))? {
            Container::Fields(_, fields) if becomes_columns(ev, fields.len()) => Err(Stop::Unsupported),
            Container::Fields(shape, fields) => fields::set(ev, shape, &fields, index, value),
            Container::Columns(array, layout) => columns::set(ev, (array, layout), index, value, args),
        },
        (Some(ArrayPush), _, [array, value]) => match open(ev, array, Some(ClassId::ARRAY))? {
            Container::Fields(_, fields) => {
                lengths::array_of(ev, &[&fields[..], std::slice::from_ref(value)].concat(), args)
            }
            Container::Columns(array, layout) => columns::push(ev, (array, layout), value, args),
        },
        (Some(ArrayTruncate), _, [array, shorter]) => match open(ev, array, Some(ClassId::ARRAY))? {
            Container::Fields(..) => Err(Stop::Unsupported),
            Container::Columns(array, layout) => columns::truncate(ev, (array, layout), shorter, args),
        },
        (Some(ArrayLiteral), ..) => lengths::array_of(ev, values, args),
        (Some(ArraySite), ..) => Ok(lengths::site(ev)),
        (Some(ArrayEmpty), _, [capacity]) => lengths::empty_array(ev, &lengths::site(ev), capacity),
        (Some(ArrayEmptyAt), _, [site, capacity]) => lengths::empty_array(ev, site, capacity),
        (Some(ArrayShort), _, [length, value]) => lengths::short_array(ev, length, value),
        (Some(IsShort), _, [length]) => lengths::is_short(ev, length),
        (Some(StructGet), _, [record, name]) => {
            fields::find(ev, record, name).map(|(_, fields, at)| load_if_plain(ev, &fields[at]))
        }
        (Some(StructSet), _, [record, name, value]) => {
            let (shape, fields, position) = fields::find(ev, record, name)?;
            let kept = [&fields[..position], &fields[position + 1..]].concat();
            settle(ev, &kept).map(|()| fields::with(shape, &fields, position, value.clone()))
        }
        (Some(StructFind), _, [record, name]) => arrangements::find(ev, record, name),
        (Some(Arrange(how)), _, [a, b]) => arrangements::arrange(ev, how, a, b),
        (Some(NameList), _, [names]) => arrangements::name_list(ev, names),
        (Some(RenameList), _, [renames]) => arrangements::rename_list(ev, renames),
        (Some(StructKey), _, [record, index]) => {
            let (shape, fields) = fields::open_struct(ev, record)?;
            Ok(Abs::of(&ev.runtime().shapes.info(shape).keys()[fields::position(ev, index, fields.len())?]))
        }
        (Some(StructFilled), _, [record, value]) => fields::open_struct(ev, record)
            .map(|(shape, fields)| Abs::Record(shape, vec![value.clone(); fields.len()].into())),
        _ => Err(Stop::Unsupported),
    }
}

/// Whether the instruction turns a record of this length into columns before it writes.
fn becomes_columns(ev: &Eval<'_, '_>, length: usize) -> bool {
    length > MAX_FIXED_LENGTH && INDEX_PARITIES.iter().all(|&parity| ev.seen().has(parity))
}

/// Opens an array or a record, which must be of this class if one is given.
fn open<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, class: Option<ClassId>) -> Step<Container<'r>> {
    let shapes = &ev.runtime().shapes;
    // Only the primitives know where a dictionary has its keys and its fields.
    let dictionary = Form::Record(shapes.dictionary());
    if class != Some(ClassId::ARRAY) && ev.seen().layouts.iter().any(|layout| layout.form == dictionary) {
        return Err(Stop::Unsupported);
    }
    container(ev, value, |form| match form {
        _ if form == dictionary => false,
        Form::Record(shape) => class.is_none_or(|class| shapes.info(shape).class() == class),
        _ => form == Form::Array && class.is_none_or(|class| class == ClassId::ARRAY),
    })
}

/// An element, and what is left of its array. Unless it `may_copy`, it takes nothing from an array that holds no objects.
fn take<'r>(
    ev: &mut Eval<'_, 'r>,
    array: &Abs<'r>,
    index: &Abs<'r>,
    args: &[Operand],
    may_copy: bool,
) -> Step<(Abs<'r>, Abs<'r>)> {
    match open(ev, array, Some(ClassId::ARRAY))? {
        Container::Fields(_, fields) if becomes_columns(ev, fields.len()) => Err(Stop::Unsupported),
        Container::Fields(shape, fields) => {
            fields::position(ev, index, fields.len()).map(|at| fields::take(ev, shape, &fields, at))
        }
        Container::Columns(frame, layout) if layout.words.is_empty() => {
            let element = Abs::View(row(ev, frame, layout, index)?);
            Ok((if may_copy { load_if_plain(ev, &element) } else { Abs::of(&ABSENT) }, Abs::Word(frame)))
        }
        Container::Columns(frame, layout) => columns::take(ev, (frame, layout), index, args, may_copy),
    }
}
