//! Lazy values cost what the library reference says: the tests count allocations, bytes and steps.

use crate::{OUT_OF_STEPS, each_tier, kind, megabytes, printed};
use retroframe::internal::{Inspect, Statistics};
use retroframe::{Engine, Limits, Source, Tier};

/// Runs a script that has an `n`.
#[track_caller]
fn counts(tier: Tier, text: &str, n: usize) -> Statistics {
    let builder = retroframe::internal::Strain { blocking: true, ..Default::default() }.apply(Engine::builder());
    let program = builder.tier(tier).build().unwrap().compile(Source::expression("test", format!("n = {n}\n{text}")));
    // Core's loops take steps too, so the limit also bounds the elements that are computed.
    let limits = megabytes(64).threads(1).steps(2000 * n as u64);
    let mut machine = program.unwrap_or_else(|error| panic!("{error}")).machine(limits).unwrap();
    printed(&mut machine).unwrap_or_else(|error| panic!("{text}: {error}"));
    machine.statistics()
}

/// Four times the turns take about four times the allocations, and `growth` times the memory.
#[track_caller]
fn grows_linearly(text: &str, growth: usize) {
    for tier in [Tier::Interpreter, Tier::Auto] {
        let (small, large) = (counts(tier, text, 500), counts(tier, text, 2000));
        assert!(large.allocations <= 6 * small.allocations, "{text}: {small:?} {large:?}");
        assert!(large.peak_bytes <= growth * small.peak_bytes + (20 << 10), "{text}: {small:?} {large:?}");
        assert!(large.cliffs.iter().all(|cliff| !cliff.cause.contains("instead")), "{text}: {large:?}");
    }
}

#[test]
fn arithmetic_does_not_pile_up() {
    for start in ["[1, 0]", "1..6", "newMatrix([300], 1)", "newMatrix([3, 4], 1)", "[[1, 2], [3, 4]]", "[1..5, 2..6]"] {
        let spring = "for _ in 1..n sequential x, v { v = v - x * 0.01; x = x + v * 0.01 }";
        grows_linearly(&format!("x = {start}; v = x; {spring}; x"), 1);
    }
    grows_linearly("u = 1..40; for _ in 1..n sequential u { u = [0] & (u[..38] + u[3..]) / 2 & [9] }; u", 1);
    grows_linearly("f(1..9, n)\nfunction f(v, n) = n == 0 ? v : f(floor(-v / 2) + v, n - 1)", 5);
}

#[test]
fn pipes_do_not_pile_up() {
    for (start, next) in [
        ("[1, 2, 3]", "xs | -> # % 7 + 1"),
        ("{a: 1, b: 2}", "withKeys(xs) | [_, x] -> x + 1"),
        ("1..9 | groupBy(-> # % 4, count)", "xs | filter(-> # < 900) | -> # + 1"),
        ("1..9", "(xs ^+^ reverse(xs)) ^% 100"),
        ("1..9", "1..9 | i -> (xs | sum) % (i + 7)"),
    ] {
        grows_linearly(
            &format!("xs = {start}; t = 0; for _ in 1..n sequential xs, t {{ xs = {next}; t += xs | sum }}; t"),
            1,
        );
    }
}

#[test]
fn joining_and_slicing_keep_only_the_elements() {
    grows_linearly("xs = []; for i in 1..n sequential xs { xs = xs & [i] }; xs | sum", 1);
    grows_linearly("xs = []; for i in 1..n sequential xs { xs = [i] & xs & [i] }; xs | sum", 1);
    grows_linearly("q = 1..50; t = 0; for i in 1..n sequential q, t { t += q[1]; q = q[2..] & [i] }; t", 1);
    grows_linearly("m = matrix([n, 2], 1..2 * n); for _ in 2..n sequential m { m = m[2.., ..] }; m", 1);
    // Copies would take 16 MB.
    let versions =
        "xs = []; all = []; for i in 1..n sequential xs, all { xs = xs & [i + 0.5]; all &= [xs] }; size(all)";
    assert!(counts(Tier::Auto, versions, 2000).peak_bytes < 1 << 20);
}

#[test]
fn short_vectors_stay_in_registers() {
    let text = "x = [1, 0, 2]; for _ in 1..n sequential x { x = -(x + [1, 2, 3]) * 0.5 }; x";
    assert!(counts(Tier::Auto, text, 100_000).allocations < 10_000);
}

#[test]
fn reading_one_element_computes_no_others() {
    for piled in 0..16 {
        let text = format!(
            "big = 1..5000 | save; for _ in 1..{piled} sequential big {{ big = big + 1 }}
            1..n | (i -> (big * i)[5] + big[i..i + 999][1]) | sum"
        );
        // One pass over the vector in each turn would be more steps than speculation may take, and so be reported.
        assert!(counts(Tier::Interpreter, &text, 1000).cliffs.is_empty(), "{piled}");
    }
}

#[test]
fn a_short_lazy_value_does_not_keep_its_parent() {
    for part in
        ["big[1..20]", "big[1..2000]", "(big * 2)[1..20]", "(1..20 | j -> big[j])", "matrix([-1, 20], big)[2..3, ..]"]
    {
        let text = format!(
            "kept = []
            for i in 1..100 sequential kept {{ big = newMatrix([100000], i + 0.5); kept &= [{part}, big[1]] }}
            size(kept)"
        );
        each_tier(&text, megabytes(12), |machine| assert_eq!(printed(machine).unwrap(), "200"));
    }
}

#[test]
fn a_slice_assigned_within_its_matrix_does_not_copy_it() {
    let copy = "m = newMatrix([300, 100], 0.5); for i in 1..n sequential m { m[i, ..] = m[i + 1, ..] * 2 }; m[1, 1]";
    assert!(counts(Tier::Interpreter, copy, 200).peak_bytes < 2 * 240_000);
    let swap = "m = newMatrix([300, 100], 0.5)
        for i in 1..n sequential m { row = m[i, ..]; m[i, ..] = m[i + 1, ..]; m[i + 1, ..] = row }
        m[1, 1]";
    assert!(counts(Tier::Interpreter, swap, 200).cliffs.is_empty());
}

#[test]
fn computing_early_takes_none_of_the_programs_steps() {
    let text = "xs = 1..1000; for _ in 1..200 sequential xs { xs = xs | -> # + 1 }; xs[1]";
    each_tier(text, Limits::new().steps(2000), |machine| assert_eq!(printed(machine).unwrap(), "201"));
    each_tier(text, Limits::new().steps(100), |machine| assert_eq!(kind(printed(machine)), OUT_OF_STEPS));
}

#[test]
fn an_element_that_never_ends_is_never_waited_for() {
    for never in ["{ for sequential { if x == 1 { break } }; return x }", "= x == 1 ? x : 1 + never(x)"] {
        let text = format!(
            "xs = [1, 2]; for _ in 1..50 sequential xs {{ xs = xs | -> never(#) }}; xs[1]\nfunction never(x) {never}"
        );
        each_tier(&text, megabytes(8), |machine| assert_eq!(printed(machine).unwrap(), "1"));
    }
}

#[test]
fn what_remains_is_reported_once_for_each_line() {
    let text = "a = 1..1000 | save; dice = 1..3 | -> random
        for i in 1..200 sequential dice {
          dice = dice * 2 - 1
          b = a; b[1] = i; c = a; c[2] = i; assert b[1] == c[2]
        }
        size(dice)";
    each_tier(text, Limits::new(), |machine| {
        printed(machine).unwrap();
        let cliffs = machine.statistics().cliffs;
        let [lazy, copy] = &cliffs[..] else { panic!("{cliffs:?}") };
        assert!(lazy.location.to_string().starts_with("test:3:"), "{lazy:?}");
        assert!(lazy.cause.contains("has effects") && lazy.cause.contains("`| save`"), "{lazy:?}");
        assert!(copy.location.to_string().starts_with("test:4:"), "{copy:?}");
        assert!(copy.cause.contains("copied a long array 400 times") && copy.cause.contains("instead"), "{copy:?}");
    });
}
