//! Taking an array apart by column, down to the slices that it stores, for code that copies all of it.
//!
//! Invariant: each of a section's rows is below the array's length, and is initialised for the section's node. A section
//! borrows a handle, so nobody writes the array in place, and the mutator, so nobody clears it.

use super::{ArrayBody, Frame, Numbers};
use crate::layout::part::Part;
use crate::layout::scalar::encode_symbol;
use crate::layout::{Node, Payload, Slot, Storage};
use crate::{Error, Mutator, Shape, Symbol, Value};
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Some of an array's elements, or one field of each.
#[derive(Clone)]
pub struct Section<'a> {
    mutator: &'a Mutator,
    frame: Frame<'a>,
    node: &'a Node,
    /// The rows; or, if they are `listed`, places in that list.
    range: Range<usize>,
    listed: Option<Rc<[u32]>>,
}

/// How a section is stored. Whatever this says, [`Section::values`] can read it.
pub enum Stored<'a> {
    Constant(Symbol),
    /// Perhaps with one symbol among them, which is this whole number, or else a NaN.
    Numbers(Numbers<'a>, Option<(Symbol, i64)>),
    /// Each is the number of one of these few symbols.
    Symbols(&'a [u8], &'a [Symbol]),
    /// In these two, rows with the same code have the same value.
    ShortCodes(&'a [u8]),
    LongCodes(&'a [u16]),
    /// A section for each field.
    Records(Shape, Vec<Section<'a>>),
    /// For each row, which of the sections has it. Only the first holds no records.
    Mixed(Vec<u8>, Vec<(Option<Shape>, Section<'a>)>),
    Other,
}

impl<'a> Section<'a> {
    /// The rows from `first` on: as many as have about `cells` fields in all, but at least one and at most `rows`.
    pub fn of(mutator: &'a Mutator, array: &'a Value, first: usize, rows: usize, cells: usize) -> Result<Self, Error> {
        let frame = mutator.array_frame(array)?;
        frame.object.header().content.read();
        let left = frame.len().checked_sub(first).ok_or(Error::OutOfRange)?;
        let count = (cells / frame.layout.template.size()).min(rows).max(1).min(left);
        Ok(Section { mutator, frame, node: &frame.layout.root, range: first..first + count, listed: None })
    }

    pub fn row_count(&self) -> usize {
        self.range.len()
    }

    #[inline]
    fn rows(&self) -> impl ExactSizeIterator<Item = usize> {
        self.range.clone().map(|at| self.listed.as_ref().map_or(at, |rows| rows[at] as usize))
    }

    #[inline]
    pub fn values(&self) -> impl ExactSizeIterator<Item = Value> {
        // SAFETY: the row is initialised for the node.
        self.rows().map(|row| unsafe { Part::load(self.node, self.frame.row(row), self.mutator) })
    }

    pub fn value(&self, index: usize) -> Option<Value> {
        let at = self.range.clone().nth(index)?;
        let row = Section { range: at..at + 1, ..self.clone() };
        row.values().next()
    }

    /// The bits of a plain column of words, with no counting. Rows with the same bits have the same value.
    #[inline]
    pub fn words(&self) -> Option<impl ExactSizeIterator<Item = u64>> {
        let (Node::Word(slot), None) = (self.node, &self.listed) else { return None };
        // SAFETY: the slot is a word, which other threads write only atomically.
        let words: &[AtomicU64] = unsafe { self.slice(*slot) };
        Some(words.iter().map(|word| word.load(Relaxed)))
    }

    pub fn stored(&self) -> Stored<'a> {
        match self.node {
            Node::Constant(symbol) => Stored::Constant(*symbol),
            Node::Compound(shape, fields) => {
                Stored::Records(*shape, fields.iter().map(|node| Section { node, ..self.clone() }).collect())
            }
            Node::Union { choices, .. } => self.split(choices),
            Node::Coded(coded) if self.listed.is_none() => {
                // SAFETY: each slice has the type of the slot's storage.
                unsafe {
                    match coded.codes.storage {
                        Storage::U8 => Stored::ShortCodes(self.slice(coded.codes)),
                        Storage::U16 => Stored::LongCodes(self.slice(coded.codes)),
                        _ => Stored::Other,
                    }
                }
            }
            Node::Scalar(slot, scalar) if self.listed.is_none() && !scalar.holds_every_symbol() => {
                // SAFETY: each slice has the type of the slot's storage.
                unsafe {
                    let numbers = match (scalar.payload, slot.storage) {
                        (None, Storage::U8) => return Stored::Symbols(self.slice(*slot), &scalar.symbols),
                        (Some(Payload::Int(_)), Storage::I8) => Numbers::I8(self.slice(*slot)),
                        (Some(Payload::Int(_)), Storage::U8) => Numbers::U8(self.slice(*slot)),
                        (Some(Payload::Int(_)), Storage::I16) => Numbers::I16(self.slice(*slot)),
                        (Some(Payload::Int(_)), Storage::I32) => Numbers::I32(self.slice(*slot)),
                        (Some(Payload::Int(_)), Storage::I64) => Numbers::I64(self.slice(*slot)),
                        (Some(Payload::Double), Storage::F64) => Numbers::F64(self.slice(*slot)),
                        _ => return Stored::Other,
                    };
                    match scalar.symbols[..] {
                        [] => Stored::Numbers(numbers, None),
                        [only] => Stored::Numbers(numbers, encode_symbol(scalar, only).map(|(raw, _)| (only, raw))),
                        _ => Stored::Other,
                    }
                }
            }
            _ => Stored::Other,
        }
    }

    /// # Safety
    /// The rows are not listed, and `slot` is the node's and holds a `T`.
    unsafe fn slice<T>(&self, slot: Slot) -> &'a [T] {
        // SAFETY: the column is aligned, and those rows of it are initialised. It neither changes nor moves for `'a`.
        unsafe {
            let column = *ArrayBody::columns(self.frame.object.body(), self.frame.layout).add(slot.at());
            std::slice::from_raw_parts(column.cast::<T>().add(self.range.start), self.range.len())
        }
    }

    fn split(&self, choices: &'a [Node]) -> Stored<'a> {
        let shape_of = |node: &Node| if let Node::Compound(shape, _) = node { Some(*shape) } else { None };
        let records = choices.iter().filter_map(|node| Some((Some(shape_of(node)?), node)));
        let mut parts: Vec<_> = [(None, self.node)].into_iter().chain(records).map(|it| (it, Vec::new())).collect();
        let tag = |row: usize| {
            // SAFETY: the row is initialised for the node. It is listed under a compound only if that is its choice.
            let shape = unsafe { Part::read(self.node, self.frame.row(row)) }.shape().map(|(shape, _)| shape);
            let index = parts.iter().position(|((held, _), _)| *held == shape).unwrap_or(0);
            parts[index].1.push(row as u32);
            index as u8
        };
        let tags = self.rows().map(tag).collect();
        let section = |((shape, node), rows): ((Option<Shape>, &'a Node), Vec<u32>)| {
            (shape, Section { node, range: 0..rows.len(), listed: Some(rows.into()), ..*self })
        };
        Stored::Mixed(tags, parts.into_iter().map(section).collect())
    }
}
