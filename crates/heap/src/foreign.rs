//! Rust values held by the heap, and the boxed form of a 64-bit pattern.

use crate::allocator::Recycler;
use crate::layout::{Form, Template};
use crate::object::Dead;
use crate::sync::per_thread;
use crate::{Mutator, Value};
use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

pub struct ForeignBody {
    content: Box<dyn Any + Send + Sync>,
    /// What it is charged besides its block.
    outside_bytes: usize,
}

per_thread! {
    /// `Some` while this thread runs destructors. Those that they set off queue here, so chains do not nest.
    static WAITING: Cell<Option<Dead>> = Cell::new(None);
}

impl Mutator {
    /// Moves a Rust value into the heap. It is dropped with its last handle. Only its header is counted.
    pub fn foreign(&self, content: impl Any + Send + Sync) -> Value {
        self.foreign_of_class(0, content)
    }

    /// Like [`foreign`](Self::foreign), with a class for [`raw::class`](crate::raw::class) to report.
    #[doc(hidden)]
    pub fn foreign_of_class(&self, class: u16, content: impl Any + Send + Sync) -> Value {
        self.charged_foreign(class, Box::new(content), 0)
    }

    /// A foreign object that also holds a value, where the cycle collector can see it. [`Value::held`] lends it out.
    ///
    /// Keep there whatever the object refers to in the heap: a record or an array for several values, and a cell for
    /// what changes. A handle inside `content` itself is a root, so a cycle through one is never collected.
    pub fn foreign_holding(&self, content: impl Any + Send + Sync, held: Value) -> Value {
        let body = ForeignBody { content: Box::new(content), outside_bytes: 0 };
        let layout = self.core().layouts.of_class_holding(Form::Foreign, 0, Template::Word);
        // SAFETY: the layout is that of this body and one word, which are written before the handle exists.
        unsafe {
            let object = self.allocate_object(layout);
            object.body::<ForeignBody>().write(body);
            object.base().add(layout.words[0].at()).cast::<Value>().write(held);
            Value::from_bits(object.bits())
        }
    }

    pub(crate) fn charged_foreign(&self, class: u16, content: Box<dyn Any + Send + Sync>, bytes: usize) -> Value {
        let body = ForeignBody { content, outside_bytes: bytes };
        self.local().charge_or_overdraw(body.outside_bytes);
        // SAFETY: the layout is that of this body, which is written before the handle exists.
        unsafe {
            let object = self.allocate_object(self.core().layouts.of_class(Form::Foreign, class));
            object.body::<ForeignBody>().write(body);
            Value::from_bits(object.bits())
        }
    }

    /// A 64-bit pattern that is not a number. A handle boxes it; a frame stores it flat.
    pub fn bits64(&self, bits: u64) -> Value {
        // SAFETY: as above.
        unsafe {
            let object = self.allocate_object(self.core().layouts.bits64());
            object.body::<u64>().write(bits);
            Value::from_bits(object.bits())
        }
    }
}

impl Value {
    /// The Rust value that [`Mutator::foreign`] took, if it is a `T`.
    pub fn as_foreign<T: Any>(&self) -> Option<&T> {
        let object = self.object().filter(|object| object.own_layout().form == Form::Foreign)?;
        // SAFETY: the form says that this is the body, and it never changes while a handle exists.
        unsafe { (*object.body::<ForeignBody>()).content.downcast_ref() }
    }

    /// The value that [`Mutator::foreign_holding`] took.
    pub fn held(&self) -> Option<&Value> {
        let object = self.object().filter(|object| object.own_layout().form == Form::Foreign)?;
        let slot = object.own_layout().words.first()?;
        // SAFETY: the word owns a value, which is published if the object is, and never changes while a handle exists.
        Some(unsafe { &*object.base().add(slot.at()).cast::<Value>() })
    }
}

/// Ends the draining, even in a panic.
struct Draining;

impl Drop for Draining {
    fn drop(&mut self) {
        WAITING.with(|waiting| waiting.set(None));
    }
}

/// Foreign objects that are dead, and whose destructors run when this is dropped.
pub struct Postponed(Dead);

impl Postponed {
    pub const NONE: Postponed = Postponed(Dead::EMPTY);

    /// Runs `work`, during which no destructor does: for work that must not be interrupted by foreign code.
    #[inline]
    pub fn during<T>(work: impl FnOnce() -> T) -> (T, Postponed) {
        if let Some(waiting) = WAITING.with(|waiting| waiting.replace(Some(Dead::EMPTY))) {
            WAITING.with(|slot| slot.set(Some(waiting)));
            return (work(), Postponed::NONE);
        }
        let _draining = Draining;
        (work(), Postponed(WAITING.with(Cell::take).unwrap_or(Dead::EMPTY)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn append(&mut self, mut others: Postponed) {
        self.0.append(std::mem::replace(&mut others.0, Dead::EMPTY));
    }
}

impl Drop for Postponed {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            // SAFETY: the list came from `WAITING`, which holds only dead foreign objects.
            unsafe { free_all(std::mem::replace(&mut self.0, Dead::EMPTY)) }
        }
    }
}

/// Runs every destructor, and then passes on the first panic among them.
///
/// # Safety
/// `objects` are dead foreign objects.
pub unsafe fn free_all(mut objects: Dead) {
    if let Some(mut waiting) = WAITING.with(Cell::take) {
        waiting.append(objects);
        return WAITING.with(|slot| slot.set(Some(waiting)));
    }
    let (_draining, mut panics) = (Draining, Vec::new());
    while let Some(object) = objects.pop() {
        WAITING.with(|waiting| waiting.set(Some(objects)));
        // SAFETY: the object is ours alone; the content is moved out before the block is freed.
        let body = unsafe {
            let (body, layout) = (object.body::<ForeignBody>().read(), object.own_layout());
            Recycler::current().refund(layout.heap, body.outside_bytes);
            Recycler::current().free(layout.heap, object.base(), layout.block_bytes as usize);
            body
        };
        panics.extend(catch_unwind(AssertUnwindSafe(|| drop(body))).err());
        objects = WAITING.with(Cell::take).unwrap_or(Dead::EMPTY);
    }
    if let Some(first) = panics.into_iter().next() {
        resume_unwind(first);
    }
}
