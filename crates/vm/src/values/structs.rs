//! Structs, in both of their forms.
//!
//! Most structs are records whose shape names their keys. But a shape is never freed, so a struct whose keys come from
//! data may be a *dictionary* instead: a record of two arrays, its keys in [`key_order`] and then its fields. Counts
//! free it like any other value. No program can tell the forms apart, and one set of keys can occur in both.
//!
//! So code that is given any struct reads it through [`Shapes::open`].

use super::shapes::{ShapeInfo, Shapes, key_order, shape_of};
use retroframe_heap::{Error, Mutator, Value};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::mem::take;

const KEYS: usize = 0;
const FIELDS: usize = 1;

/// A struct that is being read.
pub struct Struct<'a> {
    mutator: &'a Mutator,
    keys: Keys<'a>,
    /// A record or an array, with the fields in the order of their keys.
    pub fields: Value,
}

enum Keys<'a> {
    Shaped(&'a ShapeInfo),
    Stored(Value),
}

impl Struct<'_> {
    pub fn field_count(&self) -> usize {
        self.mutator.len(&self.fields).unwrap_or(0)
    }

    pub fn key(&self, position: usize) -> Option<Value> {
        match &self.keys {
            Keys::Shaped(info) => info.keys().get(position).map(|key| Value::clone(key)),
            Keys::Stored(keys) => self.mutator.get(keys, position).ok(),
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = Value> {
        (0..).map_while(|position| self.key(position))
    }

    pub fn names(&self) -> Vec<String> {
        self.keys().map(|key| key.as_str().unwrap_or_default().to_owned()).collect()
    }

    /// The position of the field with this name.
    pub fn find(&self, name: &Value) -> Option<usize> {
        if let Keys::Shaped(info) = self.keys {
            return info.find(name);
        }
        let (name, mut low, mut high) = (name.as_str()?, 0, self.field_count());
        while low < high {
            let middle = low.midpoint(high);
            match key_order(self.key(middle)?.as_str()?, name) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Some(middle),
            }
        }
        None
    }

    pub fn has_keys_of(&self, other: &Struct<'_>) -> bool {
        self.field_count() == other.field_count()
            && self.keys().zip(other.keys()).all(|(a, b)| a.as_str() == b.as_str())
    }

    pub fn has_keys(&self, keys: &[Box<str>]) -> bool {
        self.field_count() == keys.len() && self.keys().zip(keys).all(|(a, b)| a.as_str() == Some(&**b))
    }
}

/// Puts entries in [`key_order`], and gives a key that occurs twice, if one does.
pub fn sort_entries<'a>(entries: &mut [(&'a str, Value)]) -> Option<&'a str> {
    entries.sort_unstable_by(|a, b| key_order(a.0, b.0));
    entries.windows(2).find(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].0)
}

impl Shapes {
    #[inline]
    pub fn is_dictionary(&self, value: &Value) -> bool {
        shape_of(value) == Some(self.dictionary)
    }

    /// `None` unless the value is a struct.
    pub fn open<'a>(&'a self, mutator: &'a Mutator, value: &Value) -> Option<Struct<'a>> {
        let (keys, fields) = match self.of(value)? {
            info @ ShapeInfo::Struct(_) => (Keys::Shaped(info), value.clone()),
            ShapeInfo::Dictionary => (Keys::Stored(mutator.get(value, KEYS).ok()?), mutator.get(value, FIELDS).ok()?),
            _ => return None,
        };
        Some(Struct { mutator, keys, fields })
    }

    /// The frame that has a record's fields: the record itself, unless it is a dictionary.
    #[inline]
    pub fn fields_of(&self, mutator: &Mutator, record: Value) -> Result<Value, Error> {
        if self.is_dictionary(&record) { mutator.get(&record, FIELDS) } else { Ok(record) }
    }

    /// Lets `change` write the frame that has a record's fields.
    #[inline]
    pub(crate) fn change_fields<T>(
        &self,
        mutator: &Mutator,
        record: &mut Value,
        change: impl FnOnce(&mut Value) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if !self.is_dictionary(record) {
            return change(record);
        }
        let mut fields = mutator.take(record, FIELDS)?;
        let outcome = change(&mut fields);
        mutator.set(record, FIELDS, fields).and(outcome)
    }

    /// A struct with the keys of a dictionary, and `value` in each field.
    pub(crate) fn filled_like(&self, mutator: &Mutator, dictionary: &Value, value: &Value) -> Result<Value, Error> {
        let keys = mutator.get(dictionary, KEYS)?;
        let fields = mutator.filled(&self.sites[FIELDS], mutator.len(&keys)?, value)?;
        mutator.record(self.dictionary, &mut [keys, fields])
    }

    /// A struct whose keys data has chosen. The entries are [sorted](sort_entries), and their values are moved out.
    pub fn struct_of_data(&self, mutator: &Mutator, entries: &mut [(&str, Value)]) -> Result<Value, Error> {
        if let Some(shape) = self.for_data(entries.iter().map(|entry| entry.0))? {
            let mut fields: SmallVec<[Value; 16]> = entries.iter_mut().map(|entry| take(&mut entry.1)).collect();
            return mutator.record(shape, &mut fields);
        }
        let keys = self.dictionary_keys(mutator, entries.iter().map(|entry| entry.0))?;
        self.new_dictionary(mutator, keys, entries.iter_mut().map(|entry| take(&mut entry.1)))
    }

    /// The array that dictionaries with these keys can share. They are distinct, and in [`key_order`].
    pub fn dictionary_keys<'a>(
        &self,
        mutator: &Mutator,
        mut keys: impl ExactSizeIterator<Item = &'a str>,
    ) -> Result<Value, Error> {
        let mut array = mutator.array(&self.sites[KEYS], keys.len())?;
        keys.try_for_each(|key| mutator.push(&mut array, mutator.text(key)?))?;
        Ok(array)
    }

    /// A dictionary, from its [keys](Self::dictionary_keys) and a field for each.
    pub fn new_dictionary(
        &self,
        mutator: &Mutator,
        keys: Value,
        mut fields: impl ExactSizeIterator<Item = Value>,
    ) -> Result<Value, Error> {
        let mut array = mutator.array(&self.sites[FIELDS], fields.len())?;
        fields.try_for_each(|field| mutator.push(&mut array, field))?;
        mutator.record(self.dictionary, &mut [keys, array])
    }
}
