//! Cutting text into chunks that can be parsed apart.
//!
//! Invariant: a chunk is whole records, and knows the line that it starts on. LF, CRLF and CR each end one line.

use super::Result;
use super::decode::{Decoded, TextInput};
use super::meter::{Charge, LONG_BYTES, Meter};
use super::source::BLOCK_BYTES;
use super::tape::Watch;
use crate::error::{Note, Problem};
use memchr::{memchr_iter, memchr2, memrchr2};

/// Guesses about a file are made from this much of its start.
const SAMPLE_BYTES: usize = 64 << 10;
/// So that positions within a chunk fit 32 bits.
const MAX_CHUNK_BYTES: usize = 2 << 30;

/// A text format.
pub trait Syntax: Send + Sync + 'static {
    /// What a chunk becomes.
    type Parsed: Send;

    /// Where the last record that is surely whole ends, in text that starts with a record.
    fn last_boundary(&self, text: &str) -> Option<usize>;

    fn parse(&self, chunk: &Chunk, watch: Watch<'_>) -> Result<Self::Parsed>;
}

pub struct Chunk {
    pub text: String,
    pub first_line: u64,
    pub line_ends: u64,
    pub is_last: bool,
    pub charge: Charge,
}

pub struct Chunks {
    input: TextInput,
    /// Decoded, and not yet in a chunk.
    text: String,
    first_line: u64,
    is_exhausted: bool,
    is_finished: bool,
    charge: Charge,
    pub encoding_warning: Option<Note>,
}

impl Chunks {
    pub fn new(meter: Meter<'_>, input: TextInput) -> Chunks {
        Chunks {
            input,
            text: String::new(),
            first_line: 1,
            is_exhausted: false,
            is_finished: false,
            charge: Charge::new(meter.allowance),
            encoding_warning: None,
        }
    }

    pub fn line(&self) -> u64 {
        self.first_line
    }

    /// Makes `bytes` of text ready, or all that is left, and gives them.
    pub fn fill(&mut self, meter: Meter<'_>, bytes: usize) -> Result<&str> {
        while self.text.len() < bytes && !self.is_exhausted {
            let decoded = self.input.read(meter, &mut self.text);
            let line = || self.first_line + count_lines(&self.text);
            match decoded.map_err(|problem| problem.near(line()))? {
                Decoded::More => {}
                Decoded::Guessing(name) => {
                    let message = format!("the text is not UTF-8, so it was read as {name}; --encoding names another");
                    self.encoding_warning = Some(Note::at(line(), message));
                }
                Decoded::End => self.is_exhausted = true,
            }
            self.charge.set(self.text.len())?;
        }
        Ok(&self.text[..self.text.floor_char_boundary(bytes)])
    }

    /// The next lines, for guessing from: always whole ones, and at least one.
    pub fn sample(&mut self, meter: Meter<'_>) -> Result<&str> {
        let mut bytes = SAMPLE_BYTES;
        loop {
            let end = last_line_end(self.fill(meter, bytes)?);
            match end {
                _ if self.is_exhausted && self.text.len() <= bytes => return Ok(&self.text),
                Some(end) => return Ok(&self.text[..end]),
                None => bytes = self.doubled(meter, bytes)?,
            }
        }
    }

    /// Drops the start of the sample.
    pub fn skip(&mut self, bytes: usize) {
        self.first_line += count_lines(&self.text[..bytes]);
        self.text.drain(..bytes);
    }

    /// Drops whatever comes before a line.
    pub fn skip_to_line(&mut self, meter: Meter<'_>, line: u64) -> Result<()> {
        while self.first_line < line {
            let count = usize::try_from(line - self.first_line).unwrap_or(usize::MAX);
            match lines(self.sample(meter)?).take(count).map(str::len).sum() {
                0 => break,
                bytes => self.skip(bytes),
            }
        }
        Ok(())
    }

    pub fn next(&mut self, meter: Meter<'_>, syntax: &impl Syntax, mut bytes: usize) -> Result<Option<Chunk>> {
        if self.is_finished {
            return Ok(None);
        }
        let end = loop {
            let boundary = syntax.last_boundary(self.fill(meter, bytes)?);
            self.is_finished = self.is_exhausted && self.text.len() <= bytes;
            match boundary {
                _ if self.is_finished => break self.text.len(),
                Some(end) => break end,
                None => bytes = self.doubled(meter, bytes)?,
            }
        };
        // The shorter side is copied. A copy of a long chunk would take memory that has not been paid for.
        let text = if end > LONG_BYTES.min(self.text.len() / 2) {
            let mut rest =
                String::with_capacity(if self.is_exhausted { 0 } else { bytes.min(LONG_BYTES) + BLOCK_BYTES });
            rest.push_str(&self.text[end..]);
            self.text.truncate(end);
            std::mem::replace(&mut self.text, rest)
        } else {
            self.text.drain(..end).as_str().to_owned()
        };
        self.charge.set(self.text.len())?;
        let (first_line, line_ends) = (self.first_line, count_lines(&text));
        let charge = Charge::of(self.charge.payer(), text.len())?;
        self.first_line += line_ends;
        Ok(Some(Chunk { text, first_line, line_ends, is_last: self.is_finished, charge }))
    }

    fn doubled(&self, meter: Meter<'_>, bytes: usize) -> Result<usize> {
        if bytes > LONG_BYTES / 2 {
            meter.leave_worker()?;
        }
        if bytes >= MAX_CHUNK_BYTES {
            return Err(Problem::at(self.first_line, "a record from here on is over 2 GB long; is a quote left open?"));
        }
        Ok((bytes * 2).clamp(1, MAX_CHUNK_BYTES))
    }
}

pub fn count_lines(text: &str) -> u64 {
    let bytes = text.as_bytes();
    let lone_returns = memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n')).count();
    (memchr_iter(b'\n', bytes).count() + lone_returns) as u64
}

/// Just past the line end that starts at `at`.
pub fn past_line_end(bytes: &[u8], at: usize) -> usize {
    at + if bytes[at..].starts_with(b"\r\n") { 2 } else { 1 }
}

/// Just past the last line end. A CR at the very end does not count, since an LF may follow.
pub fn last_line_end(text: &str) -> Option<usize> {
    memrchr2(b'\n', b'\r', text.strip_suffix('\r').unwrap_or(text).as_bytes()).map(|at| at + 1)
}

/// Lines, each with its line end.
pub fn lines(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let end = memchr2(b'\n', b'\r', text.as_bytes()).map_or(text.len(), |at| past_line_end(text.as_bytes(), at));
        let line;
        (line, text) = text.split_at(end);
        Some(line).filter(|line| !line.is_empty())
    })
}
