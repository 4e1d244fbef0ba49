//! Finding out before a run whether its result can be written.

use crate::{Error, ErrorKind, Format, Output, Result};
use std::path::Path;

/// Extensions that promise a format which is not written. Any other unknown one stands for the print form.
const OTHER_FORMATS: &[&str] = &[
    "avro", "db", "doc", "docx", "dta", "duckdb", "h5", "hdf5", "htm", "html", "jpeg", "jpg", "npy", "npz", "ods",
    "odt", "orc", "pdf", "pickle", "pkl", "png", "rdata", "rds", "sas7bdat", "sav", "sqlite", "sqlite3", "svg", "toml",
    "xls", "xlsb", "xlsm", "xlsx", "xml", "yaml", "yml",
];
const CODECS: [&str; 4] = ["gz", "zst", "zstd", "br"];
const OTHER_CODECS: [&str; 7] = ["xz", "bz2", "lz4", "lzma", "zip", "7z", "tgz"];

/// The format for a path: the one that is given, or else its extension's. Fails if the name would promise another.
pub fn format_for(path: &Path, given: Option<Format>) -> Result<Format> {
    let is_among = |path: &Path, names: &[&str]| {
        path.extension().is_some_and(|extension| names.iter().any(|name| extension.eq_ignore_ascii_case(name)))
    };
    let refused = |why: &str| Err(Error::new(ErrorKind::Usage, format!("cannot write {}: {why}", path.display())));
    if is_among(path, &OTHER_CODECS) {
        return refused("an output can be compressed as .gz, .zst or .br");
    }
    let bare = if is_among(path, &CODECS) { path.with_extension("") } else { path.to_owned() };
    let is_special = path.metadata().is_ok_and(|about| !about.is_file());
    match given.or_else(|| Format::of_path(path)) {
        Some(format) => Ok(format),
        None if is_special || !is_among(&bare, OTHER_FORMATS) => Ok(Format::Text),
        None => refused(
            "its extension is no format that can be written; use .csv, .tsv, .json, .jsonl, .parquet, .arrow, \
             .rfsnap or .txt, or give --format",
        ),
    }
}

/// Fails if no value could be written so, to this path if there is one. Changes nothing.
pub fn check_output(output: &Output, path: Option<&Path>) -> Result<()> {
    output.options.check().map_err(|error| Error::new(ErrorKind::Usage, error))?;
    Ok(path.map_or(Ok(()), retroframe_tables::check_writable)?)
}

/// What the latest value that was written so gave cause to warn of.
pub fn output_warning(output: &Output) -> Option<String> {
    output.options.warnings.take()
}
