//! Rust values held by the heap, and the boxed form of a 64-bit pattern.

use crate::allocator::Recycler;
use crate::layout::Form;
use crate::object::Dead;
use crate::sync::thread_local;
use crate::{Mutator, Value};
use std::any::Any;
use std::cell::Cell;

#[repr(C)]
pub struct ForeignBody {
    pub class: u16,
    content: Box<dyn Any + Send + Sync>,
}

thread_local! {
    /// `Some` while this thread runs destructors. Those that they set off queue here, so chains do not nest.
    static WAITING: Cell<Option<Dead>> = const { Cell::new(None) };
}

impl Mutator {
    /// Moves a Rust value into the heap. It is dropped with its last handle. Only its header is counted.
    pub fn foreign(&self, content: impl Any + Send + Sync) -> Value {
        self.foreign_of_class(0, content)
    }

    #[doc(hidden)]
    pub fn foreign_of_class(&self, class: u16, content: impl Any + Send + Sync) -> Value {
        let body = ForeignBody { class, content: Box::new(content) };
        // SAFETY: the layout is that of this body, which is written before the handle exists.
        unsafe {
            let object = self.allocate_object(self.core().layouts.foreign());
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
}

/// Ends the draining even if a destructor panics; whatever still waits then leaks.
struct Draining;

impl Drop for Draining {
    fn drop(&mut self) {
        WAITING.with(|waiting| waiting.set(None));
    }
}

/// # Safety
/// `objects` are dead foreign objects.
pub unsafe fn free_all(mut objects: Dead) {
    if let Some(mut waiting) = WAITING.with(Cell::take) {
        while let Some(object) = objects.pop() {
            // SAFETY: it is as dead as it was.
            unsafe { waiting.push(object) };
        }
        return WAITING.with(|slot| slot.set(Some(waiting)));
    }
    let _draining = Draining;
    while let Some(object) = objects.pop() {
        WAITING.with(|waiting| waiting.set(Some(objects)));
        // SAFETY: the object is ours alone; the content is moved out before the block is freed.
        drop(unsafe {
            let (body, layout) = (object.body::<ForeignBody>().read(), object.own_layout());
            Recycler::current().free(layout.heap, object.base(), layout.block_bytes as usize);
            body
        });
        objects = WAITING.with(Cell::take).unwrap_or(Dead::EMPTY);
    }
}
