//! What a user can say about an input. Whatever is left as `None` is worked out from the file.

use crate::{Format, UnknownName};
use std::collections::BTreeSet;
use std::str::FromStr;

#[derive(Clone, Debug)]
pub struct ReadOptions {
    /// `--input-format`.
    pub format: Option<Format>,
    /// `--delimiter`.
    pub delimiter: Option<Delimiter>,
    /// `--decimal`. Naming the mark also allows thousands to be grouped with the other one.
    pub decimal: Option<DecimalMark>,
    /// `--encoding`. A byte order mark overrules it.
    pub encoding: Option<Encoding>,
    /// `--header-row`: the line, from 1, that holds the column names; those above it are skipped. With 0 there is none.
    pub header_row: Option<u64>,
    /// `--null`: other spellings of a missing cell.
    pub nulls: Vec<String>,
    /// `--text`: columns to leave as text. A name that the file lacks is ignored, since it may be for another input.
    pub text_columns: Vec<String>,
    /// `--type`: columns whose cells are all converted, in any format. It overrules `text_columns`, and likewise ignores
    /// a name that the file lacks.
    pub types: Vec<(String, ColumnType)>,
    /// The columns that rows are to have, if not all. The others are not stored, and are parsed only as far as it takes
    /// to find the same errors. A JSON document that is not rows is always whole.
    pub projection: Option<BTreeSet<String>>,
    /// `--sheet`: which of a workbook's to read, by its name or else by its number from 1.
    pub sheet: Option<String>,
    /// How many threads may parse, the caller's included.
    pub threads: usize,
    /// About how much text is parsed at a time. It never changes the result.
    pub chunk_bytes: usize,
}

impl Default for ReadOptions {
    fn default() -> ReadOptions {
        ReadOptions {
            format: None,
            delimiter: None,
            decimal: None,
            encoding: None,
            header_row: None,
            nulls: Vec::new(),
            text_columns: Vec::new(),
            types: Vec::new(),
            projection: None,
            sheet: None,
            threads: 1,
            chunk_bytes: 256 << 10,
        }
    }
}

impl ReadOptions {
    /// Whether a reader needs a column's cells: to be stored, or to be checked against a type.
    pub(super) fn needs(&self, column: &str) -> bool {
        self.projection.as_ref().is_none_or(|wanted| wanted.contains(column)) || self.type_of(column).is_some()
    }

    pub(super) fn type_of(&self, column: &str) -> Option<ColumnType> {
        ColumnType::among(&self.types, column)
    }
}

/// What all of a column's cells are converted to, apart from missing ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// From `true`, `t`, `yes`, `y` and `1` and their opposites, in either case.
    Boolean,
    /// From any numeral, even one that has a leading zero or must be rounded.
    Number,
    /// As it is written in the file.
    Text,
    /// Text such as `2024-01-31`, from that, `2024/1/31`, `20240131` or `31.1.2024`. A time of day is dropped.
    Date,
}

impl FromStr for ColumnType {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<ColumnType, UnknownName> {
        match name {
            "boolean" => Ok(ColumnType::Boolean),
            "number" => Ok(ColumnType::Number),
            "text" => Ok(ColumnType::Text),
            "date" => Ok(ColumnType::Date),
            _ => Err(UnknownName("boolean, number, text or date")),
        }
    }
}

/// An ASCII character that parts cells, and is neither a quote nor a line end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter(pub(super) u8);

impl FromStr for Delimiter {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Delimiter, UnknownName> {
        Ok(Delimiter(match name.as_bytes() {
            b"tab" | b"\\t" => b'\t',
            b"comma" => b',',
            b"semicolon" => b';',
            b"pipe" => b'|',
            b"space" => b' ',
            &[byte] if !b"\"\r\n".contains(&byte) => byte,
            _ => return Err(UnknownName("one ASCII character, or tab, comma, semicolon, pipe or space")),
        }))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl FromStr for DecimalMark {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<DecimalMark, UnknownName> {
        match name {
            "." | "point" | "dot" => Ok(DecimalMark::Point),
            "," | "comma" => Ok(DecimalMark::Comma),
            _ => Err(UnknownName("point or comma")),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Encoding, UnknownName> {
        // Windows' names for the code pages that the WHATWG standard knows by others.
        let label = match name.to_ascii_lowercase().as_str() {
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "latin-1" => "latin1",
            "utf16" => "utf-16",
            _ => name,
        };
        let known = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        known.map(Encoding).ok_or(UnknownName("an encoding such as utf-8, utf-16le, windows-1252, shift_jis or gbk"))
    }
}
