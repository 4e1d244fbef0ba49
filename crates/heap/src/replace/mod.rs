//! Replacing frames whose layout is obsolete.
//!
//! An unshared frame simply converts. One with other holders is converted once, into a new frame, and its header
//! then names that replacement. The two keep separate counts, and the old holds one on the new.
//!
//! Invariant: the old frame's content stays intact until every mutator that might be reading it has synchronised.
//! Only then is it cleared, and only then are published frames' pointers to it fixed. The count that a fixed pointer
//! gave up waits for one more round, so a thread that had just loaded the pointer can still read the header.

mod backlog;
mod coordinator;

pub use backlog::{Backlog, Chore};
pub use coordinator::{Coordinator, Member};

use crate::allocator::Recycler;
use crate::frame::{ArrayBody, Frame};
use crate::layout::Layout;
use crate::object::{Object, REPLACED, State};
use crate::share::publish;
use crate::sync::{AtomicBool, Ordering::*, lock};
use crate::{Error, Mutator, Value};
use std::sync::atomic::AtomicU64;

pub struct Replacement {
    old_layout: *const Layout,
    /// Holds a count.
    target: u64,
    is_cleared: AtomicBool,
}

pub const REPLACEMENT_BYTES: usize = size_of::<Replacement>();

impl Replacement {
    #[inline]
    pub fn old_layout(&self) -> &Layout {
        // SAFETY: a heap's layouts outlive its objects.
        unsafe { &*self.old_layout }
    }

    #[inline]
    pub fn target(&self) -> Object<'_> {
        // SAFETY: it is an object, and this record holds a count on it.
        unsafe { Object::from_bits(self.target).unwrap_unchecked() }
    }

    /// Frees the record, and gives the old layout and the count on the target.
    ///
    /// # Safety
    /// `frame` is replaced, and is being freed but has not been yet.
    pub unsafe fn dispose<'a>(frame: Object<'_>, recycler: Recycler) -> (&'a Layout, u64) {
        // The allocator's own pointer: one that came from a shared reference would give no right to write.
        let record = frame.header().layout.load(Relaxed).wrapping_byte_sub(REPLACED).cast::<Replacement>();
        // SAFETY: nothing else refers to the record; the frame keeps the heap alive.
        unsafe {
            let (layout, target) = (&*(*record).old_layout, (*record).target);
            recycler.free(layout.heap, record.cast(), REPLACEMENT_BYTES);
            (layout, target)
        }
    }
}

/// Releases a replaced frame's content.
///
/// # Safety
/// No thread is reading the content, and none will.
unsafe fn clear(frame: Object<'_>) {
    let State::Replaced(replacement) = frame.state() else { unreachable!("only replaced frames are cleared") };
    let layout = replacement.old_layout();
    frame.header().content.destroy();
    // SAFETY: each word holds a count; zeroed words and an empty array are safe to free again.
    unsafe {
        frame.each_word(layout, |word| drop(Value::from_bits(word.replace(0))));
        if (Frame { object: frame, layout }).is_array() {
            ArrayBody::free_columns(frame.body(), layout, Recycler::current());
        }
    }
    replacement.is_cleared.store(true, Release);
}

impl Mutator {
    /// Brings a frame up to its latest layout, and this handle to the frame that has it. Anything else is left alone.
    ///
    /// Reading never needs this. It lets code that is specialised for one layout meet only that one.
    #[inline]
    pub fn refresh(&self, value: &mut Value) -> Result<(), Error> {
        match value.object().map(Object::state) {
            Some(State::Direct(layout)) if !layout.is_obsolete() => Ok(()),
            None => Ok(()),
            _ => self.refresh_stale(value),
        }
    }

    #[cold]
    fn refresh_stale(&self, value: &mut Value) -> Result<(), Error> {
        self.follow_replacements(value);
        let frame = self.frame(value)?;
        if !frame.layout.is_obsolete() {
            return Ok(());
        }
        if frame.object.bits() == value.bits() && self.claim(frame, 0..0)? {
            return self.convert_unshared(value);
        }
        self.replace(frame)?;
        self.follow_replacements(value);
        Ok(())
    }

    fn convert_unshared(&self, value: &mut Value) -> Result<(), Error> {
        if self.frame(value)?.is_array() {
            return self.convert_array(value);
        }
        self.core().replacements.fetch_add(1, Relaxed);
        self.rebuild_record(value, None)
    }

    /// Gives `old` a replacement, unless another thread gets there first.
    pub(crate) fn replace(&self, old: Frame<'_>) -> Result<(), Error> {
        let _converting = old.object.is_published().then(|| lock(&self.core().coordinator.converting));
        if matches!(old.object.state(), State::Replaced(_)) {
            return Ok(());
        }
        let mut new = self.copy_frame(old)?;
        self.convert_unshared(&mut new)?;
        if old.object.is_published() {
            new.object().into_iter().for_each(publish);
        }
        let record = self.local().allocate_or_overdraw(REPLACEMENT_BYTES).cast::<Replacement>();
        // SAFETY: the block is new and has the record's size. `old` is alive, so it can be counted on; an array
        // has this body.
        let (held, bytes) = unsafe {
            record.write(Replacement {
                old_layout: old.layout,
                target: new.into_bits(),
                is_cleared: AtomicBool::new(false),
            });
            let columns = if old.is_array() { ArrayBody::column_bytes(old.object.body(), old.layout) } else { 0 };
            (Value::retain_bits(old.object.bits()), columns + old.layout.block_bytes as usize)
        };
        old.object.header().layout.store(record.as_ptr().wrapping_byte_add(REPLACED).cast(), Release);
        self.backlog.add(Chore::Clear(held), bytes, self);
        if let Ok(mut trail) = self.trail.try_borrow_mut() {
            trail.follow_replacement(old.object);
        }
        Ok(())
    }

    /// Points a handle at the frame that holds its content now.
    pub(crate) fn follow_replacements(&self, value: &mut Value) {
        if let Some((latest, _)) =
            value.object().map(Object::resolve).filter(|(latest, _)| latest.bits() != value.bits())
        {
            // SAFETY: the old frame keeps its replacement alive.
            *value = unsafe { Value::retain_bits(latest.bits()) };
        }
    }

    /// A handle on what one of `owner`'s words holds. Fixes the word if it points to a replaced frame.
    ///
    /// # Safety
    /// `word` is a word of `owner`, a frame of this heap.
    #[inline(always)]
    pub(crate) unsafe fn load_word(&self, owner: Object<'_>, word: &AtomicU64) -> Value {
        // SAFETY: the word's count keeps its object alive, and if the word is fixed meanwhile that count waits
        // for this mutator to synchronise.
        let mut value = unsafe { Value::retain_bits(word.load(Acquire)) };
        if let Some(State::Replaced(_)) = value.object().map(Object::state) {
            self.fix_word(owner.is_published(), word, &mut value);
        }
        value
    }

    /// Moves `value`, loaded from `word`, on to its replacement; and `word` too, if that is safe yet.
    #[cold]
    pub(crate) fn fix_word(&self, is_published: bool, word: &AtomicU64, value: &mut Value) {
        let Some(State::Replaced(replacement)) = value.object().map(Object::state) else { return };
        if !is_published || replacement.is_cleared.load(Acquire) {
            // SAFETY: the old frame keeps its replacement alive.
            let target = unsafe { Value::retain_bits(replacement.target) };
            if word.compare_exchange(value.bits(), target.bits(), AcqRel, Relaxed).is_ok() {
                target.into_bits();
                // SAFETY: this is the count that the word held.
                self.backlog.add(Chore::Release(unsafe { Value::from_bits(value.bits()) }), 0, self);
            }
        }
        self.follow_replacements(value);
    }
}
