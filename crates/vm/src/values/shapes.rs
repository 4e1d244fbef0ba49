//! What each of the heap's record shapes means in Retrospect.
//!
//! Structs and a program's own compounds get layouts that evolve. Short arrays, closures and Core's compounds are
//! mostly temporaries, and stay boxed until a frame melts them.

use super::arrangements::Arrangements;
use super::ration::{Grant, Ration};
use foldhash::fast::RandomState;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Error, Heap, Mutator, Shape, Shared, Site, Value, raw};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// An array literal up to this length is a record.
pub const MAX_SHORT_LENGTH: usize = 8;

pub enum ShapeInfo {
    Array,
    /// Keys in [`key_order`].
    Struct(Box<[Shared]>),
    /// A struct that holds its own keys: see [`structs`](super::structs).
    Dictionary,
    Compound(ClassId),
    Closure(ClassId),
}

impl ShapeInfo {
    pub fn class(&self) -> ClassId {
        match self {
            ShapeInfo::Array => ClassId::ARRAY,
            ShapeInfo::Struct(_) | ShapeInfo::Dictionary => ClassId::STRUCT,
            ShapeInfo::Compound(class) | ShapeInfo::Closure(class) => *class,
        }
    }

    /// A struct's keys, if its shape names them.
    pub fn keys(&self) -> &[Shared] {
        match self {
            ShapeInfo::Struct(keys) => keys,
            _ => &[],
        }
    }

    /// The position of a struct's field.
    #[inline]
    pub fn find(&self, name: &Value) -> Option<usize> {
        // Names written in the program are the very objects that the keys are.
        self.keys().iter().take(32).position(|key| key.is_identical(name)).or_else(|| self.find_str(name.as_str()?))
    }

    pub fn find_str(&self, name: &str) -> Option<usize> {
        self.keys().binary_search_by(|key| key_order(key.as_str().unwrap_or_default(), name)).ok()
    }
}

/// The order of a struct's keys: by UTF-16 code unit.
pub fn key_order(a: &str, b: &str) -> Ordering {
    // That is the order of the bytes, except that U+E000 to U+FFFF, which start with these two, come after surrogates.
    let rank = |byte: u8| if matches!(byte, 0xEE | 0xEF) { byte + 0x10 } else { byte };
    let difference = a.bytes().zip(b.bytes()).find(|(a, b)| a != b);
    difference.map_or_else(|| a.len().cmp(&b.len()), |(a, b)| rank(a).cmp(&rank(b)))
}

#[derive(Default)]
struct Interned {
    /// Input files choose these, so the hash is seeded.
    names: HashMap<Box<str>, Shared, RandomState>,
    /// By the digest of their keys.
    structs: FxHashMap<u64, SmallVec<[Shape; 1]>>,
    ration: Ration,
}

pub struct Shapes {
    heap: Heap,
    /// Indexed by a shape's tag. A struct's comes with the digest of its keys.
    infos: boxcar::Vec<(ShapeInfo, u64)>,
    short_arrays: Vec<Shape>,
    pub(super) dictionary: Shape,
    /// For the two arrays of a dictionary.
    pub(super) sites: [Site; 2],
    seed: RandomState,
    interned: Mutex<Interned>,
    pub arrangements: Arrangements,
}

impl Shapes {
    pub(crate) fn new(heap: Heap) -> Shapes {
        let infos = boxcar::Vec::new();
        let boxed = |info: ShapeInfo, field_count| {
            let class = info.class().0 as u16;
            raw::define_shape(&heap, infos.push((info, 0)) as u32, class, field_count, false)
        };
        let short_arrays = (0..=MAX_SHORT_LENGTH).map(|length| boxed(ShapeInfo::Array, length)).collect();
        let (dictionary, (sites, seed, interned, arrangements)) = (boxed(ShapeInfo::Dictionary, 2), Default::default());
        Shapes { heap, infos, short_arrays, dictionary, sites, seed, interned, arrangements }
    }

    pub(crate) fn define(&self, info: ShapeInfo, field_count: usize, evolves: bool) -> Shape {
        let (class, digest) = (info.class().0 as u16, self.digest(info.keys().iter().filter_map(|key| key.as_str())));
        raw::define_shape(&self.heap, self.infos.push((info, digest)) as u32, class, field_count, evolves)
    }

    #[inline]
    fn entry(&self, shape: Shape) -> &(ShapeInfo, u64) {
        &self.infos[self.heap.tag(shape).expect("every shape comes from this heap") as usize]
    }

    #[inline]
    pub fn info(&self, shape: Shape) -> &ShapeInfo {
        &self.entry(shape).0
    }

    /// The one shape of all [dictionaries](super::structs).
    #[inline]
    pub fn dictionary(&self) -> Shape {
        self.dictionary
    }

    /// A seeded hash of keys.
    fn digest<'a>(&self, keys: impl Iterator<Item = &'a str>) -> u64 {
        keys.fold(0, |digest, key| self.add_to_digest(digest, key))
    }

    fn add_to_digest(&self, digest: u64, key: &str) -> u64 {
        self.seed.hash_one((digest, key))
    }

    /// A hash of a struct's keys, which is the same in both of its forms.
    #[inline]
    pub(crate) fn digest_of(&self, mutator: &Mutator, record: &Value) -> u64 {
        match shape_of(record) {
            Some(shape) if shape != self.dictionary => self.entry(shape).1,
            _ => self.open(mutator, record).map_or(0, |open| {
                open.keys().fold(0, |digest, key| self.add_to_digest(digest, key.as_str().unwrap_or_default()))
            }),
        }
    }

    fn interned(&self) -> MutexGuard<'_, Interned> {
        self.interned.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What kind of record a value is, if it is one.
    #[inline]
    pub fn of(&self, value: &Value) -> Option<&ShapeInfo> {
        shape_of(value).map(|shape| self.info(shape))
    }

    pub(crate) fn all(&self) -> Vec<Shape> {
        self.interned().structs.values().flatten().copied().collect()
    }

    #[inline]
    pub fn short_array(&self, length: usize) -> Option<Shape> {
        self.short_arrays.get(length).copied()
    }

    /// The one object for a text in the program.
    pub(crate) fn constant(&self, mutator: &Mutator, text: &str) -> Result<Shared, Error> {
        self.interned().name(text, || raw::permanent_text(mutator, text))
    }

    /// The shape of structs with these keys, which are distinct and in [`key_order`]. It is never freed, so keys that
    /// could be new each time should go to [`Shapes::struct_of_data`] instead.
    pub fn for_struct<'a>(&self, keys: impl IntoIterator<Item = &'a str>) -> Result<Shape, Error> {
        // Keys belong to the runtime, so no run's budget pays for them.
        self.for_struct_in(&self.heap.enter(), keys)
    }

    pub(crate) fn for_struct_in<'a>(
        &self,
        mutator: &Mutator,
        keys: impl IntoIterator<Item = &'a str>,
    ) -> Result<Shape, Error> {
        let keys: SmallVec<[&str; 16]> = keys.into_iter().collect();
        let (interned, keys) = (&mut *self.interned(), keys.iter().copied());
        match self.known(interned, self.digest(keys.clone()), keys.clone()) {
            Some(known) => Ok(known),
            None => self.add_struct(interned, mutator, keys, true),
        }
    }

    /// The same, for keys that data has chosen: `None` if they have no shape, and the ration gives none.
    pub fn for_data<'a>(&self, keys: impl Iterator<Item = &'a str> + Clone) -> Result<Option<Shape>, Error> {
        let digest = self.digest(keys.clone());
        let mut interned = self.interned();
        if let Some(known) = self.known(&interned, digest, keys.clone()) {
            return Ok(Some(known));
        }
        let grant = interned.ration.ask(digest, keys.clone());
        drop(interned);
        if grant == Grant::Refused {
            return Ok(None);
        }
        // Leaving the heap may run the host's destructors, so the lock goes first.
        let mutator = self.heap.enter();
        let interned = &mut *self.interned();
        // Only the first shapes evolve, since the ration does not count the layouts that they go through.
        match self.known(interned, digest, keys.clone()) {
            None => self.add_struct(interned, &mutator, keys, grant == Grant::First).map(Some),
            raced => Ok(raced),
        }
    }

    /// Roughly what the shapes that [`Shapes::for_data`] has made take.
    pub fn data_bytes(&self) -> usize {
        self.interned().ration.spent_bytes()
    }

    fn known<'a>(
        &self,
        interned: &Interned,
        digest: u64,
        keys: impl Iterator<Item = &'a str> + Clone,
    ) -> Option<Shape> {
        let has_keys = |shape: &Shape| self.info(*shape).keys().iter().filter_map(|key| key.as_str()).eq(keys.clone());
        interned.structs.get(&digest)?.iter().copied().find(has_keys)
    }

    fn add_struct<'a>(
        &self,
        interned: &mut Interned,
        mutator: &Mutator,
        keys: impl Iterator<Item = &'a str>,
        evolves: bool,
    ) -> Result<Shape, Error> {
        let intern = |key| interned.name(key, || Ok(mutator.share(mutator.text(key)?)));
        let keys: Box<[Shared]> = keys.map(intern).collect::<Result<_, _>>()?;
        let (field_count, info) = (keys.len(), ShapeInfo::Struct(keys));
        let shape = self.define(info, field_count, evolves);
        interned.structs.entry(self.entry(shape).1).or_default().push(shape);
        Ok(shape)
    }
}

impl Interned {
    /// The one object for this text. It lives as long as the runtime does.
    fn name(&mut self, name: &str, make: impl FnOnce() -> Result<Shared, Error>) -> Result<Shared, Error> {
        if let Some(known) = self.names.get(name) {
            return Ok(known.clone());
        }
        let text = make()?;
        self.names.insert(name.into(), text.clone());
        Ok(text)
    }
}

#[inline]
pub fn shape_of(value: &Value) -> Option<Shape> {
    match raw::layout(value)?.0.form {
        raw::Form::Record(shape) => Some(shape),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn keys_are_in_the_order_of_their_utf16() {
        let keys =
            ["", "a", "ab", "b", "é", "\u{d7ff}", "\u{e000}", "\u{ffff}", "\u{10000}", "a\u{10ffff}", "a\u{f000}"];
        for (a, b) in keys.iter().flat_map(|a| keys.map(|b| (a, b))) {
            assert_eq!(super::key_order(a, b), a.encode_utf16().cmp(b.encode_utf16()), "{a:?} {b:?}");
        }
    }
}
