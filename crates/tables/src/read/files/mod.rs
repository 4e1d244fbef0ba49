//! The files of a folder or a glob, read one after another as one table.
//!
//! Invariant: one file is open at a time, and every error and warning about a file names it.

mod listing;
mod partitions;

use super::batch::Batch;
use super::meter::Meter;
use super::source::Position;
use super::types::Conversion;
use super::{ReadOptions, Reader, Result, Source, open};
use crate::DeclaredType;
use crate::error::Note;
use hashbrown::HashSet;
use listing::Listing;
use partitions::Partitions;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// Files that are alike would each bring the same ones.
const MAX_WARNINGS: usize = 10;

/// A folder or a glob. It is listed once, so that each pass over it reads the same files.
pub struct FileSet {
    path: PathBuf,
    listing: OnceLock<Listing>,
}

impl FileSet {
    /// `None` for a path that names one file, or could only do so.
    pub fn new(path: &Path) -> Option<FileSet> {
        let is_set = path.is_dir() || (listing::is_pattern(path.as_os_str()) && !path.exists());
        is_set.then(|| FileSet { path: path.to_owned(), listing: OnceLock::new() })
    }

    fn listing(&self, meter: Meter<'_>) -> Result<&Listing> {
        match self.listing.get() {
            Some(listing) => Ok(listing),
            None => listing::list(meter, &self.path).map(|listing| self.listing.get_or_init(|| listing)),
        }
    }
}

/// Looks into each file first, so that the first row has the columns that only the last file brings.
pub fn open(
    meter: Meter<'_>,
    set: &Arc<FileSet>,
    options: &ReadOptions,
    position: &Position,
) -> Result<Box<dyn Reader>> {
    let listing = set.listing(meter)?;
    let mut union = Union {
        sources: listing.files.keys().map(Source::path).collect(),
        partitions: Partitions::new(listing.files.values().map(PathBuf::as_path), options),
        options: options.clone(),
        position: position.clone(),
        columns: Vec::new(),
        types: Vec::new(),
        may_add_columns: false,
        finished: 0,
        current: None,
        warnings: listing
            .passed_over
            .first()
            .map(|first| passed_over(first, listing.passed_over.len()))
            .into_iter()
            .collect(),
    };
    let (mut known, mut previous_types) = (HashSet::new(), Vec::new());
    for source in &union.sources {
        let reader = open::open(meter, source, options, &Position::default()).map_err(|it| it.within(source.name()))?;
        union.may_add_columns |= reader.may_add_columns();
        union.columns.extend(reader.columns().into_iter().filter(|name| known.insert(name.clone())));
        let types = reader.declared_types();
        if types != previous_types {
            union.types.extend(types.iter().filter(|it| !union.types.contains(it)).cloned().collect::<Vec<_>>());
            previous_types = types;
        }
        if union.columns.len() > super::MAX_COLUMNS {
            return Err(super::builder::too_many_columns());
        }
    }
    // Where rows bring their own columns, those of the folders arrive after them.
    if !union.columns.is_empty() {
        union.columns.extend(union.partitions.names().filter(|name| known.insert(name.clone())));
    }
    Ok(Box::new(union))
}

fn passed_over(first: &Path, count: usize) -> Note {
    let others = if count > 1 { format!(", as were {} more", count - 1) } else { String::new() };
    Note::new(format!("{} has no table's extension and was left out{others}; a glob can name it", first.display()))
}

struct Union {
    sources: Vec<Source>,
    partitions: Partitions,
    options: ReadOptions,
    position: Position,
    columns: Vec<String>,
    /// Each that any file gives a column, once.
    types: Vec<(String, DeclaredType)>,
    may_add_columns: bool,
    /// How many of the files have been read, and what they gave cause for.
    finished: usize,
    warnings: Vec<Note>,
    current: Option<OpenFile>,
}

struct OpenFile {
    reader: Box<dyn Reader>,
    columns: Vec<String>,
    /// Its own, so that a cell of the wrong type is reported by its place in this file.
    conversion: Conversion,
}

impl Union {
    fn next_of_current(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        let file = match &mut self.current {
            Some(file) => file,
            None => {
                meter.leave_worker()?;
                let reader = open::open(meter, &self.sources[self.finished], &self.options, &self.position)?;
                let (columns, conversion) = (reader.columns(), Conversion::new(&self.options.types));
                self.current.insert(OpenFile { reader, columns, conversion })
            }
        };
        let Some(mut batch) = file.reader.next_batch(meter)? else { return Ok(None) };
        self.partitions.add_to(&mut batch, self.finished, &file.columns, &self.options)?;
        file.conversion.apply(&mut batch)?;
        Ok(Some(batch))
    }
}

impl Reader for Union {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        while self.finished < self.sources.len() {
            match self.next_of_current(meter).map_err(|it| it.within(self.sources[self.finished].name()))? {
                None => (self.warnings, self.current, self.finished) = (self.warnings(), None, self.finished + 1),
                batch => return Ok(batch),
            }
        }
        Ok(None)
    }

    fn columns(&self) -> Vec<String> {
        self.columns.clone()
    }

    fn declared_types(&self) -> Vec<(String, DeclaredType)> {
        self.types.clone()
    }

    fn may_add_columns(&self) -> bool {
        self.may_add_columns
    }

    fn warnings(&self) -> Vec<Note> {
        let current = self.current.iter().flat_map(|file| file.reader.warnings());
        let current = current.map(|note| note.within(self.sources[self.finished].name()));
        self.warnings.iter().cloned().chain(current).take(MAX_WARNINGS).collect()
    }
}
