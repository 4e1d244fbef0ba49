//! Whether a short lazy value should be copied, so that it does not keep a long array alive.
//!
//! Most slices are read and dropped, and copying those would be waste. So a place earns the right to copy: when it
//! keeps meeting new parents, and the program has meanwhile taken or copied memory enough for them, they are probably
//! pinned. What it may then copy is in proportion to that memory, and so to work that has been done already.

use super::super::{Call, Outcome};
use super::survey::{Parent, Survey};
use crate::values::boolean;
use retroframe_heap::{Kind, Value};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// Elements that may be copied for each byte that was pinned.
const CREDIT_PER_BYTE: usize = 8;
/// A program that merely keeps its last few results grows by fewer parents than this.
const PARENTS: usize = 3;
/// Starting a copy costs as much as this many elements.
const MIN_COST: usize = 2048;

#[derive(Default)]
pub struct Pins {
    parent: AtomicU64,
    /// The parents met since the level was set.
    parents: AtomicUsize,
    /// The least that the bytes in use, with those ever copied, have come to since the last credit.
    level_bytes: AtomicUsize,
    credit: AtomicUsize,
}

impl Pins {
    fn meet(&self, call: &Call<'_>, parent: Parent) {
        let budget = &call.worker.run.budget;
        let level = budget.used_bytes().wrapping_add(call.runtime().laziness.copied_bytes.load(Relaxed));
        let is_first = self.parent.swap(parent.address, Relaxed) == 0;
        let Some(growth) = level.checked_sub(self.level_bytes.load(Relaxed)).filter(|_| !is_first) else {
            return self.start_from(level);
        };
        let is_steady = self.parents.fetch_add(1, Relaxed) + 1 >= PARENTS && growth >= PARENTS * parent.bytes;
        if is_steady || growth >= (parent.bytes / 2).max(budget.limit_bytes() / 16) {
            self.credit.store(growth.saturating_mul(CREDIT_PER_BYTE), Relaxed);
            self.start_from(level);
        }
    }

    fn start_from(&self, level: usize) {
        self.level_bytes.store(level, Relaxed);
        self.parents.store(0, Relaxed);
    }
}

/// `[holder, length]`: the lazy value or its parent, and the length of the value.
pub fn is_pinning(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (pins, length) = (&call.feedback().lazy_site().pins, call.count(&args[1])?);
    if pins.parent.load(Relaxed) == retroframe_heap::raw::bits(&args[0]) && pins.credit.load(Relaxed) < MIN_COST {
        return Ok(boolean(false));
    }
    let parent = match args[0].kind() {
        Kind::Array => Parent::of(call, &args[0])?,
        _ => Survey::of(call, &args[0])?.longest,
    };
    if parent.length / 4 <= length {
        return Ok(boolean(false));
    }
    if pins.parent.load(Relaxed) != parent.address {
        pins.meet(call, parent);
    }
    let spend = |credit: usize| credit.checked_sub(length.max(MIN_COST));
    Ok(boolean(pins.credit.fetch_update(Relaxed, Relaxed, spend).is_ok()))
}
