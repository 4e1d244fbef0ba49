//! Aligned columns for a person to read.
//!
//! Invariant: whatever is left out is owned up to, and no cell can move the cursor or turn the line around.

use super::grid::Grid;
use super::view::{View, Viewer, text_of};
use super::{Output, Result, WriteOptions, json};
use crate::Error;
use crate::charge::Charge;
use retroframe_heap::Value;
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
    let whole = viewer.view(value)?;
    let grid = Grid::new(viewer, whole)?;
    let mut clipper = Clipper { width: options.max_cell_width.max(1), has_clipped: false };
    let hidden_rows = grid.row_count.saturating_sub(options.max_rows);
    let head = if hidden_rows > 0 { options.max_rows - options.max_rows / 4 } else { grid.row_count };
    let tail = grid.row_count - hidden_rows - head;

    let mut charge = Charge::new(viewer.machine.mutator().budget());
    let mut rows = read_rows(viewer, &grid, 0..grid.places, head, &mut clipper, &mut charge)?;
    rows.extend(read_rows(viewer, &grid, (0..grid.places).rev(), tail, &mut clipper, &mut charge)?.into_iter().rev());

    let (mut columns, mut width) = (Vec::new(), 0);
    for (index, name) in grid.columns.iter().enumerate() {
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
    write_note(&grid, hidden_rows, columns.len(), &mut clipper, out)
}

fn write_note(
    grid: &Grid,
    hidden_rows: usize,
    shown_columns: usize,
    clipper: &mut Clipper,
    out: &mut Output<'_>,
) -> Result<()> {
    let (mut omissions, hidden) = (Vec::new(), &grid.columns[shown_columns..]);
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
        let rows = counted(grid.row_count, "row");
        writeln!(out, "{rows}. Not shown: {}. --format csv shows everything.", omissions.join("; "))?;
    } else if grid.row_count == 0 {
        writeln!(out, "0 rows")?;
    }
    Ok(())
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn read_rows(
    viewer: &mut Viewer<'_>,
    grid: &Grid,
    mut places: impl Iterator<Item = usize>,
    count: usize,
    clipper: &mut Clipper,
    charge: &mut Charge,
) -> Result<Vec<Vec<Cell>>> {
    let (mut rows, mut views) = (Vec::new(), Vec::new());
    while rows.len() < count
        && let Some(place) = places.next()
    {
        if grid.read(viewer, place, &mut views)? {
            let row: Vec<Cell> = views.drain(..).map(|view| clipper.cell(viewer, view)).collect::<Result<_>>()?;
            let text_bytes: usize =
                row.iter().map(|cell| if let Cell::Text(text) = cell { text.len() } else { 0 }).sum();
            // Once as cells, and once as they are shown.
            viewer.checked(charge.add(2 * (size_of_val(&*row) + text_bytes)))?;
            rows.push(row);
        }
    }
    Ok(rows)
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
