//! A budget gets back what it paid, and layouts cannot outgrow it.
#![cfg(not(heap_loom))]
#![forbid(unsafe_code)]

use retroframe_heap::{Budget, Error, Heap, Mutator, Site, Symbol, Value, raw};

/// Of a text whose block is cached, and of one whose block is not.
const LENGTHS: [usize; 2] = [100, 10_000];

fn texts(mutator: &Mutator, length: usize) -> Vec<Value> {
    (0..200_000 / length).map(|_| mutator.text(&"x".repeat(length)).unwrap()).collect()
}

#[test]
fn a_thread_without_a_mutator_refunds_what_it_frees() {
    let (heap, budget) = (Heap::new(), Budget::new(1 << 20));
    let mutator = heap.enter_with(&budget);
    for length in LENGTHS.repeat(10) {
        let shared: Vec<_> = texts(&mutator, length).into_iter().map(|text| mutator.share(text)).collect();
        std::thread::spawn(move || drop(shared)).join().unwrap();
    }
    let last = mutator.text("outlives the heap").unwrap();
    drop((mutator, heap, last));
    assert_eq!(budget.used_bytes(), 0);
}

#[test]
fn a_second_mutator_gains_nothing_by_freeing_the_firsts_values() {
    let (heap, a, b) = (Heap::new(), Budget::new(1 << 20), Budget::new(1 << 20));
    let (outer, inner) = (heap.enter_with(&a), heap.enter_with(&b));
    LENGTHS.repeat(10).into_iter().for_each(|length| drop(texts(&outer, length)));
    assert_eq!(inner.text(&"x".repeat(1_100_000)).err(), Some(Error::OutOfMemory));
    drop((outer, inner));
    assert_eq!((a.used_bytes(), b.used_bytes()), (0, 0));
}

/// The most columns that nested records can add to a layout.
const MELTED: usize = 512;

#[test]
fn a_record_that_shares_its_parts_does_not_unfold() {
    for leaf in [None, Some(1)] {
        let heap = Heap::new();
        let mut mutator = heap.enter_with(&Budget::new(1 << 20));
        let mut value = leaf.map_or_else(|| mutator.text("leaf").unwrap(), Value::int);
        for _ in 0..5 {
            value = mutator.record(heap.shape(0, 32), &mut vec![value; 32]).unwrap();
        }
        let mut array = mutator.array(&Site::new(), 0).unwrap();
        mutator.push(&mut array, value).unwrap();
        assert!(raw::layout(&array).unwrap().0.columns.len() <= 32 + MELTED);
        let last = (0..5).fold(mutator.get(&array, 0).unwrap(), |record, _| mutator.get(&record, 31).unwrap());
        assert_eq!((last.as_int(), mutator.synchronise()), (leaf, Ok(())));
    }
}

#[test]
fn nor_do_many_small_records_join_into_a_huge_template() {
    let heap = Heap::new();
    let (mutator, outer, inner) = (heap.enter(), heap.boxed_shape(0, 64), heap.boxed_shape(0, 32));
    let mut array = mutator.array(&Site::new(), 0).unwrap();
    for row in 0..64 {
        let mut fields = vec![Value::symbol(Symbol(1)); 64];
        fields[row] = mutator.record(inner, &mut vec![Value::int(row as i32); 32]).unwrap();
        mutator.push_record(&mut array, outer, &fields).unwrap();
    }
    assert!(raw::layout(&array).unwrap().0.columns.len() <= 64 + MELTED);
    for row in 0..64 {
        let found = [row, row, 31].iter().fold(array.clone(), |frame, &index| mutator.get(&frame, index).unwrap());
        assert_eq!(found.as_int(), Some(row as i32));
    }
}

#[test]
fn a_site_that_makes_arrays_and_cells_keeps_a_layout_for_each() {
    let (heap, site) = (Heap::new(), Site::new());
    let mutator = heap.enter();
    for _ in 0..100 {
        mutator.array(&site, 0).unwrap();
        mutator.cell(&site, Value::int(1));
        mutator.loose_cell(&site, Value::int(1));
    }
    assert!(raw::layout_by_id(&heap, 16).is_none());
}

#[test]
fn endless_layouts_exhaust_the_budget_until_the_heap_goes() {
    let budget = Budget::new(1 << 20);
    let mut mutator = Heap::new().enter_with(&budget);
    let mut make = || mutator.filled(&Site::new(), 1, &Value::int(1)).and_then(|_| mutator.synchronise());
    let made = (0..300_000).take_while(|_| make().is_ok()).count();
    assert!((5_000..15_000).contains(&made), "{made}");
    drop(mutator);
    assert_eq!(budget.used_bytes(), 0);
}
