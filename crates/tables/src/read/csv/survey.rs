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
    if first.is_none() {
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
}

/// How numbers have used one of the two marks.
#[derive(Default)]
struct Usage {
    /// As in `1.5`.
    decimal: First,
    /// As in `1.500`, where it could be grouping thousands.
    doubtful: First,
}

#[derive(Default)]
pub struct Survey {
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
