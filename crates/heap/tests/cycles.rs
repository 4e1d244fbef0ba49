//! The cycle collector.
#![cfg(not(heap_loom))]

mod model;

use model::NONE;
use retroframe_heap::{Budget, Heap, Kind, Mutator, Shape, Site, Value};
use std::sync::Arc;

struct Knots {
    pair: Shape,
    cells: Site,
    arrays: Site,
}

impl Knots {
    fn new(heap: &Heap) -> Knots {
        Knots { pair: heap.shape(0, 2), cells: Site::new(), arrays: Site::new() }
    }

    /// A cell that holds a pair of itself and `cargo`.
    fn tie(&self, mutator: &Mutator, cargo: Value) -> Value {
        let cell = mutator.cell(&self.cells, NONE);
        mutator.store(&cell, mutator.record(self.pair, &mut [cell.clone(), cargo]).unwrap()).unwrap();
        cell
    }

    fn cargo(&self, mutator: &Mutator, length: usize) -> Value {
        mutator.filled(&self.arrays, length, &Value::number(0.5).unwrap()).unwrap()
    }
}

#[test]
fn garbage_cycles_take_bounded_memory() {
    let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
    let (mut mutator, knots) = (heap.enter_with(&budget), Knots::new(&heap));
    for _ in 0..200_000 {
        knots.tie(&mutator, knots.cargo(&mutator, 100));
        if mutator.needs_attention() {
            mutator.synchronise().unwrap();
        }
    }
    assert!(budget.peak_bytes() < 4 << 20, "{}", budget.peak_bytes());
    drop(mutator);
    assert_eq!((heap.live_bytes(), heap.statistics().cells_collected), (0, 200_000));
}

#[test]
fn garbage_is_collected_before_the_budget_refuses() {
    let heap = Heap::new();
    let (mut mutator, knots) = (heap.enter_with(&Budget::new(100_000)), Knots::new(&heap));
    (0..100).for_each(|_| drop(knots.tie(&mutator, knots.cargo(&mutator, 8000))));
    assert_eq!(mutator.synchronise(), Ok(()));
}

#[test]
fn a_growing_live_graph_is_traced_a_logarithmic_number_of_times() {
    let heap = Heap::new();
    let (mut mutator, knots) = (heap.enter(), Knots::new(&heap));
    let mut chain = NONE;
    for _ in 0..200_000 {
        chain = knots.tie(&mutator, chain);
        if mutator.needs_attention() {
            mutator.synchronise().unwrap();
        }
    }
    assert!((1..8).contains(&heap.statistics().collections));
    assert_eq!(heap.statistics().cells_collected, 0);
    drop(chain);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn cells_without_pointers_never_start_a_collection() {
    let heap = Heap::new();
    let (mut mutator, knots) = (heap.enter(), Knots::new(&heap));
    let _cells = [Value::int(1), knots.cargo(&mutator, 1 << 20)].map(|value| mutator.cell(&knots.cells, value));
    mutator.collect_cycles();
    assert_eq!(heap.statistics().collections, 0);
}

#[test]
fn any_unexplained_count_is_a_root() {
    let heap = Heap::new();
    let (mut mutator, knots, witness) = (heap.enter(), Knots::new(&heap), Arc::new(()));
    let pair = mutator.load(&knots.tie(&mutator, mutator.foreign(witness.clone()))).unwrap();
    mutator.collect_cycles();
    assert!(mutator.load(&mutator.get(&pair, 0).unwrap()).unwrap().is_identical(&pair));
    let opaque = mutator.foreign(mutator.share(pair));
    mutator.collect_cycles();
    assert_eq!(Arc::strong_count(&witness), 2);
    drop(opaque);
    mutator.collect_cycles();
    assert_eq!((Arc::strong_count(&witness), mutator.live_bytes()), (1, 0));
}

#[test]
fn cycles_through_replaced_frames_are_collected() {
    let heap = Heap::new();
    let (mut mutator, knots) = (heap.enter(), Knots::new(&heap));
    let cell = knots.tie(&mutator, Value::int(1));
    knots.tie(&mutator, mutator.text("wider").unwrap());
    mutator.refresh(&mut mutator.load(&cell).unwrap()).unwrap();
    assert_eq!(heap.statistics().replacements, 1);
    drop(cell);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn a_cycle_that_outlives_its_heap_is_still_freed() {
    let (heap, witness) = (Heap::new(), Arc::new(()));
    let mutator = heap.enter();
    let cell = Knots::new(&heap).tie(&mutator, mutator.foreign(witness.clone()));
    drop((mutator, heap));
    assert_eq!(cell.kind(), Kind::Cell);
    drop(cell);
    assert_eq!(Arc::strong_count(&witness), 1);
}

#[test]
fn threads_that_walk_a_ring_keep_it_alive_under_constant_collection() {
    let heap = Heap::new();
    let knots = Knots::new(&heap);
    let walk = || {
        let mut mutator = heap.enter();
        let mut cell = mutator.share(knots.tie(&mutator, NONE)).into_value();
        for step in 0..20_000 {
            // One handle at a time is all that holds the ring.
            let pair = mutator.load(&std::mem::take(&mut cell)).unwrap();
            cell = mutator.get(&pair, 0).expect("a live cell was emptied");
            drop(pair);
            if step % 1000 == 0 {
                let next = mutator.cell(&knots.cells, mutator.load(&cell).unwrap());
                mutator.store(&cell, mutator.record(knots.pair, &mut [next, NONE]).unwrap()).unwrap();
                mutator.synchronise().unwrap();
            }
        }
    };
    std::thread::scope(|scope| {
        let walkers = [scope.spawn(walk), scope.spawn(walk)];
        let mut mutator = heap.enter();
        while !walkers.iter().all(|walker| walker.is_finished()) {
            mutator.collect_cycles();
        }
    });
    assert_eq!(heap.live_bytes(), 0);
}

#[test]
fn the_budget_must_have_room_for_the_collectors_records() {
    let (heap, budget) = (Heap::new(), Budget::new(16 << 20));
    let (mut mutator, knots) = (heap.enter_with(&budget), Knots::new(&heap));
    let (mut chain, mut links) = (NONE, 0);
    while !mutator.needs_attention() || mutator.synchronise().is_ok() {
        (chain, links) = (knots.tie(&mutator, chain), links + 1);
    }
    // Each link takes 80 bytes, and the records of its cell 128.
    assert!((72_000..100_000).contains(&links), "{links}");
    drop((chain, mutator));
    assert_eq!(heap.live_bytes(), 0);
}

#[test]
fn long_rings_are_collected_within_a_small_budget() {
    let heap = Heap::new();
    let (mut mutator, cells) = (heap.enter_with(&Budget::new(16 << 20)), Site::new());
    for _ in 0..20 {
        let first = mutator.cell(&cells, NONE);
        let last = (0..50_000).fold(first.clone(), |next, _| mutator.cell(&cells, next));
        mutator.store(&first, last).unwrap();
        mutator.synchronise().unwrap();
    }
    assert!(heap.statistics().cells_collected > 800_000);
}
