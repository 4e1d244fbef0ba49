//! Tails: a long block's copy of its own second half, for suffixes that are too short to share the block itself.
//!
//! A scan that takes `text[i..]` for each `i` would otherwise copy every one of them. A tail is made only once such
//! copies have added up to the whole text, and has a tail of its own in turn, so together they at most double its size.
//!
//! Invariant: a block with room for [`MIN_BYTES`] ends with a word, which holds the bytes copied so far and then the
//! tail. Any reader may set it, but only the block's writer clears it.

use super::Text;
use crate::share::publish;
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Value, permanent};
use std::sync::atomic::{AtomicU64, Ordering};

/// Copying half of a shorter text takes about as long as making a slice.
pub const MIN_BYTES: usize = 4096;

impl<'a> Text<'a> {
    #[inline]
    pub(super) fn tail_word(self) -> Option<&'a AtomicU64> {
        let room = Some(self.room()).filter(|room| room.capacity() >= MIN_BYTES)?;
        // SAFETY: such a block ends with this word, which is aligned.
        Some(unsafe { AtomicU64::from_ptr(self.0.base().add(room.block_bytes() - 8).cast()) })
    }

    /// # Safety
    /// The block is the caller's to write.
    #[inline]
    pub(super) unsafe fn forget_tail(self) {
        if let Some(word) = self.tail_word() {
            // SAFETY: the word holds a value, and nobody else is looking at it.
            drop(unsafe { Value::from_bits(word.as_ptr().replace(0)) });
        }
    }
}

impl Mutator {
    /// The last `bytes` of a block, which are less than half of its capacity.
    pub(super) fn short_suffix(&self, block: Text<'_>, bytes: usize) -> Result<Value, Error> {
        let content = block.as_str();
        let suffix = &content[content.len() - bytes..];
        let is_permanent = block.0.header().count.load(Relaxed) == permanent::COUNT;
        let Some(word) = block.tail_word().filter(|_| !is_permanent) else { return self.text(suffix) };
        // SAFETY: the word holds a value. If that is an object it stays there, since the caller is not writing the block.
        let known = unsafe { Value::retain_bits(word.load(Ordering::Acquire)) };
        if let Some(length) = known.as_str().map(str::len) {
            return self.slice_text(&known, length - bytes..length);
        }
        let copied = known.as_int().unwrap_or(0) as usize + bytes;
        let half = content.floor_char_boundary(content.len().saturating_sub(block.room().capacity() / 2));
        let tail = if copied > content.len() { self.text(&content[half..]).ok() } else { None };
        let next = tail.unwrap_or(Value::int(copied.min(content.len()) as i32));
        if block.0.is_published() {
            next.object().into_iter().for_each(publish);
        }
        if word.compare_exchange(known.bits(), next.bits(), Ordering::Release, Ordering::Relaxed).is_ok() {
            next.into_bits();
        }
        self.text(suffix)
    }
}
