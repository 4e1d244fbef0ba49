//! Reading.
//!
//! Every format becomes a sequence of [batches](batch): typed columns that owe nothing to the heap, and so can be made
//! on any thread. One [`Builder`](builder::Builder), on the machine's thread, appends them in order to the heap's columns.
//! That is why neither the values nor their layout depend on the number of threads.
//!
//! ```text
//! source -> decode -> chunks -> csv | json (in parallel) -> batch -> builder -> load | stream
//!        -> arrow ----------------------------------------^
//! ```
//!
//! The [`supervisor`] moves whatever cannot be interrupted off the machine's threads, and a [`meter`] counts its
//! memory.

#[cfg(feature = "arrow")]
mod arrow;
mod batch;
mod builder;
mod chunks;
mod compression;
mod csv;
mod decode;
mod dictionary;
mod files;
mod gather;
mod interner;
mod json;
mod legacy;
mod load;
mod meter;
mod names;
mod nested;
mod numeral;
mod open;
mod options;
mod parallel;
mod scan;
mod sites;
mod source;
mod stream;
mod supervisor;
mod tape;
mod types;
#[cfg(feature = "arrow")]
mod workbook;

#[cfg(feature = "arrow")]
pub use load::from_record_batch;
pub use load::{Progress, Table, load};
pub use options::{ColumnType, DecimalMark, Delimiter, Encoding, ReadOptions};
pub use sites::Sites;
pub use source::Source;
pub use stream::{Stream, stream};
pub(crate) use {builder::MAX_COLUMNS, names::positional_name};

use crate::error::{Note, Problem};
use meter::Meter;
use std::sync::{Mutex, MutexGuard, PoisonError};

type Result<T> = std::result::Result<T, Problem>;

/// Locks a mutex whose content a panic cannot leave half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One pass over one input. A [`supervisor`] says on which thread.
trait Reader: Send {
    /// The next rows, or `None` after the last.
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<batch::Batch>>;

    /// The columns that are known before any row is.
    fn columns(&self) -> Vec<String> {
        Vec::new()
    }

    /// The types that the file gives its columns. A column may have several, the best first.
    fn declared_types(&self) -> Vec<(String, crate::DeclaredType)> {
        Vec::new()
    }

    /// Whether rows can bring further columns.
    fn may_add_columns(&self) -> bool {
        false
    }

    /// Whether the only row is the whole value, as in a JSON document that is not an array.
    fn is_document(&self) -> bool {
        false
    }

    /// The warnings about what has been read so far.
    fn warnings(&self) -> Vec<Note> {
        Vec::new()
    }
}
