//! Decompressed pages, on their way to the library's decoders.
//!
//! Invariant: a page, and what decoding it will take, are paid for from before it is decoded until the last batch that
//! it contributes to is dropped.

use super::chunk::Chunk;
use super::{Refusal, cost};
use crate::read::arrow::damaged;
use crate::read::arrow::stored::Stored;
use crate::read::meter::Charge;
use crate::read::{Result, lock};
use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::Result as LibraryResult;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;
use std::sync::{Arc, Mutex};

/// One row group.
pub struct GroupPages<'a> {
    pub file: &'a Stored,
    pub metadata: &'a ParquetMetaData,
    pub group: &'a RowGroupMetaData,
    pub batch_rows: usize,
    /// The columns that are asked for as codes and a dictionary.
    pub coded_leaves: Vec<usize>,
    /// Gathers the charges for pages that only the batch under way still needs.
    pub finished: &'a Arc<Mutex<Charge>>,
    pub refusal: &'a Refusal,
}

impl RowGroups for GroupPages<'_> {
    fn num_rows(&self) -> usize {
        self.group.num_rows() as usize
    }

    fn column_chunks(&self, index: usize) -> LibraryResult<Box<dyn PageIterator>> {
        let about = self.group.column(index);
        let (chunk, told) = Chunk::new(self.file, about, self.refusal).map_err(|it| self.refusal.record(it))?;
        Ok(Box::new(OnlyChunk(Some(Box::new(Pages {
            stored: SerializedPageReader::new(Arc::new(chunk.clone()), &told, self.num_rows(), None)?,
            chunk,
            coded_entry_bytes: self.coded_leaves.binary_search(&index).ok().map(|_| 0),
            column: about.column_descr_ptr(),
            is_compressed: about.compression() != Compression::UNCOMPRESSED,
            batch_rows: self.batch_rows,
            dictionary: Charge::new(self.file.allowance()),
            current: Charge::new(self.file.allowance()),
            finished: self.finished.clone(),
            refusal: self.refusal.clone(),
        })))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.group))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.metadata
    }
}

struct OnlyChunk(Option<Box<dyn PageReader>>);

impl Iterator for OnlyChunk {
    type Item = LibraryResult<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OnlyChunk {}

struct Pages {
    stored: SerializedPageReader<Chunk>,
    chunk: Chunk,
    /// If the column is asked for as codes, the most that an entry of its dictionary takes.
    coded_entry_bytes: Option<usize>,
    column: ColumnDescPtr,
    /// If not, a page is its stored bytes, which are already paid for.
    is_compressed: bool,
    batch_rows: usize,
    dictionary: Charge,
    current: Charge,
    finished: Arc<Mutex<Charge>>,
    refusal: Refusal,
}

impl Pages {
    fn pay_for(&mut self, page: &Page) -> Result<()> {
        lock(&self.finished).take_over(&mut self.current);
        let charge = if page.is_dictionary_page() { &mut self.dictionary } else { &mut self.current };
        let impossible = || damaged("a page's counts are impossible");
        charge.add(if self.is_compressed { page.buffer().len() } else { 0 })?;
        match (&mut self.coded_entry_bytes, page.encoding()) {
            // The library copies the entries out of the page.
            (Some(entry_bytes), _) if page.is_dictionary_page() => {
                *entry_bytes = page.buffer().len();
                charge.add(*entry_bytes)?;
            }
            (None, _) | (_, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY) => {}
            // The footer was wrong, so the library will spell out each of the batch's codes.
            (Some(entry_bytes), _) => charge.add(2 * (*entry_bytes * self.batch_rows + page.buffer().len()))?,
        }
        // Paying for the tables first bounds the work of looking at the values.
        charge.add(cost::table_bytes(page).ok_or_else(impossible)?)?;
        Ok(charge.add(cost::batch_bytes(page, &self.column, self.batch_rows).ok_or_else(impossible)?)?)
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> LibraryResult<Option<Page>> {
        let mut page = if self.chunk.is_at_end() { None } else { self.stored.get_next_page()? };
        let prepared = page.iter_mut().try_for_each(|page| self.chunk.expand(page).and_then(|()| self.pay_for(page)));
        prepared.map_err(|problem| self.refusal.record(problem))?;
        Ok(page)
    }

    fn peek_next_page(&mut self) -> LibraryResult<Option<PageMetadata>> {
        if self.chunk.is_at_end() { Ok(None) } else { self.stored.peek_next_page() }
    }

    fn skip_next_page(&mut self) -> LibraryResult<()> {
        self.stored.skip_next_page()
    }
}

impl Iterator for Pages {
    type Item = LibraryResult<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
