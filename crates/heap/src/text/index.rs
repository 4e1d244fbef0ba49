//! Finding a code point in a text that is not ASCII.
//!
//! Invariant: a block with [`MIN_BYTES`] of content that is not all ASCII ends with an index, which has the offset of
//! every [`STRIDE`]th code point. It is written with the content, so readers on any thread only look.

use super::{CONTENT_OFFSET, Position, Text};

/// A shorter text is searched from its start.
pub const MIN_BYTES: usize = 256;
const STRIDE: usize = 64;

/// The size of the index for a block of this capacity.
#[inline]
pub fn bytes_for(capacity: usize) -> usize {
    ((capacity / STRIDE + 1) * size_of::<u32>()).next_multiple_of(8)
}

pub fn starts_char(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

/// The offset that lies `chars` code points after `offset`, or else the length.
fn skip(bytes: &[u8], mut offset: usize, mut chars: usize) -> usize {
    const LOW_BITS: u64 = u64::MAX / 255;
    while let Some(&word) = bytes[offset..].first_chunk() {
        let word = u64::from_ne_bytes(word);
        let starts = (((!word >> 7 | word >> 6) & LOW_BITS).wrapping_mul(LOW_BITS) >> 56) as usize;
        let Some(left) = chars.checked_sub(starts) else { break };
        (offset, chars) = (offset + 8, left);
    }
    (offset..bytes.len()).filter(|&at| starts_char(bytes[at])).nth(chars).unwrap_or(bytes.len())
}

impl<'a> Text<'a> {
    fn index_address(self) -> *mut u32 {
        self.0.base().wrapping_add(CONTENT_OFFSET + self.room().capacity()).cast()
    }

    /// A block's index, or nothing.
    fn index(self) -> &'a [u32] {
        let entries = if self.room().is_indexed() { self.end().chars.div_ceil(STRIDE) } else { 0 };
        // SAFETY: the address is aligned, and an indexed block has written the entry for each stride that has begun.
        unsafe { std::slice::from_raw_parts(self.index_address(), entries) }
    }

    /// Notes the code points from `start` until there have been `end_chars`.
    ///
    /// # Safety
    /// This is a block that the caller may write, and that has those code points.
    #[inline]
    pub(super) unsafe fn update_index(self, mut start: Position, end_chars: usize) {
        if !self.room().is_indexed() {
            return;
        }
        for entry in start.chars.div_ceil(STRIDE)..end_chars.div_ceil(STRIDE) {
            let chars = entry * STRIDE;
            start = Position { bytes: skip(self.as_str().as_bytes(), start.bytes, chars - start.chars), chars };
            // SAFETY: the index has room for as many code points as the block has for bytes.
            unsafe { self.index_address().add(entry).write(start.bytes as u32) };
        }
    }

    #[inline]
    pub(super) fn bytes_before(self, chars: usize) -> usize {
        if self.is_ascii() {
            return chars.min(self.end().bytes);
        } else if chars >= self.end().chars {
            return self.end().bytes;
        }
        let (block, start) = self.source();
        let chars = start.chars + chars;
        let (offset, left) = block.index().get(chars / STRIDE).map_or((0, chars), |&at| (at as usize, chars % STRIDE));
        skip(block.as_str().as_bytes(), offset, left) - start.bytes
    }

    pub(super) fn chars_before(self, bytes: usize) -> usize {
        if self.is_ascii() {
            return bytes.min(self.end().chars);
        } else if bytes >= self.end().bytes {
            return self.end().chars;
        }
        let (block, start) = self.source();
        let (bytes, index) = (start.bytes + bytes, block.index());
        let entry = index.partition_point(|&offset| offset as usize <= bytes).saturating_sub(1);
        let rest = &block.as_str().as_bytes()[index.get(entry).map_or(0, |&offset| offset as usize)..bytes];
        entry * STRIDE + rest.iter().filter(|&&byte| starts_char(byte)).count() - start.chars
    }
}
