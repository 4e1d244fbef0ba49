//! Retroframe's interpreter, dispatch, tasks, primitives and Core library. Internal: no stability promise.
//!
//! Each directory is a group with one job, and imports only from the groups below it: see `tests/layers.rs`.
#![deny(unsafe_code)]

mod diagnostics;
mod execution;
pub mod host;
pub mod primitives;
mod program;
mod runtime;
mod scheduling;
pub mod snapshot;
mod threads;
pub mod values;

pub use diagnostics::costs::Cost;
pub use diagnostics::layouts::LayoutEntry;
pub use diagnostics::mismatch::misuse_of;
pub use diagnostics::print::brief;
pub use diagnostics::report::format_bytes;
pub use host::{Machine, PrintError, Summary};
pub use program::Image;
pub use runtime::{
    Canceller, Decision, Entered, Fault, Frame, Instance, InstanceId, Limit, Options, Report, Runtime, StackEntry,
    Task, Thresholds, Tier, Trace, Worker, feedback, results_of,
};
// The module, without the function of that name.
pub use values::number::{self};
pub use values::shapes::{MAX_SHORT_LENGTH, ShapeInfo, Shapes, key_order};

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
    include_str!("../core/formats.r8t"),
    include_str!("../core/fields.r8t"),
    include_str!("../core/summaries.r8t"),
    include_str!("../core/joins.r8t"),
    include_str!("../core/windows.r8t"),
    include_str!("../core/parsers.r8t"),
    include_str!("../core/host.r8t"),
    include_str!("../core/output.r8t"),
    include_str!("../core/tasks.r8t"),
);
