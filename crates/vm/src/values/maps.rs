//! Where a Map keeps its parts, and how its slots are probed. `core/maps.r8t` describes the representation.

pub const KEYS: usize = 0;
pub const VALUES: usize = 1;
pub const HASHES: usize = 2;
pub const SLOTS: usize = 3;
pub const COUNT: usize = 4;
pub const INITIAL: usize = 5;
pub const SKIPPED: usize = 6;

/// The arithmetic of a table with this many slots, which count from zero.
#[derive(Clone, Copy)]
pub struct Ring(pub usize);

impl Ring {
    #[inline]
    pub fn home(self, hash: u32) -> usize {
        ((u64::from(hash) * self.0 as u64) >> 32) as usize
    }

    #[inline]
    pub fn after(self, slot: usize) -> usize {
        if slot + 1 == self.0 { 0 } else { slot + 1 }
    }

    #[inline]
    pub fn distance(self, from: usize, to: usize) -> usize {
        if from <= to { to - from } else { to + self.0 - from }
    }
}
