//! Which of the program's own codes can call themselves. Inlining those has no natural end.

use retroframe_compiler::bytecode::Op;
use retroframe_compiler::program::{CodeId, Program, SourceId};
use rustc_hash::{FxHashMap, FxHashSet};

/// A code that leads to more than this many others is taken to be recursive.
const MAX_SEARCHED: usize = 256;

#[derive(Default)]
pub struct Recursion(FxHashMap<CodeId, bool>);

impl Recursion {
    /// Follows only calls to the program's own functions, so a cycle through a lambda or an operator is missed.
    pub fn includes(&mut self, program: &Program, code: CodeId) -> bool {
        *self.0.entry(code).or_insert_with(|| {
            let (mut pending, mut seen) = (vec![code], FxHashSet::default());
            while let Some(caller) = pending.pop() {
                pending.extend(callees(program, caller).filter(|&callee| seen.insert(callee)));
                if seen.contains(&code) || seen.len() > MAX_SEARCHED {
                    return true;
                }
            }
            false
        })
    }
}

fn callees(program: &Program, code: CodeId) -> impl Iterator<Item = CodeId> {
    let called =
        |op: &Op| if let Op::Call { function, .. } = op { program.functions.get(function.index()) } else { None };
    let functions = program.codes[code.index()].ops.iter().filter_map(called);
    functions
        .filter(|function| function.source != SourceId::CORE)
        .flat_map(|function| &function.methods)
        .map(|it| it.code)
}
