//! Reading and writing, through the crate's public API.

#[cfg(feature = "arrow")]
mod arrow;
mod cells;
#[cfg(feature = "arrow")]
mod columnar;
mod columns;
mod files;
mod generated;
#[cfg(feature = "arrow")]
mod hostile;
mod json;
mod limits;
mod outputs;
mod sources;
mod streams;
mod support;
#[cfg(feature = "arrow")]
mod workbooks;
mod writing;
