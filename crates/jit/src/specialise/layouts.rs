//! Finding out an object's layout, and bringing a stale one up to date.

use super::eval::{Eval, Step};
use super::frames::{Holders, column};
use super::knowledge::Kind;
use super::profile::Caution;
use super::value::{Abs, View};
use crate::ir::{ByAddress, Op, Type, Var, Vars, are_twins};
use retroframe_heap::raw::{Form, Layout, Node};
use retroframe_vm::feedback::STALE;

pub fn has_layout<'r>(ev: &mut Eval<'_, 'r>, word: Var, layouts: &[&'r Layout]) -> Var {
    let found = ev.ir().value(Op::LayoutOf { is_object: false }, &[word], Type::Address);
    is_among(ev, found, layouts)
}

fn is_among<'r>(ev: &mut Eval<'_, 'r>, found: Var, layouts: &[&'r Layout]) -> Var {
    let tests: Vars =
        layouts.iter().map(|&it| ev.ir().value(Op::IsLayout(ByAddress(it)), &[found], Type::Bool)).collect();
    ev.ir().any(tests)
}

/// Makes a word's layout known, forking among `layouts`. An up-to-date word may come to stand for it.
pub fn establish_layout<'r>(ev: &mut Eval<'_, 'r>, word: Var, layouts: &[&'r Layout]) -> Step {
    let mut groups: Vec<Vec<&'r Layout>> = Vec::new();
    for &layout in layouts {
        match groups.iter_mut().find(|group| are_twins(group[0], layout)) {
            Some(group) => group.push(layout),
            None => groups.push(vec![layout]),
        }
    }
    // The interpreter brings what it meets up to date, so only a bet that has failed shows that stale frames are left.
    let may_be_stale = ev.seen().caution >= Caution::Wary
        && ev.seen().has(STALE)
        && layouts.iter().any(|it| it.form != Form::Text && it.cause.is_some());
    let word = if may_be_stale && !ev.facts(word).is_refreshed { refresh(ev, word, layouts) } else { word };
    let found = ev.ir().value(Op::LayoutOf { is_object: false }, &[word], Type::Address);
    ev.fork(
        &groups,
        false,
        |ev, group| is_among(ev, found, group),
        |ev, group, guard| ev.learn_kind(word, Kind::of(group[0]), guard),
    )
}

/// Brings an object up to date unless it has one of these layouts.
fn refresh<'r>(ev: &mut Eval<'_, 'r>, word: Var, layouts: &[&'r Layout]) -> Var {
    let (mut args, mut mended): (Vars, _) = ([word, has_layout(ev, word, layouts)][..].into(), None);
    if let Some(view @ View { node: &Node::Word(slot), .. }) = ev.facts(word).source
        && Holders::of(ev, &[]).keep(ev, view.frame)
    {
        args.push(view.frame);
        args.extend(view.row.into_iter().flat_map(|row| [column(ev, view, slot), row]));
        mended = Some(slot);
    }
    let (fresh, kind) = (ev.ir().value(Op::Refresh(mended), &args, Type::borrowed(word)), ev.facts(word).kind);
    ev.learn_kind(fresh, kind, None);
    ev.learn().facts_mut(fresh).is_refreshed = true;
    ev.learn().refine(&Abs::Word(word), Abs::Word(fresh));
    fresh
}
