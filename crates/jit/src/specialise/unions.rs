//! Unions: testing which choice a frame holds, and storing a value whose choice is not known.

use super::classes::resolve;
use super::eval::{Eval, Step, Stop};
use super::frames::load_slot;
use super::stores::{Writes, fields_to_melt, plan_writes, word_for};
use super::value::{Abs, View};
use super::words::{box_scalar, convert, is_constant};
use crate::ir::{Condition, Conversion, Type, Var, Vars, type_of};
use retroframe_heap::raw::{Node, Selector, Slot, Storage};

/// Each doubles the code that follows, and more paths than that would only be merged again.
const MAX_SETTLED: usize = 2;

/// These bits, as the content of a slot. In a word they must be no object.
pub fn slot_constant(ev: &mut Eval<'_, '_>, slot: Slot, bits: i64) -> Var {
    match slot.storage {
        Storage::Word => box_scalar(ev, &Abs::Const(bits as u64)),
        _ => ev.ir().unit_mut().constant(type_of(slot), bits as u64),
    }
}

/// Whether the union at `view` holds this choice.
pub fn holds_choice<'r>(ev: &mut Eval<'_, 'r>, view: View<'r>, selector: Selector, choice: usize) -> Var {
    let Some(code) = selector.code(choice) else {
        let others: Vars = (0..choice).map(|other| holds_choice(ev, view, selector, other)).collect();
        let is_other = ev.ir().any(others);
        return ev.ir().not(is_other);
    };
    let content = load_slot(ev, view, selector.slot);
    match selector.slot.storage {
        Storage::Word => is_constant(ev, content, code as u64),
        Storage::F64 => {
            let bits = convert(ev, Conversion::FloatToBits, content);
            ev.ir().compare_with(Condition::Equal, bits, code)
        }
        _ => ev.ir().compare_with(Condition::Equal, content, code),
    }
}

/// Forks on the first few of these values that are nullable fields of a record. Each can then outlive the record, or
/// be passed on, in registers.
pub fn settle<'r>(ev: &mut Eval<'_, 'r>, values: &[Abs<'r>]) -> Step {
    let is_nullable = |value: &&Abs<'r>| matches!(value, Abs::View(View { node: Node::Union { .. }, row: None, .. }));
    let most = if ev.is_compact() { 0 } else { MAX_SETTLED };
    values.iter().filter(is_nullable).take(most).try_for_each(|value| resolve(ev, value).map(drop))
}

/// Plans to store a value in a nullable record's slots, with a branch for each thing that the value may be. The
/// branches meet again, so this can be done where a path cannot fork.
pub fn plan_every_choice<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, union: &'r Node, writes: &mut Writes) -> Step {
    let Node::Union { choices, .. } = union else { unreachable!("only a union has choices") };
    let symbol = |choice: &Node| if let Node::Constant(symbol) = choice { Some(u64::from(symbol.0)) } else { None };
    let symbols: Vec<u64> = choices.iter().filter_map(symbol).collect();
    if symbols.is_empty() || symbols.len() + 1 != choices.len() || ev.is_cautious() {
        return Err(Stop::Unsupported);
    }
    let (tests, cases): (Vars, Vec<Abs<'r>>) = match *value {
        Abs::View(view @ View { node: Node::Union { selector, choices, .. }, .. }) => (
            (0..choices.len() - 1).map(|choice| holds_choice(ev, view, *selector, choice)).collect(),
            choices.iter().map(|choice| Abs::View(view.at(choice))).collect(),
        ),
        _ => {
            let word = word_for(ev, value)?;
            let tests = symbols.iter().map(|&bits| is_constant(ev, word, bits)).collect();
            (tests, symbols.into_iter().map(Abs::Const).chain([Abs::Word(word)]).collect())
        }
    };
    let mut slots = Vec::new();
    union.each_slot(&mut |slot| {
        if !slots.contains(&slot) {
            slots.push(slot);
        }
    });
    let types: Vec<Type> =
        slots.iter().map(|&slot| if slot.storage == Storage::Word { Type::OWNED } else { type_of(slot) }).collect();
    let contents = ev.first_of(&tests, &types, |ev, case| {
        let mut planned = Writes::new();
        let value = match (&cases[case], choices.last()) {
            (&Abs::Word(word), _) if !ev.unit().ty(word).is_counted() => return ev.give_up(),
            (word @ Abs::Word(_), Some(&Node::Compound(shape, _))) => {
                Abs::Record(shape, fields_to_melt(ev, word, shape)?)
            }
            (other, _) => other.clone(),
        };
        plan_writes(ev, &value, union, None, &mut planned)?;
        let content = |slot: Slot| planned.iter().find(|(same, _)| *same == slot).map(|&(_, content)| content);
        Ok(slots.iter().map(|&slot| content(slot).unwrap_or_else(|| slot_constant(ev, slot, 0))).collect())
    })?;
    writes.extend(slots.into_iter().zip(contents));
    Ok(())
}
