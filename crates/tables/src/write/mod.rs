//! Writing.
//!
//! Every format looks at a value through a [`Viewer`], which computes lazy parts and keeps the run's limits. All but
//! JSON and the print form then see it as a [`Grid`](grid::Grid) of rows and columns.

#[cfg(feature = "arrow")]
mod arrow;
mod csv;
mod escape;
mod file;
mod grid;
mod json;
mod table;
mod view;

#[cfg(feature = "arrow")]
pub use arrow::to_record_batch;
pub use escape::Escaping;
pub use file::{replace_file, write_to_path};

use crate::{Error, Format};
use retroframe_heap::Value;
use retroframe_vm::Machine;
use std::io::{BufWriter, Write};
use view::Viewer;

type Result<T> = std::result::Result<T, Error>;

/// Gathers the many small writes.
type Output<'a> = BufWriter<&'a mut dyn Write>;

#[derive(Clone, Debug)]
pub struct WriteOptions {
    /// Columns and keys with these names come first, in this order; give the inputs' columns. The rest are sorted.
    pub column_order: Vec<String>,
    /// Whether a CSV or TSV cell that a spreadsheet would take for a formula is written as it is.
    pub keeps_formulas: bool,
    /// A `table` leaves out rows from the middle to keep within this many.
    pub max_rows: usize,
    /// A `table` leaves out its last columns to keep within this width, which should be the terminal's.
    pub max_width: usize,
    /// A `table` cuts cells short at this width.
    pub max_cell_width: usize,
}

impl Default for WriteOptions {
    fn default() -> WriteOptions {
        let (column_order, max_width) = (Vec::new(), usize::MAX);
        WriteOptions { column_order, keeps_formulas: false, max_rows: 40, max_width, max_cell_width: 40 }
    }
}

/// Writes a value and flushes. For a terminal, wrap `out` in [`Escaping`], and refuse a binary format.
pub fn write(
    machine: &mut Machine,
    value: Value,
    format: Format,
    options: &WriteOptions,
    out: &mut dyn Write,
) -> Result<()> {
    let (viewer, out) = (&mut Viewer::new(machine, options), &mut BufWriter::with_capacity(64 << 10, out));
    match format {
        Format::Text => {
            viewer.machine.print(value, out)?;
            out.write_all(b"\n")?;
        }
        Format::Csv => csv::write(viewer, value, b',', options, out)?,
        Format::Tsv => csv::write(viewer, value, b'\t', options, out)?,
        Format::Json => json::write_document(viewer, value, out)?,
        Format::JsonLines => json::write_lines(viewer, value, out)?,
        Format::Table => table::write(viewer, value, options, out)?,
        #[cfg(feature = "arrow")]
        Format::Parquet => arrow::write_parquet(viewer, value, out)?,
        #[cfg(feature = "arrow")]
        Format::Arrow => arrow::write_ipc(viewer, value, out)?,
        #[cfg(not(feature = "arrow"))]
        Format::Parquet | Format::Arrow => return Err(Error::Unwritable(crate::format::NO_ARROW.to_owned())),
    }
    Ok(out.flush()?)
}
