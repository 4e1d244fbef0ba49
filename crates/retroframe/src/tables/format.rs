//! File formats.

use crate::{Error, ErrorKind, Result};
use retroframe_tables as tables;
use std::path::Path;
use std::str::FromStr;

/// A way to spell values as bytes. Parses from the name that `--format` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The language's print form. Only written.
    Text,
    /// Aligned columns for people to read, shortened to fit. Only written.
    Table,
    /// Comma-separated values.
    Csv,
    /// Tab-separated values.
    Tsv,
    /// One JSON document.
    Json,
    /// A JSON document on each line.
    JsonLines,
    /// Needs the `arrow` feature.
    Parquet,
    /// Arrow IPC. Needs the `arrow` feature.
    Arrow,
    /// Any value, exactly, as [`Session::save`](crate::Session::save) writes it. It can be loaded, but not streamed.
    Snapshot,
}

macro_rules! same_formats {
    ($($name:ident)*) => {
        impl Format {
            fn from_internal(format: tables::Format) -> Format {
                match format { $(tables::Format::$name => Format::$name,)* }
            }

            pub(crate) fn internal(self) -> tables::Format {
                match self { $(Format::$name => tables::Format::$name,)* }
            }
        }
    };
}

same_formats!(Text Table Csv Tsv Json JsonLines Parquet Arrow Snapshot);

impl Format {
    /// The format that a path's extension stands for, looking past `.gz`, `.zst` and `.br`.
    pub fn of_path(path: impl AsRef<Path>) -> Option<Format> {
        tables::Format::of_path(path.as_ref()).map(Format::from_internal)
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Format> {
        name.parse().map(Format::from_internal).map_err(|error| Error::new(ErrorKind::Usage, error))
    }
}
