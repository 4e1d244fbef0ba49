//! What the program that embeds the VM works with: it loads a program, and runs it in a [`Machine`].

mod machine;

pub use crate::primitives::host::{Completion, Host, HostFuture, Outer, Surroundings};
pub use machine::{Machine, PrintError, Summary};
