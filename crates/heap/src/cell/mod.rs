//! Cells: the one container that is both shared and mutable.
//!
//! A cell's content is one word. It is either the value itself, or the address of a [`Flat`] block that holds the
//! value melted, in the layout of the cell's site. Writing a flat value updates the block; any other write, and
//! any change of layout, swaps the word.
//!
//! A cell is born *local*: unpublished, like what it holds, and used with plain loads and stores. It is published with
//! its content, like a frame, but never returns to one thread.
//!
//! Invariant: whatever a published cell's word points to is published. The count that such a word gives up when it is
//! swapped waits for every mutator to synchronise, so a reader may follow the word without a lock. Only a cell that
//! lends its value has one: see [`guard`].

mod elements;
mod flat;
mod guard;
mod loan;
mod withdrawal;
pub mod words;

pub use flat::{Access, can_be_flat, flat_block_bytes};
pub use loan::Loan;

use crate::cycles::{Collector, may_lead_to_cell};
use crate::heap::HeapCore;
use crate::layout::part::Part;
use crate::layout::{Form, Layout};
use crate::object::Object;
use crate::replace::Chore;
use crate::sync::{AtomicU32, AtomicU64, Latch, Ordering::*, yield_now};
use crate::{Error, Mutator, Site, Value};
use flat::{Flat, Image};
use guard::Hold;

pub struct CellBody {
    content: AtomicU64,
    /// Some layout of the cell's site, or zero if it has none and always buffers.
    layout_id: AtomicU32,
    /// One more than its place in a collector's list, or zero.
    pub suspect: AtomicU32,
    /// The time of the choicepoint under which it was last bound, or made if it is a variable.
    pub time: AtomicU64,
    guard: AtomicU32,
    /// How its last loans have fared.
    backoff: AtomicU32,
    published: Latch,
}

/// An object that is known to be a cell.
#[derive(Clone, Copy)]
pub struct Cell<'a>(Object<'a>);

impl<'a> Cell<'a> {
    #[inline]
    pub fn of(object: Object<'a>) -> Option<Cell<'a>> {
        (object.own_layout().form == Form::Cell).then_some(Cell(object))
    }

    #[inline]
    pub fn object(self) -> Object<'a> {
        self.0
    }

    #[inline]
    pub fn body(self) -> &'a CellBody {
        // SAFETY: a cell has this body, which is all atomics.
        unsafe { &*self.0.body() }
    }

    #[inline]
    pub fn content(self) -> &'a AtomicU64 {
        &self.body().content
    }

    #[inline]
    pub fn heap(self) -> &'a HeapCore {
        // SAFETY: an object keeps its heap alive.
        unsafe { &*self.0.own_layout().heap }
    }

    #[inline]
    pub fn is_suspect(self) -> bool {
        self.body().suspect.load(Relaxed) != 0
    }

    #[inline]
    pub fn is_published(self) -> bool {
        self.body().published.holds(|| self.0.is_published())
    }

    /// Whether only this thread can reach the cell, and its value is not out.
    #[inline]
    pub fn is_local(self) -> bool {
        !self.is_published() && !self.is_guarded()
    }

    /// Gives the word that `new` has replaced.
    #[inline]
    pub fn swap(self, new: u64) -> u64 {
        if self.is_published() {
            return self.content().swap(new, AcqRel);
        }
        let old = self.content().load(Relaxed);
        self.content().store(new, Relaxed);
        old
    }

    /// Says whether the word was `old`, and so is now `new`.
    #[inline]
    fn exchange(self, old: u64, new: u64) -> bool {
        if self.is_published() {
            return self.content().compare_exchange(old, new, AcqRel, Relaxed).is_ok();
        }
        self.content().load(Relaxed) == old && self.swap(new) == old
    }
}

impl Mutator {
    /// A new cell: a container with identity that any thread may read and write. A [`load`](Self::load) gives a
    /// value that some store put there whole.
    ///
    /// Cells from one site share a layout, which evolves, and which decides how they are accessed. Until a cell is
    /// [shared](Self::share), it takes no lock or atomic operation, and nor do the counts of what it holds.
    pub fn cell(&self, site: &Site, value: Value) -> Value {
        self.cell_of_class(0, site, value)
    }

    /// Like [`cell`](Self::cell), with a class for [`raw::class`](crate::raw::class) to report.
    #[doc(hidden)]
    pub fn cell_of_class(&self, class: u16, site: &Site, value: Value) -> Value {
        self.new_cell(class, self.core().layouts.at_site(site, Form::Contents { loose: false }).id, value)
    }

    /// A cell whose flat records are read and written field by field, with no lock.
    ///
    /// When threads race, a load may mix the fields of several stores, a record may reappear after a symbol
    /// replaced it, and [`compare_and_store`](Self::compare_and_store) is atomic only with respect to itself.
    /// A load never shows a field that nobody stored.
    pub fn loose_cell(&self, site: &Site, value: Value) -> Value {
        self.new_cell(0, self.core().layouts.at_site(site, Form::Contents { loose: true }).id, value)
    }

    pub(crate) fn new_cell(&self, class: u16, layout_id: u32, value: Value) -> Value {
        let body = CellBody {
            content: AtomicU64::new(0),
            layout_id: AtomicU32::new(layout_id),
            suspect: AtomicU32::new(0),
            time: AtomicU64::new(0),
            guard: AtomicU32::new(guard::OPEN),
            backoff: AtomicU32::new(0),
            published: Latch::default(),
        };
        // SAFETY: the layout is that of this body, which is written before the handle exists.
        let (cell, handle) = unsafe {
            let object = self.allocate_object(self.core().layouts.of_class(Form::Cell, class));
            object.body::<CellBody>().write(body);
            (Cell(object), Value::from_bits(object.bits()))
        };
        self.store_in(cell, value);
        handle
    }

    #[inline]
    pub(crate) fn open_cell<'a>(&'a self, cell: &'a Value) -> Result<Cell<'a>, Error> {
        let is_ours = |cell: &Cell<'_>| std::ptr::eq(cell.heap(), self.core());
        cell.object().and_then(Cell::of).filter(is_ours).ok_or(Error::WrongKind)
    }

    /// The word in a cell, and the flat block if it points to one. Both are good while the hold lasts, and in a local
    /// cell until the word is replaced.
    #[inline]
    fn content<'a>(&'a self, cell: Cell<'a>) -> (u64, Option<Flat<'a>>, Hold<'a>) {
        let (word, held) = cell.hold();
        // SAFETY: the word's count keeps its object alive. If another thread swaps it, that count waits for this
        // mutator to synchronise.
        (word, unsafe { Object::from_bits(word) }.and_then(Flat::of), held)
    }

    /// A cell's value.
    pub fn load(&self, cell: &Value) -> Result<Value, Error> {
        let cell = self.open_cell(cell)?;
        loop {
            match self.content(cell) {
                (word, None, _held) => {
                    // SAFETY: as in `content`; what a cell holds is published if other threads can reach it.
                    let mut value = unsafe { Value::retain_bits(word) };
                    if value.object().is_some() {
                        Collector::note_load(cell);
                        self.follow_replacements(&mut value);
                    }
                    return Ok(value);
                }
                (_, Some(flat), _held) => match flat.read() {
                    Some(image) => return Ok(image.into_value(self)),
                    None => yield_now(),
                },
            }
        }
    }

    /// Replaces a cell's value. A shared cell releases the old one once every thread has synchronised.
    pub fn store(&self, cell: &Value, value: Value) -> Result<(), Error> {
        self.store_in(self.open_cell(cell)?, value);
        Ok(())
    }

    pub(crate) fn store_in(&self, cell: Cell<'_>, value: Value) {
        let image = self.melt(cell, &value);
        let (_, flat, _held) = self.content(cell);
        if let (Some(image), Some(flat)) = (&image, flat)
            && flat.write(image)
        {
            return;
        }
        // Whoever is still using the old block began before this store, and counts as having come first.
        let word = self.prepare(cell, image, value).into_bits();
        // SAFETY: this is the count that the cell held.
        self.retire(cell, unsafe { Value::from_bits(cell.swap(word)) });
    }

    /// Stores `new` if the cell still holds `expected`, which came from [`load`](Self::load), and says whether it did.
    ///
    /// Flat contents are compared by value, and others by identity. It may fail although they are equal, but only
    /// because another store has succeeded since that load.
    pub fn compare_and_store(&self, cell: &Value, expected: &Value, new: Value) -> Result<bool, Error> {
        let cell = self.open_cell(cell)?;
        let image = self.melt(cell, &new);
        // Declared first, so that it is dropped after the lock is free: a destructor may use the cell.
        let replacement;
        let (word, flat, _held) = self.content(cell);
        if let Some(flat) = flat {
            let Some(expected) = Image::of(flat.layout(), expected, self) else { return Ok(false) };
            if let Some(is_stored) = image.as_ref().and_then(|image| flat.compare_and_write(&expected, image)) {
                return Ok(is_stored);
            }
            // Readers wait while a block is frozen, so everything slow comes first.
            replacement = self.prepare(cell, image, new);
            if !flat.freeze(&expected) {
                return Ok(false);
            }
        } else if self.is_same(word, expected) {
            replacement = self.prepare(cell, image, new);
        } else {
            return Ok(false);
        }
        let is_stored = cell.exchange(word, replacement.bits());
        if is_stored {
            replacement.into_bits();
            // SAFETY: this is the count that the cell held.
            self.retire(cell, unsafe { Value::from_bits(word) });
        }
        Ok(is_stored)
    }

    /// Identity, in which a frame and its replacement are one.
    fn is_same(&self, word: u64, expected: &Value) -> bool {
        // SAFETY: as in `content`.
        match (unsafe { Object::from_bits(word) }, expected.object()) {
            (Some(held), Some(expected)) => held == expected || held.resolve().0 == expected.resolve().0,
            _ => word == expected.bits(),
        }
    }

    /// Evolves the cell's layout to hold `value`, and gives the value's image if that layout is flat.
    fn melt<'a>(&'a self, cell: Cell<'_>, value: &Value) -> Option<Image<'a>> {
        let known: &Layout = self.core().layouts.by_id(cell.body().layout_id.load(Relaxed))?;
        let mut layout = known.latest();
        if layout.needs_room_for(value) {
            layout = self.layout_holding(layout, Part::of(value));
        }
        if layout != known {
            cell.body().layout_id.store(layout.id, Relaxed);
        }
        // SAFETY: if it needed room, it has been given some.
        unsafe { Image::of_fitting(layout, value, self) }
    }

    /// A word for the cell to hold.
    fn prepare(&self, cell: Cell<'_>, image: Option<Image<'_>>, value: Value) -> Value {
        let word = self.flatten(image, value);
        self.admit(cell, &word);
        word
    }

    fn flatten(&self, image: Option<Image<'_>>, value: Value) -> Value {
        image.map_or(value, |image| Flat::allocate(&image, self))
    }

    /// Call just before `word` goes into `cell`. It may publish the cell.
    #[inline]
    fn admit(&self, cell: Cell<'_>, word: &Value) {
        let Some(object) = word.object() else { return };
        let is_new_suspect = !cell.is_suspect() && may_lead_to_cell(object);
        if is_new_suspect && !cell.is_published() {
            self.local().collector.suspect(cell, self.local());
        }
        if cell.is_published() {
            self.publish(object);
            if is_new_suspect {
                Collector::suspect(cell);
            }
        }
    }

    /// Gives up the count that a cell's word had, once no thread can be following it.
    #[inline]
    fn retire(&self, cell: Cell<'_>, word: Value) {
        if word.object().is_some() && cell.is_published() {
            self.backlog.add(Chore::Release(word), 0, self);
        }
    }
}
