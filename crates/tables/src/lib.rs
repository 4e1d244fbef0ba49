//! Files to and from Retroframe's values. Internal: no stability promise. `docs/tables.md` is the user's manual.
//!
//! [`load`] reads a whole [`Source`] into an Array of Structs, and [`stream`] gives the same rows as a lazy
//! Collection. [`write`](fn@write) and [`write_to_path`] write any value. All of them work within a machine's limits,
//! and none prints anything.
#![forbid(unsafe_code)]

mod charge;
mod crew;
mod error;
mod format;
mod read;
mod snapshot;
#[cfg(feature = "arrow")]
mod typed;
mod write;

pub use error::{Error, Remark};
pub use format::{Format, UnknownName};
pub use read::{
    ColumnType, DecimalMark, Delimiter, Encoding, Progress, ReadOptions, Sites, Source, Stream, Table, load, stream,
};
pub use write::{DeclaredType, Escaping, Warnings, WriteOptions, check_writable, replace_file, write, write_to_path};

#[cfg(feature = "arrow")]
pub use {arrow_array::RecordBatch, read::from_record_batch, write::to_record_batch};
