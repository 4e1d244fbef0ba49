//! A plain boxed model of values, a seeded source of them, and a heap with a few shapes and sites to put them in.
#![allow(dead_code, reason = "each test binary uses a part")]

use retroframe_heap::{Budget, Chunk, Error, Heap, Kind, Mutator, Shape, Site, Symbol, Value};

pub const NONE: Value = Value::symbol(Symbol(1));
const FIELD_COUNTS: [usize; 8] = [0, 1, 2, 2, 3, 2, 2, 2];
/// Each field of these two shapes keeps to one kind of value, so that the inner record stays melted in the outer.
const INNER: usize = 6;
const OUTER: usize = 7;
const KINDS: usize = 18;

#[derive(Clone, Debug, PartialEq)]
pub enum Model {
    Number(f64),
    Symbol(u16),
    Bits32(u32),
    Bits64(u64),
    Text(String),
    Record(usize, Vec<Model>),
    Array(Vec<Model>),
}

impl Model {
    pub fn children(&mut self) -> Option<&mut Vec<Model>> {
        match self {
            Model::Record(_, children) | Model::Array(children) => Some(children),
            _ => None,
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Model::Record(_, children) | Model::Array(children) => 1 + children.iter().map(Model::size).sum::<usize>(),
            _ => 1,
        }
    }
}

/// SplitMix64, and a palette: each seed draws on only a few kinds of value, so that narrow layouts last a while.
#[derive(Clone)]
pub struct Random {
    state: u64,
    palette: Vec<usize>,
    /// Of the inner record's fields.
    inner_kinds: [usize; 2],
}

impl Random {
    pub fn new(seed: u64) -> Random {
        let mut random = Random { state: seed, palette: Vec::new(), inner_kinds: [0; 2] };
        random.palette = (0..1 + random.below(6)).map(|_| random.below(KINDS)).collect();
        if seed % 4 == 3 {
            random.palette = vec![[7, 14, 15, 16, 17][random.below(5)]];
        }
        random.inner_kinds = [(); 2].map(|()| [0, 1, 2, 3, 4, 5, 6, 7, 7, 12][random.below(10)]);
        random
    }

    pub fn bits(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.state ^ (self.state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.bits() % bound as u64) as usize
    }

    pub fn range(&mut self, length: usize) -> std::ops::Range<usize> {
        let start = self.below(length + 1);
        start..start + self.below(length - start + 1)
    }

    pub fn model(&mut self, depth: usize) -> Model {
        let pick = self.below(self.palette.len());
        let is_stray = self.below(if self.palette.len() == 1 { 400 } else { 40 }) == 0;
        let kind = if is_stray { self.below(KINDS) } else { self.palette[pick] };
        self.of_kind(kind, depth)
    }

    /// A value for a record's field.
    fn field(&mut self, shape: usize, index: usize, depth: usize) -> Model {
        match (shape, index) {
            (INNER, _) if self.inner_kinds[index] == 12 => Model::Array(vec![self.of_kind(0, 0); self.below(3)]),
            (INNER, _) => self.of_kind(self.inner_kinds[index], 0),
            (OUTER, 0) => self.of_kind(14, 0),
            (OUTER, _) => self.record(INNER, 0),
            _ => self.model(depth),
        }
    }

    fn record(&mut self, shape: usize, depth: usize) -> Model {
        Model::Record(shape, (0..FIELD_COUNTS[shape]).map(|index| self.field(shape, index, depth)).collect())
    }

    fn of_kind(&mut self, kind: usize, depth: usize) -> Model {
        const EDGES: [i64; 9] = [-128, -120, 127, 247, 255, -32760, 32767, i32::MIN as i64 + 4, i32::MAX as i64];
        match kind {
            1 => Model::Number((EDGES[self.below(9)] + self.below(11) as i64 - 5) as f64),
            2 => Model::Number([0.5, -1e300, f64::INFINITY, 2f64.powi(53), -2f64.powi(63), 1e10][self.below(6)]),
            3 => Model::Symbol(self.below(3) as u16),
            4 => Model::Symbol([0, 1, 2, 3, 4, 5, 6, 7, 8, 255, 256, u16::MAX][self.below(12)]),
            5 => Model::Bits32(self.bits() as u32),
            6 => Model::Bits64(self.bits()),
            7 => Model::Text("é".repeat(self.below(20))),
            kind @ 8..=11 if depth > 0 => {
                let shape = if kind < 10 { kind - 6 } else { self.below(FIELD_COUNTS.len()) };
                self.record(shape, depth - 1)
            }
            14 | 16 if self.below(3) == 0 => Model::Symbol([1, 1, 1, 1, 1, 2, 0][self.below(7)]),
            14 | 17 => self.record(INNER, 0),
            15 | 16 => self.record(OUTER, 0),
            12 | 13 if depth > 0 => self.array(depth),
            _ => Model::Number(self.below(100) as f64),
        }
    }

    /// Arrays within arrays and records, whatever the palette.
    pub fn nest(&mut self) -> Model {
        match self.below(5) {
            0 => Model::Record(2, vec![self.nest(), self.array(2)]),
            1 => Model::Array((0..3).map(|_| Model::Record(3, vec![self.array(2), self.model(1)])).collect()),
            2 => Model::Array(vec![self.nest(), self.array(2), self.array(1)]),
            _ => self.array(3),
        }
    }

    pub fn array(&mut self, depth: usize) -> Model {
        Model::Array((0..self.below(if depth > 2 { 20 } else { 5 })).map(|_| self.model(depth - 1)).collect())
    }
}

pub struct World {
    pub mutator: Mutator,
    pub shapes: Vec<Shape>,
    pub sites: [Site; 5],
}

impl World {
    pub fn new(heap: &Heap, budget: &Budget) -> World {
        let define = |(tag, &fields)| if tag == 5 { heap.boxed_shape(5, fields) } else { heap.shape(tag, fields) };
        let shapes = (0..).zip(&FIELD_COUNTS).map(define).collect();
        World { mutator: heap.enter_with(budget), shapes, sites: Default::default() }
    }

    pub fn build(&self, model: &Model) -> Result<Value, Error> {
        let build_all = |models: &[Model]| models.iter().map(|model| self.build(model)).collect::<Result<Vec<_>, _>>();
        Ok(match model {
            Model::Number(number) => Value::number(*number).unwrap(),
            Model::Symbol(symbol) => Value::symbol(Symbol(*symbol)),
            Model::Bits32(bits) => Value::bits32(*bits),
            Model::Bits64(bits) => self.mutator.bits64(*bits),
            Model::Text(text) => self.mutator.text(text)?,
            Model::Record(shape, fields) => self.mutator.record(self.shapes[*shape], &mut build_all(fields)?)?,
            Model::Array(elements) => {
                let mut array = self.mutator.array(&self.sites[elements.len() % self.sites.len()], 0)?;
                if model.size().is_multiple_of(3) {
                    for part in elements.chunks(4) {
                        self.mutator.append_coded(&mut array, &self.chunk(part)?)?;
                    }
                } else {
                    build_all(elements)?.into_iter().try_for_each(|element| self.mutator.push(&mut array, element))?;
                }
                array
            }
        })
    }

    /// Some values by column, each offered for coding.
    pub fn chunk(&self, models: &[Model]) -> Result<Chunk<'static>, Error> {
        let fields_of = |model: &Model, wanted: usize| match model {
            Model::Record(shape, fields) if *shape == wanted => Some(fields.clone()),
            _ => None,
        };
        if let Some(&Model::Record(shape, _)) = models.first()
            && let Some(rows) = models.iter().map(|model| fields_of(model, shape)).collect::<Option<Vec<_>>>()
        {
            let column = |field: usize| self.chunk(&rows.iter().map(|row| row[field].clone()).collect::<Vec<_>>());
            let fields = (0..FIELD_COUNTS[shape]).map(column).collect::<Result<_, _>>()?;
            return Ok(Chunk::Records { shape: self.shapes[shape], fields, count: rows.len() });
        }
        let values = models.iter().map(|model| self.build(model)).collect::<Result<_, _>>()?;
        let codes = models.iter().zip(0..).map(|(model, code)| if *model == Model::Symbol(1) { !0 } else { code });
        Ok(Chunk::Coded { values, codes: codes.collect(), missing: Symbol(1) })
    }

    pub fn read(&self, value: &Value) -> Model {
        let child = |index| self.read(&self.mutator.get(value, index).unwrap());
        let children = || (0..self.mutator.len(value).unwrap()).map(child).collect();
        match value.kind() {
            Kind::Number(number) => Model::Number(number),
            Kind::Symbol(symbol) => Model::Symbol(symbol.0),
            Kind::Bits32(bits) => Model::Bits32(bits),
            Kind::Bits64(bits) => Model::Bits64(bits),
            Kind::Text => Model::Text(value.as_str().unwrap().to_owned()),
            Kind::Record(shape) => Model::Record(self.mutator.heap().tag(shape).unwrap() as usize, children()),
            Kind::Array => Model::Array(children()),
            other => panic!("the model has no {other:?}"),
        }
    }

    /// Asserts that `roots` are all the handles there are, and account for every byte.
    pub fn audit<'a>(&self, roots: impl IntoIterator<Item = &'a Value>) {
        let census = self.mutator.verify(roots).unwrap();
        assert_eq!((census.other_holders, census.bytes), (0, self.mutator.live_bytes()));
    }

    /// Changes something in `value`, at any depth, and `model` alike. `other` is there to be aliased or copied from.
    /// On an error neither has changed.
    pub fn change(
        &self,
        random: &mut Random,
        (value, model): (&mut Value, &mut Model),
        (other, other_model): (&Value, &Model),
    ) -> Result<(), Error> {
        let mutator = &self.mutator;
        let is_array = matches!(model, Model::Array(_));
        let typed = if let Model::Record(shape @ (INNER | OUTER), _) = *model { Some(shape) } else { None };
        if let Model::Text(text) = model {
            return mutator.append_text(value, "more").map(|()| text.push_str("more"));
        }
        let Some(children) = model.children() else { return Ok(()) };
        let is_small = other_model.size() < 40;
        let index = random.below(children.len().max(1));
        let fresh = if let Some(shape) = typed { random.field(shape, index, 0) } else { random.model(2) };
        let (new, new_model) = match random.below(if random.palette.len() == 1 { 60 } else { 6 }) {
            0 if is_small && typed.is_none() => (other.clone(), other_model.clone()),
            _ => (self.build(&fresh)?, fresh),
        };
        match random.below(if is_array { 16 } else { 8 }) {
            0..=2 if !children.is_empty() => mutator.set(value, index, new).map(|()| children[index] = new_model),
            3..=6 if !children.is_empty() => {
                let mut child = mutator.take(value, index)?;
                let result = self.change(random, (&mut child, &mut children[index]), (other, other_model));
                // Putting the child back must not fail, or the place would stay unset.
                with_room(mutator, || mutator.set(value, index, child)).unwrap();
                result
            }
            8 => mutator.push(value, new).map(|()| children.push(new_model)),
            9 => {
                let more = vec![new_model; 1 + index % 3];
                mutator.append_coded(value, &self.chunk(&more)?).map(|()| children.extend(more))
            }
            10 => mutator.truncate(value, index + 1).map(|()| children.truncate(index + 1)),
            11 | 12 => {
                let (source, mut source_model) =
                    if is_small { (other, other_model.clone()) } else { (&new, new_model) };
                let Some(elements) = source_model.children() else { return Ok(()) };
                let replaced = random.range(children.len());
                let range = if random.below(2) == 0 { 0..elements.len() } else { random.range(elements.len()) };
                mutator.splice(value, replaced.clone(), source, range.clone())?;
                children.splice(replaced, elements.drain(range));
                Ok(())
            }
            13 if random.below(2) == 0 => mutator.reserve(value, random.below(30)),
            13 => mutator.shrink(value),
            14 if other.kind() == Kind::Array && random.below(4) == 0 => mutator.merge_layouts(value, other),
            15 => {
                let filled = mutator.filled(&self.sites[0], index % 11, &new)?;
                mutator.extend(value, &filled, 0..index % 11)?;
                children.extend(vec![new_model; index % 11]);
                Ok(())
            }
            _ => mutator.refresh(value),
        }
    }
}

/// Runs `work` with a gigabyte more in the budget.
fn with_room<T>(mutator: &Mutator, work: impl FnOnce() -> T) -> T {
    mutator.budget().refund(1 << 30);
    let result = work();
    mutator.budget().charge(1 << 30).unwrap_or_else(|_| OWED.set(OWED.get() + (1 << 30)));
    result
}

thread_local! {
    /// What `with_room` lent and could not take back.
    pub static OWED: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Runs `case` on `count` seeds, or as many as the variable `SEEDS` says, and names the one that fails.
pub fn for_each_seed(count: u64, mut case: impl FnMut(&mut Random)) {
    for seed in 0..std::env::var("SEEDS").map_or(count, |seeds| seeds.parse().unwrap()) {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| case(&mut Random::new(seed))));
        assert!(outcome.is_ok(), "seed {seed} fails");
    }
}

pub fn roll_back(mutator: &Mutator, value: &mut Value) {
    *value = NONE;
    mutator.fail(|_, saved| *value = saved).unwrap();
}

pub fn allocations(mutator: &mut Mutator) -> u64 {
    mutator.synchronise().unwrap();
    mutator.heap().statistics().allocations
}
