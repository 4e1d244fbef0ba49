//! Splitting text into records and cells.
//!
//! This is RFC 4180, with any line ending and with spaces allowed around a cell. It is not `csv-core`, which by design
//! accepts everything: there, a quote left open swallows rows without a word, and a space before one splits the cell.
//!
//! Invariant: a quote opens a cell only at the cell's start, and [`last_boundary`] agrees with [`Records`] on that.

use crate::error::Problem;
use crate::read::Result;
use crate::read::chunks::{count_lines, last_line_end, past_line_end};
use crate::read::scan::{Quoting, each_block, mask};
use memchr::memchr;
use std::borrow::Cow;

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    /// Within the quotes if there are any, and otherwise without the spaces around it.
    pub raw: &'a str,
    pub is_quoted: bool,
}

impl<'a> Cell<'a> {
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        if self.is_quoted && self.raw.contains('"') { self.raw.replace("\"\"", "\"").into() } else { self.raw.into() }
    }

    /// Whether nothing at all is written here.
    pub fn is_blank(&self) -> bool {
        self.raw.is_empty() && !self.is_quoted
    }
}

pub struct Records<'a> {
    text: &'a str,
    delimiter: u8,
    /// Where the next record starts.
    pub offset: usize,
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, delimiter: u8, line: u64) -> Records<'a> {
        Records { text, delimiter, offset: 0, line }
    }

    /// Reads a record, and gives the line that it starts on. Cells past `max_cells` are not kept.
    pub fn next(&mut self, cells: &mut Vec<Cell<'a>>, max_cells: usize) -> Result<Option<u64>> {
        let (bytes, delimiter, line) = (self.text.as_bytes(), self.delimiter, self.line);
        cells.clear();
        if self.offset == bytes.len() {
            return Ok(None);
        }
        let mut at = self.offset;
        loop {
            let start = self.past_spaces(at);
            let quoted = if bytes.get(start) == Some(&b'"') { self.quoted(start)? } else { None };
            let cell;
            (cell, at) = quoted.unwrap_or_else(|| self.bare(start));
            if cells.len() < max_cells {
                cells.push(cell);
            }
            if bytes.get(at) != Some(&delimiter) {
                break;
            }
            at += 1;
        }
        self.offset = if at < bytes.len() { past_line_end(bytes, at) } else { at };
        self.line += 1;
        Ok(Some(line))
    }

    #[inline]
    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || byte == b'\r'
    }

    #[inline]
    fn past_spaces(&self, mut at: usize) -> usize {
        while self.text.as_bytes().get(at).is_some_and(|&byte| is_space(byte, self.delimiter)) {
            at += 1;
        }
        at
    }

    /// Looks at eight bytes at a time: most cells are shorter, and then no branch depends on their length.
    #[inline]
    fn cell_end(&self, mut at: usize) -> usize {
        const ONES: u64 = u64::MAX / 0xff;
        let bytes = self.text.as_bytes();
        while let Some(&eight) = bytes[at..].first_chunk() {
            // The lowest high bit that this sets is in the first byte that is equal to `byte`.
            let find = |byte: u8| {
                let difference = u64::from_le_bytes(eight) ^ (ONES * u64::from(byte));
                difference.wrapping_sub(ONES) & !difference
            };
            match (find(self.delimiter) | find(b'\n') | find(b'\r')) & (ONES << 7) {
                0 => at += 8,
                found => return at + found.trailing_zeros() as usize / 8,
            }
        }
        at + bytes[at..].iter().take_while(|&&byte| !self.ends_cell(byte)).count()
    }

    /// The cell at `start`, and where it ends.
    #[inline]
    fn bare(&self, start: usize) -> (Cell<'a>, usize) {
        let bytes = self.text.as_bytes();
        let end = self.cell_end(start);
        let mut last = end;
        while last > start && is_space(bytes[last - 1], self.delimiter) {
            last -= 1;
        }
        (Cell { raw: &self.text[start..last], is_quoted: false }, end)
    }

    /// The same for a cell that starts with a quote; `None` if that is just part of its text, as in `"Ulysses" by
    /// Joyce`.
    fn quoted(&mut self, open: usize) -> Result<Option<(Cell<'a>, usize)>> {
        let bytes = self.text.as_bytes();
        let Some(close) = closing_quote(bytes, open) else {
            return Err(Problem::at(self.line, "a quote opens here and is never closed"));
        };
        let (raw, end) = (&self.text[open + 1..close], self.past_spaces(close + 1));
        let inner_lines = if raw.contains(['\n', '\r']) { count_lines(raw) } else { 0 };
        if bytes.get(end).is_none_or(|&byte| self.ends_cell(byte)) {
            self.line += inner_lines;
            return Ok(Some((Cell { raw, is_quoted: true }, end)));
        }
        if raw.bytes().any(|byte| self.ends_cell(byte)) {
            let line = self.line + inner_lines;
            let cause = format!("a quote opens here, and the next, on line {line}, does not end the cell");
            return Err(Problem::at(self.line, format!("{cause}; close it, or double the quotes within it")));
        }
        Ok(None)
    }
}

#[inline]
pub fn trimmed(cell: &str) -> &str {
    cell.trim_matches([' ', '\t'])
}

#[inline]
fn is_space(byte: u8, delimiter: u8) -> bool {
    (byte == b' ' || byte == b'\t') && byte != delimiter
}

/// The first quote after `open` that is not doubled.
fn closing_quote(bytes: &[u8], open: usize) -> Option<usize> {
    let mut at = open + 1;
    loop {
        at += memchr(b'"', &bytes[at..])?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// Just past the last line end that is outside quotes. Looks only at the quotes, so it outruns the parsing threads.
pub fn last_boundary(text: &str, delimiter: u8) -> Option<usize> {
    let bytes = text.as_bytes();
    let (mut outside, mut boundary) = match memchr(b'"', bytes) {
        Some(_) => last_plain_line_end(bytes, delimiter).map_or((0, None), |end| (end, Some(end))),
        None => return last_line_end(text),
    };
    while let Some(quote) = memchr(b'"', &bytes[outside..]).map(|found| outside + found) {
        boundary = last_line_end(&text[outside..=quote]).map(|end| outside + end).or(boundary);
        let before = bytes[..quote].iter().rev().find(|&&byte| !is_space(byte, delimiter));
        let opens_cell = before.is_none_or(|byte| [delimiter, b'\n', b'\r'].contains(byte));
        match if opens_cell { closing_quote(bytes, quote) } else { Some(quote) } {
            Some(close) => outside = close + 1,
            None => return boundary,
        }
    }
    last_line_end(&text[outside..]).map(|end| outside + end).or(boundary)
}

/// Just past some LF outside quotes: the last, unless a quote turns up that does not simply open a cell, close one, or
/// double another. Up to there, quotes can be paired by counting them.
fn last_plain_line_end(bytes: &[u8], delimiter: u8) -> Option<usize> {
    let (mut quoting, mut last, mut may_open) = (Quoting::default(), None, 1);
    each_block(bytes, |offset, block| {
        let (quotes, feeds) = (mask(block, |byte| byte == b'"'), mask(block, |byte| byte == b'\n'));
        let (inside, leads) = (quoting.inside(quotes), mask(block, |byte| byte == delimiter) | feeds | quotes);
        let is_plain = quotes & inside & !(leads << 1 | may_open) == 0;
        if let Some(at) = (feeds & !inside).checked_ilog2().filter(|_| is_plain) {
            last = Some(offset + at as usize + 1);
        }
        may_open = leads >> 63;
        is_plain
    });
    last
}
