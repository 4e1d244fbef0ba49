//! What belongs to one call: its limits, its cancellation, and the reports on it.

use crate::{OUT_OF_MEMORY, OUT_OF_STEPS, OUT_OF_TIME, each_tier, kind, megabytes};
use retroframe::{Engine, ErrorKind, Limits, Source};
use std::time::Duration;

const TEXT: &str = r#"function next(n) = n + 1
    function turns(n) { for _ in 1..n sequential { trace "turn", n }; return n }
    function spread(n) = 1..n | (i -> next(i)) | sum
    function filled(n) = newMatrix([n], 0.5)[n]
    procedure add(total=, n) { total += n }"#;

#[test]
fn a_late_cancel_does_not_hit_the_next_request() {
    each_tier(TEXT, Limits::new(), |machine| {
        let mut session = machine.enter();
        let first = session.cancel_handle();
        assert_eq!(session.call::<u8>("next", (0,)).unwrap(), 1);
        drop(session);
        first.cancel();
        let mut session = machine.enter();
        first.cancel();
        assert_eq!(session.call::<u8>("next", (1,)).unwrap(), 2);
        session.cancel_handle().cancel();
        assert_eq!(kind(session.call::<u8>("next", (2,))), ErrorKind::Cancelled);
        drop(session);
        assert_eq!(machine.call::<u8>("next", (3,)).unwrap(), 4);
    });
}

#[test]
fn a_session_can_have_limits_of_its_own() {
    each_tier(TEXT, megabytes(4).steps(10_000), |machine| {
        assert_eq!(kind(machine.enter_with(megabytes(1)).call::<f64>("filled", (200_000,))), OUT_OF_MEMORY);
        assert_eq!(machine.call::<f64>("filled", (200_000,)).unwrap(), 0.5);
        assert_eq!(machine.enter_with(megabytes(16)).call::<f64>("filled", (1_000_000,)).unwrap(), 0.5);
        assert_eq!(kind(machine.call::<f64>("filled", (1_000_000,))), OUT_OF_MEMORY);

        assert_eq!(kind(machine.enter_with(machine.limits().steps(50)).call::<f64>("spread", (100,))), OUT_OF_STEPS);
        assert_eq!(machine.call::<f64>("spread", (100,)).unwrap(), 5150.0);
        let briefly = Limits::new().time(Duration::from_millis(5));
        assert_eq!(kind(machine.enter_with(briefly).call::<f64>("spread", (2e9,))), OUT_OF_TIME);
    });
}

#[test]
fn usage_is_that_of_one_session() {
    each_tier(TEXT, Limits::new().steps(u64::MAX), |machine| {
        machine.call::<f64>("filled", (100_000,)).unwrap();
        assert!((800_000..900_000).contains(&machine.usage().peak_memory_bytes));

        let mut session = machine.enter();
        session.call::<f64>("spread", (5000,)).unwrap();
        let steps = session.usage().steps.unwrap();
        drop(session);
        assert!(machine.usage().steps == Some(steps) && machine.usage().peak_memory_bytes < 100_000);
        machine.enter_with(Limits::new().steps(steps + 100)).call::<f64>("spread", (5000,)).unwrap();
        assert_eq!(
            kind(machine.enter_with(Limits::new().steps(steps - 100)).call::<f64>("spread", (5000,))),
            OUT_OF_STEPS
        );
        assert_eq!(machine.usage().steps, Some(steps - 100));

        machine.enter_with(Limits::new()).call::<f64>("next", (1,)).unwrap();
        assert_eq!(machine.usage().steps, None);
    });
}

#[test]
fn traces_are_those_of_the_last_session() {
    each_tier(TEXT, Limits::new(), |machine| {
        machine.call::<u8>("turns", (30,)).unwrap();
        let [trace] = &machine.traces()[..] else { panic!("there is one statement") };
        assert_eq!((trace.message.as_deref(), trace.count, trace.records.len()), (Some("turn"), 30, 20));
        let (number, frame) = &trace.records[19];
        assert_eq!((*number, frame.location.line()), (30, 2));
        assert!(frame.variables.contains(&("n".to_owned(), "30".to_owned())));
        machine.call::<u8>("next", (0,)).unwrap();
        assert!(machine.traces().is_empty());
    });
}

#[test]
fn a_program_lists_its_own_functions() {
    let engine =
        Engine::builder().function("hosts", || Ok(0)).modules(|_, _| Ok(Source::new("m", "function theirs() = 0")));
    let text = format!("import \"m\"\n{TEXT}\nfunction next() = hosts + theirs\nsingleton One\nmethod size(One) = 1");
    let functions = engine.build().unwrap().compile(Source::new("test", text)).unwrap().functions();
    let listed: Vec<_> = functions.iter().map(|function| (&*function.name, function.parameter_count)).collect();
    assert_eq!(listed, [("next", 1), ("turns", 1), ("spread", 1), ("filled", 1), ("add", 2), ("next", 0)]);
}
