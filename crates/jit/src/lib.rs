//! Retroframe's JIT: a partial evaluator over bytecode, with Cranelift behind it. Internal: no stability promise.
//!
//! The interpreter offers a hot frame ([`Jit::enter`]). Its live values give a `signature`, from which the
//! specialiser compiles the rest of the frame's work as one *unit*. A bet that fails takes an `exit`, which
//! rebuilds the interpreter's frames; `units` decides when to compile again. Generated code reaches the rest of
//! the VM only through the `edge`.

mod backend;
mod edge;
mod exit;
mod recursion;
mod selects;
mod signature;
mod specialise;
mod units;

use exit::Reason;
use retroframe_vm::{Entered, Fault, Task, Thresholds, Tier, Worker};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use units::Units;

/// When to compile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// What is hot.
    Auto,
    /// Everything, at the first chance. For testing.
    Eager,
    /// Like `Eager`, and every so often a guard fails although its bet holds. For testing.
    FailingGuards,
}

/// What a JIT has done so far.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub compilations: u64,
    pub compile_micros: u64,
    /// Exits other than polls.
    pub exits: u64,
    /// Hot places where generated code keeps leaving, that could not be compiled, or that keep copying or recomputing.
    pub cliffs: Vec<units::Cliff>,
}

pub use units::Cliff;

pub struct Jit {
    mode: Mode,
    units: Mutex<Units>,
    exits: AtomicU64,
}

impl Jit {
    pub fn new(mode: Mode) -> Jit {
        Jit { mode, units: Mutex::new(Units::new(mode)), exits: AtomicU64::new(0) }
    }

    fn units(&self) -> MutexGuard<'_, Units> {
        self.units.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The statistics of a runtime's JIT, if it has one.
    pub fn statistics(runtime: &retroframe_vm::Runtime) -> Option<Statistics> {
        let jit: &Jit = (runtime.tier()? as &dyn std::any::Any).downcast_ref()?;
        let mut statistics = Statistics { exits: jit.exits.load(Relaxed), ..jit.units().statistics(runtime) };
        let costs = runtime.costs().into_iter().map(|cost| Cliff { site: cost.site, cause: cost.advice });
        // A line is named once, and for a cause that its author can remove if it has one.
        statistics.cliffs.splice(..0, costs);
        let line = |cliff: &Cliff| (cliff.site.0, runtime.line_of(cliff.site.0, cliff.site.1));
        statistics.cliffs.sort_by_cached_key(line);
        statistics.cliffs.dedup_by_key(|cliff| line(cliff));
        Some(statistics)
    }
}

impl Tier for Jit {
    fn thresholds(&self) -> Thresholds {
        match self.mode {
            Mode::Auto => Thresholds { calls: 600, turns: 200, short_loop: 16, brief_code: 16 },
            Mode::Eager | Mode::FailingGuards => Thresholds { calls: 1, turns: 1, short_loop: 0, brief_code: 0 },
        }
    }

    fn enter(&self, worker: &Worker, task: &mut Task) -> Result<Entered, Fault> {
        let Some(stack_limit) = edge::stack_limit(worker) else { return Ok(Entered::Declined) };
        let frame = task.top_frame();
        let instance = worker.runtime().instance(frame.instance);
        let feedback = &instance.feedback[frame.pc as usize];
        for register in task.top_registers() {
            worker.mutator.refresh(register)?;
        }
        let Some(entry) = self.units().entry(worker, frame, task.registers_of(frame)) else {
            feedback.cool();
            return Ok(Entered::Declined);
        };
        worker.skip_beats();
        let (entered, failed) = edge::run(&entry, worker, task, stack_limit);
        if let Some(handover) = failed.filter(|failed| failed.reason == Reason::Interpret) {
            self.units().note_handover(worker.runtime(), handover);
        } else if let Some(failed) = failed {
            self.exits.fetch_add(1, Relaxed);
            self.units().note_failure(worker.runtime(), failed);
            // Let the interpreter watch for a while: whatever was surprising may not be the only thing.
            feedback.cool();
        }
        entered
    }
}
