//! The Arrow libraries meet some kinds of damage with an assertion. That is the file's fault, and no news to the user.
//!
//! Invariant: a panic inside [`contained`] becomes an error and prints nothing. Any other reaches the host's hook.

use super::damaged;
use crate::read::Result;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
}

pub fn contained<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    static WRAP_HOOK: Once = Once::new();
    // Where a panic aborts, its message is all that the user will get.
    if cfg!(panic = "unwind") {
        WRAP_HOOK.call_once(|| {
            let hook = panic::take_hook();
            panic::set_hook(Box::new(move |about| {
                if !IS_CONTAINED.get() {
                    hook(about);
                }
            }));
        });
    }
    let was_contained = IS_CONTAINED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_CONTAINED.set(was_contained);
    outcome.unwrap_or_else(|_| Err(damaged("its data contradicts itself")))
}
