//! Shallow fields: a digest of a record's layout that is quick to fill in.

use super::{Node, Payload, Storage};
use crate::Value;
use crate::value::number_of;

/// A field that is one slot, by its offset in the block. Symbols among numbers are left to the general path.
#[derive(Clone, Copy)]
pub enum ShallowField {
    Word(u32),
    Double(u32),
    /// The values below `low` are a null channel.
    Int {
        offset: u32,
        low: i32,
    },
}

impl ShallowField {
    /// Each field of a record, if all of them are shallow.
    pub fn all_of(record: &Node) -> Option<Box<[ShallowField]>> {
        let Node::Compound(_, fields) = record else { return None };
        fields.iter().map(ShallowField::of).collect()
    }

    fn of(node: &Node) -> Option<ShallowField> {
        match node {
            Node::Word(slot) => Some(ShallowField::Word(slot.at() as u32)),
            Node::Scalar(slot, scalar) => match scalar.payload? {
                Payload::Double => Some(ShallowField::Double(slot.at() as u32)),
                Payload::Int(range) if range.storage == Storage::I32 => {
                    Some(ShallowField::Int { offset: slot.at() as u32, low: range.low as i32 })
                }
                _ => None,
            },
            _ => None,
        }
    }

    #[inline(always)]
    pub fn holds(self, value: &Value) -> bool {
        match self {
            ShallowField::Word(_) => true,
            ShallowField::Double(_) => value.as_number().is_some(),
            ShallowField::Int { low, .. } => value.as_int().is_some_and(|int| int >= low),
        }
    }

    /// # Safety
    /// `block` is a new record with this field, which [`holds`](Self::holds) `value`.
    #[inline(always)]
    pub unsafe fn initialise(self, block: *mut u8, value: Value) {
        let bits = value.into_bits();
        // SAFETY: the slot is in the block and aligned to its size. Only a word can have been given a count.
        unsafe {
            match self {
                ShallowField::Word(offset) => block.add(offset as usize).cast::<u64>().write(bits),
                ShallowField::Double(offset) => {
                    block.add(offset as usize).cast::<f64>().write(number_of(bits).unwrap_or_default());
                }
                ShallowField::Int { offset, .. } => block.add(offset as usize).cast::<i32>().write(bits as i32),
            }
        }
    }
}
