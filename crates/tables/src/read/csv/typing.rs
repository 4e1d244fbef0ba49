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

    pub fn push_all(&self, grid: &Grid<'_>, cells: &mut Cells, survey: &mut Survey) -> Result<()> {
        let (text, bytes) = (grid.text, grid.text.as_bytes());
        let mut mark = match self.notation {
            Notation::Point | Notation::Named(DecimalMark::Point) => b'.',
            Notation::Named(DecimalMark::Comma) => b',',
            // No text has this one, so the survey is shown each mark until it knows the column's.
            Notation::PointOrComma => 0xff,
        };
        let is_all_text = self.named == Some(ColumnType::Text);
        // Until the survey has had a number, or a text, it must be shown them.
        let (mut takes_numbers, mut takes_texts) = (false, is_all_text);
        for row in 0..grid.row_count() {
            let mut part = grid.cell(row, self.column);
            let is_quoted = bytes.get(part.start) == Some(&b'"');
            if is_quoted {
                part = part.start + 1..part.end - 1;
            }
            let raw = &bytes[part.clone()];
            let (Some(&first), Some(&last)) = (raw.first(), raw.last()) else {
                cells.push_missing(1);
                continue;
            };
            if self.nulls.is_empty() || !self.is_missing(raw) {
                if takes_numbers
                    && first <= b'9'
                    && !(self.notation == Notation::PointOrComma && matches!(*raw, [.., byte, _, _, _] if byte == mark))
                    && let Some(number) = short_decimal(bytes, part.clone(), mark)
                {
                    cells.push_number(number);
                    continue;
                }
                let is_verbatim =
                    first > b' ' && last > b' ' && !(is_quoted && grid.has_escapes && raw.contains(&b'"'));
                if takes_texts && is_verbatim && (first > b'9' || is_all_text || is_like_date(raw)) {
                    cells.push_text(text, part);
                    continue;
                }
            }
            let raw = if is_quoted { &text[part] } else { trimmed(&text[part]) };
            self.push(Cell { raw, is_quoted }, grid.line(row), cells, survey)?;
            let (has_number, has_text, known_mark) = survey.has_seen(self.column);
            (takes_numbers, takes_texts, mark) = (has_number, has_text || is_all_text, known_mark.unwrap_or(mark));
        }
        Ok(())
    }
}

/// No numeral has a dash right after a digit.
#[inline(always)]
fn is_like_date(cell: &[u8]) -> bool {
    matches!(cell, [_, _, _, b'0'..=b'9', b'-', ..])
}
