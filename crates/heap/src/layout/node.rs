//! Nodes: a template with a slot assigned to each of its scalars and words.
//!
//! Invariant: the choices of a union share slots, and its words that the current choice does not use are zero or
//! quasi-nulls. So a frame's words can be scanned and freed without reading any selector.

use super::template::{Scalar, Storage, Template};
use super::{Coded, Selector};
use crate::{Shape, Symbol};
use std::cmp::Reverse;

/// A field of a record or a column of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot {
    pub storage: Storage,
    position: u32,
}

impl Slot {
    /// A record's byte offset, from the start of the header, or an array's column number.
    #[inline]
    pub fn at(self) -> usize {
        self.position as usize
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Node {
    Empty,
    Constant(Symbol),
    Scalar(Slot, Scalar),
    Word(Slot),
    Coded(Coded),
    Compound(Shape, Box<[Node]>),
    /// Its choices are one scalar and some compounds; or, if it is *nullable*, some constants and then one compound.
    Union {
        selector: Selector,
        choices: Box<[Node]>,
        words: Box<[Slot]>,
    },
}

impl Node {
    /// Visits every slot, those that a union shares once for each use.
    pub fn each_slot(&self, visit: &mut impl FnMut(Slot)) {
        match self {
            Node::Empty | Node::Constant(_) => {}
            Node::Scalar(slot, _) | Node::Word(slot) => visit(*slot),
            Node::Coded(coded) => visit(coded.codes),
            Node::Compound(_, fields) => fields.iter().for_each(|field| field.each_slot(visit)),
            Node::Union { selector, choices, .. } => {
                visit(selector.slot);
                choices.iter().for_each(|choice| choice.each_slot(visit));
            }
        }
    }

    /// Whether any slot may hold a count.
    pub fn has_words(&self) -> bool {
        match self {
            Node::Word(_) => true,
            Node::Compound(_, fields) => fields.iter().any(Node::has_words),
            Node::Union { words, .. } => !words.is_empty(),
            Node::Empty | Node::Constant(_) | Node::Scalar(..) | Node::Coded(_) => false,
        }
    }

    pub(super) fn coded(&self) -> Vec<Coded> {
        match self {
            Node::Coded(coded) => vec![*coded],
            Node::Compound(_, fields) => fields.iter().flat_map(Node::coded).collect(),
            _ => Vec::new(),
        }
    }

    /// The distinct slots that may hold a count.
    pub fn words(&self) -> Vec<Slot> {
        let mut words = Vec::new();
        self.each_slot(&mut |slot| words.extend(Some(slot).filter(|slot| slot.storage == Storage::Word)));
        words.sort_unstable_by_key(|slot| slot.position);
        words.dedup();
        words
    }
}

/// Hands out slots in the order of a walk over the template.
struct Planner<'a> {
    storages: Vec<Storage>,
    /// Where each slot goes; with none, slots keep their numbers.
    positions: Option<&'a [u32]>,
    next_dictionary: usize,
}

impl Planner<'_> {
    /// `spare` are slots that an earlier choice of an enclosing union uses, and this one does not yet.
    fn slot(&mut self, storage: Storage, spare: &mut Vec<u32>) -> Slot {
        let number = match spare.iter().position(|&number| self.storages[number as usize] == storage) {
            Some(index) => spare.remove(index),
            None => {
                self.storages.push(storage);
                self.storages.len() as u32 - 1
            }
        };
        Slot { storage, position: self.positions.map_or(number, |positions| positions[number as usize]) }
    }

    fn node(&mut self, template: &Template, spare: &mut Vec<u32>) -> Node {
        match template {
            Template::Empty => Node::Empty,
            Template::Word => Node::Word(self.slot(Storage::Word, spare)),
            Template::Coded(storage) => {
                self.next_dictionary += 1;
                Node::Coded(Coded { codes: self.slot(*storage, spare), dictionary: self.next_dictionary - 1 })
            }
            Template::Scalar(scalar) => match scalar.storage() {
                Some(storage) => Node::Scalar(self.slot(storage, spare), scalar.clone()),
                None => Node::Constant(scalar.symbols[0]),
            },
            Template::Compound(shape, fields) => {
                Node::Compound(*shape, fields.iter().map(|field| self.node(field, spare)).collect())
            }
            Template::Union(choices) => {
                if let Some((scalar, record)) = template.as_nullable() {
                    return self.nullable(&scalar.symbols, record, spare);
                }
                let tag = self.slot(Storage::U8, spare);
                let first = self.storages.len() as u32;
                let mut plan = |choice| {
                    let mut own = (first..self.storages.len() as u32).collect();
                    self.node(choice, &mut own)
                };
                let choices: Box<[Node]> = choices.iter().map(&mut plan).collect();
                let mut words: Vec<Slot> = choices.iter().flat_map(Node::words).collect();
                words.sort_unstable_by_key(|slot| slot.position);
                words.dedup();
                Node::Union { selector: Selector::tag(tag, choices.len()), choices, words: words.into() }
            }
        }
    }

    fn nullable(&mut self, symbols: &[Symbol], record: &Template, spare: &mut Vec<u32>) -> Node {
        let record = self.node(record, spare);
        let selector = Selector::in_slack_of(&record, symbols.len())
            .unwrap_or_else(|| Selector::tag(self.slot(Storage::U8, spare), symbols.len() + 1));
        let words = record.words().into();
        Node::Union { selector, choices: symbols.iter().copied().map(Node::Constant).chain([record]).collect(), words }
    }
}

/// An array's nodes, and the storage of each column.
pub fn plan_columns(template: &Template) -> (Node, Vec<Storage>) {
    let plan = |next_dictionary| {
        let mut planner = Planner { storages: Vec::new(), positions: None, next_dictionary };
        (planner.node(template, &mut Vec::new()), planner.storages)
    };
    // Dictionaries come after the columns, which must first be counted.
    let (root, columns) = plan(0);
    if root.coded().is_empty() { (root, columns) } else { plan(columns.len()) }
}

/// A record's nodes and its size. Words come first, from `start`, and then the rest from large to small.
pub fn plan_block(template: &Template, start: usize) -> (Node, usize) {
    let (_, storages) = plan_columns(template);
    let mut order: Vec<usize> = (0..storages.len()).collect();
    order.sort_by_key(|&number| (storages[number] != Storage::Word, Reverse(storages[number].bytes())));
    let (mut positions, mut end) = (vec![0; storages.len()], start);
    for number in order {
        positions[number] = u32::try_from(end).expect("a record is smaller than 4 GB");
        // A blocked slot is its payload and then its channel, padded to keep the next slot aligned.
        end += storages[number].bytes().next_power_of_two();
    }
    let mut planner = Planner { storages: Vec::new(), positions: Some(&positions), next_dictionary: 0 };
    (planner.node(template, &mut Vec::new()), end.next_multiple_of(8))
}
