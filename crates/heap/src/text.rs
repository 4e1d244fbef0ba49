//! Immutable UTF-8 text, stored in one block behind its lengths.

use crate::bulk::PIECE_BYTES;
use crate::layout::Form;
use crate::object::{HEADER_BYTES, Object};
use crate::{Error, Mutator, Value};
use std::ops::Range;
use std::ptr::NonNull;

#[repr(C)]
pub struct TextBody {
    pub bytes: u32,
    pub chars: u32,
    capacity: u32,
}

pub const CONTENT_OFFSET: usize = HEADER_BYTES + size_of::<TextBody>();
const MAX_BYTES: usize = i32::MAX as usize;

/// # Safety
/// `object` is a text.
pub unsafe fn block_bytes(object: Object<'_>) -> usize {
    // SAFETY: a text has this body.
    CONTENT_OFFSET + unsafe { (*object.body::<TextBody>()).capacity } as usize
}

/// The size of a block with this much room.
#[inline]
pub fn bytes_for(room: usize) -> Result<usize, Error> {
    if room > MAX_BYTES { Err(Error::OutOfMemory) } else { Ok((CONTENT_OFFSET + room).next_multiple_of(8)) }
}

/// Most texts are short, and the standard library's way is made for long ones.
#[inline]
fn count_chars(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.chars().count() }
}

/// # Safety
/// `text` is the only handle on a text that has room for `more`.
#[inline]
pub unsafe fn fill(text: &Value, more: &str) {
    // SAFETY: as the caller says.
    unsafe {
        let object = text.object().unwrap_unchecked();
        let body = object.body::<TextBody>();
        let end = object.base().add(CONTENT_OFFSET + (*body).bytes as usize);
        end.copy_from_nonoverlapping(more.as_ptr(), more.len());
        (*body).bytes += more.len() as u32;
        (*body).chars += count_chars(more) as u32;
    }
}

impl Value {
    #[inline]
    fn text_object(&self) -> Option<Object<'_>> {
        self.object().filter(|object| object.own_layout().form == Form::Text)
    }

    /// The text.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        let object = self.text_object()?;
        // SAFETY: the content was copied from `str`s, and changes only through a `&mut` of the only handle.
        unsafe {
            let bytes = (*object.body::<TextBody>()).bytes as usize;
            Some(std::str::from_utf8_unchecked(std::slice::from_raw_parts(object.base().add(CONTENT_OFFSET), bytes)))
        }
    }

    /// The number of code points in the text, in constant time.
    #[inline]
    pub fn char_count(&self) -> Option<usize> {
        // SAFETY: a text has this body.
        self.text_object().map(|object| unsafe { (*object.body::<TextBody>()).chars } as usize)
    }
}

impl Mutator {
    /// A copy of `text`.
    #[inline]
    pub fn text(&self, text: &str) -> Result<Value, Error> {
        let value = self.empty_text(text.len())?;
        // SAFETY: it is new, and has the room.
        unsafe { self.fill(&value, text) }.map(|()| value)
    }

    /// Like [`fill`], but a long text goes in pieces. On failure none of it stays.
    #[inline]
    unsafe fn fill(&self, text: &Value, more: &str) -> Result<(), Error> {
        // SAFETY: the same contract, for each piece in turn.
        unsafe {
            if more.len() <= PIECE_BYTES {
                fill(text, more);
                return Ok(());
            }
            let body = text.object().unwrap_unchecked().body::<TextBody>();
            let before = ((*body).bytes, (*body).chars);
            let piece = |bytes: Range<usize>| {
                fill(text, &more[more.floor_char_boundary(bytes.start)..more.floor_char_boundary(bytes.end)])
            };
            self.in_pieces(0..more.len(), 1, piece).inspect_err(|_| ((*body).bytes, (*body).chars) = before)
        }
    }

    #[inline]
    fn empty_text(&self, room: usize) -> Result<Value, Error> {
        let block_bytes = bytes_for(room)?;
        // SAFETY: the block is new, and has that size.
        Ok(unsafe { self.text_in(self.local().allocate(block_bytes)?, block_bytes) })
    }

    /// An empty text.
    ///
    /// # Safety
    /// `block` is fresh, and has a size that [`bytes_for`] gave.
    #[inline]
    pub(crate) unsafe fn text_in(&self, block: NonNull<u8>, block_bytes: usize) -> Value {
        // SAFETY: the block has room for the header, the body and the capacity that the body states.
        unsafe {
            let object = Object::init(block, self.core().layouts.text());
            let capacity = (block_bytes - CONTENT_OFFSET) as u32;
            object.body::<TextBody>().write(TextBody { bytes: 0, chars: 0, capacity });
            Value::from_bits(object.bits())
        }
    }

    /// Appends to a text: in place, and in amortised linear time, if the handle is its only one.
    pub fn append_text(&self, text: &mut Value, more: &str) -> Result<(), Error> {
        let object = text.text_object().ok_or(Error::WrongKind)?;
        let body = object.body::<TextBody>();
        // SAFETY: a text has this body.
        let (bytes, capacity) = unsafe { ((*body).bytes as usize, (*body).capacity as usize) };
        let (needed, unshared) = (bytes + more.len(), object.claim_if_unshared());
        if !unshared || needed > capacity {
            let room = if unshared && bytes > 32 { needed.max((bytes + bytes / 2).min(MAX_BYTES)) } else { needed };
            let grown = self.empty_text(room)?;
            // SAFETY: it is new, and has the room.
            unsafe { self.fill(&grown, text.as_str().unwrap_or_default()) }?;
            *text = grown;
        }
        // SAFETY: this is the only handle, so `more` lies elsewhere, and the capacity was just checked.
        unsafe { self.fill(text, more) }
    }
}
