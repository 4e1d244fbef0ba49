//! Deadlines and ticks. One thread keeps those of every run in the process, so that a short run need not start its own.
//!
//! Invariant: while there is an alarm, the thread exists, and is awake or will wake by the earliest deadline.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

/// The thread ends after it has had nothing to watch for this long.
const LINGER: Duration = Duration::from_secs(1);

/// What is told when its time has come.
pub trait Expire: Send + Sync + 'static {
    fn expire(self: Arc<Self>);
}

/// A deadline, and the address of its target to tell equal ones apart.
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

/// Has its target expire at a deadline, unless dropped first.
pub struct Alarm(Key);

impl Alarm {
    /// `None` if the system refuses a thread.
    pub fn set(target: &Arc<impl Expire>, deadline: Instant) -> Option<Alarm> {
        let (mut clock, key) = (clock(), (deadline, Arc::as_ptr(target).addr()));
        match clock.wakes_at {
            Some(time) if time <= deadline => {}
            Some(_) => EARLIER_ALARM.notify_one(),
            None => drop(std::thread::Builder::new().name("retroframe alarm".into()).spawn(watch).ok()?),
        }
        clock.wakes_at = Some(clock.wakes_at.map_or(deadline, |time| time.min(deadline)));
        clock.alarms.insert(key, Arc::downgrade(target) as Weak<dyn Expire>);
        Some(Alarm(key))
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        clock().alarms.remove(&self.0);
    }
}

fn watch() {
    let (mut guard, mut idle_until) = (clock(), None::<Instant>);
    loop {
        let now = Instant::now();
        if let Some(due) = guard.alarms.first_entry().filter(|first| first.key().0 <= now).map(|due| due.remove()) {
            drop(guard);
            due.upgrade().into_iter().for_each(Expire::expire);
            guard = clock();
            continue;
        }
        // Sleeping on until a withdrawn deadline spares the alarms that follow it a system call each.
        let promised = guard.wakes_at.filter(|&time| time > now);
        let next = guard.alarms.first_key_value().map(|((deadline, _), _)| *deadline).into_iter().chain(promised).min();
        // An alarm that has come and gone meanwhile has moved the time of waking.
        if next.is_none() && idle_until.is_some_and(|until| until <= now && guard.wakes_at == Some(until)) {
            guard.wakes_at = None;
            return;
        }
        let wakes_at = next.unwrap_or_else(|| *idle_until.insert(now + LINGER));
        guard.wakes_at = Some(wakes_at);
        guard = EARLIER_ALARM.wait_timeout(guard, wakes_at - now).unwrap_or_else(PoisonError::into_inner).0;
    }
}
