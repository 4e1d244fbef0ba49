//! Choosing a reader: by the flag, else by the content's signature, else by the extension, else by how the text looks.

use super::chunks::Chunks;
use super::decode::TextInput;
use super::meter::Meter;
use super::source::Position;
use super::{ReadOptions, Reader, Result, Source, csv, json};
use crate::Format;
use crate::error::Problem;
use std::path::Path;

const SIGNATURE_BYTES: usize = 8;

pub fn open(meter: Meter<'_>, source: &Source, options: &ReadOptions, position: &Position) -> Result<Box<dyn Reader>> {
    let mut input = source.open(meter, position)?;
    let format = match options.format {
        Some(format) => Some(format),
        None => {
            by_signature(input.peek(meter, SIGNATURE_BYTES)?)?.or_else(|| Format::of_path(Path::new(source.name())))
        }
    };
    match format {
        #[cfg(feature = "arrow")]
        Some(format @ (Format::Parquet | Format::Arrow)) => {
            super::arrow::open(meter, source, input, format, options, position)
        }
        #[cfg(not(feature = "arrow"))]
        Some(Format::Parquet | Format::Arrow) => Err(Problem::new(crate::format::NO_ARROW)),
        Some(Format::Text | Format::Table) => {
            Err(Problem::new("--input-format takes csv, tsv, json, jsonl, parquet or arrow"))
        }
        _ => open_text(meter, Chunks::new(meter, TextInput::new(meter, input, options)?), format, options),
    }
}

fn open_text(
    meter: Meter<'_>,
    mut chunks: Chunks,
    format: Option<Format>,
    options: &ReadOptions,
) -> Result<Box<dyn Reader>> {
    let looks = json::Looks::of(chunks.fill(meter, json::SAMPLE_BYTES)?);
    let is_described_as_csv = options.delimiter.is_some() || options.header_row.is_some();
    let as_lines = match format {
        Some(Format::Json | Format::JsonLines) if options.format.is_some() => format == Some(Format::JsonLines),
        // Each of the two extensions is often used for the other's content.
        Some(Format::JsonLines) => looks != json::Looks::Array,
        Some(Format::Json) => looks == json::Looks::Lines,
        None if looks != json::Looks::Other && !is_described_as_csv => looks == json::Looks::Lines,
        _ => return csv::open(meter, chunks, format == Some(Format::Tsv), options),
    };
    json::open(meter, chunks, as_lines, options)
}

fn by_signature(start: &[u8]) -> Result<Option<Format>> {
    let refused = |what: &str| Err(Problem::new(format!("is {what}")));
    match start {
        // A column may be called PAR1, but what follows it is then text.
        [b'P', b'A', b'R', b'1', 0x15 | 0x16 | 0x19, ..] => Ok(Some(Format::Parquet)),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => Ok(Some(Format::Arrow)),
        // Before Arrow 0.15 a stream started with its schema's length, and then where in the schema its root is.
        [length, _, _, 0, 4 | 8 | 12 | 16 | 20 | 24, 0, 0, 0, ..] if length % 8 == 4 => Ok(Some(Format::Arrow)),
        [b'P', b'K', 3, 4, ..] => refused("a zip archive or an Excel workbook; unpack it, or save the sheet as CSV"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => refused("an Excel workbook; save the sheet as CSV"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'B', b'Z', b'h', _, b'1', b'A', ..] => {
            refused("compressed, and not with gzip; decompress it first")
        }
        _ => Ok(None),
    }
}
