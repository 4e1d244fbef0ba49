//! Turning batches into bytes on all threads, while the machine's thread copies out the next ones.

use super::Result;
use super::view::Viewer;
use crate::Error;
use crate::crew::{Crew, Watch};
use crate::error::Problem;
use retroframe_vm::Fault;

/// A job and its result take up to about this many times the bytes of its batches, and each thread has two jobs.
const BYTES_PER_THREAD_AND_JOB_BYTE: usize = 16;

pub struct Encoders<T>(Crew<T>);

impl<T: Send + 'static> Encoders<T> {
    /// Takes on only as many threads as the memory that is left allows, so that they cannot be what exhausts it.
    pub fn new(viewer: &Viewer<'_>, threads: usize, job_bytes: usize) -> Encoders<T> {
        let budget = viewer.machine.mutator().budget();
        let room = budget.limit_bytes().saturating_sub(budget.used_bytes());
        Encoders(Crew::new(threads.min(room / (BYTES_PER_THREAD_AND_JOB_BYTE * job_bytes).max(1))))
    }

    /// Adds a job. Gives the result of an earlier one if enough are under way.
    pub fn add(
        &mut self,
        viewer: &mut Viewer<'_>,
        job: impl FnOnce(Watch<'_>) -> std::result::Result<T, Problem> + Send + 'static,
    ) -> Result<Option<T>> {
        self.0.add(job);
        if self.0.is_busy() { self.take(viewer) } else { Ok(None) }
    }

    /// The result of the oldest job, if any is left.
    pub fn take(&mut self, viewer: &mut Viewer<'_>) -> Result<Option<T>> {
        viewer.poll()?;
        let worker = viewer.machine.worker();
        self.0.take(&|| Ok(worker.check_limits()?)).map_err(|problem| as_error(viewer, problem))
    }
}

pub fn as_error(viewer: &Viewer<'_>, problem: Problem) -> Error {
    match problem {
        Problem::Limit(limit) => Error::of_fault(viewer.machine, Fault::Limit(limit)),
        Problem::Input(note) => Error::Unwritable(note.message),
        Problem::NeedsThread | Problem::Snapshot(_) => unreachable!("only readers have these"),
    }
}
