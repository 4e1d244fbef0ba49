//! The one place that names synchronisation primitives, so that with `--cfg heap_loom` a model checker stands in for them.
//!
//! Accounts, statistics and the table of layouts use `std` directly: no model is about them.

#[cfg(heap_loom)]
use loom as implementation;
#[cfg(not(heap_loom))]
use std as implementation;

pub use implementation::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicU64, Ordering, fence};
pub use implementation::sync::{Mutex, MutexGuard};
pub use implementation::thread::yield_now;

/// A thread-local with a constant initialiser, which loom's macro has no syntax for.
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $initial:expr;) => {
        #[cfg(heap_loom)]
        loom::thread_local!(static $name: $type = $initial);
        #[cfg(not(heap_loom))]
        std::thread_local!($(#[$doc])* static $name: $type = const { $initial });
    };
}
pub(crate) use per_thread;

/// Stands for a block's plain memory, so that loom can check who reads and who destroys it. Otherwise nothing.
#[derive(Default)]
pub struct Probe {
    #[cfg(heap_loom)]
    memory: loom::cell::UnsafeCell<()>,
}

impl Probe {
    #[inline(always)]
    pub fn read(&self) {
        #[cfg(heap_loom)]
        self.memory.with(|_| ());
    }

    #[inline(always)]
    pub fn destroy(&self) {
        #[cfg(heap_loom)]
        self.memory.with_mut(|_| ());
    }
}

/// Under loom, remembers that a test which never stops holding has held. loom would otherwise try each stale value of
/// what the test reads, every time. Otherwise nothing.
#[derive(Default)]
pub struct Latch {
    #[cfg(heap_loom)]
    has_held: std::sync::atomic::AtomicBool,
}

impl Latch {
    #[inline(always)]
    pub fn holds(&self, test: impl FnOnce() -> bool) -> bool {
        #[cfg(heap_loom)]
        let test = || {
            let holds = self.has_held.load(Ordering::Relaxed) || test();
            self.has_held.fetch_or(holds, Ordering::Relaxed);
            holds
        };
        test()
    }
}

/// Makes loom try another thread here, where its pruning would not. Otherwise nothing.
#[inline(always)]
pub fn interleave() {
    #[cfg(heap_loom)]
    yield_now();
}

/// Locks, ignoring poison: no critical section in this crate runs foreign code or leaves its data half-changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
