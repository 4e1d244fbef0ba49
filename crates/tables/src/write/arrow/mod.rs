//! Parquet, Arrow IPC and record batches. One pass over the rows finds each column's type, and a second fills batches.

mod columns;
mod schema;

use super::grid::Grid;
use super::view::Viewer;
use super::{Output, Result, WriteOptions};
use crate::Error;
use crate::charge::Charge;
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use columns::Column;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use retroframe_heap::Value;
use retroframe_vm::Machine;
use schema::Type;
use std::io::Write;

const BATCH_BYTES: usize = 2 << 20;
const ROW_GROUP_BYTES: usize = 64 << 20;

/// A value's rows, as one Arrow record batch.
pub fn to_record_batch(machine: &mut Machine, value: Value, options: &WriteOptions) -> Result<RecordBatch> {
    let viewer = &mut Viewer::new(machine, options);
    let mut batches = Batches::new(viewer, value)?;
    Ok(batches.next(viewer, usize::MAX)?.unwrap_or_else(|| RecordBatch::new_empty(batches.schema)))
}

pub fn write_ipc(viewer: &mut Viewer<'_>, value: Value, out: &mut Output<'_>) -> Result<()> {
    let mut batches = Batches::new(viewer, value)?;
    let mut writer = FileWriter::try_new(out, &batches.schema).map_err(of_arrow)?;
    while let Some(batch) = batches.next(viewer, BATCH_BYTES)? {
        writer.write(&batch).map_err(of_arrow)?;
    }
    writer.finish().map_err(of_arrow)
}

pub fn write_parquet(viewer: &mut Viewer<'_>, value: Value, out: &mut Output<'_>) -> Result<()> {
    let mut batches = Batches::new(viewer, value)?;
    let budget = viewer.machine.mutator().budget();
    let (mut charge, group_bytes) = (Charge::new(budget), ROW_GROUP_BYTES.min(budget.limit_bytes() / 8));
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    // The writer wants an output that can cross threads, so it gets a buffer that is emptied after each batch.
    let mut writer = ArrowWriter::try_new(Vec::new(), batches.schema.clone(), Some(properties)).map_err(refused)?;
    while let Some(batch) = batches.next(viewer, BATCH_BYTES)? {
        writer.write(&batch).map_err(refused)?;
        viewer.checked(charge.set(writer.memory_size()))?;
        if writer.memory_size() > group_bytes {
            writer.flush().map_err(refused)?;
        }
        out.write_all(&std::mem::take(writer.inner_mut()))?;
    }
    Ok(out.write_all(&writer.into_inner().map_err(refused)?)?)
}

fn refused(cause: impl std::fmt::Display) -> Error {
    Error::Unwritable(format!("the value cannot be written as columns: {cause}"))
}

fn of_arrow(error: ArrowError) -> Error {
    if let ArrowError::IoError(_, error) = error { Error::Output(error) } else { refused(error) }
}

struct Batches {
    grid: Grid,
    types: Vec<Type>,
    schema: SchemaRef,
    next_place: usize,
    /// For the latest batch.
    charge: Charge,
}

impl Batches {
    fn new(viewer: &mut Viewer<'_>, value: Value) -> Result<Batches> {
        let whole = viewer.view(value)?;
        let (grid, mut cells) = (Grid::new(viewer, whole)?, Vec::new());
        let mut types: Vec<Type> = grid.columns.iter().map(|_| Type::Null).collect();
        for place in 0..grid.places {
            if grid.read(viewer, place, &mut cells)? {
                types.iter_mut().zip(&cells).try_for_each(|(column, cell)| column.widen(viewer, cell, 0))?;
            }
        }
        let fields: Vec<Field> = grid.columns.iter().zip(&types).map(|(name, column)| column.field(name)).collect();
        let charge = Charge::new(viewer.machine.mutator().budget());
        Ok(Batches { grid, types, schema: Schema::new(fields).into(), next_place: 0, charge })
    }

    fn next(&mut self, viewer: &mut Viewer<'_>, enough_bytes: usize) -> Result<Option<RecordBatch>> {
        let mut columns: Vec<Column> = self.types.iter().map(Column::new).collect();
        let (mut cells, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while self.next_place < self.grid.places && bytes < enough_bytes {
            if self.grid.read(viewer, self.next_place, &mut cells)? {
                for (column, cell) in columns.iter_mut().zip(cells.drain(..)) {
                    column.push(viewer, cell, &mut bytes)?;
                }
                viewer.checked(self.charge.set(bytes))?;
                rows += 1;
            }
            self.next_place += 1;
        }
        let arrays =
            columns.into_iter().map(Column::finish).collect::<std::result::Result<_, _>>().map_err(of_arrow)?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options).map_err(of_arrow)?;
        Ok((rows > 0).then_some(batch))
    }
}
