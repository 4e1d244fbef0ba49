//! What typing each cell alone cannot see: columns that mix numbers and text, and doubt about the decimal mark.
//!
//! Invariant: a survey keeps the first sighting of each thing, and surveys merge in the order of the file. Warnings
//! therefore do not depend on where chunks were cut.

use super::number::Notation;
use crate::DecimalMark;
use crate::error::{Note, Problem, quoted};
use crate::read::Result;

#[derive(Clone)]
struct Sighting {
    line: u64,
    /// Ready for a message.
    cell: String,
}

type First = Option<Sighting>;

#[inline]
fn sight(first: &mut First, line: u64, cell: &str) {
    // A chunk may be gone through column by column.
    if first.as_ref().is_none_or(|known| line < known.line) {
        *first = Some(Sighting { line, cell: quoted(cell) });
    }
}

fn keep_first(ours: &mut First, later: First) {
    *ours = ours.take().or(later);
}

#[derive(Clone, Default)]
struct Column {
    number: First,
    text: First,
    /// The values of `--decimal` that would make that first text a number.
    remedies: &'static str,
    /// With semicolons, a mark that a number has plainly used as a decimal one.
    mark: Option<u8>,
}

/// How numbers have used one of the two marks.
#[derive(Default)]
struct Usage {
    /// As in `1.5`.
    decimal: First,
    /// As in `1.500`, where it could be grouping thousands.
    doubtful: First,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum RowKind {
    #[default]
    Data,
    /// It has all its delimiters, and nothing else. It is skipped, though it may have been meant as a row of None.
    Empty,
    Blank,
}

/// Looks for an empty row that comes right after data, and before more.
#[derive(Default)]
struct Gaps {
    last: RowKind,
    candidate: Option<u64>,
    found: Option<u64>,
}

impl Gaps {
    fn see(&mut self, kind: RowKind, line: u64) {
        match (std::mem::replace(&mut self.last, kind), kind) {
            (RowKind::Data, RowKind::Empty) => self.candidate = Some(line),
            (_, RowKind::Data) => self.found = self.found.or(self.candidate),
            _ => {}
        }
    }
}

#[derive(Default)]
pub struct Survey {
    /// In a chunk: where each run of rows of one kind starts.
    runs: Vec<(RowKind, u64)>,
    gaps: Gaps,
    columns: Vec<Column>,
    points: Usage,
    commas: Usage,
    first_short_line: Option<u64>,
    short_rows: u64,
}

impl Survey {
    pub(super) fn new(columns: usize) -> Survey {
        Survey { columns: vec![Column::default(); columns], ..Survey::default() }
    }

    #[inline]
    pub(super) fn number(&mut self, column: usize, line: u64, cell: &str, notation: Notation) {
        sight(&mut self.columns[column].number, line, cell);
        if notation == Notation::PointOrComma
            && let Some(at) = cell.bytes().position(|byte| byte == b'.' || byte == b',')
        {
            let (whole, fraction) = (cell[..at].trim_start_matches(['-', '+']), &cell[at + 1..]);
            let is_doubtful =
                (1..=3).contains(&whole.len()) && whole != "0" && fraction.len() == 3 && !fraction.contains(['e', 'E']);
            let usage = if cell.as_bytes()[at] == b'.' { &mut self.points } else { &mut self.commas };
            sight(if is_doubtful { &mut usage.doubtful } else { &mut usage.decimal }, line, cell);
            self.columns[column].mark = self.columns[column].mark.or((!is_doubtful).then_some(cell.as_bytes()[at]));
        }
    }

    #[inline]
    pub(super) fn text(&mut self, column: usize, line: u64, cell: &str, notation: Notation) {
        let column = &mut self.columns[column];
        if column.text.is_none() {
            sight(&mut column.text, line, cell);
            column.remedies = if matches!(notation, Notation::Named(_)) { "" } else { remedies(cell) };
        }
    }

    /// Whether a column has had a number, whether a text, and a mark that it need not be shown again unless in doubt.
    pub(super) fn has_seen(&self, column: usize) -> (bool, bool, Option<u8>) {
        let column = &self.columns[column];
        (column.number.is_some(), column.text.is_some(), column.mark)
    }

    #[inline]
    pub(super) fn row(&mut self, kind: RowKind, line: u64) {
        if self.runs.last().is_none_or(|&(last, _)| last != kind) {
            self.runs.push((kind, line));
        }
    }

    pub(super) fn short_row(&mut self, line: u64) {
        self.first_short_line.get_or_insert(line);
        self.short_rows += 1;
    }

    /// Takes in the survey of the next chunk. Fails once some number has certainly been ambiguous.
    pub(super) fn merge(&mut self, later: Survey) -> Result<()> {
        for (ours, later) in self.columns.iter_mut().zip(later.columns) {
            keep_first(&mut ours.number, later.number);
            if ours.text.is_none() {
                (ours.text, ours.remedies) = (later.text, later.remedies);
            }
        }
        for (ours, later) in [(&mut self.points, later.points), (&mut self.commas, later.commas)] {
            keep_first(&mut ours.decimal, later.decimal);
            keep_first(&mut ours.doubtful, later.doubtful);
        }
        self.first_short_line = self.first_short_line.or(later.first_short_line);
        self.short_rows += later.short_rows;
        later.runs.into_iter().for_each(|(kind, line)| self.gaps.see(kind, line));
        let clashes = [(&self.points.doubtful, &self.commas.decimal), (&self.commas.doubtful, &self.points.decimal)];
        let clashes = clashes.into_iter().filter_map(|(doubtful, other)| doubtful.as_ref().zip(other.as_ref()));
        match clashes.min_by_key(|(doubtful, other)| doubtful.line.max(other.line)) {
            Some((doubtful, Sighting { line, cell })) => Err(Problem::at(
                doubtful.line,
                format!(
                    "{} may be a fraction or have its thousands grouped, since line {line} has {cell}; \
                     --decimal point or --decimal comma settles it",
                    doubtful.cell
                ),
            )),
            None => Ok(()),
        }
    }

    pub(super) fn warnings(&self, names: &[String]) -> Vec<Note> {
        let mut warnings: Vec<Note> =
            self.columns.iter().zip(names).filter_map(|(column, name)| column.warning(name)).collect();
        if let Usage { decimal: None, doubtful: Some(Sighting { line, cell }) } = &self.points {
            let message = format!("{cell} was read as a fraction; if the point groups thousands, use --decimal comma");
            warnings.push(Note::at(*line, message));
        }
        let skipped = "every cell in the row is empty, so it was skipped, as are any others like it";
        warnings.extend(self.gaps.found.map(|line| Note::at(line, skipped)));
        if let Some(line) = self.first_short_line {
            let others =
                if self.short_rows > 1 { format!(", as do {} more", self.short_rows - 1) } else { String::new() };
            warnings
                .push(Note::at(line, format!("the row has fewer cells than the header{others}; the rest are None")));
        }
        warnings
    }
}

fn remedies(cell: &str) -> &'static str {
    match [DecimalMark::Point, DecimalMark::Comma].map(|mark| Notation::Named(mark).parse(cell).is_some()) {
        [true, true] => "--decimal point or --decimal comma",
        [true, false] => "--decimal point",
        [false, true] => "--decimal comma",
        [false, false] => "",
    }
}

impl Column {
    fn warning(&self, name: &str) -> Option<Note> {
        let (Sighting { line, cell }, name, remedies) = (self.text.as_ref()?, quoted(name), self.remedies);
        let message = match &self.number {
            None if remedies.is_empty() => return None,
            None => format!(
                "column {name} has {cell}, which is text; {remedies} makes it a number, and --text {name} keeps it"
            ),
            Some(number) => {
                let or_decimal = if remedies.is_empty() { String::new() } else { format!(", and {remedies} a number") };
                format!(
                    "column {name} mixes text, such as {cell} here, with numbers, such as {} on line {}; \
                     --text {name} keeps all of it as text, --null {cell} makes that cell None{or_decimal}",
                    number.cell, number.line
                )
            }
        };
        Some(Note::at(*line, message))
    }
}
