//! CSV and TSV.
//!
//! Invariant: what is written reads back as the same rows, here or elsewhere, and opens in a spreadsheet without
//! running anything.

use super::grid::Grid;
use super::lines::{Altered, Lines, Style};
use super::parts::Parts;
use super::view::Viewer;
use super::{Output, Result, WriteOptions};
use crate::error::quoted;
use retroframe_heap::Value;
use std::io::Write;
use std::sync::Arc;

pub fn write(
    viewer: &mut Viewer<'_>,
    value: Value,
    delimiter: u8,
    options: &WriteOptions,
    out: &mut Output<'_>,
) -> Result<()> {
    let parts = Parts::new(viewer, value)?;
    let (mut grid, keeps_formulas) = (Grid::new(viewer, parts, options, None)?, options.keeps_formulas);
    let style = Arc::new(Style {
        prefixes: (0..grid.order.len()).map(|position| vec![delimiter; position.min(1)]).collect(),
        suffix: b"\n",
        missing: b"",
        // A row with nothing written in it would be skipped as blank.
        blank_row: b"\"\"",
        booleans: [b"False", b"True"],
        infinity_quote: b"",
        spell_text: Box::new(move |text, out| spell_text(text, keeps_formulas, out)),
        json_is_text: true,
    });
    let (mut header, mut altered) = (Vec::new(), None);
    for (name, prefix) in grid.names().zip(&style.prefixes) {
        header.extend(prefix);
        altered = altered.or(spell_text(name, keeps_formulas, &mut header));
    }
    header.extend(grid.order.first().map(|_| b'\n'));
    out.write_all(&header)?;

    let mut lines = Lines::new(viewer, options, None, out);
    while let Some(batch) = grid.next(viewer)? {
        lines.add(viewer, &style, batch)?;
    }
    lines.catch_up(viewer)?;
    if let Some(Altered(example)) = altered.or(lines.altered) {
        options.warnings.add(format!(
            "texts that a spreadsheet would take for formulas, such as {example}, have been written with a ' in \
             front; --keep-formulas writes them as they are"
        ));
    }
    Ok(())
}

fn spell_text(text: &str, keeps_formulas: bool, out: &mut Vec<u8>) -> Option<Altered> {
    // A spreadsheet splits at whichever delimiter its locale has, so all of them are quoted.
    let is_special = |byte| matches!(byte, b',' | b';' | b'|' | b'\t' | b'"' | b'\r' | b'\n');
    let has_special = text.bytes().fold(false, |found, byte| found | is_special(byte));
    let is_quoted = has_special || text.is_empty() || text.starts_with([' ', '\u{feff}']) || text.ends_with(' ');
    let is_guarded = !keeps_formulas && is_formula(text);
    out.extend(is_quoted.then_some(b'"'));
    out.extend(is_guarded.then_some(b'\''));
    if is_quoted {
        for piece in text.split_inclusive('"') {
            out.extend_from_slice(piece.as_bytes());
            out.extend(piece.ends_with('"').then_some(b'"'));
        }
        out.push(b'"');
    } else {
        out.extend_from_slice(text.as_bytes());
    }
    is_guarded.then(|| Altered(quoted(text)))
}

fn is_formula(text: &str) -> bool {
    match text.trim_start_matches(' ').as_bytes() {
        [b'=' | b'@' | b'\t' | b'\r', ..] => true,
        // A sign and a numeral, as in `-01`, `-5%` or a long id, can run nothing.
        [b'+' | b'-', rest @ ..] => !rest.iter().all(|byte| byte.is_ascii_digit() || b".,%".contains(byte)),
        _ => false,
    }
}
