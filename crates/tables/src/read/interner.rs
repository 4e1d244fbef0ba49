//! Storing repeated texts once.
//!
//! Invariant: the table holds at most [`MAX_TEXTS`]. When it is full it forgets the texts that have not come up again,
//! and a column whose texts hardly ever do stops using it. So unique ids neither grow it nor crowd out what repeats.

use super::Result;
use super::batch::Texts;
use super::meter::LONG_BYTES;
use crate::charge::Charge;
use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use retroframe_heap::{Mutator, Shared, Value};
use retroframe_vm::Worker;
use std::hash::BuildHasher;
use std::rc::Rc;
use std::sync::{Arc, Weak};

const MAX_TEXTS: usize = 200_000;
/// A column may bring this many new texts in a row. Each known one earns back [`CREDIT_PER_REPEAT`] of them.
const MAX_CREDIT: usize = 100_000;
const CREDIT_PER_REPEAT: usize = 8;
const TEXTS_AT_ONCE: usize = 256;
const MAX_CARRIED_TEXTS: usize = 2048;
const MAX_CARRIED_BYTES: usize = 64;

/// The texts that an input has put into the heap.
pub struct Dictionaries {
    table: Table,
    columns: HashMap<String, History>,
}

/// What a stream keeps of its [`Dictionaries`] between batches, which any thread may read.
#[derive(Default)]
pub struct CarriedTexts {
    texts: Vec<(u64, Shared)>,
    hasher: DefaultHashBuilder,
}

/// What is remembered of one column.
#[derive(Default)]
struct History {
    /// It stops looking texts up when this reaches [`MAX_CREDIT`].
    debt: usize,
    /// The values for dictionaries that later batches may have too.
    shared: Vec<(Weak<Texts>, Rc<[Value]>)>,
}

impl Dictionaries {
    pub fn new(mutator: &Mutator) -> Dictionaries {
        let table =
            Table { entries: HashTable::new(), hasher: Default::default(), charge: Charge::new(mutator.budget()) };
        Dictionaries { table, columns: HashMap::new() }
    }

    /// Starts with the texts that an earlier batch of a stream has left.
    pub fn resume(mutator: &Mutator, CarriedTexts { texts, hasher }: CarriedTexts) -> Dictionaries {
        let mut resumed = Dictionaries::new(mutator);
        resumed.table.hasher = hasher;
        for (hash, text) in texts {
            let entry = Entry { hash, text: text.into_value(), has_recurred: false };
            resumed.table.entries.insert_unique(hash, entry, |entry| entry.hash);
        }
        resumed
    }

    /// A few short texts for the next batch, so that a key that goes on coming up stays one object.
    pub fn suspend(self, mutator: &Mutator) -> CarriedTexts {
        let Table { entries, hasher, .. } = self.table;
        let (recurring, others): (Vec<Entry>, _) = entries.into_iter().partition(|entry| entry.has_recurred);
        let is_short = |entry: &Entry| entry.text.as_str().is_some_and(|text| text.len() <= MAX_CARRIED_BYTES);
        let kept = recurring.into_iter().chain(others).filter(is_short).take(MAX_CARRIED_TEXTS);
        CarriedTexts { texts: kept.map(|entry| (entry.hash, mutator.share(entry.text))).collect(), hasher }
    }

    pub fn of_column(&mut self, name: &str) -> Interner<'_> {
        Interner { table: &mut self.table, history: self.columns.entry_ref(name).or_default() }
    }
}

/// Makes the texts of one column, and of whatever is nested in it.
pub struct Interner<'a> {
    table: &'a mut Table,
    history: &'a mut History,
}

impl Interner<'_> {
    /// A value for each of a dictionary's texts.
    pub fn values(&mut self, worker: &Worker, dictionary: &Arc<Texts>) -> Result<Rc<[Value]>> {
        let shared = &mut self.history.shared;
        shared.retain(|(known, _)| known.strong_count() > 0);
        if let Some((_, values)) = shared.iter().find(|(known, _)| known.as_ptr() == Arc::as_ptr(dictionary)) {
            return Ok(values.clone());
        }
        let mut values = Vec::with_capacity(dictionary.len());
        let mut texts = dictionary.iter();
        while values.len() < dictionary.len() {
            worker.check_limits()?;
            self.add_values(&worker.mutator, &texts.by_ref().take(TEXTS_AT_ONCE).collect::<Vec<_>>(), &mut values)?;
        }
        let values = Rc::<[Value]>::from(values);
        if Arc::strong_count(dictionary) > 1 {
            self.history.shared.push((Arc::downgrade(dictionary), values.clone()));
        }
        Ok(values)
    }

    /// A large table misses the cache. Short loops that each go one step for many texts let those misses overlap.
    fn add_values(&mut self, mutator: &Mutator, texts: &[&str], values: &mut Vec<Value>) -> Result<()> {
        let Table { entries, hasher, .. } = &mut *self.table;
        let looked_up = texts.iter().take(if self.history.debt == MAX_CREDIT { 0 } else { texts.len() });
        let hashes: Vec<u64> =
            looked_up.map(|&text| hasher.hash_one(if text.len() > LONG_BYTES { "" } else { text })).collect();
        let likely = |hash: u64| {
            let entry = entries.find_mut(hash, |entry| entry.hash == hash)?;
            entry.has_recurred = true;
            Some(entry.text.clone())
        };
        let mut likely = hashes.into_iter().map(likely).collect::<Vec<_>>().into_iter();
        for &text in texts {
            match likely.next().flatten().filter(|value| value.as_str() == Some(text)) {
                Some(value) => {
                    self.history.debt = self.history.debt.saturating_sub(CREDIT_PER_REPEAT);
                    values.push(value);
                }
                None => values.push(self.text(mutator, text)?),
            }
        }
        Ok(())
    }

    #[inline]
    pub fn text(&mut self, mutator: &Mutator, text: &str) -> Result<Value> {
        let debt = &mut self.history.debt;
        if *debt == MAX_CREDIT || text.len() > LONG_BYTES {
            return Ok(mutator.text(text)?);
        }
        let (value, is_repeat) = self.table.text(mutator, text)?;
        *debt = if is_repeat { debt.saturating_sub(CREDIT_PER_REPEAT) } else { *debt + 1 };
        Ok(value)
    }
}

struct Entry {
    hash: u64,
    text: Value,
    has_recurred: bool,
}

struct Table {
    entries: HashTable<Entry>,
    hasher: DefaultHashBuilder,
    charge: Charge,
}

impl Table {
    /// Also says whether the text was there before.
    #[inline]
    fn text(&mut self, mutator: &Mutator, text: &str) -> Result<(Value, bool)> {
        let hash = self.hasher.hash_one(text);
        if let Some(known) =
            self.entries.find_mut(hash, |entry| entry.hash == hash && entry.text.as_str() == Some(text))
        {
            known.has_recurred = true;
            return Ok((known.text.clone(), true));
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
        Ok((text, false))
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
