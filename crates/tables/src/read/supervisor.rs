//! Keeping long work off the machine's threads.
//!
//! Parsing one huge record, or a library's decoding of one huge page, cannot be interrupted. A thread of its own does
//! such work, while the machine's waits and watches the limits.
//!
//! Invariant: that thread is left behind only when the run has stopped. It then ends at its next look at the
//! [`Meter`], and frees what it holds.

use super::batch::Batch;
use super::meter::{Allowance, LONG_BYTES, Meter};
use super::open::open;
use super::source::{PATIENCE, Position};
use super::types::Conversion;
use super::{ReadOptions, Reader, Result, Source};
use crate::error::{Note, Problem};
use crate::{DeclaredType, Format};
use retroframe_vm::{Limit, Worker};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};

/// The Arrow libraries recurse, with large frames, once for each level of a schema.
const STACK_BYTES: usize = 8 << 20;

/// A [`Reader`], as the machine's threads use it.
pub struct Supervised {
    /// `None` once it has been left behind.
    reader: Option<Box<dyn Reader>>,
    allowance: Allowance,
    conversion: Conversion,
}

impl Supervised {
    pub fn open(worker: &Worker, source: &Source, options: &ReadOptions, position: &Position) -> Result<Supervised> {
        let conversion = Conversion::new(&options.types);
        // A small text is not worth a thread, and can be opened again if it turns out to need one.
        let format = options.format.or_else(|| Format::of_path(Path::new(source.name())));
        let is_text = matches!(format, Some(Format::Csv | Format::Tsv | Format::Json | Format::JsonLines));
        if is_text && source.can_reopen() && source.size_bytes().is_some_and(|bytes| bytes <= LONG_BYTES as u64) {
            let allowance = Allowance::new(worker.mutator.budget());
            match open(Meter { allowance: &allowance, worker: Some(worker) }, source, options, position) {
                Err(Problem::NeedsThread) => {}
                opened => return Ok(Supervised { reader: Some(opened?), allowance, conversion }),
            }
        }
        let (source, options, position) = (source.clone(), options.clone(), position.clone());
        Ok(Supervised {
            conversion,
            ..Supervised::new(worker, move |meter| open(meter, &source, &options, &position))?
        })
    }

    pub fn new(
        worker: &Worker,
        open: impl FnOnce(Meter<'_>) -> Result<Box<dyn Reader>> + Send + 'static,
    ) -> Result<Supervised> {
        let allowance = Allowance::new(worker.mutator.budget());
        Ok(Supervised {
            reader: Some(on_own_thread(worker, &allowance, open)??),
            allowance,
            conversion: Conversion::default(),
        })
    }

    pub fn next_batch(&mut self, worker: &Worker) -> Result<Option<Batch>> {
        let mut reader = self.reader.take().ok_or(Problem::Limit(Limit::Cancelled))?;
        let mut outcome = reader.next_batch(Meter { allowance: &self.allowance, worker: Some(worker) });
        if matches!(outcome, Err(Problem::NeedsThread)) {
            (outcome, reader) = on_own_thread(worker, &self.allowance, |meter| (reader.next_batch(meter), reader))?;
        }
        self.reader = Some(reader);
        outcome?.map(|mut batch| self.conversion.apply(&mut batch).map(|()| batch)).transpose()
    }

    pub fn columns(&self) -> Vec<String> {
        self.reader.iter().flat_map(|reader| reader.columns()).collect()
    }

    /// A type that the user has named overrules the file's.
    pub fn declared_types(&self, options: &ReadOptions) -> Vec<(String, DeclaredType)> {
        let mut types: Vec<_> = self.reader.iter().flat_map(|reader| reader.declared_types()).collect();
        types.retain(|(name, _)| options.type_of(name).is_none());
        #[cfg(feature = "arrow")]
        for (name, _) in options.types.iter().filter(|(name, _)| options.type_of(name) == Some(super::ColumnType::Date))
        {
            types.push((name.clone(), DeclaredType::Date32));
        }
        types
    }

    pub fn may_add_columns(&self) -> bool {
        self.reader.iter().any(|reader| reader.may_add_columns())
    }

    pub fn is_document(&self) -> bool {
        self.reader.iter().any(|reader| reader.is_document())
    }

    pub fn warnings(&self) -> Vec<Note> {
        self.reader.iter().flat_map(|reader| reader.warnings()).collect()
    }
}

fn on_own_thread<T: Send + 'static>(
    worker: &Worker,
    allowance: &Allowance,
    work: impl FnOnce(Meter<'_>) -> T + Send + 'static,
) -> Result<T> {
    worker.check_limits()?;
    let ((sender, reply), lent) = (sync_channel(1), allowance.clone());
    let run =
        move || _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(Meter { allowance: &lent, worker: None }))));
    std::thread::Builder::new().name("retroframe reader".into()).stack_size(STACK_BYTES).spawn(run)?;
    loop {
        match reply.recv_timeout(PATIENCE) {
            Ok(outcome) => return Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
            Err(RecvTimeoutError::Timeout) => worker.check_limits().inspect_err(|_| allowance.revoke())?,
            Err(RecvTimeoutError::Disconnected) => return Err(Problem::new("a reading thread stopped early")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::read::meter::Charge;
    use retroframe_compiler::{Mode, Request, compile};
    use retroframe_vm::{CORE, Machine, Options, Runtime};
    use std::sync::{Arc, mpsc::channel};

    #[test]
    fn a_stopped_run_neither_waits_for_long_work_nor_pays_for_it() {
        let request = Request { core: CORE, prelude: "", name: "test", text: "0", inputs: &[], mode: Mode::Eval };
        let runtime = Runtime::new(compile(&request).unwrap().program, None).unwrap();
        let machine = Machine::new(Arc::new(runtime), Options::default());
        let (canceller, budget) = (machine.canceller(), machine.mutator().budget().clone());
        let ((release, released), (report, reports), used_bytes) = (channel(), channel(), budget.used_bytes());

        let outcome = on_own_thread(machine.worker(), &Allowance::new(&budget), move |meter| {
            let held = Charge::of(meter.allowance, 1000).unwrap();
            canceller.cancel();
            let () = released.recv().unwrap();
            drop(held);
            report.send((meter.check_limits().is_err(), Charge::of(meter.allowance, 1).is_err())).unwrap();
        });
        assert!(matches!(outcome, Err(Problem::Limit(Limit::Cancelled))));
        assert_eq!(budget.used_bytes(), used_bytes);
        release.send(()).unwrap();
        assert_eq!((reports.recv().unwrap(), budget.used_bytes()), ((true, true), used_bytes));
    }
}
