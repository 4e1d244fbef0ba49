//! Inputs as lazy collections.

use crate::support::*;
use retroframe_tables::{ReadOptions, Source};
use retroframe_vm::Options;
use std::io::Cursor;

const TEXT: &str = "x\n1\n2\n3\n4\n5\n";

fn over(source: &Source, code: &str) -> Result<String, String> {
    let read = ReadOptions { chunk_bytes: 5, ..Default::default() };
    run_streamed(source, code, &read, Options { stress: true, ..Options::default() })
}

#[test]
fn one_reading_serves_loops_reducers_and_saving() {
    for (code, expected) in [
        ("rows | r -> r.x | sum", "15"),
        ("size(rows)", "5"),
        ("rows | save", "[{x: 1}, {x: 2}, {x: 3}, {x: 4}, {x: 5}]"),
        ("rows | r -> r.x | filter(x -> x > 3) | save", "[Absent, Absent, Absent, 4, 5]"),
        ("rows | r -> r.x | filter(x -> x > 3) | saveSequential", "[4, 5]"),
        ("rows | r -> r.x", "[1, 2, 3, 4, 5]"),
        ("keys(rows)", "[[1], [2], [3], [4], [5]]"),
        ("t = 0; for [i]: r in rows sequential t { t += i * r.x }; t", "55"),
        ("for r in rows { t << r.x } collect { t =| max }; t", "5"),
        ("rows | groupBy(r -> r.x % 2, count) | sum", "5"),
        (
            "a = iterator(rows | r -> r.x, EnumerateValues); first = next(a=); b = a
             for _ in 1..3 sequential a { _ = next(a=) }
             last = next(a=); end = next(a=)
             return [first, last, end, next(a=), next(b=)]",
            "[1, 5, Absent, Absent, 2]",
        ),
    ] {
        assert_eq!(over(&Source::reader("pipe", Cursor::new(TEXT)), code).as_deref(), Ok(expected), "{code}");
    }
}

#[test]
fn a_file_can_be_read_again_and_a_pipe_cannot() {
    let code = "[size(rows), rows | count]";
    assert_eq!(over(&file("t.csv", TEXT), code).unwrap(), "[5, 5]");
    assert_mentions(
        &over(&Source::reader("pipe", Cursor::new(TEXT)), code).unwrap_err(),
        &["pipe", "only once", "--input"],
    );
}

#[test]
fn a_stream_has_no_random_access() {
    assert_mentions(&over(&file("t.csv", TEXT), "rows[2]").unwrap_err(), &["in order"]);
}

#[test]
fn a_caught_error_does_not_pass_for_the_end() {
    let code = "it = iterator(rows, EnumerateValues); _ = next(it=); n = 0
                for _ in 1..2 sequential it, n { attempt { _ = next(it=) } catch { n += 1 } }
                n";
    assert_eq!(over(&file("t.csv", "x,y\n1,1\n2,2,2\n3,3\n"), code).unwrap(), "2");
}

#[test]
fn memory_stays_flat() {
    let text: String = (0..300_000).map(|row| format!("{row},a long text that is never the same {row}\n")).collect();
    let read = ReadOptions { header_row: Some(0), ..Default::default() };
    for code in ["rows | r -> 1 | sum", "size(rows)", "n = 0; for _ in rows sequential n { n += 1 }; n"] {
        let options = Options { max_memory_bytes: 6 << 20, ..Options::default() };
        assert_eq!(run_streamed(&file("t.csv", &text), code, &read, options).as_deref(), Ok("300000"));
    }
}

#[test]
fn only_as_much_is_searched_for_keys_as_the_rows_need() {
    let rows = "{\"a\":1}\n".repeat(12_000);
    let (late, broken) = (file("t.jsonl", format!("{rows}{{\"z\":2}}\n")), file("t.jsonl", format!("{rows}oops\n")));
    let over = |source, code, wanted: Option<&str>| {
        let projection = wanted.map(|name| [name.to_owned()].into());
        run_streamed(
            source,
            code,
            &ReadOptions { chunk_bytes: 8000, projection, ..Default::default() },
            Options::default(),
        )
    };
    assert_eq!(over(&broken, "rows | take(1)", None).unwrap(), "[{a: 1}]");
    assert_eq!(over(&broken, "rows^.a | take(1)", Some("a")).unwrap(), "[1]");
    assert_eq!(over(&late, "rows^.z | take(1)", Some("z")).unwrap(), "[None]");
    assert_eq!(over(&late, "rows | take(1) | -> #.z", Some("z")).unwrap(), "[None]");
    assert_eq!(over(&late, "rows^.z | take(1)", None).unwrap(), "[None]");
    assert_eq!(over(&late, "(rows | take(12001))[1]", None).unwrap(), "{a: 1, z: None}");
    with_machine("rows", Options::default(), |machine| {
        let read = ReadOptions { chunk_bytes: 8000, ..Default::default() };
        let (_, stream) = retroframe_tables::stream(machine, &Default::default(), &late, &read).unwrap();
        assert_eq!(stream.columns(), ["a", "z"]);
    });
}

/// Rows whose nested keys never repeat.
fn ever_new_keys(rows: usize) -> Source {
    file("t.jsonl", (0..rows).map(|row| format!("{{\"m\":{{\"k{row}\":[{row}],\"a\":2}}}}\n")).collect::<String>())
}

#[test]
fn ever_new_keys_take_no_more_memory() {
    let (options, read) = (
        Options { max_memory_bytes: 5 << 20, ..Options::default() },
        ReadOptions { chunk_bytes: 30_000, ..Default::default() },
    );
    let code = "rows | -> (size(#.m) + #.m.a + (keys(#.m) | count) + (withKeys(#.m) | count)) | sum";
    assert_eq!(run_streamed(&ever_new_keys(10_000), code, &read, options.clone()).unwrap(), "80000");
    with_machine("rows", options, |machine| {
        let (rows, _) = retroframe_tables::stream(machine, &Default::default(), &ever_new_keys(10_000), &read).unwrap();
        let written = bytes_of(machine, rows, retroframe_tables::Format::JsonLines, &Default::default()).unwrap();
        assert!(written.ends_with(b"{\"m\":{\"a\":2,\"k9999\":[9999]}}\n"));
    });
}

#[test]
fn a_struct_that_came_too_late_for_a_shape_is_like_any_other() {
    let uses = "
        same = {a: 2, k2499: [2499]}; {a, k2499} = m; changed = m; changed.a += 1; seen = newMap(); seen[m] = 1
        attempt { _ = m.b; failure = None } catch error { failure = error.message }
        [m, m is Struct, m == same, same == m, m == m, m == changed, [m] == [same], a, k2499, changed, seen[same], failure,
         string(m), keys(m), m | -> [#], new(m), join(m, same), m & {z: 1}, lookup(m, \"a\"), lookup(m, \"b\"), select(m, \"a\")]";
    let over = |first: &str| {
        run_streamed(&ever_new_keys(2500), &format!("{first}; {uses}"), &Default::default(), Options::default())
    };
    assert_eq!(over("m = (rows | save)[2500].m").unwrap(), over("m = {a: 2, k2499: [2499]}").unwrap());
}
