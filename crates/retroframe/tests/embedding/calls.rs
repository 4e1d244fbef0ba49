//! Compiling, calling, and what errors say.

use crate::{each_tier, kind, megabytes};
use retroframe::internal::Inspect;
use retroframe::{CancelHandle, Engine, Error, ErrorKind, Limits, Machine, Program, Source, Value};

#[test]
fn handles_cross_threads() {
    fn shared<T: Send + Sync>() {}
    shared::<(Engine, Program, Machine, Value, CancelHandle, Error)>();
    assert_eq!(size_of::<Error>(), size_of::<usize>());
}

#[test]
fn a_machine_moves_between_threads_with_its_state() {
    let program = Engine::new().compile(Source::new("test", r#"function added(list, x) = list & [{x, s: "a" & "b"}]"#));
    let mut machine = program.unwrap().machine(Limits::new()).unwrap();
    machine.enter().set_state([0; 0]).unwrap();
    for x in 0..4 {
        let step = move || {
            machine.enter().update("added", (x,)).unwrap();
            machine
        };
        machine = std::thread::spawn(step).join().unwrap();
    }
    assert_eq!(machine.enter().state::<Vec<serde_json::Value>>().unwrap()[3]["x"], 3);
}

#[test]
fn later_machines_inherit_generated_code() {
    let program = Engine::new().compile(Source::expression("test", "1..n | (i -> i % 7) | sum").inputs(["n"])).unwrap();
    let compilations = || {
        let mut machine = program.machine(Limits::new()).unwrap();
        assert_eq!(machine.run::<u32>((70_000,)).unwrap(), 210_000);
        machine.statistics().compilations
    };
    let warm = (0..5).map(|_| compilations()).max().unwrap();
    assert!(warm > 0);
    assert_eq!(compilations(), warm);
}

#[test]
fn concurrent_machines_keep_their_own_accounts() {
    // Replacing a cell's content and abandoning cycles are both freed later, by whichever thread gets to it.
    let text = "c = cell([])
        for i in 1..2000 sequential { set(c, 1..100 | save); loop = cell(0); set(loop, [loop, 1..100 | save]) }
        size(get(c))";
    let program = Engine::new().compile(Source::expression("test", text)).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut machine = program.machine(megabytes(1)).unwrap();
                for _ in 0..5 {
                    assert_eq!(machine.run::<u32>(()).unwrap(), 100);
                    assert_eq!(machine.memory_bytes(), 0);
                }
            });
        }
    });
}

#[test]
fn calls_dispatch_on_number_and_type_of_arguments() {
    let text = r#"function f() = 0
        function f(x)
        method f(Number x) = x + 1
        method f(String x) = x & "!"
        procedure nothing() {}
        function adder(n) = x -> x + n"#;
    each_tier(text, Limits::new(), |machine| {
        assert_eq!(machine.call::<i32>("f", ()).unwrap(), 0);
        assert_eq!(machine.call::<i32>("f", (1,)).unwrap(), 2);
        assert_eq!(machine.call::<String>("f", ("a",)).unwrap(), "a!");
        machine.call::<()>("nothing", ()).unwrap();
        assert_eq!(kind(machine.call::<i32>("f", (true,))), ErrorKind::Script);
        assert_eq!(kind(machine.call::<i32>("f", (1, 2))), ErrorKind::Usage);
        assert_eq!(kind(machine.call::<i32>("sqrt", (4,))), ErrorKind::Usage);
        assert_eq!(kind(machine.run::<i32>(())), ErrorKind::Usage);
        let adder: Value = machine.call("adder", (10,)).unwrap();
        assert_eq!(machine.enter().apply::<i32>(&adder, 5).unwrap(), 15);
    });
}

#[test]
fn errors_have_a_kind_a_place_and_a_stack() {
    let error = Engine::new().compile(Source::new("bad.r8t", "total = 1\nreturn totl")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Compile);
    assert_eq!(error.to_string(), "bad.r8t:2:8: unknown variable 'totl' (did you mean 'total'?)");

    each_tier("kept = 7\nf(0) + kept\nfunction f(i) = [1][i] + i", Limits::new(), |machine| {
        let error = machine.run::<i32>(()).unwrap_err();
        let location = error.location().unwrap();
        assert_eq!((error.kind(), &location.source()[location.span()]), (ErrorKind::Script, "[1][i]"));
        let frames: Vec<_> =
            error.stack().iter().map(|it| (&*it.function, it.location.line(), &*it.variables[0].0)).collect();
        assert_eq!(frames, [("f", 3, "i"), ("main", 2, "kept")]);
    });
}

#[test]
fn names_are_checked() {
    for name in ["", "Upper", "two words", "for", "f() = 1\nfunction g"] {
        assert_eq!(kind(Engine::builder().function(name, || Ok(1)).build()), ErrorKind::Usage);
        assert_eq!(kind(Engine::new().compile(Source::expression("test", "1").inputs([name]))), ErrorKind::Usage);
    }
    assert_eq!(kind(Engine::builder().function("f", || Ok(1)).function("f", || Ok(2)).build()), ErrorKind::Usage);
}

#[test]
fn a_kept_value_stays_right_or_is_refused() {
    let program = Engine::new().compile(Source::new("test", "procedure widen(list=) { list[1] = 0.5 }")).unwrap();
    let [mut machine, mut other] = [(); 2].map(|()| program.machine(Limits::new()).unwrap());
    let kept = machine.enter().value([1, 2]).unwrap();
    assert!(machine.memory_bytes() > 0);
    assert_eq!(machine.call::<Vec<f64>>("widen", (&kept,)).unwrap(), [0.5, 2.0]);
    assert_eq!(machine.enter().read::<Vec<f64>>(&kept).unwrap(), [1.0, 2.0]);
    assert_eq!(kind(other.enter().read::<Vec<f64>>(&kept)), ErrorKind::Usage);
    drop((machine, other, program));
    std::thread::spawn(move || drop(kept)).join().unwrap();
}

#[test]
fn a_kept_value_outlives_a_rollback_and_a_collection() {
    let text = "procedure widen(list=) { list[1] = 0.5 }
        function ring() { c = cell(0); set(c, [c, 7]); return c }
        function litter() { for i in 1..50000 sequential { _ = ring() }; return None }
        function content(c) = get(get(c)[1])[2]";
    each_tier(text, megabytes(1), |machine| {
        let mut session = machine.enter();
        session.set_state([1, 2]).unwrap();
        let mut checkpoint = session.checkpoint().unwrap();
        checkpoint.update("widen", ()).unwrap();
        let (widened, ring): (Value, Value) = (checkpoint.state().unwrap(), checkpoint.call("ring", ()).unwrap());
        checkpoint.roll_back().unwrap();
        session.call::<()>("litter", ()).unwrap();
        assert_eq!(session.state::<[f64; 2]>().unwrap(), [1.0, 2.0]);
        assert_eq!(session.read::<[f64; 2]>(&widened).unwrap(), [0.5, 2.0]);
        assert_eq!(session.call::<u8>("content", (ring,)).unwrap(), 7);
    });
}
