//! One value as JSON, which is also how the other formats spell numbers and nested values.
//!
//! The writer keeps its own stack, so depth costs no native stack.

use super::Result;
use super::view::{Fields, View, Viewer, text_of};
use crate::Error;
use crate::charge::Charge;
use crate::error::quoted;
use hashbrown::HashSet;
use retroframe_heap::Value;
use std::io::{self, Write};
use std::rc::Rc;

/// A Map's key that is not a String is written as a string of its JSON, which does recurse.
const MAX_KEY_DEPTH: usize = 8;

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
        ..1e15 if number as i64 as f64 == number => out.write_all(itoa::Buffer::new().format(number as i64).as_bytes()),
        // A short binary fraction can lie halfway between two spellings, of which this library takes the other.
        1e-4..1e11 if !is_short_fraction(number) => out.write_all(zmij::Buffer::new().format_finite(number).as_bytes()),
        f64::INFINITY => out.write_all(if number < 0.0 { b"-Infinity" } else { b"Infinity" }),
        1e-7..=9_007_199_254_740_992.0 => write!(out, "{number}"),
        _ => write!(out, "{number:e}"),
    }
}

fn is_short_fraction(number: f64) -> bool {
    let scaled = number * f64::from(1 << 26);
    scaled as i64 as f64 == scaled
}

pub fn write_string(text: &str, out: &mut impl Write) -> io::Result<()> {
    Ok(serde_json::to_writer(out, text)?)
}

enum Container {
    List,
    Struct(Rc<Fields>),
    /// With the keys so far, unless they are all of a kind that no two of are spelled alike.
    Map(Option<(HashSet<String>, Charge)>),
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
        if let Some((mut container, frame)) = begin(view, out)? {
            if matches!(container, Container::Map(_)) && may_have_twin_keys(viewer, &frame)? {
                container = Container::Map(Some((HashSet::new(), Charge::new(viewer.machine.mutator().budget()))));
            }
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
        View::Map(entries) => return out.write_all(b"{").map(|()| Some((Container::Map(None), entries))),
    }
    Ok(None)
}

fn may_have_twin_keys(viewer: &mut Viewer<'_>, entries: &Value) -> Result<bool> {
    let (mut are_texts, mut are_numbers) = (true, true);
    for index in 0..viewer.len(entries)? {
        let key = viewer.get(&viewer.get(entries, index)?, 0)?;
        are_texts &= key.as_str().is_some();
        are_numbers &= key.as_number().is_some();
        viewer.spend(1)?;
    }
    Ok(!are_texts && !are_numbers)
}

/// Writes the next member's key, if it has one, and gives its value.
fn step(viewer: &mut Viewer<'_>, open: &mut Open, key_depth: usize, out: &mut impl Write) -> Result<View> {
    match &mut open.container {
        Container::List => viewer.view_at(&open.frame, open.next),
        Container::Struct(fields) => {
            let (key, field) = &fields.keys[open.next];
            write_string(key, out)?;
            out.write_all(b":")?;
            viewer.view_at(&open.frame, *field)
        }
        Container::Map(_) if key_depth == MAX_KEY_DEPTH => {
            Err(Error::Unwritable(format!("Maps are nested more than {MAX_KEY_DEPTH} deep within a Map's key")))
        }
        Container::Map(seen) => {
            let entry = viewer.get(&open.frame, open.next)?;
            let key = viewer.view_at(&entry, 0)?;
            let key = text_at_depth(viewer, key, key_depth + 1)?;
            let key = text_of(&key);
            if let Some((seen, charge)) = seen {
                viewer.checked(charge.add(key.len() + 2 * size_of::<String>()))?;
                if !seen.insert(key.to_owned()) {
                    let message = format!("two keys of a Map would both be {} in JSON; try jsonl or csv", quoted(key));
                    return Err(Error::Unwritable(message));
                }
            }
            write_string(key, out)?;
            out.write_all(b":")?;
            viewer.view_at(&entry, 1)
        }
    }
}
