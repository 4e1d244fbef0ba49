//! Any bytes are read or refused, within the limits and without a leak. What is read can be written.
//!
//! An input's first byte chooses the formats, its second the options, and the rest is the file.
//!
//! ```text
//! cargo +nightly fuzz run tables -- -max_len=4000
//! ```
#![no_main]

use retroframe::{Engine, ErrorKind, Format, Input, Limits, Output, Source};

const NAMES: [&str; 7] = ["a.csv", "a.tsv", "a.json", "a.jsonl", "a.parquet", "a.arrow", "unnamed"];
const FORMATS: [Format; 5] = [Format::Csv, Format::Json, Format::JsonLines, Format::Table, Format::Text];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    static PROGRAM: std::sync::LazyLock<retroframe::Program> =
        std::sync::LazyLock::new(|| Engine::new().compile(Source::expression("fuzz", "0")).unwrap());
    let &[kind, flags, ref content @ ..] = bytes else { return };
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let mut input = Input::bytes(NAMES[kind as usize % NAMES.len()], content);
    input = if flag(0) { input.null("NA").text_column("a") } else { input };
    input = if flag(1) { input.decimal_mark("comma").unwrap() } else { input };
    input = if flag(2) { input.header_row((flags >> 6).into()) } else { input };

    let mut machine = PROGRAM.machine(Limits::new().memory_bytes(16 << 20)).unwrap();
    let mut session = machine.enter();
    let rows = if flag(3) { session.stream(&mut input) } else { session.load(&mut input) };
    let output = Output::new(FORMATS[kind as usize / NAMES.len() % FORMATS.len()]).columns(input.columns());
    let outcome = rows.and_then(|rows| session.write(rows, &output, &mut std::io::sink()));
    assert!(outcome.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::Internal), "{outcome:?}");
    drop((session, input));
    assert_eq!(machine.memory_bytes(), 0);
});
