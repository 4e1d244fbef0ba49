//! How a JSON file is divided into rows, going by its start. Each extension is often used for the other's content.

use super::lexer::Lexer;
use crate::Format;
use crate::read::ReadOptions;

pub const SAMPLE_BYTES: usize = 1 << 20;
const MAX_SAMPLE_VALUES: usize = 100;
/// A sample may end within a word or an escape, which then looks like a fault this far from the end.
const LONGEST_WORD: usize = 12;
const LINE_ENDS: [char; 2] = ['\n', '\r'];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// Values that each end on the line where they start, so that a broken one is found there.
    Lines,
    /// Values one after another, laid out in any way.
    Values,
    Array,
    Document,
}

impl Framing {
    /// `None` if the text is not to be read as JSON. `format` is from the options, or else from the extension.
    pub fn of(sample: &str, format: Option<Format>, options: &ReadOptions) -> Option<Framing> {
        let is_described_as_csv = options.delimiter.is_some() || options.header_row.is_some();
        let is_possible =
            format.map_or(!is_described_as_csv, |format| matches!(format, Format::Json | Format::JsonLines));
        let glance = is_possible.then(|| Glance::at(sample))?;
        let sequence = if glance.is_in_lines { Framing::Lines } else { Framing::Values };
        let is_array = glance.first == b'[';
        Some(match format {
            // A header such as `[id],[name]`. Broken JSON is better reported as that than read as a table.
            None if !b"[{".contains(&glance.first)
                || (glance.fails_on_first_line && !b"\"{[".contains(&glance.second)) =>
            {
                return None;
            }
            Some(Format::JsonLines) if options.format.is_some() || !is_array => sequence,
            Some(Format::JsonLines) if glance.is_one_line && !b"{]".contains(&glance.second) => sequence,
            _ if glance.has_several && options.format.is_some() => Framing::Values,
            _ if glance.has_several => sequence,
            _ if is_array => Framing::Array,
            _ => Framing::Document,
        })
    }
}

/// What the first values are like.
struct Glance {
    /// The first two bytes that are not spaces.
    first: u8,
    second: u8,
    has_several: bool,
    /// Whether there are line ends, and none within a value.
    is_in_lines: bool,
    /// Whether the first value is whole, and on one line.
    is_one_line: bool,
    fails_on_first_line: bool,
}

impl Glance {
    fn at(sample: &str) -> Glance {
        let (is_whole, sample) = (sample.len() + LONGEST_WORD < SAMPLE_BYTES, sample.trim_ascii_start());
        let mut lexer = Lexer::new(sample, 1);
        let (mut count, mut spans_lines, mut is_one_line, mut has_several, mut fault) = (0, false, false, false, None);
        while count < MAX_SAMPLE_VALUES && fault.is_none() && lexer.seek_value().unwrap_or(true) {
            has_several = count > 0;
            let (start, is_sound) = (lexer.at, lexer.skip(0).is_ok());
            let is_cut_short = !is_whole && lexer.at + LONGEST_WORD > sample.len();
            let end = sample.floor_char_boundary(lexer.at);
            spans_lines |= (is_sound || is_cut_short) && sample[start..end].contains(LINE_ENDS);
            is_one_line |= is_sound && !spans_lines;
            fault = (!is_sound).then_some((end, is_cut_short || end == sample.len()));
            count += 1;
        }
        let mut bytes = sample.bytes().filter(|byte| !byte.is_ascii_whitespace());
        Glance {
            first: bytes.next().unwrap_or(0),
            second: bytes.next().unwrap_or(0),
            has_several,
            is_in_lines: !spans_lines && sample.contains(LINE_ENDS),
            is_one_line,
            fails_on_first_line: fault.is_some_and(|(at, is_end)| !is_end && !sample[..at].contains(LINE_ENDS)),
        }
    }
}
