//! Publishing: the step from one thread's plain counts to every thread's atomic ones.

use crate::cell::Cell;
use crate::cycles::{Collector, LocalCollector};
use crate::object::{Object, State};
use crate::sync::Ordering::Relaxed;
use crate::{Mutator, Value};
use smallvec::SmallVec;

/// Shorter walks are not counted, so that threads do not contend for the count.
const LONG_WALK_WORDS: u64 = 256;

/// A value that any thread may hold.
#[derive(Clone, Debug, Default)]
#[repr(transparent)]
pub struct Shared(Value);

// SAFETY: the object and all that it holds are published, so counts are atomic. A published object is written
// only after its last holder has claimed it, which cannot happen while this handle holds it too.
unsafe impl Send for Shared {}
// SAFETY: as above; `&Shared` gives only `&Value`, which can read and count.
unsafe impl Sync for Shared {}

impl Shared {
    /// The value, for use on this thread.
    pub fn into_value(self) -> Value {
        self.0
    }
}

impl std::ops::Deref for Shared {
    type Target = Value;

    #[inline]
    fn deref(&self) -> &Value {
        &self.0
    }
}

impl Mutator {
    /// Makes a value usable from other threads. Takes time in proportion to the objects in it that were not
    /// shared before, through any cells; columns of numbers cost nothing.
    pub fn share(&self, value: Value) -> Shared {
        value.object().into_iter().for_each(|object| self.publish(object));
        Shared(value)
    }

    pub(crate) fn publish(&self, object: Object<'_>) {
        let words = walk(object);
        if words > LONG_WALK_WORDS {
            self.core().published_words.fetch_add(words, Relaxed);
        }
        self.republished_words.set(0);
    }
}

pub fn publish(root: Object<'_>) {
    walk(root);
}

/// Publishes, and gives the number of pointers that it has followed.
fn walk(root: Object<'_>) -> u64 {
    let (mut pending, mut suspects) = (SmallVec::<[Object<'_>; 16]>::new(), SmallVec::<[Cell<'_>; 4]>::new());
    let mut words = 0;
    let mark = |object: Object<'_>| {
        let count = &object.header().count;
        let held = count.load(Relaxed);
        if held > 0 {
            count.store(-held, Relaxed);
        }
        held > 0
    };
    pending.extend(Some(root).filter(|&root| mark(root)));
    while let Some(object) = pending.pop() {
        if let State::Replaced(replacement) = object.state() {
            pending.extend(Some(replacement.target()).filter(|&target| mark(target)));
        }
        suspects.extend(Cell::of(object).filter(|cell| cell.is_suspect()));
        // SAFETY: until just now only this thread could reach the object, so nobody is clearing it, and it keeps
        // what it holds alive.
        unsafe {
            object.each_own_child(|child| {
                if mark(child) {
                    pending.push(child);
                }
                words += 1;
            });
        }
    }
    // Another thread may start to trace from a suspect at once, so they go last.
    for cell in suspects {
        LocalCollector::forget(cell);
        Collector::suspect(cell);
    }
    words
}
