//! Finding out what a value is: by a guard where the interpreter saw one thing, by forking where it saw several.

use super::eval::{Eval, Step, Stop};
use super::frames::{holds, load_if_plain, load_slot, payload};
use super::knowledge::Kind;
use super::layouts::establish_layout;
use super::unions::holds_choice;
use super::value::{Abs, Bounds, View};
use super::words::{assume_int32, compare_doubles, convert, is_constant, is_tagged, is_within};
use crate::ir::{Condition, Conversion, FloatCondition, IntOp, Op, Tag, Type, Var};
use retroframe_compiler::program::{ClassId, ClassKind, TypeId};
use retroframe_heap::Symbol;
use retroframe_heap::raw::{self, Layout, Node, Payload};
use retroframe_vm::Runtime;
use retroframe_vm::feedback::MANY_LAYOUTS;

/// The class of a value, if it is known without any code.
pub fn class_of<'r>(ev: &Eval<'_, 'r>, value: &Abs<'r>) -> Option<ClassId> {
    match ev.known(value) {
        Abs::Int(_) | Abs::Float(_) => Some(ClassId::NUMBER),
        Abs::Bits32(_) => Some(ClassId::U32),
        Abs::Character(_) => Some(ClassId::STRING),
        Abs::Boolean(_) => None,
        Abs::Word(word) => ev.facts(word).kind.class,
        Abs::Record(shape, _) => Some(ev.runtime().shapes.info(shape).class()),
        Abs::View(view) => classes_in(ev.runtime(), view.node).filter(|classes| classes.len() == 1).map(|it| it[0]),
        constant if constant.is_const_string() => Some(ClassId::STRING),
        constant if constant.const_bits32().is_some() => Some(ClassId::U32),
        constant => constant.const_singleton().or(Some(ClassId::NUMBER)),
    }
}

fn class_of_symbol(symbol: Symbol) -> ClassId {
    ClassId(symbol.0.into())
}

/// The classes that a node can hold, if they are few.
fn classes_in(runtime: &Runtime, node: &Node) -> Option<Vec<ClassId>> {
    Some(match node {
        Node::Empty | Node::Word(_) | Node::Coded(_) => return None,
        Node::Constant(symbol) => vec![class_of_symbol(*symbol)],
        Node::Scalar(_, scalar) if scalar.holds_every_symbol() => return None,
        Node::Scalar(_, scalar) => {
            let payload = scalar.payload.map(|it| if it == Payload::Bits32 { ClassId::U32 } else { ClassId::NUMBER });
            payload.into_iter().chain(scalar.symbols.iter().copied().map(class_of_symbol)).collect()
        }
        Node::Compound(shape, _) => vec![runtime.shapes.info(*shape).class()],
        Node::Union { choices, .. } => {
            choices.iter().map(|it| classes_in(runtime, it)).collect::<Option<Vec<_>>>()?.concat()
        }
    })
}

/// A value with no choice left in it: not a view, unless of a record.
pub fn resolve<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
    resolve_among(ev, value, &|_| true)
}

/// Like `resolve`, for an instruction that has only seen numbers there.
pub fn resolve_number<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
    resolve_among(ev, value, &|class| class == ClassId::NUMBER)
}

/// Like `resolve`, but bets against the choices that have no class that `is_expected`.
fn resolve_among<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, is_expected: &dyn Fn(ClassId) -> bool) -> Step<Abs<'r>> {
    loop {
        let loaded = load_if_plain(ev, &ev.known(value));
        let Abs::View(view) = loaded else { return Ok(ev.known(&loaded)) };
        match view.node {
            Node::Compound(..) => return Ok(loaded),
            Node::Scalar(slot, scalar) => {
                let content = load_slot(ev, view, *slot);
                let cases = scalar.symbols.iter().copied().map(Some).chain([None]);
                let expected: Vec<_> =
                    cases.filter(|case| is_expected(case.map_or(ClassId::NUMBER, class_of_symbol))).collect();
                let is_exhaustive = expected.len() == scalar.symbols.len() + 1;
                ev.fork(
                    &expected,
                    is_exhaustive,
                    |ev, &case| holds(ev, scalar, content, case),
                    |ev, case, _| {
                        ev.learn().refine(
                            &loaded,
                            case.map_or_else(|| payload(scalar, content), |it| Abs::Const(it.0.into())),
                        )
                    },
                )?;
            }
            Node::Union { selector, choices, .. } => {
                let runtime = ev.runtime();
                let is_case = |&index: &usize| {
                    classes_in(runtime, &choices[index]).is_none_or(|it| it.into_iter().any(is_expected))
                };
                let expected: Vec<usize> = (0..choices.len()).filter(is_case).collect();
                let test = |ev: &mut Eval<'_, 'r>, &index: &usize| holds_choice(ev, view, *selector, index);
                ev.fork(&expected, expected.len() == choices.len(), test, |ev, &index, _| {
                    ev.learn().refine(&loaded, Abs::View(view.at(&choices[index])))
                })?;
            }
            Node::Empty | Node::Constant(_) | Node::Word(_) | Node::Coded(_) => return ev.give_up(),
        }
    }
}

/// Makes the class of a value known, forking among `classes`.
pub fn classify<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, classes: &[ClassId]) -> Step {
    let value = resolve_among(ev, value, &|class| classes.contains(&class))?;
    match value {
        _ if class_of(ev, &value).is_some() => Ok(()),
        Abs::Boolean(truth) => {
            ev.fork(&[true, false], true, |_, _| truth, |ev, &holds, _| ev.learn().refine(&value, Abs::boolean(holds)))
        }
        Abs::Word(word) => classify_word(ev, word, classes),
        _ => Err(Stop::Unsupported),
    }
}

fn classify_word<'r>(ev: &mut Eval<'_, 'r>, word: Var, classes: &[ClassId]) -> Step {
    let (facts, seen, runtime) = (ev.facts(word), ev.seen(), ev.runtime());
    let is_possible =
        |&class: &ClassId| !facts.excludes(class) && facts.kind.is_object != Some(is_immediate(runtime, class));
    let classes: Vec<ClassId> = classes.iter().copied().filter(is_possible).collect();
    let has_class = |layout: &&'r Layout| classes.contains(&ClassId(layout.class.into()));
    let mut layouts: Vec<&'r Layout> = seen.layouts.iter().copied().filter(has_class).collect();
    let text = raw::text_layout(&runtime.heap);
    layouts.extend(Some(text).filter(|text| has_class(text) && !layouts.contains(text)));
    let has_layouts = |class: &ClassId| layouts.iter().any(|layout| u32::from(layout.class) == class.0);
    let is_complete = classes == [ClassId::STRING] || (!seen.has(MANY_LAYOUTS) && !ev.is_cautious());
    if is_complete && classes.iter().all(has_layouts) {
        return establish_layout(ev, word, &layouts);
    }
    let needs_lookup = classes.iter().any(|&class| !is_immediate(runtime, class));
    let found = needs_lookup.then(|| ev.ir().value(Op::ClassOf, &[word], Type::Int));
    let test = |ev: &mut Eval<'_, 'r>, &class: &ClassId| match found {
        Some(found) => ev.ir().compare_with(Condition::Equal, found, class.0.into()),
        None => is_of_immediate_class(ev, word, class),
    };
    ev.fork(&classes, false, test, |ev, &class, guard| learn_class(ev, word, class, guard))
}

/// Whether values of this class are never objects.
pub fn is_immediate(runtime: &Runtime, class: ClassId) -> bool {
    match runtime.program.classes[class.index()].kind {
        ClassKind::Singleton => true,
        ClassKind::Closure => runtime.class_shape(class).is_none(),
        ClassKind::Compound => false,
        ClassKind::Builtin => [ClassId::UNSET, ClassId::NUMBER, ClassId::U32].contains(&class),
    }
}

fn is_of_immediate_class(ev: &mut Eval<'_, '_>, word: Var, class: ClassId) -> Var {
    match class {
        ClassId::NUMBER => is_tagged(ev, word, Tag::Number),
        ClassId::U32 => is_tagged(ev, word, Tag::Bits32),
        _ => is_constant(ev, word, class.0.into()),
    }
}

pub fn learn_class(ev: &mut Eval<'_, '_>, word: Var, class: ClassId, guard: Option<Var>) {
    let is_immediate = is_immediate(ev.runtime(), class);
    let kind = match class {
        ClassId::STRING => Kind::of(raw::text_layout(&ev.runtime().heap)),
        _ => Kind { class: Some(class), is_object: Some(!is_immediate), ..ev.facts(word).kind },
    };
    ev.learn_kind(word, kind, guard);
    if class == ClassId::U32 {
        let bits = ev.ir().value(Op::Unbox(Tag::Bits32), &[word], Type::Int);
        ev.learn().refine(&Abs::Word(word), Abs::Bits32(bits));
    } else if is_immediate && class != ClassId::NUMBER {
        ev.learn().refine(&Abs::Word(word), Abs::singleton(class));
    }
}

/// `value is ty`, as a constant or a bit.
pub fn test_type<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, ty: TypeId) -> Step<Abs<'r>> {
    let members = &ev.runtime().program.types[ty.index()];
    if let Abs::View(View { node, .. }) = ev.known(value)
        && let Some(classes) = classes_in(ev.runtime(), node)
        && ty != TypeId::INTEGER
        && classes.iter().all(|&class| members.contains(class) == members.contains(classes[0]))
    {
        return Ok(Abs::boolean(members.contains(classes[0])));
    }
    let value = resolve(ev, value)?;
    Ok(match (class_of(ev, &value), &value) {
        _ if ty == TypeId::INTEGER => test_integer(ev, &value),
        (Some(class), _) => Abs::boolean(members.contains(class)),
        (_, &Abs::Boolean(truth)) => match (members.contains(ClassId::FALSE), members.contains(ClassId::TRUE)) {
            (false, true) => value,
            (true, false) => Abs::Boolean(ev.ir().not(truth)),
            (both, _) => Abs::boolean(both),
        },
        (_, &Abs::Word(word)) => test_word(ev, word, ty),
        _ => return Err(Stop::Unsupported),
    })
}

/// The members of a type that a word could still be.
fn possible_members(ev: &Eval<'_, '_>, word: Var, ty: TypeId) -> Vec<ClassId> {
    let (runtime, facts) = (ev.runtime(), ev.facts(word));
    let is_possible = |&class: &ClassId| {
        runtime.program.types[ty.index()].contains(class)
            && !facts.excludes(class)
            && facts.kind.is_object != Some(is_immediate(runtime, class))
    };
    (0..runtime.program.classes.len() as u32).map(ClassId).filter(is_possible).collect()
}

fn test_word<'r>(ev: &mut Eval<'_, 'r>, word: Var, ty: TypeId) -> Abs<'r> {
    let (members, runtime) = (possible_members(ev, word, ty), ev.runtime());
    Abs::Boolean(match members[..] {
        [] => return Abs::boolean(false),
        _ if members.len() <= 3 && members.iter().all(|&class| is_immediate(runtime, class)) => {
            let tests: Vec<Var> = members.into_iter().map(|class| is_of_immediate_class(ev, word, class)).collect();
            ev.ir().any(tests)
        }
        // A text is never replaced.
        [ClassId::STRING] => super::layouts::has_layout(ev, word, &[raw::text_layout(&runtime.heap)]),
        _ => {
            let class = ev.ir().value(Op::ClassOf, &[word], Type::Int);
            let table = || (0..runtime.program.classes.len() as u32).map(|it| members.contains(&ClassId(it))).collect();
            match members[..] {
                [only] => ev.ir().compare_with(Condition::Equal, class, only.0.into()),
                _ => ev.ir().value(Op::InSet(table()), &[class], Type::Bool),
            }
        }
    })
}

fn test_integer<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Abs<'r> {
    Abs::Boolean(match *value {
        _ if value.bounds().is_some_and(|bounds| Bounds::INT32.contains(bounds)) => return Abs::boolean(true),
        Abs::Int(int) => is_within(ev, int, Bounds::INT32),
        Abs::Float(double) => {
            let whole = convert(ev, Conversion::FloatToInt, double);
            let half = ev.ir().value(Op::Int(IntOp::LowHalf), &[whole], Type::Int);
            let back = convert(ev, Conversion::IntToFloat, half);
            compare_doubles(ev, FloatCondition::Equal, back, double)
        }
        Abs::Word(word) if ev.facts(word).kind.is_object != Some(true) => is_tagged(ev, word, Tag::Int32),
        _ => return Abs::boolean(false),
    })
}

/// Records the outcome of `value is ty`.
pub fn learn_type<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, ty: TypeId, holds: bool) {
    match ev.known(value) {
        Abs::Int(int) if ty == TypeId::INTEGER && holds => ev.learn().learn_bounds(int, Bounds::INT32),
        Abs::Word(word) if ty == TypeId::INTEGER && holds => _ = assume_int32(ev, word, None),
        Abs::Word(word) if ty != TypeId::INTEGER => match (holds, &possible_members(ev, word, ty)[..]) {
            (true, &[only]) => learn_class(ev, word, only, None),
            (true, _) => {}
            (false, members) => members.iter().for_each(|&class| ev.learn().facts_mut(word).exclude(class)),
        },
        _ => {}
    }
}

/// A value that must be a Boolean, as a constant or a bit.
pub fn truth<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
    match resolve(ev, value)? {
        Abs::Word(word) => {
            let is_boolean = is_tagged(ev, word, Tag::Boolean);
            ev.guard(is_boolean);
            ev.learn_kind(word, Kind::IMMEDIATE, Some(is_boolean));
            let truth = Abs::Boolean(ev.ir().value(Op::Unbox(Tag::Boolean), &[word], Type::Bool));
            ev.learn().refine(&Abs::Word(word), truth.clone());
            Ok(truth)
        }
        truth if matches!(truth, Abs::Boolean(_)) || truth.const_boolean().is_some() => Ok(truth),
        _ => ev.give_up(),
    }
}
