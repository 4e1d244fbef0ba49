//! Compiles a program together with as much of Core as it can reach.

use crate::bytecode::Code;
use crate::diagnostic::Result;
use crate::foundation::Foundation;
use crate::lower;
use crate::modules::{Loader, Module, Resolver};
use crate::passes::drops::insert_drops;
use crate::passes::failures::Failing;
use crate::passes::pipelines::mark_last_stages;
use crate::pools::Pools;
use crate::program::{CodeId, Function, FunctionId, Method, Program, Source, SourceId, TypeId};
use crate::reach::{Extent, Job, Reachable};
use crate::symbols::{Signature, Symbols};
use crate::transcript::Transcript;
use crate::{Diagnostic, SharedCode};
use retroframe_syntax::ast::Body;
use retroframe_syntax::{Arena, LineIndex, Mode, Span, parse, parse_body};
use std::borrow::Cow;
use std::cell::OnceCell;

pub(crate) const USER: SourceId = SourceId(1);

#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The text of the Core module, in which each declaration starts a line.
    pub core: &'static str,
    /// The host's functions, each with a body. They count as Core's, and for a program they hide Core's own.
    pub prelude: &'a str,
    /// What messages call the program.
    pub name: &'a str,
    pub text: &'a str,
    /// Variables that the host sets: the main program's parameters, in order.
    pub inputs: &'a [&'a str],
    pub mode: Mode,
}

#[derive(Clone, Debug)]
pub struct Compiled {
    pub program: Program,
    /// In source order.
    pub warnings: Vec<Diagnostic>,
}

/// The first error in a program, with the sources that it may point into.
#[derive(Clone, Debug)]
pub struct Rejected {
    pub diagnostic: Diagnostic,
    pub sources: Vec<Source>,
}

/// Compiles a program that imports nothing. Leaves out the Core methods that nothing can reach.
pub fn compile(request: &Request) -> std::result::Result<Compiled, Diagnostic> {
    compile_with_modules(request, &mut no_modules).map_err(|rejected| rejected.diagnostic)
}

/// Like [`compile`], but asks `resolver` for the files that the program imports.
pub fn compile_with_modules(request: &Request, resolver: &mut Resolver) -> std::result::Result<Compiled, Rejected> {
    let mut sources = own_sources(request);
    translate(request, resolver, &mut sources, Extent::Reachable, None)
        .map_err(|error| Rejected { diagnostic: *error, sources })
}

/// Compiles the newest entry of a transcript, all of which is the request's text.
pub fn compile_entry(
    request: &Request,
    transcript: &Transcript,
    resolver: &mut Resolver,
) -> std::result::Result<Compiled, Rejected> {
    let mut sources = own_sources(request);
    // An earlier entry may have left a value of any of Core's types.
    translate(request, resolver, &mut sources, Extent::Everything, Some(transcript))
        .map_err(|error| Rejected { diagnostic: *error, sources })
}

/// Also lowers, checks and warns about all of Core.
pub fn compile_all(request: &Request) -> std::result::Result<Compiled, Diagnostic> {
    translate(request, &mut no_modules, &mut own_sources(request), Extent::Everything, None).map_err(|error| *error)
}

fn no_modules(_: &str, _: &str) -> std::result::Result<Source, String> {
    Err("the host allows no imports".to_owned())
}

fn own_sources(request: &Request) -> Vec<Source> {
    vec![
        Source { name: "Core".into(), text: Cow::Borrowed(request.core) },
        Source { name: request.name.into(), text: Cow::Owned(request.text.to_owned()) },
    ]
}

fn translate(
    request: &Request,
    resolver: &mut Resolver,
    sources: &mut Vec<Source>,
    extent: Extent,
    transcript: Option<&Transcript>,
) -> Result<Compiled> {
    let arena = Arena::new();
    let in_core = |error: Box<_>| Diagnostic::syntax(SourceId::CORE, *error);
    let prelude = parse(&arena, request.prelude, Mode::Program).map_err(in_core)?;
    let (unit, earlier) = match transcript {
        Some(transcript) => transcript.parse(&arena, USER, request.text)?,
        None => {
            (parse(&arena, request.text, request.mode).map_err(|error| Diagnostic::syntax(USER, *error))?, Vec::new())
        }
    };
    let user = Module { source: USER, text: request.text, unit, imports: Vec::new() };
    let modules = Loader { arena: &arena, resolver, sources }.load(user)?;
    let mut foundation = match extent {
        Extent::Reachable => Foundation::lowered(&arena, request.core)?,
        Extent::Everything => Foundation::declared(&arena, request.core, transcript.map_or(&[], |it| it.classes))?,
    };
    let symbols = &mut foundation.symbols;
    symbols.add_modules(sources.len());
    symbols.declare_prelude(&prelude);
    modules.iter().try_for_each(|module| symbols.declare(module.source, &module.unit, &module.imports))?;

    let mut texts = vec![request.core; sources.len()];
    modules.iter().for_each(|module| texts[module.source.index()] = module.text);
    let mut compiler = Compiler::new(&arena, foundation, &texts, extent);
    let of_module = |module: &Module| {
        let warnings = module.unit.warnings.iter().cloned();
        warnings.map(|warning| *Diagnostic::syntax(module.source, warning)).collect::<Vec<_>>()
    };
    let traps: Vec<Diagnostic> = modules.iter().flat_map(of_module).collect();
    let explained = |error: Box<Diagnostic>| error.caused_by(&traps);
    compiler.main_variables = request.inputs.to_vec();
    let body = modules.last().map(|user| &user.unit.main).filter(|body| !body.statements.is_empty());
    let main = body.map(|body| lower::main(&mut compiler, USER, body, request, transcript.is_some()));
    let main = main.transpose().map_err(explained)?;
    for (body, inputs) in earlier {
        let inputs = arena.alloc_slice_fill_iter(inputs.iter().map(String::as_str));
        // A later declaration may have made it wrong, and then its lambdas can no longer be called.
        _ = lower::main(&mut compiler, USER, &body, &Request { inputs, ..*request }, true);
    }
    compiler.lower_functions().map_err(explained)?;
    compiler.remove_idle_handlers().map_err(explained)?;
    compiler.warnings.extend(traps);
    if main.is_some() {
        compiler.warn_of_added_text();
    }

    let visible_names = transcript.map(|_| compiler.symbols.visible_names(USER)).unwrap_or_default();
    let mut compiled = compiler.finish(std::mem::take(sources), main);
    compiled.program.visible_names = visible_names;
    debug_assert_eq!(crate::verify(&compiled.program), Ok(()));
    Ok(compiled)
}

/// Everything that outlasts the lowering of one method.
pub(crate) struct Compiler<'a> {
    pub arena: &'a Arena,
    pub symbols: Symbols<'a>,
    pub pools: Pools<'a>,
    pub warnings: Vec<Diagnostic>,
    /// For the error of a function that names one.
    pub main_variables: Vec<&'a str>,
    /// Each `+` that has a string literal for an operand.
    pub added_text: Vec<(SourceId, Span)>,
    /// Each as it was before its drops were inserted.
    pub drafts_with_attempts: Vec<(CodeId, Code)>,
    extent: Extent,
    texts: Vec<(&'a str, OnceCell<LineIndex<'a>>)>,
    codes: Vec<SharedCode>,
    /// The lowered methods of each function.
    methods: Vec<Vec<Method>>,
    reachable: Reachable<'a>,
}

impl<'a> Compiler<'a> {
    /// Goes on from a foundation, to whose symbols the program's have been added.
    pub fn new(arena: &'a Arena, foundation: Foundation<'a>, texts: &[&'a str], extent: Extent) -> Self {
        let Foundation { symbols, pools, mut reachable, codes, mut methods, drafts_with_attempts } = foundation;
        reachable.add_roots(&symbols, extent);
        methods.resize(symbols.functions.len(), Vec::new());
        Compiler {
            arena,
            methods,
            reachable,
            symbols,
            pools,
            warnings: Vec::new(),
            main_variables: Vec::new(),
            added_text: Vec::new(),
            drafts_with_attempts,
            extent,
            texts: texts.iter().map(|&text| (text, OnceCell::new())).collect(),
            codes,
        }
    }

    pub fn into_foundation(self) -> Foundation<'a> {
        let Compiler { symbols, pools, reachable, codes, methods, drafts_with_attempts, .. } = self;
        Foundation { symbols, pools, reachable, codes, methods, drafts_with_attempts }
    }

    /// Notes that something calls `function`, so that its methods will be lowered.
    pub fn reach(&mut self, function: FunctionId) -> FunctionId {
        self.reachable.call(&self.symbols, function);
        function
    }

    /// Notes that something makes a value of this type, so that the methods for it will be lowered.
    pub fn inhabit(&mut self, ty: TypeId) {
        self.reachable.make(&self.symbols, ty);
    }

    pub fn add_code(&mut self, code: Code) -> CodeId {
        self.codes.push(code.into());
        CodeId(self.codes.len() as u32 - 1)
    }

    pub fn add_method(&mut self, function: FunctionId, method: Method) {
        self.methods[function.index()].push(method);
    }

    pub fn wants_warnings(&self, source: SourceId) -> bool {
        source != SourceId::CORE || self.extent == Extent::Everything
    }

    pub fn parse_body(&self, source: SourceId, span: Span) -> Result<Body<'a>> {
        parse_body(self.arena, self.texts[source.index()].0, span).map_err(|error| Diagnostic::syntax(source, *error))
    }

    /// A name such as `lambda@3:14`.
    pub fn name_by_position(&self, kind: &str, source: SourceId, span: Span) -> &'a str {
        let (text, lines) = &self.texts[source.index()];
        let (line, column) = lines.get_or_init(|| LineIndex::new(text)).line_and_column(span.start);
        self.arena.alloc_str(&format!("{kind}@{line}:{column}"))
    }

    pub fn lower_functions(&mut self) -> Result<()> {
        while let Some(Job { function, source, method }) = self.reachable.next_job(&self.symbols) {
            lower::method(self, source, function, method)?;
        }
        Ok(())
    }

    /// Finishes again each code with an attempt that cannot fail, which only the whole program shows.
    fn remove_idle_handlers(&mut self) -> Result<()> {
        let drafts = std::mem::take(&mut self.drafts_with_attempts);
        let origin = self.symbols.core_function("failWith", 1).ok().filter(|_| !drafts.is_empty());
        let is_called_unseen = |function: FunctionId| {
            let signature = &self.symbols.functions[function.index()];
            signature.source == SourceId::CORE && !matches!(signature.name(), "fail" | "failWith")
        };
        let failing = origin.and_then(|origin| match self.reachable.is_called(origin) {
            true => Failing::of(&self.codes, &self.methods, origin, is_called_unseen),
            false => Some(Failing::default()),
        });
        let Some(failing) = failing else { return Ok(()) };
        for (id, mut code) in drafts {
            if failing.remove_idle_handlers(&mut code) && insert_drops(&mut code).is_ok() {
                if code.source != SourceId::CORE {
                    mark_last_stages(self, &mut code.ops);
                }
                self.codes[id.index()] = code.into();
            }
        }
        self.lower_functions()
    }

    /// Adding strings makes a parser, which is a slip in a program that never runs one.
    fn warn_of_added_text(&mut self) {
        let core = |name| self.symbols.core_function(name, 2).ok();
        let parses = ["parse", "match"].into_iter().filter_map(core).any(|it| self.reachable.is_called(it));
        let methods_of_add = core("add").into_iter().flat_map(|add| &self.symbols.functions[add.index()].methods);
        if parses || methods_of_add.into_iter().any(|&(source, _)| source != SourceId::CORE) {
            return;
        }
        // One warning serves a whole chain.
        self.added_text.dedup_by_key(|(source, span)| (*source, span.start));
        self.warnings.extend(self.added_text.iter().map(|&(source, span)| {
            *Diagnostic::new(source, span, "'+' does not join text: on strings it makes a parser")
                .with_help("write '&' to join text, and 'string(x)' to turn another value into text")
        }));
    }

    fn finish(mut self, sources: Vec<Source>, main: Option<CodeId>) -> Compiled {
        let function = |(signature, methods): (&Signature, _)| Function {
            name: signature.name().into(),
            source: signature.source,
            arity: signature.inout.len() as u32,
            result_count: signature.result_count(),
            methods,
        };
        let program = Program {
            sources,
            types: self.symbols.finished_types(),
            functions: self.symbols.functions.iter().zip(self.methods).map(function).collect(),
            classes: self.symbols.classes,
            shapes: self.pools.shapes,
            constants: self.pools.constants,
            codes: self.codes,
            main,
            visible_names: Vec::new(),
        };
        self.warnings.sort_by_key(|warning| (warning.source, warning.span));
        Compiled { program, warnings: self.warnings }
    }
}
