//! The collector for one thread's unpublished cells. It takes no lock, and no other thread knows of them.
//!
//! Nothing published holds anything unpublished, so a cycle is wholly the one or the other.
//!
//! Invariant: an unpublished suspect is on the list that its thread's mutators for its heap share. The last of them to
//! leave publishes what is still there.

use super::graph::{Graph, Scope};
use super::pace::{Pace, Urgency};
use super::suspects::Suspects;
use crate::Value;
use crate::allocator::{Local, Recycler};
use crate::cell::Cell;
use crate::foreign::Postponed;
use crate::share::publish;
use std::cell::RefCell;

/// No other thread can free this one's garbage, so it keeps suspects only while at most this fraction of its budget is
/// in use.
const BUDGET_SHARE: usize = 4;

#[derive(Default)]
pub struct LocalCollector {
    suspects: RefCell<Suspects>,
    pace: Pace,
}

fn is_crowded(local: &Local) -> bool {
    local.budget.used_bytes() > local.budget.limit_bytes() / BUDGET_SHARE
}

impl LocalCollector {
    /// Whether synchronising would collect or publish.
    #[inline]
    pub fn needs_attention(&self, local: &Local) -> bool {
        self.pace.wants(local.heap(), if is_crowded(local) { Urgency::Now } else { Urgency::IfDue })
    }

    pub fn has_suspects(&self) -> bool {
        !self.suspects.borrow().is_empty()
    }

    /// Lists an unpublished cell of `local`'s heap that is no suspect yet, or else publishes it.
    pub fn suspect(&self, cell: Cell<'_>, local: &Local) {
        if is_crowded(local) {
            return publish(cell.object());
        }
        let mut suspects = self.suspects.borrow_mut();
        if suspects.is_empty() {
            self.pace.start(local.heap());
        }
        // SAFETY: it is no suspect yet, and both publishing and freeing a suspect call `forget`.
        unsafe { suspects.add(cell) };
    }

    /// Call for a suspect that this thread has just published, or is freeing unpublished.
    pub fn forget(cell: Cell<'_>) {
        // SAFETY: nothing here enters or leaves a heap.
        let local = unsafe { Recycler::current().find(cell.heap()) }.expect("an unpublished suspect has a mutator");
        let mut suspects = local.collector.suspects.borrow_mut();
        suspects.remove(cell);
        if suspects.is_empty() {
            local.collector.pace.stop();
        }
    }

    /// Frees the garbage cycles. `local` is one of those that share this collector.
    pub fn collect(&self, local: &Local, urgency: Urgency) -> Postponed {
        if !self.pace.wants(local.heap(), urgency) {
            return Postponed::NONE;
        }
        let suspects = self.hold_suspects();
        // SAFETY: these are all of the thread's suspects, in their order.
        let (outcome, destructors) =
            Postponed::during(|| unsafe { Graph::collect(suspects, local.heap(), Scope::Unpublished) });
        self.pace.follow(outcome, local, urgency);
        destructors
    }

    /// Hands every suspect to the heap's own collector.
    pub fn publish_all(&self) {
        self.hold_suspects().iter().flat_map(Value::object).for_each(publish);
    }

    /// The same, if other threads may soon need the memory.
    pub fn publish_if_crowded(&self, local: &Local) {
        if self.has_suspects() && is_crowded(local) {
            self.publish_all();
        }
    }

    fn hold_suspects(&self) -> Vec<Value> {
        // SAFETY: the cells are this thread's. One that has lost its last count leaves the list before freeing returns
        // or runs a destructor, and freeing does not come here.
        self.suspects.borrow().iter().map(|cell| unsafe { Value::retain_bits(cell.object().bits()) }).collect()
    }
}
