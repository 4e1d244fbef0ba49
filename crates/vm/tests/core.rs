//! Core is compiled piecemeal, so only this test sees all of it.

use retroframe_compiler::program::SourceId;
use retroframe_compiler::{Mode, Request, compile_all};
use retroframe_vm::{CORE, primitives};

#[test]
fn all_of_core_compiles_and_every_primitive_exists() {
    let request = Request { core: CORE, prelude: "", name: "test", text: "return 1", inputs: &[], mode: Mode::Program };
    let compiled =
        compile_all(&request).unwrap_or_else(|error| panic!("{}: {}", error.message, &CORE[error.span.range()]));
    assert_eq!(compiled.warnings.len(), 0);
    let without_methods = compiled
        .program
        .functions
        .iter()
        .filter(|function| function.source == SourceId::CORE && function.methods.is_empty());
    let missing: Vec<_> =
        without_methods.map(|function| &*function.name).filter(|name| primitives::find(name).is_none()).collect();
    assert_eq!(missing, ["loopBody"], "only the compiler adds methods to loopBody");
}

#[test]
fn core_has_every_function_that_the_column_analysis_knows() {
    let request = Request { core: CORE, prelude: "", name: "test", text: "return 1", inputs: &[], mode: Mode::Program };
    let program = retroframe_compiler::compile(&request).unwrap().program;
    let mut missing = retroframe_compiler::columns::known_functions();
    missing.retain(|&(name, arity)| {
        let mut namesakes = program.functions.iter().filter(|function| &*function.name == name);
        !namesakes.any(|function| arity.is_none_or(|arity| function.arity as usize == arity))
    });
    assert_eq!(missing, []);
}
