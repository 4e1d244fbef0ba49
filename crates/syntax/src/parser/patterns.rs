//! Patterns: the left side of an extraction, a loop's variables, and parameters.

use super::{BRACES, BRACKETS, Parser};
use crate::Result;
use crate::ast::{Element, Field, Name, Pattern};
use crate::token::Kind;

impl<'a> Parser<'a> {
    /// A pattern that only binds names.
    pub(super) fn pattern(&mut self) -> Result<Pattern<'a>> {
        self.pattern_of(Self::pattern)
    }

    /// The left side of an assignment, whose parts may also be elements of variables.
    pub(super) fn assigned_pattern(&mut self) -> Result<Pattern<'a>> {
        match self.pattern_of(Self::assigned_pattern)? {
            Pattern::Variable(variable) if self.at_index() => {
                let indices = self.indices()?;
                Ok(Pattern::Element(self.arena.alloc(Element {
                    variable,
                    indices,
                    span: self.span_from(variable.span),
                })))
            }
            pattern => Ok(pattern),
        }
    }

    fn pattern_of(&mut self, part: fn(&mut Self) -> Result<Pattern<'a>>) -> Result<Pattern<'a>> {
        let start = self.token().span;
        match self.peek(0) {
            Kind::LowerName => Ok(Pattern::Variable(self.name()?)),
            Kind::Underscore => Ok(Pattern::Discard(self.advance())),
            Kind::LeftBracket => {
                let elements = self.nested(|parser| parser.bracketed(BRACKETS, part))?;
                Ok(Pattern::Array(elements, self.span_from(start)))
            }
            Kind::LeftBrace => {
                let fields = self.nested(|parser| parser.fields(part, |_, name| Pattern::Variable(name)))?;
                Ok(Pattern::Struct(fields, self.span_from(start)))
            }
            _ => Err(self.expected("a variable, '_', or an array or struct pattern")),
        }
    }

    /// The braces and fields of a struct or struct pattern. `shorthand` gives the value of a key that stands alone.
    pub(super) fn fields<T: Copy>(
        &mut self,
        value: impl Fn(&mut Self) -> Result<T>,
        shorthand: impl Fn(&Self, Name<'a>) -> T,
    ) -> Result<&'a [Field<'a, T>]> {
        self.bracketed(BRACES, |parser| {
            let key = match parser.peek(0) {
                Kind::String => parser.string()?,
                Kind::LowerName if parser.peek(1) == Kind::Colon => parser.name()?,
                Kind::LowerName => return parser.name().map(|key| Field { key, value: shorthand(parser, key) }),
                Kind::UpperName => {
                    return Err(parser.expected("a key").with_help("put it in double quotes to use it as a key"));
                }
                _ => return Err(parser.expected("a key")),
            };
            parser.expect(Kind::Colon)?;
            Ok(Field { key, value: value(parser)? })
        })
    }
}
