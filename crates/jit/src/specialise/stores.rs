//! Working out what to write into a frame's slots, and giving records blocks of their own.
//!
//! Nothing here has an effect. It makes bets and loads, and defers its allocations.

use super::classes::resolve;
use super::eval::{Eval, Step, Stop};
use super::frames::{force, load_if_plain, load_slot, loaded};
use super::knowledge::Kind;
use super::layouts::{establish_layout, has_layout};
use super::unions::{self, slot_constant};
use super::value::{Abs, Bounds, Int, View, is_boolean};
use super::words::{
    as_double, as_int, as_scalar, as_trivial, box_scalar, compare_doubles, convert, exact_int, is_constant,
    is_likely_small, is_tagged, is_within, narrow, unbox_number,
};
use crate::ir::{ByAddress, Conversion, Fact, FloatCondition, IntOp, Op, Tag, Type, Var, Vars};
use retroframe_heap::raw::{self, FIRST_ADDRESS, Form, Layout, Node, Payload, Scalar, Slot};
use retroframe_heap::{Shape, Symbol};
use retroframe_vm::feedback::Kinds;
use std::rc::Rc;

/// A store that would take more paths than this is left to the primitive.
const MAX_FORKS: usize = 12;

pub type Writes = Vec<(Slot, Var)>;

/// A word for any value. It never forks.
pub fn word_for<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Var> {
    let original = load_if_plain(ev, value);
    Ok(match (loaded(ev, &original), original) {
        (Abs::Word(word), _) if ev.facts(word).kind.is_object != Some(false) => word,
        (Abs::Word(word), _) | (Abs::Int(_) | Abs::Float(_) | Abs::Bits32(_), Abs::Word(word)) => as_trivial(ev, word),
        (Abs::Int(int), _) if is_likely_small(ev, int) => {
            let int = Abs::Int(narrow(ev, int, Bounds::INT32));
            box_scalar(ev, &int)
        }
        (known, _) => match (known.as_record(), known) {
            (Some((shape, fields)), _) => record_for(ev, shape, &fields)?,
            (_, Abs::View(view)) => {
                let forced = force(ev, view);
                word_for(ev, &forced)?
            }
            (_, scalar) => box_scalar(ev, &scalar),
        },
    })
}

pub fn words_for<'r>(ev: &mut Eval<'_, 'r>, values: &[Abs<'r>]) -> Step<Vars> {
    values.iter().map(|value| word_for(ev, value)).collect()
}

fn record_for<'r>(ev: &mut Eval<'_, 'r>, shape: Shape, fields: &Rc<[Abs<'r>]>) -> Step<Var> {
    let (layout, record, mut writes) =
        (ev.profile().shape_layout(shape), Abs::Record(shape, fields.clone()), Writes::new());
    if !ev.is_cautious() || surely_fits(ev, &record, &layout.root) {
        match plan_writes(ev, &record, &layout.root, None, &mut writes) {
            Err(Stop::Unsupported) => {}
            planned => {
                planned?;
                let (slots, contents): (Vec<Slot>, Vars) = writes.into_iter().unzip();
                let word = ev.ir().defer(Op::Allocate(ByAddress(layout), slots.into()), &contents, &[Type::OWNED])[0];
                ev.ir().defer(Op::Assume(Fact::Layout(ByAddress(layout))), &[word], &[]);
                ev.learn().facts_mut(word).kind = Kind::of(layout);
                return Ok(word);
            }
        }
    }
    let words = words_for(ev, fields)?;
    Ok(ev.ir().defer(Op::MakeRecord(shape), &words, &[Type::OWNED])[0])
}

/// Whether a value can be stored without any bet.
fn surely_fits<'r>(ev: &Eval<'_, 'r>, value: &Abs<'r>, node: &Node) -> bool {
    match (ev.known(value), node) {
        (_, Node::Word(_)) => true,
        (Abs::View(view), _) if std::ptr::eq(view.node, node) => true,
        (Abs::Record(shape, fields), Node::Compound(same, nodes)) => {
            shape == *same && fields.iter().zip(nodes).all(|(field, node)| surely_fits(ev, field, node))
        }
        (Abs::Const(bits), Node::Constant(symbol)) => bits == u64::from(symbol.0),
        (Abs::Record(..) | Abs::Const(..FIRST_ADDRESS), Node::Union { choices, .. }) => {
            choices.iter().any(|choice| surely_fits(ev, value, choice))
        }
        (value, Node::Scalar(_, scalar)) => match scalar.payload {
            Some(Payload::Double) => value.is_number(),
            Some(Payload::Int(range)) => value.bounds().is_some_and(|bounds| Bounds::of(range).contains(bounds)),
            _ => matches!(value, Abs::Boolean(_)) && is_boolean(scalar),
        },
        _ => false,
    }
}

/// Forks until it is known which choice a value is, wherever `node` tells choices apart.
pub fn choose<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, node: &'r Node, place: Option<View<'r>>) -> Step {
    let is_there = place.is_some_and(|place| *value == Abs::View(place.at(node)));
    if is_there || !matches!(node, Node::Union { .. } | Node::Compound(..)) {
        return Ok(());
    } else if let (taken, waiting) = ev.fork_counts()
        && (waiting > MAX_FORKS || taken > 2 * MAX_FORKS)
    {
        return Err(Stop::Unsupported);
    }
    let (choices, mut value) = (
        if let Node::Union { choices, .. } = node { choices } else { std::slice::from_ref(node) },
        resolve(ev, value)?,
    );
    if let Abs::Word(word) = value
        && let Kind { layout: None, is_object: None | Some(true), .. } = ev.facts(word).kind
    {
        let layout_of = |choice: &Node| shape_of(choice).map(|shape| ev.profile().shape_layout(shape));
        let mut cases: Vec<Option<&'r Layout>> = choices.iter().map(layout_of).collect();
        cases.dedup();
        match cases[..] {
            _ if ev.is_cautious() => return Err(Stop::Unsupported),
            [Some(only)] => establish_layout(ev, word, &[only])?,
            _ => {
                let test = |ev: &mut Eval<'_, 'r>, case: &Option<&'r Layout>| match case {
                    Some(layout) => has_layout(ev, word, &[layout]),
                    None => {
                        let tags = [Tag::Symbol, Tag::Number, Tag::Bits32].map(|tag| is_tagged(ev, word, tag));
                        ev.ir().any(tags)
                    }
                };
                ev.fork(&cases, false, test, |ev, case, guard| {
                    ev.learn_kind(word, case.map_or(Kind::IMMEDIATE, Kind::of), guard)
                })?
            }
        }
        value = ev.known(&value);
    }
    let Some((shape, fields)) = melted(ev, &value) else { return Ok(()) };
    let Some(Node::Compound(_, nodes)) = choices.iter().find(|choice| shape_of(choice) == Some(shape)) else {
        return Ok(());
    };
    fields.iter().zip(nodes).try_for_each(|(field, node)| choose(ev, field, node, place))
}

fn shape_of(node: &Node) -> Option<Shape> {
    if let Node::Compound(shape, _) = node { Some(*shape) } else { None }
}

/// A record's shape and fields, if they are to be had without a bet.
fn melted<'r>(ev: &Eval<'_, 'r>, value: &Abs<'r>) -> Option<(Shape, Rc<[Abs<'r>]>)> {
    let Abs::Word(frame) = *value else { return value.as_record() };
    let layout = ev
        .facts(frame)
        .kind
        .layout
        .filter(|it| matches!(it.form, Form::Record(_)) && !it.fields().contains(&Node::Empty))?;
    Abs::View(View::of(frame, layout, None)).as_record()
}

/// Plans to store a value through `node`, betting that it fits. What `place` is known to hold already is left out.
pub fn plan_writes<'r>(
    ev: &mut Eval<'_, 'r>,
    value: &Abs<'r>,
    node: &'r Node,
    place: Option<View<'r>>,
    writes: &mut Writes,
) -> Step {
    if let Some(here) = place.map(|place| Abs::View(place.at(node)))
        && (*value == here || (!node.has_words() && ev.known(value) == ev.known(&here)))
    {
        return Ok(());
    }
    match node {
        Node::Empty => return misfit(ev),
        Node::Coded(_) => return Err(Stop::Unsupported),
        Node::Word(slot) => writes.push((*slot, word_for(ev, value)?)),
        Node::Constant(symbol) => {
            _ = encode(ev, value, &Scalar { payload: None, symbols: [*symbol].into_iter().collect() })?
        }
        Node::Scalar(slot, scalar) => writes.push((*slot, encode(ev, value, scalar)?)),
        Node::Compound(shape, nodes) => {
            let fields = fields_to_melt(ev, value, *shape)?;
            fields.iter().zip(nodes).try_for_each(|(field, node)| plan_writes(ev, field, node, place, writes))?;
        }
        Node::Union { selector, choices, words } => {
            let known = loaded(ev, value);
            let Some(choice) = choice_for(ev, &known, choices)? else {
                return unions::plan_every_choice(ev, &known, node, writes);
            };
            let (used, empty) = (choices[choice].words(), box_scalar(ev, &Abs::EMPTY));
            writes.extend(selector.code(choice).map(|code| (selector.slot, slot_constant(ev, selector.slot, code))));
            let is_idle = |word: &&Slot| !used.contains(word) && **word != selector.slot;
            writes.extend(words.iter().filter(is_idle).map(|&idle| (idle, empty)));
            plan_writes(ev, &known, &choices[choice], None, writes)?;
        }
    }
    Ok(())
}

/// The only one of a union's choices that might hold a value, if that is known yet.
fn choice_for<'r>(ev: &mut Eval<'_, 'r>, known: &Abs<'r>, choices: &[Node]) -> Step<Option<usize>> {
    let shape = match (melted(ev, known), known) {
        (Some((shape, _)), _) => Some(shape),
        (_, Abs::Word(word)) if ev.facts(*word).kind.is_object != Some(false) => return Ok(None),
        (_, Abs::View(View { node: Node::Union { .. }, .. })) => return Ok(None),
        _ => None,
    };
    let suits = |&choice: &usize| match (&choices[choice], known) {
        (Node::Constant(symbol), Abs::Const(bits)) => *bits == u64::from(symbol.0),
        (choice, _) => shape_of(choice) == shape,
    };
    match (0..choices.len()).filter(suits).collect::<Vec<_>>()[..] {
        [] => misfit(ev),
        [only] => Ok(Some(only)),
        _ => Ok(None),
    }
}

/// A value cannot fit. The interpreter will evolve the layout, unless that has been tried often enough.
fn misfit<T>(ev: &mut Eval<'_, '_>) -> Step<T> {
    if ev.is_cautious() { Err(Stop::Unsupported) } else { ev.give_up() }
}

/// Bets that a value is a record of this shape.
pub fn fields_to_melt<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, shape: Shape) -> Step<Rc<[Abs<'r>]>> {
    let mut known = loaded(ev, value);
    if let Abs::Word(word) = known
        && ev.facts(word).kind.layout.is_none()
    {
        establish_layout(ev, word, &[ev.profile().shape_layout(shape)])?;
        known = ev.known(&known);
    }
    match melted(ev, &known) {
        Some((same, fields)) if same == shape => Ok(fields),
        None if matches!(known, Abs::View(_)) => Err(Stop::Unsupported),
        _ => misfit(ev),
    }
}

/// What a scalar slot should hold for a value.
fn encode<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, scalar: &Scalar) -> Step<Var> {
    let value = match loaded(ev, value) {
        Abs::View(view) => match view.node {
            Node::Scalar(slot, same) if same == scalar => return Ok(load_slot(ev, view, *slot)),
            Node::Scalar(..) => force(ev, view),
            _ => return Err(Stop::Unsupported),
        },
        known => known,
    };
    match (&value, scalar.payload) {
        (Abs::Const(bits @ ..FIRST_ADDRESS), _) => encode_symbol(ev, Symbol(*bits as u16), scalar),
        (Abs::Boolean(_), _) => {
            let word = box_scalar(ev, &value);
            if is_boolean(scalar) {
                Ok(ev.ir().value(Op::Unbox(Tag::Symbol), &[word], Type::Int))
            } else {
                encode_word(ev, word, scalar)
            }
        }
        (&Abs::Word(word), Some(Payload::Int(_) | Payload::Double)) if scalar.symbols.is_empty() => {
            let is_narrow =
                matches!(scalar.payload, Some(Payload::Int(range)) if Bounds::INT32.contains(Bounds::of(range)));
            let number = unbox_number(ev, word, if is_narrow { Kinds::INT32 } else { Kinds::NUMBER });
            encode(ev, &number, scalar)
        }
        (&Abs::Word(word), _) => encode_word(ev, word, scalar),
        (_, Some(Payload::Double)) if value.is_number() => Ok(as_double(ev, &value)),
        (&Abs::Float(double), Some(Payload::Int(range))) => Ok(exact_int(ev, double, Bounds::of(range)).var),
        (_, Some(Payload::Int(range))) if value.bounds().is_some() => {
            let int = as_int(ev, &value);
            Ok(narrow(ev, int, Bounds::of(range)).var)
        }
        (_, Some(Payload::Bits32)) if matches!(value, Abs::Bits32(_)) || value.const_bits32().is_some() => {
            Ok(as_scalar(ev, &value))
        }
        _ => misfit(ev),
    }
}

fn encode_symbol(ev: &mut Eval<'_, '_>, symbol: Symbol, scalar: &Scalar) -> Step<Var> {
    let Some((code, _)) = raw::encode_symbol(scalar, symbol) else { return misfit(ev) };
    Ok(ev
        .ir()
        .unit_mut()
        .constant(if scalar.payload == Some(Payload::Double) { Type::Float } else { Type::Int }, code as u64))
}

/// Encodes a word by selecting among all that the slot can hold, and bets that it is one of those.
fn encode_word(ev: &mut Eval<'_, '_>, word: Var, scalar: &Scalar) -> Step<Var> {
    let unbox = |ev: &mut Eval<'_, '_>, tag, ty| (is_tagged(ev, word, tag), ev.ir().value(Op::Unbox(tag), &[word], ty));
    let (mut fits, mut content) = match scalar.payload {
        None if scalar.holds_every_symbol() => unbox(ev, Tag::Symbol, Type::Int),
        None => (ev.ir().bool(false), unbox(ev, Tag::Symbol, Type::Int).1),
        Some(Payload::Bits64) => return Err(Stop::Unsupported),
        Some(Payload::Bits32) => unbox(ev, Tag::Bits32, Type::Int),
        Some(Payload::Double) => {
            let (is_number, double) = unbox(ev, Tag::Number, Type::Float);
            (is_number, convert(ev, Conversion::FloatToBits, double))
        }
        Some(Payload::Int(range)) => {
            let (mut is_whole, mut whole) = unbox(ev, Tag::Int32, Type::Int);
            if !Bounds::INT32.contains(Bounds::of(range)) {
                let (is_number, double) = unbox(ev, Tag::Number, Type::Float);
                whole = convert(ev, Conversion::FloatToInt, double);
                let back = convert(ev, Conversion::IntToFloat, whole);
                let is_exact = compare_doubles(ev, FloatCondition::Equal, back, double);
                is_whole = ev.ir().binary(IntOp::And, is_number, is_exact);
            }
            let is_within = is_within(ev, Int::new(whole, Bounds::ANY), Bounds::of(range));
            (ev.ir().binary(IntOp::And, is_whole, is_within), whole)
        }
    };
    for &symbol in scalar.symbols.iter().filter(|_| !scalar.holds_every_symbol()) {
        let is_symbol = is_constant(ev, word, symbol.0.into());
        fits = ev.ir().binary(IntOp::Or, fits, is_symbol);
        if let Some((code, _)) = raw::encode_symbol(scalar, symbol).filter(|_| scalar.payload.is_some()) {
            let code = ev.ir().int(code);
            content = ev.ir().value(Op::Select, &[is_symbol, code, content], Type::Int);
        }
    }
    ev.guard(fits);
    Ok(if scalar.payload == Some(Payload::Double) { convert(ev, Conversion::BitsToFloat, content) } else { content })
}
