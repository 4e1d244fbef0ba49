//! The object header, counting, and freeing.
//!
//! Invariant: an object's count is the number of handles, slots and queue entries that hold it. It is positive
//! while one thread owns the object, which then counts with plain loads and stores, and negated once the object is
//! published. Everything that a published object holds is published. [`permanent`] texts are counted apart. See [`Mutator::verify`](crate::Mutator::verify).

use crate::allocator::Recycler;
use crate::cycles::{Collector, LocalCollector};
use crate::frame::{ArrayBody, Dictionary};
use crate::identity::WeakTable;
use crate::layout::{Form, Layout};
use crate::replace::Replacement;
use crate::sync::{AtomicI32, AtomicPtr, AtomicU32, Ordering::*, Probe, fence};
use crate::value::is_address;
use crate::{cell, foreign, permanent, text};
use std::marker::PhantomData;
use std::ptr::NonNull;

#[repr(C)]
pub struct Header {
    pub count: AtomicI32,
    /// Zero in a new object. The trail marks arrays here, and the cycle collector cells.
    pub stamp: AtomicU32,
    /// A `Layout`, or a `Replacement` plus [`REPLACED`].
    pub layout: AtomicPtr<Layout>,
    pub content: Probe,
}

pub const HEADER_BYTES: usize = size_of::<Header>();
pub const REPLACED: usize = 1;

/// An object that stays allocated for `'a`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Object<'a>(NonNull<Header>, PhantomData<&'a Header>);

/// What the header's layout word holds.
pub enum State<'a> {
    Direct(&'a Layout),
    Replaced(&'a Replacement),
}

impl<'a> Object<'a> {
    /// # Safety
    /// `bits` encode a value, and if that is an object it stays allocated for `'a`.
    #[inline]
    pub unsafe fn from_bits(bits: u64) -> Option<Object<'a>> {
        // SAFETY: an address is at least `FIRST_ADDRESS`.
        is_address(bits).then(|| Object(unsafe { NonNull::new_unchecked(bits as *mut Header) }, PhantomData))
    }

    /// Writes the header of a new object, which has one count.
    ///
    /// # Safety
    /// `block` is fresh and big enough for an object of `layout`, and the caller fills in the body before use.
    #[inline]
    pub unsafe fn init(block: NonNull<u8>, layout: &Layout) -> Object<'a> {
        let layout = AtomicPtr::new(std::ptr::from_ref(layout).cast_mut());
        let header = block.cast::<Header>();
        // SAFETY: the block is ours and starts with room for a header.
        unsafe {
            header.write(Header {
                count: AtomicI32::new(1),
                stamp: AtomicU32::new(0),
                layout,
                content: Probe::default(),
            })
        };
        Object(header, PhantomData)
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0.as_ptr() as u64
    }

    #[inline]
    pub fn base(self) -> *mut u8 {
        self.0.as_ptr().cast()
    }

    #[inline]
    pub fn header(self) -> &'a Header {
        // SAFETY: the object is allocated for `'a`, and its header is all atomics.
        unsafe { self.0.as_ref() }
    }

    /// What follows the header.
    #[inline]
    pub fn body<T>(self) -> *mut T {
        self.base().wrapping_add(HEADER_BYTES).cast()
    }

    #[inline]
    pub fn state(self) -> State<'a> {
        let word = self.header().layout.load(Acquire);
        if word.addr() & REPLACED == 0 {
            // SAFETY: a heap's layouts outlive its last object.
            State::Direct(unsafe { &*word })
        } else {
            // SAFETY: a replacement record is freed only with the frame that points to it.
            State::Replaced(unsafe { &*word.byte_sub(REPLACED).cast() })
        }
    }

    /// The layout of this very block, even if it has been replaced.
    #[inline]
    pub fn own_layout(self) -> &'a Layout {
        match self.state() {
            State::Direct(layout) => layout,
            State::Replaced(replacement) => replacement.old_layout(),
        }
    }

    /// Follows replacements to the frame that holds the content now.
    #[inline]
    pub fn resolve(mut self) -> (Object<'a>, &'a Layout) {
        loop {
            match self.state() {
                State::Direct(layout) => return (self, layout),
                State::Replaced(replacement) => self = replacement.target(),
            }
        }
    }

    #[inline]
    pub fn is_published(self) -> bool {
        self.header().count.load(Relaxed) < 0
    }

    #[inline]
    pub fn holders(self) -> u32 {
        self.header().count.load(Acquire).unsigned_abs()
    }

    /// Whether the caller's count is the only one. If so, the object returns to this thread's ownership.
    #[inline]
    pub fn claim_if_unshared(self) -> bool {
        let count = &self.header().count;
        match count.load(Acquire) {
            1 => true,
            -1 => {
                count.store(1, Relaxed);
                true
            }
            _ => false,
        }
    }

    #[inline]
    pub fn retain(self) {
        let count = &self.header().count;
        let more = count.load(Relaxed).wrapping_add(1);
        if more > 1 { count.store(more, Relaxed) } else { self.retain_published() }
    }

    #[cold]
    fn retain_published(self) {
        if self.header().count.load(Relaxed) == permanent::COUNT {
            // SAFETY: the object is allocated, so somebody holds it.
            return unsafe { permanent::count(self, 1) };
        }
        // Like `Arc`, abort rather than let a count wrap. The margin covers threads that race past the check.
        if !(i32::MIN + (1 << 20)..0).contains(&self.header().count.fetch_sub(1, Relaxed)) {
            std::process::abort();
        }
    }

    /// # Safety
    /// The caller gives up a count.
    #[inline]
    pub unsafe fn release(self) {
        let count = &self.header().count;
        let held = count.load(Relaxed);
        if held > 1 {
            count.store(held - 1, Relaxed);
        } else {
            // SAFETY: the count is the caller's to give.
            unsafe { self.release_slowly() }
        }
    }

    #[inline(never)]
    unsafe fn release_slowly(self) {
        if self.drop_count() {
            // SAFETY: that was the last count.
            unsafe { free(self) }
        }
    }

    /// Takes away one count, and says whether it was the last.
    #[inline]
    fn drop_count(self) -> bool {
        let count = &self.header().count;
        match count.load(Relaxed) {
            1 => true,
            held @ 2.. => {
                count.store(held - 1, Relaxed);
                false
            }
            permanent::COUNT => {
                self.release_permanent();
                false
            }
            _ => {
                let last = count.fetch_add(1, Release) == -1;
                if last {
                    self.retire_published();
                }
                last
            }
        }
    }

    #[inline(never)]
    fn release_permanent(self) {
        // SAFETY: `drop_count`'s callers give up a handle, and leave alone an object that did not die.
        unsafe { permanent::count(self, -1) }
    }

    /// The collector and weak references find objects without holding them, so a dead one must hide before its count
    /// becomes a link.
    #[inline(never)]
    fn retire_published(self) {
        fence(Acquire);
        WeakTable::forget(self);
        if let Some(cell) = cell::Cell::of(self) {
            Collector::forget(cell);
        }
    }

    /// Takes a count on a published object, unless its last one has just been given up.
    pub fn try_retain(self) -> bool {
        self.header().count.fetch_update(Relaxed, Relaxed, |count| (count < 0).then(|| count - 1)).is_ok()
    }

    /// Visits each word that this block holds, apart from its replacement and a cell's content.
    ///
    /// # Safety
    /// `layout` is this block's own, and no other thread clears the block meanwhile.
    #[inline]
    pub unsafe fn each_word(self, layout: &Layout, mut visit: impl FnMut(*mut u64)) {
        match layout.form {
            Form::Record(_) => (0..layout.words.len()).for_each(|index| visit(self.body::<u64>().wrapping_add(index))),
            Form::Array => {
                let body = self.body::<ArrayBody>();
                // SAFETY: an array has this body.
                let length = unsafe { (*body).length } as usize;
                for slot in layout.words.iter().filter(|_| length > 0) {
                    // SAFETY: an array with rows has not been cleared, and so has a column for each slot.
                    let column = unsafe { *ArrayBody::columns(body, layout).add(slot.at()) };
                    (0..length).for_each(|row| visit(column.cast::<u64>().wrapping_add(row)));
                }
                // SAFETY: as above.
                unsafe { Dictionary::all(body, layout) }.flat_map(Dictionary::words).for_each(visit);
            }
            // SAFETY: the form says that it is a text.
            Form::Text => unsafe { text::held_word(self) }.into_iter().for_each(visit),
            Form::Foreign => layout.words.iter().for_each(|slot| visit(self.base().wrapping_add(slot.at()).cast())),
            Form::Bits64 | Form::Cell | Form::Contents { .. } => {}
        }
    }

    /// Visits each object that this block or cell holds, apart from its replacement.
    ///
    /// # Safety
    /// No other thread can reach this object.
    #[inline]
    pub unsafe fn each_own_child(self, mut visit: impl FnMut(Object<'a>)) {
        // SAFETY: nobody is clearing or writing the object, which keeps what it holds alive.
        unsafe {
            match cell::Cell::of(self) {
                Some(cell) => Object::from_bits(cell.content().load(Relaxed)).into_iter().for_each(visit),
                None => {
                    self.each_word(self.own_layout(), |word| Object::from_bits(*word).into_iter().for_each(&mut visit))
                }
            }
        }
    }

    /// The size of this block, without an array's columns.
    pub fn block_bytes(self, layout: &Layout) -> usize {
        match layout.form {
            // SAFETY: the form says that it is a text.
            Form::Text => unsafe { text::block_bytes(self) },
            _ => layout.block_bytes as usize,
        }
    }
}

/// Dead objects whose content has yet to be released, linked through their counts, so that freeing a value of any
/// depth needs neither stack nor memory.
pub struct Dead(*mut Header);

impl Dead {
    pub const EMPTY: Dead = Dead(std::ptr::null_mut());

    pub fn is_empty(&self) -> bool {
        self.0.is_null()
    }

    pub fn append(&mut self, mut others: Dead) {
        while let Some(object) = others.pop() {
            // SAFETY: it is as dead as it was.
            unsafe { self.push(object) };
        }
    }

    /// # Safety
    /// Nothing refers to `object` any more.
    #[inline]
    pub unsafe fn push(&mut self, object: Object<'_>) {
        // SAFETY: the count and the stamp are one aligned word that nobody else will read.
        unsafe { object.base().cast::<*mut Header>().write(self.0) };
        self.0 = object.0.as_ptr();
    }

    #[inline]
    pub fn pop<'a>(&mut self) -> Option<Object<'a>> {
        let top = NonNull::new(self.0)?;
        // SAFETY: `push` wrote this link.
        self.0 = unsafe { top.cast::<*mut Header>().read() };
        Some(Object(top, PhantomData))
    }

    /// # Safety
    /// The caller gives up a count on `bits`.
    #[inline]
    unsafe fn release(&mut self, bits: u64) {
        // SAFETY: the caller's count keeps it allocated, and once that was the last nothing refers to it.
        unsafe {
            if let Some(child) = Object::from_bits(bits).filter(|child| child.drop_count()) {
                self.push(child);
            }
        }
    }
}

/// Frees what holds nothing at once, and records, the common case, in a loop that has little to keep in registers.
///
/// # Safety
/// Nothing refers to `object` any more.
unsafe fn free(mut object: Object<'_>) {
    let mut dead = Dead::EMPTY;
    let recycler = Recycler::current();
    if let State::Direct(layout @ Layout { form: Form::Text | Form::Array, .. }) = object.state()
        && layout.words.is_empty()
        && !layout.is_coded()
        // SAFETY: the form says that it is a text.
        && (layout.form == Form::Array || unsafe { text::held_word(object) }.is_none())
    {
        // SAFETY: the object is ours alone and holds no counts. The block goes last, since the heap may go with it.
        return unsafe {
            object.header().content.destroy();
            if layout.form == Form::Array {
                ArrayBody::free_columns(object.body(), layout, recycler);
            }
            recycler.free(layout.heap, object.base(), object.block_bytes(layout));
        };
    }
    while let State::Direct(layout @ Layout { form: Form::Record(_), .. }) = object.state() {
        // SAFETY: the record is ours alone, so its words and block are ours to give up. The block goes last, since
        // the heap and its layouts may go with it.
        unsafe {
            object.header().content.destroy();
            object.each_word(layout, |word| dead.release(*word));
            recycler.free(layout.heap, object.base(), layout.block_bytes as usize);
        }
        let Some(next) = dead.pop() else { return };
        object = next;
    }
    // SAFETY: it is the caller's object, or one whose last count was in a dead record.
    unsafe { free_in_general(object, dead, recycler) }
}

/// # Safety
/// Nothing refers to `object` any more, and `recycler` is current.
#[inline(never)]
unsafe fn free_in_general(mut object: Object<'_>, mut dead: Dead, recycler: Recycler) {
    let mut foreign = Dead::EMPTY;
    loop {
        // SAFETY: the object is ours alone, so its words, columns and block are ours to give up. The block goes
        // last, since the heap and its layouts may go with it.
        unsafe {
            let layout = match object.state() {
                State::Direct(layout) => layout,
                State::Replaced(_) => {
                    let (layout, target) = Replacement::dispose(object, recycler);
                    dead.release(target);
                    layout
                }
            };
            object.header().content.destroy();
            object.each_word(layout, |word| dead.release(*word));
            match layout.form {
                Form::Record(_) => recycler.free(layout.heap, object.base(), layout.block_bytes as usize),
                Form::Foreign => foreign.push(object),
                form => {
                    if form == Form::Array {
                        ArrayBody::free_columns(object.body(), layout, recycler);
                    } else if let Some(cell) = cell::Cell::of(object) {
                        // A published one has left its list already.
                        if cell.is_suspect() {
                            LocalCollector::forget(cell);
                        }
                        dead.release(cell.content().load(Relaxed));
                    }
                    recycler.free(layout.heap, object.base(), object.block_bytes(layout));
                }
            }
        }
        match dead.pop() {
            Some(next) => object = next,
            None => break,
        }
    }
    // Destructors run last: they may enter or leave heaps, which would outdate `recycler`.
    if !foreign.is_empty() {
        // SAFETY: only dead foreign objects were pushed.
        unsafe { foreign::free_all(foreign) }
    }
}
