//! The fields of structs and of short arrays. A record is updated by making a new one, in registers.

use super::open;
use crate::ir::{ByAddress, Condition, Op, Type, Var};
use crate::specialise::classes::{class_of, resolve};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::{Container, check_row, hollow, load_if_plain, loaded};
use crate::specialise::value::{Abs, Bounds, Int};
use crate::specialise::words::{as_double, as_int, is_constant, narrow, whole};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Shape;
use retroframe_heap::raw::{self, Form, Node};
use retroframe_vm::feedback::Kinds;
use std::rc::Rc;

/// A record with more fields is not worth a path for each.
const MAX_FORKED_FIELDS: usize = 8;
/// The most conditional moves that one access may take.
const MAX_SELECTS: usize = 18;

pub fn with<'r>(shape: Shape, fields: &[Abs<'r>], position: usize, value: Abs<'r>) -> Abs<'r> {
    let mut fields = fields.to_vec();
    fields[position] = value;
    Abs::Record(shape, fields.into())
}

/// A field, and what is left of its record.
pub fn take<'r>(ev: &mut Eval<'_, 'r>, shape: Shape, fields: &[Abs<'r>], position: usize) -> (Abs<'r>, Abs<'r>) {
    let value = load_if_plain(ev, &fields[position]);
    let rest = with(shape, fields, position, hollow(ev, &value));
    (value, rest)
}

/// Makes a whole number a constant, forking among `choices`.
pub fn pin<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, choices: impl Iterator<Item = i64>) -> Step<i64> {
    if let Abs::Int(int) = whole(ev, value, Kinds::INT32)? {
        let choices: Vec<i64> = choices.filter(|choice| (int.bounds.low..=int.bounds.high).contains(choice)).collect();
        let known = loaded(ev, value);
        let test = |ev: &mut Eval<'_, 'r>, &choice: &i64| ev.ir().compare_with(Condition::Equal, int.var, choice);
        let is_exhaustive = choices.len() as i64 > int.bounds.high - int.bounds.low;
        ev.fork(&choices, is_exhaustive, test, |ev, &choice, _| ev.learn().refine(&known, Abs::number(choice as f64)))?;
    }
    loaded(ev, value).const_whole().ok_or(Stop::Unsupported)
}

/// The position, from zero, of a record's field.
pub fn position<'r>(ev: &mut Eval<'_, 'r>, index: &Abs<'r>, count: usize) -> Step<usize> {
    if count > MAX_FORKED_FIELDS && ev.known(index).const_whole().is_none() {
        return Err(Stop::Unsupported);
    }
    if let Abs::Int(index) = whole(ev, index, Kinds::INT32)? {
        narrow(ev, index, Bounds::new(1, count.max(1) as i64));
    }
    match pin(ev, index, 1..=count as i64)? {
        index if (1..=count as i64).contains(&index) => Ok(index as usize - 1),
        _ => ev.give_up(),
    }
}

fn check_position(ev: &mut Eval<'_, '_>, index: Int, count: usize) -> Var {
    let count = as_int(ev, &Abs::number(count as f64));
    // A NaN that is not chosen must still be found.
    ev.check_doubles();
    check_row(ev, index, count)
}

/// `record[index]`, without a branch if that can be done.
pub fn get<'r>(ev: &mut Eval<'_, 'r>, record: &Abs<'r>, fields: &[Abs<'r>], index: &Abs<'r>) -> Step<Abs<'r>> {
    if let Abs::Int(index) = whole(ev, index, Kinds::INT32)? {
        if let Abs::Word(frame) = loaded(ev, record)
            && let Some(layout) = ev.facts(frame).kind.layout.filter(|it| it.words.len() == fields.len().max(1))
            && layout.fields().iter().zip(&layout.words).all(|(field, &slot)| *field == Node::Word(slot))
        {
            let row = check_position(ev, index, fields.len());
            return Ok(Abs::Word(ev.ir().value(
                Op::LoadField(ByAddress(layout)),
                &[frame, row],
                Type::borrowed(frame),
            )));
        } else if cost_of_choosing(ev, fields).is_some_and(|cost| cost <= MAX_SELECTS) {
            let row = check_position(ev, index, fields.len());
            return Ok(choose_among(ev, fields, row));
        }
    }
    position(ev, index, fields.len()).map(|at| load_if_plain(ev, &fields[at]))
}

/// If the values are all records of one shape, that shape, and the values that each of its fields has.
fn transposed<'r>(values: &[Abs<'r>]) -> Option<(Shape, Vec<Vec<Abs<'r>>>)> {
    let records: Vec<(Shape, Rc<[Abs<'r>]>)> = values.iter().map(Abs::as_record).collect::<Option<_>>()?;
    let (shape, first) = records.first().filter(|first| records.iter().all(|other| other.0 == first.0))?;
    Some((*shape, (0..first.len()).map(|at| records.iter().map(|record| record.1[at].clone()).collect()).collect()))
}

/// How many conditional moves it takes to choose among these values, if that is possible.
fn cost_of_choosing<'r>(ev: &mut Eval<'_, 'r>, values: &[Abs<'r>]) -> Option<usize> {
    let values: Vec<Abs<'r>> = values.iter().map(|value| loaded(ev, value)).collect();
    match transposed(&values) {
        Some((_, fields)) => fields.iter().map(|field| cost_of_choosing(ev, field)).sum(),
        None if values.iter().all(|value| matches!(value, Abs::Const(_))) => (!values.is_empty()).then_some(0),
        None => values.iter().all(Abs::is_number).then_some(values.len()),
    }
}

fn choose_among<'r>(ev: &mut Eval<'_, 'r>, values: &[Abs<'r>], row: Var) -> Abs<'r> {
    let values: Vec<Abs<'r>> = values.iter().map(|value| loaded(ev, value)).collect();
    if values.iter().all(|value| *value == values[0]) {
        return values[0].clone();
    } else if let Some((shape, fields)) = transposed(&values) {
        return Abs::Record(shape, fields.iter().map(|field| choose_among(ev, field, row)).collect());
    }
    let constant = |value: &Abs<'r>| if let Abs::Const(bits) = *value { Some(bits) } else { None };
    if !values.iter().all(Abs::is_number) {
        return Abs::Word(ev.ir().value(Op::Pick(values.iter().filter_map(constant).collect()), &[row], Type::LENT));
    }
    with_numbers(ev, &values, |ev, numbers, ty| match numbers.iter().map(|&it| ev.unit().constant_of(it)).collect() {
        Some(table) => ev.ir().value(Op::Pick(table), &[row], ty),
        None => numbers.iter().zip(1..).skip(1).fold(numbers[0], |others, (&number, position)| {
            let is_it = ev.ir().compare_with(Condition::Equal, row, position);
            ev.ir().value(Op::Select, &[is_it, number, others], ty)
        }),
    })
}

/// Gives `choose` the numbers in one type, and wraps the one that it chooses.
fn with_numbers<'e, 'r>(
    ev: &mut Eval<'e, 'r>,
    numbers: &[Abs<'r>],
    choose: impl FnOnce(&mut Eval<'e, 'r>, &[Var], Type) -> Var,
) -> Abs<'r> {
    let Some(bounds) = numbers.iter().map(Abs::bounds).reduce(|a, b| Some(a?.hull(b?))).flatten() else {
        let doubles: Vec<Var> = numbers.iter().map(|number| as_double(ev, number)).collect();
        return Abs::Float(choose(ev, &doubles, Type::Float));
    };
    let ints: Vec<Int> = numbers.iter().map(|number| as_int(ev, number)).collect();
    let var = choose(ev, &ints.iter().map(|int| int.var).collect::<Vec<Var>>(), Type::Int);
    ev.bounded(Int { var, bounds, is_small: ints.iter().all(|int| int.is_small) })
}

/// The record with `value` at `index`.
pub fn set<'r>(
    ev: &mut Eval<'_, 'r>,
    shape: Shape,
    fields: &[Abs<'r>],
    index: &Abs<'r>,
    value: &Abs<'r>,
) -> Step<Abs<'r>> {
    if let Abs::Int(index) = whole(ev, index, Kinds::INT32)?
        && fields.len() <= MAX_SELECTS
        && fields.iter().chain([value]).all(|it| loaded(ev, it).bounds().is_some())
    {
        let row = check_position(ev, index, fields.len());
        let updated = |(old, position)| {
            let (is_it, pair) =
                (ev.ir().compare_with(Condition::Equal, row, position), [value, old].map(|it| loaded(ev, it)));
            with_numbers(ev, &pair, |ev, pair, ty| ev.ir().value(Op::Select, &[is_it, pair[0], pair[1]], ty))
        };
        return Ok(Abs::Record(shape, fields.iter().zip(1..).map(updated).collect()));
    }
    position(ev, index, fields.len()).map(|at| with(shape, fields, at, value.clone()))
}

pub fn open_struct<'r>(ev: &mut Eval<'_, 'r>, record: &Abs<'r>) -> Step<(Shape, Rc<[Abs<'r>]>)> {
    match open(ev, record, Some(ClassId::STRUCT))? {
        Container::Fields(shape, fields) => Ok((shape, fields)),
        Container::Columns(..) => Err(Stop::Unsupported),
    }
}

/// A struct, and the position of the field with this name.
pub fn find<'r>(ev: &mut Eval<'_, 'r>, record: &Abs<'r>, name: &Abs<'r>) -> Step<(Shape, Rc<[Abs<'r>]>, usize)> {
    let (shape, fields) = open_struct(ev, record)?;
    let keys = ev.runtime().shapes.info(shape).keys();
    // A name that was captured or passed is still the very object that the key is, unless it was computed.
    if let Abs::Word(word) = resolve(ev, name)? {
        if keys.len() > MAX_FORKED_FIELDS || ev.facts(word).is_computed {
            return Err(Stop::Unsupported);
        }
        let cases: Vec<Option<u64>> = keys.iter().map(|key| Some(raw::bits(key))).chain([None]).collect();
        ev.fork(
            &cases,
            true,
            |ev, key| is_constant(ev, word, key.unwrap_or_default()),
            |ev, case, _| match *case {
                Some(key) => ev.learn().refine(&Abs::Word(word), Abs::Const(key)),
                None => ev.learn().facts_mut(word).is_computed = true,
            },
        )?;
    }
    let name = loaded(ev, name);
    Ok((shape, fields, keys.iter().position(|key| Abs::of(key) == name).ok_or(Stop::Unsupported)?))
}

pub fn have_same_shape<'r>(ev: &mut Eval<'_, 'r>, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
    let values = [resolve(ev, a)?, resolve(ev, b)?];
    // The shape, if it is known whether there is one.
    let shape_of = |value: &Abs<'r>| match (value, value.as_record()) {
        (&Abs::Word(word), _) => match (ev.facts(word).kind, class_of(ev, value)) {
            (kind, _) if kind.is_object == Some(false) => Some(None),
            (kind, None | Some(ClassId::ARRAY | ClassId::STRUCT)) => {
                kind.layout.map(|layout| if let Form::Record(shape) = layout.form { Some(shape) } else { None })
            }
            (_, Some(class)) => Some(ev.runtime().class_shape(class)),
        },
        (_, record) => Some(record.map(|(shape, _)| shape)),
    };
    match values.each_ref().map(shape_of) {
        [Some(None), _] | [_, Some(None)] => Ok(Abs::boolean(false)),
        [Some(a), Some(b)] if ![a, b].contains(&Some(ev.runtime().shapes.dictionary())) => Ok(Abs::boolean(a == b)),
        _ => Err(Stop::Unsupported),
    }
}
