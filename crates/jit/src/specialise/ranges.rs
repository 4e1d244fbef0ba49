//! What a path knows about whole numbers besides their bounds: which are in order, and which it has computed already.
//! That spares repeated index arithmetic its checks.
//!
//! These facts are about machine values, so they never stop being true. A path's facts are therefore a chain that only
//! grows, and paths that meet keep the part that their chains have in common.

use super::Specialiser;
use super::value::{Abs, Bounds, Int, Ir};
use retroframe_compiler::bytecode::BinaryOp;
use rustc_hash::FxHashMap;

/// Only this many of a path's latest facts are searched.
const MAX_SEARCHED: usize = 96;

/// A machine value, or zero, plus a constant.
#[derive(Clone, Copy, PartialEq)]
struct Term(Option<Ir>, i64);

/// That `left <= right + slack`.
#[derive(Clone, Copy)]
struct Order {
    left: Int,
    right: Int,
    slack: i64,
}

impl Order {
    fn negated(self) -> Order {
        Order { left: self.right, right: self.left, slack: -self.slack - 1 }
    }
}

#[derive(Clone, Copy)]
enum Fact {
    /// The first is at most the second plus the constant.
    AtMost(Ir, Ir, i64),
    Computed(BinaryOp, [Term; 2], Int),
}

/// How many facts there were once a path had learned its latest.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Chain(usize);

#[derive(Default)]
pub struct Ranges {
    /// Each with the chain that it extends.
    facts: Vec<(Fact, Chain)>,
    /// The values that are another plus a constant.
    offsets: FxHashMap<Ir, (Ir, i64)>,
    /// The Booleans that say whether an order holds.
    tests: FxHashMap<Ir, Order>,
}

impl Ranges {
    pub fn common(&self, mut a: Chain, mut b: Chain) -> Chain {
        while a != b {
            (a, b) = (a.min(b), self.facts[a.max(b).0 - 1].1);
        }
        a
    }

    fn latest(&self, chain: Chain) -> impl Iterator<Item = Fact> {
        let link = |chain: Chain| self.facts.get(chain.0.wrapping_sub(1));
        std::iter::successors(link(chain), move |(_, earlier)| link(*earlier)).take(MAX_SEARCHED).map(|link| link.0)
    }

    fn term(&self, int: Int) -> Term {
        match self.offsets.get(&int.ir) {
            _ if int.bounds.low == int.bounds.high => Term(None, int.bounds.low),
            Some(&(base, offset)) => Term(Some(base), offset),
            None => Term(Some(int.ir), 0),
        }
    }

    /// Whether `left <= right + slack` follows in at most this many steps.
    fn proves(&self, chain: Chain, (left, right, slack): (Ir, Ir, i64), steps: u32) -> bool {
        let leads_there = |fact| match fact {
            Fact::AtMost(from, to, used) if from == left => self.proves(chain, (to, right, slack - used), steps - 1),
            _ => false,
        };
        if left == right { slack >= 0 } else { steps > 0 && self.latest(chain).any(leads_there) }
    }

    pub fn note_offset(&mut self, sum: Ir, int: Int, constant: i64) {
        if let Term(Some(base), offset) = self.term(int)
            && Bounds::INT32.contains(Bounds::new(offset + constant, offset + constant))
        {
            self.offsets.insert(sum, (base, offset + constant));
        }
    }

    pub fn note_less_than(&mut self, truth: Ir, left: Int, right: Int) {
        self.tests.insert(truth, Order { left, right, slack: -1 });
    }

    pub fn note_negation(&mut self, negation: Ir, truth: Ir) {
        self.tests.extend(self.tests.get(&truth).map(|order| (negation, order.negated())));
    }
}

impl Specialiser<'_> {
    fn add_fact(&mut self, fact: Fact) {
        self.ranges.facts.push((fact, self.state.chain));
        self.state.chain = Chain(self.ranges.facts.len());
    }

    /// Whether `left <= right + slack` is known.
    pub fn is_at_most(&self, left: Int, right: Int, slack: i64) -> bool {
        match (self.ranges.term(left), self.ranges.term(right)) {
            _ if left.bounds.high <= right.bounds.low + slack => true,
            (Term(Some(a), j), Term(Some(b), k)) => self.ranges.proves(self.state.chain, (a, b, slack + k - j), 2),
            _ => false,
        }
    }

    /// Records that `left <= right + slack`.
    pub fn learn_at_most(&mut self, left: Int, right: Int, slack: i64) {
        if let (Term(Some(a), j), Term(Some(b), k)) = (self.ranges.term(left), self.ranges.term(right)) {
            self.add_fact(Fact::AtMost(a, b, slack + k - j));
        }
        self.learn_bounds(left, Bounds::new(i64::MIN, right.bounds.high + slack));
        self.learn_bounds(right, Bounds::new(left.bounds.low - slack, i64::MAX));
    }

    pub fn learn_bounds(&mut self, int: Int, bounds: Bounds) {
        if let Abs::Int(known) = self.state.known(&Abs::Int(int))
            && known.bounds.low != known.bounds.high
        {
            let narrowed = Int::new(known.ir, known.bounds.meet(bounds));
            self.state
                .refine(&Abs::Int(known), Abs::Int(Int { is_small: known.is_small || narrowed.is_small, ..narrowed }));
        }
    }

    /// Records what the outcome of a comparison says about its operands.
    pub fn learn_outcome(&mut self, truth: Ir, holds: bool) {
        if let Some(order) = self.ranges.tests.get(&truth).map(|order| if holds { *order } else { order.negated() }) {
            self.learn_at_most(order.left, order.right, order.slack);
        }
    }

    /// The result of an operation on whole numbers, if this path has computed and checked it before.
    pub fn recall(&self, op: BinaryOp, operands: [Int; 2]) -> Option<Int> {
        let terms = operands.map(|int| self.ranges.term(int));
        self.ranges.latest(self.state.chain).find_map(|fact| match fact {
            Fact::Computed(same, these, result) if same == op && these == terms => Some(result),
            _ => None,
        })
    }

    pub fn memorise(&mut self, op: BinaryOp, operands: [Int; 2], result: Int) {
        self.add_fact(Fact::Computed(op, operands.map(|int| self.ranges.term(int)), result));
    }
}
