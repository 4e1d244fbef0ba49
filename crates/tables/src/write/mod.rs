//! Writing.
//!
//! ```text
//! value -> parts -> batch -> grid (spill) -> csv | arrow, on all threads -> compress -> file
//!               \-> json, text, table
//! ```
//!
//! Every format looks at a value through a [`Viewer`], which computes lazy parts and keeps the run's limits. Rows leave
//! the heap in [batches](batch) of columns, which any thread can encode.

#[cfg(feature = "arrow")]
mod arrow;
mod batch;
mod cells;
mod compress;
mod csv;
mod encoders;
mod escape;
mod file;
mod grid;
mod header;
mod json;
mod json_rows;
mod lines;
mod options;
mod parts;
mod spill;
mod table;
mod text;
mod view;

#[cfg(feature = "arrow")]
pub use arrow::to_record_batch;
pub use escape::Escaping;
pub use file::{check_writable, replace_file, write_to_path};
pub use options::{DeclaredType, Warnings, WriteOptions};

use crate::{Error, Format};
use retroframe_heap::Value;
use retroframe_vm::Machine;
use std::io::{BufWriter, Write};
use view::Viewer;

type Result<T> = std::result::Result<T, Error>;

/// Gathers the many small writes.
type Output<'a> = BufWriter<&'a mut dyn Write>;

/// Writes a value and flushes. For a terminal, wrap `out` in [`Escaping`], and refuse a binary format.
pub fn write(
    machine: &mut Machine,
    value: Value,
    format: Format,
    options: &WriteOptions,
    out: &mut dyn Write,
) -> Result<()> {
    options.check()?;
    let (viewer, out) = (&mut Viewer::new(machine, options), &mut BufWriter::with_capacity(64 << 10, out));
    match format {
        Format::Text => text::write(viewer, value, options, out)?,
        Format::Csv => csv::write(viewer, value, b',', options, out)?,
        Format::Tsv => csv::write(viewer, value, b'\t', options, out)?,
        Format::Json => json_rows::write(viewer, value, false, options, out)?,
        Format::JsonLines => json_rows::write(viewer, value, true, options, out)?,
        Format::Snapshot => crate::snapshot::write(viewer.machine, &value, options, out)?,
        Format::Table => table::write(viewer, value, options, out)?,
        #[cfg(feature = "arrow")]
        Format::Parquet => arrow::write_parquet(viewer, value, options, out)?,
        #[cfg(feature = "arrow")]
        Format::Arrow => arrow::write_ipc(viewer, value, options, out)?,
        #[cfg(not(feature = "arrow"))]
        Format::Parquet | Format::Arrow => return Err(Error::Unwritable(crate::format::NO_ARROW.to_owned())),
    }
    Ok(out.flush()?)
}
