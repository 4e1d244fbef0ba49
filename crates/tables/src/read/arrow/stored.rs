//! Random access to an input, for formats that keep their table of contents at the end.

use super::damaged;
use crate::read::meter::{Allowance, Charge, Meter};
use crate::read::source::{BLOCK_BYTES, Input, Origin, Position};
use crate::read::{Result, Source, lock};
use bytes::Bytes;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex};

/// Enough for most headers.
const SHORT_READ_BYTES: usize = 256;

#[derive(Clone)]
pub struct Stored {
    content: Content,
    size: u64,
    position: Position,
    allowance: Allowance,
}

#[derive(Clone)]
enum Content {
    /// Threads take turns at seeking and reading.
    File(Arc<Mutex<File>>),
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
            Origin::File(path) if !input.is_compressed() => {
                (Content::File(Arc::new(File::open(path)?.into())), position.clone())
            }
            Origin::Memory(bytes) if !input.is_compressed() => {
                (Content::Memory(Bytes::from_owner(bytes.clone())), position.clone())
            }
            _ => (Content::Memory(read_charged(meter, &mut input, Vec::new(), usize::MAX)?), Position::default()),
        };
        let size = match &content {
            Content::File(file) => lock(file).metadata()?.len(),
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
                let (mut file, mut bytes) = (lock(file), Vec::with_capacity(length as usize));
                file.seek(SeekFrom::Start(start as u64))?;
                if (&mut *file).take(length as u64).read_to_end(&mut bytes)? < length as usize {
                    return Err(damaged("it has become shorter"));
                }
                Ok(Bytes::from_owner(Charged { bytes, _charge }))
            }
        }
    }

    /// The bytes from `start` on, for something short whose length is not known.
    pub fn read_from(&self, start: u64) -> impl Read + use<> {
        BufReader::with_capacity(SHORT_READ_BYTES, Rest { content: self.content.clone(), start })
    }
}

struct Rest {
    content: Content,
    start: u64,
}

impl Read for Rest {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &self.content {
            Content::Memory(bytes) => bytes.get(self.start as usize..).unwrap_or_default().read(buffer)?,
            Content::File(file) => {
                let mut file = lock(file);
                file.seek(SeekFrom::Start(self.start))?;
                file.read(buffer)?
            }
        };
        self.start += count as u64;
        Ok(count)
    }
}
