//! Which cases of a call have gone down the ordinary path, and so have left their feedback in Core's instances.
//!
//! A case is the layout, the symbol or the kind and sign of number of each argument and of the result, whether each
//! text is ASCII, and whether the result is the first argument. A shortcut that is watched depends on nothing else.

use crate::runtime::feedback::{Kinds, sign_of};
use retroframe_heap::{Value, raw};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const SLOT_BITS: u32 = 3;

/// Hashes of cases. One that is pushed out merely takes the ordinary path again.
#[derive(Default)]
pub struct Coverage([AtomicU64; 1 << SLOT_BITS]);

impl Coverage {
    /// Whether this case has been covered. If not, the caller must now take the ordinary path, which covers it.
    pub fn admits(&self, args: &[Value], result: &Value) -> bool {
        let mut case = 1 + u64::from(args.first().is_some_and(|first| first.is_identical(result)));
        for value in args.iter().chain([result]) {
            let Some(token) = token(value) else { return false };
            case = (case.rotate_left(26) ^ token).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        }
        let slot = &self.0[(case >> (u64::BITS - SLOT_BITS)) as usize];
        slot.load(Relaxed) == case || {
            slot.store(case, Relaxed);
            false
        }
    }
}

/// `None` for a frame that is out of date, which the ordinary path has to meet.
#[inline]
fn token(value: &Value) -> Option<u64> {
    let (tag, detail) = match (raw::layout(value), value.as_symbol()) {
        (Some((_, false)), _) => return None,
        (Some((layout, true)), _) => (u64::from(value.char_count() == value.as_str().map(str::len)), layout.id),
        (None, Some(symbol)) => (2, symbol.0.into()),
        (None, None) => (3, Kinds::of(value).at(0) | sign_of(value)),
    };
    Some(tag << 32 | u64::from(detail))
}
