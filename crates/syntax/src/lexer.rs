//! Splits text into tokens. The last token is always `End`.
//!
//! Brackets are paired here so that the parser can look past a whole group in one step and never has to backtrack.

use crate::parser::advice_for_symbol;
use crate::token::{Kind, Token};
use crate::{Result, Span, SyntaxError};

const IS_WORD_BYTE: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bodies {
    Tokenize,
    /// Makes the body of each declaration one token. Only for a text that has no main program.
    Skip,
}

/// Reads from the byte at `start` to the end of the text.
pub(crate) fn tokenize(text: &str, start: usize, bodies: Bodies) -> Result<Vec<Token>> {
    if u32::try_from(text.len()).is_err() {
        return Err(SyntaxError::new(Span::default(), "the source text is larger than 4 GB"));
    }
    let byte_order_mark = if text[start..].starts_with('\u{feff}') { 3 } else { 0 };
    let mut lexer = Lexer { text, offset: start + byte_order_mark };
    let mut tokens: Vec<Token> = Vec::with_capacity((text.len() - start) / 3 + 1);
    let mut openers = Vec::new();
    loop {
        let starts_line = lexer.skip_blanks()?;
        let start = lexer.offset;
        let mut kind = lexer.token()?;
        if bodies == Bodies::Skip && openers.is_empty() && matches!(kind, Kind::LeftBrace | Kind::Assign) {
            lexer.skip_to_next_declaration();
            kind = Kind::SkippedBody;
        }
        let index = tokens.len() as u32;
        tokens.push(Token { kind, starts_line, span: lexer.span_from(start), last_of_group: index });
        match kind {
            Kind::LeftParen | Kind::LeftBracket | Kind::LeftBrace => openers.push(index as usize),
            Kind::RightParen | Kind::RightBracket | Kind::RightBrace => {
                if let Some(opener) = openers.pop() {
                    tokens[opener].last_of_group = index;
                }
            }
            Kind::End => return Ok(tokens),
            _ => free_field_name(&mut tokens),
        }
    }
}

/// Makes a plain name of a keyword that the last token shows to be a field's: `row.type` or `{type: 1}`.
fn free_field_name(tokens: &mut [Token]) {
    match tokens {
        [.., Token { kind: Kind::Dot, .. }, word @ Token { starts_line: false, .. }]
        | [.., Token { kind: Kind::LeftBrace | Kind::Comma, .. }, word, Token { kind: Kind::Colon, .. }]
            if word.kind.is_keyword() =>
        {
            word.kind = Kind::LowerName;
        }
        _ => {}
    }
}

struct Lexer<'a> {
    text: &'a str,
    offset: usize,
}

impl Lexer<'_> {
    /// Zero past the end.
    fn byte(&self, ahead: usize) -> u8 {
        self.text.as_bytes().get(self.offset + ahead).copied().unwrap_or(0)
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        let rest = &self.text.as_bytes()[self.offset..];
        self.offset += rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len());
    }

    fn span_from(&self, start: usize) -> Span {
        Span::new(start as u32, self.offset as u32)
    }

    /// Skips white space and comments, and says whether it passed a line break.
    fn skip_blanks(&mut self) -> Result<bool> {
        let mut passed_line_break = false;
        loop {
            match self.byte(0) {
                b' ' | b'\t' | b'\x0c' => self.offset += 1,
                b'\n' | b'\r' => {
                    passed_line_break = true;
                    self.offset += 1;
                }
                b'/' if self.byte(1) == b'/' => {
                    let rest = &self.text.as_bytes()[self.offset..];
                    self.offset += memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
                }
                b'/' if self.byte(1) == b'*' => {
                    self.offset += 2;
                    let Some(length) = self.text[self.offset..].find("*/") else {
                        return Err(SyntaxError::new(self.span_from(self.offset - 2), "this comment is never closed"));
                    };
                    self.offset += length + 2;
                }
                _ => return Ok(passed_line_break),
            }
        }
    }

    /// Stops at the line break before it. A body that is skipped must have no line that starts like a declaration.
    fn skip_to_next_declaration(&mut self) {
        while let Some(length) = memchr::memchr(b'\n', &self.text.as_bytes()[self.offset..]) {
            let line_break = self.offset + length;
            self.offset = line_break + 1;
            self.skip_while(|byte| byte == b' ' || byte == b'\t');
            // Most lines of a body are told by their first letter.
            let may_be_one = matches!(self.byte(0), b'c' | b'f' | b'm' | b'o' | b'p' | b's' | b't');
            if may_be_one && Kind::of_lower_word(self.word()).starts_declaration() {
                self.offset = line_break;
                return;
            }
        }
        self.offset = self.text.len();
    }

    fn token(&mut self) -> Result<Kind> {
        match self.byte(0) {
            b'a'..=b'z' => Ok(Kind::of_lower_word(self.word())),
            b'A'..=b'Z' => {
                self.word();
                Ok(Kind::UpperName)
            }
            b'0'..=b'9' => self.number(),
            b'.' if self.byte(1).is_ascii_digit() => self.number(),
            b'"' => self.string(),
            _ if self.offset == self.text.len() => Ok(Kind::End),
            _ => self.symbol(),
        }
    }

    fn word(&mut self) -> &str {
        let start = self.offset;
        self.skip_while(|byte| IS_WORD_BYTE[usize::from(byte)]);
        // A trailing underscore is the unwrap operator.
        while self.text.as_bytes()[self.offset - 1] == b'_' {
            self.offset -= 1;
        }
        &self.text[start..self.offset]
    }

    fn number(&mut self) -> Result<Kind> {
        let start = self.offset;
        let has_leading_zero = self.byte(0) == b'0' && self.byte(1).is_ascii_digit();
        self.skip_while(|byte| byte.is_ascii_digit());
        let whole_end = self.offset;
        if self.byte(0) == b'.' {
            self.digits_after(1);
        }
        if matches!(self.byte(0), b'e' | b'E') {
            self.digits_after(if matches!(self.byte(1), b'+' | b'-') { 2 } else { 1 });
        }
        if has_leading_zero && self.offset == whole_end {
            return Err(SyntaxError::new(self.span_from(start), "a whole number cannot start with 0")
                .with_help("numbers are always decimal; remove the leading zero"));
        }
        Ok(Kind::Number)
    }

    /// Takes a prefix and the digits after it, if there are any.
    fn digits_after(&mut self, prefix_bytes: usize) {
        if self.byte(prefix_bytes).is_ascii_digit() {
            self.offset += prefix_bytes;
            self.skip_while(|byte| byte.is_ascii_digit());
        }
    }

    /// Finds the end of a string; [`unescape`] checks what is inside.
    fn string(&mut self) -> Result<Kind> {
        let start = self.offset;
        self.offset += 1;
        loop {
            self.skip_while(|byte| !matches!(byte, b'"' | b'\\' | b'\n' | b'\r'));
            match self.byte(0) {
                b'"' => {
                    self.offset += 1;
                    return Ok(Kind::String);
                }
                b'\\' => self.offset += if matches!(self.byte(1), b'"' | b'\\') { 2 } else { 1 },
                _ => return Err(SyntaxError::new(self.span_from(start), "this string is not closed on its line")),
            }
        }
    }

    fn symbol(&mut self) -> Result<Kind> {
        let (kind, length) = match (self.byte(0), self.byte(1)) {
            (b'(', _) => (Kind::LeftParen, 1),
            (b')', _) => (Kind::RightParen, 1),
            (b'[', _) => (Kind::LeftBracket, 1),
            (b']', _) => (Kind::RightBracket, 1),
            (b'{', _) => (Kind::LeftBrace, 1),
            (b'}', _) => (Kind::RightBrace, 1),
            (b',', _) => (Kind::Comma, 1),
            (b';', _) => (Kind::Semicolon, 1),
            (b':', _) => (Kind::Colon, 1),
            (b'?', _) => (Kind::Question, 1),
            (b'@', _) => (Kind::At, 1),
            (b'_', _) => (Kind::Underscore, 1),
            (b'#', _) => (Kind::Hash, 1),
            (b'^', _) => (Kind::Caret, 1),
            (b'%', b'=') => (Kind::PercentAssign, 2),
            (b'%', _) => (Kind::Percent, 1),
            (b'.', b'.') => (Kind::DotDot, 2),
            (b'.', _) => (Kind::Dot, 1),
            (b'+', b'+') => (Kind::PlusPlus, 2),
            (b'+', b'=') => (Kind::PlusAssign, 2),
            (b'+', _) => (Kind::Plus, 1),
            (b'-', b'>') => (Kind::Arrow, 2),
            (b'-', b'=') => (Kind::MinusAssign, 2),
            (b'-', _) => (Kind::Minus, 1),
            (b'*', b'*') => (Kind::StarStar, 2),
            (b'*', b'=') => (Kind::StarAssign, 2),
            (b'*', _) => (Kind::Star, 1),
            (b'/', b'=') => (Kind::SlashAssign, 2),
            (b'/', _) => (Kind::Slash, 1),
            (b'&', b'=') => (Kind::AmpersandAssign, 2),
            (b'&', _) => (Kind::Ampersand, 1),
            (b'|', b'=') => (Kind::BarAssign, 2),
            (b'|', _) => (Kind::Bar, 1),
            (b'<', b'<') => (Kind::Emit, 2),
            (b'<', b'=') => (Kind::LessEqual, 2),
            (b'<', _) => (Kind::Less, 1),
            (b'>', b'=') => (Kind::GreaterEqual, 2),
            (b'>', _) => (Kind::Greater, 1),
            (b'=', b'=') => (Kind::EqualEqual, 2),
            (b'=', b'|') => (Kind::CollectInto, 2),
            (b'=', _) => (Kind::Assign, 1),
            (b'!', b'=') => (Kind::NotEqual, 2),
            _ => return Err(self.stray_character()),
        };
        self.offset += length;
        Ok(kind)
    }

    fn stray_character(&mut self) -> Box<SyntaxError> {
        let start = self.offset;
        let character = self.text[start..].chars().next().unwrap_or_default();
        self.offset += character.len_utf8();
        let error = SyntaxError::new(self.span_from(start), format!("unexpected character {character:?}"));
        let line = self.text[..start].rsplit('\n').next().unwrap_or_default().trim_start();
        match character {
            _ if line.starts_with("# ") || line.starts_with("-- ") || line == "#" => {
                error.with_help("a comment starts with '//'")
            }
            _ if let Some((_, advice)) = advice_for_symbol(&self.text[start..]) => error.with_help(advice),
            '!' => error.with_help("negation is written 'not'"),
            '\'' | '“' | '”' | '‘' | '’' => error.with_help("strings are written in double quotes"),
            _ => error,
        }
    }
}

/// The value of the string literal whose text between the quotes is `content`.
pub(crate) fn unescape(content: &str, literal: Span) -> Result<String> {
    // `\u` gives a UTF-16 code unit, and two of them may spell one character.
    let mut units = Vec::with_capacity(content.len());
    let mut rest = content;
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let Some((unit, length)) = escaped_unit(escape) else {
            let letter: String = escape.chars().take(1).collect();
            return Err(SyntaxError::new(literal, format!("this string has an invalid escape '\\{letter}'"))
                .with_help(r#"the escapes are \b \t \n \f \r \" \' \\ and \u with four hexadecimal digits"#));
        };
        units.push(unit);
        rest = &escape[length..];
    }
    units.extend(rest.encode_utf16());
    String::from_utf16(&units).map_err(|_| SyntaxError::new(literal, "this string has half of a surrogate pair"))
}

/// The code unit for the text after a backslash, and how many bytes spell it.
fn escaped_unit(escape: &str) -> Option<(u16, usize)> {
    let byte = match escape.bytes().next()? {
        b'b' => b'\x08',
        b't' => b'\t',
        b'n' => b'\n',
        b'f' => b'\x0c',
        b'r' => b'\r',
        itself @ (b'"' | b'\'' | b'\\') => itself,
        b'u' => {
            let digits = escape.get(1..5).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
            return Some((u16::from_str_radix(digits, 16).ok()?, 5));
        }
        _ => return None,
    };
    Some((byte.into(), 1))
}
