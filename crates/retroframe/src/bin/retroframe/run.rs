//! `run`, `eval` and `check`.

use crate::arguments::{Binding, Job, MAX_SOURCE_BYTES, Settings, binding};
use crate::data::{self, Destination};
use crate::projection::{FailedRun, Projection};
use crate::{Status, diagnostics, insight};
use retroframe::{Error, Machine, Program, Result, Session, Source, Value};
use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

pub fn read_program(path: &Path) -> Result<String> {
    let mut text = String::new();
    // One byte too many is enough for the engine to refuse it.
    let read = File::open(path).and_then(|file| file.take(MAX_SOURCE_BYTES as u64 + 1).read_to_string(&mut text));
    read.map_err(|error| naming(path, &error))?;
    Ok(text.strip_prefix('\u{feff}').map(str::to_owned).unwrap_or(text))
}

pub fn naming(path: &Path, error: &io::Error) -> Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display())).into()
}

fn compile(source: Source, variables: &[Binding], job: &Job) -> Result<Program> {
    let names = variables.iter().chain(&job.input).chain(&job.stream).map(|binding| &binding.name);
    job.settings.engine()?.compile(source.inputs(names)).inspect(|program| diagnostics::warnings(program.warnings()))
}

pub fn check(arguments: &[PathBuf], job: &Job) -> Status {
    let as_variable = |path: &Path| path.to_str().filter(|_| !path.exists()).and_then(|text| binding(text).ok());
    let variables: Vec<Binding> = arguments.iter().filter_map(|argument| as_variable(argument)).collect();
    let check =
        |path: &PathBuf| compile(Source::new(path.to_string_lossy(), read_program(path)?), &variables, job).map(drop);
    let files = arguments.iter().filter(|argument| as_variable(argument).is_none());
    files.map(check).map(Status::reporting).max().unwrap_or_else(|| {
        diagnostics::complain("there is no file to check");
        Status::Rejected
    })
}

pub fn run(source: Source, variables: &[Binding], job: &Job) -> Status {
    try_run(source, variables, job).unwrap_or_else(|error| Status::reporting(Err(error)))
}

/// Fails only for what comes before the run.
fn try_run(source: Source, variables: &[Binding], job: &Job) -> Result<Status> {
    let (mut files, destination) = (data::files(job)?, Destination::new(job, job.format)?);
    if !files.is_empty() {
        retroframe::internal::keep_freed_buffers();
    }
    let program = compile(source, variables, job)?;
    let projection = Projection::new(&program, variables, &mut files, job);
    // The system takes memory back at exit faster than freeing it would.
    let mut machine = ManuallyDrop::new(program.machine(job.settings.limits())?);
    let mut execute = |session: &mut Session<'_>| {
        let mut inputs: Vec<Value> = variables.iter().map(|it| data::variable(session, it)).collect::<Result<_>>()?;
        files.iter_mut().try_for_each(|file| file.open(session).map(|rows| inputs.push(rows)))?;
        data::warn_of_unknown_columns(&job.reading, &files);
        let result: Value = session.run(inputs)?;
        if !job.settings.stress {
            std::mem::forget(result.clone());
        }
        // Never flushed after a failure, so a short result that fails halfway leaves nothing on standard output.
        let mut out = ManuallyDrop::new(BufWriter::with_capacity(1 << 16, io::stdout().lock()));
        destination.write(session, result, &files, projection.result_columns(&files), &mut *out)
    };
    let outcome = execute(&mut machine.enter());
    files.iter_mut().for_each(data::File::tell_warnings);
    diagnostics::traces(&machine);
    let run = FailedRun { program: &program, machine: &machine, variables, files: &files, job };
    let status = Status::reporting(outcome.map_err(|error| projection.explain(error, run)));
    report(&machine, &files, &job.settings);
    if job.settings.stats {
        projection.report(&files);
    }
    drop(files);
    Ok(match leak(&machine).filter(|_| job.settings.stress) {
        Some(message) => {
            diagnostics::complain(&message);
            Status::Failed
        }
        None => status,
    })
}

pub fn report(machine: &Machine, files: &[data::File], settings: &Settings) {
    if let Some(listing) = retroframe::internal::Inspect::listing(machine) {
        eprint!("{listing}");
    }
    if settings.layouts {
        insight::layouts(machine, files);
    }
    if settings.stats {
        insight::statistics(machine);
    }
}

/// For a machine that should by now hold nothing.
pub fn leak(machine: &Machine) -> Option<String> {
    (machine.memory_bytes() > 0).then(|| format!("Retroframe has a bug: {} bytes leaked", machine.memory_bytes()))
}
