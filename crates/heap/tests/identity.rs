//! What a runtime with identity uses: hashing, iteration, `Debug`, weak references and traced foreign objects.
#![cfg(not(heap_loom))]
#![forbid(unsafe_code)]

use retroframe_heap::{Budget, Error, Heap, Mutator, Site, Symbol, Value};
use std::collections::HashSet;
use std::sync::Arc;

const NIL: Value = Value::symbol(Symbol(1));

fn array(mutator: &Mutator, elements: impl IntoIterator<Item = Value>) -> Value {
    let mut array = mutator.array(&Site::new(), 0).unwrap();
    elements.into_iter().for_each(|element| mutator.push(&mut array, element).unwrap());
    array
}

#[test]
fn identity_survives_stores_and_trips_through_frames() {
    let (mutator, site) = (Heap::new().enter(), Site::new());
    let keys = [mutator.cell(&site, NIL), mutator.cell(&site, NIL), mutator.foreign(()), Value::int(1), NIL];
    let known: HashSet<_> = keys.iter().map(|key| key.identity().unwrap()).collect();
    assert_eq!(known.len(), keys.len());
    mutator.store(&keys[0], mutator.text("changed").unwrap()).unwrap();
    let keys = array(&mutator, keys);
    assert_eq!(mutator.iter(&keys).unwrap().flat_map(|key| key.identity()).collect::<HashSet<_>>(), known);
    assert_eq!(Value::number(1.0).unwrap().identity(), Value::int(1).identity());
    assert_eq!([keys, mutator.text("a").unwrap(), mutator.bits64(1)].map(|value| value.identity()), [None; 3]);
}

#[test]
fn iteration_outlasts_the_replacement_of_its_array() {
    let (mutator, site) = (Heap::new().enter(), Site::new());
    let sevens = mutator.filled(&site, 3, &Value::int(7)).unwrap();
    let elements = mutator.iter(&sevens).unwrap();
    mutator.filled(&site, 1, &mutator.text("wider").unwrap()).unwrap();
    mutator.refresh(&mut sevens.clone()).unwrap();
    assert_eq!(elements.rev().map(|element| element.as_int()).collect::<Vec<_>>(), [Some(7); 3]);
    assert_eq!(mutator.iter(&NIL).err(), Some(Error::WrongKind));
}

#[test]
fn debug_shows_what_a_value_holds() {
    let heap = Heap::new();
    let (mutator, pair) = (heap.enter(), heap.shape(7, 2));
    let row = mutator.record(pair, &mut [Value::number(0.5).unwrap(), mutator.text("a").unwrap()]).unwrap();
    let cell = mutator.cell(&Site::new(), NIL);
    let value = array(&mutator, [array(&mutator, [row, NIL]), Value::int(3), cell.clone()]);
    assert_eq!(format!("{value:?}"), r#"[[Record#7(0.5, "a"), Symbol(1)], 3, Cell]"#);
    mutator.store(&mutator.share(cell.clone()), value.clone()).unwrap();
    assert_eq!(format!("{value:?}"), "[..]");
    assert_eq!(format!("{:?}", mutator.debug(&cell)), r#"Cell#1([[Record#7(0.5, "a"), Symbol(1)], 3, Cell#1])"#);
}

#[test]
fn debug_stops_on_long_deep_and_shared_values() {
    let mutator = Heap::new().enter();
    assert!(format!("{:?}", array(&mutator, (0..1000).map(Value::int))).ends_with("31, .. 968 more]"));
    let wraps: [&dyn Fn(Value) -> Value; 3] =
        [&|inner| array(&mutator, [inner.clone(), inner]), &|inner| mutator.cell(&Site::new(), inner), &|inner| {
            mutator.foreign_holding((), inner)
        }];
    for wrap in wraps {
        let deep = (0..1000).fold(NIL, |inner, _| wrap(inner));
        assert!(format!("{:?}", mutator.debug(&deep)).len() < 4000);
    }
}

#[test]
fn a_weak_reference_ends_with_its_object_and_never_names_another() {
    let (mutator, other, site) = (Heap::new().enter(), Heap::new().enter(), Site::new());
    let makers: [&dyn Fn() -> Value; 2] = [&|| mutator.cell(&site, NIL), &|| mutator.foreign(())];
    for make in makers {
        let object = make();
        let weak = mutator.downgrade(&object).unwrap();
        assert_eq!((mutator.downgrade(&object), other.downgrade(&object)), (Ok(weak), Err(Error::WrongKind)));
        assert!(mutator.upgrade(weak).unwrap().is_identical(&object) && other.upgrade(weak).is_none());
        drop(object);
        let successor = make();
        assert!(mutator.downgrade(&successor).unwrap() != weak && mutator.upgrade(weak).is_none());
    }
    assert_eq!(mutator.downgrade(&mutator.text("a").unwrap()), Err(Error::WrongKind));
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn a_cycle_through_a_foreign_object_is_collected_once_nothing_holds_it() {
    let (mut mutator, witness) = (Heap::new().enter(), Arc::new(()));
    let task = mutator.foreign_holding(witness.clone(), mutator.cell(&Site::new(), NIL));
    mutator.store(task.held().unwrap(), array(&mutator, [task.clone()])).unwrap();
    let weak = mutator.downgrade(&task).unwrap();
    mutator.collect_cycles();
    assert!(mutator.get(&mutator.load(task.held().unwrap()).unwrap(), 0).unwrap().is_identical(&task));
    assert_eq!(mutator.verify([&task]).unwrap().other_holders, 0);
    drop(task);
    assert!(mutator.upgrade(weak).is_some());
    mutator.collect_cycles();
    assert!(mutator.upgrade(weak).is_none());
    assert_eq!((Arc::strong_count(&witness), mutator.live_bytes()), (1, 0));
    assert!(mutator.foreign(()).held().is_none());
}

#[test]
fn the_records_of_frames_that_a_cell_reaches_count_against_the_limit() {
    let heap = Heap::new();
    let (mut mutator, link) = (heap.enter_with(&Budget::new(16 << 20)), heap.boxed_shape(0, 2));
    let (head, mut links) = (mutator.cell(&Site::new(), NIL), 0);
    while !mutator.needs_attention() || mutator.synchronise().is_ok() {
        mutator.store(&head, mutator.record(link, &mut [mutator.load(&head).unwrap(), NIL]).unwrap()).unwrap();
        links += 1;
    }
    // Each link takes 32 bytes, and its records 68.
    assert!((160_000..205_000).contains(&links), "{links}");
}
