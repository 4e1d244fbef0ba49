//! Maps, taken apart and put together from outside a program. `core/maps.r8t` describes the representation.

use super::Machine;
use crate::program::MAP;
use crate::runtime::{Report, Worker};
use crate::values::maps::{COUNT, INITIAL, KEYS, SKIPPED, VALUES};
use crate::values::{NONE, class_of};
use retroframe_compiler::program::SourceId;
use retroframe_heap::{Error, Kind, Value};
use std::sync::Arc;

/// Far more than it takes to hash a plain key and find its slot.
const FREE_STEPS_PER_ROW: i64 = 32;

/// What a Map holds, without its hash table.
pub struct MapParts {
    /// Two Arrays with a row for each entry, and for each hole that a removed one has left. A hole's key is Absent.
    pub keys: Value,
    pub values: Value,
    pub initial: Value,
    pub rows: usize,
    pub entries: usize,
    /// The holes ahead of the first entry.
    pub skipped: usize,
}

impl MapParts {
    /// `None` unless the value is a Map.
    pub fn of(worker: &Worker, map: &Value) -> Option<MapParts> {
        let (mutator, class) = (&worker.mutator, &worker.runtime().program.classes[class_of(map).index()]);
        let content = (class.source == SourceId::CORE && &*class.name == MAP).then(|| mutator.get(map, 0))?.ok()?;
        let field = |index| mutator.get(&content, index).ok();
        let count = |index| usize::try_from(field(index)?.as_int()?).ok();
        // One that has never had an entry has no arrays.
        let array = |index| match field(index)? {
            array if matches!(array.kind(), Kind::Array | Kind::Record(_)) => Some(array),
            _ => mutator.record(worker.runtime().shapes.short_array(0)?, &mut []).ok(),
        };
        let (keys, values, initial) = (array(KEYS)?, array(VALUES)?, field(INITIAL)?);
        let (rows, entries, skipped) = (mutator.len(&keys).ok()?, count(COUNT)?, count(SKIPPED)?);
        Some(MapParts { keys, values, initial, rows, entries, skipped })
    }

    pub fn with_initial(worker: &Worker, map: Value, initial: Value) -> Result<Value, Error> {
        Self::with_part(worker, map, INITIAL, initial)
    }

    /// A Map that shares the keys and the table of one that has rows. `values` has as many, with the same holes.
    pub(crate) fn with_values(worker: &Worker, map: Value, values: Value) -> Result<Value, Error> {
        Self::with_part(worker, map, VALUES, values)
    }

    fn with_part(worker: &Worker, mut map: Value, index: usize, part: Value) -> Result<Value, Error> {
        let (mutator, mut content) = (&worker.mutator, worker.mutator.get(&map, 0)?);
        mutator.set(&mut content, index, part)?;
        mutator.set(&mut map, 0, content).map(|()| map)
    }
}

impl Machine {
    /// The Map of two arrays of one length, which are columns; or `None` if a key occurs twice.
    ///
    /// Data that comes in takes no steps, so the run is lent enough of them for keys that are plain.
    pub fn map(&mut self, keys: Value, values: Value, initial: Value) -> Result<Option<Value>, Arc<Report>> {
        let loan = FREE_STEPS_PER_ROW * (self.mutator().len(&keys).unwrap_or(0) as i64 + 1);
        let fuel = self.worker().fuel.replace(self.worker().fuel.get() + loan);
        let map = self.call_core("vmMap", vec![keys, values, initial]);
        self.worker().fuel.update(|left| left.min(fuel));
        Ok(Some(map?).filter(|map| !map.is_identical(&NONE)))
    }
}
