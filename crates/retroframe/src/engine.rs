//! Engines: what scripts may reach, and how they are compiled.

use crate::host::{AsyncHostFunction, HostFunction, Registered};
use crate::internal::Strain;
use crate::source::File;
use crate::{Error, ErrorKind, Program, Resource, Result, Source};
use retroframe_compiler::{Compiled, Rejected, Request, Transcript, program};
use retroframe_vm::{CORE, format_bytes};
use rustc_hash::FxHashSet;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

const DEFAULT_MAX_SOURCE_BYTES: usize = 1 << 20;

/// What runs a script's code. The answer is the same in each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tier {
    /// The interpreter, and machine code for whatever is hot.
    #[default]
    Auto,
    /// The interpreter alone. No memory is ever made executable.
    Interpreter,
    /// Machine code at the first chance. For testing.
    Eager,
}

type FindModule = dyn Fn(&str, &str) -> Result<Source> + Send + Sync;

pub(crate) struct Settings {
    pub tier: Tier,
    pub strain: Strain,
    pub functions: Vec<Registered>,
    max_source_bytes: usize,
    modules: Box<FindModule>,
    /// The declarations of `functions`.
    prelude: String,
}

/// Compiles programs. Cheap to clone, and to share between threads.
#[derive(Clone)]
pub struct Engine(pub(crate) Arc<Settings>);

/// Sets up an [`Engine`].
#[must_use]
pub struct EngineBuilder(pub(crate) Settings);

impl Engine {
    /// An engine whose scripts can reach nothing outside themselves.
    pub fn new() -> Engine {
        Engine(Arc::new(Engine::builder().0))
    }

    /// Starts from the settings of [`Engine::new`].
    pub fn builder() -> EngineBuilder {
        EngineBuilder(Settings {
            tier: Tier::Auto,
            strain: Strain::default(),
            functions: Vec::new(),
            max_source_bytes: DEFAULT_MAX_SOURCE_BYTES,
            modules: Box::new(|_, _| Err(Error::host("the host allows no imports"))),
            prelude: String::new(),
        })
    }

    /// Checks a source and translates it. None of it runs.
    pub fn compile(&self, source: Source) -> Result<Program> {
        self.guard(|| self.translate(&source, None, &[]))
    }

    /// The `pinned` modules stay as they are, whatever the host now has by their names.
    pub(crate) fn compile_entry(&self, source: &Source, transcript: &Transcript, pinned: &[File]) -> Result<Program> {
        self.guard(|| self.translate(source, Some(transcript), pinned))
    }

    fn guard(&self, translate: impl FnOnce() -> Result<Compiled>) -> Result<Program> {
        let compiled = catch_unwind(AssertUnwindSafe(translate));
        Program::new(self.clone(), compiled.unwrap_or_else(|panic| Err(Error::from_panic(&*panic)))?)
    }

    fn translate(&self, source: &Source, transcript: Option<&Transcript>, pinned: &[File]) -> Result<Compiled> {
        self.check_size(source.text.len())?;
        let inputs: Vec<&str> = source.inputs.iter().map(String::as_str).collect();
        check_inputs(&inputs)?;
        let Source { name, text, mode, .. } = source;
        let request = Request { core: CORE, prelude: &self.0.prelude, name, text, inputs: &inputs, mode: *mode };
        // A module that is imported again is read again, but counts once.
        let (mut names, mut total_bytes) = (FxHashSet::default(), text.len());
        let mut resolver = |importer: &str, path: &str| {
            let module = (self.0.modules)(importer, path).map_err(|error| error.message().to_owned())?;
            if names.insert(module.name.clone()) {
                total_bytes += module.text.len();
            }
            self.check_size(total_bytes).map_err(|error| error.message().to_owned())?;
            Ok(match pinned.iter().find(|file| *file.name == module.name) {
                Some(file) => program::Source::clone(file),
                None => program::Source { name: module.name.into(), text: module.text.into() },
            })
        };
        let compiled = match transcript {
            Some(transcript) => retroframe_compiler::compile_entry(&request, transcript, &mut resolver),
            None => retroframe_compiler::compile_with_modules(&request, &mut resolver),
        };
        self.check_size(total_bytes)?;
        compiled.map_err(|Rejected { diagnostic, sources }| {
            Error::from_diagnostic(&sources.into_iter().map(File::new).collect::<Vec<_>>(), diagnostic)
        })
    }

    fn check_size(&self, bytes: usize) -> Result<()> {
        let limit = self.0.max_source_bytes;
        if bytes > limit {
            let message = format!("the source is longer than the limit of {}", format_bytes(limit));
            return Err(Error::new(ErrorKind::Limit(Resource::SourceSize), message));
        }
        Ok(())
    }
}

fn check_inputs(names: &[&str]) -> Result<()> {
    for (index, name) in names.iter().enumerate() {
        check_name(name, "a variable")?;
        if names[..index].contains(name) {
            return Err(Error::new(ErrorKind::Usage, format!("the input '{name}' is given twice")));
        }
    }
    Ok(())
}

pub(crate) fn check_name(name: &str, purpose: &str) -> Result<()> {
    let is_word = name.starts_with(|char: char| char.is_ascii_lowercase())
        && name.chars().all(|char| char.is_ascii_alphanumeric() || char == '_');
    let (arena, assignment) = (retroframe_syntax::Arena::new(), format!("{name} = 0"));
    if is_word && retroframe_syntax::parse(&arena, &assignment, retroframe_syntax::Mode::Program).is_ok() {
        return Ok(());
    }
    let rule = "a name is a lower-case letter and then letters and digits, and is not a keyword";
    Err(Error::new(ErrorKind::Usage, format!("{name:?} cannot name {purpose}: {rule}")))
}

impl EngineBuilder {
    /// Lets scripts call a closure of up to six [`FromScript`](crate::FromScript) parameters, which may follow a
    /// [`&Context`](crate::Context). One that returns `Ok(())` is a procedure.
    ///
    /// Functions are told apart by name and number of parameters. The host's hide Core's, and a script's own hide both.
    /// The closure is called from any of a machine's threads. If it panics, the session ends with an
    /// [`ErrorKind::Host`] error that the script cannot catch.
    pub fn function<Signature>(mut self, name: &str, function: impl HostFunction<Signature>) -> EngineBuilder {
        self.0.functions.push(function.register(name));
        self
    }

    /// Like [`function`](Self::function), for a closure that returns a future.
    ///
    /// The script's task is suspended until the future is ready, while its other tasks go on. The future is polled
    /// by the thread that called the script, or by the task that [awaits](crate::Machine::enter_async) it. So it needs no
    /// runtime, and can use the one that the caller is in. It is dropped if the session ends first. The closure itself is
    /// called on any thread: leave whatever needs the runtime to the future.
    pub fn async_function<Signature>(
        mut self,
        name: &str,
        function: impl AsyncHostFunction<Signature>,
    ) -> EngineBuilder {
        self.0.functions.push(function.register(name));
        self
    }

    /// Lets programs `import`. `find` gets the name of the importing source and the path that it wrote, and gives
    /// that module. Sources with the same name are taken for one module.
    ///
    /// ```
    /// use retroframe::{Engine, Error, Limits, Source};
    ///
    /// let find = |_importer: &str, path: &str| match path {
    ///     "tax" => Ok(Source::new("tax", "function gross(net) = net * 1.25")),
    ///     _ => Err(Error::host("there is no such module")),
    /// };
    /// let engine = Engine::builder().modules(find).build()?;
    /// let program = engine.compile(Source::new("bill", r#"import "tax"; return gross(8)"#))?;
    /// assert_eq!(program.machine(Limits::new())?.run::<f64>(())?, 10.0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn modules(mut self, find: impl Fn(&str, &str) -> Result<Source> + Send + Sync + 'static) -> EngineBuilder {
        self.0.modules = Box::new(find);
        self
    }

    /// Chooses what runs the code.
    pub fn tier(mut self, tier: Tier) -> EngineBuilder {
        self.0.tier = tier;
        self
    }

    /// Bounds a program's text, modules included, and so the work of compiling it. The default is 1 MB.
    pub fn max_source_bytes(mut self, bytes: usize) -> EngineBuilder {
        // Spans are 32 bits wide.
        self.0.max_source_bytes = bytes.min(i32::MAX as usize);
        self
    }

    /// Fails if a function has a name that no script could write, or is registered twice.
    pub fn build(self) -> Result<Engine> {
        let mut settings = self.0;
        let mut seen = FxHashSet::default();
        for (index, function) in settings.functions.iter().enumerate() {
            check_name(&function.name, "a function")?;
            if !seen.insert((&function.name, function.arity)) {
                return Err(Error::new(ErrorKind::Usage, format!("'{}' is registered twice", function.name)));
            }
            settings.prelude += &function.declaration(index);
        }
        Ok(Engine(Arc::new(settings)))
    }
}

impl Default for Engine {
    fn default() -> Engine {
        Engine::new()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Engine").field("tier", &self.0.tier).finish_non_exhaustive()
    }
}

impl fmt::Debug for EngineBuilder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("EngineBuilder").field("tier", &self.0.tier).finish_non_exhaustive()
    }
}
