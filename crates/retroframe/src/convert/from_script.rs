//! A serde deserializer whose input is a script's value.

use super::Bridge;
use super::digits::{self, MIN_DIGITS};
use super::misfit::Step;
use crate::{Error, ErrorKind, Result};
use retroframe_compiler::program::{ClassId, ClassKind, SourceId};
use retroframe_heap::{Kind, Shared, Value, raw};
use retroframe_vm::host::MapParts;
use retroframe_vm::values::{ABSENT, class_of};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

/// What each part of a value is taken to cost the host, beside its text.
const PART_BYTES: usize = 8;
/// Whole numbers below this size are offered as signed integers, and those below twice this as unsigned ones.
const MAX_INTEGER: f64 = i64::MAX as f64;

#[inline]
pub fn read<T: DeserializeOwned>(bridge: &mut Bridge<'_>, value: Value) -> Result<T> {
    let (copied_bytes, mut first_error) = (bridge.copied_bytes, None);
    loop {
        match T::deserialize(Reader { bridge, value: value.clone(), depth: 0, field: 0 }) {
            Ok(result) => return Ok(result),
            Err(error) => reconsider(bridge, &value, error, &mut first_error)?,
        }
        bridge.copied_bytes = copied_bytes;
    }
}

/// Succeeds if the conversion is worth starting again. Digits that suit a field in neither way are reported as they
/// were first offered.
#[cold]
fn reconsider(bridge: &mut Bridge<'_>, value: &Value, error: Error, earlier: &mut Option<Error>) -> Result<()> {
    let error = error.placed_in(bridge, value);
    let found = error.misfit().and_then(|misfit| misfit.found.as_ref());
    if bridge.guesses.as_mut().zip(found).is_some_and(|(guesses, found)| guesses.correct(found)) {
        *earlier = Some(error);
        return Ok(());
    }
    Err(earlier.take().filter(|earlier| found.is_some() && earlier.path() == error.path()).unwrap_or(error))
}

struct Reader<'b, 'a> {
    bridge: &'b mut Bridge<'a>,
    value: Value,
    depth: u32,
    /// Stands for the innermost field of a struct that the value is in.
    field: u64,
}

/// What serde can make of a value, going by its class.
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
    Other,
}

impl<'b, 'a> Reader<'b, 'a> {
    #[inline]
    fn form(&self) -> Form {
        let id = class_of(&self.value);
        let class = &self.bridge.runtime().program.classes[id.index()];
        match (id, class.kind, class.source) {
            (ClassId::NONE | ClassId::ABSENT, ..) => Form::Nothing,
            (ClassId::TRUE | ClassId::FALSE, ..) => Form::Boolean(id == ClassId::TRUE),
            (ClassId::ARRAY, ..) => Form::Array,
            (ClassId::STRUCT, ..) => Form::Struct,
            (_, ClassKind::Compound, SourceId::CORE) => Form::Core,
            (_, ClassKind::Compound, _) => Form::Variant { has_content: true },
            (_, ClassKind::Singleton, _) => Form::Variant { has_content: false },
            _ => Form::Other,
        }
    }

    fn class_name(&self) -> &'a str {
        self.bridge.runtime().class_name(class_of(&self.value))
    }

    #[inline]
    fn reader_of(&mut self, value: Value, field: u64) -> Result<Reader<'_, 'a>> {
        self.bridge.count_copy(PART_BYTES)?;
        Ok(Reader { depth: self.bridge.descend(self.depth)?, bridge: self.bridge, value, field })
    }

    #[inline]
    fn parts(self, names: Names<'a>) -> Parts<'b, 'a> {
        Parts { next: 0, length: self.bridge.mutator().len(&self.value).unwrap_or(0), names, whole: self }
    }

    /// A struct, or one of the program's compounds, opened.
    fn fields(mut self) -> Parts<'b, 'a> {
        let shapes = &self.bridge.runtime().shapes;
        let names = match (class_of(&self.value), self.value.kind()) {
            (ClassId::STRUCT, Kind::Record(shape)) if shape != shapes.dictionary() => {
                Names::Shaped(shapes.info(shape).keys(), raw::shape_number(shape))
            }
            _ => match shapes.open(self.bridge.mutator(), &self.value).map(|open| (open.keys().collect(), open.fields))
            {
                Some((keys, fields)) => {
                    self.value = fields;
                    Names::Listed(keys)
                }
                None => Names::Class(self.class_name()),
            },
        };
        self.parts(names)
    }

    fn entries(mut self, map: MapParts) -> Parts<'b, 'a> {
        self.value = map.values;
        Parts { next: map.skipped, length: map.rows, names: Names::Keys(map.keys), whole: self }
    }

    fn is_collection(&self) -> bool {
        let class = class_of(&self.value);
        self.bridge.worker().runtime().program.types.iter().any(|ty| &*ty.name == "Collection" && ty.contains(class))
    }

    #[cold]
    fn refusal(&self) -> Error {
        let storing = self
            .is_collection()
            .then_some("store it as an Array first, with `| save`, or for a matrix `| saveUnordered`");
        let hint = storing.or_else(|| retroframe_vm::misuse_of(self.bridge.worker(), &self.value));
        let hint = hint.map(|hint| format!("; {hint}")).unwrap_or_default();
        let value = retroframe_vm::brief(self.bridge.worker(), &self.value);
        Error::new(ErrorKind::Conversion, format!("{value} cannot be handed to the host as data{hint}"))
    }

    #[inline]
    fn visit_text<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let text = self.value.as_str().unwrap_or_default();
        self.bridge.count_copy(text.len())?;
        visitor.visit_str(text)
    }

    /// The integer that a String stands for, when the host's type has not said what it wants. No field can want a whole
    /// result to be one, so that stays the String that it is to the script.
    fn guess_integer(&mut self) -> Option<i128> {
        let integer = digits::long_integer(self.value.as_str()?).filter(|_| self.depth > 0)?;
        self.bridge.guesses.get_or_insert_default().is_integer(&self.value, integer, self.field).then_some(integer)
    }

    /// Computes a lazy collection, and opens what is then a Map.
    fn store(&mut self) -> Result<Option<MapParts>> {
        if MapParts::of(self.bridge.worker(), &self.value).is_none() && self.is_collection() {
            self.value = self.bridge.execute([self.value.clone()], |vm, [lazy]| vm.saved(lazy))?;
        }
        Ok(MapParts::of(self.bridge.worker(), &self.value))
    }

    fn visit_collection<'de, V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        match self.store()? {
            Some(map) => visitor.visit_map(&mut self.entries(map)),
            None if matches!(self.form(), Form::Core) => Err(self.refusal()),
            None => self.deserialize_any(visitor),
        }
    }

    fn visit_fields<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(&mut self.fields())
    }

    fn visit_elements<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let mut parts = self.parts(Names::Positions);
        let sequence = visitor.visit_seq(&mut parts);
        if sequence.is_ok() && parts.next < parts.length {
            return Err(de::Error::invalid_length(parts.length, &"fewer elements"));
        }
        sequence
    }

    #[inline]
    fn visit_scalar<'de, V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        match self.value.kind() {
            Kind::Number(number) if number < MAX_INTEGER && number as i64 as f64 == number => {
                visitor.visit_i64(number as i64)
            }
            Kind::Number(number) if (MAX_INTEGER..2.0 * MAX_INTEGER).contains(&number) => {
                visitor.visit_u64(number as u64)
            }
            Kind::Number(number) => visitor.visit_f64(number),
            Kind::Bits32(bits) => visitor.visit_u32(bits),
            Kind::Text => match self.guess_integer() {
                Some(negative @ ..0) => visitor.visit_i64(negative as i64),
                Some(integer) => visitor.visit_u64(integer as u64),
                None => self.visit_text(visitor),
            },
            _ => match self.form() {
                Form::Nothing => {
                    self.bridge.has_met_gap |= self.value.is_identical(&ABSENT);
                    visitor.visit_unit()
                }
                Form::Boolean(truth) => visitor.visit_bool(truth),
                Form::Variant { has_content: false } => visitor.visit_str(self.class_name()),
                _ => Err(self.refusal()),
            },
        }
    }
}

/// A type that asks for text gets it, however many digits it has.
macro_rules! texts {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            if self.value.as_str().is_some() { self.visit_text(visitor) } else { self.deserialize_any(visitor) }
        }
    )*};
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
            let digits = long.as_deref().or(self.value.as_str()).filter(|digits| digits.len() >= MIN_DIGITS);
            match digits.and_then(|digits| digits.parse().ok()) {
                Some(integer) => visitor.$visit(integer),
                None => self.deserialize_str(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_, '_> {
    type Error = Error;

    /// This recurses, so each kind of value has a function, and a native frame, of its own.
    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Some(small) = self.value.as_int() {
            return visitor.visit_i64(small.into());
        }
        match self.form() {
            Form::Array => self.visit_elements(visitor),
            Form::Struct | Form::Variant { has_content: true } => self.visit_fields(visitor),
            Form::Core => self.visit_collection(visitor),
            _ => self.visit_scalar(visitor),
        }
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.as_number() {
            Some(number) => visitor.visit_f64(number),
            None => self.deserialize_str(visitor),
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
        let content = if is_namesake { self.bridge.mutator().get(&self.value, 0) } else { Ok(self.value.clone()) };
        let (content, field) = (self.bridge.check(content)?, self.field);
        visitor.visit_newtype_struct(self.reader_of(content, field)?)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let field_count = || Some(self.bridge.runtime().shapes.open(self.bridge.mutator(), &self.value)?.field_count());
        match (self.form(), self.value.as_str()) {
            (_, Some(name)) => self.bridge.count_copy(name.len()).and(visitor.visit_enum(name.into_deserializer())),
            (Form::Variant { has_content: false }, _) => visitor.visit_enum(self.class_name().into_deserializer()),
            (Form::Variant { has_content: true }, _) => visitor.visit_enum(MapAccessDeserializer::new(self.fields())),
            (Form::Struct, _) if field_count() == Some(1) => {
                visitor.visit_enum(MapAccessDeserializer::new(self.fields()))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    texts! {
        deserialize_char deserialize_str deserialize_string deserialize_bytes deserialize_byte_buf deserialize_identifier
        deserialize_f32
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 u8 u16 u32 unit unit_struct seq tuple tuple_struct map struct
    }
}

/// The elements of an array, the fields of a struct, the content of a compound, or the entries of a Map.
struct Parts<'b, 'a> {
    /// Its value is the frame that has the parts.
    whole: Reader<'b, 'a>,
    names: Names<'a>,
    next: usize,
    length: usize,
}

enum Names<'a> {
    Positions,
    /// With the number of the shape that has them.
    Shaped(&'a [Shared], u32),
    Listed(Box<[Value]>),
    Class(&'a str),
    /// The array of a Map's keys.
    Keys(Value),
}

impl<'a> Parts<'_, 'a> {
    #[inline]
    fn name(&self, index: usize) -> Option<&str> {
        match &self.names {
            Names::Shaped(keys, _) => keys.get(index)?.as_str(),
            Names::Listed(keys) => keys.get(index)?.as_str(),
            Names::Class(name) => Some(name),
            Names::Positions | Names::Keys(_) => None,
        }
    }

    #[inline]
    fn get(&self, frame: &Value, index: usize) -> Result<Value> {
        self.whole.bridge.check(self.whole.bridge.mutator().get(frame, index))
    }

    /// An error that has come of the part at `index`, or of its key, as the whole sees it.
    #[cold]
    fn blame(&self, error: Error, index: usize, is_key: bool) -> Error {
        let (bridge, part) = (&*self.whole.bridge, |frame| self.get(frame, index).unwrap_or_default());
        match (&self.names, self.name(index)) {
            (Names::Keys(keys), _) => {
                let culprit = part(if is_key { keys } else { &self.whole.value });
                error.placed_in(bridge, &culprit).within(Step::Key(bridge.worker(), &part(keys)))
            }
            (_, name) => {
                error.placed_in(bridge, &part(&self.whole.value)).within(name.map_or(Step::Index(index), Step::Field))
            }
        }
    }

    #[inline]
    fn next_part(&mut self) -> Result<Reader<'_, 'a>> {
        let part = self.get(&self.whole.value, self.next)?;
        let field = match self.names {
            Names::Shaped(_, shape) => u64::from(shape) << 32 | self.next as u64,
            Names::Listed(_) => self.next as u64 + 1,
            _ => self.whole.field,
        };
        self.next += 1;
        self.whole.reader_of(part, field)
    }

    /// Passes over a Map's holes, and gives the key of its next entry.
    fn next_entry(&mut self) -> Result<Option<Value>> {
        let Names::Keys(keys) = &self.names else { return Ok(None) };
        while self.next < self.length {
            if !self.get(&self.whole.value, self.next)?.is_identical(&ABSENT) {
                return self.get(keys, self.next).map(Some);
            }
            self.next += 1;
        }
        Ok(None)
    }
}

impl<'de> de::SeqAccess<'de> for Parts<'_, '_> {
    type Error = Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        (self.next < self.length).then(|| de::MapAccess::next_value_seed(self, seed)).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.length - self.next)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_, '_> {
    type Error = Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if let Some(name) = self.name(self.next).filter(|_| self.next < self.length) {
            let (bytes, name) = (name.len(), seed.deserialize(name.into_deserializer()));
            return self.whole.bridge.count_copy(bytes).and(name).map(Some);
        }
        let (Some(key), field) = (self.next_entry()?, !self.whole.field) else { return Ok(None) };
        let key = seed.deserialize(self.whole.reader_of(key, field)?);
        key.map(Some).map_err(|error| self.blame(error, self.next, true))
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        let index = self.next;
        let outcome = seed.deserialize(self.next_part()?);
        outcome.map_err(|error| self.blame(error, index, false))
    }
}
