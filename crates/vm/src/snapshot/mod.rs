//! Snapshots: a value as bytes, from which it comes back exactly. `docs/snapshots.md` defines the format.
//!
//! A snapshot is a program for a stack machine, so neither direction recurses on a value. Invariant: the bytes say
//! nothing in terms of class numbers, shapes, layouts or hashes, and whatever they say, a value is built only by the
//! heap's safe functions, and one of Core's compounds only from parts that its form accepts.

mod blocks;
mod charge;
mod forms;
mod lambdas;
mod restore;
mod rules;
mod save;
mod wire;

pub use restore::restore;
pub use save::save;
pub use wire::SIGNATURE;

use crate::runtime::Fault;

pub enum Error {
    /// The value has a part that no snapshot can hold.
    Unsavable(String),
    /// The bytes are no snapshot that this release can read.
    Unreadable(String),
    /// The snapshot names something that this program lacks.
    Mismatch(String),
    Io(std::io::Error),
    /// A limit was reached, or comparing a Map's keys failed.
    Run(Fault),
}

type Result<T> = std::result::Result<T, Error>;

#[cold]
fn damaged(problem: impl std::fmt::Display) -> Error {
    Error::Unreadable(format!("the snapshot is damaged: {problem}"))
}

/// A name from a file, as a message shows it: quoted, escaped and short.
fn quoted(name: &str) -> String {
    format!("{:?}", &name[..name.floor_char_boundary(80)])
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        Error::Run(fault)
    }
}

impl From<retroframe_heap::Error> for Error {
    fn from(error: retroframe_heap::Error) -> Error {
        Error::Run(error.into())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        Error::Io(error)
    }
}
