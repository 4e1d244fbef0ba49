//! What each cell of a column becomes.
//!
//! Invariant: [`Typing::push`] is the rule. The loop over a grid's column settles the plainest cells itself, the same way.

use super::grid::Grid;
use super::number::Notation;
use super::split::{Cell, trimmed};
use super::survey::Survey;
use crate::error::Problem;
use crate::read::gather::Cell::{Missing, Number, Text};
use crate::read::gather::Cells;
use crate::read::numeral::short_decimal;
use crate::read::{ColumnType, DecimalMark, Result};
use std::ops::Range;

pub struct Typing<'a> {
    pub column: usize,
    pub name: &'a str,
    pub named: Option<ColumnType>,
    pub notation: Notation,
    pub nulls: &'a [String],
}

impl Typing<'_> {
    #[inline(always)]
    fn is_missing(&self, bare: &[u8]) -> bool {
        bare.is_empty() || self.nulls.iter().any(|null| null.as_bytes() == bare)
    }

    pub fn push(&self, cell: Cell<'_>, line: u64, cells: &mut Cells, survey: &mut Survey) -> Result<()> {
        // Quotes keep a text's spaces, but make no difference to what is a number or missing.
        let bare = if cell.is_quoted { trimmed(cell.raw) } else { cell.raw };
        if self.is_missing(bare.as_bytes()) {
            cells.push(Missing);
        } else if let None | Some(ColumnType::Number) = self.named
            && let Some(number) = self.notation.parse(bare)
        {
            survey.number(self.column, line, bare, self.notation);
            cells.push(Number(number));
        } else if let Some(named) = self.named {
            if !named.push(Text(&cell.text()), cells) {
                return Err(Problem::at(line, named.refusal(self.name, Text(bare))));
            }
        } else {
            survey.text(self.column, line, bare, self.notation);
            cells.push(Text(&cell.text()));
        }
        Ok(())
    }

    /// Adds a whole column: runs of plain cells in loops of their own, and each cell that ends a run by the rule.
    pub fn push_all(&self, grid: &Grid<'_>, cells: &mut Cells, survey: &mut Survey) -> Result<()> {
        let are_nulls_words = self.nulls.iter().all(|null| self.notation.parse(null).is_none());
        let mut row = 0;
        while let Some(part) = grid.cells(row, self.column).next() {
            let (is_quoted, part) = unquoted(grid.text.as_bytes(), part);
            let raw = if is_quoted { &grid.text[part] } else { trimmed(&grid.text[part]) };
            self.push(Cell { raw, is_quoted }, grid.line(row), cells, survey)?;
            row += 1;
            // Until the survey has had a number, or a text, it must be shown them.
            row += match survey.has_seen(self.column) {
                (true, false, mark) if are_nulls_words => self.push_numbers(grid, row, mark, cells),
                (false, has_text, _) if has_text || self.named == Some(ColumnType::Text) => {
                    self.push_texts(grid, row, cells)
                }
                _ => 0,
            };
        }
        Ok(())
    }

    /// Says how many cells it took. `known_mark` is the one that the survey need not be shown again.
    #[inline(never)]
    fn push_numbers(&self, grid: &Grid<'_>, first_row: usize, known_mark: Option<u8>, cells: &mut Cells) -> usize {
        let (bytes, may_be_doubtful) = (grid.text.as_bytes(), self.notation == Notation::PointOrComma);
        let mark = match self.notation {
            Notation::Point | Notation::Named(DecimalMark::Point) => b'.',
            Notation::Named(DecimalMark::Comma) => b',',
            // No text has 0xff.
            Notation::PointOrComma => known_mark.unwrap_or(0xff),
        };
        cells.extend_numbers(
            grid.cells(first_row, self.column),
            #[inline(always)]
            |part| match unquoted(bytes, part).1 {
                part if part.is_empty() => Some(None),
                part if may_be_doubtful && part.len() > 4 && bytes[part.end - 4] == mark => None,
                part => short_decimal(bytes, part, mark).map(Some),
            },
        )
    }

    /// Says how many cells it took.
    #[inline(never)]
    fn push_texts(&self, grid: &Grid<'_>, first_row: usize, cells: &mut Cells) -> usize {
        let (bytes, is_all_text) = (grid.text.as_bytes(), self.named == Some(ColumnType::Text));
        let may_be_special = grid.has_escapes || !self.nulls.is_empty();
        cells.extend_texts(
            grid.text,
            grid.cells(first_row, self.column),
            #[inline(always)]
            |part| {
                let part = unquoted(bytes, part).1;
                let raw = &bytes[part.clone()];
                let (Some(&first), Some(&last)) = (raw.first(), raw.last()) else { return Some(part) };
                let is_text = first > b'9' || (first > b' ' && (is_all_text || is_like_date(raw)));
                let is_special = may_be_special && (self.is_missing(raw) || (grid.has_escapes && raw.contains(&b'"')));
                (is_text && last > b' ' && !is_special).then_some(part)
            },
        )
    }
}

/// Whether one of a grid's cells is quoted, and where its content is.
#[inline(always)]
fn unquoted(bytes: &[u8], part: Range<usize>) -> (bool, Range<usize>) {
    if bytes.get(part.start) == Some(&b'"') { (true, part.start + 1..part.end - 1) } else { (false, part) }
}

/// No numeral has a dash right after a digit.
#[inline(always)]
fn is_like_date(cell: &[u8]) -> bool {
    matches!(cell, [_, _, _, b'0'..=b'9', b'-', ..])
}
