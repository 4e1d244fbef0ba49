//! The language's print form.

use super::header::Header;
use super::parts::{Part, Parts};
use super::view::{View, Viewer};
use super::{Output, Result, WriteOptions};
use crate::Error;
use retroframe_heap::Value;
use retroframe_vm::key_order;
use retroframe_vm::values::NONE;
use std::io::Write;

pub fn write(viewer: &mut Viewer<'_>, value: Value, options: &WriteOptions, out: &mut Output<'_>) -> Result<()> {
    if options.chosen_columns.is_some() {
        let chosen = with_chosen_columns(viewer, value, options)?;
        viewer.machine.print(chosen, out)?;
    } else if viewer.machine.runtime().is_lazy(&value)
        && let Some(parts) = Parts::lazy(viewer, &value, false)?
    {
        drop(value);
        write_elements(viewer, parts, out)?;
    } else {
        viewer.machine.print(value, out)?;
    }
    Ok(out.write_all(b"\n")?)
}

fn write_elements(viewer: &mut Viewer<'_>, mut parts: Parts, out: &mut Output<'_>) -> Result<()> {
    let mut separator: &[u8] = b"";
    out.write_all(b"[")?;
    while let Some(Part { whole: View::List(list), places }) = parts.next(viewer)? {
        for place in 0..places {
            out.write_all(std::mem::replace(&mut separator, b", "))?;
            let element = viewer.get(&list, place)?;
            viewer.machine.print(element, out)?;
        }
    }
    Ok(out.write_all(b"]")?)
}

/// An Array with a struct of the chosen columns for each row. Like any struct, each prints its keys sorted.
fn with_chosen_columns(viewer: &mut Viewer<'_>, value: Value, options: &WriteOptions) -> Result<Value> {
    let (mut header, mut parts) = (Header::new(options), Parts::Whole(Some(viewer.view(value)?)));
    let Some(part) = parts.next(viewer)? else { return Ok(NONE) };
    let row_count = header.survey(viewer, &part)?;
    let order = header.finish(viewer, row_count)?;
    let mut keys: Vec<&str> = order.iter().map(|&column| header.name(column)).collect();
    keys.sort_by(|a, b| key_order(a, b));
    let shape = viewer.checked(viewer.machine.runtime().shapes.for_struct(keys.iter().copied()))?;

    let mut rows = viewer.checked(viewer.machine.mutator().array(&Default::default(), 0))?;
    for place in 0..part.places {
        let Some(row) = part.row(viewer, place)? else { continue };
        let (View::Struct(frame, fields), None) = (&row.content, &row.key) else {
            return Err(Error::Unwritable("as text, columns can be chosen only from structs; try --format csv".into()));
        };
        let mut members = vec![NONE; keys.len()];
        for (key, field) in &fields.keys {
            if let Ok(column) = keys.binary_search_by(|chosen| key_order(chosen, key)) {
                members[column] = viewer.get(frame, *field)?;
            }
        }
        viewer.checked(viewer.machine.mutator().push_record(&mut rows, shape, &members))?;
    }
    if matches!(part.whole, View::Struct(..)) { viewer.get(&rows, 0) } else { Ok(rows) }
}
