//! Merging paths: agreeing on patterns, and then bringing each path's values into that form.

use super::frames::fields_of;
use super::pattern::{Pattern, Price, Terms};
use super::state::{Facts, Owner, State};
use super::stores::WordPlan;
use super::value::{Abs, Bounds, Int, Ir, Row, View};
use super::{Specialiser, Step};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder};
use retroframe_compiler::bytecode::Op;
use retroframe_heap::raw::Node;
use std::rc::Rc;

/// How many paths may go on side by side from one instruction.
const MAX_VERSIONS: usize = 4;

/// What a group of paths agree on.
#[derive(Clone)]
pub struct Junction<'r> {
    /// The first path, less the facts that another lacks.
    pub first: State<'r>,
    /// One for each register of each frame.
    pub patterns: Vec<Pattern<'r>>,
}

/// One block argument, before any effect.
enum Edge<'r> {
    Ready(Ir),
    Owned(WordPlan<'r>),
}

impl<'r> Junction<'r> {
    pub fn of(state: &State<'r>) -> Junction<'r> {
        Junction { first: state.clone(), patterns: state.values().cloned().map(Pattern::Same).collect() }
    }

    /// Whether `wider` has had to give anything up.
    pub fn differs_from(&self, wider: &Junction<'r>) -> bool {
        let (a, b) = (&self.first, &wider.first);
        self.patterns != wider.patterns
            || a.words != b.words
            || a.refinements != b.refinements
            || a.rows_in_bounds != b.rows_in_bounds
            || a.chain != b.chain
    }

    /// The machine values that are the same on every path.
    pub fn invariants(&self) -> Vec<Ir> {
        let mut values = Vec::new();
        self.patterns.iter().for_each(|pattern| {
            pattern.each_same(&mut |leaf| values.extend(leaf.machine_values().into_iter().flatten()))
        });
        values
    }

    /// The words that every path keeps in a register.
    fn kept_words(&self) -> Vec<Ir> {
        let mut kept = Vec::new();
        let mut note = |leaf: &Abs<'r>| kept.extend(if let Abs::Word(word) = leaf { Some(*word) } else { None });
        self.patterns.iter().for_each(|pattern| pattern.each_same(&mut note));
        kept
    }
}

impl<'r> Specialiser<'r> {
    /// Merges the paths that have reached an instruction into as few as is worth it.
    pub fn merge(&mut self, states: Vec<State<'r>>) -> Vec<State<'r>> {
        // Where nothing happens but moving values on, paths can wait to merge until they have dropped some.
        let is_passing = matches!(states[0].frame().op(), Op::Drop { .. } | Op::Jump { .. } | Op::Return { .. });
        if states.len() == 1 || (is_passing && states.len() <= 2 * MAX_VERSIONS) {
            return states;
        }
        let states: Vec<State<'r>> = states.into_iter().map(|state| self.swept(state)).collect();
        let limit = self.version_limit(&states[0]);
        let groups = [Price::Free, Price::Boxing, Price::Allocation]
            .into_iter()
            .map(|price| self.group(&states, price))
            .find(|groups| groups.len() <= limit);
        let mut states: Vec<Option<State<'r>>> = states.into_iter().map(Some).collect();
        let mut merged = Vec::new();
        for (junction, members) in groups.expect("at the highest price everything merges") {
            let mut members = members.into_iter().filter_map(|index| states[index].take()).collect::<Vec<_>>();
            merged.extend(if members.len() == 1 { members.pop() } else { self.join_paths(&junction, members) });
        }
        merged
    }

    /// Versions copy all the code that follows them, so a loop's body gets fewer as it grows. Core's are short-lived:
    /// they are how a filter's outcome reaches the test of it without a box.
    fn version_limit(&self, state: &State<'r>) -> usize {
        let size = if self.request.is_frugal { usize::MAX } else { self.blocks.len() - self.body_start };
        match (size, state.frame().instance.is_core) {
            (..150, _) | (..600, true) => MAX_VERSIONS,
            (..400, _) | (_, true) => 2,
            _ => 1,
        }
    }

    pub fn swept(&mut self, state: State<'r>) -> State<'r> {
        self.state = state;
        self.sweep();
        self.take_state()
    }

    /// Each group's junction, and its members by index.
    fn group(&self, states: &[State<'r>], price: Price) -> Vec<(Junction<'r>, Vec<usize>)> {
        let mut groups: Vec<(Junction<'r>, Vec<usize>)> = Vec::new();
        for (index, state) in states.iter().enumerate() {
            let is_compatible =
                |junction: &Junction<'r>| price > Price::Free || !self.is_about_to_be_tested(junction, state);
            let mut joined = groups.iter_mut().filter(|(junction, _)| is_compatible(junction));
            match joined.find_map(|group| Some((self.admit(&group.0, state, price, false)?, group))) {
                Some((wider, group)) => {
                    group.0 = wider;
                    group.1.push(index);
                }
                None => groups.push((Junction::of(state), vec![index])),
            }
        }
        groups
    }

    /// Whether the next instruction branches on a Boolean that one side knows: merging would only test it again.
    fn is_about_to_be_tested(&self, junction: &Junction<'r>, state: &State<'r>) -> bool {
        use retroframe_compiler::bytecode::Operand::{Keep, Last};
        let (Op::Branch { condition: Keep(register) | Last(register), .. }
        | Op::Not { source: Keep(register) | Last(register), .. }) = state.frame().op()
        else {
            return false;
        };
        let truth = |state: &State<'r>| state.frame().registers[register.0 as usize].const_boolean();
        truth(&junction.first) != truth(state)
    }

    /// `junction` widened to take another path, if the price allows.
    pub fn admit(
        &self,
        junction: &Junction<'r>,
        other: &State<'r>,
        price: Price,
        is_loop: bool,
    ) -> Option<Junction<'r>> {
        let terms = Terms { first: &junction.first, other, price, is_loop };
        let patterns =
            junction.patterns.iter().zip(other.values()).map(|(pattern, value)| self.widen(pattern, value, terms));
        let mut wider = Junction { patterns: patterns.collect::<Option<_>>()?, first: junction.first.clone() };
        self.close_over_roots(&mut wider);
        // Facts about values that are no longer the same on every path stay, unused, for `loosen` to read.
        let visible = self.visible_words(&wider);
        for facts in wider.first.words.iter_mut().filter(|facts| visible.contains(&facts.word)) {
            match other.find_facts(facts.word) {
                Some(theirs) => facts.intersect(theirs),
                None => *facts = Facts::new(facts.word, facts.owner),
            }
            // A second mention on either path may become a parameter, for which the edge takes a count.
            facts.is_unshared &= junction.first.mentions(facts.word) == 1 && other.mentions(facts.word) == 1;
        }
        let is_shared = |value: &Abs<'r>| match value {
            Abs::Word(word) | Abs::View(View { frame: word, .. }) => {
                visible.contains(word)
                    && other.find_facts(*word).map(|facts| facts.owner) == Some(junction.first.facts(*word).owner)
            }
            _ => true,
        };
        wider
            .first
            .refinements
            .retain(|pair| is_shared(&pair.0) && is_shared(&pair.1) && other.refinements.contains(pair));
        wider.first.rows_in_bounds.retain(|row| visible.contains(&row.0) && other.rows_in_bounds.contains(row));
        wider.first.chain = self.ranges.common(wider.first.chain, other.chain);
        Some(wider)
    }

    pub fn close_over_roots(&self, junction: &mut Junction<'r>) {
        let kept = junction.kept_words();
        junction.patterns.iter_mut().for_each(|pattern| self.drop_dependencies(pattern, &kept, &junction.first));
    }

    /// The words that can be used after the junction: those kept, those viewed, and those loaded from either.
    fn visible_words(&self, junction: &Junction<'r>) -> Vec<Ir> {
        let (first, mut visible) = (&junction.first, junction.kept_words());
        let mut note =
            |leaf: &Abs<'r>| visible.extend(if let Abs::View(view) = leaf { Some(view.frame) } else { None });
        junction.patterns.iter().for_each(|pattern| pattern.each_same(&mut note));
        let kept = junction.kept_words();
        for (from, to) in &first.refinements {
            if let (Abs::Word(source) | Abs::View(View { frame: source, .. }), Abs::Word(word)) = (from, to)
                && visible.contains(source)
                && match first.facts(*word).owner {
                    Owner::Root(root) => kept.contains(&root),
                    owner => owner == Owner::Outside,
                }
            {
                visible.push(*word);
            }
        }
        visible
    }

    fn join_paths(&mut self, junction: &Junction<'r>, members: Vec<State<'r>>) -> Option<State<'r>> {
        self.state.block = members.last()?.block;
        let mut merged = self.state_after(junction);
        let target = merged.block;
        merged.at_home.retain(|value| members.iter().all(|member| member.at_home.contains(value)));
        let arrivals: Vec<Option<Block>> =
            members.into_iter().filter_map(|member| self.go_to(junction, target, member)).collect();
        let Some(&first) = arrivals.first() else {
            self.remove_block(target);
            return None;
        };
        merged.checkpoint = first.filter(|_| arrivals.iter().all(|&checkpoint| checkpoint == first));
        Some(merged)
    }

    /// The state in a new block that has a parameter for each part of the patterns that differs between paths.
    pub fn state_after(&mut self, junction: &Junction<'r>) -> State<'r> {
        let (mut state, visible) = (junction.first.clone(), self.visible_words(junction));
        let hidden: Vec<Ir> =
            state.words.iter().map(|facts| facts.word).filter(|word| !visible.contains(word)).collect();
        state.forget(|frame| hidden.contains(&frame), |word| hidden.contains(&word));
        state.block = self.new_block();
        (state.checkpoint, state.unchecked) = Default::default();
        let mut patterns = junction.patterns.iter();
        for depth in 0..state.frames.len() {
            let count = state.frames[depth].registers.len();
            let registers =
                patterns.by_ref().take(count).map(|pattern| self.instantiate(pattern, &mut state)).collect();
            state.frames[depth].registers = Rc::new(registers);
        }
        state
    }

    fn instantiate(&mut self, pattern: &Pattern<'r>, state: &mut State<'r>) -> Abs<'r> {
        let mut parameter = |ty| self.function.dfg.append_block_param(state.block, ty);
        match pattern {
            Pattern::Same(value) => value.clone(),
            &Pattern::Int(bounds, is_small) => Abs::Int(Int { ir: parameter(I64), bounds, is_small }),
            Pattern::Float => Abs::Float(parameter(F64)),
            Pattern::Bits32 => Abs::Bits32(parameter(I64)),
            Pattern::Boolean => Abs::Boolean(parameter(I8)),
            Pattern::Row(view) => Abs::View(View { row: Row::Dynamic(parameter(I64)), ..*view }),
            Pattern::Record(shape, fields) => {
                Abs::Record(*shape, fields.iter().map(|field| self.instantiate(field, state)).collect())
            }
            Pattern::Word(pattern) => {
                let word = parameter(I64);
                let facts = state.add_word(word, pattern.owner);
                (facts.class, facts.layout, facts.is_object, facts.is_unshared) =
                    (pattern.class, pattern.layout, pattern.is_object, pattern.is_unshared);
                Abs::Word(word)
            }
        }
    }

    /// Ends a path with a jump to a junction's block, and gives its checkpoint; or nothing, if it gave up on the way.
    pub fn go_to(&mut self, junction: &Junction<'r>, target: Block, state: State<'r>) -> Option<Option<Block>> {
        self.state = state;
        let mut edges = Vec::new();
        let values: Vec<Abs<'r>> = self.state.values().cloned().collect();
        match junction
            .patterns
            .iter()
            .zip(&values)
            .try_for_each(|(pattern, value)| self.plan_edge(pattern, value, &mut edges))
        {
            Ok(()) => self.check_doubles(),
            Err(super::Stop::Ended) => return None,
            Err(super::Stop::Unsupported) => return self.give_up().ok(),
        }
        let commit = |edge| match edge {
            Edge::Ready(value) => value,
            Edge::Owned(plan) => self.commit_word(plan),
        };
        let args: Vec<Ir> = edges.into_iter().map(commit).collect();
        // From here on the path holds only what all of them do.
        self.state.frames.truncate(1);
        self.state.frames[0].registers = Rc::new(junction.kept_words().into_iter().map(Abs::Word).collect());
        self.settle();
        self.jump(target, &args);
        Some(self.state.checkpoint)
    }

    fn plan_edge(&mut self, pattern: &Pattern<'r>, value: &Abs<'r>, edges: &mut Vec<Edge<'r>>) -> Step {
        let known = match (pattern, value) {
            (Pattern::Same(_), _) => return Ok(()),
            (Pattern::Row(_), Abs::View(view)) => {
                edges.push(Edge::Ready(self.row_number(view.row)));
                return Ok(());
            }
            _ => {
                let known = self.state.known(value);
                let loaded = self.load_if_plain(&known);
                self.state.known(&loaded)
            }
        };
        let ready = match (pattern, &known) {
            (Pattern::Record(_, patterns), _) => {
                let fields = match known {
                    Abs::Record(_, fields) => fields,
                    Abs::View(view @ View { node: Node::Compound(..), .. }) => fields_of(view),
                    _ => unreachable!("only records match a record's pattern"),
                };
                return patterns
                    .iter()
                    .zip(fields.iter())
                    .try_for_each(|(pattern, field)| self.plan_edge(pattern, field, edges));
            }
            (&Pattern::Int(bounds, _), _) => {
                let int = self.as_int(&known);
                self.narrow(int, if bounds.contains(int.bounds) { bounds } else { Bounds::INT32 }).ir
            }
            (Pattern::Float, _) => self.as_double(&known),
            (Pattern::Bits32, &Abs::Bits32(bits)) | (Pattern::Boolean, &Abs::Boolean(bits)) => bits,
            (Pattern::Bits32, _) => self.int(known.const_bits32().unwrap_or_default().into()),
            (Pattern::Boolean, _) => self.ins().iconst(I8, i64::from(known.const_boolean() == Some(true))),
            (Pattern::Word(word), _) => match self.plan_word(&known)? {
                WordPlan::Immediate(word) => word,
                WordPlan::Gift(lent) | WordPlan::Constant(lent) if word.owner != Owner::Unit => lent,
                plan => {
                    edges.push(Edge::Owned(plan));
                    return Ok(());
                }
            },
            (Pattern::Same(_) | Pattern::Row(_), _) => unreachable!("only views match a row's pattern"),
        };
        edges.push(Edge::Ready(ready));
        Ok(())
    }
}
