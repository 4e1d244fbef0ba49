//! A table whose entries hold only in the blocks that their own block dominates.

use super::{Block, Cfg};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::hash::Hash;

/// A pass fills it as it walks the blocks in order, so an entry of the current block is one that came earlier in it.
pub struct Scoped<'c, K, V> {
    cfg: &'c Cfg,
    entries: FxHashMap<K, SmallVec<[(Block, V); 1]>>,
}

impl<'c, K: Hash + Eq, V> Scoped<'c, K, V> {
    pub fn new(cfg: &'c Cfg) -> Self {
        Scoped { cfg, entries: FxHashMap::default() }
    }

    pub fn insert(&mut self, block: Block, key: K, value: V) {
        self.entries.entry(key).or_default().push((block, value));
    }

    /// The entries that hold in a block, latest first.
    pub fn all<'a>(&'a self, block: Block, key: &K) -> impl Iterator<Item = &'a V> + use<'a, 'c, K, V> {
        let entries = self.entries.get(key).into_iter().flatten().rev();
        entries.filter(move |(from, _)| self.cfg.dominates(*from, block)).map(|(_, value)| value)
    }

    pub fn get(&self, block: Block, key: &K) -> Option<&V> {
        self.all(block, key).next()
    }
}
