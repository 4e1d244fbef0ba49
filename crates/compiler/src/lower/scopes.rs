//! Which variable a name means, and which register holds it here.
//!
//! A scope is a method, a lambda or a loop's body. It owns every variable that it assigns anywhere, and can read but
//! not change those of the scopes around it. The block of a `break` owns nothing: it assigns to the scope outside its
//! loop, and reads from both sides.

use super::Lowerer;
use super::closures::CrossingId;
use crate::SeededMap;
use crate::bytecode::Reg;
use crate::diagnostic::Result;
use retroframe_syntax::ast::Name;
use retroframe_syntax::with_headroom;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct VariableId(pub u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ScopeId(usize);

impl ScopeId {
    pub const OUTERMOST: ScopeId = ScopeId(0);
}

#[derive(Clone, Copy)]
pub(super) struct Variable<'a> {
    pub name: &'a str,
    /// In the draft of the scope that owns it.
    pub register: Reg,
    /// Half of a collector, which reports leave out.
    pub is_hidden: bool,
}

pub(super) struct Scope<'a> {
    /// Includes the variables that a sequential loop shares with the scope around it.
    variables: SeededMap<&'a str, VariableId>,
    parent: Option<ScopeId>,
    /// For the block of a `break`: the scope that the `break` is in. The parent is then the scope outside the loop.
    broken_from: Option<ScopeId>,
    draft: usize,
    /// How variables get here from another draft: from `broken_from` if there is one, else from the parent.
    crossing: Option<CrossingId>,
}

impl Scope<'_> {
    pub fn outermost() -> Self {
        Scope { variables: SeededMap::default(), parent: None, broken_from: None, draft: 0, crossing: None }
    }
}

impl<'a> Lowerer<'_, 'a> {
    /// Enters a new scope in the current draft, and returns the one to go back to.
    pub(super) fn enter_scope(&mut self, broken_from: Option<ScopeId>, crossing: Option<CrossingId>) -> ScopeId {
        let (parent, draft) = (self.current_scope, self.current_draft);
        self.scopes.push(Scope { variables: SeededMap::default(), parent: Some(parent), broken_from, draft, crossing });
        self.current_scope = ScopeId(self.scopes.len() - 1);
        parent
    }

    pub(super) fn outermost_variables(&self) -> Vec<VariableId> {
        self.scopes[ScopeId::OUTERMOST.0].variables.values().copied().collect()
    }

    pub(super) fn return_to_scope(&mut self, scope: ScopeId) {
        self.current_scope = scope;
        self.current_draft = self.scopes[scope.0].draft;
    }

    /// The scope that an assignment here would change.
    pub(super) fn assigning_scope(&self) -> ScopeId {
        let mut scope = self.current_scope;
        while let Scope { broken_from: Some(_), parent: Some(parent), .. } = self.scopes[scope.0] {
            scope = parent;
        }
        scope
    }

    /// Makes a variable assignable in the current scope. Fails if the name is taken.
    pub(super) fn add_to_scope(&mut self, name: Name<'a>, variable: VariableId) -> Result<()> {
        match self.scopes[self.current_scope.0].variables.insert(name.text, variable) {
            None => Ok(()),
            Some(_) => Err(self.error(name.span, format!("the name '{}' is bound twice", name.text))),
        }
    }

    pub(super) fn assignable(&self, name: &str) -> Option<VariableId> {
        self.scopes[self.assigning_scope().0].variables.get(name).copied()
    }

    pub(super) fn find_variable(&self, name: Name) -> Result<Option<VariableId>> {
        self.find_between(self.current_scope, None, name)
    }

    /// Searches outward from `start`, and stops before `limit`.
    pub(super) fn find_between(
        &self,
        start: ScopeId,
        limit: Option<ScopeId>,
        name: Name,
    ) -> Result<Option<VariableId>> {
        let mut from_loop = None;
        let mut next = Some(start);
        while let Some(id) = next.filter(|_| next != limit) {
            let scope = &self.scopes[id.0];
            let found = match scope.broken_from {
                Some(inside) => with_headroom(self.depth, || self.find_between(inside, scope.parent, name))?,
                None => scope.variables.get(name.text).copied(),
            };
            if found.is_some() && from_loop.is_some() && found != from_loop {
                let message = format!("'{}' could mean the variable inside the loop or the one outside it", name.text);
                return Err(self.error(name.span, message).with_help("rename one of them"));
            } else if found.is_some() && scope.broken_from.is_none() {
                return Ok(found);
            }
            from_loop = from_loop.or(found);
            next = scope.parent;
        }
        Ok(from_loop)
    }

    /// The register that holds a visible variable here. One from another draft is added to the crossings on its way.
    pub(super) fn register_of(&mut self, variable: VariableId) -> Reg {
        let Variable { name, mut register, is_hidden } = self.variables[variable.0 as usize];
        let mut route = Vec::new();
        let mut id = self.current_scope;
        while self.scopes[id.0].variables.get(name) != Some(&variable) {
            let Scope { parent, broken_from, draft, crossing, .. } = self.scopes[id.0];
            let parent = parent.expect("the variable was found from this scope");
            let name = Name { text: name, span: Default::default() };
            id = match broken_from {
                Some(inside) if self.find_between(inside, Some(parent), name).ok() == Some(Some(variable)) => inside,
                Some(_) => {
                    id = parent;
                    continue;
                }
                None => parent,
            };
            route.extend(crossing.map(|crossing| (crossing, draft)));
        }
        for (crossing, draft) in route.into_iter().rev() {
            let arrive = || self.drafts[draft].register((!is_hidden).then_some(name));
            register = self.crossings[crossing.0].carry(variable, register, arrive);
        }
        register
    }

    /// Candidates for a misspelt name.
    pub(super) fn variable_names(&self) -> Vec<&'a str> {
        self.variables.iter().filter(|variable| !variable.is_hidden).map(|variable| variable.name).collect()
    }
}
