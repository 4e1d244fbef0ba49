//! Skipping the columns that a program cannot read.
//!
//! Only the wording of an error could show that they are gone. So a run that fails is repeated with every column, and
//! an input that cannot be read twice is read whole.

use crate::arguments::{Binding, Job};
use crate::data::{self, File};
use crate::diagnostics;
use crate::insight::excerpt;
use crate::terminal::tell;
use retroframe::internal::{self, Columns, Given, Outline};
use retroframe::{Error, ErrorKind, Format, Machine, Output, Program, Result, Value};
use std::time::{Duration, Instant};

/// How much longer than the first run the second may take. Beyond that, a prompt report is worth more than a full one.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_NAMES_SHOWN: usize = 40;

enum Plan {
    Follow(Columns),
    /// Every column, for this reason.
    Whole(&'static str),
}

/// What is read of each of a run's files.
pub struct Projection {
    plans: Vec<Plan>,
    /// With the inputs numbered as the files are.
    outline: Outline,
    started: Instant,
}

impl Projection {
    /// Tells the files what to read.
    pub fn new(program: &Program, variables: &[Binding], files: &mut [File], job: &Job) -> Projection {
        let scalars =
            variables.iter().map(|it| if it.number().is_some() { Given::Number } else { Given::Text(&it.text) });
        let given: Vec<Given> = scalars.chain(files.iter().map(|_| Given::Table)).collect();
        let found = if files.is_empty() { Vec::new() } else { internal::columns_read(program, &given) };
        let has_snapshot = has_snapshot(job);
        let plan = |(file, columns): (&mut File, Columns)| match &columns {
            Columns::Only(_) if job.settings.layouts => Plan::Whole("--layouts describes them"),
            Columns::Only(_) if has_snapshot => Plan::Whole("a snapshot is read or written"),
            Columns::Only(_) if !internal::can_read_again(&file.input) => Plan::Whole("it comes through a pipe"),
            Columns::Only(names) => {
                internal::read_only(&mut file.input, names.clone());
                Plan::Follow(columns)
            }
            Columns::All(_) => Plan::Follow(columns),
        };
        let plans = files.iter_mut().zip(found.into_iter().skip(variables.len())).map(plan).collect();
        let mut outline = if files.is_empty() { Outline::default() } else { internal::outline(program, &given) };
        outline.inputs = outline.inputs.iter().filter_map(|input| input.checked_sub(variables.len())).collect();
        Projection { plans, outline, started: Instant::now() }
    }

    /// The columns that the result's rows would have, as far as the program tells.
    pub fn result_columns(&self, files: &[File]) -> Vec<String> {
        let Outline { inputs, added, dropped } = &self.outline;
        let kept = inputs.iter().flat_map(|&file| files[file].input.columns());
        kept.chain(added.iter().cloned()).filter(|name| !dropped.contains(name)).collect()
    }

    /// For `--stats`.
    pub fn report(&self, files: &[File]) {
        for (file, plan) in files.iter().zip(&self.plans) {
            let (name, count, skipped) = (&file.variable, file.input.columns().len(), plan.skipped(file));
            tell(&match plan {
                Plan::Whole(reason) => format!("the input `{name}` has all its columns read, since {reason}"),
                Plan::Follow(Columns::All(Some(place))) => {
                    format!("the input `{name}` has all its columns read, for {}", excerpt(place))
                }
                _ if skipped.is_empty() => format!("the input `{name}` has no column that the program cannot use"),
                _ => format!("the input `{name}` has {} of {count} columns skipped: {}", skipped.len(), list(&skipped)),
            });
        }
    }

    /// The error as it would have been with every column.
    pub fn explain(&self, error: Error, run: FailedRun<'_>) -> Error {
        let skipped: Vec<String> =
            run.files.iter().zip(&self.plans).flat_map(|(file, plan)| plan.skipped(file)).collect();
        if error.kind() != ErrorKind::Script || skipped.is_empty() {
            return error;
        }
        let place = |error: &Error| error.location().map(ToString::to_string);
        match run.repeat(self.started.elapsed()) {
            Err(full) if full.kind() == ErrorKind::Script && place(&full) == place(&error) => full,
            _ => {
                diagnostics::warn(&format!("rows are shown without the columns that were skipped: {}", list(&skipped)));
                error
            }
        }
    }
}

impl Plan {
    fn skipped(&self, file: &File) -> Vec<String> {
        let Plan::Follow(Columns::Only(names)) = self else { return Vec::new() };
        file.input.columns().into_iter().filter(|column| !names.contains(column)).collect()
    }
}

pub struct FailedRun<'a> {
    pub program: &'a Program,
    pub machine: &'a Machine,
    pub variables: &'a [Binding],
    pub files: &'a [File],
    pub job: &'a Job,
}

impl FailedRun<'_> {
    /// Says and writes nothing, and keeps within what is left of the limits.
    fn repeat(&self, spent: Duration) -> Result<()> {
        let limits = self.job.settings.limits_left(spent, spent + PATIENCE, self.machine.memory_bytes());
        let (mut machine, mut files) = (self.program.machine(limits)?, data::files(self.job)?);
        let session = &mut machine.enter();
        let mut inputs: Vec<Value> =
            self.variables.iter().map(|it| data::variable(session, it)).collect::<Result<_>>()?;
        files.iter_mut().try_for_each(|file| file.read(session).map(|rows| inputs.push(rows)))?;
        let result: Value = session.run(inputs)?;
        session.write(result, &Output::new(Format::Text), &mut std::io::sink())
    }
}

/// A snapshot keeps what lambdas and lazy collections hold, and one that is read need not be plain data.
fn has_snapshot(job: &Job) -> bool {
    let written = job.format.or_else(|| job.output.as_ref().and_then(Format::of_path));
    let mut read = job.input.iter().map(|it| job.reading.input_format.or_else(|| Format::of_path(&it.text)));
    written == Some(Format::Snapshot) || read.any(|format| format == Some(Format::Snapshot))
}

fn list(names: &[String]) -> String {
    let (shown, rest) = names.split_at(names.len().min(MAX_NAMES_SHOWN));
    shown.join(", ") + if rest.is_empty() { "" } else { ", ..." }
}
