//! Small blocks, permanent texts, and work on very large blocks.
#![cfg(not(heap_loom))]

use retroframe_heap::{Budget, Heap, Mutator, Site, Value, raw};

fn list(mutator: &Mutator, length: usize) -> Value {
    let link = mutator.heap().boxed_shape(0, 1);
    (0..length).fold(Value::default(), |rest, _| mutator.record(link, &mut [rest]).unwrap())
}

#[test]
fn a_large_cache_is_emptied_before_the_heap_grows() {
    let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
    let mutator = heap.enter_with(&budget);
    drop(list(&mutator, 500_000));
    let peak = budget.peak_bytes();
    assert_eq!((mutator.live_bytes(), budget.used_bytes() >= 12_000_000), (0, true));
    let _column = mutator.filled(&Site::new(), 10_000_000, &Value::int(1)).unwrap();
    assert_eq!(budget.peak_bytes(), peak);
}

#[test]
fn a_thread_that_only_frees_caches_little() {
    let heap = Heap::new();
    let maker = heap.enter();
    let list = maker.share(list(&maker, 500_000));
    drop(maker);
    let _consumer = heap.enter();
    drop(list);
    assert!(heap.live_bytes() < 5 << 20, "{}", heap.live_bytes());
}

#[test]
fn a_permanent_text_outlives_its_heap_on_any_thread() {
    let heap = Heap::new();
    let mutator = heap.enter();
    let text = raw::permanent_text(&mutator, "héllo").unwrap();
    let array = mutator.filled(&Site::new(), 100, &text).unwrap();
    let mut longer = Value::clone(&text);
    mutator.append_text(&mut longer, "!").unwrap();
    assert_eq!(mutator.verify([&array, &longer]).map(|census| census.other_holders), Ok(0));
    assert_eq!(longer.as_str(), Some("héllo!"));

    let copies: Vec<_> = (0..4).map(|_| text.clone()).collect();
    drop((text, array, longer, mutator));
    assert_eq!(heap.live_bytes(), 0);
    drop(heap);
    let read = |copy: retroframe_heap::Shared| {
        let _elsewhere = Heap::new().enter();
        (copy.clone().char_count(), copy.as_str().map(str::to_owned))
    };
    let threads: Vec<_> = copies.into_iter().map(|copy| std::thread::spawn(move || read(copy))).collect();
    threads.into_iter().for_each(|thread| assert_eq!(thread.join().unwrap(), (Some(5), Some("héllo".to_owned()))));
}

#[test]
fn blocks_of_every_size_keep_their_content_through_reuse() {
    let heap = Heap::new();
    let (mutator, mut seed) = (heap.enter_with(&Budget::new(64 << 20)), 1_u64);
    let content = |key: usize| key.to_string().repeat(key % 60);
    let mut texts: Vec<(usize, Value)> = Vec::new();
    for round in 0..6 {
        while texts.len() < 40_000 {
            seed = seed * 48_271 % 2_147_483_647;
            texts.push((seed as usize % 9973, mutator.text(&content(seed as usize % 9973)).unwrap()));
        }
        assert!(texts.iter().all(|(key, text)| text.as_str() == Some(&content(*key))));
        // Odd rounds leave scattered survivors, and even ones empty whole chunks.
        if round % 2 == 1 { texts.retain(|(key, _)| key % 7 == round) } else { texts.truncate(3000) }
    }
    drop((texts, mutator));
    assert_eq!(heap.live_bytes(), 0);
}

#[test]
fn survivors_scattered_over_many_sizes_fit_a_small_budget() {
    let heap = Heap::new();
    let (mutator, mut survivors) = (heap.enter_with(&Budget::new(6 << 20)), Vec::new());
    for length in (4..200).step_by(8) {
        let text = |_| mutator.text(&"x".repeat(length)).unwrap();
        let texts: Vec<Value> = (0..(3 << 20) / (length + 32)).map(text).collect();
        survivors.extend(texts.into_iter().step_by(50).map(|text| (length, text)));
    }
    assert!(survivors.iter().all(|(length, text)| text.as_str() == Some(&"x".repeat(*length))));
    drop((survivors, mutator));
    assert_eq!(heap.live_bytes(), 0);
}

#[test]
fn a_halted_mutator_refuses_long_work_and_leaves_values_whole() {
    const LENGTH: usize = 2_000_000;
    let mutator = Heap::new().enter();
    let (site, long) = (Site::new(), "é".repeat(3 * LENGTH) + "z");
    let (mut array, mut text) =
        (mutator.filled(&site, LENGTH, &Value::int(1 << 20)).unwrap(), mutator.text(&long).unwrap());
    assert_eq!((text.as_str(), text.char_count()), (Some(&*long), Some(3 * LENGTH + 1)));
    let mut other = mutator.filled(&site, LENGTH, &Value::int(2)).unwrap();
    mutator.choicepoint([&other]).unwrap();
    mutator.set(&mut other, 0, Value::int(3)).unwrap();
    raw::InterruptFlag::of(&mutator).halt();

    assert!(mutator.filled(&site, 2 * LENGTH, &Value::int(1)).is_err() && mutator.text(&long).is_err());
    assert!(mutator.append_text(&mut text, &long).is_err() && mutator.extend(&mut array, &other, 0..LENGTH).is_err());
    assert!(mutator.set(&mut array.clone(), 0, Value::int(1)).is_err());
    // The changed array has escaped, so rolling back takes a long copy.
    mutator.fail(|_, saved| assert_eq!(mutator.get(&saved, 0).unwrap().as_int(), Some(2))).unwrap();
    assert!(mutator.set(&mut array, 0, Value::number(0.5).unwrap()).is_err());
    assert_eq!((mutator.len(&array), mutator.column(&array, &[]).unwrap().sum()), (Ok(LENGTH), (LENGTH << 20) as f64));
    assert_eq!(text.as_str(), Some(&*long));
}
