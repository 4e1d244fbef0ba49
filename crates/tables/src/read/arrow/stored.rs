//! Random access to an input, for formats that keep their table of contents at the end.

use super::{damaged, pages};
use crate::charge::Charge;
use crate::read::source::{BLOCK_BYTES, Input, Origin, Position};
use crate::read::{Result, Source};
use bytes::{Buf, Bytes};
use parquet::errors::ParquetError;
use parquet::file::FOOTER_SIZE;
use parquet::file::reader::{ChunkReader, Length};
use retroframe_heap::Budget;
use retroframe_vm::Worker;
use std::fs::File;
use std::io::{Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Clone)]
pub struct Stored {
    content: Content,
    size: u64,
    position: Position,
    budget: Budget,
    /// Whether a read was refused for the memory limit, which the Parquet library reports as one more error.
    hit_limit: Arc<AtomicBool>,
}

#[derive(Clone)]
enum Content {
    File(Arc<File>),
    Memory(Bytes),
}

/// Bytes that are paid for while any slice of them lives.
struct Charged<T> {
    bytes: T,
    _charge: Charge,
}

impl<T: AsRef<[u8]>> AsRef<[u8]> for Charged<T> {
    fn as_ref(&self) -> &[u8] {
        self.bytes.as_ref()
    }
}

/// Up to `count` bytes, paid for as they arrive.
pub fn read_charged(worker: &Worker, input: &mut Input, mut bytes: Vec<u8>, count: usize) -> Result<Bytes> {
    let (mut charge, goal) = (Charge::new(worker.mutator.budget()), bytes.len().saturating_add(count));
    loop {
        let step = BLOCK_BYTES.min(goal - bytes.len());
        charge.set(bytes.len() + step)?;
        if !input.read(worker, &mut bytes, step)? || bytes.len() == goal {
            return Ok(Bytes::from_owner(Charged { bytes, _charge: charge }));
        }
    }
}

impl Stored {
    /// A pipe or a compressed file has to be read into memory first.
    pub fn new(worker: &Worker, source: &Source, mut input: Input, position: &Position) -> Result<Stored> {
        let (content, position) = match &source.origin {
            Origin::File(path) if !input.is_gzip => (Content::File(Arc::new(File::open(path)?)), position.clone()),
            Origin::Memory(bytes) if !input.is_gzip => {
                (Content::Memory(Bytes::from_owner(bytes.clone())), position.clone())
            }
            _ => (Content::Memory(read_charged(worker, &mut input, Vec::new(), usize::MAX)?), Position::default()),
        };
        let size = match &content {
            Content::File(file) => file.metadata()?.len(),
            Content::Memory(bytes) => bytes.len() as u64,
        };
        Ok(Stored { content, size, position, budget: worker.mutator.budget().clone(), hit_limit: Arc::default() })
    }

    /// Whether a range that the file names lies within it.
    pub fn contains(&self, start: i64, length: i64) -> bool {
        start >= 0 && length >= 0 && start.checked_add(length).is_some_and(|end| end as u64 <= self.size)
    }

    pub fn read(&self, start: i64, length: i64) -> Result<Bytes> {
        if !self.contains(start, length) {
            return Err(damaged("it refers to data beyond its end"));
        }
        self.position.advance(length as usize);
        match &self.content {
            Content::Memory(bytes) => Ok(bytes.slice(start as usize..(start + length) as usize)),
            Content::File(file) => {
                let _charge = self.charge(length as usize)?;
                let bytes = file.get_bytes(start as u64, length as usize).map_err(damaged)?;
                Ok(Bytes::from_owner(Charged { bytes, _charge }))
            }
        }
    }

    fn charge(&self, bytes: usize) -> std::result::Result<Charge, retroframe_heap::Error> {
        Charge::of(&self.budget, bytes).inspect_err(|_| self.hit_limit.store(true, Relaxed))
    }

    /// What a library's error means.
    pub fn explain(&self, error: impl std::fmt::Display) -> crate::error::Problem {
        if self.hit_limit.load(Relaxed) { retroframe_heap::Error::OutOfMemory.into() } else { damaged(error) }
    }
}

impl Length for Stored {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Stored {
    type T = Box<dyn Read>;

    /// The library reads the trailer and each page's header this way.
    fn get_read(&self, start: u64) -> parquet::errors::Result<Box<dyn Read>> {
        let mut reader: Box<dyn Read> = match &self.content {
            Content::File(file) => Box::new(file.get_read(start)?),
            Content::Memory(bytes) => Box::new(bytes.slice(start.min(self.size) as usize..).reader()),
        };
        let mut header = Vec::new();
        reader.by_ref().take(pages::CLAIM_BYTES).read_to_end(&mut header)?;
        if header.len() > FOOTER_SIZE {
            let claimed = pages::claimed_bytes(&header);
            let claimed = claimed.ok_or_else(|| ParquetError::General("a page's size is impossible".to_owned()))?;
            self.charge(claimed).map_err(|error| ParquetError::External(error.into()))?;
        }
        Ok(Box::new(Read::chain(Cursor::new(header), reader)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        self.read(start as i64, length as i64)
            .map_err(|_| ParquetError::EOF("a part of the file is missing".to_owned()))
    }
}
