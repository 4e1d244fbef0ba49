//! Flat cells. A value crosses to and from its cell as the words of the cell's layout, and is never allocated. A number
//! or a symbol that the cell keeps in its own word has no layout.

use crate::ir::{ByAddress, CellAccess, Condition, Conversion, IntOp, Op, Tag, Type, Var, Vars};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::{load_orphans, loaded, scalar_value};
use crate::specialise::knowledge::Kind;
use crate::specialise::stores::{Writes, choose, plan_writes, word_for};
use crate::specialise::value::Abs;
use crate::specialise::words::{as_trivial, convert, is_tagged};
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_heap::raw::flat_cell::{self, Keeping};
use retroframe_heap::raw::{Form, Layout, Node, Payload, Selector, Slot, Storage};
use retroframe_vm::feedback::{IMMEDIATE, MANY_LAYOUTS, NOT_FLAT};
use retroframe_vm::primitives::CellOp;
use retroframe_vm::values::NONE;

/// A layout whose values would take more paths than this is left to the primitives.
const MAX_PATHS: usize = 8;

/// An instruction's operands and results.
type Places<'a> = (&'a [Operand], &'a [Dest]);

/// Takes a path for each way in which the instruction's cells have kept their values.
pub fn inline<'r>(ev: &mut Eval<'_, 'r>, op: CellOp, values: &[Abs<'r>], places: Places<'_>) -> Step {
    let layouts = layouts_seen(ev).ok_or(Stop::Unsupported)?;
    let (Some((&last, others)), [cell, values @ ..]) = (layouts.split_last(), values) else {
        return Err(Stop::Unsupported);
    };
    let access = match (op, values) {
        // No is always a right answer. If the cell stops being flat, the load that follows will say so.
        (CellOp::IsLarge, _) => return finish(ev, places, Abs::boolean(false)),
        (CellOp::Load, []) => CellAccess::Load,
        (CellOp::Store, [_]) => CellAccess::Store,
        (CellOp::Exchange, [old, _]) if is_compared_by_value(ev, old) => CellAccess::Exchange,
        _ => return Err(Stop::Unsupported),
    };
    let cell = word_for(ev, cell)?;
    let go = |ev: &mut Eval<'_, 'r>, layout| match access {
        CellAccess::Load => load(ev, cell, layout, places),
        _ => store(ev, (access, layout), cell, values, places),
    };
    if !others.is_empty() {
        // This only picks the likeliest path: each one checks the cell for itself.
        let id = ev.bet(Op::Cell(CellAccess::LayoutId, None), &[cell], &[Type::Int])[0];
        for &layout in others.iter().flatten() {
            let is_likely = ev.ir().compare_with(Condition::Equal, id, layout.id.into());
            ev.try_branch_off(is_likely, |ev| go(ev, Some(layout)));
        }
    }
    go(ev, last)
}

fn finish<'r>(ev: &mut Eval<'_, 'r>, (args, results): Places<'_>, result: Abs<'r>) -> Step {
    ev.go_on(args, results.iter().copied().zip([result]))
}

/// The layouts of the instruction's cells, and last a `None` for those that need none. Nothing unless all are flat.
fn layouts_seen<'r>(ev: &Eval<'_, 'r>) -> Option<Vec<Option<&'r Layout>>> {
    let seen = Some(ev.seen()).filter(|seen| !ev.is_cautious() && !seen.has(NOT_FLAT | MANY_LAYOUTS))?;
    let supported = |layout: &&'r Layout| match Keeping::of(layout) {
        Keeping::Block(layout) if paths(&layout.root).is_some_and(|paths| paths <= MAX_PATHS) => Some(Some(layout)),
        _ => None,
    };
    let blocks = seen.layouts.iter().filter(|layout| matches!(layout.form, Form::Contents { .. }));
    blocks.map(supported).chain(seen.has(IMMEDIATE).then_some(Some(None))).collect()
}

/// How many paths it takes to load a node, if generated code can.
fn paths(node: &Node) -> Option<usize> {
    match node {
        Node::Constant(_) => Some(1),
        Node::Scalar(_, scalar) => (scalar.payload != Some(Payload::Bits64)).then_some(1),
        Node::Compound(_, fields) => fields.iter().try_fold(1, |all, field| paths(field)?.checked_mul(all)),
        Node::Union { choices, .. } => choices.iter().map(paths).sum(),
        _ => None,
    }
}

/// An object may have come from a buffered cell, which compares by identity.
fn is_compared_by_value(ev: &Eval<'_, '_>, old: &Abs<'_>) -> bool {
    match *old {
        Abs::Word(word) => !ev.unit().ty(word).is_counted() || ev.facts(word).kind.is_object == Some(false),
        Abs::View(_) | Abs::Character(_) => false,
        _ => !old.is_const_string(),
    }
}

fn load<'r>(ev: &mut Eval<'_, 'r>, cell: Var, layout: Option<&'r Layout>, places: Places<'_>) -> Step {
    let op = Op::Cell(CellAccess::Load, layout.map(ByAddress));
    let Some(layout) = layout else {
        let word = ev.bet(op, &[cell], &[Type::TRIVIAL])[0];
        let value = ev.immediate(word);
        return finish(ev, places, value);
    };
    let words = ev.bet(op, &[cell], &vec![Type::Int; flat_cell::used_words(layout)]);
    decode_each(ev, &layout.root, &words, &[], places)
}

fn store<'r>(
    ev: &mut Eval<'_, 'r>,
    (access, layout): (CellAccess, Option<&'r Layout>),
    cell: Var,
    values: &[Abs<'r>],
    places: Places<'_>,
) -> Step {
    let mut operands: Vars = [cell][..].into();
    if let Some(layout) = layout {
        values.iter().try_for_each(|value| choose(ev, value, &layout.root, None))?;
        for value in values {
            let mut writes = Writes::new();
            plan_writes(ev, value, &layout.root, None, &mut writes)?;
            operands.extend((0..flat_cell::used_words(layout)).map(|index| pack(ev, &writes, index)));
        }
    } else {
        for value in values {
            operands.push(immediate_for(ev, value)?);
        }
    }
    load_orphans(ev, places.0);
    ev.end_bets();
    let is_stored = ev.bet(Op::Cell(access, layout.map(ByAddress)), &operands, &[Type::Bool])[0];
    ev.before_effect();
    finish(ev, places, if access == CellAccess::Exchange { Abs::Boolean(is_stored) } else { Abs::of(&NONE) })
}

/// Bets that a value is no object, and gives its word.
fn immediate_for<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Var> {
    let known = loaded(ev, value);
    if known.as_record().is_some() || known.is_const_string() || matches!(known, Abs::Character(_)) {
        return Err(Stop::Unsupported);
    }
    let word = word_for(ev, value)?;
    match ev.facts(word).kind.is_object {
        Some(true) => return Err(Stop::Unsupported),
        None if ev.unit().ty(word).is_counted() => {
            let tags = [Tag::Symbol, Tag::Number, Tag::Bits32].map(|tag| is_tagged(ev, word, tag));
            let is_immediate = ev.ir().any(tags);
            ev.guard(is_immediate);
            ev.learn_kind(word, Kind::IMMEDIATE, Some(is_immediate));
        }
        _ => {}
    }
    Ok(as_trivial(ev, word))
}

/// The bits below a slot in its word, and the bits that it lacks of a word.
fn shifts(slot: Slot) -> (i64, i64) {
    (8 * (slot.at() % 8) as i64, 64 - 8 * slot.storage.bytes() as i64)
}

fn shift(ev: &mut Eval<'_, '_>, op: IntOp, word: Var, bits: i64) -> Var {
    if bits == 0 { word } else { ev.ir().with_constant(op, word, bits) }
}

/// One of a value's words. Cells compare words, so equal values must give equal ones.
fn pack(ev: &mut Eval<'_, '_>, writes: &Writes, index: usize) -> Var {
    let mut word = ev.ir().int(0);
    for &(slot, mut content) in writes.iter().filter(|(slot, _)| slot.at() / 8 == index) {
        if slot.storage == Storage::F64 {
            let (bits, zero) = (convert(ev, Conversion::FloatToBits, content), ev.ir().int(0));
            let is_negative_zero = ev.ir().compare_with(Condition::Equal, bits, i64::MIN);
            content = ev.ir().value(Op::Select, &[is_negative_zero, zero, bits], Type::Int);
        }
        let (below, spare) = shifts(slot);
        let topmost = shift(ev, IntOp::ShiftLeft, content, spare);
        let placed = shift(ev, IntOp::ShiftRight, topmost, spare - below);
        word = ev.ir().binary(IntOp::Or, word, placed);
    }
    word
}

/// A slot's content, as 64 bits.
fn unpack(ev: &mut Eval<'_, '_>, slot: Slot, words: &[Var]) -> Var {
    let (below, spare) = shifts(slot);
    let topmost = shift(ev, IntOp::ShiftLeft, words[slot.at() / 8], spare - below);
    match slot.storage {
        Storage::U8 | Storage::U16 | Storage::U32 => shift(ev, IntOp::ShiftRight, topmost, spare),
        _ => shift(ev, IntOp::ShiftRightSigned, topmost, spare),
    }
}

/// Finishes a load on one path for each way of deciding the unions. `picked` are the choices that this path has made.
fn decode_each<'r>(
    ev: &mut Eval<'_, 'r>,
    root: &'r Node,
    words: &[Var],
    picked: &[&'r Node],
    places: Places<'_>,
) -> Step {
    let (selector, choices) = match decode(ev, root, words, picked) {
        Ok(value) => return finish(ev, places, value),
        Err(undecided) => undecided,
    };
    let go = |ev: &mut Eval<'_, 'r>, choice| decode_each(ev, root, words, &[picked, &[choice]].concat(), places);
    let (bits, (last, others)) = (unpack(ev, selector.slot, words), choices.split_last().expect("a union has choices"));
    for (index, choice) in others.iter().enumerate() {
        let code = selector.code(index).expect("only the last choice may lack a code");
        let is_chosen = ev.ir().compare_with(Condition::Equal, bits, code);
        ev.try_branch_off(is_chosen, |ev| go(ev, choice));
    }
    go(ev, last)
}

/// A node's value, or else the selector and the choices of a union in it of which none has been `picked`.
fn decode<'r>(
    ev: &mut Eval<'_, 'r>,
    node: &'r Node,
    words: &[Var],
    picked: &[&'r Node],
) -> Result<Abs<'r>, (Selector, &'r [Node])> {
    Ok(match node {
        Node::Constant(symbol) => Abs::Const(symbol.0.into()),
        Node::Compound(shape, fields) => {
            Abs::Record(*shape, fields.iter().map(|field| decode(ev, field, words, picked)).collect::<Result<_, _>>()?)
        }
        Node::Scalar(slot, scalar) => {
            let bits = unpack(ev, *slot, words);
            let content = if slot.storage == Storage::F64 { convert(ev, Conversion::BitsToFloat, bits) } else { bits };
            scalar_value(ev, scalar, content)
        }
        Node::Union { selector, choices, .. } => {
            let choice = choices.iter().find(|choice| picked.iter().any(|it| std::ptr::eq(*it, *choice)));
            decode(ev, choice.ok_or((*selector, &choices[..]))?, words, picked)?
        }
        _ => unreachable!("the node has paths"),
    })
}
