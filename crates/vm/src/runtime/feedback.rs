//! What the interpreter has seen at one instruction, for the JIT to bet on.
//!
//! Invariant: feedback only grows. When a bet fails, generated code lets the interpreter run the instruction, which
//! records the surprise, so the next compilation does not make that bet. Threads race freely: this is only advice.

use crate::primitives::LazySite;
use crate::runtime::dispatch::CacheEntry;
use crate::runtime::lazy_costs::LazyCosts;
use retroframe_heap::raw::flat_cell::{self, Keeping};
use retroframe_heap::raw::{self, Form, Layout, MAX_EXACT};
use retroframe_heap::{Error, Heap, Mutator, Site, Value};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};

/// A set of the kinds of value that arithmetic tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kinds(u32);

impl Kinds {
    pub const EMPTY: Kinds = Kinds(0);
    pub const INT32: Kinds = Kinds(1);
    /// Whole, beyond 32 bits, and exact.
    pub const WIDE: Kinds = Kinds(2);
    pub const FRACTION: Kinds = Kinds(4);
    pub const OTHER: Kinds = Kinds(8);
    pub const WHOLE: Kinds = Kinds(3);
    pub const NUMBER: Kinds = Kinds(7);

    #[inline]
    pub fn of(value: &Value) -> Kinds {
        if value.as_int().is_some() {
            return Kinds::INT32;
        }
        match value.as_number() {
            Some(number) if number.abs() < MAX_EXACT as f64 && (number as i64) as f64 == number => Kinds::WIDE,
            Some(_) => Kinds::FRACTION,
            None => Kinds::OTHER,
        }
    }

    /// Without [`Kinds::OTHER`].
    pub fn numbers(self) -> Kinds {
        Kinds(self.0 & Kinds::NUMBER.0)
    }

    pub fn intersects(self, other: Kinds) -> bool {
        self.0 & other.0 != 0
    }

    /// Whether something has been seen, and all of it lies within `other`.
    pub fn is_only(self, other: Kinds) -> bool {
        self.0 != 0 && self.0 & !other.0 == 0
    }

    /// Those that some flags record for an operand, or for [`RESULT`].
    pub fn in_flags(flags: u32, position: usize) -> Kinds {
        Kinds(flags >> (4 * position) & 15)
    }

    /// The flags that record these kinds for an operand, or for [`RESULT`].
    #[inline]
    pub const fn at(self, position: usize) -> u32 {
        self.0 << (4 * position)
    }
}

/// Kinds are recorded for the operands before this position, and for the result at it.
pub const RESULT: usize = 3;

/// A branch jumped, or a counted loop ended.
pub const JUMPED: u32 = 1 << 16;
/// A branch did not jump, or a loop took a turn.
pub const FELL: u32 = 1 << 17;
/// A frame to be written had other holders.
pub const SHARED: u32 = 1 << 18;
/// That has happened more than once.
pub const SHARED_AGAIN: u32 = 1 << 21;
/// A frame had an obsolete layout.
pub const STALE: u32 = 1 << 19;
/// There were more layouts than there is room to record.
pub const MANY_LAYOUTS: u32 = 1 << 20;
/// `isShort` was asked about a length too long for a record.
pub const LONG: u32 = 1 << 22;
/// A record with many fields was written at an odd index; at an even one. Both show that the index is computed.
pub const INDEX_PARITIES: [u32; 2] = [1 << 23, 1 << 31];
/// A character, or the string that it was taken from, was not ASCII.
pub const NOT_ASCII: u32 = 1 << 24;
/// The second operand of a division was negative.
pub const NEGATIVE: u32 = 1 << 25;
/// A write keeps meeting an array that has just been published. No write is a division.
pub const REPUBLISHED: u32 = NEGATIVE;
/// It takes this many such writes, which is more than follow any one publishing.
const REPUBLISHED_WRITES: u8 = 24;
/// A cell held an object, or its site's cells may. No cell is a character.
pub const NOT_FLAT: u32 = NOT_ASCII;
/// A cell kept a number or a symbol in its own word. No cell is a length.
pub const IMMEDIATE: u32 = LONG;
/// `isShort` was asked about this length.
pub const fn short_length(length: usize) -> u32 {
    1 << (26 + length)
}

#[inline]
pub(crate) fn sign_of(divisor: &Value) -> u32 {
    if divisor.as_number().is_some_and(|number| number < 0.0) { NEGATIVE } else { 0 }
}

#[derive(Default)]
pub struct Feedback {
    flags: AtomicU32,
    /// Turns of a loop, or at the first instruction calls, until it is hot.
    heat: AtomicU32,
    /// How often a long array was copied in order to change it.
    pub(crate) copies: AtomicU32,
    /// Writes to an array that had just been published, up to [`REPUBLISHED_WRITES`].
    published: AtomicU8,
    /// Ids of the layouts that operands had, the more frequent first; zero where unused.
    layouts: [AtomicU32; 6],
    /// Where this instruction's arrays come from.
    pub site: Site,
    pub(crate) lazy: OnceLock<Box<LazySite>>,
    pub(crate) calls: OnceLock<Box<CacheEntry>>,
}

impl Feedback {
    #[inline]
    pub fn note(&self, flags: u32) {
        if self.flags.load(Relaxed) & flags != flags {
            self.flags.fetch_or(flags, Relaxed);
        }
    }

    #[inline]
    pub fn has(&self, flag: u32) -> bool {
        self.flags.load(Relaxed) & flag != 0
    }

    pub fn flags(&self) -> u32 {
        self.flags.load(Relaxed)
    }

    /// Counts one more visit, and says whether there have been `threshold`.
    #[inline]
    pub(crate) fn warm(&self, threshold: u32) -> bool {
        let heat = self.heat.load(Relaxed);
        if heat < threshold {
            self.heat.store(heat + 1, Relaxed);
        }
        heat >= threshold
    }

    pub(crate) fn note_published(&self) {
        match self.published.load(Relaxed) {
            REPUBLISHED_WRITES.. => self.note(REPUBLISHED),
            writes => self.published.store(writes + 1, Relaxed),
        }
    }

    /// Records how a cell keeps its value, first bringing it up to date.
    pub(crate) fn observe_cell(&self, mutator: &Mutator, cell: &Value) {
        if !self.has(NOT_FLAT | MANY_LAYOUTS) {
            match flat_cell::refresh(mutator, cell) {
                Keeping::Block(layout) if self.promote(layout.id) => {}
                Keeping::Block(layout) => self.add_layout(mutator, layout),
                Keeping::Immediate => self.note(IMMEDIATE),
                Keeping::Other => self.note(NOT_FLAT),
            }
        }
    }

    pub(crate) fn lazy_site(&self) -> &LazySite {
        self.lazy.get_or_init(Box::default)
    }

    pub(crate) fn costs(&self) -> &LazyCosts {
        &self.lazy_site().costs
    }

    /// Makes a hot place wait for this many visits, or if that is fewer, for as many as a new one does.
    pub fn cool(&self, visits: u32) {
        self.heat.store(self.heat.load(Relaxed).saturating_sub(visits), Relaxed);
    }

    /// The current form of each layout seen.
    pub fn layouts<'a>(&self, heap: &'a Heap) -> Vec<&'a Layout> {
        let mut layouts = Vec::new();
        for layout in self.layouts.iter().filter_map(|id| raw::layout_by_id(heap, id.load(Relaxed))) {
            if !layouts.contains(&layout.latest()) {
                layouts.push(layout.latest());
            }
        }
        layouts
    }

    /// Records an operand's layout, first bringing it up to date: this is where frames are "next met".
    #[inline]
    pub(crate) fn observe(&self, mutator: &Mutator, value: &mut Value) -> Result<(), Error> {
        match raw::layout(value) {
            None => Ok(()),
            Some((layout, true)) if self.promote(layout.id) => Ok(()),
            Some((_, true)) if self.has(MANY_LAYOUTS) => Ok(()),
            Some((_, is_current)) => self.observe_new(mutator, value, is_current),
        }
    }

    /// Whether observing a frame of this layout would change nothing.
    #[inline]
    pub(crate) fn is_usual(&self, layout: &Layout) -> bool {
        self.layouts[0].load(Relaxed) == layout.id
    }

    /// Moves a layout one place forward, if it has been seen. One that a race loses is seen again.
    #[inline]
    fn promote(&self, layout: u32) -> bool {
        let place = self.layouts.iter().position(|id| id.load(Relaxed) == layout);
        if let Some(place @ 1..) = place {
            self.layouts[place].store(self.layouts[place - 1].load(Relaxed), Relaxed);
            self.layouts[place - 1].store(layout, Relaxed);
        }
        place.is_some()
    }

    #[cold]
    fn observe_new(&self, mutator: &Mutator, value: &mut Value, is_current: bool) -> Result<(), Error> {
        if !is_current {
            self.note(STALE);
            mutator.refresh(value)?;
        }
        raw::layout(value).into_iter().for_each(|(new, _)| self.add_layout(mutator, new));
        Ok(())
    }

    fn add_layout(&self, mutator: &Mutator, new: &Layout) {
        let known = |id: &AtomicU32| raw::layout_by_id(mutator.heap(), id.load(Relaxed)).map(Layout::latest);
        if let Some(id) = self.layouts.iter().find(|id| known(id).is_none_or(|known| known == new.latest())) {
            return id.store(new.id, Relaxed);
        }
        // Out of room. Arrays that meet here, and are stored alike, may as well have one layout from now on.
        let is_twin =
            |known: &&Layout| known.form == Form::Array && new.form == Form::Array && known.template == new.template;
        match self.layouts.iter().filter_map(known).find(is_twin).filter(|_| !new.is_coded()) {
            Some(twin) => _ = raw::merge(mutator.heap(), twin, new),
            None => self.note(MANY_LAYOUTS),
        }
    }
}
