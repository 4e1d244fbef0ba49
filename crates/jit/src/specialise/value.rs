//! Abstract values: what the specialiser knows about the content of a register.

use crate::ir::Var;
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{self, DOUBLE_OFFSET, FIRST_ADDRESS, INT_TAG, Layout, MAX_EXACT, Node, Scalar};
use retroframe_heap::{Shape, Value};
use retroframe_vm::values;
use std::rc::Rc;

/// Whole numbers in machine registers stay within this magnitude, where doubles are exact and even division agrees.
pub const MAX_WHOLE: i64 = MAX_EXACT - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub low: i64,
    pub high: i64,
}

impl Bounds {
    pub const INT32: Bounds = Bounds::new(i32::MIN as i64, i32::MAX as i64);
    pub const WHOLE: Bounds = Bounds::new(-MAX_WHOLE, MAX_WHOLE);
    pub const LENGTH: Bounds = Bounds::new(0, raw::MAX_LENGTH as i64);
    pub const ANY: Bounds = Bounds::new(i64::MIN, i64::MAX);
    pub const UINT32: Bounds = Bounds::new(0, u32::MAX as i64);

    pub const fn new(low: i64, high: i64) -> Bounds {
        Bounds { low, high }
    }

    /// Those of the whole numbers in a slot.
    pub fn of(range: &raw::IntRange) -> Bounds {
        Bounds::new(range.low, range.high)
    }

    pub fn contains(self, other: Bounds) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    pub fn hull(self, other: Bounds) -> Bounds {
        Bounds::new(self.low.min(other.low), self.high.max(other.high))
    }

    pub fn meet(self, other: Bounds) -> Bounds {
        let met = Bounds::new(self.low.max(other.low), self.high.min(other.high));
        // Code that has no value to work on is never reached, so any bounds will do.
        if met.low <= met.high { met } else { other }
    }
}

/// A whole number in a 64-bit register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Int {
    pub var: Var,
    pub bounds: Bounds,
    /// Whether the interpreter only saw it fit 32 bits, so that a guard to that effect is a good bet.
    pub is_small: bool,
}

impl Int {
    pub fn new(var: Var, bounds: Bounds) -> Int {
        Int { var, bounds, is_small: Bounds::INT32.contains(bounds) }
    }

    pub fn within(self, bounds: Bounds) -> Int {
        let narrowed = Int::new(self.var, self.bounds.meet(bounds));
        Int { is_small: self.is_small || narrowed.is_small, ..narrowed }
    }
}

/// What a node holds in a frame: not loaded until it is needed, and then only the slots that are.
#[derive(Clone, Copy, Debug)]
pub struct View<'r> {
    pub frame: Var,
    pub layout: &'r Layout,
    /// An array's row, counting from 1.
    pub row: Option<Var>,
    pub node: &'r Node,
}

impl PartialEq for View<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.frame == other.frame && self.row == other.row && std::ptr::eq(self.node, other.node)
    }
}

impl<'r> View<'r> {
    /// All of a record, or one row of an array.
    pub fn of(frame: Var, layout: &'r Layout, row: Option<Var>) -> View<'r> {
        View { frame, layout, row, node: &layout.root }
    }

    pub fn at(self, node: &'r Node) -> View<'r> {
        View { node, ..self }
    }

    /// The views of a compound's fields.
    pub fn fields(self) -> Rc<[Abs<'r>]> {
        let fields = if let Node::Compound(_, fields) = self.node { &fields[..] } else { &[] };
        fields.iter().map(|field| Abs::View(self.at(field))).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Abs<'r> {
    /// The bits of an immediate, or of a string that the runtime keeps alive.
    Const(u64),
    Int(Int),
    /// Never NaN once checked; may be a negative zero, which only division and functions must look out for.
    Float(Var),
    /// A U32, zero-extended.
    Bits32(Var),
    Boolean(Var),
    /// A string of one ASCII character, by its code.
    Character(Var),
    /// A whole value, of which the path may have [facts](super::knowledge::Facts).
    Word(Var),
    /// A record that has not been allocated.
    Record(Shape, Rc<[Abs<'r>]>),
    View(View<'r>),
}

impl<'r> Abs<'r> {
    pub const EMPTY: Abs<'static> = Abs::Const(0);

    /// `value` must be an immediate, or kept alive by the runtime.
    pub fn of(value: &Value) -> Abs<'r> {
        Abs::Const(raw::bits(value))
    }

    pub fn singleton(class: ClassId) -> Abs<'r> {
        Abs::Const(class.0.into())
    }

    pub fn boolean(truth: bool) -> Abs<'r> {
        Abs::of(&values::boolean(truth))
    }

    pub fn number(number: f64) -> Abs<'r> {
        Abs::of(&values::number(number))
    }

    /// A constant, if its bounds leave it no choice.
    pub fn whole(int: Int) -> Abs<'r> {
        if int.bounds.low == int.bounds.high { Abs::number(int.bounds.low as f64) } else { Abs::Int(int) }
    }

    pub fn const_number(&self) -> Option<f64> {
        match *self {
            Abs::Const(bits @ INT_TAG..) => Some(f64::from(bits as i32)),
            Abs::Const(bits @ DOUBLE_OFFSET..) => Some(f64::from_bits(bits - DOUBLE_OFFSET)),
            _ => None,
        }
    }

    pub fn const_whole(&self) -> Option<i64> {
        self.const_number()
            .filter(|number| number.fract() == 0.0 && number.abs() <= MAX_WHOLE as f64)
            .map(|number| number as i64)
    }

    pub fn const_singleton(&self) -> Option<ClassId> {
        match *self {
            Abs::Const(bits @ ..FIRST_ADDRESS) => Some(ClassId(bits as u32)),
            _ => None,
        }
    }

    pub fn const_boolean(&self) -> Option<bool> {
        self.const_singleton()
            .filter(|&class| class == ClassId::TRUE || class == ClassId::FALSE)
            .map(|class| class == ClassId::TRUE)
    }

    pub fn const_bits32(&self) -> Option<u32> {
        match *self {
            Abs::Const(bits) if bits >> 32 == raw::BITS32_TAG >> 32 => Some(bits as u32),
            _ => None,
        }
    }

    pub fn is_const_string(&self) -> bool {
        matches!(*self, Abs::Const(bits) if (FIRST_ADDRESS..1 << 48).contains(&bits))
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Abs::Int(_) | Abs::Float(_)) || self.const_number().is_some()
    }

    /// The bounds of a value that is known to be whole.
    pub fn bounds(&self) -> Option<Bounds> {
        match self {
            Abs::Int(int) => Some(int.bounds),
            _ => self.const_whole().map(|whole| Bounds::new(whole, whole)),
        }
    }

    /// Visits everything but the records themselves.
    pub fn each_leaf(&self, visit: &mut impl FnMut(&Abs<'r>)) {
        match self {
            Abs::Record(_, fields) => fields.iter().for_each(|field| field.each_leaf(visit)),
            leaf => visit(leaf),
        }
    }

    /// This value with some leaves replaced, or `None` if `change` replaces none.
    pub fn with_leaves(&self, change: &mut impl FnMut(&Abs<'r>) -> Option<Abs<'r>>) -> Option<Abs<'r>> {
        let Abs::Record(shape, fields) = self else { return change(self) };
        let mut changed: Option<Vec<Abs<'r>>> = None;
        for (index, field) in fields.iter().enumerate() {
            if let Some(new) = field.with_leaves(change) {
                changed.get_or_insert_with(|| fields.to_vec())[index] = new;
            }
        }
        changed.map(|fields| Abs::Record(*shape, fields.into()))
    }

    /// The variables that a leaf mentions.
    pub fn vars(&self) -> impl Iterator<Item = Var> + use<> {
        let vars = match *self {
            Abs::Const(_) | Abs::Record(..) => [None, None],
            Abs::Int(Int { var, .. })
            | Abs::Float(var)
            | Abs::Bits32(var)
            | Abs::Boolean(var)
            | Abs::Character(var)
            | Abs::Word(var) => [Some(var), None],
            Abs::View(View { frame, row, .. }) => [Some(frame), row],
        };
        vars.into_iter().flatten()
    }

    /// The shape and the fields of a record, whether it is in registers or melted into a frame.
    pub fn as_record(&self) -> Option<(Shape, Rc<[Abs<'r>]>)> {
        match self {
            Abs::Record(shape, fields) => Some((*shape, fields.clone())),
            Abs::View(view @ View { node: Node::Compound(shape, _), .. }) => Some((*shape, view.fields())),
            _ => None,
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Abs::Record(_, fields) => 1 + fields.iter().map(Abs::size).sum::<usize>(),
            _ => 1,
        }
    }
}

/// Whether a node's value can be loaded without a branch.
pub fn is_plain(node: &Node) -> bool {
    match node {
        Node::Constant(_) | Node::Word(_) | Node::Coded(_) => true,
        Node::Scalar(_, scalar) => scalar.payload.is_none() || scalar.symbols.is_empty(),
        Node::Empty | Node::Compound(..) | Node::Union { .. } => false,
    }
}

pub fn is_boolean(scalar: &Scalar) -> bool {
    scalar.payload.is_none() && scalar.symbols[..] == [values::symbol(ClassId::FALSE), values::symbol(ClassId::TRUE)]
}
