//! A long array of pointers stays published across small changes, so that sharing it again walks nothing.
#![cfg(not(heap_loom))]

use retroframe_heap::{Heap, Mutator, Site, Value, raw};

const LENGTH: usize = 4096;

fn shared_texts(mutator: &Mutator) -> Value {
    mutator.share(mutator.filled(&Site::new(), LENGTH, &mutator.text("old").unwrap()).unwrap()).into_value()
}

fn short_array(mutator: &Mutator, length: usize) -> Value {
    mutator.filled(&Site::new(), length, &mutator.text("new").unwrap()).unwrap()
}

#[test]
fn each_kind_of_write_publishes_only_what_it_stores() {
    let writes: [fn(&Mutator, &mut Value); 8] = [
        |mutator, array| mutator.set(array, 7, short_array(mutator, 3)).unwrap(),
        |mutator, array| mutator.push(array, short_array(mutator, 3)).unwrap(),
        |mutator, array| mutator.extend(array, &short_array(mutator, 3), 0..3).unwrap(),
        |mutator, array| mutator.splice(array, 5..7, &short_array(mutator, 3), 0..3).unwrap(),
        |mutator, array| mutator.splice(array, 5..9, &short_array(mutator, 3), 1..2).unwrap(),
        |mutator, array| drop(mutator.take(array, 7).unwrap()),
        |mutator, array| drop(mutator.release(array, 7).unwrap()),
        |mutator, array| mutator.truncate(array, LENGTH - 1).unwrap(),
    ];
    let mutator = Heap::new().enter();
    for (index, write) in writes.into_iter().enumerate() {
        let mut array = shared_texts(&mutator);
        let address = raw::bits(&array);
        write(&mutator, &mut array);
        assert!(raw::bits(&array) == address && !raw::is_exclusive(&array), "write {index}");
        assert_eq!(mutator.verify([&array]).unwrap().other_holders, 0, "write {index}");
    }
}

#[test]
fn many_writes_or_a_large_one_take_the_array_back() {
    let mutator = Heap::new().enter();
    let mut array = shared_texts(&mutator);
    let mut is_still_published = |&row: &usize| {
        mutator.set(&mut array, row, mutator.text("new").unwrap()).unwrap();
        !raw::is_exclusive(&array)
    };
    assert_eq!((0..LENGTH).take_while(&mut is_still_published).count(), LENGTH / 8);

    let mut array = shared_texts(&mutator);
    mutator.set(&mut array, 0, short_array(&mutator, LENGTH)).unwrap();
    assert!(raw::is_exclusive(&array));
}

#[test]
fn a_conversion_takes_the_array_back() {
    let mutator = Heap::new().enter();
    let row = mutator.record(mutator.heap().shape(0, 2), &mut [mutator.text("a").unwrap(), Value::int(1)]).unwrap();
    let mut array = mutator.share(mutator.filled(&Site::new(), LENGTH, &row).unwrap()).into_value();
    mutator.set(&mut array, 0, mutator.text("no record").unwrap()).unwrap();
    assert!(raw::is_exclusive(&array));
    mutator.verify([&array, &row]).unwrap();
}

#[test]
fn an_array_that_stayed_published_rolls_back() {
    let mutator = Heap::new().enter();
    let mut array = shared_texts(&mutator);
    mutator.choicepoint([&array]).unwrap();
    mutator.set(&mut array, 7, mutator.text("new").unwrap()).unwrap();
    mutator.push(&mut array, mutator.text("new").unwrap()).unwrap();
    assert!(raw::is_freshly_published(&mutator, &array));
    mutator.verify([&array]).unwrap();
    drop(std::mem::take(&mut array));
    mutator.fail(|_, old| array = old).unwrap();
    assert_eq!((mutator.len(&array), mutator.get(&array, 7).unwrap().as_str()), (Ok(LENGTH), Some("old")));
}
