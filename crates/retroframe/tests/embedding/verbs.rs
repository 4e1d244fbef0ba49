//! Patterns, joins and computed field names keep within the limits.

use crate::{OUT_OF_MEMORY, OUT_OF_STEPS, OUT_OF_TIME, each_tier, kind, megabytes, printed};
use retroframe::{ErrorKind, Limits};
use std::time::Duration;

fn stops(text: &str, limits: Limits, expected: ErrorKind) {
    each_tier(text, limits, |machine| assert_eq!(kind(printed(machine)), expected));
}

#[test]
fn one_long_search_is_stopped() {
    let search = r#"matches(padLeft("", 20000000), "( {1,50} ?){1,50}[xy]")"#;
    stops(search, Limits::new().time(Duration::from_millis(100)), OUT_OF_TIME);
    stops(search, Limits::new().steps(20_000), OUT_OF_STEPS);
}

#[test]
fn a_pattern_and_its_result_count_against_memory() {
    stops(r#"matches("", "\\w{50}")"#, megabytes(1), OUT_OF_MEMORY);
    stops(r#"s = padLeft("", 20000); replaceMatches(s, " ", s)"#, megabytes(4), OUT_OF_MEMORY);
}

#[test]
fn patterns_that_never_repeat_are_let_go() {
    let text = r#"1..400 | -> matches("7", "^[0-6]{200}|^" & string(#) & "$") | filter(-> #) | count"#;
    each_tier(text, megabytes(2).threads(1), |machine| assert_eq!(printed(machine).unwrap(), "1"));
}

#[test]
fn names_that_never_repeat_count_against_memory_while_they_are_held() {
    let renamed = "-> rename({a: 1}, {a: string(#)})";
    stops(&format!("1..100000 | {renamed} | save"), megabytes(2), OUT_OF_MEMORY);
    each_tier(&format!("1..3000 | {renamed} | -> (# | sum) | sum"), megabytes(2), |machine| {
        assert_eq!(printed(machine).unwrap(), "3000");
    });
}

#[test]
fn a_join_is_not_stored() {
    let text = "t = 1..400 | -> {k: 1, n: #} | save; innerJoin(t, t, \"k\") | -> #.n_2 | max";
    each_tier(text, megabytes(1).threads(1), |machine| assert_eq!(printed(machine).unwrap(), "400"));
}
