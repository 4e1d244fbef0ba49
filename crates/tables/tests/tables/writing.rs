//! The text formats, and writing to a path.

use crate::support::*;
use retroframe_tables::{Error, Escaping, Format, Source, WriteOptions, replace_file, write_to_path};
use retroframe_vm::Options;
use std::io::{self, Write};

fn written(code: &str, format: Format, options: &WriteOptions) -> Result<String, String> {
    with_machine(code, Options::default(), |machine| {
        let value = machine.run(vec![Default::default()]).unwrap();
        bytes_of(machine, value, format, options).map(|bytes| String::from_utf8(bytes).unwrap())
    })
    .map_err(|error| error.to_string())
}

fn as_format(code: &str, format: Format) -> String {
    written(code, format, &Default::default()).unwrap()
}

#[test]
fn any_value_has_a_csv_and_a_json_form() {
    for (code, csv, json) in [
        ("5", "value\n5\n", "5"),
        ("[]", "", "[]"),
        ("{b: True, a: None}", "a,b\n,True\n", r#"{"a":null,"b":true}"#),
        ("1..4 | filter(x -> x > 2)", "value\n3\n4\n", "[3,4]"),
        ("[{a: 1}, None, {b: 1..2}]", "a,b\n1,\n\"\",\n,\"[1,2]\"\n", r#"[{"a":1},null,{"b":[1,2]}]"#),
        ("matrix([2, 2], [1, 2, 3, 4])", "column1,column2\n1,2\n3,4\n", "[[1,2],[3,4]]"),
        ("1..3 | groupBy(x -> x % 2, sum)", "key,value\n1,4\n0,2\n", r#"{"1":4,"0":2}"#),
        ("[\"a\"] | groupBy(x -> x, count) | n -> {n}", "key,n\na,1\n", r#"{"a":{"n":1}}"#),
        (
            "[1 / 0, 0.00025, 2 ** 70]",
            "value\nInfinity\n0.00025\n1.1805916207174113e21\n",
            r#"["Infinity",0.00025,1.1805916207174113e21]"#,
        ),
        ("return [Id_(3)]\ncompound Id", "value\nId(3)\n", r#"["Id(3)"]"#),
    ] {
        assert_eq!(as_format(code, Format::Csv), csv, "{code}");
        assert_eq!(as_format(code, Format::Json).replace(['\n', ' '], ""), json, "{code}");
    }
    assert_eq!(as_format("[{a: 1, b: \"x\\ty\"}]", Format::Tsv), "a\tb\n1\t\"x\ty\"\n");
    assert_eq!(as_format("[7] | groupBy(x -> [x], count)", Format::JsonLines), "{\"key\":[7],\"value\":1}\n");
    assert_mentions(&written("1..", Format::Json, &Default::default()).unwrap_err(), &["no end"]);
}

#[test]
fn output_keeps_the_inputs_column_order() {
    let code = "rows | r -> {a: r.a, extra: 0, z: r.z}";
    assert_eq!(run(&file("t.csv", "z,m,a\n1,2,3\n"), code, Format::Csv).unwrap(), "z,a,extra\n1,3,0\n");
}

#[test]
fn formulas_are_neutralised_unless_wanted() {
    let code = r#"["=1+2", " @x", "-a", "+1+cmd", "-01", -1, "a;=b"]"#;
    assert_eq!(as_format(code, Format::Csv), "value\n'=1+2\n\"' @x\"\n'-a\n'+1+cmd\n-01\n-1\n\"a;=b\"\n");
    let options = WriteOptions { keeps_formulas: true, ..Default::default() };
    assert_eq!(written("\"=1\"", Format::Csv, &options).unwrap(), "value\n=1\n");
    assert_eq!(run(&file("t.csv", "=x\n1\n"), "rows", Format::Csv).unwrap(), "'=x\n1\n");
}

#[test]
fn a_table_lines_up_by_display_width() {
    let source = file("t.csv", "city,n,share\n東京,1200,0.5\n\"a\n\x1b\",,12.125\n");
    let lines =
        ["city          n   share", "─────────  ────  ──────", "東京       1200   0.500", "a\\n\\u{1b}  None  12.125"];
    assert_eq!(run(&source, "rows", Format::Table).unwrap().lines().collect::<Vec<_>>(), lines);
}

#[test]
fn a_table_says_what_it_leaves_out() {
    let options = WriteOptions { max_rows: 4, max_width: 12, max_cell_width: 6, ..Default::default() };
    let table = written("1..100 | a -> {a, b: \"abcdefgh\", c: 0}", Format::Table, &options).unwrap();
    let note = "100 rows. Not shown: 96 rows; the ends of long cells; 1 column (c). --format csv shows everything.";
    let lines = ["  a  b", "───  ──────", "  1  abcde…", "  2  abcde…", "  3  abcde…", "  …  …", "100  abcde…", note];
    assert_eq!(table.lines().collect::<Vec<_>>(), lines);
}

#[test]
fn depth_costs_no_stack() {
    let json = as_format("x = []; for _ in 1..300000 sequential x { x = {x} }; x", Format::Json);
    assert_eq!(json.len(), 300_000 * "{\"x\":}".len() + "[]\n".len());
}

#[test]
fn control_characters_are_escaped_however_they_are_cut() {
    let text = "a\x1b[2J\r\u{9b}£\t\x7f\n";
    for step in 1..4 {
        let mut out = Vec::new();
        let mut escaping = Escaping::new(&mut out);
        text.as_bytes().chunks(step).for_each(|piece| escaping.write_all(piece).unwrap());
        assert_eq!(str::from_utf8(&out).unwrap(), "a\\u001b[2J\\u000d\\u009b£\t\\u007f\n");
    }
}

#[test]
fn a_failed_run_leaves_the_file_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.jsonl.gz");
    let save = |code| {
        with_machine(code, Options::default(), |machine| {
            let value = machine.run(vec![Default::default()]).unwrap();
            write_to_path(machine, value, Format::of_path(&path).unwrap(), &Default::default(), &path)
        })
    };
    save("[{a: 1}]").unwrap();
    assert!(matches!(save("[{a: 2}, {a: 1..2 | x -> x.nope}]"), Err(Error::Run(_))));
    assert_eq!(run(&Source::path(&path), "rows", Format::Text).unwrap(), "[{a: 1}]\n");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);

    let missing = replace_file::<io::Error>(&folder.path().join("no/out.csv"), |_| Ok(())).unwrap_err();
    assert_mentions(&missing.to_string(), &["cannot write", "out.csv"]);
}

#[cfg(unix)]
#[test]
fn replacing_keeps_links_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [target, link] = ["target", "link"].map(|name| folder.path().join(name));
    std::fs::write(&target, "old").unwrap();
    std::fs::set_permissions(&target, PermissionsExt::from_mode(0o640)).unwrap();
    symlink(&target, &link).unwrap();
    replace_file(&link, |out| out.write_all(b"new")).unwrap();
    assert_eq!(std::fs::read(&target).unwrap(), b"new");
    assert!(link.is_symlink() && target.metadata().unwrap().permissions().mode() & 0o777 == 0o640);
}
