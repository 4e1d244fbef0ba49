//! Finding out an object's layout, and bringing a stale one up to date.

use super::hoist::Hoist;
use super::state::Owner;
use super::value::{Abs, Ir};
use super::{Specialiser, Step};
use crate::edge;
use crate::signature::are_twins;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use retroframe_heap::raw::{Layout, offset};
use retroframe_vm::feedback::STALE;

impl<'r> Specialiser<'r> {
    pub fn seen_layouts(&self) -> Vec<&'r Layout> {
        self.state.frame().feedback().layouts(&self.runtime.heap)
    }

    /// Makes a word's layout known, forking among `layouts`. The word may be exchanged for an up-to-date one.
    pub fn establish_layout(&mut self, word: Ir, layouts: &[&'r Layout]) -> Step {
        let may_be_stale = self.state.frame().feedback().has(STALE);
        self.establish_layout_among(word, layouts, may_be_stale)
    }

    pub fn establish_layout_among(&mut self, word: Ir, layouts: &[&'r Layout], may_be_stale: bool) -> Step {
        let mut groups: Vec<Vec<&'r Layout>> = Vec::new();
        for &layout in layouts {
            match groups.iter_mut().find(|group| are_twins(group[0], layout)) {
                Some(group) => group.push(layout),
                None => groups.push(vec![layout]),
            }
        }
        if let [only] = &groups[..] {
            self.wishes.push((word, Hoist::Layout(only.clone(), may_be_stale)));
        }
        if self.state.facts(word).is_object != Some(true) {
            let is_object = self.is_object(word);
            self.guard(is_object);
            self.state.facts_mut(word).is_object = Some(true);
        }
        if may_be_stale && !self.state.facts(word).is_fresh && !layouts.is_empty() {
            self.refresh(word, layouts);
            return self.start_again();
        }
        let found = self.load(I64, word, offset::LAYOUT);
        let learn = |this: &mut Self, group: &Vec<&'r Layout>| this.state.facts_mut(word).set_layout(group[0]);
        self.fork(&groups, false, |this, group| this.is_among(found, group), learn)
    }

    fn is_among(&mut self, found: Ir, layouts: &[&Layout]) -> Ir {
        let tests: Vec<Ir> = layouts
            .iter()
            .map(|&layout| self.compare(IntCC::Equal, found, std::ptr::from_ref(layout) as i64))
            .collect();
        tests.into_iter().reduce(|a, b| self.ins().bor(a, b)).expect("there is a layout")
    }

    /// Brings an object up to date unless it has one of these layouts. Another word stands for it from then on.
    fn refresh(&mut self, word: Ir, layouts: &[&Layout]) {
        let old = self.state.facts(word).clone();
        if old.owner == Owner::Unit {
            self.before_effect();
            self.detach(word, true);
        }
        let (found, (done, fresh)) = (self.load(I64, word, offset::LAYOUT), self.meeting(I64));
        let is_current = self.is_among(found, layouts);
        self.unless(is_current, done, &[word]);
        let refreshed = if old.owner == Owner::Unit {
            self.call_for_word(edge::refresh_owned as _, &[self.context, word])
        } else {
            let (frame, address) = old.source.unwrap_or_else(|| (word, self.int(0)));
            self.call_for_word(edge::refresh_lent as _, &[self.context, word, frame, address])
        };
        self.arrive(done, &[refreshed]);
        let facts = self.state.add_word(fresh, old.owner);
        (facts.class, facts.is_object, facts.is_fresh) = (old.class, Some(true), true);
        if old.owner == Owner::Unit {
            self.replace_leaves(|_, leaf| (*leaf == Abs::Word(word)).then_some(Abs::Word(fresh)));
            self.state.forget(|frame| frame == word, |other| other == word);
        } else {
            self.state.refine(&Abs::Word(word), Abs::Word(fresh));
        }
    }
}
