//! A cell's value, melted into a block, and the three ways of reading and writing it there.
//!
//! Invariant: a block's layout never changes and has no words, so nothing in it is counted. Values are encoded and
//! decoded in a private [`Image`]; only whole images cross between threads, except in a loose block, whose layout
//! decodes any mixture of them. A block is published with its cell, and until then is written with plain stores.

use crate::layout::part::Part;
use crate::layout::{Form, Layout, Payload, Place, Template, plan_block};
use crate::object::{HEADER_BYTES, Object};
use crate::sync::{AtomicU64, Ordering::*, fence, yield_now};
use crate::{Mutator, Symbol, Value};

/// A larger value is buffered.
pub const MAX_WORDS: usize = 4;
/// In the control word of a block that is about to be replaced. Odd, so that to a reader it is a held lock.
pub const FROZEN: u64 = 0xFFF5_A5A5_A5A5_A5A5;

/// How a cell is read and written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// One atomic word holds the value, null channel included.
    Word,
    /// Several words under a sequence lock: readers write nothing, and retry if a writer came by.
    Sequence,
    /// An atomic pointer to an immutable value.
    Buffered,
    /// Several words with no lock, and a word of its own for the null channel.
    Loose,
}

impl Access {
    /// The method for a template that takes `bytes` when melted.
    pub(crate) fn choose(template: &Template, bytes: usize, loose: bool) -> Access {
        match template {
            Template::Word => Access::Buffered,
            _ if loose && template.can_be_read_piecemeal() => Access::Loose,
            _ if bytes <= 8 => Access::Word,
            _ => Access::Sequence,
        }
    }
}

impl Layout {
    /// Whether a cell's template must hold this value. A loose block keeps any symbol in its channel.
    #[inline]
    pub(super) fn needs_room_for(&self, value: &Value) -> bool {
        self.access != Access::Loose || value.as_symbol().is_none()
    }
}

pub fn can_be_flat(template: &Template) -> bool {
    !template.has_words() && plan_block(template, 0).1 <= MAX_WORDS * 8
}

/// The size of a flat block, or zero if the cell's own word serves: numbers and symbols need nothing more.
pub fn flat_block_bytes(template: &Template, access: Access, melted_bytes: usize) -> usize {
    let words = match (access, template) {
        (Access::Buffered, _) | (_, Template::Empty) => return 0,
        (_, Template::Scalar(scalar)) if scalar.payload != Some(Payload::Bits64) => return 0,
        (Access::Word, _) => 1,
        (Access::Sequence | Access::Loose, _) => 1 + melted_bytes / 8,
    };
    HEADER_BYTES + words * size_of::<AtomicU64>()
}

/// A value in a flat layout. Unused bytes are zero, so equal values have equal images.
#[derive(PartialEq)]
pub struct Image<'a> {
    layout: &'a Layout,
    words: [u64; MAX_WORDS],
    /// A loose block's external channel: zero for a payload, or one more than a symbol.
    channel: u64,
}

impl<'a> Image<'a> {
    /// `None` if the layout is not flat or cannot hold the value.
    pub fn of(layout: &'a Layout, value: &Value, mutator: &Mutator) -> Option<Image<'a>> {
        let fits = !layout.needs_room_for(value) || Part::of(value).misfit(&layout.root, mutator).is_none();
        // SAFETY: as just checked.
        fits.then(|| unsafe { Image::of_fitting(layout, value, mutator) })?
    }

    /// # Safety
    /// The layout holds the value, if it [needs room](Layout::needs_room_for) for it.
    pub unsafe fn of_fitting(layout: &'a Layout, value: &Value, mutator: &Mutator) -> Option<Image<'a>> {
        let mut image = Image { layout, words: [0; MAX_WORDS], channel: 0 };
        if layout.block_bytes == 0 {
            return None;
        }
        if let (Access::Loose, Some(symbol)) = (layout.access, value.as_symbol()) {
            return Some(Image { channel: u64::from(symbol.0) + 1, ..image });
        }
        // SAFETY: the value fits, and a flat layout's slots lie within `MAX_WORDS`.
        unsafe { Part::of(value).write(&layout.root, Place::Block(image.words.as_mut_ptr().cast()), mutator) };
        (!image.looks_frozen()).then_some(image)
    }

    /// The one value that looks frozen is buffered instead.
    #[inline]
    pub fn looks_frozen(&self) -> bool {
        self.layout.access == Access::Word && self.words[0] == FROZEN
    }

    /// # Safety
    /// The layout is flat and not loose, and the words are a value in it.
    #[inline]
    pub unsafe fn from_words(layout: &'a Layout, words: [u64; MAX_WORDS]) -> Image<'a> {
        Image { layout, words, channel: 0 }
    }

    #[inline]
    pub fn into_words(self) -> [u64; MAX_WORDS] {
        self.words
    }

    pub fn into_value(mut self, mutator: &Mutator) -> Value {
        if let Some(symbol) = self.channel.checked_sub(1) {
            return Value::symbol(Symbol(symbol as u16));
        }
        // SAFETY: each word was written through this layout.
        unsafe { Part::load(&self.layout.root, Place::Block(self.words.as_mut_ptr().cast()), mutator) }
    }
}

/// A control word, which is the value, the sequence number or the null channel; and then any other words.
#[derive(Clone, Copy)]
pub struct Flat<'a> {
    layout: &'a Layout,
    control: &'a AtomicU64,
    words: &'a [AtomicU64],
    is_published: bool,
}

#[inline]
pub fn word_count(layout: &Layout) -> usize {
    (layout.block_bytes as usize - HEADER_BYTES) / size_of::<AtomicU64>()
}

impl<'a> Flat<'a> {
    #[inline]
    pub fn of(object: Object<'a>) -> Option<Flat<'a>> {
        let layout = Some(object.own_layout()).filter(|layout| matches!(layout.form, Form::Contents { .. }))?;
        // SAFETY: the body of an object of this form is that many atomic words.
        let (control, words) =
            unsafe { std::slice::from_raw_parts(object.body(), word_count(layout)) }.split_first()?;
        Some(Flat { layout, control, words, is_published: object.is_published() })
    }

    pub fn allocate(image: &Image<'_>, mutator: &Mutator) -> Value {
        let control = if image.layout.access == Access::Word { image.words[0] } else { image.channel };
        // SAFETY: an image's layout is flat, and every word of the body is written before the handle exists.
        unsafe {
            let object = mutator.allocate_object(image.layout);
            for (index, word) in [control].into_iter().chain(image.words).take(word_count(image.layout)).enumerate() {
                object.body::<AtomicU64>().add(index).write(AtomicU64::new(word));
            }
            Value::from_bits(object.bits())
        }
    }

    #[inline]
    pub fn layout(self) -> &'a Layout {
        self.layout
    }

    #[inline]
    fn load_words(self) -> [u64; MAX_WORDS] {
        std::array::from_fn(|index| self.words.get(index).map_or(0, |word| word.load(Relaxed)))
    }

    #[inline]
    fn store_words(self, image: &Image<'_>) {
        self.words.iter().zip(image.words).for_each(|(word, bits)| word.store(bits, Relaxed));
    }

    /// `None` if a writer is in the way: look at the cell again.
    #[inline]
    pub fn read(self) -> Option<Image<'a>> {
        let mut image = Image { layout: self.layout, words: [0; MAX_WORDS], channel: 0 };
        let control = self.control.load(Acquire);
        match self.layout.access {
            Access::Loose if control != 0 => image.channel = control,
            Access::Loose => image.words = self.load_words(),
            Access::Sequence => {
                image.words = self.load_words();
                fence(Acquire);
                if control % 2 == 1 || self.control.load(Relaxed) != control {
                    return None;
                }
            }
            _ if control == FROZEN => return None,
            _ => image.words[0] = control,
        }
        Some(image)
    }

    /// Says whether it could: not if the block is frozen, or has another layout.
    #[inline]
    pub fn write(self, image: &Image<'_>) -> bool {
        match self.layout.access {
            _ if image.layout != self.layout => false,
            Access::Loose => {
                // A symbol leaves the stale payload alone. A payload is in place before the channel admits to it.
                if image.channel == 0 {
                    self.store_words(image);
                }
                self.control.store(image.channel, Release);
                true
            }
            Access::Sequence if !self.is_published => {
                self.store_words(image);
                true
            }
            _ if !self.is_published => {
                self.control.store(image.words[0], Relaxed);
                true
            }
            Access::Sequence => self.lock().map(|sequence| self.write_and_unlock(sequence, image)).is_some(),
            _ => self.control.fetch_update(AcqRel, Relaxed, |word| (word != FROZEN).then_some(image.words[0])).is_ok(),
        }
    }

    /// Whether the block held `expected` and now holds `new`; `None` if that takes a new block.
    #[inline]
    pub fn compare_and_write(self, expected: &Image<'_>, new: &Image<'_>) -> Option<bool> {
        match self.layout.access {
            _ if new.layout != self.layout => None,
            _ if !self.is_published => Some(self.holds(expected) && self.write(new)),
            Access::Loose => None,
            Access::Sequence => Some(self.lock_if(expected).map(|held| self.write_and_unlock(held, new)).is_some()),
            _ => Some(self.control.compare_exchange(expected.words[0], new.words[0], AcqRel, Relaxed).is_ok()),
        }
    }

    /// If the block holds `expected`, stops it from changing again. The caller must then swap it out of its cell.
    pub fn freeze(self, expected: &Image<'_>) -> bool {
        match self.layout.access {
            _ if !self.is_published => self.holds(expected),
            Access::Loose => self.holds(expected),
            Access::Sequence => self.lock_if(expected).map(|_| self.control.store(FROZEN, Relaxed)).is_some(),
            _ => self.control.compare_exchange(expected.words[0], FROZEN, AcqRel, Relaxed).is_ok(),
        }
    }

    #[inline]
    fn holds(self, expected: &Image<'_>) -> bool {
        self.read().as_ref() == Some(expected)
    }

    /// Makes the sequence number odd and gives what it was, unless the block is frozen.
    #[inline]
    fn lock(self) -> Option<u64> {
        loop {
            match self.control.fetch_update(Acquire, Relaxed, |sequence| (sequence % 2 == 0).then(|| sequence + 1)) {
                Ok(sequence) => return Some(sequence),
                Err(FROZEN) => return None,
                Err(_) => yield_now(),
            }
        }
    }

    #[inline]
    fn lock_if(self, expected: &Image<'_>) -> Option<u64> {
        let sequence = self.lock()?;
        if self.load_words() == expected.words {
            return Some(sequence);
        }
        self.control.store(sequence, Release);
        None
    }

    #[inline]
    fn write_and_unlock(self, sequence: u64, image: &Image<'_>) {
        // A reader that sees one of these words must also see the odd number.
        fence(Release);
        self.store_words(image);
        self.control.store(sequence + 2, Release);
    }
}
