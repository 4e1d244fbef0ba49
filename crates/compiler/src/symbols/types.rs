//! Types and classes. Subtyping is kept as edges until the end, because lowering adds a class for each closure.

use super::{Symbols, is_extensible, is_visible};
use crate::Diagnostic;
use crate::bitset::BitSet;
use crate::diagnostic::Result;
use crate::program::{Class, ClassId, ClassKind, SourceId, Type, TypeId};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Name, Path, TypeDeclaration, TypeKind, Visibility};
use smallvec::SmallVec;

const MAX_CLASSES: usize = u16::MAX as usize;

#[derive(Clone)]
pub(crate) struct TypeEntry<'a> {
    pub name: &'a str,
    pub source: SourceId,
    /// `None` for a union.
    pub class: Option<ClassId>,
    pub(super) visibility: Visibility,
    supertypes: SmallVec<[TypeId; 4]>,
    /// Whether it contains a type from another module, and so cannot make a method this module's business.
    has_foreign_members: bool,
}

impl<'a> TypeEntry<'a> {
    fn new(name: &'a str, source: SourceId, class: Option<ClassId>, visibility: Visibility) -> Self {
        TypeEntry { name, source, class, visibility, supertypes: SmallVec::new(), has_foreign_members: false }
    }

    pub fn is_private_to(&self, module: SourceId) -> bool {
        self.source == module && self.visibility == Visibility::Private
    }

    pub fn belongs_to(&self, module: SourceId) -> bool {
        self.source == module && !self.has_foreign_members
    }
}

impl<'a> Symbols<'a> {
    pub(super) fn declare_types(&mut self, source: SourceId, declarations: &[TypeDeclaration<'a>]) -> Result<()> {
        if source == SourceId::CORE {
            self.declare_built_ins();
        }
        let first = self.types.len() as u32;
        for declaration in declarations {
            self.declare_type(source, declaration)?;
        }
        for (ty, declaration) in (first..).map(TypeId).zip(declarations) {
            for supertype in declaration.supertypes {
                self.add_supertype(ty, supertype)?;
            }
            for subtype in declaration.subtypes {
                self.add_subtype(ty, subtype)?;
            }
        }
        Ok(())
    }

    /// Has each class that is declared again keep its number. Comes before any declaration.
    pub fn inherit_classes(&mut self, classes: &[Class]) {
        self.classes = classes.to_vec();
        self.inherited = (0..classes.len() as u32).rev().map(ClassId).collect();
    }

    fn declare_built_ins(&mut self) {
        let source = SourceId::CORE;
        for (class, name) in (0..).map(ClassId).zip(ClassId::FIXED_NAMES).skip(self.classes.len()) {
            let kind = if class < ClassId::NUMBER { ClassKind::Singleton } else { ClassKind::Builtin };
            self.classes.push(Class { name: name.into(), kind, source });
        }
        self.types.push(TypeEntry::new("Integer", source, Some(ClassId::NUMBER), Visibility::Closed));
        self.modules[source.index()].types.insert("Integer", TypeId::INTEGER);
    }

    fn declare_type(&mut self, source: SourceId, declaration: &TypeDeclaration<'a>) -> Result<()> {
        let Name { text: name, span } = declaration.name;
        if self.modules[source.index()].types.insert(name, TypeId(self.types.len() as u32)).is_some() {
            return Err(Diagnostic::new(source, span, format!("the type '{name}' is declared twice")));
        }
        let fixed = ClassId::FIXED_NAMES.iter().position(|&fixed| source == SourceId::CORE && fixed == name);
        let class = match (declaration.kind, fixed) {
            (TypeKind::Union, _) => None,
            (_, Some(fixed)) => Some(ClassId(fixed as u32)),
            (TypeKind::Singleton, None) => Some(self.add_class(name, ClassKind::Singleton, source, span)?),
            (TypeKind::Compound, None) => Some(self.add_class(name, ClassKind::Compound, source, span)?),
        };
        self.types.push(TypeEntry::new(name, source, class, declaration.visibility));
        Ok(())
    }

    fn add_class(&mut self, name: &str, kind: ClassKind, source: SourceId, span: Span) -> Result<ClassId> {
        let is_same = |old: &Class| (&*old.name, old.kind, old.source) == (name, kind, source);
        if let Some(position) = self.inherited.iter().rposition(|old| is_same(&self.classes[old.index()])) {
            return Ok(self.inherited.remove(position));
        }
        if self.classes.len() == MAX_CLASSES {
            let message = format!("a program cannot have more than {MAX_CLASSES} types, lambdas and parallel loops");
            return Err(Diagnostic::new(source, span, message));
        }
        self.classes.push(Class { name: name.into(), kind, source });
        Ok(ClassId(self.classes.len() as u32 - 1))
    }

    /// Adds a class that no program can name, and the type that holds just that class.
    pub fn add_closure(
        &mut self,
        name: &'a str,
        source: SourceId,
        span: Span,
        supertype: Option<TypeId>,
    ) -> Result<(ClassId, TypeId)> {
        let class = self.add_class(name, ClassKind::Closure, source, span)?;
        let mut entry = TypeEntry::new(name, source, Some(class), Visibility::Private);
        entry.supertypes.extend(supertype);
        self.types.push(entry);
        Ok((class, TypeId(self.types.len() as u32 - 1)))
    }

    /// Resolves a name in the declaration of `user`. Requiring earlier types rules out cycles; Core is trusted.
    fn earlier_type(&self, user: TypeId, path: &Path) -> Result<TypeId> {
        let source = self.types[user.index()].source;
        let ty = self.resolve_type(source, path)?;
        if ty >= user && source != SourceId::CORE {
            let message = format!("'{}' must be declared before another type's declaration uses it", path.name.text);
            return Err(Diagnostic::new(source, path.name.span, message));
        }
        Ok(ty)
    }

    fn add_supertype(&mut self, ty: TypeId, path: &Path) -> Result<()> {
        let source = self.types[ty.index()].source;
        let supertype = self.earlier_type(ty, path)?;
        let entry = &self.types[supertype.index()];
        let problem = if entry.class.is_some() {
            "is not a union, so it cannot have subtypes"
        } else if !is_extensible(source, entry.source, entry.visibility) {
            "is not open, so another module cannot add subtypes to it"
        } else {
            self.types[ty.index()].supertypes.push(supertype);
            return Ok(());
        };
        Err(Diagnostic::new(source, path.name.span, format!("'{}' {problem}", path.name.text)))
    }

    fn add_subtype(&mut self, union: TypeId, path: &Path) -> Result<()> {
        let source = self.types[union.index()].source;
        let subtype = self.earlier_type(union, path)?;
        if subtype == TypeId::INTEGER {
            return Err(
                Diagnostic::new(source, path.name.span, "a union cannot contain Integer").with_help("use Number")
            );
        }
        self.types[subtype.index()].supertypes.push(union);
        self.types[union.index()].has_foreign_members |= !self.types[subtype.index()].belongs_to(source);
        Ok(())
    }

    fn is_type_visible(&self, from: SourceId, ty: TypeId) -> bool {
        let entry = &self.types[ty.index()];
        is_visible(from, entry.source, entry.visibility)
    }

    pub fn find_type(&self, from: SourceId, path: &Path) -> Result<Option<TypeId>> {
        let declared = |module: SourceId| self.modules[module.index()].types.get(path.name.text).copied();
        self.find(from, path, |module| declared(module).filter(|&ty| self.is_type_visible(from, ty)))
    }

    pub fn resolve_type(&self, from: SourceId, path: &Path) -> Result<TypeId> {
        if let Some(ty) = self.find_type(from, path)? {
            return Ok(ty);
        }
        let Name { text: name, span } = path.name;
        self.private_name(from, path, |module| module.types.contains_key(name)).map_or(Ok(()), Err)?;
        let declared = self.searched(from, path.module)?.flat_map(|module| &self.modules[module.index()].types);
        let visible = declared.filter(|&(_, &ty)| self.is_type_visible(from, ty)).map(|(&name, _)| name);
        Err(Diagnostic::new(from, span, format!("unknown type '{name}'")).suggesting(name, visible))
    }

    pub fn core_type(&self, name: &str) -> Result<TypeId> {
        let declared = self.modules[SourceId::CORE.index()].types.get(name).copied();
        declared.ok_or_else(|| Diagnostic::new(SourceId::CORE, Span::default(), format!("Core lacks the type {name}")))
    }

    /// Visits a type and the unions that contain it, going no further from one for which `visit` is false.
    pub fn visit_upward(&self, start: TypeId, mut visit: impl FnMut(TypeId) -> bool) {
        let mut pending = SmallVec::<[TypeId; 16]>::from_slice(&[start]);
        while let Some(ty) = pending.pop() {
            if visit(ty) {
                pending.extend_from_slice(&self.types[ty.index()].supertypes);
            }
        }
    }

    pub fn finished_types(&self) -> Vec<Type> {
        let mut members = vec![BitSet::default(); self.types.len()];
        for (leaf, entry) in (0..).map(TypeId).zip(&self.types) {
            if let Some(class) = entry.class {
                self.visit_upward(leaf, |ty| members[ty.index()].insert(class.0));
            }
        }
        let finish =
            |(entry, members): (&TypeEntry, BitSet)| Type { name: entry.name.into(), members: members.into_words() };
        self.types.iter().zip(members).map(finish).collect()
    }
}
