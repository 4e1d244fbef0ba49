//! Hoisting: what a turn had to find out about a value from outside its loop is found out once, ahead of the loop.

use super::state::{Owner, State};
use super::value::{Abs, Ir};
use super::{Specialiser, Step};
use crate::exit::Reason;
use retroframe_heap::raw::{Form, Layout};
use retroframe_vm::feedback::Kinds;

/// More would only be spilled, and loading one from the stack costs what loading it from the array does.
const MAX_HOISTED_COLUMNS: usize = 4;

/// Something about a word that could be established ahead of a loop.
#[derive(Clone, Debug, PartialEq)]
pub enum Hoist<'r> {
    /// Twins, and whether the word may be stale.
    Layout(Vec<&'r Layout>, bool),
    Number(Kinds),
    Unshared,
    Length,
    Column(usize),
    /// No wish, but a warning: the loop changes the array's length, and may move its columns.
    Resized,
}

impl Hoist<'_> {
    pub fn is_bet(&self) -> bool {
        matches!(self, Hoist::Layout(..) | Hoist::Number(_) | Hoist::Unshared)
    }
}

impl<'r> Specialiser<'r> {
    /// Grants wishes on one path ahead of the loop.
    pub fn hoist(&mut self, entry: State<'r>, wishes: &[(Ir, Hoist<'r>)]) -> Option<State<'r>> {
        self.state = entry;
        self.state.checkpoint = None;
        self.guard_reason = Reason::Hoisted;
        let mut is_alive = true;
        for (word, hoist) in wishes {
            // Refreshing a word asks for another go, with the word that stands for it.
            while is_alive && self.grant(*word, hoist).is_err() {
                match self.forks.pop() {
                    Some(state) => self.state = state,
                    None => is_alive = false,
                }
            }
        }
        self.guard_reason = Reason::Guard;
        self.state.checkpoint = None;
        is_alive.then(|| self.take_state())
    }

    fn grant(&mut self, word: Ir, hoist: &Hoist<'r>) -> Step {
        let known = self.state.find_facts(word).map(|_| self.state.known(&Abs::Word(word)));
        let Some(Abs::Word(word)) = known else { return Ok(()) };
        let facts = self.state.facts(word);
        let array = facts.layout.filter(|layout| layout.form == Form::Array);
        match (hoist, array) {
            (Hoist::Layout(layouts, may_be_stale), _) if facts.layout.is_none() && facts.is_object != Some(false) => {
                self.establish_layout_among(word, layouts, *may_be_stale)?;
            }
            (Hoist::Number(kinds), _) if facts.is_object != Some(true) => _ = self.unbox_number(word, *kinds),
            (Hoist::Unshared, Some(_)) if facts.owner == Owner::Unit && self.state.mentions(word) == 1 => {
                self.guard_unshared(word)
            }
            (Hoist::Length, Some(_)) => _ = self.length(word),
            (&Hoist::Column(number), Some(layout))
                if number < layout.columns.len() && facts.columns.len() < MAX_HOISTED_COLUMNS =>
            {
                _ = self.column(word, layout, number)
            }
            _ => {}
        }
        Ok(())
    }
}
