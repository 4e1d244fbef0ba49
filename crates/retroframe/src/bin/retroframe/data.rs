//! What goes into a run and what comes out: variables, files, and the result.

use crate::arguments::{Binding, Job, Reading};
use crate::{diagnostics, terminal};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use retroframe::{Format, Input, Output, Result, Session, Value, internal};
use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

/// A shorter load is over before a progress bar could be read.
const PATIENCE: Duration = Duration::from_millis(400);

/// A file that `--input` or `--stream` names.
pub struct File {
    pub variable: String,
    pub input: Input,
    is_streamed: bool,
    bar: Option<ProgressBar>,
    warnings_told: usize,
}

pub fn files(job: &Job) -> Result<Vec<File>> {
    let loaded = job.input.iter().map(|binding| (binding, false));
    loaded
        .chain(job.stream.iter().map(|binding| (binding, true)))
        .map(|(it, is_streamed)| File::new(it, is_streamed, &job.reading))
        .collect()
}

impl File {
    pub fn new(Binding { name, text: path }: &Binding, is_streamed: bool, reading: &Reading) -> Result<File> {
        let (source, sheet) = without_sheet(path);
        let mut input = if source == "-" { internal::standard_input() } else { Input::files(source) };
        input = sheet.or(reading.sheet.as_deref()).into_iter().fold(input, Input::sheet);
        input = reading.types.iter().try_fold(input, |input, it| input.column_type(&it.name, &it.text))?;
        input = reading.null.iter().fold(input, Input::null);
        input = reading.text.iter().fold(input, Input::text_column);
        input = reading.input_format.into_iter().fold(input, Input::format);
        input = reading.header_row.into_iter().fold(input, Input::header_row);
        input = reading.delimiter.as_deref().into_iter().try_fold(input, Input::delimiter)?;
        input = reading.decimal.as_deref().into_iter().try_fold(input, Input::decimal_mark)?;
        input = reading.encoding.as_deref().into_iter().try_fold(input, Input::encoding)?;
        let bar = (!is_streamed && io::stderr().is_terminal()).then(|| progress_bar(path));
        if let Some(bar) = bar.clone() {
            let mut started = None;
            input = internal::with_progress(input, move |bytes_read, total_bytes| {
                if started.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                    bar.update(|state| state.set_len(total_bytes.unwrap_or(u64::MAX)));
                    bar.set_position(bytes_read);
                }
            });
        }
        Ok(File { variable: name.clone(), input, is_streamed, bar, warnings_told: 0 })
    }

    pub fn open(&mut self, session: &mut Session<'_>) -> Result<Value> {
        let rows = self.read(session);
        self.tell_warnings();
        rows
    }

    /// The same, with no warnings.
    pub fn read(&mut self, session: &mut Session<'_>) -> Result<Value> {
        let rows = if self.is_streamed { session.stream(&mut self.input) } else { session.load(&mut self.input) };
        self.bar.take().filter(|bar| bar.position() > 0).inspect(ProgressBar::finish_and_clear);
        rows
    }

    /// A stream finds its warnings as the program runs.
    pub fn tell_warnings(&mut self) {
        let warnings = self.input.warnings();
        warnings.iter().skip(self.warnings_told).for_each(|warning| diagnostics::warn(warning));
        self.warnings_told = warnings.len();
    }
}

/// Splits `book.xlsx#Sales`, unless a file has that whole name.
fn without_sheet(path: &str) -> (&str, Option<&str>) {
    let is_workbook =
        |file: &str| [".xlsx", ".xlsm", ".xls", ".ods"].iter().any(|it| file.to_lowercase().ends_with(it));
    let mut splits = path.match_indices('#').map(|(at, _)| (&path[..at], Some(&path[at + 1..])));
    splits.find(|(file, _)| is_workbook(file) && !Path::new(path).exists()).unwrap_or((path, None))
}

/// A misspelt `--text` or `--type` would otherwise leave the intended column as it was, in silence.
pub fn warn_of_unknown_columns(reading: &Reading, files: &[File]) {
    let columns: Vec<String> = files.iter().flat_map(|file| file.input.columns()).collect();
    let named = reading.text.iter().map(|name| ("text", name)).chain(reading.types.iter().map(|it| ("type", &it.name)));
    for (flag, unknown) in named.filter(|(_, name)| !columns.is_empty() && !columns.contains(name)) {
        diagnostics::warn(&format!("--{flag} names {unknown:?}, but no input has such a column"));
    }
}

fn progress_bar(path: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes} {elapsed}").expect("the template is valid");
    let bar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    bar.with_message(terminal::escaped(path).into_owned())
}

pub fn variable(session: &mut Session<'_>, variable: &Binding) -> Result<Value> {
    match variable.number() {
        Some(number) => session.value(number),
        None => session.value(&variable.text),
    }
}

/// Where results go, and in what form.
pub struct Destination<'a> {
    path: Option<&'a Path>,
    output: Output,
}

impl Destination<'_> {
    pub fn new(job: &Job, format: Option<Format>) -> Result<Destination<'_>> {
        let path = job.output.as_deref().filter(|path| *path != Path::new("-"));
        let format = path.map_or(Ok(format.unwrap_or(Format::Text)), |path| internal::format_for(path, format))?;
        let mut output = Output::new(format).keep_formulas(job.keep_formulas).spill_folder(std::env::temp_dir());
        output = job.columns.iter().fold(output, Output::select);
        internal::check_output(&output, path)?;
        if terminal::is_terminal(path) {
            output = internal::for_terminal(output, terminal::width())?;
        }
        Ok(Destination { path, output })
    }

    /// `out` stands for standard output. A list with no rows gets the `expected_columns`.
    pub fn write(
        &self,
        session: &mut Session<'_>,
        result: Value,
        files: &[File],
        expected_columns: Vec<String>,
        out: &mut dyn io::Write,
    ) -> Result<()> {
        let output = files.iter().map(|file| &file.input).fold(self.output.clone(), Output::like);
        let output = internal::with_columns_when_empty(output, expected_columns);
        match self.path {
            Some(path) => session.write_file(result, &output, path)?,
            None => session.write(result, &output, out)?,
        }
        internal::output_warning(&output).iter().for_each(|warning| diagnostics::warn(warning));
        Ok(())
    }
}
