//! A growable set of small numbers.

use smallvec::SmallVec;

#[derive(Clone, Debug, Default)]
pub(crate) struct BitSet {
    words: SmallVec<[u64; 2]>,
}

fn position(number: u32) -> (usize, u64) {
    (number as usize / 64, 1 << (number % 64))
}

fn numbers_in(words: impl Iterator<Item = u64>) -> impl Iterator<Item = u32> {
    words.enumerate().filter(|&(_, word)| word != 0).flat_map(|(index, word)| {
        let without_lowest = |rest: &u64| Some(rest & (rest - 1)).filter(|&rest| rest != 0);
        std::iter::successors(Some(word), without_lowest).map(move |rest| index as u32 * 64 + rest.trailing_zeros())
    })
}

impl BitSet {
    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    pub fn contains(&self, number: u32) -> bool {
        let (index, bit) = position(number);
        self.word(index) & bit != 0
    }

    /// Says whether the number is new.
    pub fn insert(&mut self, number: u32) -> bool {
        let (index, bit) = position(number);
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let is_new = self.words[index] & bit == 0;
        self.words[index] |= bit;
        is_new
    }

    /// Says whether the number was there.
    pub fn remove(&mut self, number: u32) -> bool {
        let was_there = self.contains(number);
        if was_there {
            let (index, bit) = position(number);
            self.words[index] &= !bit;
        }
        was_there
    }

    pub fn clear(&mut self) {
        self.words.clear();
    }

    /// Says whether anything was new.
    pub fn insert_all(&mut self, other: &BitSet) -> bool {
        if other.words.len() > self.words.len() {
            self.words.resize(other.words.len(), 0);
        }
        let mut added = 0;
        for (mine, theirs) in self.words.iter_mut().zip(&other.words) {
            added |= theirs & !*mine;
            *mine |= theirs;
        }
        added != 0
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        numbers_in(self.words.iter().copied())
    }

    pub fn without(&self, other: &BitSet) -> impl Iterator<Item = u32> {
        numbers_in(self.words.iter().enumerate().map(|(index, word)| word & !other.word(index)))
    }

    pub fn into_words(self) -> Box<[u64]> {
        self.words.into_boxed_slice()
    }
}
