//! Flat cells. A value crosses to and from its cell as the words of the cell's layout, and is never allocated.

use crate::ir::{ByAddress, CellAccess, Condition, Conversion, IntOp, Op, Type, Var, Vars};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::{load_orphans, scalar_value};
use crate::specialise::stores::{Writes, choose, plan_writes, word_for};
use crate::specialise::value::Abs;
use crate::specialise::words::convert;
use retroframe_compiler::bytecode::Operand;
use retroframe_heap::raw::{Form, Layout, Node, Payload, Slot, Storage, flat_cell};
use retroframe_vm::feedback::{MANY_LAYOUTS, NOT_FLAT};
use retroframe_vm::primitives::CellOp;

pub fn evaluate<'r>(ev: &mut Eval<'_, 'r>, op: CellOp, values: &[Abs<'r>], args: &[Operand]) -> Step<Abs<'r>> {
    let (layout, count) = flat_layout(ev).ok_or(Stop::Unsupported)?;
    match (op, values) {
        // No is always a right answer. If the cell stops being flat, the load that follows will say so.
        (CellOp::IsLarge, _) => Ok(Abs::boolean(false)),
        (CellOp::Load, [cell]) => {
            let cell = word_for(ev, cell)?;
            let words = ev.bet(Op::Cell(CellAccess::Load, ByAddress(layout)), &[cell], &vec![Type::Int; count]);
            Ok(decode(ev, &layout.root, &words))
        }
        (CellOp::Store, [cell, new]) => {
            store(ev, CellAccess::Store, (layout, count), cell, &[new], args)?;
            Ok(Abs::of(&retroframe_vm::values::NONE))
        }
        // A word may have come from a buffered cell, which compares by identity.
        (CellOp::Exchange, [cell, old @ Abs::Record(..), new]) => {
            store(ev, CellAccess::Exchange, (layout, count), cell, &[old, new], args).map(Abs::Boolean)
        }
        _ => Err(Stop::Unsupported),
    }
}

/// The one layout that the instruction's cells have had, and its words, if it is of records that load without a fork.
fn flat_layout<'r>(ev: &Eval<'_, 'r>) -> Option<(&'r Layout, usize)> {
    let seen = ev.seen();
    let mut layouts = seen.layouts.iter().copied().filter(|layout| matches!(layout.form, Form::Contents { .. }));
    let layout = layouts.next().filter(|_| layouts.next().is_none())?;
    let is_good_bet = !ev.is_cautious() && !seen.has(NOT_FLAT | MANY_LAYOUTS);
    let count = flat_cell::used_words(layout)?;
    (is_good_bet && matches!(layout.root, Node::Compound(..)) && is_simple(&layout.root)).then_some((layout, count))
}

fn is_simple(node: &Node) -> bool {
    match node {
        Node::Constant(_) => true,
        Node::Scalar(_, scalar) => scalar.payload != Some(Payload::Bits64),
        Node::Compound(_, fields) => fields.iter().all(is_simple),
        Node::Empty | Node::Word(_) | Node::Union { .. } => false,
    }
}

/// Gives whether the cell took the last of `values`.
fn store<'r>(
    ev: &mut Eval<'_, 'r>,
    access: CellAccess,
    (layout, count): (&'r Layout, usize),
    cell: &Abs<'r>,
    values: &[&Abs<'r>],
    args: &[Operand],
) -> Step<Var> {
    values.iter().try_for_each(|value| choose(ev, value, &layout.root, None))?;
    let mut operands: Vars = [word_for(ev, cell)?][..].into();
    for value in values {
        let mut writes = Writes::new();
        plan_writes(ev, value, &layout.root, None, &mut writes)?;
        operands.extend((0..count).map(|index| pack(ev, &writes, index)));
    }
    load_orphans(ev, args);
    ev.end_bets();
    let is_stored = ev.bet(Op::Cell(access, ByAddress(layout)), &operands, &[Type::Bool])[0];
    ev.before_effect();
    Ok(is_stored)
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

fn decode<'r>(ev: &mut Eval<'_, 'r>, node: &'r Node, words: &[Var]) -> Abs<'r> {
    match node {
        Node::Constant(symbol) => Abs::Const(symbol.0.into()),
        Node::Compound(shape, fields) => {
            Abs::Record(*shape, fields.iter().map(|field| decode(ev, field, words)).collect())
        }
        Node::Scalar(slot, scalar) => {
            let (below, spare) = shifts(*slot);
            let topmost = shift(ev, IntOp::ShiftLeft, words[slot.at() / 8], spare - below);
            let content = match slot.storage {
                Storage::F64 => convert(ev, Conversion::BitsToFloat, topmost),
                Storage::U8 | Storage::U16 | Storage::U32 => shift(ev, IntOp::ShiftRight, topmost, spare),
                _ => shift(ev, IntOp::ShiftRightSigned, topmost, spare),
            };
            scalar_value(ev, scalar, content)
        }
        Node::Empty | Node::Word(_) | Node::Union { .. } => unreachable!("the layout is simple"),
    }
}
