//! Maps with plain keys. `core/maps.r8t` describes the representation; here rows and slots count from zero.
//!
//! Whatever makes an array is left to Core, so that keys and values keep their sites.

use super::equality::equal_plain;
use super::{ANY, Context, Shortcut, parts_mut, reads, updates};
use crate::primitives::{Outcome, hash_of_text, hash_seed, structural_hash};
use crate::runtime::Fault;
use crate::values::maps::{COUNT, HASHES, INITIAL, KEYS, Ring, SKIPPED, SLOTS, VALUES};
use crate::values::{self, ABSENT, NONE, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Error, Kind, Shared, Value, raw};
use smallvec::SmallVec;
use std::mem::take;

/// Core's `mostUnslottedRows`.
const MAX_UNSLOTTED_ROWS: usize = 8;
/// Core's `mostMixedParts`.
const MAX_MIXED_PARTS: usize = 8;

pub(super) const SHORTCUTS: &[Shortcut] = &[
    reads("at", 2, "Map", get),
    reads("atIndex", 2, "Map", get).via("at"),
    reads("rowOf", 2, ANY, row_of),
    reads("size", 1, "Map", |context, args| context.field(&parts(context, &args[0])?, COUNT)),
    updates("replaceElement", 3, "Map", replace),
    updates("replaceIndex", 3, "Map", replace).via("replaceElement"),
    updates("startUpdate", 2, "Map", take_out),
    updates("startUpdateIndex", 2, "Map", take_out).via("startUpdate"),
    updates("at", 2, "MapUpdater", put_back),
];

fn parts(context: &Context<'_>, map: &Value) -> Option<Value> {
    context.unwatched().and_then(|()| context.content(map, context.core().map))
}

fn as_count(value: &Value) -> Option<usize> {
    value.as_int()?.try_into().ok()
}

fn stirred(word: u32, shift: u32, factor: u32) -> u32 {
    (word ^ word >> shift).wrapping_mul(factor)
}

/// Core's `hashOf` and its steps, for a key to which no method of a program's applies.
#[inline]
fn hash_of(context: &Context<'_>, key: &Value) -> Option<(u32, usize)> {
    (!context.runtime().shapes.is_dictionary(key)).then_some(())?;
    let parts = matches!(class_of(key), ClassId::ARRAY | ClassId::STRUCT).then(|| context.mutator().len(key));
    let Some(Ok(parts @ ..=MAX_MIXED_PARTS)) = parts else { return Some((hash_of_part(context, key)?, 0)) };
    let names = context.runtime().shapes.of(key).map_or(&[][..], |shape| shape.keys());
    let mixed = |hash: u32, part: u32| stirred(hash ^ part, 16, 2_654_435_761);
    let mix = |hash, index| {
        let hash = names.get(index).map_or(Some(hash), |name: &Shared| Some(mixed(hash, hash_of_text(name)?)))?;
        Some(mixed(hash, hash_of_part(context, &context.mutator().get(key, index).ok()?)?))
    };
    Some(((0..parts).try_fold(hash_seed(), mix)?, parts + 1))
}

#[inline]
fn hash_of_part(context: &Context<'_>, key: &Value) -> Option<u32> {
    if let Some(int) = key.as_int() {
        return Some(stirred(stirred((int as u32).wrapping_mul(hash_seed()), 16, 2_246_822_507), 15, 3_266_489_909));
    }
    match class_of(key) {
        ClassId::STRING => hash_of_text(key),
        ClassId::NUMBER | ClassId::ARRAY | ClassId::STRUCT => structural_hash(&context.call, key).ok()?.as_bits32(),
        _ => None,
    }
}

#[inline]
fn word(context: &Context<'_>, words: &Value, index: usize) -> Option<u32> {
    context.element(words, index)?.as_bits32()
}

/// The row that a slot holds, if any.
#[inline]
fn row_in(context: &Context<'_>, slots: &Value, slot: usize) -> Option<Option<usize>> {
    Some((word(context, slots, slot)? as usize).checked_sub(1))
}

fn slot_content(row: Option<usize>) -> Value {
    Value::bits32(row.map_or(0, |row| row as u32 + 1))
}

/// Where a key is, or else where it belongs.
struct Probe {
    hash: u32,
    /// `None` in a short Map, which has no slots.
    slot: Option<usize>,
    row: Option<usize>,
    steps: usize,
}

#[inline]
fn probe(context: &Context<'_>, [keys, hashes, slots]: [&Value; 3], key: &Value) -> Option<Probe> {
    let (hash, mut steps) = hash_of(context, key)?;
    let mut has_key = |row| {
        steps += 1;
        if word(context, hashes, row)? != hash {
            return Some(false);
        }
        let (is_equal, steps_to_compare) = equal_plain(context, &context.element(keys, row)?, key)?;
        steps += steps_to_compare;
        Some(is_equal)
    };
    // A Map that has never had an entry has no arrays.
    let (mut rows, ring) = (0..context.length(keys).unwrap_or(0), context.length(slots).map(Ring));
    let mut slot = ring.map(|ring| ring.home(hash));
    loop {
        let row = match slot {
            Some(slot) => row_in(context, slots, slot)?,
            None => rows.next_back(),
        };
        if row.map_or(Some(true), &mut has_key)? {
            return Some(Probe { hash, slot, row, steps: steps + usize::from(row.is_none()) });
        }
        slot = ring.zip(slot).map(|(ring, slot)| ring.after(slot));
    }
}

#[inline]
fn look_up(context: &Context<'_>, parts: &Value, key: &Value) -> Option<Probe> {
    let part = |index| context.field(parts, index);
    probe(context, [&part(KEYS)?, &part(HASHES)?, &part(SLOTS)?], key)
}

fn get(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    let parts = parts(context, &args[0])?;
    let probe = look_up(context, &parts, &args[1])?;
    let value = probe.row.map_or(Some(ABSENT), |row| context.element(&context.field(&parts, VALUES)?, row))?;
    context.take_steps(probe.steps).map(|()| value)
}

fn row_of(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    let probe = look_up(context, &parts(context, &args[0])?, &args[1])?;
    context.take_steps(probe.steps).map(|()| values::count(probe.row.map_or(0, |row| row + 1)))
}

fn column_at(context: &Context<'_>, map: &Value, column: usize, position: &Value) -> Option<Value> {
    let parts = parts(context, map)?;
    let row = as_count(&context.field(&parts, SKIPPED)?)? + as_count(position)?.checked_sub(1)?;
    context.element(&context.field(&parts, column)?, row)
}

pub(super) fn key_at(context: &Context<'_>, map: &Value, position: &Value) -> Option<Value> {
    column_at(context, map, KEYS, position)
}

pub(super) fn value_at(context: &Context<'_>, map: &Value, position: &Value) -> Option<Value> {
    column_at(context, map, VALUES, position)
}

/// The parts of a map whose arrays can all be changed in place, and a probe for the key.
#[inline]
fn open<'m>(context: &Context<'_>, map: &'m mut Value, key: &Value) -> Option<(&'m mut [Value; 7], Probe)> {
    let parts: &mut [Value; 7] = parts_mut(map)?.try_into().ok()?;
    let is_ours = |column: &Value| raw::is_exclusive(column) && column.kind() == Kind::Array;
    (parts[..SLOTS].iter().all(is_ours) && (is_ours(&parts[SLOTS]) || parts[SLOTS].is_identical(&NONE)))
        .then_some(())?;
    let probe = probe(context, [&parts[KEYS], &parts[HASHES], &parts[SLOTS]], key)?;
    Some((parts, probe))
}

/// Core's `claimRow`. Gives the key's row, which is added with the value that `initial` makes if there is none.
#[inline]
fn claim_row(
    context: &Context<'_>,
    (parts, probe): (&mut [Value; 7], Probe),
    key: &mut Value,
    initial: impl FnOnce(&[Value; 7]) -> Value,
) -> Option<Result<usize, Error>> {
    let mutator = context.mutator();
    if let Some(row) = probe.row {
        return context.take_steps(probe.steps).map(|()| Ok(row));
    }
    let (row, count) = (mutator.len(&parts[KEYS]).ok()?, as_count(&parts[COUNT])? + 1);
    let has_room = |slots| (if (33..131_072).contains(&slots) { 4 } else { 2 }) * count <= slots;
    context.length(&parts[SLOTS]).map_or(row < MAX_UNSLOTTED_ROWS, has_room).then_some(())?;
    context.take_steps(probe.steps)?;
    let add = || {
        let value = initial(parts);
        mutator.push(&mut parts[KEYS], take(key))?;
        mutator.push(&mut parts[VALUES], value)?;
        mutator.push(&mut parts[HASHES], Value::bits32(probe.hash))?;
        parts[COUNT] = values::count(count);
        probe.slot.map_or(Ok(()), |slot| mutator.set(&mut parts[SLOTS], slot, slot_content(Some(row)))).map(|()| row)
    };
    Some(add())
}

fn replace(context: &Context<'_>, args: &mut [Value]) -> Option<Outcome> {
    let [map, key, value] = args else { return None };
    let (parts, probe) = open(context, map, key)?;
    let outcome = match probe.row {
        Some(row) if value.is_identical(&ABSENT) => remove(context, parts, row, &probe)?,
        None if value.is_identical(&ABSENT) => Ok(context.take_steps(probe.steps)?),
        Some(row) => {
            context.take_steps(probe.steps).map(|()| context.mutator().set(&mut parts[VALUES], row, take(value)))?
        }
        None => claim_row(context, (parts, probe), key, |_| take(value))?.map(drop),
    };
    Some(outcome.map(|()| take(map)).map_err(Fault::from))
}

/// Slots, and what they are to hold.
type Changes = SmallVec<[(usize, Option<usize>); 8]>;

/// What Core's `vacate` would write, and its steps.
fn plan_vacating(context: &Context<'_>, parts: &[Value; 7], mut gap: usize, hash: u32) -> Option<(Changes, usize)> {
    let ring = Ring(context.length(&parts[SLOTS])?);
    let (mut changes, mut slot) = (Changes::new(), ring.after(gap));
    while let Some(row) = row_in(context, &parts[SLOTS], slot)? {
        if ring.distance(ring.home(word(context, &parts[HASHES], row)?), slot) >= ring.distance(gap, slot) {
            changes.push((std::mem::replace(&mut gap, slot), Some(row)));
        }
        slot = ring.after(slot);
    }
    changes.push((gap, None));
    Some((changes, ring.distance(ring.home(hash), slot) + 1))
}

/// Core's `withoutRow`, unless that would close up the holes.
fn remove(context: &Context<'_>, parts: &mut [Value; 7], row: usize, probe: &Probe) -> Option<Result<(), Error>> {
    let (count, skipped) = (as_count(&parts[COUNT])?.checked_sub(1)?, as_count(&parts[SKIPPED])?);
    // Core compares with the count from before the removal.
    let rows = context.length(&parts[KEYS]).filter(|&rows| rows <= 2 * (count + 1) + 8)?;
    let (changes, steps_to_vacate) = match probe.slot {
        Some(slot) => plan_vacating(context, parts, slot, probe.hash)?,
        None => Default::default(),
    };
    let is_hole = |&later: &usize| context.element(&parts[KEYS], later).is_some_and(|key| key.is_identical(&ABSENT));
    let newly_skipped = if row == skipped { 1 + (row + 1..rows).take_while(is_hole).count() } else { 0 };
    context.take_steps(probe.steps + steps_to_vacate + newly_skipped)?;

    (parts[COUNT], parts[SKIPPED]) = (values::count(count), values::count(skipped + newly_skipped));
    let (mutator, mut changes) = (context.mutator(), changes.into_iter());
    let mut write = || {
        changes.try_for_each(|(slot, row)| mutator.set(&mut parts[SLOTS], slot, slot_content(row)))?;
        mutator.set(&mut parts[KEYS], row, ABSENT)?;
        mutator.set(&mut parts[VALUES], row, ABSENT)
    };
    Some(write())
}

fn take_out(context: &Context<'_>, args: &mut [Value]) -> Option<Outcome> {
    let ([map, key], updater) = (args, context.core().map_updater?) else { return None };
    let (parts, probe) = open(context, map, key)?;
    let row = claim_row(context, (parts, probe), key, |parts| parts[INITIAL].clone())?;
    let taken = row.and_then(|row| Ok((row, context.mutator().take(&mut parts[VALUES], row)?)));
    Some(taken.map_err(Fault::from).and_then(|(row, value)| {
        *map = context.compound(updater, context.array(&mut [take(map), values::count(row + 1)])?)?;
        Ok(value)
    }))
}

fn put_back(context: &Context<'_>, args: &mut [Value]) -> Option<Outcome> {
    let [updater, value] = args else { return None };
    let [map, row] = parts_mut(updater)? else { return None };
    let (values, row) = (parts_mut(map)?.get_mut(VALUES)?, as_count(row)?.checked_sub(1)?);
    (raw::is_exclusive(values) && !value.is_identical(&ABSENT)).then_some(())?;
    Some(context.mutator().set(values, row, take(value)).map(|()| take(map)).map_err(Fault::from))
}
