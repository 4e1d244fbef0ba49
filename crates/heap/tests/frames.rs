//! Frames against a model that boxes everything. A failure names its seed; `SEEDS=100000` runs more of them.
#![cfg(not(heap_loom))]

mod model;

use model::{Model, OWED, Random, World};
use retroframe_heap::{Budget, Error, Heap, Value};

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
