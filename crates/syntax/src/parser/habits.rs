//! Explains a syntax error that comes from another language's habits.
//!
//! This only runs once parsing has failed, so none of these words is taken from a program.

use super::Parser;
use super::statements::update_op;
use crate::SyntaxError;
use crate::token::Kind::{self, *};
use crate::token::Token;

const LOOP: &str =
    "write 'for sequential x, y { if not (condition) { break }; ... }', listing the variables it assigns";
const COUNTING: &str = "a loop is written 'for i in 1..n { ... }'; add 'sequential x' before '{' to assign x in it";
pub(super) const BLOCK: &str = "a block is written between '{' and '}'";
const LAMBDA: &str = "a lambda is written 'x -> x + 1', or '[a, b] -> a + b'";
const FUNCTION: &str = "a function is declared after the main program, as 'function f(x) { return ... }'";
const CHOICE: &str = "a choice of two values is written 'condition ? a : b'";
const COMMENT: &str = "a comment starts with '//'";
const MEMBERSHIP: &str = "write 'contains(xs, x)'; for a Map's key, 'm[key] is not Absent'";

/// What to write in place of another language's keyword.
fn advice_for_word(word: &str, is_statement: bool) -> Option<&'static str> {
    Some(match word {
        "do" if is_statement => LOOP,
        "while" | "until" | "repeat" | "loop" => LOOP,
        "foreach" | "forEach" | "of" | "to" | "step" => COUNTING,
        "elif" | "elsif" | "elseif" => "write 'else if'",
        "unless" => "write 'if not (condition) { ... }'",
        "switch" | "case" | "match" | "when" => "write 'if ... { ... } else if ... { ... }', or a method for each type",
        "then" | "do" | "begin" | "end" | "endif" | "fi" => BLOCK,
        "pass" => "a block may be empty: '{}'",
        "let" | "var" | "val" | "const" | "local" | "int" | "float" | "double" | "auto" => {
            "a variable needs no declaration: write 'x = 1'"
        }
        "global" | "nonlocal" => "a function sees only its parameters; it can change one that is declared as 'x='",
        "def" | "fn" | "fun" | "func" => FUNCTION,
        "lambda" => LAMBDA,
        "class" | "struct" | "enum" | "interface" => {
            "a Struct such as '{x: 1}' needs no declaration; 'compound', 'singleton' and 'type' declare types"
        }
        "new" => "write '{x: 1}', 'newMap()', 'newMatrix([n], 0)' or, for a compound, 'Name_(value)'",
        "try" | "except" | "finally" => "write 'attempt { ... } catch error { ... }'",
        "throw" | "raise" => "'assert False, \"message\"' raises an error, and 'fail(reason)' ends an attempt",
        "print" | "echo" | "puts" => "a program prints what it returns; 'trace x' shows a variable on the way",
        "yield" => "a loop emits with 'out << x', and ends in 'collect { out =| saveUnordered }'",
        "del" | "delete" => "'m[key] = Absent' removes a Map's key, and 'a[i..i] = []' an Array's element",
        "async" | "await" => "'future(_ -> ...)' starts a task, and 'waitFor' gives its result",
        "typeof" | "instanceof" => "a type is tested with 'x is Number'",
        "import" | "from" | "require" | "include" | "use" => {
            "Core needs no import; a file of your own is imported with 'import \"file.r8t\"'"
        }
        "export" | "public" | "static" => "a declaration is visible to other modules unless it is 'private'",
        "mod" | "div" | "xor" => "write 'a % b', 'div(a, b)' or 'bitXor(a, b)'",
        _ => return None,
    })
}

/// What to write in place of another language's operator, which the text starts with.
pub(crate) fn advice_for_symbol(text: &str) -> Option<(&'static str, &'static str)> {
    const SYMBOLS: &[(&[&str], &str)] = &[
        (&["&&"], "write 'and'"),
        (&["||"], "write 'or'"),
        (&["==="], "write '==', which compares any two values by content"),
        (&["!==", "<>", "~="], "write '!='"),
        (&["=>"], LAMBDA),
        (&[":="], "an assignment is written 'x = 1'"),
        (&["**="], "write 'x = x ** n'"),
        (&["??"], "'a ?: b' replaces Absent, and 'a is None ? b : a' replaces None"),
        (&["?."], "write 'a is None ? None : a.name'"),
        (&[">>"], "write 'bitShift(u32(x), -n)', or 'div(x, 2 ** n)'"),
        (&["|>", "%>%"], "a pipe is written '|'"),
        (&["..."], "a range is written 'a..b', and '&' joins vectors"),
        (&["\"\"\""], "a string stays on one line, with '\\n' for a line break"),
        (&["`"], "strings are written in double quotes, and joined with '&'"),
        (&["$"], "a variable is written with no '$', and a field as 'row.name'"),
        (&["~"], "write 'not', or 'bitInvert(w)'"),
    ];
    SYMBOLS.iter().find_map(|&(spellings, advice)| Some((*spellings.iter().find(|&&it| text.starts_with(it))?, advice)))
}

impl Parser<'_> {
    /// Improves the error for a current token that the parser did not expect.
    #[cold]
    pub(super) fn explain(&self, mut error: Box<SyntaxError>) -> Box<SyntaxError> {
        if let Some(better) = self.foreign_word().or_else(|| self.misused_keyword()) {
            return better;
        }
        let advice = self.foreign_symbol().or_else(|| self.foreign_statement()).or_else(|| self.foreign_form());
        error.help = advice.map(str::to_owned).or(error.help);
        error
    }

    fn behind(&self, count: usize) -> Kind {
        self.position.checked_sub(count).map_or(End, |position| self.kind_at(position))
    }

    /// The innermost bracket that is open here.
    fn opener(&self) -> Option<usize> {
        (0..self.position).rev().find(|&at| {
            let last = self.tokens[at].last_of_group as usize;
            matches!(self.kind_at(at), LeftParen | LeftBracket | LeftBrace) && (last == at || last >= self.position)
        })
    }

    /// Where the statement or declaration starts, if that is on the line of the error or of the token before it.
    fn start_nearby(&self) -> Option<usize> {
        let between = self.tokens.get(self.statement_start + 1..self.position).unwrap_or_default();
        between.iter().all(|token| !token.starts_line).then_some(self.statement_start)
    }

    /// Another language's keyword, which the program does not use as a variable.
    fn foreign_word(&self) -> Option<Box<SyntaxError>> {
        let after_operand = self
            .position
            .checked_sub(1)
            .filter(|_| !self.token().starts_line && matches!(self.peek(0), LowerName | UpperName));
        let before_block = (self.kind_at(self.statement_start) == LeftBrace).then_some(self.previous_start);
        [self.start_nearby(), Some(self.position), after_operand, before_block].into_iter().flatten().find_map(|at| {
            let token = self.tokens[at];
            let word = self.text_of(token.span);
            let advice =
                advice_for_word(word, at == self.statement_start).filter(|_| at == 0 || self.kind_at(at - 1) != Dot)?;
            let is_variable = |pair: &[Token]| {
                matches!(pair[1].kind, Assign | Comma | RightParen | In | Arrow | Dot)
                    && self.text_of(pair[0].span) == word
            };
            let is_call =
                self.kind_at(at + 1) == LeftParen && self.tokens[at + 1].last_of_group as usize >= self.position;
            let is_indexed = self.text[token.span.end as usize..].starts_with('[');
            let is_bound = is_indexed || (self.kind_at(at + 1) == Colon && self.in_brackets);
            let is_unfinished = self.at(End) && at + 1 != self.position;
            let is_own =
                is_call && at != self.position || is_bound || is_unfinished || self.tokens.windows(2).any(is_variable);
            (!is_own).then(|| {
                SyntaxError::new(token.span, format!("'{word}' is not a keyword in Retrospect")).with_help(advice)
            })
        })
    }

    /// One of this language's keywords, where a name should be.
    fn misused_keyword(&self) -> Option<Box<SyntaxError>> {
        let is_used_as_name = |at: usize| match self.kind_at(at + 1) {
            next if next == Assign || update_op(next).is_some() => true,
            Comma | RightParen | RightBracket | RightBrace | Arrow | In | Dot | EqualEqual | Bar | End => {
                at == self.position || self.kind_at(at).starts_declaration()
            }
            LeftParen => at > 0 && matches!(self.kind_at(at - 1), Function | Procedure),
            _ => false,
        };
        let mut candidates = self.position.checked_sub(1).into_iter().chain([self.position]);
        let token = self.tokens[candidates.find(|&at| self.kind_at(at).is_keyword() && is_used_as_name(at))?];
        if matches!(token.kind, Break | Continue | Return | Else | And | Or | Not | Is) && !self.at(Assign) {
            return None;
        }
        let word = self.text_of(token.span);
        let message = format!("'{word}' is a keyword, so it cannot name a variable or a function");
        let help = format!("choose another name; a field may have this one, as in '{{{word}: x}}'");
        Some(SyntaxError::new(token.span, message).with_help(help))
    }

    fn foreign_symbol(&self) -> Option<&'static str> {
        let here = self.token().span.start as usize;
        // The lexer has cut the symbol into pieces, and the parser may have taken the first of them.
        (self.position.saturating_sub(1)..=self.position).find_map(|at| {
            let start = self.tokens[at].span.start as usize;
            let (spelling, advice) = advice_for_symbol(&self.text[start..])?;
            (start + spelling.len() > here).then_some(advice)
        })
    }

    /// By how the statement starts.
    fn foreign_statement(&self) -> Option<&'static str> {
        let start = self.start_nearby()?;
        let (taken, here) = (self.position.checked_sub(start)?, self.peek(0));
        let kinds = [0, 1, 2].map(|offset| self.kind_at(start + offset));
        Some(match (kinds, here) {
            ([Hash, ..], _) if self.tokens[start].span.end < self.tokens[start + 1].span.start => COMMENT,
            ([Minus, Minus, _], _) => COMMENT,
            _ if taken == 0 && self.follows_bare_heading() => BLOCK,
            ([For, LowerName, Comma], Comma) => "write 'for key: value in c', or 'for [a, b] in pairs'",
            ([For, ..], LeftParen | Assign | LowerName) if taken <= 2 => COUNTING,
            ([If | Assert, ..], Assign) => "a comparison is written '=='",
            ([If | Else | For | Function | Procedure, ..], Colon) if !self.in_brackets => BLOCK,
            ([Function | Procedure, ..], _) if self.behind(1) == RightParen && !self.token().starts_line => BLOCK,
            ([Function | Procedure | Method, ..], Colon) => "a parameter's type comes first, as in 'Number x'",
            ([Function | Procedure, ..], _) if self.behind(1) == Assign && self.in_brackets => {
                "a parameter has no default value; declare a second function with fewer parameters"
            }
            ([Function | Procedure, ..], Function | Procedure) if taken == 0 => FUNCTION,
            ([UpperName, Assign, _], _) => "a variable's name starts with a lower-case letter",
            ([LowerName, Comma, _], Comma) => "several variables are assigned with '[a, b] = [b, a]'",
            ([Return, ..], Comma) if !self.in_brackets => "several values are returned as an Array: 'return [a, b]'",
            ([LowerName, Less, Minus], _) => "an assignment is written 'x = 1'",
            ([LowerName, Colon, _], Colon) => "a variable needs no declaration: write 'x = 1'",
            ([Trace, ..], _) => "'trace' takes a message and variables, as in 'trace \"here\", x, y'",
            _ => return None,
        })
    }

    /// Whether the last declaration was `function f(...)` and no more.
    fn follows_bare_heading(&self) -> bool {
        let parameters = self.tokens.get(self.previous_start + 2).filter(|token| token.kind == LeftParen);
        matches!(self.kind_at(self.previous_start), Function | Procedure)
            && parameters.is_some_and(|it| it.last_of_group as usize + 1 == self.position)
    }

    /// By the tokens around the error.
    fn foreign_form(&self) -> Option<&'static str> {
        let (token, opener) = (self.token(), self.opener());
        let within = opener.filter(|_| self.in_brackets).map(|at| self.kind_at(at));
        let touches = self.position > 0 && self.previous_span().end == token.span.start;
        let goes_on = !token.starts_line && self.behind(1) != Semicolon;
        Some(match ([self.behind(2), self.behind(1), token.kind, self.peek(1)], within) {
            ([Dot, LowerName, LeftParen, _], _) => {
                "a value has no methods: write 'f(x, y)' for 'x.f(y)', 'a &= [x]' to append, and 'f @ x' to apply a lambda"
            }
            ([_, _, PlusPlus, _] | [_, PlusPlus, ..], _) => "write 'x += 1'",
            ([_, _, Minus, Minus] | [Minus, Minus, ..], _) => "write 'x -= 1'; a comment starts with '//'",
            ([_, Comma, RightParen | RightBracket | RightBrace, _], _) => "a list cannot end in a comma",
            ([_, _, Colon, _], Some(LeftBracket)) => "a slice is written 'a[2..4]': from 1, and with both ends",
            ([_, _, For, _], Some(_)) => "write a pipeline: 'xs | filter(x -> x > 0) | x -> x * 2 | save'",
            ([_, _, In, _] | [_, _, Not, In], _) if self.kind_at(self.statement_start) != For => MEMBERSHIP,
            ([_, Is, ..] | [Is, Not, ..], _) => "'is' tests a type, as in 'x is None'; '==' compares values",
            ([_, _, If, _], _) if goes_on => CHOICE,
            ([_, _, Function, LeftParen] | [_, Function, LeftParen, _], _) => LAMBDA,
            ([LeftParen, LowerName, Comma, _], _) if self.is_before_arrow(opener) => LAMBDA,
            ([_, _, Comma, _], Some(LeftParen)) => "a tuple is written as an Array: '[a, b]'",
            ([_, LowerName, Assign, _], Some(LeftBrace)) => "a field is written 'name: value'",
            ([_, LowerName, Assign, _], Some(_)) => "a comparison is written '=='",
            ([LowerName, Assign, ..], Some(LeftParen)) => "arguments have no names, and a comparison is written '=='",
            ([_, LeftBrace, Number | LeftBracket, _], Some(_)) => {
                "a Struct's keys are names or strings; an Array is written '[1, 2]', and 'newMap()' takes any key"
            }
            ([_, _, Emit, _], _) => "'<<' emits to a collector; to shift bits, write 'bitShift(u32(x), n)'",
            ([_, _, Hash, _], _) if !touches => COMMENT,
            ([_, Hash, LowerName, _], _) if touches => "a length is written 'size(x)', and a field '#.name'",
            ([_, LowerName, String, _], _) if touches => "text is built with '&', as in '\"n = \" & string(n)'",
            ([_, Number, LowerName, _] | [Number, Underscore, Number, _], _) if touches => {
                "a number is written in decimal with nothing in between, as 1000000 or 1e6"
            }
            _ => return None,
        })
    }

    fn is_before_arrow(&self, opener: Option<usize>) -> bool {
        opener.is_some_and(|at| matches!(self.kind_at(self.tokens[at].last_of_group as usize + 1), Arrow | Assign))
    }
}
