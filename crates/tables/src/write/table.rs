//! Aligned columns for a person to read.
//!
//! Invariant: whatever is left out is owned up to, and no cell can move the cursor or turn the line around.

use super::header::Header;
use super::parts::{Part, Parts, Row};
use super::view::{View, Viewer, text_of};
use super::{Output, Result, WriteOptions, json};
use crate::Error;
use crate::charge::Charge;
use retroframe_heap::Value;
use std::collections::VecDeque;
use std::io::Write;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const GAP: &str = "  ";
const ELLIPSIS: &str = "…";
const MAX_DECIMALS: usize = 6;
/// Enough for any sensible character, with its accents.
const MAX_BYTES_PER_WIDTH: usize = 16;

enum Cell {
    Missing,
    Number(f64),
    Text(String),
}

pub fn write(viewer: &mut Viewer<'_>, value: Value, options: &WriteOptions, out: &mut Output<'_>) -> Result<()> {
    let (mut header, tail) = (Header::new(options), options.max_rows / 4);
    let (ends, row_count) = ends_of(viewer, value, &mut header, options.max_rows - tail, tail)?;
    let order = header.finish(viewer, row_count)?;
    let names: Vec<String> = order.iter().map(|&column| header.name(column).to_owned()).collect();
    let (head, hidden_rows) = (options.max_rows - tail, row_count - ends.len());

    let mut clipper = Clipper { width: options.max_cell_width.max(1), has_clipped: false };
    let mut charge = Charge::new(viewer.machine.mutator().budget());
    let mut read = |row: &Row| read_row(viewer, &mut header, &order, row, &mut clipper, &mut charge);
    let rows: Vec<Vec<Cell>> = ends.iter().map(&mut read).collect::<Result<_>>()?;

    let (mut columns, mut width) = (Vec::new(), 0);
    for (index, name) in names.iter().enumerate() {
        viewer.spend(rows.len())?;
        let column = Column::new(clipper.clip(name), rows.iter().map(|row| &row[index]));
        width += column.width + if index > 0 { GAP.len() } else { 0 };
        if width > options.max_width && index > 0 {
            break;
        }
        columns.push(column);
    }
    if !columns.is_empty() {
        write_line(&columns, |column| column.name.clone(), out)?;
        write_line(&columns, |column| "─".repeat(column.width), out)?;
    }
    for row in 0..=rows.len() {
        viewer.spend(columns.len())?;
        if row == head && hidden_rows > 0 {
            write_line(&columns, |_| ELLIPSIS.to_owned(), out)?;
        }
        if row < rows.len() {
            write_line(&columns, |column| column.cells[row].clone(), out)?;
        }
    }
    write_note(row_count, hidden_rows, &names[columns.len()..], &mut clipper, out)
}

fn write_note(
    row_count: usize,
    hidden_rows: usize,
    hidden: &[String],
    clipper: &mut Clipper,
    out: &mut Output<'_>,
) -> Result<()> {
    let mut omissions = Vec::new();
    if hidden_rows > 0 {
        omissions.push(counted(hidden_rows, "row"));
    }
    if clipper.has_clipped {
        omissions.push("the ends of long cells".to_owned());
    }
    if !hidden.is_empty() {
        let names = hidden.iter().take(clipper.width).map(String::as_str).collect::<Vec<_>>().join(", ");
        omissions.push(format!("{} ({})", counted(hidden.len(), "column"), clipper.clip(&names)));
    }
    if !omissions.is_empty() {
        let rows = counted(row_count, "row");
        writeln!(out, "{rows}. Not shown: {}. --format csv shows everything.", omissions.join("; "))?;
    } else if row_count == 0 {
        writeln!(out, "0 rows")?;
    }
    Ok(())
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first `head` rows and the last `tail` of the others, and how many rows there are in all.
fn ends_of(
    viewer: &mut Viewer<'_>,
    value: Value,
    header: &mut Header<'_>,
    head: usize,
    tail: usize,
) -> Result<(Vec<Row>, usize)> {
    let (mut parts, mut first, mut last, mut row_count) = (Parts::new(viewer, value)?, Vec::new(), VecDeque::new(), 0);
    while let Some(part) = parts.next(viewer)? {
        row_count += header.survey(viewer, &part)?;
        let mut places = 0..part.places;
        first.extend(take_rows(viewer, &part, &mut places, head - first.len())?);
        last.extend(take_rows(viewer, &part, &mut places.rev(), tail)?.into_iter().rev());
        last.drain(..last.len().saturating_sub(tail));
    }
    first.extend(last);
    let row_count = row_count.max(first.len());
    Ok((first, row_count))
}

fn take_rows(
    viewer: &mut Viewer<'_>,
    part: &Part,
    places: &mut impl Iterator<Item = usize>,
    count: usize,
) -> Result<Vec<Row>> {
    places.filter_map(|place| part.row(viewer, place).transpose()).take(count).collect()
}

fn read_row(
    viewer: &mut Viewer<'_>,
    header: &mut Header<'_>,
    order: &[usize],
    row: &Row,
    clipper: &mut Clipper,
    charge: &mut Charge,
) -> Result<Vec<Cell>> {
    let mut cells = hashbrown::HashMap::new();
    header.spread(
        viewer,
        row,
        |_| true,
        |viewer, column, view| clipper.cell(viewer, view).map(|cell| _ = cells.insert(column, cell)),
    )?;
    let row: Vec<Cell> = order.iter().map(|column| cells.remove(column).unwrap_or(Cell::Missing)).collect();
    let text_bytes: usize = row.iter().map(|cell| if let Cell::Text(text) = cell { text.len() } else { 0 }).sum();
    // Once as cells, and once as they are shown.
    viewer.checked(charge.add(2 * (size_of_val(&*row) + text_bytes)))?;
    viewer.spend(row.len())?;
    Ok(row)
}

struct Clipper {
    width: usize,
    has_clipped: bool,
}

impl Clipper {
    fn cell(&mut self, viewer: &mut Viewer<'_>, view: View) -> Result<Cell> {
        Ok(match view {
            View::Missing => Cell::Missing,
            View::Number(number) => Cell::Number(number),
            View::Boolean(truth) => Cell::Text((if truth { "True" } else { "False" }).to_owned()),
            View::Text(text) => Cell::Text(self.clip(text_of(&text))),
            nested => {
                // The writer stops when this is full, however large the value is.
                let mut start =
                    std::io::Cursor::new(vec![0; self.width.min(4096) * MAX_BYTES_PER_WIDTH].into_boxed_slice());
                match json::write_value(viewer, nested, 0, &mut start) {
                    Ok(()) | Err(Error::Output(_)) => {}
                    Err(error) => return Err(error),
                }
                Cell::Text(self.clip(&String::from_utf8_lossy(&start.get_ref()[..start.position() as usize])))
            }
        })
    }

    fn clip(&mut self, text: &str) -> String {
        let start = &text[..text.floor_char_boundary(self.width.saturating_mul(MAX_BYTES_PER_WIDTH))];
        let mut shown = String::new();
        for char in start.chars() {
            let turns_text = matches!(char, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if char.is_control() || turns_text { shown.extend(char.escape_default()) } else { shown.push(char) }
        }
        if shown.width() <= self.width && start.len() == text.len() {
            return shown;
        }
        self.has_clipped = true;
        let mut used = 0;
        let fits = |char: &char| {
            used += char.width().unwrap_or(0);
            used < self.width
        };
        shown.chars().take_while(fits).chain(ELLIPSIS.chars()).collect()
    }
}

struct Column {
    name: String,
    cells: Vec<String>,
    width: usize,
    is_numeric: bool,
}

impl Column {
    fn new<'a>(name: String, cells: impl Iterator<Item = &'a Cell> + Clone) -> Column {
        let numbers =
            cells.clone().filter_map(|cell| if let Cell::Number(number) = cell { Some(*number) } else { None });
        // With as many decimals in each, the points line up.
        let decimals = numbers.clone().filter(|&number| is_plain(number)).map(decimals_of).max().unwrap_or(0);
        let is_numeric = numbers.count() > cells.clone().filter(|cell| matches!(cell, Cell::Text(_))).count();
        let show = |cell: &Cell| match cell {
            Cell::Missing => "None".to_owned(),
            Cell::Number(number) if is_plain(*number) => format!("{number:.decimals$}"),
            Cell::Number(number) if number.is_infinite() || number.fract() == 0.0 => {
                retroframe_vm::number::format(*number)
            }
            Cell::Number(number) => format!("{number:.3E}"),
            Cell::Text(text) => text.clone(),
        };
        let cells: Vec<String> = cells.map(show).collect();
        let width = cells.iter().chain([&name]).map(|cell| cell.width()).max().unwrap_or(0).max(1);
        Column { name, cells, width, is_numeric }
    }
}

fn is_plain(number: f64) -> bool {
    number == 0.0 || (1e-4..1e15).contains(&number.abs())
}

fn decimals_of(number: f64) -> usize {
    format!("{number:.MAX_DECIMALS$}").trim_end_matches('0').split_once('.').map_or(0, |(_, decimals)| decimals.len())
}

fn write_line(columns: &[Column], text_for: impl Fn(&Column) -> String, out: &mut Output<'_>) -> Result<()> {
    let padded = |column: &Column| {
        let text = text_for(column);
        let padding = " ".repeat(column.width.saturating_sub(text.width()));
        if column.is_numeric { padding + &text } else { text + &padding }
    };
    Ok(writeln!(out, "{}", columns.iter().map(padded).collect::<Vec<_>>().join(GAP).trim_end())?)
}
