//! Values going out of a machine as files.

use crate::{Format, Input, IntoScript, Result, Session};
use retroframe_tables::{self as tables, Escaping, WriteOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

/// How [`Session::write`] spells a value.
#[derive(Clone, Debug)]
pub struct Output {
    pub(crate) format: tables::Format,
    pub(crate) options: WriteOptions,
    pub(crate) is_for_terminal: bool,
}

impl Output {
    /// A struct's keys come in sorted order, and a CSV cell that a spreadsheet would take for a formula is neutralised.
    pub fn new(format: Format) -> Output {
        Output { format: format.internal(), options: WriteOptions::default(), is_for_terminal: false }
    }

    /// Puts these keys first, in this order. [`Input::columns`](crate::Input::columns) gives a file's.
    pub fn columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Output {
        self.options.column_order = names.into_iter().map(Into::into).collect();
        self
    }

    /// Takes after an input that has been opened. Its columns come next in order, keep their Parquet or Arrow types
    /// where those still hold every cell, and are the columns of a list that has no rows.
    pub fn like(mut self, input: &Input) -> Output {
        self.options.column_order.extend(input.columns());
        self.options.column_types.extend(input.declared_types());
        self.options.columns_when_empty.extend(input.columns());
        self
    }

    /// Writes only these columns, in this order. One that no row has is an error.
    pub fn select(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Output {
        self.options.chosen_columns = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Lets a lazy list's rows wait in a temporary file there, and not in memory, for a format that must know all the
    /// columns first. [`Session::write_file`] always uses the file's own folder.
    pub fn spill_folder(mut self, folder: impl Into<PathBuf>) -> Output {
        self.options.spill_folder = Some(folder.into());
        self
    }

    /// Whether cells that look like formulas are written as they are.
    pub fn keep_formulas(mut self, keep: bool) -> Output {
        self.options.keeps_formulas = keep;
        self
    }
}

impl Session<'_> {
    /// Writes a value, computing its lazy parts on the way, and flushes.
    pub fn write(&mut self, value: impl IntoScript, output: &Output, out: &mut dyn Write) -> Result<()> {
        let (value, options) = (value.into_script(&mut self.bridge(), 0)?, self.options_for(output));
        self.with_tables(|vm, _| match output.is_for_terminal {
            true => tables::write(vm, value, output.format, &options, &mut Escaping::new(out)),
            false => tables::write(vm, value, output.format, &options, out),
        })
    }

    /// Writes a value to a file, compressed if its name ends in `.gz`, `.zst` or `.br`. On failure an existing file
    /// stays as it was.
    pub fn write_file(&mut self, value: impl IntoScript, output: &Output, path: impl AsRef<Path>) -> Result<()> {
        let (value, options) = (value.into_script(&mut self.bridge(), 0)?, self.options_for(output));
        self.with_tables(|vm, _| tables::write_to_path(vm, value, output.format, &options, path.as_ref()))
    }

    fn options_for(&self, output: &Output) -> WriteOptions {
        WriteOptions { threads: self.hosting.limits.threads, ..output.options.clone() }
    }
}
