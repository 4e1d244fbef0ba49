//! The declarations of every module, and how a name finds one.
//!
//! A module's own declaration hides an imported one; what a module keeps private, no other can name. Modules are
//! declared after the modules they import, Core first.

mod functions;
mod types;

pub(crate) use functions::{Signature, inout_flags};
pub(crate) use types::TypeEntry;

use crate::Diagnostic;
use crate::diagnostic::Result;
use crate::program::{Class, FunctionId, SourceId, TypeId};
use retroframe_syntax::ast::{Name, Unit, Visibility};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(crate) struct Symbols<'a> {
    modules: Vec<Module<'a>>,
    /// The host's functions, by name and arity.
    prelude: FxHashMap<(&'a str, u32), FunctionId>,
    pub functions: Vec<Signature<'a>>,
    pub types: Vec<TypeEntry<'a>>,
    pub classes: Vec<Class>,
}

#[derive(Default)]
struct Module<'a> {
    imports: Vec<Import<'a>>,
    /// By name and arity.
    functions: FxHashMap<(&'a str, u32), FunctionId>,
    types: FxHashMap<&'a str, TypeId>,
}

#[derive(Clone, Copy)]
pub(crate) struct Import<'a> {
    pub name: &'a str,
    pub source: SourceId,
}

impl<'a> Symbols<'a> {
    /// Adds the next module. Each one imports Core without saying so.
    pub fn declare(&mut self, unit: &'a Unit<'a>, imports: &[Import<'a>]) -> Result<()> {
        let source = SourceId(self.modules.len() as u32);
        let imports = [imports, &[Import { name: "Core", source: SourceId::CORE }]].concat();
        self.modules.push(Module { imports, ..Module::default() });
        self.declare_types(source, &unit.types)?;
        self.declare_functions(source, unit)
    }

    pub fn imported_module(&self, from: SourceId, name: &str) -> Option<SourceId> {
        self.modules[from.index()].imports.iter().find(|import| import.name == name).map(|import| import.source)
    }

    /// The modules that a name may come from, in the order that they hide one another.
    fn searched(&self, from: SourceId, qualifier: Option<&Name>) -> Result<impl Iterator<Item = SourceId>> {
        let imports = &self.modules[from.index()].imports[..];
        let (first, rest) = match qualifier {
            None => (from, imports),
            Some(name) => match self.imported_module(from, name.text) {
                Some(module) => (module, &[][..]),
                None => {
                    let error = Diagnostic::new(from, name.span, format!("unknown module '{}'", name.text));
                    return Err(error.suggesting(name.text, imports.iter().map(|import| import.name)));
                }
            },
        };
        Ok(std::iter::once(first).chain(rest.iter().map(|import| import.source)))
    }
}

fn is_visible(from: SourceId, owner: SourceId, visibility: Visibility) -> bool {
    from == owner || visibility != Visibility::Private
}

fn is_extensible(from: SourceId, owner: SourceId, visibility: Visibility) -> bool {
    from == owner || visibility == Visibility::Open
}
