//! Imports, which the command reads from files.

use crate::run::{naming, read_program};
use retroframe::{Error, Result, Source};
use std::path::Path;

/// The file at `path` from the importer's folder. It is named by its real path, so that two routes to it agree.
///
/// An error quotes the line that it is on, so only Retrospect files can be imported: a script must not be able to
/// make the command show any other.
pub fn find(importer: &str, path: &str) -> Result<Source> {
    let written = Path::new(importer).with_file_name("").join(path);
    let real = written.canonicalize().map_err(|error| naming(&written, &error))?;
    if !real.is_file() || real.extension().is_none_or(|extension| extension != "r8t") {
        return Err(Error::host("a module must be a file whose name ends in .r8t"));
    }
    let here = Path::new(".").canonicalize().unwrap_or_default();
    Ok(Source::new(real.strip_prefix(here).unwrap_or(&real).to_string_lossy(), read_program(&real)?))
}
