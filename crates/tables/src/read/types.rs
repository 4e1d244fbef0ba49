//! Giving a column the type that the user has named.
//!
//! Invariant: every cell of such a column becomes that type or is missing, or else reading fails. Converting a cell
//! twice changes nothing.

use super::batch::{Batch, Column, NO_CODE, NO_INTEGER};
use super::gather::{Cell, Cells};
use super::tape::Tape;
use super::{ColumnType, Result};
use crate::error::{Problem, quoted};
use retroframe_vm::number;

/// Converts the columns of each batch in turn.
#[derive(Default)]
pub struct Conversion {
    types: Vec<(String, ColumnType)>,
    rows_before: usize,
}

impl Conversion {
    pub fn new(types: &[(String, ColumnType)]) -> Conversion {
        Conversion { types: types.to_vec(), rows_before: 0 }
    }

    pub fn apply(&mut self, batch: &mut Batch) -> Result<()> {
        if self.types.is_empty() {
            return Ok(());
        }
        let mut failures = Vec::new();
        for (name, column) in batch.names.iter().zip(&mut batch.columns) {
            let Some(wanted) = ColumnType::among(&self.types, name).filter(|wanted| !wanted.describes(column)) else {
                continue;
            };
            let (mut converted, cells) = (Cells::default(), cells_of(column, &batch.tape));
            match cells.iter().position(|&cell| !wanted.push(cell, &mut converted)) {
                Some(row) => failures.push((row, wanted.refusal(name, cells[row]))),
                None => *column = converted.finish(),
            }
        }
        if let Some((row, message)) = failures.into_iter().min_by_key(|&(row, _)| row) {
            return Err(Problem::new(format!("in row {}, {message}", self.rows_before + row + 1)));
        }
        self.rows_before += batch.row_count;
        batch.settle()
    }
}

fn cells_of<'a>(column: &'a Column, tape: &'a Tape) -> Vec<Cell<'a>> {
    fn each<'a, T: Copy + PartialEq>(cells: &[T], missing: T, cell: impl Fn(T) -> Cell<'a>) -> Vec<Cell<'a>> {
        cells.iter().map(|&raw| if raw == missing { Cell::Missing } else { cell(raw) }).collect()
    }
    match column {
        Column::Missing(count) => vec![Cell::Missing; *count],
        Column::Booleans(cells) => cells.iter().map(|cell| cell.map_or(Cell::Missing, Cell::Boolean)).collect(),
        Column::Integers(cells) => each(cells, NO_INTEGER, |integer| Cell::Number(integer.into())),
        Column::Doubles(cells) => cells.iter().map(|&number| number_or_missing(number)).collect(),
        Column::Texts { dictionary, codes } => each(codes, NO_CODE, |code| Cell::Text(dictionary.get(code))),
        Column::Tokens(starts) => each(starts, NO_CODE, |start| tape.cell(start as usize)),
        // No type takes these, so where they are does not matter.
        Column::Structs { count, .. } => vec![Cell::Tokens(0); *count],
        Column::Mixed { tags, choices } => {
            let mut choices: Vec<_> = choices.iter().map(|choice| cells_of(choice, tape).into_iter()).collect();
            tags.iter().filter_map(|&tag| choices[usize::from(tag)].next()).collect()
        }
    }
}

pub fn number_or_missing(number: f64) -> Cell<'static> {
    if number.is_nan() { Cell::Missing } else { Cell::Number(number) }
}

impl ColumnType {
    /// The last that is named for a column.
    pub(super) fn among(types: &[(String, ColumnType)], column: &str) -> Option<ColumnType> {
        types.iter().rev().find(|(name, _)| name == column).map(|&(_, named)| named)
    }

    fn describes(self, column: &Column) -> bool {
        matches!(
            (self, column),
            (_, Column::Missing(_))
                | (ColumnType::Boolean, Column::Booleans(_))
                | (ColumnType::Number, Column::Integers(_) | Column::Doubles(_))
                | (ColumnType::Text, Column::Texts { .. })
        )
    }

    /// Adds a cell as this type, or says that it cannot.
    pub(super) fn push(self, cell: Cell<'_>, cells: &mut Cells) -> bool {
        let mut push = |cell: Option<Cell<'_>>| cell.map(|cell| cells.push(cell)).is_some();
        match (self, cell) {
            (_, Cell::Tokens(_)) => false,
            (_, Cell::Missing)
            | (ColumnType::Boolean, Cell::Boolean(_))
            | (ColumnType::Number, Cell::Number(_))
            | (ColumnType::Text, Cell::Text(_)) => push(Some(cell)),
            (ColumnType::Number, Cell::Boolean(truth)) => push(Some(Cell::Number(truth.into()))),
            (_, Cell::Boolean(truth)) => self.push(Cell::Text(if truth { "true" } else { "false" }), cells),
            (_, Cell::Number(number)) => self.push(Cell::Text(&number::format(number)), cells),
            (_, Cell::Text(text)) if text.trim().is_empty() => push(Some(Cell::Missing)),
            (ColumnType::Boolean, Cell::Text(text)) => push(boolean(text.trim()).map(Cell::Boolean)),
            (ColumnType::Number, Cell::Text(text)) => push(text.trim().parse().ok().map(number_or_missing)),
            (ColumnType::Date, Cell::Text(text)) => push(date(text.trim()).as_deref().map(Cell::Text)),
        }
    }

    /// Why a cell could not be [pushed](Self::push).
    #[cold]
    pub(super) fn refusal(self, column: &str, cell: Cell<'_>) -> String {
        let found = match cell {
            Cell::Text(text) => quoted(text),
            Cell::Number(number) => number::format(number),
            Cell::Boolean(truth) => truth.to_string(),
            Cell::Missing | Cell::Tokens(_) => "a list or a struct".to_owned(),
        };
        let wanted = match self {
            ColumnType::Boolean => "a boolean such as true, no or 1",
            ColumnType::Number => "a number",
            ColumnType::Text => "text",
            ColumnType::Date => "a date such as 2024-01-31",
        };
        format!("column {} has {found}, but --type asks for {wanted}", quoted(column))
    }
}

fn boolean(text: &str) -> Option<bool> {
    let is_among = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is_true = is_among(["true", "t", "yes", "y", "1", "1.0"]);
    (is_true || is_among(["false", "f", "no", "n", "0", "0.0"])).then_some(is_true)
}

/// In ISO 8601. Only forms that leave no doubt about which part is the month are taken, and a time of day is dropped.
fn date(text: &str) -> Option<String> {
    let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, "0:0"));
    let is_time = time.starts_with(|first: char| first.is_ascii_digit()) && time.contains(':');
    let mark = date.chars().find(|char| !char.is_ascii_digit());
    let parts: Vec<&str> = match mark {
        None if date.len() == 8 => vec![&date[..4], &date[4..6], &date[6..]],
        Some(mark @ ('-' | '/' | '.')) => date.split(mark).collect(),
        _ => return None,
    };
    let (year, month, day) = match parts[..] {
        [year, month, day] if year.len() == 4 => (year, month, day),
        [day, month, year] if year.len() == 4 && mark == Some('.') => (year, month, day),
        _ => return None,
    };
    let number = |digits: &str, most: usize| {
        digits.parse::<u32>().ok().filter(|_| digits.len() <= most && !digits.starts_with('+'))
    };
    let (year, month, day) = (number(year, 4)?, number(month, 2)?, number(day, 2)?);
    let days = match month {
        2 => 28 + u32::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => return None,
    };
    (is_time && (1..=days).contains(&day)).then(|| format!("{year:04}-{month:02}-{day:02}"))
}
