//! What Retroframe's own interpreter and code generator need to know. Internal: any release may change it.
//!
//! Invariant: no argument to a safe function here can corrupt memory.
#![allow(missing_docs)]

use crate::allocator::{Attention, Local};
use crate::frame::ArrayBody;
use crate::layout::{Place, part::Part};
use crate::object::{HEADER_BYTES, Header, Object, State};
use crate::text::{SliceBody, TextBody};
use crate::{Error, Heap, Mutator, Shape, Shared, Site, Value};
use std::any::Any;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

pub use crate::allocator::MAX_CACHED_BLOCK;
pub use crate::cell::{Access, Loan, words as flat_cell};
pub use crate::frame::section::{Section, Stored};
pub use crate::frame::{patterns, patterns_mut};
pub use crate::layout::scalar::{NAN_CHANNEL, encode_symbol};
pub use crate::layout::{
    CHANNEL_SYMBOLS, Cause, Coded, Form, IntRange, Layout, MAX_EXACT, Node, Payload, Scalar, Selector, Slot, Storage,
    Template,
};
pub use crate::permanent::COUNT as PERMANENT_COUNT;
pub use crate::text::{FLAG as TEXT_FLAG, HASHED_BYTES, MIN_SLICE_BYTES, hash as text_hash, is_flagged};
pub use crate::trail::Window;
pub use crate::value::{BITS32_TAG, DOUBLE_OFFSET, FIRST_ADDRESS, INT_TAG};

pub const MAX_LENGTH: usize = crate::frame::MAX_LENGTH;

/// Byte offsets within objects, layouts and a mutator's allocator.
pub mod offset {
    use super::*;

    pub const COUNT: i32 = offset_of!(Header, count) as i32;
    pub const STAMP: i32 = offset_of!(Header, stamp) as i32;
    pub const LAYOUT: i32 = offset_of!(Header, layout) as i32;
    pub const ARRAY_LENGTH: i32 = (HEADER_BYTES + offset_of!(ArrayBody, length)) as i32;
    pub const ARRAY_CAPACITY: i32 = (HEADER_BYTES + offset_of!(ArrayBody, capacity)) as i32;
    pub const ARRAY_DATA: i32 = (HEADER_BYTES + offset_of!(ArrayBody, data)) as i32;
    pub const TEXT_BYTES: i32 = (HEADER_BYTES + offset_of!(TextBody, bytes)) as i32;
    pub const TEXT_CHARS: i32 = (HEADER_BYTES + offset_of!(TextBody, chars)) as i32;
    /// A 32-bit word that is zero if the text is a slice of another. A text of under 256 bytes never is.
    /// For a short text it is the bytes that there is room for, perhaps plus [`TEXT_FLAG`].
    pub const TEXT_ROOM: i32 = (HEADER_BYTES + offset_of!(TextBody, room)) as i32;
    /// The bytes of a text that is not a slice.
    pub const TEXT_CONTENT: i32 = crate::text::CONTENT_OFFSET as i32;
    /// The address of a slice's bytes.
    pub const SLICE_CONTENT: i32 = (HEADER_BYTES + offset_of!(SliceBody, content)) as i32;
    pub const LAYOUT_CLASS: i32 = offset_of!(Layout, class) as i32;
    pub const LAYOUT_SUCCESSOR: i32 = offset_of!(Layout, successor) as i32;
    pub const CACHED_BYTES: i32 = offset_of!(Local, cached_bytes) as i32;
    pub const CACHE_LIMIT: i32 = offset_of!(Local, cache_limit) as i32;
    pub const TALLY: i32 = offset_of!(Local, tally) as i32;
    pub const ALLOCATIONS: i32 = offset_of!(Local, allocations) as i32;
    pub const FREE_LISTS: i32 = offset_of!(Local, free_lists) as i32;
}

#[inline]
pub fn bits(value: &Value) -> u64 {
    value.bits()
}

#[inline]
pub fn into_bits(value: Value) -> u64 {
    value.into_bits()
}

/// # Safety
/// `bits` encode a value; if it is an object, the caller gives up a count on it.
#[inline]
pub unsafe fn from_bits(bits: u64) -> Value {
    // SAFETY: the same contract.
    unsafe { Value::from_bits(bits) }
}

/// # Safety
/// `bits` encode a value; if it is an object, it is alive and this thread may count on it.
#[inline]
pub unsafe fn retain_bits(bits: u64) -> Value {
    // SAFETY: the same contract.
    unsafe { Value::retain_bits(bits) }
}

/// The class that an object, its shape or its heap was given.
#[inline]
pub fn class(value: &Value) -> Option<u16> {
    Some(value.object()?.own_layout().class)
}

/// The layout that an object was made with, and whether the object is up to date.
#[inline]
pub fn layout(value: &Value) -> Option<(&Layout, bool)> {
    Some(match value.object()?.state() {
        State::Direct(layout) => (layout, !layout.is_obsolete()),
        State::Replaced(replacement) => (replacement.old_layout(), false),
    })
}

/// Whether one thread owns the object, through this handle alone.
#[inline]
pub fn is_exclusive(value: &Value) -> bool {
    value.object().is_some_and(|object| !object.is_published() && object.holders() == 1)
}

/// Whether this is a long array of pointers that has been shared lately. The mutator's own writes keep it published,
/// where a write after a claim makes the next sharing walk it.
#[inline]
pub fn is_freshly_published(mutator: &Mutator, value: &Value) -> bool {
    mutator.is_freshly_published(value)
}

/// How many handles and slots hold an object.
pub fn holders(value: &Value) -> Option<u32> {
    value.object().map(Object::holders)
}

/// Has records, and small arrays that outgrow a column, keep their whole numbers in at least 32 bits.
pub fn widen_small_frames(heap: &Heap) {
    heap.core().layouts.widens_small_frames.store(true, std::sync::atomic::Ordering::Relaxed);
}

/// The same for the arrays of a site that has stored nothing yet, whatever their size.
pub fn widen_site(heap: &Heap, site: &Site) {
    let layout = array_layout_at(heap, site);
    if layout.cause.is_none() {
        layout.is_wide.store(true, std::sync::atomic::Ordering::Relaxed);
    }
}

pub fn define_shape(heap: &Heap, tag: u32, class: u16, field_count: usize, evolves: bool) -> Shape {
    heap.core().layouts.define_shape(tag, class, field_count, evolves)
}

#[inline]
pub fn layout_by_id(heap: &Heap, id: u32) -> Option<&Layout> {
    heap.core().layouts.by_id(id)
}

pub fn shape_layout(heap: &Heap, shape: Shape) -> Option<&Layout> {
    heap.core().layouts.shape(shape).map(|info| info.layout())
}

pub fn site_layout<'a>(heap: &'a Heap, site: &Site) -> Option<&'a Layout> {
    heap.core().layouts.known_at(site, Form::Array)
}

/// The access method and the layout that a site's cells have come to, if it has made any.
pub fn cell_site_layout<'a>(heap: &'a Heap, site: &Site) -> Option<(Access, &'a Layout)> {
    let known = |loose| heap.core().layouts.known_at(site, Form::Contents { loose });
    known(false).or_else(|| known(true)).map(|layout| (layout.access, layout))
}

/// A text that lives as long as the heap, and that threads share without atomic counts. No budget pays for it.
pub fn permanent_text(mutator: &Mutator, text: &str) -> Result<Shared, Error> {
    mutator.permanent_text(text)
}

/// A foreign object that is charged, for as long as it lives, for the memory that its content takes outside the heap.
///
/// # Panics
/// If that is 4 GB or more.
pub fn charged_foreign(mutator: &Mutator, class: u16, content: impl Any + Send + Sync, bytes: usize) -> Value {
    assert!(u32::try_from(bytes).is_ok(), "a foreign object is charged less than 4 GB");
    mutator.charged_foreign(class, Box::new(content), bytes)
}

/// A short text with a flag that only [`is_flagged`] sees. No text that is made from it has the flag.
pub fn flagged_text(mutator: &Mutator, text: &str) -> Result<Value, Error> {
    mutator.flagged_text(text)
}

/// Appends one text to another. On failure the first is as it was.
#[inline]
pub fn concatenate(mutator: &Mutator, text: &mut Value, more: &Value) -> Result<(), Error> {
    mutator.concatenate(text, more)
}

pub fn text_layout(heap: &Heap) -> &Layout {
    heap.core().layouts.text()
}

/// A field of a record that keeps one word for each: what [`Mutator::get`] gives, for less. `None` for anything else.
#[inline(always)]
pub fn boxed_field(mutator: &Mutator, record: &Value, index: usize) -> Option<Value> {
    let object = record.object()?;
    let State::Direct(layout) = object.state() else { return None };
    let is_boxed_record =
        layout.is_boxed && matches!(layout.form, Form::Record(_)) && std::ptr::eq(layout.heap, mutator.core());
    // SAFETY: such a record has that word, and is one of the mutator's own frames.
    (is_boxed_record && index < layout.words.len())
        .then(|| unsafe { mutator.load_word(object, AtomicU64::from_ptr(object.body::<u64>().add(index))) })
}

/// What [`Mutator::get`] gives, in registers rather than through memory.
#[inline(always)]
pub fn field(mutator: &Mutator, frame: &Value, index: usize) -> Option<Value> {
    mutator.get(frame, index).ok()
}

/// Field `inner` of what [`field`] would give, if that is a record which is stored flat, and whose shape has
/// this [number](shape_number).
#[inline]
pub fn nested_field(mutator: &Mutator, frame: &Value, index: usize, shape: u32, inner: usize) -> Option<Value> {
    let (outer, place) = mutator.frame(frame).ok()?.locate(index).ok()?;
    // SAFETY: `locate` gives a place that is initialised for the node, and so for each field of a record there, in a
    // frame that the handle keeps alive.
    unsafe {
        let (found, fields) = match outer {
            Node::Compound(found, fields) => (*found, &fields[..]),
            Node::Union { .. } => match Part::read(outer, place) {
                Part::Stored(found, fields, _) => (found, fields),
                _ => return None,
            },
            _ => return None,
        };
        Some(Part::load(fields.get(inner).filter(|_| shape_number(found) == shape)?, place, mutator))
    }
}

/// Small, and never zero.
#[inline]
pub fn shape_number(shape: Shape) -> u32 {
    shape.0 + 1
}

/// The fields of a record that keeps one word for each, if this handle alone holds it.
#[inline]
pub fn boxed_fields_mut(record: &mut Value) -> Option<&mut [Value]> {
    let object = record.object().filter(|_| is_exclusive(record))?;
    let State::Direct(layout) = object.state() else { return None };
    // SAFETY: such a record has these words, each owning its value, and they are reached only through this handle.
    (layout.is_boxed && matches!(layout.form, Form::Record(_)))
        .then(|| unsafe { std::slice::from_raw_parts_mut(object.body::<Value>(), layout.words.len()) })
}

/// A field of a record that is stored flat in a frame, and the record's shape, without giving the record a block.
#[inline]
pub fn melted_field(mutator: &Mutator, frame: &Value, index: usize, field: usize) -> Option<(Shape, Value)> {
    let record = mutator.frame(frame).and_then(|frame| frame.part(index)).ok()?;
    let (shape, _) = record.shape().filter(|&(_, count)| field < count)?;
    Some((shape, record.field(field).to_value(mutator)))
}

/// The layout of a site's next array.
pub fn array_layout_at<'a>(heap: &'a Heap, site: &Site) -> &'a Layout {
    heap.core().layouts.at_site(site, Form::Array)
}

/// An empty array in exactly this layout.
#[inline]
pub fn array_in(mutator: &Mutator, layout: &Layout, capacity: usize) -> Result<Value, Error> {
    let is_ours = layout.form == Form::Array && std::ptr::eq(layout.heap, mutator.core());
    if is_ours { mutator.array_of(layout, capacity) } else { Err(Error::WrongKind) }
}

/// Some of an array's rows. An unshared array is cut down in place, if that leaves it at least half full. Otherwise
/// the site's layout becomes as wide as the array's, so that whole columns can be copied.
pub fn slice(mutator: &Mutator, site: &Site, mut array: Value, rows: Range<usize>) -> Result<Value, Error> {
    let from = mutator.array_frame(&array)?;
    // SAFETY: an array has this body.
    let capacity = unsafe { (*from.object.body::<ArrayBody>()).capacity } as usize;
    if rows.len() >= (capacity / 2).max(1) && rows.end <= from.len() && is_exclusive(&array) {
        mutator.truncate(&mut array, rows.end)?;
        return mutator.remove(&mut array, 0..rows.start).map(|()| array);
    }
    mutator.widen_to(array_layout_at(mutator.heap(), site), from.layout);
    let mut slice = mutator.array(site, rows.len())?;
    mutator.extend(&mut slice, &array, rows).map(|()| slice)
}

/// An empty array from the site that `array` came from.
pub fn array_like(mutator: &Mutator, array: &Value, capacity: usize) -> Result<Value, Error> {
    mutator.array_of(mutator.array_frame(array)?.layout.plain().latest(), capacity)
}

/// Makes two array layouts one.
pub fn merge<'a>(heap: &'a Heap, a: &'a Layout, b: &'a Layout) -> &'a Layout {
    heap.core().layouts.merge(a, b)
}

/// Asks a mutator for attention, from any thread.
#[derive(Clone)]
pub struct InterruptFlag(Arc<Attention>);

impl InterruptFlag {
    pub fn of(mutator: &Mutator) -> InterruptFlag {
        InterruptFlag(mutator.local().attention.clone())
    }

    pub fn raise(&self) {
        self.0.raise();
    }

    /// Raises it, and makes the mutator refuse to copy, fill or convert anything very large, as if it had no memory.
    pub fn halt(&self) {
        self.0.halt();
    }

    /// The address of a 32-bit word that is not zero once it has been raised.
    pub fn address(&self) -> *const u8 {
        Arc::as_ptr(&self.0).cast()
    }
}

/// The base for the allocator's offsets.
pub fn allocator_address(mutator: &Mutator) -> *const u8 {
    std::ptr::from_ref(mutator.local()).cast()
}

/// Has the system's allocator keep 32 MB of freed blocks of up to 4 MB, for the whole process. Left alone, glibc gives
/// a batch's buffers back each time, and the next batch pays a fault for every page.
pub fn keep_freed_buffers() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const TRIM_THRESHOLD: std::ffi::c_int = -1;
        const MMAP_THRESHOLD: std::ffi::c_int = -3;
        // SAFETY: this is glibc's signature, and it takes its own lock and accepts any values.
        unsafe extern "C" {
            safe fn mallopt(parameter: std::ffi::c_int, value: std::ffi::c_int) -> std::ffi::c_int;
        }
        mallopt(TRIM_THRESHOLD, 32 << 20);
        mallopt(MMAP_THRESHOLD, 4 << 20);
    }
}

/// Where generated code logs rows for the trail.
pub fn trail_window(mutator: &Mutator) -> &Window {
    &mutator.trail.window
}

/// Does what [`Mutator::fail`] does, if the window has all that must be undone. Each saved value comes with a count.
#[inline(always)]
pub fn fail_in_window(mutator: &Mutator, saved: &mut [std::mem::MaybeUninit<u64>]) -> bool {
    mutator.trail.fail_in_window(saved).is_some()
}

/// A block for a record that generated code fills in. `bytes` is its layout's size.
///
/// # Panics
/// If no layout could have that size.
pub fn allocate_block(mutator: &Mutator, bytes: usize) -> *mut u8 {
    assert!((HEADER_BYTES..1 << 32).contains(&bytes) && bytes.is_multiple_of(8), "no record has this size");
    mutator.local().allocate_or_overdraw(bytes).as_ptr()
}

/// A block for a short column that generated code fills in.
///
/// # Panics
/// If no column could have that size.
pub fn allocate_column(mutator: &Mutator, bytes: usize) -> *mut u8 {
    assert!((8..1 << 32).contains(&bytes) && bytes.is_multiple_of(8), "no column has this size");
    mutator.local().allocate_or_overdraw(bytes).as_ptr()
}

/// Makes room for one more row. Never moves the array itself.
///
/// # Safety
/// The caller may write to `array`.
pub unsafe fn grow(mutator: &Mutator, array: &Value) -> Result<(), Error> {
    mutator.reserve_unshared(mutator.array_frame(array)?, 1)
}

/// Makes an array's `rows` writable, by logging them or by copying it, in the layout that it has. Fails, and leaves the
/// handle alone, if it is coded or has been replaced.
#[inline(always)]
pub fn unshare(mutator: &Mutator, array: &mut Value, rows: Range<usize>) -> Result<(), Error> {
    if !(rows.len() == 1 && mutator.log_plain_row(array, rows.start)) {
        unshare_rows(mutator, array, rows)?;
    }
    mutator.open_window();
    Ok(())
}

#[inline(never)]
fn unshare_rows(mutator: &Mutator, array: &mut Value, rows: Range<usize>) -> Result<(), Error> {
    let is_direct = |it: &crate::frame::Frame<'_>| it.object.bits() == array.bits() && !it.layout.is_coded();
    let frame = Some(mutator.array_frame(array)?).filter(is_direct).ok_or(Error::WrongKind)?;
    if !mutator.claim(frame, rows)? {
        *array = mutator.copy_frame(frame)?;
    }
    Ok(())
}

/// Whether this is the only handle on a frame or a text that has not been replaced, which then belongs to this thread.
pub fn claim_if_unshared(value: &mut Value) -> bool {
    // The collector and weak references find the other objects without holding them, so those must stay published.
    let is_value = |object: &Object<'_>| matches!(object.own_layout().form, Form::Record(_) | Form::Array | Form::Text);
    // Whoever replaced it held it, so it is looked at only once the count has shown that they have let go.
    value.object().filter(is_value).is_some_and(Object::claim_if_unshared) && !is_replaced(value)
}

pub fn is_permanent(value: &Value) -> bool {
    value
        .object()
        .is_some_and(|object| object.header().count.load(std::sync::atomic::Ordering::Relaxed) == PERMANENT_COUNT)
}

pub fn is_replaced(value: &Value) -> bool {
    value.object().is_some_and(|object| matches!(object.state(), State::Replaced(_)))
}

/// An array's length and capacity, and the address of one of its columns.
///
/// # Safety
/// It is an array, whose own layout has that column.
pub unsafe fn column_of(array: &Value, number: usize) -> (usize, usize, usize) {
    // SAFETY: as the caller says.
    unsafe {
        let object = array.object().unwrap_unchecked();
        let body = object.body::<ArrayBody>();
        let column = *ArrayBody::columns(body, object.own_layout()).add(number);
        ((*body).length as usize, (*body).capacity as usize, column.addr())
    }
}

/// The value with these bits, unless that is an object or they encode no value.
#[inline]
pub fn immediate(bits: u64) -> Option<Value> {
    use crate::value::{bits32_of, int_of, number_of, symbol_of};
    (int_of(bits).map(Value::int))
        .or_else(|| symbol_of(bits).map(Value::symbol))
        .or_else(|| bits32_of(bits).map(Value::bits32))
        .or_else(|| Value::number(number_of(bits)?).filter(|number| number.bits() == bits))
}

/// What `node` holds in a frame, at `row` if the frame is an array. Reads this very block, even if it is replaced.
///
/// # Safety
/// `frame` is an object of the mutator's heap, to which `node` and `row` apply, and the mutator has not synchronised
/// since it saw the frame unreplaced.
pub unsafe fn read(mutator: &Mutator, frame: u64, node: &Node, row: usize) -> Value {
    // SAFETY: as the caller says.
    unsafe {
        let object = Object::from_bits(frame).unwrap_unchecked();
        let frame = crate::frame::Frame { object, layout: object.own_layout() };
        let place = if frame.is_array() { frame.row(row) } else { Place::Block(object.base()) };
        Part::load(node, place, mutator)
    }
}

/// The up-to-date frame for one that the caller borrows, alive for as long as that one is or the mutator does not
/// synchronise. Replaces the frame if need be, and fixes `source`, if given: its owner and the word it came from.
///
/// # Safety
/// `frame` is a live value, and `source` a live frame of the mutator's heap and one of its words.
pub unsafe fn refresh_borrowed(mutator: &Mutator, frame: u64, source: Option<(u64, *mut u64)>) -> Result<u64, Error> {
    // SAFETY: as the caller says. The extra count makes the frame shared, so it is replaced and not converted in
    // place, and then it keeps its replacement alive.
    unsafe {
        if let (None, Some((current, layout))) = (source, Object::from_bits(frame).map(Object::resolve))
            && !layout.is_obsolete()
        {
            return Ok(current.bits());
        }
        let old = Value::retain_bits(frame);
        let mut new = old.clone();
        mutator.refresh(&mut new)?;
        if let Some((owner, word)) = source {
            let is_published = Object::from_bits(owner).is_some_and(Object::is_published);
            mutator.fix_word(is_published, AtomicU64::from_ptr(word), &mut old.clone());
        }
        Ok(new.bits())
    }
}
