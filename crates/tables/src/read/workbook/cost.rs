//! The memory that the library will take for a zipped workbook.
//!
//! Invariant: no size that the archive claims is believed. Each part is expanded, into nothing, and counted.

use super::damaged;
use crate::error::Problem;
use crate::read::Result;
use crate::read::meter::{Charge, Meter};
use crate::read::source::BLOCK_BYTES;
use quick_xml::events::{BytesStart, Event};
use std::io::{BufRead, BufReader, Cursor, Read};
use zip::ZipArchive;

/// What one XML element may become: a shared string, or a style.
const STRING_BYTES: usize = 2 * size_of::<String>();
const STYLE_BYTES: usize = size_of::<calamine::Style>();
/// An OpenDocument sheet becomes a rectangle of values and one of formulas, each of which is copied.
const CELL_BYTES: usize = 3 * (size_of::<calamine::Data>() + size_of::<String>());
const MAX_COLUMNS: usize = 16_384;
const MAX_ROWS: usize = 1 << 20;

pub enum Kind {
    Excel,
    OpenDocument,
}

pub fn charge_for_archive(meter: Meter<'_>, bytes: &[u8], charge: &mut Charge) -> Result<Kind> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let is_open_document = archive.index_for_name("content.xml").is_some();
    if !is_open_document && !archive.file_names_raw().any(|name| name.to_ascii_lowercase().ends_with(b"workbook.xml")) {
        return Err(Problem::new("is a zip archive, and no Excel workbook of the kinds .xlsx and .ods; unpack it"));
    }
    // Only one sheet is read, and only a piece of it is held, but that piece could be nearly all of it.
    let (mut kept, mut largest_sheet) = (0, 0);
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged)?;
        let path = part.name().map(|name| name.to_ascii_lowercase()).unwrap_or_default();
        let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
        let (mut size, mut block) = (0, vec![0; BLOCK_BYTES]);
        while let count @ 1.. = part.read(&mut block).map_err(damaged)? {
            let elements = memchr::memchr_iter(b'<', &block[..count]).count();
            size += count;
            match name {
                "styles.xml" if !is_open_document => kept += count + elements * STYLE_BYTES,
                "sharedstrings.xml" | "workbook.xml" | "workbook.xml.rels" => kept += count + elements * STRING_BYTES,
                _ => largest_sheet = size.max(largest_sheet),
            }
            meter.check_limits()?;
            charge.set(kept + largest_sheet)?;
        }
    }
    if !is_open_document {
        return Ok(Kind::Excel);
    }
    charge_for_repeats(meter, BufReader::new(archive.by_name("content.xml").map_err(damaged)?), charge)?;
    Ok(Kind::OpenDocument)
}

/// A few bytes of OpenDocument can repeat a cell, or a row, a million times.
fn charge_for_repeats(meter: Meter<'_>, content: impl BufRead, charge: &mut Charge) -> Result<()> {
    let (mut xml, mut buffer, mut table) = (quick_xml::Reader::from_reader(content), Vec::new(), Table::default());
    xml.config_mut().check_end_names = false;
    loop {
        buffer.clear();
        let before = table.bytes();
        match xml.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Eof => return Ok(()),
            Event::End(end) if end.name().as_ref() == "table:table" => table = Table::default(),
            Event::Start(element) | Event::Empty(element) => table.enter(&element),
            Event::Text(text) => table.add_text(text.len()),
            _ => {}
        }
        if let more @ 1.. = table.bytes().saturating_sub(before) {
            meter.check_limits()?;
            charge.add(more)?;
        }
    }
}

/// The rectangle around the cells so far that are not empty.
#[derive(Default)]
struct Table {
    rows: usize,
    columns: usize,
    text_bytes: usize,
    /// Where the current cell ends, and how often its row and it are repeated.
    row: usize,
    column: usize,
    row_repeats: usize,
    repeats: usize,
}

impl Table {
    fn enter(&mut self, element: &BytesStart<'_>) {
        // A count that is not plain digits is taken to be as large as can be.
        let count = |name| match element.try_get_attribute(name) {
            Ok(None) => 1,
            found => found.ok().flatten().and_then(|it| it.value.parse().ok()).unwrap_or(usize::MAX).max(1),
        };
        match element.name().as_ref() {
            "table:table-row" => {
                self.row_repeats = count("table:number-rows-repeated").min(MAX_ROWS);
                (self.row, self.column) = (self.row + self.row_repeats, 0);
            }
            "table:table-cell" | "table:covered-table-cell" => {
                self.repeats = count("table:number-columns-repeated").min(MAX_COLUMNS);
                self.column += self.repeats;
                let is_content = |name: &str| name.starts_with("office:") || name == "table:formula";
                if element.attributes().with_checks(false).flatten().any(|it| is_content(it.key.as_ref())) {
                    (self.rows, self.columns) = (self.row, self.columns.max(self.column).min(MAX_COLUMNS));
                    self.add_text(element.len());
                }
            }
            "text:s" => self.add_text(count("text:c").min(1 << 15)),
            _ => self.add_text(1),
        }
    }

    fn add_text(&mut self, bytes: usize) {
        if self.rows == self.row && self.column <= self.columns {
            self.text_bytes = self.text_bytes.saturating_add(bytes.saturating_mul(self.repeats * self.row_repeats));
        }
    }

    fn bytes(&self) -> usize {
        self.rows.saturating_mul(self.columns * CELL_BYTES).saturating_add(self.text_bytes)
    }
}
