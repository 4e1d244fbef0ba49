//! Where JSON that is not in lines can be cut. Only quotes, brackets and commas are looked at, a block at a time.
//!
//! Invariant: up to the first fault in the text, this agrees with the parser about where strings and values end. So
//! cutting neither hides nor makes an error.

use crate::read::scan::{Quoting, each_block, mask, pop};

/// In an array, or in the rest of one from a comma on.
pub fn last_comma_between_elements(bytes: &[u8]) -> Option<usize> {
    let start = bytes.iter().position(|byte| !byte.is_ascii_whitespace())? + 1;
    let (mut depth, mut last) = (1_usize, None);
    each_mark(&bytes[start..], |at, byte| {
        match byte {
            b',' if depth == 1 => last = Some(start + at),
            b',' => {}
            b'[' | b'{' => depth += 1,
            _ => depth -= 1,
        }
        depth > 0
    });
    last
}

/// Just past the last array or object that is within no other.
pub fn last_end_of_value(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut last) = (0_usize, None);
    each_mark(bytes, |at, byte| {
        match byte {
            b',' => {}
            b'[' | b'{' => depth += 1,
            _ if depth > 1 => depth -= 1,
            _ => (depth, last) = (0, Some(at + 1)),
        }
        true
    });
    last
}

/// Visits the brackets and commas that are outside strings, until told to stop.
#[inline(always)]
fn each_mark(bytes: &[u8], mut visit: impl FnMut(usize, u8) -> bool) {
    let (mut quoting, mut starts_escaped) = (Quoting::default(), false);
    each_block(bytes, |offset, block| {
        let mut escaped = u64::from(std::mem::take(&mut starts_escaped));
        let mut backslashes = mask(block, |byte| byte == b'\\') & !escaped;
        while backslashes != 0 {
            let at = pop(&mut backslashes);
            (escaped, starts_escaped) = (escaped | 2 << at, at == 63);
            backslashes &= !escaped;
        }
        let inside = quoting.inside(mask(block, |byte| byte == b'"') & !escaped);
        // Square brackets differ from curly ones by one bit.
        let mut marks = mask(block, |byte| (byte | 0x20 == b'{') | (byte | 0x20 == b'}') | (byte == b',')) & !inside;
        while marks != 0 {
            let at = pop(&mut marks);
            if !visit(offset + at, block[at]) {
                return false;
            }
        }
        true
    });
}
