//! Misuse in safe code is refused, and leaves the heap whole.
#![cfg(not(heap_loom))]
#![forbid(unsafe_code)]

use retroframe_heap::raw::{self, Access};
use retroframe_heap::{Heap, Site, Stamp, Symbol, Trail, Value};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

#[test]
fn a_block_must_have_a_size_that_a_record_could() {
    let mutator = Heap::new().enter();
    for bytes in [0, 8, 33, 1 << 32, usize::MAX - 7] {
        assert!(panics(|| raw::allocate_block(&mutator, bytes)), "{bytes}");
    }
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn a_foreign_charge_cannot_wrap_the_heaps_own() {
    let heap = Heap::new();
    let mutator = heap.enter();
    let text = mutator.text("still held").unwrap();
    assert!(panics(|| raw::charged_foreign(&mutator, 0, (), 0_usize.wrapping_sub(mutator.live_bytes() + 40))));
    drop((mutator, heap));
    assert_eq!(text.as_str(), Some("still held"));
}

#[test]
fn only_the_bits_of_an_immediate_value_make_one() {
    for value in [Value::int(-1), Value::number(0.5).unwrap(), Value::symbol(Symbol(9)), Value::bits32(7)] {
        assert!(raw::immediate(raw::bits(&value)).unwrap().is_identical(&value));
    }
    let doubles = [f64::NAN, -0.0, 1.0].map(|number| number.to_bits() + raw::DOUBLE_OFFSET);
    for bits in [raw::FIRST_ADDRESS, 1 << 48, (1 << 48) + 8, raw::DOUBLE_OFFSET - 1].into_iter().chain(doubles) {
        assert!(raw::immediate(bits).is_none(), "{bits:#x}");
    }
}

#[test]
fn a_cell_cannot_be_claimed_from_the_collector() {
    let mut mutator = Heap::new().enter();
    let mut cell = mutator.cell(&Site::new(), mutator.cell(&Site::new(), Value::int(0)));
    assert!(!raw::claim_if_unshared(&mut cell));
    drop(cell);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn a_loan_cannot_end_in_another_heap() {
    let (mut mutator, other) = (Heap::new().enter(), Heap::new().enter());
    let cell = mutator.cell(&Site::new(), mutator.filled(&Site::new(), 20_000, &Value::int(1)).unwrap());
    raw::Loan::is_worth_asking(&mutator, &cell).unwrap();
    mutator.synchronise().unwrap();
    let (loan, _) = raw::Loan::begin(&mutator, &cell).unwrap();
    other.choicepoint([]).unwrap();
    assert!(panics(|| loan.end(&other, Some(cell.clone()))));
    assert_eq!(mutator.load(&cell).unwrap().as_symbol(), Some(Symbol::UNSET));
}

#[test]
fn a_loose_cell_locks_a_field_that_has_an_external_channel() {
    let (heap, site) = (Heap::new(), Site::new());
    let (mutator, shape) = (heap.enter(), heap.shape(0, 1));
    let cell = mutator.loose_cell(&site, mutator.record(shape, &mut [mutator.bits64(7)]).unwrap());
    assert_eq!(raw::cell_site_layout(&heap, &site).unwrap().0, Access::Loose);
    mutator.store(&cell, mutator.record(shape, &mut [Value::symbol(Symbol(1))]).unwrap()).unwrap();
    assert_eq!(raw::cell_site_layout(&heap, &site).unwrap().0, Access::Sequence);
}

#[test]
fn failure_undoes_what_another_trail_has_stamped_since() {
    let mutator = Heap::new().enter();
    let [variable, other] = [0, 0].map(|int| mutator.variable(Value::int(int)));
    let (mut parked, stamp, (report, reports)) = (Trail::new(), Stamp::default(), mpsc::channel());
    let change = |int: i32| {
        let report = report.clone();
        mutator.bind(&variable, Value::int(int)).unwrap();
        mutator.on_undo_stamped(&Value::default(), &stamp, move |_, _| report.send(int).unwrap()).unwrap();
    };
    mutator.choicepoint([]).unwrap();
    mutator.bind(&other, Value::int(9)).unwrap();
    mutator.swap_trail(&mut parked);
    mutator.choicepoint([]).unwrap();
    change(1);
    mutator.cut().unwrap();
    mutator.swap_trail(&mut parked);
    // Enough choicepoints for the trail to need more times, and each cut must keep the first undo and only that.
    for int in 2..5000 {
        mutator.choicepoint([]).unwrap();
        change(int);
        mutator.cut().unwrap();
    }
    mutator.fail(|_, _| {}).unwrap();
    assert_eq!([&variable, &other].map(|cell| mutator.load(cell).unwrap().as_int()), [Some(1), Some(0)]);
    assert_eq!(reports.try_iter().collect::<Vec<_>>(), [2]);
}

#[test]
fn destructors_that_panic_do_not_stop_the_others() {
    struct Bomb(bool);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(!self.0, "a destructor's own panic");
        }
    }
    let (mutator, witness) = (Heap::new().enter(), Arc::new(()));
    let mut array = mutator.array(&Site::new(), 0).unwrap();
    for index in 0..1000 {
        let inner = mutator.share(mutator.foreign(witness.clone()));
        mutator.push(&mut array, mutator.foreign((Bomb(index % 400 == 0), inner))).unwrap();
    }
    assert!(panics(|| drop(array)));
    assert_eq!((Arc::strong_count(&witness), mutator.live_bytes()), (1, 0));
}
