//! Batches that wait for the last one, since any batch may bring a column or a wider type.
//!
//! The first few wait in memory. The rest go to a file that has no name, and so cannot be left behind.

use super::Result;
use super::batch::Batch;
use super::cells::{Cells, read_items};
use super::view::Viewer;
use crate::charge::Charge;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::path::Path;

const BATCHES_IN_MEMORY: usize = 4;

pub struct Spill<'a> {
    /// With none, all batches wait in memory.
    folder: Option<&'a Path>,
    held: VecDeque<Batch>,
    held_bytes: usize,
    writer: Option<BufWriter<File>>,
    reader: Option<BufReader<File>>,
    saved_count: usize,
}

impl<'a> Spill<'a> {
    pub fn new(folder: Option<&'a Path>) -> Spill<'a> {
        Spill { folder, held: VecDeque::new(), held_bytes: 0, writer: None, reader: None, saved_count: 0 }
    }

    pub fn push(&mut self, viewer: &Viewer<'_>, batch: Batch) -> Result<()> {
        match self.folder.filter(|_| self.held_bytes >= BATCHES_IN_MEMORY * viewer.batch_bytes) {
            Some(folder) => self.save(folder, &batch).map_err(|error| {
                let message = format!("cannot keep rows in a temporary file in {}: {error}", folder.display());
                io::Error::new(error.kind(), message).into()
            }),
            None => {
                self.held_bytes += batch.bytes + size_of::<Batch>();
                self.held.push_back(batch);
                Ok(())
            }
        }
    }

    fn save(&mut self, folder: &Path, batch: &Batch) -> io::Result<()> {
        let out = match &mut self.writer {
            Some(out) => out,
            unopened => unopened.insert(BufWriter::new(tempfile::tempfile_in(folder)?)),
        };
        out.write_all([batch.rows, batch.bytes, batch.columns.len()].map(usize::to_ne_bytes).as_flattened())?;
        batch.columns.iter().try_for_each(|(column, _)| out.write_all(&column.to_ne_bytes()))?;
        self.saved_count += 1;
        batch.columns.iter().try_for_each(|(_, cells)| cells.save(out))
    }

    /// The oldest batch. None can be pushed after this.
    pub fn pop(&mut self, viewer: &Viewer<'_>) -> Result<Option<Batch>> {
        if let Some(writer) = self.writer.take() {
            let mut file = writer.into_inner().map_err(io::IntoInnerError::into_error)?;
            file.rewind()?;
            self.reader = Some(BufReader::new(file));
        }
        let input = match &mut self.reader {
            Some(input) if self.held.is_empty() && self.saved_count > 0 => input,
            _ => return Ok(self.held.pop_front()),
        };
        self.saved_count -= 1;
        let sizes = read_items(input, 3, usize::from_ne_bytes)?;
        let charge = viewer.checked(Charge::of(viewer.machine.mutator().budget(), sizes[1]))?;
        let numbers = read_items(input, sizes[2], usize::from_ne_bytes)?;
        let columns = numbers.into_iter().map(|column| Ok((column, Cells::restore(input)?))).collect::<Result<_>>()?;
        Ok(Some(Batch { rows: sizes[0], columns, bytes: sizes[1], charge }))
    }
}
