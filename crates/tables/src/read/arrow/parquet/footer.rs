//! A Parquet file's footer: its schema, and where its columns are.
//!
//! The library recurses as deep as the schema goes, and gives each column a copy of all the names above it. So the
//! schema is measured first.

use super::thrift::{self, BINARY, BOOLEAN, BYTE, I32, LIST, STRUCT};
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
/// The most that the rest of the footer grows by when it is decoded.
const EXPANSION: usize = 16;

/// The footer, and the charge for it.
pub fn read(file: &Stored) -> Result<(ParquetMetaData, Charge)> {
    let tail_start = file.size() - FOOTER_SIZE as i64;
    let tail = FooterTail::try_from(&file.read(tail_start, FOOTER_SIZE as i64)?[..]).map_err(damaged)?;
    if tail.is_encrypted_footer() {
        return Err(Problem::new("is encrypted, which is not supported"));
    }
    let length = tail.metadata_length() as i64;
    let bytes = file.read(tail_start - length, length)?;
    let schema_bytes = schema_bytes(&bytes)?;
    let mut charge = Charge::of(file.allowance(), schema_bytes.saturating_add(bytes.len() * EXPANSION))?;
    let metadata = ParquetMetaDataReader::decode_metadata(&bytes).map_err(damaged)?;
    charge.set(metadata.memory_size())?;
    check(&metadata, file).map(|()| (metadata, charge))
}

/// What the decoded schema will take.
fn schema_bytes(mut footer: &[u8]) -> Result<usize> {
    let (footer, unreadable) = (&mut footer, || damaged("its schema cannot be read"));
    // For each group that is open: the children to come, and the size of its path.
    let (mut groups, mut total) = (Vec::<(i64, usize)>::new(), 0_usize);
    for _ in 0..element_count(footer).ok_or_else(unreadable)? {
        let (mut name_bytes, mut children) = (0, 0);
        let element = thrift::read_struct(footer, element_types, |field, value| match field {
            [4] => name_bytes = value as usize,
            [5] => children = value,
            _ => {}
        });
        element.ok_or_else(unreadable)?;
        while groups.pop_if(|(to_come, _)| *to_come == 0).is_some() {}
        let path_bytes = size_of::<String>() + name_bytes + groups.last().map_or(0, |(_, bytes)| *bytes);
        total = total.saturating_add(ELEMENT_BYTES + path_bytes);
        groups.last_mut().into_iter().for_each(|(to_come, _)| *to_come -= 1);
        groups.extend((children > 0).then_some((children, path_bytes)));
        if groups.len() > MAX_SCHEMA_DEPTH {
            return Err(Problem::new(format!("has columns that are nested more than {MAX_DEPTH} deep")));
        }
    }
    Ok(total)
}

/// A footer starts with its version, and then the list of the schema's elements, parents first.
fn element_count(footer: &mut &[u8]) -> Option<u64> {
    const NEXT_FIELD: u8 = 1 << 4;
    *footer = footer.strip_prefix(&[NEXT_FIELD | I32])?;
    thrift::signed(footer)?;
    *footer = footer.strip_prefix(&[NEXT_FIELD | LIST])?;
    match thrift::byte(footer).filter(|tag| tag & 0xf == STRUCT)? >> 4 {
        15 => thrift::unsigned(footer),
        few => Some(few.into()),
    }
}

/// Field 10 is the logical type: a union of structs, of which a few have fields.
fn element_types(field: &[i16]) -> Option<u8> {
    Some(match field {
        [4] | [10, 17 | 18, 1] => BINARY,
        [1..=9] | [10, 5, 1 | 2] | [10, 18, 2] => I32,
        [10] | [10, _] | [10, 7 | 8, 2] | [10, 7 | 8, 2, _] => STRUCT,
        [10, 7 | 8, 1] | [10, 10, 2] => BOOLEAN,
        [10, 10 | 16, 1] => BYTE,
        _ => return None,
    })
}

fn check(metadata: &ParquetMetaData, file: &Stored) -> Result<()> {
    let groups = metadata.row_groups();
    let rows = groups
        .iter()
        .try_fold(0_i64, |rows, group| rows.checked_add(group.num_rows()).filter(|_| group.num_rows() >= 0));
    if rows != Some(metadata.file_metadata().num_rows()) {
        return Err(damaged("its counts of rows do not add up"));
    }
    if rows != Some(0) && metadata.file_metadata().schema_descr().num_columns() == 0 {
        return Err(damaged("it claims rows, but has no column to hold them"));
    }
    for column in groups.iter().flat_map(|group| group.columns()) {
        let start = column.dictionary_page_offset().unwrap_or(column.data_page_offset());
        if !file.contains(start, column.compressed_size()) || column.uncompressed_size() < 0 || column.num_values() < 0
        {
            return Err(damaged("a column's size or place is impossible"));
        }
    }
    Ok(())
}
