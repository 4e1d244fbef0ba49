//! One column's texts as codes. The dictionary lasts from batch to batch, and across row groups, so a text that repeats
//! is spelled once and goes into the heap once.
//!
//! Invariant: it starts again before it is much longer than a batch, so it never costs more than the batch's own texts
//! would. A column whose texts hardly repeat is not looked up for a while.

use super::texts::binary;
use crate::read::Result;
use crate::read::batch::{Column, NO_CODE, Texts};
use crate::read::meter::{Allowance, Charge};
use crate::read::tape::Watch;
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::NullBuffer;
use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::Arc;

const MIN_TEXTS: usize = 256;
const BATCHES_BETWEEN_TRIALS: usize = 16;
/// A longer text is always looked up, since a file can repeat it for free.
const SHORT_BYTES: usize = 256;
/// For a text's place in the tables.
const ENTRY_BYTES: usize = 48;
const MAX_INLINE_BYTES: u32 = 12;
const BYTES_BETWEEN_CHECKS: usize = 64 << 10;

pub struct Dictionary {
    known: Known,
    /// For so many more batches, each has a dictionary of its own, with its short texts as they come.
    batches_to_trial: usize,
    /// The most that is kept from one batch to the next: as many texts as the longest batch had rows, and these bytes.
    max_texts: usize,
    max_bytes: usize,
    hasher: DefaultHashBuilder,
    charge: Charge,
}

#[derive(Default)]
struct Known {
    texts: Texts,
    /// A copy of the texts, as of the last batch.
    shared: Arc<Texts>,
    by_text: HashTable<u32>,
    by_count: HashMap<i64, u32>,
    /// For the texts that are short enough to lie within their views.
    by_view: HashMap<[u8; 16], u32>,
    /// An Arrow dictionary, and the code for each of its entries that has been used.
    by_key: Option<(ArrayRef, Vec<u32>)>,
    rows: usize,
    unpaid_bytes: usize,
}

impl Dictionary {
    pub fn new(allowance: &Allowance, max_bytes: usize) -> Dictionary {
        let (known, hasher) = Default::default();
        Dictionary {
            known,
            batches_to_trial: 0,
            max_texts: MIN_TEXTS,
            max_bytes,
            hasher,
            charge: Charge::new(allowance),
        }
    }

    /// For a batch of so many rows.
    pub fn begin<'a>(&'a mut self, rows: usize, nulls: Option<&'a NullBuffer>, watch: Watch<'a>) -> Coder<'a> {
        self.max_texts = self.max_texts.max(rows);
        let Known { texts, rows: rows_so_far, .. } = &self.known;
        if texts.len() > self.max_texts {
            self.batches_to_trial = if 2 * texts.len() > *rows_so_far { BATCHES_BETWEEN_TRIALS } else { 0 };
            self.forget();
        }
        self.known.rows += rows;
        Coder { dictionary: self, rows, nulls: nulls.filter(|nulls| nulls.null_count() > 0), watch }
    }

    fn forget(&mut self) -> Texts {
        self.charge = Charge::new(self.charge.payer());
        std::mem::take(&mut self.known).texts
    }

    #[inline]
    fn looks_up(&self, bytes: &[u8]) -> bool {
        self.batches_to_trial == 0 || bytes.len() > SHORT_BYTES
    }

    #[inline]
    fn find(&self, bytes: &[u8], watch: Watch<'_>) -> Result<Option<u32>> {
        if bytes.len() > BYTES_BETWEEN_CHECKS {
            watch()?;
        }
        let Known { texts, by_text, .. } = &self.known;
        Ok(by_text.find(self.hasher.hash_one(bytes), |&code| texts.get(code).as_bytes() == bytes).copied())
    }

    fn code_of(&mut self, text: &str, watch: Watch<'_>) -> Result<u32> {
        if !self.looks_up(text.as_bytes()) {
            return self.add(text, watch);
        } else if let Some(code) = self.find(text.as_bytes(), watch)? {
            return Ok(code);
        }
        let code = self.add(text, watch)?;
        let (Known { texts, by_text, .. }, hasher) = (&mut self.known, &self.hasher);
        let hash = |&code: &u32| hasher.hash_one(texts.get(code).as_bytes());
        by_text.insert_unique(hash(&code), code, hash);
        Ok(code)
    }

    #[inline]
    fn add(&mut self, text: &str, watch: Watch<'_>) -> Result<u32> {
        self.known.unpaid_bytes += text.len() + ENTRY_BYTES;
        if self.known.unpaid_bytes >= BYTES_BETWEEN_CHECKS {
            self.charge.add(std::mem::take(&mut self.known.unpaid_bytes))?;
            watch()?;
        }
        Ok(self.known.texts.push(text))
    }

    fn share(&mut self) -> Result<Arc<Texts>> {
        if self.batches_to_trial > 0 || self.known.texts.bytes() > self.max_bytes {
            self.batches_to_trial = self.batches_to_trial.saturating_sub(1);
            return Ok(Arc::new(self.forget()));
        }
        if self.known.shared.len() < self.known.texts.len() {
            self.known.unpaid_bytes = 0;
            self.charge.set(2 * self.known.texts.bytes() + ENTRY_BYTES * self.known.texts.len())?;
            self.known.shared = Arc::new(self.known.texts.clone());
        }
        Ok(self.known.shared.clone())
    }
}

/// Codes one batch's cells.
pub struct Coder<'a> {
    dictionary: &'a mut Dictionary,
    rows: usize,
    nulls: Option<&'a NullBuffer>,
    watch: Watch<'a>,
}

impl Coder<'_> {
    pub fn by_text<'t>(&mut self, text_at: impl Fn(usize) -> Cow<'t, str>) -> Result<Column> {
        let watch = self.watch;
        let codes = self.codes(|dictionary, row| dictionary.code_of(&text_at(row), watch))?;
        self.column(codes)
    }

    /// Bytes that have been seen need not be checked again for being UTF-8.
    pub fn by_view(&mut self, array: &BinaryViewArray) -> Result<Column> {
        let (watch, views) = (self.watch, array.views());
        let codes = self.codes(|dictionary, row| {
            let view = views[row];
            if view as u32 > MAX_INLINE_BYTES || dictionary.batches_to_trial > 0 {
                let bytes = array.value(row);
                let known = if dictionary.looks_up(bytes) { dictionary.find(bytes, watch)? } else { None };
                return known.map_or_else(|| dictionary.code_of(&binary(bytes), watch), Ok);
            } else if let Some(&code) = dictionary.known.by_view.get(&view.to_le_bytes()) {
                return Ok(code);
            }
            let code = dictionary.code_of(&binary(array.value(row)), watch)?;
            dictionary.known.by_view.insert(view.to_le_bytes(), code);
            Ok(code)
        })?;
        self.column(codes)
    }

    /// For texts that are equal just if these counts are.
    pub fn by_count<'t>(
        &mut self,
        count_at: impl Fn(usize) -> i64,
        text_at: impl Fn(usize) -> Cow<'t, str>,
    ) -> Result<Column> {
        let watch = self.watch;
        let codes = self.codes(|dictionary, row| {
            if dictionary.batches_to_trial > 0 {
                return dictionary.add(&text_at(row), watch);
            } else if let Some(&code) = dictionary.known.by_count.get(&count_at(row)) {
                return Ok(code);
            }
            let code = dictionary.add(&text_at(row), watch)?;
            dictionary.known.by_count.insert(count_at(row), code);
            Ok(code)
        })?;
        self.column(codes)
    }

    /// For keys into an Arrow dictionary, whose `entries` are looked at only when they are first used.
    pub fn by_key<'t>(
        &mut self,
        entries: &ArrayRef,
        key_at: impl Fn(usize) -> usize,
        entry: impl Fn(usize) -> Cow<'t, str>,
    ) -> Result<Column> {
        let watch = self.watch;
        let mut by_key = match self.dictionary.known.by_key.take() {
            Some((last, by_key)) if last.to_data().ptr_eq(&entries.to_data()) => by_key,
            _ if entries.len() > 16 * self.rows => return self.by_text(|row| entry(key_at(row))),
            _ => vec![NO_CODE; entries.len()],
        };
        let codes = self.codes(|dictionary, row| {
            let key = key_at(row);
            if by_key[key] == NO_CODE {
                by_key[key] = dictionary.code_of(&entry(key), watch)?;
            }
            Ok(by_key[key])
        })?;
        self.dictionary.known.by_key = Some((entries.clone(), by_key));
        self.column(codes)
    }

    #[inline]
    fn codes(&mut self, mut code_at: impl FnMut(&mut Dictionary, usize) -> Result<u32>) -> Result<Vec<u32>> {
        let mut codes = vec![NO_CODE; self.rows];
        for (row, code) in codes.iter_mut().enumerate() {
            if self.nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                *code = code_at(self.dictionary, row)?;
            }
        }
        Ok(codes)
    }

    fn column(&mut self, codes: Vec<u32>) -> Result<Column> {
        Ok(Column::Texts { dictionary: self.dictionary.share()?, codes })
    }
}
