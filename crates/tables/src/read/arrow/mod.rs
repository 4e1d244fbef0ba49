//! Parquet files, Arrow IPC and record batches.
//!
//! ```text
//! parquet | ipc -> Arrow arrays -> columns (dictionary, cells) -> batch, in lanes on all threads
//! ```
//!
//! Invariant: a size that a file claims is checked against the file, or charged to the run, before it is believed.

mod cells;
mod columns;
mod contain;
mod dictionary;
mod ipc;
mod lanes;
mod parquet;
mod stored;
mod texts;

use super::meter::{Charge, Meter};
use super::source::{Input, Position};
use super::{ReadOptions, Reader, Result, Source};
use crate::Format;
use crate::error::{Note, Problem};
use arrow_array::RecordBatch;
pub(super) use contain::contained;
use lanes::Plan;
use stored::Stored;
pub(super) use stored::read_charged;

/// Zstandard's best case is a little under this.
const MAX_COMPRESSION_RATIO: i64 = 1 << 16;

/// Some of a file's columns, from the first row to the last.
trait Decoder: Send {
    /// The next rows, with the charge for their buffers.
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>>;

    fn warning(&self) -> Option<Note> {
        None
    }
}

pub fn open(
    meter: Meter<'_>,
    source: &Source,
    mut input: Input,
    format: Format,
    options: &ReadOptions,
    position: &Position,
) -> Result<Box<dyn Reader>> {
    match format {
        Format::Parquet => parquet::open(meter, Stored::new(meter, source, input, position)?, options),
        _ if input.peek(meter, ipc::MAGIC.len())?.starts_with(ipc::MAGIC) => {
            ipc::open_file(meter, Stored::new(meter, source, input, position)?, options)
        }
        _ => ipc::open_stream(meter, input, options),
    }
}

impl Decoder for Option<RecordBatch> {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
        Ok(self.take().map(|batch| (batch, Charge::new(meter.allowance))))
    }
}

pub fn of_batch(meter: Meter<'_>, batch: RecordBatch) -> Result<Box<dyn Reader>> {
    Ok(Plan::new(meter, batch.schema_ref().fields(), &ReadOptions::default())?.in_one_lane(Some(batch)))
}

fn damaged(cause: impl std::fmt::Display) -> Problem {
    let cause: String =
        cause.to_string().chars().take(200).map(|char| if char.is_control() { ' ' } else { char }).collect();
    Problem::new(format!("is damaged, cut short or not supported: {cause}"))
}
