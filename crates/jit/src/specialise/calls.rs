//! Calls: dispatch from what is known of the arguments, and then inlining, a call to a unit, or a primitive.

use super::classes::{class_of, classify, learn_class};
use super::eval::{Eval, Step, Stop};
use super::frames::load_orphans;
use super::inlining::CallSite;
use super::stores::words_for;
use super::value::Abs;
use super::{attempts, intrinsics, passing, unions};
use crate::ir::{ByAddress, End, Op, Reason, Tag, Type, Var};
use crate::signature::{Signature, Site, pieces_of};
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_compiler::program::{ClassId, FunctionId};
use retroframe_vm::primitives::{Effect, Gives, Primitive};
use retroframe_vm::{Decision, Instance, results_of};

pub fn call<'r>(ev: &mut Eval<'_, 'r>, function: FunctionId, args: &[Operand], results: &[Dest]) -> Step {
    let values = ev.operands(args);
    let code = loop {
        match ev.profile().decide(function, |argument| class_of(ev, &values[argument])) {
            Decision::Method(code) => break code,
            Decision::Primitive(primitive) => return call_primitive(ev, primitive, args, results),
            Decision::DependsOn(argument) => {
                classify(ev, &values[argument], &classes_seen(ev, function, &values, argument))?
            }
            Decision::NoMethod | Decision::Ambiguous(_) => return ev.leave(Reason::Interpret),
        }
    };
    let seen = ev.seen();
    let Some(callee) = seen.callee(code).map(|callee| ev.runtime().instance(callee)) else { return ev.give_up() };
    let unit_size = Some(ev.size()).filter(|_| !ev.is_compact());
    let is_boxed = |&argument: &usize| matches!(ev.known(&values[argument]), Abs::Word(word) if ev.facts(word).kind.is_object != Some(false));
    let is_chosen_late = seen.has_several_callees() && ev.runtime().tested_arguments(function).iter().any(is_boxed);
    let site =
        CallSite { stack: &ev.path().frames, callee, is_monomorphic: seen.calls.len() <= 2, is_chosen_late, unit_size };
    if callee.stays_interpreted {
        return ev.leave(Reason::Interpret);
    } else if !ev.inliner().should_inline(&site) {
        return call_unit(ev, callee, args, results);
    } else if !callee.is_core {
        ev.count_step();
    }
    ev.consume(args);
    ev.push_frame(Site { instance: callee.id, pc: 0 }, values);
    Ok(())
}

/// The classes that an argument has had, in the calls that agree with what is known of the others.
fn classes_seen<'r>(ev: &Eval<'_, 'r>, function: FunctionId, values: &[Abs<'r>], argument: usize) -> Vec<ClassId> {
    let (tested, mut classes) = (ev.runtime().tested_arguments(function), Vec::new());
    for call in &ev.seen().calls {
        let agrees =
            |(&position, &class): (&usize, &ClassId)| class_of(ev, &values[position]).is_none_or(|it| it == class);
        let class = tested.iter().zip(call).find(|(position, _)| **position == argument).map(|(_, class)| *class);
        classes.extend(class.filter(|class| tested.iter().zip(call).all(agrees) && !classes.contains(class)));
    }
    classes
}

/// Returns from a call that was inlined.
pub fn leave_frame(ev: &mut Eval<'_, '_>, operands: &[Operand]) -> Step {
    let values = ev.operands(operands);
    ev.pop_frame();
    ev.go_on(&[], results_of(ev.frame().op()).iter().copied().zip(values))
}

/// Of what the unit's own frame, which is at a return, gives.
pub fn result_signatures(ev: &mut Eval<'_, '_>) -> Box<[Signature]> {
    let values = ev.operands(ev.frame().op().operands());
    values.iter().map(|value| passing::signature_of(ev, value, &|_, _| false).owned()).collect()
}

pub fn return_from_unit(ev: &mut Eval<'_, '_>, signatures: &[Signature]) -> Step {
    let (values, mut pieces) = (ev.operands(ev.frame().op().operands()), Vec::new());
    values
        .iter()
        .zip(signatures)
        .try_for_each(|(value, signature)| passing::send(ev, value, signature, &mut pieces))?;
    ev.before_effect();
    ev.ir().end(End::Return(pieces));
    Ok(())
}

fn call_unit<'r>(ev: &mut Eval<'_, 'r>, callee: &Instance, args: &[Operand], results: &[Dest]) -> Step {
    unions::settle(ev, &ev.operands(args))?;
    let (holders, mut values) = (load_orphans(ev, args), ev.operands(args));
    values.resize(ev.runtime().code(callee.code).register_names.len(), Abs::EMPTY);
    let wanted =
        values.iter().map(|value| passing::signature_of(ev, value, &|ev, word| holders.keep(ev, word))).collect();
    let is_recursive = ev.inliner().is_recursive(callee);
    let Some(interface) = ev.linker().link(Site { instance: callee.id, pc: 0 }, wanted, is_recursive) else {
        return ev.leave(Reason::Interpret);
    };
    let mut pieces = Vec::new();
    values
        .iter()
        .zip(&interface.params)
        .try_for_each(|(value, signature)| passing::send(ev, value, signature, &mut pieces))?;
    if !callee.is_core {
        ev.count_step();
    }
    ev.before_effect();
    ev.consume(args);
    let (catches, returned) = (attempts::handles_failure(ev), interface.results.as_deref().unwrap_or_default());
    let failure = if catches { &[Type::Bool, Type::OWNED][..] } else { &[] };
    let types: Vec<Type> = failure.iter().copied().chain(pieces_of(returned).iter().map(passing::type_of)).collect();
    let vars = ev.act(Op::Call { callee: ByAddress(interface.clone()), catches }, &pieces, &types);
    if catches {
        ev.branch_off(vars[0], |ev| attempts::roll_back(ev, Abs::Word(vars[1])));
    }
    if interface.results.is_none() {
        return ev.leave(Reason::Unwind);
    }
    let mut vars = vars.into_iter().skip(failure.len());
    let mut next = |_: &mut Eval<'_, 'r>, _| vars.next().expect("a call has a result for each piece");
    let values: Vec<Abs<'r>> = returned.iter().map(|signature| passing::receive(ev, signature, &mut next)).collect();
    ev.go_on(&[], results.iter().copied().zip(values))
}

/// Does what a primitive does in line if it can, and otherwise calls its Rust code, on words.
pub fn call_primitive<'r>(
    ev: &mut Eval<'_, 'r>,
    primitive: &'static Primitive,
    args: &[Operand],
    results: &[Dest],
) -> Step {
    match intrinsics::inline(ev, primitive, args, results) {
        Err(Stop::Unsupported) => {}
        done => return done,
    }
    if primitive.effect != Effect::None {
        load_orphans(ev, args);
    }
    let words = words_for(ev, &ev.operands(args))?;
    let values = run_primitive(ev, primitive, &words, args, results.len() > 1);
    ev.go_on(args, results.iter().copied().zip(values))
}

/// `operands` are consumed first, if the primitive has an effect.
pub fn run_primitive<'r>(
    ev: &mut Eval<'_, 'r>,
    primitive: &'static Primitive,
    words: &[Var],
    operands: &[Operand],
    wants_second: bool,
) -> Vec<Abs<'r>> {
    let (op, first) =
        (Op::Primitive(ByAddress(primitive)), if primitive.gives.is_immediate() { Type::TRIVIAL } else { Type::OWNED });
    let types = &[first, Type::OWNED][..1 + usize::from(wants_second)];
    let vars = if primitive.effect == Effect::None {
        ev.check_doubles();
        ev.ir().commit();
        ev.bet(op, words, types)
    } else {
        ev.before_effect();
        ev.consume(operands);
        ev.act(op, words, types)
    };
    let mut values: Vec<Abs<'r>> = vars.iter().map(|&word| Abs::Word(word)).collect();
    match primitive.gives {
        Gives::Anything => {}
        Gives::Immediate => _ = ev.immediate(vars[0]),
        Gives::Boolean => values[0] = Abs::Boolean(ev.ir().value(Op::Unbox(Tag::Boolean), &vars[..1], Type::Bool)),
        Gives::String => learn_class(ev, vars[0], ClassId::STRING, None),
    }
    values
}
