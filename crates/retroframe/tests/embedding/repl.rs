//! Programs entered a piece at a time.

use crate::{TIERS, megabytes};
use retroframe::internal::Repl;
use retroframe::{Engine, Error, Limits, Source};

/// Each entry comes with what it shows, or with part of its error after a `!`.
#[track_caller]
fn converse(limits: Limits, exchanges: &[(&str, &str)]) {
    let find = |_: &str, path: &str| match path {
        "tax" => Ok(Source::new("tax", "function gross(rate) = net -> net * rate")),
        _ => Err(Error::host("there is none")),
    };
    for tier in TIERS {
        let mut repl = Repl::new(&Engine::builder().tier(tier).modules(find).build().unwrap(), limits.clone()).unwrap();
        for (entry, expected) in exchanges {
            let mut shown = Vec::new();
            match (repl.eval(entry, |session, value| session.print(value, &mut shown)), expected.strip_prefix('!')) {
                (Err(error), Some(part)) => assert!(error.to_string().contains(part), "{entry}: {error}"),
                (outcome, _) => assert_eq!(
                    outcome.map_or_else(|it| it.to_string(), |()| String::from_utf8(shown).unwrap()),
                    *expected,
                    "{entry}"
                ),
            }
        }
    }
}

#[test]
fn values_of_every_kind_outlast_their_entry() {
    converse(
        Limits::new(),
        &[
            ("k = 2; twice = x -> x * k; lazy = 1..3 | twice | filter(-> # > 2)", ""),
            ("compound Point; singleton Origin", ""),
            ("p = [Point_({x: 1}), Origin]; m = 1..4 | groupBy(-> # % 2, sum); f = future(_ -> (1..5000 | sum))", ""),
            ("import \"tax\"; taxed = gross(1.5)", ""),
            ("singleton Later; function unrelated(xs) = xs | (-> # + 1) | max", ""),
            ("k = 100", ""),
            (
                "[twice @ 4, lazy | sum, p, p[1]_.x, p[2] is Origin, m @ 0, waitFor(f), taxed @ 2]",
                "[8, 10, [Point({x: 1}), Origin], 1, True, 6, 12502500, 3]",
            ),
            ("1..5000 | twice | sum", "25005000"),
            ("None", "None"),
            ("for i in 1..3 { total << i } collect { total =| sum }", ""),
            ("for i in 1.. sequential { if i > total { break { return i } } }", "7"),
        ],
    );
}

#[test]
fn a_new_declaration_replaces_the_old() {
    converse(
        Limits::new(),
        &[
            ("function f(x) = x + 1", ""),
            ("function g(x) = f(x) * 10", ""),
            ("function f(x) = x + 2", ""),
            ("g(1)", "30"),
            ("function h(x); method h(Number x) = 1; method h(String x) = 2", ""),
            ("method h(Number x) = 3", ""),
            ("[h(0), h(\"\")]", "[3, 2]"),
            ("a = h(0); l = x -> h(x)", ""),
            ("procedure h(x) {}", ""),
            ("[a, h(0)]", "!procedure"),
            ("a", "3"),
        ],
    );
}

#[test]
fn an_entry_that_fails_changes_nothing() {
    converse(
        megabytes(4).steps(1_000_000),
        &[
            ("a = [1, 2]; c = cell(0); function f() = 1", ""),
            ("a[1] = 9; b = 1; a[3]; function f() = 2", "!<repl>:2:18"),
            ("a[1] = 9; nonsense", "!unknown variable"),
            ("a[1] = 9; a = newMatrix([10000000], 0.5)", "!memory limit"),
            ("a[1] = 9; for _ in 1.. sequential {}", "!steps"),
            ("a[1] = 9; 1..3 | (i -> a[i])", "!<repl>"),
            ("[a, f()]", "[[1, 2], 1]"),
            ("b", "!unknown variable"),
            ("n = 5; set(c, x -> x + n); assert False", "!<repl>"),
            ("p = 1; q = 2; other = x -> x + p + q; get(c) @ 1", "!no method"),
        ],
    );
}

#[test]
fn variables_are_neither_copied_nor_kept() {
    let big = ("a = newMatrix([300000], 0.5)", "");
    converse(megabytes(4), &[big, ("b = a", ""), ("size(b)", "300000"), ("a = 0; b = 0", ""), big]);
}

#[test]
fn tells_unfinished_entries_from_wrong_ones() {
    for text in ["if x {", "[1,\n2", "1 +", "x =", "/* a", "function f(x) {\nreturn x"] {
        assert!(Repl::is_unfinished(text), "{text}");
    }
    for text in ["", "1 + 2", "1 + )", "\"open", "x = 1 // {"] {
        assert!(!Repl::is_unfinished(text), "{text}");
    }
}
