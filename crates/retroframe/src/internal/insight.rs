//! What a machine can tell about its work.

use crate::source::File;
use crate::tenancy::Tenancy;
use crate::{Input, Location, Machine};
use retroframe_jit::Jit;
use retroframe_vm::LayoutEntry;
use std::time::Duration;

/// The reports of a [`Machine`].
pub trait Inspect {
    /// Why something that the last session printed is probably not what the script meant to make.
    fn printed_misuse(&self) -> Option<&'static str>;

    /// What the heap and the JIT have done.
    fn statistics(&self) -> Statistics;

    /// How each of the program's arrays and records has come to be stored.
    fn layouts(&self) -> Vec<Layout>;

    /// The JIT's IR for all that it has compiled, if the engine's [strain](super::Strain) asks for that.
    fn listing(&self) -> Option<String>;
}

impl Inspect for Machine {
    fn printed_misuse(&self) -> Option<&'static str> {
        self.printed_misuse
    }

    fn listing(&self) -> Option<String> {
        Jit::listing(&self.tenancy.replica.runtime)
    }

    fn statistics(&self) -> Statistics {
        Statistics::of(&self.tenancy)
    }

    fn layouts(&self) -> Vec<Layout> {
        let layouts = self.tenancy.replica.runtime.layouts().into_iter();
        layouts.map(|entry| Layout::new(&self.tenancy.program.0.files, entry)).collect()
    }
}

/// Counts of work. All but `peak_bytes` include the earlier machines whose layouts and code this one inherited.
#[derive(Clone, Debug)]
pub struct Statistics {
    /// The most that ever counted against the memory limit.
    pub peak_bytes: usize,
    /// Blocks allocated.
    pub allocations: u64,
    /// Layouts that gave way to a wider one.
    pub evolutions: u64,
    /// Arrays and records converted to a newer layout.
    pub replacements: u64,
    /// Words looked at by long walks that made values usable from other threads.
    pub published_words: u64,
    /// Runs of the cycle collector.
    pub collections: u64,
    /// The most that the undo records of any one task took.
    pub trail_peak_bytes: u64,
    /// Times that machine code was generated.
    pub compilations: u64,
    /// How long that took.
    pub compile_time: Duration,
    /// Times that generated code met something unexpected, and left for the interpreter.
    pub exits: u64,
    /// Hot places that run slowly.
    pub cliffs: Vec<Cliff>,
}

/// A hot place that keeps copying or recomputing, that could not be compiled, or that generated code keeps leaving.
#[derive(Clone, Debug)]
pub struct Cliff {
    /// Where.
    pub location: Location,
    /// Why.
    pub cause: String,
}

impl Statistics {
    fn of(tenancy: &Tenancy) -> Statistics {
        let runtime = &tenancy.replica.runtime;
        let without_jit = || {
            let costs = runtime.costs().into_iter();
            let cliffs = costs.map(|cost| retroframe_jit::Cliff { site: cost.site, cause: cost.advice }).collect();
            retroframe_jit::Statistics { cliffs, ..Default::default() }
        };
        let (heap, jit) = (runtime.heap.statistics(), Jit::statistics(runtime).unwrap_or_else(without_jit));
        let cliff = |cliff: retroframe_jit::Cliff| {
            Some(Cliff {
                location: Location::find(&tenancy.program.0.files, cliff.site.0, cliff.site.1)?,
                cause: cliff.cause,
            })
        };
        Statistics {
            peak_bytes: tenancy.budget.peak_bytes(),
            allocations: heap.allocations,
            evolutions: heap.evolutions,
            replacements: heap.replacements,
            published_words: heap.published_words,
            collections: heap.collections,
            trail_peak_bytes: heap.trail_peak_bytes,
            compilations: jit.compilations,
            compile_time: Duration::from_micros(jit.compile_micros),
            exits: jit.exits,
            cliffs: jit.cliffs.into_iter().filter_map(cliff).collect(),
        }
    }
}

/// How some arrays, records or cells are stored.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The place that makes the arrays or cells. Records of one kind share a layout, wherever they are made.
    pub location: Option<Location>,
    /// `array`, `record`, or a kind of cell.
    pub kind: String,
    /// What is stored, such as `{age: uint8 or None, name: pointer}`.
    pub content: String,
    /// For each element of an array, or else for the whole. What a pointer leads to is not included.
    pub bytes: usize,
    /// The value that last made the layout evolve.
    pub cause: Option<String>,
}

impl Layout {
    /// How the rows that have been read from an input have come to be stored.
    pub fn of_input(input: &Input) -> Option<Layout> {
        input.layout_entry().map(|entry| Layout::new(&[], entry))
    }

    fn new(files: &[File], LayoutEntry { site, kind, content, bytes, cause }: LayoutEntry) -> Layout {
        Layout {
            location: site.and_then(|(source, span)| Location::find(files, source, span)),
            kind,
            content,
            bytes,
            cause,
        }
    }
}
