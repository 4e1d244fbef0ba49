//! The coordinator: tells when every thread has stopped looking at something.
//!
//! Invariant: a batch of chores queued at time `t` is handed out only once each active member has synchronised at
//! `t` or later. Whoever is last takes it. A blocked member counts as always up to date.

use super::Chore;
use crate::allocator::Attention;
use crate::sync::{Mutex, lock};
use std::collections::VecDeque;
use std::sync::Arc;

#[derive(Default)]
pub struct Coordinator {
    state: Mutex<State>,
    /// Held while converting a published frame, so that two threads that meet it do the work once.
    pub converting: Mutex<()>,
}

#[derive(Default)]
struct State {
    /// Advances with each batch of chores.
    clock: u64,
    threads: Vec<Thread>,
    queue: VecDeque<(u64, Vec<Chore>)>,
}

struct Thread {
    attention: Arc<Attention>,
    /// `None` while blocked.
    synchronised_at: Option<u64>,
}

/// A mutator's place in the coordinator.
pub struct Member(Arc<Attention>);

impl Coordinator {
    pub fn join(&self, attention: Arc<Attention>) -> Member {
        let mut state = lock(&self.state);
        let synchronised_at = Some(state.clock);
        state.threads.push(Thread { attention: attention.clone(), synchronised_at });
        Member(attention)
    }

    pub fn member_count(&self) -> usize {
        lock(&self.state).threads.len()
    }

    /// The member must have synchronised as inactive.
    pub fn leave(&self, member: &Member) {
        lock(&self.state).threads.retain(|thread| !Arc::ptr_eq(&thread.attention, &member.0));
    }

    /// Queues the member's chores, notes that it is looking at nothing, and returns the chores that are now safe.
    pub fn synchronise(&self, member: &Member, chores: Vec<Chore>, is_active: bool) -> Vec<Chore> {
        let state = &mut *lock(&self.state);
        let has_news = !chores.is_empty();
        if has_news {
            state.clock += 1;
            state.queue.push_back((state.clock, chores));
        }
        for thread in &mut state.threads {
            if Arc::ptr_eq(&thread.attention, &member.0) {
                thread.synchronised_at = is_active.then_some(state.clock);
            } else if has_news && thread.synchronised_at.is_some() {
                thread.attention.raise();
            }
        }
        let horizon = state.threads.iter().filter_map(|thread| thread.synchronised_at).min().unwrap_or(state.clock);
        let ready = state.queue.iter().take_while(|(time, _)| *time <= horizon).count();
        state.queue.drain(..ready).flat_map(|(_, chores)| chores).collect()
    }
}
