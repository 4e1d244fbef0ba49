//! Expressions that are lowered for the jump they decide.

use super::Lowerer;
use super::expressions::is_literal;
use super::flow::Label;
use super::operations::Operation;
use crate::Diagnostic;
use crate::bytecode::Operand;
use crate::diagnostic::Result;
use crate::pools::{FALSE, TRUE};
use retroframe_syntax::ast::{Expr, ExprKind, Item};

impl<'a> Lowerer<'_, 'a> {
    /// Jumps to `target` if the condition equals `when`, and otherwise falls through.
    pub(super) fn test(&mut self, condition: &'a Expr<'a>, when: bool, target: &mut Label) -> Result<()> {
        self.nested(condition.span, |this| this.with_temporaries(|this| this.test_here(condition, when, target)))
    }

    fn test_here(&mut self, expr: &'a Expr<'a>, mut when: bool, target: &mut Label) -> Result<()> {
        let start = self.accesses.mark();
        match expr.kind {
            ExprKind::Not(Item { expr, distributed: false }) => self.test(expr, !when, target)?,
            ExprKind::And(left, right) | ExprKind::Or(left, right) => {
                let deciding_value = matches!(expr.kind, ExprKind::Or(..));
                let mut decided = self.label();
                self.test(left, deciding_value, if deciding_value == when { target } else { &mut decided })?;
                self.ordered_after(start, |this| this.test(right, when, target))?;
                self.place(decided);
            }
            ExprKind::Conditional { condition, then, otherwise } => {
                let (mut is_false, mut done) = (self.label(), self.label());
                self.test(condition, false, &mut is_false)?;
                self.ordered_after(start, |this| this.test(then, when, target))?;
                self.jump(&mut done, then.span);
                self.place(is_false);
                self.ordered_after(start, |this| this.test(otherwise, when, target))?;
                self.place(done);
            }
            ExprKind::Is { value: value @ Item { distributed: false, .. }, ty, negated } => {
                let ty = self.tested_type(value, ty)?;
                let source = self.operand(value.expr)?;
                self.branch_is(source, ty, when != negated, target, expr.span);
            }
            ExprKind::Binary { op, left, right } if !left.distributed && !right.distributed => {
                self.check_operands(op, [left, right], expr.span)?;
                let mut operation = self.operation_for(op)?;
                if let Operation::Binary { negated, .. } = &mut operation {
                    when ^= std::mem::take(negated);
                }
                let condition = self.apply_to_items(operation, [left, right], None, expr.span)?;
                self.branch(condition, when, target, expr.span);
            }
            _ => {
                let condition = self.operand(expr)?;
                if is_literal(expr) && condition != TRUE && condition != FALSE {
                    return Err(self.not_a_condition(expr));
                }
                self.branch(condition, when, target, expr.span);
            }
        }
        Ok(())
    }

    fn not_a_condition(&self, expr: &Expr) -> Box<Diagnostic> {
        let error = self.error(expr.span, "this can never be True or False, so it cannot be a condition");
        match expr.kind {
            ExprKind::Lambda { .. } => {
                error.with_help("a lambda ends before '?', 'and' and 'or'; put its body in parentheses")
            }
            _ => error,
        }
    }

    /// Evaluates the left side of `?:`, and jumps if it is Absent. Its temporary, if it has one, is free again.
    pub(super) fn unless_absent(&mut self, value: &'a Expr<'a>, is_absent: &mut Label) -> Result<Operand> {
        let operand = self.with_temporaries(|this| this.operand(value))?;
        let absent = self.compiler.symbols.core_type("Absent")?;
        self.branch_is(operand, absent, true, is_absent, value.span);
        Ok(operand)
    }
}
