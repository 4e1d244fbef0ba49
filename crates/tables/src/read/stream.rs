//! Reading an input as a lazy Collection, a batch at a time. Core's `streams.r8t` is the other half.

use super::builder::Builder;
use super::interner::{CarriedTexts, Dictionaries};
use super::source::Position;
use super::supervisor::Supervised;
use super::{ReadOptions, Result, Sites, Source, lock};
use crate::{DeclaredType, Error, Remark};
use retroframe_heap::{Value, raw};
use retroframe_vm::primitives::streams::{BatchSource, Batches};
use retroframe_vm::{Fault, LayoutEntry, Machine, Runtime, Worker};
use std::collections::BTreeSet;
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

impl Findings {
    fn note_columns(&mut self, builder: &Builder) {
        self.columns.extend_from_slice(&builder.columns()[self.columns.len()..]);
    }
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

/// However few rows are taken from a stream, this many are looked through for columns.
const GLANCE_ROWS: usize = 10_000;

struct Rows {
    source: Source,
    options: ReadOptions,
    /// Opened to see whether it could be, and kept for the first loop.
    unused: Mutex<Option<Supervised>>,
    /// How many rows have been looked through for columns; all, once no more that matter can turn up.
    searched_rows: Mutex<usize>,
    /// One for all loops, so that all batches come from one site.
    builder: Arc<Mutex<Builder>>,
    findings: Arc<Mutex<Findings>>,
}

impl Rows {
    fn new(worker: &Worker, sites: &Sites, source: &Source, options: &ReadOptions) -> Result<Rows> {
        let reader = Supervised::open(worker, source, options, &Position::default())?;
        let projection = options.projection.clone().filter(|_| !reader.is_document());
        let builder = Builder::new(worker, sites, &reader.columns(), projection)?;
        let (columns, types) = (builder.columns().to_vec(), reader.declared_types(options));
        let rows = Rows {
            source: source.clone(),
            options: options.clone(),
            searched_rows: Mutex::new(if reader.may_add_columns() && source.can_reopen() { 0 } else { usize::MAX }),
            unused: Mutex::new(Some(reader)),
            findings: Arc::new(Mutex::new(Findings { columns, types, ..Findings::default() })),
            builder: Arc::new(Mutex::new(builder)),
        };
        // The host wants the columns before the run. Only a program that has `take` may be able to do with fewer.
        let program = &worker.runtime().program;
        let may_take =
            program.core_function("take", 1).is_some_and(|take| !program.functions[take.index()].methods.is_empty());
        rows.find_columns(worker, if may_take { 1 } else { usize::MAX }).map(|()| rows)
    }

    /// The first row must already have a column that only a later one brings. That takes a pass of its own, over at
    /// least `row_count` rows, which stores no cell and ends as soon as it has met every column that is wanted. If the
    /// program names its columns, it does not end before.
    fn find_columns(&self, worker: &Worker, row_count: usize) -> Result<()> {
        let mut searched_rows = lock(&self.searched_rows);
        if *searched_rows >= row_count {
            return Ok(());
        }
        let options = ReadOptions { projection: Some(BTreeSet::new()), types: Vec::new(), ..self.options.clone() };
        let mut seen = 0;
        let mut reader = Supervised::open(worker, &self.source, &options, &Position::default())?;
        *searched_rows = loop {
            let Some(batch) = reader.next_batch(worker)? else { break usize::MAX };
            let mut builder = lock(&self.builder);
            builder.admit(worker, &batch)?;
            lock(&self.findings).note_columns(&builder);
            seen += batch.row_count + batch.others.map_or(0, |others| others.cells.len());
            // The host warns of a column that an option names and the file seems to lack.
            let mut named = options.text_columns.iter().chain(self.options.types.iter().map(|(name, _)| name));
            if !named.all(|name| builder.columns().contains(name)) {
                continue;
            } else if builder.has_all_wanted() {
                break usize::MAX;
            } else if self.options.projection.is_none() && seen >= row_count.max(GLANCE_ROWS) {
                break seen;
            }
        };
        Ok(())
    }

    fn pass(&self, worker: &Worker, row_count: usize) -> Result<Box<dyn Batches>> {
        self.find_columns(worker, row_count)?;
        let reopen = || Supervised::open(worker, &self.source, &self.options, &Position::default());
        let unused = lock(&self.unused).take();
        Ok(Box::new(Pass {
            reader: unused.map_or_else(reopen, Ok)?,
            name: self.source.name().to_owned(),
            builder: self.builder.clone(),
            findings: self.findings.clone(),
            texts: CarriedTexts::default(),
        }))
    }
}

impl BatchSource for Rows {
    fn open(&self, worker: &Worker) -> std::result::Result<Box<dyn Batches>, Fault> {
        self.open_head(worker, usize::MAX)
    }

    fn open_head(&self, worker: &Worker, count: usize) -> std::result::Result<Box<dyn Batches>, Fault> {
        self.pass(worker, count).map_err(|problem| problem.into_fault(self.source.name()))
    }
}

struct Pass {
    reader: Supervised,
    name: String,
    builder: Arc<Mutex<Builder>>,
    findings: Arc<Mutex<Findings>>,
    texts: CarriedTexts,
}

impl Pass {
    fn read(&mut self, worker: &Worker) -> Result<Option<Value>> {
        let Some(batch) = self.reader.next_batch(worker)? else { return Ok(None) };
        let mut builder = lock(&self.builder);
        builder.admit(worker, &batch)?;
        let mut rows = worker.mutator.array(builder.site(), 0)?;
        let mut dictionaries = Dictionaries::resume(&worker.mutator, std::mem::take(&mut self.texts));
        builder.append(worker, &batch, &mut dictionaries, &mut rows)?;
        self.texts = dictionaries.suspend(&worker.mutator);

        let (mut findings, warnings) = (lock(&self.findings), self.reader.warnings());
        findings.layout_id = raw::layout(&rows).map(|(layout, _)| layout.id);
        findings.note_columns(&builder);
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
