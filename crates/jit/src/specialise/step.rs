//! One instruction on one path.

use super::classes::{classify, learn_type, test_type, truth};
use super::eval::{Eval, Order, Step, Stop};
use super::frames::{Container, container, hollow, length, load_if_plain, row};
use super::layouts::establish_layout;
use super::stores::word_for;
use super::value::{Abs, Bounds, Int};
use super::words::{as_int, box_scalar, is_constant, whole};
use super::{attempts, calls, numbers};
use crate::ir::{self, Condition, IntOp, Reason};
use retroframe_compiler::bytecode::{Dest, Op, Operand, Pc};
use retroframe_compiler::program::{ClassId, Shape as ProgramShape, ShapeId};
use retroframe_heap::Shape;
use retroframe_heap::raw::Form;
use retroframe_vm::feedback::{FELL, JUMPED};
use retroframe_vm::primitives::{ARRAY_LITERAL, Intrinsic};

/// A bigger record gives its nested records blocks of their own, so that no value can grow without bound.
const MAX_RECORD_SIZE: usize = 160;

pub fn step(ev: &mut Eval<'_, '_>) -> Step {
    match *ev.frame().op() {
        Op::Copy { dest, source } => ev.go_on(&[source], [(dest, ev.operand(source))]),
        Op::Drop { ref registers } => ev.go_on(&[], registers.iter().map(|&register| (Some(register), Abs::EMPTY))),
        Op::CheckSet { register } => {
            match load_if_plain(ev, &ev.known(&ev.operand(Operand::Keep(register)))) {
                Abs::Const(0) => return ev.leave(Reason::Interpret),
                value @ (Abs::Word(_) | Abs::View(_)) if value.as_record().is_none() => {
                    let word = word_for(ev, &value)?;
                    let is_empty = is_constant(ev, word, 0);
                    ev.guard_not(is_empty);
                }
                _ => {}
            }
            ev.go_on(&[], [])
        }
        Op::Binary { op, function, ref dest, ref operands } => {
            match numbers::arithmetic(ev, op, &ev.operands(operands))? {
                Some(result) => ev.go_on(operands, [(*dest, result)]),
                None => calls::call(ev, function, operands, std::slice::from_ref(dest)),
            }
        }
        Op::Not { dest, source } => {
            let negated = match truth(ev, &ev.operand(source))? {
                Abs::Boolean(truth) => {
                    let (negation, orders) = (ev.ir().not(truth), &mut ev.properties().orders);
                    orders.extend(orders.get(&truth).map(|order| (negation, order.negated())));
                    Abs::Boolean(negation)
                }
                constant => Abs::boolean(constant.const_boolean() == Some(false)),
            };
            ev.go_on(&[source], [(dest, negated)])
        }
        Op::Call { function, ref args, ref results } => calls::call(ev, function, args, results),
        Op::Make { dest, shape, ref fields } => match ev.runtime().record_shape(shape) {
            Some(shape) => make(ev, dest, shape, fields),
            None => calls::call_primitive(ev, ARRAY_LITERAL, fields, &[dest]),
        },
        Op::Unpack { source, shape, ref fields } => {
            let values = unpack(ev, &ev.operand(source), shape)?;
            ev.go_on(&[source], fields.iter().copied().zip(values))
        }
        Op::Unwrap { dest, source } => {
            let (_, content) = unwrap(ev, &ev.operand(source))?;
            ev.go_on(&[source], [(dest, content)])
        }
        Op::Open { content, shell, source } => {
            let (shape, inner) = unwrap(ev, &ev.operand(source))?;
            let hollow = Abs::Record(shape, [hollow(ev, &inner)].into());
            ev.go_on(&[source], [(content, inner), (shell, hollow)])
        }
        Op::Close { dest, operands } => {
            let (shape, _) = unwrap(ev, &ev.operand(operands[0]))?;
            ev.go_on(&operands, [(dest, Abs::Record(shape, [ev.operand(operands[1])].into()))])
        }
        Op::Is { dest, source, ty } => {
            let is = test_type(ev, &ev.operand(source), ty)?;
            ev.go_on(&[source], [(dest, is)])
        }
        Op::Branch { condition, when, target } => {
            let truth = truth(ev, &ev.operand(condition))?;
            branch(ev, &truth, (when, target), condition, |ev, holds| ev.learn().refine(&truth, Abs::boolean(holds)))
        }
        Op::BranchIs { source, ty, when, target } => {
            let value = ev.operand(source);
            let truth = test_type(ev, &value, ty)?;
            branch(ev, &truth, (when, target), source, |ev, holds| learn_type(ev, &value, ty, holds))
        }
        Op::Jump { target } => {
            ev.frame_mut().pc = target;
            Ok(())
        }
        Op::Return { ref values } => calls::leave_frame(ev, values),
        Op::Attempt { ref saved, failed, caught } => attempts::begin(ev, saved, [Some(failed), caught]),
        Op::Commit => attempts::commit(ev),
        Op::Raise { .. } | Op::Trace { .. } => ev.leave(Reason::Interpret),
        Op::LoopHead { .. } => count_turn(ev),
    }
}

/// A turn of a loop that has not been unrolled.
pub fn begin_turn(ev: &mut Eval<'_, '_>) -> Step {
    ev.check(ir::Op::Poll);
    ev.count_step();
    count_turn(ev)
}

fn count_turn(ev: &mut Eval<'_, '_>) -> Step {
    let Op::LoopHead { counter: Some(counter), .. } = *ev.frame().op() else { return ev.go_on(&[], []) };
    let (seen, [position, last]) =
        (ev.seen(), [counter.position, counter.last].map(|it| ev.operand(Operand::Keep(it))));
    let (position, last) = (whole(ev, &position, seen.kinds(0))?, whole(ev, &last, seen.kinds(1))?);
    let (position, last) = (as_int(ev, &position), as_int(ev, &last));
    let go = |ev: &mut Eval<'_, '_>, is_done: bool| {
        if !is_done {
            let bounds = Bounds::new(position.bounds.low + 1, (position.bounds.high + 1).min(last.bounds.high));
            let next = Int::new(ev.ir().with_constant(IntOp::Add, position.var, 1), bounds);
            let value = ev.bounded(next);
            ev.put(Some(counter.position), value);
            ev.learn_order(Order { left: next, right: last, slack: 0 });
        }
        ev.frame_mut().pc = if is_done { counter.done } else { ev.frame().pc + 1 };
    };
    if position.bounds.low >= last.bounds.high || position.bounds.high < last.bounds.low {
        go(ev, position.bounds.low >= last.bounds.high);
        return Ok(());
    }
    // The false side is laid out next, and should be the body. Every counted loop ends, whether or not this one has.
    let is_done = ev.ir().compare(Condition::AtMost, last.var, position.var);
    ev.follow(is_done, [ev.is_cautious() || seen.has(FELL), true], go)
}

fn make(ev: &mut Eval<'_, '_>, dest: Dest, shape: Shape, fields: &[Operand]) -> Step {
    let mut values = ev.operands(fields);
    if values.iter().map(Abs::size).sum::<usize>() > MAX_RECORD_SIZE {
        for value in values.iter_mut().filter(|value| value.size() > 1) {
            *value = Abs::Word(word_for(ev, value)?);
        }
        ev.before_effect();
    }
    ev.go_on(fields, [(dest, Abs::Record(shape, values.into()))])
}

fn unpack<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, shape: ShapeId) -> Step<Vec<Abs<'r>>> {
    let wanted = ev.runtime().record_shape(shape);
    let count = match ev.runtime().program.shapes[shape.index()] {
        ProgramShape::Array { length } => Some(i64::from(length)),
        _ => None,
    };
    let accepts = |form| match form {
        Form::Record(found) => Some(found) == wanted,
        _ => form == Form::Array && count.is_some(),
    };
    match (container(ev, value, accepts), count, wanted) {
        (Ok(Container::Fields(_, fields)), ..) => Ok(fields.iter().map(|field| load_if_plain(ev, field)).collect()),
        (Ok(Container::Columns(array, layout)), Some(count), _) => {
            let found = length(ev, array, layout);
            let has_length = ev.ir().compare_with(Condition::Equal, found.var, count);
            ev.guard(has_length);
            let mut element =
                |index| row(ev, array, layout, &Abs::number(index as f64)).map(|it| load_if_plain(ev, &Abs::View(it)));
            (1..=count).map(&mut element).collect()
        }
        (Err(Stop::Unsupported), Some(count), _) => unpack_any_array(ev, value, count),
        (Err(Stop::Unsupported), _, Some(wanted)) => {
            let word = word_for(ev, value)?;
            establish_layout(ev, word, &[ev.profile().shape_layout(wanted)])?;
            unpack(ev, value, shape)
        }
        (other, ..) => other.and(Err(Stop::Unsupported)),
    }
}

/// For a pattern that has met too many layouts to bet on.
fn unpack_any_array<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, count: i64) -> Step<Vec<Abs<'r>>> {
    classify(ev, value, &[ClassId::ARRAY])?;
    let array = word_for(ev, value)?;
    let size = calls::run_primitive(ev, Intrinsic::ArraySize.primitive(), &[array], &[], false).remove(0);
    let [size, wanted] = [size, Abs::number(count as f64)].map(|it| box_scalar(ev, &it));
    let has_length = ev.ir().value(ir::Op::Identical, &[size, wanted], ir::Type::Bool);
    ev.guard(has_length);
    let element = |index| {
        let index = box_scalar(ev, &Abs::number(index as f64));
        calls::run_primitive(ev, Intrinsic::ArrayGet.primitive(), &[array, index], &[], false).remove(0)
    };
    Ok((1..=count).map(element).collect())
}

fn unwrap<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<(Shape, Abs<'r>)> {
    let (runtime, source) = (ev.runtime(), ev.frame().code.source);
    let accepts =
        |form| matches!(form, Form::Record(shape) if runtime.may_unwrap(runtime.shapes.info(shape).class(), source));
    match container(ev, value, accepts)? {
        Container::Fields(shape, fields) => Ok((shape, load_if_plain(ev, &fields[0]))),
        Container::Columns(..) => Err(Stop::Unsupported),
    }
}

/// Follows each way that a branch can go and has gone. `learn` adds what the condition's outcome tells.
fn branch<'e, 'r>(
    ev: &mut Eval<'e, 'r>,
    truth: &Abs<'r>,
    (when, target): (bool, Pc),
    operand: Operand,
    learn: impl Fn(&mut Eval<'e, 'r>, bool),
) -> Step {
    let go = |ev: &mut Eval<'e, 'r>, holds: bool| {
        ev.consume(&[operand]);
        ev.frame_mut().pc = if holds == when { target } else { ev.frame().pc + 1 };
    };
    let Abs::Boolean(condition) = *truth else {
        go(ev, truth.const_boolean() == Some(true));
        return Ok(());
    };
    let (seen, order) = (ev.seen(), ev.properties().orders.get(&condition).copied());
    let has_gone = |holds: bool| ev.is_cautious() || seen.has(if holds == when { JUMPED } else { FELL });
    ev.follow(condition, [has_gone(false), has_gone(true)], |ev, holds| {
        order.into_iter().for_each(|order| ev.learn_order(if holds { order } else { order.negated() }));
        learn(ev, holds);
        go(ev, holds);
    })
}
