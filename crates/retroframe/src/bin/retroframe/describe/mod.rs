//! `describe`: a first look at a table. The figures come from a program, `summary.r8t`.

mod report;

use crate::arguments::{Binding, Reading, Settings};
use crate::data::{self, File};
use crate::terminal;
use report::{BARS, Column, Table};
use retroframe::{Engine, Format, Input, Output, Result, Session, Source, Value};
use std::io::{self, BufWriter, Write};

const SUMMARY: &str = include_str!("summary.r8t");

pub fn describe(path: &str, reading: &Reading, settings: &Settings) -> Result<()> {
    let engine = settings.engine()?;
    let mut machine = engine.compile(Source::new("describe", SUMMARY))?.machine(settings.limits())?;
    let mut files = [File::new(&Binding { name: path.to_owned(), text: path.to_owned() }, false, reading)?];
    let session = &mut machine.enter();
    let input = files[0].open(session)?;
    data::warn_of_unknown_columns(reading, &files);
    let rows: Value = session.call("tableOf", (input,))?;
    let row_count = session.call("rowCount", (rows.clone(),))?;

    let names = files[0].input.columns();
    let names: Vec<Option<&str>> =
        if names.is_empty() { vec![None] } else { names.iter().map(|it| Some(&**it)).collect() };
    let mut columns = Vec::new();
    for name in names {
        let (missing, distinct, kinds, range, bars) = session.call("summary", (rows.clone(), name, BARS))?;
        let alone = session.call("alone", (rows.clone(), name))?;
        let stored_bytes = stored_bytes(session, alone, &engine, settings)?;
        let name = name.unwrap_or("value").to_owned();
        columns.push(Column { name, kinds, missing, distinct, range, bars, stored_bytes });
    }
    let text = Table { name: path, row_count, columns }.render(terminal::width());
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// What these rows take once they are loaded, found by piping them to a machine that holds nothing else.
fn stored_bytes(session: &mut Session<'_>, rows: Value, engine: &Engine, settings: &Settings) -> Result<usize> {
    // A program of its own has no layouts that other columns have widened.
    let mut machine = engine.compile(Source::expression("describe", "0"))?.machine(settings.limits().threads(1))?;
    let (reader, writer) = io::pipe()?;
    let load = move || {
        let loaded = machine.enter().load(&mut Input::reader("a column", reader).format(Format::JsonLines));
        loaded.map(|_rows| machine.memory_bytes())
    };
    std::thread::scope(|scope| {
        let loader = std::thread::Builder::new().spawn_scoped(scope, load)?;
        let written = session.write(rows, &Output::new(Format::JsonLines), &mut BufWriter::new(writer));
        let loaded = loader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        // If either side fails, the other only sees the pipe close.
        match written {
            Err(error) if error.io_kind().is_none() => Err(error),
            _ => loaded,
        }
    })
}
