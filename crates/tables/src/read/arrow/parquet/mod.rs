//! Parquet, a row group at a time.
//!
//! The library allocates whatever a file claims to need. So each thing is looked at, and paid for, on its way there:
//! the [`footer`], the stored pages of a [`chunk`], and then the decompressed [`pages`].

mod chunk;
mod cost;
mod footer;
mod pages;
mod schema;
mod thrift;

use super::lanes::{Plan, Sizing};
use super::stored::Stored;
use super::{Decoder, contained, damaged};
use crate::error::Problem;
use crate::read::meter::{Charge, Meter};
use crate::read::{ReadOptions, Reader, Result, lock};
use arrow_array::RecordBatch;
use arrow_schema::{DataType, Fields, TimeUnit};
use pages::GroupPages;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels};
use parquet::basic::Encoding;
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use schema::Schema;
use std::sync::{Arc, Mutex};

/// What the lanes share.
struct Parquet {
    file: Stored,
    metadata: ParquetMetaData,
    schema: Schema,
    /// The stored columns that any lane reads.
    wanted_leaves: Vec<usize>,
    sizing: Sizing,
    _charge: Charge,
}

pub fn open(meter: Meter<'_>, file: Stored, options: &ReadOptions) -> Result<Box<dyn Reader>> {
    contained(|| {
        let (metadata, _charge) = footer::read(&file)?;
        let schema = Schema::of(metadata.file_metadata())?;
        let mut plan = Plan::new(meter, &schema.declared, options)?;
        // An INT96 is said to be in nanoseconds, which do not reach as far as it does.
        let coarser = plan.declared.iter().zip(&schema.asked).filter_map(|((name, declared), asked)| match declared {
            DataType::Timestamp(_, zone) if asked.data_type() != declared => {
                Some((name.clone(), DataType::Timestamp(TimeUnit::Microsecond, zone.clone())))
            }
            _ => None,
        });
        let coarser: Vec<_> = coarser.collect();
        plan.declared.extend(coarser);

        let wanted_leaves = schema.leaves_of(&plan.wanted).collect();
        let parquet = Arc::new(Parquet { file, metadata, schema, wanted_leaves, sizing: plan.sizing, _charge });
        Ok(plan.in_lanes(|fields| {
            Box::new(Columns {
                parquet: parquet.clone(),
                fields: fields.to_vec(),
                levels: None,
                next_group: 0,
                group: None,
                finished_pages: Arc::new(Mutex::new(Charge::new(meter.allowance))),
                refusal: Refusal::default(),
            })
        }))
    })
}

/// Some of the fields, through all the row groups.
struct Columns {
    parquet: Arc<Parquet>,
    fields: Vec<usize>,
    /// With the fields that they ask for as dictionaries.
    levels: Option<(Vec<usize>, FieldLevels)>,
    next_group: usize,
    group: Option<Group>,
    finished_pages: Arc<Mutex<Charge>>,
    refusal: Refusal,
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

impl Columns {
    fn open_group(&mut self, group: &RowGroupMetaData) -> Result<Group> {
        let Parquet { file, metadata, schema, wanted_leaves, sizing, .. } = &*self.parquet;
        let is_coded = |&field: &usize| {
            *schema.asked[field].data_type() == DataType::BinaryView
                && is_coded(group.column(schema.leaves[field].start))
        };
        let coded: Vec<usize> = self.fields.iter().copied().filter(is_coded).collect();
        let (coded, levels) = match &mut self.levels {
            Some(last) if last.0 == coded => last,
            stale => {
                let levels = levels_for(schema, &self.fields, &coded)?;
                stale.insert((coded, levels))
            }
        };
        let bytes = wanted_leaves.iter().map(|&leaf| group.column(leaf).uncompressed_size().max(0) as usize);
        let batch_rows = sizing.batch_rows(group.num_rows() as usize, bytes.fold(0, usize::saturating_add));
        let (finished, refusal, coded_leaves) =
            (&self.finished_pages, &self.refusal, schema.leaves_of(coded).collect());
        let pages = GroupPages { file, metadata, group, batch_rows, coded_leaves, finished, refusal };
        let batches = ParquetRecordBatchReader::try_new_with_row_groups(levels, &pages, batch_rows, None);
        Ok(Group { batches: batches.map_err(|error| refusal.explain(error))?, rows_left: group.num_rows() })
    }
}

/// Whether the footer says that all of a chunk's values are codes for its dictionary.
fn is_coded(chunk: &ColumnChunkMetaData) -> bool {
    let is_for_codes = |encoding| matches!(encoding, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY);
    let mut encodings = chunk.page_encoding_stats_mask().unwrap_or(chunk.encodings_mask()).encodings();
    encodings.all(|encoding| is_for_codes(encoding) || encoding == Encoding::RLE) && chunk.encodings().any(is_for_codes)
}

fn levels_for(schema: &Schema, fields: &[usize], coded: &[usize]) -> Result<FieldLevels> {
    let (mut asked, as_codes) =
        (schema.asked.to_vec(), DataType::Dictionary(DataType::UInt32.into(), DataType::Binary.into()));
    for &field in coded {
        asked[field] = Arc::new(asked[field].as_ref().clone().with_data_type(as_codes.clone()));
    }
    let mask = ProjectionMask::leaves(&schema.stored, schema.leaves_of(fields));
    parquet_to_arrow_field_levels(&schema.stored, mask, Some(&Fields::from(asked))).map_err(damaged)
}

impl Decoder for Columns {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
        loop {
            meter.check_limits()?;
            let Some(group) = &mut self.group else {
                let parquet = self.parquet.clone();
                let Some(next) = parquet.metadata.row_groups().get(self.next_group) else { return Ok(None) };
                self.group = (next.num_rows() > 0).then(|| self.open_group(next)).transpose()?;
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
