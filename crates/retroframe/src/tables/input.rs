//! Tables and documents coming into a machine.

use crate::{Error, ErrorKind, Format, Result, Session, Value};
use retroframe_tables::{self as tables, ReadOptions, Remark};
use retroframe_vm::{LayoutEntry, Runtime};
use std::fmt;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;
use std::sync::{Arc, Weak};

type ReportProgress = dyn FnMut(u64, Option<u64>) + Send;

/// Something to [load](Session::load) or [stream](Session::stream), plain or compressed. Whatever is not said about it
/// is worked out from its name and its content. Afterwards it tells what was found.
pub struct Input {
    pub(crate) source: tables::Source,
    pub(crate) options: ReadOptions,
    pub(crate) progress: Option<Box<ReportProgress>>,
    findings: Findings,
}

enum Findings {
    Unread,
    Loaded {
        columns: Vec<String>,
        types: Vec<(String, tables::DeclaredType)>,
        warnings: Vec<Remark>,
        layout: Option<LayoutEntry>,
    },
    Streaming(tables::Stream, Weak<Runtime>),
}

impl Input {
    pub(crate) fn new(source: tables::Source) -> Input {
        Input { source, options: ReadOptions::default(), progress: None, findings: Findings::Unread }
    }

    /// A file or a named pipe.
    pub fn path(path: impl AsRef<Path>) -> Input {
        Input::new(tables::Source::path(path))
    }

    /// The same, or else all the files of a folder, or of a glob such as `logs/**/*.csv`, as one table.
    pub fn files(path: impl AsRef<Path>) -> Input {
        Input::new(tables::Source::files(path))
    }

    /// Bytes in memory. The name is for messages, and its extension counts as a file's does.
    pub fn bytes(name: &str, bytes: impl Into<Arc<[u8]>>) -> Input {
        Input::new(tables::Source::bytes(name, bytes))
    }

    /// Anything else. It is read once, by a thread of its own, so that limits hold even if it stalls.
    pub fn reader(name: &str, reader: impl Read + Send + 'static) -> Input {
        Input::new(tables::Source::reader(name, reader))
    }

    /// Says what the format is.
    pub fn format(mut self, format: Format) -> Input {
        self.options.format = Some(format.internal());
        self
    }

    /// Adds a spelling of a missing cell.
    pub fn null(mut self, spelling: impl Into<String>) -> Input {
        self.options.nulls.push(spelling.into());
        self
    }

    /// Leaves a column as text, if there is one of this name.
    pub fn text_column(mut self, name: impl Into<String>) -> Input {
        self.options.text_columns.push(name.into());
        self
    }

    /// Makes a column `boolean`, `number`, `text` or `date`, if there is one of this name. Reading fails at a cell that
    /// cannot be.
    pub fn column_type(mut self, name: impl Into<String>, kind: &str) -> Result<Input> {
        self.options.types.push((name.into(), parse("type of column", kind)?));
        Ok(self)
    }

    /// Chooses a workbook's sheet, by its name or else by its number from 1.
    pub fn sheet(mut self, name: impl Into<String>) -> Input {
        self.options.sheet = Some(name.into());
        self
    }

    /// Says which line, from 1, has the column names. With 0, none has.
    pub fn header_row(mut self, line: u64) -> Input {
        self.options.header_row = Some(line);
        self
    }

    /// Says what parts the cells: one ASCII character, or `tab`, `comma`, `semicolon`, `pipe` or `space`.
    pub fn delimiter(mut self, name: &str) -> Result<Input> {
        self.options.delimiter = Some(parse("delimiter", name)?);
        Ok(self)
    }

    /// Says what the decimal mark is: `point` or `comma`. The other may then group thousands.
    pub fn decimal_mark(mut self, name: &str) -> Result<Input> {
        self.options.decimal = Some(parse("decimal mark", name)?);
        Ok(self)
    }

    /// Says what the encoding is, such as `utf-16le` or `windows-1252`. A byte order mark overrules it.
    pub fn encoding(mut self, name: &str) -> Result<Input> {
        self.options.encoding = Some(parse("encoding", name)?);
        Ok(self)
    }

    /// The names of the columns that have been read, in the file's order.
    pub fn columns(&self) -> Vec<String> {
        match &self.findings {
            Findings::Unread => Vec::new(),
            Findings::Loaded { columns, .. } => columns.clone(),
            Findings::Streaming(stream, _) => stream.columns(),
        }
    }

    /// What has been read that may not mean what the user thinks, such as a column of both numbers and text.
    pub fn warnings(&self) -> Vec<String> {
        match &self.findings {
            Findings::Unread => Vec::new(),
            Findings::Loaded { warnings, .. } => warnings.iter().map(Remark::to_string).collect(),
            Findings::Streaming(stream, _) => stream.warnings().iter().map(Remark::to_string).collect(),
        }
    }

    pub(crate) fn declared_types(&self) -> Vec<(String, tables::DeclaredType)> {
        match &self.findings {
            Findings::Unread => Vec::new(),
            Findings::Loaded { types, .. } => types.clone(),
            Findings::Streaming(stream, _) => stream.types(),
        }
    }

    pub(crate) fn layout_entry(&self) -> Option<LayoutEntry> {
        match &self.findings {
            Findings::Unread => None,
            Findings::Loaded { layout, .. } => layout.clone(),
            Findings::Streaming(stream, runtime) => stream.layout(&*runtime.upgrade()?),
        }
    }
}

fn parse<T: FromStr<Err = tables::UnknownName>>(what: &str, name: &str) -> Result<T> {
    name.parse().map_err(|error| Error::new(ErrorKind::Usage, format!("{name:?} is no {what}: {error}")))
}

impl fmt::Debug for Input {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Input").field("name", &self.source.name()).finish_non_exhaustive()
    }
}

impl Session<'_> {
    /// Reads all of an input, within the machine's limits. A table is an Array of Structs.
    pub fn load(&mut self, input: &mut Input) -> Result<Value> {
        input.options.threads = self.hosting.limits.threads;
        let mut report = |progress: tables::Progress| {
            input.progress.iter_mut().for_each(|report| report(progress.bytes_read, progress.total_bytes));
        };
        let tables::Table { value, columns, types, warnings, layout } =
            self.with_tables(|vm, sites| tables::load(vm, sites, &input.source, &input.options, &mut report))?;
        input.findings = Findings::Loaded { columns, types, warnings, layout };
        self.result(value)
    }

    /// The same rows as a Collection that each loop reads anew, in constant memory.
    pub fn stream(&mut self, input: &mut Input) -> Result<Value> {
        input.options.threads = self.hosting.limits.threads;
        let (rows, stream) = self.with_tables(|vm, sites| tables::stream(vm, sites, &input.source, &input.options))?;
        input.findings = Findings::Streaming(stream, Arc::downgrade(&self.machine.tenancy.replica.runtime));
        self.result(rows)
    }
}

#[cfg(feature = "arrow")]
impl Session<'_> {
    /// The rows of an Arrow batch, as an Array of Structs.
    pub fn load_batch(&mut self, batch: &crate::RecordBatch) -> Result<Value> {
        let table = self.with_tables(|vm, sites| tables::from_record_batch(vm, sites, batch))?;
        self.result(table.value)
    }

    /// A collection's rows, as an Arrow batch. The `columns` that it has come first, and the rest are sorted.
    pub fn to_batch(&mut self, rows: impl crate::IntoScript, columns: &[&str]) -> Result<crate::RecordBatch> {
        let rows = rows.into_script(&mut self.bridge(), 0)?;
        let output = crate::Output::new(Format::Arrow).columns(columns.iter().copied());
        self.with_tables(|vm, _| tables::to_record_batch(vm, rows, &output.options))
    }
}
