//! Whether a short lazy value should be copied, so that it does not keep a long array alive.
//!
//! Most slices are read and dropped, and copying those would be waste. So a place earns the right to copy: when it
//! meets a new parent, and the program has meanwhile taken or copied memory enough for one, the last was probably
//! pinned. What it may then copy is in proportion to that memory, and so to work that has been done already.

use super::super::{Call, Outcome};
use super::survey::{Parent, Survey};
use crate::values::boolean;
use retroframe_heap::{Kind, Value};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// Elements that may be copied for each byte that was pinned.
const CREDIT_PER_BYTE: usize = 8;
/// Starting a copy costs as much as this many elements.
const MIN_COST: usize = 2048;

#[derive(Default)]
pub struct Pins {
    parent: AtomicU64,
    /// The bytes in use, and those ever copied, when that parent was first met.
    level_bytes: AtomicUsize,
    credit: AtomicUsize,
}

/// `[holder, length]`: the lazy value or its parent, and the length of the value.
pub fn is_pinning(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (pins, length) = (&call.feedback().lazy_site().pins, call.count(&args[1])?);
    let parent = match args[0].kind() {
        Kind::Array => Parent::of(call, &args[0])?,
        _ => Survey::of(call, &args[0])?.longest,
    };
    if parent.length / 4 <= length {
        return Ok(boolean(false));
    }
    if pins.parent.load(Relaxed) != parent.address {
        let level =
            call.worker.run.budget.used_bytes().wrapping_add(call.runtime().laziness.copied_bytes.load(Relaxed));
        let growth = level.saturating_sub(pins.level_bytes.swap(level, Relaxed));
        if pins.parent.swap(parent.address, Relaxed) != 0 && growth >= parent.bytes / 2 {
            pins.credit.store(growth.saturating_mul(CREDIT_PER_BYTE), Relaxed);
        }
    }
    let spend = |credit: usize| credit.checked_sub(length.max(MIN_COST));
    Ok(boolean(pins.credit.fetch_update(Relaxed, Relaxed, spend).is_ok()))
}
