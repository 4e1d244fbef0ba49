//! Reads a few elements of a lazy matrix without running any of Core, which costs far less than a speculation.
//!
//! It gives what Core's `nth` would, and declines anything but stored elements and arithmetic on numbers.

use super::super::Call;
use super::roles::Role;
use super::trees::Trees;
use crate::values::{self, class_of, number};
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Value, raw};
use smallvec::SmallVec;

/// Bounds the time, and the native stack.
const MAX_VISITS: usize = 200;

pub type Elements = SmallVec<[Value; 8]>;

/// The first `count` elements of a matrix that has that many.
pub fn read(call: &Call<'_>, matrix: &Value, count: usize) -> Option<Elements> {
    let mut reader = Reader { call, elements: Elements::with_capacity(count), visits: 0 };
    reader.append(matrix, Positions { first: 1.0, stride: 1.0, count }).map(|()| reader.elements)
}

/// From 1.
#[derive(Clone, Copy)]
struct Positions {
    first: f64,
    stride: f64,
    count: usize,
}

impl Positions {
    fn iter(self) -> impl Iterator<Item = f64> {
        (0..self.count).map(move |index| self.first + index as f64 * self.stride)
    }

    fn only(first: f64) -> Positions {
        Positions { first, stride: 1.0, count: 1 }
    }

    /// The ones up to `last`, and the rest as counted from there. They must be in order.
    fn split(self, last: f64) -> Option<[Positions; 2]> {
        let count = ((last - self.first + 1.0).max(0.0) as usize).min(self.count);
        let rest = Positions { first: self.first + count as f64 - last, count: self.count - count, ..self };
        (self.stride == 1.0 || self.count == 1).then_some([Positions { count, ..self }, rest])
    }
}

struct Reader<'a> {
    call: &'a Call<'a>,
    elements: Elements,
    visits: usize,
}

impl Reader<'_> {
    #[inline]
    fn field(&self, frame: &Value, index: usize) -> Option<Value> {
        let mutator = self.call.mutator();
        raw::boxed_field(mutator, frame, index).or_else(|| mutator.get(frame, index).ok())
    }

    fn number(&self, frame: &Value, index: usize) -> Option<f64> {
        self.field(frame, index)?.as_number()
    }

    fn append(&mut self, matrix: &Value, at: Positions) -> Option<()> {
        self.visits += 1;
        if at.count == 0 {
            return Some(());
        } else if self.visits > MAX_VISITS {
            return None;
        } else if class_of(matrix) == ClassId::ARRAY {
            for position in at.iter() {
                self.elements.push(self.field(matrix, (position as usize).wrapping_sub(1))?);
            }
            return Some(());
        }
        let (role, content) = (Role::of(self.call, matrix), self.field(matrix, 0)?);
        match role {
            Role::Computed => self.append(&content, at),
            Role::Reshaped | Role::ReshapedArray => self.append(&self.field(&content, 1)?, at),
            Role::Derived if Role::of(self.call, &self.field(&content, 1)?) == Role::Pile => {
                self.append(&self.field(&content, 0)?, at)
            }
            Role::Range => {
                let before = self.number(&content, 0)? - 1.0;
                self.elements.extend(at.iter().map(|position| values::number(before + position)));
                Some(())
            }
            Role::Strided => {
                let (first, stride) = (self.number(&content, 2)?, self.number(&content, 3)?);
                let at = Positions { first: first + (at.first - 1.0) * stride, stride: at.stride * stride, ..at };
                self.append(&self.field(&content, 0)?, at)
            }
            Role::ConcatVector => {
                let [left, right] = at.split(self.number(&content, 2)?)?;
                self.append(&self.field(&content, 0)?, left)?;
                self.append(&self.field(&content, 1)?, right)
            }
            Role::Rope => self.append_rope(&content, at),
            Role::Combined => self.append_combined(&content, at),
            _ => None,
        }
    }

    fn append_rope(&mut self, parts: &Value, at: Positions) -> Option<()> {
        let (front, tree, back) = (self.field(parts, 0)?, self.field(parts, 1)?, self.field(parts, 2)?);
        let (trees, length) = (Trees(self.call), self.call.mutator().len(&front).ok()? as f64);
        let tree = trees.open(tree).ok()?;
        let [in_front, rest] = at.split(length)?;
        let [in_tree, in_back] = rest.split(tree.length)?;
        self.append(&front, Positions { first: length + 1.0 - in_front.first, stride: -1.0, ..in_front })?;
        for position in in_tree.iter() {
            let (leaf, position) = trees.find(tree.value.clone(), position).ok()?;
            self.append(&leaf, Positions::only(position))?;
        }
        self.append(&back, in_back)
    }

    fn append_combined(&mut self, parts: &Value, at: Positions) -> Option<()> {
        let Role::Operator(op) = Role::of(self.call, &self.field(parts, 0)?) else { return None };
        let start = self.elements.len();
        for operand in [self.field(parts, 1)?, self.field(parts, 2)?] {
            match operand.as_number() {
                Some(_) => self.elements.extend(std::iter::repeat_n(operand, at.count)),
                None => self.append(&operand, at)?,
            }
        }
        let (left, right) = self.elements[start..].split_at_mut(at.count);
        for (a, b) in left.iter_mut().zip(right) {
            *a = number::binary(op, a, b)?;
        }
        self.elements.truncate(start + at.count);
        Some(())
    }
}
