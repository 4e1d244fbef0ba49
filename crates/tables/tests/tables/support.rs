//! Running a program over an input. Every run ends with a check that nothing leaked.

use flate2::{Compression, write::GzEncoder};
use retroframe_compiler::{Mode, Request, compile};
use retroframe_heap::Value;
use retroframe_tables::{Error, Format, ReadOptions, Source, Table, WriteOptions, write};
use retroframe_vm::{CORE, Limit, Machine, Options, Runtime};
use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Once};

/// Gives `work` a machine for a program whose input is `rows`.
pub fn with_machine<T>(code: &str, options: Options, work: impl FnOnce(&mut Machine) -> T) -> T {
    assert_eq!(readers_panics(), 0);
    let request = Request { core: CORE, prelude: "", name: "test", text: code, inputs: &["rows"], mode: Mode::Eval };
    let program = compile(&request).unwrap_or_else(|error| panic!("{error:?}")).program;
    let mut machine = Machine::new(Arc::new(Runtime::new(program, None).unwrap()), options);
    let result = work(&mut machine);
    assert_eq!(machine.finish().leaked_bytes, 0);
    result
}

pub fn file(name: &str, bytes: impl AsRef<[u8]>) -> Source {
    Source::bytes(name, bytes.as_ref())
}

pub fn load(machine: &mut Machine, source: &Source, options: &ReadOptions) -> Result<Table, Error> {
    retroframe_tables::load(machine, &Default::default(), source, options, &mut |_| {})
}

pub fn bytes_of(machine: &mut Machine, value: Value, format: Format, options: &WriteOptions) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    write(machine, value, format, options, &mut out).map(|()| out)
}

fn text_of(machine: &mut Machine, value: Value, format: Format, column_order: Vec<String>) -> Result<String, Error> {
    let bytes = bytes_of(machine, value, format, &WriteOptions { column_order, ..WriteOptions::default() })?;
    Ok(String::from_utf8(bytes).unwrap())
}

/// What reading gave: the rows as JSON Lines joined by spaces, or the error.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub rows: Result<String, String>,
    pub warnings: Vec<String>,
}

pub fn read_once(machine: &mut Machine, source: &Source, options: &ReadOptions) -> Outcome {
    match load(machine, source, options) {
        Ok(table) => Outcome {
            warnings: table.warnings.iter().map(ToString::to_string).collect(),
            rows: Ok(text_of(machine, table.value, Format::JsonLines, table.columns)
                .unwrap()
                .trim_end()
                .replace('\n', " ")),
        },
        Err(error) => Outcome { rows: Err(error.to_string()), warnings: Vec::new() },
    }
}

/// Loads a source, and checks that chunks, threads and streaming make no difference.
pub fn read_with(source: &Source, options: &ReadOptions) -> Outcome {
    with_machine("rows", Options::default(), |machine| {
        let outcome = read_once(machine, source, options);
        for (chunk_bytes, threads) in [(1, 1), (2, 2), (5, 1), (7, 3), (13, 1), (40, 2)] {
            let options = ReadOptions { chunk_bytes, threads, ..options.clone() };
            assert_eq!(read_once(machine, source, &options), outcome, "in chunks of {chunk_bytes}");
            let streamed =
                retroframe_tables::stream(machine, &Default::default(), source, &options).and_then(|(rows, handle)| {
                    let text = text_of(machine, rows, Format::JsonLines, handle.columns())?;
                    Ok((
                        text.trim_end().replace('\n', " "),
                        handle.warnings().iter().map(ToString::to_string).collect(),
                    ))
                });
            let (rows, warnings) = streamed
                .map_or_else(|error| (Err(error.to_string()), Vec::new()), |(rows, warnings)| (Ok(rows), warnings));
            assert_eq!(Outcome { rows, warnings }, outcome, "streamed in chunks of {chunk_bytes}");
        }
        outcome
    })
}

pub fn read(name: &str, bytes: impl AsRef<[u8]>) -> Outcome {
    read_with(&file(name, bytes), &ReadOptions::default())
}

/// The rows of an input that reads without a warning.
#[track_caller]
pub fn rows(name: &str, bytes: impl AsRef<[u8]>) -> String {
    let outcome = read(name, bytes);
    assert_eq!(outcome.warnings, [""; 0]);
    outcome.rows.unwrap()
}

#[track_caller]
pub fn error(name: &str, bytes: impl AsRef<[u8]>) -> String {
    read(name, bytes).rows.unwrap_err()
}

/// A program's result over a loaded input.
pub fn run(source: &Source, code: &str, format: Format) -> Result<String, String> {
    with_machine(code, Options::default(), |machine| {
        let table = load(machine, source, &ReadOptions::default())?;
        let result = machine.run(vec![table.value]).map_err(Error::Run)?;
        text_of(machine, result, format, table.columns)
    })
    .map_err(|error| error.to_string())
}

/// A program's result over a stream, in its print form.
pub fn run_streamed(source: &Source, code: &str, read: &ReadOptions, options: Options) -> Result<String, String> {
    with_machine(code, options, |machine| {
        let (rows, _) = retroframe_tables::stream(machine, &Default::default(), source, read)?;
        let result = machine.run(vec![rows]).map_err(Error::Run)?;
        text_of(machine, result, Format::Text, Vec::new())
    })
    .map(|text| text.trim_end().to_owned())
    .map_err(|error| error.to_string())
}

#[track_caller]
pub fn assert_mentions(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

pub fn limit_of<T>(outcome: Result<T, Error>) -> Option<Limit> {
    match outcome {
        Ok(_) => None,
        Err(Error::Run(report)) if report.limit.is_some() => report.limit,
        Err(other) => panic!("{other}"),
    }
}

pub fn load_within(max_memory_bytes: usize, source: &Source) -> Option<Limit> {
    let read = ReadOptions { threads: 2, ..Default::default() };
    with_machine("rows", Options { max_memory_bytes, ..Options::default() }, |machine| {
        limit_of(load(machine, source, &read))
    })
}

pub fn gzip(text: &str) -> Vec<u8> {
    let mut compressor = GzEncoder::new(Vec::new(), Compression::fast());
    compressor.write_all(text.as_bytes()).unwrap();
    compressor.finish().unwrap()
}

/// How many panics of reading threads have reached the hook. The first call, which precedes all reading, sets it.
pub fn readers_panics() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    static SET_HOOK: Once = Once::new();
    SET_HOOK.call_once(|| {
        let hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |about| {
            COUNT.fetch_add(usize::from(std::thread::current().name() == Some("retroframe reader")), Relaxed);
            hook(about);
        }));
    });
    COUNT.load(Relaxed)
}
