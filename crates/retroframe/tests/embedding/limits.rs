//! Scripts that try to outgrow their limits. Nothing here is timed: a limit that failed to hold would hang or crash.

use crate::{OUT_OF_MEMORY, OUT_OF_STEPS, OUT_OF_TIME, TIERS};
use crate::{each_tier, each_tier_with, kind, megabytes, on_small_stack, printed};
use retroframe::internal::Inspect;
use retroframe::{CancelHandle, Context, Engine, EngineBuilder, ErrorKind, Limits, Program, Resource, Source};
use std::time::Duration;

const BRIEFLY: Duration = Duration::from_millis(30);

const SPIN: &str = "function f() { n = 0; for _ in 1.. sequential n { n = (n + 1) % 10 }; return n }";
const DOUBLE_ARRAY: &str = "function f() { a = [1]; for _ in 1.. sequential a { a = a & a | save }; return a }";
const DOUBLE_STRING: &str = r#"function f() { s = "x"; for _ in 1.. sequential s { s &= s }; return s }"#;
const HUGE: &str = "function f() = newMatrix([1000000000], 0.5)";
const RECURSE: &str = "function f() = [f()]";

/// Ways of calling `f` that might swallow a limit. Each calls `after` if it does.
const GUISES: [&str; 6] = [
    "_ = f()",
    "attempt { _ = f() } else { after() } catch { after() }",
    "attempt { fail() } else { _ = f() }",
    "attempt { assert False } catch { attempt { _ = f() } catch { after() } }",
    "for _ in 1..1000 { attempt { _ = f() } catch { after() } }",
    "attempt { _ = waitFor(future(_ -> f())) } catch { after() }",
];

fn watching() -> EngineBuilder {
    Engine::builder().function("after", || -> retroframe::Result<()> { std::process::abort() })
}

fn stops_in_every_guise(declaration: &str, limits: Limits, expected: ErrorKind) {
    for guise in GUISES {
        let text = format!("{guise}\nafter()\n{declaration}\nfunction next() = 1..10 | sum");
        each_tier_with(watching, &text, limits.clone().threads(3), |machine| {
            assert_eq!(kind(printed(machine)), expected);
            assert_eq!(machine.memory_bytes(), 0);
            // On a busy machine even this may outlast a brief limit.
            assert!(machine.call::<u8>("next", ()).map_or_else(|error| error.kind() == OUT_OF_TIME, |sum| sum == 55));
        });
    }
}

#[test]
fn time_and_steps_stop_an_endless_loop() {
    stops_in_every_guise(SPIN, Limits::new().time(BRIEFLY), OUT_OF_TIME);
    stops_in_every_guise(SPIN, Limits::new().steps(50_000), OUT_OF_STEPS);
}

#[test]
fn memory_stops_growth() {
    for declaration in [DOUBLE_ARRAY, DOUBLE_STRING, HUGE, RECURSE] {
        stops_in_every_guise(declaration, megabytes(2), OUT_OF_MEMORY);
    }
}

#[test]
fn the_total_counts_across_threads() {
    let big = r#"function big(i) = padLeft(string(i), 100000)"#;
    for main in
        ["1..1000 | (i -> big(i)) | save", "1..1000 | (i -> future(_ -> big(i))) | save | (f -> waitFor(f)) | save"]
    {
        each_tier(&format!("{main}\n{big}"), megabytes(6).threads(4), |machine| {
            assert_eq!(kind(printed(machine)), OUT_OF_MEMORY);
            assert!(machine.statistics().peak_bytes <= 6 << 20);
        });
    }
}

#[test]
fn tasks_and_cells_count_too() {
    for text in [
        "f(promise())\nfunction f(p) = 1..200000 | (i -> future(_ -> waitFor(p))) | save | count",
        "c = cell(0); for _ in 1.. sequential c { c = cell(c) }",
        "m = newMap(); for i in 1.. sequential m { m @ i = i }",
    ] {
        each_tier(text, megabytes(2).threads(2), |machine| assert_eq!(kind(printed(machine)), OUT_OF_MEMORY));
    }
}

#[test]
fn the_reports_of_failed_futures_count() {
    let text = "kept = []
        for _ in 1..2000 sequential kept { f = future(_ -> deep(20)); attempt { _ = waitFor(f) } catch {}; kept &= [f] }
        size(kept)
        function deep(n) = n == 0 ? [1][2] : deep(n - 1) + n";
    each_tier(text, megabytes(2), |machine| assert_eq!(kind(printed(machine)), OUT_OF_MEMORY));
}

#[test]
fn one_huge_result_is_refused_before_it_is_allocated() {
    for text in [
        r#"padLeft("", 2000000000)"#,
        r#"s = padLeft("", 1000000); replace(s, " ", s)"#,
        r#"s = padLeft("", 1000000); joinStrings(1..1000000 | (_ -> s), s)"#,
        "1..2000000000 | save",
        "newMatrix([1000000, 1000000], 0)",
        "newMatrix([2 ** 30, 2 ** 30, 16], 0)",
    ] {
        each_tier(text, megabytes(16), |machine| {
            assert_eq!(kind(printed(machine)), OUT_OF_MEMORY);
            assert!(machine.statistics().peak_bytes <= 16 << 20);
        });
    }
}

#[test]
fn time_runs_out_inside_long_work_and_while_waiting() {
    let twins = "a = [0]; b = [0]; for _ in 1..60 sequential a, b { a = [a, a]; b = [b, b] }\n";
    for text in [
        &format!("{twins}a"),
        &format!("{twins}_ = a == b; for _ in 1.. sequential {{}}"),
        &format!("{twins}m = newMap(); m @ a = 1; for _ in 1.. sequential {{}}"),
        "a = 1..200000 | (i -> i * 7919 % 10007) | save; for _ in 1.. sequential { _ = sort(a) }",
        r#"parts = 1..100000 | (i -> string(i)) | save; for _ in 1.. sequential { _ = joinStrings(parts, ",") }"#,
        r#"s = padLeft("", 1000000); for _ in 1.. sequential { _ = indexOf(s, padLeft("x", 1000)) }"#,
        &format!(
            "p = promise(); other = future(_ -> f()); waiter = future(_ -> waitFor(other)); waitFor(p) + waitFor(waiter)\n{SPIN}"
        ),
    ] {
        each_tier(text, Limits::new().time(BRIEFLY).threads(3), |machine| {
            assert_eq!(kind(printed(machine)), OUT_OF_TIME)
        });
    }
}

#[test]
fn cancelling_stops_one_session() {
    let builder = || {
        watching().function("cancelSoon", |context: &Context| {
            let handle = context.data::<CancelHandle>()?.clone();
            std::thread::spawn(move || handle.cancel());
            Ok(())
        })
    };
    let text = format!("cancelSoon()\n{}\n{SPIN}\nfunction one() = 1", GUISES[4]);
    each_tier_with(builder, &text, Limits::new().threads(3), |machine| {
        machine.set_data(machine.cancel_handle());
        let mut session = machine.enter();
        assert_eq!(kind(session.run::<()>(())), ErrorKind::Cancelled);
        assert_eq!(kind(session.call::<u8>("one", ())), ErrorKind::Cancelled);
        drop(session);
        assert_eq!(machine.call::<u8>("one", ()).unwrap(), 1);
        machine.cancel_handle().cancel();
        assert_eq!(kind(machine.call::<u8>("one", ())), ErrorKind::Cancelled);
        assert_eq!(machine.call::<u8>("one", ()).unwrap(), 1);
    });
}

#[test]
fn steps_start_afresh_with_each_session() {
    each_tier("function f() = 1..600 | (i -> i) | sum", Limits::new().steps(5000), |machine| {
        (0..20).for_each(|_| assert!(machine.call::<f64>("f", ()).is_ok()));
        let mut session = machine.enter();
        assert_eq!(kind((0..20).try_for_each(|_| session.call::<f64>("f", ()).map(drop))), OUT_OF_STEPS);
    });
}

/// The host runs the script that it is given, and swallows any error.
fn reentrant() -> EngineBuilder {
    watching().function("inner", |context: &Context, text: String| {
        let program = reentrant().build()?.compile(Source::expression("inner", text))?;
        Ok(context.nested(&program, |session| session.run::<f64>(())).ok())
    })
}

#[test]
fn the_outer_limits_hold_in_a_nested_script_and_after_it() {
    let half = "newMatrix([300000], 0.5)";
    for (text, limits, expected) in [
        (r#"_ = inner("for _ in 1.. sequential {}"); after()"#.to_owned(), Limits::new().time(BRIEFLY), OUT_OF_TIME),
        (r#"_ = inner("for _ in 1.. sequential {}"); after()"#.to_owned(), Limits::new().steps(9000), OUT_OF_STEPS),
        (
            r#"for _ in 1..100 sequential { _ = inner("1..1000 | sum") }"#.to_owned(),
            Limits::new().steps(9000),
            OUT_OF_STEPS,
        ),
        (format!(r#"a = {half}; _ = inner("size({half})"); after(); a"#), megabytes(4), OUT_OF_MEMORY),
        (r#"assert inner("2") == 2; for _ in 1.. sequential {}"#.to_owned(), Limits::new().time(BRIEFLY), OUT_OF_TIME),
    ] {
        each_tier_with(reentrant, &text, limits, |machine| assert_eq!(kind(printed(machine)), expected));
    }
}

#[test]
fn endless_reentry_is_an_error() {
    let engine = Engine::builder()
        .function("again", |context: &Context| context.nested(context.data::<Program>()?, |it| it.run::<u8>(())));
    let program = engine.build().unwrap().compile(Source::expression("test", "again()")).unwrap();
    on_small_stack(move || {
        let mut machine = program.machine(Limits::new()).unwrap();
        machine.set_data(program.clone());
        assert!(machine.run::<u8>(()).unwrap_err().message().contains("nested"));
    });
}

#[test]
fn hostile_sources_give_a_result_or_an_error_on_a_small_stack() {
    const N: usize = 100_000;
    on_small_stack(|| {
        let run = |text: String| {
            printed(&mut Engine::new().compile(Source::expression("test", text))?.machine(Limits::new())?)
        };
        for text in ["(".repeat(N) + "1" + &")".repeat(N), "[".repeat(N), "-".repeat(N) + "1", "if True {".repeat(N)] {
            assert_eq!(kind(run(text)), ErrorKind::Compile);
        }
        assert!(
            run("1+".repeat(N) + "1").map_or_else(|error| error.kind() == ErrorKind::Compile, |sum| sum == "100001")
        );
        assert_eq!(kind(run(" ".repeat(2 << 20))), ErrorKind::Limit(Resource::SourceSize));
    });
}

#[test]
fn deep_values_are_compared_printed_rolled_back_and_left_behind_on_a_small_stack() {
    let text = "a = deep(); b = deep()
        attempt { a = [deep(), a]; fail() }
        c = cell(0); set(c, [c, b])
        m = newMap(); m @ a = 1;
        [a == b, m @ b, a]
        function deep() { list = None; for i in 1..100000 sequential list { list = {next: [list]} }; return list }";
    on_small_stack(|| {
        each_tier(text, Limits::new(), |machine| assert!(printed(machine).unwrap().starts_with("[True, 1, {next")))
    });
}

#[test]
fn endless_recursion_with_huge_frames_meets_the_limit_on_a_small_stack() {
    let locals: String = (0..300).map(|index| format!("v{index} = n * {index}.5\n")).collect();
    let total: String = (0..300).map(|index| format!(" + v{index}")).collect();
    let text = format!("f(1)\nfunction f(n) {{\n{locals}return f(size(string(n)) + n){total}\n}}");
    on_small_stack(move || {
        each_tier(&text, megabytes(32), |machine| assert_eq!(kind(printed(machine)), OUT_OF_MEMORY));
    });
}

#[test]
fn the_limit_strikes_at_each_allocation_in_turn() {
    let text = r#"rows = input & [{id: 0.5, name: "late" & "comer"}] | save
        attempt { rows[1].id = None; rows &= rows; fail([rows[2]]) } else reason { first = reason[1] }
        attempt { _ = rows[9] } catch error { line = error.line }
        c = cell([]); update(c, list -> list & [c])
        groups = rows | groupBy(row -> size(row.name), count);
        [waitFor(future(_ -> sortBy(rows, row -> row.id)[1].name)), first.id, line, groups @ 1, echo(["a", "b"]), f(30)]
        function f(n) = n == 0 ? 0 : f(n - 1) + 1"#;
    let input = serde_json::json!([{"id": 1, "name": "a"}, {"id": 300, "name": "b"}]);
    for tier in TIERS {
        let engine = Engine::builder().tier(tier).function("echo", |list: Vec<String>| Ok(list));
        let program = engine.build().unwrap().compile(Source::expression("test", text).inputs(["input"])).unwrap();
        // No block is smaller than the step.
        let result = (0..).step_by(8).find_map(|bytes| {
            let mut machine = program.machine(Limits::new().memory_bytes(bytes)).unwrap();
            let outcome = machine.run::<serde_json::Value>((&input,));
            assert_eq!(machine.memory_bytes(), 0, "leaked with a limit of {bytes}");
            outcome.inspect_err(|error| assert_eq!(error.kind(), OUT_OF_MEMORY, "{error} with {bytes}")).ok()
        });
        assert_eq!(result, Some(serde_json::json!(["latecomer", 300, 3, 2, ["a", "b"], 30])));
    }
}
