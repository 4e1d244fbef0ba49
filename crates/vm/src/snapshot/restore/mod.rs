//! Reading a snapshot: running its instructions on a stack of values.
//!
//! Invariant: whatever is on the stack is a whole and sound value, so an error at any point only has to drop it.

mod columns;
mod types;

use super::blocks::Input;
use super::charge::Charge;
use super::rules::{Inspector, SoundTrees};
use super::wire::op;
use super::{Error, Result, damaged};
use crate::host::{Machine, MapParts};
use crate::runtime::{Fault, Worker};
use crate::values::shapes::key_order;
use crate::values::{ABSENT, NONE, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Kind, Value, raw};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use std::hash::BuildHasher;
use std::io::Read;
use std::mem::take;
use types::{Type, Types};

/// Reads a snapshot, which must be all that the reader has.
pub fn restore(machine: &mut Machine, reader: &mut dyn Read) -> Result<Value> {
    let budget = machine.mutator().budget();
    let mut restorer = Restorer {
        input: Input::open(machine.worker(), reader)?,
        types: Types::new(budget),
        stack: Vec::new(),
        kept: Vec::new(),
        maps: FxHashMap::default(),
        trees: SoundTrees::default(),
        vectors: Charge::new(budget),
        tables: Charge::new(budget),
    };
    loop {
        match restorer.input.byte()? {
            op::END => break,
            instruction => restorer.run(machine, instruction)?,
        }
        machine.poll()?;
    }
    restorer.input.finish()?;
    let [value] = restorer.stack.try_into().map_err(|_| damaged("it does not hold exactly one value"))?;
    Ok(value)
}

struct Restorer<'a> {
    input: Input<'a>,
    types: Types,
    stack: Vec<Value>,
    kept: Vec<Value>,
    /// For an array of keys that may come again, by its address: a Map that holds it, whose table others can share.
    maps: FxHashMap<u64, Value>,
    trees: SoundTrees,
    vectors: Charge,
    tables: Charge,
}

/// Where the last `count` values start.
fn top(stack: &[Value], count: usize) -> Result<usize> {
    stack.len().checked_sub(count).ok_or_else(|| damaged("an instruction lacks its values"))
}

impl Restorer<'_> {
    fn run(&mut self, machine: &mut Machine, instruction: u8) -> Result<()> {
        let (worker, mutator) = (machine.worker(), machine.mutator());
        let value = match instruction {
            op::TYPE => return self.types.declare(worker, &mut self.input),
            op::INTEGER => Value::int(self.input.integer()?),
            op::DOUBLE => {
                Value::number(f64::from_le_bytes(self.input.array()?)).ok_or_else(|| damaged("a number is NaN"))?
            }
            op::U32 => Value::bits32(self.input.count()? as u32),
            op::TEXT => mutator.text(self.input.text()?)?,
            op::DIGITS => raw::flagged_text(mutator, self.input.text()?)?,
            op::MAKE => self.make(machine)?,
            op::ARRAY => {
                let (family, length) = (self.input.count()?, self.input.count()?);
                let batch = columns::read(worker, &self.types, &mut self.input, &mut self.stack)?;
                let site = worker.runtime().restored_sites.at(FxBuildHasher.hash_one((family, batch.outline)));
                // Codes take less room than the site's layout would reserve.
                let is_coded = family % 2 == 1;
                let mut array = mutator.array(&site, if is_coded { 0 } else { length })?;
                batch.append_to(mutator, &mut array, is_coded)?;
                let rest = length.saturating_sub(mutator.len(&array)?);
                mutator.reserve(&mut array, rest)?;
                array
            }
            op::ROWS => {
                let batch = columns::read(worker, &self.types, &mut self.input, &mut self.stack)?;
                let array = self.stack.last_mut().filter(|it| it.kind() == Kind::Array && raw::is_exclusive(it));
                let array = array.ok_or_else(|| damaged("some rows belong to no array"))?;
                let is_coded = raw::layout(array).is_some_and(|(layout, _)| layout.is_coded());
                return batch.append_to(mutator, array, is_coded);
            }
            op::KEEP => return Ok(self.vectors.push(&mut self.kept, self.stack[top(&self.stack, 1)?].clone())?),
            op::AGAIN => self.kept_value()?,
            op::CELL => {
                let site = worker.runtime().restored_sites.at(FxBuildHasher.hash_one("cells"));
                let cell = mutator.cell_of_class(ClassId::CELL.0 as u16, &site, NONE);
                self.vectors.push(&mut self.kept, cell.clone()).map(|()| cell)?
            }
            op::FILL => {
                let cell = Some(self.kept_value()?).filter(|cell| cell.kind() == Kind::Cell);
                let content = self.stack.swap_remove(top(&self.stack, 1)?);
                return Ok(mutator.store(&cell.ok_or_else(|| damaged("some content belongs to no cell"))?, content)?);
            }
            unknown => return Err(damaged(format_args!("there is no instruction {unknown}"))),
        };
        Ok(self.vectors.push(&mut self.stack, value)?)
    }

    fn kept_value(&mut self) -> Result<Value> {
        self.kept.get(self.input.count()?).cloned().ok_or_else(|| damaged("it refers to a value that was not kept"))
    }

    fn make(&mut self, machine: &mut Machine) -> Result<Value> {
        let (worker, mutator) = (machine.worker(), machine.mutator());
        let ty = self.types.get(self.input.count()?)?;
        let start = top(&self.stack, ty.part_count())?;
        let parts = &mut self.stack[start..];
        let value = match ty {
            Type::Symbol(symbol) => Value::symbol(*symbol),
            Type::Record { shape, .. } => mutator.record(*shape, parts)?,
            Type::Struct { keys, shape } => {
                let (shapes, names) = (&worker.runtime().shapes, keys.iter().map(|key| &**key));
                let granted = shape.get().map_or_else(|| shapes.for_data(names.clone()), |&known| Ok(known))?;
                match *shape.get_or_init(|| granted) {
                    Some(shape) => mutator.record(shape, parts)?,
                    None => {
                        let keys = shapes.dictionary_keys(mutator, names)?;
                        shapes.new_dictionary(mutator, keys, parts.iter_mut().map(take))?
                    }
                }
            }
            Type::Lambda { shape, order } => {
                let inspector = Inspector { worker, trees: &mut self.trees };
                if !order.iter().all(|(at, test)| test.accepts(&inspector, &parts[*at])) {
                    return Err(damaged("one of Core's lambdas holds a value of the wrong kind"));
                }
                let mut fields: SmallVec<[Value; 8]> = order.iter().map(|&(at, _)| take(&mut parts[at])).collect();
                mutator.record(*shape, &mut fields)?
            }
            Type::KeyedStruct => {
                check_keys(worker, &parts[0], &parts[1])?;
                mutator.record(worker.runtime().shapes.dictionary(), parts)?
            }
            Type::Form { shape, bound } => {
                if !bound.accepts(&mut Inspector { worker, trees: &mut self.trees }, parts)? {
                    return Err(damaged(format_args!("the parts of a {} do not agree", bound.form.name)));
                }
                mutator.record(*shape, &mut [bound.content_of(worker, parts)?])?
            }
            Type::Map => {
                let parts = [0, 1, 2].map(|index| take(&mut parts[index]));
                self.map(machine, parts)?
            }
        };
        self.stack.truncate(start);
        self.tables.raise_to(self.maps.capacity() * size_of::<(u64, Value)>() + self.trees.bytes())?;
        Ok(value)
    }

    fn map(&mut self, machine: &mut Machine, [keys, values, initial]: [Value; 3]) -> Result<Value> {
        let rows = rows_of(machine.worker(), [&keys, &values]).ok_or_else(|| damaged("a Map's arrays do not agree"))?;
        let (address, may_recur) = (raw::bits(&keys), rows > 0 && !raw::is_exclusive(&keys));
        let map = match self.maps.get(&address) {
            Some(known) => {
                let map = MapParts::with_values(machine.worker(), known.clone(), values)?;
                MapParts::with_initial(machine.worker(), map, initial)?
            }
            None => machine.map(keys, values, initial).map_err(Fault::Relayed)?.ok_or_else(|| {
                Error::Mismatch("the snapshot has a Map with two keys that this program takes to be equal".to_owned())
            })?,
        };
        let (worker, mutator) = (machine.worker(), machine.mutator());
        if let Some(MapParts { keys, values, .. }) = MapParts::of(worker, &map).filter(|it| it.entries < it.rows) {
            for (key, value) in mutator.iter(&keys)?.zip(mutator.iter(&values)?) {
                worker.check_limits()?;
                if key.is_identical(&ABSENT) && !value.is_identical(&ABSENT) {
                    return Err(damaged("a Map has a value with no key"));
                }
            }
        }
        if may_recur {
            self.maps.entry(address).or_insert_with(|| map.clone());
        }
        Ok(map)
    }
}

/// The length of two Arrays, if it is the same and any rows that they have are in columns.
fn rows_of(worker: &Worker, arrays: [&Value; 2]) -> Option<usize> {
    let length = |array: &Value| {
        let length = worker.mutator.len(array).ok().filter(|_| class_of(array) == ClassId::ARRAY);
        length.filter(|&length| length == 0 || array.kind() == Kind::Array)
    };
    length(arrays[0]).filter(|&rows| length(arrays[1]) == Some(rows))
}

fn check_keys(worker: &Worker, keys: &Value, fields: &Value) -> Result<()> {
    rows_of(worker, [keys, fields]).ok_or_else(|| damaged("a struct's keys and fields do not agree"))?;
    let mut last = NONE;
    for key in worker.mutator.iter(keys)? {
        worker.check_limits()?;
        if !key.as_str().is_some_and(|key| last.as_str().is_none_or(|last| key_order(last, key).is_lt())) {
            return Err(types::keys_out_of_order());
        }
        last = key;
    }
    Ok(())
}
