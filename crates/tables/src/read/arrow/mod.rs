//! Parquet files, Arrow IPC and record batches.
//!
//! Invariant: a size that a file claims is checked against the file, or charged to the run, before it is believed.

mod cells;
mod contain;
mod ipc;
mod parquet;
mod stored;

use super::batch::Batch;
use super::gather::batch_of_rows;
use super::meter::{Charge, Meter};
use super::source::{Input, Position};
use super::tape::Tape;
use super::{Reader, Result, Source, names};
use crate::Format;
use crate::error::Problem;
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use contain::contained;
use stored::Stored;

/// About how many cells go on one tape.
const TAPE_CELLS: usize = 32 << 10;
/// Zstandard's best case is a little under this.
const MAX_COMPRESSION_RATIO: i64 = 1 << 16;

trait BatchReader: Send {
    fn schema(&self) -> SchemaRef;

    /// The next batch, with the charge for its buffers.
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>>;
}

pub fn open(
    meter: Meter<'_>,
    source: &Source,
    mut input: Input,
    format: Format,
    position: &Position,
) -> Result<Box<dyn Reader>> {
    rows_of(match format {
        Format::Parquet => Box::new(parquet::Parquet::open(Stored::new(meter, source, input, position)?)?),
        _ if input.peek(meter, ipc::MAGIC.len())?.starts_with(ipc::MAGIC) => {
            Box::new(ipc::Ipc::of_file(meter, Stored::new(meter, source, input, position)?)?)
        }
        _ => Box::new(ipc::Ipc::of_stream(meter, input)?),
    })
}

pub fn of_batch(batch: RecordBatch) -> Result<Box<dyn Reader>> {
    struct Only(SchemaRef, Option<RecordBatch>);
    impl BatchReader for Only {
        fn schema(&self) -> SchemaRef {
            self.0.clone()
        }

        fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
            Ok(self.1.take().map(|batch| (batch, Charge::new(meter.allowance))))
        }
    }
    rows_of(Box::new(Only(batch.schema(), Some(batch))))
}

fn rows_of(batches: Box<dyn BatchReader>) -> Result<Box<dyn Reader>> {
    let schema = batches.schema();
    let columns = names::distinct(schema.fields().iter().map(|field| field.name().as_str()));
    Ok(Box::new(Rows { batches, columns, current: None, next_row: 0 }))
}

struct Rows {
    batches: Box<dyn BatchReader>,
    columns: Vec<String>,
    current: Option<(RecordBatch, Charge)>,
    next_row: usize,
}

impl Reader for Rows {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        meter.leave_worker()?;
        loop {
            if let Some((batch, _)) = self.current.as_ref().filter(|(batch, _)| self.next_row < batch.num_rows()) {
                let count = TAPE_CELLS.div_ceil(batch.num_columns().max(1)).min(batch.num_rows() - self.next_row);
                let (rows, mut tape) = (self.next_row..self.next_row + count, Tape::new(meter.allowance));
                self.next_row = rows.end;
                contained(|| cells::add_rows(batch, rows, &mut tape, &|| meter.check_limits()))?;
                return batch_of_rows(tape, &|| meter.check_limits()).map(Some);
            }
            (self.current, self.next_row) = (None, 0);
            meter.check_limits()?;
            self.current = self.batches.next_batch(meter)?;
            if self.current.is_none() {
                return Ok(None);
            }
        }
    }

    fn columns(&self) -> Vec<String> {
        self.columns.clone()
    }
}

fn damaged(cause: impl std::fmt::Display) -> Problem {
    let cause: String =
        cause.to_string().chars().take(200).map(|char| if char.is_control() { ' ' } else { char }).collect();
    Problem::new(format!("is damaged, cut short or not supported: {cause}"))
}
