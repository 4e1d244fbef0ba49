//! A serde deserializer whose input is a script's value.

use super::Bridge;
use crate::{Error, ErrorKind, Result};
use retroframe_compiler::program::{ClassId, ClassKind, SourceId};
use retroframe_heap::{self as heap, Kind, Value};
use retroframe_vm::values::class_of;
use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

/// What each part of a value is taken to cost the host, beside its text.
const PART_BYTES: usize = 8;
/// Whole numbers up to this size are offered as integers.
const MAX_INTEGER: f64 = i64::MAX as f64;

pub struct Reader<'b, 'a> {
    pub bridge: &'b mut Bridge<'a>,
    pub value: Value,
    pub depth: u32,
}

/// What serde can make of a value that is neither a number nor a string.
enum Form {
    Nothing,
    Boolean(bool),
    Array,
    Struct,
    /// One of the program's own singletons or compounds.
    Variant {
        has_content: bool,
    },
    /// One of Core's compounds, which may be a collection that can be stored.
    Core,
    Opaque,
}

impl<'a> Reader<'_, 'a> {
    fn form(&self) -> Form {
        let id = class_of(&self.value);
        let class = &self.bridge.worker().runtime().program.classes[id.index()];
        match (id, class.kind, class.source) {
            (ClassId::NONE | ClassId::ABSENT, ..) => Form::Nothing,
            (ClassId::TRUE | ClassId::FALSE, ..) => Form::Boolean(id == ClassId::TRUE),
            (ClassId::ARRAY, ..) => Form::Array,
            (ClassId::STRUCT, ..) => Form::Struct,
            (_, ClassKind::Compound, SourceId::CORE) => Form::Core,
            (_, ClassKind::Compound, _) => Form::Variant { has_content: true },
            (_, ClassKind::Singleton, _) => Form::Variant { has_content: false },
            _ => Form::Opaque,
        }
    }

    fn class_name(&self) -> &str {
        self.bridge.worker().runtime().class_name(class_of(&self.value))
    }

    fn length(&self) -> Result<usize> {
        self.bridge.check(self.with_parts(|parts| self.bridge.mutator().len(parts)))
    }

    /// Reads the frame that has the value's parts.
    #[inline]
    fn with_parts<T>(&self, read: impl FnOnce(&Value) -> Result<T, heap::Error>) -> Result<T, heap::Error> {
        let shapes = &self.bridge.worker().runtime().shapes;
        match shapes.is_dictionary(&self.value) {
            true => read(&shapes.fields_of(self.bridge.mutator(), self.value.clone())?),
            false => read(&self.value),
        }
    }

    fn reader_of(&mut self, value: Value) -> Result<Reader<'_, 'a>> {
        self.bridge.count_copy(PART_BYTES)?;
        Ok(Reader { depth: self.bridge.descend(self.depth)?, bridge: self.bridge, value })
    }

    fn part(&mut self, index: usize) -> Result<Reader<'_, 'a>> {
        let part = self.bridge.check(self.with_parts(|parts| self.bridge.mutator().get(parts, index)))?;
        self.reader_of(part)
    }

    /// Gives `seed` the name of a struct's field, or else that of the value's class.
    fn name<'de, S: DeserializeSeed<'de>>(&mut self, index: usize, seed: S) -> Result<S::Value> {
        let shapes = &self.bridge.worker().runtime().shapes;
        let shaped = shapes.of(&self.value).and_then(|info| info.keys().get(index));
        let stored = shaped.is_none().then(|| shapes.open(self.bridge.mutator(), &self.value)?.key(index)).flatten();
        let name = shaped
            .map(|key| &**key)
            .or(stored.as_ref())
            .and_then(|key| key.as_str())
            .or(self.value.as_str())
            .unwrap_or_else(|| self.class_name());
        let (bytes, name) = (name.len(), seed.deserialize(name.into_deserializer()));
        self.bridge.count_copy(bytes).and(name)
    }

    fn is_collection(&self) -> bool {
        let class = class_of(&self.value);
        self.bridge.worker().runtime().program.types.iter().any(|ty| &*ty.name == "Collection" && ty.contains(class))
    }

    #[cold]
    fn refusal(&self) -> Error {
        let storing = self.is_collection().then_some("store it as an Array first, with `| save`");
        let hint = storing.or_else(|| retroframe_vm::misuse_of(self.bridge.worker(), &self.value));
        let hint = hint.map(|hint| format!("; {hint}")).unwrap_or_default();
        let value = retroframe_vm::brief(self.bridge.worker(), &self.value);
        Error::new(ErrorKind::Conversion, format!("{value} cannot be handed to the host as data{hint}"))
    }

    fn visit_structure<'de, V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        if matches!(self.form(), Form::Core) && self.is_collection() {
            if let Some(entries) = self.bridge.ask_core("vmEntries", &self.value)? {
                self.value = entries;
                return visitor.visit_map(Entries(Parts { next: 0, length: self.length()?, whole: self }));
            }
            self.value = self.bridge.ask_core("vmSaved", &self.value)?.unwrap_or(self.value);
        }
        match self.form() {
            Form::Nothing => visitor.visit_unit(),
            Form::Boolean(truth) => visitor.visit_bool(truth),
            Form::Variant { has_content: false } => visitor.visit_str(self.class_name()),
            Form::Struct | Form::Variant { has_content: true } => {
                visitor.visit_map(Parts { next: 0, length: self.length()?, whole: self })
            }
            Form::Array => {
                let mut parts = Parts { next: 0, length: self.length()?, whole: self };
                let sequence = visitor.visit_seq(&mut parts)?;
                let is_finished = parts.next == parts.length;
                if is_finished { Ok(sequence) } else { Err(de::Error::invalid_length(parts.length, &"fewer elements")) }
            }
            Form::Core | Form::Opaque => Err(self.refusal()),
        }
    }
}

/// An integer too long for a double comes as its digits.
macro_rules! long_integers {
    ($($method:ident $visit:ident,)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            if let Some(small) = self.value.as_int() {
                return visitor.visit_i64(small.into());
            }
            let long = self.value.as_number().filter(|number| number.abs() >= MAX_INTEGER).map(|it| format!("{it:.0}"));
            let digits = long.as_deref().or(self.value.as_str()).filter(|digits| digits.len() > 15);
            match digits.and_then(|digits| digits.parse().ok()) {
                Some(integer) => visitor.$visit(integer),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_, '_> {
    type Error = Error;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.kind() {
            Kind::Number(number) if number.abs() < MAX_INTEGER && number as i64 as f64 == number => {
                visitor.visit_i64(number as i64)
            }
            Kind::Number(number) => visitor.visit_f64(number),
            Kind::Bits32(bits) => visitor.visit_u32(bits),
            Kind::Text => {
                let text = self.value.as_str().unwrap_or_default();
                self.bridge.count_copy(text.len())?;
                visitor.visit_str(text)
            }
            _ => self.visit_structure(visitor),
        }
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.as_number() {
            Some(number) => visitor.visit_f64(number),
            None => self.deserialize_any(visitor),
        }
    }

    long_integers! {
        deserialize_i64 visit_i64, deserialize_u64 visit_u64, deserialize_i128 visit_i128, deserialize_u128 visit_u128,
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if matches!(self.form(), Form::Nothing) { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(mut self, name: &'static str, visitor: V) -> Result<V::Value> {
        let is_namesake = matches!(self.form(), Form::Variant { has_content: true }) && self.class_name() == name;
        visitor.visit_newtype_struct(if is_namesake { self.part(0)? } else { self.reader_of(self.value.clone())? })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.form() {
            Form::Variant { .. } => visitor.visit_enum(self),
            Form::Struct if self.length()? == 1 => visitor.visit_enum(self),
            _ if self.value.as_str().is_some() => visitor.visit_enum(self),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 u8 u16 u32 f32 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct
        identifier
    }
}

/// The elements of an array, the fields of a struct, or the content of a compound.
struct Parts<'b, 'a> {
    whole: Reader<'b, 'a>,
    next: usize,
    length: usize,
}

impl<'de> de::SeqAccess<'de> for Parts<'_, '_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        (self.next < self.length).then(|| de::MapAccess::next_value_seed(self, seed)).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.length - self.next)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        (self.next < self.length).then(|| self.whole.name(self.next, seed)).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.next += 1;
        seed.deserialize(self.whole.part(self.next - 1)?)
    }
}

/// A Map's `[key, value]` pairs.
struct Entries<'b, 'a>(Parts<'b, 'a>);

impl<'de> de::MapAccess<'de> for Entries<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Parts { whole, next, length } = &mut self.0;
        (next < length).then(|| seed.deserialize(whole.part(*next)?.part(0)?)).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.0.next += 1;
        seed.deserialize(self.0.whole.part(self.0.next - 1)?.part(1)?)
    }
}

impl<'de> de::EnumAccess<'de> for Reader<'_, '_> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(mut self, seed: S) -> Result<(S::Value, Self)> {
        Ok((self.name(0, seed)?, self))
    }
}

impl<'a> Reader<'_, 'a> {
    fn content(&mut self) -> Result<Reader<'_, 'a>> {
        match self.form() {
            Form::Struct | Form::Variant { has_content: true } => self.part(0),
            _ => Err(de::Error::invalid_type(de::Unexpected::UnitVariant, &"a variant with content")),
        }
    }
}

impl<'de> de::VariantAccess<'de> for Reader<'_, '_> {
    type Error = Error;

    fn unit_variant(mut self) -> Result<()> {
        match self.form() {
            Form::Struct | Form::Variant { has_content: true } => de::Deserialize::deserialize(self.part(0)?),
            _ => Ok(()),
        }
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(mut self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.content()?)
    }

    fn tuple_variant<V: Visitor<'de>>(mut self, _: usize, visitor: V) -> Result<V::Value> {
        self.content()?.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(mut self, _: &'static [&'static str], visitor: V) -> Result<V::Value> {
        self.content()?.deserialize_any(visitor)
    }
}
