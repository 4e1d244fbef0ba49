//! How the parts of each of Core's compounds must agree. A rule is given parts that have passed their form's tests.
//!
//! No rule runs script code. So the size of a program's own matrix is unknown here, and is not checked; nor can Core
//! rely on it, since `sizes` may give a different answer each time.

use crate::host::MapParts;
use crate::program::Image;
use crate::runtime::Worker;
use crate::values::number::ENDLESS;
use crate::values::structs::Struct;
use crate::values::{ABSENT, NONE, class_of};
use retroframe_compiler::program::{ClassId, SourceId, TypeId};
use retroframe_heap::{Value, raw};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

/// Gives `None` if the parts disagree.
pub type Rule = fn(&mut Inspector<'_>, &[Value]) -> Option<()>;

type Sizes = SmallVec<[f64; 2]>;

/// A balanced tree of 2^53 elements is no taller.
const MAX_TREE_HEIGHT: f64 = 80.0;

/// The nodes of ropes that have passed. Each is held, so that its address stays its own.
#[derive(Default)]
pub struct SoundTrees(FxHashMap<u64, Value>);

impl SoundTrees {
    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<(u64, Value)>()
    }
}

pub struct Inspector<'a> {
    pub worker: &'a Worker,
    pub trees: &'a mut SoundTrees,
}

/// Core declares its types before any program does.
pub fn core_type(image: &Image, name: &str) -> Option<TypeId> {
    image.program.types.iter().position(|ty| &*ty.name == name).map(|at| TypeId(at as u32))
}

pub fn whole(value: &Value) -> Option<f64> {
    value.as_number().filter(|number| number.fract() == 0.0)
}

pub fn count(value: &Value) -> Option<f64> {
    whole(value).filter(|&number| number >= 0.0)
}

pub fn weight(value: &Value) -> Option<f64> {
    value.as_number().filter(|&number| number >= 0.0)
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}

fn size(sizes: &[f64]) -> f64 {
    if sizes.contains(&0.0) { 0.0 } else { sizes.iter().product() }
}

impl Inspector<'_> {
    fn field(&self, frame: &Value, index: usize) -> Option<Value> {
        self.worker.mutator.get(frame, index).ok()
    }

    fn part(&self, compound: &Value, index: usize) -> Option<Value> {
        self.field(&self.field(compound, 0)?, index)
    }

    fn length(&self, frame: &Value) -> Option<f64> {
        self.worker.mutator.len(frame).ok().map(|length| length as f64)
    }

    fn open(&self, record: &Value) -> Option<Struct<'_>> {
        self.worker.runtime().shapes.open(&self.worker.mutator, record)
    }

    fn is(&self, value: &Value, ty: &str) -> bool {
        core_type(self.worker.runtime(), ty).is_some_and(|ty| self.worker.runtime().is(value, ty))
    }

    /// Empty unless the class is Core's.
    fn name(&self, value: &Value) -> &str {
        let class = &self.worker.runtime().program.classes[class_of(value).index()];
        if class.source == SourceId::CORE { &class.name } else { "" }
    }

    /// Whether each of a frame's parts passes, given its place from zero.
    fn each(&self, frame: &Value, test: impl Fn(usize, &Value) -> bool) -> Option<()> {
        let mut parts = self.worker.mutator.iter(frame).ok()?.enumerate();
        require(parts.all(|(at, part)| self.worker.check_limits().is_ok() && test(at, &part)))
    }

    /// The elements of an Array, each as `read` takes it.
    fn numbers(&self, array: &Value, read: fn(&Value) -> Option<f64>) -> Option<Sizes> {
        require(class_of(array) == ClassId::ARRAY)?;
        let elements = self.worker.mutator.iter(array).ok()?;
        // An array of one symbol takes no memory however long it is, but its first element ends this.
        elements.map(|element| self.worker.check_limits().ok().and_then(|()| read(&element))).collect()
    }

    /// What Core's `shapeOf` may give: a vector's length, or an Array of any other number of sizes.
    pub fn sizes(&self, shape: &Value) -> Option<Sizes> {
        match count(shape) {
            Some(length) => Some(smallvec![length]),
            None => self.numbers(shape, |size| size.as_int().and(count(size))).filter(|sizes| sizes.len() != 1),
        }
    }

    /// The collection from which a lazy one has its keys.
    fn origin(&self, collection: &Value) -> Option<Value> {
        let mut origin = collection.clone();
        loop {
            self.worker.check_limits().ok()?;
            origin = match self.name(&origin) {
                "Computed" | "ReversedRange" => self.field(&origin, 0)?,
                name if name.starts_with("Derived") || name.starts_with("Joined") => self.part(&origin, 0)?,
                _ => return Some(origin),
            };
        }
    }

    /// The sizes of a matrix, or the number of places in another indexed collection, if Core alone decides them.
    fn sizes_of(&self, collection: &Value) -> Option<Sizes> {
        let origin = self.origin(collection)?;
        let length = match self.name(&origin) {
            "BaseMatrix" => return self.sizes(&self.field(&origin, 0)?),
            "ReshapedArray" | "Reshaped" => return self.sizes(&self.part(&origin, 0)?),
            "Strided" | "SubMatrix" => return self.sizes(&self.part(&origin, 1)?),
            "Combined" | "ConcatVector" => return self.sizes(&self.part(&origin, 3)?),
            "Array" => self.length(&origin)?,
            "Struct" => self.open(&origin)?.field_count() as f64,
            "Map" => MapParts::of(self.worker, &origin).map(|map| (map.rows - map.skipped) as f64)?,
            "Range" => {
                let low = self.part(&origin, 0)?.as_number()?;
                self.part(&origin, 1)?.as_number().map_or(ENDLESS as f64, |high| high - low + 1.0)
            }
            "Rope" => {
                let tree = self.field(&self.part(&origin, 1)?, 0)?.as_number()?;
                self.length(&self.part(&origin, 0)?)? + tree + self.length(&self.part(&origin, 2)?)?
            }
            "CodePoints" => {
                let content = self.field(&origin, 0)?;
                content.char_count().map(|count| count as f64).or_else(|| self.length(&content))?
            }
            _ => return None,
        };
        Some(smallvec![length])
    }

    fn has_sizes(&self, matrix: &Value, sizes: &[f64]) -> Option<()> {
        require(self.sizes_of(matrix).is_none_or(|found| *found == *sizes))
    }

    fn has_size(&self, collection: &Value, count: f64) -> Option<()> {
        require(self.sizes_of(collection).is_none_or(|found| size(&found) == count))
    }

    fn has_positions(&self, matrix: &Value, [a, b]: [f64; 2]) -> Option<()> {
        require(a >= 1.0 && b >= 1.0 && self.sizes_of(matrix).is_none_or(|found| a.max(b) <= size(&found)))
    }

    /// The length and the height of a rope's tree that is lower than `ceiling`, which bounds the recursion.
    fn tree(&mut self, tree: &Value, ceiling: f64) -> Option<(f64, f64)> {
        require(class_of(tree) == ClassId::ARRAY && self.length(tree)? == 5.0)?;
        let [length, cost, height, left, right] = [0, 1, 2, 3, 4].map(|index| self.field(tree, index));
        let (length, height, left, right) = (count(&length?)?, count(&height?)?, left?, right?);
        require(height < ceiling && weight(&cost?).is_some())?;
        if self.trees.0.contains_key(&raw::bits(tree)) {
            return Some((length, height));
        }
        self.worker.check_limits().ok()?;
        if height > 0.0 {
            let (left, right) = (self.tree(&left, height)?, self.tree(&right, height)?);
            require(left.0 > 0.0 && right.0 > 0.0 && left.0 + right.0 == length)?;
            require((left.1 - right.1).abs() <= 1.0 && left.1.max(right.1) + 1.0 == height)?;
            self.trees.0.insert(raw::bits(tree), tree.clone());
        } else if let (offset, true) = (whole(&right)?, length > 0.0) {
            let ends = [offset + 1.0, offset + length];
            require(self.is(&left, "Matrix"))?;
            self.has_positions(&left, if offset < 0.0 { ends.map(|end| -end) } else { ends })?;
        }
        Some((length, height))
    }

    fn has_row(&self, array: &Value, position: &Value) -> Option<()> {
        require((1.0..=self.length(array)?).contains(&count(position)?))
    }
}

pub fn range(_: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    require(parts[0].as_number().zip(parts[1].as_number()).is_none_or(|(low, high)| high >= low - 1.0))
}

pub fn reversed_range(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    require(!it.part(&parts[0], 0)?.is_identical(&NONE) && !it.part(&parts[0], 1)?.is_identical(&NONE))
}

pub fn reshaped(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    it.has_size(&parts[1], size(&it.sizes(&parts[0])?))
}

/// A stored vector is an Array.
pub fn reshaped_array(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    require(parts[0].as_number().is_none()).and(reshaped(it, parts))
}

pub fn strided(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (length, first, stride) = (count(&parts[1])?, whole(&parts[2])?, whole(&parts[3])?);
    if length == 0.0 { Some(()) } else { it.has_positions(&parts[0], [first, first + (length - 1.0) * stride]) }
}

pub fn sub_matrix(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (sizes, steps) = (it.sizes(&parts[1])?, it.numbers(&parts[3], whole)?);
    require(sizes.len() != 1 && sizes.len() == steps.len())?;
    let (mut ends, mut run) = ([whole(&parts[2])?; 2], 0.0);
    for (length, step) in sizes.iter().zip(&steps).rev() {
        let stride = step + run;
        ends[usize::from(stride > 0.0)] += (length - 1.0) * stride;
        run = length * stride;
    }
    if size(&sizes) == 0.0 { Some(()) } else { it.has_positions(&parts[0], ends) }
}

pub fn combined(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (sizes, mut matrices) = (it.sizes(&parts[3])?, parts[1..3].iter().filter(|part| part.as_number().is_none()));
    // What weighs nothing is taken to be stored.
    require(matrices.clone().count() > 0 && weight(&parts[4])? > 0.0)?;
    matrices.try_for_each(|matrix| it.has_sizes(matrix, &sizes))
}

pub fn concat_vector(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (first, length) = (count(&parts[2])?, count(&parts[3])?);
    require(first <= length).and(it.has_sizes(&parts[0], &[first])).and(it.has_sizes(&parts[1], &[length - first]))
}

pub fn rope(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    it.tree(&parts[1], MAX_TREE_HEIGHT).map(drop)
}

pub fn joined_matrix(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    it.sizes_of(&parts[0]).map_or(Some(()), |sizes| it.has_sizes(&parts[1], &sizes))
}

pub fn joined_struct(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (a, b) = (it.origin(&parts[0])?, it.origin(&parts[1])?);
    require(it.open(&a)?.has_keys_of(&it.open(&b)?))
}

pub fn code_points(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let code = |code: &Value| count(code).filter(|&code| char::from_u32(code as u32).is_some());
    require(parts[0].as_str().is_some() || it.numbers(&parts[0], code).is_some())
}

pub fn array_updater(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    it.has_row(&parts[0], &parts[1])
}

pub fn struct_updater(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    it.open(&parts[0])?.find(&parts[1]).map(drop)
}

pub fn matrix_updater(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    reshaped_array(it, parts).and(it.has_row(&parts[1], &parts[2]))
}

pub fn map_updater(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let key = it.field(&MapParts::of(it.worker, &parts[0])?.keys, (count(&parts[1])? as usize).checked_sub(1)?)?;
    require(!key.is_identical(&ABSENT))
}

pub fn position_iterator(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    require(count(&parts[2])? <= count(&parts[3])?).and(it.has_size(&parts[0], count(&parts[3])?))
}

pub fn stream(_: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    require(parts[0].as_str()?.is_char_boundary(count(&parts[1])? as usize))
}

pub fn string_iterator(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    stream(it, parts)?;
    require(parts[0].chars_before(count(&parts[1])? as usize)? as f64 == count(&parts[2])?)
}

pub fn quantile(_: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    require((0.0..=1.0).contains(&parts[0].as_number()?))
}

pub fn matcher(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (rows, index) = (it.length(&parts[3])?, MapParts::of(it.worker, &parts[1])?);
    let is_row = |row: &Value| count(row).is_some_and(|row| (1.0..=rows).contains(&row));
    require([0.0, rows].contains(&count(&parts[4])?))?;
    it.each(&index.values, |_, first| first.is_identical(&ABSENT) || is_row(first))?;
    // A chain of rows only goes forward, so it ends.
    let is_link =
        |at: usize, next: &Value| count(next) == Some(0.0) || (is_row(next) && count(next) > Some(at as f64 + 1.0));
    if parts[2].is_identical(&NONE) {
        Some(())
    } else {
        require(it.length(&parts[2])? == rows).and(it.each(&parts[2], is_link))
    }
}

pub fn join_iterator(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let rows = if it.name(&parts[1]) == "Matcher" { it.length(&it.part(&parts[1], 3)?)? } else { 0.0 };
    require(count(&parts[3])? <= rows)
}

pub fn fields_collector(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    it.each(&it.open(&parts[0])?.fields, |_, field| it.is(field, "Collector"))
}

/// The tree has a leaf for each field, in order. That also bounds this walk.
pub fn fields_loop(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    let (list, mut pending) = (it.open(&parts[1])?, vec![parts[0].clone()]);
    let mut keys = list.keys();
    while let Some(tree) = pending.pop() {
        require(pending.len() <= list.field_count())?;
        match it.name(&tree) {
            "FieldBranch" => pending.extend([it.part(&tree, 1)?, it.part(&tree, 0)?]),
            "FieldLeaf" => {
                let names = it.open(&it.part(&tree, 1)?)?;
                require(names.field_count() == 1 && names.key(0)?.as_str() == keys.next()?.as_str())?;
            }
            _ => {}
        }
    }
    require(keys.next().is_none())
}

/// Core's `isExact`, of the first part. A false claim would let a result depend on the number of threads.
pub fn exact_loop(it: &mut Inspector<'_>, parts: &[Value]) -> Option<()> {
    // Each loop that has been seen is held, so that its address stays its own.
    let (mut pending, mut seen) = (vec![parts[0].clone()], FxHashMap::default());
    while let Some(inner) = pending.pop() {
        it.worker.check_limits().ok()?;
        match it.name(&inner) {
            _ if seen.insert(raw::bits(&inner), inner.clone()).is_some() => {}
            "FieldBranch" => pending.extend([it.part(&inner, 0)?, it.part(&inner, 1)?]),
            "FieldsLoop" | "FieldLeaf" => pending.extend(it.part(&inner, 0).filter(|tree| !tree.is_identical(&NONE))),
            _ if it.is(&inner, "Wrapper") => pending.push(it.part(&inner, 0)?),
            _ => require(it.is(&inner, "ExactLoop"))?,
        }
    }
    Some(())
}
