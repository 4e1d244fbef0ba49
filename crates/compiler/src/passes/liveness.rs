//! Finds the registers whose values may still be read.
//!
//! Sets are stored only at jump targets; a backward walk recomputes the rest. Because control flow is structured, each
//! walk settles one more level of loops.

use crate::bitset::BitSet;
use crate::bytecode::{Handler, Op, Pc};

/// Keeps a huge generated function from exhausting memory.
const MAX_STORED_BITS: usize = 1 << 32;

/// The function has too many variables and branches.
pub(crate) struct TooLarge;

pub(crate) struct Liveness {
    /// For each pc that is a jump target, its index in `sets`.
    slots: Vec<Option<u32>>,
    sets: Vec<BitSet>,
}

impl Liveness {
    pub fn of(ops: &[Op], register_count: usize) -> Result<Liveness, TooLarge> {
        let mut liveness = Liveness { slots: Vec::new(), sets: Vec::new() };
        for &target in ops.iter().flat_map(Op::targets) {
            liveness.slots.resize(ops.len(), None);
            liveness.slots[target as usize].get_or_insert_with(|| {
                liveness.sets.push(BitSet::default());
                liveness.sets.len() as u32 - 1
            });
        }
        if liveness.sets.len().saturating_mul(register_count) > MAX_STORED_BITS {
            return Err(TooLarge);
        }
        while !liveness.sets.is_empty() && liveness.propagate(ops) {}
        Ok(liveness)
    }

    /// Says whether a loop's head changed, which the jump back to it has not yet seen.
    fn propagate(&mut self, ops: &[Op]) -> bool {
        let mut is_unsettled = false;
        let mut live = BitSet::default();
        for (pc, op) in ops.iter().enumerate().rev() {
            self.step_back(op, &mut live);
            if let Some(slot) = self.slots[pc] {
                is_unsettled |= self.sets[slot as usize].insert_all(&live) && matches!(op, Op::LoopHead { .. });
            }
        }
        is_unsettled
    }

    pub fn is_target(&self, pc: Pc) -> bool {
        matches!(self.slots.get(pc as usize), Some(Some(_)))
    }

    /// What is live on arriving at a jump target.
    pub fn at(&self, target: Pc) -> &BitSet {
        let slot = self.slots[target as usize].expect("every target has a slot");
        &self.sets[slot as usize]
    }

    /// What an attempt must save.
    pub fn at_handlers(&self, failed: Handler, caught: Option<Handler>) -> BitSet {
        let mut saved = BitSet::default();
        for handler in std::iter::once(failed).chain(caught) {
            saved.insert_all(self.at(handler.target));
            if let Some(value) = handler.value {
                saved.remove(value.0);
            }
        }
        saved
    }

    /// Turns what is live before the instruction after `op` into what is live before `op`.
    pub fn step_back(&self, op: &Op, live: &mut BitSet) {
        if !op.falls_through() {
            live.clear();
        }
        match op {
            Op::Drop { registers } => registers.iter().for_each(|register| _ = live.remove(register.0)),
            Op::Attempt { failed, caught, .. } => _ = live.insert_all(&self.at_handlers(*failed, *caught)),
            _ => op.targets().for_each(|&target| _ = live.insert_all(self.at(target))),
        }
        for dest in op.dests().flatten() {
            live.remove(dest.0);
        }
        for register in op.operands().iter().filter_map(|operand| operand.register()).chain(op.inspected()) {
            live.insert(register.0);
        }
    }
}
