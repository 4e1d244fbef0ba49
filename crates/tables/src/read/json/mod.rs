//! JSON and JSON Lines. The rows are the values that follow each other, or the elements of an array that is the whole
//! document.
//!
//! The parser is our own, since only a number's spelling tells whether a double holds it, Python writes `NaN`, and a
//! column that is not wanted should cost no more than checking it.

mod boundary;
mod framing;
mod lexer;
mod rows;

pub use framing::{Framing, SAMPLE_BYTES};

use super::batch::Batch;
use super::chunks::{self, Chunk, Chunks, Syntax};
use super::meter::Meter;
use super::parallel::Pipeline;
use super::tape::Watch;
use super::{ReadOptions, Reader, Result};
use crate::error::Note;
use lexer::{Lexer, Step};
use rows::Rows;

pub fn open(meter: Meter<'_>, chunks: Chunks, framing: Framing, options: &ReadOptions) -> Box<dyn Reader> {
    let projection = options.projection.clone().filter(|_| framing != Framing::Document);
    let json = Json { framing, options: ReadOptions { projection, ..options.clone() } };
    Box::new(Pipeline::new(meter, chunks, json, options))
}

impl Reader for Pipeline<Json> {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<Batch>> {
        self.next(meter)
    }

    fn may_add_columns(&self) -> bool {
        true
    }

    fn is_document(&self) -> bool {
        self.syntax().framing == Framing::Document
    }

    fn warnings(&self) -> Vec<Note> {
        self.encoding_warning().into_iter().collect()
    }
}

pub struct Json {
    framing: Framing,
    options: ReadOptions,
}

impl Syntax for Json {
    type Parsed = Batch;

    fn last_boundary(&self, text: &str) -> Option<usize> {
        match self.framing {
            Framing::Lines => chunks::last_line_end(text),
            Framing::Values => boundary::last_end_of_value(text.as_bytes()),
            Framing::Array => boundary::last_comma_between_elements(text.as_bytes()),
            Framing::Document => None,
        }
    }

    fn parse(&self, chunk: &Chunk, watch: Watch<'_>) -> Result<Batch> {
        let mut lexer = Lexer::new(&chunk.text, chunk.first_line);
        (lexer.is_within_line, lexer.is_cut) = (self.framing == Framing::Lines, !chunk.is_last);
        let mut rows = Rows::new(chunk.charge.payer(), &self.options, watch);
        self.read_rows(&mut lexer, &mut rows).map_err(|problem| *problem)?;
        rows.finish()
    }
}

impl Json {
    fn read_rows(&self, lexer: &mut Lexer<'_>, rows: &mut Rows<'_>) -> Step<()> {
        match self.framing {
            Framing::Lines | Framing::Values => {
                while lexer.seek_value()? {
                    rows.read(lexer)?;
                }
            }
            Framing::Document => rows.read(lexer)?,
            Framing::Array => {
                // A chunk starts with the bracket, or with the comma that it was cut at.
                let mut has_more = if lexer.peek() == b'[' { lexer.open(b']', 0)? } else { lexer.has_more(b']')? };
                while has_more {
                    rows.read(lexer)?;
                    has_more = !(lexer.is_cut && lexer.is_at_end()) && lexer.has_more(b']')?;
                }
            }
        }
        if lexer.is_at_end() {
            Ok(())
        } else {
            Err(lexer.flaw("more follows the value; --input-format jsonl reads several"))
        }
    }
}
