//! What a machine may use.

use std::time::Duration;

/// Something that a limit bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resource {
    /// See [`Limits::memory_bytes`].
    Memory,
    /// See [`Limits::time`].
    Time,
    /// See [`Limits::steps`].
    Steps,
    /// See [`EngineBuilder::max_source_bytes`](crate::EngineBuilder::max_source_bytes).
    SourceSize,
}

/// What a [`Machine`](crate::Machine) may use. By default: 1 GB, one thread, and any amount of time.
///
/// Memory is the machine's for as long as it lives. Time and steps start afresh with each
/// [`Session`](crate::Session), and so with each call of the machine itself. One session can have
/// [limits of its own](crate::Machine::enter_with).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limits {
    pub(crate) memory_bytes: usize,
    pub(crate) time: Option<Duration>,
    pub(crate) steps: Option<u64>,
    pub(crate) threads: usize,
}

/// What a [`Session`](crate::Session) has used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// As [`Limits::steps`] counts them. Counting slows generated code, so it happens only under that limit, which may
    /// be `u64::MAX`.
    pub steps: Option<u64>,
    /// The most that counted against [`Limits::memory_bytes`], the state included. Each thread reserves 16 KB at a time.
    pub peak_memory_bytes: usize,
}

/// More threads than this would only cost memory.
const MAX_THREADS: usize = 1024;

impl Limits {
    /// The defaults.
    pub const fn new() -> Limits {
        Limits { memory_bytes: 1 << 30, time: None, steps: None, threads: 1 }
    }

    /// Bounds the total of values, stacks, undo records and readers' buffers, over all threads.
    ///
    /// Not counted: the program and its generated code, layouts, native stacks, the system allocator's overhead, and
    /// whatever host functions and host objects allocate.
    pub const fn memory_bytes(mut self, bytes: usize) -> Limits {
        self.memory_bytes = bytes;
        self
    }

    /// Bounds time by the clock, waiting included. A host function that is running is not interrupted.
    pub const fn time(mut self, time: Duration) -> Limits {
        self.time = Some(time);
        self
    }

    /// Bounds the turns of loops and the calls of the script's own functions.
    pub const fn steps(mut self, steps: u64) -> Limits {
        self.steps = Some(steps);
        self
    }

    /// Bounds the threads that run script code, the caller's included. Others start only when there is work for them.
    pub fn threads(mut self, threads: usize) -> Limits {
        self.threads = threads.clamp(1, MAX_THREADS);
        self
    }
}

impl Default for Limits {
    fn default() -> Limits {
        Limits::new()
    }
}
