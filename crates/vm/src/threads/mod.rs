//! Operating-system threads: a work-stealing pool, and the timer that keeps deadlines.
//!
//! Nothing here knows what a job does. Each calls its owner through a small trait.

pub mod alarm;
pub mod pool;
