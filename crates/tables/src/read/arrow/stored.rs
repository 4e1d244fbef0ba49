//! Random access to an input, for formats that keep their table of contents at the end.

use super::damaged;
use crate::read::meter::{Allowance, Charge, Meter};
use crate::read::source::{BLOCK_BYTES, Input, Origin, Position};
use crate::read::{Result, Source};
use bytes::{Buf, Bytes};
use parquet::file::reader::ChunkReader;
use std::fs::File;
use std::io::Read;
use std::sync::Arc;

#[derive(Clone)]
pub struct Stored {
    content: Content,
    size: u64,
    position: Position,
    allowance: Allowance,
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
pub fn read_charged(meter: Meter<'_>, input: &mut Input, mut bytes: Vec<u8>, count: usize) -> Result<Bytes> {
    let (mut charge, goal) = (Charge::new(meter.allowance), bytes.len().saturating_add(count));
    loop {
        let step = BLOCK_BYTES.min(goal - bytes.len());
        charge.set(bytes.len() + step)?;
        if !input.read(meter, &mut bytes, step)? || bytes.len() == goal {
            return Ok(Bytes::from_owner(Charged { bytes, _charge: charge }));
        }
    }
}

impl Stored {
    /// A pipe or a compressed file has to be read into memory first.
    pub fn new(meter: Meter<'_>, source: &Source, mut input: Input, position: &Position) -> Result<Stored> {
        let (content, position) = match &source.origin {
            Origin::File(path) if !input.is_gzip => (Content::File(Arc::new(File::open(path)?)), position.clone()),
            Origin::Memory(bytes) if !input.is_gzip => {
                (Content::Memory(Bytes::from_owner(bytes.clone())), position.clone())
            }
            _ => (Content::Memory(read_charged(meter, &mut input, Vec::new(), usize::MAX)?), Position::default()),
        };
        let size = match &content {
            Content::File(file) => file.metadata()?.len(),
            Content::Memory(bytes) => bytes.len() as u64,
        };
        Ok(Stored { content, size, position, allowance: meter.allowance.clone() })
    }

    pub fn size(&self) -> i64 {
        self.size as i64
    }

    pub fn allowance(&self) -> &Allowance {
        &self.allowance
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
                let _charge = Charge::of(&self.allowance, length as usize)?;
                let bytes = file.get_bytes(start as u64, length as usize).map_err(damaged)?;
                Ok(Bytes::from_owner(Charged { bytes, _charge }))
            }
        }
    }

    /// The bytes from `start` on, for something short whose length is not known.
    pub fn read_from(&self, start: u64) -> Result<Box<dyn Read>> {
        Ok(match &self.content {
            Content::File(file) => Box::new(file.get_read(start).map_err(damaged)?),
            Content::Memory(bytes) => Box::new(bytes.slice(start.min(self.size) as usize..).reader()),
        })
    }
}
