//! Looking at many bytes at once.
//!
//! A *mask* has a bit for each byte of a block, the lowest for the first. The loops that make one have no branch, so
//! they compile to vector comparisons on any processor that has them.

pub const BLOCK: usize = 64;

/// Visits each block with its offset, until told to stop. The last is filled up with a byte that no text has.
#[inline(always)]
pub fn each_block(bytes: &[u8], mut visit: impl FnMut(usize, &[u8; BLOCK]) -> bool) -> bool {
    let ((blocks, rest), mut last) = (bytes.as_chunks(), [0xff; BLOCK]);
    last[..rest.len()].copy_from_slice(rest);
    for index in 0..blocks.len() + 1 {
        if !visit(index * BLOCK, blocks.get(index).unwrap_or(&last)) {
            return false;
        }
    }
    true
}

#[inline(always)]
pub fn mask(block: &[u8; BLOCK], test: impl Fn(u8) -> bool) -> u64 {
    let mut flags = [0; BLOCK];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        *flag = if test(byte) { 0x80 } else { 0 };
    }
    let mut mask = 0;
    for (index, &eight) in flags.as_chunks().0.iter().enumerate() {
        // The product has the eight high bits side by side in its top byte.
        mask |= (u64::from_le_bytes(eight).wrapping_mul(0x0002_0408_1020_4081) >> 56) << (8 * index);
    }
    mask
}

/// Takes a mask's first bit, and gives its position.
#[inline(always)]
pub fn pop(mask: &mut u64) -> usize {
    let position = mask.trailing_zeros() as usize;
    *mask &= mask.wrapping_sub(1);
    position
}

/// Follows quotes from block to block.
#[derive(Default)]
pub struct Quoting {
    pub is_open: bool,
}

impl Quoting {
    /// The bytes from each opening quote up to, but not including, its closing one.
    #[inline(always)]
    pub fn inside(&mut self, quotes: u64) -> u64 {
        let inside =
            [1, 2, 4, 8, 16, 32].iter().fold(quotes ^ u64::from(self.is_open), |mask, step| mask ^ mask << step);
        self.is_open = inside >> 63 == 1;
        inside
    }
}
