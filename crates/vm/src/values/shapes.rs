//! What each of the heap's record shapes means in Retrospect.
//!
//! Structs and a program's own compounds get layouts that evolve. Short arrays, closures and Core's compounds are
//! mostly temporaries, and stay boxed until a frame melts them.

use super::arrangements::Arrangements;
use foldhash::fast::RandomState;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Error, Heap, Mutator, Shape, Shared, Value, raw};
use rustc_hash::FxHashMap;
use std::cmp::Ordering;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

/// An array literal up to this length is a record.
pub const MAX_SHORT_LENGTH: usize = 8;

pub enum ShapeInfo {
    Array,
    /// Keys in [`key_order`].
    Struct(Box<[Shared]>),
    Compound(ClassId),
    Closure(ClassId),
}

impl ShapeInfo {
    pub fn class(&self) -> ClassId {
        match self {
            ShapeInfo::Array => ClassId::ARRAY,
            ShapeInfo::Struct(_) => ClassId::STRUCT,
            ShapeInfo::Compound(class) | ShapeInfo::Closure(class) => *class,
        }
    }

    /// A struct's keys, or none.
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
    a.encode_utf16().cmp(b.encode_utf16())
}

#[derive(Default)]
struct Interned {
    /// Input files choose these, so the hash is seeded.
    names: HashMap<Box<str>, Shared, RandomState>,
    structs: FxHashMap<Box<[u64]>, Shape>,
}

pub struct Shapes {
    heap: Heap,
    /// Indexed by a shape's tag.
    infos: boxcar::Vec<ShapeInfo>,
    short_arrays: Vec<Shape>,
    interned: Mutex<Interned>,
    pub arrangements: Arrangements,
}

impl Shapes {
    pub(crate) fn new(heap: Heap) -> Shapes {
        let mut shapes = Shapes {
            heap,
            infos: boxcar::Vec::new(),
            short_arrays: Vec::new(),
            interned: Mutex::default(),
            arrangements: Arrangements::default(),
        };
        shapes.short_arrays =
            (0..=MAX_SHORT_LENGTH).map(|length| shapes.define(ShapeInfo::Array, length, false)).collect();
        shapes
    }

    pub(crate) fn define(&self, info: ShapeInfo, field_count: usize, evolves: bool) -> Shape {
        let class = info.class().0 as u16;
        raw::define_shape(&self.heap, self.infos.push(info) as u32, class, field_count, evolves)
    }

    #[inline]
    pub fn info(&self, shape: Shape) -> &ShapeInfo {
        &self.infos[self.heap.tag(shape).expect("every shape comes from this heap") as usize]
    }

    /// What kind of record a value is, if it is one.
    #[inline]
    pub fn of(&self, value: &Value) -> Option<&ShapeInfo> {
        shape_of(value).map(|shape| self.info(shape))
    }

    pub(crate) fn all(&self) -> Vec<Shape> {
        self.interned.lock().unwrap_or_else(PoisonError::into_inner).structs.values().copied().collect()
    }

    #[inline]
    pub fn short_array(&self, length: usize) -> Option<Shape> {
        self.short_arrays.get(length).copied()
    }

    /// The one object for a text in the program.
    pub(crate) fn constant(&self, mutator: &Mutator, text: &str) -> Result<Shared, Error> {
        self.intern(text, || raw::permanent_text(mutator, text))
    }

    /// The one object for this text. It lives as long as the runtime does.
    fn intern(&self, name: &str, make: impl FnOnce() -> Result<Shared, Error>) -> Result<Shared, Error> {
        let names = &mut self.interned.lock().unwrap_or_else(PoisonError::into_inner).names;
        if let Some(known) = names.get(name) {
            return Ok(known.clone());
        }
        let text = make()?;
        names.insert(name.into(), text.clone());
        Ok(text)
    }

    /// The shape of structs with these keys, which are distinct and in [`key_order`].
    pub fn for_struct<'a>(&self, keys: impl IntoIterator<Item = &'a str>) -> Result<Shape, Error> {
        // Keys belong to the runtime, so no run's budget pays for them.
        self.for_struct_in(&self.heap.enter(), keys)
    }

    pub(crate) fn for_struct_in<'a>(
        &self,
        mutator: &Mutator,
        keys: impl IntoIterator<Item = &'a str>,
    ) -> Result<Shape, Error> {
        let intern = |key| self.intern(key, || Ok(mutator.share(mutator.text(key)?)));
        let keys: Box<[Shared]> = keys.into_iter().map(intern).collect::<Result<_, _>>()?;
        let (identity, count) = (keys.iter().map(|key| raw::bits(key)).collect(), keys.len());
        let structs = &mut self.interned.lock().unwrap_or_else(PoisonError::into_inner).structs;
        Ok(*structs.entry(identity).or_insert_with(|| self.define(ShapeInfo::Struct(keys), count, true)))
    }
}

#[inline]
pub fn shape_of(value: &Value) -> Option<Shape> {
    match raw::layout(value)?.0.form {
        raw::Form::Record(shape) => Some(shape),
        _ => None,
    }
}
