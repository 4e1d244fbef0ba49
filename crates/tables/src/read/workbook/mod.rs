//! Excel and OpenDocument workbooks, which `calamine` parses. One sheet is read whole, and then handed out.
//!
//! Invariant: what an archive will expand to is measured, and charged, before the library sees it.

mod cost;
mod sheet;

use super::arrow::{contained, read_charged};
use super::batch::Batch;
use super::meter::{Charge, Meter};
use super::source::Input;
use super::{ReadOptions, Reader, Result};
use crate::error::{Note, Problem, quoted};
use calamine::{Data, Ods, Reader as Workbook, SheetType, SheetVisible, Xls, XlsError, XlsOptions, Xlsx};
use retroframe_vm::Limit;
use sheet::{Rows, Sheet};
use std::fmt::Display;
use std::io::Cursor;

type Bytes<'a> = Cursor<&'a [u8]>;

/// How many times its own size the records of an `.xls` file take, once parsed.
const XLS_EXPANSION: usize = 12;

pub fn open(meter: Meter<'_>, mut input: Input, options: &ReadOptions) -> Result<Box<dyn Reader>> {
    let bytes = read_charged(meter, &mut input, Vec::new(), usize::MAX)?;
    let (mut charge, mut rows) = (Charge::new(meter.allowance), Rows::new(meter, options));
    contained(|| {
        if !bytes.starts_with(b"PK") {
            return read_xls(&bytes, &mut charge, options, &mut rows);
        }
        match cost::charge_for_archive(meter, &bytes, &mut charge)? {
            cost::Kind::Excel => read_xlsx(&bytes, options, &mut rows),
            cost::Kind::OpenDocument => {
                read_range(Ods::new(Cursor::new(&*bytes)).map_err(damaged)?, options, &mut rows)
            }
        }
    })?;
    Ok(Box::new(rows.finish()?))
}

fn read_xlsx(bytes: &[u8], options: &ReadOptions, rows: &mut Rows<'_>) -> Result<()> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let name = choose_sheet(&workbook, options)?;
    let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        rows.add(cell.get_position(), Data::from(cell.get_value().clone()))?;
    }
    Ok(())
}

fn read_xls(bytes: &[u8], charge: &mut Charge, options: &ReadOptions, rows: &mut Rows<'_>) -> Result<()> {
    // Each sheet becomes a full rectangle of values and one of formulas, and the chosen one is copied.
    const CELL_BYTES: usize = 3 * size_of::<Data>();
    charge.set(bytes.len().saturating_mul(XLS_EXPANSION))?;
    let mut settings = XlsOptions::default();
    settings.max_cells = charge.payer().limit_bytes() / 2 / CELL_BYTES;
    match Xls::new_with_options(Cursor::new(bytes), settings) {
        Ok(workbook) => read_range(workbook, options, rows),
        Err(XlsError::CellLimitExceeded { .. }) => Err(Problem::Limit(Limit::Memory)),
        Err(error) => {
            Err(Problem::new(format!("is no Excel workbook, or is damaged or has a password: {}", brief(error))))
        }
    }
}

fn read_range<'a>(
    mut workbook: impl Workbook<Bytes<'a>, Error: Display>,
    options: &ReadOptions,
    rows: &mut Rows<'_>,
) -> Result<()> {
    let range = workbook.worksheet_range(&choose_sheet(&workbook, options)?).map_err(damaged)?;
    let (top, left) = range.start().unwrap_or_default();
    range
        .used_cells()
        .try_for_each(|(row, column, value)| rows.add((top + row as u32, left + column as u32), value.clone()))
}

/// The one that is named or numbered, or else the first that is shown.
fn choose_sheet<'a>(workbook: &impl Workbook<Bytes<'a>>, options: &ReadOptions) -> Result<String> {
    let sheets = || workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let Some(wanted) = &options.sheet else {
        let first = sheets().find(|sheet| sheet.visible == SheetVisible::Visible).or_else(|| sheets().next());
        return first
            .map(|sheet| sheet.name.clone())
            .ok_or_else(|| Problem::new("is a workbook with no sheet of cells"));
    };
    let by_name = sheets().find(|sheet| sheet.name.to_lowercase() == wanted.to_lowercase());
    let sheet = by_name.or_else(|| sheets().nth(wanted.parse::<usize>().ok()?.checked_sub(1)?));
    sheet.map(|sheet| sheet.name.clone()).ok_or_else(|| {
        let names: Vec<String> = sheets().take(20).map(|sheet| quoted(&sheet.name)).collect();
        Problem::new(format!("has no sheet {}; it has {}", quoted(wanted), names.join(", ")))
    })
}

fn damaged(cause: impl Display) -> Problem {
    Problem::new(format!("is a zip archive or an Excel workbook, and is damaged or cut short: {}", brief(cause)))
}

fn brief(cause: impl Display) -> String {
    cause.to_string().chars().take(200).filter(|char| !char.is_control()).collect()
}

impl Reader for Sheet {
    fn next_batch(&mut self, _: Meter<'_>) -> Result<Option<Batch>> {
        Ok(self.batches.pop_front())
    }

    fn columns(&self) -> Vec<String> {
        self.columns.clone()
    }

    fn warnings(&self) -> Vec<Note> {
        self.warnings.clone()
    }
}
