//! The trail against a model that simply copies, and what it costs.
#![cfg(not(heap_loom))]

mod model;

use model::{Model, NONE, Random, World, allocations, roll_back};
use retroframe_heap::{Budget, Error, Heap, Mutator, Site, Trail, Value, raw};

const REGISTERS: usize = 4;

/// A task's registers, and for each of its choicepoints which of them it saved and what they were.
#[derive(Default)]
struct Task {
    values: Vec<Value>,
    models: Vec<Model>,
    choicepoints: Vec<Vec<(usize, Model)>>,
}

impl Task {
    fn new(world: &World, random: &mut Random) -> Task {
        let models: Vec<Model> = (0..REGISTERS).map(|_| random.nest()).collect();
        Task { values: models.iter().map(|model| world.build(model).unwrap()).collect(), models, ..Task::default() }
    }

    fn step(&mut self, world: &mut World, escaped: &mut Vec<(Value, Model)>, random: &mut Random) {
        let (to, from) = (random.below(REGISTERS), random.below(REGISTERS));
        let mutator = &mut world.mutator;
        match random.below(40) {
            0..=4 => {
                let saved: Vec<usize> = (0..REGISTERS).filter(|_| random.below(4) > 0).collect();
                mutator.choicepoint(saved.iter().map(|&register| &self.values[register])).unwrap();
                self.choicepoints
                    .push(saved.iter().map(|&register| (register, self.models[register].clone())).collect());
            }
            5 | 6 => self.fail(mutator, random),
            7..=9 => assert_eq!(mutator.cut().is_ok(), self.choicepoints.pop().is_some()),
            10 => mutator.collect_cycles(),
            11 => mutator.synchronise().unwrap(),
            12 => drop(mutator.share(self.values[to].clone())),
            13 => (self.values[to], self.models[to]) = (self.values[from].clone(), self.models[from].clone()),
            14 => escaped.push((self.values[from].clone(), self.models[from].clone())),
            15 => escaped.drain(..).for_each(|(value, model)| assert_eq!(world.read(&value), model)),
            16 => {
                self.models[to] = random.nest();
                self.values[to] = world.build(&self.models[to]).unwrap();
            }
            17..=20 if to != from => self.exchange(mutator, to, from, random),
            21 | 22 => {
                let (other, other_model) = (self.values[from].clone(), self.models[from].clone());
                world.change(random, (&mut self.values[to], &mut self.models[to]), (&other, &other_model)).unwrap();
            }
            _ => {
                world.change(random, (&mut self.values[to], &mut self.models[to]), (&NONE, &Model::Symbol(1))).unwrap()
            }
        }
    }

    /// Moves a register into a frame and a child out of it, so that marked arrays change places unshared.
    fn exchange(&mut self, mutator: &Mutator, frame: usize, register: usize, random: &mut Random) {
        let [frame_model, model] = self.models.get_disjoint_mut([frame, register]).unwrap();
        let Some(children) = frame_model.children().filter(|children| !children.is_empty()) else { return };
        let index = random.below(children.len());
        let child = mutator.take(&mut self.values[frame], index).unwrap();
        let moved = std::mem::replace(&mut self.values[register], child);
        mutator.set(&mut self.values[frame], index, moved).unwrap();
        std::mem::swap(&mut children[index], model);
    }

    fn fail(&mut self, mutator: &Mutator, random: &mut Random) {
        let Some(saved) = self.choicepoints.pop() else {
            return assert_eq!(mutator.fail(|_, _| ()), Err(Error::NoChoicepoint));
        };
        for register in (0..REGISTERS).filter(|_| random.below(8) > 0) {
            (self.values[register], self.models[register]) = (NONE, Model::Symbol(1));
        }
        mutator
            .fail(|index, value| {
                (self.values[saved[index].0], self.models[saved[index].0]) = (value, saved[index].1.clone())
            })
            .unwrap();
    }

    fn check(&self, world: &World) {
        self.values.iter().zip(&self.models).for_each(|(value, model)| assert_eq!(&world.read(value), model));
    }
}

#[test]
fn rolling_back_agrees_with_copying() {
    model::for_each_seed(500, |random| {
        let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
        let mut world = World::new(&heap, &budget);
        let mut tasks = [Task::new(&world, random), Task::new(&world, random)];
        let (mut escaped, mut parked, switches) = (Vec::new(), Trail::new(), random.below(4) == 0);
        for step in 0..250 {
            tasks[0].step(&mut world, &mut escaped, random);
            if switches && random.below(15) == 0 {
                (tasks[1].values[0], tasks[1].models[0]) = (tasks[0].values[0].clone(), tasks[0].models[0].clone());
                world.mutator.swap_trail(&mut parked);
                tasks.swap(0, 1);
            }
            if step % 10 == 0 {
                tasks[0].check(&world);
            }
            if step % 10 == 0 && !switches {
                world.audit(tasks.iter().flat_map(|task| &task.values).chain(escaped.iter().map(|(value, _)| value)));
            }
        }
        while !tasks[0].choicepoints.is_empty() {
            tasks[0].fail(&world.mutator, random);
            tasks[0].check(&world);
        }
        tasks[1].check(&world);
        escaped.into_iter().for_each(|(value, model)| assert_eq!(world.read(&value), model));
        drop((tasks, parked, world));
        assert_eq!((heap.live_bytes(), budget.used_bytes()), (0, 0));
    });
}

fn zeros(mutator: &Mutator, length: usize) -> Value {
    mutator.filled(&Site::new(), length, &Value::int(0)).unwrap()
}

fn int_at(mutator: &Mutator, frame: &Value, path: &[usize]) -> i32 {
    path.iter().fold(frame.clone(), |frame, &index| mutator.get(&frame, index).unwrap()).as_int().unwrap()
}

fn set_at(mutator: &Mutator, frame: &mut Value, path: &[usize], int: i32) {
    let mut value = Value::int(int);
    if path.len() > 1 {
        value = mutator.take(frame, path[0]).unwrap();
        set_at(mutator, &mut value, &path[1..], int);
    }
    mutator.set(frame, path[0], value).unwrap();
}

#[test]
fn failing_attempts_allocate_nothing() {
    let mut mutator = Heap::new().enter();
    let mut array = zeros(&mutator, 1 << 20);
    let before = allocations(&mut mutator);
    for attempt in 0..1000 {
        mutator.choicepoint([&array]).unwrap();
        (0..100).for_each(|write| set_at(&mutator, &mut array, &[attempt + write % 10], 1));
        roll_back(&mutator, &mut array);
    }
    assert_eq!((allocations(&mut mutator), mutator.heap().statistics().trail_peak_entries), (before, 10));
    assert!((0..1010).all(|index| int_at(&mutator, &array, &[index]) == 0));
}

#[test]
fn a_write_deep_in_a_value_copies_no_array() {
    for is_boxed in [false, true] {
        let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
        let (mutator, shape, site) = (heap.enter_with(&budget), heap.shape(0, 2), Site::new());
        let mut table = mutator.array(&site, 0).unwrap();
        for _ in 0..4 {
            mutator.push_record(&mut table, shape, &[zeros(&mutator, 1 << 20), NONE]).unwrap();
        }
        if is_boxed {
            mutator.push(&mut table, mutator.text("now a column of words").unwrap()).unwrap();
        }
        let mut state = mutator.record(shape, &mut [table, NONE]).unwrap();
        let peak = budget.peak_bytes();
        mutator.choicepoint([&state]).unwrap();
        assert!(raw::is_exclusive(&state));
        for round in 0..1000 {
            mutator.choicepoint([&state]).unwrap();
            set_at(&mutator, &mut state, &[0, round % 4, 0, 7], 1 + round as i32 % 100);
            if round % 3 == 0 { roll_back(&mutator, &mut state) } else { mutator.cut().unwrap() }
        }
        assert_eq!(int_at(&mutator, &state, &[0, 2, 0, 7]), 99);
        roll_back(&mutator, &mut state);
        assert!((0..4).all(|row| int_at(&mutator, &state, &[0, row, 0, 7]) == 0));
        assert!(budget.peak_bytes() - peak < 100_000 && heap.statistics().trail_peak_entries < 20);
    }
}

#[test]
fn an_escaped_value_keeps_its_changes_and_a_refused_copy_keeps_the_choicepoint() {
    let mutator = Heap::new().enter_with(&Budget::new(2 << 20));
    let (mut array, ballast) = (zeros(&mutator, 800_000), zeros(&mutator, 800_000));
    mutator.choicepoint([&array]).unwrap();
    set_at(&mutator, &mut array, &[5], 1);
    let reason = array.clone();
    assert_eq!(mutator.fail(|_, _| unreachable!()), Err(Error::OutOfMemory));
    drop(ballast);
    roll_back(&mutator, &mut array);
    assert_eq!((int_at(&mutator, &array, &[5]), int_at(&mutator, &reason, &[5])), (0, 1));
}

#[test]
fn an_array_returns_to_writes_in_place_after_being_shared_or_replaced() {
    let mut mutator = Heap::new().enter();
    let site = Site::new();
    let mut array = mutator.filled(&site, 1000, &Value::int(0)).unwrap();
    mutator.choicepoint([&array]).unwrap();
    set_at(&mutator, &mut array, &[0], 1);
    let shared = mutator.share(array.clone());
    mutator.filled(&site, 1, &Value::int(1000)).unwrap();
    mutator.refresh(&mut array).unwrap();
    drop(shared);
    let before = allocations(&mut mutator);
    set_at(&mutator, &mut array, &[1], 1000);
    roll_back(&mutator, &mut array);
    assert_eq!(allocations(&mut mutator), before);
    assert_eq!((int_at(&mutator, &array, &[0]), int_at(&mutator, &array, &[1])), (0, 0));
}

#[test]
fn overwriting_a_whole_array_costs_one_copy_and_a_short_trail() {
    let mutator = Heap::new().enter();
    let mut array = zeros(&mutator, 100_000);
    mutator.choicepoint([&array]).unwrap();
    (0..100_000).for_each(|index| set_at(&mutator, &mut array, &[index], 1));
    assert!(mutator.heap().statistics().trail_peak_bytes < 50_000);
    roll_back(&mutator, &mut array);
    assert!((0..100_000).all(|index| int_at(&mutator, &array, &[index]) == 0));
}

#[test]
fn attempts_that_commit_fresh_arrays_stay_flat() {
    let budget = Budget::new(usize::MAX);
    let mutator = Heap::new().enter_with(&budget);
    let mut array = zeros(&mutator, 10_000);
    mutator.choicepoint([&array]).unwrap();
    for _ in 0..1000 {
        mutator.choicepoint([&array]).unwrap();
        set_at(&mutator, &mut array, &[0], 1);
        array = zeros(&mutator, 10_000);
        mutator.cut().unwrap();
    }
    assert!(budget.peak_bytes() < 100_000);
}

#[test]
fn an_array_that_only_the_trail_holds_lets_go_of_its_new_content() {
    let mut mutator = Heap::new().enter();
    let mut array = zeros(&mutator, 10);
    mutator.choicepoint([&array]).unwrap();
    mutator.set(&mut array, 0, zeros(&mutator, 1 << 20)).unwrap();
    mutator.push(&mut array, zeros(&mutator, 1 << 20)).unwrap();
    array = NONE;
    mutator.synchronise().unwrap();
    assert!(mutator.live_bytes() < 1000);
    roll_back(&mutator, &mut array);
    assert_eq!((mutator.len(&array), int_at(&mutator, &array, &[0])), (Ok(10), 0));
}

#[test]
fn a_trail_that_exhausts_the_budget_still_rolls_back() {
    let mutator = Heap::new().enter_with(&Budget::new(1 << 20));
    let mut array = mutator.filled(&Site::new(), 100_000, &mutator.text("old").unwrap()).unwrap();
    mutator.choicepoint([&array]).unwrap();
    assert_eq!((0..100_000).try_for_each(|index| mutator.set(&mut array, index, NONE)), Err(Error::OutOfMemory));
    roll_back(&mutator, &mut array);
    assert!((0..100_000).all(|index| mutator.get(&array, index).unwrap().as_str() == Some("old")));
    assert!(mutator.budget().used_bytes() < 850_000);
}
