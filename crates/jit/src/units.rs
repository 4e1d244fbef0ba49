//! The units that exist, and when to compile one again.
//!
//! Invariant: each unit is compiled at most [`MAX_COMPILATIONS`] times. Each time takes more failures than the last
//! to earn, and later ones bet on less. Old code is kept, since another thread may be running it.

use crate::backend::Backend;
use crate::exit::Reason;
use crate::recursion::Recursion;
use crate::signature::Signature;
use crate::specialise::{self, Keepsakes, Request, Start};
use crate::{Mode, Statistics};
use retroframe_compiler::Span;
use retroframe_compiler::bytecode::{Op, Pc};
use retroframe_compiler::program::SourceId;
use retroframe_heap::{Symbol, Value};
use retroframe_vm::feedback::NO_HOISTING;
use retroframe_vm::{Frame, InstanceId, Runtime, Worker};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Release};
use std::time::{Duration, Instant};

const MAX_COMPILATIONS: u32 = 10;
/// How many units a place may have, for values too unlike to share one.
const MAX_VARIANTS: usize = 3;
/// From this compilation on, a unit includes the branches that were never taken, and has fewer guards.
const FIRST_CAUTIOUS: u32 = 6;
/// So many compilations do not count toward that if they follow a layout's evolution, which is no fault of a bet.
const MAX_EXCUSED: u32 = 3;
/// A place that has failed this often since it was last compiled is reported as a cliff.
const CLIFF_FAILURES: u32 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnitId(usize);

/// How an argument reaches a function unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Passing {
    Int32,
    Whole,
    Float,
    /// With a count, which the callee must release.
    Given,
    /// The caller keeps it alive.
    Lent,
}

pub type Passings = SmallVec<[Passing; 6]>;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Place {
    /// Where the interpreter hands a frame over, and which variant.
    Entry(InstanceId, Pc, usize),
    /// What other units call.
    Function(InstanceId, Passings),
}

struct Unit {
    place: Place,
    counts_steps: bool,
    /// Of an entry's registers.
    signature: Box<[Signature]>,
    /// Zero if there is no code. Callers load it at each call, so it is boxed.
    address: Box<AtomicUsize>,
    compilations: u32,
    excused: u32,
    /// The heap's count of them at the last compilation.
    evolutions: u64,
    failures: u32,
    last_failure: Option<(InstanceId, Pc)>,
    /// Why the last compilation was given up.
    refusal: Option<String>,
}

/// An entry unit, and the pieces of the frame that it is about to take over.
pub struct Entry {
    pub address: usize,
    pub result_count: usize,
    pub arguments: Cell<(Vec<u64>, Vec<Value>)>,
    pub sabotage: u64,
}

#[derive(Clone, Copy)]
pub struct Failure {
    pub unit: UnitId,
    /// Where the interpreter resumes.
    pub place: (InstanceId, Pc),
    pub reason: Reason,
}

/// A hot place that runs slowly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cliff {
    pub site: (SourceId, Span),
    pub cause: String,
}

/// The units, apart from the means to compile them, so that a compilation can add its callees.
#[derive(Default)]
pub struct Table {
    units: Vec<Unit>,
    ids: FxHashMap<(Place, bool), UnitId>,
    /// Function units that should be compiled before generated code next runs.
    due: Vec<UnitId>,
    pub recursion: Recursion,
}

pub struct Units {
    mode: Mode,
    table: Table,
    /// Made on first use, since most short runs compile nothing.
    backend: Option<Result<Backend, String>>,
    keepsakes: Keepsakes,
    /// How often generated code has left at each of the program's instructions that only the interpreter runs.
    handovers: BTreeMap<(InstanceId, Pc), u32>,
    compile_time: Duration,
    entries: u64,
}

impl Unit {
    fn flatten(&self, worker: &Worker, registers: &[Value]) -> Option<(Vec<u64>, Vec<Value>)> {
        let (mut pieces, mut counted) = (Vec::with_capacity(32), Vec::new());
        let mut matches =
            |(signature, value): (&Signature, _)| signature.flatten(worker, value, &mut pieces, &mut counted);
        (self.compilations > 0 && self.signature.iter().zip(registers).all(&mut matches)).then_some((pieces, counted))
    }
}

impl Table {
    fn find(&mut self, place: Place, counts_steps: bool) -> UnitId {
        *self.ids.entry((place, counts_steps)).or_insert_with_key(|(place, _)| {
            self.units.push(Unit {
                place: place.clone(),
                counts_steps,
                signature: Box::default(),
                address: Box::default(),
                compilations: 0,
                excused: 0,
                evolutions: 0,
                failures: 0,
                last_failure: None,
                refusal: None,
            });
            UnitId(self.units.len() - 1)
        })
    }

    /// Where the address of a function unit is kept. The unit is compiled before the caller runs.
    pub fn function(&mut self, instance: InstanceId, passings: Passings, counts_steps: bool) -> *const AtomicUsize {
        let id = self.find(Place::Function(instance, passings), counts_steps);
        if self.units[id.0].compilations == 0 && !self.due.contains(&id) {
            self.due.push(id);
        }
        &raw const *self.units[id.0].address
    }
}

impl Units {
    pub fn new(mode: Mode) -> Units {
        Units {
            mode,
            table: Table::default(),
            backend: None,
            keepsakes: Keepsakes::default(),
            handovers: BTreeMap::new(),
            compile_time: Duration::ZERO,
            entries: 0,
        }
    }

    fn has_earned_compilation(&self, unit: &Unit) -> bool {
        let needed = if self.mode == Mode::Auto { 2 << unit.compilations.saturating_sub(2) } else { 1 };
        unit.failures >= needed && unit.compilations < MAX_COMPILATIONS
    }

    /// The unit for a frame with these registers, compiling whatever is due.
    pub fn entry(&mut self, worker: &Worker, frame: Frame, registers: &[Value]) -> Option<Entry> {
        let mut variants = SmallVec::<[UnitId; MAX_VARIANTS]>::new();
        let mut matched = None;
        for variant in 0..MAX_VARIANTS {
            let id = self.table.find(Place::Entry(frame.instance, frame.pc, variant), worker.counts_steps());
            let unit = &self.table.units[id.0];
            if unit.refusal.is_some() {
                return None;
            }
            variants.push(id);
            matched = unit.flatten(worker, registers).map(|arguments| (id, arguments));
            if matched.is_some() || unit.compilations == 0 {
                break;
            }
        }
        let (id, arguments) = match matched {
            Some((id, arguments)) if !self.has_earned_compilation(&self.table.units[id.0]) => (id, Some(arguments)),
            _ => {
                let id = self.adapt(
                    worker,
                    matched.as_ref().map_or(&variants, |(id, _)| std::slice::from_ref(id)),
                    registers,
                )?;
                self.compile(worker, id);
                (id, self.table.units[id.0].flatten(worker, registers))
            }
        };
        while let Some(function) = self.table.due.pop() {
            self.compile(worker, function);
        }
        let unit = &mut self.table.units[id.0];
        let (address, code) =
            (*unit.address.get_mut(), worker.runtime().code(worker.runtime().instance(frame.instance).code));
        let result_count =
            code.ops.iter().rev().find_map(|op| if let Op::Return { values } = op { Some(values.len()) } else { None });
        self.entries += 1;
        let sabotage = 1 + self.entries.wrapping_mul(0x9E37_79B9_7F4A_7C15) % 61;
        let entry =
            Entry { address, result_count: result_count.unwrap_or(0), arguments: Cell::new(arguments?), sabotage };
        unit.refusal.is_none().then_some(entry)
    }

    /// Picks the variant to compile for these registers, and widens its signature to take them. It prefers one that
    /// then still knows as much about them, which a new one always does.
    fn adapt(&mut self, worker: &Worker, variants: &[UnitId], registers: &[Value]) -> Option<UnitId> {
        let exact: Box<[Signature]> = registers.iter().map(|value| Signature::of(worker, value)).collect();
        let joined = |id: &UnitId| {
            let unit = Some(&self.table.units[id.0]).filter(|unit| unit.compilations < MAX_COMPILATIONS)?;
            let old = if unit.compilations == 0 { &exact } else { &unit.signature };
            let joined: Box<[Signature]> = old.iter().zip(&exact).map(|(old, new)| old.join(new, worker)).collect();
            let unknowns = |signatures: &[Signature]| signatures.iter().map(Signature::unknowns).sum::<usize>();
            Some((unknowns(&joined) > unknowns(old), *id, joined))
        };
        let (_, id, mut signature) = variants.iter().filter_map(joined).min_by_key(|(loses, ..)| *loses)?;
        let unit = &mut self.table.units[id.0];
        // The last compilation must take whatever comes.
        if unit.compilations + 1 == MAX_COMPILATIONS {
            signature
                .iter_mut()
                .filter(|part| **part != Signature::Symbol(Symbol::UNSET))
                .for_each(|part| *part = Signature::Any);
        }
        unit.signature = signature;
        Some(id)
    }

    fn compile(&mut self, worker: &Worker, id: UnitId) {
        let started = Instant::now();
        let unit = &mut self.table.units[id.0];
        let evolutions = worker.mutator.heap().statistics().evolutions;
        let has_excuse = std::mem::replace(&mut unit.evolutions, evolutions) != evolutions && unit.compilations > 0;
        unit.excused = MAX_EXCUSED.min(unit.excused + u32::from(has_excuse));
        (unit.compilations, unit.failures) = (unit.compilations + 1, 0);
        let (place, signature) = (unit.place.clone(), unit.signature.clone());
        let (instance, start) = match &place {
            Place::Entry(instance, pc, _) => (*instance, Start::Entry(*pc, &signature)),
            Place::Function(instance, passings) => (*instance, Start::Function(passings)),
        };
        let (is_cautious, counts_steps) = (unit.compilations >= FIRST_CAUTIOUS + unit.excused, unit.counts_steps);
        // Specialising recurses over nested loops and records, and the host's thread may have little stack.
        let compiled = stacker::maybe_grow(1 << 20, 4 << 20, || {
            let backend = self.backend.get_or_insert_with(Backend::new).as_mut().map_err(|error| error.clone())?;
            let (conventions, sabotages) = (backend.conventions, self.mode == Mode::FailingGuards);
            let mut request = Request {
                unit: id,
                instance,
                start,
                is_cautious,
                counts_steps,
                sabotages,
                conventions,
                is_frugal: false,
            };
            let function =
                specialise::specialise(worker, &request, &mut self.table, &mut self.keepsakes).or_else(|_| {
                    request.is_frugal = true;
                    specialise::specialise(worker, &request, &mut self.table, &mut self.keepsakes)
                })?;
            backend.compile(function)
        });
        let unit = &mut self.table.units[id.0];
        match compiled {
            Ok(address) => unit.address.store(address, Release),
            // A run that is being stopped says nothing about the next.
            Err(_) if worker.check_limits().is_err() && *unit.address.get_mut() == 0 => unit.compilations = 0,
            Err(refusal) => unit.refusal = Some(refusal),
        }
        self.compile_time += started.elapsed();
    }

    pub fn note_handover(&mut self, runtime: &Runtime, handover: Failure) {
        if !runtime.instance(handover.place.0).is_core {
            let count = self.handovers.entry(handover.place).or_default();
            *count = count.saturating_add(1);
        }
    }

    pub fn note_failure(&mut self, runtime: &Runtime, failure: Failure) {
        let (instance, pc) = failure.place;
        if failure.reason == Reason::Hoisted && self.table.units[failure.unit.0].failures > 0 {
            runtime.instance(instance).feedback[pc as usize].note(NO_HOISTING);
        }
        let unit = &mut self.table.units[failure.unit.0];
        (unit.failures, unit.last_failure) = (unit.failures.saturating_add(1), Some(failure.place));
        let unit = &self.table.units[failure.unit.0];
        let is_function = matches!(unit.place, Place::Function(..));
        if is_function && self.has_earned_compilation(unit) && !self.table.due.contains(&failure.unit) {
            self.table.due.push(failure.unit);
        }
    }

    pub fn statistics(&self, runtime: &Runtime) -> Statistics {
        let of_unit = |unit: &Unit| {
            Some(match (&unit.refusal, &unit.place) {
                (Some(refusal), Place::Entry(instance, pc, _)) => {
                    ((*instance, *pc), format!("not compiled: {refusal}"))
                }
                (Some(refusal), Place::Function(instance, _)) => ((*instance, 0), format!("not compiled: {refusal}")),
                _ if unit.failures >= CLIFF_FAILURES => {
                    (unit.last_failure?, format!("left generated code {} times", unit.failures))
                }
                _ => return None,
            })
        };
        let handovers = self.handovers.iter().filter(|&(_, &count)| count >= CLIFF_FAILURES);
        let handovers = handovers.map(|(&place, count)| {
            (place, format!("left generated code {count} times, as only the interpreter runs this"))
        });
        let cliff = |((instance, pc), cause): ((InstanceId, Pc), String)| {
            Some(Cliff { site: runtime.program_site(runtime.instance(instance), pc as usize)?, cause })
        };
        Statistics {
            compilations: self.table.units.iter().map(|unit| u64::from(unit.compilations)).sum(),
            compile_micros: self.compile_time.as_micros() as u64,
            exits: 0,
            cliffs: self.table.units.iter().filter_map(of_unit).chain(handovers).filter_map(cliff).collect(),
        }
    }
}
