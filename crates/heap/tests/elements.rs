//! Reads and writes of one element through a cell.
#![cfg(not(heap_loom))]
#![forbid(unsafe_code)]

mod model;

use model::allocations;
use retroframe_heap::raw::Loan;
use retroframe_heap::{Budget, Error, Heap, Mutator, Shared, Site, Symbol, Value};

const NIL: Value = Value::symbol(Symbol(1));

fn table(mutator: &Mutator, length: usize) -> Value {
    mutator.cell(&Site::new(), mutator.filled(&Site::new(), length, &Value::int(0)).unwrap())
}

fn ints(mutator: &Mutator, cell: &Value) -> Vec<i32> {
    mutator.iter(&mutator.load(cell).unwrap()).unwrap().map(|element| element.as_int().unwrap()).collect()
}

#[test]
fn writes_after_the_first_allocate_nothing() {
    let mut mutator = Heap::new().enter();
    let (cell, text) = (table(&mutator, 1000), mutator.text("word").unwrap());
    mutator.set_in(&cell, 0, text.clone()).unwrap();
    let before = allocations(&mut mutator);
    for index in 0..1000 {
        mutator.set_in(&cell, index, text.clone()).unwrap();
        assert!(mutator.get_in(&cell, index).unwrap().is_identical(&text));
    }
    assert_eq!(allocations(&mut mutator), before);
    (0..1000).for_each(|int| mutator.push_in(&cell, Value::int(int)).unwrap());
    assert!(allocations(&mut mutator) < before + 8);
    assert_eq!(mutator.get_in(&cell, 1999).unwrap().as_int(), Some(999));
}

#[test]
fn a_loaded_frame_keeps_its_value_and_a_refused_write_changes_nothing() {
    let mutator = Heap::new().enter();
    let cell = table(&mutator, 2);
    mutator.set_in(&cell, 0, Value::int(1)).unwrap();
    let before = mutator.load(&cell).unwrap();
    mutator.set_in(&cell, 0, Value::int(2)).unwrap();
    assert_eq!(mutator.set_in(&cell, 2, NIL), Err(Error::OutOfRange));
    assert_eq!(mutator.set_in(&mutator.variable(NIL), 0, NIL), Err(Error::WrongKind));
    assert_eq!((mutator.get(&before, 0).unwrap().as_int(), ints(&mutator, &cell)), (Some(1), vec![2, 0]));
}

#[test]
fn whatever_is_written_is_published_as_layouts_evolve() {
    let heap = Heap::new();
    heap.set_stress(true);
    let (mut mutator, point, line) = (heap.enter(), heap.shape(1, 2), heap.shape(2, 2));
    let pair = |shape, a, b| mutator.record(shape, &mut [a, b]).unwrap();
    let at = |x| pair(point, Value::int(x), Value::int(0));
    let cell = |value| mutator.share(mutator.cell(&Site::new(), value)).into_value();
    let cells = [mutator.array(&Site::new(), 0).unwrap(), at(0)].map(cell);
    let text = mutator.text("a").unwrap();
    let values = [pair(line, at(1), at(2)), pair(line, text, at(3)), pair(line, at(4), at(5)), NIL, cells[0].clone()];
    for (index, value) in values.into_iter().enumerate() {
        mutator.push_in(&cells[0], value.clone()).unwrap();
        for cell in &cells {
            mutator.set_in(cell, 0, value.clone()).unwrap();
            assert_eq!(mutator.get_in(cell, 0).unwrap().kind(), value.kind(), "{index}");
        }
        mutator.verify(&cells).unwrap();
    }
    drop(cells);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}

/// Sets element 1 of a cell to 7 when it is dropped.
struct Notice(Heap, Shared);

impl Drop for Notice {
    fn drop(&mut self) {
        self.0.enter().set_in(&self.1, 1, Value::int(7)).unwrap();
    }
}

fn notice(mutator: &Mutator, cell: &Value) -> Value {
    mutator.foreign(Notice(mutator.heap().clone(), mutator.share(cell.clone())))
}

#[test]
fn the_destructor_of_a_displaced_element_may_use_the_cell() {
    let mutator = Heap::new().enter();
    let cell = table(&mutator, 2);
    mutator.set_in(&cell, 0, notice(&mutator, &cell)).unwrap();
    mutator.set_in(&cell, 0, Value::int(1)).unwrap();
    assert_eq!(ints(&mutator, &cell), [1, 7]);
}

#[test]
fn so_may_that_of_an_element_which_a_loan_displaced() {
    let mutator = Heap::new().enter();
    let cell = table(&mutator, 1000);
    mutator.set_in(&cell, 0, notice(&mutator, &cell)).unwrap();
    let (loan, mut array) = Loan::begin(&mutator, &cell).unwrap();
    mutator.set(&mut array, 0, Value::int(1)).unwrap();
    loan.end(&mutator, Some(array));
    assert_eq!(ints(&mutator, &cell)[..2], [1, 7]);
}

#[test]
fn so_may_that_of_a_value_which_a_locked_flat_cell_refused() {
    let heap = Heap::new();
    let (mutator, shape) = (heap.enter(), heap.shape(0, 2));
    // The only pattern that a block of one word cannot hold is buffered, so writing through the cell gives it a lock.
    let frozen = [0xA5A5_A5A5_u32, 0xFFF5_A5A5].map(Value::bits32);
    let cell = mutator.share(mutator.cell(&Site::new(), mutator.record(shape, &mut frozen.clone()).unwrap()));
    mutator.set_in(&cell, 0, Value::bits32(1)).unwrap();
    let expected = mutator.record(shape, &mut frozen.map(|_| Value::bits32(2))).unwrap();
    assert_eq!(mutator.compare_and_store(&cell, &expected, notice(&mutator, &cell)), Ok(false));
    assert_eq!(mutator.get_in(&cell, 1).unwrap().as_int(), Some(7));
}

#[test]
fn threads_lose_no_element() {
    let heap = Heap::new();
    let mut mutator = heap.enter();
    let cell = mutator.share(table(&mutator, 0));
    let append = || {
        let mut mutator = heap.enter();
        for int in 0..2000 {
            mutator.push_in(&cell, mutator.text(&int.to_string()).unwrap()).unwrap();
            assert!(mutator.get_in(&cell, int).unwrap().as_str().is_some());
            if int % 100 == 0 {
                mutator.collect_cycles();
            }
        }
    };
    mutator.blocked(|| std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(append)))));
    let all = mutator.load(&cell).unwrap();
    let sum: usize = mutator.iter(&all).unwrap().map(|text| text.as_str().unwrap().parse::<usize>().unwrap()).sum();
    assert_eq!(sum, 3 * 1999 * 1000);
}

#[test]
fn trailed_writes_agree_with_copies() {
    let mutator = Heap::new().enter();
    let cells = [3, 40].map(|length| table(&mutator, length));
    let (mut model, mut saved, mut seed) = ([vec![0; 3], vec![0; 40]], Vec::new(), 1_u64);
    for step in 0..20_000 {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        if step == 10_000 {
            cells.iter().for_each(|cell| drop(mutator.share(cell.clone())));
        }
        let (which, index) = ((seed >> 32) as usize % 2, (seed >> 40) as usize);
        match seed >> 60 {
            0 | 1 => {
                mutator.choicepoint([]).unwrap();
                saved.push(model.clone());
            }
            2 => assert_eq!(mutator.cut().is_ok(), saved.pop().is_some()),
            3 if mutator.fail(|_, _| {}).is_ok() => model = saved.pop().unwrap(),
            _ => {
                let index = index % model[which].len();
                mutator.bind_in(&cells[which], index, Value::int(step)).unwrap();
                model[which][index] = step;
            }
        }
        assert_eq!(cells.each_ref().map(|cell| ints(&mutator, cell)), model, "{step}");
    }
}

#[test]
fn undos_follow_the_frames_that_are_written_and_not_the_writes() {
    for is_nested in [false, true] {
        let mut mutator = Heap::new().enter();
        let cells = [(); 2].map(|()| table(&mutator, 100));
        mutator.choicepoint([]).unwrap();
        for int in 0..20_000 {
            mutator.choicepoint([]).unwrap();
            if !is_nested {
                mutator.cut().unwrap();
            }
            cells.iter().for_each(|cell| mutator.bind_in(cell, 5, Value::int(int)).unwrap());
            if is_nested {
                mutator.cut().unwrap();
            }
        }
        mutator.fail(|_, _| {}).unwrap();
        assert!(mutator.heap().statistics().trail_peak_entries < 1000 && allocations(&mut mutator) < 1000);
        assert!(cells.iter().all(|cell| ints(&mutator, cell) == [0; 100]));
    }
}

#[test]
fn failing_restores_an_element_even_if_that_overdraws_the_budget() {
    let mut mutator = Heap::new().enter_with(&Budget::new(1 << 20));
    let cell = table(&mutator, 400_000);
    mutator.choicepoint([]).unwrap();
    mutator.bind_in(&cell, 0, Value::int(1)).unwrap();
    mutator.synchronise().unwrap();
    let (escaped, _ballast) = (mutator.load(&cell).unwrap(), table(&mutator, 400_000));
    mutator.fail(|_, _| {}).unwrap();
    assert_eq!(
        (mutator.get_in(&cell, 0).unwrap().as_int(), mutator.get(&escaped, 0).unwrap().as_int()),
        (Some(0), Some(1))
    );
    assert_eq!(mutator.synchronise(), Err(Error::OutOfMemory));
}
