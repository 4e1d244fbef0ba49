//! Frames against a model that boxes everything. A failure names its seed; `SEEDS=100000` runs more of them.
#![cfg(not(heap_loom))]

mod model;

use model::{Model, OWED, Random, World};
use retroframe_heap::{Budget, Chunk, Error, Heap, Symbol, Value};

const REGISTERS: usize = 5;

struct Run {
    world: World,
    values: Vec<Value>,
    models: Vec<Model>,
}

impl Run {
    fn new(heap: &Heap, budget: &Budget, random: &mut Random) -> Run {
        let world = World::new(heap, budget);
        let models: Vec<Model> = (0..REGISTERS).map(|_| random.array(3)).collect();
        let values = models.iter().map(|model| world.build(model).unwrap()).collect();
        Run { world, values, models }
    }

    fn step(&mut self, random: &mut Random) -> Result<(), Error> {
        let (to, from) = (random.below(REGISTERS), random.below(REGISTERS));
        let (other, mut other_model) = (self.values[from].clone(), self.models[from].clone());
        match random.below(20) {
            0 => {
                let model = if random.below(2) == 0 { random.array(3) } else { random.model(3) };
                (self.values[to], self.models[to]) = (self.world.build(&model)?, model);
            }
            1 | 2 => (self.values[to], self.models[to]) = (other, other_model),
            3 => drop(self.world.mutator.share(other)),
            4 => self.world.mutator.synchronise()?,
            5 | 6 => self.world.mutator.refresh(&mut self.values[to])?,
            7 => {
                let Some(children) = other_model.children().filter(|children| !children.is_empty()) else {
                    return Ok(());
                };
                let wanted = random.below(children.len());
                self.values[to] = Value::default();
                self.world.mutator.unpack(other, |index, child| {
                    if index == wanted {
                        self.values[to] = child;
                    }
                })?;
                self.models[to] = children.swap_remove(wanted);
            }
            _ => self.world.change(random, (&mut self.values[to], &mut self.models[to]), (&other, &other_model))?,
        }
        Ok(())
    }

    fn check(&self) {
        for (value, model) in self.values.iter().zip(&self.models) {
            assert_eq!(&self.world.read(value), model);
        }
        self.world.audit(&self.values);
    }
}

#[test]
fn frames_agree_with_the_model() {
    model::for_each_seed(400, |random| {
        let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
        let mut run = Run::new(&heap, &budget, random);
        for step in 0..120 {
            run.step(random).unwrap();
            // Reading fixes pointers, so doing it after every step would hide stale ones.
            if step % 5 == 4 {
                run.check();
            }
        }
        run.values.clear();
        drop(run);
        assert_eq!((heap.live_bytes(), budget.used_bytes()), (0, 0));
    });
}

#[test]
fn each_allocation_may_fail_in_turn() {
    let mut refusals = 0;
    model::for_each_seed(60, |random| {
        let (heap, budget) = (Heap::new(), Budget::new(1 << 40));
        // With no cache, every allocation asks the budget.
        heap.set_stress(true);
        let mut run = Run::new(&heap, &budget, random);
        for _ in 0..40 {
            // The same step is tried again with a little more room, until it succeeds.
            for room in (0..).step_by(8) {
                run.world.mutator.blocked(|| ());
                let ballast = budget.limit_bytes() - budget.used_bytes() - room;
                budget.charge(ballast).unwrap();
                let mut attempt = random.clone();
                let result = run.step(&mut attempt);
                budget.refund(ballast - OWED.take());
                _ = run.world.mutator.synchronise();
                run.check();
                if result != Err(Error::OutOfMemory) {
                    *random = attempt;
                    result.unwrap();
                    break;
                }
                refusals += 1;
            }
        }
        drop(run);
        assert_eq!(heap.live_bytes(), 0);
    });
    assert!(refusals > 1000, "only {refusals} operations were refused");
}

/// Owns the slices that chunks borrow.
#[derive(Default)]
struct Slices {
    integers: boxcar::Vec<Vec<i32>>,
    doubles: boxcar::Vec<Vec<f64>>,
    tags: boxcar::Vec<Vec<u8>>,
}

fn kept<T>(slices: &boxcar::Vec<Vec<T>>, items: impl Iterator<Item = T>) -> &[T] {
    &slices[slices.push(items.collect())]
}

/// Some values as columns, with the form of each chosen by what it holds.
fn chunk_of<'a>(world: &World, slices: &'a Slices, models: &[Model]) -> Chunk<'a> {
    let kind = |model: &Model| match model {
        Model::Number(number) => usize::from(*number as i32 as f64 != *number || *number as i32 == Chunk::NO_INTEGER),
        Model::Text(_) => 2,
        Model::Record(shape, _) => 4 + shape,
        _ => 3,
    };
    let (missing, mut kinds) = (Symbol(1), Vec::new());
    let is_missing = |model: &&Model| **model == Model::Symbol(missing.0);
    kinds.extend(models.iter().filter(|model| !is_missing(model)).map(kind));
    kinds.sort_unstable();
    kinds.dedup();
    let numbers = models.iter().map(|model| if let Model::Number(number) = model { Some(*number) } else { None });
    let values = || models.iter().map(|model| world.build(model).unwrap());
    match (&kinds[..], models.first()) {
        ([], _) => Chunk::Repeated(Value::symbol(missing), models.len()),
        ([0], _) => Chunk::Integers(
            kept(&slices.integers, numbers.map(|it| it.map_or(Chunk::NO_INTEGER, |it| it as i32))),
            missing,
        ),
        ([1] | [0, 1], _) => Chunk::Doubles(kept(&slices.doubles, numbers.map(|it| it.unwrap_or(f64::NAN))), missing),
        ([2], _) => {
            let code = |model| {
                models.iter().position(|same| same == model && !is_missing(&same)).map_or(u32::MAX, |at| at as u32)
            };
            let codes: Vec<u32> = models.iter().map(code).collect();
            let used = codes.iter().map(|code| code.wrapping_add(1) as usize).max().unwrap();
            Chunk::Coded { values: values().take(used).collect(), codes: codes.into(), missing }
        }
        ([3], _) => Chunk::Values(values().collect()),
        ([_], Some(Model::Record(shape, first))) if !models.iter().any(|model| is_missing(&model)) => {
            let column = |field: usize| -> Vec<Model> {
                models.iter().map(|row| row.clone().children().unwrap()[field].clone()).collect()
            };
            let fields = (0..first.len()).map(|field| chunk_of(world, slices, &column(field))).collect();
            Chunk::Records { shape: world.shapes[*shape], fields, count: models.len() }
        }
        _ => {
            let of_kind = |wanted| models.iter().filter(|model| kind(model) == wanted).cloned().collect::<Vec<_>>();
            let choices = (0..4 + world.shapes.len()).map(|wanted| chunk_of(world, slices, &of_kind(wanted))).collect();
            Chunk::Mixed { tags: kept(&slices.tags, models.iter().map(|model| kind(model) as u8)), choices }
        }
    }
}

#[test]
fn appending_chunks_agrees_with_the_model() {
    model::for_each_seed(300, |random| {
        let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
        let world = World::new(&heap, &budget);
        let (mut array, mut all) = (world.mutator.array(&world.sites[0], 0).unwrap(), Vec::new());
        for _ in 0..4 {
            let mut kinds: Vec<Model> = (0..=random.below(3)).map(|_| random.model(2)).collect();
            kinds.extend((random.below(2) == 0).then_some(Model::Symbol(1)));
            let models: Vec<Model> = (0..random.below(30)).map(|_| kinds[random.below(kinds.len())].clone()).collect();
            let before = (random.below(3) == 0).then(|| (array.clone(), Model::Array(all.clone())));
            world.mutator.append(&mut array, &chunk_of(&world, &Slices::default(), &models)).unwrap();
            all.extend(models);
            assert!(before.is_none_or(|(copy, model)| world.read(&copy) == model));
            assert_eq!(world.read(&array), Model::Array(all.clone()));
            world.audit([&array]);
        }
        let uneven = Chunk::Mixed { tags: &[0, 1], choices: vec![Chunk::Repeated(Value::int(1), 2)] };
        assert_eq!(world.mutator.append(&mut array, &uneven), Err(Error::OutOfRange));
    });
}
