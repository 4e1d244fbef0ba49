//! Expressions, by precedence climbing. Every binary level groups to the left.

use super::{BRACKETS, PARENS, Parser, traps};
use crate::ast::{Argument, Call, Expr, ExprKind, Index, Item, Operator, Passing};
use crate::token::Kind;
use crate::{Result, Span, SyntaxError};

/// Loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Whole,
    Conditional,
    Logic,
    Pipe,
    Lambda,
    Is,
    Comparison,
    Concat,
    PrefixRange,
    Range,
    Sum,
    Product,
    Exponent,
    Prefix,
    Postfix,
}

/// What a token does when it follows an operand.
#[derive(Clone, Copy)]
enum Suffix {
    Index,
    Binary(Operator),
    Range,
    Is,
    And,
    Or,
    Conditional,
}

fn suffix(kind: Kind) -> Option<(Level, Suffix)> {
    let binary = |level, operator| (level, Suffix::Binary(operator));
    Some(match kind {
        Kind::LeftBracket | Kind::Dot | Kind::At | Kind::Underscore => (Level::Postfix, Suffix::Index),
        Kind::StarStar => binary(Level::Exponent, Operator::Exponent),
        Kind::Star => binary(Level::Product, Operator::Multiply),
        Kind::Slash => binary(Level::Product, Operator::Divide),
        Kind::Percent => binary(Level::Product, Operator::Modulo),
        Kind::Plus => binary(Level::Sum, Operator::Add),
        Kind::Minus => binary(Level::Sum, Operator::Subtract),
        Kind::DotDot => (Level::Range, Suffix::Range),
        Kind::PlusPlus => binary(Level::Range, Operator::RangeWithSize),
        Kind::Ampersand => binary(Level::Concat, Operator::Concat),
        Kind::Less => binary(Level::Comparison, Operator::Less),
        Kind::LessEqual => binary(Level::Comparison, Operator::LessOrEqual),
        Kind::Greater => binary(Level::Comparison, Operator::Greater),
        Kind::GreaterEqual => binary(Level::Comparison, Operator::GreaterOrEqual),
        Kind::EqualEqual => binary(Level::Comparison, Operator::Equal),
        Kind::NotEqual => binary(Level::Comparison, Operator::NotEqual),
        Kind::Is => (Level::Is, Suffix::Is),
        Kind::Bar => binary(Level::Pipe, Operator::Pipe),
        Kind::And => (Level::Logic, Suffix::And),
        Kind::Or => (Level::Logic, Suffix::Or),
        Kind::Question => (Level::Conditional, Suffix::Conditional),
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    pub(super) fn expression(&mut self) -> Result<&'a Expr<'a>> {
        self.tighter_than(Level::Whole)
    }

    pub(super) fn item(&mut self) -> Result<Item<'a>> {
        self.item_tighter_than(Level::Whole)
    }

    fn item_tighter_than(&mut self, level: Level) -> Result<Item<'a>> {
        Ok(Item { distributed: self.eat(Kind::Caret), expr: self.tighter_than(level)? })
    }

    fn tighter_than(&mut self, floor: Level) -> Result<&'a Expr<'a>> {
        self.nested(|parser| {
            let start = parser.token().span;
            let mut expr = parser.operand()?;
            loop {
                let distributed = parser.at(Kind::Caret);
                let next = suffix(parser.peek(distributed.into()));
                let Some((level, suffix)) = next.filter(|&(level, _)| level > floor) else {
                    return if distributed && next.is_none() { Err(parser.stray_caret()) } else { Ok(expr) };
                };
                if distributed && level <= Level::Logic {
                    return Err(parser.stray_caret());
                }
                if parser.at_next_statement() {
                    return Ok(expr);
                }
                parser.eat(Kind::Caret);
                let kind = parser.apply_suffix(Item { expr, distributed }, level, suffix)?;
                expr = parser.node(kind, start);
                parser.warnings.extend(traps::warning(expr, parser.text));
            }
        })
    }

    fn stray_caret(&self) -> Box<SyntaxError> {
        SyntaxError::new(self.token().span, "'^' must stand next to an operator that it can distribute")
            .with_help("a power is written '**'")
    }

    fn node(&self, kind: ExprKind<'a>, start: Span) -> &'a Expr<'a> {
        self.arena.alloc(Expr { kind, span: self.span_from(start) })
    }

    fn apply_suffix(&mut self, left: Item<'a>, level: Level, suffix: Suffix) -> Result<ExprKind<'a>> {
        if !matches!(suffix, Suffix::Index) {
            self.advance();
        }
        Ok(match suffix {
            Suffix::Index => ExprKind::Index { base: left, index: self.arena.alloc(self.index()?) },
            Suffix::Binary(op) => ExprKind::Binary { op, left, right: self.item_tighter_than(level)? },
            Suffix::Range => ExprKind::Range { low: Some(left), high: self.upper_bound(level)? },
            Suffix::Is => {
                let negated = self.eat(Kind::Not);
                ExprKind::Is { value: left, ty: self.arena.alloc(self.type_path()?), negated }
            }
            Suffix::And => ExprKind::And(left.expr, self.tighter_than(level)?),
            Suffix::Or => ExprKind::Or(left.expr, self.tighter_than(level)?),
            Suffix::Conditional if self.eat(Kind::Colon) => {
                ExprKind::OrElse { value: left.expr, fallback: self.tighter_than(level)? }
            }
            Suffix::Conditional => {
                let then = self.expression()?;
                self.expect(Kind::Colon)?;
                ExprKind::Conditional { condition: left.expr, then, otherwise: self.tighter_than(level)? }
            }
        })
    }

    fn upper_bound(&mut self, level: Level) -> Result<Option<Item<'a>>> {
        self.at_upper_bound().then(|| self.item_tighter_than(level)).transpose()
    }

    pub(super) fn at_index(&self) -> bool {
        matches!(suffix(self.peek(0)), Some((_, Suffix::Index)))
    }

    /// The indices after a variable that is being assigned to.
    pub(super) fn indices(&mut self) -> Result<&'a [Index<'a>]> {
        let mut indices = Vec::new();
        while self.at_index() {
            indices.push(self.index()?);
        }
        Ok(self.arena.alloc_slice_copy(&indices))
    }

    fn index(&mut self) -> Result<Index<'a>> {
        if self.eat(Kind::Dot) {
            Ok(Index::Field(self.name()?.text))
        } else if self.eat(Kind::At) {
            Ok(Index::At(self.item()?))
        } else if self.eat(Kind::Underscore) {
            Ok(Index::Unwrap)
        } else {
            Ok(Index::Brackets(self.bracketed(BRACKETS, Self::item)?))
        }
    }

    fn operand(&mut self) -> Result<&'a Expr<'a>> {
        let start = self.token().span;
        let kind = match self.peek(0) {
            _ if self.at(Kind::Arrow) || self.at_lambda_parameter() => self.lambda()?,
            _ if self.at_call() => ExprKind::Call(self.call()?),
            Kind::LeftParen => return self.parenthesized(),
            Kind::LowerName => ExprKind::Name(self.name()?.text),
            Kind::UpperName => self.singleton_or_compound()?,
            Kind::Number => ExprKind::Number(self.number()?),
            Kind::String => ExprKind::String(self.string()?.text),
            Kind::LeftBracket => ExprKind::Array(self.bracketed(BRACKETS, Self::item)?),
            Kind::LeftBrace => ExprKind::Struct(self.fields(Self::item, |parser, key| Item {
                expr: parser.node(ExprKind::Variable(key.text), key.span),
                distributed: false,
            })?),
            _ if self.eat(Kind::Hash) => ExprKind::Hash,
            _ if self.eat(Kind::Minus) => ExprKind::Negate(self.item_tighter_than(Level::Prefix)?),
            _ if self.eat(Kind::Not) => ExprKind::Not(self.item_tighter_than(Level::Prefix)?),
            _ if self.eat(Kind::DotDot) => ExprKind::Range { low: None, high: self.upper_bound(Level::PrefixRange)? },
            _ => return Err(self.expected("an expression")),
        };
        Ok(self.node(kind, start))
    }

    fn number(&mut self) -> Result<f64> {
        let span = self.advance();
        self.text_of(span).parse().map_err(|_| SyntaxError::new(span, "this is not a valid number"))
    }

    fn parenthesized(&mut self) -> Result<&'a Expr<'a>> {
        self.expect(Kind::LeftParen)?;
        let was_in_brackets = std::mem::replace(&mut self.in_brackets, true);
        let inner = self.expression()?;
        self.expect(Kind::RightParen)?;
        self.in_brackets = was_in_brackets;
        Ok(inner)
    }

    fn singleton_or_compound(&mut self) -> Result<ExprKind<'a>> {
        let ty = self.type_path()?;
        if self.peek(1) == Kind::LeftParen && self.eat(Kind::Underscore) {
            return Ok(ExprKind::Compound { ty: self.arena.alloc(ty), content: self.parenthesized()? });
        }
        if self.at(Kind::LeftParen) {
            let help = format!("a value of a compound type is made with {}_(...)", ty.name.text);
            return Err(SyntaxError::new(ty.name.span, "a type cannot be called").with_help(help));
        }
        Ok(ExprKind::Singleton(ty))
    }

    fn lambda(&mut self) -> Result<ExprKind<'a>> {
        let parameter = if self.at(Kind::Arrow) { None } else { Some(&*self.arena.alloc(self.pattern()?)) };
        self.expect(Kind::Arrow)?;
        Ok(ExprKind::Lambda { parameter, body: self.tighter_than(Level::Lambda)? })
    }

    pub(super) fn call(&mut self) -> Result<&'a Call<'a>> {
        let function = self.function_path()?;
        let arguments =
            self.bracketed(PARENS, |parser| Ok(Argument { value: parser.item()?, passing: parser.passing() }))?;
        Ok(self.arena.alloc(Call { function, arguments }))
    }

    pub(super) fn passing(&mut self) -> Passing {
        if self.eat(Kind::Assign) {
            Passing::InOut
        } else if self.eat(Kind::Emit) {
            Passing::Collector
        } else {
            Passing::Value
        }
    }
}
