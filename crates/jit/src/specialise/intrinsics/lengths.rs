//! Making arrays.

use super::columns::{append, choose_all, plan_append};
use super::fields::pin;
use crate::ir::{ByAddress, Op, Type, Var};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::load_orphans;
use crate::specialise::knowledge::Kind;
use crate::specialise::stores::Writes;
use crate::specialise::value::Abs;
use crate::specialise::words::{as_int, whole_int};
use retroframe_compiler::bytecode::Operand;
use retroframe_heap::Value;
use retroframe_heap::raw::Layout;
use retroframe_vm::feedback::{self, Kinds, LONG};
use retroframe_vm::primitives::MAX_FIXED_LENGTH;

/// A longer literal is built by the primitive.
const MAX_INLINE_ELEMENTS: usize = 24;

/// The instruction's allocation site, as Core passes it on.
pub fn site<'r>(ev: &Eval<'_, 'r>) -> Abs<'r> {
    Abs::of(&Value::bits32(ev.profile().array_layout(ev.frame().site()).id))
}

/// The layout that a site has now, if it is worth betting that it keeps that.
fn layout_at<'r>(ev: &Eval<'_, 'r>, site: &Abs<'r>) -> Step<&'r Layout> {
    let id = ev.known(site).const_bits32().filter(|_| !ev.is_cautious());
    id.and_then(|id| ev.profile().latest_layout(id)).ok_or(Stop::Unsupported)
}

fn new_array<'r>(ev: &mut Eval<'_, 'r>, layout: &'r Layout, capacity: Var, args: &[Operand]) -> Var {
    load_orphans(ev, args);
    ev.end_bets();
    let (array, zero) =
        (ev.bet(Op::NewArray(ByAddress(layout)), &[capacity], &[Type::UNIQUE])[0], as_int(ev, &Abs::number(0.0)));
    ev.learn_kind(array, Kind::of(layout), None);
    ev.learn().facts_mut(array).length = Some(zero);
    array
}

pub fn empty_array<'r>(ev: &mut Eval<'_, 'r>, site: &Abs<'r>, capacity: &Abs<'r>) -> Step<Abs<'r>> {
    let (layout, capacity) = (layout_at(ev, site)?, whole_int(ev, capacity, Kinds::INT32)?);
    Ok(Abs::Word(new_array(ev, layout, capacity.var, &[])))
}

/// Columns from the instruction's site, that hold these values.
pub fn array_of<'r>(ev: &mut Eval<'_, 'r>, values: &[Abs<'r>], args: &[Operand]) -> Step<Abs<'r>> {
    let layout =
        Some(layout_at(ev, &site(ev))?).filter(|_| values.len() <= MAX_INLINE_ELEMENTS).ok_or(Stop::Unsupported)?;
    choose_all(ev, layout, values)?;
    let rows: Vec<Writes> = values.iter().map(|value| plan_append(ev, layout, value)).collect::<Step<_>>()?;
    // An array that has been pushed to will be again.
    let capacity = ev.ir().int(values.len().max(MAX_FIXED_LENGTH) as i64);
    let array = new_array(ev, layout, capacity, args);
    ev.before_effect();
    // Nothing comes between these writes, so the passes will find each of them unique.
    Ok(Abs::Word(rows.into_iter().fold(array, |array, writes| append(ev, (array, layout), array, writes))))
}

pub fn is_short<'r>(ev: &mut Eval<'_, 'r>, length: &Abs<'r>) -> Step<Abs<'r>> {
    let seen = ev.seen();
    if seen.has(LONG) {
        return Ok(Abs::boolean(false));
    }
    let lengths = (0..=MAX_FIXED_LENGTH).filter(|&length| seen.has(feedback::short_length(length)));
    let length = pin(ev, length, lengths.map(|length| length as i64))?;
    if (0..=MAX_FIXED_LENGTH as i64).contains(&length) { Ok(Abs::boolean(true)) } else { ev.give_up() }
}

pub fn short_array<'r>(ev: &mut Eval<'_, 'r>, length: &Abs<'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
    let length = ev.known(length).const_whole().ok_or(Stop::Unsupported)? as usize;
    Ok(Abs::Record(
        ev.runtime().shapes.short_array(length).ok_or(Stop::Unsupported)?,
        vec![value.clone(); length].into(),
    ))
}
