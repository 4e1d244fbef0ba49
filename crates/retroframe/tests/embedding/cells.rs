//! What it costs to update a cell, and what a limit leaves in one.

use crate::{OUT_OF_MEMORY, OUT_OF_STEPS, each_tier, kind, megabytes, printed};
use retroframe::internal::Inspect;
use retroframe::{Engine, Limits, Source, Tier};

/// A copy of an array is two allocations, and so is told from a write by counting those.
#[test]
fn a_large_value_is_updated_in_place() {
    for (start, change, result, expected) in [
        ("newMatrix([5000], 0.5)", "x[i] = 1.5", "sum", "5500"),
        ("newMatrix([5000], 0.5)", "x &= [i % 2]", "sum", "4000"),
        ("newMatrix([5000], \"a\")", "x[i] = \"b\"", "-> (# == \"b\" ? 1 : 0) | sum", "3000"),
        ("{rows: newMatrix([5000], 0.5)}", "x.rows[i] = 1.5", "-> (# | sum) | sum", "5500"),
    ] {
        let allocations = |is_held: bool| {
            let text = format!(
                "c = cell({start})
                for i in 1..3000 sequential {{ held = {} ? get(c) : 0; update(c, -> changed(#, i)); keep(held) }}
                get(c) | {result}
                function changed(x, i) {{ {change}; return x }}
                procedure keep(x) {{ assert x is not None }}",
                if is_held { "True" } else { "False" }
            );
            let counts = std::cell::RefCell::new(Vec::new());
            each_tier(&text, Limits::new(), |machine| {
                assert_eq!(printed(machine).unwrap(), expected);
                counts.borrow_mut().push(machine.statistics().allocations);
            });
            counts.into_inner()
        };
        // The interpreter's count does not depend on when code is compiled.
        let (alone, held) = (allocations(false)[0], allocations(true)[0]);
        assert!(alone + 2900 <= held, "{change}: {alone} allocations, and {held} when each update copies");
    }
}

#[test]
fn a_limit_inside_an_update_leaves_the_old_value() {
    let text = "function made(_) = cell(newMatrix([5000], 0.5))
        function bump(c, n) { for i in 1..n sequential { update(c, -> put(#, i, 1.5)) }; return c }
        function put(a, i, x) { a[i] = x; return a }
        function spin(c) { update(c, -> spun(put(#, 1, 9))) ; return c }
        function spun(a) { for i in 1.. sequential a { a[i % 5000 + 1] = 9 }; return a }
        function swell(c) { update(c, -> (put(#, 1, 9) & newMatrix([10000000], 0.5) | save)); return c }
        function total(c) = get(c) | sum";
    for tier in crate::TIERS {
        let program = Engine::builder().tier(tier).build().unwrap().compile(Source::new("test", text)).unwrap();
        let mut machine = program.machine(megabytes(16).steps(1_000_000)).unwrap();
        machine.enter().set_state(0).unwrap();
        machine.enter().update("made", ()).unwrap();
        for (round, (function, limit)) in [("spin", OUT_OF_STEPS), ("swell", OUT_OF_MEMORY)].into_iter().enumerate() {
            machine.enter().update("bump", (10 * (round + 1),)).unwrap();
            let mut session = machine.enter();
            let cell: retroframe::Value = session.state().unwrap();
            assert_eq!(kind(session.call::<retroframe::Value>(function, (cell,))), limit);
            drop(session);
            let mut session = machine.enter();
            let cell: retroframe::Value = session.state().unwrap();
            assert_eq!(session.call::<usize>("total", (cell,)).unwrap(), 2510 + 10 * round);
        }
    }
}

#[test]
fn the_steps_of_an_update_in_place_count() {
    let text = "c = cell(newMatrix([5000], 0.5))
        for _ in 1..1000 sequential { update(c, -> slowly(#)) }
        0
        function slowly(a) { for i in 1..1000 sequential a { a[1] = i + 0.5 }; return a }";
    each_tier(text, Limits::new().steps(800_000), |machine| assert_eq!(kind(printed(machine)), OUT_OF_STEPS));
    each_tier(text, Limits::new().steps(1_100_000), |machine| assert_eq!(printed(machine).unwrap(), "0"));
}

/// Runs a program in generated code, where it must give `expected` and allocate next to nothing.
fn assert_builds_no_record(text: &str, expected: &str) {
    let program = Engine::builder().tier(Tier::Eager).build().unwrap().compile(Source::expression("test", text));
    let mut machine = program.unwrap().machine(Limits::new()).unwrap();
    assert_eq!(printed(&mut machine).unwrap(), expected);
    let statistics = machine.statistics();
    assert!(statistics.compilations == 0 || statistics.allocations < 10_000, "{}: {text}", statistics.allocations);
}

#[test]
fn generated_code_builds_no_record_for_a_flat_cell() {
    let text = "c = cell({count: 100000, total: 0.5})
        for i in 1..200000 sequential { update(c, t -> {count: t.count + 1, total: t.total + get(c).count % 2}) }
        get(c).total";
    assert_builds_no_record(text, "100000.5");
    assert_builds_no_record(&text.replacen('\n', "; _ = waitFor(future(_ -> get(c)))\n", 1), "100000.5");
}

#[test]
fn nor_for_one_that_holds_a_record_or_none() {
    let text = "c = cell(None)
        for i in 1..200000 sequential { update(c, -> next(#)) }
        get(c).n
        function next(t) = t is None ? {n: 1, x: 0.5} : (t.n == 6 ? None : {n: t.n + 1, x: t.x})";
    assert_builds_no_record(text, "3");
}

#[test]
fn nor_for_cells_from_several_sites_or_in_old_layouts() {
    let sites = "cells = [cell({n: 0.5}), cell({n: 100000}), cell({n: 0.25})]
        for i in 1..150000 sequential { update(cells[i % 3 + 1], t -> {n: t.n + 1}) }
        cells | -> get(#).n | sum";
    assert_builds_no_record(sites, "250000.75");
    let old = "cells = 1..200 | -> cell({n: #}) | save; total = 0
        for i in 1..200000 sequential total { total += get(cells[i % 200 + 1]).n }
        total";
    assert_builds_no_record(old, "20100000");
}
