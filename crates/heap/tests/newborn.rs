//! With a collection at every allocation, a fresh value is neither lost nor leaked, however its maker ends.
#![cfg(not(heap_loom))]

use retroframe_heap::{Error, Heap, Mutator, Site, Value};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

const LINKS: usize = 6;

/// Ties a ring that only local handles hold, and calls `interrupt` while each new link is in nothing else.
fn ring(mutator: &Mutator, interrupt: &mut dyn FnMut(usize) -> Result<(), Error>) -> Result<Value, Error> {
    let (cells, arrays) = (Site::new(), Site::new());
    let first = mutator.cell(&cells, Value::default());
    let mut last = first.clone();
    for link in 0..LINKS {
        let (next, name) = (mutator.cell(&cells, Value::default()), mutator.text(&link.to_string())?);
        let mut array = mutator.filled(&arrays, 1, &next)?;
        mutator.store(&next, first.clone())?;
        interrupt(link)?;
        mutator.push(&mut array, name)?;
        mutator.store(&std::mem::replace(&mut last, next), array)?;
    }
    Ok(first)
}

fn check(mutator: &Mutator, ring: &Value) {
    let last = (0..LINKS).fold(ring.clone(), |cell, link| {
        let array = mutator.load(&cell).unwrap();
        assert_eq!(mutator.get(&array, 1).unwrap().as_str(), Some(&*link.to_string()));
        mutator.get(&array, 0).unwrap()
    });
    assert!(mutator.load(&last).unwrap().is_identical(ring));
}

fn stressed(test: impl FnOnce(&Mutator)) {
    let heap = Heap::new();
    heap.set_stress(true);
    let mut mutator = heap.enter();
    test(&mutator);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

/// Unwinds without printing.
fn unwind<T>() -> T {
    resume_unwind(Box::new(()))
}

#[test]
fn nested_calls_lose_nothing() {
    stressed(|mutator| {
        let mut reenter = |_| {
            let inner = mutator.heap().enter();
            ring(&inner, &mut |_| Ok(())).map(|ring| check(&inner, &ring))
        };
        check(mutator, &ring(mutator, &mut reenter).unwrap());
        assert!(mutator.heap().statistics().collections > (4 * LINKS * LINKS) as u64);
    });
}

#[test]
fn early_returns_and_panics_leak_nothing() {
    for stop in 0..LINKS {
        let returns = &mut |link| if link == stop { Err(Error::WrongKind) } else { Ok(()) };
        stressed(|mutator| assert!(ring(mutator, returns).is_err()));
        let panics = &mut |link| if link == stop { unwind() } else { Ok(()) };
        stressed(|mutator| assert!(catch_unwind(AssertUnwindSafe(|| ring(mutator, panics))).is_err()));
    }
}

#[test]
fn a_panic_while_failing_leaves_the_rollback_whole() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            unwind()
        }
    }
    for culprit in ["destructor", "receiver", "callback"] {
        stressed(|mutator| {
            let mut array = mutator.filled(&Site::new(), 2, &mutator.text("old").unwrap()).unwrap();
            mutator.choicepoint([&array, &array]).unwrap();
            let new = if culprit == "destructor" { mutator.foreign(Bomb) } else { mutator.foreign(()) };
            mutator.set(&mut array, 1, new).unwrap();
            mutator.on_undo(&Value::default(), move |_, _| assert!(culprit != "callback" || unwind())).unwrap();
            array = Value::default();
            let receive = |_, saved| {
                array = saved;
                assert!(culprit != "receiver" || unwind());
            };
            assert!(catch_unwind(AssertUnwindSafe(|| mutator.fail(receive))).is_err());
            assert_eq!((mutator.choicepoints(), mutator.get(&array, 1).unwrap().as_str()), (0, Some("old")));
        });
    }
}
