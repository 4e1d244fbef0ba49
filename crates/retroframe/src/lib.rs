//! Runs programs in the Retrospect language, as machine code, within limits that hold.
//!
//! An [`Engine`] says what scripts may call, and compiles them. A [`Program`] is compiled once and runs on any number
//! of [`Machine`]s, each with [`Limits`] of its own. Values cross in both directions through [`serde`].
//!
//! ```
//! use retroframe::{Engine, Limits, Source};
//! use std::time::Duration;
//!
//! let engine = Engine::builder().function("rate", |code: String| Ok(if code == "EUR" { 1.25 } else { 1.0 })).build()?;
//! let source = Source::new("total.r8t", r#"return (prices | sum) * rate("EUR")"#).inputs(["prices"]);
//! let program = engine.compile(source)?;
//!
//! let mut machine = program.machine(Limits::new().memory_bytes(64 << 20).time(Duration::from_secs(1)))?;
//! let total: f64 = machine.run((vec![10, 30],))?;
//! assert_eq!(total, 50.0);
//! # Ok::<(), retroframe::Error>(())
//! ```
//!
//! A script reaches no file, network or clock except through what its host registers.
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod asynchronous;
mod checkpoint;
mod convert;
mod engine;
mod error;
mod host;
#[doc(hidden)]
pub mod internal;
mod limits;
mod machine;
mod program;
mod publishing;
mod session;
mod snapshot;
mod source;
mod tables;
mod tenancy;
mod trace;
mod value;

pub use checkpoint::Checkpoint;
pub use convert::{Arguments, FromScript, IntoScript, Map};
pub use engine::{Engine, EngineBuilder, Tier};
pub use error::{Error, ErrorKind, Result, StackFrame};
pub use host::{AsyncHostFunction, Context, HostFunction};
pub use limits::{Limits, Resource, Usage};
pub use machine::{CancelHandle, Machine};
pub use program::{Function, Program, Warning};
pub use retroframe_heap::UndoCause;
pub use session::Session;
pub use source::{Location, Source};
pub use tables::{Format, Input, Output};
pub use trace::Trace;
pub use value::{Object, Value};

/// From version 60 of the `arrow-array` crate.
#[cfg(feature = "arrow")]
#[doc(no_inline)]
pub use retroframe_tables::RecordBatch;

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
#[doc = include_str!("../../../docs/embedding.md")]
#[doc = include_str!("../../../docs/snapshots.md")]
struct Manual;

/// Locks a mutex whose content is whole between any two statements, so that a panic cannot have spoiled it.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
