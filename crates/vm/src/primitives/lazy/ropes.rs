//! Joining and slicing the ropes behind a long chain of `&`. `core/ropes.r8t` reads them.
//!
//! A rope is `[front, tree, back]`. The ends are arrays that change in place, with the front's last element first. An
//! end that something else holds goes into the [tree](super::trees) instead, so that neither holder pays for a copy.

use super::super::{Call, Outcome};
use super::elements::{self, Elements};
use super::roles::Role;
use super::trees::{Tree, Trees};
use crate::runtime::Fault;
use retroframe_heap::{Kind, Value, raw};
use std::mem::take;

/// It is as cheap to copy this many elements as to avoid it.
const FEW: usize = 32;

#[derive(Clone, Copy)]
enum Side {
    Front,
    Back,
}

struct Rope<'a> {
    call: &'a Call<'a>,
    /// For each [`Side`].
    ends: [Value; 2],
    tree: Tree,
}

impl<'a> Rope<'a> {
    /// Takes a rope apart, so that its ends are unshared if it was.
    fn open(call: &'a Call<'a>, rope: Value) -> Result<Rope<'a>, Fault> {
        let parts = call.mutator().get(&rope, 0)?;
        let part = |index| call.mutator().get(&parts, index);
        Ok(Rope { call, ends: [part(0)?, part(2)?], tree: Trees(call).open(part(1)?)? })
    }

    /// From `[vector, length, weight]`.
    fn of(call: &'a Call<'a>, operand: &mut [Value]) -> Result<Rope<'a>, Fault> {
        if Role::of(call, &operand[0]) == Role::Rope {
            return Rope::open(call, take(&mut operand[0]));
        }
        let (length, weight, empty) = (call.number(&operand[1])?, call.number(&operand[2])?, call.short_array([])?);
        Ok(Rope {
            call,
            ends: [empty.clone(), empty],
            tree: Trees(call).leaf(take(&mut operand[0]), 0.0, length, weight)?,
        })
    }

    fn close(self) -> Outcome {
        let [front, back] = self.ends;
        self.call.short_array([front, self.tree.value, back])
    }

    fn length(&self, side: Side) -> Result<usize, Fault> {
        Ok(self.call.mutator().len(&self.ends[side as usize])?)
    }

    fn is_cheap_to_change(&self, side: Side) -> Result<bool, Fault> {
        Ok(raw::holders(&self.ends[side as usize]) == Some(1) || self.length(side)? < FEW)
    }

    /// Moves an end into the tree.
    fn fold(&mut self, side: Side) -> Result<(), Fault> {
        let (trees, length) = (Trees(self.call), self.length(side)? as f64);
        if length > 0.0 {
            let (end, tree) =
                (std::mem::replace(&mut self.ends[side as usize], self.call.short_array([])?), take(&mut self.tree));
            self.tree = match side {
                Side::Front => trees.join(trees.leaf(end, -length - 1.0, length, 0.0)?, tree)?,
                Side::Back => trees.join(tree, trees.leaf(end, 0.0, length, 0.0)?)?,
            };
        }
        Ok(())
    }

    fn extended(mut self, side: Side, elements: impl ExactSizeIterator<Item = Value>) -> Outcome {
        if !self.is_cheap_to_change(side)? {
            self.fold(side)?;
        }
        let (mutator, end) = (self.call.mutator(), &mut self.ends[side as usize]);
        for element in elements {
            if end.kind() != Kind::Array {
                *end = mutator.array(&self.call.feedback().site, 4)?;
            }
            mutator.push(end, element)?;
        }
        self.close()
    }

    /// Takes up to `count` elements from an end, and says how many more there are to take.
    fn shorten(&mut self, side: Side, count: f64) -> Result<f64, Fault> {
        let length = self.length(side)?;
        let taken = length.min(count as usize);
        if taken > 0 {
            self.call.mutator().truncate(&mut self.ends[side as usize], length - taken)?;
        }
        Ok(count - taken as f64)
    }
}

/// The elements of `[vector, length, ..]`, if they are few and at hand.
fn few_elements(call: &Call<'_>, operand: &[Value]) -> Result<Option<Elements>, Fault> {
    let length = call.count(&operand[1])?;
    Ok(if length <= FEW { elements::read(call, &operand[0], length) } else { None })
}

/// `[left, its length, its weight, right, its length, its weight]`.
pub fn join(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (left, right) = args.split_at_mut(3);
    if call.number(&right[1])? <= call.number(&left[1])? {
        if let Some(elements) = few_elements(call, right)? {
            return Rope::of(call, left)?.extended(Side::Back, elements.into_iter());
        }
    } else if let Some(elements) = few_elements(call, left)? {
        return Rope::of(call, right)?.extended(Side::Front, elements.into_iter().rev());
    }
    let (mut left, mut right) = (Rope::of(call, left)?, Rope::of(call, right)?);
    left.fold(Side::Back)?;
    right.fold(Side::Front)?;
    let ([front, _], [_, back]) = (left.ends, right.ends);
    Rope { call, ends: [front, back], tree: Trees(call).join(left.tree, right.tree)? }.close()
}

/// `[rope, first, length]`. A slice drops what it does not need, so that a queue holds only what is in it.
pub fn slice(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (mut rope, length) = (Rope::open(call, take(&mut args[0]))?, call.number(&args[2])?);
    let total = (rope.length(Side::Front)? + rope.length(Side::Back)?) as f64 + rope.tree.length;
    let before = call.number(&args[1])? - 1.0;
    let after = total - length - before;
    for (side, near, far) in [(Side::Front, before, after), (Side::Back, after, before)] {
        // An end that is cut short keeps its room, so that is only for a slice that is most of the rope.
        let can_shorten = 2.0 * length >= total && rope.is_cheap_to_change(side)?;
        if far > total - rope.length(side)? as f64 || (near > 0.0 && !can_shorten) {
            rope.fold(side)?;
        }
    }
    let (before, after) = (rope.shorten(Side::Front, before)?, rope.shorten(Side::Back, after)?);
    let rest = rope.tree.length - before - after;
    rope.tree = Trees(call).cut(take(&mut rope.tree), before, rest)?;
    rope.close()
}

/// `[position=, tree]`. Gives the vector that has that element, and leaves its position there.
pub fn find(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (vector, position) = Trees(call).find(take(&mut args[1]), call.number(&args[0])?)?;
    args[0] = crate::values::number(position);
    Ok(vector)
}
