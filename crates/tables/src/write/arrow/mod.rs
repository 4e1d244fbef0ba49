//! Parquet, Arrow IPC and record batches. One pass over the rows finds each column's type, and a second fills arrays.

mod arrays;
mod fixed;
mod nested;
mod parquet;
mod schema;

pub use parquet::write_parquet;

use super::cells::TOKEN_BYTES;
use super::encoders::as_error;
use super::grid::Grid;
use super::parts::Parts;
use super::view::Viewer;
use super::{Output, Result, WriteOptions};
use crate::Error;
use crate::charge::Charge;
use crate::error::Problem;
use arrays::{Builder, leaf_count};
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use retroframe_heap::Value;
use retroframe_vm::Machine;
use schema::Types;

/// A value's rows, as one Arrow record batch.
pub fn to_record_batch(machine: &mut Machine, value: Value, options: &WriteOptions) -> Result<RecordBatch> {
    options.check()?;
    let viewer = &mut Viewer::new(machine, options);
    let (mut grid, schema) = typed_grid(viewer, value, options, false)?;
    let (mut builders, mut rows) = (builders_for(&schema), 0);
    let mut charge = Charge::new(viewer.machine.mutator().budget());
    while let Some(batch) = grid.next(viewer)? {
        for (builder, (_, cells)) in builders.iter_mut().zip(&batch.columns) {
            builder.append(&mut cells.tokens(), batch.rows, &mut charge).map_err(|it| as_error(viewer, it))?;
        }
        rows += batch.rows;
    }
    finish(&schema, builders, rows)
}

pub fn write_ipc(viewer: &mut Viewer<'_>, value: Value, options: &WriteOptions, out: &mut Output<'_>) -> Result<()> {
    let (mut grid, schema) = typed_grid(viewer, value, options, false)?;
    if options.is_arrow_stream {
        let mut writer = StreamWriter::try_new(out, &schema).map_err(of_arrow)?;
        each_batch(viewer, &mut grid, &schema, |batch| writer.write(batch))?;
        writer.finish().map_err(of_arrow)
    } else {
        let mut writer = FileWriter::try_new(out, &schema).map_err(of_arrow)?;
        each_batch(viewer, &mut grid, &schema, |batch| writer.write(batch))?;
        writer.finish().map_err(of_arrow)
    }
}

fn each_batch(
    viewer: &mut Viewer<'_>,
    grid: &mut Grid<'_>,
    schema: &SchemaRef,
    mut write: impl FnMut(&RecordBatch) -> std::result::Result<(), ArrowError>,
) -> Result<()> {
    let leaves: usize = schema.fields().iter().map(|field| leaf_count(field.data_type())).sum();
    let max_rows = rows_within(4 * viewer.batch_bytes, leaves);
    while let Some(batch) = grid.next(viewer)? {
        let mut columns: Vec<_> = batch.columns.iter().map(|(_, cells)| cells.tokens()).collect();
        for start in (0..batch.rows).step_by(max_rows) {
            let (mut builders, rows) = (builders_for(schema), max_rows.min(batch.rows - start));
            let mut charge = Charge::new(batch.charge.payer());
            for (builder, tokens) in builders.iter_mut().zip(&mut columns) {
                builder.append(tokens, rows, &mut charge).map_err(|problem| as_error(viewer, problem))?;
            }
            write(&finish(schema, builders, rows)?).map_err(of_arrow)?;
            viewer.poll()?;
        }
    }
    Ok(())
}

/// A missing cell takes room in an array, and none in a batch. So a batch of sparse rows is converted in steps.
fn rows_within(bytes: usize, leaves: usize) -> usize {
    (bytes / (TOKEN_BYTES * leaves.max(1))).max(1)
}

fn typed_grid<'a>(
    viewer: &mut Viewer<'_>,
    value: Value,
    options: &'a WriteOptions,
    is_for_parquet: bool,
) -> Result<(Grid<'a>, SchemaRef)> {
    let (parts, mut types) = (Parts::new(viewer, value)?, Types::new(&options.column_types, is_for_parquet));
    let grid = Grid::new(viewer, parts, options, Some(&mut types))?;
    let fields: Vec<_> = grid.order.iter().zip(grid.names()).map(|(&column, name)| types.field(column, name)).collect();
    Ok((grid, Schema::new(fields).into()))
}

fn builders_for(schema: &Schema) -> Vec<Builder> {
    schema.fields().iter().map(|field| Builder::new(field.data_type())).collect()
}

fn finish(schema: &SchemaRef, builders: Vec<Builder>, rows: usize) -> Result<RecordBatch> {
    let arrays = builders.into_iter().map(Builder::finish).collect::<std::result::Result<_, _>>().map_err(of_arrow)?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(schema.clone(), arrays, &options).map_err(of_arrow)
}

fn cannot_be_written(cause: impl std::fmt::Display) -> String {
    format!("the value cannot be written as columns: {cause}")
}

fn refused(cause: impl std::fmt::Display) -> Error {
    Error::Unwritable(cannot_be_written(cause))
}

/// The same, on any thread.
fn problem(cause: impl std::fmt::Display) -> Problem {
    Problem::new(cannot_be_written(cause))
}

fn of_arrow(error: ArrowError) -> Error {
    if let ArrowError::IoError(_, error) = error { Error::Output(error) } else { refused(error) }
}
