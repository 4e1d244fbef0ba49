//! The reports of `--stats` and `--layouts`.

use crate::data::File;
use crate::diagnostics::first_line;
use crate::terminal::tell;
use retroframe::internal::{Inspect, Layout};
use retroframe::{Location, Machine};

const MAX_EXCERPT_CHARS: usize = 80;

const LEGEND: &str = "\
Nobody declares these layouts: each grows to hold every value stored so far.
An array keeps a column for each field. `uint8` takes 1 byte, `int16` 2, `int32` 4, `double` and `pointer` 8.
`or None` uses a spare value of a column, and takes a byte only if there is none. A `pointer` leads to text or a nested
array, whose own bytes are not included. `tagged` mixes kinds of value, and adds a byte.
`code8` and `code16` stand for repeated texts in 1 or 2 bytes, and become pointers if the array is changed.";

pub fn statistics(machine: &Machine) {
    let statistics = machine.statistics();
    let rows = [
        ("peak bytes", statistics.peak_bytes as u64),
        ("allocations", statistics.allocations),
        ("evolutions", statistics.evolutions),
        ("replacements", statistics.replacements),
        ("trail peak bytes", statistics.trail_peak_bytes),
        ("compilations", statistics.compilations),
        ("compile microseconds", statistics.compile_time.as_micros() as u64),
        ("exits", statistics.exits),
    ];
    rows.into_iter().for_each(|(name, count)| tell(&format!("{name:<21}{count:>12}")));
    for cliff in statistics.cliffs {
        tell(&format!("slow at {}\n    {}", excerpt(&cliff.location), cliff.cause));
    }
}

pub fn layouts(machine: &Machine, files: &[File]) {
    let of_files = files
        .iter()
        .filter_map(|file| Some((format!("the input `{}`", file.variable), Layout::of_input(&file.input)?)));
    let place = |layout: &Layout| layout.location.as_ref().map_or_else(|| "wherever it is made".to_owned(), excerpt);
    let layouts: Vec<_> =
        of_files.chain(machine.layouts().into_iter().map(|layout| (place(&layout), layout))).collect();
    if layouts.is_empty() {
        return tell("No array or record was stored.");
    }
    layouts.iter().for_each(|(place, layout)| describe(place, layout));
    tell(LEGEND);
}

fn describe(place: &str, layout: &Layout) {
    let unit = match layout.kind.as_str() {
        "array" => "for each element",
        "record" => "each, header included",
        _ => "besides the cell's own word",
    };
    let plural = if layout.bytes == 1 { "" } else { "s" };
    tell(&format!("{place}\n    {} of {}\n    {} byte{plural} {unit}", layout.kind, layout.content, layout.bytes));
    layout.cause.iter().for_each(|cause| tell(&format!("    last widened for {cause}")));
    tell("");
}

pub fn excerpt(location: &Location) -> String {
    let line: String = first_line(location).0.trim().chars().take(MAX_EXCERPT_CHARS).collect();
    format!("{location}:  {line}")
}
