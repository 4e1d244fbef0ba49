//! Lets a program read an element, change it and put it back without copying it.
//!
//! ```text
//! row = m[i]      // m and row both hold the row, so changing it would copy it
//!                 // inserted here: m lets go of it
//! row[j] = x
//! m[i] = row
//! ```
//!
//! A field may also be put back by building a new struct, as in `s = {text: s.text & more, n: s.n + 1}`.
//!
//! Invariant: from a release, every path overwrites that very element or is done with the variable before anything can
//! read it. A release does nothing unless its containers are Core's own and unshared, so the program's methods run as written.
//!
//! `places` finds what the draft reads and writes, `points` where a release is safe and of use, and `emit` inserts it.

mod emit;
mod places;
mod points;
mod terms;

use crate::bytecode::{Op, Operand, Pc, Reg};
use crate::driver::Compiler;
use std::ops::Range;

pub(crate) use emit::Releases;

/// One level of a path into a variable.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Step<Key> {
    /// `[i]`, which needs no key array.
    Index(Key),
    Key(Key),
    Unwrap,
}

impl<Key: Copy> Step<Key> {
    fn key(self) -> Option<Key> {
        match self {
            Step::Index(key) | Step::Key(key) => Some(key),
            Step::Unwrap => None,
        }
    }

    fn map<Other>(self, convert: impl FnOnce(Key) -> Other) -> Step<Other> {
        match self {
            Step::Index(key) => Step::Index(convert(key)),
            Step::Key(key) => Step::Key(convert(key)),
            Step::Unwrap => Step::Unwrap,
        }
    }
}

/// Instructions that take a variable apart, change one element, and put it together again. The variable is the first
/// operand of the first.
pub(crate) struct Write {
    pub variable: Reg,
    pub path: Vec<Step<Operand>>,
    pub pcs: Range<Pc>,
    /// Whether the element's old value goes unread.
    pub overwrites: bool,
}

/// The releases for a draft whose labels are resolved. Of two writes that start together, the later one counts.
pub(crate) fn plan(ops: &[Op], writes: &[Write], names: &[Option<&str>], compiler: &Compiler) -> Option<Releases> {
    let makes_struct = |op| !points::fields_made(op, compiler).is_empty();
    if !writes.iter().any(|write| write.overwrites) && !ops.iter().any(makes_struct) {
        return None;
    }
    let places = places::Places::of(ops, writes, names, &compiler.symbols);
    let points = points::find(ops, &places, compiler);
    (!points.is_empty()).then(|| Releases::new(points, places.terms))
}
