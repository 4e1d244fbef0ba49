//! From a sheet's cells, in order, to a header and batches.
//!
//! Invariant: a cell keeps the type that the workbook gives it, and every row below the header that is not blank
//! becomes a row.

use crate::error::{Note, Problem, quoted};
use crate::read::batch::Batch;
use crate::read::builder::{MAX_COLUMNS, too_many_columns};
use crate::read::gather::{Cell, Cells};
use crate::read::meter::{Charge, Meter};
use crate::read::tape::Tape;
use crate::read::types::number_or_missing;
use crate::read::{ColumnType, ReadOptions, Result, names};
use calamine::{Data, ExcelDateTime};
use retroframe_vm::number;
use std::collections::{BTreeSet, VecDeque};

const BATCH_CELLS: usize = 64 << 10;
const MAX_TITLE_ROWS: usize = 20;

pub struct Sheet {
    pub columns: Vec<String>,
    pub batches: VecDeque<Batch>,
    pub warnings: Vec<Note>,
}

/// A row that is not blank: its number from 1, and its cells by their columns from 0.
struct Row {
    line: u64,
    cells: Vec<(u32, Data)>,
}

pub struct Rows<'a> {
    meter: Meter<'a>,
    options: &'a ReadOptions,
    rows: Vec<Row>,
    charge: Charge,
    /// Paid for a block at a time.
    unpaid_bytes: usize,
}

impl<'a> Rows<'a> {
    pub fn new(meter: Meter<'a>, options: &'a ReadOptions) -> Rows<'a> {
        Rows { meter, options, rows: Vec::new(), charge: Charge::new(meter.allowance), unpaid_bytes: 0 }
    }

    pub fn add(&mut self, (row, column): (u32, u32), value: Data) -> Result<()> {
        let line = u64::from(row) + 1;
        self.unpaid_bytes += size_of::<(u32, Data)>() + if let Data::String(text) = &value { text.len() } else { 0 };
        if self.unpaid_bytes > BATCH_CELLS {
            self.meter.check_limits()?;
            self.charge.add(std::mem::take(&mut self.unpaid_bytes))?;
        }
        let is_blank = matches!(&value, Data::Empty) || matches!(&value, Data::String(text) if text.trim().is_empty());
        match self.rows.last_mut() {
            _ if is_blank || self.options.header_row.is_some_and(|header| line < header) => {}
            Some(last) if last.line == line && last.cells.last().is_some_and(|cell| cell.0 < column) => {
                last.cells.push((column, value));
            }
            Some(last) if last.line >= line => return Err(Problem::at(line, "the sheet's cells are out of order")),
            last => {
                last.into_iter().for_each(|last| last.cells.shrink_to_fit());
                self.unpaid_bytes += 2 * size_of::<Row>();
                self.rows.push(Row { line, cells: vec![(column, value)] });
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Sheet> {
        let mut warnings = Vec::new();
        let (header, body) = self.split_at_header(&mut warnings)?;
        let places: BTreeSet<u32> =
            header.into_iter().chain(body).flat_map(|row| &row.cells).map(|cell| cell.0).collect();
        if places.len() > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        let places = Vec::from_iter(places);
        let columns = column_names(header, &places);

        let mut errors = body.iter().flat_map(|row| row.cells.iter().map(move |cell| (row.line, &cell.1)));
        if let Some((line, error)) = errors.find(|(_, value)| matches!(value, Data::Error(_))) {
            let message =
                format!("a cell has the error {}; such cells were read as missing", quoted(&error.to_string()));
            warnings.push(Note::at(line, message));
        }
        let parts = body.chunks(BATCH_CELLS.div_ceil(places.len()));
        let batches = parts.map(|rows| self.batch(rows, &places, &columns)).collect::<Result<_>>()?;
        Ok(Sheet { columns, batches, warnings })
    }

    /// Rows of one cell are titles, if a row of several names follows them.
    fn split_at_header(&self, warnings: &mut Vec<Note>) -> Result<(Option<&Row>, &[Row])> {
        let first_line = self.rows.first().map(|row| row.line);
        let at = match (self.options.header_row, first_line) {
            (Some(line @ 1..), _) if first_line != Some(line) => {
                return Err(Problem::new(format!("has nothing on line {line}, which --header-row names")));
            }
            (_, None) => return Err(Problem::new("has an empty sheet, with not even a header; --sheet names another")),
            (Some(0), _) => return Ok((None, &self.rows)),
            (Some(_), _) => 0,
            (None, _) => {
                let is_names = |&at: &usize| self.rows[at].cells.iter().all(|cell| matches!(cell.1, Data::String(_)));
                let wide = self.rows.iter().take(MAX_TITLE_ROWS).position(|row| row.cells.len() > 1);
                let follows_gap = |&at: &usize| at > 0 && self.rows[at - 1].line + 1 < self.rows[at].line;
                wide.filter(|at| is_names(at) || follows_gap(at)).unwrap_or(0)
            }
        };
        if at > 0 {
            let message = "this was taken for the header, and what is above it was skipped; --header-row settles it";
            warnings.push(Note::at(self.rows[at].line, message));
        }
        Ok((Some(&self.rows[at]), &self.rows[at + 1..]))
    }

    fn batch(&self, rows: &[Row], places: &[u32], names: &[String]) -> Result<Batch> {
        let (mut wanted, mut columns) = (Vec::new(), Vec::new());
        for (&place, name) in places.iter().zip(names).filter(|(_, name)| self.options.needs(name)) {
            self.meter.check_limits()?;
            let as_text = self.options.text_columns.contains(name).then_some(ColumnType::Text);
            let (named, mut cells) = (self.options.type_of(name).or(as_text), Cells::default());
            for row in rows {
                let found = row.cells.binary_search_by_key(&place, |cell| cell.0);
                let mut spelling = String::new();
                let cell = match found.map_or(Cell::Missing, |at| cell_of(&row.cells[at].1, &mut spelling)) {
                    Cell::Text(text) if self.options.nulls.iter().any(|null| null == text.trim()) => Cell::Missing,
                    cell => cell,
                };
                match named {
                    None => cells.push(cell),
                    Some(named) if named.push(cell, &mut cells) => {}
                    Some(named) => return Err(Problem::at(row.line, named.refusal(name, cell))),
                }
            }
            wanted.push(name.clone());
            columns.push(cells.finish());
        }
        Batch::new(wanted, columns, rows.len(), Tape::new(self.meter.allowance))
    }
}

/// Names from the sheet come first, so that a made-up one never displaces them.
fn column_names(header: Option<&Row>, places: &[u32]) -> Vec<String> {
    let spelled = |value: &Data| match cell_of(value, &mut String::new()) {
        Cell::Text(text) => text.trim().to_owned(),
        Cell::Number(number) => number::format(number),
        _ => value.to_string(),
    };
    let mut given: Vec<(u32, String)> =
        header.iter().flat_map(|row| &row.cells).map(|it| (it.0, spelled(&it.1))).collect();
    let is_named = |place| header.is_some_and(|row| row.cells.binary_search_by_key(&place, |cell| cell.0).is_ok());
    let unnamed = places.iter().filter(|&&place| !is_named(place));
    given.extend(unnamed.map(|&place| (place, names::positional_name((place - places[0]) as usize))));
    let distinct = names::distinct(given.iter().map(|(_, name)| name.as_str()));
    let mut columns: Vec<(u32, String)> = given.iter().map(|&(place, _)| place).zip(distinct).collect();
    columns.sort();
    columns.into_iter().map(|(_, name)| name).collect()
}

/// `spelling` is room for a text that the value does not have yet.
fn cell_of<'a>(value: &'a Data, spelling: &'a mut String) -> Cell<'a> {
    *spelling = match value {
        Data::Empty | Data::Error(_) => return Cell::Missing,
        Data::Bool(truth) => return Cell::Boolean(*truth),
        Data::Float(number) => return number_or_missing(*number + 0.0),
        Data::Int(integer) if integer.unsigned_abs() <= 1 << 53 => return Cell::Number(*integer as f64),
        Data::String(text) => return Cell::Text(text),
        Data::DateTimeIso(text) => return Cell::Text(text.strip_suffix("T00:00:00").unwrap_or(text)),
        Data::DateTime(span) if span.is_duration() => {
            return number_or_missing((span.as_f64() * 864e5).round() / 1e3 + 0.0);
        }
        // No calendar of a workbook has a date for it.
        Data::DateTime(moment) if !(0.0..2_958_466.0).contains(&moment.as_f64()) => {
            return number_or_missing(moment.as_f64());
        }
        Data::DateTime(moment) => iso_text(moment),
        Data::DurationIso(text) => clock_time(text).unwrap_or_else(|| text.clone()),
        Data::Int(integer) => integer.to_string(),
    };
    Cell::Text(spelling)
}

/// A workbook has one type for dates, times and both, so only the value can tell which is meant.
fn iso_text(moment: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, millisecond) = moment.to_ymd_hms_milli();
    let fraction = if millisecond > 0 { format!(".{millisecond:03}") } else { String::new() };
    let (date, time) =
        (format!("{year:04}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}{fraction}"));
    match time.as_str() {
        _ if moment.as_f64() < 1.0 => time,
        "00:00:00" => date,
        _ => format!("{date}T{time}"),
    }
}

/// OpenDocument spells 10:30 as `PT10H30M00S`.
fn clock_time(text: &str) -> Option<String> {
    let (hours, rest) = text.strip_prefix("PT")?.strip_suffix('S')?.split_once('H')?;
    let (minutes, seconds) = rest.split_once('M')?;
    Some(format!("{hours:0>2}:{minutes:0>2}:{seconds:0>2}"))
}
