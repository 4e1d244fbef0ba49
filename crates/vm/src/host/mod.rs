//! What the program that embeds the VM works with: a [`Machine`] that runs a program and calls its functions, and
//! the types through which the program calls back.

mod api;
mod machine;
mod maps;

pub use crate::primitives::host::{Completion, Host, HostFuture};
pub use crate::runtime::run::{Outer, Surroundings};
pub use crate::threads::executor::Executor;
pub use crate::threads::spare::run_on_spare_thread;
pub use machine::{Machine, PrintError, Summary};
pub use maps::MapParts;
