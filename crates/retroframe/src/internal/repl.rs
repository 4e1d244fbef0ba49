//! Interactive evaluation.
//!
//! Each entry is a program of its own, but all of them work in one heap and under one budget, so that a variable
//! passes from one to the next without being copied.

use crate::tenancy::{Replica, Tenancy, jit_for};
use crate::{Engine, Error, ErrorKind, Limits, Machine, Program, Resource, Result, Session, Source, Value, Warning};
use retroframe_compiler::{Entry, RESULT_KEY, Span, Transcript};
use retroframe_vm::Runtime;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

const NAME: &str = "<repl>";

/// Runs a program an entry at a time. Variables and declarations last from one entry to the next, and a new
/// declaration replaces an old one. An entry that fails changes nothing, cells and promises aside.
///
/// The memory limit covers all the variables. Time and steps start afresh with each entry.
pub struct Repl {
    text: String,
    entries: Vec<Entry>,
    variables: BTreeMap<String, Value>,
    warnings: Vec<Warning>,
    /// That of the last entry that compiled.
    machine: Machine,
}

impl Repl {
    /// A session with no variables.
    pub fn new(engine: &Engine, limits: Limits) -> Result<Repl> {
        let program =
            engine.compile_entry(&Source::expression(NAME, ""), &Transcript { entries: &[], classes: &[] }, &[])?;
        Ok(Repl {
            text: String::new(),
            entries: Vec::new(),
            variables: BTreeMap::new(),
            warnings: Vec::new(),
            machine: program.machine(limits)?,
        })
    }

    /// Whether more lines could make this text a whole entry, which it is not yet.
    pub fn is_unfinished(text: &str) -> bool {
        retroframe_syntax::is_unfinished(text)
    }

    /// Sets a variable to what `make` gives.
    pub fn define(&mut self, name: &str, make: impl FnOnce(&mut Session<'_>) -> Result<Value>) -> Result<()> {
        crate::engine::check_name(name, "a variable")?;
        let mut session = self.machine.enter();
        let value = make(&mut session)?;
        self.variables.insert(name.to_owned(), session.value(value)?);
        Ok(())
    }

    /// Runs an entry: statements, declarations, or both. If it ends in an expression, `show` gets the value, and the
    /// entry fails if that does. It is over only when the futures that it keeps are.
    pub fn eval(&mut self, entry: &str, show: impl FnOnce(&mut Session<'_>, Value) -> Result<()>) -> Result<()> {
        self.compile(entry)?;
        let has_statements = self.machine.tenancy.program.0.bytecode.main.is_some();
        if has_statements {
            self.variables = self.run(show)?;
        }
        self.entries.last_mut().into_iter().for_each(|entry| entry.is_void = false);
        Ok(())
    }

    /// Those about the last entry.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The variables, in order.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.variables.keys().map(String::as_str)
    }

    /// The variables, functions and types that an entry can name, in order.
    pub fn names(&self) -> Vec<String> {
        let declared = self.machine.tenancy.program.0.bytecode.visible_names.iter().map(|name| name.to_string());
        let mut names: Vec<String> = declared.chain(self.variables.keys().cloned()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The machine of the last entry that compiled: for its traces, statistics and layouts, and for a
    /// [`CancelHandle`](crate::CancelHandle), which serves for every entry.
    pub fn machine(&self) -> &Machine {
        &self.machine
    }

    /// Adds the entry as void, and moves on to its program. Even one that goes on to fail may leave values in a cell.
    fn compile(&mut self, entry: &str) -> Result<()> {
        self.machine.traces.clear();
        self.machine.printed_misuse = None;
        self.warnings.clear();
        let Tenancy { program: last, replica, budget, .. } = &*self.machine.tenancy;
        let source = Source::expression(NAME, format!("{}{entry}\n", self.text)).inputs(self.variables());
        let transcript = Transcript { entries: &self.entries, classes: &last.0.bytecode.classes };
        let modules = last.modules();
        let program: Program = last.0.engine.compile_entry(&source, &transcript, modules)?;
        let runtime = Runtime::after(&replica.runtime, program.0.bytecode.clone(), jit_for(&last.0.engine));
        let runtime = runtime.map_err(|error| Error::new(ErrorKind::Limit(Resource::Memory), error))?;
        let replica = Replica {
            forms: Arc::clone(&replica.forms),
            table_sites: replica.table_sites.clone(),
            ..Replica::of(runtime)
        };
        self.machine.tenancy = Tenancy::of(replica, &program, budget.clone());

        let is_new = |it: &&Warning| it.location.name() == NAME && it.location.span().start >= self.text.len();
        self.warnings = program.warnings().iter().filter(is_new).cloned().collect();
        let span = Span::new(self.text.len() as u32, source.text.len() as u32);
        self.entries.push(Entry { span, inputs: source.inputs, is_void: true });
        self.text = source.text;
        Ok(())
    }

    fn run(&mut self, show: impl FnOnce(&mut Session<'_>, Value) -> Result<()>) -> Result<BTreeMap<String, Value>> {
        let session = &mut self.machine.enter();
        let inputs = self.variables.values().map(|value| value.content.clone().into_value()).collect();
        let returned = session.execute(|vm| vm.run(inputs))?;
        let keys = session.vm().runtime().shapes.of(&returned).map_or(&[][..], |info| info.keys()).to_vec();
        let mut variables = BTreeMap::new();
        for (index, key) in keys.iter().enumerate() {
            let field = session.vm().mutator().get(&returned, index).map_err(|error| session.error(error))?;
            variables.insert(key.as_str().unwrap_or_default().to_owned(), session.result(field)?);
        }
        drop(returned);
        variables.remove(RESULT_KEY).map_or(Ok(()), |result| show(session, result))?;
        session.execute(retroframe_vm::Machine::finish_tasks).map(|()| variables)
    }
}

impl fmt::Debug for Repl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Repl").field("variables", &self.variables).finish_non_exhaustive()
    }
}
