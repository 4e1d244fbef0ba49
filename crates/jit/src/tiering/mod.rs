//! Tiering: what is compiled, when, on which thread, and for how long its code is kept.
//!
//! Nothing here is compiled under a lock. A [job](job::Job) copies what it needs from the [`Registry`], and hands back code.

mod background;
mod cautions;
mod demands;
mod job;
mod reclaim;
mod registry;
mod variants;

pub use background::schedule;
pub use job::{Compiler, Product};
pub use registry::{Entry, Registry};

use crate::signature::Site;
use crate::specialise::Flavour;

/// Where a unit starts, and for what kind of run. A place has a few units, for arguments too unlike to share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub start: Site,
    pub flavour: Flavour,
}
