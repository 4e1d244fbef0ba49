//! Deadlines. One thread keeps those of every run in the process, so that a short run need not start its own.
//!
//! Invariant: while there is an alarm, the thread exists, and is awake or will wake by the earliest deadline.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

/// The thread ends after it has had nothing to watch for this long.
const LINGER: Duration = Duration::from_secs(1);

/// What a deadline stops.
pub trait Expire: Send + Sync + 'static {
    fn expire(&self);
}

/// A deadline, and the address of its run to tell equal ones apart.
type Key = (Instant, usize);

struct Clock {
    alarms: BTreeMap<Key, Weak<dyn Expire>>,
    /// `None` if there is no thread.
    wakes_at: Option<Instant>,
}

static CLOCK: Mutex<Clock> = Mutex::new(Clock { alarms: BTreeMap::new(), wakes_at: None });
static EARLIER_ALARM: Condvar = Condvar::new();

fn clock() -> MutexGuard<'static, Clock> {
    CLOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Stops a run at its deadline, unless dropped first.
pub struct Alarm(Key);

impl Alarm {
    pub fn set(run: &Arc<impl Expire>, deadline: Instant) -> Alarm {
        let (mut clock, key) = (clock(), (deadline, Arc::as_ptr(run).addr()));
        clock.alarms.insert(key, Arc::downgrade(run) as Weak<dyn Expire>);
        match clock.wakes_at {
            Some(time) if time <= deadline => {}
            Some(_) => EARLIER_ALARM.notify_one(),
            None => match std::thread::Builder::new().name("retroframe alarm".into()).spawn(watch) {
                Ok(_) => clock.wakes_at = Some(deadline),
                // A run that nothing could stop must not start.
                Err(_) => run.expire(),
            },
        }
        Alarm(key)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        clock().alarms.remove(&self.0);
    }
}

fn watch() {
    let (mut guard, mut was_idle) = (clock(), false);
    loop {
        let now = Instant::now();
        if let Some(due) = guard.alarms.first_entry().filter(|first| first.key().0 <= now).map(|due| due.remove()) {
            drop(guard);
            due.upgrade().inspect(|run| run.expire());
            guard = clock();
            continue;
        }
        let next = guard.alarms.first_key_value().map(|((deadline, _), _)| *deadline);
        if std::mem::replace(&mut was_idle, next.is_none()) && next.is_none() {
            guard.wakes_at = None;
            return;
        }
        let wakes_at = next.unwrap_or(now + LINGER);
        guard.wakes_at = Some(wakes_at);
        guard = EARLIER_ALARM.wait_timeout(guard, wakes_at - now).unwrap_or_else(PoisonError::into_inner).0;
    }
}
