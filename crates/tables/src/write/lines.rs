//! Batches of scalars as lines of text: what CSV and JSON have in common.

use super::batch::Batch;
use super::cells::{Cells, Token};
use super::encoders::Encoders;
use super::view::Viewer;
use super::{Output, Result, WriteOptions, json};
use crate::charge::Charge;
use crate::crew::Watch;
use crate::error::Problem;
use std::io::Write;
use std::sync::Arc;

const BYTES_BETWEEN_CHECKS: usize = 256 << 10;

type SpellText = Box<dyn Fn(&str, &mut Vec<u8>) -> Option<Altered> + Send + Sync>;

/// How a format spells a row.
pub struct Style {
    /// What comes before each cell, and what after the last.
    pub prefixes: Vec<Vec<u8>>,
    pub suffix: &'static [u8],
    pub missing: &'static [u8],
    /// Goes before a row whose cells are all missing.
    pub blank_row: &'static [u8],
    /// False and true.
    pub booleans: [&'static [u8]; 2],
    /// Goes around an infinite number.
    pub infinity_quote: &'static [u8],
    pub spell_text: SpellText,
    /// Whether a nested value's JSON is spelled as any other text is.
    pub json_is_text: bool,
}

/// The start of a text that was not written as it is.
pub struct Altered(pub String);

struct Encoded {
    bytes: Vec<u8>,
    altered: Option<Altered>,
    _charge: Charge,
}

/// Writes rows in order, of which some come as batches and some as bytes.
pub struct Lines<'a, 'o> {
    encoders: Encoders<Encoded>,
    out: &'a mut Output<'o>,
    /// Stands for the first byte of all.
    opening: Option<u8>,
    pub altered: Option<Altered>,
}

impl<'a, 'o> Lines<'a, 'o> {
    pub fn new(viewer: &Viewer<'_>, options: &WriteOptions, opening: Option<u8>, out: &'a mut Output<'o>) -> Self {
        Lines { encoders: Encoders::new(viewer, options.threads, viewer.batch_bytes), out, opening, altered: None }
    }

    pub fn add(&mut self, viewer: &mut Viewer<'_>, style: &Arc<Style>, batch: Batch) -> Result<()> {
        let style = style.clone();
        let encoded = self.encoders.add(viewer, move |watch| style.encode(&batch, watch))?;
        encoded.map_or(Ok(()), |encoded| self.put(encoded))
    }

    /// Writes all the batches that have been added.
    pub fn catch_up(&mut self, viewer: &mut Viewer<'_>) -> Result<()> {
        while let Some(encoded) = self.encoders.take(viewer)? {
            self.put(encoded)?;
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.opening.is_some()
    }

    fn put(&mut self, encoded: Encoded) -> Result<()> {
        self.altered = self.altered.take().or(encoded.altered);
        self.begin_with(&encoded.bytes).map(drop)
    }

    /// Writes the start of a row, and gives the output for the rest. Must have caught up.
    pub fn begin_with(&mut self, mut bytes: &[u8]) -> Result<&mut Output<'o>> {
        if let Some(opening) = self.opening.take_if(|_| !bytes.is_empty()) {
            self.out.write_all(&[opening])?;
            bytes = &bytes[1..];
        }
        self.out.write_all(bytes)?;
        Ok(self.out)
    }
}

/// A column's texts as the format spells them. Each is spelled once, however often it is used.
#[derive(Default)]
struct Spellings {
    bytes: Vec<u8>,
    bounds: Vec<usize>,
}

impl Style {
    fn spellings(&self, cells: &Cells, altered: &mut Option<Altered>) -> Spellings {
        let mut spellings = Spellings { bytes: Vec::new(), bounds: vec![0] };
        for text in cells.texts() {
            if let Some(example) = (self.spell_text)(text, &mut spellings.bytes) {
                altered.get_or_insert(example);
            }
            spellings.bounds.push(spellings.bytes.len());
        }
        spellings
    }

    fn encode(&self, batch: &Batch, watch: Watch<'_>) -> std::result::Result<Encoded, Problem> {
        let (mut charge, mut altered) = (Charge::of(batch.charge.payer(), batch.bytes)?, None);
        let columns = batch.columns.iter().zip(&self.prefixes);
        let mut columns: Vec<_> = columns
            .map(|((_, cells), prefix)| (prefix.as_slice(), cells.tokens(), self.spellings(cells, &mut altered)))
            .collect();
        let (mut out, mut next_check) = (Vec::with_capacity(batch.bytes), 0);
        for _ in 0..batch.rows {
            let (start, mut is_blank) = (out.len(), true);
            for (prefix, tokens, spellings) in &mut columns {
                match **prefix {
                    [byte] => out.push(byte),
                    _ => out.extend_from_slice(prefix),
                }
                let token = tokens.take_one();
                is_blank &= matches!(token, Token::Missing);
                match token {
                    Token::Number(number) if number.is_finite() => json::write_number(number, &mut out)?,
                    Token::Number(number) => {
                        out.extend_from_slice(self.infinity_quote);
                        json::write_number(number, &mut out)?;
                        out.extend_from_slice(self.infinity_quote);
                    }
                    Token::Json(code) if !self.json_is_text => out.extend(tokens.cells.text(code).as_bytes()),
                    Token::Text(code) | Token::Json(code) => {
                        let bounds = &spellings.bounds[code as usize..];
                        out.extend_from_slice(&spellings.bytes[bounds[0]..bounds[1]]);
                    }
                    Token::Boolean(truth) => out.extend_from_slice(self.booleans[usize::from(truth)]),
                    _ => out.extend_from_slice(self.missing),
                }
            }
            if is_blank {
                out.splice(start..start, self.blank_row.iter().copied());
            }
            out.extend_from_slice(self.suffix);
            if out.len() >= next_check {
                next_check = out.len() + BYTES_BETWEEN_CHECKS;
                charge.set(out.len().max(batch.bytes))?;
                watch()?;
            }
        }
        Ok(Encoded { bytes: out, altered, _charge: charge })
    }
}
