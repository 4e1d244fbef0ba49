//! The interpreter is the JIT's oracle: generated programs must give the same value, or the same error, in every tier
//! and on any number of threads, and leak nothing.
//!
//! `SEEDS=1000..101000 cargo test --release -p retroframe-jit --test differential` makes a long run of it.

mod generate;
mod templates;

use retroframe_compiler::{Request, compile};
use retroframe_jit::{Jit, Mode};
use retroframe_vm::{CORE, Machine, Options, PrintError, Runtime, Tier};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// The printed value, or the message and the place of the error.
fn observe(program: &retroframe_compiler::program::Program, mode: Option<Mode>, options: Options) -> String {
    let tier = mode.map(|mode| Box::new(Jit::new(mode)) as Box<dyn Tier>);
    let runtime = Arc::new(Runtime::new(program.clone(), tier).expect("there is memory"));
    let (mut machine, mut text) = (Machine::new(runtime, options), Vec::new());
    let printed = machine.run(Vec::new()).map_err(PrintError::Script).and_then(|value| machine.print(value, &mut text));
    assert_eq!(machine.finish().leaked_bytes, 0, "the run leaked");
    match printed {
        Err(PrintError::Script(report)) => {
            format!("{} at {:?}", report.message, report.stack.first().map(|entry| entry.span))
        }
        _ => String::from_utf8(text).expect("print forms are UTF-8"),
    }
}

fn check(seed: u64, text: &str) {
    let request = Request {
        core: CORE,
        prelude: "",
        name: "generated",
        text,
        inputs: &[],
        mode: retroframe_compiler::Mode::Program,
    };
    let program =
        compile(&request).unwrap_or_else(|error| panic!("{}: {}", error.message, &text[error.span.range()])).program;
    let plain = Options { max_memory_bytes: 1 << 30, ..Options::default() };
    let wanted = observe(&program, None, plain.clone());
    let varied = Options { threads: 1 + seed as usize % 3, stress: seed.is_multiple_of(7), ..plain.clone() };
    for (mode, options) in [(Mode::Eager, plain.clone()), (Mode::FailingGuards, plain), (Mode::Auto, varied)] {
        assert_eq!(observe(&program, Some(mode), options.clone()), wanted, "{mode:?} with {options:?}");
    }
}

#[test]
fn every_tier_agrees_with_the_interpreter() {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "1..250".to_owned());
    let (first, end) = seeds.split_once("..").expect("SEEDS is a range");
    let mut failed = Vec::new();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let text = generate::program(seed);
        // Written first, so that it is there after a crash too.
        let path = format!("{}/differential-{seed}.r8t", env!("CARGO_TARGET_TMPDIR"));
        std::fs::write(&path, &text).unwrap();
        match catch_unwind(AssertUnwindSafe(|| check(seed, &text))) {
            Ok(()) => std::fs::remove_file(&path).unwrap(),
            Err(_) => failed.push(path),
        }
    }
    assert_eq!(failed, [""; 0]);
}
