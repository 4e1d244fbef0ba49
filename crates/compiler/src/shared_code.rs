//! A code that several programs may have, as they do those of their common part of Core.
//!
//! Invariant: what the verifier has noted about a code goes with any chance to change it.

use crate::bytecode::Code;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock};

/// Cheap to clone. A change copies it first, if it is shared.
#[derive(Clone, Debug)]
pub struct SharedCode(Arc<Noted>);

#[derive(Clone, Debug)]
struct Noted {
    code: Code,
    /// Set once its control flow and its registers have passed: whether each `Make` then built a closure, which is all
    /// that those checks take from the rest of the program.
    closures: OnceLock<Box<[bool]>>,
}

impl SharedCode {
    /// Whether its flow has passed in a program with the same `closures`.
    pub(crate) fn has_passed(&self, closures: impl Iterator<Item = bool>) -> bool {
        self.0.closures.get().is_some_and(|noted| noted.iter().copied().eq(closures))
    }

    pub(crate) fn note_passed(&self, closures: impl Iterator<Item = bool>) {
        self.0.closures.get_or_init(|| closures.collect());
    }
}

impl From<Code> for SharedCode {
    fn from(code: Code) -> SharedCode {
        SharedCode(Arc::new(Noted { code, closures: OnceLock::new() }))
    }
}

impl Deref for SharedCode {
    type Target = Code;

    #[inline(always)]
    fn deref(&self) -> &Code {
        &self.0.code
    }
}

impl DerefMut for SharedCode {
    fn deref_mut(&mut self) -> &mut Code {
        let noted = Arc::make_mut(&mut self.0);
        noted.closures.take();
        &mut noted.code
    }
}
