//! A host's map on its way in. It becomes a Struct if all of its keys are strings, and otherwise a Map.

use super::into_script::{Place, Writer};
use super::misfit::Step;
use crate::{Error, ErrorKind, Result};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_vm::host::MapParts;
use retroframe_vm::values::{ABSENT, class_of, is_empty};
use serde::{Serialize, ser};
use std::mem::take;

pub struct MapWriter<'b, 'a> {
    writer: Writer<'b, 'a>,
    /// While it may be a Struct: its keys, one after another, and each field with the end of its key.
    names: String,
    fields: Vec<(usize, Value)>,
    /// Once it is to be a Map: the array of its keys, and that of its values.
    columns: Option<[Value; 2]>,
    has_pending_key: bool,
}

impl<'b, 'a> MapWriter<'b, 'a> {
    pub fn new(writer: Writer<'b, 'a>, length: usize) -> Result<Self> {
        let columns = matches!(writer.place, Place::Map).then(|| columns(&writer, length)).transpose()?;
        let room = if columns.is_some() { 0 } else { length.clamp(8, 1024) };
        let (names, fields) = (String::with_capacity(16 * room), Vec::with_capacity(room));
        Ok(MapWriter { writer, names, fields, columns, has_pending_key: false })
    }

    fn push_key(&mut self, key: Value) -> Result<()> {
        if self.columns.is_none() {
            let (bridge, mut columns) = (&*self.writer.bridge, columns(&self.writer, 0)?);
            for (name, field) in named(&self.names, &mut self.fields) {
                push_entry(&self.writer, &mut columns, [bridge.check(bridge.mutator().text(name))?, field])?;
            }
            self.columns = Some(columns);
        }
        let bridge = &*self.writer.bridge;
        self.columns.as_mut().map_or(Ok(()), |[keys, _]| bridge.check(bridge.mutator().push(keys, key)))
    }

    fn alternate(&mut self, is_key: bool) -> Result<()> {
        if std::mem::replace(&mut self.has_pending_key, is_key) == is_key {
            return Err(Error::new(
                ErrorKind::Conversion,
                "a map gave a key without a value, or a value without a key",
            ));
        }
        Ok(())
    }
}

fn named<'n>(names: &'n str, fields: &mut [(usize, Value)]) -> impl Iterator<Item = (&'n str, Value)> {
    let mut start = 0;
    fields.iter_mut().map(move |(end, field)| (&names[std::mem::replace(&mut start, *end)..*end], take(field)))
}

impl ser::SerializeMap for MapWriter<'_, '_> {
    type Ok = Value;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.alternate(true)?;
        let place = if self.columns.is_none() { Place::Key(&mut self.names) } else { Place::Anywhere };
        let key = self.writer.part("key", place, key)?;
        if is_empty(&key) { Ok(()) } else { self.push_key(key) }
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.alternate(false)?;
        let Some([keys, values]) = &mut self.columns else {
            let name = &self.names[self.fields.last().map_or(0, |(end, _)| *end)..];
            let field = self.writer.part(name, Place::Anywhere, value).map_err(|it| it.within(Step::Field(name)))?;
            self.fields.push((self.names.len(), field));
            return Ok(());
        };
        self.writer.append(values, value).map_err(|error| {
            let (worker, mutator) = (self.writer.bridge.worker(), self.writer.bridge.mutator());
            let key = mutator.iter(keys).ok().and_then(|mut keys| keys.next_back()).unwrap_or_default();
            error.within(Step::Key(worker, &key))
        })
    }

    fn end(mut self) -> Result<Value> {
        self.alternate(true)?;
        match self.columns.take() {
            Some(columns) => finish(&mut self.writer, columns),
            None => self.writer.bridge.struct_of_map(named(&self.names, &mut self.fields)),
        }
    }
}

fn columns(writer: &Writer<'_, '_>, length: usize) -> Result<[Value; 2]> {
    Ok([writer.new_array(writer.path_to("keys"), length)?, writer.new_array(writer.path_to("values"), length)?])
}

fn push_entry(writer: &Writer<'_, '_>, columns: &mut [Value; 2], entry: [Value; 2]) -> Result<()> {
    let (bridge, mut parts) = (&*writer.bridge, columns.iter_mut().zip(entry));
    bridge.check(bridge.worker().check_limits())?;
    bridge.check(parts.try_for_each(|(column, part)| bridge.mutator().push(column, part)))
}

fn finish(writer: &mut Writer<'_, '_>, [keys, values]: [Value; 2]) -> Result<Value> {
    let map = writer.bridge.execute([keys, values], |vm, [keys, values]| vm.map(keys, values, ABSENT))?;
    map.ok_or_else(|| Error::new(ErrorKind::Conversion, "a key of the Map occurs twice"))
}

/// What a [`Map`](crate::Map) stands for.
pub fn map_of(mut writer: Writer<'_, '_>, entries: &(impl Serialize + ?Sized)) -> Result<Value> {
    let made = writer.part("", Place::Map, entries)?;
    let (bridge, mutator) = (&*writer.bridge, writer.bridge.mutator());
    if MapParts::of(bridge.worker(), &made).is_some() {
        return Ok(made);
    }
    let refusal = || Error::new(ErrorKind::Conversion, "a Map is made of a map, or of a sequence of pairs");
    let length = |value: &Value| mutator.len(value).ok().filter(|_| class_of(value) == ClassId::ARRAY);
    let mut columns = columns(&writer, length(&made).ok_or_else(refusal)?)?;
    for pair in bridge.check(mutator.iter(&made))? {
        length(&pair).filter(|&length| length == 2).ok_or_else(refusal)?;
        push_entry(
            &writer,
            &mut columns,
            [bridge.check(mutator.get(&pair, 0))?, bridge.check(mutator.get(&pair, 1))?],
        )?;
    }
    finish(&mut writer, columns)
}

/// The same, for the pair of one and its initial value.
pub fn map_with_initial(mut writer: Writer<'_, '_>, pair: &(impl Serialize + ?Sized)) -> Result<Value> {
    let (pair, bridge) = (writer.part("", Place::Anywhere, pair)?, &*writer.bridge);
    let part = |index| bridge.check(bridge.mutator().get(&pair, index));
    bridge.check(MapParts::with_initial(bridge.worker(), part(0)?, part(1)?))
}
