//! Any text compiles or is rejected with a place to show. The compiler verifies its own bytecode in this build.
//!
//! ```text
//! mkdir -p fuzz/corpus/compile && cargo +nightly fuzz run compile fuzz/corpus/compile cases -- -max_len=2000
//! ```
#![no_main]

use retroframe::internal::Repl;
use retroframe::{Engine, ErrorKind, Source};

libfuzzer_sys::fuzz_target!(|text: &str| {
    Repl::is_unfinished(text);
    // A file of cases starts with one program.
    let text = text.split("/* RUN").next().unwrap_or(text);
    match Engine::new().compile(Source::expression("fuzz", text).inputs(["n"])) {
        Ok(program) => program.warnings().iter().for_each(|warning| _ = warning.location.to_string()),
        Err(error) => assert!(error.kind() == ErrorKind::Compile && error.location().is_some(), "{error}"),
    }
});
