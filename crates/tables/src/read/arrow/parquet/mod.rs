//! Parquet, a row group at a time.
//!
//! The library allocates whatever a file claims to need. So each thing is looked at, and paid for, on its way there:
//! the [`footer`], the stored pages of a [`chunk`], and then the decompressed [`pages`].

mod chunk;
mod cost;
mod footer;
mod pages;
mod thrift;

use super::stored::Stored;
use super::{BatchReader, TAPE_CELLS, contained, damaged};
use crate::error::Problem;
use crate::read::meter::{Charge, Meter};
use crate::read::{Result, lock};
use arrow_array::RecordBatch;
use arrow_schema::{DataType, FieldRef, Fields, Schema, SchemaRef};
use pages::GroupPages;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use std::sync::{Arc, Mutex};

/// Long rows make for batches of fewer, so that a batch's pages take about this much.
const BATCH_BYTES: i64 = 4 << 20;

pub struct Parquet {
    file: Stored,
    metadata: ParquetMetaData,
    schema: SchemaRef,
    levels: FieldLevels,
    next_group: usize,
    group: Option<Group>,
    finished_pages: Arc<Mutex<Charge>>,
    refusal: Refusal,
    _charge: Charge,
}

struct Group {
    batches: ParquetRecordBatchReader,
    rows_left: i64,
}

/// Why the library was refused something. It passes on only the text of an error.
#[derive(Clone, Default)]
struct Refusal(Arc<Mutex<Option<Problem>>>);

impl Refusal {
    fn record(&self, problem: Problem) -> ParquetError {
        *lock(&self.0) = Some(problem);
        ParquetError::General("refused".to_owned())
    }

    /// What an error of the library's means.
    fn explain(&self, error: impl std::fmt::Display) -> Problem {
        lock(&self.0).take().unwrap_or_else(|| damaged(error))
    }
}

impl Parquet {
    pub fn open(file: Stored) -> Result<Parquet> {
        contained(|| {
            let (metadata, _charge) = footer::read(&file)?;
            let (columns, notes) =
                (metadata.file_metadata().schema_descr(), metadata.file_metadata().key_value_metadata());
            let written = parquet_to_arrow_schema(columns, notes).map_err(damaged)?;
            let fields: Fields = written.fields().iter().map(with_views).collect();
            Ok(Parquet {
                levels: parquet_to_arrow_field_levels(columns, ProjectionMask::all(), Some(&fields))
                    .map_err(damaged)?,
                schema: Arc::new(Schema::new(fields)),
                next_group: 0,
                group: None,
                finished_pages: Arc::new(Mutex::new(Charge::new(file.allowance()))),
                refusal: Refusal::default(),
                file,
                metadata,
                _charge,
            })
        })
    }

    fn open_group(&self, index: usize) -> Result<Group> {
        let Parquet { file, metadata, finished_pages: finished, refusal, .. } = self;
        let group = metadata.row_group(index);
        let row_bytes = (group.total_byte_size() / group.num_rows().max(1)).clamp(1, BATCH_BYTES);
        let batch_rows = TAPE_CELLS.div_ceil(group.num_columns().max(1)).min((BATCH_BYTES / row_bytes) as usize);
        let pages = GroupPages { file, metadata, group, batch_rows, finished, refusal };
        let batches = ParquetRecordBatchReader::try_new_with_row_groups(&self.levels, &pages, batch_rows, None);
        Ok(Group { batches: batches.map_err(damaged)?, rows_left: group.num_rows() })
    }

    fn read(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
        loop {
            meter.check_limits()?;
            let Some(group) = &mut self.group else {
                if self.next_group == self.metadata.num_row_groups() {
                    return Ok(None);
                }
                self.group = Some(self.open_group(self.next_group)?);
                self.next_group += 1;
                continue;
            };
            let batch = group.batches.next().transpose().map_err(|error| self.refusal.explain(error))?;
            let mut charge = Charge::new(meter.allowance);
            charge.take_over(&mut lock(&self.finished_pages));
            group.rows_left -= batch.as_ref().map_or(0, |batch| batch.num_rows() as i64);
            match batch {
                Some(batch) if group.rows_left >= 0 => return Ok(Some((batch, charge))),
                None if group.rows_left == 0 => self.group = None,
                _ => return Err(damaged("a row group does not have as many rows as it claims")),
            }
        }
    }
}

impl BatchReader for Parquet {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
        contained(|| self.read(meter))
    }
}

/// Asks for texts as views, since any other form has a copy of a dictionary's entry for each use of it.
fn with_views(field: &FieldRef) -> FieldRef {
    fn convert(data_type: &DataType) -> DataType {
        match data_type {
            DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
            DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
            DataType::Dictionary(_, values) => convert(values),
            DataType::List(element) => DataType::List(with_views(element)),
            DataType::LargeList(element) => DataType::LargeList(with_views(element)),
            DataType::ListView(element) => DataType::ListView(with_views(element)),
            DataType::LargeListView(element) => DataType::LargeListView(with_views(element)),
            // A missing list of a fixed size would be padded to that size.
            DataType::FixedSizeList(element, _) => DataType::List(with_views(element)),
            DataType::Map(entry, is_sorted) => DataType::Map(with_views(entry), *is_sorted),
            DataType::Struct(fields) => DataType::Struct(fields.iter().map(with_views).collect()),
            other => other.clone(),
        }
    }
    Arc::new(field.as_ref().clone().with_data_type(convert(field.data_type())))
}
