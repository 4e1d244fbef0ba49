//! Excel and OpenDocument workbooks, which these tests write themselves.

use crate::support::{Outcome, assert_mentions, error, file, load_within, read, read_with, rows};
use retroframe_tables::{ColumnType, ReadOptions};
use retroframe_vm::Limit;
use std::io::{Cursor, Write};

fn archive(parts: &[(impl AsRef<str>, String)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive.start_file(name.as_ref(), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Rows end with `;` and cells with `,`. A cell is a number, or has a prefix: `'` for text, `?` for a Boolean, `!` for an
/// error, `@` for a date and `~` for a duration.
fn xlsx(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |cell: &str| match cell.split_at_checked(1) {
        None => "<c/>".to_owned(),
        Some(("'", text)) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
        Some(("?", value)) => format!(r#"<c t="b"><v>{value}</v></c>"#),
        Some(("!", value)) => format!(r#"<c t="e"><v>{value}</v></c>"#),
        Some(("@", value)) => format!(r#"<c s="1"><v>{value}</v></c>"#),
        Some(("~", value)) => format!(r#"<c s="2"><v>{value}</v></c>"#),
        Some(_) => format!("<c><v>{cell}</v></c>"),
    };
    let (mut parts, mut names, mut relations) = (Vec::new(), String::new(), String::new());
    for (id, (name, rows)) in sheets.iter().enumerate() {
        let rows: String =
            rows.split(';').map(|row| format!("<row>{}</row>", String::from_iter(row.split(',').map(cell)))).collect();
        parts.push((
            format!("xl/worksheets/sheet{id}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
        let state = if *name == "Hidden" { "hidden" } else { "visible" };
        names += &format!(r#"<sheet name="{name}" state="{state}" r:id="r{id}"/>"#);
        relations +=
            &format!(r#"<Relationship Id="r{id}" Type="{RELATIONS}/worksheet" Target="worksheets/sheet{id}.xml"/>"#);
    }
    let book = format!(r#"<Relationship Id="r" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>"#);
    let styles = r#"<cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="46"/></cellXfs>"#;
    let fixed = [
        ("_rels/.rels", format!("<Relationships>{book}</Relationships>")),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{names}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{relations}</Relationships>")),
        ("xl/styles.xml", format!("<styleSheet>{styles}</styleSheet>")),
    ];
    parts.extend(fixed.map(|(name, text)| (name.to_owned(), text)));
    archive(&parts)
}

fn ods(rows: &str) -> Vec<u8> {
    archive(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet".to_owned()),
        ("META-INF/manifest.xml", "<manifest:manifest/>".to_owned()),
        ("content.xml", format!(r#"<office:body><table:table table:name="One">{rows}</table:table></office:body>"#)),
    ])
}

fn ods_row(repeats: usize, cells: &[(usize, &str)]) -> String {
    let cell = |(repeats, value): &(usize, &str)| {
        format!(r#"<table:table-cell table:number-columns-repeated="{repeats}" {value}/>"#)
    };
    let cells: String = cells.iter().map(cell).collect();
    format!(r#"<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>"#)
}

#[test]
fn cells_keep_their_types() {
    let book = xlsx(&[("One", "'a,'b;1.5,'007;;?1,;@45322,@45322.4375;@0.4375,~1.25")]);
    let expected = [
        r#"{"a":1.5,"b":"007"} {"a":true,"b":null}"#,
        r#"{"a":"2024-01-31","b":"2024-01-31T10:30:00"} {"a":"10:30:00","b":108000}"#,
    ];
    assert_eq!(rows("unnamed", book), expected.join(" "));
}

#[test]
fn a_title_and_an_error_are_passed_over_aloud() {
    let outcome = read("t.xlsx", xlsx(&[("One", "'Sales;;,'k,,'k,2024;,1,2,!#DIV/0!,4")]));
    assert_eq!(outcome.rows.unwrap(), r#"{"k":1,"column2":2,"k_2":null,"2024":4}"#);
    assert_mentions(&outcome.warnings[0], &["line 3", "--header-row"]);
    assert_mentions(&outcome.warnings[1], &["line 4", "#DIV/0!"]);
}

#[test]
fn options_choose_the_sheet_the_header_and_the_types() {
    let book = file("t.xlsx", xlsx(&[("Hidden", "'h;0"), ("Sales", "'a,'b;1,'NA;2,'yes"), ("Costs", "'c;3")]));
    let with = |options| -> Outcome { read_with(&book, &options) };
    let sheet = |name: &str| with(ReadOptions { sheet: Some(name.to_owned()), ..Default::default() }).rows;
    assert_eq!([sheet("costs").unwrap(), sheet("1").unwrap()], [r#"{"c":3}"#, r#"{"h":0}"#]);
    assert_mentions(&sheet("Cost").unwrap_err(), &["no sheet \"Cost\"", "\"Sales\", \"Costs\""]);

    let types = vec![("b".to_owned(), ColumnType::Boolean)];
    let typed = ReadOptions { types, text_columns: vec!["a".to_owned()], ..Default::default() };
    assert_mentions(&with(typed.clone()).rows.unwrap_err(), &["line 2", "\"NA\"", "boolean"]);
    let rows = with(ReadOptions { nulls: vec!["NA".to_owned()], ..typed }).rows;
    assert_eq!(rows.unwrap(), r#"{"a":"1","b":null} {"a":"2","b":true}"#);
    assert_eq!(with(ReadOptions { header_row: Some(2), ..Default::default() }).rows.unwrap(), r#"{"1":2,"NA":"yes"}"#);
}

#[test]
fn open_document_repeats_are_followed() {
    let header = ods_row(1, &[(2, r#"office:string-value="a""#), (16_000, "")]);
    let body = ods_row(2, &[(1, r#"office:date-value="2024-01-31""#), (1, r#"office:time-value="PT10H30M00S""#)]);
    let book = ods(&[header, body, ods_row(1_000_000, &[(16_000, "")])].concat());
    assert_eq!(rows("t.ods", &book), [r#"{"a":"2024-01-31","a_2":"10:30:00"}"#; 2].join(" "));
    assert_eq!(load_within(2 << 20, &file("t.ods", book)), None);
}

#[test]
fn a_small_workbook_that_stands_for_a_huge_one_meets_the_limit() {
    let long_text = xlsx(&[("One", &format!("'a;'{}", "x".repeat(3 << 20)))]);
    let repeated = ods(&ods_row(10_000, &[(5_000, r#"office:value="1""#)]));
    for book in [long_text, repeated] {
        assert!(book.len() < 64 << 10);
        assert_eq!(load_within(2 << 20, &file("t", book)), Some(Limit::Memory));
    }
}

#[test]
fn what_is_no_workbook_is_refused() {
    let book = xlsx(&[("One", "'a;1")]);
    assert_mentions(&error("t.xlsx", &book[..book.len() / 2]), &["t.xlsx", "cut short"]);
    assert_mentions(&error("t.zip", archive(&[("t.csv", "a\n1\n".to_owned())])), &["zip archive", "unpack"]);
    assert_mentions(&error("t.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), &["t.xls", "damaged"]);
    assert_mentions(&error("t.xlsx", xlsx(&[("One", "")])), &["empty sheet"]);
}
