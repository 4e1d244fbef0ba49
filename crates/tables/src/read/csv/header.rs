//! Finding the delimiter and the header in the first lines of a file.
//!
//! Invariant: lines are passed over only with a warning, and only for a row that is plainly a header. Anything less
//! clear takes the first row, and is then reported as a row with too many cells.

use super::number::Notation;
use super::split::{Cell, Records};
use crate::error::{Note, quoted};
use crate::read::builder::MAX_COLUMNS;
use crate::read::names;
use hashbrown::HashSet;

/// In order of preference when two fit equally well: text is likelier to contain the later ones.
const DELIMITERS: [u8; 4] = *b"\t;,|";
const MAX_SAMPLE_RECORDS: usize = 100;
const MAX_TITLE_RECORDS: usize = 20;

/// A record that is not blank.
pub struct Row<'a> {
    pub cells: Vec<Cell<'a>>,
    pub line: u64,
    pub offsets: std::ops::Range<usize>,
    follows_blank: bool,
}

impl Row<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.raw.is_empty()).count()
    }

    fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| Notation::PointOrComma.parse(cell.raw).is_some()).count()
    }

    fn is_quoted(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_quoted)
    }

    fn is_title(&self) -> bool {
        self.filled() == 1 && !self.cells[0].raw.is_empty()
    }
}

/// The first lines, as one delimiter splits them.
pub struct Reading<'a> {
    pub delimiter: u8,
    /// Up to the first that is broken, or is cut short by the sample's end.
    pub rows: Vec<Row<'a>>,
    /// Which of them is the header.
    pub header: usize,
}

impl<'a> Reading<'a> {
    pub fn new(sample: &'a str, line: u64, delimiter: u8, may_have_title: bool) -> Reading<'a> {
        let (mut records, mut rows, mut cells) = (Records::new(sample, delimiter, line), Vec::new(), Vec::new());
        let (mut start, mut follows_blank) = (0, false);
        while rows.len() < MAX_SAMPLE_RECORDS
            && let Ok(Some(line)) = records.next(&mut cells, MAX_COLUMNS + 1)
        {
            let is_blank = cells.iter().all(|cell| cell.raw.is_empty());
            if !is_blank {
                rows.push(Row { cells: cells.clone(), line, offsets: start..records.offset, follows_blank });
            }
            (start, follows_blank) = (records.offset, is_blank);
        }
        let header = if may_have_title { header_below_title(&rows).unwrap_or(0) } else { 0 };
        if may_have_title && has_row_names(&rows, delimiter, header) {
            rows[0].cells.insert(0, Cell { raw: "", is_quoted: true });
            return Reading { delimiter, rows, header: 0 };
        }
        Reading { delimiter, rows, header }
    }

    /// Tries each usual delimiter, and settles for `usual` if none splits the header.
    pub fn best(sample: &'a str, line: u64, usual: u8, may_have_title: bool, warnings: &mut Vec<Note>) -> Reading<'a> {
        let read = |delimiter| Reading::new(sample, line, delimiter, may_have_title);
        let is_likely =
            |reading: &Reading| reading.width() > 1 && (reading.delimiter == usual || !reading.splits_lists());
        let mut readings: Vec<Reading> = DELIMITERS.into_iter().map(read).filter(is_likely).collect();
        readings.sort_by_key(|reading| std::cmp::Reverse(reading.fit()));
        if let [best, rival, ..] = &readings[..]
            && best.fit() == rival.fit()
        {
            let [best, rival] = [best, rival].map(|reading| char::from(reading.delimiter));
            let message = format!("cells were split at {best:?}, but {rival:?} fits as well; --delimiter settles it");
            warnings.push(Note::at(line, message));
        }
        // R's `write.table` parts cells with spaces, and quotes every name.
        let is_from_r = |reading: &Reading| reading.header == 0 && reading.width() > 1 && reading.rows[0].is_quoted();
        readings.into_iter().next().or_else(|| Some(read(b' ')).filter(is_from_r)).unwrap_or_else(|| read(usual))
    }

    /// Whether the supposed title is the header of one column, whose cells are lists such as `Action|Comedy`.
    fn splits_lists(&self) -> bool {
        let table = &self.rows[self.header..];
        // A real table may have a note below it.
        let body = if table.len() > 3 { &table[..table.len() - 1] } else { table };
        let is_ragged = body.iter().any(|row| row.cells.len() != self.width());
        self.header > 0 && is_ragged && self.rows.iter().all(|row| row.numbers() == 0 && !row.follows_blank)
    }

    fn width(&self) -> usize {
        self.rows.get(self.header).map_or(0, |header| header.cells.len())
    }

    /// How many rows are as wide as the header, and how wide that is.
    fn fit(&self) -> (usize, usize) {
        (self.rows[self.header..].iter().filter(|row| row.cells.len() == self.width()).count(), self.width())
    }
}

/// The first row that spans the table, if those above it are titles or are set off from it by a blank line.
fn header_below_title(rows: &[Row<'_>]) -> Option<usize> {
    let width = rows
        .iter()
        .map(|row| row.cells.len())
        .max_by_key(|&width| (rows.iter().filter(|row| row.cells.len() == width).count(), width))?;
    let is_like_header = |row: &Row| row.cells.len() >= width && row.filled() > 1 && row.filled() * 2 > width;
    let index = rows.iter().take(MAX_TITLE_RECORDS).position(is_like_header)?;
    let (above, header) = (&rows[..index], &rows[index]);
    let (are_titles, is_wordy) = (above.iter().all(Row::is_title), header.numbers() == 0);
    let has_data = index + 1 < rows.len();
    let signs = [are_titles, is_wordy, header.follows_blank].into_iter().filter(|&sign| sign).count();
    (signs >= 2 && (has_data || header.follows_blank)).then_some(index)
}

/// Whether each row starts with a name of its own, for which the header has no cell, as R writes them. Where a comma
/// that should have been quoted is the likelier cause, it does not.
fn has_row_names(rows: &[Row<'_>], delimiter: u8, titles: usize) -> bool {
    let [header, rows @ ..] = rows else { return false };
    let names = || rows.iter().map(|row| row.cells[0]);
    let is_quoted = header.is_quoted() && names().all(|name| name.is_quoted);
    let is_numbered = names().zip(1..).all(|(name, number)| name.raw.parse() == Ok(number));
    (is_quoted || (delimiter == b'\t' && rows.len() > 1))
        && (titles == 0 || is_numbered)
        && rows.iter().all(|row| row.cells.len() == header.cells.len() + 1)
        && rows.iter().any(|row| row.cells.last().is_some_and(|last| !last.raw.is_empty()))
        && names().map(|name| name.raw).collect::<HashSet<_>>().len() == rows.len()
}

/// A distinct name for each of a header's cells.
pub fn column_names(header: &Row<'_>, warnings: &mut Vec<Note>) -> Vec<String> {
    let given: Vec<String> = header.cells.iter().map(|cell| cell.text().trim().to_owned()).collect();
    // Names from the file come first, so that a made-up one never displaces them.
    let (named, unnamed): (Vec<usize>, Vec<usize>) = (0..given.len()).partition(|&index| !given[index].is_empty());
    let made_up: Vec<String> = unnamed.iter().map(|&index| names::positional_name(index)).collect();
    let distinct = names::distinct(named.iter().map(|&index| &given[index]).chain(&made_up).map(String::as_str));
    let mut columns = vec![String::new(); given.len()];
    named.iter().chain(&unnamed).zip(distinct).for_each(|(&index, name)| columns[index] = name);

    let last_named = named.last().copied().unwrap_or(0);
    let renamed: Vec<String> = (0..=last_named)
        .filter(|&index| given[index] != columns[index])
        .take(8)
        .map(|index| quoted(&columns[index]))
        .collect();
    if header.numbers() == header.cells.len() {
        warnings.push(Note::at(header.line, "the column names are all numbers; if they are data, use --header-row 0"));
    } else if !renamed.is_empty() {
        let message = format!("columns with a blank or repeated name are called {}", renamed.join(", "));
        warnings.push(Note::at(header.line, format!("{message}; if the names are on another line, use --header-row")));
    }
    columns
}
