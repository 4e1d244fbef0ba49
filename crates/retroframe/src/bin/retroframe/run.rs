//! `run`, `eval` and `check`.

use crate::arguments::{Binding, Job, MAX_SOURCE_BYTES, Settings, binding};
use crate::{Status, diagnostics, insight, terminal};
use retroframe::{Error, Machine, Program, Result, Session, Source, Value};
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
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
    let names = variables.iter().map(|variable| &variable.name);
    job.settings.engine()?.compile(source.inputs(names)).inspect(diagnostics::warnings)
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
    let settings = &job.settings;
    // The system takes memory back faster than freeing it would.
    let mut machine = match compile(source, variables, job).and_then(|program| program.machine(settings.limits())) {
        Ok(machine) => ManuallyDrop::new(machine),
        Err(error) => return Status::reporting(Err(error)),
    };
    let outcome = execute(&mut machine.enter(), variables, job);
    diagnostics::traces(&machine);
    let status = Status::reporting(outcome);
    report(&machine, settings);
    match leak(&machine).filter(|_| settings.stress) {
        Some(message) => {
            diagnostics::complain(&message);
            Status::Failed
        }
        None => status,
    }
}

pub fn bind(session: &mut Session<'_>, variables: &[Binding]) -> Result<Vec<Value>> {
    let value = |variable: &Binding| match variable.number() {
        Some(number) => session.value(number),
        None => session.value(&variable.text),
    };
    variables.iter().map(value).collect()
}

fn execute(session: &mut Session<'_>, variables: &[Binding], job: &Job) -> Result<()> {
    let inputs = bind(session, variables)?;
    let result: Value = session.run(inputs)?;
    if !job.settings.stress {
        std::mem::forget(result.clone());
    }
    // A short result that fails halfway is never flushed, and so leaves nothing on standard output.
    let mut out = ManuallyDrop::new(BufWriter::with_capacity(1 << 16, terminal::stdout()));
    session.print(result, &mut *out)?;
    Ok(writeln!(out).and_then(|()| out.flush())?)
}

pub fn report(machine: &Machine, settings: &Settings) {
    if settings.layouts {
        insight::layouts(machine);
    }
    if settings.stats {
        insight::statistics(machine);
    }
}

/// For a machine that should by now hold nothing.
pub fn leak(machine: &Machine) -> Option<String> {
    (machine.memory_bytes() > 0).then(|| format!("Retroframe has a bug: {} bytes leaked", machine.memory_bytes()))
}
