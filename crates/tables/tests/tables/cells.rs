//! How CSV cells are typed.

use crate::support::*;
use retroframe_tables::{DecimalMark, Format, ReadOptions};
use retroframe_vm::Options;
use std::fmt::Write;

/// A cell's value, as JSON.
fn typed_with(cell: &str, delimiter: char, options: &ReadOptions) -> String {
    let rows = read_with(&file("t.csv", format!("k{delimiter}x\n1{delimiter}{cell}\n")), options).rows.unwrap();
    rows["{\"k\":1,\"x\":".len()..rows.len() - 1].to_owned()
}

fn typed(cell: &str) -> String {
    typed_with(cell, ',', &ReadOptions::default())
}

#[test]
fn a_cell_is_a_number_only_if_nothing_is_lost() {
    let nines = "9".repeat(400);
    let texts = ["007", "08", "-01", "00.5", "1234567890123456768", "1234567890123456", &nines, "0x1F", "1_000"];
    for text in
        texts.into_iter().chain(["nan", "inf", "1e999", "1e-999", "1e", "-", ".", "1.2.3", "NA", "null", "None"])
    {
        assert_eq!(typed(text), format!("\"{text}\""));
    }
    for number in ["0", "0.5", "-0.5", "123456789012345", "0.30000000000000004", "1e300", "12345678.5"] {
        assert_eq!(typed(number), number);
    }
    for (cell, number) in [("1e5", "100000"), ("\"12\"", "12"), ("+3", "3"), (".5", "0.5"), ("-0", "0"), ("2.0", "2")] {
        assert_eq!(typed(cell), number);
    }
}

#[test]
fn empty_cells_write_back_as_they_came() {
    let text = "x,k\n1,a\n,b\n3,c\n";
    assert_eq!(run(&file("t.csv", text), "rows", Format::Csv).unwrap(), text);
    assert_eq!(rows("t.csv", "x\n1\n\n3\n\n\n"), r#"{"x":1} {"x":null} {"x":3}"#);
}

#[test]
fn flags_name_missing_cells_and_text_columns() {
    let options =
        ReadOptions { nulls: vec!["NA".into(), "-1".into()], text_columns: vec!["x".into()], ..Default::default() };
    let cells = ["NA", "N/A", "na", "-1", "", "12"].map(|cell| typed_with(cell, ',', &options));
    assert_eq!(cells, ["null", "\"N/A\"", "\"na\"", "null", "null", "\"12\""]);
}

#[test]
fn the_decimal_mark_follows_the_delimiter_or_the_flag() {
    assert_eq!([typed("\"3,75\""), typed("\"1,000\"")], ["\"3,75\"", "\"1,000\""]);
    assert_mentions(&read("t.csv", "k,x\n1,\"3,75\"\n").warnings[0], &["line 2", "\"x\"", "--decimal comma"]);
    assert_eq!(
        ["3,75", "3.75", "1,5e2"].map(|cell| typed_with(cell, ';', &Default::default())),
        ["3.75", "3.75", "150"]
    );

    let named = |mark, cell| typed_with(cell, '\t', &ReadOptions { decimal: Some(mark), ..Default::default() });
    assert_eq!(
        ["1,000", "1,234.5", "3,75"].map(|cell| named(DecimalMark::Point, cell)),
        ["1000", "1234.5", "\"3,75\""]
    );
    assert_eq!(["1,000", "1.234,5", "1 234"].map(|cell| named(DecimalMark::Comma, cell)), ["1", "1234.5", "1234"]);
}

#[test]
fn summing_text_names_the_cell_and_the_flag() {
    let error = run(&file("t.csv", "k,x\n1,\"3,75\"\n2,\"1,000\"\n"), "rows^.x | sum", Format::Text).unwrap_err();
    assert_mentions(&error, &["\"3,75\"", "String", "--decimal"]);
}

#[test]
fn the_order_of_rows_changes_no_cells_type() {
    let mut cells = [("17", "17"), ("A17", "\"A17\""), ("0.5", "0.5"), ("007", "\"007\"")];
    for _ in 0..cells.len() {
        cells.rotate_left(1);
        let text = format!("x\n{}", cells.map(|(cell, _)| cell).join("\n"));
        assert_eq!(read("t.csv", text).rows.unwrap(), cells.map(|(_, value)| format!("{{\"x\":{value}}}")).join(" "));
    }
}

#[test]
fn a_point_that_may_group_thousands_is_never_read_silently() {
    assert_mentions(&error("t.csv", "k;x\n1;1.234\n2;3,75\n"), &["t.csv, line 2", "1.234", "--decimal"]);
    assert_mentions(&read("t.csv", "k;x\n1;1.234\n").warnings[0], &["line 2", "--decimal comma"]);
}

#[test]
fn a_mixed_column_gets_one_warning() {
    let outcome = read("t.csv", "k,code\n1,5\n2,A17\n3,B2\n4,6\n");
    assert_eq!(outcome.warnings.len(), 1);
    assert_mentions(&outcome.warnings[0], &["t.csv, line 3", "\"code\"", "A17", "--text", "--null"]);
}

#[test]
fn a_late_change_touches_only_its_own_cell() {
    let mut text = "price,code\n".to_owned();
    for row in 1..=100_000 {
        let (fraction, code) = (if row == 75_000 { ".25" } else { "" }, if row == 95_000 { "A17" } else { "17" });
        writeln!(text, "{}{fraction},{code}", row % 100).unwrap();
    }
    let code = "[rows | r -> r.price | sum, rows | filter(r -> r.code is String) | count, rows[95000].code]";
    let layouts = [1, 4].map(|threads| {
        with_machine(code, Options::default(), |machine| {
            let table = load(machine, &file("t.csv", &text), &ReadOptions { threads, ..Default::default() }).unwrap();
            let result = machine.run(vec![table.value]).unwrap();
            assert_eq!(
                bytes_of(machine, result, Format::Text, &Default::default()).unwrap(),
                b"[4950000.25, 1, \"A17\"]\n"
            );
            table.layout.unwrap()
        })
    });
    assert_eq!(layouts[0], layouts[1]);
    assert_eq!(
        (&*layouts[0].content, layouts[0].cause.as_deref()),
        ("{code: pointer, price: double}", Some("\"A17\""))
    );
}

#[test]
fn repeated_texts_are_stored_once_even_beside_unique_ones() {
    let text: String = (0..250_000).map(|row| format!("id{row},city{}\n", row % 50)).collect();
    with_machine("rows", Options::default(), |machine| {
        let options = ReadOptions { threads: 2, header_row: Some(0), ..Default::default() };
        let rows = load(machine, &file("t.csv", text), &options).unwrap().value;
        let city = |row| machine.mutator().get(&machine.mutator().get(&rows, row).unwrap(), 1).unwrap();
        assert!(city(0).is_identical(&city(249_950)));
    });
}
