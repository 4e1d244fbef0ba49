//! Values that are assigned and never read.

use crate::{compiled, request};
use retroframe_compiler::{Mode, compile_all};

#[test]
fn a_value_that_nothing_reads_gets_a_warning() {
    for (text, expected) in [
        ("a = 1; a = 2; return a", "a"),
        ("a = 1; b = a; return 0", "b"),
        ("[a, {b, c: _}] = xs; return b", "a"),
        ("xs[1] = 2; return n", "xs"),
        ("return [a -> 1, [b, c] -> c, _ -> 2, -> 3]", "a b"),
        ("for k: v in xs {} collect { total =| sum }; return 0", "k v total"),
        ("for i in 1..n sequential { a = i }; return 0", "a"),
        ("attempt { fail() } else why {} catch error { return error }; return 0", "why"),
        ("function f(a, [b]) = 0; procedure p(c=) { c = 1 }", ""),
        ("_ = next(n=); a = 1; _ = a; return 0", ""),
        ("a = 0; for _ in xs sequential a { trace a; a = 1 }; return 0", ""),
        ("a = 1; if False { return a }; return 0", ""),
        ("a = 1; attempt { a = 2; return a }; return a", ""),
    ] {
        let warned: Vec<&str> = compiled(text).warnings.iter().map(|warning| &text[warning.span.range()]).collect();
        assert_eq!(warned.join(" "), expected, "{text}");
    }
}

#[test]
fn core_is_warned_about_only_on_request() {
    let mut request = request("return 1", Mode::Program);
    request.core = "function vmEntry() { a = 1; return 2 }";
    assert_eq!(retroframe_compiler::compile(&request).unwrap().warnings.len(), 0);
    assert_eq!(compile_all(&request).unwrap().warnings.len(), 1);
}
