//! A whole result as JSON, where a list has a line for each element, or as JSON Lines. Rows need no common columns, so
//! each is written as soon as it has been computed.

use super::batch::Batcher;
use super::grid::Grid;
use super::json::{write_string, write_value};
use super::lines::{Lines, Style};
use super::parts::{Part, Parts};
use super::view::{View, Viewer};
use super::{Output, Result, WriteOptions};
use retroframe_heap::Value;
use std::io::Write;
use std::sync::Arc;

/// What comes before each row, and what after it.
#[derive(Clone, Copy)]
struct Framing(&'static [u8], &'static [u8]);

const AS_LINES: Framing = Framing(b"", b"\n");
/// The first comma of all is replaced by the opening bracket.
const AS_ELEMENTS: Framing = Framing(b",\n  ", b"");

pub fn write(
    viewer: &mut Viewer<'_>,
    value: Value,
    as_lines: bool,
    options: &WriteOptions,
    out: &mut Output<'_>,
) -> Result<()> {
    let mut parts = Parts::new(viewer, value)?;
    let is_array = match &parts {
        Parts::Lazy { .. } | Parts::Whole(Some(View::List(_))) => !as_lines,
        Parts::Whole(Some(View::Map(_))) => !as_lines && options.chosen_columns.is_some(),
        Parts::Whole(_) => false,
    };
    let framing = if is_array { AS_ELEMENTS } else { AS_LINES };
    let mut lines = Lines::new(viewer, options, is_array.then_some(b'['), out);
    if options.chosen_columns.is_some() {
        let mut grid = Grid::new(viewer, parts, options, None)?;
        let style = style_of(grid.names(), framing)?;
        while let Some(batch) = grid.next(viewer)? {
            lines.add(viewer, &style, batch)?;
        }
    } else {
        let mut batcher = Batcher::new(0);
        while let Some(part) = parts.next(viewer)? {
            match &part.whole {
                View::List(_) => write_elements(viewer, &part, &mut batcher, framing, &mut lines)?,
                View::Map(entries) if as_lines => (0..part.places).try_for_each(|index| {
                    let entry = viewer.entry_at(entries, index)?;
                    write_row(viewer, entry, framing, &mut lines)
                })?,
                other => write_row(viewer, other.clone(), framing, &mut lines)?,
            }
        }
    }
    lines.catch_up(viewer)?;
    if is_array {
        let closing: &[u8] = if lines.is_empty() { b"[]\n" } else { b"\n]\n" };
        lines.begin_with(closing)?;
    }
    Ok(())
}

fn write_elements(
    viewer: &mut Viewer<'_>,
    part: &Part,
    batcher: &mut Batcher,
    framing: Framing,
    lines: &mut Lines<'_, '_>,
) -> Result<()> {
    let mut start = 0;
    while start < part.places {
        let places = batcher.places(part, start);
        start = places.end;
        if let Some(uniform) = part.uniform(viewer, places.clone()) {
            let fields = viewer.fields_of(uniform.shape);
            let numbered = fields.keys.iter().map(|(_, field)| *field).enumerate();
            match batcher.by_columns(viewer, part, places.clone(), &uniform, numbered)? {
                Some(batch) if !batch.columns.is_empty() => {
                    lines.add(viewer, &style_of(fields.keys.iter().map(|(key, _)| key.as_str()), framing)?, batch)?;
                    continue;
                }
                // Fewer rows may fit.
                _ => batcher.adapt(viewer, places.len(), 2 * viewer.batch_bytes),
            }
        }
        lines.catch_up(viewer)?;
        for place in places {
            part.row(viewer, place)?.map_or(Ok(()), |row| write_row(viewer, row.content, framing, lines))?;
        }
    }
    Ok(())
}

fn write_row(viewer: &mut Viewer<'_>, row: View, framing: Framing, lines: &mut Lines<'_, '_>) -> Result<()> {
    let out = lines.begin_with(framing.0)?;
    write_value(viewer, row, 0, out)?;
    Ok(out.write_all(framing.1)?)
}

/// For objects with these keys, of which there is at least one.
fn style_of<'a>(keys: impl Iterator<Item = &'a str>, framing: Framing) -> Result<Arc<Style>> {
    let prefix = |(position, key)| {
        let mut prefix = if position == 0 { [framing.0, b"{"].concat() } else { vec![b','] };
        write_string(key, &mut prefix)?;
        prefix.push(b':');
        Ok(prefix)
    };
    Ok(Arc::new(Style {
        prefixes: keys.enumerate().map(prefix).collect::<Result<_>>()?,
        suffix: if framing.1.is_empty() { b"}" } else { b"}\n" },
        missing: b"null",
        blank_row: b"",
        booleans: [b"false", b"true"],
        infinity_quote: b"\"",
        spell_text: Box::new(|text, out| {
            _ = write_string(text, out);
            None
        }),
        json_is_text: false,
    }))
}
