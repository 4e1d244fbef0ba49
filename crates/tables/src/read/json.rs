//! JSON and JSON Lines. The rows are the lines, or the elements of an array that is the whole document.
//!
//! Each value is first taken from `serde_json` as it is spelled, since only the spelling tells whether a double holds
//! an integer exactly.

use super::batch::Batch;
use super::chunks::{self, Chunk, Chunks, Syntax};
use super::gather::batch_of_rows;
use super::meter::{LONG_BYTES, Meter};
use super::parallel::Pipeline;
use super::tape::{MAX_DEPTH, Tape, TextId, Token, Watch};
use super::{ReadOptions, Reader, Result};
use crate::error::{Note, Problem, quoted};
use serde::de::{self, Deserializer as _, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;

pub const SAMPLE_BYTES: usize = 1 << 20;
const SPACE: [char; 4] = [' ', '\t', '\r', '\n'];

/// What the start of a text suggests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Looks {
    Lines,
    Array,
    Object,
    Other,
}

impl Looks {
    pub fn of(start: &str) -> Looks {
        let start = start.trim_start_matches(SPACE);
        let document = match start.bytes().next() {
            Some(b'[') => Looks::Array,
            Some(b'{') => Looks::Object,
            _ => return Looks::Other,
        };
        let mut lines = chunks::lines(start).filter(|line| !line.trim_matches(SPACE).is_empty());
        match serde_json::from_str::<IgnoredAny>(lines.next().unwrap_or_default()) {
            Ok(_) if lines.next().is_some() => Looks::Lines,
            // A header such as `[id],[name]`. Broken JSON is better reported as that than read as a table.
            Err(error) if !error.is_eof() && !start[1..].trim_start().starts_with(['"', '{', '[']) => Looks::Other,
            _ => document,
        }
    }
}

pub fn open(meter: Meter<'_>, mut chunks: Chunks, as_lines: bool, options: &ReadOptions) -> Result<Box<dyn Reader>> {
    let framing = match chunks.fill(meter, SAMPLE_BYTES)?.trim_start_matches(SPACE).bytes().next() {
        _ if as_lines => Framing::Lines,
        Some(b'[') => Framing::Array,
        _ => Framing::Document,
    };
    let json = Json { framing, nulls: options.nulls.clone(), text_columns: options.text_columns.clone() };
    Ok(Box::new(Pipeline::new(meter, chunks, json, options)))
}

impl Reader for Pipeline<Json> {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        self.next(meter)
    }

    fn may_add_columns(&self) -> bool {
        true
    }

    fn is_document(&self) -> bool {
        self.syntax().framing == Framing::Document
    }

    fn warnings(&self) -> Vec<Note> {
        self.encoding_warning().into_iter().collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    Lines,
    Array,
    Document,
}

pub struct Json {
    framing: Framing,
    nulls: Vec<String>,
    text_columns: Vec<String>,
}

impl Syntax for Json {
    type Parsed = Batch;

    fn last_boundary(&self, text: &str) -> Option<usize> {
        match self.framing {
            Framing::Lines => chunks::last_line_end(text),
            Framing::Array => last_comma_between_elements(text.as_bytes()),
            Framing::Document => None,
        }
    }

    /// An array is cut at a comma into two arrays.
    fn mend(&self, before: &mut String, after: &mut String) {
        if self.framing == Framing::Array {
            before.push(']');
            after.replace_range(..1, "[");
        }
    }

    fn parse(&self, chunk: &Chunk, watch: Watch<'_>) -> Result<Batch> {
        let mut tape = Tape::new(chunk.charge.payer());
        let mut parser =
            Parser { json: self, chunk, tape: &mut tape, watch, keys: Vec::new(), depth: 0, problem: None };
        let mut row = |text: &str| match text.trim_matches(SPACE) {
            text if text.starts_with(['{', '[']) => parser.value(text),
            text => parser.checked::<&RawValue>(text).and_then(|_| parser.value(text)),
        };
        match self.framing {
            Framing::Lines => chunks::lines(&chunk.text).filter(|line| !line.trim().is_empty()).try_for_each(row),
            Framing::Document => row(&chunk.text),
            Framing::Array => parser.visit(&chunk.text, true),
        }?;
        batch_of_rows(tape, watch)
    }
}

/// A comma with an element on each side, so that cutting there neither hides nor makes an error.
fn last_comma_between_elements(bytes: &[u8]) -> Option<usize> {
    let (mut at, mut depth, mut previous) = (0, 0_usize, b'[');
    let (mut comma, mut last) = (None, None);
    while let Some(&byte) = bytes.get(at) {
        at += 1;
        if byte.is_ascii_whitespace() {
            continue;
        }
        last = comma.take().filter(|_| !b"],".contains(&byte)).or(last);
        match byte {
            b'"' => loop {
                let Some(found) = bytes.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) else {
                    return last;
                };
                at += found + 1;
                if bytes[at - 1] == b'"' {
                    break;
                }
                at += 1;
            },
            b'[' | b'{' => depth += 1,
            b']' | b'}' if depth <= 1 => break,
            b']' | b'}' => depth -= 1,
            b',' if depth == 1 && !b"[,".contains(&previous) => comma = Some(at - 1),
            _ => {}
        }
        previous = byte;
    }
    last
}

struct Parser<'a> {
    json: &'a Json,
    chunk: &'a Chunk,
    tape: &'a mut Tape,
    watch: Watch<'a>,
    /// Of the objects that are open, outermost first.
    keys: Vec<TextId>,
    /// A row's fields are at 1.
    depth: usize,
    /// What stopped a visitor, which can itself only give serde's errors.
    problem: Option<Problem>,
}

impl Parser<'_> {
    /// The line on which a part of the chunk starts.
    fn line_of(&self, part: &str) -> u64 {
        let offset = part.as_ptr().addr() - self.chunk.text.as_ptr().addr();
        self.chunk.first_line + chunks::count_lines(&self.chunk.text[..offset])
    }

    #[cold]
    fn broken(&self, part: &str, error: &serde_json::Error) -> Problem {
        // serde_json counts only LFs, and counts from the start of the part.
        let line_start: usize = part.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let place = part.floor_char_boundary(line_start + error.column().saturating_sub(1));
        let message = error.to_string();
        let cause = match message.rsplit_once(" at line ") {
            _ if error.is_eof() && self.json.framing == Framing::Lines => {
                "the line ends within a value; --input-format json reads one that spans lines"
            }
            _ if error.is_eof() => "the file ends before the value does",
            Some((cause, _)) => cause,
            None => &message,
        };
        // What follows a fault depends on where the chunk ends, so only a word of it is shown.
        let word = part[place..]
            .split(|char: char| !char.is_alphabetic() && !"/`#'".contains(char))
            .next()
            .unwrap_or_default();
        let at = if word.is_empty() { String::new() } else { format!(", at {}", quoted(word)) };
        Problem::at(self.line_of(&part[place..]), format!("this is not valid JSON: {cause}{at}"))
    }

    fn checked<'t, T: de::Deserialize<'t>>(&self, text: &'t str) -> Result<T> {
        serde_json::from_str(text).map_err(|error| self.broken(text, &error))
    }

    /// Adds a value. Anything but an array or an object is known to be well formed.
    fn value(&mut self, text: &str) -> Result<()> {
        self.tape.check(self.watch)?;
        match text.bytes().next() {
            Some(b'{' | b'[') if self.depth == MAX_DEPTH => {
                return Err(Problem::at(self.line_of(text), format!("values are nested more than {MAX_DEPTH} deep")));
            }
            Some(b'{' | b'[') => {
                self.depth += 1;
                self.visit(text, false)?;
                self.depth -= 1;
            }
            Some(b'"') => match self.string(text)? {
                string if self.depth == 1 && self.json.nulls.iter().any(|null| *null == string) => {
                    self.tape.push(Token::Missing);
                }
                string => self.tape.push_text(&string),
            },
            Some(b'n') => self.tape.push(Token::Missing),
            Some(first @ (b't' | b'f')) => self.tape.push(Token::Boolean(first == b't')),
            _ => match exact_number(text) {
                Some(number) => self.tape.push(Token::Number(number)),
                None => self.tape.push_text(text),
            },
        }
        Ok(())
    }

    fn string<'t>(&self, spelled: &'t str) -> Result<Cow<'t, str>> {
        Ok(if spelled.contains('\\') {
            Cow::Owned(self.checked(spelled)?)
        } else {
            spelled[1..spelled.len() - 1].into()
        })
    }

    fn visit(&mut self, text: &str, is_table: bool) -> Result<()> {
        // Each level scans all that it holds before it adds anything to the tape.
        if text.len() > LONG_BYTES {
            (self.watch)()?;
        }
        let mut deserializer = serde_json::Deserializer::from_str(text);
        let outcome =
            deserializer.deserialize_any(Container { parser: self, is_table }).and_then(|()| deserializer.end());
        outcome.map_err(|error| self.problem.take().unwrap_or_else(|| self.broken(text, &error)))
    }

    fn field(&mut self, key: &str, value: &str) -> Result<()> {
        let key = self.string(key)?;
        self.keys.push(self.tape.text_id(&key));
        let is_number = value.starts_with(|first: char| first == '-' || first.is_ascii_digit());
        if is_number && self.depth == 1 && self.json.nulls.iter().any(|null| null == value) {
            self.tape.push(Token::Missing);
        } else if is_number && self.depth == 1 && self.json.text_columns.iter().any(|column| *column == key) {
            self.tape.push_text(value);
        } else {
            self.value(value)?;
        }
        Ok(())
    }

    fn stop<E: de::Error>(&mut self, problem: Problem) -> E {
        self.problem = Some(problem);
        E::custom("stopped")
    }
}

/// `None` for a number out of range, and for an integer that a double would round.
fn exact_number(text: &str) -> Option<f64> {
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite())?;
    (text.len() <= 15 || text.contains(['.', 'e', 'E']) || format!("{number:.0}") == text).then_some(number)
}

struct Container<'p, 'a> {
    parser: &'p mut Parser<'a>,
    /// Whether this is the array of rows, which has no token of its own.
    is_table: bool,
}

impl<'de> Visitor<'de> for Container<'_, '_> {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> std::result::Result<(), A::Error> {
        let (Container { parser, is_table }, mut count) = (self, 0);
        let start = (!is_table).then_some(parser.tape.tokens.len());
        parser.tape.tokens.extend(start.map(|_| Token::Missing));
        while let Some(element) = elements.next_element::<&RawValue>()? {
            parser.value(element.get()).map_err(|problem| parser.stop(problem))?;
            count += 1;
        }
        if let Some(start) = start {
            parser.tape.tokens[start] = Token::List { count };
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> std::result::Result<(), A::Error> {
        let parser = self.parser;
        let (start, first_key) = (parser.tape.tokens.len(), parser.keys.len());
        parser.tape.push(Token::Missing);
        while let Some((key, value)) = entries.next_entry::<&RawValue, &RawValue>()? {
            parser.field(key.get(), value.get()).map_err(|problem| parser.stop(problem))?;
        }
        let names = &parser.keys[first_key..];
        let keys = parser.tape.keys_id(names, parser.depth == 1);
        parser.tape.tokens[start] = Token::Object { keys, count: names.len() as u32 };
        parser.keys.truncate(first_key);
        Ok(())
    }
}
