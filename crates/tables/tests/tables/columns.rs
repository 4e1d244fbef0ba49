//! Choosing columns, and naming their types.

use crate::support::*;
use retroframe_tables::{ColumnType, ReadOptions};
use retroframe_vm::Options;

fn only(columns: &[&str]) -> ReadOptions {
    ReadOptions { projection: Some(columns.iter().map(|&name| name.to_owned()).collect()), ..Default::default() }
}

fn typed(name: &str, text: &str, named: ColumnType) -> Result<String, String> {
    read_with(&file(name, text), &ReadOptions { types: vec![("x".into(), named)], ..Default::default() }).rows
}

#[test]
fn a_projection_keeps_the_rows_and_the_names_of_all_columns() {
    for source in [file("t.csv", "a,b,c\n1,x,\n,y,3\n"), file("t.jsonl", "{\"a\":1,\"b\":\"x\"}\n{\"b\":[],\"c\":3}\n")]
    {
        assert_eq!(read_with(&source, &only(&["c", "a", "z"])).rows.unwrap(), r#"{"a":1,"c":null} {"a":null,"c":3}"#);
        assert_eq!(read_with(&source, &only(&[])).rows.unwrap(), "{} {}");
        let columns =
            with_machine("rows", Options::default(), |machine| load(machine, &source, &only(&[])).unwrap().columns);
        assert_eq!(columns, ["a", "b", "c"]);
    }
    assert_eq!(read_with(&file("t.json", "{\"a\":1}"), &only(&[])).rows.unwrap(), r#"{"a":1}"#);
}

#[test]
fn a_projection_hides_no_error() {
    for (name, text) in [
        ("t.csv", "a,b\n1,2\n3,4,5\n"),
        ("t.csv", "a,b\n1,\"2\n"),
        ("t.csv", "a;b\n1;1.234\n2;3,75\n"),
        ("t.jsonl", "{\"a\":1}\n{\"b\":[1,]}\n"),
        ("t.jsonl", "{\"a\":1}\n{\"b\":\"\\ud800\"}\n"),
    ] {
        assert_eq!(read_with(&file(name, text), &only(&["a"])).rows, Err(error(name, text)));
    }
}

#[test]
fn a_named_type_converts_every_cell() {
    for (named, csv, json, expected) in [
        (ColumnType::Boolean, "TRUE\nn\n\n1", r#"true "n" null 1"#, "true false null true"),
        (ColumnType::Number, "007\n1.5\nNaN\n1", r#""007" 1.5 "" true"#, "7 1.5 null 1"),
        (ColumnType::Text, "7\ntrue\n\nx", r#"7 true null "x""#, r#""7" "true" null "x""#),
        (
            ColumnType::Date,
            "2024/2/29\n20240131\n1.2.2024\n2024-01-31T10:00:00Z",
            r#""2024/2/29" 20240131 "1.2.2024" "2024-01-31T10:00:00Z""#,
            r#""2024-02-29" "2024-01-31" "2024-02-01" "2024-01-31""#,
        ),
    ] {
        let rows = |cells: &str| cells.split(' ').map(|cell| format!("{{\"x\":{cell}}}")).collect::<Vec<_>>();
        assert_eq!(typed("t.csv", &format!("x\n{csv}"), named).unwrap(), rows(expected).join(" "));
        assert_eq!(typed("t.jsonl", &rows(json).join("\n"), named).unwrap(), rows(expected).join(" "));
    }
}

#[test]
fn a_cell_of_another_type_is_an_error_with_its_place() {
    let error = typed("t.csv", "x\n2024-01-31\n2023-02-29\n", ColumnType::Date).unwrap_err();
    assert_mentions(&error, &["t.csv, line 3", "\"x\"", "2023-02-29", "date"]);
    let error = typed("t.jsonl", "{\"x\":1}\n{\"x\":\"one\"}\n", ColumnType::Number).unwrap_err();
    assert_mentions(&error, &["t.jsonl", " 2", "\"x\"", "\"one\"", "number"]);
}
