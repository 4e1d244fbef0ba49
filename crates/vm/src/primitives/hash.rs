//! Hashing the keys of a Map.
//!
//! Invariant: values that are `==` hash alike, or one of them is declined and left to Core's `hashable`. So a U32
//! hashes as its number, an Array the same whether it is a record or columns, and a compound as its content.

use super::{Call, Outcome, Primitive, reads};
use crate::Runtime;
use crate::values::{NONE, class_of};
use retroframe_compiler::program::{Class, ClassId, ClassKind, Predicate, Program, SourceId};
use retroframe_heap::{Kind, Value};
use rustc_hash::FxHasher;
use smallvec::SmallVec;
use std::hash::Hasher;

/// Only this many parts of a key are looked at: sharing lets a small value have astronomically many.
const MAX_PARTS: usize = 1 << 16;
/// The same for bytes of text.
const MAX_TEXT_BYTES: usize = 1 << 24;

pub const PRIMITIVES: &[Primitive] = &[
    reads("structuralHash", structural_hash),
    reads("stringHash", |call, args| Ok(Value::bits32(hash_of_text(call.string(&args[0])?)))),
];

/// What a record of some class adds to a hash.
#[derive(Clone, Copy)]
pub enum Hashing {
    Fields,
    /// A compound: its one field, and no more.
    Content,
    /// Nothing, since its content does not tell what it equals.
    Opaque,
    /// Core has to compute it first.
    Declined,
}

impl Runtime {
    fn hashing(&self, class: ClassId) -> Hashing {
        self.hashing.get_or_init(|| hashing_of_each_class(&self.program))[class.index()]
    }
}

fn hashing_of_each_class(program: &Program) -> Box<[Hashing]> {
    let matrix = program.types.iter().find(|ty| &*ty.name == "Matrix");
    let equal = program.core_function("equal", 2).map(|equal| &program.functions[equal.index()].methods);
    let own_equals =
        || equal.into_iter().flatten().filter(|it| program.codes[it.code.index()].source != SourceId::CORE);
    let hashing = |(id, class): (ClassId, &Class)| match (class.source, &*class.name) {
        (SourceId::CORE, "Array" | "Struct") => Hashing::Fields,
        (SourceId::CORE, "ReshapedArray") => Hashing::Content,
        (SourceId::CORE, "Map") => Hashing::Declined,
        _ if class.kind != ClassKind::Compound => Hashing::Opaque,
        _ if own_equals().any(|method| mentions(program, &method.predicate, id)) => Hashing::Opaque,
        _ if matrix.is_some_and(|matrix| matrix.contains(id)) => Hashing::Declined,
        _ => Hashing::Content,
    };
    (0..).map(ClassId).zip(&program.classes).map(hashing).collect()
}

/// Whether a predicate asks for one of the program's own classes. A method of the program's cannot apply otherwise.
fn mentions(program: &Program, predicate: &Predicate, class: ClassId) -> bool {
    let mut pending = vec![predicate];
    while let Some(predicate) = pending.pop() {
        match predicate {
            Predicate::All(parts) | Predicate::Any(parts) => pending.extend(parts),
            Predicate::Is { ty, negated: false, .. } if program.types[ty.index()].contains(class) => {
                return program.classes[class.index()].source != SourceId::CORE;
            }
            Predicate::Is { .. } => {}
        }
    }
    false
}

#[inline]
pub fn hash_of_text(text: &str) -> u32 {
    let mut hasher = FxHasher::default();
    hasher.write(&text.as_bytes()[..text.len().min(MAX_TEXT_BYTES)]);
    finish(&hasher)
}

/// A U32, or None if some part is declined.
fn structural_hash(call: &Call<'_>, args: &[Value]) -> Outcome {
    let mut hasher = FxHasher::default();
    // The frames being walked, each with the fields that are still to come.
    let mut open = SmallVec::<[(Value, std::ops::Range<usize>); 4]>::new();
    let (mut part, mut parts_left, mut bytes_left) = (args[0].clone(), MAX_PARTS, MAX_TEXT_BYTES);
    while parts_left > 0 {
        match part.kind() {
            Kind::Number(number) => write_number(&mut hasher, number),
            Kind::Bits32(bits) => write_number(&mut hasher, bits.into()),
            Kind::Symbol(symbol) => hasher.write_u16(symbol.0),
            Kind::Text => {
                let bytes = part.as_str().unwrap_or_default().as_bytes();
                hasher.write(&bytes[..bytes.len().min(bytes_left)]);
                bytes_left = bytes_left.saturating_sub(bytes.len());
            }
            Kind::Array | Kind::Record(_) => match call.runtime().hashing(class_of(&part)) {
                Hashing::Fields => {
                    let length = call.mutator().len(&part)?;
                    hasher.write_usize(length);
                    open.push((part, 0..length));
                }
                Hashing::Content => {
                    // This is not counted as a part, because Core's stand-in for a compound is its content.
                    call.worker.check_limits()?;
                    part = call.mutator().get(&part, 0)?;
                    continue;
                }
                Hashing::Opaque => {}
                Hashing::Declined => return Ok(NONE),
            },
            _ => {}
        }
        parts_left -= 1;
        part = loop {
            let Some((frame, fields)) = open.last_mut() else { return Ok(Value::bits32(finish(&hasher))) };
            match fields.next() {
                Some(index) => break call.mutator().get(frame, index)?,
                None => drop(open.pop()),
            }
        };
    }
    Ok(Value::bits32(finish(&hasher)))
}

/// A small whole number has only high bits set, and multiplying would lose most of them.
fn write_number(hasher: &mut FxHasher, number: f64) {
    let bits = number.to_bits();
    hasher.write_u64(bits ^ (bits >> 32));
}

/// A Map picks a slot by the high bits, so every bit must reach them.
#[inline]
fn finish(hasher: &FxHasher) -> u32 {
    let hash = hasher.finish();
    ((hash ^ (hash >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}
