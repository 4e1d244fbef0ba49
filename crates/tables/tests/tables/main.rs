//! Reading and writing, through the crate's public API.

mod cells;
mod support;
