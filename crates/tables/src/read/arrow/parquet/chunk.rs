//! The stored pages of one column of one row group, as the library fetches them.
//!
//! Invariant: the library gets a page only if the run can afford its size when decompressed, and that size is true.

use super::Refusal;
use super::thrift::{self, BOOLEAN, I32, STRUCT};
use crate::read::arrow::stored::Stored;
use crate::read::arrow::{MAX_COMPRESSION_RATIO, damaged};
use crate::read::meter::Charge;
use crate::read::{Result, lock};
use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use parquet::basic::Compression;
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

/// Old writers left a dictionary's header out of a chunk's size, so its last page may end this much later.
const MAX_OVERHANG_BYTES: i64 = 100;
const BROTLI_BUFFER_BYTES: usize = 32 << 10;
/// How LZ4's two framed formats start.
const LZ4_FRAMES: [[u8; 4]; 2] = [[0x04, 0x22, 0x4d, 0x18], [0x02, 0x21, 0x4c, 0x18]];
const MAX_LZ4_RATIO: usize = 255;

#[derive(Clone)]
pub struct Chunk {
    file: Stored,
    compression: Compression,
    refusal: Refusal,
    /// No page starts at or after this.
    end: u64,
    /// That of the page that the library will fetch next, or has just fetched.
    header: Arc<Mutex<Header>>,
    /// Where the last page that was fetched ends.
    position: Arc<Mutex<u64>>,
}

/// What a page claims.
#[derive(Clone, Copy, Default)]
struct Header {
    expanded_bytes: usize,
    /// In the second version of pages, levels come before the compressed part.
    level_bytes: usize,
}

impl Chunk {
    /// Also gives the description of the chunk that the library is to go by.
    pub fn new(file: &Stored, about: &ColumnChunkMetaData, refusal: &Refusal) -> Result<(Chunk, ColumnChunkMetaData)> {
        // Some writers put 0 for a page that the chunk lacks.
        let offsets = about.dictionary_page_offset().into_iter().chain([about.data_page_offset()]);
        let (start, length) = (offsets.filter(|&offset| offset != 0).min().unwrap_or(0), about.compressed_size());
        if !file.contains(start, length) {
            return Err(damaged("a column's size or place is impossible"));
        }
        let chunk = Chunk {
            file: file.clone(),
            compression: about.compression(),
            refusal: refusal.clone(),
            end: (start + length) as u64,
            header: Arc::default(),
            position: Arc::new(Mutex::new(start as u64)),
        };
        let told = about.clone().into_builder().set_dictionary_page_offset(None).set_data_page_offset(start);
        let told = told.set_total_compressed_size(length + MAX_OVERHANG_BYTES);
        let told =
            told.set_compression(if chunk.is_expanded_here() { Compression::UNCOMPRESSED } else { chunk.compression });
        Ok((chunk, told.build().map_err(damaged)?))
    }

    pub fn is_at_end(&self) -> bool {
        *lock(&self.position) >= self.end
    }

    /// The library would decompress these two to their end, whatever size was claimed.
    fn is_expanded_here(&self) -> bool {
        matches!(self.compression, Compression::GZIP(_) | Compression::BROTLI(_))
    }

    /// Decompresses the page that has just been fetched, unless the library has.
    pub fn expand(&self, page: &mut Page) -> Result<()> {
        let (Page::DictionaryPage { buf, .. }
        | Page::DataPage { buf, .. }
        | Page::DataPageV2 { buf, is_compressed: true, .. }) = page
        else {
            return Ok(());
        };
        let Header { expanded_bytes, level_bytes } = *lock(&self.header);
        if !self.is_expanded_here() || expanded_bytes <= level_bytes {
            return Ok(());
        }
        let (levels, compressed) = buf.split_at_checked(level_bytes).ok_or_else(|| damaged("a page is cut short"))?;
        let rest: Box<dyn Read> = match self.compression {
            Compression::GZIP(_) => Box::new(MultiGzDecoder::new(compressed)),
            _ => Box::new(brotli::Decompressor::new(compressed, BROTLI_BUFFER_BYTES)),
        };
        let mut expanded = Vec::with_capacity(expanded_bytes + 1);
        levels.chain(rest).take(expanded_bytes as u64 + 1).read_to_end(&mut expanded).map_err(damaged)?;
        if expanded.len() != expanded_bytes {
            let comparison = if expanded.len() > expanded_bytes { "larger" } else { "smaller" };
            return Err(damaged(format_args!("a page is {comparison} than it claims")));
        }
        *buf = expanded.into();
        Ok(())
    }

    /// Looks at the header that is at `start`, and gives the bytes from there on.
    fn open_header(&self, start: u64) -> Result<Box<dyn Read>> {
        let (mut expanded, mut stored, mut levels) = (-1, -1, [0; 2]);
        let header = thrift::sift(self.file.read_from(start), header_types, |field, value| match field {
            [2] => expanded = value,
            [3] => stored = value,
            [8, 5] => levels[0] = value,
            [8, 6] => levels[1] = value,
            _ => {}
        });
        // The library reads the header as it is stored, and must not find other sizes in it.
        header.filter(|header| !header.had_misfit).ok_or_else(|| damaged("a page's header cannot be read"))?;
        let is_possible =
            expanded / MAX_COMPRESSION_RATIO <= stored || matches!(self.compression, Compression::BROTLI(_));
        if [expanded, stored].iter().chain(&levels).any(|&size| size < 0) || !is_possible {
            return Err(damaged("a page's size is impossible"));
        }
        *lock(&self.header) =
            Header { expanded_bytes: expanded as usize, level_bytes: (levels[0] + levels[1]) as usize };
        Ok(Box::new(self.file.read_from(start)))
    }

    fn page(&self, start: u64, length: usize) -> Result<Bytes> {
        let (bytes, header) = (self.file.read(start as i64, length as i64)?, *lock(&self.header));
        let compressed = bytes.get(header.level_bytes..).unwrap_or_default();
        let afford = |bytes| Charge::of(self.file.allowance(), bytes).map(drop);
        if self.compression != Compression::UNCOMPRESSED {
            afford(header.expanded_bytes)?;
        }
        // The library decompresses these to their end.
        if self.compression == Compression::LZ4 && LZ4_FRAMES.iter().any(|magic| compressed.starts_with(magic)) {
            afford(compressed.len().saturating_mul(MAX_LZ4_RATIO))?;
        }
        *lock(&self.position) = start + length as u64;
        Ok(bytes)
    }
}

/// Fields 5 and 8 describe the two versions of data pages, and field 7 a dictionary. The library skips their statistics.
fn header_types(field: &[i16]) -> Option<u8> {
    Some(match field {
        [1..=4] | [5, 1..=4] | [7, 1 | 2] | [8, 1..=6] => I32,
        [5..=8] => STRUCT,
        [7, 3] | [8, 7] => BOOLEAN,
        _ => return None,
    })
}

impl Length for Chunk {
    fn len(&self) -> u64 {
        self.file.size() as u64
    }
}

impl ChunkReader for Chunk {
    type T = HeaderReader;

    fn get_read(&self, start: u64) -> parquet::errors::Result<HeaderReader> {
        Ok(HeaderReader { chunk: self.clone(), start, opened: None })
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        self.page(start, length).map_err(|problem| self.refusal.record(problem))
    }
}

/// Does nothing until it is read: the library also asks for one just past a header that it has already peeked at.
pub struct HeaderReader {
    chunk: Chunk,
    start: u64,
    opened: Option<Box<dyn Read>>,
}

impl Read for HeaderReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let HeaderReader { chunk, start, opened } = self;
        match opened {
            Some(reader) => reader.read(buffer),
            None => opened.insert(chunk.open_header(*start).map_err(|it| chunk.refusal.record(it))?).read(buffer),
        }
    }
}
