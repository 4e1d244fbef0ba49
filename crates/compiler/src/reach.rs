//! Decides which methods are worth lowering, so that a small program does not pay for all of Core.
//!
//! A method is lowered once something calls its function and each of its parameters' types has a value. Only Core's
//! compounds and private singletons start out without one; they get it when lowered code makes it. The VM and the host
//! may therefore call only Core's `vm` functions, and make no values of those types.

use crate::bitset::BitSet;
use crate::program::{ClassId, ClassKind, FunctionId, SourceId, TypeId};
use crate::symbols::Symbols;
use retroframe_syntax::ast::Method;

/// Marks the Core functions that the VM itself calls.
const VM_ENTRY_PREFIX: &str = "vm";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    Reachable,
    Everything,
}

#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub function: FunctionId,
    pub source: SourceId,
    pub method: &'a Method<'a>,
}

#[derive(Clone, Default)]
pub(crate) struct Reachable<'a> {
    called: BitSet,
    inhabited: BitSet,
    /// Taken from the end.
    ready: Vec<Job<'a>>,
    /// Each with a type that must get a value first.
    waiting: Vec<(TypeId, Job<'a>)>,
}

impl<'a> Reachable<'a> {
    /// Adds what can be reached from outside. Only Core's methods may have been taken so far.
    pub fn add_roots(&mut self, symbols: &Symbols<'a>, extent: Extent) {
        // A type that has a value may have gained supertypes.
        let (is_everything, inhabited) = (extent == Extent::Everything, std::mem::take(&mut self.inhabited));
        for (ty, entry) in (0..).map(TypeId).zip(&symbols.types) {
            let is_core_compound = |class: ClassId| {
                entry.source == SourceId::CORE && symbols.classes[class.index()].kind == ClassKind::Compound
            };
            let may_come_from_outside = |class| !entry.is_private_to(SourceId::CORE) && !is_core_compound(class);
            if is_everything || inhabited.contains(ty.0) || entry.class.is_some_and(may_come_from_outside) {
                self.make(symbols, ty);
            }
        }
        for (index, signature) in symbols.functions.iter().enumerate().rev() {
            let function = FunctionId(index as u32);
            let mut user_methods = signature.methods.iter().rev().filter(|&&(source, _)| source != SourceId::CORE);
            if self.is_called(function) {
                self.ready.extend(user_methods.map(|&(source, method)| Job { function, source, method }));
            } else if is_everything || user_methods.next().is_some() || signature.name().starts_with(VM_ENTRY_PREFIX) {
                self.call(symbols, function);
            }
        }
    }

    pub fn call(&mut self, symbols: &Symbols<'a>, function: FunctionId) {
        if self.called.insert(function.0) {
            let methods = symbols.functions[function.index()].methods.iter().rev();
            self.ready.extend(methods.map(|&(source, method)| Job { function, source, method }));
        }
    }

    pub fn is_called(&self, function: FunctionId) -> bool {
        self.called.contains(function.0)
    }

    /// Notes that a value of this type can exist.
    pub fn make(&mut self, symbols: &Symbols, ty: TypeId) {
        if !self.inhabited.contains(ty.0) {
            symbols.visit_upward(ty, |ty| self.inhabited.insert(ty.0));
        }
    }

    pub fn next_job(&mut self, symbols: &Symbols) -> Option<Job<'a>> {
        loop {
            if self.ready.is_empty() {
                let woken = self.waiting.extract_if(.., |(ty, _)| self.inhabited.contains(ty.0));
                self.ready.extend(woken.map(|(_, job)| job));
            }
            let job = self.ready.pop()?;
            match self.uninhabited_parameter(symbols, job) {
                Some(ty) if job.source == SourceId::CORE => self.waiting.push((ty, job)),
                _ => return Some(job),
            }
        }
    }

    /// An unknown type is left for lowering to report.
    fn uninhabited_parameter(&self, symbols: &Symbols, job: Job) -> Option<TypeId> {
        let paths = job.method.parameters.iter().filter_map(|parameter| parameter.ty);
        paths.filter_map(|path| symbols.find_type(job.source, path).ok()?).find(|ty| !self.inhabited.contains(ty.0))
    }
}
