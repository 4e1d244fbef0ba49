//! The threads that compile, for every runtime in the process. They start when needed, and end when idle.

use retroframe_vm::Runtime;
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, LazyLock, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

const LINGER: Duration = Duration::from_secs(1);

/// Does one job for a runtime, and says whether it has another.
type Work = fn(&Arc<Runtime>) -> bool;

struct Queue {
    /// Runtimes take turns, so that none can hold up the others for long.
    waiting: VecDeque<(Weak<Runtime>, Work)>,
    threads: usize,
    idle: usize,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue { waiting: VecDeque::new(), threads: 0, idle: 0 });
static HAS_WORK: Condvar = Condvar::new();
static MAX_THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(4)));

fn queue() -> MutexGuard<'static, Queue> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has `work` done until it says that there is no more. If the system gives no thread, this one does it.
pub fn schedule(runtime: &Arc<Runtime>, work: Work) {
    let mut queue = queue();
    if queue.idle <= queue.waiting.len() && (queue.threads == 0 || queue.threads < *MAX_THREADS) {
        queue.threads += usize::from(std::thread::Builder::new().name("retroframe jit".into()).spawn(serve).is_ok());
    }
    if queue.threads == 0 {
        drop(queue);
        while work(runtime) {}
    } else {
        queue.waiting.push_back((Arc::downgrade(runtime), work));
        HAS_WORK.notify_one();
    }
}

fn serve() {
    let mut guard = queue();
    loop {
        guard.idle += 1;
        let woken = HAS_WORK.wait_timeout_while(guard, LINGER, |queue| queue.waiting.is_empty());
        guard = woken.unwrap_or_else(PoisonError::into_inner).0;
        guard.idle -= 1;
        let Some((runtime, work)) = guard.waiting.pop_front() else { break };
        drop(guard);
        let has_more =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| runtime.upgrade().is_some_and(|it| work(&it))));
        guard = queue();
        guard.waiting.extend(has_more.unwrap_or(false).then_some((runtime, work)));
    }
    guard.threads -= 1;
}
