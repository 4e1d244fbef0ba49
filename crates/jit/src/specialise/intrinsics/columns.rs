//! Writing to arrays in place. Each write bets on all that it needs, then claims its array, and gives a new variable.

use crate::ir::{ByAddress, Condition, Fact, IntOp, Op, Previous, Type, Var, Vars};
use crate::specialise::classes::resolve;
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::{Holders, column, has_patterns, length, row};
use crate::specialise::stores::{Writes, choose, plan_writes};
use crate::specialise::value::{Abs, Bounds, Int, View};
use crate::specialise::words::whole_int;
use retroframe_compiler::bytecode::Operand;
use retroframe_heap::raw::{Layout, Node, Slot, Window};
use retroframe_vm::feedback::{Kinds, SHARED_AGAIN};

pub type Array<'r> = (Var, &'r Layout);

/// Only the heap changes an array with coded columns, since it first turns them into pointers.
fn require_plain(layout: &Layout) -> Step {
    if layout.is_coded() { Err(Stop::Unsupported) } else { Ok(()) }
}

/// Lets go of all that the program no longer needs of the array that is the first of `args`, and says whether it is a
/// good bet that nothing else holds it. The operands' own views of it are left, if `spares_views`.
fn seems_unshared(ev: &mut Eval<'_, '_>, array: Var, args: &[Operand], spares_views: bool) -> bool {
    Holders::of(ev, args).load_orphans(ev, Some(array).filter(|_| spares_views));
    if ev.facts(array).is_refreshed {
        // The stale frame would keep its replacement shared.
        let fresh = Abs::Word(array);
        ev.rewrite_registers(|ev, _, value| {
            value.with_leaves(&mut |leaf| (ev.known(leaf) == fresh).then(|| fresh.clone()))
        });
    }
    ev.end_bets();
    !(Holders::of(ev, args).keep(ev, array) || ev.seen().has(SHARED_AGAIN) || ev.is_cautious())
}

/// Which rows a write changes.
enum Rows<'r> {
    /// One that an array of this layout has.
    One(Var, &'r Layout),
    /// Those that there are from the first to the last, and the length.
    Span([Var; 2]),
}

/// A variable through which the rows may be written.
fn writable<'r>(ev: &mut Eval<'_, 'r>, array: Var, rows: Rows<'r>, is_unshared: bool) -> Var {
    let (plain, [first, last]) = match rows {
        _ if is_unshared => return ev.bet(Op::Claim { may_move: true }, &[array], &[Type::UNIQUE])[0],
        Rows::One(row, layout) => (Window::suits(layout).then_some(ByAddress(layout)), [row; 2]),
        Rows::Span(ends) => (None, ends),
    };
    ev.bet(Op::Unshare(plain), &[array, first, last], &[Type::WRITABLE])[0]
}

fn note_write<'r>(ev: &mut Eval<'_, 'r>, (old, layout): Array<'r>, new: Var) {
    ev.learn().note_write(old, new);
    ev.ir().push(Op::Assume(Fact::Layout(ByAddress(layout))), &[new], &[], None);
}

fn store<'r>(ev: &mut Eval<'_, 'r>, (array, layout): Array<'r>, row: Var, writes: Writes, previous: Previous) -> Var {
    let mut args: Vars = [array, row][..].into();
    for &(slot, content) in &writes {
        args.extend([column(ev, View::of(array, layout, Some(row)), slot), content]);
    }
    let slots = writes.into_iter().map(|(slot, _)| slot).collect();
    ev.ir().value(Op::Store(ByAddress(layout), slots, previous), &args, Type::OWNED)
}

pub fn set<'r>(
    ev: &mut Eval<'_, 'r>,
    (array, layout): Array<'r>,
    index: &Abs<'r>,
    value: &Abs<'r>,
    args: &[Operand],
) -> Step<Abs<'r>> {
    require_plain(layout)?;
    let (place, mut writes) = (row(ev, array, layout, index)?, Writes::new());
    choose(ev, value, &layout.root, Some(place))?;
    plan_writes(ev, value, &layout.root, Some(place), &mut writes)?;
    let Some(row) = place.row.filter(|_| !writes.is_empty()) else { return Ok(Abs::Word(array)) };
    let is_unshared = seems_unshared(ev, array, args, true);
    let claimed = writable(ev, array, Rows::One(row, layout), is_unshared);
    ev.before_effect();
    let previous = if ev.facts(array).taken_row == Some(row) { Previous::Taken } else { Previous::Full };
    let written = store(ev, (claimed, layout), row, writes, previous);
    note_write(ev, (array, layout), written);
    Ok(Abs::Word(written))
}

pub fn take<'r>(
    ev: &mut Eval<'_, 'r>,
    (array, layout): Array<'r>,
    index: &Abs<'r>,
    args: &[Operand],
    may_copy: bool,
) -> Step<(Abs<'r>, Abs<'r>)> {
    require_plain(layout)?;
    let place = row(ev, array, layout, index)?;
    let (mut slots, row) = (Vec::new(), place.row.ok_or(Stop::Unsupported)?);
    let content = find_words(ev, place, &mut slots)?;
    if slots.is_empty() {
        return Ok((content, Abs::Word(array)));
    }
    let is_unshared = seems_unshared(ev, array, args, true);
    if !is_unshared && !may_copy {
        return Err(Stop::Unsupported);
    }
    let claimed = writable(ev, array, Rows::One(row, layout), is_unshared);
    ev.before_effect();
    let columns = slots.iter().map(|&slot| column(ev, View { frame: claimed, ..place }, slot));
    let operands: Vars = [claimed, row].into_iter().chain(columns).collect();
    let types = vec![Type::OWNED; 1 + slots.len()];
    let taken = ev.ir().push(Op::Take(ByAddress(layout), slots.into()), &operands, &types, None);
    note_write(ev, (array, layout), taken[0]);
    ev.learn().facts_mut(taken[0]).taken_row = Some(row);
    let mut words = taken[1..].iter();
    let moved = content.with_leaves(&mut |leaf| match *leaf {
        Abs::View(View { node: Node::Word(_), .. }) => words.next().copied().map(Abs::Word),
        Abs::View(view) => Some(Abs::View(View { frame: taken[0], ..view })),
        _ => None,
    });
    Ok((moved.unwrap_or(content), Abs::Word(taken[0])))
}

/// Takes a view apart as far as its words, forking on the choices that decide which there are, and lists their slots.
fn find_words<'r>(ev: &mut Eval<'_, 'r>, view: View<'r>, slots: &mut Vec<Slot>) -> Step<Abs<'r>> {
    match view.node {
        node if !node.has_words() => {}
        Node::Compound(shape, fields) => {
            return Ok(Abs::Record(
                *shape,
                fields.iter().map(|field| find_words(ev, view.at(field), slots)).collect::<Step<_>>()?,
            ));
        }
        Node::Word(slot) => slots.push(*slot),
        _ => {
            resolve(ev, &Abs::View(view))?;
            let Some(&Abs::View(choice)) = ev.knowledge().loaded(view) else { return Err(Stop::Unsupported) };
            return find_words(ev, choice, slots);
        }
    }
    Ok(Abs::View(view))
}

/// What to write for an element that is to be appended.
pub fn plan_append<'r>(ev: &mut Eval<'_, 'r>, layout: &'r Layout, value: &Abs<'r>) -> Step<Writes> {
    let mut writes = Writes::new();
    plan_writes(ev, value, &layout.root, None, &mut writes).map(|()| writes)
}

/// Forks as appending these values needs, if they can be appended in line.
pub fn choose_all<'r>(ev: &mut Eval<'_, 'r>, layout: &'r Layout, values: &[Abs<'r>]) -> Step {
    require_plain(layout)?;
    if layout.root == Node::Empty || has_patterns(layout) {
        return Err(Stop::Unsupported);
    }
    values.iter().try_for_each(|value| choose(ev, value, &layout.root, None))
}

/// Appends a row to an array that has room for it, and may be written.
pub fn append<'r>(ev: &mut Eval<'_, 'r>, (array, layout): Array<'r>, writable: Var, writes: Writes) -> Var {
    let old = length(ev, array, layout);
    let bounds = Bounds::new(old.bounds.low + 1, Bounds::LENGTH.high.min(old.bounds.high + 1));
    let new = Int::new(ev.ir().with_constant(IntOp::Add, old.var, 1), bounds);
    let written = store(ev, (writable, layout), new.var, writes, Previous::Appended);
    note_write(ev, (array, layout), written);
    ev.learn().facts_mut(written).length = Some(new);
    ev.learn().note_row(written, new.var, new.var);
    written
}

pub fn push<'r>(ev: &mut Eval<'_, 'r>, (array, layout): Array<'r>, value: &Abs<'r>, args: &[Operand]) -> Step<Abs<'r>> {
    choose_all(ev, layout, std::slice::from_ref(value))?;
    let (writes, length) = (plan_append(ev, layout, value)?, length(ev, array, layout));
    let (is_unshared, no_rows) = (seems_unshared(ev, array, args, false), [1, 0].map(|row| ev.ir().int(row)));
    let claimed = writable(ev, array, Rows::Span(no_rows), is_unshared);
    // If there is no room to be had, the interpreter must find the array as unshared as it now is.
    ev.end_bets();
    if let Operand::Last(register) = args[0] {
        ev.put(Some(register), Abs::Word(claimed));
    }
    let roomy = ev.bet(Op::Reserve(ByAddress(layout)), &[claimed, length.var], &[Type::WRITABLE])[0];
    ev.before_effect();
    Ok(Abs::Word(append(ev, (array, layout), roomy, writes)))
}

pub fn truncate<'r>(
    ev: &mut Eval<'_, 'r>,
    (array, layout): Array<'r>,
    shorter: &Abs<'r>,
    args: &[Operand],
) -> Step<Abs<'r>> {
    require_plain(layout)?;
    if !layout.words.is_empty() || ev.is_cautious() {
        return Err(Stop::Unsupported);
    }
    let (new, old) = (whole_int(ev, shorter, Kinds::INT32)?, length(ev, array, layout));
    let is_shorter = ev.ir().compare(Condition::UnsignedAtMost, new.var, old.var);
    ev.guard(is_shorter);
    let (is_unshared, first) = (seems_unshared(ev, array, args, true), ev.ir().with_constant(IntOp::Add, new.var, 1));
    let claimed = writable(ev, array, Rows::Span([first, old.var]), is_unshared);
    ev.before_effect();
    let written = ev.ir().value(Op::Truncate(ByAddress(layout)), &[claimed, new.var], Type::OWNED);
    ev.learn().forget_rows();
    note_write(ev, (array, layout), written);
    ev.learn().facts_mut(written).length = Some(new.within(Bounds::LENGTH));
    Ok(Abs::Word(written))
}
