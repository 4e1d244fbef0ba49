//! Checks one method, or the main program, and turns it and the closures inside it into bytecode.
//!
//! This is a single walk in source order. It keeps track of which variables are set (`flow`) and of what the current
//! statement touches (`accesses`), but leaves the question of where values die to [`crate::passes`].

mod accesses;
mod assignments;
mod attempts;
mod calls;
mod closures;
mod collectors;
mod conditions;
mod draft;
mod elements;
mod expressions;
mod flow;
mod loops;
mod methods;
mod mistakes;
mod operations;
mod parallel;
mod patterns;
mod predicates;
mod scopes;
mod sequential;
mod statements;
mod variables;

pub(crate) use methods::{main, method};

use crate::Diagnostic;
use crate::bytecode::{Dest, Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::driver::Compiler;
use crate::program::{FunctionId, SourceId};
use accesses::Accesses;
use closures::Crossing;
use draft::Draft;
use flow::Flow;
use loops::OpenLoop;
use methods::Results;
use retroframe_syntax::{Mode, Span, with_headroom};
use scopes::{Scope, ScopeId, Variable};

/// The parser bounds nesting, but each link of a chain such as `a + b + c` is a level too.
const MAX_DEPTH: u32 = 50_000;

struct Lowerer<'c, 'a> {
    compiler: &'c mut Compiler<'a>,
    source: SourceId,
    mode: Mode,
    /// The method itself comes first. None is finished before the end, because a `break` can add to an earlier one.
    drafts: Vec<Draft<'a>>,
    current_draft: usize,
    scopes: Vec<Scope<'a>>,
    current_scope: ScopeId,
    variables: Vec<Variable<'a>>,
    crossings: Vec<Crossing>,
    flow: Flow,
    accesses: Accesses,
    /// Innermost last. A loop is no longer open in the block of its `break`.
    open_loops: Vec<OpenLoop<'a>>,
    results: Results<'a>,
    depth: u32,
}

impl<'c, 'a> Lowerer<'c, 'a> {
    fn new(compiler: &'c mut Compiler<'a>, source: SourceId, draft: Draft<'a>) -> Self {
        Lowerer {
            compiler,
            source,
            mode: Mode::Program,
            drafts: vec![draft],
            current_draft: 0,
            scopes: vec![Scope::outermost()],
            current_scope: ScopeId::OUTERMOST,
            variables: Vec::new(),
            crossings: Vec::new(),
            flow: Flow::start(),
            accesses: Accesses::default(),
            open_loops: Vec::new(),
            results: Results::default(),
            depth: 0,
        }
    }

    fn error(&self, span: Span, message: impl Into<String>) -> Box<Diagnostic> {
        Diagnostic::new(self.source, span, message)
    }

    /// Every cycle of the walk's recursion passes through here.
    fn nested<T>(&mut self, span: Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(self.error(span, format!("this expression chains more than {MAX_DEPTH} operators")));
        }
        self.depth += 1;
        let result = with_headroom(self.depth, || lower(self));
        self.depth -= 1;
        result
    }

    fn draft(&mut self) -> &mut Draft<'a> {
        &mut self.drafts[self.current_draft]
    }

    fn emit(&mut self, op: Op, span: Span) {
        self.draft().push(op, span);
    }

    fn copy(&mut self, dest: Reg, source: Operand, span: Span) {
        if source != Operand::Keep(dest) {
            self.emit(Op::Copy { dest: Some(dest), source }, span);
        }
    }

    /// Runs `lower`, and then frees the temporaries it took. They hold their values until they are taken again.
    fn with_temporaries<T>(&mut self, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let taken = self.draft().taken_temporaries;
        let result = lower(self)?;
        self.draft().taken_temporaries = taken;
        Ok(result)
    }

    fn or_temporary(&mut self, dest: Dest) -> Reg {
        dest.unwrap_or_else(|| self.draft().temporary())
    }

    /// Operators and loops use Core's functions whatever the module declares.
    fn core_function(&mut self, name: &'static str, arity: usize) -> Result<FunctionId> {
        let function = self.compiler.symbols.core_function(name, arity)?;
        Ok(self.compiler.reach(function))
    }

    fn call_core(&mut self, name: &'static str, args: &[Operand], results: &[Reg], span: Span) -> Result<()> {
        let function = self.core_function(name, args.len())?;
        self.emit(Op::Call { function, args: args.into(), results: results.iter().copied().map(Some).collect() }, span);
        Ok(())
    }

    fn make_array(&mut self, dest: Reg, elements: impl Iterator<Item = Reg>, span: Span) -> Operand {
        let fields: Box<[Operand]> = elements.map(Operand::Keep).collect();
        let shape = self.compiler.pools.array_shape(fields.len());
        self.emit(Op::Make { dest: Some(dest), shape, fields }, span);
        Operand::Keep(dest)
    }

    fn unpack_array(&mut self, array: Reg, elements: impl IntoIterator<Item = Reg>, span: Span) {
        let fields: Box<[Dest]> = elements.into_iter().map(Some).collect();
        if !fields.is_empty() {
            let shape = self.compiler.pools.array_shape(fields.len());
            self.emit(Op::Unpack { source: Operand::Keep(array), shape, fields }, span);
        }
    }
}
