//! A thread's waiting tasks, and how the cycle collector comes to see through them.
//!
//! A task's registers are roots, so a task that holds its own future would keep itself for ever. One that has waited
//! while memory grew is therefore *stowed*: its values move into a cell, its *locker*, on which the scheduler keeps only
//! a weak reference. The locker hangs from the task's own future and from the one that it awaits. If nothing else
//! reaches either, nobody can read the task or wake it, and it is collected like any other cycle.
//!
//! Invariant: a task that can be woken finds its locker, because [`Promise::claim`] makes a root of it first.

use crate::runtime::Task;
use crate::runtime::promise::Promise;
use crate::values::NONE;
use retroframe_heap::{Error, Mutator, Site, Value, Weak, raw};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Tasks are looked at each time memory has grown by this much, or by a sixteenth of a small limit.
const GROWTH_BYTES: usize = 1 << 20;
/// Or by this much for each of them, which pays for the looking.
const GROWTH_BYTES_PER_TASK: usize = 64;

/// The parts of a future.
pub struct Awaited {
    pub promise: Arc<Promise>,
    pub cell: Value,
}

enum State {
    /// For the host, or as the host's task. Neither can be garbage.
    Rooted,
    Fresh(Awaited),
    /// It was waiting at the last look too.
    Old(Awaited),
    /// The locker holds the values of these registers, and then the task's cell.
    Stowed {
        locker: Weak,
        registers: Box<[usize]>,
        awaited: Arc<Promise>,
    },
}

#[derive(Default)]
pub struct WaitingTasks {
    tasks: FxHashMap<u64, (Task, State)>,
    /// The least that memory has been seen to be since the last look.
    least_bytes: usize,
    /// The same, since the last collection that was asked for here.
    least_collected_bytes: usize,
    array_site: Site,
    cell_site: Site,
}

impl WaitingTasks {
    pub fn insert(&mut self, mutator: &mut Mutator, id: u64, task: Task, awaited: Option<Awaited>) {
        let state = awaited.filter(|_| task.promise.is_some()).map_or(State::Rooted, State::Fresh);
        self.tasks.insert(id, (task, state));
        let (used, limit) = (mutator.budget().used_bytes(), mutator.budget().limit_bytes());
        self.least_bytes = self.least_bytes.min(used);
        self.least_collected_bytes = self.least_collected_bytes.min(used);
        if used - self.least_bytes > GROWTH_BYTES.min(limit / 16).max(GROWTH_BYTES_PER_TASK * self.tasks.capacity()) {
            // Most of a task is outside the heap, whose own growth would bring a collection too late.
            let base = self.least_collected_bytes;
            if self.stow_old_tasks(mutator) && used - base > base.min(limit.saturating_sub(base) / 4) {
                mutator.collect_cycles();
                self.least_collected_bytes = used;
            }
            self.least_bytes = mutator.budget().used_bytes();
        }
    }

    /// The task, ready to run, unless it is not waiting or has been collected.
    pub fn remove(&mut self, mutator: &mut Mutator, id: u64) -> Result<Option<Task>, Error> {
        let Some((mut task, state)) = self.tasks.remove(&id) else { return Ok(None) };
        let State::Stowed { locker, registers, awaited } = state else { return Ok(Some(task)) };
        let locker = mutator.upgrade(locker);
        awaited.unhang();
        let Some(locker) = locker else { return Ok(None) };
        let values = mutator.load(&locker)?;
        mutator.store(&locker, NONE)?;
        for (index, &register) in registers.iter().enumerate() {
            task.registers[register] = mutator.get(&values, index)?;
        }
        (task.cell, task.locker) = (mutator.get(&values, registers.len())?, Some(locker));
        // The locker's count goes at a synchronisation, and until then a write would copy.
        drop(values);
        mutator.synchronise()?;
        Ok(Some(task))
    }

    /// Drops every task, and with it what a future that outlives the run would otherwise keep.
    pub fn clear(&mut self, mutator: &Mutator) {
        for (_, (_, state)) in self.tasks.drain() {
            if let State::Stowed { locker, .. } = state {
                mutator.upgrade(locker).inspect(|locker| _ = mutator.store(locker, NONE));
            }
        }
    }

    /// Says whether there were any.
    fn stow_old_tasks(&mut self, mutator: &Mutator) -> bool {
        let has_old = self.tasks.values().any(|(_, state)| matches!(state, State::Old(_)));
        for (task, state) in self.tasks.values_mut() {
            *state = match std::mem::replace(state, State::Rooted) {
                State::Fresh(awaited) => State::Old(awaited),
                // A task that there is no room to stow is merely still a root.
                State::Old(awaited) => {
                    stow(mutator, [&self.array_site, &self.cell_site], task, &awaited).unwrap_or(State::Old(awaited))
                }
                settled => settled,
            };
        }
        if self.tasks.capacity() > 4 * self.tasks.len().max(1024) {
            self.tasks.shrink_to_fit();
        }
        has_old
    }
}

/// On failure the task keeps its values.
fn stow(mutator: &Mutator, [arrays, cells]: [&Site; 2], task: &mut Task, awaited: &Awaited) -> Result<State, Error> {
    let is_object = |&register: &usize| raw::immediate(raw::bits(&task.registers[register])).is_none();
    let registers: Box<[usize]> = (0..task.top_frame().top).filter(is_object).collect();
    let mut values = mutator.array(arrays, registers.len() + 1)?;
    for value in registers.iter().map(|&register| &task.registers[register]).chain([&task.cell]) {
        mutator.push(&mut values, value.clone())?;
    }
    let locker = task.locker.clone().unwrap_or_else(|| mutator.cell(cells, NONE));
    let weak = mutator.downgrade(&locker)?;
    if let (None, Some(own)) = (&task.locker, &task.promise) {
        own.hang(mutator, arrays, &task.cell, &locker)?;
        task.locker = Some(locker.clone());
    }
    if !awaited.promise.hang(mutator, arrays, &awaited.cell, &locker)? {
        // It is about to be woken.
        return Ok(State::Rooted);
    }
    mutator.store(&locker, values)?;
    registers.iter().for_each(|&register| task.registers[register] = Value::default());
    (task.cell, task.locker) = Default::default();
    Ok(State::Stowed { locker: weak, registers, awaited: awaited.promise.clone() })
}
