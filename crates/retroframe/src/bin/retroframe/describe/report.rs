//! Lays out the description of a table.
//!
//! Invariant: a line fits the width, if that is 80 or more. A range that does not fit takes a second line, and only
//! then is anything cut short.

use crate::terminal::escaped;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

pub const BARS: usize = 9;
const HEADINGS: [&str; 7] = ["column", "kinds", "missing", "distinct", "range", "histogram", "stored"];
const NAME: usize = 0;
const RANGE: usize = 4;
const IS_FIGURE: [bool; 7] = [false, false, true, true, false, false, true];
const GAP: &str = "  ";
const USUAL_WIDTH: usize = 80;
/// A date, and the dots before it.
const LEAST_RANGE_WIDTH: usize = 13;

type Line = [String; 7];

pub struct Table<'a> {
    pub name: &'a str,
    pub row_count: u64,
    pub columns: Vec<Column>,
}

pub struct Column {
    pub name: String,
    /// With how many cells are of each, the commonest first.
    pub kinds: Vec<(String, u64)>,
    pub missing: u64,
    pub distinct: u64,
    /// The least and the greatest, or the only one, of the commonest kind.
    pub range: Vec<String>,
    pub bars: Vec<u64>,
    pub stored_bytes: usize,
}

impl Table<'_> {
    /// `width` is `usize::MAX` where there is no terminal.
    pub fn render(&self, width: usize) -> String {
        let width = if width == usize::MAX { USUAL_WIDTH } else { width.max(USUAL_WIDTH) };
        let lines = |range_width| self.columns.iter().flat_map(move |column| column.lines(range_width));
        let mut widths = widths_of(lines(usize::MAX));
        let fixed = widths.iter().sum::<usize>() - widths[NAME] - widths[RANGE] + 6 * GAP.len();
        let room = width.saturating_sub(fixed);
        let name_width = widths[NAME].min(room.saturating_sub(widths[RANGE].min(LEAST_RANGE_WIDTH)).max(6));
        let range_width = room.saturating_sub(name_width).max(5);
        widths = widths_of(lines(range_width));
        (widths[NAME], widths[RANGE]) = (name_width, widths[RANGE].min(range_width));

        let stored = bytes(self.columns.iter().map(|column| column.stored_bytes).sum());
        let counts = [counted(self.row_count, "row"), counted(self.columns.len() as u64, "column")].join(", ");
        let head = [HEADINGS.map(String::from), widths.map(|width| "─".repeat(width))];
        let body: String = head.into_iter().chain(lines(range_width)).map(|line| aligned(&line, &widths)).collect();
        format!("{}: {counts}, {stored} stored\n\n{body}", one_line(self.name))
    }
}

impl Column {
    fn lines(&self, range_width: usize) -> Vec<Line> {
        let kind = |(kind, count): &(String, u64)| match self.kinds.len() {
            1 => kind.clone(),
            _ => format!("{kind} {}", grouped(*count)),
        };
        let kinds: Vec<String> = self.kinds.iter().map(kind).collect();
        let is_number = self.kinds.first().is_some_and(|(kind, _)| kind == "number");
        let ends: Vec<String> =
            self.range.iter().map(|end| if is_number { rounded(end) } else { one_line(end) }).collect();
        let range = match &ends[..] {
            [least, greatest] if ends.join(" .. ").width() > range_width => {
                vec![least.clone(), format!(".. {greatest}")]
            }
            _ => vec![ends.join(" .. ")],
        };
        let mut lines = vec![Line::default(); kinds.len().max(range.len())];
        let (missing, distinct) = (grouped(self.missing), grouped(self.distinct));
        let (name, stored) = (one_line(&self.name), bytes(self.stored_bytes));
        lines[0] = [name, String::new(), missing, distinct, String::new(), histogram(&self.bars), stored];
        for (place, cells) in [(1, kinds), (RANGE, range)] {
            lines.iter_mut().zip(cells).for_each(|(line, cell)| line[place] = cell);
        }
        lines
    }
}

fn widths_of(lines: impl Iterator<Item = Line>) -> [usize; 7] {
    lines.fold(HEADINGS.map(str::len), |widths, line| std::array::from_fn(|at| widths[at].max(line[at].width())))
}

fn aligned(line: &Line, widths: &[usize; 7]) -> String {
    let cell = |at: usize| {
        let text = clipped(&line[at], widths[at]);
        let padding = " ".repeat(widths[at].saturating_sub(text.width()));
        if IS_FIGURE[at] { padding + &text } else { text + &padding }
    };
    (0..line.len()).map(cell).collect::<Vec<_>>().join(GAP).trim_end().to_owned() + "\n"
}

fn clipped(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.to_owned();
    }
    let mut used = 0;
    let fits = |char: &char| {
        used += char.width().unwrap_or(0);
        used < width
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

fn one_line(text: &str) -> String {
    if text.is_empty() { "\"\"".to_owned() } else { escaped(text).replace(['\n', '\t'], " ") }
}

/// Only an empty bar is blank.
fn histogram(bars: &[u64]) -> String {
    let tallest = bars.iter().copied().max().unwrap_or(0).max(1);
    bars.iter()
        .map(|&bar| [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][(8 * bar).div_ceil(tallest) as usize])
        .collect()
}

/// A fraction to six digits.
fn rounded(number: &str) -> String {
    let Some(fraction) = number.parse::<f64>().ok().filter(|_| number.contains('.')) else { return number.to_owned() };
    let is_long = (1e6..1e12).contains(&fraction.abs());
    let short = if is_long { fraction.round() } else { format!("{fraction:.5e}").parse().unwrap_or(fraction) };
    if (1e-4..1e12).contains(&short.abs()) { short.to_string() } else { format!("{short:e}") }
}

fn grouped(count: u64) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

fn bytes(count: usize) -> String {
    let units = [(30, "GB"), (20, "MB"), (10, "KB")];
    let Some((shift, unit)) = units.into_iter().find(|&(shift, _)| count >> shift > 0) else {
        return format!("{count} B");
    };
    let amount = count as f64 / (1_u64 << shift) as f64;
    format!("{amount:.*} {unit}", usize::from(amount < 9.95))
}
