//! Notices when a machine's sessions spend most of their time on publishing its state.
//!
//! Generated code that was compiled while an array was short takes it back for one thread at each write, and the end of
//! the session must then look at every row. Once that has outweighed the session's own work a few times, generated code
//! leaves such writes to the interpreter for a while. That keeps the array published, and has the code compiled again.

use retroframe_heap::{Mutator, Shared, Value, raw};
use std::time::Instant;

/// It takes this many sessions in a row.
const STRIKES: u8 = 2;
/// This many sessions are enough for the interpreter to learn from.
const LESSON_SESSIONS: u8 = 64;

#[derive(Default)]
pub(crate) struct Publisher {
    /// Whether the last session ended with a long walk.
    has_walked: bool,
    /// If so, when this one began.
    began_at: Option<Instant>,
    strikes: u8,
    sessions_to_learn: u8,
}

impl Publisher {
    /// Says whether generated code should leave published arrays to the interpreter in the session that begins.
    pub fn begin(&mut self) -> bool {
        self.began_at = self.has_walked.then(Instant::now);
        self.sessions_to_learn = self.sessions_to_learn.saturating_sub(1);
        self.sessions_to_learn > 0
    }

    /// Publishes the state at a session's end.
    pub fn end(&mut self, mutator: &Mutator, state: Value) -> Shared {
        if raw::class(&state).is_none() {
            return mutator.share(state);
        }
        let walked = || mutator.heap().statistics().published_words;
        let (before, times) = (walked(), self.began_at.map(|began_at| (began_at, Instant::now())));
        let state = mutator.share(state);
        self.has_walked = walked() > before;
        let is_mostly_walk = self.has_walked && times.is_some_and(|(began, ended)| ended.elapsed() > ended - began);
        self.strikes = if is_mostly_walk { self.strikes + 1 } else { 0 };
        if self.strikes == STRIKES {
            (self.strikes, self.sessions_to_learn) = (0, LESSON_SESSIONS);
        }
        state
    }
}
