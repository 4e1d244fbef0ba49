//! Finds the elements of variables that a draft reads and writes.

use super::terms::{Recipe, Role, Term, TermId, Terms, written};
use super::{Step, Write};
use crate::bytecode::{Op, Pc, Reg};
use crate::symbols::Symbols;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A longer path counts as a read of its start.
const MAX_STEPS: usize = 16;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Place {
    pub variable: Reg,
    pub path: SmallVec<[Step<TermId>; 2]>,
}

/// An instruction that gives an element.
pub struct Read {
    pub place: Place,
    pub dest: Reg,
    uses: u32,
    /// A later instruction that indexes or measures the element.
    continuation: Option<Pc>,
}

pub struct Change {
    pub place: Place,
    pub end: Pc,
    pub overwrites: bool,
}

/// All that is done with a variable by a run of indexing, such as `size(a.b[i])`.
pub struct Access<'p> {
    pub path: &'p [Step<TermId>],
    pub only_measures: bool,
    pub last: Pc,
}

pub struct Places {
    pub terms: Terms,
    pub reads: BTreeMap<Pc, Read>,
    /// By first instruction.
    pub changes: FxHashMap<Pc, Change>,
    /// For each instruction, the first that jumps forward to it, or else `Pc::MAX`.
    earliest_jumps: Vec<Pc>,
}

impl Places {
    pub fn of(ops: &[Op], writes: &[Write], names: &[Option<&str>], symbols: &Symbols) -> Places {
        let mut places = Places {
            terms: Terms::new(names.len()),
            reads: BTreeMap::new(),
            changes: FxHashMap::default(),
            earliest_jumps: vec![Pc::MAX; ops.len() + 1],
        };
        let writes: FxHashMap<Pc, &Write> = writes.iter().map(|write| (write.pcs.start, write)).collect();
        // For each temporary, the read whose element it holds.
        let mut elements: Vec<Option<Pc>> = vec![None; names.len()];
        let mut last_merge = 0;
        for (pc, op) in (0..).zip(ops) {
            let skipped_from = if let Op::LoopHead { .. } = op { 0 } else { places.earliest_jumps[pc as usize] };
            if skipped_from < pc {
                places.terms.forget_since(skipped_from);
                last_merge = pc;
            }
            for &target in op.targets().filter(|&&target| target > pc) {
                places.earliest_jumps[target as usize] = places.earliest_jumps[target as usize].min(pc);
            }
            if let Some(&&Write { variable, ref path, ref pcs, overwrites }) = writes.get(&pc) {
                let path = path.iter().map(|step| step.map(|key| places.terms.of(key))).collect();
                places.changes.insert(pc, Change { place: Place { variable, path }, end: pcs.end, overwrites });
            }
            for register in op.operands().iter().filter_map(|operand| operand.register()) {
                if let Some(read) = elements[register.0 as usize].and_then(|at| places.reads.get_mut(&at)) {
                    read.uses += 1;
                }
            }
            let (recipe, dest) = (Recipe::of(op, symbols), op.dests().next().copied().flatten());
            let temporary = dest.filter(|dest| names[dest.0 as usize].is_none());
            if let (Some(recipe), Some(dest)) = (recipe, dest) {
                let container = op.operands().first().and_then(|operand| elements[operand.register()?.0 as usize]);
                places.note_read(pc, op, recipe, dest, container.filter(|&at| at >= last_merge));
            }
            written(op).for_each(|register| elements[register.0 as usize] = None);
            if let Some(temporary) = temporary.filter(|_| places.reads.contains_key(&pc)) {
                elements[temporary.0 as usize] = Some(pc);
            }
            places.terms.pass(pc, op, recipe, temporary);
        }
        places
    }

    /// `earlier` is the read that gave the first operand, if any did.
    fn note_read(&mut self, pc: Pc, op: &Op, recipe: Recipe, dest: Reg, earlier: Option<Pc>) {
        let step = match (recipe, op.operands()) {
            (Recipe::Call(_, Role::AtIndex), &[_, key]) => Some(Step::Index(self.terms.of(key))),
            (Recipe::Call(_, Role::At), &[_, key]) => Some(Step::Key(self.terms.of(key))),
            (Recipe::Unwrap, _) => Some(Step::Unwrap),
            (Recipe::Call(_, Role::Size), [_]) => None,
            _ => return,
        };
        let Some(variable) = op.operands()[0].register() else { return };
        let mut place = match earlier.and_then(|at| self.reads.get_mut(&at)) {
            Some(earlier) if earlier.place.path.len() < MAX_STEPS => {
                earlier.continuation = Some(pc);
                earlier.place.clone()
            }
            _ => Place { variable, path: SmallVec::new() },
        };
        if let Some(step) = step {
            place.path.push(step);
            self.reads.insert(pc, Read { place, dest, uses: 0, continuation: None });
        }
    }

    /// The run of indexing that starts with the read at `pc`.
    pub fn access(&self, mut pc: Pc) -> Option<Access<'_>> {
        let mut read = self.reads.get(&pc)?;
        while let Some(next) = read.continuation.filter(|_| read.uses == 1) {
            let Some(deeper) = self.reads.get(&next) else {
                return Some(Access { path: &read.place.path, only_measures: true, last: next });
            };
            (pc, read) = (next, deeper);
        }
        Some(Access { path: &read.place.path, only_measures: false, last: pc })
    }

    /// Whether two paths lead to one container, and from there to different elements.
    pub fn diverge(&self, a: &[Step<TermId>], b: &[Step<TermId>]) -> bool {
        let is_constant = |key: TermId| matches!(self.terms.get(key), Term::Const(_));
        let keys = a.iter().zip(b).find(|(a, b)| a != b).and_then(|(a, b)| a.key().zip(b.key()));
        keys.is_some_and(|(a, b)| a != b && is_constant(a) && is_constant(b))
    }

    /// Whether every way to `later` passes `earlier`.
    pub fn dominates(&self, earlier: Pc, later: Pc) -> bool {
        self.earliest_jumps[earlier as usize + 1..=later as usize].iter().all(|&source| source > earlier)
    }
}
