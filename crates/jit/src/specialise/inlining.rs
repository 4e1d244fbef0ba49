//! What to inline, and what to call as a unit of its own.
//!
//! An instance's *weight* is the number of instructions that have run in it and in what it would inline. Bytecode size
//! says little, since one call of the program's can bring in hundreds of Core's instructions.

use super::path::Frame;
use retroframe_compiler::bytecode::{Op, Pc};
use retroframe_compiler::program::{CodeId, Program, SourceId};
use retroframe_vm::{Instance, InstanceId, Runtime};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::ops::Range;

/// The heaviest of the program's functions that is inlined, and the heaviest lambda or part of Core. Those two are
/// mostly plumbing, which vanishes only if it is inlined.
const MAX_INLINED_FUNCTION: usize = 250;
const MAX_INLINED_PLUMBING: usize = 1200;
/// The heaviest function with a loop, beside which a call costs little.
const MAX_INLINED_LOOPING: usize = 100;
/// The same, once a unit has [`CROWDED`] instructions, or has turned out too big.
const MAX_INLINED_IF_CROWDED: [usize; 2] = [30, 150];
const CROWDED: usize = 2500;
/// The heaviest of several methods that is inlined, when its argument is on the heap in any case.
const MAX_INLINED_CHOICE: usize = 120;
/// A recursive function up to this weight takes in one copy of itself.
const MAX_UNROLLED_FUNCTION: usize = 28;
const MAX_DEPTH: usize = 64;
const CALL_WEIGHT: usize = 3;
/// A code that leads to more than this many others is taken to be recursive.
const MAX_SEARCHED: usize = 256;

pub struct Inliner<'r> {
    runtime: &'r Runtime,
    weights: RefCell<FxHashMap<InstanceId, usize>>,
    recursive: RefCell<FxHashMap<CodeId, bool>>,
}

/// A call that might be inlined.
pub struct CallSite<'a, 'r> {
    pub stack: &'a [Frame<'r>],
    pub callee: &'r Instance,
    pub is_monomorphic: bool,
    /// Whether it is one of several methods that a word's class chooses among as the code runs.
    pub is_chosen_late: bool,
    /// How many instructions the unit has, or `None` if it must be kept small.
    pub unit_size: Option<usize>,
}

impl<'r> Inliner<'r> {
    pub fn new(runtime: &'r Runtime) -> Inliner<'r> {
        Inliner { runtime, weights: RefCell::default(), recursive: RefCell::default() }
    }

    fn is_named(&self, instance: &Instance) -> bool {
        !instance.is_core && !self.runtime.code(instance.code).is_anonymous()
    }

    fn limit(&self, callee: &Instance) -> usize {
        let has_loop = || self.runtime.code(callee.code).ops.iter().any(|op| matches!(op, Op::LoopHead { .. }));
        match self.is_named(callee) {
            _ if callee.is_seldom_called => 0,
            true if has_loop() => MAX_INLINED_LOOPING,
            true => MAX_INLINED_FUNCTION,
            false => MAX_INLINED_PLUMBING,
        }
    }

    pub fn should_inline(&self, call: &CallSite<'_, 'r>) -> bool {
        let (callee, stack, is_named) = (call.callee, call.stack, self.is_named(call.callee));
        let has_room = call.unit_size.is_some_and(|size| size < CROWDED);
        let limit = self.limit(callee);
        let limit = if has_room { limit } else { limit.min(MAX_INLINED_IF_CROWDED[usize::from(!is_named)]) };
        let limit = if call.is_chosen_late { limit.min(MAX_INLINED_CHOICE) } else { limit };
        let (weight, copies) =
            (self.weight(callee), stack.iter().filter(|frame| frame.instance.id == callee.id).count());
        if weight > limit || stack.len() >= MAX_DEPTH {
            false
        } else if !is_named {
            // Recursion is best cut at a function that the program names: a call to Core or to a lambda would have to
            // pass closures and pipelines that inlining makes vanish.
            let mut cycle = stack.iter().skip_while(|frame| frame.instance.id != callee.id);
            copies <= usize::from(cycle.any(|frame| self.is_named(frame.instance)))
        } else if self.is_recursive(callee) {
            // One copy spares the calls at the leaves, which are half of all. Methods that call one another would each
            // take in all the rest.
            let is_root = stack.len() == 1 && self.is_recursive(stack[0].instance);
            is_root && call.is_monomorphic && weight <= MAX_UNROLLED_FUNCTION
        } else {
            copies == 0
        }
    }

    fn weight(&self, instance: &Instance) -> usize {
        if let Some(&known) = self.weights.borrow().get(&instance.id) {
            return known;
        }
        // What a call back to it weighs meanwhile.
        self.weights.borrow_mut().insert(instance.id, CALL_WEIGHT);
        let weight = self.weigh(instance, 0..instance.feedback.len() as Pc, usize::MAX);
        self.weights.borrow_mut().insert(instance.id, weight);
        weight
    }

    /// The weight of some of an instance's instructions, or something over `enough`.
    pub fn weigh(&self, instance: &Instance, pcs: Range<Pc>, enough: usize) -> usize {
        let mut total = 0;
        for pc in pcs {
            let callees = self.runtime.cached_callees(instance, pc).map(|callee| {
                // The search may be deeper than a host's stack.
                let weight = stacker::maybe_grow(32 << 10, 1 << 20, || self.weight(callee));
                let is_inlined = weight <= self.limit(callee) && !(self.is_named(callee) && self.is_recursive(callee));
                if is_inlined { weight } else { CALL_WEIGHT }
            });
            total += usize::from(instance.feedback[pc as usize].flags() != 0) + callees.sum::<usize>();
            if total > enough {
                break;
            }
        }
        total
    }

    /// Follows only calls to the program's own functions, so a cycle through a lambda or an operator is missed.
    pub fn is_recursive(&self, instance: &Instance) -> bool {
        let search = || {
            let (mut pending, mut seen) = (vec![instance.code], FxHashSet::default());
            while let Some(caller) = pending.pop() {
                pending.extend(callees(&self.runtime.program, caller).filter(|&callee| seen.insert(callee)));
                if seen.contains(&instance.code) || seen.len() > MAX_SEARCHED {
                    return true;
                }
            }
            false
        };
        !instance.is_core && *self.recursive.borrow_mut().entry(instance.code).or_insert_with(search)
    }
}

fn callees(program: &Program, code: CodeId) -> impl Iterator<Item = CodeId> {
    let called =
        |op: &Op| if let Op::Call { function, .. } = op { program.functions.get(function.index()) } else { None };
    let functions = program.codes[code.index()].ops.iter().filter_map(called);
    functions
        .filter(|function| function.source != SourceId::CORE)
        .flat_map(|function| &function.methods)
        .map(|it| it.code)
}
