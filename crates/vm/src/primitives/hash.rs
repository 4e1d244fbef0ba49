//! Hashing the keys of a Map.
//!
//! Invariant: values that are `==` hash alike, or one of them is declined and left to Core's `hashable`. So a U32
//! hashes as its number, an Array the same whether it is a record or columns, and a compound as its content.
//! Hashes depend on a seed that is drawn for each process, and nothing that a program can see depends on them.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, StringOp, pure};
use crate::runtime::{Fault, Runtime};
use crate::values::{NONE, boolean, class_of};
use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use retroframe_compiler::program::{Class, ClassId, ClassKind, Predicate, Program, SourceId};
use retroframe_heap::{Kind, Value, raw};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::ops::Range;
use std::sync::LazyLock;

/// Sharing lets a small value have astronomically many parts, so one that took this much work is remembered.
const REMEMBERED_WORK: usize = 256;
/// Hashing this many bytes of text counts as one part's work.
const BYTES_PER_WORK: usize = 32;
/// A walk is charged for its open and remembered parts in lots of this many.
const CHARGED_PARTS: usize = 1024;
/// Tokens for what is not a number are NaNs.
const NAN_BITS: u64 = 0x7FF8 << 48;

pub const PRIMITIVES: &[Primitive] = &[
    pure("hashSeed", Gives::Immediate, |_, _| Ok(Value::bits32(hash_seed()))).known_as(Intrinsic::HashSeed),
    pure("stringHash", Gives::Immediate, |call, args| {
        hash_of_text(&args[0]).map(Value::bits32).ok_or_else(|| call.expected("a String", &args[0]))
    })
    .known_as(Intrinsic::String(StringOp::Hash)),
    pure("structuralHash", Gives::Immediate, |call, args| structural_hash(call, &args[0])),
    pure("isPlainKey", Gives::Boolean, |call, args| {
        let mut walk = Walk::new(call);
        Ok(boolean(walk.token(&args[0])?.is_some() && !walk.met_opaque))
    }),
];

/// None if some part is declined.
pub fn structural_hash(call: &Call<'_>, value: &Value) -> Outcome {
    Ok(Walk::new(call).token(value)?.map_or(NONE, |token| Value::bits32(finish(mix(SEED.start, token)))))
}

struct Seed {
    shared: SharedSeed,
    start: u64,
    multiplier: u32,
}

static SEED: LazyLock<Seed> = LazyLock::new(|| {
    let [shared, start, multiplier] = [0, 1, 2].map(|draw| RandomState::new().hash_one(draw));
    Seed { shared: SharedSeed::from_u64(shared), start, multiplier: multiplier as u32 | 1 }
});

/// What `hashSeed` gives, for as long as the process lasts.
pub fn hash_seed() -> u32 {
    SEED.multiplier
}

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
pub fn hash_of_text(text: &Value) -> Option<u32> {
    raw::text_hash(text, |text| finish(text_token(text)))
}

#[inline]
fn text_token(text: &str) -> u64 {
    let seed = &*SEED;
    let mut hasher = FoldHasher::with_seed(seed.start, &seed.shared);
    hasher.write(text.as_bytes());
    hasher.finish()
}

#[inline]
fn mix(hash: u64, token: impl Hash) -> u64 {
    let mut hasher = FoldHasher::with_seed(hash, &SEED.shared);
    token.hash(&mut hasher);
    hasher.finish()
}

/// A Map picks a slot by the high bits, so every bit must reach them.
#[inline]
fn finish(hash: u64) -> u32 {
    ((hash ^ (hash >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}

/// A frame whose fields are being hashed.
struct Open {
    frame: Value,
    fields: Range<usize>,
    hash: u64,
    work_before: usize,
}

enum Visit {
    Token(u64),
    /// The part is a frame, and is now the last that is open.
    Opened,
    Declined,
}

/// Reduces a value to a token of 64 bits. A frame's token is a hash of its fields' tokens, so it can be reused.
struct Walk<'c, 'a> {
    call: &'c Call<'a>,
    open: SmallVec<[Open; 4]>,
    /// By address, with a handle that keeps the address from being reused.
    remembered: FxHashMap<u64, (Value, u64)>,
    /// What it would take to repeat the walk so far, given what is remembered.
    work: usize,
    charged_parts: usize,
    met_opaque: bool,
}

impl<'c, 'a> Walk<'c, 'a> {
    const PART_BYTES: usize = 2 * size_of::<Open>();

    fn new(call: &'c Call<'a>) -> Self {
        let (open, remembered) = Default::default();
        Walk { call, open, remembered, work: 0, charged_parts: 0, met_opaque: false }
    }

    /// `None` if some part is declined.
    fn token(&mut self, value: &Value) -> Result<Option<u64>, Fault> {
        let mut visit = self.enter(value.clone())?;
        loop {
            self.call.worker.check_limits()?;
            let Some(top) = self.open.last_mut() else {
                return Ok(if let Visit::Token(token) = visit { Some(token) } else { None });
            };
            match visit {
                Visit::Token(token) => top.hash = mix(top.hash, token),
                Visit::Opened => {}
                Visit::Declined => return Ok(None),
            }
            visit = if let Some(index) = top.fields.next() {
                let field = self.call.mutator().get(&top.frame, index)?;
                self.enter(field)?
            } else {
                let (frame, token, work_before) = (std::mem::take(&mut top.frame), top.hash, top.work_before);
                self.open.pop();
                self.leave(frame, token, work_before)?
            };
        }
    }

    #[inline(always)]
    fn enter(&mut self, mut part: Value) -> Result<Visit, Fault> {
        let token = loop {
            self.work += 1;
            if !self.remembered.is_empty()
                && let Some(&(_, token)) = self.remembered.get(&raw::bits(&part))
            {
                break token;
            }
            let is_struct = match part.kind() {
                Kind::Number(number) => break number.to_bits(),
                Kind::Bits32(bits) => break f64::from(bits).to_bits(),
                Kind::Symbol(symbol) => break NAN_BITS | u64::from(symbol.0),
                Kind::Text => {
                    let (text, work_before) = (part.as_str().unwrap_or_default(), self.work);
                    let token = text_token(text);
                    self.work += text.len() / BYTES_PER_WORK;
                    return self.leave(part, token, work_before);
                }
                Kind::Record(_) => class_of(&part) == ClassId::STRUCT,
                Kind::Array => false,
                Kind::Cell | Kind::Foreign => break NAN_BITS | raw::bits(&part),
                _ => break NAN_BITS,
            };
            match self.call.runtime().hashing(class_of(&part)) {
                Hashing::Fields => {
                    let (shapes, mutator) = (&self.call.runtime().shapes, self.call.mutator());
                    let keys = if is_struct { shapes.digest_of(mutator, &part) } else { 0 };
                    let part = shapes.fields_of(mutator, part)?;
                    // A dictionary is remembered by the array of its fields.
                    if is_struct && let Some(&(_, token)) = self.remembered.get(&raw::bits(&part)) {
                        break token;
                    }
                    let length = mutator.len(&part)?;
                    let hash = mix(SEED.start, (length as u32, keys));
                    self.make_room()?;
                    self.open.push(Open { frame: part, fields: 0..length, hash, work_before: self.work });
                    return Ok(Visit::Opened);
                }
                // Core's stand-in for a compound is its content, so the compound adds nothing.
                Hashing::Content => {
                    self.call.worker.check_limits()?;
                    part = self.call.mutator().get(&part, 0)?;
                }
                Hashing::Opaque => {
                    self.met_opaque = true;
                    break NAN_BITS;
                }
                Hashing::Declined => return Ok(Visit::Declined),
            }
        };
        Ok(Visit::Token(token))
    }

    #[inline]
    fn leave(&mut self, part: Value, token: u64, work_before: usize) -> Result<Visit, Fault> {
        if self.work - work_before >= REMEMBERED_WORK && !self.open.is_empty() {
            self.make_room()?;
            self.remembered.insert(raw::bits(&part), (part, token));
            self.work = work_before;
        }
        Ok(Visit::Token(token))
    }

    #[inline]
    fn make_room(&mut self) -> Result<(), Fault> {
        if self.open.len() + self.remembered.len() >= self.charged_parts + CHARGED_PARTS {
            self.call.mutator().budget().charge(CHARGED_PARTS * Self::PART_BYTES)?;
            self.charged_parts += CHARGED_PARTS;
        }
        Ok(())
    }
}

impl Drop for Walk<'_, '_> {
    #[inline]
    fn drop(&mut self) {
        if self.charged_parts > 0 {
            self.call.mutator().budget().refund(self.charged_parts * Self::PART_BYTES);
        }
    }
}
