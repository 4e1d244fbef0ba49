//! Reading a whole input into one array.

use super::batch::Batch;
use super::builder::Builder;
use super::interner::Dictionaries;
use super::source::Position;
use super::supervisor::Supervised;
use super::{ReadOptions, Result, Sites, Source};
use crate::error::Problem;
use crate::{DeclaredType, Error, Remark};
use retroframe_heap::{Kind, Value, raw};
use retroframe_vm::values::NONE;
use retroframe_vm::{LayoutEntry, Machine};
use std::collections::VecDeque;

const FIELDS_BETWEEN_POLLS: usize = 64 << 10;
/// An input with no more rows than this does without codes, and without a shape in a heap that is
/// [full](Sites::is_full) of them.
const SHORT_INPUT_ROWS: usize = 256;

#[derive(Debug)]
pub struct Table {
    /// An Array of Structs; or, from JSON, whatever the document holds.
    pub value: Value,
    /// In the file's order, for [`WriteOptions::column_order`](crate::WriteOptions::column_order).
    pub columns: Vec<String>,
    /// For [`WriteOptions::column_types`](crate::WriteOptions::column_types).
    pub types: Vec<(String, DeclaredType)>,
    pub warnings: Vec<Remark>,
    /// How the rows are stored, for `--layouts`.
    pub layout: Option<LayoutEntry>,
}

#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// Of the source as it is stored, compressed or not.
    pub bytes_read: u64,
    /// Unknown for a pipe.
    pub total_bytes: Option<u64>,
}

/// Reads all of an input, and reports after every few thousand rows.
pub fn load(
    machine: &mut Machine,
    sites: &Sites,
    source: &Source,
    options: &ReadOptions,
    report: &mut dyn FnMut(Progress),
) -> std::result::Result<Table, Error> {
    machine.runtime().note_table();
    let (position, total_bytes) = (Position::default(), source.size_bytes());
    let mut report = || report(Progress { bytes_read: position.get(), total_bytes });
    Supervised::open(machine.worker(), source, options, &position)
        .and_then(|mut reader| read_all(machine, &mut reader, sites, options, source.name(), &mut report))
        .or_else(|problem| match problem {
            Problem::Snapshot(input) => crate::snapshot::load(machine, input, &mut report),
            other => Err(other),
        })
        .map_err(|problem| problem.into_error(machine, source.name()))
}

/// The rows of an Arrow record batch.
#[cfg(feature = "arrow")]
pub fn from_record_batch(
    machine: &mut Machine,
    sites: &Sites,
    batch: &crate::RecordBatch,
) -> std::result::Result<Table, Error> {
    const NAME: &str = "the record batch";
    let batch = batch.clone();
    Supervised::new(machine.worker(), |meter| super::arrow::of_batch(meter, batch))
        .and_then(|mut reader| read_all(machine, &mut reader, sites, &ReadOptions::default(), NAME, &mut || {}))
        .map_err(|problem| problem.into_error(machine, NAME))
}

/// Reads just far enough to tell whether the input is short, and so all in `ahead`.
fn read_ahead(machine: &mut Machine, reader: &mut Supervised, ahead: &mut VecDeque<Batch>) -> Result<bool> {
    while ahead.len() < 2 && ahead.iter().all(|batch| batch.row_count <= SHORT_INPUT_ROWS) {
        match reader.next_batch(machine.worker())? {
            Some(batch) => ahead.push_back(batch),
            None => return Ok(true),
        }
    }
    Ok(false)
}

fn read_all(
    machine: &mut Machine,
    reader: &mut Supervised,
    sites: &Sites,
    options: &ReadOptions,
    name: &str,
    report: &mut dyn FnMut(),
) -> Result<Table> {
    let projection = options.projection.clone().filter(|_| !reader.is_document());
    let (columns, mut ahead) = (reader.columns(), VecDeque::new());
    let needs_no_shape = sites.is_full() && read_ahead(machine, reader, &mut ahead)?;
    let new_builder = if needs_no_shape { Builder::for_short_input } else { Builder::new };
    let builder = new_builder(machine.worker(), sites, &columns, projection)?;
    let is_short = needs_no_shape || read_ahead(machine, reader, &mut ahead)?;
    let mut builder = if is_short { builder } else { builder.with_codes() };
    let mut texts = Dictionaries::new(machine.mutator());
    let mut rows = machine.mutator().array(builder.site(), 0)?;
    // Rows from before a column was added wait here, so that each is rebuilt once however many are added.
    let (mut narrower, mut narrower_count) = (Vec::new(), 0);
    loop {
        let next =
            if is_short || !ahead.is_empty() { ahead.pop_front() } else { reader.next_batch(machine.worker())? };
        let Some(batch) = next else { break };
        let (worker, mutator) = (machine.worker(), machine.mutator());
        if builder.admit(worker, &batch)? {
            narrower_count += mutator.len(&rows)?;
            narrower.push(std::mem::replace(&mut rows, mutator.array(builder.site(), 0)?));
        }
        builder.append(worker, &batch, &mut texts, &mut rows)?;
        report();
        machine.poll()?;
    }
    drop(texts);
    if narrower_count > 0 {
        let widest = std::mem::replace(&mut rows, machine.mutator().array(builder.site(), 0)?);
        for part in narrower {
            append_widened(machine, &builder, &part, &mut rows)?;
        }
        machine.mutator().extend(&mut rows, &widest, 0..machine.mutator().len(&widest)?)?;
    }
    machine.mutator().shrink(&mut rows)?;
    let value = if reader.is_document() { machine.mutator().get(&rows, 0)? } else { rows };
    machine.poll()?;
    Ok(Table {
        layout: raw::layout(&value)
            .filter(|_| machine.mutator().len(&value).is_ok())
            .map(|(layout, _)| machine.runtime().describe(layout)),
        value,
        columns: builder.columns().to_vec(),
        types: reader.declared_types(options),
        warnings: reader.warnings().into_iter().map(|note| note.about(name)).collect(),
    })
}

/// Appends rows of an earlier shape, with None in the columns that were added since.
fn append_widened(machine: &mut Machine, builder: &Builder, part: &Value, rows: &mut Value) -> Result<()> {
    let (mut places, mut fields) = (Vec::new(), vec![NONE; builder.field_count()]);
    for index in 0..machine.mutator().len(part)? {
        let (mutator, shapes) = (machine.mutator(), &machine.runtime().shapes);
        let row = mutator.get(part, index)?;
        if let (Kind::Record(narrow), Some(wide)) = (row.kind(), builder.row_shape()) {
            if places.is_empty() {
                places.extend(shapes.info(narrow).keys().iter().filter_map(|key| shapes.info(wide).find(key)));
            }
            mutator.unpack(row, |field, value| fields[places[field]] = value)?;
            mutator.push_record(rows, wide, &fields)?;
        } else {
            mutator.push(rows, row)?;
        }
        if index % (FIELDS_BETWEEN_POLLS / (fields.len() + 1)) == 0 {
            machine.poll()?;
        }
    }
    Ok(())
}
