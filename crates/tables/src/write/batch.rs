//! Copying rows out of the heap, a few thousand at a time.
//!
//! Rows of one shape with nothing nested are copied a column at a time, straight from where they are stored. Any others
//! go a row at a time, through the [`Viewer`].

use super::cells::{Cells, TOKEN_BYTES, Token};
use super::header::Header;
use super::parts::{Part, Uniform};
use super::view::{KEY, VALUE, View, Viewer, text_of};
use super::{Result, json};
use crate::Error;
use crate::charge::Charge;
use hashbrown::HashMap;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Scanned, Value};
use retroframe_vm::values::{self, ABSENT, NONE};
use std::ops::Range;

const FIRST_LENGTH: usize = 1024;
const MAX_LENGTH: usize = 64 << 10;
/// How many places the memory of texts that have been seen has, at most.
const MAX_RECENT_TEXTS: usize = 8 << 10;

pub struct Batch {
    pub rows: usize,
    /// By the number that the header, or else the struct's order of output, gives each column.
    pub columns: Vec<(usize, Cells)>,
    /// With each text counted as often as it is used, so roughly what any encoding of the batch takes.
    pub bytes: usize,
    pub charge: Charge,
}

/// Cuts parts into batches of about the viewer's `batch_bytes`.
pub struct Batcher {
    /// Values that are nested deeper become JSON.
    max_depth: usize,
    /// How many places to try for next.
    length: usize,
}

impl Batcher {
    pub fn new(max_depth: usize) -> Batcher {
        Batcher { max_depth, length: FIRST_LENGTH }
    }

    /// The places from `start` on that should make one batch.
    pub fn places(&self, part: &Part, start: usize) -> Range<usize> {
        start..part.places.min(start + self.length)
    }

    /// The rows from `*place` on, in the columns that `wanted` accepts. Moves `place` past them.
    pub fn next(
        &mut self,
        viewer: &mut Viewer<'_>,
        header: &mut Header<'_>,
        part: &Part,
        place: &mut usize,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<Batch> {
        let places = self.places(part, *place);
        if let Some(uniform) = part.uniform(viewer, places.clone()) {
            let fields = viewer.fields_of(uniform.shape);
            let columns = header.columns_of(&fields)?;
            let fields = columns.iter().zip(&fields.keys).map(|(&column, (_, field))| (column, *field));
            let fields = fields.filter(|&(column, _)| header.is_chosen(column) && wanted(column));
            if let Some(batch) = self.by_columns(viewer, part, places.clone(), &uniform, fields)? {
                *place = places.end;
                return Ok(batch);
            }
        }
        let mut copier = Copier::new(viewer, self.max_depth);
        while *place < places.end && copier.bytes < viewer.batch_bytes {
            if let Some(row) = part.row(viewer, *place)? {
                header.spread(viewer, &row, &wanted, |viewer, column, cell| copier.add(viewer, column, cell))?;
                copier.rows += 1;
            }
            *place += 1;
        }
        self.adapt(viewer, *place - places.start, copier.bytes);
        copier.finish(viewer)
    }

    /// Copies these fields, each under its column's number. Gives `None` if a cell is nested, or there is too much text.
    pub fn by_columns(
        &mut self,
        viewer: &mut Viewer<'_>,
        part: &Part,
        places: Range<usize>,
        uniform: &Uniform,
        fields: impl Iterator<Item = (usize, usize)>,
    ) -> Result<Option<Batch>> {
        let View::List(list) = &part.whole else { return Ok(None) };
        let (mut columns, max_bytes) = (Vec::new(), 2 * viewer.batch_bytes);
        let mut room = max_bytes;
        for (column, field) in fields {
            let Some(cells) = scan(viewer, list, places.clone(), uniform, field, &mut room) else { return Ok(None) };
            columns.push((column, cells));
        }
        let bytes = max_bytes - room;
        self.adapt(viewer, places.len(), bytes);
        viewer.spend(places.len() + bytes / TOKEN_BYTES)?;
        let charge = viewer.checked(Charge::of(viewer.machine.mutator().budget(), bytes))?;
        Ok(Some(Batch { rows: uniform.row_count, columns, bytes, charge }))
    }

    /// Sets the next batch's length by what so many places came to.
    pub fn adapt(&mut self, viewer: &Viewer<'_>, places: usize, bytes: usize) {
        let fitting = viewer.batch_bytes / (bytes / places.max(1) + 1);
        self.length = fitting.clamp(1, MAX_LENGTH.min(4 * self.length));
    }
}

/// One field of uniform rows, if it is all scalars and fits in `room` bytes, which it then uses up.
fn scan(
    viewer: &Viewer<'_>,
    list: &Value,
    places: Range<usize>,
    uniform: &Uniform,
    field: usize,
    room: &mut usize,
) -> Option<Cells> {
    let mut left = room.checked_sub(uniform.row_count * TOKEN_BYTES)?;
    let (mutator, missing) = (viewer.machine.mutator(), values::symbol(ClassId::NONE));
    let numbers = mutator.column(list, &[field]).ok().filter(|_| uniform.row_count == places.len());
    if let Some(numbers) = numbers.and_then(|column| column.to_doubles(places.clone(), missing)) {
        *room = left;
        return Some(Cells::of_numbers(numbers));
    }
    let (mut cells, mut are_rows) = (Cells::with_capacity(uniform.row_count), uniform.are_rows.iter());
    // Equal texts are mostly one object, so addresses tell which have been seen, at no cost for the others.
    let (mut recent, recent_count) = (Vec::new(), uniform.row_count.next_power_of_two().min(MAX_RECENT_TEXTS));
    let mut code_of = |text: &str, cells: &mut Cells| {
        left = left.checked_sub(text.len())?;
        if recent.is_empty() {
            recent = vec![(0, 0, 0); recent_count];
        }
        let (address, length) = (text.as_ptr().addr(), text.len() as u32);
        let seen =
            &mut recent[((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize & (recent_count - 1)];
        if (seen.0, seen.1) != (address, length) {
            *seen = (address, length, cells.add_text(text)?);
        }
        Some(seen.2)
    };
    let mut is_whole = true;
    let copy = |cell| match cell {
        _ if are_rows.next() != Some(&true) => {}
        Scanned::Number(number) => cells.push(Token::Number(number)),
        Scanned::Text(text) => match code_of(text, &mut cells) {
            Some(code) => cells.push(Token::Text(code)),
            None => is_whole = false,
        },
        Scanned::Symbol(symbol) => match Value::symbol(symbol) {
            value if value.is_identical(&NONE) || value.is_identical(&ABSENT) => cells.push(Token::Missing),
            value => match values::as_boolean(&value) {
                Some(truth) => cells.push(Token::Boolean(truth)),
                None => is_whole = false,
            },
        },
        _ => is_whole = false,
    };
    mutator.scan(list, places, Some(field), copy).ok()?;
    *room = left;
    is_whole.then_some(cells)
}

/// Builds a batch a cell at a time.
struct Copier {
    max_depth: usize,
    rows: usize,
    /// With the number of rows that each has so far.
    columns: Vec<Option<(Cells, usize)>>,
    /// The codes of the structs' keys, by column.
    keys: HashMap<usize, HashMap<String, u32>>,
    bytes: usize,
    paid_bytes: usize,
    charge: Charge,
}

impl Copier {
    const BYTES_BETWEEN_CHARGES: usize = 16 << 10;

    fn new(viewer: &Viewer<'_>, max_depth: usize) -> Copier {
        let (charge, (columns, keys)) = (Charge::new(viewer.machine.mutator().budget()), Default::default());
        Copier { max_depth, rows: 0, columns, keys, bytes: 0, paid_bytes: 0, charge }
    }

    fn finish(mut self, viewer: &Viewer<'_>) -> Result<Batch> {
        viewer.checked(self.charge.set(self.bytes))?;
        let columns = self.columns.into_iter().enumerate().filter_map(|(column, it)| Some((column, it?.0)));
        Ok(Batch { rows: self.rows, columns: columns.collect(), bytes: self.bytes, charge: self.charge })
    }

    /// One cell can be of any size, so it cannot wait to be paid for with its row.
    fn pay(&mut self, viewer: &Viewer<'_>, bytes: usize) -> Result<()> {
        self.bytes += bytes;
        if self.bytes - self.paid_bytes >= Copier::BYTES_BETWEEN_CHARGES {
            self.paid_bytes = self.bytes;
            viewer.checked(self.charge.set(self.bytes))?;
        }
        Ok(())
    }

    fn add(&mut self, viewer: &mut Viewer<'_>, column: usize, cell: View) -> Result<()> {
        if column >= self.columns.len() {
            self.columns.resize_with(column + 1, || None);
        }
        let (mut cells, filled) = self.columns[column].take().unwrap_or_default();
        self.pay(viewer, (self.rows - filled) * TOKEN_BYTES)?;
        (filled..self.rows).for_each(|_| cells.push(Token::Missing));
        self.copy(viewer, column, &mut cells, cell, 0)?;
        self.columns[column] = Some((cells, self.rows + 1));
        Ok(())
    }

    fn text(&mut self, viewer: &Viewer<'_>, cells: &mut Cells, text: &str) -> Result<u32> {
        self.pay(viewer, text.len())?;
        cells.add_text(text).ok_or_else(|| Error::Unwritable("a cell has over 2 GB of text".to_owned()))
    }

    fn key(&mut self, viewer: &Viewer<'_>, column: usize, cells: &mut Cells, key: &str) -> Result<()> {
        let code = match self.keys.get(&column).and_then(|codes| codes.get(key)) {
            Some(&code) => code,
            None => {
                let code = self.text(viewer, cells, key)?;
                *self.keys.entry(column).or_default().entry_ref(key).or_insert(code)
            }
        };
        cells.push(Token::Text(code));
        self.pay(viewer, TOKEN_BYTES)
    }

    fn copy(
        &mut self,
        viewer: &mut Viewer<'_>,
        column: usize,
        cells: &mut Cells,
        cell: View,
        depth: usize,
    ) -> Result<()> {
        self.pay(viewer, TOKEN_BYTES)?;
        let token = match &cell {
            View::Missing => Token::Missing,
            View::Boolean(truth) => Token::Boolean(*truth),
            View::Number(number) => Token::Number(*number),
            View::Text(text) => Token::Text(self.text(viewer, cells, text_of(text))?),
            // A Map's entries are a level of their own.
            _ if depth + usize::from(matches!(cell, View::Map(_))) >= self.max_depth => {
                let text = json::as_text(viewer, cell.clone())?;
                Token::Json(self.text(viewer, cells, text_of(&text))?)
            }
            View::List(list) => Token::List(viewer.len(list)? as u32),
            View::Map(entries) => Token::Map(viewer.len(entries)? as u32),
            View::Struct(_, fields) => Token::Struct(fields.keys.len() as u32),
        };
        cells.push(token);
        match (token, &cell) {
            (Token::List(count), View::List(list)) => (0..count as usize).try_for_each(|index| {
                let element = viewer.view_at(list, index)?;
                self.copy(viewer, column, cells, element, depth + 1)
            }),
            (Token::Map(count), View::Map(entries)) => (0..count as usize).try_for_each(|index| {
                cells.push(Token::Struct(2));
                let entry = viewer.get(entries, index)?;
                self.copy_members(viewer, column, cells, &entry, [(KEY, 0), (VALUE, 1)].into_iter(), depth + 2)
            }),
            (Token::Struct(_), View::Struct(frame, fields)) => {
                let members = fields.keys.iter().map(|(key, field)| (key.as_str(), *field));
                self.copy_members(viewer, column, cells, frame, members, depth + 1)
            }
            _ => Ok(()),
        }
    }

    fn copy_members<'k>(
        &mut self,
        viewer: &mut Viewer<'_>,
        column: usize,
        cells: &mut Cells,
        frame: &Value,
        mut members: impl Iterator<Item = (&'k str, usize)>,
        depth: usize,
    ) -> Result<()> {
        members.try_for_each(|(key, field)| {
            self.key(viewer, column, cells, key)?;
            let member = viewer.view_at(frame, field)?;
            self.copy(viewer, column, cells, member, depth)
        })
    }
}
