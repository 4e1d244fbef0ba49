//! A value as the file formats see it: one of a few kinds, with nothing lazy about it.
//!
//! Invariant: every look at a value counts towards the next poll, so no writer can outlast a limit, even on a value
//! that holds the same part 2^60 times.

use super::{Result, WriteOptions};
use crate::Error;
use crate::charge::Charge;
use hashbrown::HashMap;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Kind, Shape, Value};
use retroframe_vm::values::{self, ABSENT, class_of};
use retroframe_vm::{Fault, Limit, Machine};
use std::cell::OnceCell;
use std::io::{self, Write};
use std::rc::Rc;

pub const KEY: &str = "key";
pub const VALUE: &str = "value";

const MAX_BATCH_BYTES: usize = 2 << 20;
const MAX_DICTIONARY_FIELDS: usize = 1024;
const WORK_BETWEEN_POLLS: usize = 4096;
/// Writing this many bytes of a text takes about as long as looking at a value.
const BYTES_PER_LOOK: usize = 64;

#[derive(Clone)]
pub enum View {
    /// None or Absent.
    Missing,
    Boolean(bool),
    Number(f64),
    /// A String, or the print form of something that files have no form for.
    Text(Value),
    /// An Array.
    List(Value),
    Struct(Value, Rc<Fields>),
    /// An Array of `[key, value]`.
    Map(Value),
}

/// A struct's keys in the order of output, each with its position in the struct.
pub struct Fields {
    /// Tells it from the others of its viewer.
    pub id: usize,
    pub keys: Vec<(String, usize)>,
}

pub struct Viewer<'a> {
    pub machine: &'a mut Machine,
    /// About how much of a result is computed, or copied out of the heap, at a time.
    pub batch_bytes: usize,
    ranks: HashMap<&'a str, usize>,
    fields: HashMap<Shape, Rc<Fields>>,
    /// Emptied when it has [`MAX_DICTIONARY_FIELDS`], since a stream may have ever new keys.
    dictionary_fields: HashMap<Vec<String>, Rc<Fields>>,
    last_fields_id: usize,
    entry_shape: OnceCell<std::result::Result<Shape, retroframe_heap::Error>>,
    work: usize,
}

impl<'a> Viewer<'a> {
    pub fn new(machine: &'a mut Machine, options: &'a WriteOptions) -> Viewer<'a> {
        // In reverse, so that a name that two inputs have takes its place from the first.
        let ranks = options.column_order.iter().enumerate().rev().map(|(rank, name)| (name.as_str(), rank)).collect();
        let batch_bytes = (machine.mutator().budget().limit_bytes() / 64).clamp(1, MAX_BATCH_BYTES);
        let (fields, dictionary_fields) = Default::default();
        Viewer {
            machine,
            batch_bytes,
            ranks,
            fields,
            dictionary_fields,
            last_fields_id: 0,
            entry_shape: OnceCell::new(),
            work: 0,
        }
    }

    /// Sorts the inputs' columns first, in their order.
    pub fn rank(&self, name: &str) -> usize {
        self.ranks.get(name).copied().unwrap_or(usize::MAX)
    }

    pub fn checked<T>(&self, outcome: std::result::Result<T, impl Into<Fault>>) -> Result<T> {
        outcome.map_err(|fault| Error::of_fault(self.machine, fault))
    }

    pub fn len(&self, frame: &Value) -> Result<usize> {
        self.checked(self.machine.mutator().len(frame))
    }

    #[inline]
    pub fn get(&self, frame: &Value, index: usize) -> Result<Value> {
        self.checked(self.machine.mutator().get(frame, index))
    }

    #[inline]
    pub fn view_at(&mut self, frame: &Value, index: usize) -> Result<View> {
        self.view(self.get(frame, index)?)
    }

    /// A list's element, unless it is Absent. A filter leaves those behind, and they are not rows.
    pub fn row_at(&mut self, list: &Value, index: usize) -> Result<Option<View>> {
        let element = self.get(list, index)?;
        let is_absent = element.is_identical(&ABSENT);
        Ok(Some(self.view(element)?).filter(|_| !is_absent))
    }

    /// A Map's entry, as the struct `{key, value}`.
    pub fn entry_at(&mut self, entries: &Value, index: usize) -> Result<View> {
        let entry = self.get(entries, index)?;
        let shape = *self.entry_shape.get_or_init(|| self.machine.runtime().shapes.for_struct([KEY, VALUE]));
        let fields = &mut [self.get(&entry, 0)?, self.get(&entry, 1)?];
        self.view(self.checked(shape.and_then(|shape| self.machine.mutator().record(shape, fields)))?)
    }

    #[inline]
    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work >= WORK_BETWEEN_POLLS { self.poll() } else { Ok(()) }
    }

    pub fn poll(&mut self) -> Result<()> {
        self.work = 0;
        let polled = self.machine.poll();
        self.checked(polled)
    }

    /// Whether it is a collection that has to be computed to be seen.
    pub fn is_lazy(&self, value: &Value) -> bool {
        let runtime = self.machine.runtime();
        runtime.program.core_class("Range") == Some(class_of(value)) || runtime.is_lazy(value)
    }

    /// Whether it names the keys of a struct.
    pub fn is_struct(&self, shape: Shape) -> bool {
        matches!(self.machine.runtime().shapes.info(shape), retroframe_vm::ShapeInfo::Struct(_))
    }

    pub fn view(&mut self, value: Value) -> Result<View> {
        self.spend(1)?;
        let class = class_of(&value);
        Ok(match value.kind() {
            Kind::Number(number) => View::Number(number),
            Kind::Bits32(bits) => View::Number(bits.into()),
            Kind::Text => {
                self.spend(text_of(&value).len() / BYTES_PER_LOOK)?;
                View::Text(value)
            }
            _ if self.machine.runtime().shapes.is_dictionary(&value) => self.view_dictionary(&value)?,
            Kind::Record(shape) if class == ClassId::STRUCT => View::Struct(value, self.fields_of(shape)),
            _ if class == ClassId::ARRAY => View::List(value),
            _ if class == ClassId::NONE || class == ClassId::ABSENT => View::Missing,
            _ => match values::as_boolean(&value) {
                Some(truth) => View::Boolean(truth),
                None => self.view_other(value, class)?,
            },
        })
    }

    pub fn fields_of(&mut self, shape: Shape) -> Rc<Fields> {
        if let Some(known) = self.fields.get(&shape) {
            return known.clone();
        }
        let keys = self.machine.runtime().shapes.info(shape).keys().iter();
        let keys: Vec<String> = keys.map(|key| text_of(key).to_owned()).collect();
        let fields = self.new_fields(keys);
        self.fields.entry(shape).or_insert(fields).clone()
    }

    fn new_fields(&mut self, keys: Vec<String>) -> Rc<Fields> {
        let mut keys: Vec<(String, usize)> = keys.into_iter().zip(0..).collect();
        keys.sort_by_key(|(key, _)| self.rank(key));
        self.last_fields_id += 1;
        Rc::new(Fields { id: self.last_fields_id, keys })
    }

    /// A struct that holds its own keys, and an array of its fields.
    #[cold]
    fn view_dictionary(&mut self, value: &Value) -> Result<View> {
        let Some(open) = self.machine.runtime().shapes.open(self.machine.mutator(), value) else {
            return Ok(View::Missing);
        };
        let keys = open.names();
        let (array, known) = (open.fields, self.dictionary_fields.get(&keys).cloned());
        self.spend(keys.iter().map(|key| 1 + key.len() / BYTES_PER_LOOK).sum())?;
        let fields = known.unwrap_or_else(|| self.new_fields(keys.clone()));
        if self.dictionary_fields.len() == MAX_DICTIONARY_FIELDS {
            self.dictionary_fields.clear();
        }
        Ok(View::Struct(array, self.dictionary_fields.entry(keys).or_insert(fields).clone()))
    }

    #[cold]
    fn view_other(&mut self, value: Value, class: ClassId) -> Result<View> {
        let runtime = self.machine.runtime();
        let is_cores = |name| runtime.program.core_class(name) == Some(class);
        if is_cores("ReshapedArray") {
            return self.view_matrix(&value);
        } else if is_cores("Map") {
            return Ok(View::Map(self.machine.call_core("vmEntries", vec![value]).map_err(Error::Run)?));
        } else if self.is_lazy(&value) {
            let saved = self.machine.saved(value).map_err(Error::Run)?;
            if class_of(&saved) == class {
                return Err(Error::Unwritable("a collection with no end cannot be written".to_owned()));
            }
            return self.view(saved);
        }
        let mut printed = self.buffer();
        _ = self.machine.take_printed_misuse();
        let outcome = self.machine.print(value, &mut printed).map_err(Error::from);
        if let Some(cause) = self.machine.take_printed_misuse() {
            return Err(Error::Unwritable(format!("the result cannot be written as data: {cause}")));
        }
        Ok(View::Text(self.text_in(printed, outcome)?))
    }

    /// A matrix is `[sizes, elements]`, and is seen as a list of its slices along the first axis.
    fn view_matrix(&mut self, matrix: &Value) -> Result<View> {
        let content = self.get(matrix, 0)?;
        let (sizes, mut items) = (self.get(&content, 0)?, self.get(&content, 1)?);
        let size = |axis| Ok(self.get(&sizes, axis)?.as_number().unwrap_or(0.0) as usize);
        let sizes: Vec<usize> = (0..self.len(&sizes)?).map(size).collect::<Result<_>>()?;
        for axis in (1..sizes.len()).rev() {
            let (site, count) =
                (Default::default(), sizes[..axis].iter().fold(1, |count: usize, &size| count.saturating_mul(size)));
            let mut slices = self.checked(self.machine.mutator().array(&Default::default(), 0))?;
            for index in 0..count {
                let mutator = self.machine.mutator();
                let mut slice = self.checked(mutator.array(&site, 0))?;
                self.checked(mutator.extend(&mut slice, &items, index * sizes[axis]..(index + 1) * sizes[axis]))?;
                self.checked(mutator.push(&mut slices, slice))?;
                self.spend(1 + sizes[axis] / BYTES_PER_LOOK)?;
            }
            items = slices;
        }
        Ok(View::List(items))
    }

    pub fn buffer(&self) -> Buffer {
        Buffer { bytes: Vec::new(), charge: Charge::new(self.machine.mutator().budget()) }
    }

    /// What was written to a buffer, as a String.
    pub fn text_in(&self, buffer: Buffer, outcome: Result<()>) -> Result<Value> {
        match outcome {
            Ok(()) => self.checked(self.machine.mutator().text(&String::from_utf8_lossy(&buffer.bytes))),
            Err(Error::Output(_)) => Err(Error::of_fault(self.machine, Fault::Limit(Limit::Memory))),
            Err(other) => Err(other),
        }
    }
}

pub fn text_of(text: &Value) -> &str {
    text.as_str().unwrap_or_default()
}

/// Output that stays in memory, and fails only at the memory limit.
pub struct Buffer {
    bytes: Vec<u8>,
    charge: Charge,
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.charge.add(bytes.len()).map_err(|_| io::ErrorKind::OutOfMemory)?;
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
