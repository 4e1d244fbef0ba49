//! The loaded program: its code, classes, constants and shapes, and the questions that those alone can answer.
//!
//! It is fixed once it is made. What is learnt by running it belongs to the runtime.

mod image;
mod shared_fold;
mod sites;

pub use image::Image;
pub(crate) use image::{MAP, is_spread};
pub(crate) use shared_fold::SharedFold;
pub(crate) use sites::KeyedSites;
