//! CSV and TSV.
//!
//! Invariant: every record that is not blank becomes a row, or an error that names its line.

mod grid;
mod header;
mod number;
mod parse;
mod split;
mod survey;
mod typing;

use super::batch::Batch;
use super::builder::{MAX_COLUMNS, too_many_columns};
use super::chunks::{self, Chunks};
use super::meter::Meter;
use super::parallel::Pipeline;
use super::{ColumnType, Delimiter, ReadOptions, Reader, Result, names};
use crate::error::{Note, Problem};
use header::Reading;
use number::Notation;
use parse::Csv;
use split::Records;
use survey::Survey;

pub fn open(meter: Meter<'_>, mut chunks: Chunks, is_tsv: bool, options: &ReadOptions) -> Result<Box<dyn Reader>> {
    let declared = skip_preamble(meter, &mut chunks, options)?;
    let (line, may_have_title, mut warnings) = (chunks.line(), options.header_row.is_none(), Vec::new());
    let sample = chunks.sample(meter)?;
    let reading = match options.delimiter.or(declared) {
        Some(Delimiter(delimiter)) => Reading::new(sample, line, delimiter, may_have_title),
        None if is_tsv && (options.format.is_some() || sample.contains('\t')) => {
            Reading::new(sample, line, b'\t', may_have_title)
        }
        None => Reading::best(sample, line, if is_tsv { b'\t' } else { b',' }, may_have_title, &mut warnings),
    };
    let Some(header) = reading.rows.get(reading.header) else {
        Records::new(sample, reading.delimiter, line).next(&mut Vec::new(), 0)?;
        return Err(match options.header_row {
            Some(row @ 2..) => Problem::new(format!("has nothing on line {row}, which --header-row names")),
            _ => Problem::new("is empty: it has not even a header"),
        });
    };
    if header.cells.len() > MAX_COLUMNS {
        return Err(too_many_columns().near(header.line));
    }
    if reading.header > 0 {
        let message = "this was taken for the header, and what is above it was skipped; --header-row settles it";
        warnings.push(Note::at(header.line, message));
    }
    let (names, named, data_start) = if options.header_row == Some(0) {
        ((0..header.cells.len()).map(names::positional_name).collect(), header.cells.len(), header.offsets.start)
    } else {
        let named = header.cells.iter().rposition(|cell| !cell.raw.trim().is_empty()).map_or(1, |last| last + 1);
        (header::column_names(header, &mut warnings), named, header.offsets.end)
    };
    let notation = match options.decimal {
        Some(mark) => Notation::Named(mark),
        None if reading.delimiter == b';' => Notation::PointOrComma,
        None => Notation::Point,
    };
    let type_of =
        |name: &String| options.type_of(name).or(options.text_columns.contains(name).then_some(ColumnType::Text));
    // Any column may show that the decimal mark is in doubt.
    let is_needed = |&column: &usize| options.needs(&names[column]) || notation == Notation::PointOrComma;
    let csv = Csv {
        delimiter: reading.delimiter,
        notation,
        nulls: options.nulls.clone(),
        types: names.iter().map(type_of).collect(),
        needed: (0..names.len()).filter(is_needed).collect(),
        max_cells: names.len() + usize::from(has_trailing_delimiters(&reading)),
        names,
        named,
    };
    chunks.skip(data_start);
    let survey = Survey::new(csv.names.len());
    Ok(Box::new(CsvReader { pipeline: Pipeline::new(meter, chunks, csv, options), survey, warnings }))
}

/// The number that a cell would be, in a file with commas.
pub fn plain_number(cell: &str) -> Option<f64> {
    Notation::Point.parse(cell)
}

/// Goes to where the header should be, and gives the delimiter that Excel's `sep=;` line declares, if there is one.
fn skip_preamble(meter: Meter<'_>, chunks: &mut Chunks, options: &ReadOptions) -> Result<Option<Delimiter>> {
    let first = chunks::lines(chunks.sample(meter)?).next().unwrap_or_default();
    let declared = first.trim_end_matches(['\r', '\n']).strip_prefix("sep=").and_then(|rest| rest.parse().ok());
    chunks.skip_to_line(meter, options.header_row.unwrap_or(0).max(1 + u64::from(declared.is_some())))?;
    Ok(declared)
}

/// Some programs end every row with a delimiter, and not the header. In just one row, that is a misplaced cell.
fn has_trailing_delimiters(reading: &Reading<'_>) -> bool {
    let (header, rows) = (&reading.rows[reading.header], &reading.rows[reading.header + 1..]);
    !rows.is_empty() && rows.iter().all(|row| row.cells.len() == header.cells.len() + 1)
}

struct CsvReader {
    pipeline: Pipeline<Csv>,
    survey: Survey,
    warnings: Vec<Note>,
}

impl Reader for CsvReader {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        let Some((batch, survey)) = self.pipeline.next(meter)? else { return Ok(None) };
        self.survey.merge(survey)?;
        Ok(Some(batch))
    }

    fn columns(&self) -> Vec<String> {
        let csv = self.pipeline.syntax();
        csv.names[..csv.named].to_vec()
    }

    fn may_add_columns(&self) -> bool {
        let csv = self.pipeline.syntax();
        csv.named < csv.names.len()
    }

    fn warnings(&self) -> Vec<Note> {
        let about_cells = self.survey.warnings(&self.pipeline.syntax().names);
        self.pipeline.encoding_warning().into_iter().chain(self.warnings.clone()).chain(about_cells).collect()
    }
}
