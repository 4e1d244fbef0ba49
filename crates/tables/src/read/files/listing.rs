//! The files that a folder or a glob stands for.
//!
//! Invariant: a name that exists is never taken for a pattern, and a folder is listed once however links lead to it.

use crate::Format;
use crate::error::Problem;
use crate::read::meter::{Charge, Meter};
use crate::read::{Result, open};
use glob::Pattern;
use hashbrown::HashSet;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

pub struct Listing {
    /// In order of name, each with the part of its path whose folders may name columns.
    pub files: BTreeMap<PathBuf, PathBuf>,
    /// Those in a folder that are no tables by their names, although others there are.
    pub passed_over: Vec<PathBuf>,
}

pub fn is_pattern(path: &OsStr) -> bool {
    path.as_encoded_bytes().iter().any(|byte| b"*?[".contains(byte))
}

pub fn list(meter: Meter<'_>, path: &Path) -> Result<Listing> {
    let mut search = Search { meter, charge: Charge::new(meter.allowance), named: Vec::new(), in_folders: Vec::new() };
    search.expand(PathBuf::new(), &path.iter().collect::<Vec<_>>())?;
    let (tables, others): (Vec<_>, Vec<_>) = search.in_folders.into_iter().partition(|file| is_named_as_table(file));
    let (in_folders, passed_over) = if tables.is_empty() { (others, Vec::new()) } else { (tables, others) };
    let with_folders = |file: PathBuf| (file.clone(), file.strip_prefix(path).unwrap_or(&file).to_owned());
    let files: BTreeMap<_, _> = search.named.into_iter().chain(in_folders).map(with_folders).collect();
    if files.is_empty() {
        return Err(Problem::new(if path.is_dir() {
            "is a folder with no data in it"
        } else {
            "matches no file with data in it"
        }));
    }
    let mut passed_over: Vec<PathBuf> = passed_over.into_iter().filter(|file| !files.contains_key(file)).collect();
    passed_over.sort();
    passed_over.dedup();
    Ok(Listing { files, passed_over })
}

fn is_named_as_table(file: &Path) -> bool {
    Format::of_path(file).is_some() || open::is_named_as_workbook(file)
}

struct Search<'a> {
    meter: Meter<'a>,
    charge: Charge,
    /// The files that match the pattern, and those in the folders that do.
    named: Vec<PathBuf>,
    in_folders: Vec<PathBuf>,
}

impl Search<'_> {
    fn expand(&mut self, mut path: PathBuf, mut rest: &[&OsStr]) -> Result<()> {
        while let Some((part, after)) = rest.split_first()
            && (!is_pattern(part) || path.join(part).exists())
        {
            path.push(part);
            rest = after;
        }
        let Some((part, rest)) = rest.split_first() else { return self.take(path) };
        if *part == "**" {
            return self.folders_from(path)?.into_iter().try_for_each(|folder| self.expand(folder, rest));
        }
        let part = part.to_string_lossy();
        let pattern =
            Pattern::new(&part).map_err(|error| Problem::new(format!("is no file, and no pattern: {}", error.msg)))?;
        for child in self.children(&path)? {
            let name = child.file_name().unwrap_or_default().to_string_lossy();
            if pattern.matches(&name) && (!is_hidden(&child) || name.as_bytes()[0] == part.as_bytes()[0]) {
                self.expand(child, rest)?;
            }
        }
        Ok(())
    }

    fn take(&mut self, path: PathBuf) -> Result<()> {
        if has_data(&path) {
            self.named.push(path);
            return Ok(());
        }
        for folder in self.folders_from(path)? {
            let files = self.children(&folder)?;
            self.in_folders.extend(files.into_iter().filter(|file| !is_hidden(file) && has_data(file)));
        }
        Ok(())
    }

    /// A folder and all that are below it.
    fn folders_from(&mut self, top: PathBuf) -> Result<Vec<PathBuf>> {
        let (mut folders, mut waiting, mut seen) = (Vec::new(), vec![top], HashSet::new());
        while let Some(folder) = waiting.pop() {
            if or_here(&folder).canonicalize().is_ok_and(|real| real.is_dir() && seen.insert(real)) {
                waiting.extend(self.children(&folder)?.into_iter().rev().filter(|it| !is_hidden(it) && it.is_dir()));
                folders.push(folder);
            }
        }
        Ok(folders)
    }

    /// In order of name; none if it is no folder.
    fn children(&mut self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut children = Vec::new();
        if or_here(folder).is_dir() {
            let unreadable = |error| Problem::from(error).within(&folder.display().to_string());
            for entry in or_here(folder).read_dir().map_err(unreadable)? {
                let child = folder.join(entry.map_err(unreadable)?.file_name());
                self.meter.check_limits()?;
                self.charge.add(size_of::<PathBuf>() + child.as_os_str().len())?;
                children.push(child);
            }
        }
        children.sort();
        Ok(children)
    }
}

fn or_here(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}

/// Spark leaves an empty file for a part that has no rows.
fn has_data(path: &Path) -> bool {
    path.metadata().is_ok_and(|about| about.is_file() && about.len() > 0)
}

/// Such as `.DS_Store`, Spark's `_SUCCESS` and Excel's `~$book.xlsx`, but not a folder for the column `_id`.
fn is_hidden(path: &Path) -> bool {
    match path.file_name().unwrap_or_default().as_encoded_bytes() {
        name @ [b'_', ..] => !name.contains(&b'='),
        name => name.starts_with(b".") || name.starts_with(b"~$"),
    }
}
