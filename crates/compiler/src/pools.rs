//! The constants and shapes of a program, each stored once.

use crate::SeededMap;
use crate::bytecode::Operand;
use crate::program::{ClassId, ConstId, Constant, Shape, ShapeId};

pub(crate) const FALSE: Operand = Operand::Const(ConstId(0));
pub(crate) const TRUE: Operand = Operand::Const(ConstId(1));
pub(crate) const NONE: Operand = Operand::Const(ConstId(2));
pub(crate) const ABSENT: Operand = Operand::Const(ConstId(3));

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key<'a> {
    Number { bits: u64 },
    String(&'a str),
    Singleton(ClassId),
}

#[derive(Clone, Default)]
pub(crate) struct Pools<'a> {
    pub constants: Vec<Constant>,
    pub shapes: Vec<Shape>,
    constant_ids: SeededMap<Key<'a>, ConstId>,
    shape_ids: SeededMap<Shape, ShapeId>,
}

impl<'a> Pools<'a> {
    pub fn new() -> Self {
        let mut pools = Pools::default();
        let fixed = [ClassId::FALSE, ClassId::TRUE, ClassId::NONE, ClassId::ABSENT].map(|class| pools.singleton(class));
        debug_assert_eq!(fixed, [FALSE, TRUE, NONE, ABSENT]);
        pools
    }

    fn constant(&mut self, key: Key<'a>, make: impl FnOnce() -> Constant) -> Operand {
        Operand::Const(*self.constant_ids.entry(key).or_insert_with(|| {
            self.constants.push(make());
            ConstId(self.constants.len() as u32 - 1)
        }))
    }

    pub fn number(&mut self, value: f64) -> Operand {
        // The language has no negative zero, and adding zero removes it.
        let value = value + 0.0;
        self.constant(Key::Number { bits: value.to_bits() }, || Constant::Number(value))
    }

    pub fn string(&mut self, text: &'a str) -> Operand {
        self.constant(Key::String(text), || Constant::String(text.into()))
    }

    pub fn singleton(&mut self, class: ClassId) -> Operand {
        self.constant(Key::Singleton(class), || Constant::Singleton(class))
    }

    pub fn shape(&mut self, shape: Shape) -> ShapeId {
        *self.shape_ids.entry(shape).or_insert_with_key(|shape| {
            self.shapes.push(shape.clone());
            ShapeId(self.shapes.len() as u32 - 1)
        })
    }

    pub fn array_shape(&mut self, length: usize) -> ShapeId {
        self.shape(Shape::Array { length: length as u32 })
    }
}
