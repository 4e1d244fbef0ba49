//! Compiled programs.

use crate::source::File;
use crate::tenancy::{Replica, Tenancy};
use crate::{Engine, Error, ErrorKind, Limits, Location, Machine, Result};
use retroframe_compiler::program::{FunctionId, SourceId};
use retroframe_compiler::{Compiled, Verified};
use retroframe_heap::Budget;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::fmt;
use std::sync::{Arc, Mutex};

const MAIN_SOURCE: SourceId = SourceId(1);

/// A compiled source. Cheap to clone, and to share between threads.
///
/// A program keeps the layouts and the machine code that its machines have developed, and hands them to the next ones.
#[derive(Clone)]
pub struct Program(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub engine: Engine,
    pub bytecode: Verified,
    pub files: Vec<File>,
    /// Those that no machine is using, the warmest last.
    pub replicas: Mutex<Vec<Replica>>,
    functions: FxHashMap<Box<str>, SmallVec<[FunctionId; 1]>>,
    warnings: Vec<Warning>,
}

/// Something in a source that is probably a mistake.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Warning {
    /// What is wrong.
    pub message: String,
    /// A suggestion, if there is one.
    pub help: Option<String>,
    /// Where.
    pub location: Location,
}

/// A function or a procedure that a host can call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Function {
    /// Functions with different numbers of parameters may share one.
    pub name: String,
    /// How many arguments a call needs. An update gives the state as the first.
    pub parameter_count: usize,
}

impl Program {
    pub(crate) fn new(engine: Engine, Compiled { program, warnings }: Compiled) -> Result<Program> {
        let program = Verified::new(program)
            .map_err(|problem| Error::new(ErrorKind::Internal, format!("Retroframe has a bug: {problem}")))?;
        let files: Vec<File> = program.sources.iter().cloned().map(File::new).collect();
        let mut functions = FxHashMap::<_, SmallVec<_>>::default();
        for (id, function) in (0..).map(FunctionId).zip(&program.functions).filter(|(_, it)| it.source == MAIN_SOURCE) {
            functions.entry(function.name.clone()).or_default().push(id);
        }
        let warnings = warnings.into_iter().filter_map(|warning| {
            let location = Location::find(&files, warning.source, warning.span)?;
            Some(Warning { message: warning.message, help: warning.help, location })
        });
        let (warnings, bytecode) = (warnings.collect(), program);
        Ok(Program(Arc::new(Inner { engine, bytecode, files, replicas: Mutex::default(), functions, warnings })))
    }

    /// A machine to run this program on. Fails only if the system has no memory for one.
    pub fn machine(&self, limits: Limits) -> Result<Machine> {
        Ok(Machine::new(Tenancy::new(self, Budget::new(limits.memory_bytes))?, limits))
    }

    /// What the compiler found suspect, in source order.
    pub fn warnings(&self) -> &[Warning] {
        &self.0.warnings
    }

    /// The functions that the source itself declares, in its order.
    pub fn functions(&self) -> Vec<Function> {
        let own = self.0.bytecode.functions.iter().filter(|function| function.source == MAIN_SOURCE);
        own.map(|it| Function { name: it.name.to_string(), parameter_count: it.arity as usize }).collect()
    }

    pub(crate) fn modules(&self) -> &[File] {
        &self.0.files[MAIN_SOURCE.index() + 1..]
    }

    #[inline]
    pub(crate) fn function(&self, name: &str, arity: usize) -> Result<FunctionId> {
        let has_arity = |id: &&FunctionId| self.0.bytecode.functions[id.index()].arity as usize == arity;
        self.0.functions.get(name).and_then(|overloads| overloads.iter().find(has_arity)).copied().ok_or_else(|| {
            Error::new(ErrorKind::Usage, format!("the program has no function '{name}' of {arity} parameter(s)"))
        })
    }

    pub(crate) fn check_input_count(&self, given: usize) -> Result<()> {
        let bytecode = &self.0.bytecode;
        match bytecode.main.map(|main| bytecode.codes[main.index()].parameter_count as usize) {
            Some(wanted) if wanted == given => Ok(()),
            Some(wanted) => {
                Err(Error::new(ErrorKind::Usage, format!("the program has {wanted} input(s), not {given}")))
            }
            None => Err(Error::new(ErrorKind::Usage, "the program only has declarations, so there is nothing to run")),
        }
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Program").field("name", &self.0.files[MAIN_SOURCE.index()].name).finish_non_exhaustive()
    }
}
