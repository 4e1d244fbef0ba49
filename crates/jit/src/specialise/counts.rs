//! Reference counts, settled at compile time wherever they can be.
//!
//! Copying a value between registers, and reading one out of a frame, cost no count. Counts change only when a word
//! is stored or passed on (a *gift*) or dies, and a gift of a word that dies costs nothing either.
//!
//! Invariant: dead words are released before anything that could tell: a write, a call, a merge, or a turn of a loop.

use super::Specialiser;
use super::blocks::is_one_plain_column;
use super::state::Owner;
use super::value::{Abs, Ir, View};
use crate::edge;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use retroframe_heap::raw::{self, Form, Layout, MAX_CACHED_BLOCK, Node, Slot, offset};
use smallvec::SmallVec;
use std::rc::Rc;

/// A record with more is freed by a call.
const MAX_MOVED_WORDS: usize = 4;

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
        self.adopt_from(root, objects).into_iter().for_each(|word| self.retain(word));
    }

    /// Detaches, and gives the words that the unit now owns but has yet to count on.
    fn adopt_from(&mut self, root: Ir, objects: bool) -> Words {
        self.load_views_of(root, objects);
        let (mut lost, mut adopted) = (Words::new(), Words::new());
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
                    adopted.push(word);
                    self.state.facts_mut(word).owner = Owner::Unit;
                    // What was read through it is now lent by it, and no longer known to be.
                    self.state.forget(|frame| frame == word, |_| false);
                }
            }
        }
        self.state.forget(|frame| frame == root || lost.contains(&frame), |word| lost.contains(&word));
        adopted
    }

    fn load_views_of(&mut self, root: Ir, objects: bool) {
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
    }

    /// Pays for the gifts made since the last call, and releases the words that no register mentions any more.
    pub fn settle(&mut self) {
        let mut gifts = std::mem::take(&mut self.gifts);
        // A gift that was borrowed from a dead word may be able to take over that word's count on it. No other word may
        // go yet, since the gifts might be in it.
        let root = |&gift: &Ir| if let Owner::Root(root) = self.state.facts(gift).owner { Some(root) } else { None };
        let lenders: Words = gifts.iter().filter_map(root).collect();
        if !lenders.is_empty() {
            let others =
                self.state.words.iter().filter(|facts| facts.owner == Owner::Unit && !lenders.contains(&facts.word));
            let held: Vec<Abs<'r>> =
                others.map(|facts| facts.word).chain(gifts.iter().copied()).map(Abs::Word).collect();
            self.hold(&held, |this| this.release_dead(&[]));
        }
        let (mentioned, mut transferred) = (self.mentioned_words(), Words::new());
        // Whatever is given without dying gets its count first, while all that lends it is still alive.
        while let Some(word) = gifts.pop() {
            let facts = self.state.facts(word);
            if facts.owner == Owner::Unit && !mentioned.contains(&word) && !transferred.contains(&word) {
                transferred.push(word);
            } else {
                self.retain(word);
            }
        }
        self.release_dead(&transferred);
    }

    /// Runs `work` with these values in registers of their own.
    pub fn hold(&mut self, values: &[Abs<'r>], work: impl FnOnce(&mut Self)) {
        let count = self.state.frame().registers.len();
        Rc::make_mut(&mut self.state.frame_mut().registers).extend_from_slice(values);
        work(self);
        Rc::make_mut(&mut self.state.frame_mut().registers).truncate(count);
    }

    /// Forgets the owned words that no register mentions, releasing those whose counts were not `transferred`.
    fn release_dead(&mut self, transferred: &[Ir]) {
        loop {
            let mentioned = self.mentioned_words();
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
            if transferred.contains(&dead) {
                self.detach(dead, true);
                self.before_effect();
            } else {
                self.release(dead);
            }
            self.state.forget(|frame| frame == dead, |word| word == dead);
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

    /// Detaches from a dead word and releases it. A small record that dies hands its counts to the words that were
    /// loaded from it, and its block goes straight back to the free list.
    fn release(&mut self, dead: Ir) {
        let is_small_record = |layout: &&Layout| {
            matches!(layout.form, Form::Record(_))
                && layout.words.len() <= MAX_MOVED_WORDS
                && layout.block_bytes as usize <= MAX_CACHED_BLOCK
        };
        let facts = self.state.facts(dead);
        let (record, is_object) = (facts.layout.filter(is_small_record), facts.is_object);
        let array = facts.layout.filter(|layout| !self.request.is_frugal && is_one_plain_column(layout));
        let Some(layout) = record.filter(|_| !self.request.is_frugal) else {
            self.detach(dead, true);
            let Some(layout) = array else { return self.release_bits(dead, is_object) };
            self.before_effect();
            let done = self.recycle_if_short(dead, layout);
            self.release_bits(dead, is_object);
            return self.arrive(done, &[]);
        };
        self.load_views_of(dead, true);
        let loaded: Vec<Option<Ir>> = layout.words.iter().map(|&slot| self.loaded_from(dead, slot)).collect();
        let (moved, others): (Words, Words) =
            self.adopt_from(dead, true).into_iter().partition(|&word| loaded.contains(&Some(word)));
        others.into_iter().for_each(|word| self.retain(word));
        self.before_effect();
        let (general, done) = (self.new_block(), self.new_block());
        // Since a word was loaded, a callee may have replaced the record, or mended the word.
        let (count, header) = (self.load(I32, dead, offset::COUNT), self.load(I64, dead, offset::LAYOUT));
        for (found, wanted) in [(count, 1), (header, std::ptr::from_ref(layout) as i64)] {
            let differs = self.compare(IntCC::NotEqual, found, wanted);
            self.branch_off(differs, general, &[]);
        }
        for (slot, word) in layout.words.iter().zip(loaded) {
            let content = self.load(I64, dead, slot.at() as i32);
            let needs_release = match word.filter(|word| moved.contains(word)) {
                Some(word) => self.ins().icmp(IntCC::NotEqual, content, word),
                None => self.is_object(content),
            };
            self.branch_off(needs_release, general, &[]);
        }
        self.recycle(&[(dead, None)], layout, general);
        self.jump(done, &[]);
        self.state.block = general;
        moved.into_iter().for_each(|word| self.retain(word));
        self.release_bits(dead, Some(true));
        self.arrive(done, &[]);
    }

    /// The word that this path has loaded from a record's slot.
    fn loaded_from(&self, record: Ir, slot: Slot) -> Option<Ir> {
        self.state.refinements.iter().find_map(|pair| match *pair {
            (Abs::View(View { frame, node: &Node::Word(same), .. }), Abs::Word(word))
                if frame == record && same == slot =>
            {
                Some(word).filter(|&word| self.state.facts(word).source.is_some_and(|(from, _)| from == record))
            }
            _ => None,
        })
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
        let (is_counted, counted) =
            (self.compare(IntCC::NotEqual, count, raw::PERMANENT_COUNT.into()), self.new_block());
        self.branch_off(is_counted, counted, &[]);
        let allocator = self.context_field(edge::offset::ALLOCATOR);
        let tally = self.load(I64, allocator, offset::TALLY);
        let tally = self.ins().iadd_imm_s(tally, change);
        self.store(tally, allocator, offset::TALLY);
        self.jump(done, &[]);
        self.state.block = counted;
        slowly(self);
        self.arrive(done, &[]);
    }
}
