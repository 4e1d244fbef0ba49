//! Operating-system threads: a work-stealing pool, the spare threads that it runs on, the timer that keeps deadlines
//! and ticks, and an executor for futures.
//!
//! Nothing here knows what a job does. Each calls its owner through a small trait.

pub mod alarm;
pub mod executor;
pub mod pool;
pub mod spare;
