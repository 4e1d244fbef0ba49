//! Decoding on several threads. Each *lane* has some of the columns, and all lanes take each step together, one step
//! ahead of the heap. So a file is shared out in constant memory, however its writer cut it up.
//!
//! Invariant: where the batches are cut does not depend on the number of lanes.

use super::columns::{Converter, Memory, needs_tape};
use super::{Decoder, contained, damaged};
use crate::DeclaredType;
use crate::crew::{Crew, Watch};
use crate::error::Note;
use crate::read::batch::{Batch, Column};
use crate::read::builder::{MAX_COLUMNS, too_many_columns};
use crate::read::meter::{Allowance, Charge, Meter};
use crate::read::tape::Tape;
use crate::read::{ReadOptions, Reader, Result, names};
use arrow_array::RecordBatch;
use arrow_schema::Fields;
use std::time::Duration;

const MAX_BATCH_ROWS: usize = 64 << 10;
const MAX_BATCH_BYTES: usize = 4 << 20;
const CELL_BYTES: usize = 8;
/// The dictionaries of all the columns together keep as much text as this many batches could hold.
const BATCHES_REMEMBERED: usize = 4;
/// A thread is taken on for each this much of the memory limit, so that reading ahead cannot be what exhausts it.
const LIMIT_BYTES_PER_THREAD: usize = 32 << 20;
/// More lanes than threads, since some columns take far longer than others.
const LANES_PER_THREAD: usize = 4;
/// How long a reader that is dropped waits for a thread that is within one long page.
const LAST_WAIT: Duration = Duration::from_millis(50);

/// How many rows make a batch.
#[derive(Clone, Copy)]
pub struct Sizing {
    bytes: usize,
    columns: usize,
}

impl Sizing {
    /// For so many rows, whose wanted columns take about this much when they are decompressed.
    pub fn batch_rows(self, rows: usize, bytes: usize) -> usize {
        let row_bytes = (bytes / rows.max(1)).max(CELL_BYTES * self.columns).max(1);
        (self.bytes / row_bytes).clamp(1, MAX_BATCH_ROWS)
    }
}

/// What is to be read of a file.
pub struct Plan {
    names: Vec<String>,
    fields: Fields,
    pub declared: Vec<(String, DeclaredType)>,
    /// The indices of the fields that are needed.
    pub wanted: Vec<usize>,
    pub sizing: Sizing,
    threads: usize,
    allowance: Allowance,
}

impl Plan {
    pub fn new(meter: Meter<'_>, fields: &Fields, options: &ReadOptions) -> Result<Plan> {
        if fields.len() > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        let names = names::distinct(fields.iter().map(|field| field.name().as_str()));
        let wanted: Vec<usize> = (0..names.len()).filter(|&index| options.needs(&names[index])).collect();
        let limit_bytes = meter.allowance.limit_bytes();
        Ok(Plan {
            declared: names.iter().cloned().zip(fields.iter().map(|field| field.data_type().clone())).collect(),
            sizing: Sizing { bytes: MAX_BATCH_BYTES.min(limit_bytes / 64), columns: wanted.len() },
            threads: options.threads.min(limit_bytes / LIMIT_BYTES_PER_THREAD).max(1),
            allowance: meter.allowance.clone(),
            fields: fields.clone(),
            names,
            wanted,
        })
    }

    /// For a decoder that gives all the wanted columns, in batches of any size.
    pub fn in_one_lane(self, decoder: impl Decoder + 'static) -> Box<dyn Reader> {
        let sliced = Sliced { decoder, sizing: self.sizing, current: None, next_row: 0 };
        let lane = Lane::new(Box::new(sliced), self.wanted.clone(), self.sizing);
        self.reader(vec![lane])
    }

    /// `decoder` makes one for some of the fields. All must give the same rows in each batch.
    pub fn in_lanes(self, decoder: impl Fn(&[usize]) -> Box<dyn Decoder>) -> Box<dyn Reader> {
        let count = if self.threads == 1 { 1 } else { LANES_PER_THREAD * self.threads };
        let mut shares = vec![Vec::new(); count];
        for (turn, &field) in self.wanted.iter().enumerate() {
            // A batch has one tape.
            let share = if needs_tape(&self.fields[field]) { 0 } else { turn % count };
            shares[share].push(field);
        }
        shares.retain(|share| !share.is_empty());
        shares.resize(shares.len().max(1), Vec::new());
        let lanes = shares.into_iter().map(|share| Lane::new(decoder(&share), share, self.sizing)).collect();
        self.reader(lanes)
    }

    fn reader(self, idle: Vec<Lane>) -> Box<dyn Reader> {
        Box::new(Lanes { crew: Crew::new(self.threads), plan: self, idle, warnings: Vec::new() })
    }
}

struct Lanes {
    plan: Plan,
    /// Either all the lanes are here, or all are with the crew.
    idle: Vec<Lane>,
    crew: Crew<(Lane, Option<Piece>)>,
    warnings: Vec<Note>,
}

impl Lanes {
    fn start_step(&mut self) {
        for mut lane in self.idle.drain(..) {
            let allowance = self.plan.allowance.clone();
            self.crew.add(move |watch| {
                let piece = contained(|| lane.step(Meter { allowance: &allowance, worker: None }, watch))?;
                Ok((lane, piece))
            });
        }
    }
}

impl Reader for Lanes {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        self.start_step();
        if !self.crew.is_done() {
            meter.leave_worker()?;
        }
        let (mut columns, mut tape, mut row_counts) = (Vec::new(), None, Vec::new());
        while let Some((lane, piece)) = self.crew.take(&|| meter.check_limits())? {
            row_counts.push(piece.as_ref().map(|piece| piece.rows));
            if let Some(piece) = piece {
                columns.extend(lane.fields.iter().copied().zip(piece.columns));
                tape = tape.or(Some(piece.tape));
            }
            self.idle.push(lane);
        }
        self.warnings = self.idle.iter().filter_map(|lane| lane.decoder.warning()).collect();
        row_counts.dedup();
        let (rows, tape) = match (&row_counts[..], tape) {
            (&[Some(rows)], Some(tape)) => (rows, tape),
            (_, None) => return Ok(None),
            _ => return Err(damaged("its columns do not have the same number of rows")),
        };
        self.start_step();
        columns.sort_by_key(|&(field, _)| field);
        let (names, columns) = columns.into_iter().map(|(field, it)| (self.plan.names[field].clone(), it)).unzip();
        Batch::new(names, columns, rows, tape).map(Some)
    }

    fn columns(&self) -> Vec<String> {
        self.plan.names.clone()
    }

    fn declared_types(&self) -> Vec<(String, DeclaredType)> {
        self.plan.declared.clone()
    }

    fn warnings(&self) -> Vec<Note> {
        self.warnings.clone()
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        if !self.crew.dismiss(LAST_WAIT) {
            self.plan.allowance.revoke();
        }
    }
}

struct Lane {
    decoder: Box<dyn Decoder>,
    /// The indices of its fields, in order.
    fields: Vec<usize>,
    memories: Vec<Memory>,
}

/// A lane's part of a batch.
struct Piece {
    rows: usize,
    columns: Vec<Column>,
    tape: Tape,
    _charge: Charge,
}

impl Lane {
    fn new(decoder: Box<dyn Decoder>, fields: Vec<usize>, sizing: Sizing) -> Lane {
        let memory_bytes = BATCHES_REMEMBERED * sizing.bytes / sizing.columns.max(1);
        Lane { decoder, memories: fields.iter().map(|_| Memory::new(memory_bytes)).collect(), fields }
    }

    fn step(&mut self, meter: Meter<'_>, watch: Watch<'_>) -> Result<Option<Piece>> {
        let Some((batch, _charge)) = self.decoder.next_batch(meter)? else { return Ok(None) };
        if batch.num_columns() != self.fields.len() {
            return Err(damaged("a batch does not have the columns of the schema"));
        }
        let watch = || watch().and_then(|()| meter.check_limits());
        let mut converter = Converter::new(meter.allowance, &watch);
        let arrays = batch.schema_ref().fields().iter().zip(batch.columns()).zip(&mut self.memories);
        let columns = arrays.map(|((field, array), memory)| converter.column(field, array, memory));
        let columns = columns.collect::<Result<_>>()?;
        let (tape, _charge) = converter.finish()?;
        Ok(Some(Piece { rows: batch.num_rows(), columns, tape, _charge }))
    }
}

/// Cuts a decoder's batches to size.
struct Sliced<D> {
    decoder: D,
    sizing: Sizing,
    /// With how many of its rows to give at a time.
    current: Option<(RecordBatch, Charge, usize)>,
    next_row: usize,
}

impl<D: Decoder> Decoder for Sliced<D> {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
        loop {
            if let Some((batch, _, rows)) = self.current.as_ref().filter(|it| self.next_row < it.0.num_rows()) {
                let slice = batch.slice(self.next_row, (batch.num_rows() - self.next_row).min(*rows));
                self.next_row += slice.num_rows();
                return Ok(Some((slice, Charge::new(meter.allowance))));
            }
            (self.current, self.next_row) = (None, 0);
            meter.check_limits()?;
            let Some((batch, charge)) = self.decoder.next_batch(meter)? else { return Ok(None) };
            let bytes = batch.columns().iter().map(|array| array.to_data().get_slice_memory_size().unwrap_or(0));
            let rows = self.sizing.batch_rows(batch.num_rows(), bytes.fold(0, usize::saturating_add));
            self.current = Some((batch, charge, rows));
        }
    }

    fn warning(&self) -> Option<Note> {
        self.decoder.warning()
    }
}
