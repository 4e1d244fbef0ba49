//! The outer layer of a snapshot: a header, and then a stream of bytes cut into blocks.
//!
//! Invariant: no byte is handed on before its block's checksum has been checked. Each checksum also covers all that came
//! before, so blocks cannot be dropped, repeated or exchanged.

use super::charge::Charge;
use super::wire::{self, MAX_BLOCK_BYTES, SIGNATURE, VERSION};
use super::{Error, Result, damaged};
use crate::runtime::run::Run;
use crate::runtime::{Fault, Worker};
use crc32fast::Hasher;
use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

fn check_limits(run: &Run) -> Result<()> {
    run.stopped().map_or(Ok(()), |limit| Err(Fault::Limit(limit).into()))
}

pub struct Output<'a> {
    /// What has yet to be written. Whoever adds to it calls [`Output::drain`] before long.
    pub bytes: Vec<u8>,
    out: &'a mut dyn Write,
    checksum: Hasher,
    has_begun: bool,
    block_bytes: usize,
    charge: Charge,
    run: Arc<Run>,
}

impl<'a> Output<'a> {
    /// A block is written once it has `block_bytes`.
    pub fn new(worker: &Worker, out: &'a mut dyn Write, block_bytes: usize) -> Output<'a> {
        let (charge, run) = (Charge::new(worker.mutator.budget()), worker.run.clone());
        Output { bytes: Vec::new(), out, checksum: Hasher::new(), has_begun: false, block_bytes, charge, run }
    }

    /// Adds any number of bytes, without holding them all.
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        bytes.chunks(self.block_bytes).try_for_each(|piece| {
            self.bytes.extend_from_slice(piece);
            self.drain()
        })
    }

    #[inline]
    pub fn drain(&mut self) -> Result<()> {
        if self.bytes.len() >= self.block_bytes { self.write_blocks() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<()> {
        self.write_blocks()?;
        Ok(self.out.flush()?)
    }

    fn write_blocks(&mut self) -> Result<()> {
        self.charge.raise_to(self.bytes.capacity())?;
        let header = [&SIGNATURE[..], &VERSION.to_le_bytes()].concat();
        for block in self.bytes.chunks(MAX_BLOCK_BYTES) {
            check_limits(&self.run)?;
            let header = if std::mem::replace(&mut self.has_begun, true) { &[] } else { &header[..] };
            for piece in [header, &(block.len() as u32).to_le_bytes(), block] {
                self.checksum.update(piece);
                self.out.write_all(piece)?;
            }
            self.out.write_all(&self.checksum.clone().finalize().to_le_bytes())?;
        }
        self.bytes.clear();
        Ok(())
    }
}

struct Source<'a> {
    reader: &'a mut dyn Read,
    run: Arc<Run>,
}

impl Source<'_> {
    /// Says whether there were enough bytes. A reader that is slow may give `Interrupted`, for a look at the limits.
    fn try_fill(&mut self, mut buffer: &mut [u8]) -> Result<bool> {
        while !buffer.is_empty() {
            check_limits(&self.run)?;
            match self.reader.read(buffer) {
                Ok(0) => return Ok(false),
                Ok(count) => buffer = buffer.get_mut(count..).unwrap_or_default(),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(true)
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        if self.try_fill(buffer)? { Ok(()) } else { Err(Error::Unreadable("the snapshot is cut short".to_owned())) }
    }

    fn word(&mut self) -> Result<[u8; 4]> {
        let mut word = [0; 4];
        self.fill(&mut word).map(|()| word)
    }
}

pub struct Input<'a> {
    source: Source<'a>,
    checksum: Hasher,
    /// Has checked bytes that have yet to be taken in `start..end`.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    charge: Charge,
}

impl<'a> Input<'a> {
    pub fn open(worker: &Worker, reader: &'a mut dyn Read) -> Result<Input<'a>> {
        let (mut source, mut signature) = (Source { reader, run: worker.run.clone() }, [0; SIGNATURE.len()]);
        if !source.try_fill(&mut signature)? || signature != *SIGNATURE {
            return Err(Error::Unreadable("this is not a snapshot: it lacks the signature".to_owned()));
        }
        let version = u32::from_le_bytes(source.word()?);
        if version != VERSION {
            let problem = format!("the snapshot has version {version}, and this release reads only version {VERSION}");
            return Err(Error::Unreadable(problem));
        }
        let (mut checksum, charge) = (Hasher::new(), Charge::new(worker.mutator.budget()));
        checksum.update(&signature);
        checksum.update(&version.to_le_bytes());
        Ok(Input { source, checksum, buffer: Vec::new(), start: 0, end: 0, charge })
    }

    /// The buffer grows only with what really arrives.
    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&[u8]> {
        while self.end - self.start < count {
            self.read_block()?;
        }
        self.start += count;
        Ok(&self.buffer[self.start - count..self.start])
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N)?.as_chunks().0[0])
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    /// It is below 2^32.
    #[inline]
    pub fn count(&mut self) -> Result<usize> {
        let mut count = 0_usize;
        for shift in (0..35).step_by(7) {
            let byte = self.byte()?;
            count |= usize::from(byte & 0x7F) << shift;
            if byte < 0x80 && count <= u32::MAX as usize {
                return Ok(count);
            }
        }
        Err(damaged("a count is too large"))
    }

    pub fn integer(&mut self) -> Result<i32> {
        Ok(wire::unzigzag(self.count()? as u32))
    }

    pub fn text(&mut self) -> Result<&str> {
        let length = self.count()?;
        std::str::from_utf8(self.take(length)?).map_err(|_| damaged("a text is not UTF-8"))
    }

    pub fn finish(mut self) -> Result<()> {
        if self.start < self.end || self.source.try_fill(&mut [0])? {
            return Err(damaged("more bytes follow its end"));
        }
        Ok(())
    }

    #[cold]
    fn read_block(&mut self) -> Result<()> {
        let spelling = self.source.word()?;
        let length = u32::from_le_bytes(spelling) as usize;
        if !(1..=MAX_BLOCK_BYTES).contains(&length) {
            return Err(damaged("a block has an impossible length"));
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if let Some(missing) = (self.end + length).checked_sub(self.buffer.len()) {
            self.charge.reserve(&mut self.buffer, missing)?;
            self.buffer.resize(self.end + length, 0);
        }
        let block = &mut self.buffer[self.end..self.end + length];
        self.source.fill(block)?;
        self.checksum.update(&spelling);
        self.checksum.update(block);
        if u32::from_le_bytes(self.source.word()?) != self.checksum.clone().finalize() {
            return Err(damaged("a checksum is wrong"));
        }
        self.end += length;
        Ok(())
    }
}
