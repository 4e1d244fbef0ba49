//! The stored pages of one column of one row group, as the library fetches them.
//!
//! Invariant: the library gets a page only if the run can afford its size when decompressed, and that size is true.

use super::Refusal;
use super::thrift::{self, BINARY, BOOLEAN, I32, I64, STRUCT};
use crate::read::arrow::stored::Stored;
use crate::read::arrow::{MAX_COMPRESSION_RATIO, damaged};
use crate::read::meter::Charge;
use crate::read::{Result, lock};
use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use parquet::basic::Compression;
use parquet::file::reader::{ChunkReader, Length};
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

/// How LZ4's two framed formats start.
const LZ4_FRAMES: [[u8; 4]; 2] = [[0x04, 0x22, 0x4d, 0x18], [0x02, 0x21, 0x4c, 0x18]];
const MAX_LZ4_RATIO: usize = 255;

#[derive(Clone)]
pub struct Chunk {
    file: Stored,
    compression: Compression,
    refusal: Refusal,
    /// That of the page that the library will fetch next.
    header: Arc<Mutex<Header>>,
}

/// What a page claims.
#[derive(Clone, Copy, Default)]
struct Header {
    expanded_bytes: usize,
    /// In the second version of pages, levels come before the compressed part.
    level_bytes: usize,
}

impl Chunk {
    pub fn new(file: &Stored, compression: Compression, refusal: &Refusal) -> Chunk {
        Chunk { file: file.clone(), compression, refusal: refusal.clone(), header: Arc::default() }
    }

    /// Looks at the header that is at `start`, and gives the bytes from there on.
    fn open_header(&self, start: u64) -> Result<Box<dyn Read>> {
        let (mut expanded, mut stored, mut levels) = (-1, -1, [0; 2]);
        let header = thrift::read_struct(&mut self.file.read_from(start)?, header_types, |field, value| match field {
            [2] => expanded = value,
            [3] => stored = value,
            [8, 5] => levels[0] = value,
            [8, 6] => levels[1] = value,
            _ => {}
        });
        header.ok_or_else(|| damaged("a page's header cannot be read"))?;
        if [expanded, stored].iter().chain(&levels).any(|&size| size < 0) || expanded / MAX_COMPRESSION_RATIO > stored {
            return Err(damaged("a page's size is impossible"));
        }
        *lock(&self.header) =
            Header { expanded_bytes: expanded as usize, level_bytes: (levels[0] + levels[1]) as usize };
        self.file.read_from(start)
    }

    fn page(&self, start: u64, length: usize) -> Result<Bytes> {
        let (bytes, header) = (self.file.read(start as i64, length as i64)?, *lock(&self.header));
        let compressed = bytes.get(header.level_bytes..).unwrap_or_default();
        let afford = |bytes| Charge::of(self.file.allowance(), bytes).map(drop);
        if self.compression != Compression::UNCOMPRESSED {
            afford(header.expanded_bytes)?;
        }
        // The library decompresses these two to their end, whatever size was claimed.
        match self.compression {
            Compression::GZIP(_) => {
                let mut expanded = MultiGzDecoder::new(compressed).take(header.expanded_bytes as u64 + 1);
                if io::copy(&mut expanded, &mut io::sink()).is_ok() && expanded.limit() == 0 {
                    return Err(damaged("a page is larger than it claims"));
                }
            }
            Compression::LZ4 if LZ4_FRAMES.iter().any(|magic| compressed.starts_with(magic)) => {
                afford(compressed.len().saturating_mul(MAX_LZ4_RATIO))?;
            }
            _ => {}
        }
        Ok(bytes)
    }
}

/// Fields 5 and 8 describe the two versions of data pages, each with its statistics, and field 7 a dictionary.
fn header_types(field: &[i16]) -> Option<u8> {
    Some(match field {
        [1..=4] | [5, 1..=4] | [7, 1 | 2] | [8, 1..=6] => I32,
        [5..=8] | [5, 5] | [8, 8] => STRUCT,
        [7, 3] | [8, 7] | [5, 5, 7 | 8] | [8, 8, 7 | 8] => BOOLEAN,
        [5, 5, 1 | 2 | 5 | 6] | [8, 8, 1 | 2 | 5 | 6] => BINARY,
        [5, 5, 3 | 4] | [8, 8, 3 | 4] => I64,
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
