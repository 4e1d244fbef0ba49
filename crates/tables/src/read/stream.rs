//! Reading an input as a lazy Collection, a batch at a time. Core's `streams.r8t` is the other half.

use super::builder::Builder;
use super::interner::Dictionaries;
use super::source::Position;
use super::supervisor::Supervised;
use super::{ReadOptions, Result, Sites, Source, lock};
use crate::{DeclaredType, Error, Remark};
use retroframe_heap::{Value, raw};
use retroframe_vm::primitives::streams::{BatchSource, Batches};
use retroframe_vm::{Fault, LayoutEntry, Machine, Runtime, Worker};
use std::sync::{Arc, Mutex};

/// The host's hold on a stream: it tells what reading has found out, during the run or after it.
pub struct Stream {
    findings: Arc<Mutex<Findings>>,
}

#[derive(Default)]
struct Findings {
    columns: Vec<String>,
    types: Vec<(String, DeclaredType)>,
    warnings: Vec<Remark>,
    layout_id: Option<u32>,
}

impl Stream {
    /// In the file's order.
    pub fn columns(&self) -> Vec<String> {
        lock(&self.findings).columns.clone()
    }

    pub fn types(&self) -> Vec<(String, DeclaredType)> {
        lock(&self.findings).types.clone()
    }

    pub fn warnings(&self) -> Vec<Remark> {
        lock(&self.findings).warnings.clone()
    }

    /// How a batch of rows is stored, for `--layouts`.
    pub fn layout(&self, runtime: &Runtime) -> Option<LayoutEntry> {
        Some(runtime.describe(raw::layout_by_id(&runtime.heap, lock(&self.findings).layout_id?)?))
    }
}

/// A Collection of an input's rows, which each loop reads anew. Fails at once if the input cannot be opened.
pub fn stream(
    machine: &mut Machine,
    sites: &Sites,
    source: &Source,
    options: &ReadOptions,
) -> std::result::Result<(Value, Stream), Error> {
    machine.runtime().note_table();
    let rows = Rows::new(machine.worker(), sites, source, options)
        .map_err(|problem| problem.into_error(machine, source.name()))?;
    let findings = rows.findings.clone();
    Ok((machine.stream(Arc::new(rows)).map_err(Error::Run)?, Stream { findings }))
}

struct Rows {
    source: Source,
    options: ReadOptions,
    /// Opened to see whether it could be, and kept for the first loop.
    unused: Mutex<Option<Supervised>>,
    /// One for all loops, so that all batches come from one site.
    builder: Arc<Mutex<Builder>>,
    findings: Arc<Mutex<Findings>>,
}

impl Rows {
    fn new(worker: &Worker, sites: &Sites, source: &Source, options: &ReadOptions) -> Result<Rows> {
        let mut reader = Supervised::open(worker, source, options, &Position::default())?;
        let projection = options.projection.clone().filter(|_| !reader.is_document());
        let mut builder = Builder::new(worker, sites, &reader.columns(), projection)?;
        let types = reader.declared_types(options);
        // The first row must already have a column that only the last one brings, which takes a pass of its own.
        let unused = if reader.may_add_columns() && source.can_reopen() {
            while let Some(batch) = reader.next_batch(worker)? {
                builder.admit(worker, &batch)?;
            }
            None
        } else {
            Some(reader)
        };
        Ok(Rows {
            source: source.clone(),
            options: options.clone(),
            unused: Mutex::new(unused),
            findings: Arc::new(Mutex::new(Findings {
                columns: builder.columns().to_vec(),
                types,
                ..Findings::default()
            })),
            builder: Arc::new(Mutex::new(builder)),
        })
    }
}

impl BatchSource for Rows {
    fn open(&self, worker: &Worker) -> std::result::Result<Box<dyn Batches>, Fault> {
        let (unused, name) = (lock(&self.unused).take(), self.source.name());
        let reopen = || Supervised::open(worker, &self.source, &self.options, &Position::default());
        let reader = unused.map_or_else(reopen, Ok).map_err(|problem| problem.into_fault(name))?;
        Ok(Box::new(Pass {
            reader,
            name: name.to_owned(),
            builder: self.builder.clone(),
            findings: self.findings.clone(),
        }))
    }
}

struct Pass {
    reader: Supervised,
    name: String,
    builder: Arc<Mutex<Builder>>,
    findings: Arc<Mutex<Findings>>,
}

impl Pass {
    fn read(&mut self, worker: &Worker) -> Result<Option<Value>> {
        let Some(batch) = self.reader.next_batch(worker)? else { return Ok(None) };
        let mut builder = lock(&self.builder);
        builder.admit(worker, &batch)?;
        let mut rows = worker.mutator.array(builder.site(), 0)?;
        builder.append(worker, &batch, &mut Dictionaries::new(&worker.mutator), &mut rows)?;

        let (mut findings, warnings) = (lock(&self.findings), self.reader.warnings());
        findings.layout_id = raw::layout(&rows).map(|(layout, _)| layout.id);
        if findings.columns.len() < builder.columns().len() {
            findings.columns = builder.columns().to_vec();
        }
        // A later loop starts with none, and finds the same ones again.
        if warnings.len() >= findings.warnings.len() {
            findings.warnings = warnings.into_iter().map(|note| note.about(&self.name)).collect();
        }
        Ok(Some(rows))
    }
}

impl Batches for Pass {
    fn next(&mut self, worker: &Worker) -> std::result::Result<Option<Value>, Fault> {
        self.read(worker).map_err(|problem| problem.into_fault(&self.name))
    }
}
