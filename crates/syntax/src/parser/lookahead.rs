//! Decides between readings that differ only further on.
//!
//! A line break ends a statement only if going on would not parse. That happens when the next line is an assignment
//! whose left side could pass for more of the expression, so that is what these tests look for.

use super::Parser;
use super::statements::update_op;
use crate::token::Kind;

impl Parser<'_> {
    /// The position after this token, or after the whole group if it is an opening bracket.
    fn after_group(&self, position: usize) -> usize {
        self.tokens[position].last_of_group as usize + 1
    }

    fn at_pattern_before(&self, follower: Kind) -> bool {
        matches!(self.peek(0), Kind::LowerName | Kind::Underscore | Kind::LeftBracket | Kind::LeftBrace)
            && self.kind_at(self.after_group(self.position)) == follower
    }

    pub(super) fn at_lambda_parameter(&self) -> bool {
        self.at_pattern_before(Kind::Arrow)
    }

    pub(super) fn at_extraction(&self) -> bool {
        self.at_pattern_before(Kind::Assign)
    }

    pub(super) fn at_loop_pattern(&self) -> bool {
        self.at_pattern_before(Kind::In) || self.at_pattern_before(Kind::Colon)
    }

    pub(super) fn at_call(&self) -> bool {
        let name = if self.at(Kind::UpperName) && self.peek(1) == Kind::Dot { 2 } else { 0 };
        matches!(self.peek(name), Kind::LowerName | Kind::Contains) && self.peek(name + 1) == Kind::LeftParen
    }

    /// Whether a contextual keyword is here, followed by its block or by a name and its block.
    pub(super) fn at_clause(&self, keyword: &str) -> bool {
        let brace = if self.peek(1) == Kind::LowerName { 2 } else { 1 };
        self.peek(brace) == Kind::LeftBrace && self.at_word(keyword)
    }

    /// No statement starts with a name and a string, so `import` is still free to name a variable.
    pub(super) fn at_import(&self) -> bool {
        self.peek(1) == Kind::String && self.at_word("import")
    }

    pub(super) fn at_word(&self, word: &str) -> bool {
        self.at(Kind::LowerName) && self.text_of(self.token().span) == word
    }

    /// Whether a statement that starts like an expression, but cannot be one, starts here.
    pub(super) fn at_assignment_or_attempt(&self) -> bool {
        self.at_extraction() || self.at_update_or_emit() || self.at_clause("attempt")
    }

    fn at_update_or_emit(&self) -> bool {
        if !self.at(Kind::LowerName) {
            return false;
        }
        let mut position = self.position + 1;
        let mut in_key = false;
        loop {
            match self.kind_at(position) {
                Kind::Assign | Kind::Emit => return true,
                kind if update_op(kind).is_some() => return true,
                Kind::End | Kind::Semicolon | Kind::RightBrace => return false,
                Kind::LeftBracket | Kind::Underscore if !in_key => {}
                Kind::Dot if self.kind_at(position + 1) == Kind::LowerName => position += 1,
                Kind::At => in_key = true,
                // The key after `@` is a whole expression.
                _ if in_key && !self.tokens[position].starts_line => {}
                _ => return false,
            }
            position = self.after_group(position);
        }
    }

    /// Whether this token begins a line that cannot belong to the statement before it.
    pub(super) fn at_next_statement(&self) -> bool {
        self.token().starts_line && !self.in_brackets && self.at_assignment_or_attempt()
    }

    /// Whether an expression starts `ahead` tokens from here, in a place where one is optional.
    pub(super) fn at_operand(&self, ahead: usize) -> bool {
        use Kind::*;
        match self.peek(ahead) {
            LowerName | UpperName | Number | String | Hash | Minus | Not | DotDot | Arrow | Contains | LeftParen
            | LeftBracket | LeftBrace => !self.at_next_statement(),
            Underscore => self.peek(ahead + 1) == Arrow,
            _ => false,
        }
    }

    /// Like [`Self::at_operand`], but after `..`, where a brace is usually a block: `for i in 1.. { ... }`.
    pub(super) fn at_upper_bound(&self) -> bool {
        let ahead = usize::from(self.at(Kind::Caret));
        let is_block = self.peek(ahead) == Kind::LeftBrace
            && !matches!(self.peek(ahead + 2), Kind::Colon | Kind::Comma | Kind::RightBrace if self.at_key(ahead + 1));
        !is_block && self.at_operand(ahead)
    }

    fn at_key(&self, ahead: usize) -> bool {
        matches!(self.peek(ahead), Kind::LowerName | Kind::String)
    }
}
