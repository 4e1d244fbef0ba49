//! A heap for dynamically typed runtimes that stores data as tightly as a typed language would.
//!
//! A [`Value`] is one word: a number, a [`Symbol`], or a counted handle on an object. Records and arrays are
//! *frames*. They behave as values: writing through one handle never shows through another, and happens in place
//! when there is no other. Nobody declares a frame's layout. It is inferred from what is stored, and evolves when
//! something arrives that does not fit.
//!
//! ```
//! use retroframe_heap::{Heap, Site, Value};
//!
//! let heap = Heap::new();
//! let mutator = heap.enter();
//! let site = Site::new();
//!
//! let mut prices = mutator.array(&site, 0)?;
//! for price in 0..100 {
//!     mutator.push(&mut prices, Value::int(price))?;
//! }
//! assert_eq!(mutator.element_bytes(&prices)?, 1.0);
//!
//! mutator.set(&mut prices, 50, Value::number(0.5).unwrap())?;
//! assert_eq!(mutator.element_bytes(&prices)?, 8.0);
//! assert_eq!(mutator.get(&prices, 99)?.as_int(), Some(99));
//! # Ok::<(), retroframe_heap::Error>(())
//! ```
#![warn(missing_docs)]

mod allocator;
mod budget;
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
mod replace;
mod share;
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
