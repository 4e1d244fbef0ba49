//! Results that are long or lazy, the choice of columns, and compression.

use crate::support::*;
use retroframe_tables::{Error, Format, Source, WriteOptions, check_writable, write_to_path};
use retroframe_vm::{Limit, Options};
use std::io::Read;

const ROW_FORMATS: &[Format] = &[
    Format::Csv,
    Format::Json,
    Format::JsonLines,
    Format::Table,
    #[cfg(feature = "arrow")]
    Format::Parquet,
    #[cfg(feature = "arrow")]
    Format::Arrow,
];

fn within(max_memory_bytes: usize, code: &str, format: Format, options: &WriteOptions) -> Result<Vec<u8>, Error> {
    with_machine(code, Options { max_memory_bytes, ..Options::default() }, |machine| {
        let value = machine.run(vec![Default::default()]).unwrap();
        bytes_of(machine, value, format, options)
    })
}

fn text(code: &str, format: Format, options: &WriteOptions) -> Result<String, String> {
    let bytes = within(usize::MAX, code, format, options).map_err(|error| error.to_string())?;
    Ok(String::from_utf8(bytes).unwrap())
}

fn read_back(bytes: Vec<u8>, format: Format) -> String {
    match format.is_binary() {
        true => run(&file("t", bytes), "rows", Format::JsonLines).unwrap(),
        false => String::from_utf8(bytes).unwrap(),
    }
}

fn spilling() -> WriteOptions {
    WriteOptions { spill_folder: Some(std::env::temp_dir()), ..Default::default() }
}

#[test]
fn a_lazy_list_is_written_as_if_it_had_been_saved() {
    // The last rows bring a fraction, a text, a list, a column and a row that is no struct.
    let late = r#"i == 2999 ? 7 : {a: 0.5, b: "x", c: [i, {d: 1..2}], e: True}"#;
    let rows =
        format!(r#"1..3000 | filter(-> # % 7 > 0) | (i -> (i < 2998 ? {{a: i, b: i, c: "t{{i % 3}}"}} : ({late})))"#);
    for &format in ROW_FORMATS {
        let expected = read_back(within(usize::MAX, &format!("{rows} | save"), format, &spilling()).unwrap(), format);
        for lazy in [rows.clone(), format!("flatten([{rows}])")] {
            let written = read_back(within(512 << 10, &lazy, format, &spilling()).unwrap(), format);
            assert!(written == expected, "{format:?} {lazy}");
        }
    }
}

#[test]
fn a_lazy_list_may_be_larger_than_the_memory_limit() {
    let code = format!(r#"1..20000 | i -> {{i, text: "{} {{i}}"}}"#, "x".repeat(100));
    for &format in ROW_FORMATS {
        let written = read_back(within(1 << 20, &code, format, &spilling()).unwrap(), format);
        assert!(written.contains("20000"), "{format:?}");
    }
    assert_eq!(limit_of(within(1 << 20, &code, Format::Csv, &Default::default())), Some(Limit::Memory));
}

#[test]
fn threads_change_no_byte() {
    let code = r#"1..30000 | (i -> {i, half: i / 2, text: i % 9 == 0 ? None : "t{i % 50}"}) | save"#;
    for &format in ROW_FORMATS {
        let with = |threads| within(6 << 20, code, format, &WriteOptions { threads, ..spilling() }).unwrap();
        assert!(with(1) == with(3), "{format:?}");
    }
}

#[test]
fn stored_columns_are_written_as_single_rows_are() {
    let row = r#"{n: i * 1e9, x: 1 / (i - 2), ok: i > 4, s: i % 3 == 0 ? None : "a,\"{i % 2}", odd: i == 5 ? "x" : i}"#;
    let all = text(&format!("1..20 | filter(-> # != 7) | (i -> {row}) | save"), Format::JsonLines, &spilling());
    let single = |i| text(&format!("i = {i}; {row}"), Format::JsonLines, &spilling());
    assert_eq!(all, (1..=20).filter(|&i| i != 7).map(single).collect());
}

#[test]
fn fractions_have_their_shortest_spelling() {
    for number in [0.1, 1234.5678, 1e-4 + 1e-20, 99_999_999_999.9, 1.0 + 0.5_f64.powi(17), f64::from(0.1_f32)] {
        assert_eq!(text(&format!("{number}"), Format::Json, &spilling()), Ok(format!("{number}\n")));
    }
}

#[test]
fn columns_are_chosen_and_ordered() {
    let choosing = |names: &[&str]| WriteOptions {
        chosen_columns: Some(names.iter().map(|&name| name.to_owned()).collect()),
        ..Default::default()
    };
    let rows = "[{a: 1, b: 1.., c: [2]}, {a: 3}]";
    for (format, expected) in [
        (Format::Csv, "c,a\n[2],1\n,3\n"),
        (Format::JsonLines, "{\"c\":[2],\"a\":1}\n{\"c\":null,\"a\":3}\n"),
        (Format::Json, "[\n  {\"c\":[2],\"a\":1},\n  {\"c\":null,\"a\":3}\n]\n"),
        (Format::Table, "c     a\n────  ─\n[2]   1\nNone  3\n"),
        (Format::Text, "[{a: 1, c: [2]}, {a: 3, c: None}]\n"),
    ] {
        assert_eq!(text(rows, format, &choosing(&["c", "a"])).unwrap(), expected);
        let unknown = text(rows, format, &choosing(&["a", "z"])).unwrap_err();
        assert_eq!(unknown, r#"the result has no column "z"; it has "a", "b", "c""#);
    }
    assert_eq!(text("[]", Format::Csv, &choosing(&["c", "a"])).unwrap(), "c,a\n");
    assert_mentions(&text(rows, Format::Csv, &choosing(&["a", "a"])).unwrap_err(), &["twice"]);
}

#[test]
fn keys_that_json_would_spell_alike_are_refused() {
    let map = |second| format!("m = newMap(); m[1] = 1; m[{second}] = 2; m");
    assert_mentions(&text(&map("\"1\""), Format::Json, &spilling()).unwrap_err(), &["two keys", "\"1\""]);
    assert_eq!(text(&map("\"2\""), Format::Json, &spilling()).unwrap(), "{\"1\":1,\"2\":2}\n");
}

#[test]
fn a_cell_that_is_altered_gets_a_warning() {
    let options = WriteOptions::default();
    assert_eq!(text(r#"["-5%", "+3"]"#, Format::Csv, &options).unwrap(), "value\n-5%\n+3\n");
    assert_eq!(options.warnings.take(), None);
    assert_eq!(text(r#"["a", "-b"]"#, Format::Csv, &options).unwrap(), "value\na\n'-b\n");
    assert_mentions(&options.warnings.take().unwrap(), &["\"-b\"", "--keep-formulas"]);
}

#[test]
fn the_extension_chooses_the_compression() {
    type Decoder = fn(std::fs::File) -> Box<dyn Read>;
    let decoders: &[(&str, Decoder)] = &[
        ("t.csv.gz", |file| Box::new(flate2::read::GzDecoder::new(file))),
        #[cfg(feature = "arrow")]
        ("t.csv.zst", |file| Box::new(zstd::Decoder::new(file).unwrap())),
        #[cfg(feature = "arrow")]
        ("t.csv.br", |file| Box::new(brotli::Decompressor::new(file, 4096))),
    ];
    let (folder, line) = (tempfile::tempdir().unwrap(), "x".repeat(1000));
    for (name, decoder) in decoders {
        let path = folder.path().join(name);
        with_machine(&format!("1..1500 | _ -> \"{line}\""), Options::default(), |machine| {
            let (value, options) = (machine.run(vec![Default::default()]), WriteOptions { threads: 2, ..spilling() });
            write_to_path(machine, value.unwrap(), Format::of_path(&path).unwrap(), &options, &path).unwrap();
        });
        let content = std::io::read_to_string(decoder(std::fs::File::open(&path).unwrap())).unwrap();
        assert!(content == format!("value\n{}", format!("{line}\n").repeat(1500)), "{name}");
    }
    assert_eq!(run(&Source::path(folder.path().join("t.csv.gz")), "size(rows)", Format::Text).unwrap(), "1500\n");
}

#[test]
fn a_file_has_no_name_until_it_is_complete() {
    let folder = tempfile::tempdir().unwrap();
    let (path, names) = (folder.path().join("out"), || folder.path().read_dir().unwrap().count());
    check_writable(&path).unwrap();
    assert!(check_writable(folder.path()).is_err() && check_writable(&path.join("below")).is_err());
    retroframe_tables::replace_file(&path, |out| out.write_all(b"new").map(|()| assert_eq!(names(), 0))).unwrap();
    assert_eq!((names(), std::fs::read(&path).unwrap()), (1, b"new".to_vec()));
}
