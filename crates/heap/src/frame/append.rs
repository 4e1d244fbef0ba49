//! Appending many elements at once, a column at a time.
//!
//! Invariant: the array's layout is widened once, to hold the whole chunk, before anything is written; and its length
//! grows only when every column has been. An append that fails leaves the elements as they were.

use super::{ArrayBody, Frame};
use crate::layout::part::{self, Part};
use crate::layout::scalar::{encode, encode_symbol};
use crate::layout::{
    Cause, Layout, MAX_DEPTH, MAX_MELTED, MAX_NESTED_FIELDS, Node, Payload, Place, Scalar, Slot, Storage, Template,
};
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Shape, Symbol, Value};
use smallvec::SmallVec;
use std::borrow::Cow;
use std::rc::Rc;

/// Some values, laid out by column, for [`Mutator::append`].
#[non_exhaustive]
pub enum Chunk<'a> {
    /// One value, this many times.
    Repeated(Value, usize),
    /// Whole numbers, and the symbol that [`Chunk::NO_INTEGER`] stands for.
    Integers(&'a [i32], Symbol),
    /// Numbers, and the symbol that NaN stands for.
    Doubles(&'a [f64], Symbol),
    /// Values that repeat.
    Coded {
        /// They need be neither distinct nor used.
        values: Rc<[Value]>,
        /// An index in `values` for each element.
        codes: Cow<'a, [u32]>,
        /// What a code beyond `values` stands for.
        missing: Symbol,
    },
    /// Any values.
    Values(Vec<Value>),
    /// Records of one shape.
    Records {
        /// Their shape.
        shape: Shape,
        /// A chunk of `count` values for each field.
        fields: Vec<Chunk<'a>>,
        /// How many there are.
        count: usize,
    },
    /// Several chunks, interleaved.
    Mixed {
        /// Each is an index in `choices`, and stands for that choice's next value.
        tags: &'a [u8],
        /// Each has as many values as it has tags.
        choices: Vec<Chunk<'a>>,
    },
}

impl Chunk<'_> {
    /// Among [`Chunk::Integers`], this is not a number.
    pub const NO_INTEGER: i32 = i32::MIN;

    pub(super) fn len(&self) -> usize {
        match self {
            Chunk::Repeated(_, count) | Chunk::Records { count, .. } => *count,
            Chunk::Integers(numbers, _) => numbers.len(),
            Chunk::Doubles(numbers, _) => numbers.len(),
            Chunk::Coded { codes, .. } => codes.len(),
            Chunk::Values(values) => values.len(),
            Chunk::Mixed { tags, .. } => tags.len(),
        }
    }

    /// Checks what the writer relies on: that the parts agree about their lengths.
    fn check(&self, mutator: &Mutator) -> Result<(), Error> {
        let (parts, agree) = match self {
            Chunk::Records { shape, fields, count } => {
                let field_count = mutator.core().layouts.shape(*shape).ok_or(Error::WrongKind)?.field_count;
                (fields, field_count == fields.len() && fields.iter().all(|field| field.len() == *count))
            }
            Chunk::Mixed { tags, choices } => {
                let mut counts = [0; 256];
                tags.iter().for_each(|&tag| counts[usize::from(tag)] += 1);
                let is_each_used = choices.iter().zip(counts).all(|(choice, count)| choice.len() == count);
                (choices, is_each_used && choices.len() <= 256 && counts[choices.len()..].iter().all(|&n| n == 0))
            }
            _ => return Ok(()),
        };
        if agree { parts.iter().try_for_each(|part| part.check(mutator)) } else { Err(Error::OutOfRange) }
    }

    /// Each value on its own.
    pub fn values(&self, mutator: &Mutator) -> Result<Cow<'_, [Value]>, Error> {
        let apart = |parts: &[Chunk<'_>]| -> Result<Vec<_>, Error> {
            parts.iter().map(|part| Ok(part.values(mutator)?.into_owned().into_iter())).collect()
        };
        Ok(Cow::Owned(match self {
            Chunk::Values(values) => return Ok(Cow::Borrowed(values)),
            Chunk::Repeated(value, count) => vec![value.clone(); *count],
            Chunk::Integers(numbers, missing) => numbers.iter().map(|&number| integer(number, *missing)).collect(),
            Chunk::Doubles(numbers, missing) => numbers.iter().map(|&number| double(number, *missing)).collect(),
            Chunk::Coded { values, codes, missing } => codes
                .iter()
                .map(|&code| values.get(code as usize).map_or(Value::symbol(*missing), Value::clone))
                .collect(),
            Chunk::Records { shape, fields, count } => {
                let (mut columns, mut row) = (apart(fields)?, Vec::new());
                let mut record = || {
                    row.clear();
                    row.extend(columns.iter_mut().flat_map(Iterator::next));
                    mutator.record(*shape, &mut row)
                };
                (0..*count).map(|_| record()).collect::<Result<_, _>>()?
            }
            Chunk::Mixed { tags, choices } => {
                let mut choices = apart(choices)?;
                tags.iter().map(|&tag| choices[usize::from(tag)].next().unwrap_or_default()).collect()
            }
        }))
    }
}

fn integer(number: i32, missing: Symbol) -> Value {
    if number == Chunk::NO_INTEGER { Value::symbol(missing) } else { Value::int(number) }
}

fn double(number: f64, missing: Symbol) -> Value {
    Value::number(number).unwrap_or(Value::symbol(missing))
}

impl Mutator {
    /// Appends a chunk's values to an array.
    ///
    /// ```
    /// use retroframe_heap::{Chunk, Heap, Site, Symbol};
    /// let heap = Heap::new();
    /// let (mutator, point, nil) = (heap.enter(), heap.shape(0, 2), Symbol(1));
    /// let mut points = mutator.array(&Site::new(), 0).unwrap();
    /// let fields = vec![Chunk::Integers(&[1, 2], nil), Chunk::Doubles(&[0.5, f64::NAN], nil)];
    /// mutator.append(&mut points, &Chunk::Records { shape: point, fields, count: 2 }).unwrap();
    /// assert_eq!(mutator.element_bytes(&points), Ok(1 + 8));
    /// ```
    pub fn append(&self, array: &mut Value, chunk: &Chunk<'_>) -> Result<(), Error> {
        self.layout_for_chunk(array, chunk)?;
        self.make_writable(array, 0..0)?;
        self.convert_array(array)?;
        let frame = self.frame(array)?;
        self.reserve_unshared(frame, chunk.len())?;
        // SAFETY: the array is unshared and has room, and its layout holds all of a chunk that has been checked.
        unsafe { self.write_chunk(frame, chunk) }
    }

    /// Checks a chunk, and widens an array's plain layout to hold it.
    pub(super) fn layout_for_chunk(&self, array: &Value, chunk: &Chunk<'_>) -> Result<&Layout, Error> {
        chunk.check(self)?;
        let layouts = &self.core().layouts;
        let layout = layouts.by_id(self.array_frame(array)?.layout.plain().id).ok_or(Error::WrongKind)?.latest();
        let mut widening = Widening { mutator: self, enclosing: SmallVec::new(), cause: None };
        let lacking = widening.lacking(chunk, &layout.root);
        Ok(widening.cause.map_or(layout, |cause| layouts.evolve(layout, &lacking, cause)))
    }

    /// # Safety
    /// The array is unshared and has room, and its layout holds all of a chunk that has been checked. Any codes for
    /// the chunk have been written.
    pub(super) unsafe fn write_chunk(&self, array: Frame<'_>, chunk: &Chunk<'_>) -> Result<(), Error> {
        // SAFETY: the same contract.
        unsafe { Writer { mutator: self, array }.append(chunk) }
    }
}

/// A union's own byte, and its value for one choice.
type Tag = (Slot, u8);

/// The tag, if it has one, and the fields of the part of `node` that holds records of a shape.
fn compound_within(node: &Node, shape: Shape) -> Option<(Option<Tag>, &[Node])> {
    match node {
        Node::Compound(same, fields) if *same == shape => Some((None, fields)),
        Node::Union { selector, choices, .. } => choices.iter().enumerate().find_map(|(index, choice)| match choice {
            Node::Compound(same, fields) if *same == shape => {
                Some((selector.code(index).map(|code| (selector.slot, code as u8)), &fields[..]))
            }
            _ => None,
        }),
        _ => None,
    }
}

/// Works out how a layout must widen for a chunk.
struct Widening<'a> {
    mutator: &'a Mutator,
    enclosing: SmallVec<[Shape; MAX_DEPTH]>,
    /// The first thing that did not fit.
    cause: Option<Cause>,
}

impl Widening<'_> {
    /// A template that, joined with that of `node`, holds the chunk.
    fn lacking(&mut self, chunk: &Chunk<'_>, node: &Node) -> Template {
        match chunk {
            _ if chunk.len() == 0 || matches!(node, Node::Word(_)) => Template::Empty,
            Chunk::Repeated(value, _) => self.lacking_values([value], node),
            Chunk::Integers(numbers, missing) => {
                // Less one, the mark of a missing number wraps round to the top, and so is never the least.
                let (low, high, least) =
                    numbers.iter().fold((i32::MAX, i32::MIN, i32::MAX), |(low, high, least), &n| {
                        (low.min(n), high.max(n), least.min(n.wrapping_sub(1)))
                    });
                self.lacking_values(&[high, least.wrapping_add(1), low].map(|number| integer(number, *missing)), node)
            }
            Chunk::Doubles(numbers, missing) => {
                let is_nan = numbers.iter().fold(false, |is_nan, number| is_nan | number.is_nan());
                let witnesses = widest(numbers).into_iter().chain(is_nan.then_some(f64::NAN));
                self.lacking_values(&witnesses.map(|number| double(number, *missing)).collect::<Vec<_>>(), node)
            }
            Chunk::Coded { values, codes, missing } => {
                let missing = Value::symbol(*missing);
                let fits = |value: &Value| Part::of(value).misfit(node, self.mutator).is_none();
                let is_any_missing = || codes.iter().fold(0, |most, &code| code.max(most)) as usize >= values.len();
                if values.len() <= codes.len() && values.iter().all(fits) && (fits(&missing) || !is_any_missing()) {
                    return Template::Empty;
                }
                self.lacking_values(codes.iter().map(|&code| values.get(code as usize).unwrap_or(&missing)), node)
            }
            Chunk::Values(values) => self.lacking_values(values, node),
            Chunk::Records { shape, fields, .. } => self.lacking_records(*shape, fields, node),
            Chunk::Mixed { choices, .. } => {
                choices.iter().fold(Template::Empty, |all, choice| all.join(&self.lacking(choice, node)))
            }
        }
    }

    fn lacking_values<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>, node: &Node) -> Template {
        let mut lacking = Template::Empty;
        for part in values.into_iter().map(Part::of) {
            if let Some(misfit) = part.misfit(node, self.mutator) {
                self.cause.get_or_insert_with(|| misfit.as_cause(self.mutator));
                lacking = lacking.join(&part.template_within(self.mutator, &mut self.enclosing, &mut { MAX_MELTED }));
                if lacking == Template::Word {
                    break;
                }
            }
        }
        lacking
    }

    fn lacking_records(&mut self, shape: Shape, fields: &[Chunk<'_>], node: &Node) -> Template {
        let known = compound_within(node, shape).map(|(_, nodes)| nodes);
        if known.is_none() {
            self.cause.get_or_insert(Cause::Record(shape));
            let is_jumbo = !self.enclosing.is_empty() && fields.len() > MAX_NESTED_FIELDS;
            if is_jumbo || self.enclosing.len() >= MAX_DEPTH || self.enclosing.contains(&shape) {
                return Template::Word;
            }
        }
        self.enclosing.push(shape);
        let node = |index: usize| known.map_or(&Node::Empty, |nodes| &nodes[index]);
        let lacking: Box<[Template]> =
            fields.iter().enumerate().map(|(index, field)| self.lacking(field, node(index))).collect();
        self.enclosing.pop();
        if known.is_some() && lacking.iter().all(|field| *field == Template::Empty) {
            return Template::Empty;
        }
        Template::Compound(shape, lacking)
    }
}

/// Two of the numbers, such that a column which holds those holds them all.
fn widest(numbers: &[f64]) -> [f64; 2] {
    let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
    for &number in numbers.iter().filter(|number| !number.is_nan()) {
        if number as i64 as f64 != number {
            return [number; 2];
        }
        (low, high) = (if number < low { number } else { low }, if number > high { number } else { high });
    }
    if low <= high { [high, low] } else { [f64::NAN; 2] }
}

/// The rows that a chunk's values go to.
#[derive(Clone, Copy)]
enum Rows<'a> {
    From(usize),
    Listed(&'a [u32]),
}

impl Rows<'_> {
    #[inline]
    fn at(self, index: usize) -> usize {
        match self {
            Rows::From(start) => start + index,
            Rows::Listed(rows) => rows[index] as usize,
        }
    }
}

/// Writes beyond the end of an unshared array.
///
/// Each method is safe to call if the node or slot is of the array's layout and holds the values; the rows, one for
/// each value, lie between the length and the capacity; and the words that it is to write there are zero.
struct Writer<'a> {
    mutator: &'a Mutator,
    array: Frame<'a>,
}

impl Writer<'_> {
    unsafe fn append(&self, chunk: &Chunk<'_>) -> Result<(), Error> {
        let (start, count, root) = (self.array.len(), chunk.len(), &self.array.layout.root);
        // SAFETY: the rows are within the capacity. Their words are valid from when they are zeroed, so after a failure
        // they can be cleared; otherwise every slot that the rows use has been written.
        unsafe {
            for &word in &self.array.layout.words {
                self.mutator.check_halt()?;
                self.array.row(start).address(word).cast::<u64>().write_bytes(0, count);
            }
            let clear = |_: &Error| (start..start + count).for_each(|row| part::clear(root, self.array.row(row)));
            self.write(chunk, root, Rows::From(start)).inspect_err(clear)?;
            (*self.array.object.body::<ArrayBody>()).length += count as u32;
        }
        Ok(())
    }

    unsafe fn write(&self, chunk: &Chunk<'_>, node: &Node, rows: Rows<'_>) -> Result<(), Error> {
        self.mutator.check_halt()?;
        // SAFETY: each part of a checked chunk has a value for each of the rows that it is given, and a node that holds
        // a chunk holds its parts.
        unsafe {
            match (chunk, node) {
                _ if chunk.len() == 0 => {}
                (_, Node::Constant(_) | Node::Coded(_)) => {}
                (Chunk::Mixed { tags, choices }, _) => {
                    let mut lists: Vec<Vec<u32>> = choices.iter().map(|part| Vec::with_capacity(part.len())).collect();
                    tags.iter()
                        .enumerate()
                        .for_each(|(index, &tag)| lists[usize::from(tag)].push(rows.at(index) as u32));
                    choices
                        .iter()
                        .zip(&lists)
                        .try_for_each(|(part, list)| self.write(part, node, Rows::Listed(list)))?;
                }
                (Chunk::Records { shape, fields, count }, _)
                    if let Some((tag, nodes)) = compound_within(node, *shape) =>
                {
                    tag.into_iter().for_each(|(slot, code)| self.store(slot, rows, (0..*count).map(|_| code)));
                    fields.iter().zip(nodes).try_for_each(|(field, node)| self.write(field, node, rows))?;
                }
                (Chunk::Integers(numbers, missing), Node::Scalar(slot, scalar)) if holds_numbers(scalar) => {
                    let cells = numbers.iter().map(|&n| (n != Chunk::NO_INTEGER, i64::from(n), f64::from(n)));
                    self.store_numbers(*slot, scalar, *missing, rows, cells);
                }
                (Chunk::Doubles(numbers, missing), Node::Scalar(slot, scalar)) if holds_numbers(scalar) => {
                    // Adding zero turns negative zero into zero.
                    let cells = numbers.iter().map(|&n| (!n.is_nan(), n as i64, n + 0.0));
                    self.store_numbers(*slot, scalar, *missing, rows, cells);
                }
                (Chunk::Coded { values, codes, missing }, Node::Word(slot)) => {
                    retain_coded(values, codes);
                    let bits = |&code: &u32| values.get(code as usize).map_or(u64::from(missing.0), Value::bits);
                    self.store(*slot, rows, codes.iter().map(bits));
                }
                (Chunk::Coded { values, codes, missing }, Node::Scalar(slot, scalar))
                    if slot.storage.bytes() == 1 && values.len() <= codes.len() =>
                {
                    // A value that the scalar does not hold is not used.
                    let byte = |value: &Value| encode(scalar, Part::of(value)).map_or(0, |(raw, _)| raw as u8);
                    let bytes: Vec<u8> = values.iter().chain([&Value::symbol(*missing)]).map(byte).collect();
                    self.store(*slot, rows, codes.iter().map(|&code| bytes[values.len().min(code as usize)]));
                }
                (Chunk::Repeated(value, count), _) => self.write_each((0..*count).map(|_| value), node, rows),
                _ => self.write_each(chunk.values(self.mutator)?.iter(), node, rows),
            }
        }
        Ok(())
    }

    unsafe fn write_each<'v>(&self, values: impl Iterator<Item = &'v Value>, node: &Node, rows: Rows<'_>) {
        for (index, value) in values.enumerate() {
            // SAFETY: as the caller says. The array is unshared, so the value was not read from it.
            unsafe { Part::of(value).write(node, self.array.row(rows.at(index)), self.mutator) };
        }
    }

    /// Each cell says whether it is a number, and gives it both as a whole number and as a double.
    #[inline]
    unsafe fn store_numbers(
        &self,
        slot: Slot,
        scalar: &Scalar,
        missing: Symbol,
        rows: Rows<'_>,
        cells: impl Iterator<Item = (bool, i64, f64)>,
    ) {
        let missing = encode_symbol(scalar, missing).map_or(0, |(raw, _)| raw);
        let whole = |(is_number, whole, _)| if is_number { whole } else { missing };
        // SAFETY: each arm stores cells of the slot's width, and the scalar holds them.
        unsafe {
            match slot.storage.bytes() {
                _ if slot.storage == Storage::F64 => {
                    let bits =
                        |(is_number, _, n): (bool, i64, f64)| if is_number { n.to_bits() } else { missing as u64 };
                    self.store(slot, rows, cells.map(bits));
                }
                1 => self.store(slot, rows, cells.map(|cell| whole(cell) as u8)),
                2 => self.store(slot, rows, cells.map(|cell| whole(cell) as u16)),
                4 => self.store(slot, rows, cells.map(|cell| whole(cell) as u32)),
                _ => self.store(slot, rows, cells.map(whole)),
            }
        }
    }

    /// `T` has the slot's width.
    #[inline]
    unsafe fn store<T>(&self, slot: Slot, rows: Rows<'_>, cells: impl Iterator<Item = T>) {
        debug_assert_eq!(size_of::<T>(), slot.storage.bytes());
        // SAFETY: the column is aligned for its cells, and has room for the rows.
        unsafe {
            let first: Place = self.array.row(0);
            let column = first.address(slot).cast::<T>();
            match rows {
                Rows::From(start) => cells.enumerate().for_each(|(index, cell)| column.add(start + index).write(cell)),
                Rows::Listed(rows) => cells.zip(rows).for_each(|(cell, &row)| column.add(row as usize).write(cell)),
            }
        }
    }
}

fn holds_numbers(scalar: &Scalar) -> bool {
    matches!(scalar.payload, Some(Payload::Int(_) | Payload::Double))
}

/// Takes a count on a value for each use of its code.
fn retain_coded(values: &[Value], codes: &[u32]) {
    if values.len() > codes.len() / 4 {
        return codes.iter().filter_map(|&code| values.get(code as usize)?.object()).for_each(|object| object.retain());
    }
    let mut uses = vec![0_u32; values.len() + 1];
    codes.iter().for_each(|&code| uses[values.len().min(code as usize)] += 1);
    for (object, uses) in values.iter().zip(uses).filter_map(|(value, uses)| Some((value.object()?, uses))) {
        let count = &object.header().count;
        match Some(count.load(Relaxed)).filter(|&held| held > 0).and_then(|held| held.checked_add_unsigned(uses)) {
            Some(more) => count.store(more, Relaxed),
            None => (0..uses).for_each(|_| object.retain()),
        }
    }
}
