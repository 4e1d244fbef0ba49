//! Freeing code that has been superseded, once no thread can be running it.
//!
//! A thread pins the current epoch while it is in generated code. An epoch owns what was retired during it, and keeps
//! all later epochs alive, since such a thread may go on to call newer code.

use std::sync::{Arc, OnceLock};

struct Epoch<T> {
    /// Once it has ended.
    retired: OnceLock<(Vec<T>, Arc<Epoch<T>>)>,
}

pub struct Pin<T>(Arc<Epoch<T>>);

pub struct Reclaimer<T>(Pin<T>);

impl<T> Reclaimer<T> {
    pub fn new() -> Reclaimer<T> {
        Reclaimer(Pin(Arc::new(Epoch { retired: OnceLock::new() })))
    }

    pub fn pin(&self) -> Pin<T> {
        Pin(self.0.0.clone())
    }

    /// Drops these when every pin that exists now has gone.
    pub fn retire(&mut self, items: Vec<T>) {
        if !items.is_empty() {
            let ended = std::mem::replace(self, Reclaimer::new());
            _ = ended.0.0.retired.set((items, self.pin().0));
        }
    }
}

impl<T> Drop for Epoch<T> {
    /// Without recursion, however long the chain.
    fn drop(&mut self) {
        let mut rest = self.retired.take();
        while let Some(mut next) = rest.and_then(|(_, next)| Arc::into_inner(next)) {
            rest = next.retired.take();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_retired_outlives_every_earlier_pin_and_no_later_one() {
        let (mut reclaimer, item) = (Reclaimer::new(), Arc::new(()));
        let early = reclaimer.pin();
        (0..100_000).for_each(|_| reclaimer.retire(vec![item.clone()]));
        let _late = reclaimer.pin();
        assert_eq!(Arc::strong_count(&item), 100_001);
        drop(early);
        assert_eq!(Arc::strong_count(&item), 1);
    }
}
