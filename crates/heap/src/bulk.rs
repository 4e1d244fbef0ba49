//! Work on very large blocks. It goes a piece at a time, so that a runtime that is stopping need not wait for it.

use crate::{Error, Mutator};
use std::ops::Range;

/// Even in fresh memory, this much is copied in a few milliseconds.
pub const PIECE_BYTES: usize = 4 << 20;

impl Mutator {
    /// Runs `work` on each piece of a range of items, and between pieces fails if the mutator has been halted.
    #[inline]
    pub(crate) fn in_pieces(
        &self,
        items: Range<usize>,
        item_bytes: usize,
        mut work: impl FnMut(Range<usize>),
    ) -> Result<(), Error> {
        let mut start = items.start;
        while (items.end - start).saturating_mul(item_bytes) > PIECE_BYTES {
            let end = start + PIECE_BYTES.div_ceil(item_bytes);
            work(start..end);
            self.check_halt()?;
            start = end;
        }
        work(start..items.end);
        Ok(())
    }

    /// A halted mutator refuses long work as if it had no memory for it. Rolling back must go on regardless.
    pub(crate) fn check_halt(&self) -> Result<(), Error> {
        let is_refused = self.local().attention.is_halted() && self.trail.try_borrow().is_ok();
        if is_refused { Err(Error::OutOfMemory) } else { Ok(()) }
    }
}
