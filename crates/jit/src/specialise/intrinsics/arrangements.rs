//! Structs that are made from the fields of others. The shapes settle what goes where, so no code is left of it.

use super::fields::open_struct;
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::{Container, container, load_if_plain, loaded};
use crate::specialise::value::Abs;
use retroframe_compiler::program::ClassId;
use retroframe_heap::Shape;
use retroframe_heap::raw::Form;
use retroframe_vm::ShapeInfo;
use retroframe_vm::values::NONE;
use retroframe_vm::values::arrangements::{Arrangement, rename_key, sort_names};
use std::rc::Rc;

/// Bets on the pairs of shapes that the interpreter has made a plan for.
pub fn arrange<'r>(ev: &mut Eval<'_, 'r>, how: Arrangement, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
    let known = &ev.runtime().shapes.arrangements;
    let (second, others) = open_if(ev, b, |shape| known.is_second(how, shape))?;
    let (first, fields) = open_if(ev, a, |shape| known.plan(how, shape, second).is_some())?;
    let plan = known.plan(how, first, second).ok_or(Stop::Unsupported)?;
    let field = |&source: &usize| fields.get(source).unwrap_or_else(|| &others[source - fields.len()]).clone();
    Ok(Abs::Record(plan.shape, plan.sources.iter().map(field).collect()))
}

fn open_if<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, test: impl Fn(Shape) -> bool) -> Step<(Shape, Rc<[Abs<'r>]>)> {
    // Shapes that were computed as the program ran may keep changing.
    if ev.is_cautious() && ev.known(value).as_record().is_none_or(|(shape, _)| !test(shape)) {
        return Err(Stop::Unsupported);
    }
    match container(ev, value, |form| matches!(form, Form::Record(shape) if test(shape)))? {
        Container::Fields(shape, fields) => Ok((shape, fields)),
        Container::Columns(..) => Err(Stop::Unsupported),
    }
}

/// The text of a string that the program spells out.
fn spelled<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<&'r str> {
    let Abs::Const(bits) = loaded(ev, value) else { return Err(Stop::Unsupported) };
    ev.runtime().constant_text(bits).ok_or(Stop::Unsupported)
}

pub fn find<'r>(ev: &mut Eval<'_, 'r>, record: &Abs<'r>, name: &Abs<'r>) -> Step<Abs<'r>> {
    let name = spelled(ev, name)?;
    let (shape, fields) = open_struct(ev, record)?;
    Ok(ev.runtime().shapes.info(shape).find_str(name).map_or(Abs::of(&NONE), |at| load_if_plain(ev, &fields[at])))
}

pub fn name_list<'r>(ev: &mut Eval<'_, 'r>, names: &Abs<'r>) -> Step<Abs<'r>> {
    let names = match ev.known(names).as_record() {
        Some((shape, names)) if ev.runtime().shapes.info(shape).class() == ClassId::ARRAY => names,
        _ => [names.clone()].into(),
    };
    let names = names.iter().map(|name| spelled(ev, name).map(str::to_owned)).collect::<Step<_>>()?;
    list_of(ev, names)
}

pub fn rename_list<'r>(ev: &mut Eval<'_, 'r>, renames: &Abs<'r>) -> Step<Abs<'r>> {
    let (shape, news) = ev.known(renames).as_record().ok_or(Stop::Unsupported)?;
    let ShapeInfo::Struct(olds) = ev.runtime().shapes.info(shape) else { return Err(Stop::Unsupported) };
    let olds = olds.iter().filter_map(|old| old.as_str());
    let names = olds.zip(news.iter()).map(|(old, new)| Ok(rename_key(old, spelled(ev, new)?))).collect::<Step<_>>()?;
    list_of(ev, names)
}

fn list_of<'r>(ev: &Eval<'_, 'r>, mut names: Vec<String>) -> Step<Abs<'r>> {
    sort_names(&mut names);
    let shape = ev.runtime().shapes.arrangements.name_list(&names).ok_or(Stop::Unsupported)?;
    Ok(Abs::Record(shape, vec![Abs::of(&NONE); names.len()].into()))
}
