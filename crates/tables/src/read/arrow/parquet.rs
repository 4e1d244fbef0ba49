//! Parquet, a row group at a time.

use super::stored::Stored;
use super::{BatchReader, TAPE_CELLS, contained, damaged};
use crate::charge::Charge;
use crate::read::Result;
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use retroframe_vm::Worker;

/// What a column's decoder is taken to hold at once: a page and a dictionary, at the size that writers make them.
const DECODER_BYTES: i64 = 2 << 20;
const MAX_BATCH_ROWS: usize = 4096;

pub struct Parquet {
    file: Stored,
    metadata: ArrowReaderMetadata,
    next_group: usize,
    group: Option<Group>,
    _charge: Charge,
}

struct Group {
    batches: ParquetRecordBatchReader,
    rows_left: i64,
    _charge: Charge,
}

impl Parquet {
    pub fn open(worker: &Worker, file: Stored) -> Result<Parquet> {
        let metadata =
            contained(|| ArrowReaderMetadata::load(&file, Default::default()).map_err(|error| file.explain(error)))?;
        let groups = metadata.metadata().row_groups();
        let rows = groups
            .iter()
            .try_fold(0_i64, |rows, group| rows.checked_add(group.num_rows()).filter(|_| group.num_rows() >= 0));
        if rows != Some(metadata.metadata().file_metadata().num_rows()) {
            return Err(damaged("its counts of rows do not add up"));
        }
        for column in groups.iter().flat_map(|group| group.columns()) {
            let start = column.dictionary_page_offset().unwrap_or(column.data_page_offset());
            if !file.contains(start, column.compressed_size())
                || column.uncompressed_size() < 0
                || column.num_values() < 0
            {
                return Err(damaged("a column's size or place is impossible"));
            }
        }
        let _charge = Charge::of(worker.mutator.budget(), metadata.metadata().memory_size())?;
        Ok(Parquet { file, metadata, next_group: 0, group: None, _charge })
    }

    fn open_group(&self, worker: &Worker, index: usize) -> Result<Group> {
        let about = self.metadata.metadata().row_group(index);
        let bytes = about.columns().iter().map(|column| column.uncompressed_size().min(DECODER_BYTES)).sum::<i64>();
        let _charge = Charge::of(worker.mutator.budget(), bytes as usize)?;
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.file.clone(), self.metadata.clone());
        let batch_rows = TAPE_CELLS.div_ceil(about.num_columns().max(1)).min(MAX_BATCH_ROWS);
        let batches = builder.with_row_groups(vec![index]).with_batch_size(batch_rows).build().map_err(damaged)?;
        Ok(Group { batches, rows_left: about.num_rows(), _charge })
    }

    fn read(&mut self, worker: &Worker) -> Result<Option<(RecordBatch, Charge)>> {
        loop {
            worker.check_limits()?;
            let Some(group) = &mut self.group else {
                if self.next_group == self.metadata.metadata().num_row_groups() {
                    return Ok(None);
                }
                self.group = Some(self.open_group(worker, self.next_group)?);
                self.next_group += 1;
                continue;
            };
            let batch = group.batches.next().transpose().map_err(|error| self.file.explain(error))?;
            group.rows_left -= batch.as_ref().map_or(0, |batch| batch.num_rows() as i64);
            match batch {
                Some(batch) if group.rows_left >= 0 => {
                    let charge = Charge::of(worker.mutator.budget(), batch.get_array_memory_size())?;
                    return Ok(Some((batch, charge)));
                }
                None if group.rows_left == 0 => self.group = None,
                _ => return Err(damaged("a row group does not have as many rows as it claims")),
            }
        }
    }
}

impl BatchReader for Parquet {
    fn schema(&self) -> SchemaRef {
        self.metadata.schema().clone()
    }

    fn next_batch(&mut self, worker: &Worker) -> Result<Option<(RecordBatch, Charge)>> {
        contained(|| self.read(worker))
    }
}
