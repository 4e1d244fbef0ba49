//! Assignments that change part of a variable, or combine its old value with a new one.
//!
//! Every index and the right side are evaluated first. Only then is the variable taken apart, so that each container
//! on the way down is moved rather than shared, and can be updated in place.

use super::Lowerer;
use crate::bytecode::{BinaryOp, Op, Operand, Pc, Reg};
use crate::diagnostic::Result;
use crate::passes::releases::{self, Write};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Expr, ExprKind, Index, Item, Name, UpdateOp};

/// One evaluated index.
pub(super) type Step = releases::Step<Operand>;

/// A variable that has been taken apart down to one element.
pub(super) struct Opened {
    variable: Reg,
    start: Pc,
    /// The variable itself, if the path was empty.
    pub element: Reg,
    /// Each step, outermost first, with the register for what is left of its container.
    remainders: Vec<(Step, Reg)>,
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn path(&mut self, indices: &[Index<'a>], span: Span) -> Result<Vec<Step>> {
        indices.iter().map(|index| self.step(index, span)).collect()
    }

    fn step(&mut self, index: &Index<'a>, span: Span) -> Result<Step> {
        let items = match index {
            Index::Brackets(items) => items,
            Index::At(key) => std::slice::from_ref(key),
            Index::Field(_) | Index::Unwrap => &[],
        };
        if let Some(item) = items.iter().find(|item| item.distributed) {
            return Err(self.error(item.expr.span, "'^' cannot distribute an index that is being assigned to"));
        }
        Ok(match *index {
            Index::Brackets([only]) => Step::Index(self.operand(only.expr)?),
            Index::Brackets(items) => Step::Key(self.array(items, None, span)?),
            Index::At(key) => Step::Key(self.operand(key.expr)?),
            Index::Field(name) => Step::Key(self.compiler.pools.string(name)),
            Index::Unwrap => Step::Unwrap,
        })
    }

    pub(super) fn open(&mut self, variable: Reg, path: &[Step], span: Span) -> Result<Opened> {
        let start = self.draft().pc();
        let mut opened = Opened { variable, start, element: variable, remainders: Vec::with_capacity(path.len()) };
        for &step in path {
            let container = Operand::Keep(opened.element);
            if opened.element == variable {
                opened.element = self.draft().temporary();
            }
            let (element, rest) = (opened.element, self.draft().temporary());
            match step {
                Step::Index(index) => {
                    self.call_core("startUpdateIndex", &[container, index], &[element, rest], span)?
                }
                Step::Key(key) => self.call_core("startUpdate", &[container, key], &[element, rest], span)?,
                Step::Unwrap => {
                    self.emit(Op::Open { content: Some(element), shell: Some(rest), source: container }, span)
                }
            }
            opened.remainders.push((step, rest));
        }
        Ok(opened)
    }

    pub(super) fn close(&mut self, opened: Opened, span: Span) -> Result<()> {
        for (depth, (step, rest)) in opened.remainders.iter().copied().enumerate().rev() {
            let dest = if depth == 0 { opened.variable } else { opened.element };
            let operands = [Operand::Keep(rest), Operand::Keep(opened.element)];
            match step {
                Step::Index(_) | Step::Key(_) => self.call_core("at", &operands, &[dest], span)?,
                Step::Unwrap => self.emit(Op::Close { dest: Some(dest), operands }, span),
            }
        }
        let path = opened.remainders.into_iter().map(|(step, _)| step).collect();
        self.note_write(opened.variable, path, opened.start, false);
        Ok(())
    }

    fn note_write(&mut self, variable: Reg, path: Vec<Step>, start: Pc, overwrites: bool) {
        if !path.is_empty() {
            let pcs = start..self.draft().pc();
            self.draft().writes.push(Write { variable, path, pcs, overwrites });
        }
    }

    /// Overwrites the element at the end of a path.
    pub(super) fn store(&mut self, variable: Reg, path: Vec<Step>, value: Operand, span: Span) -> Result<()> {
        let Some((&last, outer)) = path.split_last() else {
            self.copy(variable, value, span);
            return Ok(());
        };
        let opened = self.open(variable, outer, span)?;
        let start = opened.start;
        self.replace(opened.element, last, value, span)?;
        self.close(opened, span)?;
        self.note_write(variable, path, start, true);
        Ok(())
    }

    pub(super) fn update(
        &mut self,
        name: Name<'a>,
        indices: &[Index<'a>],
        op: Option<UpdateOp>,
        value: &'a Expr<'a>,
        span: Span,
    ) -> Result<()> {
        let variable = self.resolve_assignable(name)?;
        self.record_assignment(variable);
        let register = self.checked_register(variable, name)?;
        let path = self.path(indices, span)?;
        let (value, is_append) = match (op, value.kind) {
            (Some(UpdateOp::Concat), ExprKind::Array(&[Item { expr, distributed: false }])) => (expr, true),
            _ => (value, false),
        };
        let value = self.operand(value)?;
        if let Some(op) = op {
            let opened = self.open(register, &path, span)?;
            self.combine(opened.element, op, is_append, value, span)?;
            self.close(opened, span)?;
        } else {
            self.store(register, path, value, span)?;
        }
        self.mark_assigned(variable, name);
        Ok(())
    }

    fn replace(&mut self, container: Reg, step: Step, value: Operand, span: Span) -> Result<()> {
        let old = Operand::Keep(container);
        match step {
            Step::Index(index) => self.call_core("replaceIndex", &[old, index, value], &[container], span),
            Step::Key(key) => self.call_core("replaceElement", &[old, key, value], &[container], span),
            Step::Unwrap => {
                let shell = self.draft().temporary();
                self.emit(Op::Open { content: None, shell: Some(shell), source: old }, span);
                self.emit(Op::Close { dest: Some(container), operands: [Operand::Keep(shell), value] }, span);
                Ok(())
            }
        }
    }

    fn combine(&mut self, element: Reg, op: UpdateOp, is_append: bool, value: Operand, span: Span) -> Result<()> {
        let operands = [Operand::Keep(element), value];
        let (op, name) = match op {
            UpdateOp::Concat if is_append => return self.call_core("appendUpdate", &operands, &[element], span),
            UpdateOp::Concat => return self.call_core("concatUpdate", &operands, &[element], span),
            UpdateOp::Pipe => return self.call_core("pipeUpdate", &operands, &[element], span),
            UpdateOp::Add => (BinaryOp::Add, "addUpdate"),
            UpdateOp::Subtract => (BinaryOp::Subtract, "subtractUpdate"),
            UpdateOp::Multiply => (BinaryOp::Multiply, "multiplyUpdate"),
            UpdateOp::Divide => (BinaryOp::Divide, "divideUpdate"),
            UpdateOp::Modulo => (BinaryOp::Modulo, "moduloUpdate"),
        };
        let function = self.core_function(name, 2)?;
        self.emit(Op::Binary { op, function, dest: Some(element), operands }, span);
        Ok(())
    }
}
