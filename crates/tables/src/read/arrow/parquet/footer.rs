//! A Parquet file's footer: its schema, and where its columns are.
//!
//! The library gets only the fields that reading needs, so nothing else that a writer has put there can stop it. It
//! recurses as deep as the schema goes, and gives each column a copy of all the names above it. So the schema is
//! measured on the way.

use super::thrift::{self, BINARY, BOOLEAN, BYTE, ELEMENT, I32, I64, LIST, STRUCT};
use crate::error::Problem;
use crate::read::Result;
use crate::read::arrow::damaged;
use crate::read::arrow::stored::Stored;
use crate::read::meter::Charge;
use crate::read::tape::MAX_DEPTH;
use parquet::file::FOOTER_SIZE;
use parquet::file::metadata::{FooterTail, ParquetMetaData, ParquetMetaDataReader};

/// A list or a map takes two levels of a schema.
const MAX_SCHEMA_DEPTH: usize = 2 * MAX_DEPTH + 1;
/// Roughly what the library keeps for an element of the schema, beside its path.
const ELEMENT_BYTES: usize = 512;
/// The most that the rest of the footer grows by when it is sifted and decoded.
const EXPANSION: usize = 16;

/// The footer, and the charge for it.
pub fn read(file: &Stored) -> Result<(ParquetMetaData, Charge)> {
    let tail_start = file.size() - FOOTER_SIZE as i64;
    let tail = FooterTail::try_from(&file.read(tail_start, FOOTER_SIZE as i64)?[..]).map_err(damaged)?;
    if tail.is_encrypted_footer() {
        return Err(Problem::new("is encrypted, which is not supported"));
    }
    let length = tail.metadata_length() as i64;
    let (bytes, mut schema) = (file.read(tail_start - length, length)?, SchemaSize::default());
    let mut charge = Charge::of(file.allowance(), 2 * bytes.len())?;
    let sifted = thrift::sift(&bytes[..], footer_types, |field, value| schema.note(field, value));
    if schema.is_too_deep {
        return Err(Problem::new(format!("has columns that are nested more than {MAX_DEPTH} deep")));
    }
    let sifted = sifted.ok_or_else(|| damaged("its footer cannot be read"))?.bytes;
    charge.set(schema.bytes.saturating_add(sifted.len() * EXPANSION))?;
    let metadata = ParquetMetaDataReader::decode_metadata(&sifted).map_err(damaged)?;
    charge.set(metadata.memory_size())?;
    check(&metadata).map(|()| (metadata, charge))
}

/// What the decoded schema will take. Its elements come parents first.
#[derive(Default)]
struct SchemaSize {
    bytes: usize,
    is_too_deep: bool,
    /// For each group that is open: the children to come, and the size of its path.
    groups: Vec<(i64, usize)>,
    /// These two are of the element that is being read.
    name_bytes: usize,
    children: i64,
}

impl SchemaSize {
    fn note(&mut self, field: &[i16], value: i64) {
        match field {
            [2, ELEMENT, 4] => self.name_bytes = value as usize,
            [2, ELEMENT, 5] => self.children = value,
            [2, ELEMENT] if !self.is_too_deep => self.end_element(),
            _ => {}
        }
    }

    fn end_element(&mut self) {
        let (name_bytes, children) = (std::mem::take(&mut self.name_bytes), std::mem::take(&mut self.children));
        while self.groups.pop_if(|(to_come, _)| *to_come == 0).is_some() {}
        let path_bytes = size_of::<String>() + name_bytes + self.groups.last().map_or(0, |(_, bytes)| *bytes);
        self.bytes = self.bytes.saturating_add(ELEMENT_BYTES + path_bytes);
        self.groups.last_mut().into_iter().for_each(|(to_come, _)| *to_come -= 1);
        self.groups.extend((children > 0).then_some((children, path_bytes)));
        self.is_too_deep = self.groups.len() > MAX_SCHEMA_DEPTH;
    }
}

/// The version, the schema, the count of rows, the row groups and the writer's notes.
fn footer_types(field: &[i16]) -> Option<u8> {
    Some(match field {
        [1] => I32,
        [2 | 4 | 5] | [4, ELEMENT, 1] => LIST,
        [2 | 4 | 5, ELEMENT] | [4, ELEMENT, 1, ELEMENT] | [4, ELEMENT, 1, ELEMENT, 3] => STRUCT,
        [3] | [4, ELEMENT, 2 | 3] | [4, ELEMENT, 1, ELEMENT, 2] => I64,
        [5, ELEMENT, 1 | 2] => BINARY,
        [2, ELEMENT, rest @ ..] => return element_types(rest),
        [4, ELEMENT, 1, ELEMENT, 3, rest @ ..] => return chunk_types(rest),
        _ => return None,
    })
}

/// Field 10 is the logical type: a union of structs, of which a few have fields.
fn element_types(field: &[i16]) -> Option<u8> {
    Some(match field {
        [4] => BINARY,
        [1..=9] | [10, 5, 1 | 2] => I32,
        [10] | [10, _] | [10, 7 | 8, 2] | [10, 7 | 8, 2, _] => STRUCT,
        [10, 7 | 8, 1] | [10, 10, 2] => BOOLEAN,
        [10, 10, 1] => BYTE,
        _ => return None,
    })
}

/// A column's type, encodings, compression, sizes and places, and how many pages have each encoding.
fn chunk_types(field: &[i16]) -> Option<u8> {
    Some(match field {
        [1 | 4] | [2, ELEMENT] | [13, ELEMENT, 1..=3] => I32,
        [2 | 13] => LIST,
        [5..=7 | 9 | 11] => I64,
        [13, ELEMENT] => STRUCT,
        _ => return None,
    })
}

/// The row groups' counts are the ones that are believed. Some writers get the total wrong.
fn check(metadata: &ParquetMetaData) -> Result<()> {
    let mut counts = metadata.row_groups().iter().map(|group| group.num_rows());
    if counts.clone().any(|rows| rows < 0) {
        return Err(damaged("it has a negative count of rows"));
    }
    if counts.any(|rows| rows > 0) && metadata.file_metadata().schema_descr().num_columns() == 0 {
        return Err(damaged("it claims rows, but has no column to hold them"));
    }
    Ok(())
}
