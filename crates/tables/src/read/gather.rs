//! Gathering cells into the columns of a batch.
//!
//! Invariant: a column takes the plainest form that holds its cells, whatever their order. One with a single kind of
//! cell, besides missing ones, has no tags.

use super::Result;
use super::batch::{Batch, Column, NO_CODE, NO_INTEGER, Others};
use super::builder::{MAX_COLUMNS, too_many_columns};
use super::dictionary::Dictionary;
use super::meter::{Allowance, Charge};
use super::numeral::Decimal;
use super::tape::{KeysId, Tape, Watch};
use hashbrown::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// A column's texts are not looked up while this many, and over half of them, have been new.
const TRIAL_TEXTS: usize = 1024;
const MAX_KINDS_OF_STRUCT: usize = 16;
const BYTES_BETWEEN_CHECKS: usize = 64 << 10;

/// One cell, wherever it is from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Missing,
    Boolean(bool),
    Number(f64),
    Text(&'a str),
    /// A list or an object, by where it starts on the tape.
    Tokens(u32),
}

/// Each is also its tag. The tags of structs start at `Mixed`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Kind {
    #[default]
    Missing,
    Boolean,
    Number,
    Text,
    Tokens,
    Mixed,
}

/// One column, as it is being filled.
#[derive(Default)]
pub struct Cells {
    count: usize,
    kind: Kind,
    /// Empty unless the kind is mixed.
    tags: Vec<u8>,
    booleans: Vec<Option<bool>>,
    /// The numbers are all here until one does not fit, and from then on all in `doubles`.
    integers: Vec<i32>,
    doubles: Vec<f64>,
    texts: Coded,
    starts: Vec<u32>,
    structs: Vec<Structs>,
}

impl Cells {
    #[inline]
    pub fn push(&mut self, cell: Cell<'_>) {
        match cell {
            Cell::Missing => self.push_missing(1),
            Cell::Boolean(truth) => {
                self.enter(Kind::Boolean);
                self.booleans.push(Some(truth));
            }
            Cell::Number(number) => self.push_number(number),
            Cell::Text(text) => self.push_text(text, 0..text.len()),
            Cell::Tokens(start) => {
                self.enter(Kind::Tokens);
                self.starts.push(start);
            }
        }
    }

    /// Adds a part of a longer text.
    #[inline(always)]
    pub fn push_text(&mut self, source: &str, part: Range<usize>) {
        self.enter(Kind::Text);
        self.texts.push(source, part);
    }

    #[inline(always)]
    pub fn push_number(&mut self, number: f64) {
        self.enter(Kind::Number);
        if !self.doubles.is_empty() {
            self.doubles.push(number);
        } else if f64::from(number as i32) == number && number as i32 != NO_INTEGER {
            self.integers.push(number as i32);
        } else {
            self.push_first_double(number);
        }
    }

    #[cold]
    fn push_first_double(&mut self, number: f64) {
        let widen = |integer| if integer == NO_INTEGER { f64::NAN } else { f64::from(integer) };
        self.doubles = std::mem::take(&mut self.integers).into_iter().map(widen).chain([number]).collect();
    }

    /// Adds numbers for as long as `read` gives one of the form that the column has so far, and says how many.
    /// `Some(None)` is a missing cell.
    #[inline(always)]
    pub fn extend_numbers(
        &mut self,
        parts: impl Iterator<Item = Range<usize>>,
        read: impl Fn(Range<usize>) -> Option<Option<Decimal>>,
    ) -> usize {
        let added = match self.kind {
            Kind::Number if self.doubles.is_empty() => {
                extend(&mut self.integers, parts, read, NO_INTEGER, Decimal::integer)
            }
            Kind::Number => extend(&mut self.doubles, parts, read, f64::NAN, |decimal| Some(decimal.value())),
            _ => 0,
        };
        self.count += added;
        added
    }

    /// Adds texts for as long as `read` gives a part of `source`, if the column has only texts so far, and says how
    /// many. An empty part is a missing cell.
    #[inline(always)]
    pub fn extend_texts(
        &mut self,
        source: &str,
        parts: impl Iterator<Item = Range<usize>>,
        read: impl Fn(Range<usize>) -> Option<Range<usize>>,
    ) -> usize {
        let before = self.texts.codes.len();
        if self.kind == Kind::Text {
            for part in parts {
                match read(part) {
                    Some(part) if part.is_empty() => self.texts.codes.push(NO_CODE),
                    Some(part) => self.texts.push(source, part),
                    None => break,
                }
            }
        }
        self.count += self.texts.codes.len() - before;
        self.texts.codes.len() - before
    }

    /// Adds a struct, and gives its fields, each of which must then be given a cell. Gives `None`, and adds nothing, if
    /// the column has too many other kinds of struct.
    #[inline]
    pub fn push_struct(&mut self, keys: KeysId, tape: &Tape) -> Option<&mut [Cells]> {
        let index =
            self.structs.iter().position(|known| known.keys == keys).or_else(|| self.add_structs(keys, tape))?;
        self.push_tag(Kind::Mixed as u8 + index as u8);
        self.count += 1;
        self.structs[index].count += 1;
        Some(&mut self.structs[index].fields)
    }

    #[cold]
    fn add_structs(&mut self, keys: KeysId, tape: &Tape) -> Option<usize> {
        let names = (self.structs.len() < MAX_KINDS_OF_STRUCT).then(|| tape.names(keys))?;
        let fields = names.iter().map(|_| Cells::default()).collect();
        self.structs.push(Structs { keys, names, fields, count: 0 });
        Some(self.structs.len() - 1)
    }

    #[inline]
    pub fn push_missing(&mut self, count: usize) {
        fn pad<T: Clone>(cells: &mut Vec<T>, count: usize, missing: T) {
            cells.extend(std::iter::repeat_n(missing, count));
        }
        self.count += count;
        match self.kind {
            Kind::Missing => {}
            Kind::Boolean => pad(&mut self.booleans, count, None),
            Kind::Number if self.doubles.is_empty() => pad(&mut self.integers, count, NO_INTEGER),
            Kind::Number => pad(&mut self.doubles, count, f64::NAN),
            Kind::Text => pad(&mut self.texts.codes, count, NO_CODE),
            Kind::Tokens => pad(&mut self.starts, count, NO_CODE),
            Kind::Mixed => pad(&mut self.tags, count, Kind::Missing as u8),
        }
    }

    /// Counts a cell of this kind, which the caller then stores.
    #[inline(always)]
    fn enter(&mut self, kind: Kind) {
        if self.kind != kind {
            self.enter_other(kind);
        }
        self.count += 1;
    }

    fn enter_other(&mut self, kind: Kind) {
        if self.kind == Kind::Missing {
            self.kind = kind;
            let missing = std::mem::take(&mut self.count);
            return self.push_missing(missing);
        }
        self.push_tag(kind as u8);
    }

    #[inline]
    fn push_tag(&mut self, tag: u8) {
        if self.kind != Kind::Mixed {
            self.tags = vec![self.kind as u8; self.count];
            self.kind = Kind::Mixed;
        }
        self.tags.push(tag);
    }

    fn bytes(&self) -> usize {
        let fours = self.integers.len() + self.starts.len() + self.texts.codes.len();
        let cells = self.tags.len() + self.booleans.len() + 4 * fours + 8 * self.doubles.len();
        let fields: usize = self.structs.iter().flat_map(|structs| &structs.fields).map(Cells::bytes).sum();
        size_of::<Cells>() + cells + self.texts.dictionary.bytes() + fields
    }

    pub fn finish(self) -> Column {
        let mut choices = vec![
            Column::Missing(0),
            Column::Booleans(self.booleans),
            if self.doubles.is_empty() { Column::Integers(self.integers) } else { Column::Doubles(self.doubles) },
            Column::Texts { dictionary: Arc::new(self.texts.dictionary.texts), codes: self.texts.codes },
            Column::Tokens(self.starts),
        ];
        choices.extend(self.structs.into_iter().map(|Structs { names, fields, count, .. }| Column::Structs {
            names,
            fields: fields.into_iter().map(Cells::finish).collect(),
            count,
        }));
        choices[0] = Column::Missing(self.count - choices.iter().map(Column::len).sum::<usize>());
        match choices.iter().position(|choice| choice.len() == self.count) {
            Some(only) => choices.swap_remove(only),
            None => Column::Mixed { tags: self.tags, choices },
        }
    }
}

/// Says how many were added. A chain of iterators would not be inlined.
#[inline(always)]
fn extend<T: Copy>(
    cells: &mut Vec<T>,
    parts: impl Iterator<Item = Range<usize>>,
    read: impl Fn(Range<usize>) -> Option<Option<Decimal>>,
    missing: T,
    convert: impl Fn(Decimal) -> Option<T>,
) -> usize {
    // A vector of its own stays in registers.
    let (before, mut own) = (cells.len(), std::mem::take(cells));
    for part in parts {
        let Some(decimal) = read(part) else { break };
        let Some(cell) = decimal.map_or(Some(missing), &convert) else { break };
        own.push(cell);
    }
    *cells = own;
    cells.len() - before
}

/// The structs in a column that have one list of keys.
struct Structs {
    keys: KeysId,
    names: Vec<String>,
    fields: Vec<Cells>,
    count: usize,
}

/// Texts as codes. A repeat gets the code that it had before, for as long as looking for that pays.
#[derive(Default)]
struct Coded {
    dictionary: Dictionary,
    codes: Vec<u32>,
}

impl Coded {
    #[inline(always)]
    fn push(&mut self, source: &str, part: Range<usize>) {
        let count = self.dictionary.texts.len();
        let is_futile = count >= TRIAL_TEXTS && 2 * count > self.codes.len();
        let code =
            if is_futile { self.dictionary.texts.push(&source[part]) } else { self.dictionary.code(source, part) };
        self.codes.push(code);
    }
}

/// A batch, as it is being filled. A row need not have a cell in every column, nor a column be there from the start.
pub struct Gathering<'a> {
    names: Vec<String>,
    indices: HashMap<String, usize>,
    columns: Vec<Cells>,
    row_count: usize,
    others: Cells,
    /// As in [`Others`], up to the last of those.
    tags: Vec<u8>,
    unchecked_bytes: usize,
    charge: Charge,
    watch: Watch<'a>,
}

impl<'a> Gathering<'a> {
    pub fn new(allowance: &Allowance, watch: Watch<'a>) -> Gathering<'a> {
        let charge = Charge::new(allowance);
        let (names, indices, columns, others, tags) = Default::default();
        Gathering { names, indices, columns, row_count: 0, others, tags, unchecked_bytes: 0, charge, watch }
    }

    /// The index of the column with this name, which is added if it is new.
    pub fn column(&mut self, name: &str) -> Result<usize> {
        if let Some(&index) = self.indices.get(name) {
            return Ok(index);
        }
        if self.names.len() == MAX_COLUMNS {
            return Err(too_many_columns());
        }
        self.spend(size_of::<Cells>() + 2 * name.len())?;
        self.indices.insert(name.to_owned(), self.names.len());
        self.names.push(name.to_owned());
        self.columns.push(Cells::default());
        Ok(self.names.len() - 1)
    }

    /// A column, ready for its cell in the current row.
    #[inline(always)]
    pub fn cells(&mut self, column: usize) -> Result<&mut Cells> {
        if self.columns[column].count < self.row_count {
            self.catch_up(column)?;
        }
        Ok(&mut self.columns[column])
    }

    fn catch_up(&mut self, column: usize) -> Result<()> {
        let Cells { count, kind, .. } = self.columns[column];
        self.spend(8 * (self.row_count - if kind == Kind::Missing { 0 } else { count }))?;
        self.columns[column].push_missing(self.row_count - count);
        Ok(())
    }

    pub fn end_rows(&mut self, count: usize) {
        self.row_count += count;
    }

    /// Adds a row that is not an object.
    pub fn push_other(&mut self, cell: Cell<'_>) {
        self.tags.resize(self.row_count + self.others.count, 0);
        self.tags.push(1);
        self.others.push(cell);
    }

    /// Comes before about this much is added. Now and then it pays for all so far, and asks whether to go on.
    #[inline]
    pub fn spend(&mut self, bytes: usize) -> Result<()> {
        self.unchecked_bytes += bytes;
        if self.unchecked_bytes < BYTES_BETWEEN_CHECKS { Ok(()) } else { self.settle(bytes) }
    }

    fn settle(&mut self, coming_bytes: usize) -> Result<()> {
        self.unchecked_bytes = 0;
        let cells: usize = self.columns.iter().chain([&self.others]).map(Cells::bytes).sum();
        let names: usize = self.names.iter().map(|name| 2 * name.len()).sum();
        self.charge.set(cells + names + self.tags.len() + coming_bytes)?;
        (self.watch)()
    }

    /// The tape is the one that cells have referred to.
    pub fn finish(mut self, mut tape: Tape) -> Result<Batch> {
        for column in 0..self.columns.len() {
            match &mut self.columns[column] {
                unused if unused.kind == Kind::Missing => unused.count = self.row_count,
                _ => _ = self.cells(column)?,
            }
        }
        tape.settle(self.watch)?;
        drop(self.charge);
        let columns = self.columns.into_iter().map(Cells::finish).collect();
        let mut batch = Batch::new(self.names, columns, self.row_count, tape)?;
        if self.others.count > 0 {
            self.tags.resize(self.row_count + self.others.count, 0);
            batch.others = Some(Others { tags: self.tags, cells: self.others.finish() });
            batch.settle()?;
        }
        Ok(batch)
    }
}
