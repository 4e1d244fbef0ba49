//! What a user can say about an output.

use super::Result;
use crate::Error;
use crate::error::quoted;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

/// The type that a Parquet or Arrow input gives a column.
#[cfg(feature = "arrow")]
pub type DeclaredType = arrow_schema::DataType;
#[cfg(not(feature = "arrow"))]
pub type DeclaredType = std::convert::Infallible;

#[derive(Clone, Debug)]
pub struct WriteOptions {
    /// Columns and keys with these names come first, in this order; give the inputs' columns. The rest are sorted.
    pub column_order: Vec<String>,
    /// A column of one of these names gets the first of its types that holds every cell exactly; give the inputs'.
    pub column_types: Vec<(String, DeclaredType)>,
    /// The columns of a list that has no rows.
    pub columns_when_empty: Vec<String>,
    /// `--columns`: only these are written, in this order.
    pub chosen_columns: Option<Vec<String>>,
    /// Whether a CSV or TSV cell that a spreadsheet would take for a formula is written as it is.
    pub keeps_formulas: bool,
    /// Whether Arrow is written as a stream, and not as a file.
    pub is_arrow_stream: bool,
    /// Where a lazy list's rows may wait for the last one. With none they wait in memory.
    pub spill_folder: Option<PathBuf>,
    /// How many threads may encode, the caller's included. It never changes the bytes.
    pub threads: usize,
    /// A `table` leaves out rows from the middle to keep within this many.
    pub max_rows: usize,
    /// A `table` leaves out its last columns to keep within this width, which should be the terminal's.
    pub max_width: usize,
    /// A `table` cuts cells short at this width.
    pub max_cell_width: usize,
    pub warnings: Warnings,
}

impl Default for WriteOptions {
    fn default() -> WriteOptions {
        WriteOptions {
            column_order: Vec::new(),
            column_types: Vec::new(),
            columns_when_empty: Vec::new(),
            chosen_columns: None,
            keeps_formulas: false,
            is_arrow_stream: false,
            spill_folder: None,
            threads: 1,
            max_rows: 40,
            max_width: usize::MAX,
            max_cell_width: 40,
            warnings: Warnings::default(),
        }
    }
}

impl WriteOptions {
    /// Fails for options that no value could be written with.
    pub fn check(&self) -> Result<()> {
        let Some(chosen) = &self.chosen_columns else { return Ok(()) };
        let mut seen = hashbrown::HashSet::new();
        match chosen.iter().find(|name| !seen.insert(*name)) {
            Some(repeated) => Err(Error::Unwritable(format!("the column {} is chosen twice", quoted(repeated)))),
            None if chosen.is_empty() => Err(Error::Unwritable("no column is chosen".to_owned())),
            None => Ok(()),
        }
    }
}

/// What writing has to say about its latest value. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Arc<Mutex<Option<String>>>);

impl Warnings {
    pub(super) fn add(&self, warning: String) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(warning);
    }

    pub fn take(&self) -> Option<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}
