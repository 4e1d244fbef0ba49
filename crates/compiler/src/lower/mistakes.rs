//! Errors and warnings that need more than the name at fault to give their real cause.

use super::Lowerer;
use crate::Diagnostic;
use crate::diagnostic::Result;
use crate::driver::USER;
use crate::program::SourceId;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Expr, ExprKind, Item, Name, Operator, Path};

impl<'a> Lowerer<'_, 'a> {
    /// Looks at a binary operation before it is lowered.
    pub(super) fn check_operands(&mut self, op: Operator, [left, right]: [Item<'a>; 2], span: Span) -> Result<()> {
        match op {
            _ if self.source == SourceId::CORE => {}
            Operator::Pipe => self.check_stage(right.expr)?,
            Operator::Add => [left, right].iter().for_each(|operand| self.note_added(operand.expr, span)),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn note_added(&mut self, operand: &Expr, span: Span) {
        if matches!(operand.kind, ExprKind::String(_)) && self.source != SourceId::CORE {
            self.compiler.added_text.push((self.source, span));
        }
    }

    pub(super) fn check_bounds(&mut self, bounds: [Option<Item>; 2]) {
        if let Some(text) = bounds.iter().flatten().find(|bound| matches!(bound.expr.kind, ExprKind::String(_))) {
            let warning = self.error(text.expr.span, "'..' makes a range of numbers, so it cannot take a string");
            self.compiler.warnings.push(*warning.with_help("write '&' to join text"));
        }
    }

    /// Rejects `xs | sort`, which expects the pipe to supply a first argument.
    fn check_stage(&self, stage: &Expr<'a>) -> Result<()> {
        let (path, given) = match stage.kind {
            ExprKind::Name(text) => (Path { module: None, name: Name { text, span: stage.span } }, 0),
            ExprKind::Call(call) => (call.function, call.arguments.len()),
            _ => return Ok(()),
        };
        let symbols = &self.compiler.symbols;
        let is_variable = matches!(stage.kind, ExprKind::Name(_)) && self.find_variable(path.name)?.is_some();
        if is_variable || symbols.find_function(self.source, &path, given)?.is_some() {
            return Ok(());
        }
        let wider = symbols.find_function(self.source, &path, given + 1)?.map(|it| &symbols.functions[it.index()]);
        let Some(function) = wider.filter(|function| !function.is_stage()) else { return Ok(()) };
        let (name, rest) = (path.name.text, if given == 0 { "" } else { ", ..." });
        let step = if matches!(name, "sort" | "sortBy") { "; 'xs | orderBy(key)' sorts within a pipeline" } else { "" };
        Err(self.error(path.name.span, format!("'|' does not pass an argument to {}", function.usage())).with_help(
            format!(
                "a function is not a value: write '{name}(xs{rest})' for the whole collection, \
             or 'xs | -> {name}(#{rest})' for each element{step}"
            ),
        ))
    }

    /// The error for a name that is not in scope, if a variable elsewhere has it.
    pub(super) fn out_of_reach(&self, name: Name) -> Option<Box<Diagnostic>> {
        self.of_main_program(name).or_else(|| {
            let text = name.text;
            self.variables.iter().find(|variable| variable.name == text && !variable.is_hidden)?;
            let message = format!("unknown variable '{text}': it belongs to a loop or a lambda that has ended");
            Some(self.error(name.span, message).with_help(
                "a lambda ends before '|', '?', 'and' and 'or', unless its body is in brackets; \
                 a loop's results leave through 'sequential' or 'collect'",
            ))
        })
    }

    /// The error for a function that reads one of the main program's variables.
    pub(super) fn of_main_program(&self, Name { text, span }: Name) -> Option<Box<Diagnostic>> {
        let is_mains = self.source == USER && self.compiler.main_variables.contains(&text);
        (is_mains && self.drafts[0].method.is_some()).then(|| {
            self.error(span, format!("unknown variable '{text}': a function cannot see the main program's variables"))
                .with_help(format!("pass it as a parameter, or declare a constant as 'function {text}() = ...'"))
        })
    }

    /// For a call that found no function.
    pub(super) fn unless_variable_is_called(&self, error: Box<Diagnostic>, name: Name) -> Box<Diagnostic> {
        let text = name.text;
        match self.find_variable(name) {
            Ok(Some(_)) if !self.compiler.symbols.functions.iter().any(|function| function.name() == text) => {
                error.with_help(format!("'{text}' is a variable: apply a lambda with '{text} @ x' or '{text}[a, b]'"))
            }
            _ => error,
        }
    }
}
