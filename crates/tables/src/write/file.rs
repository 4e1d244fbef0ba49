//! Writing to a path.
//!
//! Invariant: the file holds either all that it held before or all of the new content, whenever the run fails.

use super::{Result, WriteOptions, write};
use crate::Format;
use crate::format::is_gzip_path;
use flate2::Compression;
use flate2::write::GzEncoder;
use retroframe_heap::Value;
use retroframe_vm::Machine;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Like [`write`](fn@write), through [`replace_file`]. A path that ends in `.gz` is compressed.
pub fn write_to_path(
    machine: &mut Machine,
    value: Value,
    format: Format,
    options: &WriteOptions,
    path: &Path,
) -> Result<()> {
    replace_file(path, |out| {
        if !is_gzip_path(path) {
            return write(machine, value, format, options, out);
        }
        let mut compressor = GzEncoder::new(out, Compression::default());
        write(machine, value, format, options, &mut compressor)?;
        Ok(compressor.try_finish()?)
    })
}

/// Has `fill` write a new file beside `path`, and only if that succeeds moves it into place. An existing file keeps its
/// permissions, and a link to it stays a link. A device or a pipe cannot be replaced, and is written to directly.
pub fn replace_file<E: From<io::Error>>(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> std::result::Result<(), E>,
) -> std::result::Result<(), E> {
    let naming_path =
        |error: io::Error| io::Error::new(error.kind(), format!("cannot write {}: {}", path.display(), error.kind()));
    let existing = fs::metadata(path).ok();
    if let Some(about) = &existing {
        // Renaming would not notice that the file is read-only.
        let mut file = File::options().write(true).open(path).map_err(naming_path)?;
        if !about.is_file() {
            return fill(&mut file);
        }
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map_err(naming_path)?;
    let create = |draft: &Path| File::create_new(draft);
    let draft = tempfile::Builder::new().prefix(".retroframe-").make_in(target.parent().unwrap_or(&target), create);
    let mut draft = draft.map_err(naming_path)?;
    if let Some(about) = existing {
        draft.as_file().set_permissions(about.permissions()).map_err(naming_path)?;
    }
    fill(draft.as_file_mut())?;
    draft.as_file().sync_all().map_err(naming_path)?;
    draft.persist(target).map_err(|failure| naming_path(failure.error))?;
    Ok(())
}
