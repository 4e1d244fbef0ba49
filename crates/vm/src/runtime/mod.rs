//! The state of a running program, which the interpreter, the primitives and generated code all work on.
//!
//! A [`Runtime`] is what all runs of a program share: its image, instances, feedback and dispatch caches. A
//! [`Run`](run::Run) has the limits and the thread pool, a [`Worker`] is one thread of it, and a [`Task`] one stack.
//! To get something from a group above, code here gives a [`Fault`], or calls a [`Tier`] or a [`run::Scheduling`].

pub(crate) mod charge;
pub mod dispatch;
pub mod fault;
pub mod feedback;
pub mod instance;
pub mod lazy_costs;
pub(crate) mod patterns;
pub mod promise;
pub mod report;
pub mod run;
pub mod speculation;
pub mod task;
pub mod tier;
pub mod trace;
pub mod worker;

pub use dispatch::{Decision, Target};
pub use fault::{Fault, Limit};
pub use instance::{Instance, InstanceId};
pub use report::{Report, StackEntry};
pub use run::{Canceller, Options};
pub use task::{Frame, Task, results_of};
pub use tier::{Entered, Thresholds, Tier};
pub use trace::Trace;
pub use worker::Worker;

use crate::execution::interpreter::{CoreShapes, Decoder};
use crate::primitives::{Hashing, Laziness, ReflexiveClasses};
use crate::program::Image;
use dispatch::Dispatcher;
use instance::Instances;
use retroframe_compiler::Verified;
use retroframe_compiler::program::Program;
use retroframe_heap::Error;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

pub struct Runtime {
    /// Dropped first: generated code refers to everything else.
    pub(crate) tier: Option<Box<dyn Tier>>,
    pub(crate) thresholds: Thresholds,
    image: Image,
    pub(crate) dispatchers: Box<[Dispatcher]>,
    pub(crate) instances: Instances,
    pub(crate) decoder: Decoder,
    pub(crate) core_shapes: OnceLock<CoreShapes>,
    pub(crate) laziness: Laziness,
    /// For each class, once a Map has needed it.
    pub(crate) hashing: OnceLock<Box<[Hashing]>>,
    pub(crate) reflexive_classes: OnceLock<ReflexiveClasses>,
    has_read_a_table: AtomicBool,
}

impl std::ops::Deref for Runtime {
    type Target = Image;

    #[inline(always)]
    fn deref(&self) -> &Image {
        &self.image
    }
}

impl Runtime {
    /// Verifies a program, and makes it ready to run.
    pub fn new(program: impl Into<Arc<Program>>, tier: Option<Box<dyn Tier>>) -> Result<Runtime, String> {
        Runtime::of(Verified::new(program)?, tier).map_err(|error| error.to_string())
    }

    pub fn of(program: Verified, tier: Option<Box<dyn Tier>>) -> Result<Runtime, Error> {
        Ok(Runtime::with_image(Image::new(program, tier.is_some())?, tier))
    }

    /// A runtime that can use the values of `last`, for the next entry of the same transcript.
    pub fn after(last: &Runtime, program: Verified, tier: Option<Box<dyn Tier>>) -> Result<Runtime, Error> {
        let next = Runtime::with_image(Image::after(last, program, tier.is_some())?, tier);
        next.has_read_a_table.store(last.has_read_a_table(), Relaxed);
        Ok(next)
    }

    fn with_image(image: Image, tier: Option<Box<dyn Tier>>) -> Runtime {
        let program = &image.program;
        Runtime {
            dispatchers: program.functions.iter().map(Dispatcher::new).collect(),
            instances: Instances::new(program),
            decoder: Decoder::new(program),
            core_shapes: OnceLock::new(),
            laziness: Default::default(),
            hashing: OnceLock::new(),
            reflexive_classes: OnceLock::new(),
            has_read_a_table: AtomicBool::new(false),
            thresholds: tier.as_ref().map_or(Thresholds::NEVER, |tier| tier.thresholds()),
            tier,
            image,
        }
    }

    /// From now on, an error may suggest that a text was a table's cell.
    pub fn note_table(&self) {
        self.has_read_a_table.store(true, Relaxed);
    }

    pub(crate) fn has_read_a_table(&self) -> bool {
        self.has_read_a_table.load(Relaxed)
    }

    pub fn tier(&self) -> Option<&dyn Tier> {
        self.tier.as_deref()
    }
}
