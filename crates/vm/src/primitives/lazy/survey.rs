//! Looks through a lazy value, and what its lambdas hold, for the work and the memory behind it.
//!
//! A survey takes bounded time. It stops at each [`Pile`], which sums up what lies below.

use super::super::{Call, Outcome};
use super::roles::Role;
use crate::runtime::Fault;
use crate::values::{self, as_boolean, boolean};
use retroframe_heap::{Kind, Value, raw};

const MAX_VISITS: usize = 256;
/// How many records deep a lambda or a lazy value may hold another.
const MAX_LEVELS: usize = 6;
/// The reads of a value that can never be stored. Core has the same number.
pub const STUCK_READS: f64 = 1e9;

#[derive(Default)]
pub struct Pile {
    /// A bit for each place that has added to the value since it became heavy.
    pub sites: u32,
    /// Roughly how many operations one element takes; 0 if it is stored.
    pub reads: f64,
    /// The length of the longest array behind it.
    pub backing: f64,
    /// Whether an element reads more than one of an earlier pile.
    pub branches: bool,
}

impl Pile {
    pub fn from_value(call: &Call<'_>, pile: &Value) -> Result<Pile, Fault> {
        let field = |index| call.mutator().get(pile, index);
        Ok(Pile {
            sites: field(0)?.as_bits32().unwrap_or_default(),
            reads: call.number(&field(1)?)?,
            backing: call.number(&field(2)?)?,
            branches: as_boolean(&field(3)?) == Some(true),
        })
    }

    pub fn to_value(&self, call: &Call<'_>) -> Outcome {
        let [reads, backing] = [self.reads.min(STUCK_READS), self.backing].map(values::number);
        call.short_array([Value::bits32(self.sites), reads, backing, boolean(self.branches)])
    }
}

/// The most that a lambda was found to hold.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Captures {
    Nothing,
    StoredPile,
    Lazy,
}

/// A stored array.
#[derive(Clone, Copy, Default)]
pub struct Parent {
    pub address: u64,
    pub length: usize,
    pub bytes: usize,
}

impl Parent {
    pub fn of(call: &Call<'_>, array: &Value) -> Result<Parent, Fault> {
        let length = call.mutator().len(array)?;
        Ok(Parent { address: raw::bits(array), length, bytes: length * call.mutator().element_bytes(array)? })
    }
}

pub struct Survey {
    pub pile: Pile,
    pub captures: Captures,
    pub longest: Parent,
    piles: usize,
    visits: usize,
}

impl Survey {
    pub fn of(call: &Call<'_>, value: &Value) -> Result<Survey, Fault> {
        let (pile, longest) = Default::default();
        let mut survey = Survey { pile, captures: Captures::Nothing, longest, piles: 0, visits: 0 };
        survey.visit(call, value, MAX_LEVELS, false)?;
        survey.pile.backing = survey.pile.backing.max(survey.longest.length as f64);
        survey.pile.branches |= survey.piles > 1 || survey.captures != Captures::Nothing;
        Ok(survey)
    }

    fn visit(&mut self, call: &Call<'_>, value: &Value, levels: usize, is_held: bool) -> Result<(), Fault> {
        let (mutator, kind) = (call.mutator(), value.kind());
        if !matches!(kind, Kind::Array | Kind::Record(_)) || levels == 0 || self.visits == MAX_VISITS {
            return Ok(());
        }
        self.visits += 1;
        if kind == Kind::Array {
            let array = self.note_array(call, value)?;
            // One element speaks for all, and the ends are often a special case.
            return match array.length > 0 && is_held {
                true => self.visit(call, &mutator.get(value, array.length / 2)?, levels - 1, is_held),
                false => Ok(()),
            };
        }
        let role = Role::of(call, value);
        if role.computes() {
            let content = mutator.get(value, 0)?;
            let step = mutator.get(&content, 1)?;
            if Role::of(call, &step) == Role::Pile {
                self.note_pile(Pile::from_value(call, &mutator.get(&step, 0)?)?, is_held);
                let base = mutator.get(&content, 0)?;
                return if base.kind() == Kind::Array { self.note_array(call, &base).map(drop) } else { Ok(()) };
            }
            self.pile.reads += 1.0;
            if is_held {
                self.captures = Captures::Lazy;
            }
        }
        let levels = if role.computes() || role.rearranges() { MAX_LEVELS } else { levels - 1 };
        (0..mutator.len(value)?.min(MAX_VISITS)).try_for_each(|index| {
            self.visit(call, &mutator.get(value, index)?, levels, is_held || role == Role::Closure)
        })
    }

    fn note_array(&mut self, call: &Call<'_>, array: &Value) -> Result<Parent, Fault> {
        let array = Parent::of(call, array)?;
        if array.length > self.longest.length {
            self.longest = array;
        }
        Ok(array)
    }

    fn note_pile(&mut self, below: Pile, is_held: bool) {
        self.piles += 1;
        self.pile.sites |= below.sites;
        self.pile.reads += below.reads;
        self.pile.backing = self.pile.backing.max(below.backing);
        self.pile.branches |= below.branches;
        if is_held {
            self.captures = self.captures.max(if below.reads > 0.0 { Captures::Lazy } else { Captures::StoredPile });
        }
    }
}
