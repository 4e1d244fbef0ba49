//! Compressed outputs.

use super::Result;
use crate::crew::Crew;
use crate::format::Codec;
use flate2::write::DeflateEncoder;
use flate2::{Compression, Crc};
use std::io::{self, Write};

impl Codec {
    /// Compresses what `fill` writes.
    pub fn compress(
        self,
        threads: usize,
        out: &mut dyn Write,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        match self {
            Codec::Gzip => {
                let mut compressor = Gzip::new(threads, out)?;
                fill(&mut compressor)?;
                Ok(compressor.finish()?)
            }
            #[cfg(feature = "arrow")]
            Codec::Zstandard => {
                let mut compressor = zstd::Encoder::new(out, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                compressor.include_checksum(true)?;
                fill(&mut compressor)?;
                Ok(compressor.do_finish()?)
            }
            #[cfg(feature = "arrow")]
            Codec::Brotli => {
                // The higher qualities take minutes for a large table.
                const QUALITY: u32 = 4;
                const WINDOW_BITS: u32 = 22;
                let mut out = FirstError { out, error: None };
                fill(&mut brotli::CompressorWriter::new(&mut out, 64 << 10, QUALITY, WINDOW_BITS))?;
                out.error.map_or(Ok(()), |kind| Err(io::Error::from(kind).into()))
            }
            #[cfg(not(feature = "arrow"))]
            _ => Err(crate::Error::Unwritable("Zstandard and Brotli need the `arrow` feature".to_owned())),
        }
    }
}

/// Brotli's compressor ends its stream when it is dropped, and then ignores errors.
#[cfg(feature = "arrow")]
struct FirstError<'a> {
    out: &'a mut dyn Write,
    error: Option<io::ErrorKind>,
}

#[cfg(feature = "arrow")]
impl Write for FirstError<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write_all(bytes).map(|()| bytes.len()).inspect_err(|error| _ = self.error.get_or_insert(error.kind()))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// One gzip member, whose blocks are compressed apart from each other, on all threads.
struct Gzip<'a> {
    out: &'a mut dyn Write,
    block: Vec<u8>,
    crew: Crew<Vec<u8>>,
    checksum: Crc,
}

impl<'a> Gzip<'a> {
    const BLOCK_BYTES: usize = 512 << 10;
    /// Deflate, with no flags, time or system.
    const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
    /// An empty block that is marked as the last.
    const LAST_BLOCK: [u8; 2] = [3, 0];

    fn new(threads: usize, out: &'a mut dyn Write) -> io::Result<Gzip<'a>> {
        out.write_all(&Gzip::HEADER)?;
        Ok(Gzip { out, block: Vec::new(), crew: Crew::new(threads), checksum: Crc::new() })
    }

    fn hand_out_block(&mut self) {
        let block = std::mem::take(&mut self.block);
        self.checksum.update(&block);
        self.crew.add(move |_| {
            let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
            encoder.write_all(&block)?;
            // Flushing ends on a whole byte, without ending the stream.
            encoder.flush()?;
            Ok(std::mem::take(encoder.get_mut()))
        });
    }

    /// Says whether a block was under way.
    fn write_oldest_block(&mut self) -> io::Result<bool> {
        let block = self.crew.take(&|| Ok(())).map_err(|_| io::Error::other("compressing failed"))?;
        block.map_or(Ok(false), |block| self.out.write_all(&block).map(|()| true))
    }

    fn finish(mut self) -> io::Result<()> {
        self.hand_out_block();
        while self.write_oldest_block()? {}
        self.out.write_all(&Gzip::LAST_BLOCK)?;
        self.out.write_all([self.checksum.sum(), self.checksum.amount()].map(u32::to_le_bytes).as_flattened())
    }
}

impl Write for Gzip<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.block.len() == Gzip::BLOCK_BYTES {
            self.hand_out_block();
            while self.crew.is_busy() && self.write_oldest_block()? {}
        }
        self.block.write(&bytes[..bytes.len().min(Gzip::BLOCK_BYTES - self.block.len())])
    }

    /// Only a finished member is of any use.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
