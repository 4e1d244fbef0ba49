//! From a chunk to a batch: column by column if it is a [`Grid`], and otherwise record by record.

use super::grid::Grid;
use super::number::Notation;
use super::split::{self, Cell, Records, trimmed};
use super::survey::{RowKind, Survey};
use super::typing::Typing;
use crate::error::Problem;
use crate::read::batch::Batch;
use crate::read::builder::MAX_COLUMNS;
use crate::read::chunks::{Chunk, Syntax};
use crate::read::gather::Gathering;
use crate::read::meter::LONG_BYTES;
use crate::read::tape::{Tape, Watch};
use crate::read::{ColumnType, Result};

const BLANK: [char; 4] = [' ', '\t', '\r', '\n'];

pub struct Csv {
    pub delimiter: u8,
    pub notation: Notation,
    pub nulls: Vec<String>,
    pub names: Vec<String>,
    /// Columns after this many have no name in the file, and exist only if some row fills them.
    pub named: usize,
    pub types: Vec<Option<ColumnType>>,
    /// The columns whose cells are looked at, in order.
    pub needed: Vec<usize>,
    /// How many cells a row may have, counting empty ones.
    pub max_cells: usize,
}

impl Syntax for Csv {
    type Parsed = (Batch, Survey);

    /// Only a file's last blank lines mean nothing when it has one column, so no other chunk may end with any.
    fn last_boundary(&self, text: &str) -> Option<usize> {
        let text = if self.names.len() == 1 { text.trim_end_matches(BLANK) } else { text };
        split::last_boundary(text, self.delimiter)
    }

    fn parse(&self, chunk: &Chunk, watch: Watch<'_>) -> Result<(Batch, Survey)> {
        let text =
            if self.names.len() == 1 && chunk.is_last { chunk.text.trim_end_matches(BLANK) } else { &chunk.text };
        let allowance = chunk.charge.payer();
        let start = || (Gathering::new(allowance, watch), Survey::new(self.names.len()));
        if text.len() <= LONG_BYTES
            && let Some(grid) =
                Grid::new(chunk, text, self.delimiter, self.max_cells).filter(|grid| self.is_plain(grid))
        {
            let (mut batch, mut survey) = start();
            match self.gather_columns(&grid, &mut batch, &mut survey) {
                // Another column may have a fault on an earlier line.
                Err(Problem::Input(_)) => {}
                outcome => return outcome.and_then(|()| Ok((batch.finish(Tape::new(allowance))?, survey))),
            }
        }
        let (mut batch, mut survey) = start();
        self.gather_records(Records::new(text, self.delimiter, chunk.first_line), &mut batch, &mut survey)?;
        Ok((batch.finish(Tape::new(allowance))?, survey))
    }
}

impl Csv {
    fn typing(&self, column: usize) -> Typing<'_> {
        Typing {
            column,
            name: &self.names[column],
            named: self.types[column],
            notation: self.notation,
            nulls: &self.nulls,
        }
    }

    /// Whether no row is blank, and no unnamed column is used.
    fn is_plain(&self, grid: &Grid<'_>) -> bool {
        let is_blank = |row, column| {
            let part = grid.cell(row, column);
            part.is_empty() || (grid.text.as_bytes()[part.start] <= b' ' && trimmed(&grid.text[part]).is_empty())
        };
        let has_no_blank_row = self.names.len() == 1
            || grid.are_first_cells_filled(self.delimiter)
            || !(0..grid.row_count()).any(|row| (0..self.named).all(|column| is_blank(row, column)));
        has_no_blank_row
            && (self.named..self.max_cells).all(|column| (0..grid.row_count()).all(|row| is_blank(row, column)))
    }

    fn gather_columns(&self, grid: &Grid<'_>, batch: &mut Gathering<'_>, survey: &mut Survey) -> Result<()> {
        batch.spend(grid.bytes())?;
        survey.row(RowKind::Data, grid.line(0));
        for &column in self.needed.iter().take_while(|&&column| column < self.named) {
            batch.spend(8 * grid.row_count())?;
            let index = batch.column(&self.names[column])?;
            self.typing(column).push_all(grid, batch.cells(index)?, survey)?;
        }
        batch.end_rows(grid.row_count());
        Ok(())
    }

    fn gather_records(&self, mut records: Records<'_>, batch: &mut Gathering<'_>, survey: &mut Survey) -> Result<()> {
        let (mut cells, mut width, mut start) = (Vec::new(), 0, 0);
        while let Some(line) = records.next(&mut cells, self.max_cells + MAX_COLUMNS)? {
            batch.spend(records.offset - std::mem::replace(&mut start, records.offset))?;
            if self.names.len() > 1 && cells.iter().all(Cell::is_blank) {
                survey.row(if cells.len() < self.named.max(2) { RowKind::Blank } else { RowKind::Empty }, line);
                continue;
            }
            survey.row(RowKind::Data, line);
            let count = cells.iter().rposition(|cell| !cell.raw.is_empty()).map_or(0, |last| last + 1);
            if count > self.names.len() || cells.len() > self.max_cells {
                return Err(self.too_many_cells(line, cells.len()));
            } else if cells.len() < self.named {
                survey.short_row(line);
            }
            while width < count {
                width = batch.column(&self.names[width])? + 1;
            }
            for &column in self.needed.iter().take_while(|&&column| column < count) {
                self.typing(column).push(cells[column], line, batch.cells(column)?, survey)?;
            }
            batch.end_rows(1);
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
