//! A recursive-descent parser that never backtracks. Choices that need more than a token or two are in `lookahead`.

mod declarations;
mod expressions;
mod habits;
mod lookahead;
mod patterns;
mod statements;
mod traps;

pub(crate) use habits::advice_for_symbol;

use crate::ast::{Body, Name, Path, Unit};
use crate::lexer::Bodies;
use crate::token::{Kind, Token};
use crate::{Arena, Result, Span, SyntaxError, lexer, with_headroom};

/// Bounds brackets, blocks and prefix operators inside one another. Chains such as `a + b + c` do not nest.
const MAX_NESTING: u32 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Program,
    /// The last statement may be a bare expression, which is then the result.
    Eval,
}

pub fn parse<'a>(arena: &'a Arena, text: &'a str, mode: Mode) -> Result<Unit<'a>> {
    Parser::new(arena, text, 0, Bodies::Tokenize)?.unit(mode)
}

/// Parses a stretch of a text as if it were all of it.
pub fn parse_part<'a>(arena: &'a Arena, text: &'a str, span: Span, mode: Mode) -> Result<Unit<'a>> {
    Parser::new(arena, &text[..span.end as usize], span.start as usize, Bodies::Tokenize)?.unit(mode)
}

/// Whether all that is wrong with a text, in [`Mode::Eval`], is that it ends too soon.
pub fn is_unfinished(text: &str) -> bool {
    match Parser::new(&Arena::new(), text, 0, Bodies::Tokenize) {
        Ok(mut parser) => parser.unit(Mode::Eval).is_err() && parser.at(Kind::End),
        Err(error) => text[error.span.range()].starts_with("/*"),
    }
}

/// Parses the declarations of a library but not their bodies, most of which a given program never needs.
///
/// A body is taken to end at the next line that starts like a declaration, even in a block comment.
pub fn parse_outline<'a>(arena: &'a Arena, text: &'a str) -> Result<Unit<'a>> {
    Parser::new(arena, text, 0, Bodies::Skip)?.unit(Mode::Program)
}

/// Parses a [`Body::Skipped`] of the same text.
pub fn parse_body<'a>(arena: &'a Arena, text: &'a str, span: Span) -> Result<Body<'a>> {
    let mut parser = Parser::new(arena, &text[..span.end as usize], span.start as usize, Bodies::Tokenize)?;
    let body = parser.body()?;
    parser.separator()?;
    if parser.at(Kind::End) { Ok(body) } else { Err(parser.expected("a declaration at the start of a line")) }
}

struct Parser<'a> {
    arena: &'a Arena,
    text: &'a str,
    tokens: Vec<Token>,
    /// Never passes the `End` token.
    position: usize,
    depth: u32,
    /// No statement can start here, so line breaks mean nothing.
    in_brackets: bool,
    /// The first token of the statement or declaration that began last.
    statement_start: usize,
    /// That of the one before it.
    previous_start: usize,
    warnings: Vec<SyntaxError>,
}

impl<'a> Parser<'a> {
    fn new(arena: &'a Arena, text: &'a str, start: usize, bodies: Bodies) -> Result<Self> {
        let tokens = lexer::tokenize(text, start, bodies)?;
        Ok(Parser {
            arena,
            text,
            tokens,
            position: 0,
            depth: 0,
            in_brackets: false,
            statement_start: 0,
            previous_start: 0,
            warnings: Vec::new(),
        })
    }

    fn start_statement(&mut self) {
        if self.statement_start != self.position {
            (self.previous_start, self.statement_start) = (self.statement_start, self.position);
        }
    }

    fn token(&self) -> Token {
        self.tokens[self.position]
    }

    fn kind_at(&self, position: usize) -> Kind {
        self.tokens.get(position).map_or(Kind::End, |token| token.kind)
    }

    fn peek(&self, ahead: usize) -> Kind {
        self.kind_at(self.position + ahead)
    }

    fn at(&self, kind: Kind) -> bool {
        self.token().kind == kind
    }

    fn advance(&mut self) -> Span {
        let token = self.token();
        self.position += usize::from(token.kind != Kind::End);
        token.span
    }

    fn eat(&mut self, kind: Kind) -> bool {
        let found = self.at(kind);
        if found {
            self.advance();
        }
        found
    }

    fn expect(&mut self, kind: Kind) -> Result<Span> {
        if self.at(kind) { Ok(self.advance()) } else { Err(self.expected(kind.description())) }
    }

    fn previous_span(&self) -> Span {
        self.tokens[self.position.saturating_sub(1)].span
    }

    fn span_from(&self, start: Span) -> Span {
        start.to(self.previous_span())
    }

    fn text_of(&self, span: Span) -> &'a str {
        &self.text[span.range()]
    }

    #[cold]
    fn expected(&self, wanted: &str) -> Box<SyntaxError> {
        let Token { kind, span, .. } = self.token();
        let found = match kind {
            Kind::LowerName | Kind::UpperName => format!("'{}'", self.text_of(span)),
            _ if kind.is_keyword() => format!("the keyword {}", kind.description()),
            _ => kind.description().to_owned(),
        };
        // Trailing blank lines and comments are a poor place to point at.
        let span = if kind == Kind::End { self.previous_span() } else { span };
        self.explain(SyntaxError::new(span, format!("expected {wanted}, but found {found}")))
    }

    /// Every cycle of the parser's recursion passes through here.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_NESTING {
            let message = format!("this is nested more than {MAX_NESTING} levels deep");
            return Err(SyntaxError::new(self.token().span, message));
        }
        self.depth += 1;
        let result = with_headroom(self.depth, || parse(self));
        self.depth -= 1;
        result
    }

    /// One or more elements with commas between them.
    fn list<T: Copy>(&mut self, mut element: impl FnMut(&mut Self) -> Result<T>) -> Result<&'a [T]> {
        let first = element(self)?;
        if !self.at(Kind::Comma) {
            return Ok(std::slice::from_ref(self.arena.alloc(first)));
        }
        let mut elements = Vec::with_capacity(4);
        elements.push(first);
        while self.eat(Kind::Comma) {
            elements.push(element(self)?);
        }
        Ok(self.arena.alloc_slice_copy(&elements))
    }

    /// A list, which may be empty, between brackets.
    fn bracketed<T: Copy>(
        &mut self,
        [opener, closer]: [Kind; 2],
        element: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<&'a [T]> {
        self.expect(opener)?;
        let was_in_brackets = std::mem::replace(&mut self.in_brackets, true);
        let elements = if self.at(closer) { &[] } else { self.list(element)? };
        if !self.eat(closer) {
            return Err(self.expected(&format!("',' or {}", closer.description())));
        }
        self.in_brackets = was_in_brackets;
        Ok(elements)
    }

    fn name_of_kind(&mut self, kind: Kind) -> Result<Name<'a>> {
        let span = self.expect(kind)?;
        Ok(Name { text: self.text_of(span), span })
    }

    fn name(&mut self) -> Result<Name<'a>> {
        self.name_of_kind(Kind::LowerName)
    }

    /// Takes `Module.` if a token of one of these kinds follows it.
    fn qualifier(&mut self, followers: &[Kind]) -> Result<Option<&'a Name<'a>>> {
        if !(self.at(Kind::UpperName) && self.peek(1) == Kind::Dot && followers.contains(&self.peek(2))) {
            return Ok(None);
        }
        let module = self.name_of_kind(Kind::UpperName)?;
        self.advance();
        Ok(Some(self.arena.alloc(module)))
    }

    fn type_path(&mut self) -> Result<Path<'a>> {
        Ok(Path { module: self.qualifier(&[Kind::UpperName])?, name: self.name_of_kind(Kind::UpperName)? })
    }

    fn function_path(&mut self) -> Result<Path<'a>> {
        Ok(Path { module: self.qualifier(&[Kind::LowerName, Kind::Contains])?, name: self.function_name()? })
    }

    /// `contains` is a keyword, but also a Core function.
    fn function_name(&mut self) -> Result<Name<'a>> {
        self.name_of_kind(if self.at(Kind::Contains) { Kind::Contains } else { Kind::LowerName })
    }

    /// The value and span of a string literal.
    fn string(&mut self) -> Result<Name<'a>> {
        let span = self.expect(Kind::String)?;
        let content = self.text_of(Span::new(span.start + 1, span.end - 1));
        let text =
            if content.contains('\\') { &*self.arena.alloc_str(&lexer::unescape(content, span)?) } else { content };
        Ok(Name { text, span })
    }

    fn separator(&mut self) -> Result<()> {
        if self.eat(Kind::Semicolon) || self.token().starts_line || matches!(self.peek(0), Kind::RightBrace | Kind::End)
        {
            return Ok(());
        }
        Err(self.expected("a line break or ';'"))
    }
}

const PARENS: [Kind; 2] = [Kind::LeftParen, Kind::RightParen];
const BRACKETS: [Kind; 2] = [Kind::LeftBracket, Kind::RightBracket];
const BRACES: [Kind; 2] = [Kind::LeftBrace, Kind::RightBrace];
