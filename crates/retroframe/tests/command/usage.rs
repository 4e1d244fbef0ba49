//! Verbs, flags, exit statuses, and what goes to which stream.

use crate::{command, retroframe, with_input};
use std::fs;
use std::io::Read;

#[track_caller]
fn prints(arguments: &[&str], input: &str, expected: &str) {
    let outcome = with_input(arguments, input);
    assert_eq!((outcome.status, &*outcome.out), (Some(0), expected), "{}", outcome.err);
}

#[track_caller]
fn fails(arguments: &[&str], status: i32, cause: &str) {
    let outcome = retroframe(arguments);
    assert!(outcome.status == Some(status) && outcome.out.is_empty() && outcome.err.contains(cause), "{outcome:?}");
}

#[test]
fn variables_are_numbers_if_spelled_as_such() {
    let variables = ["a=-1.5", "b=1e3", "c=007", "d=inf", "e=x=y", "f=", "g=12345678901234567890", "h=0"];
    let arguments =
        [&["eval", "--threads", "1", "[a, b, c, d, e, f, g, h]"], &variables[..], &["--tier=eager"]].concat();
    prints(&arguments, "", "[-1.5, 1000, \"007\", \"inf\", \"x=y\", \"\", \"12345678901234567890\", 0]\n");
    prints(&["eval", "-x", "x=2"], "", "-2\n");
}

#[test]
fn the_status_says_what_went_wrong() {
    fails(&["eval", "[1][2]"], 1, "1 | [1][2]");
    fails(&["eval", "[1, 2] | (i -> [1][i])"], 1, "in lambda");
    fails(&["run", "missing.r8t"], 1, "missing.r8t");
    fails(&["eval", "rows", "--input", "rows=missing.csv"], 1, "missing.csv");
    fails(&["eval", "1 +"], 2, "1 | 1 +");
    fails(&["eval", "1", "Upper=1"], 2, "cannot name a variable");
    fails(&["eval", "x", "x=1", "--input", "x=-"], 2, "twice");
    fails(&["eval", "1", "--max-memory", "lots"], 2, "512M");
    fails(&["eval", "1", "--input", "x=-", "--encoding", "morse"], 2, "morse");
    fails(&["eval", "1..1e8 | save", "--max-memory", "1M"], 3, "memory limit of 1 MB");
    fails(&["eval", "for _ in 1.. sequential {}", "--timeout", "0.05"], 3, "time limit");
    fails(&["eval", "for _ in 1.. sequential {}", "--max-steps", "1000"], 3, "1000 steps");
}

#[test]
fn all_but_the_result_goes_to_standard_error() {
    let code = "unused = 1; n = size(rows); trace \"seen\", n; n";
    let outcome =
        with_input(&["eval", code, "--input", "rows=-", "--stats", "--layouts", "--stress"], "a,b\n1,2\nx,3\n");
    assert_eq!((outcome.status, &*outcome.out), (Some(0), "2\n"));
    for part in ["unused", "seen, n = 2", "--text", "peak bytes", "trail peak", "exits", "the input `rows`", "b: int8"]
    {
        assert!(outcome.err.contains(part), "{part} is not in {}", outcome.err);
    }
}

#[test]
fn messages_never_carry_control_characters() {
    let outcome = with_input(
        &["eval", "s = rows[1].a /* \u{1b}[2J \u{9b} */; trace s; s + 1", "--input", "rows=-"],
        "a,b\nx\u{1b}[2J\u{9b},1\n",
    );
    assert!(outcome.err.contains("\\u001b") && !outcome.err.contains(['\u{1b}', '\u{9b}']), "{outcome:?}");
}

#[test]
fn tables_keep_their_column_order() {
    for flag in ["--input", "--stream"] {
        let arguments = ["eval", "rows", flag, "rows=-", "--null", "-", "--text", "z", "--format", "jsonl"];
        prints(&arguments, "z;a\n1;-\n2;0,5\n", "{\"z\":\"1\",\"a\":null}\n{\"z\":\"2\",\"a\":0.5}\n");
    }
}

#[test]
fn the_extension_sets_the_format_and_a_failure_keeps_the_file() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["out.csv", "out.jsonl.gz", "out.parquet", "out.arrow"] {
        let path = folder.path().join(name).to_str().unwrap().to_owned();
        prints(&["eval", "[{a: 1, b: \"x\"}]", "--output", &path], "", "");
        fails(&["eval", "1..2 | (i -> {a: [1][i]})", "--output", &path], 1, "error");
        prints(&["eval", "rows", "--input", &format!("rows={path}")], "", "[{a: 1, b: \"x\"}]\n");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 4);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let mut child = command(&["eval", "1..1000000 | save"]).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]));
}

#[test]
fn check_compiles_and_test_compares() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).to_str().unwrap().to_owned()
    };
    let file = write("a.r8t", "return [n / 3, \"a b\"]\n/* RUN (n=1) RETURNS\n[ 0.33333333333333, \"a b\" ]\n*/\n");
    prints(&["check", &file, "n=0"], "", "");
    prints(&["check", &file, "--input", "n=never-read.csv"], "", "");
    fails(&["check", &file], 2, "unknown variable 'n'");
    prints(&["test", &file], "", "1 passed, 0 failed\n");

    write(
        "b.r8t",
        "return 1\n/* RUN () RETURNS\n2\n*/\nreturn 1\n/* RUN () ERRORS */\nreturn \"a b\"\n/* RUN () RETURNS\n\"ab\"\n*/",
    );
    let outcome = retroframe(&["test", folder.path().to_str().unwrap()]);
    assert!(
        outcome.status == Some(1) && outcome.out.contains("b.r8t:5:") && outcome.out.ends_with("1 passed, 3 failed\n")
    );
}

#[test]
fn the_repl_reads_a_pipe() {
    let entries = "a = [n,\n  2]\na[1] = 9; a[3]\nfunction f(x) {\n  return x\n}\n:format json\nf({a})\n";
    let outcome = with_input(&["repl", "n=1"], entries);
    assert_eq!((outcome.status, &*outcome.out.replace(char::is_whitespace, "")), (Some(1), "{\"a\":[1,2]}"));
}

#[test]
fn help_has_examples_and_shells_have_completions() {
    assert!(retroframe(&["--help"]).out.contains("Examples:"));
    assert!(retroframe(&["completions", "bash"]).out.contains("--max-memory"));
}

#[test]
fn a_misspelt_text_column_is_pointed_out() {
    let run = |column| crate::with_input(&["eval", "rows", "--input", "rows=-", "--text", column], "zip,n\n10,2\n");
    assert!(run("zpi").err.contains("no input has such a column"));
    assert_eq!((&*run("zip").out, &*run("zip").err), ("[{n: 2, zip: \"10\"}]\n", ""));
}

/// As under systemd's `MemoryDenyWriteExecute`. Linux has had the setting since 6.3.
#[test]
#[cfg(target_os = "linux")]
fn the_interpreter_takes_over_if_executable_memory_is_refused() {
    use std::ffi::{c_int, c_ulong};
    use std::os::unix::process::CommandExt;
    unsafe extern "C" {
        fn prctl(option: c_int, ...) -> c_int;
    }
    const SET_MDWE: c_int = 65;
    const REFUSE_EXEC_GAIN: c_ulong = 1;
    const UNUSED: c_ulong = 0;

    let mut command = command(&["eval", "1..100000 | (i -> i % 7) | sum", "--tier", "eager", "--stats"]);
    // SAFETY: between the fork and the exec this makes one system call, with the arguments that it documents.
    unsafe {
        command.pre_exec(|| match prctl(SET_MDWE, REFUSE_EXEC_GAIN, UNUSED, UNUSED, UNUSED) {
            0 => Ok(()),
            _ => Err(std::io::Error::last_os_error()),
        });
    }
    let output = match command.output() {
        Err(error) if error.kind() == std::io::ErrorKind::InvalidInput => return eprintln!("skipped: an older kernel"),
        output => output.unwrap(),
    };
    let report = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), &*output.stdout), (Some(0), &b"300000\n"[..]), "{report}");
    assert!(report.contains("not compiled") && !report.contains("panicked"), "{report}");
}

#[test]
fn a_snapshot_passes_a_result_to_another_run() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("counts.rfsnap").display().to_string();
    let input = format!("counts={path}");
    prints(&["eval", "[[1, 2], 3, 3] | groupBy(-> #, count)", "--output", &path], "", "");
    prints(&["eval", "[counts[1, 2], counts[3]]", "--input", &input], "", "[1, 2]\n");
    fails(&["eval", "counts | sum", "--stream", &input], 1, "--input");
    fails(&["eval", "future(_ -> 1)", "--format", "snapshot"], 1, "cannot hold a future");

    let mut first = command(&["eval", "1..3", "--format", "snapshot"]).spawn().unwrap();
    let second = command(&["eval", "r", "--input", "r=-"]).stdin(first.stdout.take().unwrap()).output().unwrap();
    assert!(first.wait().unwrap().success());
    assert_eq!(second.stdout, b"Range(1, 3)\n");
}
