//! Attempts. What a handler reads is kept in registers above the frame's own, and so comes back with all that is known
//! about it. Of a value that the block may assign, only an *outline* is kept: its objects go on the trail, and leave gaps.

use super::eval::{Eval, Step};
use super::frames::{load_orphans, loaded};
use super::path::{OpenAttempt, Route};
use super::stores::word_for;
use super::value::Abs;
use crate::ir::{AttemptState, Op, Reason, Type, Vars};
use crate::signature::Site;
use retroframe_compiler::bytecode::{self, Handler, Operand, Reg};
use retroframe_heap::raw::Node;
use retroframe_vm::feedback::JUMPED;

pub fn begin(ev: &mut Eval<'_, '_>, saved: &[Reg], handlers: [Option<Handler>; 2]) -> Step {
    load_orphans(ev, &[]);
    let (code, pc) = (ev.frame().code, ev.frame().pc);
    let end = handlers.iter().flatten().map(|handler| handler.target).min().unwrap_or(pc);
    let is_assigned =
        |register: Reg| code.ops[pc as usize..end as usize].iter().any(|op| op.dests().any(|it| *it == Some(register)));
    let (assigned, others): (Vec<Reg>, Vec<Reg>) = saved.iter().partition(|&&register| is_assigned(register));
    let state = AttemptState { pc, outlines: assigned.len(), kept: [assigned, others].concat() };
    let mut kept: Vec<_> = state.kept.iter().map(|&register| ev.operand(Operand::Keep(register))).collect();
    let (mut words, mut gaps) = (Vars::new(), Vec::new());
    for (index, value) in kept[..state.outlines].iter_mut().enumerate() {
        *value = outline(ev, value, &mut vec![(None, index)], &mut words, &mut gaps)?;
    }
    ev.before_effect();
    ev.act(Op::Choicepoint, &words, &[]);
    ev.frame_mut().open_attempt(OpenAttempt { state, gaps }, kept);
    ev.go_on(&[], [])
}

/// Whether a value can be kept as it is: it holds no object, and cannot be taken for a gap.
fn is_scalar(value: &Abs<'_>) -> bool {
    !matches!(value, Abs::Word(_) | Abs::View(_) | Abs::Record(..) | Abs::Const(0))
}

/// Whether `node` has a word wherever a value's outline would have a gap.
fn allows_gaps<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, node: &Node) -> bool {
    if let Node::Word(_) = node {
        return true;
    }
    let known = loaded(ev, value);
    match (known.as_record(), node) {
        (Some((shape, fields)), Node::Compound(same, nodes)) => {
            shape == *same && fields.iter().zip(nodes).all(|(field, node)| allows_gaps(ev, field, node))
        }
        (Some(_), Node::Union { choices, .. }) => choices.iter().any(|choice| allows_gaps(ev, &known, choice)),
        _ => is_scalar(&known),
    }
}

/// Adds the word for each gap to `words`, and the way there, which starts with `route`, to `gaps`.
fn outline<'r>(
    ev: &mut Eval<'_, 'r>,
    value: &Abs<'r>,
    route: &mut Route,
    words: &mut Vars,
    gaps: &mut Vec<Route>,
) -> Step<Abs<'r>> {
    let known = loaded(ev, value);
    if is_scalar(&known) {
        return Ok(known);
    }
    if let Some((shape, fields)) = known.as_record() {
        // An exit builds the outline, and a gap must not make its layout evolve.
        if allows_gaps(ev, &known, &ev.profile().shape_layout(shape).root) {
            let field = |(index, field)| {
                route.push((Some(shape), index));
                outline(ev, field, route, words, gaps).inspect(|_| _ = route.pop())
            };
            return Ok(Abs::Record(shape, fields.iter().enumerate().map(field).collect::<Step<_>>()?));
        }
    }
    words.push(word_for(ev, value)?);
    gaps.push(route.clone());
    Ok(Abs::EMPTY)
}

pub fn commit(ev: &mut Eval<'_, '_>) -> Step {
    // An attempt that was open when the unit was entered is the interpreter's.
    if ev.frame().innermost_attempt().is_none() {
        return ev.leave(Reason::Interpret);
    }
    ev.before_effect();
    ev.frame_mut().close_attempt();
    load_orphans(ev, &[]);
    ev.ir().push(Op::Cut, &[], &[], None);
    ev.go_on(&[], [])
}

/// Whether the innermost attempt is this unit's, and has ever failed.
pub fn handles_failure(ev: &Eval<'_, '_>) -> bool {
    let mut attempts =
        ev.path().frames.iter().rev().filter_map(|it| Some((it.instance.id, it.innermost_attempt()?.state.pc)));
    attempts.next().is_some_and(|(instance, pc)| ev.profile().at(Site { instance, pc }).has(JUMPED))
}

/// `fail(reason)`.
pub fn fail<'r>(ev: &mut Eval<'_, 'r>, reason: &Abs<'r>, args: &[Operand]) -> Step {
    if handles_failure(ev) {
        ev.before_effect();
        roll_back(ev, reason.clone());
        return Ok(());
    }
    let word = word_for(ev, reason)?;
    ev.before_effect();
    ev.consume(args);
    ev.ir().push(Op::Fail, &[word], &[], None);
    ev.leave(Reason::Unwind)
}

/// Rolls back to the innermost attempt, which is this unit's, and goes on at its handler.
pub fn roll_back<'r>(ev: &mut Eval<'_, 'r>, reason: Abs<'r>) {
    let (attempt, kept) = loop {
        match ev.frame_mut().close_attempt() {
            Some(closed) => break closed,
            None => ev.pop_frame(),
        }
    };
    let frame = ev.frame_mut();
    let bytecode::Op::Attempt { failed, .. } = frame.code.ops[attempt.state.pc as usize] else {
        unreachable!("an attempt is at its instruction")
    };
    (0..frame.code.register_names.len()).for_each(|index| frame.set(index, Abs::EMPTY));
    frame.pc = failed.target;
    attempt.state.kept.iter().zip(kept).for_each(|(&register, value)| ev.put(Some(register), value));
    ev.put(failed.value, reason);
    // Whatever is still held when the trail unwinds counts as having escaped.
    load_orphans(ev, &[]);
    let mut words = ev.act(Op::RollBack, &[], &vec![Type::OWNED; attempt.gaps.len()]).into_iter();
    for &register in &attempt.state.kept[..attempt.state.outlines] {
        let mut fill = |leaf: &Abs<'r>| if *leaf == Abs::EMPTY { words.next().map(Abs::Word) } else { None };
        if let Some(filled) = ev.operand(Operand::Keep(register)).with_leaves(&mut fill) {
            ev.put(Some(register), filled);
        }
    }
}
