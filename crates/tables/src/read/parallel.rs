//! Parsing chunks on several threads.
//!
//! Invariant: batches and errors come out in the order of the file, and only a few chunks for each thread are under way.
//! A helper never gets a long chunk, so waiting for one is always brief.

use super::chunks::{Chunk, Chunks, Syntax};
use super::meter::{LONG_BYTES, Meter};
use super::source::PATIENCE;
use super::tape::Watch;
use super::{ReadOptions, Result};
use crate::error::{Note, Problem};
use retroframe_vm::Limit;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

const CHUNKS_PER_HELPER: usize = 3;
/// A helper is taken on for each this much of the memory limit, so that reading ahead cannot be what exhausts it.
const LIMIT_BYTES_PER_HELPER: usize = 32 << 20;

struct Job<S: Syntax> {
    chunk: Chunk,
    reply: SyncSender<Result<S::Parsed>>,
}

/// What the helpers and the caller share.
struct Crew<S: Syntax> {
    syntax: S,
    jobs: Mutex<Receiver<Job<S>>>,
    is_dismissed: AtomicBool,
}

impl<S: Syntax> Crew<S> {
    fn work(&self, Job { chunk, reply }: Job<S>, watch: Watch<'_>) {
        let outcome = self.syntax.parse(&chunk, watch);
        drop(chunk);
        _ = reply.send(outcome);
    }

    fn help(&self) {
        let watch = || if self.is_dismissed.load(Relaxed) { Err(Problem::Limit(Limit::Cancelled)) } else { Ok(()) };
        while let Some(job) = self.jobs.lock().ok().and_then(|jobs| jobs.recv().ok()) {
            self.work(job, &watch);
        }
    }
}

pub struct Pipeline<S: Syntax> {
    chunks: Chunks,
    chunk_bytes: usize,
    crew: Arc<Crew<S>>,
    /// `None` once there is nothing more to hand out.
    jobs: Option<Sender<Job<S>>>,
    under_way: VecDeque<Result<Receiver<Result<S::Parsed>>>>,
    helpers: Vec<JoinHandle<()>>,
    max_helpers: usize,
}

impl<S: Syntax> Pipeline<S> {
    pub fn new(meter: Meter<'_>, chunks: Chunks, syntax: S, options: &ReadOptions) -> Pipeline<S> {
        let (jobs, queue) = channel();
        let affordable = meter.allowance.limit_bytes() / LIMIT_BYTES_PER_HELPER;
        Pipeline {
            chunks,
            chunk_bytes: options.chunk_bytes,
            crew: Arc::new(Crew { syntax, jobs: Mutex::new(queue), is_dismissed: AtomicBool::new(false) }),
            jobs: Some(jobs),
            under_way: VecDeque::new(),
            helpers: Vec::new(),
            max_helpers: options.threads.saturating_sub(1).min(affordable),
        }
    }

    pub fn syntax(&self) -> &S {
        &self.crew.syntax
    }

    pub fn encoding_warning(&self) -> Option<Note> {
        self.chunks.encoding_warning.clone()
    }

    pub fn next(&mut self, meter: Meter<'_>) -> Result<Option<S::Parsed>> {
        while self.jobs.is_some() && self.under_way.len() <= self.max_helpers * CHUNKS_PER_HELPER {
            match self.chunks.next(meter, &self.crew.syntax, self.chunk_bytes) {
                Ok(Some(chunk)) if chunk.text.len() > LONG_BYTES => {
                    let job = self.job_for(chunk);
                    self.crew.work(job, &|| meter.check_limits());
                    break;
                }
                Ok(Some(chunk)) => self.hand_out(chunk),
                Err(Problem::NeedsThread) if self.under_way.is_empty() => return Err(Problem::NeedsThread),
                Err(Problem::NeedsThread) => break,
                last => {
                    self.under_way.extend(last.err().map(Err));
                    self.jobs = None;
                }
            }
        }
        let Some(reply) = self.under_way.pop_front().transpose()? else { return Ok(None) };
        loop {
            if let Ok(outcome) = reply.try_recv() {
                return outcome.map(Some);
            }
            // A helper holds the lock for long only while there is no job.
            if let Some(job) = self.crew.jobs.try_lock().ok().and_then(|jobs| jobs.try_recv().ok()) {
                self.crew.work(job, &|| meter.check_limits());
                continue;
            }
            match reply.recv_timeout(PATIENCE) {
                Ok(outcome) => return outcome.map(Some),
                Err(RecvTimeoutError::Timeout) => meter.check_limits()?,
                Err(RecvTimeoutError::Disconnected) => return Err(Problem::new("a parsing thread stopped early")),
            }
        }
    }

    /// Gives a chunk its place in the order of results.
    fn job_for(&mut self, chunk: Chunk) -> Job<S> {
        let (reply, outcome) = sync_channel(1);
        self.under_way.push_back(Ok(outcome));
        Job { chunk, reply }
    }

    fn hand_out(&mut self, chunk: Chunk) {
        let wants_help = !chunk.is_last && self.helpers.len() < self.max_helpers;
        let job = self.job_for(chunk);
        _ = self.jobs.as_ref().map(|jobs| jobs.send(job));
        if wants_help {
            let (crew, thread) = (self.crew.clone(), std::thread::Builder::new());
            self.helpers.extend(thread.name("retroframe parser".into()).spawn(move || crew.help()));
        }
    }
}

impl<S: Syntax> Drop for Pipeline<S> {
    /// Waits for the helpers, so that every buffer has been refunded by the time the run is over.
    fn drop(&mut self) {
        self.crew.is_dismissed.store(true, Relaxed);
        self.jobs = None;
        self.helpers.drain(..).for_each(|helper| _ = helper.join());
    }
}
