//! Statements and blocks.

use super::{Mode, Parser, habits};
use crate::ast::{Block, Collect, Each, ExprKind, Handler, Loop, Name, Statement, StatementKind, UpdateOp};
use crate::token::Kind;
use crate::{Result, SyntaxError};

pub(super) fn update_op(kind: Kind) -> Option<UpdateOp> {
    match kind {
        Kind::PlusAssign => Some(UpdateOp::Add),
        Kind::MinusAssign => Some(UpdateOp::Subtract),
        Kind::StarAssign => Some(UpdateOp::Multiply),
        Kind::SlashAssign => Some(UpdateOp::Divide),
        Kind::PercentAssign => Some(UpdateOp::Modulo),
        Kind::AmpersandAssign => Some(UpdateOp::Concat),
        Kind::BarAssign => Some(UpdateOp::Pipe),
        _ => None,
    }
}

impl<'a> Parser<'a> {
    pub(super) fn main_program(&mut self, mode: Mode) -> Result<Block<'a>> {
        let mut statements = Vec::new();
        while !self.at_end_of_main() {
            self.reject_import()?;
            self.start_statement();
            let is_bare = mode == Mode::Eval && self.at_operand(0) && !self.at_assignment_or_attempt();
            statements.push(if is_bare { self.bare_expression()? } else { self.statement()? });
        }
        Ok(Block { statements: self.arena.alloc_slice_copy(&statements), end: self.previous_span() })
    }

    fn at_end_of_main(&self) -> bool {
        self.at(Kind::End) || self.peek(0).starts_declaration()
    }

    fn bare_expression(&mut self) -> Result<Statement<'a>> {
        let expr = self.expression()?;
        self.separator()?;
        let kind = match expr.kind {
            _ if self.at_end_of_main() => StatementKind::Result(expr),
            ExprKind::Call(call) => StatementKind::Call(call),
            _ => {
                return Err(
                    self.explain(SyntaxError::new(expr.span, "only the last statement can be a bare expression"))
                );
            }
        };
        Ok(Statement { kind, span: expr.span })
    }

    pub(super) fn block(&mut self) -> Result<Block<'a>> {
        let opener = self.expect(Kind::LeftBrace).map_err(|error| error.with_help(habits::BLOCK))?;
        let mut statements = Vec::new();
        while !self.at(Kind::RightBrace) {
            if self.at(Kind::End) {
                return Err(SyntaxError::new(opener, "this '{' is never closed"));
            }
            statements.push(self.nested(Self::statement)?);
        }
        Ok(Block { statements: self.arena.alloc_slice_copy(&statements), end: self.advance() })
    }

    /// A statement and its separator.
    fn statement(&mut self) -> Result<Statement<'a>> {
        let start = self.token().span;
        self.start_statement();
        let kind = match self.peek(0) {
            _ if self.at_call() => StatementKind::Call(self.call()?),
            _ if self.at_extraction() => self.extraction()?,
            _ if self.at_clause("attempt") => self.attempt()?,
            Kind::LowerName => self.update_or_emit()?,
            Kind::If => self.if_chain()?,
            Kind::For => self.for_loop()?,
            Kind::Assert => self.assertion()?,
            Kind::Trace => self.trace()?,
            _ if self.eat(Kind::Return) => {
                StatementKind::Return(self.at_operand(0).then(|| self.expression()).transpose()?)
            }
            _ if self.eat(Kind::Break) => {
                StatementKind::Break(self.at(Kind::LeftBrace).then(|| self.block()).transpose()?)
            }
            _ if self.eat(Kind::Continue) => StatementKind::Continue,
            _ => return Err(self.expected("a statement")),
        };
        let span = self.span_from(start);
        self.separator()?;
        Ok(Statement { kind, span })
    }

    fn extraction(&mut self) -> Result<StatementKind<'a>> {
        let pattern = self.assigned_pattern()?;
        self.expect(Kind::Assign)?;
        Ok(StatementKind::Extract { pattern, value: self.expression()? })
    }

    fn update_or_emit(&mut self) -> Result<StatementKind<'a>> {
        let variable = self.name()?;
        if self.eat(Kind::Emit) {
            return Ok(StatementKind::Emit { collector: variable, value: self.item()? });
        }
        let indices = self.indices()?;
        let op = update_op(self.peek(0));
        if op.is_none() && !self.at(Kind::Assign) {
            return Err(self.expected(&format!("an assignment to '{}'", variable.text)));
        }
        self.advance();
        Ok(StatementKind::Update { variable, indices, op, value: self.expression()? })
    }

    fn if_chain(&mut self) -> Result<StatementKind<'a>> {
        let mut arms = Vec::new();
        let otherwise = loop {
            self.advance();
            arms.push((self.expression()?, self.block()?));
            if !self.eat(Kind::Else) {
                break None;
            } else if !self.at(Kind::If) {
                break Some(self.block()?);
            }
        };
        Ok(StatementKind::If { arms: self.arena.alloc_slice_copy(&arms), otherwise })
    }

    fn for_loop(&mut self) -> Result<StatementKind<'a>> {
        let start = self.advance();
        let lacks_source = self.at(Kind::Sequential) || self.at(Kind::LeftBrace) && !self.at_loop_pattern();
        let each = (!lacks_source).then(|| self.each()).transpose()?;
        let sequential = match self.eat(Kind::Sequential) {
            true if self.at(Kind::LowerName) => Some(self.list(Self::name)?),
            true => Some(&[][..]),
            false if lacks_source => {
                return Err(SyntaxError::new(start, "a loop without a collection must be 'sequential'"));
            }
            false => None,
        };
        let header = self.span_from(start);
        let body = self.block()?;
        let collects = if self.eat(Kind::Collect) { self.collects()? } else { &[] };
        Ok(StatementKind::For(self.arena.alloc(Loop { header, each, sequential, body, collects })))
    }

    fn each(&mut self) -> Result<Each<'a>> {
        let first = self.pattern()?;
        let (key, value) = if self.eat(Kind::Colon) { (Some(first), self.pattern()?) } else { (None, first) };
        self.expect(Kind::In)?;
        Ok(Each { key, value, source: self.expression()? })
    }

    fn collects(&mut self) -> Result<&'a [Collect<'a>]> {
        self.expect(Kind::LeftBrace)?;
        let mut collects = Vec::new();
        while !self.eat(Kind::RightBrace) {
            let variables = self.list(Self::name)?;
            if self.at(Kind::Assign) {
                return Err(self.expected("'=|'"));
            }
            let collector = self.eat(Kind::CollectInto).then(|| self.expression()).transpose()?;
            collects.push(Collect { variables, collector });
            self.separator()?;
        }
        Ok(self.arena.alloc_slice_copy(&collects))
    }

    fn assertion(&mut self) -> Result<StatementKind<'a>> {
        self.advance();
        let condition = self.expression()?;
        let has_message = self.peek(1) == Kind::String && self.eat(Kind::Comma);
        let message = if has_message { Some(self.string()?.text) } else { None };
        Ok(StatementKind::Assert { condition, message, variables: self.names_after_comma()? })
    }

    fn trace(&mut self) -> Result<StatementKind<'a>> {
        self.advance();
        if self.at(Kind::String) {
            let message = Some(self.string()?.text);
            return Ok(StatementKind::Trace { message, variables: self.names_after_comma()? });
        }
        let has_variables = self.at(Kind::LowerName) && !self.at_call() && !self.at_next_statement();
        Ok(StatementKind::Trace { message: None, variables: if has_variables { self.list(Self::name)? } else { &[] } })
    }

    fn names_after_comma(&mut self) -> Result<&'a [Name<'a>]> {
        if self.eat(Kind::Comma) { self.list(Self::name) } else { Ok(&[]) }
    }

    fn attempt(&mut self) -> Result<StatementKind<'a>> {
        self.advance();
        let body = self.block()?;
        let failed = self.at(Kind::Else).then(|| self.handler()).transpose()?;
        let caught = self.at_clause("catch").then(|| self.handler()).transpose()?;
        Ok(StatementKind::Attempt { body, failed, caught })
    }

    fn handler(&mut self) -> Result<&'a Handler<'a>> {
        self.advance();
        let variable = self.at(Kind::LowerName).then(|| self.name()).transpose()?;
        Ok(self.arena.alloc(Handler { variable, block: self.block()? }))
    }
}
