//! Columns whose values are in the names of folders, as in `year=2024/part-0.parquet`.
//!
//! Invariant: such a column is numbers if all its values are, and otherwise text, so `01` and `10` are of one kind.

use crate::read::batch::{Batch, Column};
use crate::read::gather::{Cell, Cells};
use crate::read::{ReadOptions, Result, csv};
use hashbrown::HashSet;
use std::path::Path;

/// What Spark, Polars and DuckDB call a missing value.
const MISSING: [&str; 3] = ["__HIVE_DEFAULT_PARTITION__", "NULL", ""];

pub struct Partitions {
    /// For each file, its columns and their values.
    of_files: Vec<Vec<(String, Option<String>)>>,
    texts: HashSet<String>,
}

impl Partitions {
    pub fn new<'a>(files: impl Iterator<Item = &'a Path>, options: &ReadOptions) -> Partitions {
        let pair = |folder: &str| {
            let (name, value) = folder.split_once('=').filter(|(name, _)| !name.is_empty())?;
            let is_missing = |value: &String| MISSING.contains(&value.as_str()) || options.nulls.contains(value);
            Some((unescaped(name), Some(unescaped(value)).filter(|value| !is_missing(value))))
        };
        let pairs = |file: &Path| file.parent().into_iter().flatten().filter_map(|it| pair(it.to_str()?)).collect();
        let of_files: Vec<Vec<_>> = files.map(pairs).collect();
        let is_text = |(name, value): &&(String, Option<String>)| {
            let is_named = options.text_columns.contains(name) || options.type_of(name).is_some();
            is_named || value.as_ref().is_some_and(|value| csv::plain_number(value).is_none())
        };
        let texts = of_files.iter().flatten().filter(is_text).map(|(name, _)| name.clone()).collect();
        Partitions { of_files, texts }
    }

    /// With repeats.
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.of_files.iter().flatten().map(|(name, _)| name.clone())
    }

    /// Adds a file's columns to some of its rows. The file's own column of that name wins, and then the inner folder.
    pub fn add_to(&self, batch: &mut Batch, file: usize, own_columns: &[String], options: &ReadOptions) -> Result<()> {
        for (name, value) in self.of_files[file].iter().rev() {
            if own_columns.contains(name) || batch.names.contains(name) {
                continue;
            }
            let column = match value.as_ref().filter(|_| options.needs(name)) {
                None => Column::Missing(batch.row_count),
                Some(text) => {
                    let number = csv::plain_number(text).filter(|_| !self.texts.contains(name));
                    repeated(number.map_or(Cell::Text(text), Cell::Number), batch.row_count)
                }
            };
            batch.names.push(name.clone());
            batch.columns.push(column);
        }
        batch.settle()
    }
}

fn repeated(cell: Cell<'_>, count: usize) -> Column {
    let mut cells = Cells::default();
    cells.push(cell);
    match cells.finish() {
        Column::Texts { dictionary, codes } => Column::Texts { dictionary, codes: codes.repeat(count) },
        Column::Integers(one) => Column::Integers(one.repeat(count)),
        Column::Doubles(one) => Column::Doubles(one.repeat(count)),
        _ => Column::Missing(count),
    }
}

/// Undoes escapes such as `%2F`, unless that gives no text.
fn unescaped(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let digits = piece.get(..2).filter(|digits| !digits.starts_with('+'));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(piece[2..].bytes())),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}
