//! The units that exist, how they have fared, and what should be compiled next.
//!
//! Invariant: a unit's callees are in the registry for as long as it is. Each compilation of a place takes more
//! failures to earn than the last, so the time that goes on compiling stays below the time that failing has cost.

use super::Place;
use super::cautions::{Cautions, Changes};
use super::demands::Demands;
use super::job::{Code, Existing, Job, Product};
use super::reclaim::{Pin, Reclaimer};
use crate::runtime::{Cause, CodeId, Departure};
use crate::signature::{Interface, Signature, Site};
use crate::specialise::{Flavour, Profile};
use retroframe_vm::Runtime;
use retroframe_vm::feedback::STALE;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::time::Duration;

/// A failure, with the interpreting that follows it, costs about as much as compiling this many instructions.
const FAILURE_COST: usize = 3;
/// A first surprise is likely to recur, so a unit is compiled again once failures have cost this fraction of that.
const EARLY_SHARE: u64 = 16;
/// From this many compilations of a place on, each takes twice the failures.
const MANY_COMPILATIONS: u32 = 10;
/// A place that generated code has left this often is reported.
const CLIFF_EXITS: u64 = 1000;

struct Unit {
    code: Code,
    flavour: Flavour,
    /// Shared by the units of one job: the feedback that they rely on, and the count of evolutions then.
    basis: Arc<(FxHashMap<Site, u64>, u64)>,
    failures: u64,
    failed_sites: SmallVec<[Site; 2]>,
    /// How many of those have been judged.
    judged: usize,
    is_due: bool,
}

#[derive(Default)]
struct Variants {
    /// Those that have not been superseded.
    units: SmallVec<[(CodeId, Arc<Interface>); 1]>,
    compilations: u32,
    refusal: Option<String>,
}

/// A unit that may be entered, and what keeps its code mapped meanwhile.
pub struct Entry {
    pub interface: Arc<Interface>,
    _pin: Pin<Code>,
}

pub struct Registry {
    units: FxHashMap<CodeId, Unit>,
    places: FxHashMap<Place, Variants>,
    demands: Demands,
    cautions: Cautions,
    /// How often generated code has left at each instruction that only the interpreter runs.
    handovers: FxHashMap<Site, u64>,
    general: FxHashSet<Site>,
    reclaimer: Reclaimer<Code>,
    /// Whether a job is running or scheduled. There is one at a time.
    is_busy: bool,
    compile_time: Duration,
    exits: u64,
}

impl Unit {
    fn place(&self) -> Place {
        Place { start: self.code.interface.start, flavour: self.flavour }
    }

    fn calls(&self, callee: &Arc<Interface>) -> bool {
        self.code.callees.iter().any(|it| Arc::ptr_eq(it, callee))
    }
}

impl Registry {
    /// A place is compiled once it has been offered `min_offers` times.
    pub fn new(min_offers: u32) -> Registry {
        let (units, places, cautions, handovers, general, compile_time) = Default::default();
        let (demands, reclaimer) = (Demands::new(min_offers), Reclaimer::new());
        Registry {
            units,
            places,
            demands,
            cautions,
            handovers,
            general,
            reclaimer,
            is_busy: false,
            compile_time,
            exits: 0,
        }
    }

    /// The first of a place's units of which `accept` makes something.
    pub fn find<T>(&self, place: Place, accept: impl Fn(&Interface) -> Option<T>) -> Option<(Entry, T)> {
        let (interface, made) =
            self.places.get(&place)?.units.iter().find_map(|(_, it)| Some((it.clone(), accept(it)?)))?;
        Some((Entry { interface, _pin: self.reclaimer.pin() }, made))
    }

    pub fn is_refused(&self, place: Place) -> bool {
        self.places.get(&place).is_some_and(|variants| variants.refusal.is_some())
    }

    pub fn offer(&mut self, place: Place, params: Box<[Signature]>) {
        self.demands.offer(place, params, 1);
    }

    fn is_current(&self, unit: &Unit) -> bool {
        self.places.get(&unit.place()).is_some_and(|variants| variants.units.iter().any(|(id, _)| *id == unit.code.id))
    }

    pub fn note_departure(&mut self, Departure { code, site, cause }: Departure) {
        if cause == Cause::Unsupported {
            *self.handovers.entry(site).or_default() += 1;
            return;
        }
        self.exits += 1;
        let Some(unit) = self.units.get_mut(&code) else { return };
        // How long a unit waits to be compiled again says nothing about the program.
        if !(unit.is_due && unit.failed_sites.contains(&site)) {
            self.cautions.note_exit(site);
        }
        unit.failures += 1;
        if !unit.failed_sites.contains(&site) {
            unit.failed_sites.push(site);
        }
        let compilations = self.places.get(&unit.place()).map_or(0, |variants| variants.compilations);
        let worth = 2 + (unit.code.size / FAILURE_COST) as u64;
        let needed = match compilations.checked_sub(MANY_COMPILATIONS) {
            None => (1 << compilations).clamp(worth / EARLY_SHARE, worth),
            Some(more) => worth.saturating_mul(1 << more.min(40)),
        };
        if unit.failures >= needed {
            self.compile_again(code);
        }
    }

    /// Asks for a unit to be compiled again, or if it has been superseded, for those that still call it.
    fn compile_again(&mut self, id: CodeId) {
        let (mut pending, mut seen) = (vec![id], FxHashSet::default());
        while let Some(id) = pending.pop() {
            let unit = &self.units[&id];
            if !self.is_current(unit) {
                let callers = self.units.values().filter(|it| it.calls(&unit.code.interface)).map(|it| it.code.id);
                pending.extend(callers.filter(|&caller| seen.insert(caller)));
            } else if !self.is_refused(unit.place()) {
                self.demands.insist(unit.place(), unit.code.interface.params.clone());
                self.units.entry(id).and_modify(|unit| unit.is_due = true);
            }
        }
    }

    /// Whether the caller should now see to it that [`Registry::next_job`] is called.
    pub fn should_start(&mut self) -> bool {
        !self.is_busy && self.demands.is_ready() && !std::mem::replace(&mut self.is_busy, true)
    }

    pub fn next_job(&mut self, runtime: &Runtime) -> Option<Job> {
        let demand = self.demands.take();
        self.is_busy = demand.is_some();
        let demand = demand?;
        let (now, evolutions) = (Profile::new(runtime, self.cautions.levels()), runtime.heap.statistics().evolutions);
        for unit in self.units.values_mut().filter(|unit| unit.is_due) {
            for &site in &unit.failed_sites[std::mem::replace(&mut unit.judged, unit.failed_sites.len())..] {
                let (seen, has_evolved) = (now.at(site), unit.basis.1 != evolutions);
                let has_learned = unit.basis.0.get(&site).is_some_and(|&then| then != seen.digest());
                self.cautions.judge(site, Changes { has_evolved, has_learned, meets_stale_frames: seen.has(STALE) });
            }
        }
        let existing = |(id, interface): &(CodeId, Arc<Interface>)| {
            let unit = &self.units[id];
            Existing { interface: interface.clone(), is_due: unit.is_due || unit.failures > 0 }
        };
        let places = self.places.iter().filter(|(place, _)| place.flavour == demand.place.flavour);
        let existing = places
            .map(|(place, it)| (place.start, it.refusal.is_none().then(|| it.units.iter().map(existing).collect())));
        Some(Job {
            place: demand.place,
            params: demand.params,
            cautions: self.cautions.levels(),
            existing: existing.collect(),
        })
    }

    /// Ends a job.
    pub fn install(&mut self, flavour: Flavour, product: Product, time: Duration) {
        self.compile_time += time;
        self.general.extend(product.general);
        for (start, reason) in product.refusals {
            self.places.entry(Place { start, flavour }).or_default().refusal = Some(reason);
        }
        for old in &product.superseded {
            let variants = self.places.entry(Place { start: old.start, flavour }).or_default();
            variants.units.retain(|(_, interface)| !Arc::ptr_eq(interface, old));
        }
        // Running code can reach the new code as soon as an interface that it knows has changed, so those go last.
        let (mut codes, mut retired) = (product.codes, Vec::new());
        codes.sort_by_key(|code| self.units.values().any(|unit| Arc::ptr_eq(&unit.code.interface, &code.interface)));
        if !codes.is_empty() {
            self.demands.decay(|place| place.flavour == flavour && product.feedback.contains_key(&place.start));
        }
        let basis = Arc::new((product.feedback, product.evolutions));
        for code in codes {
            code.interface.address.store(code.executable.address(), Release);
            let variants = self.places.entry(Place { start: code.interface.start, flavour }).or_default();
            variants.compilations += 1;
            match variants.units.iter_mut().find(|(_, interface)| Arc::ptr_eq(interface, &code.interface)) {
                Some((id, _)) => {
                    retired.extend(self.units.remove(&std::mem::replace(id, code.id)).map(|unit| unit.code))
                }
                None => variants.units.push((code.id, code.interface.clone())),
            }
            let (basis, failed_sites) = (basis.clone(), SmallVec::new());
            self.units
                .insert(code.id, Unit { code, flavour, basis, failures: 0, failed_sites, judged: 0, is_due: false });
        }
        retired.extend(self.take_unreachable());
        self.reclaimer.retire(retired);
    }

    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// Whether there is another job, after one has ended.
    pub fn has_more(&mut self) -> bool {
        self.is_busy = self.demands.is_ready();
        self.is_busy
    }

    /// The superseded units that no current one leads to.
    fn take_unreachable(&mut self) -> Vec<Code> {
        let (mut reached, mut others): (Vec<&Unit>, Vec<&Unit>) =
            self.units.values().partition(|unit| self.is_current(unit));
        while let Some(caller) = reached.pop().filter(|_| !others.is_empty()) {
            reached.extend(others.extract_if(.., |other| caller.calls(&other.code.interface)));
        }
        let ids: Vec<CodeId> = others.iter().map(|unit| unit.code.id).collect();
        ids.iter().filter_map(|id| self.units.remove(id)).map(|unit| unit.code).collect()
    }

    pub fn compilations(&self) -> u64 {
        self.places.values().map(|variants| u64::from(variants.compilations)).sum()
    }

    /// How many units have code now.
    pub fn unit_count(&self) -> usize {
        self.units.len()
    }

    pub fn compile_time(&self) -> Duration {
        self.compile_time
    }

    pub fn exits(&self) -> u64 {
        self.exits
    }

    /// The hot places that run slowly, and why.
    pub fn cliffs(&self, runtime: &Runtime) -> Vec<(Site, String)> {
        let refusals = self
            .places
            .iter()
            .filter_map(|(place, it)| Some((place.start, format!("not compiled: {}", it.refusal.as_ref()?))));
        let exits = self.cautions.exits().filter(|&(_, count)| count >= CLIFF_EXITS);
        let handovers = self
            .handovers
            .iter()
            .filter(|&(site, &count)| count >= CLIFF_EXITS && !runtime.instance(site.instance).is_core);
        let general = "runs slower, general code, because it meets values that are stored in more than six ways";
        refusals
            .chain(exits.map(|(site, count)| {
                (
                    site,
                    format!(
                        "left generated code {count} times, because the kinds of value or the paths here kept changing"
                    ),
                )
            }))
            .chain(handovers.map(|(&site, count)| {
                (site, format!("left generated code {count} times, as only the interpreter runs this"))
            }))
            .chain(self.general.iter().map(|&site| (site, general.to_owned())))
            .collect()
    }
}
