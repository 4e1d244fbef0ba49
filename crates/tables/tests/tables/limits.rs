//! Reading and writing within a run's limits.

use crate::support::*;
use retroframe_tables::{Format, ReadOptions, Source, write};
use retroframe_vm::{Limit, Options};
use std::io::{self, Read};

#[test]
fn the_memory_limit_can_strike_anywhere() {
    let csv: String = (0..5000).map(|row| format!("n{row},{row}\n")).collect();
    let json: String = (0..2000).map(|row| format!("{{\"k{}\":[\"n{row}\",{{\"a\":{row}}}]}}\n", row / 500)).collect();
    for source in [file("t.csv", csv), file("t.jsonl", json)] {
        let enough = (0..200).find(|step| load_within(step * 20_000, &source).is_none());
        assert!(enough.is_some_and(|step| step > 0));
    }
}

#[test]
fn an_endless_record_meets_the_memory_limit() {
    for (name, start) in [("t.csv", "a,b\n1,\""), ("t.csv", ""), ("t.json", "{\"a\":\""), ("t.parquet", "")] {
        if name != "t.parquet" || cfg!(feature = "arrow") {
            let source = Source::reader(name, start.as_bytes().chain(io::repeat(b'x')));
            assert_eq!(load_within(8 << 20, &source), Some(Limit::Memory));
        }
    }
}

#[test]
fn a_gzip_bomb_meets_the_memory_limit() {
    // Gzip members can simply be joined: each of these files holds a gigabyte.
    for (name, start, piece) in
        [("t.csv", "a\n", "x"), ("t.csv", "a\n", "1.5\n"), ("t.json", "[[", "0,"), ("t", "{\"", "k")]
    {
        let bomb = [gzip(start), gzip(&piece.repeat((1 << 20) / piece.len())).repeat(1000)].concat();
        assert_eq!(load_within(8 << 20, &file(name, bomb)), Some(Limit::Memory), "{piece}");
    }
}

/// Inputs whose second and last rows have a text of 3 MB.
fn with_long_records() -> [(&'static str, String); 3] {
    let around = |short: &str, long: String| [short, &long, &short.repeat(99_997), &long].concat();
    let text = "x".repeat(3 << 20);
    [
        ("t.csv", format!("a,b\n{}", around("y,1\n", format!("\"{text}\",1\n")))),
        ("t.jsonl", around("{\"a\":\"y\"}\n", format!("{{\"a\":\"{text}\"}}\n"))),
        ("t.json", format!("[{}]", around("{\"a\":\"y\"},", format!("{{\"a\":\"{text}\"}},")).trim_end_matches(','))),
    ]
}

#[test]
fn long_records_keep_their_places() {
    let code = "[size(rows), rows | (r -> size(r.a)) | sum, rows | (r -> size(r.a)) | take(3)]";
    let expected = format!("[100000, {}, [1, {}, 1]]", 99_998 + (6 << 20), 3 << 20);
    for (name, text) in with_long_records() {
        for threads in [1, 3] {
            let read = ReadOptions { threads, ..Default::default() };
            assert_eq!(run_streamed(&file(name, &text), code, &read, Options::default()).unwrap(), expected);
        }
    }
}

#[test]
fn cancelling_within_a_long_record_leaks_nothing() {
    struct Cancels(retroframe_vm::Canceller);
    impl Read for Cancels {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0.cancel();
            Ok(0)
        }
    }
    for (name, text) in with_long_records() {
        with_machine("rows", Options::default(), |machine| {
            let source = Source::reader(name, io::Cursor::new(text).chain(Cancels(machine.canceller())));
            assert_eq!(limit_of(load(machine, &source, &Default::default())), Some(Limit::Cancelled));
        });
    }
}

#[test]
fn a_stalled_pipe_does_not_outlast_the_run() {
    let (reader, _writer) = io::pipe().unwrap();
    with_machine("rows", Options::default(), |machine| {
        struct CancelsThenStalls(retroframe_vm::Canceller, io::PipeReader);
        impl Read for CancelsThenStalls {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                self.0.cancel();
                self.1.read(buffer)
            }
        }
        let source = Source::reader("pipe", CancelsThenStalls(machine.canceller(), reader));
        assert_eq!(limit_of(load(machine, &source, &Default::default())), Some(Limit::Cancelled));
    });
}

#[test]
fn loading_reports_progress_and_stops_when_told() {
    let source = file("t.csv", "a,b\n".repeat(200_000));
    with_machine("rows", Options::default(), |machine| {
        let (canceller, mut reports) = (machine.canceller(), Vec::new());
        let outcome =
            retroframe_tables::load(machine, &Default::default(), &source, &Default::default(), &mut |progress| {
                reports.push(progress);
                canceller.cancel();
            });
        assert_eq!(limit_of(outcome), Some(Limit::Cancelled));
        assert!(matches!(reports[..], [only] if only.bytes_read > 0 && only.total_bytes == Some(800_000)));
    });
}

#[test]
fn a_value_that_unfolds_without_end_meets_a_limit() {
    let code = "x = \"a\"; for _ in 1..60 sequential x { x = [x, x] | save }; [{x}]";
    with_machine(code, Options { max_memory_bytes: 1 << 20, ..Options::default() }, |machine| {
        let value = machine.run(vec![Default::default()]).unwrap();
        let mut written =
            |format| limit_of(write(machine, value.clone(), format, &Default::default(), &mut io::sink()));
        assert_eq!(
            [Format::Table, Format::Csv, Format::Json].map(&mut written),
            [None, Some(Limit::Memory), Some(Limit::Memory)]
        );
    });
}
