//! Finding all the cells of a regular chunk at once, a block of bytes at a time.
//!
//! Invariant: a chunk has a grid only if [`Records`](super::split::Records) would split it in the same places, into rows
//! that are all equally wide. Anything else is left to that, and so is every error.

use crate::read::chunks::{Chunk, count_lines};
use crate::read::scan::{Quoting, each_block, mask, pop};
use std::ops::Range;

pub struct Grid<'a> {
    pub text: &'a str,
    /// Where each cell starts, row by row, and then where one more would. A delimiter or an LF comes before each.
    starts: Vec<u32>,
    width: usize,
    has_returns: bool,
    /// Whether some quoted cell has a doubled quote.
    pub has_escapes: bool,
    first_line: u64,
    /// The line of each row, if some row has several.
    lines: Vec<u64>,
}

impl<'a> Grid<'a> {
    /// `text` is the start of the chunk's, and is under 4 GB.
    pub fn new(chunk: &Chunk, text: &'a str, delimiter: u8, width: usize) -> Option<Grid<'a>> {
        let (bytes, first_line) = (text.as_bytes(), chunk.first_line);
        let mut starts = Vec::with_capacity(bytes.len().min((chunk.line_ends as usize + 1) * width) + 16);
        starts.push(0);
        let mut grid =
            Grid { text, starts, width, has_returns: false, has_escapes: false, first_line, lines: Vec::new() };
        let line_ends = if text.len() == chunk.text.len() { chunk.line_ends } else { count_lines(text) };
        let mut row_count = if memchr::memchr2(b'"', b'\r', bytes).is_none() {
            each_block(bytes, |offset, block| {
                grid.add_cells(offset, mask(block, |byte| (byte == delimiter) | (byte == b'\n')));
                true
            });
            line_ends as usize
        } else {
            grid.scan_with_quotes(delimiter)?
        };
        let has_long_rows = row_count as u64 != line_ends;
        if bytes.last() != Some(&b'\n') {
            grid.starts.push(bytes.len() as u32 + 1);
            row_count += 1;
        }
        // If each row ends where it should, no line end is left over to be anywhere else.
        let ends_line = |&next: &u32| bytes.get(next as usize - 1).is_none_or(|&byte| byte == b'\n');
        if bytes.is_empty()
            || grid.starts.len() != row_count * width + 1
            || !grid.starts[width..].iter().step_by(width).all(ends_line)
        {
            return None;
        }
        if has_long_rows {
            let spans =
                (1..row_count).map(|row| grid.starts[(row - 1) * width] as usize..grid.starts[row * width] as usize);
            grid.lines = vec![first_line];
            spans.for_each(|span| grid.lines.push(grid.lines[grid.lines.len() - 1] + count_lines(&text[span])));
        }
        Some(grid)
    }

    /// Adds a cell after each byte in a mask. Eight at a time, so that the count seldom decides a branch.
    #[inline(always)]
    fn add_cells(&mut self, offset: usize, mut ends: u64) {
        let count = self.starts.len() + ends.count_ones() as usize;
        while ends != 0 {
            self.starts.extend_from_slice(&[(); 8].map(|()| (offset + 1 + pop(&mut ends)) as u32));
        }
        self.starts.truncate(count);
    }

    /// Counts the line ends outside quotes; or gives `None` unless each pair of quotes is all of a cell, and each CR
    /// outside them is followed by an LF.
    fn scan_with_quotes(&mut self, delimiter: u8) -> Option<usize> {
        let (bytes, mut quoting, mut row_count) = (self.text.as_bytes(), Quoting::default(), 0);
        let (mut last_end, mut last_close, mut last_return) = (1 << 63, 0, 0);
        let after = |ours: u64, last: &mut u64| ours << 1 | std::mem::replace(last, ours) >> 63;
        let is_regular = each_block(bytes, |offset, block| {
            let quotes = mask(block, |byte| byte == b'"');
            let inside = quoting.inside(quotes);
            let feeds = mask(block, |byte| byte == b'\n') & !inside;
            let returns = mask(block, |byte| byte == b'\r') & !inside;
            let ends = mask(block, |byte| byte == delimiter) & !inside | feeds;
            let past_text = u64::MAX.unbounded_shl((bytes.len() - offset).min(64) as u32);
            let (opens, after_close) = (quotes & inside, after(quotes & !inside, &mut last_close));
            self.has_returns |= returns != 0;
            self.has_escapes |= opens & after_close != 0;
            self.add_cells(offset, ends);
            row_count += feeds.count_ones() as usize;
            opens & !(after(ends, &mut last_end) | after_close)
                | after_close & !(ends | returns | opens | past_text)
                | after(returns, &mut last_return) & !feeds
                == 0
        });
        (is_regular && !quoting.is_open).then_some(row_count)
    }

    pub fn row_count(&self) -> usize {
        self.starts.len() / self.width - usize::from(self.width == 1)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.starts)
    }

    pub fn line(&self, row: usize) -> u64 {
        self.lines.get(row).copied().unwrap_or(self.first_line + row as u64)
    }

    /// Whether every row starts with something other than a space or the delimiter.
    pub fn are_first_cells_filled(&self, delimiter: u8) -> bool {
        let mut firsts = self.starts.iter().step_by(self.width).filter_map(|&at| self.text.as_bytes().get(at as usize));
        firsts.all(|&first| first > b' ' && first != delimiter)
    }

    /// Where a column's cells are, from one row on.
    #[inline(always)]
    pub fn cells(&self, first_row: usize, column: usize) -> impl Iterator<Item = Range<usize>> {
        let (starts, width, bytes) = (&self.starts[..], self.width, self.text.as_bytes());
        let (mut index, may_have_return) = (first_row * width + column, self.has_returns && column + 1 == width);
        std::iter::from_fn(move || {
            let &[start, next] = starts.get(index..)?.first_chunk::<2>()?;
            let (start, end) = (start as usize, next as usize - 1);
            index += width;
            Some(start..end - usize::from(may_have_return && bytes[start..end].ends_with(b"\r")))
        })
    }

    /// Where a cell is, with its quotes and spaces.
    #[inline(always)]
    pub fn cell(&self, row: usize, column: usize) -> Range<usize> {
        self.cells(row, column).next().unwrap_or_default()
    }
}
