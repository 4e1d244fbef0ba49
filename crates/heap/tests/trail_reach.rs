//! The trail where it must reach furthest: into long texts, through many records, and inside an allocation.
#![cfg(not(heap_loom))]

mod model;

use model::{Model, NONE, Random, World, allocations, roll_back};
use retroframe_heap::{Budget, Heap, Mutator, Site, Value, raw};

const REGISTERS: usize = 3;

fn piece(random: &mut Random, chars: usize) -> String {
    let alphabet: &[char] = if random.below(2) == 0 { &['a', 'b'] } else { &['a', 'é', 'ü', '€'] };
    (0..chars).map(|_| alphabet[random.below(alphabet.len())]).collect()
}

/// A tree of about that many records, with long texts and arrays for leaves.
fn tree(random: &mut Random, records: usize) -> Model {
    if records > 0 {
        let left = [0, records / 2, records - 1][random.below(3)];
        let children = vec![tree(random, left), tree(random, records - 1 - left)];
        return if random.below(20) == 0 {
            Model::Array(children)
        } else {
            Model::Record([2, 3, 5, 5][random.below(4)], children)
        };
    }
    let chars = [200, 300, 300, 4200][random.below(4)];
    if random.below(2) == 0 { Model::Text(piece(random, chars)) } else { Model::Array(vec![Model::Number(1.0); 5]) }
}

fn change_text(mutator: &Mutator, value: &mut Value, text: &mut String, random: &mut Random) {
    let starts: Vec<usize> = text.char_indices().map(|(at, _)| at).chain([text.len()]).collect();
    let (last, at) = (starts.len() - 1, random.below(starts.len()));
    assert_eq!((value.char_count(), value.bytes_before(at)), (Some(last), Some(starts[at])));
    let (chars, length) = match random.below(9) {
        0 => (0..last.min(3), 0),
        1 => (last.saturating_sub(2)..last, random.below(3)),
        2..=4 => (at..last.min(at + 1), 1),
        5 => (at..last.min(at + 2), 2),
        _ => {
            let chars = [1, 5, 70, 400][random.below(4)];
            let more = piece(random, chars);
            return mutator.append_text(value, &more).map(|()| text.push_str(&more)).unwrap();
        }
    };
    let (bytes, part) = (starts[chars.start]..starts[chars.end], piece(random, length));
    mutator.splice_text(value, bytes.clone(), &part).unwrap();
    text.replace_range(bytes, &part);
}

/// Changes the leaf that the bits of `path` lead to, and may let something on the way escape.
fn change(world: &World, (value, model): (&mut Value, &mut Model), path: u64, random: &mut Random, escaped: &mut Held) {
    match model {
        Model::Text(text) => change_text(&world.mutator, value, text, random),
        Model::Record(_, children) | Model::Array(children) if children.len() == 2 => {
            let index = path as usize % 2;
            let mut child = world.mutator.take(value, index).unwrap();
            change(world, (&mut child, &mut children[index]), path.rotate_right(1), random, escaped);
            world.mutator.set(value, index, child).unwrap();
        }
        Model::Array(rows) => {
            let (row, number) = (random.below(rows.len()), Model::Number(random.below(400) as f64));
            world.mutator.set(value, row, world.build(&number).unwrap()).unwrap();
            rows[row] = number;
        }
        _ => unreachable!(),
    }
    match (random.below(150), &*model) {
        (0, _) => escaped.push((value.clone(), model.clone())),
        (1..=6, Model::Text(text)) => {
            let start = text.floor_char_boundary(random.below(text.len() + 1));
            let suffix = world.mutator.slice_text(value, start..text.len()).unwrap();
            escaped.push((suffix, Model::Text(text[start..].to_owned())));
        }
        _ => {}
    }
}

type Held = Vec<(Value, Model)>;

#[test]
fn rolling_back_texts_and_many_records_agrees_with_copying() {
    model::for_each_seed(300, |random| {
        let (heap, budget) = (Heap::new(), Budget::new(64 << 20));
        let mut world = World::new(&heap, &budget);
        let mut models: Vec<Model> = (0..REGISTERS).map(|register| tree(random, [0, 3, 45][register])).collect();
        let mut values: Vec<Value> = models.iter().map(|model| world.build(model).unwrap()).collect();
        let paths = [0, u64::MAX, random.bits(), random.bits(), random.bits()];
        let (mut saved, mut escaped) = (Vec::new(), Held::new());
        for step in 0.. {
            let (to, from) = (random.below(REGISTERS), random.below(REGISTERS));
            match if step < 200 { random.below(40) } else { 5 } {
                0..=4 => {
                    world.mutator.choicepoint(&values).unwrap();
                    saved.push(models.clone());
                }
                5..=7 => {
                    let Some(old) = saved.pop() else { if step < 200 { continue } else { break } };
                    values.fill(NONE);
                    world.mutator.fail(|index, value| values[index] = value).unwrap();
                    models = old;
                    values.iter().zip(&models).for_each(|(value, model)| assert_eq!(&world.read(value), model));
                    world.audit(values.iter().chain(escaped.iter().map(|(value, _)| value)));
                }
                8 | 9 => assert_eq!(world.mutator.cut().is_ok(), saved.pop().is_some()),
                10 => world.mutator.collect_cycles(),
                11 => drop(world.mutator.share(values[to].clone())),
                12 => escaped.drain(..).for_each(|(value, model)| assert_eq!(world.read(&value), model)),
                13 if random.below(4) == 0 => (values[to], models[to]) = (values[from].clone(), models[from].clone()),
                // A refusal, which first frees what is lost.
                14 => assert!(world.mutator.filled(&Site::new(), 1 << 30, &Value::int(1)).is_err()),
                _ => change(&world, (&mut values[to], &mut models[to]), paths[random.below(5)], random, &mut escaped),
            }
        }
        values.into_iter().zip(models).chain(escaped).for_each(|(value, model)| assert_eq!(world.read(&value), model));
        drop(world);
        assert_eq!((heap.live_bytes(), budget.used_bytes()), (0, 0));
    });
}

#[test]
fn attempts_that_change_a_long_text_copy_it_once_to_make_room() {
    for unit in ["x", "é"] {
        let mut mutator = Heap::new().enter();
        let mut expected = unit.repeat(100_000);
        let mut text = mutator.text(&expected).unwrap();
        let before = allocations(&mut mutator);
        for round in 0..1000 {
            let (bytes, other) = (round * unit.len()..(round + 1) * unit.len(), if unit == "x" { "y" } else { "ü" });
            mutator.choicepoint([&text]).unwrap();
            mutator.append_text(&mut text, "more").unwrap();
            mutator.splice_text(&mut text, bytes.clone(), other).unwrap();
            if round % 3 == 2 {
                mutator.cut().unwrap();
                expected.push_str("more");
                expected.replace_range(bytes, other);
            } else {
                roll_back(&mutator, &mut text);
            }
        }
        assert_eq!(allocations(&mut mutator) - before, 1);
        assert_eq!((text.as_str(), text.char_count()), (Some(&*expected), Some(expected.chars().count())));
    }
}

#[test]
fn failing_frees_a_text_that_had_grown_far() {
    let mutator = Heap::new().enter();
    let mut text = mutator.text(&"x".repeat(300)).unwrap();
    mutator.choicepoint([&text]).unwrap();
    (0..10_000).for_each(|_| mutator.append_text(&mut text, &"y".repeat(100)).unwrap());
    roll_back(&mutator, &mut text);
    assert!(text.char_count() == Some(300) && mutator.live_bytes() < 1000);
}

#[test]
fn an_array_under_many_records_and_choicepoints_is_not_copied() {
    fn set(mutator: &Mutator, value: &mut Value, depth: usize, int: i32) {
        let mut child = Value::int(int);
        if depth > 0 {
            child = mutator.take(value, 0).unwrap();
            set(mutator, &mut child, depth - 1, int);
        }
        mutator.set(value, 0, child).unwrap();
    }
    let (heap, budget) = (Heap::new(), Budget::new(3 << 19));
    let (mutator, shape) = (heap.enter_with(&budget), heap.boxed_shape(0, 2));
    let array = mutator.filled(&Site::new(), 1 << 20, &Value::int(0)).unwrap();
    let mut state = (0..100).fold(array, |inner, _| mutator.record(shape, &mut [inner, NONE]).unwrap());
    let read = |state: &Value| (0..=100).fold(state.clone(), |value, _| mutator.get(&value, 0).unwrap()).as_int();
    for level in 1..=10 {
        (0..3).for_each(|_| mutator.choicepoint([&state]).unwrap());
        set(&mutator, &mut state, 100, level);
        mutator.cut().unwrap();
    }
    for level in (0..10).rev() {
        roll_back(&mutator, &mut state);
        set(&mutator, &mut state, 100, 99);
        roll_back(&mutator, &mut state);
        assert_eq!(read(&state), Some(level));
    }
}

#[test]
fn what_only_the_trail_holds_goes_before_an_allocation_is_refused() {
    let mutator = Heap::new().enter_with(&Budget::new(4 << 20));
    let (megabyte, site) = ("x".repeat(1 << 20), Site::new());
    let small = || mutator.filled(&site, 2, &mutator.text("old").unwrap()).unwrap();
    for level in 0..30 {
        let mut outer = if level % 3 == 2 { mutator.filled(&Site::new(), 2, &Value::int(0)).unwrap() } else { small() };
        if level % 3 == 1 {
            mutator.set(&mut outer, 0, small()).unwrap();
        }
        mutator.choicepoint([&outer]).unwrap();
        if level % 3 == 0 {
            mutator.set(&mut outer, 0, mutator.text(&megabyte).unwrap()).unwrap();
        } else if level % 3 == 1 {
            let mut inner = mutator.take(&mut outer, 0).unwrap();
            mutator.push(&mut inner, mutator.text(&megabyte).unwrap()).unwrap();
            mutator.set(&mut outer, 0, inner).unwrap();
        } else {
            mutator.reserve(&mut outer, 1 << 20).unwrap();
        }
    }
    for level in (0..30).rev() {
        let mut outer = NONE;
        roll_back(&mutator, &mut outer);
        let first = mutator.get(&outer, 0).unwrap();
        match level % 3 {
            0 => assert_eq!(first.as_str(), Some("old")),
            1 => assert_eq!(mutator.len(&first), Ok(2)),
            _ => assert_eq!(first.as_int(), Some(0)),
        }
    }
}

#[test]
fn rows_logged_for_generated_code_come_back_from_every_kind_of_column() {
    let edges = [-128.0, 255.0, -32768.0, 65535.0, i32::MIN as f64, u32::MAX as f64, 2f64.powi(40), 0.5];
    for (edge, has_symbol, widens) in edges.into_iter().flat_map(|e| (0..4).map(move |n| (e, n % 2 == 1, n > 1))) {
        let world = World::new(&Heap::new(), &Budget::new(usize::MAX));
        let middle = if has_symbol { Model::Symbol(1) } else { Model::Number(7.0) };
        let model =
            Model::Array([Model::Number(edge), middle, Model::Number(0.0)].into_iter().cycle().take(12).collect());
        let (mutator, mut array) = (&world.mutator, world.build(&model).unwrap());
        // The trail has its room from the second round on.
        for round in 0..3 {
            mutator.choicepoint([&array]).unwrap();
            for row in [0, 1, 0, 2, 11] {
                raw::unshare(mutator, &mut array, row..row + 1).unwrap();
                mutator.set(&mut array, row, Value::int(if widens && round == 2 { -70_000 } else { 1 })).unwrap();
            }
            roll_back(mutator, &mut array);
            assert_eq!(world.read(&array), model);
        }
        assert_eq!(mutator.heap().statistics().trail_peak_entries, 4);
    }
}
