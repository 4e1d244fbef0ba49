//! Compressed inputs.

use super::Result;
use super::meter::Meter;
use crate::error::Problem;
use crate::format::Codec;
use std::io::Read;
use std::path::Path;

/// As much of a file as tells its codec.
pub const SIGNATURE_BYTES: usize = 4;

impl Codec {
    /// Brotli has no signature, so only a name can tell it.
    pub(super) fn of(start: &[u8], name: &Path) -> Option<Codec> {
        match start {
            [0x1f, 0x8b, ..] => Some(Codec::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Codec::Zstandard),
            _ => Codec::of_path(name).filter(|codec| matches!(codec, Codec::Brotli)),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Codec::Gzip => "gzip",
            Codec::Zstandard => "Zstandard",
            Codec::Brotli => "Brotli",
        }
    }

    /// `start` has been taken from `rest`. A file cannot ask for a window that dwarfs the memory limit.
    #[cfg_attr(not(feature = "arrow"), expect(unused_variables))]
    pub(super) fn decoder(
        self,
        meter: Meter<'_>,
        start: Vec<u8>,
        rest: impl Read + Send + 'static,
    ) -> Result<Box<dyn Read + Send>> {
        let first = start.first().copied();
        let compressed = std::io::Cursor::new(start).chain(rest);
        match self {
            Codec::Gzip => Ok(Box::new(flate2::read::MultiGzDecoder::new(compressed))),
            #[cfg(feature = "arrow")]
            Codec::Zstandard => {
                // The usual levels need 8 MB, and the format allows 2 GB.
                let window_bits = (meter.allowance.limit_bytes() / 4).max(1).ilog2().clamp(23, 31);
                let mut decoder = zstd::Decoder::new(compressed)?;
                decoder.window_log_max(window_bits)?;
                Ok(Box::new(decoder))
            }
            #[cfg(feature = "arrow")]
            Codec::Brotli if first == Some(0x11) => {
                Err(Problem::new("needs a window of over 16 MB, which is not standard Brotli; decompress it first"))
            }
            #[cfg(feature = "arrow")]
            Codec::Brotli => Ok(Box::new(brotli::Decompressor::new(compressed, super::source::BLOCK_BYTES))),
            #[cfg(not(feature = "arrow"))]
            _ => Err(Problem::new(format!("is compressed with {}, which needs the `arrow` feature", self.name()))),
        }
    }
}
