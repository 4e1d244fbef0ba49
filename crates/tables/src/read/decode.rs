//! From bytes to text.
//!
//! Without a byte order mark or a flag, the first block beyond ASCII decides: UTF-8 if most of it is valid, and
//! otherwise a [guess](legacy), with a warning. Everything before it reads the same either way, so nothing is read twice.
//! No byte is ever replaced or dropped.

use super::meter::Meter;
use super::source::{BLOCK_BYTES, Input};
use super::{ReadOptions, Result, legacy};
use crate::error::Problem;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const LONGEST_UTF8: usize = 4;

pub struct TextInput {
    input: Input,
    /// Read, and not yet decoded.
    bytes: Vec<u8>,
    /// `None` while there has only been ASCII.
    decoder: Option<Decoder>,
}

pub enum Decoded {
    More,
    /// What follows the text so far will be taken for the encoding of this name.
    Guessing(String),
    End,
}

impl TextInput {
    pub fn new(meter: Meter<'_>, mut input: Input, options: &ReadOptions) -> Result<TextInput> {
        let start = input.peek(meter, 256)?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            return Err(Problem::new("is in UTF-32, which is not supported; save it as UTF-8"));
        }
        let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
        let encoding = marked.or(options.encoding.map(|named| named.0)).or_else(|| unmarked_utf16(start));
        if encoding.is_none() && start.iter().take_while(|byte| !b"\r\n".contains(byte)).any(|&byte| byte == 0) {
            return Err(Problem::new("is not text in a known encoding; --input-format or --encoding says what it is"));
        }
        Ok(TextInput { input, bytes: Vec::new(), decoder: encoding.map(Encoding::new_decoder_with_bom_removal) })
    }

    /// Appends about a block. On failure, `text` ends where the fault is.
    pub fn read(&mut self, meter: Meter<'_>, text: &mut String) -> Result<Decoded> {
        let is_last = !self.input.read(meter, &mut self.bytes, BLOCK_BYTES)?;
        let Some(decoder) = &mut self.decoder else { return self.read_ascii(meter, text, is_last) };
        text.reserve(decoder.max_utf8_buffer_length_without_replacement(self.bytes.len()).unwrap_or(BLOCK_BYTES));
        let (outcome, taken) = decoder.decode_to_string_without_replacement(&self.bytes, text, is_last);
        self.bytes.drain(..taken);
        match outcome {
            DecoderResult::InputEmpty if is_last => Ok(Decoded::End),
            DecoderResult::InputEmpty | DecoderResult::OutputFull => Ok(Decoded::More),
            DecoderResult::Malformed(..) => Err(Problem::new(format!(
                "the text is not valid {} here; repair it, or name its encoding with --encoding",
                decoder.encoding().name()
            ))),
        }
    }

    fn read_ascii(&mut self, meter: Meter<'_>, text: &mut String, is_last: bool) -> Result<Decoded> {
        let count = if self.bytes.is_ascii() { self.bytes.len() } else { Encoding::ascii_valid_up_to(&self.bytes) };
        text.push_str(simdutf8::basic::from_utf8(&self.bytes[..count]).unwrap_or_default());
        // The letters before an accent say much about it.
        let mut sample = self.bytes[count.saturating_sub(2)..count].to_vec();
        self.bytes.drain(..count);
        if self.bytes.is_empty() || (self.bytes.len() < LONGEST_UTF8 && !is_last) {
            return Ok(if is_last { Decoded::End } else { Decoded::More });
        } else if is_mostly_utf8(&self.bytes) {
            self.decoder = Some(UTF_8.new_decoder_without_bom_handling());
            return Ok(Decoded::More);
        }
        let following = self.input.peek(meter, BLOCK_BYTES)?;
        let is_whole = following.len() < BLOCK_BYTES;
        sample.extend(self.bytes.iter().chain(following));
        let encoding = legacy::guess(&sample, is_whole);
        self.decoder = Some(encoding.new_decoder_without_bom_handling());
        Ok(Decoded::Guessing(legacy::name(encoding)))
    }
}

/// A stray byte in UTF-8 should be reported, and not turn every other accent into nonsense.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|char| !char.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    // The block may end within a character.
    valid >= invalid
}

/// Delimiters and digits in UTF-16 have a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if odd > start.len() / 4 => Some(UTF_16LE),
        (even, 0) if even > start.len() / 4 => Some(UTF_16BE),
        _ => None,
    }
}
