//! JSON's grammar: RFC 8259, and the `NaN`, `Infinity` and `-Infinity` that Python and DuckDB write.
//!
//! Invariant: [skipping](Lexer::skip) a value finds the same faults as reading it.

use crate::error::{Problem, quoted};
use crate::read::chunks::count_lines;
use crate::read::numeral::{MAX_WHOLE_DIGITS, short_decimal};
use crate::read::tape::MAX_DEPTH;
use std::ops::Range;

/// The error is one word, so that the result is returned in registers.
pub type Step<T> = Result<T, Box<Problem>>;

/// Whole numbers beyond this are not all doubles.
const MAX_EXACT: &str = "9007199254740992";

/// Where a string's content is.
#[derive(Clone, Copy)]
pub struct Span {
    start: u32,
    end: u32,
    pub has_escapes: bool,
}

impl Span {
    #[inline]
    pub fn verbatim(part: Range<usize>) -> Span {
        Span { start: part.start as u32, end: part.end as u32, has_escapes: false }
    }

    #[inline]
    pub fn part(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy)]
pub enum Scalar {
    Missing,
    Boolean(bool),
    Number(f64),
    Text(Span),
}

pub struct Lexer<'a> {
    pub text: &'a str,
    pub at: usize,
    first_line: u64,
    /// Whether a value must end on the line where it starts.
    pub is_within_line: bool,
    /// Whether the file goes on after the text.
    pub is_cut: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, first_line: u64) -> Lexer<'a> {
        Lexer { text, at: 0, first_line, is_within_line: false, is_cut: false }
    }

    /// Zero at the end.
    #[inline(always)]
    fn byte(&self) -> u8 {
        self.text.as_bytes().get(self.at).copied().unwrap_or(0)
    }

    /// Passes any spaces, and gives the byte after them.
    #[inline(always)]
    pub fn peek(&mut self) -> u8 {
        loop {
            match self.byte() {
                byte @ b'!'.. => return byte,
                b' ' | b'\t' => self.at += 1,
                b'\n' | b'\r' if !self.is_within_line => self.at += 1,
                byte => return byte,
            }
        }
    }

    pub fn is_at_end(&mut self) -> bool {
        self.peek();
        self.at == self.text.len()
    }

    /// Goes from the end of one value in a sequence to the start of the next, if there is one.
    #[inline]
    pub fn seek_value(&mut self) -> Step<bool> {
        let (start, bytes) = (self.at, self.text.as_bytes());
        // `jq --seq` puts a record separator before each.
        self.at = bytes.len()
            - self.text[start..].trim_start_matches(|char: char| char.is_whitespace() || char == '\x1e').len();
        let runs_on = self.at == start && start > 0 && start < bytes.len() && !b"]}\"".contains(&bytes[start - 1]);
        if runs_on { Err(self.flaw("expected the end of the value")) } else { Ok(self.at < bytes.len()) }
    }

    /// Passes the bracket of an array or object that is within `depth` others, and says whether it holds anything.
    #[inline(always)]
    pub fn open(&mut self, close: u8, depth: usize) -> Step<bool> {
        if depth == MAX_DEPTH {
            return Err(self.too_deep());
        }
        self.at += 1;
        let is_empty = self.peek() == close;
        self.at += usize::from(is_empty);
        Ok(!is_empty)
    }

    /// Passes a comma or the closing bracket.
    #[inline(always)]
    pub fn has_more(&mut self, close: u8) -> Step<bool> {
        let byte = self.peek();
        if byte != b',' && byte != close {
            return Err(self.flaw(if close == b']' { "expected `,` or `]`" } else { "expected `,` or `}`" }));
        }
        self.at += 1;
        Ok(byte == b',')
    }

    /// Passes a key and its colon.
    #[inline(always)]
    pub fn key(&mut self) -> Step<Span> {
        if self.peek() != b'"' {
            return Err(self.flaw("expected a key in double quotes"));
        }
        let key = self.string()?;
        if self.peek() != b':' {
            return Err(self.flaw("expected `:`"));
        }
        self.at += 1;
        Ok(key)
    }

    /// Checks and passes a value that is within `depth` arrays and objects.
    #[inline]
    pub fn skip(&mut self, depth: usize) -> Step<()> {
        match self.peek() {
            b'"' => self.string().map(drop),
            b'0'..=b'9' => self.numeral().map(drop),
            open @ (b'[' | b'{') => self.skip_container(open + 2, depth),
            _ => self.scalar().map(drop),
        }
    }

    #[inline(never)]
    fn skip_container(&mut self, close: u8, depth: usize) -> Step<()> {
        let mut has_more = self.open(close, depth)?;
        while has_more {
            if close == b'}' {
                self.key()?;
            }
            self.skip(depth + 1)?;
            has_more = self.has_more(close)?;
        }
        Ok(())
    }

    /// The value that has been [peeked](Self::peek) at, which is not an array or an object.
    #[inline]
    pub fn scalar(&mut self) -> Step<Scalar> {
        let (length, scalar) = match self.text.as_bytes()[self.at..] {
            [b'"', ..] => return self.string().map(Scalar::Text),
            [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => return self.number(),
            [b'n', b'u', b'l', b'l', ..] => (4, Scalar::Missing),
            [b't', b'r', b'u', b'e', ..] => (4, Scalar::Boolean(true)),
            [b'f', b'a', b'l', b's', b'e', ..] => (5, Scalar::Boolean(false)),
            [b'N', b'a', b'N', ..] => (3, Scalar::Missing),
            ref rest if rest.starts_with(b"Infinity") => (8, Scalar::Number(f64::INFINITY)),
            ref rest if rest.starts_with(b"-Infinity") => (9, Scalar::Number(f64::NEG_INFINITY)),
            _ => return Err(self.flaw("expected a value")),
        };
        self.at += length;
        Ok(scalar)
    }

    /// A number out of range, or a whole one beyond [`MAX_EXACT`], is text.
    #[inline]
    fn number(&mut self) -> Step<Scalar> {
        let (start, is_whole) = (self.at, self.numeral()?);
        if let Some(decimal) = short_decimal(self.text.as_bytes(), start..self.at, b'.') {
            return Ok(Scalar::Number(decimal.value()));
        }
        let spelled = &self.text[start..self.at];
        let digits = spelled.trim_start_matches('-');
        let is_too_long = is_whole && (digits.len(), digits) > (MAX_WHOLE_DIGITS + 1, MAX_EXACT);
        let number = fast_float2::parse::<f64, _>(spelled).ok().filter(|number| number.is_finite() && !is_too_long);
        Ok(number.map_or(Scalar::Text(Span::verbatim(start..self.at)), Scalar::Number))
    }

    /// Passes a numeral, and says whether it has only digits.
    #[inline(always)]
    fn numeral(&mut self) -> Step<bool> {
        self.at += usize::from(self.byte() == b'-');
        if self.byte() == b'0' {
            self.at += 1
        } else {
            self.digits()?
        }
        let whole_end = self.at;
        if self.byte() == b'.' {
            self.at += 1;
            self.digits()?;
        }
        if self.byte() | 0x20 == b'e' {
            self.at += 1;
            self.at += usize::from(matches!(self.byte(), b'+' | b'-'));
            self.digits()?;
        }
        Ok(self.at == whole_end)
    }

    #[inline(always)]
    fn digits(&mut self) -> Step<()> {
        let start = self.at;
        self.seek(|eight| {
            let digits = eight ^ (ONES * u64::from(b'0'));
            digits.wrapping_add(ONES * 0x76) | digits
        });
        if self.at == start { Err(self.flaw("expected a digit")) } else { Ok(()) }
    }

    /// Goes to the first byte in which `find` sets the high bit, looking at eight at a time. It must find a zero.
    #[inline(always)]
    fn seek(&mut self, find: impl Fn(u64) -> u64) {
        loop {
            let rest = &self.text.as_bytes()[self.at..];
            let eight = rest.first_chunk().map_or_else(|| last_bytes(rest), |&eight| u64::from_le_bytes(eight));
            match find(eight) & (ONES << 7) {
                0 => self.at += 8,
                found => return self.at += found.trailing_zeros() as usize / 8,
            }
        }
    }

    #[inline(always)]
    fn string(&mut self) -> Step<Span> {
        self.at += 1;
        let (start, mut has_escapes) = (self.at, false);
        loop {
            self.seek(|eight| {
                let below = |limit: u8, bytes: u64| bytes.wrapping_sub(ONES * u64::from(limit)) & !bytes;
                // Flipping one bit puts a quote just above the control characters.
                below(0x21, eight ^ (ONES * 2)) | below(1, eight ^ (ONES * u64::from(b'\\')))
            });
            if self.byte() == b'"' {
                self.at += 1;
                return Ok(Span { has_escapes, ..Span::verbatim(start..self.at - 1) });
            }
            self.pass_escape()?;
            has_escapes = true;
        }
    }

    #[inline(never)]
    fn pass_escape(&mut self) -> Step<()> {
        if self.byte() != b'\\' {
            return Err(self.flaw("a string has a control character that is not escaped"));
        }
        self.at += escape(&self.text.as_bytes()[self.at..]).map_err(|cause| self.flaw(cause))?.1;
        Ok(())
    }

    /// A string's content, in `buffer` if it has escapes.
    pub fn content<'b>(&self, span: Span, buffer: &'b mut String) -> &'b str
    where
        'a: 'b,
    {
        let mut rest = &self.text[span.part()];
        if !span.has_escapes {
            return rest;
        }
        buffer.clear();
        while let Some(at) = rest.find('\\')
            && let Ok((char, length)) = escape(&rest.as_bytes()[at..])
        {
            buffer.push_str(&rest[..at]);
            buffer.push(char);
            rest = &rest[at + length..];
        }
        buffer.push_str(rest);
        buffer
    }

    pub fn line_at(&self, at: usize) -> u64 {
        self.first_line + count_lines(&self.text[..self.text.floor_char_boundary(at)])
    }

    #[cold]
    fn too_deep(&self) -> Box<Problem> {
        Problem::at(self.line_at(self.at), format!("values are nested more than {MAX_DEPTH} deep")).into()
    }

    /// The error for what is here.
    #[cold]
    pub fn flaw(&self, cause: &str) -> Box<Problem> {
        let rest = &self.text[self.text.floor_char_boundary(self.at)..];
        let cause = match rest.bytes().next() {
            None | Some(b'\n' | b'\r') if self.is_within_line => {
                "the line ends within a value; --input-format json reads one that spans lines"
            }
            None if !self.is_cut => "the file ends before the value does",
            _ => cause,
        };
        // What follows a fault depends on where the chunk ends, so only a word of it is shown.
        let word = rest.split(|char: char| !char.is_alphabetic() && !"/`#'".contains(char)).next().unwrap_or_default();
        let at = if word.is_empty() { String::new() } else { format!(", at {}", quoted(word)) };
        Problem::at(self.line_at(self.at), format!("this is not valid JSON: {cause}{at}")).into()
    }
}

const ONES: u64 = u64::MAX / 0xff;

/// Fewer than eight bytes, and then zeros.
#[cold]
fn last_bytes(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// The character that the escape at the start of `bytes` stands for, and the escape's length.
fn escape(bytes: &[u8]) -> Result<(char, usize), &'static str> {
    let unit = |at: usize| {
        let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    };
    let simple = match bytes.get(1) {
        Some(&same @ (b'"' | b'\\' | b'/')) => same,
        Some(b'b') => 8,
        Some(b'f') => 12,
        Some(b'n') => b'\n',
        Some(b'r') => b'\r',
        Some(b't') => b'\t',
        _ => {
            let first = unit(0).ok_or("a string has an unknown escape")?;
            let units = [first].into_iter().chain(std::iter::once_with(|| unit(6)).flatten());
            let char =
                char::decode_utf16(units).next().and_then(Result::ok).ok_or("a string has half of a surrogate pair")?;
            return Ok((char, 6 * char.len_utf16()));
        }
    };
    Ok((char::from(simple), 2))
}
