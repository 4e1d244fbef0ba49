//! Cells: their access methods, and their consistency between threads.
#![cfg(not(heap_loom))]

#[path = "cells/local.rs"]
mod local;
mod model;

use model::{NONE, World};
use retroframe_heap::raw::{self, Access, flat_cell};
use retroframe_heap::{Budget, Error, Heap, Mutator, Shape, Site, Value};

fn triple(mutator: &Mutator, shape: Shape, number: f64) -> Value {
    mutator.record(shape, &mut [number; 3].map(|number| Value::number(number).unwrap())).unwrap()
}

#[test]
fn the_method_follows_the_layout() {
    let heap = Heap::new();
    let (mutator, shape) = (heap.enter(), heap.shape(0, 3));
    let methods = |loose: bool, values: &[Value]| -> Vec<Access> {
        let site = Site::new();
        let cell = if loose { mutator.loose_cell(&site, NONE) } else { mutator.cell(&site, NONE) };
        let store = |value: &Value| {
            mutator.store(&cell, value.clone()).unwrap();
            assert_eq!(mutator.load(&cell).unwrap().kind(), value.kind());
            raw::cell_site_layout(&heap, &site).unwrap().0
        };
        values.iter().map(store).collect()
    };
    let records = [triple(&mutator, shape, 1.0), NONE, triple(&mutator, shape, 0.5), mutator.text("a").unwrap()];
    assert_eq!(methods(false, &records), [Access::Word, Access::Word, Access::Sequence, Access::Buffered]);
    assert_eq!(methods(true, &records), [Access::Loose, Access::Loose, Access::Loose, Access::Buffered]);
    assert_eq!(methods(false, &[Value::int(1), Value::number(0.5).unwrap(), NONE]), [Access::Word; 3]);
    assert_eq!(methods(false, &[mutator.bits64(!0), NONE]), [Access::Sequence; 2]);
    assert_eq!(methods(true, &[mutator.bits64(!0), NONE]), [Access::Loose; 2]);
}

#[test]
fn every_bit_pattern_can_be_stored_in_one_word() {
    let mutator = Heap::new().enter();
    let cell = mutator.cell(&Site::new(), mutator.bits64(0));
    for bits in [0xFFF5_A5A5_A5A5_A5A5, 1, 0xFFF5_A5A5_A5A5_A5A5] {
        assert!(mutator.compare_and_store(&cell, &mutator.load(&cell).unwrap(), mutator.bits64(bits)).unwrap());
        assert_eq!(mutator.load(&cell).unwrap().kind(), retroframe_heap::Kind::Bits64(bits));
    }
}

#[test]
fn cells_and_foreign_objects_have_classes_and_belong_to_their_heap() {
    let mutator = Heap::new().enter();
    let values = [mutator.cell_of_class(7, &Site::new(), NONE), mutator.foreign_of_class(8, ()), mutator.foreign(())];
    assert_eq!(values.each_ref().map(|value| raw::layout(value).unwrap().0.class), [7, 8, 0]);
    assert_eq!(Heap::new().enter().load(&values[0]).err(), Some(Error::WrongKind));
    assert_eq!(mutator.store(&values[1], NONE), Err(Error::WrongKind));
}

#[test]
fn cells_agree_with_the_model() {
    model::for_each_seed(400, |random| {
        let heap = Heap::new();
        let (mut world, sites) = (World::new(&heap, &Budget::new(usize::MAX)), [Site::new(), Site::new()]);
        let mut models = [(); 3].map(|()| random.model(2));
        let [a, b, c] = models.each_ref().map(|model| world.build(model).unwrap());
        let mutator = &world.mutator;
        let cells = [mutator.cell(&sites[0], a), mutator.cell(&sites[0], b), mutator.loose_cell(&sites[1], c)];
        for _ in 0..40 {
            let (index, model) = (random.below(3), random.model(2));
            let (cell, mutator, new) = (&cells[index], &world.mutator, world.build(&model).unwrap());
            match random.below(30) {
                0 => drop(mutator.share(cell.clone())),
                1..4 => _ = flat_cell::refresh(mutator, cell),
                _ => {}
            }
            let mut seen = mutator.load(cell).unwrap();
            mutator.refresh(&mut seen).unwrap();
            assert_eq!(world.read(&seen), models[index]);
            if model != models[index] {
                assert!(!mutator.compare_and_store(cell, &new, NONE).unwrap());
            }
            match random.below(2) {
                0 => mutator.store(cell, new).unwrap(),
                _ => assert!(mutator.compare_and_store(cell, &seen, new).unwrap()),
            }
            models[index] = model;
            drop(seen);
            if random.below(4) == 0 {
                world.mutator.synchronise().unwrap();
            }
            world.audit(&cells);
        }
        drop((cells, world));
        assert_eq!(heap.live_bytes(), 0);
    });
}

#[test]
fn racing_updates_are_neither_lost_nor_torn_while_the_layout_evolves() {
    const THREADS: usize = 3;
    const UPDATES: usize = 500;
    for _ in 0..20 {
        let heap = Heap::new();
        let (mut mutator, shape) = (heap.enter(), heap.shape(0, 3));
        let cell = mutator.share(mutator.cell(&Site::new(), triple(&mutator, shape, 0.0)));
        // The count passes through bytes, one word and a sequence lock; at last a text makes the cell buffer.
        let update = |mutator: &Mutator| {
            let seen = mutator.load(&cell).unwrap();
            let [a, b, c] = [0, 1, 2].map(|field| mutator.get(&seen, field).unwrap().as_number());
            assert!(a == b && (c == a || c.is_none()), "torn: {a:?} {b:?} {c:?}");
            let mut new = triple(mutator, shape, a.unwrap() + 64.0);
            if a > Some(80_000.0) {
                mutator.set(&mut new, 2, mutator.text("late").unwrap()).unwrap();
            }
            mutator.compare_and_store(&cell, &seen, new).unwrap()
        };
        let work = || {
            let mut mutator = heap.enter();
            for _ in 0..UPDATES {
                while !update(&mutator) {}
                mutator.synchronise().unwrap();
            }
        };
        mutator.blocked(|| std::thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work)))));
        let total = mutator.get(&mutator.load(&cell).unwrap(), 0).unwrap();
        assert_eq!(total.as_int(), Some((64 * THREADS * UPDATES) as i32));
        drop((cell, mutator));
        assert_eq!(heap.live_bytes(), 0);
    }
}
