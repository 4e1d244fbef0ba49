//! The API, as a host uses it. Every test that runs a script does so in each tier, and ends with a leak check.

mod allocations;
mod asynchronous;
mod callbacks;
mod calls;
mod cells;
mod checkpoints;
#[cfg(target_os = "linux")]
mod code;
mod columns;
mod conversions;
mod costs;
mod crossing;
mod host_functions;
mod in_place;
mod limits;
mod recursion;
mod repl;
mod requests;
mod snapshots;
mod space;
mod tables;
mod verbs;
mod wear;

use retroframe::{Engine, EngineBuilder, ErrorKind, Limits, Machine, Resource, Result, Source, Tier, Value};

const TIERS: [Tier; 3] = [Tier::Interpreter, Tier::Auto, Tier::Eager];
const OUT_OF_MEMORY: ErrorKind = ErrorKind::Limit(Resource::Memory);
const OUT_OF_TIME: ErrorKind = ErrorKind::Limit(Resource::Time);
const OUT_OF_STEPS: ErrorKind = ErrorKind::Limit(Resource::Steps);

fn megabytes(count: usize) -> Limits {
    Limits::new().memory_bytes(count << 20)
}

/// Gives `test` a machine for each tier, with no host functions.
fn each_tier(text: &str, limits: Limits, test: impl Fn(&mut Machine)) {
    each_tier_with(Engine::builder, text, limits, test);
}

fn each_tier_with(builder: impl Fn() -> EngineBuilder, text: &str, limits: Limits, test: impl Fn(&mut Machine)) {
    for tier in TIERS {
        println!("{tier:?}: {text}");
        let program = builder().tier(tier).build().unwrap().compile(Source::expression("test", text));
        let mut machine = program.unwrap_or_else(|error| panic!("{error}")).machine(limits.clone()).unwrap();
        test(&mut machine);
        machine.enter().set_state(()).unwrap();
        assert_eq!(machine.memory_bytes(), 0, "leaked");
    }
}

/// Runs the program's statements.
fn printed(machine: &mut Machine) -> Result<String> {
    let (mut session, mut text) = (machine.enter(), Vec::new());
    let result: Value = session.run(())?;
    session.print(result, &mut text)?;
    Ok(String::from_utf8(text).unwrap())
}

#[track_caller]
fn kind<T>(outcome: Result<T>) -> ErrorKind {
    outcome.err().expect("it should fail").kind()
}

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join().unwrap();
}
