//! Cells that one thread has to itself, and what happens when it shares them or leaves.
#![forbid(unsafe_code)]

use retroframe_heap::raw::{self, Loan};
use retroframe_heap::{Budget, Heap, Mutator, Site, Value};
use std::sync::Arc;

/// A cell that holds an array of itself and `cargo`.
fn ring(mutator: &Mutator, cargo: Value) -> Value {
    let cell = mutator.cell(&Site::new(), mutator.filled(&Site::new(), 2, &cargo).unwrap());
    mutator.set_in(&cell, 0, cell.clone()).unwrap();
    cell
}

fn doubles(mutator: &Mutator, length: usize) -> Value {
    mutator.filled(&Site::new(), length, &Value::number(0.5).unwrap()).unwrap()
}

fn on_another_thread(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| drop(scope.spawn(work)));
}

#[test]
fn a_store_publishes_nothing_and_releases_at_once() {
    let (mutator, witness) = (Heap::new().enter(), Arc::new(()));
    let cell = mutator.cell(&Site::new(), mutator.foreign(witness.clone()));
    let text = mutator.text("mine").unwrap();
    mutator.store(&cell, text.clone()).unwrap();
    assert_eq!(Arc::strong_count(&witness), 1);
    assert!(mutator.compare_and_store(&cell, &text, Value::int(1)).unwrap());
    assert!(raw::is_exclusive(&cell) && raw::is_exclusive(&text));
}

#[test]
fn the_first_write_to_an_element_copies_nothing() {
    let mutator = Heap::new().enter();
    let array = doubles(&mutator, 100);
    let (address, cell) = (raw::bits(&array), mutator.cell(&Site::new(), array));
    mutator.set_in(&cell, 0, Value::int(1)).unwrap();
    mutator.push_in(&cell, Value::int(2)).unwrap();
    assert_eq!((raw::bits(&mutator.load(&cell).unwrap()), mutator.len_in(&cell)), (address, Ok(101)));
}

#[test]
fn sharing_goes_through_cells_and_hands_their_cycles_to_every_thread() {
    let (heap, witness) = (Heap::new(), Arc::new(()));
    let mutator = heap.enter();
    let outer = ring(&mutator, ring(&mutator, mutator.foreign(witness.clone())));
    let outer = mutator.share(outer);
    assert_eq!(mutator.verify([&*outer]).unwrap().other_holders, 0);
    on_another_thread(|| {
        drop(outer);
        heap.enter().collect_cycles();
    });
    assert_eq!((Arc::strong_count(&witness), heap.statistics().cells_collected), (1, 2));
}

#[test]
fn one_collection_frees_a_local_cycle_and_the_shared_one_that_it_held() {
    let mut mutator = Heap::new().enter();
    ring(&mutator, mutator.share(ring(&mutator, Value::int(0))).into_value());
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn a_frame_that_two_cells_hold_is_traced_once() {
    let mut mutator = Heap::new().enter();
    let cells = [(); 2].map(|()| mutator.cell(&Site::new(), Value::int(0)));
    let both = mutator.record(mutator.heap().boxed_shape(0, 2), &mut cells.clone()).unwrap();
    cells.into_iter().for_each(|cell| mutator.store(&cell, both.clone()).unwrap());
    mutator.collect_cycles();
    assert_eq!(mutator.len_in(&mutator.get(&both, 1).unwrap()), Ok(2));
    drop(both);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn mutators_on_one_thread_share_its_cells_until_the_last_leaves() {
    let heap = Heap::new();
    let (first, mut second) = (heap.enter(), heap.enter());
    let (lost, kept) = (ring(&first, Value::int(0)), first.cell(&Site::new(), ring(&first, Value::int(0))));
    drop((first, lost));
    second.collect_cycles();
    assert!(raw::is_exclusive(&kept) && heap.statistics().cells_collected == 1);
    drop(second);
    assert!(!raw::is_exclusive(&kept));
    drop(kept);
    on_another_thread(|| drop(heap.enter()));
    assert_eq!(heap.live_bytes(), 0);
}

#[test]
fn a_blocked_threads_garbage_does_not_fill_the_budget() {
    // The ring is made before the memory is taken, or after.
    for is_ring_first in [true, false] {
        let (heap, budget) = (Heap::new(), Budget::new(4 << 20));
        let mut mutator = heap.enter_with(&budget);
        let early = is_ring_first.then(|| ring(&mutator, Value::int(0)));
        let cargo = doubles(&mutator, 3 << 17);
        mutator.set_in(&early.unwrap_or_else(|| ring(&mutator, Value::int(0))), 1, cargo).unwrap();
        mutator.blocked(|| on_another_thread(|| drop(doubles(&heap.enter_with(&budget), 3 << 17))));
        assert_eq!(heap.statistics().cells_collected, 1);
    }
}

#[test]
fn a_cell_that_is_shared_while_it_lends_makes_readers_wait() {
    let heap = Heap::new();
    let mutator = heap.enter();
    let cell = mutator.cell(&Site::new(), doubles(&mutator, 2000));
    assert_eq!(Loan::is_worth_asking(&mutator, &cell), Ok(true));
    let (loan, mut array) = Loan::begin(&mutator, &cell).unwrap();
    let cell = mutator.share(cell);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| heap.enter().get_in(&cell, 0).unwrap().as_str().map(str::to_owned));
        mutator.set(&mut array, 0, mutator.text("new").unwrap()).unwrap();
        loan.end(&mutator, Some(array));
        assert_eq!(reader.join().unwrap().as_deref(), Some("new"));
    });
    mutator.verify([&*cell]).unwrap();
}

#[test]
fn a_write_to_a_published_array_weighs_what_it_stores_through_cells() {
    let mutator = Heap::new().enter();
    let texts = mutator.filled(&Site::new(), 4096, &mutator.text("old").unwrap()).unwrap();
    let mut array = mutator.share(texts).into_value();
    // However small, a ring has no end for the walk that weighs it, so the array is taken back.
    for (stored, is_taken_back) in
        [(mutator.cell(&Site::new(), doubles(&mutator, 1)), false), (ring(&mutator, Value::int(0)), true)]
    {
        mutator.set(&mut array, 0, stored).unwrap();
        assert_eq!(raw::is_exclusive(&array), is_taken_back);
        mutator.verify([&array]).unwrap();
    }
}
