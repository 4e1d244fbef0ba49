//! Choosing a reader: by the flag, else by the content's signature, else by the extension, else by how the text looks.

use super::chunks::Chunks;
use super::decode::TextInput;
use super::meter::Meter;
use super::source::{Origin, Position};
use super::{ReadOptions, Reader, Result, Source, csv, files, json};
use crate::Format;
use crate::error::Problem;
use std::path::Path;

const SIGNATURE_BYTES: usize = 8;

pub fn open(meter: Meter<'_>, source: &Source, options: &ReadOptions, position: &Position) -> Result<Box<dyn Reader>> {
    if let Origin::Files(set) = &source.origin {
        return files::open(meter, set, options, position);
    }
    let mut input = source.open(meter, position)?;
    let format = match options.format {
        Some(format) => Some(format),
        None if is_workbook(input.peek(meter, SIGNATURE_BYTES)?) => {
            meter.leave_worker()?;
            #[cfg(feature = "arrow")]
            return super::workbook::open(meter, input, options);
            #[cfg(not(feature = "arrow"))]
            return Err(Problem::new("is a zip archive or an Excel workbook; workbooks need the `arrow` feature"));
        }
        None => {
            by_signature(input.peek(meter, SIGNATURE_BYTES)?)?.or_else(|| Format::of_path(Path::new(source.name())))
        }
    };
    if matches!(format, Some(Format::Parquet | Format::Arrow)) {
        meter.leave_worker()?;
    }
    match format {
        #[cfg(feature = "arrow")]
        Some(format @ (Format::Parquet | Format::Arrow)) => {
            super::arrow::open(meter, source, input, format, options, position)
        }
        #[cfg(not(feature = "arrow"))]
        Some(Format::Parquet | Format::Arrow) => Err(Problem::new(crate::format::NO_ARROW)),
        Some(Format::Snapshot) => Err(Problem::Snapshot(crate::snapshot::Opened(input.into_reader()))),
        Some(Format::Text | Format::Table) => {
            Err(Problem::new("--input-format takes csv, tsv, json, jsonl, parquet, arrow or snapshot"))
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
    match json::Framing::of(chunks.fill(meter, json::SAMPLE_BYTES)?, format, options) {
        Some(framing) => Ok(json::open(meter, chunks, framing, options)),
        None => csv::open(meter, chunks, format == Some(Format::Tsv), options),
    }
}

pub fn is_named_as_workbook(name: &Path) -> bool {
    let extension = name.extension().unwrap_or_default();
    ["xlsx", "xlsm", "xls", "ods"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// A zip archive, or the container of Office's older files.
fn is_workbook(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..])
}

fn by_signature(start: &[u8]) -> Result<Option<Format>> {
    match start {
        _ if start.starts_with(retroframe_vm::snapshot::SIGNATURE) => Ok(Some(Format::Snapshot)),
        // A column may be called PAR1, but what follows it is then text.
        [b'P', b'A', b'R', b'1', 0x15 | 0x16 | 0x19, ..] => Ok(Some(Format::Parquet)),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => Ok(Some(Format::Arrow)),
        // Before Arrow 0.15 a stream started with its schema's length, and then where in the schema its root is.
        [length, _, _, 0, 4 | 8 | 12 | 16 | 20 | 24, 0, 0, 0, ..] if length % 8 == 4 => Ok(Some(Format::Arrow)),
        [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'B', b'Z', b'h', _, b'1', b'A', ..] => {
            Err(Problem::new("is compressed, and not with gzip, Zstandard or Brotli; decompress it first"))
        }
        _ => Ok(None),
    }
}
