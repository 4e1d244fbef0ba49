//! Keeping control characters from a terminal, which would obey them.

use std::io::{self, Write};

/// The first byte of U+0080 to U+00BF, the first half of which are controls.
const C1_LEAD: u8 = 0xc2;

/// Passes UTF-8 on with each control character, but for tab and line feed, spelled as `\u001b` is. That is also how
/// JSON would spell it, so JSON stays valid.
pub struct Escaping<W> {
    out: W,
    /// Whether the last write ended with [`C1_LEAD`], which is held back until the next tells what it starts.
    holds_lead: bool,
}

impl<W: Write> Escaping<W> {
    pub fn new(out: W) -> Escaping<W> {
        Escaping { out, holds_lead: false }
    }
}

impl<W: Write> Write for Escaping<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut safe = Vec::with_capacity(bytes.len() + 1);
        for &byte in bytes {
            match (std::mem::replace(&mut self.holds_lead, byte == C1_LEAD), byte) {
                (_, C1_LEAD) => {}
                (_, b'\t' | b'\n') => safe.push(byte),
                (true, 0x80..0xa0) | (_, ..0x20 | 0x7f) => write!(safe, "\\u{byte:04x}")?,
                (true, _) => safe.extend([C1_LEAD, byte]),
                (false, _) => safe.push(byte),
            }
        }
        self.out.write_all(&safe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
