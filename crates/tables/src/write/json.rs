//! JSON and JSON Lines, and the spelling of numbers and nested values in the other text formats.
//!
//! The writer keeps its own stack, so depth costs no native stack.

use super::view::{Fields, View, Viewer, text_of};
use super::{Output, Result};
use crate::Error;
use retroframe_heap::Value;
use std::io::{self, Write};
use std::rc::Rc;

/// A Map's key that is not a String is written as a string of its JSON, which does recurse.
const MAX_KEY_DEPTH: usize = 8;

/// A list gets a line for each element, which keeps a table readable.
pub fn write_document(viewer: &mut Viewer<'_>, value: Value, out: &mut Output<'_>) -> Result<()> {
    let list = match viewer.view(value)? {
        View::List(list) => list,
        other => return write_line(viewer, other, out),
    };
    let mut is_first = true;
    for index in 0..viewer.len(&list)? {
        if let Some(element) = viewer.row_at(&list, index)? {
            out.write_all(if std::mem::take(&mut is_first) { b"[\n  " } else { b",\n  " })?;
            write_value(viewer, element, 0, out)?;
        }
    }
    Ok(out.write_all(if is_first { b"[]\n" } else { b"\n]\n" })?)
}

pub fn write_lines(viewer: &mut Viewer<'_>, value: Value, out: &mut Output<'_>) -> Result<()> {
    match viewer.view(value)? {
        View::List(list) => (0..viewer.len(&list)?).try_for_each(|index| match viewer.row_at(&list, index)? {
            Some(row) => write_line(viewer, row, out),
            None => Ok(()),
        }),
        View::Map(entries) => (0..viewer.len(&entries)?).try_for_each(|index| {
            let entry = viewer.entry_at(&entries, index)?;
            write_line(viewer, entry, out)
        }),
        other => write_line(viewer, other, out),
    }
}

fn write_line(viewer: &mut Viewer<'_>, view: View, out: &mut Output<'_>) -> Result<()> {
    write_value(viewer, view, 0, out)?;
    Ok(out.write_all(b"\n")?)
}

/// A String as it is, and anything else as JSON.
pub fn as_text(viewer: &mut Viewer<'_>, view: View) -> Result<Value> {
    text_at_depth(viewer, view, 0)
}

fn text_at_depth(viewer: &mut Viewer<'_>, view: View, key_depth: usize) -> Result<Value> {
    if let View::Text(text) = view {
        return Ok(text);
    }
    let mut buffer = viewer.buffer();
    let outcome = write_value(viewer, view, key_depth, &mut buffer);
    viewer.text_in(buffer, outcome)
}

/// The fewest digits that read back exactly, with an exponent only for the very large and the very small.
pub fn write_number(number: f64, out: &mut impl Write) -> io::Result<()> {
    match number.abs() {
        f64::INFINITY => out.write_all(if number < 0.0 { b"-Infinity" } else { b"Infinity" }),
        ..1e15 if number.fract() == 0.0 => Ok(serde_json::to_writer(out, &(number as i64))?),
        1e-7..=9_007_199_254_740_992.0 => write!(out, "{number}"),
        _ => write!(out, "{number:e}"),
    }
}

fn write_string(text: &str, out: &mut impl Write) -> io::Result<()> {
    Ok(serde_json::to_writer(out, text)?)
}

enum Container {
    List,
    Struct(Rc<Fields>),
    Map,
}

struct Open {
    container: Container,
    frame: Value,
    next: usize,
    count: usize,
}

pub fn write_value(viewer: &mut Viewer<'_>, mut view: View, key_depth: usize, out: &mut impl Write) -> Result<()> {
    let mut stack: Vec<Open> = Vec::new();
    loop {
        if let Some((container, frame)) = begin(view, out)? {
            stack.push(Open { container, count: viewer.len(&frame)?, frame, next: 0 });
        }
        while let Some(done) = stack.pop_if(|open| open.next == open.count) {
            out.write_all(if matches!(done.container, Container::List) { b"]" } else { b"}" })?;
        }
        let Some(open) = stack.last_mut() else { return Ok(()) };
        if open.next > 0 {
            out.write_all(b",")?;
        }
        view = step(viewer, open, key_depth, out)?;
        open.next += 1;
    }
}

/// Writes the whole of a scalar, or the opening of a container.
fn begin(view: View, out: &mut impl Write) -> io::Result<Option<(Container, Value)>> {
    match view {
        View::Missing => out.write_all(b"null")?,
        View::Boolean(truth) => write!(out, "{truth}")?,
        View::Number(number) if number.is_finite() => write_number(number, out)?,
        View::Number(number) => write_string(if number < 0.0 { "-Infinity" } else { "Infinity" }, out)?,
        View::Text(text) => write_string(text_of(&text), out)?,
        View::List(list) => return out.write_all(b"[").map(|()| Some((Container::List, list))),
        View::Struct(frame, fields) => return out.write_all(b"{").map(|()| Some((Container::Struct(fields), frame))),
        View::Map(entries) => return out.write_all(b"{").map(|()| Some((Container::Map, entries))),
    }
    Ok(None)
}

/// Writes the next member's key, if it has one, and gives its value.
fn step(viewer: &mut Viewer<'_>, open: &Open, key_depth: usize, out: &mut impl Write) -> Result<View> {
    match &open.container {
        Container::List => viewer.view_at(&open.frame, open.next),
        Container::Struct(fields) => {
            let (key, field) = &fields.keys[open.next];
            write_string(key, out)?;
            out.write_all(b":")?;
            viewer.view_at(&open.frame, *field)
        }
        Container::Map if key_depth == MAX_KEY_DEPTH => {
            Err(Error::Unwritable(format!("Maps are nested more than {MAX_KEY_DEPTH} deep within a Map's key")))
        }
        Container::Map => {
            let entry = viewer.get(&open.frame, open.next)?;
            let key = viewer.view_at(&entry, 0)?;
            write_string(text_of(&text_at_depth(viewer, key, key_depth + 1)?), out)?;
            out.write_all(b":")?;
            viewer.view_at(&entry, 1)
        }
    }
}
