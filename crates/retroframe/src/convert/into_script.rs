//! A serde serializer whose output is a script's value.

use super::Bridge;
use super::forms::Key;
use crate::{Error, ErrorKind, Result};
use retroframe_heap::Value;
use retroframe_vm::values::{NONE, boolean, number};
use rustc_hash::FxBuildHasher;
use serde::Serialize;
use serde::ser::{self, Serializer};
use smallvec::SmallVec;
use std::hash::BuildHasher;
use std::mem::take;

pub struct Writer<'b, 'a> {
    pub bridge: &'b mut Bridge<'a>,
    pub path: u64,
    pub depth: u32,
}

impl<'b, 'a> Writer<'b, 'a> {
    /// Converts a part of the value that this writer is making.
    fn part(&mut self, step: &str, part: &(impl Serialize + ?Sized)) -> Result<Value> {
        let (path, depth) = (FxBuildHasher.hash_one((self.path, step)), self.bridge.descend(self.depth)?);
        part.serialize(Writer { bridge: self.bridge, path, depth })
    }

    fn array(self, length: usize, variant: Option<&'static str>) -> Result<ArrayWriter<'b, 'a>> {
        let array = self.bridge.check(self.bridge.mutator().array(self.bridge.forms().site(self.path), length))?;
        Ok(ArrayWriter { writer: self, array, variant })
    }

    fn fields(self, variant: Option<&'static str>) -> Result<StructWriter<'b, 'a>> {
        Ok(StructWriter { writer: self, keys: SmallVec::new(), values: SmallVec::new(), variant })
    }

    fn record(&self, keys: &[Key], values: &mut [Value]) -> Result<Value> {
        let form = self.bridge.forms().for_struct(keys, self.bridge)?;
        let mut fields: SmallVec<[Value; 16]> = form.order.iter().map(|&at| take(&mut values[at])).collect();
        self.bridge.check(self.bridge.mutator().record(form.shape, &mut fields))
    }

    fn tagged(&self, variant: Option<&'static str>, content: Value) -> Result<Value> {
        match variant {
            Some(variant) => self.record(&[variant.into()], &mut [content]),
            None => Ok(content),
        }
    }

    /// An integer keeps every digit, as text if need be.
    #[inline]
    fn integer(self, magnitude: u128, approximation: f64, digits: impl ToString) -> Result<Value> {
        let is_exact = magnitude.leading_zeros() + magnitude.trailing_zeros() + f64::MANTISSA_DIGITS >= u128::BITS;
        if is_exact { Ok(number(approximation)) } else { self.serialize_str(&digits.to_string()) }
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
    type SerializeMap = StructWriter<'b, 'a>;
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

    fn serialize_str(self, value: &str) -> Result<Value> {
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
        self.part(name, value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        mut self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<Value> {
        let content = self.part(variant, value)?;
        self.tagged(Some(variant), content)
    }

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

    fn serialize_map(self, _: Option<usize>) -> Result<Self::SerializeMap> {
        self.fields(None)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self::SerializeStruct> {
        self.fields(None)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self::SerializeStructVariant> {
        self.fields(Some(variant))
    }
}

pub struct ArrayWriter<'b, 'a> {
    writer: Writer<'b, 'a>,
    array: Value,
    variant: Option<&'static str>,
}

macro_rules! array_writers {
    ($($trait:ident $method:ident,)*) => {$(
        impl ser::$trait for ArrayWriter<'_, '_> {
            type Ok = Value;
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, element: &T) -> Result<()> {
                let element = self.writer.part("", element)?;
                self.writer.bridge.check(self.writer.bridge.mutator().push(&mut self.array, element))
            }

            fn end(self) -> Result<Value> {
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
    keys: SmallVec<[Key; 4]>,
    values: SmallVec<[Value; 8]>,
    variant: Option<&'static str>,
}

impl StructWriter<'_, '_> {
    fn finish(mut self) -> Result<Value> {
        self.writer.tagged(self.variant, self.writer.record(&self.keys, &mut self.values)?)
    }
}

macro_rules! struct_writers {
    ($($trait:ident)*) => {$(
        impl ser::$trait for StructWriter<'_, '_> {
            type Ok = Value;
            type Error = Error;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<()> {
                self.values.push(self.writer.part(key, value)?);
                self.keys.push(key.into());
                Ok(())
            }

            fn end(self) -> Result<Value> {
                self.finish()
            }
        }
    )*};
}

struct_writers!(SerializeStruct SerializeStructVariant);

impl ser::SerializeMap for StructWriter<'_, '_> {
    type Ok = Value;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        let key = self.writer.part("", key)?;
        let refusal =
            || Error::new(ErrorKind::Conversion, "a map's keys must be strings; pass its entries as a sequence");
        self.keys.push(key.as_str().ok_or_else(refusal)?.to_owned().into());
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.values.push(self.writer.part(self.keys.last().map_or("", |key| key), value)?);
        Ok(())
    }

    fn end(self) -> Result<Value> {
        if self.keys.len() != self.values.len() {
            return Err(Error::new(ErrorKind::Conversion, "a map gave a key without a value"));
        }
        self.writer.bridge.struct_of_map(self.keys.iter().map(|key| &**key).zip(self.values))
    }
}
