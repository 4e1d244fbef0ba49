//! The host's checkpoints: choicepoints on the same trail that a script's attempts use.
//!
//! Invariant: an open [`Checkpoint`] is the newest choicepoint whenever the host has control. It borrows its session,
//! so they end in the opposite order to that in which they began.

use crate::{Result, Session};
use std::ops::{Deref, DerefMut};

/// A point that a [`Session`] can return to. Use it as the session; dropping it rolls back.
///
/// Cells and promises are not rolled back, and nor is a [`Value`](crate::Value) that the host has taken.
#[derive(Debug)]
#[must_use = "dropping a checkpoint rolls back at once"]
pub struct Checkpoint<'session, 'machine> {
    session: &'session mut Session<'machine>,
    is_open: bool,
}

impl<'session, 'machine> Checkpoint<'session, 'machine> {
    pub(crate) fn new(session: &'session mut Session<'machine>) -> Result<Self> {
        session.vm().mutator().choicepoint([&session.state]).map_err(|error| session.error(error))?;
        Ok(Checkpoint { session, is_open: true })
    }

    /// Keeps the changes. An enclosing checkpoint can still undo them.
    pub fn commit(mut self) -> Result<()> {
        self.is_open = false;
        self.vm().mutator().cut().map_err(|error| self.error(error))
    }

    /// Puts the state back, and runs the undo callbacks, newest first. It works after a limit has been reached.
    ///
    /// Only a changed array or string that something else still holds has to be copied. If the memory limit refuses that, this
    /// fails, the state becomes None and the callbacks pass to the enclosing checkpoint.
    pub fn roll_back(mut self) -> Result<()> {
        self.restore()
    }

    fn restore(&mut self) -> Result<()> {
        self.is_open = false;
        self.session.state = Default::default();
        let (mutator, mut restored) = (self.session.vm().mutator(), Default::default());
        let outcome = mutator.fail(|_, state| restored = state).inspect_err(|_| _ = mutator.cut());
        self.session.state = restored;
        outcome.map_err(|error| self.error(error))
    }
}

impl Drop for Checkpoint<'_, '_> {
    fn drop(&mut self) {
        if self.is_open {
            // A refusal is a memory limit, which the session's next call reports.
            _ = self.restore();
        }
    }
}

impl<'machine> Deref for Checkpoint<'_, 'machine> {
    type Target = Session<'machine>;

    fn deref(&self) -> &Session<'machine> {
        self.session
    }
}

impl DerefMut for Checkpoint<'_, '_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.session
    }
}
