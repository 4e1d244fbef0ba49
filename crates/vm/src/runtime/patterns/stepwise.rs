//! A search that can be interrupted: Pike's simulation of the library's automaton, a byte at a time.
//!
//! Invariant: a list has each state at most once, in order of preference. So a byte costs at most one visit to each
//! state, and the first thread to match is the one that backtracking would have found.

use super::Slots;
use crate::runtime::{Fault, Worker};
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::{NonMaxUsize, StateID};

const VISITS_PER_STEP: u64 = 16;
const VISITS_PER_CHECK: u64 = 1 << 12;

/// The threads at one place in the text, with the slots of each in turn.
#[derive(Default)]
struct Threads {
    states: Vec<StateID>,
    slots: Slots,
}

impl Threads {
    fn clear(&mut self) {
        self.states.clear();
        self.slots.clear();
    }
}

enum Pending {
    Visit(StateID),
    Restore(usize, Option<NonMaxUsize>),
}

/// Follows the transitions that take no text.
struct Follower {
    automaton: NFA,
    /// The last round in which each state was visited. There is a round for each list of threads.
    visited_in: Vec<u64>,
    round: u64,
    pending: Vec<Pending>,
    /// Those of the thread that is being followed.
    slots: Slots,
    unpaid_visits: u64,
}

pub struct Stepwise {
    follower: Follower,
    current: Threads,
    next: Threads,
}

impl Stepwise {
    /// Allows for vectors that have doubled.
    pub fn most_bytes(automaton: &NFA) -> usize {
        automaton.states().len() * (96 + 32 * automaton.group_info().slot_len())
    }

    pub fn new(automaton: NFA) -> Stepwise {
        let visited_in = vec![0; automaton.states().len()];
        let follower = Follower { automaton, visited_in, round: 0, pending: vec![], slots: vec![], unpaid_visits: 0 };
        Stepwise { follower, current: Threads::default(), next: Threads::default() }
    }

    /// Fills `found` for the first match at or after `start`, and leaves it as it is if there is none.
    pub fn search(
        &mut self,
        worker: &Worker,
        text: &str,
        start: usize,
        found: &mut [Option<NonMaxUsize>],
    ) -> Result<(), Fault> {
        let (Stepwise { follower, current, next }, bytes, width) = (self, text.as_bytes(), found.len());
        let mut has_matched = false;
        current.clear();
        follower.round += 1;
        for at in start..=text.len() {
            let may_start = !has_matched && (at == 0 || !follower.automaton.is_always_start_anchored());
            if may_start && text.is_char_boundary(at) {
                follower.slots.clear();
                follower.slots.resize(width, None);
                follower.follow(follower.automaton.start_anchored(), bytes, at, current);
            } else if !may_start && current.states.is_empty() {
                break;
            }
            next.clear();
            follower.round += 1;
            for (&state, slots) in current.states.iter().zip(current.slots.chunks(width)) {
                let target = match follower.automaton.state(state) {
                    State::ByteRange { trans } => trans.matches(bytes, at).then_some(trans.next),
                    State::Sparse(transitions) => transitions.matches(bytes, at),
                    State::Dense(transitions) => transitions.matches(bytes, at),
                    _ => {
                        // A match, which the threads after it could not better.
                        found.copy_from_slice(slots);
                        has_matched = true;
                        break;
                    }
                };
                if let Some(target) = target {
                    follower.slots.copy_from_slice(slots);
                    follower.follow(target, bytes, at + 1, next);
                }
            }
            std::mem::swap(current, next);
            if follower.unpaid_visits >= VISITS_PER_CHECK {
                worker.spend(std::mem::take(&mut follower.unpaid_visits) / VISITS_PER_STEP)?;
            }
        }
        Ok(())
    }
}

impl Follower {
    /// Adds a thread for each state that `first` leads to, and that takes a byte or is a match.
    fn follow(&mut self, first: StateID, text: &[u8], at: usize, threads: &mut Threads) {
        self.pending.push(Pending::Visit(first));
        while let Some(pending) = self.pending.pop() {
            let state = match pending {
                Pending::Visit(state) => state,
                Pending::Restore(slot, old) => {
                    self.slots[slot] = old;
                    continue;
                }
            };
            self.unpaid_visits += 1;
            if std::mem::replace(&mut self.visited_in[state.as_usize()], self.round) == self.round {
                continue;
            }
            match self.automaton.state(state) {
                State::Fail => {}
                State::Look { look, next } => {
                    let holds = self.automaton.look_matcher().matches(*look, text, at);
                    self.pending.extend(holds.then_some(Pending::Visit(*next)));
                }
                State::Union { alternates } => {
                    self.pending.extend(alternates.iter().rev().copied().map(Pending::Visit))
                }
                State::BinaryUnion { alt1, alt2 } => self.pending.extend([*alt2, *alt1].map(Pending::Visit)),
                State::Capture { next, slot, .. } => {
                    if let Some(place) = self.slots.get_mut(slot.as_usize()) {
                        self.pending
                            .push(Pending::Restore(slot.as_usize(), std::mem::replace(place, NonMaxUsize::new(at))));
                    }
                    self.pending.push(Pending::Visit(*next));
                }
                State::ByteRange { .. } | State::Sparse(_) | State::Dense(_) | State::Match { .. } => {
                    threads.states.push(state);
                    threads.slots.extend_from_slice(&self.slots);
                }
            }
        }
    }
}
