//! The formats, and what they are called.

use std::path::Path;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Tsv,
    Json,
    JsonLines,
    Parquet,
    /// Arrow IPC: read as a file or as a stream, and written as a file.
    Arrow,
    /// Any value, exactly.
    Snapshot,
    /// The language's print form. Only written.
    Text,
    /// Aligned columns for a terminal. Only written.
    Table,
}

/// A flag's value is none of those that it can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct UnknownName(pub(crate) &'static str);

impl Format {
    /// The format that a path's extension stands for, looking past `.gz`, `.zst` and `.br`.
    pub fn of_path(path: &Path) -> Option<Format> {
        let path = if Codec::of_path(path).is_some() { Path::new(path.file_stem()?) } else { path };
        path.extension()?.to_str()?.parse().ok().filter(|format| ![Format::Text, Format::Table].contains(format))
    }

    /// Whether its bytes are unfit for a terminal.
    pub fn is_binary(self) -> bool {
        matches!(self, Format::Snapshot | Format::Parquet | Format::Arrow)
    }
}

impl FromStr for Format {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Format, UnknownName> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "csv" => Format::Csv,
            "tsv" | "tab" => Format::Tsv,
            "json" | "geojson" => Format::Json,
            "jsonl" | "ndjson" => Format::JsonLines,
            "parquet" | "pq" => Format::Parquet,
            "arrow" | "arrows" | "feather" | "ipc" => Format::Arrow,
            "snapshot" | "rfsnap" => Format::Snapshot,
            "text" => Format::Text,
            "table" => Format::Table,
            _ => {
                return Err(UnknownName(
                    "csv, tsv, json, jsonl, parquet, arrow or snapshot; or, for output, text or table",
                ));
            }
        })
    }
}

/// A way to compress a whole file.
#[derive(Clone, Copy)]
pub(crate) enum Codec {
    Gzip,
    Zstandard,
    Brotli,
}

impl Codec {
    pub fn of_path(path: &Path) -> Option<Codec> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" => Some(Codec::Gzip),
            "zst" | "zstd" => Some(Codec::Zstandard),
            "br" => Some(Codec::Brotli),
            _ => None,
        }
    }
}

#[cfg(not(feature = "arrow"))]
pub(crate) const NO_ARROW: &str = "this build leaves out Parquet and Arrow; they need the `arrow` feature";
