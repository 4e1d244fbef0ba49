//! CSV and TSV.
//!
//! Invariant: every record that is not blank becomes a row, or an error that names its line.

mod header;
mod number;
mod split;
mod survey;

use super::batch::Batch;
use super::builder::{MAX_COLUMNS, too_many_columns};
use super::chunks::{self, Chunk, Chunks, Syntax};
use super::gather::{self, Cells, Gathering};
use super::meter::Meter;
use super::parallel::Pipeline;
use super::tape::{Tape, Watch};
use super::{ColumnType, Delimiter, ReadOptions, Reader, Result, names};
use crate::error::{Note, Problem};
use header::Reading;
use number::Notation;
use split::{Cell, Records};
use survey::Survey;

const BLANK: [char; 4] = [' ', '\t', '\r', '\n'];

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
    let csv = Csv {
        delimiter: reading.delimiter,
        notation: match options.decimal {
            Some(mark) => Notation::Named(mark),
            None if reading.delimiter == b';' => Notation::PointOrComma,
            None => Notation::Point,
        },
        nulls: options.nulls.clone(),
        types: names
            .iter()
            .map(|name| options.type_of(name).or(options.text_columns.contains(name).then_some(ColumnType::Text)))
            .collect(),
        is_needed: names.iter().map(|name| options.needs(name) || reading.delimiter == b';').collect(),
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

struct Csv {
    delimiter: u8,
    notation: Notation,
    nulls: Vec<String>,
    names: Vec<String>,
    /// Columns after this many have no name in the file, and exist only if some row fills them.
    named: usize,
    types: Vec<Option<ColumnType>>,
    is_needed: Vec<bool>,
    /// How many cells a row may have, counting empty ones.
    max_cells: usize,
}

impl Syntax for Csv {
    type Parsed = (Batch, Survey);

    /// Only a file's last blank lines mean nothing when it has one column, so no other chunk may end with any.
    fn last_boundary(&self, text: &str) -> Option<usize> {
        let text = if self.names.len() == 1 { text.trim_end_matches(BLANK) } else { text };
        split::last_boundary(text, self.delimiter)
    }

    fn parse(&self, chunk: &Chunk, watch: Watch<'_>) -> Result<(Batch, Survey)> {
        let is_single = self.names.len() == 1;
        let text = if is_single && chunk.is_last { chunk.text.trim_end_matches(BLANK) } else { &chunk.text };
        let (mut records, mut cells) = (Records::new(text, self.delimiter, chunk.first_line), Vec::new());
        let (mut batch, mut survey) =
            (Gathering::new(Tape::new(chunk.charge.payer()), watch), Survey::new(self.names.len()));
        let (mut width, mut start) = (0, 0);
        while let Some(line) = records.next(&mut cells, self.max_cells + MAX_COLUMNS)? {
            batch.spend(records.offset - std::mem::replace(&mut start, records.offset))?;
            if !is_single && cells.iter().all(Cell::is_blank) {
                continue;
            }
            let count = cells.iter().rposition(|cell| !cell.raw.is_empty()).map_or(0, |last| last + 1);
            if count > self.names.len() || cells.len() > self.max_cells {
                return Err(self.too_many_cells(line, cells.len()));
            } else if cells.len() < self.named {
                survey.short_row(line);
            }
            while width < count {
                width = batch.column(&self.names[width])? + 1;
            }
            for (column, &cell) in cells[..count].iter().enumerate().filter(|&(column, _)| self.is_needed[column]) {
                self.add_cell(batch.cells(column)?, &mut survey, column, line, cell)?;
            }
            batch.end_rows(1);
        }
        Ok((batch.finish()?, survey))
    }
}

impl Csv {
    #[inline]
    fn add_cell(&self, cells: &mut Cells, survey: &mut Survey, column: usize, line: u64, cell: Cell<'_>) -> Result<()> {
        use gather::Cell::{Missing, Number, Text};
        // Quotes keep a text's spaces, but make no difference to what is a number or missing.
        let bare = if cell.is_quoted { cell.raw.trim_matches([' ', '\t']) } else { cell.raw };
        if bare.is_empty() || self.nulls.iter().any(|null| null.bytes().eq(bare.bytes())) {
            cells.push(Missing);
        } else if let None | Some(ColumnType::Number) = self.types[column]
            && let Some(number) = self.notation.parse(bare)
        {
            survey.number(column, line, bare, self.notation);
            cells.push(Number(number));
        } else if let Some(named) = self.types[column] {
            if !named.push(Text(&cell.text()), cells) {
                return Err(Problem::at(line, named.refusal(&self.names[column], Text(bare))));
            }
        } else {
            survey.text(column, line, bare, self.notation);
            cells.push(Text(&cell.text()));
        }
        Ok(())
    }

    #[cold]
    fn too_many_cells(&self, line: u64, count: usize) -> Problem {
        let (delimiter, width) = (char::from(self.delimiter), self.names.len());
        Problem::at(
            line,
            format!(
                "the row has {count} cells, but the header has {width}; quote a cell that contains {delimiter:?}, \
                 or describe the file with --delimiter or --header-row"
            ),
        )
    }
}
