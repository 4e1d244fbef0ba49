//! Reading and writing one element of the frame that a cell holds.
//!
//! A write happens in place whenever the cell has the only count on its frame. The first to a published cell gives it
//! a [lock](super::guard), and copies the frame, which readers may still be following.
//!
//! Invariant: no foreign code runs while the frame is [out of its cell](super::withdrawal), or is read uncounted.

use super::withdrawal::Withdrawal;
use crate::cycles::Collector;
use crate::foreign::Postponed;
use crate::frame::Frame;
use crate::layout::scalar::Encoded;
use crate::layout::{Form, Layout, Node};
use crate::object::{Object, State};
use crate::share::publish;
use crate::sync::Ordering::*;
use crate::{Error, Mutator, Value};

impl Mutator {
    /// An element or a field of the frame in a cell. Unlike a [`load`](Self::load), this takes no handle on the frame,
    /// so it never makes a write copy.
    #[inline(always)]
    pub fn get_in(&self, cell: &Value, index: usize) -> Result<Value, Error> {
        match self.local_frame(cell) {
            Some(frame) => self.element(frame, index),
            None => self.read_in(cell, index),
        }
    }

    /// How many elements or fields the frame in a cell has.
    #[inline]
    pub fn len_in(&self, cell: &Value) -> Result<usize, Error> {
        match self.local_frame(cell) {
            Some(frame) => Ok(frame.len()),
            None => self.len(&self.load(cell)?),
        }
    }

    #[inline(never)]
    fn read_in(&self, cell: &Value, index: usize) -> Result<Value, Error> {
        let open = self.open_cell(cell)?;
        let (word, held) = open.hold();
        // SAFETY: the word is held.
        let Some(frame) = (unsafe { self.frame_at(word) }) else {
            drop(held);
            return self.get(&self.load(cell)?, index);
        };
        let element = self.element(frame, index)?;
        if element.object().is_some() {
            Collector::note_load(open);
        }
        Ok(element)
    }

    /// Replaces an element or a field of the frame in a cell, atomically. This takes constant time unless something else
    /// holds the frame, such as the result of a [`load`](Self::load). The first such write to a shared cell copies it.
    #[inline]
    pub fn set_in(&self, cell: &Value, index: usize, value: Value) -> Result<(), Error> {
        let is_writable =
            |frame: &Frame<'_>| frame.object.header().count.load(Relaxed) == 1 && !frame.layout.is_obsolete();
        if let Some(frame) = self.local_frame(cell).filter(is_writable) {
            let (node, place) = frame.locate(index)?;
            // SAFETY: the place has that node, and only the cell, which is this thread's, holds its frame. A frame with
            // a word has made the cell a suspect already. The old word is released last.
            unsafe {
                if let Node::Word(slot) = node {
                    place.replace_word(*slot, value);
                    return Ok(());
                } else if let Some(encoded) = Encoded::of(&value, node) {
                    encoded.write(place);
                    return Ok(());
                }
            }
        }
        self.write_in(cell, Some(index), value)
    }

    /// Appends to the array in a cell, as [`set_in`](Self::set_in) replaces.
    pub fn push_in(&self, cell: &Value, value: Value) -> Result<(), Error> {
        self.write_in(cell, None, value)
    }

    /// The unreplaced frame in a local cell. Good until foreign code runs, or the cell is written.
    #[inline(always)]
    fn local_frame<'a>(&'a self, cell: &'a Value) -> Option<Frame<'a>> {
        let is_ours = |layout: &Layout| std::ptr::eq(layout.heap, self.core());
        let cell = self.open_cell(cell).ok().filter(|cell| !cell.is_published())?;
        // SAFETY: the cell's count keeps the object alive. While its value is out, its word is no object.
        let object = unsafe { Object::from_bits(cell.content().load(Relaxed)) }?;
        let State::Direct(layout @ Layout { form: Form::Record(_) | Form::Array, .. }) = object.state() else {
            return None;
        };
        is_ours(layout).then_some(Frame { object, layout })
    }

    /// # Safety
    /// `word` came from a cell's hold, which outlasts the frame.
    #[inline]
    unsafe fn frame_at(&self, word: u64) -> Option<Frame<'_>> {
        // SAFETY: the cell's count keeps the object alive, and the hold keeps it from being written.
        let (object, layout) = unsafe { Object::from_bits(word) }?.resolve();
        let is_frame = matches!(layout.form, Form::Record(_) | Form::Array) && std::ptr::eq(layout.heap, self.core());
        is_frame.then_some(Frame { object, layout })
    }

    /// With no index, appends.
    #[inline(never)]
    fn write_in(&self, cell: &Value, index: Option<usize>, value: Value) -> Result<(), Error> {
        let write = |frame: &mut Value| match index {
            Some(index) => self.set(frame, index, value.clone()),
            None => self.push(frame, value.clone()),
        };
        let open = self.open_cell(cell)?;
        if let (Some(result), _destructors) = Postponed::during(|| self.write_in_place(cell, index, write)) {
            return result;
        }
        // SAFETY: the word is held.
        let has_frame = |(word, _held)| unsafe { self.frame_at(word) }.is_some();
        if open.is_published() && !open.is_guarded() && has_frame(open.hold()) {
            open.guard(self);
        }
        loop {
            let seen = self.load(cell)?;
            let mut changed = seen.clone();
            write(&mut changed)?;
            if self.compare_and_store(cell, &seen, changed)? {
                return Ok(());
            }
        }
    }

    /// `None` if the cell is flat, needs a lock that it has yet to get, or is not the only holder of its frame.
    fn write_in_place(
        &self,
        cell: &Value,
        index: Option<usize>,
        write: impl FnOnce(&mut Value) -> Result<(), Error>,
    ) -> Option<Result<(), Error>> {
        // SAFETY: a withdrawal holds the word while it asks.
        let is_frame = |word| unsafe { self.frame_at(word) }.is_some_and(|frame| frame.object.bits() == word);
        let (withdrawal, mut frame) = Withdrawal::begin(cell, is_frame)?;
        let published = |object: Object<'_>| object.is_published().then(|| (object.bits(), object.own_layout().id));
        let before = frame.object().and_then(published);
        let result = write(&mut frame);
        let object = frame.object().expect("a write leaves a frame");
        // A copy or a conversion may have given any row a new object.
        let is_same = before == Some((object.bits(), object.own_layout().id));
        if withdrawal.cell().is_published() && is_same && result.is_ok() {
            publish_element(object, index);
        }
        withdrawal.end(frame, self);
        Some(result)
    }
}

/// Publishes a claimed array again after a write at `index`, or at its end, without looking at the other rows. Does
/// nothing to a record.
fn publish_element(object: Object<'_>, index: Option<usize>) {
    let State::Direct(layout @ Layout { form: Form::Array, .. }) = object.state() else { return };
    let array = Frame { object, layout };
    let row = array.row(index.unwrap_or_else(|| array.len() - 1));
    for &slot in &layout.words {
        // SAFETY: the write succeeded, so the array has the row, whose words keep their objects alive.
        unsafe { Object::from_bits(row.word(slot).load(Relaxed)) }.into_iter().for_each(publish);
    }
    object.header().count.store(-1, Relaxed);
}
