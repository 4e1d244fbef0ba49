//! What the command makes of its inputs.

use crate::{Outcome, retroframe, with_input};
use std::fs;
use tempfile::TempDir;

const TRIPS: &str = "town,delay,note\nA,3,x\nB,,y\n";

/// A folder with these files in it.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
    }
    folder
}

fn on_trips(code: &str, flag: &str, more: &[&str]) -> Outcome {
    let folder = folder(&[("trips.csv", TRIPS)]);
    retroframe(&[&["eval", code, flag, &format!("t={}/trips.csv", folder.path().display())], more].concat())
}

#[test]
fn statistics_say_which_columns_were_skipped() {
    for flag in ["--input", "--stream"] {
        let outcome = on_trips("t | -> {note: 1, delay: #.delay}", flag, &["--stats", "--format", "csv"]);
        assert_eq!(outcome.out, "delay,note\n3,1\n,1\n");
        assert!(outcome.err.contains("the input `t` has 2 of 3 columns skipped: town, note"), "{outcome:?}");
    }
    let outcome = on_trips("n = size(t);\n[n, string(t[1])]", "--input", &["--stats"]);
    assert!(outcome.err.contains("the input `t` has all its columns read, for <eval>:2:5"), "{outcome:?}");
}

#[test]
fn an_error_shows_the_columns_that_were_skipped() {
    for code in ["t^.dealy | sum", "t | row -> row.delay + size(row.town) | save", "t | -> #.unheardOf"] {
        let whole = with_input(&["eval", code, "--input", "t=-"], TRIPS);
        assert_eq!((whole.status, &on_trips(code, "--input", &[]).err), (Some(1), &whole.err));
    }
    assert!(on_trips("t^.dealy", "--stream", &[]).err.contains("did you mean \"delay\"?"));
}

#[test]
fn a_snapshot_of_a_lambda_keeps_whole_rows() {
    let folder =
        folder(&[("trips.csv", TRIPS), ("f.r8t", "return t is Array ? (name -> (t[1] @ name)) : (t @ \"note\")")]);
    let [program, table, saved] =
        ["f.r8t", "trips.csv", "f.rfsnap"].map(|name| folder.path().join(name).display().to_string());
    assert_eq!(retroframe(&["run", &program, "--input", &format!("t={table}"), "--output", &saved]).status, Some(0));
    let outcome = retroframe(&["run", &program, "--input", &format!("t={saved}")]);
    assert_eq!(outcome.out, "\"x\"\n", "{outcome:?}");
}

#[test]
fn a_glob_is_one_input_and_its_columns_can_be_skipped() {
    let folder = folder(&[("y=1/a.csv", TRIPS), ("y=2/a.jsonl", "{\"town\":\"C\",\"late\":true}\n")]);
    let input = format!("t={}/y=*/a.*", folder.path().display());
    let outcome = retroframe(&["eval", "t | -> #.town & string(#.y)", "--input", &input, "--stats"]);
    assert_eq!(outcome.out, "[\"A1\", \"B1\", \"C2\"]\n");
    assert!(outcome.err.contains("3 of 5 columns skipped: delay, note, late"), "{outcome:?}");
}

#[test]
fn a_column_can_be_given_a_type() {
    let run = |text, flag| with_input(&["eval", "t", "--input", "t=-", "--type", flag], text);
    assert_eq!(run("a=b,c\nyes,no\n", "a=b=boolean").out, "[{a=b: True, c: \"no\"}]\n");
    assert_eq!(run("[{\"d\": \"2024/1/31\"}]", "d=date").out, "[{d: \"2024-01-31\"}]\n");
    assert!(run("a,b\nx,1\n", "z=text").err.contains("--type names \"z\""));
    assert_eq!([run("a,b\nx,1\n", "a=number").status, run("a,b\nx,1\n", "a=float").status], [Some(1), Some(2)]);
}

#[test]
fn describe_fits_eighty_columns() {
    let text = "\
n,when,a name that is far too long for the room that there is,nothing
1,2024-01-31,2.123456789,
1,2024-02-02,x,NA
4,2024-02-02,-1,
";
    let outcome = with_input(&["describe", "-", "--null", "NA"], text);
    let lines: Vec<&str> = outcome.out.lines().collect();
    assert!(
        lines[0].starts_with("-: 3 rows, 4 columns, ") && lines.iter().all(|line| line.chars().count() <= 80),
        "{outcome:?}"
    );
    // The last figure is the bytes.
    let cells = |line: &&str| {
        line.split("  ").map(str::trim).filter(|it| !it.is_empty() && !it.ends_with(" B")).collect::<Vec<_>>().join("|")
    };
    let expected = [
        "n|number|0|2|1 .. 4|█|▄",
        "when|date|0|2|2024-01-31|▄ █",
        ".. 2024-02-02",
        "a name that is f…|number 2|0|3|-1 .. 2.12346|█|█",
        "text 1",
        "nothing|3|0",
    ];
    let found: Vec<String> = lines[4..].iter().map(cells).collect();
    assert_eq!(found, expected, "{}", outcome.out);
}

#[test]
fn describe_takes_what_is_no_table() {
    for (text, part) in [("[1, [2]]", "value"), ("{\"a\": {\"b\": 1}}", "struct"), ("a,b\n", "0 rows, 2 columns")] {
        let outcome = with_input(&["describe", "-"], text);
        assert!(outcome.status == Some(0) && outcome.out.contains(part), "{outcome:?}");
    }
}
