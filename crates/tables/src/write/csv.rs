//! CSV and TSV.
//!
//! Invariant: what is written reads back as the same rows, here or elsewhere, and opens in a spreadsheet without
//! running anything.

use super::grid::Grid;
use super::view::{View, Viewer, text_of};
use super::{Output, Result, WriteOptions, json};
use retroframe_heap::Value;
use std::io::{self, Write};

pub fn write(
    viewer: &mut Viewer<'_>,
    value: Value,
    delimiter: u8,
    options: &WriteOptions,
    out: &mut Output<'_>,
) -> Result<()> {
    let whole = viewer.view(value)?;
    let (grid, mut cells) = (Grid::new(viewer, whole)?, Vec::new());
    for (index, name) in grid.columns.iter().enumerate() {
        write_text(name, options, out)?;
        out.write_all(&[if index + 1 == grid.columns.len() { b'\n' } else { delimiter }])?;
    }
    for place in 0..grid.places {
        if !grid.read(viewer, place, &mut cells)? {
            continue;
        }
        // A row with nothing written in it would be skipped as blank.
        if cells.iter().all(|cell| matches!(cell, View::Missing)) {
            out.write_all(b"\"\"")?;
        }
        for (index, cell) in cells.drain(..).enumerate() {
            if index > 0 {
                out.write_all(&[delimiter])?;
            }
            match cell {
                View::Missing => {}
                View::Boolean(truth) => out.write_all(if truth { b"True" } else { b"False" })?,
                View::Number(number) => json::write_number(number, out)?,
                other => write_text(text_of(&json::as_text(viewer, other)?), options, out)?,
            }
        }
        out.write_all(b"\n")?;
    }
    Ok(())
}

fn write_text(text: &str, options: &WriteOptions, out: &mut Output<'_>) -> io::Result<()> {
    // A spreadsheet splits at whichever delimiter its locale has, so all of them are quoted.
    let has_special = text.bytes().any(|byte| b",;|\t\"\r\n".contains(&byte));
    let is_quoted = has_special || text.is_empty() || text.starts_with([' ', '\u{feff}']) || text.ends_with(' ');
    let quote: &[u8] = if is_quoted { b"\"" } else { b"" };
    out.write_all(quote)?;
    if !options.keeps_formulas && is_formula(text) {
        out.write_all(b"'")?;
    }
    for (index, piece) in text.split('"').enumerate() {
        out.write_all(if index > 0 { b"\"\"" } else { b"" })?;
        out.write_all(piece.as_bytes())?;
    }
    out.write_all(quote)
}

fn is_formula(text: &str) -> bool {
    match text.trim_start_matches(' ').as_bytes() {
        [b'=' | b'@' | b'\t' | b'\r', ..] => true,
        // A sign and digits, as in `-01` or a long id, can run nothing.
        [b'+' | b'-', rest @ ..] => !rest.iter().all(|byte| byte.is_ascii_digit() || b".,".contains(byte)),
        _ => false,
    }
}
