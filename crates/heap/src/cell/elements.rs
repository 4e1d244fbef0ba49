//! Reading and writing one element of the frame that a cell holds.
//!
//! The first write gives the cell a [lock](super::guard), and copies the frame, which readers may still be following.
//! Later writes happen in place whenever the cell has the only count on it.
//!
//! Invariant: a frame is out of its cell, and claimed by one thread, only under the lock. No foreign code runs there.

use super::{Cell, OUT};
use crate::cycles::Collector;
use crate::foreign::Postponed;
use crate::frame::Frame;
use crate::layout::{Form, Layout};
use crate::object::{Object, State};
use crate::share::publish;
use crate::sync::Ordering::*;
use crate::{Error, Mutator, Value};

impl Mutator {
    /// An element or a field of the frame in a cell. Unlike a [`load`](Self::load), this takes no handle on the frame,
    /// so it never makes a write copy.
    pub fn get_in(&self, cell: &Value, index: usize) -> Result<Value, Error> {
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

    /// Replaces an element or a field of the frame in a cell, atomically. After a cell's first such write, this takes
    /// constant time unless something else holds the frame, such as the result of a [`load`](Self::load).
    pub fn set_in(&self, cell: &Value, index: usize, value: Value) -> Result<(), Error> {
        self.write_in(cell, Some(index), value)
    }

    /// Appends to the array in a cell, as [`set_in`](Self::set_in) replaces.
    pub fn push_in(&self, cell: &Value, value: Value) -> Result<(), Error> {
        self.write_in(cell, None, value)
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
    fn write_in(&self, cell: &Value, index: Option<usize>, value: Value) -> Result<(), Error> {
        let write = |frame: &mut Value| match index {
            Some(index) => self.set(frame, index, value.clone()),
            None => self.push(frame, value.clone()),
        };
        let open = self.open_cell(cell)?;
        if let (Some(result), _destructors) = Postponed::during(|| self.write_in_place(open, index, write)) {
            return result;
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

    /// `None` if the cell is flat, has no lock yet, or is not the only holder of its frame.
    fn write_in_place(
        &self,
        cell: Cell<'_>,
        index: Option<usize>,
        write: impl FnOnce(&mut Value) -> Result<(), Error>,
    ) -> Option<Result<(), Error>> {
        // The lock may come between the two, so this is read first.
        let is_guarded = cell.is_guarded();
        let (word, held) = cell.hold();
        // SAFETY: the word is held.
        let before = unsafe { self.frame_at(word) }?;
        if !is_guarded {
            drop(held);
            cell.guard(self);
            return None;
        }
        // A store that began while the cell was open does not take the lock.
        let is_alone = before.object.bits() == word && before.object.holders() == 1;
        if !is_alone || cell.content().compare_exchange(word, OUT, AcqRel, Relaxed).is_err() {
            return None;
        }
        // SAFETY: this is the count that the cell held.
        let (mut frame, layout) = (unsafe { Value::from_bits(word) }, before.layout);
        let result = write(&mut frame);
        let object = frame.object().expect("a write leaves a frame");
        if object.bits() == word && result.is_ok() {
            publish_element(object, layout, index);
        }
        publish(object);
        self.core().collector.note_store(cell, &frame);
        // If such a store has come, nobody has read the cell since the frame left it, so this counts as coming first.
        if cell.content().compare_exchange(OUT, frame.bits(), AcqRel, Relaxed).is_ok() {
            frame.into_bits();
        }
        Some(result)
    }
}

/// Publishes a claimed array again after a write at `index`, or at its end, without looking at the other rows. Does
/// nothing to a record, or to an array that has left its `old` layout, since a conversion may give any row a new object.
fn publish_element(object: Object<'_>, old: &Layout, index: Option<usize>) {
    if old.form != Form::Array || !matches!(object.state(), State::Direct(layout) if layout == old) {
        return;
    }
    let array = Frame { object, layout: old };
    let row = array.row(index.unwrap_or_else(|| array.len() - 1));
    for &slot in &old.words {
        // SAFETY: the write succeeded, so the array has the row, whose words keep their objects alive.
        unsafe { Object::from_bits(row.word(slot).load(Relaxed)) }.into_iter().for_each(publish);
    }
    object.header().count.store(-1, Relaxed);
}
