//! A copy of the interpreter's feedback, and of the layouts that it names.
//!
//! Each part is copied when it is first asked for and never changes after that, so the script can go on meanwhile, and
//! a loop that is specialised twice sees the same thing both times.

use crate::signature::Site;
use retroframe_compiler::program::{ClassId, CodeId, FunctionId};
use retroframe_heap::Shape;
use retroframe_heap::raw::{self, Form, Layout};
use retroframe_vm::feedback::Kinds;
use retroframe_vm::primitives::MAX_FIXED_LENGTH;
use retroframe_vm::{Decision, InstanceId, Runtime};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;

/// How little to bet at an instruction, given how its bets have fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Caution {
    #[default]
    None,
    /// Stale frames keep coming, although no layout has evolved lately.
    Wary,
    /// Bet only on what the interpreter would record if it were wrong, and move no check.
    Cautious,
    /// Bet on no layout either, wherever a primitive can do the work instead.
    General,
}

pub type Classes = SmallVec<[ClassId; 4]>;

/// What the interpreter has seen at one instruction.
pub struct Seen<'r> {
    flags: u32,
    pub caution: Caution,
    pub layouts: Vec<&'r Layout>,
    /// The classes of the tested arguments in each call.
    pub calls: Vec<Classes>,
    callees: SmallVec<[(CodeId, InstanceId); 2]>,
}

impl Seen<'_> {
    pub fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    pub fn kinds(&self, position: usize) -> Kinds {
        Kinds::in_flags(self.flags, position)
    }

    /// Changes whenever the interpreter has learned anything here.
    pub fn digest(&self) -> u64 {
        let layouts = self.layouts.iter().fold(0_u32, |sum, layout| sum.wrapping_add(layout.id));
        FxBuildHasher.hash_one((self.flags, layouts, self.calls.len()))
    }

    pub fn has_several_callees(&self) -> bool {
        self.callees.len() > 1
    }

    /// The instance of `code` that this call runs, if it ever has.
    pub fn callee(&self, code: CodeId) -> Option<InstanceId> {
        self.callees.iter().find(|(same, _)| *same == code).map(|(_, instance)| *instance)
    }
}

type Arguments = SmallVec<[Option<ClassId>; 4]>;

pub struct Profile<'r> {
    runtime: &'r Runtime,
    cautions: FxHashMap<Site, Caution>,
    seen: RefCell<FxHashMap<Site, Rc<Seen<'r>>>>,
    /// By the id of any earlier form.
    latest: RefCell<FxHashMap<u32, &'r Layout>>,
    shapes: RefCell<FxHashMap<Shape, &'r Layout>>,
    decisions: RefCell<FxHashMap<(FunctionId, Arguments), Decision>>,
    general: RefCell<Vec<Site>>,
}

impl<'r> Profile<'r> {
    pub fn new(runtime: &'r Runtime, cautions: FxHashMap<Site, Caution>) -> Profile<'r> {
        let (seen, latest, shapes, decisions, general) = Default::default();
        Profile { runtime, cautions, seen, latest, shapes, decisions, general }
    }

    pub fn runtime(&self) -> &'r Runtime {
        self.runtime
    }

    pub fn at(&self, site: Site) -> Rc<Seen<'r>> {
        let copy = || {
            let (runtime, instance) = (self.runtime, self.runtime.instance(site.instance));
            let feedback = &instance.feedback[site.pc as usize];
            Rc::new(Seen {
                flags: feedback.flags(),
                caution: self.cautions.get(&site).copied().unwrap_or_default(),
                layouts: self.without_converted(feedback.layouts(&runtime.heap)),
                calls: runtime.cached_calls(instance, site.pc).map(Classes::from).collect(),
                callees: runtime.cached_callees(instance, site.pc).map(|callee| (callee.code, callee.id)).collect(),
            })
        };
        self.seen.borrow_mut().entry(site).or_insert_with(copy).clone()
    }

    /// A longer literal that has become columns is seldom met again as it was, unless a bet has failed on one.
    fn without_converted(&self, mut layouts: Vec<&'r Layout>) -> Vec<&'r Layout> {
        let runtime = self.runtime;
        let has_recurred = |layout: &Layout| {
            let feedback = |site: &Site| &runtime.instance(site.instance).feedback[site.pc as usize];
            self.cautions.keys().any(|site| feedback(site).layouts(&runtime.heap).contains(&layout))
        };
        if let Some(class) = layouts.iter().find(|layout| layout.form == Form::Array).map(|layout| layout.class) {
            let is_literal =
                |it: &Layout| it.class == class && it.form != Form::Array && it.fields().len() > MAX_FIXED_LENGTH;
            layouts.retain(|layout| !is_literal(layout) || has_recurred(layout));
        }
        layouts
    }

    pub fn digests(&self) -> FxHashMap<Site, u64> {
        self.seen.borrow().iter().map(|(&site, seen)| (site, seen.digest())).collect()
    }

    /// Notes that an instruction has met too many layouts to be done in line.
    pub fn note_general(&self, site: Site) {
        self.general.borrow_mut().push(site);
    }

    pub fn general_sites(&self) -> Vec<Site> {
        self.general.take()
    }

    pub fn shape_layout(&self, shape: Shape) -> &'r Layout {
        let latest = || raw::shape_layout(&self.runtime.heap, shape).expect("every shape comes from this heap");
        self.shapes.borrow_mut().entry(shape).or_insert_with(latest)
    }

    pub fn latest_layout(&self, id: u32) -> Option<&'r Layout> {
        let layout = raw::layout_by_id(&self.runtime.heap, id)?;
        Some(self.latest.borrow_mut().entry(id).or_insert_with(|| layout.latest()))
    }

    /// The layout of an instruction's next array.
    pub fn array_layout(&self, site: Site) -> &'r Layout {
        let feedback = &self.runtime.instance(site.instance).feedback[site.pc as usize];
        raw::array_layout_at(&self.runtime.heap, &feedback.site)
    }

    /// Chooses a method from as much as is known of the classes of the arguments.
    pub fn decide(&self, function: FunctionId, class: impl Fn(usize) -> Option<ClassId>) -> Decision {
        let known = self.runtime.tested_arguments(function).iter().map(|&position| class(position)).collect();
        *self.decisions.borrow_mut().entry((function, known)).or_insert_with(|| self.runtime.decide(function, &class))
    }
}
