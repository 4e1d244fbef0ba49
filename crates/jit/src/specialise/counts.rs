//! Reference counts, settled at compile time wherever they can be.
//!
//! Copying a value between registers, and reading one out of a frame, cost no count. Counts change only when a word
//! is stored or passed on (a *gift*) or dies, and a gift of a word that dies costs nothing either.
//!
//! Invariant: dead words are released before anything that could tell: a write, a call, a merge, or a turn of a loop.

use super::Specialiser;
use super::state::Owner;
use super::value::{Abs, Ir, View};
use crate::edge;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use retroframe_heap::raw::offset;
use smallvec::SmallVec;
use std::rc::Rc;

type Words = SmallVec<[Ir; 16]>;

impl<'r> Specialiser<'r> {
    /// Rewrites leaves throughout the registers.
    pub fn replace_leaves(&mut self, mut change: impl FnMut(&mut Self, &Abs<'r>) -> Option<Abs<'r>>) {
        for depth in 0..self.state.frames.len() {
            for (index, value) in self.state.frames[depth].registers.clone().iter().enumerate() {
                if let Some(changed) = value.with_leaves(&mut |leaf| change(self, leaf)) {
                    Rc::make_mut(&mut self.state.frames[depth].registers)[index] = changed;
                }
            }
        }
    }

    fn mentioned_words(&self) -> Words {
        let mut words = Words::new();
        self.state.each_leaf(&mut |leaf| {
            if let Abs::Word(word) = leaf {
                words.push(*word);
            }
        });
        words
    }

    /// Makes the registers independent of what an owned word holds, which is about to change or go: its views are
    /// loaded, and if its `objects` may go too, those that were borrowed from it get counts of their own.
    pub fn detach(&mut self, root: Ir, objects: bool) {
        let is_affected =
            |this: &Self, frame: Ir| frame == root || (objects && this.state.facts(frame).owner == Owner::Root(root));
        let mut forced: Vec<(View<'r>, Abs<'r>)> = Vec::new();
        self.replace_leaves(|this, leaf| match *leaf {
            Abs::View(view) if is_affected(this, view.frame) => {
                let earlier = forced.iter().find(|(same, _)| *same == view).map(|(_, value)| value.clone());
                forced.push((view, earlier.unwrap_or_else(|| this.force(view))));
                forced.last().map(|(_, value)| value.clone())
            }
            _ => None,
        });
        let mut lost = Words::new();
        if objects {
            let mentioned = self.mentioned_words();
            let borrowed: Words = self
                .state
                .words
                .iter()
                .filter(|facts| facts.owner == Owner::Root(root))
                .map(|facts| facts.word)
                .collect();
            for word in borrowed {
                if !mentioned.contains(&word) {
                    lost.push(word);
                } else if self.state.facts(word).is_object == Some(false) {
                    self.state.facts_mut(word).owner = Owner::Outside;
                } else {
                    self.retain(word);
                    self.state.facts_mut(word).owner = Owner::Unit;
                    // What was read through it is now lent by it, and no longer known to be.
                    self.state.forget(|frame| frame == word, |_| false);
                }
            }
        }
        self.state.forget(|frame| frame == root || lost.contains(&frame), |word| lost.contains(&word));
    }

    /// Pays for the gifts made since the last call, and releases the words that no register mentions any more.
    pub fn settle(&mut self) {
        let mut gifts = std::mem::take(&mut self.gifts);
        let mut mentioned = self.mentioned_words();
        let mut transferred = Words::new();
        // Whatever is given without dying gets its count first, while all that lends it is still alive.
        while let Some(word) = gifts.pop() {
            let facts = self.state.facts(word);
            if facts.owner == Owner::Unit && !mentioned.contains(&word) && !transferred.contains(&word) {
                transferred.push(word);
            } else {
                self.retain(word);
            }
        }
        loop {
            let is_dead = |word: &Ir| !mentioned.contains(word);
            let Some(dead) = self
                .state
                .words
                .iter()
                .filter(|facts| facts.owner == Owner::Unit)
                .map(|facts| facts.word)
                .find(is_dead)
            else {
                break;
            };
            self.detach(dead, true);
            if transferred.contains(&dead) {
                self.before_effect();
            } else {
                self.release(dead);
            }
            self.state.forget(|frame| frame == dead, |word| word == dead);
            mentioned = self.mentioned_words();
        }
    }

    /// Pays for the gifts made so far, even those of words that will turn out to be dead.
    pub fn pay_gifts(&mut self) {
        std::mem::take(&mut self.gifts).into_iter().for_each(|word| self.retain(word));
    }

    /// Settles, and says whether that changed anything, in which case the instruction's operands may have changed.
    pub fn sweep(&mut self) -> bool {
        let mentioned = self.mentioned_words();
        let has_dead =
            self.state.words.iter().any(|facts| facts.owner == Owner::Unit && !mentioned.contains(&facts.word));
        if has_dead {
            self.settle();
        }
        has_dead
    }

    fn retain(&mut self, word: Ir) {
        let facts = self.state.facts_mut(word);
        facts.is_unshared = false;
        let is_object = facts.is_object;
        self.retain_bits(word, is_object);
    }

    pub fn retain_bits(&mut self, word: Ir, is_object: Option<bool>) {
        self.change_count(word, is_object, 1, |this| _ = this.call_helper(edge::retain as _, &[word], None));
    }

    fn release(&mut self, word: Ir) {
        self.release_bits(word, self.state.facts(word).is_object);
    }

    pub fn release_bits(&mut self, word: Ir, is_object: Option<bool>) {
        self.change_count(word, is_object, -1, |this| {
            _ = this.call_helper(edge::release as _, &[this.context, word], None)
        });
    }

    /// Changes a count in line if this thread owns the object and it stays alive, and otherwise calls `slowly`.
    fn change_count(&mut self, word: Ir, is_object: Option<bool>, change: i64, slowly: impl FnOnce(&mut Self)) {
        if is_object == Some(false) {
            return;
        }
        self.before_effect();
        let done = self.new_block();
        if is_object.is_none() {
            let (is_object, object) = (self.is_object(word), self.new_block());
            self.branch(is_object, object, done);
            self.state.block = object;
        }
        let count = self.load(I32, word, offset::COUNT);
        let changed = self.ins().iadd_imm_s(count, change);
        let (is_unusual, unusual) = (
            self.compare(IntCC::SignedLessThanOrEqual, if change > 0 { changed } else { count }, 1),
            self.cold_block(),
        );
        self.branch_off(is_unusual, unusual, &[]);
        self.store(changed, word, offset::COUNT);
        self.jump(done, &[]);
        self.state.block = unusual;
        slowly(self);
        self.arrive(done, &[]);
    }
}
