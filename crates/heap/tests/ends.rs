//! Long arrays and texts that change at their ends, against a `Vec` and a `String`.
#![cfg(not(heap_loom))]

mod model;

use model::{Random, for_each_seed};
use retroframe_heap::{Heap, Mutator, Numbers, Site, Value};
use std::ops::Range;

/// Mostly short, and near one end.
fn near_an_end(random: &mut Random, length: usize) -> Range<usize> {
    let (margin, count) = (random.below(3).min(length), [random.below(4), random.below(300)][random.below(8) / 7]);
    let count = count.min(length - margin);
    match random.below(5) {
        0 => random.range(length),
        1 => length - margin - count..length - margin,
        _ => margin..margin + count,
    }
}

fn all_bytes_are_held(mutator: &Mutator, roots: &[&Value]) {
    assert_eq!(mutator.verify(roots.iter().copied()).unwrap().bytes, mutator.live_bytes());
}

#[test]
fn a_queue_matches_its_model() {
    for_each_seed(40, |random| {
        let heap = Heap::new();
        let (mutator, site, shape) = (heap.enter(), Site::new(), heap.shape(0, 2));
        let row =
            |id: i32| mutator.record(shape, &mut [Value::int(id), mutator.text(&id.to_string()).unwrap()]).unwrap();
        let (mut array, mut model) = (mutator.array(&site, 0).unwrap(), Vec::new());
        for turn in 0..120 {
            let count = [0, 0, 1, 2, 400][random.below(5)];
            let ids: Vec<i32> = (0..count).map(|_| random.below(turn * turn * turn + 1) as i32).collect();
            let replaced = if count == 400 { model.len()..model.len() } else { near_an_end(random, model.len()) };
            let mut source = mutator.array(&site, 0).unwrap();
            ids.iter().for_each(|&id| mutator.push(&mut source, row(id)).unwrap());
            let is_undone = random.below(10) == 0;
            if is_undone {
                mutator.choicepoint([&array]).unwrap();
            }
            mutator.splice(&mut array, replaced.clone(), &source, 0..count).unwrap();
            if is_undone {
                array = Value::default();
                mutator.fail(|_, saved| array = saved).unwrap();
            } else {
                model.splice(replaced, ids);
            }
        }
        assert_eq!(mutator.len(&array), Ok(model.len()));
        for (index, id) in model.into_iter().enumerate() {
            let [number, text] = [0, 1].map(|at| mutator.get(&mutator.get(&array, index).unwrap(), at).unwrap());
            assert_eq!((number.as_int(), text.as_str()), (Some(id), Some(&*id.to_string())));
        }
        drop((array, mutator));
        assert_eq!(heap.live_bytes(), 0);
    });
}

#[test]
fn taking_from_the_front_moves_no_other_row() {
    let mutator = Heap::new().enter();
    let mut queue = mutator.filled(&Site::new(), 10_000, &Value::number(0.5).unwrap()).unwrap();
    let nothing = mutator.array(&Site::new(), 0).unwrap();
    let end = |queue: &Value| match mutator.column(queue, &[]).unwrap().as_numbers() {
        Some(Numbers::F64(rows)) => rows.as_ptr_range().end,
        other => panic!("{other:?}"),
    };
    let mut moved_rows = 0;
    for left in (1..10_000).rev() {
        let before = end(&queue);
        mutator.splice(&mut queue, 0..1, &nothing, 0..0).unwrap();
        moved_rows += if end(&queue) != before && left > 256 { left } else { 0 };
    }
    assert!(moved_rows < 5_000, "{moved_rows}");
    assert!(mutator.live_bytes() < 10_000);
    all_bytes_are_held(&mutator, &[&queue, &nothing]);
}

#[test]
fn texts_match_their_models() {
    for_each_seed(60, |random| {
        let mutator = Heap::new().enter();
        let alphabet = &['a', 'b', 'é', '€', '😀'][..[2, 3, 5][random.below(3)]];
        let mut texts = [(); 2].map(|()| (mutator.text("").unwrap(), String::new()));
        for _ in 0..120 {
            let (count, is_ascii) = ([0, 1, 1, 3, 500][random.below(5)], random.below(2) == 0);
            let part: String =
                (0..count).map(|_| alphabet[random.below(if is_ascii { 2 } else { alphabet.len() })]).collect();
            let (other, other_model) = texts[random.below(2)].clone();
            let (text, model) = &mut texts[random.below(2)];
            let bytes = |random: &mut Random, model: &str| {
                let range = near_an_end(random, model.len());
                model.floor_char_boundary(range.start)..model.floor_char_boundary(range.end)
            };
            match random.below(6) {
                0 => {
                    let cut = bytes(random, &other_model);
                    let kept =
                        if cut.start < other_model.len() / 2 { cut.end..other_model.len() } else { 0..cut.start };
                    (*text, *model) = (mutator.slice_text(&other, kept.clone()).unwrap(), other_model[kept].to_owned());
                }
                1 => drop(mutator.share(other)),
                2 | 3 => {
                    drop(other);
                    mutator.append_text(text, &part).unwrap();
                    model.push_str(&part);
                }
                _ => {
                    drop(other);
                    let range = bytes(random, model);
                    let reversed: String = model[range.clone()].chars().rev().collect();
                    let part = if random.below(2) == 0 { &part } else { &reversed };
                    mutator.splice_text(text, range.clone(), part).unwrap();
                    model.replace_range(range, part);
                }
            }
            for (text, model) in &texts {
                assert_eq!((text.as_str(), text.char_count()), (Some(&**model), Some(model.chars().count())));
                let offsets = model.char_indices().map(|(offset, _)| offset).chain([model.len()]);
                for (chars, offset) in offsets.enumerate().skip(random.below(7)).step_by(7) {
                    assert_eq!((text.bytes_before(chars), text.chars_before(offset)), (Some(offset), Some(chars)));
                }
            }
        }
        all_bytes_are_held(&mutator, &[&texts[0].0, &texts[1].0]);
    });
}

#[test]
fn every_suffix_of_a_text_can_be_taken_for_a_few_copies() {
    let mutator = Heap::new().enter();
    let model: String = (0..20_000).map(|number| format!("é{}", number % 7)).collect();
    let mut whole = mutator.share(mutator.text(&model).unwrap()).into_value();
    let (mut copied_bytes, mut last) = (0, whole.clone());
    for start in (0..model.len() - 4096).step_by(30) {
        let suffix = mutator.slice_text(&whole, start..model.len()).unwrap();
        let [old, new] = [&last, &suffix].map(|text| text.as_str().unwrap().as_bytes().as_ptr_range().end);
        copied_bytes += if old == new { 0 } else { model.len() - start };
        assert_eq!(suffix.as_str(), Some(&model[start..]));
        last = suffix;
    }
    assert!(copied_bytes < 6 * model.len(), "{copied_bytes}");
    assert!(mutator.live_bytes() < model.len() * 9 / 4);
    all_bytes_are_held(&mutator, &[&whole, &last]);

    mutator.splice_text(&mut whole, model.len() - 1..model.len(), "!").unwrap();
    assert!(mutator.slice_text(&whole, 54_000..model.len()).unwrap().as_str().unwrap().ends_with('!'));
    drop(whole);
    assert!(mutator.live_bytes() < 5 * 4096);
}

#[test]
fn eating_a_text_copies_it_about_once() {
    let mutator = Heap::new().enter();
    let mut rest = mutator.text(&"é".repeat(50_000)).unwrap();
    let mut copied_bytes = 0;
    for left in (256..100_000).step_by(2).rev() {
        let end = rest.as_str().unwrap().as_bytes().as_ptr_range().end;
        rest = mutator.slice_text(&rest, 2..left + 2).unwrap();
        copied_bytes += if rest.as_str().unwrap().as_bytes().as_ptr_range().end == end { 0 } else { left };
        assert!(mutator.live_bytes() < left * 9 / 4 + 100);
    }
    assert!(copied_bytes < 100_000, "{copied_bytes}");
}
