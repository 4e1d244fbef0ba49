//! Structs. One is updated by making a new one, in registers.

use super::arrays::{MAX_FORKED_FIELDS, with_field};
use crate::specialise::frames::Container;
use crate::specialise::value::Abs;
use crate::specialise::{Specialiser, Step, Stop};
use cranelift_codegen::ir::condcodes::IntCC;
use retroframe_compiler::program::ClassId;
use retroframe_heap::Shape;
use retroframe_heap::raw;
use std::rc::Rc;

impl<'r> Specialiser<'r> {
    fn open_struct(&mut self, record: &Abs<'r>) -> Step<(Shape, Rc<[Abs<'r>]>)> {
        match self.open(record, Some(ClassId::STRUCT))? {
            Container::Fields(shape, fields) => Ok((shape, fields)),
            Container::Columns(..) => Err(Stop::Unsupported),
        }
    }

    /// A struct, and the position of the field with this name.
    fn find_field(&mut self, record: &Abs<'r>, name: &Abs<'r>) -> Step<(Shape, Rc<[Abs<'r>]>, usize)> {
        let (shape, fields) = self.open_struct(record)?;
        let keys = self.runtime.shapes.info(shape).keys();
        let position_of = |name: Abs<'r>| keys.iter().position(|key| Abs::of(key) == name);
        // A name that was captured or passed is still the very object that the key is, unless it was computed.
        if let Abs::Word(word) = self.resolve(name)? {
            if keys.len() > MAX_FORKED_FIELDS || self.state.facts(word).is_computed {
                return Err(Stop::Unsupported);
            }
            let cases: Vec<Option<u64>> = keys.iter().map(|key| Some(raw::bits(key))).chain([None]).collect();
            let learn = |this: &mut Self, case: &Option<u64>| match *case {
                Some(key) => this.state.refine(&Abs::Word(word), Abs::Const(key)),
                None => this.state.facts_mut(word).is_computed = true,
            };
            self.fork(
                &cases,
                true,
                |this, key| this.compare(IntCC::Equal, word, key.unwrap_or_default() as i64),
                learn,
            )?;
        }
        let position = position_of(self.state.known(name)).ok_or(Stop::Unsupported)?;
        Ok((shape, fields, position))
    }

    pub(super) fn get_field(&mut self, record: &Abs<'r>, name: &Abs<'r>) -> Step<Abs<'r>> {
        let (_, fields, position) = self.find_field(record, name)?;
        Ok(self.load_if_plain(&fields[position]))
    }

    pub(super) fn set_field(&mut self, record: &Abs<'r>, name: &Abs<'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
        let (shape, fields, position) = self.find_field(record, name)?;
        Ok(with_field(shape, &fields, position, value.clone()))
    }

    pub(super) fn take_field(&mut self, record: &Abs<'r>, name: &Abs<'r>) -> Step<(Abs<'r>, Abs<'r>)> {
        let (shape, fields, position) = self.find_field(record, name)?;
        Ok(self.take_from(shape, &fields, position))
    }

    pub(super) fn key_of(&mut self, record: &Abs<'r>, index: &Abs<'r>) -> Step<Abs<'r>> {
        let (shape, fields) = self.open_struct(record)?;
        let position = self.field_position(index, fields.len())?;
        Ok(Abs::of(&self.runtime.shapes.info(shape).keys()[position]))
    }

    pub(super) fn filled_like(&mut self, record: &Abs<'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
        let (shape, fields) = self.open_struct(record)?;
        Ok(Abs::Record(shape, vec![value.clone(); fields.len()].into()))
    }
}
