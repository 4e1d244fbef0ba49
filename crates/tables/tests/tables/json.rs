//! Reading JSON and JSON Lines.

use crate::support::*;
use retroframe_tables::{Format, ReadOptions};

#[test]
fn lines_and_arrays_give_the_same_rows_whatever_they_are_called() {
    let expected = r#"{"b":1,"a":"],\"\\"} {"b":[1,{"c":null}],"a":true}"#;
    let lines = "\u{feff}{\"b\":1,\"a\":\"],\\\"\\\\\"}\r\n \n{\"a\":true, \"b\":[1,{\"c\":null}]}";
    let array = "[\n {\"b\":1,\"a\":\"],\\\"\\\\\"} ,\n {\"a\":true,\n \"b\":[1,{\"c\":null}]}\n]\n";
    for name in ["t", "t.json", "t.JSONL"] {
        assert_eq!([rows(name, lines), rows(name, array)], [expected; 2]);
    }
}

#[test]
fn any_document_is_a_value() {
    let document = file("t.json", "{\n\"n\": 2,\n\"data\": [[1, 2], [], \"\\u00e9\"]}");
    assert_eq!(run(&document, "rows", Format::Text).unwrap(), "{data: [[1, 2], [], \"é\"], n: 2}\n");
    assert_eq!(run(&file("t.json", " 7 "), "rows + 1", Format::Text).unwrap(), "8\n");
    assert_eq!(rows("t.json", "[1, null, {\"a\":1,\"a\":2}, \"x\"]"), r#"1 null {"a":1,"a_2":2} "x""#);
    assert_eq!([rows("t.json", "[]"), rows("t.jsonl", ""), rows("t.json", "[{}]")], ["", "", "{}"]);
}

#[test]
fn a_key_may_first_appear_or_change_type_on_the_last_line() {
    let text = "{\"a\":1}\n3\n{\"a\":2,\"b\":0}\n{\"z\":5,\"a\":\"x\"}\n";
    assert_eq!(rows("t.jsonl", text), r#"{"a":1,"b":null,"z":null} 3 {"a":2,"b":0,"z":null} {"a":"x","b":null,"z":5}"#);
}

#[test]
fn an_integer_that_no_double_holds_keeps_every_digit() {
    let text = "[9007199254740992, 9007199254740993, -123456789012345678901234567890, 1e999, 0.1, 1E2]";
    assert_eq!(
        rows("t.json", text),
        r#"9007199254740992 "9007199254740993" "-123456789012345678901234567890" "1e999" 0.1 100"#
    );
}

#[test]
fn flags_apply_to_a_rows_own_fields() {
    let options = ReadOptions { nulls: vec!["NA".into()], text_columns: vec!["id".into()], ..Default::default() };
    let source = file("t.jsonl", r#"{"id":1.50,"x":"NA","y":["NA"]}"#);
    assert_eq!(read_with(&source, &options).rows.unwrap(), r#"{"id":"1.50","x":null,"y":["NA"]}"#);
}

#[test]
fn broken_json_is_an_error_with_its_line() {
    for (name, text) in [
        ("t.jsonl", "{\"a\":1}\n\n{\"a\":\n{\"a\":3}\n"),
        ("t.jsonl", "{\"a\":1}\r\r{\"a\":1} x"),
        ("t.jsonl", "1\n2\nnope\n"),
        ("t.jsonl", "1\n2\n[\"\\ud800\"]\n"),
        ("t.json", "[1,\n2,\n]"),
        ("t.json", "[1,\n2,\n,3]"),
        ("t.json", "[1,\n2,\n{\"a\":nan}]"),
        ("t.json", "[1,\n2,\n3"),
        ("t.json", "[1,\n2]\n]"),
    ] {
        assert_mentions(&error(name, text), &[name, "line 3", "not valid JSON"]);
    }
}

#[test]
fn deep_nesting_is_a_result_or_an_error_on_a_small_stack() {
    let nested = |depth| format!("{}1{}", "[{\"a\":".repeat(depth), "}]".repeat(depth));
    let work = move || [50, 100_000].map(|depth| run(&file("t.json", nested(depth)), "size(rows)", Format::Text));
    let [shallow, deep] = std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
    assert_eq!(shallow.unwrap(), "1\n");
    assert_mentions(&deep.unwrap_err(), &["line 1", "nested"]);
}

#[test]
fn pythons_words_for_numbers_are_read() {
    for source in [file("t.jsonl", "NaN\nInfinity\n-Infinity\n"), file("t.json", "[NaN, Infinity, -Infinity]")] {
        assert_eq!(run(&source, "rows", Format::Text).unwrap(), "[None, Infinity, -Infinity]\n");
    }
}

#[test]
fn a_whole_number_beyond_two_to_the_53rd_is_text_even_if_a_double_holds_it() {
    let text = "[1715004262676198656, -9007199254740994, -9007199254740992, 1e18]";
    assert_eq!(
        run(&file("t.json", text), "rows | -> # is String", Format::Text).unwrap(),
        "[True, True, False, False]\n"
    );
}

#[test]
fn values_may_follow_each_other_in_any_layout() {
    let expected = r#"{"a":"}\\"} [1,[]] {"a":{"b":2}}"#;
    let values = ["{\n \"a\": \"}\\\\\"\n}", "[\n 1,\n []\n]", "{\"a\": {\"b\": 2}}"];
    let compact = values.map(|value| value.replace('\n', ""));
    for name in ["t", "t.json", "t.jsonl"] {
        for text in [values.join("\n"), values.join(""), compact.join(""), compact.join(" ") + "\n"] {
            assert_eq!(rows(name, text), expected);
        }
    }
    assert_mentions(&error("t.jsonl", "1\n01\n"), &["line 2"]);
}

#[test]
fn one_line_of_json_lines_is_one_row_unless_it_is_a_table() {
    assert_eq!([rows("t.jsonl", "[1,2]\n"), rows("t.json", "[1,2]\n")], ["[1,2]", "1 2"]);
    assert_eq!(rows("t.jsonl", "[{\"a\":1},{\"a\":2}]\n"), r#"{"a":1} {"a":2}"#);
}

#[test]
fn nested_objects_keep_their_own_keys_however_many_kinds_there_are() {
    let wide = (10..50).map(|key| format!("\"k{key}\":[{key}]")).collect::<Vec<_>>().join(",");
    let lines: Vec<String> = (0..60)
        .map(|row| match row % 3 {
            0 => format!("{{\"m\":{{\"a\":{{\"b\":\"x\\n\"}},\"k{row}\":[{row}.5]}}}}"),
            1 => format!("{{\"m\":{{\"a\":{{\"a\":{{\"a\":{{\"a\":{{\"a\":{row}}}}}}}}}}}}}"),
            _ if row == 20 => format!("{{\"m\":{{{wide}}}}}"),
            _ => "{\"m\":null}".to_owned(),
        })
        .collect();
    assert_eq!(rows("t.jsonl", lines.join("\n")), lines.join(" "));
}
