//! Texts on the [trail](crate::trail), which marks a long text as it does an array. A text's rows are its bytes.
//!
//! Invariant: while a text is marked it only grows, or has bytes overwritten in a way that moves no character. So its
//! index is right at every length that it has had, and rolling back need not touch that.

use super::index::starts_char;
use super::{Position, Text};
use crate::object::Object;
use crate::{Error, Mutator, Value};
use std::ops::Range;

/// Copying a shorter text costs about as much as marking it. Code for short texts never meets a mark.
const MIN_BYTES: usize = super::index::MIN_BYTES;

/// What the trail needs of a text.
#[derive(Clone, Copy)]
pub struct TrailedText<'a>(Text<'a>);

impl<'a> TrailedText<'a> {
    /// # Safety
    /// `object` is a text.
    #[inline]
    pub unsafe fn new(object: Object<'a>) -> TrailedText<'a> {
        TrailedText(Text(object))
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.end().bytes
    }

    #[inline]
    pub fn is_worth_marking(self) -> bool {
        let count = self.0.0.header().count.load(crate::sync::Ordering::Relaxed);
        self.len() >= MIN_BYTES && count != crate::permanent::COUNT
    }

    pub fn byte(self, offset: usize) -> u8 {
        self.0.as_str().as_bytes()[offset]
    }

    /// Whether the trail's count alone leads to the content.
    pub fn claim(self) -> bool {
        self.0.claim().is_some()
    }

    pub fn copy(self, mutator: &Mutator) -> Result<Value, Error> {
        mutator.text(self.0.as_str())
    }

    /// # Safety
    /// The text is claimed, and has had this length since it was marked.
    pub unsafe fn truncate(self, bytes: usize) {
        // SAFETY: a text once ended there.
        unsafe { self.0.set_end(Position { bytes, chars: self.0.chars_before(bytes) }) }
    }

    /// # Safety
    /// The text is claimed and had `byte` there, and nothing reads it until all of its old bytes are back.
    pub unsafe fn restore_byte(self, offset: usize, byte: u8) {
        // SAFETY: a marked text never gets shorter than its marks.
        unsafe { self.0.content().add(offset).write(byte) }
    }
}

/// Whether the characters of two pieces start at the same offsets.
pub fn have_same_outline(old: &str, new: &str) -> bool {
    old.bytes().map(starts_char).eq(new.bytes().map(starts_char))
}

impl Mutator {
    /// Like [`Text::claim`], where the trail is a holder too, of the text or of a slice's block. The caller may then
    /// overwrite the `changed` bytes with others of the [same outline](have_same_outline), or if none, append.
    #[inline(never)]
    pub(super) fn claim_text_from_trail<'a>(
        &self,
        text: Text<'a>,
        changed: Range<usize>,
    ) -> Result<Option<(Text<'a>, Position)>, Error> {
        if text.end().bytes < MIN_BYTES {
            return Ok(None);
        }
        let (block, start) = text.source();
        let is_claimed = if block.0 != text.0 && text.0.claim_if_unshared() {
            // Appending to a slice overwrites whatever follows it.
            let keeps_the_rest = !changed.is_empty() || start.bytes + text.end().bytes == block.end().bytes;
            keeps_the_rest && self.log_text(block.0, start.bytes + changed.start..start.bytes + changed.end)?
        } else {
            // Another thread that holds a slice could count on its block, so the slice is looked at first.
            self.log_text(text.0, changed)? && (block.0 == text.0 || block.0.claim_if_unshared())
        };
        if is_claimed {
            // SAFETY: only the caller and the trail lead to the block.
            unsafe { block.forget_tail() };
        }
        Ok(is_claimed.then_some((block, start)))
    }
}
