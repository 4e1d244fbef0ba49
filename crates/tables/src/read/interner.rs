//! Storing repeated texts once.
//!
//! Invariant: the table holds at most [`MAX_TEXTS`]. When it is full it forgets the texts that have not come up again,
//! so a column of unique ids neither grows it nor crowds out the columns that do repeat.

use super::Result;
use super::meter::LONG_BYTES;
use crate::charge::Charge;
use hashbrown::{DefaultHashBuilder, HashTable};
use retroframe_heap::{Mutator, Value};
use std::hash::BuildHasher;

const MAX_TEXTS: usize = 200_000;

struct Entry {
    hash: u64,
    text: Value,
    has_recurred: bool,
}

pub struct Interner {
    entries: HashTable<Entry>,
    hasher: DefaultHashBuilder,
    charge: Charge,
}

impl Interner {
    pub fn new(mutator: &Mutator) -> Interner {
        Interner { entries: HashTable::new(), hasher: Default::default(), charge: Charge::new(mutator.budget()) }
    }

    pub fn text(&mut self, mutator: &Mutator, text: &str) -> Result<Value> {
        if text.len() > LONG_BYTES {
            return Ok(mutator.text(text)?);
        }
        let hash = self.hasher.hash_one(text);
        if let Some(known) =
            self.entries.find_mut(hash, |entry| entry.hash == hash && entry.text.as_str() == Some(text))
        {
            known.has_recurred = true;
            return Ok(known.text.clone());
        }
        if self.entries.len() == MAX_TEXTS {
            self.forget();
        }
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve(1, |entry| entry.hash);
            self.charge.set(self.entries.allocation_size())?;
        }
        let text = mutator.text(text)?;
        self.entries.insert_unique(hash, Entry { hash, text: text.clone(), has_recurred: false }, |entry| entry.hash);
        Ok(text)
    }

    /// Frees at least a quarter of the table, so that this is rare.
    fn forget(&mut self) {
        let kept: Vec<Entry> =
            self.entries.drain().filter(|entry| entry.has_recurred).take(MAX_TEXTS / 4 * 3).collect();
        for entry in kept {
            self.entries.insert_unique(entry.hash, Entry { has_recurred: false, ..entry }, |entry| entry.hash);
        }
    }
}
