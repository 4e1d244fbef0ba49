//! Lets recursive walks of a tree run on a small host stack.

/// Ordinary programs stay above this depth, and so never pay for finding the stack's bounds.
const SHALLOW_DEPTH: u32 = 24;
const HEADROOM_BYTES: usize = 64 << 10;
const SEGMENT_BYTES: usize = 1 << 20;

/// Runs one level of a recursion that is `depth` levels deep, on a new stack segment if this one is nearly full.
#[inline]
pub fn with_headroom<T>(depth: u32, level: impl FnOnce() -> T) -> T {
    if depth < SHALLOW_DEPTH { level() } else { on_roomy_stack(level) }
}

#[cold]
#[inline(never)]
fn on_roomy_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(HEADROOM_BYTES, SEGMENT_BYTES, level)
}
