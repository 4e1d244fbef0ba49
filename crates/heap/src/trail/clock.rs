//! The times that a trail gives its choicepoints.
//!
//! Invariant: a trail's times increase, and no two trails have one in common. So a trail can tell a time that it put
//! on a variable from one that another trail did, which says nothing about its own segments.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The time while there is no choicepoint. Zero is older than everything.
pub const BASE_TIME: u64 = 1;
const FIRST_LEASE: u64 = 1 << 10;
static UNLEASED: AtomicU64 = AtomicU64::new(BASE_TIME + 1);

#[derive(Default)]
pub struct Clock {
    /// Runs of times, each twice as long as the one before.
    leases: Vec<Range<u64>>,
    next: u64,
}

impl Clock {
    #[inline]
    pub fn tick(&mut self) -> u64 {
        if self.leases.last().is_none_or(|lease| lease.end == self.next) {
            let length = FIRST_LEASE << self.leases.len();
            self.next = UNLEASED.fetch_add(length, Relaxed);
            self.leases.push(self.next..self.next + length);
        }
        self.next += 1;
        self.next - 1
    }

    /// Whether this trail gave out `time`, at `since` or later.
    #[inline]
    pub fn is_since(&self, time: u64, since: u64) -> bool {
        time == since || (time > since && self.leases.iter().rev().any(|lease| lease.contains(&time)))
    }
}
