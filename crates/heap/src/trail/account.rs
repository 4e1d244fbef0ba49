//! What a trail is charged.
//!
//! Invariant: a budget is charged for the capacity of each of the trail's stacks, before the stack grows.

use crate::heap::HeapCore;
use crate::{Budget, Error, Mutator};
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;

/// An idle trail keeps this much for next time.
const IDLE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Account {
    /// From the mutator that first used the trail. The heap is only ever compared.
    payer: Option<(Budget, *const HeapCore)>,
    bytes: usize,
    peak_entries: usize,
}

impl Account {
    pub fn suits(&self, mutator: &Mutator) -> bool {
        self.payer.as_ref().is_none_or(|&(_, heap)| std::ptr::eq(heap, mutator.core()))
    }

    #[inline]
    pub fn is_large(&self) -> bool {
        self.bytes > IDLE_BYTES
    }

    fn budget(&mut self, mutator: &Mutator) -> &Budget {
        &self.payer.get_or_insert_with(|| (mutator.budget().clone(), mutator.core())).0
    }

    pub fn charge(&mut self, bytes: usize, mutator: &Mutator) -> Result<(), Error> {
        let budget = self.budget(mutator);
        mutator.local().charge_near_limit(budget, bytes)?;
        self.note(bytes, mutator);
        Ok(())
    }

    pub fn overdraw(&mut self, bytes: usize, mutator: &Mutator) {
        self.budget(mutator).overdraw(bytes);
        mutator.local().attention.raise();
        self.note(bytes, mutator);
    }

    fn note(&mut self, bytes: usize, mutator: &Mutator) {
        self.bytes += bytes;
        mutator.core().trail_peak_bytes.fetch_max(self.bytes as u64, Relaxed);
    }

    #[inline]
    pub fn note_entries(&mut self, entries: usize, mutator: &Mutator) {
        if entries > self.peak_entries {
            self.peak_entries = entries;
            mutator.core().trail_peak_entries.fetch_max(entries as u64, Relaxed);
        }
    }

    /// How many more entries than these would set no record.
    #[inline]
    pub fn below_peak(&self, entries: usize) -> usize {
        self.peak_entries.saturating_sub(entries)
    }

    pub fn refund(&mut self, bytes: usize) {
        self.bytes -= bytes;
        self.payer.iter().for_each(|(budget, _)| budget.refund(bytes));
    }

    /// Makes sure that one more push will not allocate.
    #[inline]
    pub fn make_room<T>(&mut self, stack: &mut Vec<T>, mutator: &Mutator) -> Result<(), Error> {
        if stack.len() < stack.capacity() { Ok(()) } else { self.grow(stack, mutator) }
    }

    #[cold]
    fn grow<T>(&mut self, stack: &mut Vec<T>, mutator: &Mutator) -> Result<(), Error> {
        let more = (stack.len() / 2).max(4);
        if stack.len() + more > i32::MAX as usize {
            return Err(Error::OutOfMemory);
        }
        self.charge(more * size_of::<T>(), mutator)?;
        stack.try_reserve_exact(more).map_err(|_| {
            self.refund(more * size_of::<T>());
            Error::OutOfMemory
        })
    }

    /// Frees a stack if it is empty.
    pub fn release<T>(&mut self, stack: &mut Vec<T>) {
        if stack.is_empty() {
            self.refund(std::mem::take(stack).capacity() * size_of::<T>());
        }
    }
}

/// Pushes onto a stack for which [`Account::make_room`] has been called.
///
/// `Vec::push` first puts the item in memory, in case growing panics, and copying it back from there stalls the
/// processor for longer than the rest of logging takes.
#[inline(always)]
pub fn push_in_room<T>(stack: &mut Vec<T>, item: T) {
    let item = ManuallyDrop::new(item);
    stack.spare_capacity_mut()[0].write(ManuallyDrop::into_inner(item));
    // SAFETY: that place has just been written.
    unsafe { stack.set_len(stack.len() + 1) };
}

impl Drop for Account {
    fn drop(&mut self) {
        self.refund(self.bytes);
    }
}
