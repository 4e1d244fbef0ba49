//! The primitives that generated code does itself. Any other, and any case not handled here, calls the Rust code.

mod arrays;
mod lengths;
mod scalars;
mod strings;
mod structs;

use super::frames::Container;
use super::value::Abs;
use super::{Specialiser, Step};
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_vm::primitives::{Primitive, hash_seed};
use retroframe_vm::values::ABSENT;

impl<'r> Specialiser<'r> {
    pub fn intrinsic(&mut self, primitive: &'static Primitive, args: &'r [Operand], results: &[Dest]) -> Step {
        let values = self.operands(args);
        let (first, second): (Abs<'r>, Option<Abs<'r>>) = match (primitive.name, &values[..]) {
            ("failWith", [reason]) if self.handles_failure() => return self.fail(reason.clone()),
            ("arraySet", [array, index, value]) => return self.set_element(array, index, value, args, results),
            ("arrayTake", [array, index]) => return self.take_element(array, index, args, results),
            ("arrayRelease", [array, index]) => match self.open(array, Some(ClassId::ARRAY))? {
                Container::Columns(_, layout) if layout.words.is_empty() => (Abs::of(&ABSENT), Some(array.clone())),
                _ => return self.take_element(array, index, args, results),
            },
            ("arrayPush", [array, value]) => return self.push_element(array, value, args, results),
            ("arrayTruncate", [array, length]) => return self.truncate(array, length, args, results),
            ("hashSeed", []) => (Abs::of(&Value::bits32(hash_seed())), None),
            ("arraySite", []) => (self.array_site(), None),
            ("arrayEmpty", [capacity]) => (self.empty_array(&self.array_site(), capacity)?, None),
            ("arrayEmptyAt", [site, capacity]) => (self.empty_array(site, capacity)?, None),
            ("arrayGet" | "fieldAt", [frame, index]) => {
                (self.get_element(frame, index, primitive.name == "arrayGet")?, None)
            }
            ("arraySize" | "fieldCount", [frame]) => (self.size_of(frame, primitive.name == "arraySize")?, None),
            ("arrayShort", [length, value]) => (self.short_array(length, value)?, None),
            ("isShort", [length]) => (self.is_short(length)?, None),
            ("structGet", [record, name]) => (self.get_field(record, name)?, None),
            ("structSet", [record, name, value]) => (self.set_field(record, name, value)?, None),
            ("structTake", [record, name]) => self.take_field(record, name).map(|(value, rest)| (value, Some(rest)))?,
            ("structKey", [record, index]) => (self.key_of(record, index)?, None),
            ("structFilled", [record, value]) => (self.filled_like(record, value)?, None),
            ("rangeBegin", [low, high]) => {
                self.range_begin(low, high).map(|(position, last)| (position, Some(last)))?
            }
            _ => (self.scalar_intrinsic(primitive, &values)?, None),
        };
        self.finish(args, results.iter().copied().zip([first].into_iter().chain(second)))
    }
}
