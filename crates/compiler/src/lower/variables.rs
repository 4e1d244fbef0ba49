//! Declaring, reading and assigning variables.

use super::Lowerer;
use super::draft::Note;
use super::scopes::{Variable, VariableId};
use crate::Diagnostic;
use crate::bytecode::{Op, Reg};
use crate::diagnostic::Result;
use retroframe_syntax::ast::{Block, Name, Path, Pattern, StatementKind};
use retroframe_syntax::{Span, with_headroom};

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn variable(&self, variable: VariableId) -> Variable<'a> {
        self.variables[variable.0 as usize]
    }

    /// Adds an unset variable, held in `register`, to the current scope.
    pub(super) fn declare_in(&mut self, name: Name<'a>, register: Reg, is_hidden: bool) -> Result<VariableId> {
        let variable = VariableId(self.variables.len() as u32);
        self.variables.push(Variable { name: name.text, register, is_hidden });
        self.draft().register_names[register.0 as usize] = (!is_hidden).then_some(name.text);
        self.flow.maybe_unset.insert(variable.0);
        self.add_to_scope(name, variable)?;
        Ok(variable)
    }

    pub(super) fn declare(&mut self, name: Name<'a>) -> Result<VariableId> {
        let register = self.draft().register(None);
        self.declare_in(name, register, false)
    }

    /// Declares a variable whose register already has its value.
    pub(super) fn declare_set(&mut self, name: Name<'a>, register: Reg, is_hidden: bool) -> Result<VariableId> {
        let variable = self.declare_in(name, register, is_hidden)?;
        self.mark_set(variable);
        Ok(variable)
    }

    pub(super) fn declare_pattern(&mut self, pattern: &Pattern<'a>) -> Result<()> {
        let mut names = Vec::new();
        bound_names(pattern, self.depth, &mut names);
        names.into_iter().try_for_each(|name| self.declare(name).map(drop))
    }

    /// Declares every variable that the body of the current scope assigns, and returns the new registers.
    pub(super) fn declare_assigned(&mut self, body: &Block<'a>) -> Result<Vec<Reg>> {
        let mut names = Vec::new();
        assigned_names(body, 0, self.depth, &mut names);
        let mut registers = Vec::new();
        for name in names {
            if self.assignable(name.text).is_none() {
                let variable = self.declare(name)?;
                registers.push(self.variable(variable).register);
            }
        }
        Ok(registers)
    }

    pub(super) fn mark_set(&mut self, variable: VariableId) {
        self.flow.maybe_set.insert(variable.0);
        self.flow.maybe_unset.remove(variable.0);
    }

    /// Follows the instruction that gives a variable a value which the program ought to use.
    pub(super) fn mark_assigned(&mut self, variable: VariableId, name: Name<'a>) {
        self.mark_set(variable);
        if self.compiler.wants_warnings(self.source) {
            let register = self.variable(variable).register;
            self.draft().note(Note::Assigned(register, name));
        }
    }

    pub(super) fn unset(&mut self, variable: VariableId, span: Span) {
        self.flow.maybe_set.remove(variable.0);
        self.flow.maybe_unset.insert(variable.0);
        self.emit(Op::Drop { registers: [self.variable(variable).register].into() }, span);
    }

    /// Rejects a variable that no path has set.
    pub(super) fn require_maybe_set(&self, variable: VariableId, name: Name<'a>) -> Result<()> {
        if self.flow.maybe_set.contains(variable.0) { Ok(()) } else { Err(self.not_set(variable, name)) }
    }

    fn not_set(&self, variable: VariableId, name: Name<'a>) -> Box<Diagnostic> {
        let text = name.text;
        let error = self.error(name.span, format!("'{text}' has not been given a value here"));
        let hides_set_variable = (0..variable.0)
            .any(|earlier| self.variables[earlier as usize].name == text && self.flow.maybe_set.contains(earlier));
        let as_function = Path { module: None, name };
        if self.find_variable(self.state_half(name)).is_ok_and(|state| state.is_some()) {
            error.with_help("a collected variable gets its value when its loop ends")
        } else if hides_set_variable {
            error.with_help(format!("a loop that assigns '{text}' has its own, unless it says 'sequential {text}'"))
        } else if let Ok(Some(_)) = self.compiler.symbols.find_function(self.source, &as_function, 0) {
            error.with_help(format!("the variable hides the function '{text}'; write {text}() to call that"))
        } else {
            self.of_main_program(name).unwrap_or(error)
        }
    }

    /// The register of a variable that is about to be read, checked at run time if only some paths set it.
    pub(super) fn checked_register(&mut self, variable: VariableId, name: Name<'a>) -> Result<Reg> {
        self.require_maybe_set(variable, name)?;
        let register = self.register_of(variable);
        if self.flow.maybe_unset.remove(variable.0) {
            self.emit(Op::CheckSet { register }, name.span);
        }
        Ok(register)
    }

    pub(super) fn read(&mut self, variable: VariableId, name: Name<'a>) -> Result<Reg> {
        self.record_read(variable, name)?;
        self.checked_register(variable, name)
    }

    pub(super) fn resolve_variable(&self, name: Name<'a>) -> Result<VariableId> {
        self.find_variable(name)?.ok_or_else(|| {
            if let Some(error) = self.out_of_reach(name) {
                return error;
            }
            let error = self.error(name.span, format!("unknown variable '{}'", name.text));
            error.suggesting(name.text, self.variable_names().into_iter())
        })
    }

    pub(super) fn resolve_assignable(&self, name: Name<'a>) -> Result<VariableId> {
        if let Some(variable) = self.assignable(name.text) {
            return Ok(variable);
        }
        self.resolve_variable(name)?;
        let text = name.text;
        Err(self
            .error(name.span, format!("'{text}' belongs to another scope, so it cannot be changed here"))
            .with_help(format!("a loop can change it if that loop, and each one between, says 'sequential {text}'")))
    }
}

pub(super) fn bound_names<'a>(pattern: &Pattern<'a>, depth: u32, names: &mut Vec<Name<'a>>) {
    with_headroom(depth, || match *pattern {
        Pattern::Variable(name) => names.push(name),
        Pattern::Discard(_) | Pattern::Element(_) => {}
        Pattern::Array(elements, _) => elements.iter().for_each(|element| bound_names(element, depth + 1, names)),
        Pattern::Struct(fields, _) => fields.iter().for_each(|field| bound_names(&field.value, depth + 1, names)),
    });
}

/// The names that `block` assigns in the scope that is `loops_out` loops outside it.
fn assigned_names<'a>(block: &Block<'a>, loops_out: u32, depth: u32, names: &mut Vec<Name<'a>>) {
    let visit = |block: &Block<'a>, loops_out, names: &mut Vec<Name<'a>>| {
        with_headroom(depth, || assigned_names(block, loops_out, depth + 1, names));
    };
    for statement in block.statements {
        match &statement.kind {
            StatementKind::Extract { pattern, .. } if loops_out == 0 => bound_names(pattern, depth, names),
            StatementKind::If { arms, otherwise } => {
                arms.iter().map(|(_, block)| block).chain(otherwise).for_each(|block| visit(block, loops_out, names));
            }
            StatementKind::For(inner) => {
                let own = inner.collects.iter().filter(|collect| loops_out == 0 && collect.collector.is_some());
                names.extend(own.flat_map(|collect| collect.variables));
                visit(&inner.body, loops_out + 1, names);
            }
            StatementKind::Break(Some(block)) if loops_out > 0 => visit(block, loops_out - 1, names),
            StatementKind::Attempt { body, failed, caught } => {
                visit(body, loops_out, names);
                for handler in failed.iter().chain(caught) {
                    names.extend(handler.variable.filter(|_| loops_out == 0));
                    visit(&handler.block, loops_out, names);
                }
            }
            _ => {}
        }
    }
}
