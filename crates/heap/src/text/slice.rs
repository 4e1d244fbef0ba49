//! Slices: texts whose content lies in another's block, on which they hold a count.
//!
//! Invariant: a slice has at least [`MIN_BYTES`], and fills at least half of its parent, which is not a slice. So it
//! never keeps more than a few times its size alive, and eating a text from either end copies each byte about once.

use super::{Position, Room, Text, TextBody};
use crate::object::Object;
use crate::{Error, Mutator, Value};
use std::ops::Range;

/// Anything shorter is copied, so it is never a slice.
pub const MIN_BYTES: usize = 256;

#[repr(C)]
pub struct SliceBody {
    text: TextBody,
    /// The parent's code points ahead of the content.
    skipped_chars: u32,
    pub content: *mut u8,
    parent: u64,
}

impl<'a> Text<'a> {
    #[inline]
    pub(super) fn parent_word(self) -> Option<*mut u64> {
        // SAFETY: a slice has this body.
        (self.room() == Room::SLICE).then(|| unsafe { &raw mut (*self.0.body::<SliceBody>()).parent })
    }

    #[inline]
    pub(super) fn as_slice(self) -> Option<&'a SliceBody> {
        // SAFETY: a slice has this body.
        (self.room() == Room::SLICE).then(|| unsafe { &*self.0.body::<SliceBody>() })
    }

    /// The block that has the content, and where this text starts in it.
    #[inline]
    pub(super) fn source(self) -> (Text<'a>, Position) {
        let Some(slice) = self.as_slice() else { return (self, Position::default()) };
        // SAFETY: the parent is a text, which the slice keeps alive.
        let parent = Text(unsafe { Object::from_bits(slice.parent).unwrap_unchecked() });
        let bytes = slice.content.addr() - parent.content().addr();
        (parent, Position { bytes, chars: slice.skipped_chars as usize })
    }
}

impl Mutator {
    /// The bytes of a text that are in `range`. Most of a long text is shared with it, and any less is copied, so
    /// that a short piece never keeps a long text alive.
    #[inline]
    pub fn slice_text(&self, value: &Value, range: Range<usize>) -> Result<Value, Error> {
        let text = Text::of(value).ok_or(Error::WrongKind)?;
        let piece = text.as_str().get(range.clone()).ok_or(Error::OutOfRange)?;
        if piece.len() == text.end().bytes {
            Ok(value.clone())
        } else if piece.len() < MIN_BYTES {
            self.text(piece)
        } else {
            self.long_slice(text, range)
        }
    }

    fn long_slice(&self, text: Text<'_>, range: Range<usize>) -> Result<Value, Error> {
        let (parent, start) = text.source();
        if range.len() < parent.room().capacity() / 2 {
            let is_suffix = start.bytes + range.end == parent.end().bytes;
            return if is_suffix { self.short_suffix(parent, range.len()) } else { self.text(&text.as_str()[range]) };
        }
        let (first, last) = (text.chars_before(range.start), text.chars_before(range.end));
        let block = self.local().allocate(Room::SLICE.block_bytes())?;
        // SAFETY: the block is new and has a slice's size. The caller's handle keeps the parent alive until the
        // slice has its own count, and the range is within the text.
        unsafe {
            let object = Object::init(block, self.core().layouts.text());
            object.body::<SliceBody>().write(SliceBody {
                text: TextBody { bytes: range.len() as u32, chars: (last - first) as u32, room: Room::SLICE },
                skipped_chars: (start.chars + first) as u32,
                content: text.content().add(range.start),
                parent: Value::retain_bits(parent.0.bits()).into_bits(),
            });
            Ok(Value::from_bits(object.bits()))
        }
    }
}
