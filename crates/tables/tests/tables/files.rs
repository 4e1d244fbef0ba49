//! CSV files as people really save them.

use crate::support::*;
use retroframe_tables::{Format, ReadOptions, Source};

const CLEAN: &str = "name,price\nZoë,1.5\n\"a, b\",2\n";
const ROWS: &str = r#"{"name":"Zoë","price":1.5} {"name":"a, b","price":2}"#;

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_usual_way_of_saving_gives_the_same_rows() {
    let marked = format!("\u{feff}{CLEAN}");
    let texts = [
        CLEAN,
        &marked,
        "\u{feff}\"name\",\"price\"\n\"Zoë\",\"1.5\"\n\"a, b\",\"2\"",
        "name,price\r\nZoë,1.5\r\n\"a, b\",2\r\n",
        "name,price\rZoë,1.5\r\"a, b\",2\r",
        "\n\nname,price\r\nZoë,1.5\n\n  \n,\n\"a, b\",2\r,\n\n",
        "name\tprice\nZoë\t1.5\na, b\t2\n",
        "name;price\nZoë;1,5\na, b;2\n",
        "name|price\nZoë|1.5\na, b|2\n",
        "sep=;\nname;price\nZoë;1,5\na, b;2\n",
        " name , price \n Zoë , 1.5 \n \"a, b\" , \"2\"\n",
        "name,price,\nZoë,1.5,\n\"a, b\",2,\n",
        "name,price\nZoë,1.5,\n\"a, b\",2,\n",
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        gzip(CLEAN),
        [gzip(&CLEAN[..11]), gzip(&CLEAN[11..])].concat(),
    ];
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        assert_eq!(rows("t", &bytes), ROWS, "{:?}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_code_page_is_guessed_aloud_or_named() {
    let outcome = read("t.csv", b"name,price\nZo\xeb,1.5\n\"a, b\",2\n");
    assert_eq!(outcome.rows.unwrap(), ROWS);
    assert_mentions(&outcome.warnings[0], &["t.csv, line 2", "Windows-1252", "--encoding"]);

    let options = ReadOptions { encoding: "windows-1251".parse().ok(), ..Default::default() };
    assert_eq!(read_with(&file("t.csv", b"x\n\xe4\xe0\n"), &options).rows.unwrap(), r#"{"x":"да"}"#);
    assert_mentions(&error("t.csv", b"x\n\xeb\n\xc3\xab\n"), &["t.csv, line 2", "UTF-8", "--encoding"]);
    assert_mentions(&error("t.csv", b"x\n\xc3\xab\nb\n\xeb\n"), &["t.csv, line 4", "UTF-8", "--encoding"]);
}

#[test]
fn a_title_is_skipped_aloud() {
    for above in ["Prices\n\n", "Prices,\n,\n", "Prices\nin euros\n"] {
        let outcome = read("t.csv", format!("{above}{CLEAN}"));
        assert_eq!(outcome.rows.unwrap(), ROWS);
        assert_mentions(&outcome.warnings[0], &["line 3", "--header-row"]);
    }
    assert_eq!(read("t.csv", "Made,2024\n\na;b;c\n1;2;3\n").rows.unwrap(), r#"{"a":1,"b":2,"c":3}"#);
}

#[test]
fn flags_overrule_the_guesses() {
    let at =
        |row, text| read_with(&file("t.csv", text), &ReadOptions { header_row: Some(row), ..Default::default() }).rows;
    assert_eq!(at(3, format!("\"open,a\r\nb,c\r{CLEAN}")).unwrap(), ROWS);
    assert_eq!(at(0, "1,2\n".into()).unwrap(), r#"{"column1":1,"column2":2}"#);
    assert_mentions(&at(9, CLEAN.into()).unwrap_err(), &["line 9", "--header-row"]);
    assert_mentions(&read("t.csv", "1,2\n3,4\n").warnings[0], &["--header-row 0"]);

    assert_mentions(&read("t.csv", "a,b;c\nx,y;z\n").warnings[0], &["--delimiter"]);
    let options = ReadOptions { delimiter: ",".parse().ok(), format: Some(Format::Csv), ..Default::default() };
    assert_eq!(read_with(&file("t.json", "a,b;c\nx,y;z\n"), &options).rows.unwrap(), r#"{"a":"x","b;c":"y;z"}"#);
}

#[test]
fn every_column_keeps_a_name_of_its_own() {
    assert_eq!(read("t.csv", "k,k,k_2\n1,2,3\n").rows.unwrap(), r#"{"k":1,"k_3":2,"k_2":3}"#);
    let expected = r#"{"p":1,"column2":2,"q":3,"column4":null} {"p":5,"column2":6,"q":7,"column4":8}"#;
    assert_eq!(read("t.csv", "p,,q,\n1,2,3,\n5,6,7,8\n").rows.unwrap(), expected);
    assert_eq!(read("t.csv", ",column1\n1,2\n").rows.unwrap(), r#"{"column1_2":1,"column1":2}"#);
    assert_eq!(rows("t", "[id],[name]\n1,a\n"), r#"{"[id]":1,"[name]":"a"}"#);

    let source = file("t.csv", "unit price,n\n2,3\n");
    assert_eq!(run(&source, "rows[1] @ \"unit price\"", Format::Text).unwrap(), "2\n");
    assert_mentions(&run(&source, "rows[1].unit_price", Format::Text).unwrap_err(), &["did you mean \"unit price\""]);
}

#[test]
fn quotes_hold_anything_wherever_a_chunk_ends() {
    let text = "a,b\r\n\"x\ny\",\"p\r\nq\"\r\n\"1,\"\"2\"\"\",\" é \"\r\n5\" nail,\"Ulysses\" by Joyce\r\n";
    let expected = r#"{"a":"x\ny","b":"p\r\nq"} {"a":"1,\"2\"","b":" é "} {"a":"5\" nail","b":"\"Ulysses\" by Joyce"}"#;
    for chunk_bytes in 1..text.len() {
        let options = ReadOptions { chunk_bytes, threads: 2, ..Default::default() };
        assert_eq!(read_with(&file("t.csv", text), &options).rows.unwrap(), expected);
    }
}

#[test]
fn a_broken_file_is_an_error_with_its_line() {
    assert_mentions(&error("t.csv", "a,b\n1,\"x\ny\"\n2,\"open\n3,z\n"), &["t.csv, line 4", "never closed"]);
    assert_mentions(&error("t.csv", "a,b\n1,\"open\n2,y\n3,\"z\"\n"), &["t.csv, line 2", "line 4"]);
    assert_mentions(&error("t.csv", "\"a,b\n1,2\n"), &["t.csv, line 1", "never closed"]);
    for text in ["a,b\n1,2\n3,4,5\n6,7\n", "a,b\rx,y\rx,y,z", "a,b\n1,2\nSmith, J,\n6,7\n", "a;b\n1;2\n3;4;5"] {
        assert_mentions(&error("t.csv", text), &["t.csv, line 3", "3 cells", "header has 2"]);
    }
    assert_mentions(&error("t.csv", "a,b\nx,y,z\nx,y,z\n"), &["line 2", "3 cells"]);
    assert_mentions(&error("t.csv.gz", &gzip(CLEAN)[..30]), &["t.csv.gz", "cut short"]);
    assert_mentions(&error("t.csv", ""), &["t.csv", "empty"]);
    assert_mentions(&error("t.csv", "PK\x03\x04..."), &["Excel"]);
    assert_mentions(&read_with(&Source::path("no/such.csv"), &Default::default()).rows.unwrap_err(), &["no/such.csv"]);
}

#[test]
fn short_rows_are_filled_aloud() {
    let outcome = read("t.csv", "a,b\n1,2\n3\n");
    assert_eq!(outcome.rows.unwrap(), r#"{"a":1,"b":2} {"a":3,"b":null}"#);
    assert_mentions(&outcome.warnings[0], &["line 3", "fewer cells"]);
    assert_eq!(rows("t.csv", "a,b\n"), "");
}

#[test]
fn rs_row_names_are_a_column() {
    for delimiter in [" ", "\t", ","] {
        let outcome = read("t.txt", "\"x\"_\"s\"\n\"1\"_1.5_\"a b\"\n\"2\"_2_\"c\"\n".replace('_', delimiter));
        assert_eq!(outcome.rows.unwrap(), r#"{"column1":1,"x":1.5,"s":"a b"} {"column1":2,"x":2,"s":"c"}"#);
        assert_mentions(&outcome.warnings[0], &["line 1", "column1"]);
    }
    assert_eq!(read("t.tsv", "x\ty\np\t1\t2\nq\t3\t4\n").rows.unwrap().matches("column1").count(), 2);
    assert_mentions(&error("t.csv", "id,price\n1,3,75\n2,4,50\n"), &["line 2", "3 cells"]);
}

#[test]
fn a_column_of_lists_is_not_a_title_above_a_table() {
    assert_eq!(rows("t.csv", "genres\nA|B\nC\nD|E\n"), r#"{"genres":"A|B"} {"genres":"C"} {"genres":"D|E"}"#);
    assert_eq!(read("t.csv", "People\nname;city\nAnn;Oslo\n").rows.unwrap(), r#"{"name":"Ann","city":"Oslo"}"#);
}

#[test]
fn a_row_of_empty_cells_among_the_data_is_skipped_aloud() {
    let outcome = read("t.csv", "a,b\n1,1\n,\n,\n3,3\n,\n");
    assert_eq!((outcome.rows.unwrap(), outcome.warnings.len()), (r#"{"a":1,"b":1} {"a":3,"b":3}"#.to_owned(), 1));
    assert_mentions(&outcome.warnings[0], &["line 3", "empty"]);
}
