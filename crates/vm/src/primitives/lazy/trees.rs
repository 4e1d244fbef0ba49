//! The balanced trees of vectors in the middle of [ropes](super::ropes).
//!
//! A tree is `[length, weight, height, left, right]`, or at height 0 `[length, weight, 0, vector, offset]`: that many
//! elements of the vector, after the first `offset`. A negative offset runs backwards: a position is taken without its
//! sign. No element is ever read here, so a vector may be of any kind.
//!
//! Invariant: the heights of a node's sides differ by at most one, and neither is empty.

use super::super::{Call, Outcome};
use crate::runtime::Fault;
use crate::values;
use retroframe_heap::{Value, raw};

const LENGTH: usize = 0;
const WEIGHT: usize = 1;
const HEIGHT: usize = 2;
const LEFT: usize = 3;
const RIGHT: usize = 4;

#[derive(Default)]
pub struct Tree {
    pub value: Value,
    pub length: f64,
    height: f64,
}

type Made = Result<Tree, Fault>;

pub struct Trees<'a>(pub &'a Call<'a>);

impl Trees<'_> {
    #[inline]
    fn field(&self, tree: &Value, index: usize) -> Outcome {
        let mutator = self.0.mutator();
        Ok(raw::boxed_field(mutator, tree, index).map_or_else(|| mutator.get(tree, index), Ok)?)
    }

    #[inline]
    fn number(&self, tree: &Value, index: usize) -> Result<f64, Fault> {
        self.0.number(&self.field(tree, index)?)
    }

    pub fn open(&self, value: Value) -> Made {
        Ok(Tree { length: self.number(&value, LENGTH)?, height: self.number(&value, HEIGHT)?, value })
    }

    fn sides(&self, tree: &Tree) -> Result<(Tree, Tree), Fault> {
        Ok((self.open(self.field(&tree.value, LEFT)?)?, self.open(self.field(&tree.value, RIGHT)?)?))
    }

    fn make(&self, length: f64, weight: f64, height: f64, left: Value, right: Value) -> Made {
        let number = values::number;
        Ok(Tree {
            value: self.0.short_array([number(length), number(weight), number(height), left, right])?,
            length,
            height,
        })
    }

    pub fn leaf(&self, vector: Value, offset: f64, length: f64, weight: f64) -> Made {
        self.make(length, weight, 0.0, vector, values::number(offset))
    }

    fn node(&self, left: Tree, right: Tree) -> Made {
        let weight = self.number(&left.value, WEIGHT)?.max(self.number(&right.value, WEIGHT)?);
        self.make(left.length + right.length, weight, left.height.max(right.height) + 1.0, left.value, right.value)
    }

    /// A node of two trees whose heights differ by at most two.
    fn balanced(&self, left: Tree, right: Tree) -> Made {
        if left.height > right.height + 1.0 {
            let (outer, inner) = self.sides(&left)?;
            if outer.height >= inner.height {
                return self.node(outer, self.node(inner, right)?);
            }
            let (a, b) = self.sides(&inner)?;
            self.node(self.node(outer, a)?, self.node(b, right)?)
        } else if right.height > left.height + 1.0 {
            let (inner, outer) = self.sides(&right)?;
            if outer.height >= inner.height {
                return self.node(self.node(left, inner)?, outer);
            }
            let (a, b) = self.sides(&inner)?;
            self.node(self.node(left, a)?, self.node(b, outer)?)
        } else {
            self.node(left, right)
        }
    }

    pub fn join(&self, left: Tree, right: Tree) -> Made {
        if left.length == 0.0 || right.length == 0.0 {
            Ok(if left.length == 0.0 { right } else { left })
        } else if left.height > right.height + 1.0 {
            let (outer, inner) = self.sides(&left)?;
            self.balanced(outer, self.join(inner, right)?)
        } else if right.height > left.height + 1.0 {
            let (inner, outer) = self.sides(&right)?;
            self.balanced(self.join(left, inner)?, outer)
        } else {
            self.node(left, right)
        }
    }

    /// The `length` elements after the first `offset`.
    pub fn cut(&self, tree: Tree, offset: f64, length: f64) -> Made {
        if length >= tree.length {
            return Ok(tree);
        } else if length <= 0.0 {
            return self.leaf(values::NONE, 0.0, 0.0, 0.0);
        } else if tree.height == 0.0 {
            let (vector, offset) = (self.field(&tree.value, LEFT)?, self.number(&tree.value, RIGHT)? + offset);
            return self.leaf(vector, offset, length, self.number(&tree.value, WEIGHT)?);
        }
        let (left, right) = self.sides(&tree)?;
        let on_left = left.length - offset;
        if on_left <= 0.0 {
            self.cut(right, -on_left, length)
        } else if on_left >= length {
            self.cut(left, offset, length)
        } else {
            self.join(self.cut(left, offset, on_left)?, self.cut(right, 0.0, length - on_left)?)
        }
    }

    /// The vector that has an element, and its position there. Both count from 1.
    pub fn find(&self, mut tree: Value, mut position: f64) -> Result<(Value, f64), Fault> {
        loop {
            let left = self.field(&tree, LEFT)?;
            if self.number(&tree, HEIGHT)? == 0.0 {
                return Ok((left, (position + self.number(&tree, RIGHT)?).abs()));
            }
            let length = self.number(&left, LENGTH)?;
            (tree, position) =
                if position <= length { (left, position) } else { (self.field(&tree, RIGHT)?, position - length) };
        }
    }
}
