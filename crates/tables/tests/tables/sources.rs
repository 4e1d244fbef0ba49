//! Where bytes come from: folders and globs, codecs, and encodings.

use crate::support::{Outcome, assert_mentions, gzip, read, read_with};
use retroframe_tables::{ColumnType, ReadOptions, Source};
use std::fs;
use tempfile::TempDir;

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
    }
    folder
}

fn read_files(folder: &TempDir, pattern: &str) -> Outcome {
    read_with(&Source::files(folder.path().join(pattern)), &ReadOptions::default())
}

#[test]
fn files_are_read_in_order_and_their_columns_united() {
    let folder = folder(&[
        ("b.csv", "y,x\n3,2\n"),
        ("a.csv", "x\n1\n"),
        ("more/c.jsonl", "{\"z\":4}\n"),
        ("more/empty.csv", ""),
        ("more/_SUCCESS", "done"),
        ("more/.c.jsonl.crc", "crc"),
        ("_temporary/d.csv", "x\n9\n"),
    ]);
    fs::write(folder.path().join("more/d.csv.gz"), gzip("x\n5\n")).unwrap();
    let all = r#"{"x":1,"y":null,"z":null} {"x":2,"y":3,"z":null} {"x":null,"y":null,"z":4} {"x":5,"y":null,"z":null}"#;
    for pattern in ["", "*", "**", "**/*.*"] {
        assert_eq!(read_files(&folder, pattern), Outcome { rows: Ok(all.to_owned()), warnings: Vec::new() });
    }
    for pattern in ["*.csv", "[ab].csv", "**/?.csv"] {
        assert_eq!(read_files(&folder, pattern).rows.unwrap(), r#"{"x":1,"y":null} {"x":2,"y":3}"#);
    }
    assert_eq!(read_files(&folder, "_*/*").rows.unwrap(), r#"{"x":9}"#);
    assert_mentions(&read_files(&folder, "*.tsv").rows.unwrap_err(), &["*.tsv", "matches no file"]);
}

#[test]
fn a_name_that_exists_is_no_pattern() {
    let folder =
        folder(&[("a[1].csv", "x\n1\n"), ("a1.csv", "x\n2\n"), ("[d]/a.csv", "x\n3\n"), ("d/a.csv", "x\n4\n")]);
    assert_eq!(read_files(&folder, "a[1].csv").rows.unwrap(), r#"{"x":1}"#);
    assert_eq!(read_files(&folder, "[d]/*.csv").rows.unwrap(), r#"{"x":3}"#);
}

#[test]
#[cfg(unix)]
fn a_link_to_a_folder_above_is_no_loop() {
    let folder = folder(&[("in/a.csv", "x\n1\n")]);
    std::os::unix::fs::symlink(folder.path(), folder.path().join("in/up")).unwrap();
    assert_eq!(read_files(&folder, "").rows.unwrap(), r#"{"x":1}"#);
}

#[test]
fn errors_and_warnings_name_their_file() {
    let folder =
        folder(&[("a.csv", "x,y\n1\n"), ("b.csv", "x,y\n1,2\n1,2,3\n"), ("in/a.csv", "x\n1\n"), ("in/README", "Hi")]);
    assert_mentions(&read_files(&folder, "*.csv").rows.unwrap_err(), &["b.csv, line 3"]);
    assert_mentions(&read_files(&folder, "a*").warnings[0], &["a.csv, line 2", "fewer cells"]);
    let outcome = read_files(&folder, "in");
    assert_eq!(outcome.rows.unwrap(), r#"{"x":1}"#);
    assert_mentions(&outcome.warnings[0], &["README", "left out"]);
}

#[test]
fn the_names_of_folders_are_columns() {
    let folder = folder(&[
        ("year=2023/month=09/_town=a%2Fb/0.csv", "x\n1\n"),
        ("year=2024/month=10/_town=__HIVE_DEFAULT_PARTITION__/0.csv", "x,year\n2,24\n"),
    ]);
    let rows = r#"{"x":1,"year":2023,"month":"09","_town":"a/b"} {"x":2,"year":24,"month":"10","_town":null}"#;
    assert_eq!(read_files(&folder, "").rows.unwrap(), rows);
    assert_eq!(read_files(&folder, "year=*/**/*.csv").rows.unwrap(), rows);

    let options = ReadOptions { types: vec![("month".to_owned(), ColumnType::Number)], ..ReadOptions::default() };
    let outcome = read_with(&Source::files(folder.path().join("year=2023")), &options);
    assert_eq!(outcome.rows.unwrap(), r#"{"x":1,"month":9,"_town":"a/b"}"#);
}

#[test]
#[cfg(feature = "arrow")]
fn zstandard_and_brotli_are_read_as_gzip_is() {
    use crate::support::{error, file, load_within, rows};
    let zstandard = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    let brotli = |text: &str| {
        let mut compressed = Vec::new();
        std::io::Write::write_all(&mut brotli::CompressorWriter::new(&mut compressed, 4096, 1, 20), text.as_bytes())
            .unwrap();
        compressed
    };
    const TEXT: &str = "a,b\tc\nx,y\t3\n";
    let frames = [zstandard(&TEXT[..4]), zstandard(&TEXT[4..])].concat();
    for (name, bytes) in [("t.tsv.zst", zstandard(TEXT)), ("t.tsv", frames), ("t.tsv.br", brotli(TEXT))] {
        assert_eq!(rows(name, &bytes), r#"{"a,b":"x,y","c":3}"#);
        assert_mentions(&error(name, &bytes[..bytes.len() - 2]), &[name, "cut short"]);
    }
    let bomb = zstandard(&"x".repeat(1 << 20)).repeat(1000);
    assert_eq!(load_within(8 << 20, &file("t.csv.zst", bomb)), Some(retroframe_vm::Limit::Memory));
}

#[test]
fn a_legacy_encoding_is_detected() {
    let western = [
        "Zoë",
        "£5 €3 ½ 20°C m² nº5",
        "José Søren Müller Agnès Niccolò Åsa Peña",
        "Škoda Citroën Søren Agnès Žižek",
        "Þórður Guðrún Sigríður",
        "Conceição informação Pääkkönen créée",
        "“naïve” – it’s… •••",
    ];
    let others = [
        ("Windows-1251", "Москва Новосибирск"),
        ("Windows-1250", "Łódź Białystok Wrocław Dąbrowa Częstochowa"),
        ("Windows-1250", "Dvořák Němcová Černý Šťastný Růžička"),
        ("Windows-1254", "İstanbul Diyarbakır Eskişehir Muğla"),
        ("Shift_JIS", "東京 大阪 さいたま市 カタカナ"),
        ("GBK", "北京 上海 广州市 深圳"),
        ("EUC-KR", "서울 부산 대구광역시"),
    ];
    for (name, words) in western.map(|words| ("Windows-1252", words)).into_iter().chain(others) {
        let encoding = encoding_rs::Encoding::for_label(name.as_bytes()).unwrap();
        let outcome = read("t.csv", encoding.encode(&format!("x,y\n{words},1\n")).0);
        assert_eq!(outcome.rows.unwrap(), format!(r#"{{"x":"{words}","y":1}}"#));
        assert_mentions(&outcome.warnings[0], &["line 2", name]);
    }
}
