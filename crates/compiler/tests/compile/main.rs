//! Compiles small programs against a stand-in for Core. Everything that compiles is also verified.

mod bytecode;
mod errors;
mod generated;
mod limits;
mod modules;
mod tables;
mod verifier;
mod warnings;

use retroframe_compiler::{Compiled, Diagnostic, Mode, Request, compile, verify};

fn request(text: &str, mode: Mode) -> Request<'_> {
    Request { core: include_str!("core.r8t"), prelude: "", name: "test", text, inputs: &["n", "xs"], mode }
}

fn try_compile(text: &str, mode: Mode) -> Result<Compiled, Diagnostic> {
    let compiled = compile(&request(text, mode))?;
    verify(&compiled.program).unwrap_or_else(|problem| panic!("{text}\n{problem}"));
    Ok(compiled)
}

#[track_caller]
fn compiled(text: &str) -> Compiled {
    try_compile(text, Mode::Program).unwrap_or_else(|error| panic!("{text}\n{error:?}"))
}
