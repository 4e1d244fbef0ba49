//! Where a result goes, and which of its columns.

use crate::{command, retroframe, with_input};

#[test]
fn an_output_that_cannot_be_written_is_refused_before_the_run() {
    let folder = tempfile::tempdir().unwrap();
    for (name, status, cause) in [
        ("x.xlsx", 2, "--format"),
        ("x.ods.gz", 2, "--format"),
        ("x.csv.xz", 2, "compressed"),
        ("no/x.csv", 1, "no such folder"),
        ("", 1, "directory"),
    ] {
        let path = folder.path().join(name);
        let outcome = retroframe(&["eval", "1.. | sum", "--max-steps", "9", "--output", path.to_str().unwrap()]);
        assert!(outcome.status == Some(status) && outcome.err.contains(cause), "{name}: {outcome:?}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    let path = folder.path().join("x.result");
    assert_eq!(retroframe(&["eval", "[1]", "--output", path.to_str().unwrap()]).status, Some(0));
    assert_eq!(std::fs::read_to_string(path).unwrap(), "[1]\n");
}

#[test]
fn the_extension_tells_text_and_arrows_two_forms_apart() {
    let folder = tempfile::tempdir().unwrap();
    for (name, start) in [("x", &b"[1]"[..]), ("x.txt", b"[1]"), ("x.arrow", b"ARROW1"), ("x.arrows", &[0xff; 4])] {
        let path = folder.path().join(name);
        retroframe(&["eval", "[1]", "--output", path.to_str().unwrap()]);
        assert!(std::fs::read(path).unwrap().starts_with(start), "{name}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_name_for_standard_output_keeps_what_is_there() {
    use std::io::Write;
    let mut log = tempfile::NamedTempFile::new().unwrap();
    for name in ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"] {
        write!(log, "<").unwrap();
        let status = command(&["eval", "1", "--output", name]).stdout(log.as_file().try_clone().unwrap()).status();
        assert!(status.unwrap().success());
    }
    assert_eq!(std::fs::read_to_string(log.path()).unwrap(), "<1\n<1\n<1\n");
}

#[test]
fn a_stream_goes_through_in_less_memory_than_it_takes() {
    let table: String = (0..40_000).map(|row| format!("{row},{row:x<100}\n")).collect();
    let (table, folder) = (format!("n,s\n{table}"), tempfile::tempdir().unwrap());
    let path = folder.path().join("t.csv");
    std::fs::write(&path, &table).unwrap();
    let input = format!("t={}", path.display());
    let written = |format| retroframe(&["eval", "t", "--stream", &input, "--max-memory", "4M", "--format", format]);
    assert!(written("csv").out == table);
    assert!(written("text").out.ends_with("xx\"}]\n"));
}

#[test]
fn columns_are_chosen_and_changes_are_told() {
    let outcome =
        with_input(&["eval", "t", "--input", "t=-", "--format", "csv", "--columns", "c,a"], "a,b,c\n=1,2,3\n");
    assert!(outcome.out == "c,a\n3,'=1\n" && outcome.err.starts_with("warning: "), "{outcome:?}");
}

#[test]
fn a_result_with_no_rows_keeps_its_columns() {
    for (rest, header) in [
        ("", "z,a\n"),
        ("| saveSequential", "z,a\n"),
        ("| r -> {total: r.a, z: r.z}", "z,total\n"),
        ("| (r -> r & {b: 1}) | without(\"z\")", "a,b\n"),
        ("| rename({z: \"y\"})", "a,y\n"),
        ("| summarize(\"z\", {n: count})", "z,n\n"),
        ("| -> #.a", ""),
    ] {
        let code = format!("t | filter(-> (#.a > least)) {rest}");
        let outcome = with_input(&["eval", &code, "least=9", "--input", "t=-", "--format", "csv"], "z,a\n1,2\n");
        assert!(outcome.status == Some(0) && outcome.out == header, "{code}: {outcome:?}");
    }
}
