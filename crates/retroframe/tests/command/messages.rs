//! A mistake is told by its real cause, with the cure.

use crate::{retroframe, with_input};

#[track_caller]
fn assert_told(status: i32, cases: &[(&str, &str)]) {
    for (code, expected) in cases {
        let outcome = retroframe(&["eval", code]);
        assert!(outcome.status == Some(status) && outcome.err.contains(expected), "{code}\n{}", outcome.err);
    }
}

#[test]
fn names_that_nearly_fit() {
    assert_told(
        2,
        &[
            ("n = 3; while n > 0 { n -= 1 }; n", "for sequential"),
            ("n = 3; while (n > 0) { n -= 1 }; n", "for sequential"),
            ("rate = 2; f(rate); function f(x) = x * rate", "cannot see the main program's variables"),
            ("n = 0; f(n); function f(x) { n += x; return n }", "cannot see the main program's variables"),
            ("n = 0; f(n); function f(x) { n = n + x; return n }", "cannot see the main program's variables"),
            ("[1] | avg", "xs | mean"),
            ("len([1])", "size(x)"),
            ("[1] | head(3)", "xs | take(n)"),
            ("unique([1])", "xs | distinct"),
            ("lenght([1])", "size(x)"),
            ("null", "'None'"),
            ("Math.floor(1)", "no prefix"),
            ("[1] | sort", "sort(xs)"),
            ("[1] | sortBy(-> #)", "sortBy(xs, ...)"),
            ("[1] | sortBy(-> #)", "xs | orderBy(key)"),
            ("sort([1], -> #)", "sortBy"),
            ("mean([1])", "'xs | mean'"),
            ("filter([1], -> # > 0)", "'xs | filter(test)'"),
            ("[1] | take", "there is take(n)"),
            ("max(1, 2, 3)", "[a, b, c] | max"),
            ("f = x -> x; f(1)", "f @ x"),
            ("for i in 1..2 sequential { last = i }; last", "a loop or a lambda that has ended"),
            ("[1] | -> # > 0 ? # : 0 | sum", "-> (# > 0 ? # : 0) | sum"),
        ],
    );
}

#[test]
fn calls_that_no_method_takes() {
    assert_told(
        1,
        &[
            ("x = None; x > 60", "None > 60"),
            ("x = None; x >= 60", "None >= 60"),
            ("x = None; x <= 60 ? 1 : 2", "None <= 60"),
            ("x = None; x < 60", "None < 60"),
            ("[None] ^> 60 | save", "None > 60"),
            ("1..3000 | i -> (i < 3000 ? i : None) | filter(-> # > 60) | count", "None > 60"),
            ("max(None, 1)", "cannot compare None with 1"),
            ("\"a\" .. \"b\"", "write '&'"),
            ("s = {n: count}; [1] | s | save", "`summarize(s)`"),
            ("matches(145, \"1\")", "`string(x)`"),
            ("bitXor(5, 3)", "`u32(n)`"),
            ("sum([1, 2]) / 2", "xs | sum"),
            ("join([\"a\"], \",\")", "joinStrings"),
        ],
    );
}

#[test]
fn added_strings_are_a_parser_and_not_text() {
    let made = "[a, b] = [\"a\", \"b\"]; s = a + b + a; ";
    for used in ["size(s)", "string([s])", "joinStrings([s & b], b)", "s < b"] {
        assert_told(1, &[(&format!("{made}{used}"), "use `&`")]);
    }
    for format in ["csv", "json", "table"] {
        let outcome = retroframe(&["eval", &format!("{made}[{{s}}]"), "--format", format]);
        assert!(outcome.status == Some(1) && outcome.out.is_empty() && outcome.err.contains("use `&`"), "{outcome:?}");
    }
    assert_told(0, &[(&format!("{made}s"), "warning: `+` on strings"), ("\"a\" + \"b\" == \"ab\"", "write '&'")]);
    let outcome = retroframe(&["eval", "peek(\"a\" + \"b\", stream(\"ab\"))"]);
    assert_eq!((&*outcome.out, &*outcome.err), ("True\n", ""));
}

#[test]
fn only_text_from_an_input_brings_up_its_flags() {
    let mentions_null = |code| with_input(&["eval", code, "--input", "rows=-"], "a,b\nx,1\n").err.contains("--null");
    assert_eq!(["rows[1].a * 2", "rows[1].a > 2", "\"y\" * size(rows)"].map(mentions_null), [true, true, false]);
    assert!(!retroframe(&["eval", "s * 2", "s=x"]).err.contains("--null"));
}

#[test]
fn a_deadlock_tells_of_a_cancelled_future() {
    let cancelled = "p = promise(); _ = future(_ -> give(p)); waitFor(p)
        function give(p) { for _ in 1.. sequential {}; resolve(p, 1); return 1 }";
    assert_told(1, &[(cancelled, "a future was cancelled")]);
    let plain = retroframe(&["eval", "_ = waitFor(future(_ -> 1)); waitFor(promise())"]).err;
    assert!(plain.contains("deadlock") && !plain.contains("cancelled"), "{plain}");
}

#[test]
fn the_repl_warns_of_each_entry_once() {
    let outcome = with_input(&["repl"], "function f(x) = x ?: 0 + 1\nf(2)\nf(3)\n");
    assert_eq!((&*outcome.out, outcome.err.matches("warning:").count()), ("2\n3\n", 1), "{}", outcome.err);
}
