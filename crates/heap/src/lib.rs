#![doc = include_str!("guide.md")]
#![warn(missing_docs)]

mod allocator;
mod budget;
mod bulk;
mod cell;
mod cycles;
mod error;
mod foreign;
mod frame;
mod heap;
#[allow(missing_docs, reason = "public only through `raw`")]
mod layout;
mod mutator;
mod object;
mod permanent;
mod replace;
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
pub use frame::{Column, Numbers};
pub use heap::{Heap, Statistics};
pub use layout::{Shape, Site};
pub use mutator::Mutator;
pub use share::Shared;
pub use trail::{Stamp, Trail, UndoCause};
pub use value::{Kind, Symbol, Value};
pub use verify::Census;
