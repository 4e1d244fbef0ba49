//! Signatures: the form in which values enter and leave a unit.
//!
//! A signature takes closures, lazy collections, structs and loop states apart, so that their *pieces* travel unboxed,
//! one machine word each. Joining only widens, so a place whose values vary settles on a few units.

use retroframe_compiler::bytecode::Pc;
use retroframe_heap::{Shape, Symbol, Value};
use retroframe_vm::{InstanceId, values};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

/// An instruction of an instance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site {
    pub instance: InstanceId,
    pub pc: Pc,
}

/// The most records that one value's signature takes apart, and the most fields in each.
pub const MAX_RECORDS: usize = 32;
pub const MAX_FIELDS: usize = 24;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signature {
    Symbol(Symbol),
    Boolean,
    Int32,
    Whole,
    Number,
    Bits32,
    /// Any value that is no object, as a word.
    Immediate,
    Record(Shape, Box<[Signature]>),
    /// Any value, which the caller keeps alive.
    Lent,
    /// Any value, with a count that the receiver must release.
    Owned,
}

/// What it costs to pass a value in a wider form than its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    None,
    /// A scalar is boxed, or an object is counted.
    Small,
    /// A record needs a block.
    Allocation,
}

impl Signature {
    fn is_boolean(&self) -> bool {
        match self {
            Signature::Symbol(symbol) => values::as_boolean(&Value::symbol(*symbol)).is_some(),
            other => *other == Signature::Boolean,
        }
    }

    /// The narrowest signature that takes what either does.
    pub fn join(&self, other: &Signature) -> Signature {
        use Signature::*;
        match (self, other) {
            _ if self == other => self.clone(),
            _ if self.is_boolean() && other.is_boolean() => Boolean,
            (Int32 | Whole, Int32 | Whole) => Whole,
            (Int32 | Whole | Number, Int32 | Whole | Number) => Number,
            (Record(shape, a), Record(same, b)) if shape == same => Record(*shape, join_all(a, b)),
            (Record(..) | Owned, _) | (_, Record(..) | Owned) => Owned,
            (Lent, _) | (_, Lent) => Lent,
            _ => Immediate,
        }
    }

    /// The cost of passing values of this signature as `wider`, which must be a join of it.
    pub fn loss(&self, wider: &Signature) -> Loss {
        use Signature::*;
        let is_missing = |symbol: &retroframe_heap::Symbol| {
            [values::NONE, values::ABSENT, Value::default()].iter().any(|it| it.as_symbol() == Some(*symbol))
        };
        match (self, wider) {
            (Record(_, fields), Record(_, wider)) => loss_of_all(fields, wider),
            (Record(..), _) => Loss::Allocation,
            (Symbol(symbol), _) if is_missing(symbol) => Loss::None,
            (_, Immediate | Lent | Owned) if self != wider => Loss::Small,
            _ => Loss::None,
        }
    }

    /// The same form, with a count on everything.
    pub fn owned(&self) -> Signature {
        match self {
            Signature::Record(shape, fields) => {
                Signature::Record(*shape, fields.iter().map(Signature::owned).collect())
            }
            Signature::Lent => Signature::Owned,
            other => other.clone(),
        }
    }

    /// Visits the parts that take a machine word, in order.
    pub fn each_piece(&self, visit: &mut impl FnMut(&Signature)) {
        match self {
            Signature::Symbol(_) => {}
            Signature::Record(_, fields) => fields.iter().for_each(|field| field.each_piece(visit)),
            piece => visit(piece),
        }
    }
}

pub fn join_all(a: &[Signature], b: &[Signature]) -> Box<[Signature]> {
    a.iter().zip(b).map(|(a, b)| a.join(b)).collect()
}

pub fn loss_of_all(narrow: &[Signature], wider: &[Signature]) -> Loss {
    narrow.iter().zip(wider).map(|(narrow, wider)| narrow.loss(wider)).max().unwrap_or(Loss::None)
}

pub fn pieces_of(signatures: &[Signature]) -> Vec<Signature> {
    let mut pieces = Vec::new();
    signatures.iter().for_each(|signature| signature.each_piece(&mut |piece| pieces.push(piece.clone())));
    pieces
}

/// What a unit's callers are compiled against. Only the address changes, when the unit is compiled again.
#[derive(Debug)]
pub struct Interface {
    pub start: Site,
    /// One for each of the frame's registers.
    pub params: Box<[Signature]>,
    /// `None` if the unit never returns.
    pub results: Option<Box<[Signature]>>,
    /// Set before any code that calls the unit can run.
    pub address: AtomicUsize,
}

impl Interface {
    pub fn new(start: Site, params: Box<[Signature]>, results: Option<Box<[Signature]>>) -> Arc<Interface> {
        Arc::new(Interface { start, params, results, address: AtomicUsize::new(0) })
    }
}
