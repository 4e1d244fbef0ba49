//! Threads that wait a while for more work, so that a short run seldom has to start one. All runs share them.
//!
//! Invariant: work never waits for other work. It is queued only for a thread that is idle.

use std::collections::VecDeque;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A thread ends after it has had nothing to do for this long.
const LINGER: Duration = Duration::from_secs(1);
const STACK_BYTES: usize = 16 << 20;

type Work = Box<dyn FnOnce() + Send>;

struct Queue {
    waiting: VecDeque<Work>,
    idle_threads: usize,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue { waiting: VecDeque::new(), idle_threads: 0 });
static HAS_WORK: Condvar = Condvar::new();

fn queue() -> MutexGuard<'static, Queue> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts `work` on a thread that has nothing else to do. If the system refuses one, `work` is dropped.
pub fn run_on_spare_thread(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let (work, mut queue): (Work, _) = (Box::new(work), queue());
    if queue.idle_threads > queue.waiting.len() {
        queue.waiting.push_back(work);
        drop(queue);
        HAS_WORK.notify_one();
        return Ok(());
    }
    drop(queue);
    std::thread::Builder::new().name("retroframe worker".into()).stack_size(STACK_BYTES).spawn(|| serve(work)).map(drop)
}

fn serve(first: Work) {
    std::iter::once(first).chain(std::iter::from_fn(next_work)).for_each(|work| work());
}

fn next_work() -> Option<Work> {
    let mut queue = queue();
    queue.idle_threads += 1;
    let woken = HAS_WORK.wait_timeout_while(queue, LINGER, |queue| queue.waiting.is_empty());
    let mut queue = woken.unwrap_or_else(PoisonError::into_inner).0;
    queue.idle_threads -= 1;
    queue.waiting.pop_front()
}
