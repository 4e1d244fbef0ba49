//! One compilation: a unit, and those that it calls and that do not yet exist.
//!
//! A caller is specialised against its callee's interface, and learning a callee's results takes specialising it. So
//! each unit is a *draft* until the interfaces have stopped widening, and only then is any code made.

use super::Place;
use super::variants::{Choice, choose};
use crate::ir::{self, Op};
use crate::lower::{self, Backend, EmbeddedConstants};
use crate::runtime::{CodeId, CodeMemory, Executable};
use crate::signature::{Interface, Signature, Site};
use crate::specialise::{Caution, Flavour, Inliner, Linker, Profile, Request, specialise};
use crate::{Mode, passes, verify};
use retroframe_vm::Runtime;
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// A unit whose results have widened this often gives plain words.
const MAX_WIDENINGS: u32 = 5;
/// Specialising recurses over callees, loops and records, and the thread may have little stack.
const STACK_BYTES: [usize; 2] = [1 << 20, 4 << 20];

/// What a job is told of a unit that exists.
#[derive(Clone)]
pub struct Existing {
    pub interface: Arc<Interface>,
    /// Whether it should be compiled again, if anything needs it.
    pub is_due: bool,
}

/// What to compile, and all that the registry knows that bears on it.
pub struct Job {
    pub place: Place,
    pub params: Box<[Signature]>,
    pub cautions: FxHashMap<Site, Caution>,
    /// Of the job's flavour. A place that cannot be compiled has `None`.
    pub existing: FxHashMap<Site, Option<Vec<Existing>>>,
}

/// Machine code, with all that it points to.
pub struct Code {
    pub id: CodeId,
    pub interface: Arc<Interface>,
    pub callees: Vec<Arc<Interface>>,
    pub executable: Executable,
    /// How many instructions were specialised, which is what compiling it costs.
    pub size: usize,
    _embedded: EmbeddedConstants,
}

#[derive(Default)]
pub struct Product {
    pub codes: Vec<Code>,
    /// Interfaces that others have taken over from.
    pub superseded: Vec<Arc<Interface>>,
    pub refusals: Vec<(Site, String)>,
    /// A digest of the feedback that the code relies on, by site.
    pub feedback: FxHashMap<Site, u64>,
    /// The sites that had met too many layouts to bet on.
    pub general: Vec<Site>,
    /// How many layouts had evolved when the job began.
    pub evolutions: u64,
}

/// What all of one JIT's jobs share.
pub struct Compiler {
    mode: Mode,
    memory: Mutex<CodeMemory>,
    next_id: AtomicU64,
    listing: Option<Mutex<String>>,
}

impl Compiler {
    pub fn new(mode: Mode, keeps_listing: bool) -> Compiler {
        Compiler {
            mode,
            memory: Mutex::default(),
            next_id: AtomicU64::new(0),
            listing: keeps_listing.then(Mutex::default),
        }
    }

    /// Every unit so far, after each stage.
    pub fn listing(&self) -> Option<String> {
        Some(self.listing.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }

    /// `is_wanted` is asked between units, and lets a job end early with nothing.
    pub fn run(&self, runtime: &Runtime, job: Job, is_wanted: &dyn Fn() -> bool) -> Product {
        let (Place { start, flavour }, evolutions) = (job.place, runtime.heap.statistics().evolutions);
        let backend = match Backend::get() {
            Ok(backend) => backend,
            Err(reason) => return Product { refusals: vec![(start, reason)], ..Product::default() },
        };
        let (profile, inliner) = (&Profile::new(runtime, job.cautions), &Inliner::new(runtime));
        let (drafts, superseded, refusals) = Default::default();
        let mut drafter =
            Drafter { profile, inliner, flavour, is_wanted, existing: job.existing, drafts, superseded, refusals };
        let settled = drafter.settle(start, &job.params);
        let Drafter { mut drafts, superseded, mut refusals, .. } = drafter;
        let mut codes = Vec::new();
        for index in settled {
            let draft = &mut drafts[index];
            match stacker::maybe_grow(STACK_BYTES[0], STACK_BYTES[1], || self.finish(runtime, backend, flavour, draft))
            {
                Ok(code) if is_wanted() => codes.push(code),
                other => {
                    refusals.extend(other.err().map(|reason| (draft.interface.start, reason)));
                    return Product { refusals, ..Product::default() };
                }
            }
        }
        let superseded = if codes.is_empty() { Vec::new() } else { superseded };
        Product {
            codes,
            superseded,
            refusals,
            feedback: profile.digests(),
            general: profile.general_sites(),
            evolutions,
        }
    }

    /// Takes a draft through the passes and the verifier to machine code.
    fn finish(
        &self,
        runtime: &Runtime,
        backend: &Backend,
        flavour: Flavour,
        draft: &mut Draft<'_>,
    ) -> Result<Code, String> {
        let (mut unit, start) = (std::mem::take(&mut draft.unit), draft.interface.start);
        let size = unit.blocks.values().map(|block| block.insts.len()).sum();
        let watch = |stage: &str, unit: &ir::Unit<'_>| {
            if let Some(listing) = &self.listing {
                let text = format!("== {}: {stage}\n{}\n", ir::title(runtime, start), ir::print(unit, runtime));
                listing.lock().unwrap_or_else(PoisonError::into_inner).push_str(&text);
            }
        };
        watch("specialised", &unit);
        passes::optimise(&mut unit, watch);
        if let Err(violation) = verify::verify(&unit) {
            assert!(self.mode == Mode::Auto && !flavour.audits, "{violation:?} in\n{}", ir::print(&unit, runtime));
            return Err(format!("the verifier refused it ({violation:?}); please report this"));
        }
        let id = CodeId(self.next_id.fetch_add(1, Relaxed));
        let options = lower::Options {
            code: id,
            runtime,
            is_loop: start.pc != 0,
            audits: flavour.audits,
            sabotages: self.mode == Mode::FailingGuards,
        };
        let (bytes, embedded) = lower::lower(&unit, backend, options)?;
        let installed = self.memory.lock().unwrap_or_else(PoisonError::into_inner).install(&bytes);
        let executable = installed.map_err(|error| format!("the system refused executable memory: {error}"))?;
        let (interface, callees) = (draft.interface.clone(), draft.callees.clone());
        Ok(Code { id, interface, callees, executable, size, _embedded: embedded })
    }
}

struct Draft<'r> {
    interface: Arc<Interface>,
    unit: ir::Unit<'r>,
    callees: Vec<Arc<Interface>>,
    widenings: u32,
}

struct Drafter<'a, 'r> {
    profile: &'a Profile<'r>,
    inliner: &'a Inliner<'r>,
    flavour: Flavour,
    is_wanted: &'a dyn Fn() -> bool,
    /// The drafts too, once they are begun.
    existing: FxHashMap<Site, Option<Vec<Existing>>>,
    drafts: Vec<Draft<'r>>,
    superseded: Vec<Arc<Interface>>,
    refusals: Vec<(Site, String)>,
}

impl Drafter<'_, '_> {
    fn is_superseded(&self, interface: &Arc<Interface>) -> bool {
        self.superseded.iter().any(|it| Arc::ptr_eq(it, interface))
    }

    /// Takes a unit out of its place's variants, in favour of `successor` if there is one.
    fn supersede(&mut self, old: &Arc<Interface>, successor: Option<&Arc<Interface>>) {
        self.superseded.push(old.clone());
        if let Some(Some(variants)) = self.existing.get_mut(&old.start)
            && let Some(at) = variants.iter().position(|it| Arc::ptr_eq(&it.interface, old))
        {
            variants.splice(at..=at, successor.map(|it| Existing { interface: it.clone(), is_due: false }));
        }
    }

    /// Whether a draft has been specialised against an interface that has since changed.
    fn is_outdated(&self, index: usize) -> bool {
        self.drafts[index].callees.iter().any(|callee| self.is_superseded(callee))
    }

    /// The drafts that the root needs, once none of them is outdated.
    fn settle(&mut self, start: Site, params: &[Signature]) -> Vec<usize> {
        loop {
            let Some(root) = self.link(start, params.into(), false).filter(|_| (self.is_wanted)()) else {
                return Vec::new();
            };
            let (mut needed, mut pending) = (Vec::new(), vec![&root]);
            while let Some(interface) = pending.pop() {
                let draft = self.drafts.iter().position(|draft| Arc::ptr_eq(&draft.interface, interface));
                if let Some(index) = draft.filter(|index| !needed.contains(index) && !self.is_superseded(interface)) {
                    needed.push(index);
                    pending.extend(&self.drafts[index].callees);
                }
            }
            match needed.iter().rev().find(|&&index| self.is_outdated(index)) {
                Some(&outdated) => self.specialise(outdated),
                None => return needed,
            }
        }
    }

    /// Specialises a draft, whose interface changes if it turns out to give more than that says.
    fn specialise(&mut self, index: usize) {
        let old = self.drafts[index].interface.clone();
        let request = Request { interface: &old, flavour: self.flavour, profile: self.profile, inliner: self.inliner };
        let Some(specialised) = stacker::maybe_grow(STACK_BYTES[0], STACK_BYTES[1], || specialise(&request, self))
        else {
            self.supersede(&old, None);
            self.existing.insert(old.start, None);
            return self.refusals.push((old.start, "it is too big".to_owned()));
        };
        let draft = &mut self.drafts[index];
        let callee =
            |inst: &ir::Inst<'_>| if let Op::Call { callee, .. } = &inst.op { Some(callee.0.clone()) } else { None };
        draft.callees = specialised.unit.blocks.values().flat_map(|block| &block.insts).filter_map(callee).collect();
        draft.unit = specialised.unit;
        if specialised.results != old.results && !self.is_superseded(&old) {
            let (draft, mut results) = (&mut self.drafts[index], specialised.results);
            draft.widenings += 1;
            if draft.widenings >= MAX_WIDENINGS {
                results.iter_mut().flatten().for_each(|result| *result = Signature::Owned);
                // Its returns have yet to be specialised for that.
                draft.callees.push(old.clone());
            }
            let new = Interface::new(old.start, old.params.clone(), results);
            draft.interface = new.clone();
            self.supersede(&old, Some(&new));
        }
    }
}

impl Linker for Drafter<'_, '_> {
    fn link(&mut self, start: Site, wanted: Box<[Signature]>, is_recursive: bool) -> Option<Arc<Interface>> {
        while (self.is_wanted)() {
            let variants = self.existing.entry(start).or_insert_with(|| Some(Vec::new())).as_mut()?;
            let params: Vec<&[Signature]> = variants.iter().map(|it| &*it.interface.params).collect();
            let interface = match choose(&params, &wanted, is_recursive) {
                Choice::Reuse(at) if !std::mem::take(&mut variants[at].is_due) => {
                    return Some(variants[at].interface.clone());
                }
                Choice::Reuse(at) => variants[at].interface.clone(),
                Choice::Widen(at, params) => {
                    let old = variants[at].interface.clone();
                    let new = Interface::new(start, params, old.results.clone());
                    self.supersede(&old, Some(&new));
                    new
                }
                Choice::Add => {
                    // Another variant's results are a good guess, where a wrong one means specialising again.
                    let results = variants.first().filter(|_| is_recursive).and_then(|it| it.interface.results.clone());
                    let interface = Interface::new(start, wanted.clone(), results);
                    variants.push(Existing { interface: interface.clone(), is_due: false });
                    interface
                }
            };
            let (index, (unit, callees)) = (self.drafts.len(), Default::default());
            self.drafts.push(Draft { interface, unit, callees, widenings: 0 });
            self.specialise(index);
            while self.is_outdated(index) && !self.is_superseded(&self.drafts[index].interface) {
                self.specialise(index);
            }
        }
        None
    }
}
