//! Retroframe's JIT: a partial evaluator over bytecode, with Cranelift behind it. Internal: no stability promise.
//!
//! The interpreter offers a hot frame ([`Jit::enter`]). Its live values give a `signature`, for which `tiering` has a
//! *unit* compiled, on another thread. The stages are `specialise`, which writes `ir`; the `passes`; `verify`; and
//! `lower`. Generated code reaches the rest of the VM only through `runtime`. A bet that fails takes an exit, which
//! rebuilds the interpreter's frames.
#![deny(unsafe_code)]

mod ir;
mod lower;
mod passes;
mod runtime;
mod signature;
mod specialise;
mod tiering;
mod verify;

use lower::Backend;
use retroframe_compiler::Span;
use retroframe_compiler::program::SourceId;
use retroframe_vm::{Entered, Fault, Runtime, Task, Thresholds, Tier, Worker};
use runtime::{Arguments, Cause};
use signature::Site;
use specialise::Flavour;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tiering::{Compiler, Entry, Place, Product, Registry};

/// How many calls or turns pass between two offers of a place that has no code, and how many offers earn it some.
const OFFER_INTERVAL: u32 = 100;
const MIN_OFFERS: u32 = 2;
/// After a failure the interpreter watches this many: whatever was surprising may not be the only thing.
const WATCHED_VISITS: u32 = 8;

/// Another thread's script could keep the compiler busy for ever.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// When to compile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// What is hot, on another thread.
    Auto,
    /// What is hot, on the thread that finds it so, which makes runs repeatable. For testing.
    Blocking,
    /// Everything, at the first chance. For testing.
    Eager,
    /// Like `Eager`, and every so often a guard fails although its bet holds. For testing.
    FailingGuards,
}

/// What a JIT has done so far.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub compilations: u64,
    /// Those whose code is still kept.
    pub units: usize,
    pub compile_micros: u64,
    /// Bets that failed.
    pub exits: u64,
    /// Hot places where generated code keeps leaving, that could not be compiled, or that keep copying or recomputing.
    pub cliffs: Vec<Cliff>,
}

/// A hot place that runs slowly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cliff {
    pub site: (SourceId, Span),
    pub cause: String,
}

pub struct Jit {
    mode: Mode,
    registry: Mutex<Registry>,
    job_ended: Condvar,
    compiler: Compiler,
    entries: AtomicU64,
}

impl Mode {
    fn is_eager(self) -> bool {
        matches!(self, Mode::Eager | Mode::FailingGuards)
    }
}

impl Jit {
    pub fn new(mode: Mode) -> Jit {
        let registry = Mutex::new(Registry::new(if mode.is_eager() { 1 } else { MIN_OFFERS }));
        Jit {
            mode,
            registry,
            job_ended: Condvar::new(),
            compiler: Compiler::new(mode, false),
            entries: AtomicU64::new(0),
        }
    }

    /// Makes it keep a [listing](Jit::listing).
    pub fn with_listing(self) -> Jit {
        Jit { compiler: Compiler::new(self.mode, true), ..self }
    }

    fn of(runtime: &Runtime) -> Option<&Jit> {
        (runtime.tier()? as &dyn std::any::Any).downcast_ref()
    }

    fn registry(&self) -> MutexGuard<'_, Registry> {
        self.registry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The IR of every unit so far, after each stage, if a runtime's JIT keeps that.
    pub fn listing(runtime: &Runtime) -> Option<String> {
        Jit::of(runtime)?.compiler.listing()
    }

    /// The statistics of a runtime's JIT, if it has one, once it has finished what it has been asked to compile.
    pub fn statistics(runtime: &Runtime) -> Option<Statistics> {
        let jit = Jit::of(runtime)?;
        let is_working = |registry: &mut Registry| jit.mode == Mode::Auto && registry.is_busy();
        let waited = jit.job_ended.wait_timeout_while(jit.registry(), MAX_WAIT, is_working);
        let registry = waited.unwrap_or_else(PoisonError::into_inner).0;
        let locate = |(site, cause): (Site, String)| {
            Some(Cliff { site: runtime.program_site(runtime.instance(site.instance), site.pc as usize)?, cause })
        };
        // A line is named once, and for a cause that its author can remove if it has one.
        let costs = runtime.costs().into_iter().map(|cost| Cliff { site: cost.site, cause: cost.advice });
        let mut cliffs: Vec<Cliff> = costs.chain(registry.cliffs(runtime).into_iter().filter_map(locate)).collect();
        let line = |cliff: &Cliff| (cliff.site.0, runtime.line_of(cliff.site.0, cliff.site.1));
        cliffs.sort_by_cached_key(line);
        cliffs.dedup_by_key(|cliff| line(cliff));
        let (units, compile_micros) = (registry.unit_count(), registry.compile_time().as_micros() as u64);
        Some(Statistics {
            compilations: registry.compilations(),
            units,
            compile_micros,
            exits: registry.exits(),
            cliffs,
        })
    }

    /// Does a runtime's next job, and says whether it has another. A panic costs a place its code, and no more.
    fn work(runtime: &Arc<Runtime>) -> bool {
        let Some((jit, job)) = Jit::of(runtime).and_then(|jit| Some((jit, jit.registry().next_job(runtime)?))) else {
            return false;
        };
        let (started, place, is_wanted) = (Instant::now(), job.place, || Arc::strong_count(runtime) > 1);
        let product =
            catch_unwind(AssertUnwindSafe(|| jit.compiler.run(runtime, job, &is_wanted))).unwrap_or_else(|panic| {
                if jit.mode != Mode::Auto {
                    resume_unwind(panic);
                }
                Product {
                    refusals: vec![(place.start, "the compiler failed; please report this".to_owned())],
                    ..Product::default()
                }
            });
        let mut registry = jit.registry();
        registry.install(place.flavour, product, started.elapsed());
        jit.job_ended.notify_all();
        registry.has_more()
    }

    /// The unit for a task's top frame. If there is none yet, it asks for one.
    fn entry(&self, worker: &Worker, task: &Task, place: Place) -> Option<(Entry, Arguments)> {
        // With an attempt open, an array's other holder may be the trail, which would allow a write in place.
        let (registers, may_lend) =
            (task.registers_of(task.top_frame()), place.start.pc == 0 && worker.mutator.choicepoints() == 0);
        let accept = |interface: &signature::Interface| Arguments::of(worker, &interface.params, registers, may_lend);
        let mut registry = self.registry();
        let found = registry.find(place, accept);
        if found.is_none() && !registry.is_refused(place) {
            registry.offer(place, runtime::signatures_of(worker, place.start, registers, may_lend));
        }
        // What has failed is compiled only now, when the interpreter has seen why.
        if !registry.should_start() {
            return found;
        }
        drop((registry, found));
        if self.mode == Mode::Auto {
            tiering::schedule(worker.shared_runtime(), Jit::work);
        } else {
            let runtime = worker.shared_runtime().clone();
            while Jit::work(&runtime) {}
            worker.skip_beats();
        }
        self.registry().find(place, accept)
    }
}

impl Tier for Jit {
    fn thresholds(&self) -> Thresholds {
        match self.mode.is_eager() {
            false => Thresholds { calls: OFFER_INTERVAL, turns: OFFER_INTERVAL, short_loop: 16, brief_code: 16 },
            true => Thresholds { calls: 1, turns: 1, short_loop: 0, brief_code: 0 },
        }
    }

    fn enter(&self, worker: &Worker, task: &mut Task) -> Result<Entered, Fault> {
        let Some(stack_limit) = runtime::stack_limit(worker) else { return Ok(Entered::Declined) };
        let (frame, flavour) =
            (task.top_frame(), Flavour { counts_steps: worker.counts_steps(), audits: worker.is_stressed() });
        let feedback = &worker.runtime().instance(frame.instance).feedback[frame.pc as usize];
        task.top_registers().iter_mut().try_for_each(|register| worker.mutator.refresh(register))?;
        let place = Place { start: Site { instance: frame.instance, pc: frame.pc }, flavour };
        let Some(((entry, arguments), backend)) =
            self.entry(worker, task, place).and_then(|it| Some((it, Backend::get().ok()?)))
        else {
            feedback.cool(u32::MAX);
            return Ok(Entered::Declined);
        };
        let count = if self.mode == Mode::FailingGuards { self.entries.fetch_add(1, Relaxed) } else { 0 };
        let (unit, sabotage) =
            ((backend.trampoline(), &*entry.interface, arguments), 1 + count.wrapping_mul(0x9E37_79B9_7F4A_7C15) % 61);
        #[allow(unsafe_code)]
        // SAFETY: the arguments were made from this frame by this interface, which the registry of the worker's own
        // runtime gave with its code; the entry keeps all code mapped.
        let (entered, departure) = unsafe { runtime::run(unit, worker, task, stack_limit, sabotage) };
        match departure {
            Some(departure) if departure.cause == Cause::Finished => return entered.map(|_| Entered::Finished),
            Some(departure) if departure.cause != Cause::Routine => {
                feedback.cool(if departure.cause == Cause::Failure { WATCHED_VISITS } else { 0 });
                self.registry().note_departure(departure);
            }
            _ => {}
        }
        entered
    }
}
