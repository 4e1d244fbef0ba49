//! The one place that names synchronisation primitives, so that a model checker can stand in for them.

pub use std::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicU64, Ordering, fence};
pub use std::sync::{Mutex, MutexGuard};
pub use std::thread::yield_now;
pub use std::thread_local;

/// Locks, ignoring poison: no critical section in this crate runs foreign code or leaves its data half-changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
