//! Reading and writing within a run's limits.

use crate::support::*;
use retroframe_tables::{Error, Format, ReadOptions, Source, load, load_with_progress, write};
use retroframe_vm::{Limit, Options};
use std::io::{self, Read};

fn limit_of<T>(outcome: Result<T, Error>) -> Option<Limit> {
    match outcome {
        Ok(_) => None,
        Err(Error::Run(report)) if report.limit.is_some() => report.limit,
        Err(other) => panic!("{other}"),
    }
}

fn load_within(max_memory_bytes: usize, source: &Source) -> Option<Limit> {
    let read = ReadOptions { threads: 2, ..Default::default() };
    with_machine("rows", Options { max_memory_bytes, ..Options::default() }, |machine| {
        limit_of(load(machine, source, &read))
    })
}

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
        let outcome = load_with_progress(machine, &source, &Default::default(), &mut |progress| {
            reports.push(progress);
            canceller.cancel();
        });
        assert_eq!(limit_of(outcome), Some(Limit::Cancelled));
        assert!(matches!(reports[..], [only] if only.rows > 0 && only.total_bytes == Some(800_000)));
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
