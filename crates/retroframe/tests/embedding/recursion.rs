//! Recursion: in Core, where it must still be stoppable, and in tail position, where it keeps no frame.

use crate::{OUT_OF_TIME, each_tier, kind, megabytes, printed};
use retroframe::Limits;
use std::time::Duration;

/// Each of these ends by calling Core 2^60 times.
#[test]
fn time_stops_recursion_within_core() {
    for text in [
        "x = 1..1000000000; for _ in 1..60 sequential x { x = x + x }; x[1]",
        "f = applyToValue({k: \"k\"}); for _ in 1..60 sequential f { f = f | f }; f[1, \"k\"]",
        "a = [1]; b = [1]; for _ in 1..60 sequential a, b { a = [a, a]; b = [b, b] }; a == b",
    ] {
        each_tier(text, Limits::new().time(Duration::from_millis(30)), |machine| {
            assert_eq!(kind(printed(machine)), OUT_OF_TIME);
        });
    }
}

#[test]
fn tail_calls_keep_no_frame() {
    for (text, expected) in [
        ("go(300000, 0)\nfunction go(n, k) = n == 0 ? k : go(n - 1, k + 1)", "300000"),
        (
            "even(300001)\nfunction even(n) = n == 0 ? True : odd(n - 1)\nfunction odd(n) = n == 0 ? False : even(n - 1)",
            "False",
        ),
        ("k = 0; up(k=, 300000); k\nprocedure up(k=, n) { if n > 0 { k += 1; up(k=, n - 1) } }", "300000"),
        ("again(300000)\nfunction again(n) = n == 0 ? 7 : (-> again(#)) @ n - 1", "7"),
        ("any(300000)\nfunction any(n) = n == 0 or any(n - 1)", "True"),
    ] {
        each_tier(text, megabytes(1), |machine| assert_eq!(printed(machine).unwrap(), expected));
    }
}

#[test]
fn attempts_below_tail_calls_still_roll_back() {
    let text = "go(5000, 3)
        function go(n, tries) {
          if n > 0 { return go(n - 1, tries) }
          if tries == 0 { fail() }
          attempt { return go(5000, tries - 1) } else { if tries < 3 { fail() } }
          return tries
        }";
    each_tier(text, megabytes(1), |machine| assert_eq!(printed(machine).unwrap(), "3"));
}

#[test]
fn an_error_shows_its_tail_calls() {
    let functions = "function ping(n) = n == 0 ? [][1] : pong(n - 1)\nfunction pong(n) = ping(n - 1)";
    for calls in [4, 100_000] {
        each_tier(&format!("ping({calls})\n{functions}"), megabytes(1), |machine| {
            let error = printed(machine).unwrap_err();
            let names: Vec<&str> = error.stack().iter().map(|frame| &*frame.function).collect();
            assert_eq!(names[..5], ["ping", "pong", "ping", "pong", "ping"]);
            assert_eq!(names[names.len() - 3..], ["pong", "ping", "main"]);
            assert_eq!(error.stack().iter().map(|frame| 1 + frame.callers_omitted).sum::<usize>(), calls + 2);
        });
    }
}
