//! Retroframe's interpreter, dispatch, tasks, primitives and Core library. Internal: no stability promise.
#![deny(unsafe_code)]

mod alarm;
mod attempt;
mod costs;
mod dispatch;
mod fault;
pub mod feedback;
pub mod host;
mod instance;
mod interpreter;
mod layouts;
mod machine;
mod mismatch;
pub mod number;
mod pool;
pub mod primitives;
mod print;
mod promise;
mod report;
mod run;
mod runtime;
mod shapes;
mod sharing;
mod speculation;
mod task;
mod tier;
mod trace;
pub mod values;
mod worker;

pub use costs::Cost;
pub use dispatch::Decision;
pub(crate) use dispatch::Target;
pub use fault::{Fault, Limit};
pub use instance::{Instance, InstanceId};
pub use layouts::LayoutEntry;
pub use machine::{Machine, PrintError, Summary};
pub use mismatch::misuse_of;
pub use print::brief;
pub use report::{Report, StackEntry, format_bytes};
pub use run::{Canceller, Options};
pub use runtime::{Image, Runtime};
pub use shapes::{MAX_SHORT_LENGTH, ShapeInfo, Shapes, key_order};
pub use task::{Frame, Task, results_of};
pub use tier::{Entered, Thresholds, Tier};
pub use trace::Trace;
pub use worker::Worker;

/// The source of the Core library.
pub const CORE: &str = concat!(
    include_str!("../core/types.r8t"),
    include_str!("../core/numbers.r8t"),
    include_str!("../core/bits.r8t"),
    include_str!("../core/indexed.r8t"),
    include_str!("../core/arrays.r8t"),
    include_str!("../core/ranges.r8t"),
    include_str!("../core/matrices.r8t"),
    include_str!("../core/elementwise.r8t"),
    include_str!("../core/pipes.r8t"),
    include_str!("../core/ropes.r8t"),
    include_str!("../core/piles.r8t"),
    include_str!("../core/flatten.r8t"),
    include_str!("../core/loops.r8t"),
    include_str!("../core/collectors.r8t"),
    include_str!("../core/save.r8t"),
    include_str!("../core/parallel.r8t"),
    include_str!("../core/maps.r8t"),
    include_str!("../core/groups.r8t"),
    include_str!("../core/releases.r8t"),
    include_str!("../core/statistics.r8t"),
    include_str!("../core/sorting.r8t"),
    include_str!("../core/streams.r8t"),
    include_str!("../core/strings.r8t"),
    include_str!("../core/text.r8t"),
    include_str!("../core/parsers.r8t"),
    include_str!("../core/host.r8t"),
    include_str!("../core/tasks.r8t"),
);
