//! Writing a snapshot: a walk over a value, parts first, with a stack of its own.
//!
//! Invariant: an object that the walk can meet twice is written once. Only a cell can lead back to itself, and its
//! content is written after everything else, so nothing is ever met while it is being written.

mod columns;
mod types;

use super::blocks::Output;
use super::charge::Charge;
use super::rules::{Inspector, SoundTrees};
use super::wire::{self, op};
use super::{Error, Result, forms};
use crate::host::{Machine, MapParts};
use crate::runtime::Worker;
use crate::values::{ABSENT, class_of};
use retroframe_heap::{Kind, Mutator, Value, raw};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use std::collections::VecDeque;
use std::io::Write;
use types::{Parts, Types};

/// Buffers take about this much, so that they stay in the processor's cache; less, under a tight memory limit.
const MAX_BUFFER_BYTES: usize = 256 << 10;
const MIN_BUFFER_BYTES: usize = 4 << 10;

enum Work {
    Value(Value),
    /// A value that is worth keeping even if it has one holder, since later batches may use it too.
    Recurring(Value),
    /// The parts have been written, and this type is to be made of them.
    Make(usize),
    Keep(Value),
    /// An array, from this row on.
    Rows(Value, usize),
    /// A batch whose values have been written.
    Batch(Box<[u8]>),
    Fill(usize),
}

/// Writes a snapshot of a value, and flushes. No script code runs. After an error, what was written is no snapshot.
pub fn save(machine: &mut Machine, value: &Value, out: &mut dyn Write) -> Result<()> {
    let budget = machine.mutator().budget();
    let buffer_bytes = (budget.limit_bytes() / 512).clamp(MIN_BUFFER_BYTES, MAX_BUFFER_BYTES);
    let mut saver = Saver {
        output: Output::new(machine.worker(), out, buffer_bytes / 2),
        types: Types::default(),
        work: vec![Work::Value(value.clone())],
        numbers: FxHashMap::default(),
        held: Vec::new(),
        unfilled: VecDeque::new(),
        families: FxHashMap::default(),
        trees: SoundTrees::default(),
        batch_cells: buffer_bytes / size_of::<f64>(),
        waiting_bytes: 0,
        vectors: Charge::new(budget),
        tables: Charge::new(budget),
    };
    while saver.step(machine.worker())? {
        machine.poll()?;
    }
    saver.output.bytes.push(op::END);
    saver.output.finish()
}

struct Saver<'a> {
    output: Output<'a>,
    types: Types,
    /// Taken from the end.
    work: Vec<Work>,
    /// The number under which each kept object was written, by its address.
    numbers: FxHashMap<u64, usize>,
    /// Those objects, so that their addresses stay their own; and what cells held, so that no count in it falls.
    held: Vec<Value>,
    /// Cells, with their numbers, whose content has yet to be written.
    unfilled: VecDeque<(usize, Value)>,
    /// A number for each array layout, by its id.
    families: FxHashMap<u32, usize>,
    trees: SoundTrees,
    batch_cells: usize,
    /// Those of the batches in `work`.
    waiting_bytes: usize,
    vectors: Charge,
    tables: Charge,
}

impl Saver<'_> {
    /// Does a bounded amount of work, and says whether there is more.
    fn step(&mut self, worker: &Worker) -> Result<bool> {
        let Some(work) = self.work.pop() else {
            let Some((number, cell)) = self.unfilled.pop_front() else { return Ok(false) };
            let content = worker.mutator.load(&cell)?;
            self.vectors.push(&mut self.held, content.clone())?;
            return self.schedule([Work::Value(content), Work::Fill(number)].into_iter()).map(|()| true);
        };
        match work {
            Work::Value(value) => self.visit(worker, value, false)?,
            Work::Recurring(value) => self.visit(worker, value, true)?,
            Work::Make(ty) => wire::put_tagged(&mut self.output.bytes, op::MAKE, ty),
            Work::Keep(value) => self.keep(op::KEEP, value)?,
            Work::Rows(array, start) => self.rows(worker, array, start)?,
            Work::Batch(bytes) => {
                self.waiting_bytes -= bytes.len();
                self.output.put(&bytes)?;
            }
            Work::Fill(number) => wire::put_tagged(&mut self.output.bytes, op::FILL, number),
        }
        let entries = self.numbers.capacity() + self.unfilled.capacity();
        self.tables.raise_to(entries * size_of::<(u64, usize)>() + self.waiting_bytes + self.trees.bytes())?;
        self.output.drain().map(|()| true)
    }

    /// Has these done next, in this order.
    fn schedule(&mut self, work: impl DoubleEndedIterator<Item = Work>) -> Result<()> {
        work.rev().try_for_each(|work| Ok(self.vectors.push(&mut self.work, work)?))
    }

    fn keep(&mut self, instruction: u8, value: Value) -> Result<()> {
        self.output.bytes.push(instruction);
        self.numbers.insert(raw::bits(&value), self.numbers.len());
        Ok(self.vectors.push(&mut self.held, value)?)
    }

    fn declare_types(&mut self) -> Result<()> {
        self.output.put(&self.types.take_declarations())
    }

    fn visit(&mut self, worker: &Worker, mut value: Value, is_recurring: bool) -> Result<()> {
        // A frame and its replacement are one value with two addresses.
        let is_replaced = raw::is_replaced(&value);
        if is_replaced {
            worker.mutator.refresh(&mut value)?;
        }
        let kind = value.kind();
        // One count is its parent's and one is ours.
        let is_shared = raw::holders(&value).is_some_and(|count| count > 2 || is_recurring || is_replaced);
        if (is_shared || kind == Kind::Cell)
            && let Some(&number) = self.numbers.get(&raw::bits(&value))
        {
            wire::put_tagged(&mut self.output.bytes, op::AGAIN, number);
            return Ok(());
        }
        if is_shared && kind != Kind::Cell {
            self.vectors.push(&mut self.work, Work::Keep(value.clone()))?;
        }
        let bytes = &mut self.output.bytes;
        match kind {
            Kind::Number(number) => match value.as_int() {
                Some(integer) => wire::put_tagged(bytes, op::INTEGER, wire::zigzag(integer)),
                None => bytes.extend([op::DOUBLE].into_iter().chain(number.to_le_bytes())),
            },
            Kind::Bits32(bits) => wire::put_tagged(bytes, op::U32, bits as usize),
            Kind::Text => {
                let text = value.as_str().unwrap_or_default();
                wire::put_tagged(bytes, if raw::is_flagged(&value) { op::DIGITS } else { op::TEXT }, text.len());
                self.output.put(text.as_bytes())?;
            }
            Kind::Symbol(symbol) => {
                let ty = self.types.of_symbol(worker, symbol)?;
                self.declare_types()?;
                wire::put_tagged(&mut self.output.bytes, op::MAKE, ty);
            }
            Kind::Record(shape) => {
                let ty = self.types.of_shape(worker, shape)?;
                self.declare_types()?;
                let parts = self.parts(worker, &value, ty)?;
                self.schedule(parts.into_iter().map(Work::Value).chain([Work::Make(ty)]))?;
            }
            Kind::Array => self.rows(worker, value, 0)?,
            Kind::Cell => {
                self.unfilled.push_back((self.numbers.len(), value.clone()));
                self.keep(op::CELL, value)?;
            }
            _ => return Err(forms::refusal(worker.runtime(), class_of(&value))),
        }
        Ok(())
    }

    fn parts(&mut self, worker: &Worker, record: &Value, ty: usize) -> Result<SmallVec<[Value; 8]>> {
        let (mutator, name) = (&worker.mutator, || worker.runtime().class_name(class_of(record)));
        let unsound = || Error::Unsavable(format!("a snapshot cannot hold this {}, whose parts do not agree", name()));
        match self.types.parts(ty) {
            Parts::Fields => Ok(mutator.iter(record)?.collect()),
            Parts::Map => {
                let MapParts { keys, values, initial, .. } = MapParts::of(worker, record).ok_or_else(unsound)?;
                Ok(smallvec![keys, values, initial])
            }
            Parts::Form(bound) => {
                let mut parts = bound.parts_of(mutator, mutator.get(record, 0)?)?;
                // What could not be restored is refused now, while the value is still there.
                if !bound.accepts(&mut Inspector { worker, trees: &mut self.trees }, &parts)? {
                    return Err(unsound());
                }
                if let Some((part, path)) = bound.hole(worker, &parts) {
                    fill_hole(mutator, &mut parts[part], &path)?;
                }
                Ok(parts)
            }
        }
    }

    /// Writes the next batch of an array. One that has values beside its columns waits until those have been written.
    fn rows(&mut self, worker: &Worker, array: Value, start: usize) -> Result<()> {
        let (length, bytes) = (worker.mutator.len(&array)?, &mut self.output.bytes);
        let beginning = bytes.len();
        if start == 0 {
            let (layout, is_coded) = raw::layout(&array).map_or((0, false), |(it, _)| (it.latest().id, it.is_coded()));
            let next = self.families.len();
            let family = *self.families.entry(layout).or_insert(next);
            wire::put_tagged(bytes, op::ARRAY, 2 * family + usize::from(is_coded));
            wire::put_count(bytes, length);
        } else {
            bytes.push(op::ROWS);
        }
        let batch = columns::write(worker, &mut self.types, bytes, &array, (start, self.batch_cells))?;
        if start + batch.rows < length {
            self.vectors.push(&mut self.work, Work::Rows(array, start + batch.rows))?;
        }
        if !batch.values.is_empty() || self.types.has_declarations() {
            let waiting = Box::<[u8]>::from(&bytes[beginning..]);
            bytes.truncate(beginning);
            self.waiting_bytes += waiting.len();
            self.schedule(batch.values.into_iter().chain([Work::Batch(waiting)]))?;
            self.declare_types()?;
        }
        Ok(())
    }
}

/// Puts Absent at the end of a short path of fields.
fn fill_hole(mutator: &Mutator, frame: &mut Value, path: &[usize]) -> Result<()> {
    let Some((&index, rest)) = path.split_first() else {
        *frame = ABSENT;
        return Ok(());
    };
    let mut part = mutator.get(frame, index)?;
    fill_hole(mutator, &mut part, rest)?;
    Ok(mutator.set(frame, index, part)?)
}
