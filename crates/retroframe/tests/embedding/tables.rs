//! Tables in and out. `retroframe-tables` tests the formats themselves.

use crate::{OUT_OF_MEMORY, OUT_OF_TIME, each_tier, kind, megabytes};
use retroframe::internal::{Inspect, Layout};
use retroframe::{ErrorKind, Format, Input, Limits, Output, Session, Value};
use std::time::Duration;

const LATE: &str = "function late(rows) = rows | filter(row -> row.delay is not None) | saveSequential";

#[test]
fn rows_are_loaded_or_streamed_and_written() {
    each_tier(LATE, Limits::new(), |machine| {
        let session = &mut machine.enter();
        for open in [Session::load, Session::stream] {
            let mut input = Input::bytes("trips.csv", *b"to,delay\n=A1,3\nB,NA\n").null("NA");
            let (rows, mut written) = (open(session, &mut input).unwrap(), Vec::new());
            let late: Value = session.call("late", (rows,)).unwrap();
            session.write(late, &Output::new(Format::Csv).columns(input.columns()), &mut written).unwrap();
            assert_eq!(String::from_utf8(written).unwrap(), "to,delay\n'=A1,3\n");
        }
        assert_eq!(kind(session.load(&mut Input::bytes("bad.csv", *b"a,b\n\"1,2\n"))), ErrorKind::Io);
    });
}

#[test]
#[cfg(feature = "arrow")]
fn batches_go_both_ways() {
    each_tier(LATE, Limits::new(), |machine| {
        let session = &mut machine.enter();
        let trips = serde_json::json!([{"to": "A", "delay": 0.5}, {"to": "B", "delay": null}]);
        let batch = session.to_batch(&trips, &["to"]).unwrap();
        assert_eq!((batch.num_rows(), &**batch.schema().field(0).name()), (2, "to"));
        let rows = session.load_batch(&batch).unwrap();
        assert_eq!(session.call::<serde_json::Value>("late", (rows,)).unwrap()[0], trips[0]);
    });
}

#[test]
fn inputs_of_the_same_form_share_their_layouts() {
    each_tier(LATE, Limits::new(), |machine| {
        let mut evolutions_after = |loads: usize| {
            for turn in 0..loads {
                let session = &mut machine.enter();
                let text = *br#"[{"delay": 1, "stops": [1]}, {"delay": 0.5, "stops": ["A"]}]"#;
                let open = [Session::load, Session::stream][turn % 2];
                let rows = open(session, &mut Input::bytes("trips.json", text)).unwrap();
                assert_eq!(session.call::<Vec<serde_json::Value>>("late", (rows,)).unwrap()[1]["stops"][0], "A");
            }
            machine.statistics().evolutions
        };
        assert_eq!(evolutions_after(6), evolutions_after(50));
    });
}

#[test]
fn limits_hold_while_reading() {
    each_tier(LATE, megabytes(8), |machine| {
        let mut one_endless_cell = Input::reader("endless.csv", std::io::repeat(b'x'));
        assert_eq!(kind(machine.enter().load(&mut one_endless_cell)), OUT_OF_MEMORY);
    });
    each_tier(LATE, Limits::new().time(Duration::from_millis(30)), |machine| {
        let (stalled, _writer) = std::io::pipe().unwrap();
        assert_eq!(kind(machine.enter().load(&mut Input::reader("stalled.csv", stalled))), OUT_OF_TIME);
    });
}

#[test]
fn the_limit_strikes_at_each_stage_of_reading() {
    let program = retroframe::Engine::new().compile(retroframe::Source::new("test", LATE)).unwrap();
    let inputs = [
        ("a.csv", "n,s\n1,x\n0.5,\n,y\n"),
        ("a.jsonl", "{\"n\": [1]}\n{\"s\": {\"t\": \"x\"}}\n"),
        ("a.json", "[[[1]]]"),
    ];
    for (name, text) in inputs {
        let mut limits = std::iter::successors(Some(8), |bytes| Some(bytes + 8 + bytes / 200));
        limits.find(|&bytes| {
            let mut machine = program.machine(Limits::new().memory_bytes(bytes)).unwrap();
            let outcome = machine.enter().load(&mut Input::bytes(name, text.as_bytes())).map(drop);
            assert_eq!(machine.memory_bytes(), 0, "{name} leaked with a limit of {bytes}");
            outcome.inspect_err(|error| assert_eq!(error.kind(), OUT_OF_MEMORY, "{error}")).is_ok()
        });
    }
}

#[test]
fn deep_json_gives_a_result_or_an_error_on_a_small_stack() {
    crate::on_small_stack(|| {
        each_tier(LATE, Limits::new(), |machine| {
            let mut deep = Input::bytes("deep.json", ("[".repeat(100_000) + &"]".repeat(100_000)).into_bytes());
            assert!(machine.enter().load(&mut deep).err().is_none_or(|error| error.kind() == ErrorKind::Io));
        });
    });
}

#[test]
fn repeated_texts_are_stored_as_codes_and_give_the_same_answers() {
    const QUESTIONS: &str = r#"
        function questions(table) {
          rows = table is Array ? table : (table | saveSequential)
          changed = rows
          matches = 0
          for i in 2..size(rows) sequential changed, matches {
            if rows[i].kind == rows[i - 1].kind or rows[i].city == "c7" { matches += 1 }
            attempt {
              changed[i].city &= "!"
              if i % 2 == 0 { fail() }
            }
          }
          letters = rows | row -> size(row.kind is None ? "" : row.kind) + size(row.city) | sum
          return [matches, letters, rows[5..8] | save, changed[5..8] | save, (rows & rows)[1500]]
        }"#;
    let kind = |row: usize| ["", "road", "rail", "rail"][row % 4];
    let rows: String = (0..1200).map(|row| format!("{},c{},n{row}\n", kind(row), row % 300)).collect();
    let input = || Input::bytes("trips.csv", format!("kind,city,name\n{rows}").into_bytes());
    each_tier(QUESTIONS, Limits::new(), |machine| {
        let session = &mut machine.enter();
        let mut loaded = input();
        let tables = [session.load(&mut loaded).unwrap(), session.stream(&mut input()).unwrap()];
        assert_eq!(Layout::of_input(&loaded).unwrap().content, "{city: code16, kind: code8, name: pointer}");
        let [coded, plain] = tables.map(|rows| session.call::<serde_json::Value>("questions", (rows,)).unwrap());
        assert_eq!((&coded, &coded[0]), (&plain, &300.into()));
    });
}
