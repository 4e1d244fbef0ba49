//! The declarations of every module, and how a name finds one.
//!
//! A module's own declaration hides an imported one, and that hides Core's, so Core can grow without breaking a
//! program. What a module keeps private, no other can name. Modules are declared after the modules they import, Core
//! first.

mod functions;
mod types;

pub(crate) use functions::{Signature, inout_flags};
pub(crate) use types::TypeEntry;

use crate::Diagnostic;
use crate::SeededMap;
use crate::diagnostic::Result;
use crate::program::{Class, ClassId, FunctionId, SourceId, TypeId};
use functions::InOutFlags;
use retroframe_syntax::ast::{FunctionDeclaration, Method, Name, Path, TypeDeclaration, Unit, Visibility};
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Symbols<'a> {
    modules: Vec<Module<'a>>,
    /// The host's functions, by name and arity.
    prelude: SeededMap<(&'a str, u32), FunctionId>,
    pub functions: Vec<Signature<'a>>,
    pub types: Vec<TypeEntry<'a>>,
    pub classes: Vec<Class>,
    /// The classes of an earlier program that this one has yet to declare, the lowest numbers last.
    inherited: Vec<ClassId>,
}

#[derive(Clone, Default)]
struct Module<'a> {
    imports: Vec<Import<'a>>,
    /// By name and arity.
    functions: SeededMap<(&'a str, u32), FunctionId>,
    types: SeededMap<&'a str, TypeId>,
}

#[derive(Clone, Copy)]
pub(crate) struct Import<'a> {
    pub name: &'a str,
    pub source: SourceId,
}

const CORE: Import = Import { name: "Core", source: SourceId::CORE };

impl<'a> Symbols<'a> {
    /// Makes room for the declarations of this many modules in all.
    pub fn add_modules(&mut self, count: usize) {
        self.modules.resize_with(count, Module::default);
    }

    /// A clone that can take declarations with a shorter life.
    pub fn copy<'b>(&self) -> Symbols<'b>
    where
        'a: 'b,
    {
        let signature = |it: &Signature<'a>| Signature::<'b> {
            declaration: it.declaration,
            source: it.source,
            inout: InOutFlags::from_slice(&it.inout),
            methods: SmallVec::from_slice(&it.methods[..]),
        };
        Symbols {
            modules: self.modules.clone(),
            prelude: self.prelude.clone(),
            functions: self.functions.iter().map(signature).collect(),
            types: self.types.clone(),
            classes: self.classes.clone(),
            inherited: self.inherited.clone(),
        }
    }

    /// Adds a module's declarations. Each one imports Core without saying so.
    pub fn declare(&mut self, source: SourceId, unit: &'a Unit<'a>, imports: &[Import<'a>]) -> Result<()> {
        self.modules[source.index()].imports = [imports, &[CORE]].concat();
        self.declare_types(source, &unit.types)?;
        self.declare_functions(source, &unit.functions, &unit.methods)
    }

    /// The same for Core, which comes first.
    pub fn declare_core(
        &mut self,
        types: &[TypeDeclaration<'a>],
        functions: &'a [FunctionDeclaration<'a>],
        methods: &'a [Method<'a>],
    ) -> Result<()> {
        self.modules = vec![Module { imports: vec![CORE], ..Module::default() }];
        self.declare_types(SourceId::CORE, types)?;
        self.declare_functions(SourceId::CORE, functions, methods)
    }

    pub fn visible_names(&self, from: SourceId) -> Vec<Box<str>> {
        let functions = self.functions.iter().map(|it| (it.name(), it.source, it.declaration.visibility));
        let types = self.types.iter().map(|it| (it.name, it.source, it.visibility));
        let is_imported = |owner| self.searched(from, None).into_iter().flatten().any(|module| module == owner);
        let visible = functions.chain(types).filter(|&(name, owner, visibility)| {
            is_imported(owner) && is_visible(from, owner, visibility) && !name.contains('@')
        });
        visible.map(|(name, ..)| name.into()).collect()
    }

    pub fn imported_module(&self, from: SourceId, name: &str) -> Option<SourceId> {
        self.modules[from.index()].imports.iter().find(|import| import.name == name).map(|import| import.source)
    }

    /// What a path means, given what each module lets `from` see by that name.
    fn find<T>(&self, from: SourceId, path: &Path, visible_in: impl Fn(SourceId) -> Option<T>) -> Result<Option<T>> {
        let mut candidates = self.searched(from, path.module)?.filter_map(|module| Some((module, visible_in(module)?)));
        let Some((first, found)) = candidates.next() else { return Ok(None) };
        if first != from
            && let Some((second, _)) = candidates.find(|&(module, _)| module != first && module != SourceId::CORE)
        {
            let (Name { text: name, span }, [a, b]) = (path.name, [first, second].map(|it| self.import_name(from, it)));
            let error = Diagnostic::new(from, span, format!("'{name}' is declared in both {a} and {b}"));
            return Err(error.with_help(format!("write {a}.{name} or {b}.{name}")));
        }
        Ok(Some(found))
    }

    /// The error for a path that found nothing, if that is because an imported module keeps it private.
    fn private_name(&self, from: SourceId, path: &Path, declares: impl Fn(&Module) -> bool) -> Option<Box<Diagnostic>> {
        let mut modules = self.searched(from, path.module).ok()?.filter(|&module| module != SourceId::CORE);
        let owner = self.import_name(from, modules.find(|module| declares(&self.modules[module.index()]))?);
        Some(Diagnostic::new(from, path.name.span, format!("'{}' is private to the module {owner}", path.name.text)))
    }

    fn import_name(&self, from: SourceId, module: SourceId) -> &'a str {
        self.modules[from.index()]
            .imports
            .iter()
            .find(|import| import.source == module)
            .map_or("", |import| import.name)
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
