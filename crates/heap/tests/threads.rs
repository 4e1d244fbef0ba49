//! Threads that read, replace, store and collect at once. `docs/memory.md` says how to run this under a sanitizer.
#![cfg(not(heap_loom))]

mod model;

use model::{Model, NONE, Random, World};
use retroframe_heap::{Budget, Heap, Shared, Site, Value};
use std::sync::Barrier;

const THREADS: usize = 4;

#[test]
fn shared_frames_stay_readable_while_their_layouts_evolve() {
    model::for_each_seed(30, |random| {
        let heap = Heap::new();
        heap.set_stress(random.below(2) == 0);
        let mut world = World::new(&heap, &Budget::new(usize::MAX));
        let models: Vec<Model> = (0..6).map(|_| random.nest()).collect();
        let shared: Vec<Shared> = models.iter().map(|model| world.mutator.share(world.build(model).unwrap())).collect();
        let (shapes, start, cell_site) = (world.shapes.clone(), Barrier::new(THREADS), Site::new());
        let mailbox = world.mutator.share(world.mutator.cell(&cell_site, NONE));

        let work = |seed| {
            let (mut random, sites) = (Random::new(seed), Default::default());
            let mut world = World { mutator: heap.enter(), shapes: shapes.clone(), sites };
            world.mutator.blocked(|| start.wait());
            for _ in 0..150 {
                let index = random.below(shared.len());
                let (mut value, mut model) = (Value::clone(&shared[index]), models[index].clone());
                let mutator = &world.mutator;
                match random.below(6) {
                    0 | 1 => refresh_all(&world, &mut value),
                    // Changing a copy evolves the layouts that the original has.
                    2 => world.change(&mut random, (&mut value, &mut model), (&shared[0], &models[0])).unwrap(),
                    3 => {
                        mutator.choicepoint([&value]).unwrap();
                        world.change(&mut random, (&mut value, &mut model.clone()), (&shared[0], &models[0])).unwrap();
                        mutator.fail(|_, saved| value = saved).unwrap();
                    }
                    4 => {
                        let knot = mutator.cell(&cell_site, NONE);
                        let pair = mutator.record(shapes[5], &mut [knot.clone(), value.clone()]).unwrap();
                        mutator.store(&knot, pair).unwrap();
                        // The rest are garbage that only this thread knows of.
                        if random.below(3) > 0 {
                            mutator.store(&mailbox, knot).unwrap();
                        }
                    }
                    _ => {
                        if let Ok(pair) = mutator.load(&mutator.load(&mailbox).unwrap()) {
                            assert!(models.contains(&world.read(&mutator.get(&pair, 1).unwrap())));
                        }
                    }
                }
                assert_eq!(world.read(&value), model);
                if random.below(20) == 0 {
                    world.mutator.collect_cycles();
                    std::thread::yield_now();
                } else if world.mutator.needs_attention() {
                    world.mutator.synchronise().unwrap();
                }
            }
        };
        let seeds = [(); THREADS].map(|()| random.bits());
        world.mutator.blocked(|| std::thread::scope(|scope| _ = seeds.map(|seed| scope.spawn(move || work(seed)))));
        drop((shared, mailbox, world));
        assert_eq!(heap.live_bytes(), 0);
    });
}

fn refresh_all(world: &World, value: &mut Value) {
    world.mutator.refresh(value).unwrap();
    for index in 0..world.mutator.len(value).unwrap_or(0) {
        refresh_all(world, &mut world.mutator.get(value, index).unwrap());
    }
}

#[test]
fn a_blocked_thread_holds_nothing_back_and_an_active_one_keeps_its_view() {
    let (heap, site) = (Heap::new(), Site::new());
    let mut mutator = heap.enter();
    let array = mutator.share(mutator.filled(&site, 1 << 20, &Value::int(1)).unwrap());
    let widen = |to: i32| {
        let other = || {
            let mutator = heap.enter();
            mutator.filled(&site, 1, &Value::int(to)).unwrap();
            mutator.refresh(&mut Value::clone(&array)).unwrap();
        };
        std::thread::scope(|scope| drop(scope.spawn(other)));
        heap.live_bytes() >> 20
    };
    let column = mutator.column(&array, &[]).unwrap();
    assert_eq!(widen(1000), 1 + 2);
    assert_eq!(column.sum(), f64::from(1 << 20));
    assert!(mutator.needs_attention());
    assert_eq!(mutator.blocked(|| widen(100_000)), 4);
}
