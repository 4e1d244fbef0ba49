//! Selectors: how a union says which of its choices it holds.
//!
//! A record that may be a symbol instead needs no slot for that, if one of its fields has *slack*:
//!
//! | the field holds | the codes are |
//! |---|---|
//! | whole numbers | the top of their null channel, whose bottom is for the field's own symbols |
//! | doubles | NaNs that stand for no symbol |
//! | symbols | the numbers after the last of them |
//! | anything | quasi-nulls, which are neither addresses nor values |
//!
//! Invariant: no value of a field is written as a code of the selector that shares its slot.

use super::scalar::NAN_CHANNEL;
use super::{CHANNEL_SYMBOLS, Node, Payload, Place, Scalar, Slot, Storage};
use crate::value::QUASI_NULL_TAG;
use std::sync::atomic::Ordering::Acquire;

/// The choices of a union have consecutive codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Selector {
    pub slot: Slot,
    first_code: i64,
    /// How many choices have a code. If the slot is a field of the last choice, that one has none.
    coded: u8,
}

impl Selector {
    /// One with a byte of its own.
    pub(super) fn tag(slot: Slot, choices: usize) -> Selector {
        Selector { slot, first_code: 0, coded: choices as u8 }
    }

    /// One that keeps codes for this many symbols in the first of a record's fields to have room for them.
    pub(super) fn in_slack_of(record: &Node, symbols: usize) -> Option<Selector> {
        let (slot, first_code) = match record {
            Node::Word(slot) => (*slot, QUASI_NULL_TAG as i64),
            Node::Scalar(slot, scalar) => (*slot, first_spare_code(scalar, slot.storage, symbols)?),
            Node::Compound(_, fields) => return fields.iter().find_map(|field| Selector::in_slack_of(field, symbols)),
            Node::Empty | Node::Constant(_) | Node::Coded(_) | Node::Union { .. } => return None,
        };
        Some(Selector { slot, first_code, coded: symbols as u8 })
    }

    /// The bits in the slot that select a choice. Any bits that are no code select the choice that has none.
    #[inline]
    pub fn code(self, choice: usize) -> Option<i64> {
        (choice < self.coded.into()).then(|| self.first_code + choice as i64)
    }

    /// # Safety
    /// `place` is initialised for the union.
    #[inline(always)]
    pub(super) unsafe fn read(self, place: Place) -> usize {
        // SAFETY: the slot is the place's, and each choice writes it.
        let raw = unsafe {
            match self.slot.storage {
                Storage::Word => place.word(self.slot).load(Acquire) as i64,
                _ => place.read_int(self.slot),
            }
        };
        (raw.wrapping_sub(self.first_code) as usize).min(self.coded.into())
    }
}

fn first_spare_code(scalar: &Scalar, storage: Storage, count: usize) -> Option<i64> {
    match scalar.payload {
        Some(Payload::Int(range)) if scalar.symbols.len() + count <= CHANNEL_SYMBOLS => {
            Some(range.channel? + (CHANNEL_SYMBOLS - count) as i64)
        }
        Some(Payload::Double) => Some(NAN_CHANNEL as i64 | 1 << u16::BITS),
        None if !scalar.holds_every_symbol() => {
            let first = i64::from(scalar.symbols.last()?.0) + 1;
            (first + count as i64 <= 1 << (8 * storage.bytes())).then_some(first)
        }
        _ => None,
    }
}
