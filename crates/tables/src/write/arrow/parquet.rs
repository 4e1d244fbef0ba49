//! Parquet. Each row group is encoded and compressed by one thread, and the groups are written in order.

use super::arrays::{Builder, as_dictionary, as_numbers, leaf_count};
use super::{problem, refused, rows_within, typed_grid};
use crate::charge::Charge;
use crate::crew::Watch;
use crate::error::Problem;
use crate::write::batch::Batch;
use crate::write::cells::{Cells, Content, Token};
use crate::write::encoders::Encoders;
use crate::write::view::Viewer;
use crate::write::{Output, Result, WriteOptions};
use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field, SchemaRef};
use hashbrown::HashSet;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use retroframe_heap::{Budget, Value};
use std::io::Write;

/// Of a row group's batches. Many columns need more, or their chunks would be tiny and the footer huge.
const GROUP_BYTES: usize = 16 << 20;
const GROUP_BYTES_PER_LEAF: usize = 64 << 10;
/// How many of a column's first cells decide whether it gets a dictionary.
const SAMPLE_CELLS: usize = 4096;

type Group = (Vec<ArrowColumnChunk>, Charge);

pub fn write_parquet(
    viewer: &mut Viewer<'_>,
    value: Value,
    options: &WriteOptions,
    out: &mut Output<'_>,
) -> Result<()> {
    let (mut grid, schema) = typed_grid(viewer, value, options, true)?;
    let budget = viewer.machine.mutator().budget().clone();
    let leaves: usize = schema.fields().iter().map(|field| leaf_count(field.data_type())).sum();
    let group_bytes = GROUP_BYTES.max(leaves * GROUP_BYTES_PER_LEAF).min(budget.limit_bytes() / 16);
    let mut next_group = |viewer: &mut Viewer<'_>| -> Result<Vec<Batch>> {
        let (mut batches, mut bytes) = (Vec::new(), 0);
        while bytes <= group_bytes
            && let Some(batch) = grid.next(viewer)?
        {
            bytes += batch.bytes + batch.rows + size_of_val(&*batch.columns);
            batches.push(batch);
        }
        Ok(batches)
    };

    let mut batches = next_group(viewer)?;
    let (mut file, factory) = open(&schema, &batches)?;
    let mut encoders = Encoders::new(viewer, options.threads, group_bytes);
    for index in 0.. {
        if batches.is_empty() {
            break;
        }
        let writers = factory.create_column_writers(index).map_err(refused)?;
        let job = Job { schema: schema.clone(), batches, budget: budget.clone(), step_bytes: 4 * viewer.batch_bytes };
        let done = encoders.add(viewer, move |watch| job.encode(writers, watch))?;
        done.map_or(Ok(()), |group| append(&mut file, group, out))?;
        batches = next_group(viewer)?;
    }
    while let Some(group) = encoders.take(viewer)? {
        append(&mut file, group, out)?;
    }
    Ok(out.write_all(&file.into_inner().map_err(refused)?)?)
}

/// The library wants an output that can cross threads, so it gets a buffer that is emptied after each row group.
fn open(schema: &SchemaRef, first: &[Batch]) -> Result<(SerializedFileWriter<Vec<u8>>, ArrowRowGroupWriterFactory)> {
    let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
    for (position, field) in schema.fields().iter().enumerate() {
        if is_mostly_distinct(first.iter().map(|batch| &batch.columns[position].1)) {
            properties = properties.set_column_dictionary_enabled(field.name().as_str().into(), false);
        }
    }
    let writer = ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties.build()));
    writer.and_then(ArrowWriter::into_serialized_writer).map_err(refused)
}

/// A dictionary would only cost such a column time and space.
fn is_mostly_distinct<'a>(column: impl Iterator<Item = &'a Cells>) -> bool {
    let keys = column.flat_map(|cells| {
        cells.tokens().filter_map(move |token| match token {
            Token::Number(number) => Some((number.to_bits(), "")),
            Token::Text(code) => Some((0, cells.text(code))),
            _ => None,
        })
    });
    let sample: Vec<_> = keys.take(SAMPLE_CELLS).collect();
    sample.iter().collect::<HashSet<_>>().len() * 100 > sample.len() * 98
}

fn append(file: &mut SerializedFileWriter<Vec<u8>>, (chunks, _charge): Group, out: &mut Output<'_>) -> Result<()> {
    let mut group = file.next_row_group().map_err(refused)?;
    chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut group)).map_err(refused)?;
    group.close().map_err(refused)?;
    out.write_all(file.inner_mut())?;
    file.inner_mut().clear();
    Ok(())
}

/// One row group.
struct Job {
    schema: SchemaRef,
    batches: Vec<Batch>,
    budget: Budget,
    /// The most that one array should take.
    step_bytes: usize,
}

impl Job {
    fn encode(mut self, writers: Vec<ArrowColumnWriter>, watch: Watch<'_>) -> std::result::Result<Group, Problem> {
        let (mut writers, mut chunks, mut charge) = (writers.into_iter(), Vec::new(), Charge::new(&self.budget));
        for (position, field) in self.schema.clone().fields().iter().enumerate() {
            let mut leaves: Vec<_> = writers.by_ref().take(leaf_count(field.data_type())).collect();
            for index in 0..self.batches.len() {
                let cells = std::mem::take(&mut self.batches[index].columns[position].1);
                self.encode_cells(field, &cells, self.batches[index].rows, &mut leaves, watch)?;
            }
            for leaf in leaves {
                let chunk = leaf.close().map_err(problem)?;
                charge.add(chunk.close().bytes_written as usize)?;
                chunks.push(chunk);
            }
        }
        Ok((chunks, charge))
    }

    fn encode_cells(
        &self,
        field: &Field,
        cells: &Cells,
        rows: usize,
        leaves: &mut [ArrowColumnWriter],
        watch: Watch<'_>,
    ) -> std::result::Result<(), Problem> {
        let max_rows = rows_within(self.step_bytes, leaves.len());
        let mut write = |array: ArrayRef| {
            watch()?;
            let arrays = compute_leaves(field, &array).map_err(problem)?;
            leaves.iter_mut().zip(&arrays).try_for_each(|(leaf, array)| leaf.write(array)).map_err(problem)
        };
        if cells.content() == Content::Texts && *field.data_type() == DataType::Utf8 {
            let _charge = Charge::of(&self.budget, cells.joined_texts().0.len())?;
            return write(as_dictionary(cells, rows).map_err(problem)?);
        } else if let Some(numbers) = as_numbers(cells, rows, field.data_type()) {
            return write(numbers);
        }
        let mut tokens = cells.tokens();
        (0..rows).step_by(max_rows).try_for_each(|start| {
            let (mut builder, mut charge) = (Builder::new(field.data_type()), Charge::new(&self.budget));
            builder.append(&mut tokens, max_rows.min(rows - start), &mut charge)?;
            write(builder.finish().map_err(problem)?)
        })
    }
}
