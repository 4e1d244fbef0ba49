//! Numbering the texts of a chunk.

use super::batch::Texts;
use hashbrown::{DefaultHashBuilder, HashTable};
use std::hash::BuildHasher;
use std::ops::Range;

/// For each count up to 16, ones in that many low bytes.
static LOW_BYTES: [u128; 17] = {
    let (mut masks, mut count) = ([u128::MAX; 17], 0);
    while count < 16 {
        masks[count] = (1 << (8 * count)) - 1;
        count += 1;
    }
    masks
};

/// Gives each distinct text a code, counting from zero.
#[derive(Default)]
pub struct Dictionary {
    pub texts: Texts,
    /// A text of under 16 bytes is packed with its length into two words, which hash and compare without a branch.
    short: HashTable<([u64; 2], u32)>,
    long: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
}

impl Dictionary {
    /// The code of a part of `source`. Being able to look past the part's end makes this quicker.
    #[inline(always)]
    pub fn code(&mut self, source: &str, part: Range<usize>) -> u32 {
        let length = part.end - part.start;
        if length >= 16 {
            return self.long_code(&source[part]);
        }
        let window = match source.as_bytes()[part.start..].first_chunk() {
            Some(&window) => window,
            None => padded(&source.as_bytes()[part.clone()]),
        };
        let packed = u128::from_le_bytes(window) & LOW_BYTES[length] | (length as u128) << 120;
        let key = [packed as u64, (packed >> 64) as u64];
        match self.short.find(self.hasher.hash_one(packed), |(known, _)| (known[0] ^ key[0]) | (known[1] ^ key[1]) == 0)
        {
            Some(&(_, code)) => code,
            None => self.add_short(key, &source[part]),
        }
    }

    #[inline(never)]
    fn add_short(&mut self, key: [u64; 2], text: &str) -> u32 {
        let hash = |&([low, high], _): &([u64; 2], u32)| self.hasher.hash_one(u128::from(high) << 64 | u128::from(low));
        let entry = (key, self.texts.push(text));
        self.short.insert_unique(hash(&entry), entry, hash);
        entry.1
    }

    #[inline(never)]
    fn long_code(&mut self, text: &str) -> u32 {
        self.find_long(text).unwrap_or_else(|half| {
            let code = self.texts.push(text);
            self.long.insert_unique(doubled(half), (half, code), |&(half, _)| doubled(half));
            code
        })
    }

    /// A code, or else half of the text's hash. That is kept, so that growing reads no text again.
    #[inline]
    fn find_long(&self, text: &str) -> Result<u32, u32> {
        let half = self.hasher.hash_one(text) as u32;
        let found = self.long.find(doubled(half), |&(known, code)| known == half && self.texts.get(code) == text);
        found.map(|&(_, code)| code).ok_or(half)
    }

    pub fn has_long(&self, text: &str) -> bool {
        self.find_long(text).is_ok()
    }

    pub fn bytes(&self) -> usize {
        self.texts.bytes() + self.short.allocation_size() + self.long.allocation_size()
    }
}

fn padded(bytes: &[u8]) -> [u8; 16] {
    let mut window = [0; 16];
    window[..bytes.len()].copy_from_slice(bytes);
    window
}

/// A table uses both ends of a hash.
fn doubled(half: u32) -> u64 {
    u64::from(half) << 32 | u64::from(half)
}
