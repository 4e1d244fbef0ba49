//! The IR of a few small programs is pinned, so that a change to it is seen and meant. `BLESS=1` writes it afresh.

use retroframe_compiler::{Request, compile};
use retroframe_jit::{Jit, Mode};
use retroframe_vm::{CORE, Machine, Options, Runtime};
use std::path::Path;
use std::sync::Arc;

/// The last unit that a program compiles, as specialised and as it is lowered.
fn listing(text: &str) -> String {
    let request =
        Request { core: CORE, prelude: "", name: "test", text, inputs: &[], mode: retroframe_compiler::Mode::Program };
    let program = compile(&request).unwrap_or_else(|error| panic!("{}", error.message)).program;
    let runtime = Arc::new(Runtime::new(program, Some(Box::new(Jit::new(Mode::Blocking).with_listing()))).unwrap());
    assert!(Machine::new(runtime.clone(), Options { threads: 1, ..Options::default() }).run(Vec::new()).is_ok());
    let listing = Jit::listing(&runtime).unwrap();
    let last = |stage: &str| {
        listing.split_inclusive("\n\n").filter(|it| it.lines().next().unwrap().ends_with(stage)).last().unwrap()
    };
    [last("specialised"), last("counts placed").trim_end(), "\n"].concat()
}

#[track_caller]
fn check(name: &str) {
    let file =
        |extension| Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden").join(name).with_extension(extension);
    let found = listing(&std::fs::read_to_string(file("r8t")).unwrap());
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(file("ir"), &found).unwrap();
    }
    assert!(found == std::fs::read_to_string(file("ir")).unwrap(), "the IR of {name} is now:\n{found}");
}

#[test]
fn a_write_in_a_loop_is_claimed_once() {
    check("totals");
}

#[test]
fn an_element_wise_loop_takes_two_turns_at_once() {
    check("scale");
}

#[test]
fn walking_a_tree_counts_nothing() {
    check("depth");
}

#[test]
fn a_struct_passes_through_recursion_unboxed() {
    check("inout");
}
