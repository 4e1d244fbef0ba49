//! Frames: what records and arrays have in common.
//!
//! Invariant: a frame is written only through its only handle. Every write first makes that so, by copying if it must.
//! The one holder that does not force a copy is the [trail](crate::trail), which logs the old content instead.

mod append;
mod array;
mod block;
mod coding;
mod columns;
mod convert;
mod dictionary;
mod elements;
mod record;
pub mod rows;
mod scan;
#[allow(missing_docs, reason = "public only through `raw`")]
pub mod section;
mod view;

pub use append::Chunk;
pub use columns::{ArrayBody, MAX_LENGTH};
pub use dictionary::Dictionary;
pub use scan::Scanned;
pub use view::{Column, Numbers, patterns, patterns_mut};

use crate::layout::part::{self, Part};
use crate::layout::scalar::Encoded;
use crate::layout::{Form, Layout, Node, Place};
use crate::object::Object;
use crate::{Error, Mutator, Value};
use std::ops::Range;

/// Bounds the copies that [`Mutator::release`] leaves behind. No layout melts a long list.
const EMPTIED_RECORDS: usize = 16;

/// A record or an array of the mutator's own heap, after any replacements. Its content stays put for `'a`, which
/// borrows both a handle and the mutator.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub object: Object<'a>,
    pub layout: &'a Layout,
}

impl<'a> Frame<'a> {
    #[inline]
    pub fn is_array(self) -> bool {
        self.layout.form == Form::Array
    }

    #[inline]
    pub fn len(self) -> usize {
        if self.is_array() {
            // SAFETY: an array has this body.
            unsafe { (*self.object.body::<ArrayBody>()).length as usize }
        } else {
            self.layout.fields().len()
        }
    }

    /// Where an array keeps `row`, which is only valid below its capacity.
    #[inline]
    pub fn row(self, row: usize) -> Place {
        debug_assert!(self.is_array());
        // SAFETY: an array has this body.
        Place::Row { columns: unsafe { ArrayBody::columns(self.object.body(), self.layout) }, row }
    }

    #[inline]
    pub fn locate(self, index: usize) -> Result<(&'a Node, Place), Error> {
        self.object.header().content.read();
        if !self.is_array() {
            Ok((self.layout.fields().get(index).ok_or(Error::OutOfRange)?, Place::Block(self.object.base())))
        } else if index < self.len() {
            Ok((&self.layout.root, self.row(index)))
        } else {
            Err(Error::OutOfRange)
        }
    }

    #[inline]
    pub fn part(self, index: usize) -> Result<Part<'a>, Error> {
        let (node, place) = self.locate(index)?;
        // SAFETY: every field, and every row below the length, is initialised.
        Ok(unsafe { Part::read(node, place) })
    }
}

impl Mutator {
    #[inline]
    pub(crate) fn frame<'a>(&'a self, value: &'a Value) -> Result<Frame<'a>, Error> {
        let (object, layout) = value.object().ok_or(Error::WrongKind)?.resolve();
        let is_ours = std::ptr::eq(layout.heap, self.core());
        if is_ours && matches!(layout.form, Form::Record(_) | Form::Array) {
            Ok(Frame { object, layout })
        } else {
            Err(Error::WrongKind)
        }
    }

    /// How many fields a record has, or how many elements an array.
    #[inline]
    pub fn len(&self, frame: &Value) -> Result<usize, Error> {
        Ok(self.frame(frame)?.len())
    }

    /// A record's field or an array's element, counting from zero.
    #[inline(always)]
    pub fn get(&self, frame: &Value, index: usize) -> Result<Value, Error> {
        self.element(self.frame(frame)?, index)
    }

    #[inline(always)]
    pub(crate) fn element(&self, frame: Frame<'_>, index: usize) -> Result<Value, Error> {
        let (node, place) = frame.locate(index)?;
        // SAFETY: `locate` gives an initialised place, in a frame that the handle keeps alive.
        unsafe {
            Ok(match node {
                Node::Word(slot) => self.load_word(frame.object, place.word(*slot)),
                _ => Part::load(node, place, self),
            })
        }
    }

    /// Replaces a field or an element. The layout evolves if the value does not fit it.
    #[inline]
    pub fn set(&self, frame: &mut Value, index: usize, value: Value) -> Result<(), Error> {
        let current = self.frame(frame)?;
        let (node, place) = current.locate(index)?;
        if let Some(encoded) = Encoded::of(&value, node)
            && current.object.bits() == frame.bits()
            && !current.layout.is_obsolete()
            && self.claim(current, index..index + 1)?
        {
            // SAFETY: the place has that node, and has just been claimed.
            unsafe { encoded.write(place) };
            return Ok(());
        }
        self.keeping_published(frame, |_| index..index + 1, |frame| self.set_in_general(frame, index, value))
    }

    fn set_in_general(&self, frame: &mut Value, index: usize, value: Value) -> Result<(), Error> {
        let current = self.frame(frame)?;
        let (node, _) = current.locate(index)?;
        let part = Part::of(&value);
        if current.is_array() {
            self.make_room_for(frame, part, index..index + 1)?;
        } else if part.misfit(node, self).is_some() || current.layout.is_obsolete() {
            return self.rebuild_record(frame, Some((index, value)));
        } else {
            self.make_unshared(frame)?;
        }
        let (node, place) = self.frame(frame)?.locate(index)?;
        // SAFETY: the value fits, and the frame is unshared, so `value` is not the frame nor stored flat in it.
        unsafe { part.write(node, place, self) };
        Ok(())
    }

    /// Like [`get`](Self::get), but the frame lets go of the objects in that place, so that they can be updated
    /// without a copy. Until the place is [`set`](Self::set) again, they read as [`Symbol::UNSET`](crate::Symbol::UNSET).
    pub fn take(&self, frame: &mut Value, index: usize) -> Result<Value, Error> {
        let value = self.get(frame, index)?;
        if value.object().is_some() && !self.frame(frame)?.layout.words.is_empty() {
            let clear = |frame: &mut Value| {
                self.make_writable(frame, index..index + 1)?;
                let (node, place) = self.frame(frame)?.locate(index)?;
                // SAFETY: the frame is unshared, and the place initialised.
                unsafe { part::clear(node, place) };
                Ok(())
            };
            self.keeping_published(frame, |_| 0..0, clear)?;
        }
        Ok(value)
    }

    /// Like [`take`](Self::take), but never copies an array: it gives `None` if that is shared, coded, or holds no objects.
    /// A record leaves an emptied copy of itself behind, so that the frame still fits any layout that has melted it.
    pub fn release(&self, frame: &mut Value, index: usize) -> Result<Option<Value>, Error> {
        self.follow_replacements(frame);
        self.keeping_published(frame, |_| 0..0, |frame| self.release_unreplaced(frame, index))
    }

    fn release_unreplaced(&self, frame: &mut Value, index: usize) -> Result<Option<Value>, Error> {
        let holder = self.frame(frame)?;
        holder.locate(index)?;
        let has_nothing_to_give = holder.layout.words.is_empty() || holder.layout.is_coded();
        if holder.is_array() && (has_nothing_to_give || !self.claim(holder, index..index + 1)?) {
            return Ok(None);
        }
        self.take_leaving_shape(frame, index, &mut { EMPTIED_RECORDS }).map(Some)
    }

    fn take_leaving_shape(&self, frame: &mut Value, index: usize, records_left: &mut usize) -> Result<Value, Error> {
        let holder = self.frame(frame)?;
        let leaves_gap = !holder.is_array() && holder.locate(index)?.0.has_words();
        let value = self.take(frame, index)?;
        if leaves_gap && *records_left > 0 && self.frame(&value).is_ok_and(|value| !value.is_array()) {
            *records_left -= 1;
            let mut emptied = value.clone();
            for field in 0..self.len(&value)? {
                self.take_leaving_shape(&mut emptied, field, records_left)?;
            }
            self.set(frame, index, emptied)?;
        }
        Ok(value)
    }

    /// Makes `record` the only handle on an unreplaced frame with the same content.
    #[inline]
    pub(crate) fn make_unshared(&self, record: &mut Value) -> Result<(), Error> {
        self.make_writable(record, 0..0)
    }

    /// Points `value` at an unreplaced frame with the same content, in which the caller may change `rows`, the length
    /// and the layout: no other handle will see it. Keeps the layout, unless that is coded or the frame has been replaced.
    #[inline]
    pub(crate) fn make_writable(&self, value: &mut Value, rows: Range<usize>) -> Result<(), Error> {
        let frame = self.frame(value)?;
        if frame.layout.is_coded() {
            self.decode(value, rows)
        } else if frame.object.bits() == value.bits() && self.claim(frame, rows.clone())? {
            Ok(())
        } else {
            self.unshare(value, rows)
        }
    }

    /// The same for the length and the layout alone, which leaves an array its codes.
    fn make_extendable(&self, array: &mut Value) -> Result<(), Error> {
        self.unshare(array, 0..0)
    }

    /// Whether the caller's handle on this very frame allows it to write there.
    #[inline]
    pub(crate) fn claim(&self, frame: Frame<'_>, rows: Range<usize>) -> Result<bool, Error> {
        if frame.object.claim_if_unshared() { Ok(true) } else { self.claim_from_trail(frame, rows) }
    }

    #[cold]
    fn unshare(&self, value: &mut Value, rows: Range<usize>) -> Result<(), Error> {
        self.follow_replacements(value);
        let frame = self.frame(value)?;
        if frame.object.bits() != value.bits() || !self.claim(frame, rows)? {
            *value = self.copy_frame(frame)?;
        }
        Ok(())
    }

    pub(crate) fn copy_frame(&self, frame: Frame<'_>) -> Result<Value, Error> {
        if frame.is_array() { self.copy_array(frame) } else { Ok(self.copy_record(frame)) }
    }

    /// The latest form of `layout`, evolved if need be so that its root holds `part`.
    #[inline]
    pub(crate) fn layout_holding<'a>(&'a self, layout: &'a Layout, part: Part<'_>) -> &'a Layout {
        self.layout_for(layout, part, false)
    }

    /// The same, for a frame that is a small array or is not.
    #[inline]
    pub(crate) fn layout_for<'a>(&'a self, layout: &'a Layout, part: Part<'_>, is_small: bool) -> &'a Layout {
        let latest = layout.plain().latest();
        match part.misfit(&latest.root, self) {
            None => latest,
            Some(misfit) => self.evolve(latest, part, misfit, is_small),
        }
    }

    #[cold]
    fn evolve<'a>(&'a self, layout: &'a Layout, part: Part<'_>, misfit: Part<'_>, is_small: bool) -> &'a Layout {
        let (layouts, template) = (&self.core().layouts, part.template(self));
        let evolve = if is_small { crate::layout::Layouts::evolve_small } else { crate::layout::Layouts::evolve };
        let wider = evolve(layouts, layout, &template, misfit.as_cause(self));
        assert!(part.misfit(&wider.root, self).is_none(), "a joined template holds what was joined");
        wider
    }
}
