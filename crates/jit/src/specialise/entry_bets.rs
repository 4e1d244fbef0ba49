//! Bets that are made once, on the way into a loop, about the words that it changes.
//!
//! A loop is often entered with a bare word where its body leaves a number, a record in registers, or an array of a
//! known layout. Its first turn would then need code of its own. Instead, what that turn had to find out about the word
//! is found out ahead of the loop.

use super::eval::{Eval, Step};
use super::frames::load_if_plain;
use super::knowledge::Knowledge;
use super::layouts::establish_layout;
use super::path::Path;
use super::value::{Abs, Bounds, View};
use super::words::unbox_number;
use crate::ir::are_twins;
use retroframe_heap::raw::{Form, Layout, Node};
use retroframe_vm::feedback::Kinds;

#[derive(Clone, PartialEq)]
enum Bet<'r> {
    None,
    /// Paths have found different things.
    Never,
    Number(Kinds),
    Layout(&'r Layout),
    /// A record that is taken apart, with its layout unless it is apart already.
    Fields(Option<&'r Layout>, Vec<Bet<'r>>),
}

/// One for each register.
#[derive(Clone, Default)]
pub struct EntryBets<'r>(Vec<Bet<'r>>);

impl<'r> Bet<'r> {
    /// For a value that a turn has changed from `before` to `after`.
    fn find(before: &Abs<'r>, after: &Abs<'r>, entry: &Knowledge<'r>, turn: &Knowledge<'r>) -> Bet<'r> {
        let (given, found, left) = (entry.known(before), turn.known(before), turn.known(after));
        let fields =
            |old: &[Abs<'r>], new: &[Abs<'r>]| old.iter().zip(new).map(|(a, b)| Bet::find(a, b, entry, turn)).collect();
        if let (Some((shape, old)), Some((same, new))) = (given.as_record(), left.as_record()) {
            return if shape == same && given != left { Bet::Fields(None, fields(&old, &new)) } else { Bet::None };
        }
        let is_bare = match given {
            Abs::Word(word) => entry.facts(word).kind.layout.is_none(),
            Abs::View(View { node: Node::Word(_) | Node::Coded(_), .. }) => true,
            _ => false,
        };
        let layout_of =
            |value: &Abs<'r>| if let Abs::Word(word) = *value { turn.facts(word).kind.layout } else { None };
        match (&found, layout_of(&found), left.as_record()) {
            _ if !is_bare || found == left => Bet::None,
            (Abs::Int(int), ..) if left.is_number() => {
                Bet::Number(if Bounds::INT32.contains(int.bounds) { Kinds::INT32 } else { Kinds::WHOLE })
            }
            (Abs::Float(_), ..) if left.is_number() => Bet::Number(Kinds::NUMBER),
            (&Abs::Word(word), Some(layout), Some((shape, new))) if layout.form == Form::Record(shape) => {
                Bet::Fields(Some(layout), fields(&View::of(word, layout, None).fields(), &new))
            }
            (_, Some(layout), _) if layout_of(&left).is_some_and(|other| are_twins(layout, other)) => {
                Bet::Layout(layout)
            }
            (Abs::Word(_) | Abs::View(_), None, _) => Bet::None,
            _ => Bet::Never,
        }
    }

    fn join(self, other: Bet<'r>) -> Bet<'r> {
        match (self, other) {
            (Bet::None, only) | (only, Bet::None) => only,
            (Bet::Fields(layout, ours), Bet::Fields(same, theirs)) if layout == same => {
                Bet::Fields(layout, ours.into_iter().zip(theirs).map(|(a, b)| a.join(b)).collect())
            }
            (ours, theirs) => {
                if ours == theirs {
                    ours
                } else {
                    Bet::Never
                }
            }
        }
    }

    fn is_empty(&self) -> bool {
        match self {
            Bet::None | Bet::Never => true,
            Bet::Fields(layout, fields) => layout.is_none() && fields.iter().all(Bet::is_empty),
            Bet::Number(_) | Bet::Layout(_) => false,
        }
    }

    fn make(&self, ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
        if self.is_empty() {
            return Ok(value.clone());
        }
        let value = load_if_plain(ev, value);
        let mut known = ev.known(&value);
        if let Abs::Word(word) = known {
            let kind = ev.facts(word).kind;
            match *self {
                Bet::Number(kinds) if kind.is_object != Some(true) => return Ok(unbox_number(ev, word, kinds)),
                Bet::Layout(layout) | Bet::Fields(Some(layout), _)
                    if kind.layout.is_none() && kind.is_object != Some(false) =>
                {
                    establish_layout(ev, word, &[layout])?;
                    known = ev.known(&value);
                }
                _ => {}
            }
        }
        let Bet::Fields(_, bets) = self else { return Ok(known) };
        if let Abs::Word(word) = known
            && let Some(layout) = ev.facts(word).kind.layout.filter(|layout| layout.form != Form::Array)
        {
            known = Abs::View(View::of(word, layout, None));
        }
        let Some((shape, fields)) = known.as_record().filter(|(_, fields)| fields.len() == bets.len()) else {
            return Ok(value);
        };
        Ok(Abs::Record(shape, fields.iter().zip(bets).map(|(field, bet)| bet.make(ev, field)).collect::<Step<_>>()?))
    }
}

impl<'r> EntryBets<'r> {
    /// From a first turn that started with just the entry's values, and the paths that repeat after it.
    pub fn find(entry: &Path<'r>, repeating: &[Path<'r>]) -> EntryBets<'r> {
        let mut bets = vec![Bet::None; entry.values().count()];
        for turn in repeating {
            for ((bet, before), after) in bets.iter_mut().zip(entry.values()).zip(turn.values()) {
                *bet =
                    std::mem::replace(bet, Bet::None).join(Bet::find(before, after, &entry.knowledge, &turn.knowledge));
            }
        }
        EntryBets(bets)
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Bet::is_empty)
    }

    /// Makes them on the current path.
    pub fn make(&self, ev: &mut Eval<'_, 'r>) -> Step {
        let values: Vec<Abs<'r>> = ev.path().values().cloned().collect();
        let values = values.iter().zip(&self.0).map(|(value, bet)| bet.make(ev, value)).collect::<Step<_>>()?;
        ev.set_values(values);
        Ok(())
    }
}
