#![doc = include_str!("guide.md")]
#![warn(missing_docs)]

// A value keeps an address in a 64-bit word, and a dead object's link takes the place of its count and stamp.
#[cfg(not(target_pointer_width = "64"))]
compile_error!("retroframe-heap needs a 64-bit target");

mod allocator;
mod budget;
mod bulk;
mod cell;
mod cycles;
mod debug;
mod error;
mod foreign;
mod frame;
mod heap;
mod identity;
#[allow(missing_docs, reason = "public only through `raw`")]
mod layout;
mod mutator;
mod object;
mod payers;
mod permanent;
mod replace;
mod republish;
mod share;
mod slabs;
mod sync;
mod text;
mod trail;
mod value;
mod verify;

#[doc(hidden)]
pub mod raw;

pub use budget::Budget;
pub use error::Error;
pub use frame::{Chunk, Column, Numbers, Scanned};
pub use heap::{Heap, Statistics};
pub use identity::{Identity, Weak};
pub use layout::{Shape, Site};
pub use mutator::Mutator;
pub use share::Shared;
pub use trail::{Stamp, Trail, UndoCause};
pub use value::{Kind, Symbol, Value};
pub use verify::Census;
