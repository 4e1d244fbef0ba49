//! A serde serializer whose output is a script's value.

use super::Bridge;
use super::map::{MAP, MAP_WITH_INITIAL};
use super::map_writer::{self, MapWriter};
use super::misfit::Step;
use crate::{Error, Result};
use retroframe_heap::{Value, raw};
use retroframe_vm::values::{NONE, boolean, number};
use rustc_hash::FxBuildHasher;
use serde::Serialize;
use serde::ser::{self, Serializer};
use smallvec::SmallVec;
use std::hash::BuildHasher;
use std::mem::take;

/// A struct with no more fields than this is gathered without allocating.
const INLINE_FIELDS: usize = 8;

pub struct Writer<'b, 'a> {
    pub bridge: &'b mut Bridge<'a>,
    pub path: u64,
    pub depth: u32,
    pub place: Place<'b>,
}

/// Where a value is going. A writer that puts it there itself gives Unset, and so need not make it on the heap.
pub enum Place<'b> {
    Anywhere,
    /// A struct goes straight into this array's columns.
    Row(&'b mut Value),
    /// A string is appended to this.
    Key(&'b mut String),
    /// A map becomes a Map, whatever its keys.
    Map,
}

impl<'b, 'a> Writer<'b, 'a> {
    #[inline]
    pub fn path_to(&self, step: &str) -> u64 {
        self.path.rotate_left(23).wrapping_add(FxBuildHasher.hash_one(step))
    }

    /// Converts a part of the value that this writer is making.
    #[inline]
    pub fn part(&mut self, step: &str, place: Place<'_>, part: &(impl Serialize + ?Sized)) -> Result<Value> {
        let (path, depth) = (self.path_to(step), self.bridge.descend(self.depth)?);
        part.serialize(Writer { bridge: self.bridge, path, depth, place })
    }

    #[inline]
    pub fn append(&mut self, array: &mut Value, element: &(impl Serialize + ?Sized)) -> Result<()> {
        match self.part("", Place::Row(array), element)? {
            appended if appended.is_identical(&Value::default()) => Ok(()),
            element => self.bridge.check(self.bridge.mutator().push(array, element)),
        }
    }

    pub fn new_array(&self, path: u64, length: usize) -> Result<Value> {
        self.bridge.check(self.bridge.mutator().array(self.bridge.forms().site(path), length))
    }

    #[inline]
    fn array(self, length: usize, variant: Option<&'static str>) -> Result<ArrayWriter<'b, 'a>> {
        Ok(ArrayWriter { array: self.new_array(self.path, length)?, length: 0, writer: self, variant })
    }

    #[inline]
    fn fields(self, count: usize, variant: Option<&'static str>) -> Result<StructWriter<'b, 'a>> {
        let (keys, values) = (SmallVec::with_capacity(count), SmallVec::with_capacity(count));
        Ok(StructWriter { writer: self, keys, values, variant })
    }

    /// `is_whole` says whether this is all of the value, and not a variant's content.
    fn record(&mut self, keys: &[&'static str], values: &mut [Value], is_whole: bool) -> Result<Value> {
        let (bridge, mutator) = (&*self.bridge, self.bridge.mutator());
        let Some(form) = bridge.check(bridge.forms().for_struct(bridge.worker().runtime(), keys))? else {
            return bridge.struct_of_map(keys.iter().copied().zip(values.iter_mut().map(take)));
        };
        let mut fields: SmallVec<[Value; INLINE_FIELDS]> = form.order.iter().map(|&at| take(&mut values[at])).collect();
        bridge.check(match &mut self.place {
            Place::Row(array) if is_whole => mutator.push_record(array, form.shape, &fields).map(|()| Value::default()),
            _ => mutator.record(form.shape, &mut fields),
        })
    }

    #[inline]
    fn tagged(&mut self, variant: Option<&'static str>, content: Value) -> Result<Value> {
        match variant {
            Some(variant) => self.record(&[variant], &mut [content], true),
            None => Ok(content),
        }
    }

    /// An integer keeps every digit, as text if need be. The text's flag lets it [come out](super::digits) as an integer.
    #[inline]
    fn integer(self, magnitude: u128, approximation: f64, digits: impl ToString) -> Result<Value> {
        if magnitude.leading_zeros() + magnitude.trailing_zeros() + f64::MANTISSA_DIGITS >= u128::BITS {
            return Ok(number(approximation));
        }
        self.bridge.check(raw::flagged_text(self.bridge.mutator(), &digits.to_string()))
    }
}

macro_rules! numbers {
    ($($method:ident $type:ty,)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Result<Value> {
            Ok(number(value.into()))
        }
    )*};
}

impl<'b, 'a> Serializer for Writer<'b, 'a> {
    type Ok = Value;
    type Error = Error;
    type SerializeSeq = ArrayWriter<'b, 'a>;
    type SerializeTuple = ArrayWriter<'b, 'a>;
    type SerializeTupleStruct = ArrayWriter<'b, 'a>;
    type SerializeTupleVariant = ArrayWriter<'b, 'a>;
    type SerializeMap = MapWriter<'b, 'a>;
    type SerializeStruct = StructWriter<'b, 'a>;
    type SerializeStructVariant = StructWriter<'b, 'a>;

    numbers! {
        serialize_i8 i8, serialize_i16 i16, serialize_i32 i32,
        serialize_u8 u8, serialize_u16 u16, serialize_u32 u32,
        serialize_f32 f32, serialize_f64 f64,
    }

    #[inline]
    fn serialize_i64(self, value: i64) -> Result<Value> {
        if let Ok(small) = value.try_into() {
            return Ok(Value::int(small));
        }
        self.integer(value.unsigned_abs().into(), value as f64, value)
    }

    #[inline]
    fn serialize_u64(self, value: u64) -> Result<Value> {
        self.integer(value.into(), value as f64, value)
    }

    fn serialize_i128(self, value: i128) -> Result<Value> {
        self.integer(value.unsigned_abs(), value as f64, value)
    }

    fn serialize_u128(self, value: u128) -> Result<Value> {
        self.integer(value, value as f64, value)
    }

    #[inline]
    fn serialize_bool(self, value: bool) -> Result<Value> {
        Ok(boolean(value))
    }

    fn serialize_char(self, value: char) -> Result<Value> {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Result<Value> {
        if let Place::Key(names) = self.place {
            names.push_str(value);
            return Ok(Value::default());
        }
        self.bridge.check(self.bridge.mutator().text(value))
    }

    fn serialize_bytes(self, value: &[u8]) -> Result<Value> {
        self.collect_seq(value)
    }

    fn serialize_none(self) -> Result<Value> {
        Ok(NONE)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Value> {
        value.serialize(self)
    }

    #[inline]
    fn serialize_unit(self) -> Result<Value> {
        Ok(NONE)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Result<Value> {
        Ok(NONE)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Result<Value> {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(mut self, name: &'static str, value: &T) -> Result<Value> {
        match name {
            MAP => map_writer::map_of(self, value),
            MAP_WITH_INITIAL => map_writer::map_with_initial(self, value),
            _ => {
                let place = std::mem::replace(&mut self.place, Place::Anywhere);
                self.part(name, place, value)
            }
        }
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        mut self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<Value> {
        let content = self.part(variant, Place::Anywhere, value).map_err(|it| it.within(Step::Field(variant)))?;
        self.tagged(Some(variant), content)
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> Result<Self::SerializeSeq> {
        self.array(length.unwrap_or(0), None)
    }

    fn serialize_tuple(self, length: usize) -> Result<Self::SerializeTuple> {
        self.array(length, None)
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Result<Self::SerializeTupleStruct> {
        self.array(length, None)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Self::SerializeTupleVariant> {
        self.array(length, Some(variant))
    }

    fn serialize_map(self, length: Option<usize>) -> Result<Self::SerializeMap> {
        MapWriter::new(self, length.unwrap_or(0))
    }

    #[inline]
    fn serialize_struct(self, _: &'static str, count: usize) -> Result<Self::SerializeStruct> {
        self.fields(count, None)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        count: usize,
    ) -> Result<Self::SerializeStructVariant> {
        self.fields(count, Some(variant))
    }
}

pub struct ArrayWriter<'b, 'a> {
    writer: Writer<'b, 'a>,
    array: Value,
    length: usize,
    variant: Option<&'static str>,
}

macro_rules! array_writers {
    ($($trait:ident $method:ident,)*) => {$(
        impl ser::$trait for ArrayWriter<'_, '_> {
            type Ok = Value;
            type Error = Error;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, element: &T) -> Result<()> {
                let outcome = self.writer.append(&mut self.array, element);
                self.length += 1;
                outcome.map_err(|error| in_variant(error.within(Step::Index(self.length - 1)), self.variant))
            }

            #[inline]
            fn end(mut self) -> Result<Value> {
                self.writer.tagged(self.variant, self.array)
            }
        }
    )*};
}

array_writers! {
    SerializeSeq serialize_element, SerializeTuple serialize_element,
    SerializeTupleStruct serialize_field, SerializeTupleVariant serialize_field,
}

pub struct StructWriter<'b, 'a> {
    writer: Writer<'b, 'a>,
    keys: SmallVec<[&'static str; INLINE_FIELDS]>,
    values: SmallVec<[Value; INLINE_FIELDS]>,
    variant: Option<&'static str>,
}

macro_rules! struct_writers {
    ($($trait:ident)*) => {$(
        impl ser::$trait for StructWriter<'_, '_> {
            type Ok = Value;
            type Error = Error;

            #[inline]
            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<()> {
                let field = self.writer.part(key, Place::Anywhere, value);
                self.values.push(field.map_err(|error| in_variant(error.within(Step::Field(key)), self.variant))?);
                self.keys.push(key);
                Ok(())
            }

            #[inline]
            fn end(mut self) -> Result<Value> {
                let record = self.writer.record(&self.keys, &mut self.values, self.variant.is_none())?;
                self.writer.tagged(self.variant, record)
            }
        }
    )*};
}

struct_writers!(SerializeStruct SerializeStructVariant);

#[cold]
fn in_variant(error: Error, variant: Option<&str>) -> Error {
    variant.into_iter().fold(error, |error, variant| error.within(Step::Field(variant)))
}
