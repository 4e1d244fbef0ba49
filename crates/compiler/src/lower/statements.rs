//! Blocks, and the statements that need no file of their own.

use super::Lowerer;
use super::draft::Note;
use super::flow::Reach;
use crate::bytecode::{Op, Reg};
use crate::diagnostic::Result;
use crate::pools::FALSE;
use crate::program::SourceId;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Block, Expr, ExprKind, Name, Statement, StatementKind, UpdateOp};
use rustc_hash::FxHashSet;

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn block(&mut self, block: &Block<'a>) -> Result<()> {
        for statement in block.statements {
            if !self.is_reachable() {
                return Err(self.error(statement.span, "this statement can never run"));
            }
            self.flow.reach = Reach::Expected;
            self.accesses.start_statement();
            self.nested(statement.span, |this| this.with_temporaries(|this| this.statement(statement)))?;
        }
        Ok(())
    }

    fn statement(&mut self, statement: &'a Statement<'a>) -> Result<()> {
        let span = statement.span;
        match statement.kind {
            StatementKind::Extract { ref pattern, value } => self.extraction(pattern, value),
            StatementKind::Update { variable, indices, op, value } => {
                if op == Some(UpdateOp::Add) {
                    self.note_added(value, span);
                }
                self.update(variable, indices, op, value, span)
            }
            StatementKind::Call(call) => self.call_statement(call, span),
            StatementKind::Emit { collector, value } => self.emit_statement(collector, value, span),
            StatementKind::Return(value) => self.return_statement(value, span),
            StatementKind::Result(value) => self.result(value),
            StatementKind::Assert { condition, message, variables } => {
                self.assertion(condition, message, variables, span)
            }
            StatementKind::Trace { message, variables } => {
                let shown = self.listed_registers(variables)?.into();
                self.emit(Op::Trace { message: message.map(Box::from), shown }, span);
                Ok(())
            }
            StatementKind::If { arms, ref otherwise } => self.if_chain(arms, otherwise.as_ref()),
            StatementKind::For(for_loop) => self.for_loop(for_loop),
            StatementKind::Break(ref block) => self.break_statement(block.as_ref(), span),
            StatementKind::Continue => self.continue_statement(span),
            StatementKind::Attempt { ref body, failed, caught } => self.attempt(body, failed, caught, span),
        }
    }

    fn result(&mut self, value: &'a Expr<'a>) -> Result<()> {
        if let ExprKind::Call(call) = value.kind
            && self.callee(call).is_ok_and(|function| self.is_procedure(function))
        {
            return self.call_statement(call, value.span);
        }
        self.return_statement(Some(value), value.span)
    }

    fn if_chain(&mut self, arms: &[(&'a Expr<'a>, Block<'a>)], otherwise: Option<&Block<'a>>) -> Result<()> {
        let mut done = self.label();
        for (condition, block) in arms {
            let mut next_arm = self.label();
            self.accesses.start_statement();
            self.test(condition, false, &mut next_arm)?;
            self.block(block)?;
            self.jump(&mut done, block.end);
            self.place(next_arm);
        }
        otherwise.map_or(Ok(()), |block| self.block(block))?;
        self.place(done);
        Ok(())
    }

    /// The registers of variables that a report should show. Those that only some paths set may be empty.
    fn listed_registers(&mut self, names: &[Name<'a>]) -> Result<Vec<Reg>> {
        let mut registers = Vec::with_capacity(names.len());
        for &name in names {
            let variable = self.resolve_variable(name)?;
            self.require_maybe_set(variable, name)?;
            registers.push(self.register_of(variable));
        }
        Ok(registers)
    }

    fn assertion(
        &mut self,
        condition: &'a Expr<'a>,
        message: Option<&str>,
        listed: &[Name<'a>],
        span: Span,
    ) -> Result<()> {
        let mut holds = self.label();
        self.test(condition, true, &mut holds)?;
        let never_holds = matches!(self.draft().ops.last(), Some(Op::Branch { condition: FALSE, .. }))
            && matches!(condition.kind, ExprKind::Singleton(_));

        let mut shown = Vec::new();
        for variable in self.accesses.mentioned().collect::<Vec<_>>() {
            // The parameter of a lambda in the condition is out of scope by now.
            let name = Name { text: self.variable(variable).name, span };
            if !self.variable(variable).is_hidden && self.find_variable(name).ok() == Some(Some(variable)) {
                shown.push(self.register_of(variable));
            }
        }
        shown.extend(self.listed_registers(listed)?);
        let mut seen = FxHashSet::default();
        shown.retain(|&register| seen.insert(register));
        self.emit_last(Op::Raise { message: message.unwrap_or("assertion failed").into(), shown: shown.into() }, span);
        self.place(holds);

        if never_holds {
            // What follows is legal but dead, and must not weaken what is known where paths meet.
            self.flow.reach = Reach::Doubtful;
            self.flow.maybe_unset.clear();
        } else if self.source != SourceId::CORE {
            self.draft().note(Note::AssertionHeld);
        }
        Ok(())
    }
}
