//! UTF-8 text, stored in one block behind its lengths, or as a [slice](mod@slice) of such a block.
//!
//! Invariant: a block's content changes only through the one handle that leads to it, directly or through a slice.
//! The [trail](trailed) does not count as one.

mod index;
mod slice;
mod tail;
mod trailed;

pub use slice::{MIN_BYTES as MIN_SLICE_BYTES, SliceBody};
pub use trailed::TrailedText;

use crate::bulk::PIECE_BYTES;
use crate::layout::Form;
use crate::object::{HEADER_BYTES, Object};
use crate::sync::{AtomicU32, Ordering::Relaxed};
use crate::{Error, Mutator, Value};
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

#[repr(C)]
pub struct TextBody {
    pub bytes: u32,
    pub chars: u32,
    pub room: Room,
}

pub const CONTENT_OFFSET: usize = HEADER_BYTES + size_of::<TextBody>();
/// A text of fewer bytes remembers its hash.
pub const HASHED_BYTES: usize = index::MIN_BYTES;
const MAX_BYTES: usize = i32::MAX as usize;
/// In a `Room`: a bit for the runtime's own use. Such a text is never written in place, so no other comes to have it.
pub const FLAG: u32 = 2;

/// How many bytes of content a block can hold, plus one if an [`index`] follows them, or two if the text is flagged.
/// Zero in a slice.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Room(u32);

impl Room {
    const SLICE: Room = Room(0);

    #[inline]
    fn new(bytes: usize, is_ascii: impl FnOnce() -> bool) -> Result<Room, Error> {
        if bytes > MAX_BYTES {
            return Err(Error::OutOfMemory);
        }
        let capacity = (CONTENT_OFFSET + bytes).next_multiple_of(8) - CONTENT_OFFSET;
        Ok(Room(capacity as u32 | u32::from(bytes >= index::MIN_BYTES && !is_ascii())))
    }

    #[inline]
    pub fn of(content: &str) -> Result<Room, Error> {
        Room::new(content.len(), || content.is_ascii())
    }

    #[inline]
    fn capacity(self) -> usize {
        (self.0 & !(FLAG | 1)) as usize
    }

    #[inline]
    fn is_indexed(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline]
    fn is_flagged(self) -> bool {
        self.0 & FLAG != 0
    }

    #[inline]
    pub fn block_bytes(self) -> usize {
        if self == Room::SLICE {
            return HEADER_BYTES + size_of::<SliceBody>();
        }
        let index_bytes = if self.is_indexed() { index::bytes_for(self.capacity()) } else { 0 };
        CONTENT_OFFSET + self.capacity() + index_bytes + if self.capacity() >= tail::MIN_BYTES { 8 } else { 0 }
    }
}

/// An object that is a text.
#[derive(Clone, Copy)]
struct Text<'a>(Object<'a>);

/// A place in a text, counted both ways.
#[derive(Clone, Copy, Default)]
struct Position {
    bytes: usize,
    chars: usize,
}

impl std::ops::Add for Position {
    type Output = Position;

    fn add(self, other: Position) -> Position {
        Position { bytes: self.bytes + other.bytes, chars: self.chars + other.chars }
    }
}

impl<'a> Text<'a> {
    #[inline]
    fn of(value: &'a Value) -> Option<Text<'a>> {
        value.object().filter(|object| object.own_layout().form == Form::Text).map(Text)
    }

    #[inline]
    fn room(self) -> Room {
        // SAFETY: a text has this body.
        unsafe { (*self.0.body::<TextBody>()).room }
    }

    #[inline]
    fn end(self) -> Position {
        // SAFETY: a text has this body.
        let body = unsafe { &*self.0.body::<TextBody>() };
        Position { bytes: body.bytes as usize, chars: body.chars as usize }
    }

    #[inline]
    fn is_ascii(self) -> bool {
        self.end().bytes == self.end().chars
    }

    #[inline]
    fn content(self) -> *mut u8 {
        self.as_slice().map_or(self.0.base().wrapping_add(CONTENT_OFFSET), |slice| slice.content)
    }

    #[inline]
    fn as_str(self) -> &'a str {
        // SAFETY: the content was copied from `str`s, and changes only through a `&mut` of the only handle.
        unsafe { std::str::from_utf8_unchecked(std::slice::from_raw_parts(self.content(), self.end().bytes)) }
    }

    /// # Safety
    /// The text is the caller's to write, and has valid content up to there.
    #[inline]
    unsafe fn set_end(self, end: Position) {
        let body = self.0.body::<TextBody>();
        // SAFETY: a text has this body.
        unsafe { ((*body).bytes, (*body).chars) = (end.bytes as u32, end.chars as u32) };
    }

    /// The block that has the content and where this text starts in it, if the caller's handle alone leads there.
    /// The caller must have that handle mutably.
    #[inline]
    fn claim(self) -> Option<(Text<'a>, Position)> {
        let (block, start) = self.source();
        if self.room().is_flagged() || !self.0.claim_if_unshared() || !block.0.claim_if_unshared() {
            return None;
        }
        // SAFETY: the block has just been claimed.
        unsafe { block.forget_tail() };
        self.forget_hash();
        Some((block, start))
    }

    /// A short text is never marked, so its stamp is free to remember its hash. Zero stands for none.
    #[inline]
    fn hash_word(self) -> Option<&'a AtomicU32> {
        (self.end().bytes < HASHED_BYTES).then(|| &self.0.header().stamp)
    }

    #[inline]
    fn forget_hash(self) {
        self.hash_word().inspect(|word| word.store(0, Relaxed));
    }

    /// # Safety
    /// This is a block that the caller may write, and that has room for `more`.
    #[inline]
    unsafe fn fill(self, more: &str) {
        let start = self.end();
        let end = start + Position { bytes: more.len(), chars: count_chars(more) };
        // SAFETY: as the caller says.
        unsafe {
            copy_bytes(more.as_bytes(), self.0.base().add(CONTENT_OFFSET + start.bytes));
            self.set_end(end);
            self.update_index(start, end.chars);
        }
    }
}

/// # Safety
/// `object` is a text.
#[inline]
pub unsafe fn block_bytes(object: Object<'_>) -> usize {
    Text(object).room().block_bytes()
}

/// What `compute` gives for a text, or gave before.
#[inline]
pub fn hash(value: &Value, compute: impl FnOnce(&str) -> u32) -> Option<u32> {
    let text = Text::of(value)?;
    let known = text.hash_word().map(|word| word.load(Relaxed)).filter(|&hash| hash != 0);
    Some(known.unwrap_or_else(|| {
        let hash = compute(text.as_str());
        text.hash_word().inspect(|word| word.store(hash, Relaxed));
        hash
    }))
}

/// The word in which a text may hold another: a slice's parent, or a long block's tail.
///
/// # Safety
/// `object` is a text.
#[inline]
pub unsafe fn held_word(object: Object<'_>) -> Option<*mut u64> {
    Text(object).parent_word().or_else(|| Text(object).tail_word().map(AtomicU64::as_ptr))
}

/// Whether this is a text that was made with the flag.
#[inline]
pub fn is_flagged(value: &Value) -> bool {
    Text::of(value).is_some_and(|text| text.room().is_flagged())
}

/// Most texts are too short to be worth a call.
///
/// # Safety
/// `to` has room for the bytes, and does not overlap them.
#[inline(always)]
unsafe fn copy_bytes(bytes: &[u8], to: *mut u8) {
    // SAFETY: each of the two pieces, which may overlap each other, lies within both ranges.
    unsafe {
        let ends = |width: usize| {
            to.copy_from_nonoverlapping(bytes.as_ptr(), width);
            to.add(bytes.len() - width).copy_from_nonoverlapping(bytes.as_ptr().add(bytes.len() - width), width);
        };
        match bytes.len() {
            0 => {}
            1 => to.write(bytes[0]),
            2..4 => ends(2),
            4..8 => ends(4),
            8..=16 => ends(8),
            length => to.copy_from_nonoverlapping(bytes.as_ptr(), length),
        }
    }
}

/// Most texts are short, and the standard library's way is made for long ones.
#[inline]
fn count_chars(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.chars().count() }
}

impl Value {
    /// The text.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        Text::of(self).map(Text::as_str)
    }

    /// The number of code points in the text, in constant time.
    #[inline]
    pub fn char_count(&self) -> Option<usize> {
        Text::of(self).map(|text| text.end().chars)
    }

    /// The bytes that the text's first `chars` code points take, or all of them if it has fewer. In constant time.
    #[inline]
    pub fn bytes_before(&self, chars: usize) -> Option<usize> {
        Text::of(self).map(|text| text.bytes_before(chars))
    }

    /// How many of the text's code points start in its first `bytes` bytes. In logarithmic time at worst.
    #[inline]
    pub fn chars_before(&self, bytes: usize) -> Option<usize> {
        Text::of(self).map(|text| text.chars_before(bytes))
    }
}

impl Mutator {
    /// A copy of `text`.
    #[inline]
    pub fn text(&self, text: &str) -> Result<Value, Error> {
        self.joined(Room::of(text)?, [text])
    }

    /// Only a text that is too short to be sliced or trailed gets the flag.
    pub(crate) fn flagged_text(&self, text: &str) -> Result<Value, Error> {
        self.joined(Room(Room::of(text)?.0 | if text.len() < index::MIN_BYTES / 2 { FLAG } else { 0 }), [text])
    }

    /// The parts one after another, in a new block whose room is enough for them.
    #[inline]
    fn joined<const N: usize>(&self, room: Room, parts: [&str; N]) -> Result<Value, Error> {
        // SAFETY: the block is new, and has that room.
        unsafe {
            let value = self.text_in(self.local().allocate(room.block_bytes())?, room, "");
            let block = Text(value.object().unwrap_unchecked());
            parts.into_iter().try_for_each(|part| self.fill(block, part))?;
            Ok(value)
        }
    }

    /// Like [`Text::fill`], but a long text goes in pieces. On failure none of it stays.
    #[inline]
    unsafe fn fill(&self, block: Text<'_>, more: &str) -> Result<(), Error> {
        // SAFETY: the same contract, for each piece in turn.
        unsafe {
            if more.len() <= PIECE_BYTES {
                block.fill(more);
                return Ok(());
            }
            let before = block.end();
            let piece = |bytes: Range<usize>| {
                block.fill(&more[more.floor_char_boundary(bytes.start)..more.floor_char_boundary(bytes.end)])
            };
            self.in_pieces(0..more.len(), 1, piece).inspect_err(|_| block.set_end(before))
        }
    }

    /// # Safety
    /// `block` is fresh and has the size that `room` gives, which is enough for `content`.
    #[inline]
    pub(crate) unsafe fn text_in(&self, block: NonNull<u8>, room: Room, content: &str) -> Value {
        // SAFETY: the block has room for the header, the body and the capacity that the body states.
        unsafe {
            let object = Object::init(block, self.core().layouts.text());
            object.body::<TextBody>().write(TextBody { bytes: 0, chars: 0, room });
            Text(object).tail_word().into_iter().for_each(|word| word.as_ptr().write(0));
            if !content.is_empty() {
                Text(object).fill(content);
            }
            Value::from_bits(object.bits())
        }
    }

    /// Appends to a text: in place, and in amortised linear time, if the handle is its only one.
    pub fn append_text(&self, value: &mut Value, more: &str) -> Result<(), Error> {
        let text = Text::of(value).ok_or(Error::WrongKind)?;
        if more.is_empty() {
            return Ok(());
        }
        let claimed = match text.claim() {
            None => self.claim_text_from_trail(text, 0..0)?,
            claimed => claimed,
        };
        if let Some((block, start)) = claimed {
            let (end, room) = (start + text.end(), block.room());
            let needed = end.bytes + more.len();
            let stays_ascii = || end.bytes == end.chars && more.is_ascii();
            if needed <= room.capacity() && (needed < index::MIN_BYTES || room.is_indexed() || stays_ascii()) {
                // SAFETY: only this handle leads to the block, so `more` lies elsewhere and nobody misses what
                // followed a slice. The room was just checked.
                unsafe {
                    block.set_end(end);
                    self.fill(block, more)?;
                    let end = block.end();
                    text.set_end(Position { bytes: end.bytes - start.bytes, chars: end.chars - start.chars });
                }
                return Ok(());
            }
        }
        let bytes = text.end().bytes;
        let is_ours = text.0.claim_if_unshared() || (bytes >= index::MIN_BYTES && self.log_text(text.0, 0..0)?);
        let spare = if is_ours && bytes > 32 { (bytes / 2).min(MAX_BYTES - bytes) } else { 0 };
        let room = Room::new(bytes + more.len().max(spare), || text.is_ascii() && more.is_ascii())?;
        let joined = self.joined(room, [text.as_str(), more])?;
        if is_ours && text.0.holders() == 2 {
            self.move_text_marks(text.0, &joined);
        }
        *value = joined;
        Ok(())
    }

    /// Like [`append_text`](Self::append_text), for another text. Short ones need no index and no count of characters.
    #[inline]
    pub(crate) fn concatenate(&self, value: &mut Value, other: &Value) -> Result<(), Error> {
        let (text, more) = Text::of(value).zip(Text::of(other)).ok_or(Error::WrongKind)?;
        let (start, end) = (text.end(), text.end() + more.end());
        if end.bytes >= index::MIN_BYTES || more.end().bytes == 0 {
            return self.append_text(value, more.as_str());
        }
        // SAFETY: the block is the caller's alone or new, so `more` lies elsewhere, and it has room for both texts.
        unsafe {
            let is_unshared = text.0.claim_if_unshared();
            if is_unshared && end.bytes <= text.room().capacity() && text.room().0 & (FLAG | 1) == 0 {
                copy_bytes(more.as_str().as_bytes(), text.0.base().add(CONTENT_OFFSET + start.bytes));
                text.forget_hash();
                text.set_end(end);
                return Ok(());
            }
            let spare = if is_unshared && start.bytes > 32 { start.bytes / 2 } else { 0 };
            let room = Room::new(end.bytes.max(start.bytes + spare), || true)?;
            let joined = self.text_in(self.local().allocate(room.block_bytes())?, room, "");
            let block = Text(joined.object().unwrap_unchecked());
            copy_bytes(text.as_str().as_bytes(), block.0.base().add(CONTENT_OFFSET));
            copy_bytes(more.as_str().as_bytes(), block.0.base().add(CONTENT_OFFSET + start.bytes));
            block.set_end(end);
            *value = joined;
        }
        Ok(())
    }

    /// Replaces the bytes in `range` with `part`. The rest of the text is not copied if this only takes from its
    /// front; nor, given the only handle, if it changes just the end or keeps both of the text's lengths.
    pub fn splice_text(&self, value: &mut Value, range: Range<usize>, part: &str) -> Result<(), Error> {
        let text = Text::of(value).ok_or(Error::WrongKind)?;
        let (whole, old) = (text.as_str(), text.as_str().get(range.clone()).ok_or(Error::OutOfRange)?);
        if old.len() == part.len()
            && part.len() <= PIECE_BYTES
            && count_chars(old) == count_chars(part)
            && let Some((block, start)) = match text.claim() {
                None if !old.is_empty() && trailed::have_same_outline(old, part) => {
                    self.claim_text_from_trail(text, range.clone())?
                }
                claimed => claimed,
            }
        {
            let first = start + Position { bytes: range.start, chars: text.chars_before(range.start) };
            // SAFETY: only this handle leads to the block, so `part` lies elsewhere. It replaces whole characters.
            unsafe {
                block.content().add(first.bytes).copy_from_nonoverlapping(part.as_ptr(), part.len());
                block.update_index(first, first.chars + count_chars(part));
            }
        } else if range.start == 0 && part.is_empty() {
            *value = self.slice_text(value, range.end..whole.len())?;
        } else if range.end == whole.len() && range.start >= slice::MIN_BYTES {
            *value = self.slice_text(value, 0..range.start)?;
            self.append_text(value, part)?;
        } else {
            let room = Room::new(whole.len() - old.len() + part.len(), || text.is_ascii() && part.is_ascii())?;
            *value = self.joined(room, [&whole[..range.start], part, &whole[range.end..]])?;
        }
        Ok(())
    }
}
