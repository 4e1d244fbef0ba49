//! Loops: [unrolled](super::turns) if short, and otherwise specialised again and again until their head agrees with
//! every path that reaches it.
//!
//! A head has a few versions, so a reducer whose state starts as Absent gets a first turn of its own and a steady
//! state in registers.

use super::hoist::Hoist;
use super::merge::Junction;
use super::pattern::{Pattern, Price};
use super::state::{Facts, State};
use super::value::{Abs, Bounds, Ir};
use super::{Scope, Specialiser};
use cranelift_codegen::ir::Block;
use retroframe_compiler::bytecode::{Op, Pc};
use retroframe_heap::raw::Form;
use retroframe_vm::InstanceId;
use retroframe_vm::feedback::NO_HOISTING;
use rustc_hash::FxHashMap;

const MAX_HEADS: usize = 3;
/// A loop whose heads would come to more than this has only one.
const MAX_COPIED_BLOCKS: usize = 600;

/// The patterns that each loop settled on, as a first guess for when an enclosing loop tries again.
#[derive(Default)]
pub struct Memo<'r>(FxHashMap<Vec<(InstanceId, Pc)>, Vec<Pattern<'r>>>);

impl<'r> Specialiser<'r> {
    /// Specialises the loop that these paths have reached, and gives the paths that leave it.
    pub fn specialise_loop(&mut self, entries: Vec<State<'r>>) -> Vec<State<'r>> {
        let frame = entries[0].frame();
        let Op::LoopHead { end, counter } = *frame.op() else { unreachable!("the paths are at a loop's head") };
        let scope = Scope { depth: entries[0].frames.len() - 1, head: frame.pc, end };
        let (mut leaving, mut long) = (Vec::new(), Vec::new());
        for entry in self.merge(entries) {
            match counter.and_then(|counter| self.turns_to_unroll(&entry, counter, scope)) {
                Some(turns) => leaving.extend(self.unroll(entry, turns, scope)),
                None => long.push(entry),
            }
        }
        if !long.is_empty() {
            leaving.extend(self.iterate(long, scope));
        }
        leaving
    }

    pub fn iterate(&mut self, entries: Vec<State<'r>>, scope: Scope) -> Vec<State<'r>> {
        let mut entries: Vec<State<'r>> = entries.into_iter().map(|entry| self.prepare_entry(entry)).collect();
        let place: Vec<_> = entries[0].frames.iter().map(|frame| (frame.instance.id, frame.pc)).collect();
        let may_hoist = !entries[0].frame().feedback().has(NO_HOISTING);
        let (mut price, mut heads, mut hoisted) =
            (if self.request.is_frugal { Price::Allocation } else { Price::Free }, Vec::new(), Vec::new());
        while !self.is_too_big && !entries.is_empty() {
            if entries.iter().any(|entry| self.place_among(&mut heads, entry, price).is_none()) {
                (price, heads) = (dearer(price), Vec::new());
                continue;
            }
            if let ([only], Some(guess)) = (&mut heads[..], self.memo.0.remove(&place)) {
                only.patterns
                    .iter_mut()
                    .zip(&guess)
                    .for_each(|(pattern, guess)| self.seed(pattern, guess, &only.first));
            }
            let (blocks, wishes, loops) = (self.blocks.len(), self.wishes.len(), self.loops);
            let attempt = self.try_heads(&mut heads, entries[0].block, price, scope);
            let wishes: Vec<_> =
                self.wishes.split_off(wishes).into_iter().filter(|wish| !hoisted.contains(wish)).collect();
            let is_outside =
                |(word, _): &(Ir, Hoist<'r>)| entries.iter().any(|entry| entry.find_facts(*word).is_some());
            let resized: Vec<Ir> = wishes.iter().filter(|wish| wish.1 == Hoist::Resized).map(|wish| wish.0).collect();
            let is_worthwhile = |(word, hoist): &(Ir, Hoist<'r>)| match hoist {
                Hoist::Length | Hoist::Column(_) | Hoist::Resized if resized.contains(word) => false,
                // A column's address is worth a register only in an innermost loop.
                Hoist::Column(_) => self.loops == loops,
                _ => may_hoist || !hoist.is_bet(),
            };
            let wishes: Vec<_> = wishes.into_iter().filter(is_outside).filter(is_worthwhile).collect();
            self.wishes.extend(resized.iter().map(|&array| (array, Hoist::Resized)));
            let needs_fewer_heads = attempt.is_none();
            if let Some(settled) = attempt.filter(|attempt| attempt.is_stable && wishes.is_empty() && !self.is_too_big)
            {
                let paths = || entries.iter().chain(&settled.repeating);
                if let Some(targets) =
                    paths().map(|path| self.head_for(&heads, path, price)).collect::<Option<Vec<_>>>()
                {
                    for (path, head) in entries.into_iter().chain(settled.repeating).zip(targets) {
                        self.state = path;
                        heads[head].invariants().into_iter().for_each(|value| self.send_home(value));
                        let path = self.take_state();
                        self.go_to(&heads[head], settled.blocks[head], path);
                    }
                    self.remember(&place, &heads);
                    self.loops += 1;
                    let mut leaving = settled.leaving;
                    leaving.iter_mut().for_each(State::forget_columns);
                    return leaving;
                }
                // Generalising a new head has left out the path that it was made for.
                if paths().any(|path| self.place_among(&mut heads, path, price).is_none())
                    || heads.len() > settled.blocks.len()
                {
                    (price, heads) = (dearer(price), Vec::new());
                }
            }
            self.blocks.split_off(blocks).into_iter().for_each(|block| self.remove_block(block));
            if !wishes.is_empty() {
                entries = entries.into_iter().flat_map(|entry| self.hoist(entry, &wishes)).collect();
                let facts = entries.iter_mut().flat_map(|entry| &mut entry.words);
                facts.filter(|facts| resized.contains(&facts.word)).for_each(|facts| facts.length = None);
                hoisted.extend(wishes);
                self.remember(&place, &heads);
                heads.clear();
            } else if needs_fewer_heads {
                (price, heads) = (dearer(price), Vec::new());
            }
        }
        Vec::new()
    }

    fn remember(&mut self, place: &[(InstanceId, Pc)], heads: &[Junction<'r>]) {
        if let [only] = heads {
            self.memo.0.insert(place.to_vec(), only.patterns.clone());
        }
    }

    /// Loads the plain views that a path holds, which each turn would otherwise load again.
    fn prepare_entry(&mut self, entry: State<'r>) -> State<'r> {
        self.state = entry;
        self.sweep();
        self.replace_leaves(|this, leaf| Some(this.load_if_plain(leaf)).filter(|loaded| loaded != leaf));
        self.check_doubles();
        self.state.forget_columns();
        // A length that goes unused costs nothing, and one that is wished for costs another try.
        let is_array = |facts: &&Facts<'r>| facts.layout.is_some_and(|layout| layout.form == Form::Array);
        let arrays: Vec<Ir> = self.state.words.iter().filter(is_array).map(|facts| facts.word).collect();
        arrays.into_iter().for_each(|array| _ = self.length(array));
        self.take_state()
    }

    /// Widens the numbers in `pattern` as far as `guess` shows that they will have to be.
    fn seed(&self, pattern: &mut Pattern<'r>, guess: &Pattern<'r>, first: &State<'r>) {
        if matches!(guess, Pattern::Same(_) | Pattern::Word(_) | Pattern::Row(_))
            || matches!(pattern, Pattern::Row(_) | Pattern::Same(Abs::View(_) | Abs::Word(_)))
        {
            return;
        }
        match (self.loosen(pattern, first), guess) {
            (Pattern::Int(bounds, is_small), &Pattern::Int(guessed, was_small)) => {
                let is_small = is_small && was_small;
                *pattern =
                    Pattern::Int(if is_small { bounds.meet(Bounds::INT32) } else { bounds }.hull(guessed), is_small);
            }
            (Pattern::Int(..) | Pattern::Float, Pattern::Float)
            | (Pattern::Boolean, Pattern::Boolean)
            | (Pattern::Bits32, Pattern::Bits32) => *pattern = guess.clone(),
            (Pattern::Record(shape, mut fields), Pattern::Record(same, guesses)) if shape == *same => {
                fields.iter_mut().zip(guesses).for_each(|(field, guess)| self.seed(field, guess, first));
                *pattern = Pattern::Record(shape, fields);
            }
            _ => {}
        }
    }

    /// The index of a head that takes this path as it is.
    fn head_for(&self, heads: &[Junction<'r>], state: &State<'r>, price: Price) -> Option<usize> {
        heads
            .iter()
            .position(|head| self.admit(head, state, price, true).is_some_and(|wider| !head.differs_from(&wider)))
    }

    /// The index of the head that takes this path, widening one or adding one if need be.
    fn place_among(&self, heads: &mut Vec<Junction<'r>>, state: &State<'r>, price: Price) -> Option<usize> {
        let mut widened = None;
        for (index, head) in heads.iter().enumerate() {
            match self.admit(head, state, price, true) {
                Some(wider) if !head.differs_from(&wider) => return Some(index),
                wider => widened = wider.map(|wider| (index, wider)).or(widened),
            }
        }
        if let Some((index, wider)) = widened {
            heads[index] = wider;
            return Some(index);
        }
        (heads.len() < MAX_HEADS).then(|| {
            let head = Junction::of(state);
            heads.push(self.admit(&head, state, price, true).unwrap_or(head));
            heads.len() - 1
        })
    }

    /// Specialises the body once from each head, adding heads as needed. `None` if it needs too many.
    fn try_heads(
        &mut self,
        heads: &mut Vec<Junction<'r>>,
        after: Block,
        price: Price,
        scope: Scope,
    ) -> Option<Attempt<'r>> {
        let mut attempt = Attempt { blocks: Vec::new(), repeating: Vec::new(), leaving: Vec::new(), is_stable: true };
        let mut used: Vec<Junction<'r>> = Vec::new();
        while attempt.is_stable && used.len() < heads.len() && !self.is_too_big {
            used.push(heads[used.len()].clone());
            self.state.block = after;
            let outer_values = std::mem::replace(&mut self.first_loop_value, self.function.dfg.num_values());
            let mut start = self.state_after(&used[used.len() - 1]);
            start.at_home = used[used.len() - 1].invariants();
            start.at_home.iter().for_each(|&value| _ = self.home_of(value));
            attempt.blocks.push(start.block);
            let mut started = Vec::new();
            self.advance(start, Self::begin_turn, &mut started);
            let outer_start = std::mem::replace(&mut self.body_start, self.blocks.len());
            let outcome = self.run(started, Some(scope));
            let body_blocks = self.blocks.len() - std::mem::replace(&mut self.body_start, outer_start);
            self.first_loop_value = outer_values;
            attempt.leaving.extend(outcome.leaving);
            for state in outcome.repeating {
                let state = self.swept(state);
                let count = heads.len();
                self.place_among(heads, &state, price)?;
                if heads.len() > count && body_blocks * heads.len() > MAX_COPIED_BLOCKS {
                    return None;
                }
                // A head made from this try's values is only good for this try.
                attempt.is_stable &= used.iter().zip(heads.iter()).all(|(old, new)| !old.differs_from(new));
                heads[count..].iter_mut().for_each(|head| self.generalise_head(head, &used[0]));
                attempt.repeating.push(state);
            }
        }
        Some(attempt)
    }

    /// Makes a new head independent of the try that found the need for it: only what the first head has is the same.
    fn generalise_head(&self, head: &mut Junction<'r>, original: &Junction<'r>) {
        let mut outside = Vec::new();
        original.first.each_leaf(&mut |leaf| outside.push(leaf.clone()));
        let has_word = |word: &Ir| {
            original.first.find_facts(*word).map(|facts| facts.owner) == Some(head.first.facts(*word).owner)
        };
        let is_outside = |leaf: &Abs<'r>| match leaf {
            Abs::Const(_) => true,
            Abs::Word(word) | Abs::View(super::value::View { frame: word, .. }) => {
                has_word(word) && outside.contains(leaf)
            }
            _ => outside.contains(leaf),
        };
        let mut patterns = std::mem::take(&mut head.patterns);
        patterns.iter_mut().for_each(|pattern| self.generalise(pattern, &is_outside, &has_word, &head.first));
        head.patterns = patterns;
        self.close_over_roots(head);
        for facts in &mut head.first.words {
            if let Some(theirs) = original.first.find_facts(facts.word) {
                facts.intersect(theirs);
            }
        }
        head.first.chain = self.ranges.common(head.first.chain, original.first.chain);
        head.first.refinements.retain(|pair| original.first.refinements.contains(pair));
        head.first.rows_in_bounds.retain(|row| original.first.rows_in_bounds.contains(row));
    }

    fn generalise(
        &self,
        pattern: &mut Pattern<'r>,
        is_outside: &dyn Fn(&Abs<'r>) -> bool,
        has_word: &dyn Fn(&Ir) -> bool,
        first: &State<'r>,
    ) {
        let Pattern::Same(value) = &*pattern else { return };
        let mut is_all_outside = true;
        value.each_leaf(&mut |leaf| is_all_outside &= is_outside(leaf));
        if is_all_outside {
            return;
        }
        *pattern = match value {
            Abs::View(view)
                if has_word(&view.frame)
                    && matches!(
                        view.node,
                        retroframe_heap::raw::Node::Compound(..) | retroframe_heap::raw::Node::Union { .. }
                    ) =>
            {
                Pattern::Row(*view)
            }
            _ => self.loosen(pattern, first),
        };
        match pattern {
            Pattern::Int(bounds, true) => *bounds = bounds.meet(Bounds::INT32),
            Pattern::Record(_, fields) => {
                fields.iter_mut().for_each(|field| self.generalise(field, is_outside, has_word, first))
            }
            _ => {}
        }
    }
}

/// One try at a loop's body.
struct Attempt<'r> {
    /// Of the heads.
    blocks: Vec<Block>,
    repeating: Vec<State<'r>>,
    leaving: Vec<State<'r>>,
    /// Whether every head stayed as it was when its body was specialised.
    is_stable: bool,
}

fn dearer(price: Price) -> Price {
    if price == Price::Free { Price::Boxing } else { Price::Allocation }
}
