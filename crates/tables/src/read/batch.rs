//! Batches: some rows that have been parsed and typed, column by column, and are not yet in the heap.
//!
//! A batch owes nothing to the heap, so any thread can make one. A missing cell is marked within its column, by a value
//! that no other cell can have, so a column is converted in one pass with no mask beside it.
//!
//! Invariant: each of a batch's columns, and each field of a struct, has a cell for every row.

use super::Result;
use super::meter::Charge;
use super::tape::Tape;
use std::sync::Arc;

/// A missing cell among [`Column::Integers`].
pub const NO_INTEGER: i32 = retroframe_heap::Chunk::NO_INTEGER;
/// A missing cell among the codes of [`Column::Texts`], or the starts of [`Column::Tokens`].
pub const NO_CODE: u32 = u32::MAX;

#[derive(Clone)]
pub enum Column {
    /// This many cells, all missing. It also stands for a column that was not read.
    Missing(usize),
    Booleans(Vec<Option<bool>>),
    Integers(Vec<i32>),
    /// NaN is missing. The heap still stores whole numbers narrowly, so this serves for those beyond 32 bits.
    Doubles(Vec<f64>),
    /// Each code is an index in the dictionary, whose texts need be neither distinct nor used. Batches that follow each
    /// other may share one dictionary, which then goes into the heap once.
    Texts {
        dictionary: Arc<Texts>,
        codes: Vec<u32>,
    },
    /// `count` structs, none of them missing. The names are distinct.
    Structs {
        names: Vec<String>,
        fields: Vec<Column>,
        count: usize,
    },
    /// Each tag is an index in `choices`, and stands for that choice's next cell. So structs of which some are missing
    /// are a choice of `Missing` and `Structs`, whose fields have cells only for the structs that are there.
    Mixed {
        tags: Vec<u8>,
        choices: Vec<Column>,
    },
    /// Anything else, such as lists: where each cell starts on the batch's tape.
    Tokens(Vec<u32>),
}

impl Column {
    pub fn len(&self) -> usize {
        match self {
            Column::Missing(count) | Column::Structs { count, .. } => *count,
            Column::Booleans(cells) => cells.len(),
            Column::Integers(cells) => cells.len(),
            Column::Doubles(cells) => cells.len(),
            Column::Texts { codes: cells, .. } | Column::Tokens(cells) => cells.len(),
            Column::Mixed { tags, .. } => tags.len(),
        }
    }

    /// What it takes, apart from the tape.
    pub fn bytes(&self) -> usize {
        let all = |columns: &[Column]| columns.iter().map(Column::bytes).sum::<usize>();
        size_of::<Column>()
            + match self {
                Column::Missing(_) => 0,
                Column::Booleans(cells) => cells.len(),
                Column::Integers(_) | Column::Tokens(_) => 4 * self.len(),
                Column::Doubles(cells) => 8 * cells.len(),
                // Whoever keeps a shared dictionary pays for it.
                Column::Texts { dictionary, codes } if Arc::strong_count(dictionary) > 1 => 4 * codes.len(),
                Column::Texts { dictionary, codes } => dictionary.bytes() + 4 * codes.len(),
                Column::Structs { names, fields, .. } => names.iter().map(String::len).sum::<usize>() + all(fields),
                Column::Mixed { tags, choices } => tags.len() + all(choices),
            }
    }
}

/// A list of texts, end to end.
#[derive(Clone, Default)]
pub struct Texts {
    joined: String,
    ends: Vec<usize>,
}

impl Texts {
    /// Adds a text, and gives its index.
    #[inline]
    pub fn push(&mut self, text: &str) -> u32 {
        self.joined.push_str(text);
        self.ends.push(self.joined.len());
        self.ends.len() as u32 - 1
    }

    #[inline]
    pub fn get(&self, index: u32) -> &str {
        let index = index as usize;
        &self.joined[if index == 0 { 0 } else { self.ends[index - 1] }..self.ends[index]]
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len() as u32).map(|index| self.get(index))
    }

    pub fn bytes(&self) -> usize {
        self.joined.len() + size_of_val(&*self.ends)
    }
}

pub struct Batch {
    /// Distinct, and in the file's order. A column that the reader has announced may be left out.
    pub names: Vec<String>,
    pub columns: Vec<Column>,
    /// How many rows the columns have.
    pub row_count: usize,
    /// Rows that are not objects, as JSON can have.
    pub others: Option<Others>,
    /// What [`Column::Tokens`] refer to.
    pub tape: Tape,
    charge: Charge,
}

pub struct Others {
    /// For each row of either kind: 0 if it is in the batch's columns, and 1 if it is one of `cells`.
    pub tags: Vec<u8>,
    pub cells: Column,
}

impl Batch {
    /// Charges the columns to whoever pays for the tape.
    pub fn new(names: Vec<String>, columns: Vec<Column>, row_count: usize, tape: Tape) -> Result<Batch> {
        debug_assert!(names.len() == columns.len() && columns.iter().all(|column| column.len() == row_count));
        let charge = Charge::new(tape.allowance());
        let mut batch = Batch { names, columns, row_count, others: None, tape, charge };
        batch.settle().map(|()| batch)
    }

    /// Pays for the columns as they now are.
    pub fn settle(&mut self) -> Result<()> {
        let others = self.others.iter().map(|others| others.tags.len() + others.cells.bytes());
        let names = self.names.iter().map(String::len);
        Ok(self.charge.set(self.columns.iter().map(Column::bytes).chain(others).chain(names).sum())?)
    }
}
