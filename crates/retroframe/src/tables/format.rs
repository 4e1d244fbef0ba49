//! File formats, and how results are written in them.

use crate::{Error, ErrorKind, IntoScript, Result, Session};
use retroframe_tables::{self as tables, Escaping, WriteOptions};
use std::io::Write;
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

same_formats!(Text Table Csv Tsv Json JsonLines Parquet Arrow);

impl Format {
    /// The format that a path's extension stands for, looking past `.gz`.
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

/// How [`Session::write`] spells a value.
#[derive(Clone, Debug)]
pub struct Output {
    format: tables::Format,
    pub(crate) options: WriteOptions,
    is_for_terminal: bool,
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

    /// Whether cells that look like formulas are written as they are.
    pub fn keep_formulas(mut self, keep: bool) -> Output {
        self.options.keeps_formulas = keep;
        self
    }

    /// Escapes control characters, and fits a [`Format::Table`] to this many columns. Fails for a binary format.
    pub fn for_terminal(mut self, width: usize) -> Result<Output> {
        if self.format.is_binary() {
            return Err(Error::new(ErrorKind::Usage, "a binary format cannot be written to a terminal"));
        }
        (self.is_for_terminal, self.options.max_width) = (true, width);
        Ok(self)
    }
}

impl Session<'_> {
    /// Writes a value, computing its lazy parts on the way, and flushes.
    pub fn write(&mut self, value: impl IntoScript, output: &Output, out: &mut dyn Write) -> Result<()> {
        let value = value.into_script(&mut self.bridge(), 0)?;
        self.with_tables(|vm| match output.is_for_terminal {
            true => tables::write(vm, value, output.format, &output.options, &mut Escaping::new(out)),
            false => tables::write(vm, value, output.format, &output.options, out),
        })
    }

    /// Writes a value to a file, compressed if its name ends in `.gz`. On failure an existing file stays as it was.
    pub fn write_file(&mut self, value: impl IntoScript, output: &Output, path: impl AsRef<Path>) -> Result<()> {
        let value = value.into_script(&mut self.bridge(), 0)?;
        self.with_tables(|vm| tables::write_to_path(vm, value, output.format, &output.options, path.as_ref()))
    }

    pub(crate) fn with_tables<T>(
        &mut self,
        work: impl FnOnce(&mut retroframe_vm::Machine) -> Result<T, tables::Error>,
    ) -> Result<T> {
        self.execute(|vm| match work(vm) {
            Ok(result) => Ok(Ok(result)),
            Err(tables::Error::Unreadable(remark)) => Ok(Err(Error::new(ErrorKind::Io, remark))),
            Err(tables::Error::Unwritable(message)) => Ok(Err(Error::new(ErrorKind::Conversion, message))),
            Err(tables::Error::Output(error)) => Ok(Err(error.into())),
            Err(tables::Error::Run(report)) => Err(report),
        })?
    }
}
