//! The real coordinator, replacement, cell and collector code under loom. Each model makes one claim.
//!
//! `RUSTFLAGS="--cfg heap_loom" cargo test --release -p retroframe-heap --test loom`
#![cfg(heap_loom)]

use retroframe_heap::raw::{self, Loan};
use retroframe_heap::{Heap, Kind, Mutator, Shared, Site, Symbol, Value, Weak};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const NONE: Value = Value::symbol(Symbol(1));

type Setup = fn(&mut Mutator) -> Value;
type Role = fn(&mut Mutator, Value);

/// Gives each role a thread, a mutator and a handle on what `setup` made. Nothing may be left afterwards.
fn race(setup: Setup, roles: [Role; 2]) {
    race_and_then(setup, roles, None);
}

/// loom's pruning can miss a store that overtakes an earlier load, so each role gets a turn at going first.
fn race_and_then(setup: Setup, [a, b]: [Role; 2], finally: Option<Role>) {
    [[a, b], [b, a]].into_iter().for_each(|roles| explore(setup, roles, finally, 2));
}

/// For a model that is too large for two preemptions, and whose race needs only one.
fn race_briefly(setup: Setup, [a, b]: [Role; 2], finally: Option<Role>) {
    [[a, b], [b, a]].into_iter().for_each(|roles| explore(setup, roles, finally, 1));
}

fn explore(setup: Setup, roles: [Role; 2], finally: Option<Role>, preemptions: usize) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(preemptions);
    model.max_branches = 10_000;
    model.check(move || {
        let heap = Heap::new();
        let mut mutator = heap.enter();
        let value = setup(&mut mutator);
        let shared = mutator.share(value);
        let (theirs, their_heap, kept) = (shared.clone(), heap.clone(), finally.map(|role| (role, shared.clone())));
        let other = loom::thread::Builder::new()
            .stack_size(1 << 16)
            .spawn(move || roles[1](&mut their_heap.enter(), Shared::into_value(theirs)));
        roles[0](&mut mutator, shared.into_value());
        mutator.blocked(|| other.unwrap().join().unwrap());
        kept.into_iter().for_each(|(role, shared)| role(&mut mutator, shared.into_value()));
        drop(mutator);
        assert_eq!(heap.live_bytes(), 0);
    });
}

fn number(number: f64) -> Value {
    Value::number(number).unwrap()
}

/// A cell that is published already, so that a setup can give it a lock.
fn shared_cell(mutator: &Mutator, value: Value) -> Value {
    mutator.share(mutator.cell(&Site::new(), value)).into_value()
}

/// `[7]`, in a layout that has since evolved.
fn obsolete_array(mutator: &mut Mutator) -> Value {
    let site = Site::new();
    let array = mutator.filled(&site, 1, &Value::int(7)).unwrap();
    mutator.filled(&site, 1, &number(0.5)).unwrap();
    array
}

fn read_seven(mutator: &mut Mutator, array: Value) {
    assert_eq!(mutator.get(&array, 0).unwrap().as_int(), Some(7));
}

fn replace(mutator: &mut Mutator, array: Value) {
    mutator.refresh(&mut array.clone()).unwrap();
}

#[test]
fn a_frame_is_not_cleared_under_a_reader() {
    let replace_and_clear: Role = |mutator, array| {
        replace(mutator, array);
        mutator.synchronise().unwrap();
    };
    race(obsolete_array, [read_seven, replace_and_clear]);
}

#[test]
fn a_replacement_is_never_seen_half_built() {
    race(obsolete_array, [read_seven, replace]);
}

#[test]
fn two_threads_convert_a_frame_once() {
    let once: Role = |mutator, _| assert_eq!(mutator.heap().statistics().replacements, 1);
    race_and_then(obsolete_array, [replace, replace], Some(once));
}

#[test]
fn a_replaced_header_is_not_reused_under_a_reader() {
    let parent_of_cleared_frame: Setup = |mutator| {
        let child = obsolete_array(mutator);
        let parent = mutator.share(mutator.filled(&Site::new(), 1, &child).unwrap());
        replace(mutator, child);
        mutator.synchronise().unwrap();
        parent.into_value()
    };
    let read_and_fix: Role = |mutator, parent| {
        let child = mutator.get(&parent, 0).unwrap();
        read_seven(mutator, child);
        mutator.synchronise().unwrap();
    };
    race(parent_of_cleared_frame, [read_and_fix, read_and_fix]);
}

/// A pair of equal numbers, of the same shape as the model's other pairs.
fn pair(mutator: &Mutator, both: f64) -> Value {
    let shape = *SHAPE.get_or_init(|| mutator.heap().boxed_shape(0, 2));
    if mutator.heap().tag(shape).is_none() {
        assert_eq!(mutator.heap().boxed_shape(0, 2), shape);
    }
    mutator.record(shape, &mut [number(both), number(both)]).unwrap()
}

/// Every model's first shape is the same one.
static SHAPE: std::sync::OnceLock<retroframe_heap::Shape> = std::sync::OnceLock::new();

fn fields(mutator: &Mutator, pair: &Value) -> Option<[f64; 2]> {
    let field = |index| mutator.get(pair, index).unwrap().as_number().unwrap();
    pair.as_symbol().is_none().then(|| [field(0), field(1)])
}

fn load_whole(mutator: &mut Mutator, cell: Value) {
    let [a, b] = fields(mutator, &mutator.load(&cell).unwrap()).unwrap();
    assert_eq!(a, b, "torn");
}

fn word_cell(mutator: &mut Mutator) -> Value {
    mutator.cell(&Site::new(), pair(mutator, 1.0))
}

fn sequence_cell(mutator: &mut Mutator) -> Value {
    mutator.cell(&Site::new(), pair(mutator, 0.5))
}

#[test]
fn a_cell_never_tears() {
    let store: Role = |mutator, cell| mutator.store(&cell, pair(mutator, 1.5)).unwrap();
    race(sequence_cell, [load_whole, store]);
    // Here the store also changes the access method.
    race(word_cell, [load_whole, store]);
}

#[test]
fn a_buffered_value_is_not_freed_under_a_reader() {
    let text_cell: Setup = |mutator| mutator.cell(&Site::new(), mutator.text("old").unwrap());
    let load: Role = |mutator, cell| assert!(matches!(mutator.load(&cell).unwrap().as_str(), Some("old") | None));
    let store: Role = |mutator, cell| {
        mutator.store(&cell, NONE).unwrap();
        mutator.synchronise().unwrap();
    };
    race(text_cell, [load, store]);
}

fn add(mutator: &Mutator, cell: &Value, more: f64) {
    loop {
        let seen = mutator.load(cell).unwrap();
        let sum = pair(mutator, fields(mutator, &seen).unwrap()[0] + more);
        if mutator.compare_and_store(cell, &seen, sum).unwrap() {
            return;
        }
        loom::thread::yield_now();
    }
}

#[test]
fn no_update_is_lost_while_the_layout_evolves() {
    let total: Role = |mutator, cell| assert_eq!(fields(mutator, &mutator.load(&cell).unwrap()), Some([2.5; 2]));
    let roles: [Role; 2] = [|mutator, cell| add(mutator, &cell, 1.0), |mutator, cell| add(mutator, &cell, 0.5)];
    race_and_then(word_cell, roles, Some(total));
}

/// Makes a cell that holds None, in a layout that already has room for pairs.
fn emptied(mutator: &Mutator, make: fn(&Mutator, &Site, Value) -> Value) -> Value {
    let site = Site::new();
    make(mutator, &site, pair(mutator, 0.5));
    make(mutator, &site, NONE)
}

/// Stores a pair and then None, and says whether the pair came back.
fn is_resurrected(mutator: &Mutator, cell: &Value) -> bool {
    mutator.store(cell, pair(mutator, 2.5)).unwrap();
    mutator.store(cell, NONE).unwrap();
    fields(mutator, &mutator.load(cell).unwrap()).is_some_and(|fields| fields.contains(&2.5))
}

fn store_pair(mutator: &mut Mutator, cell: Value) {
    mutator.store(&cell, pair(mutator, 1.5)).unwrap();
}

#[test]
fn a_consistent_cell_never_resurrects() {
    let check: Role = |mutator, cell| assert!(!is_resurrected(mutator, &cell), "resurrected");
    race(|mutator| emptied(mutator, Mutator::cell), [check, store_pair]);
}

#[test]
fn a_loose_cell_may_resurrect() {
    static IS_SEEN: AtomicBool = AtomicBool::new(false);
    let look: Role = |mutator, cell| _ = IS_SEEN.fetch_or(is_resurrected(mutator, &cell), Relaxed);
    race(|mutator| emptied(mutator, Mutator::loose_cell), [look, store_pair]);
    assert!(IS_SEEN.load(Relaxed));
}

#[test]
fn a_loose_cell_never_shows_a_payload_that_nobody_stored() {
    let check: Role = |mutator, cell| {
        assert!(fields(mutator, &mutator.load(&cell).unwrap()).is_none_or(|fields| fields == [1.5; 2]));
    };
    race(|mutator| emptied(mutator, Mutator::loose_cell), [check, store_pair]);
}

#[test]
fn a_loose_cell_never_parts_a_payload_from_its_external_channel() {
    fn wrapped(mutator: &Mutator, field: Value) -> Value {
        let Kind::Record(shape) = pair(mutator, 0.0).kind() else { unreachable!() };
        mutator.record(shape, &mut [field, NONE]).unwrap()
    }
    let setup: Setup = |mutator| {
        let cell = mutator.loose_cell(&Site::new(), wrapped(mutator, mutator.bits64(7)));
        mutator.store(&cell, wrapped(mutator, NONE)).unwrap();
        cell
    };
    let check: Role = |mutator, cell| {
        let field = mutator.get(&mutator.load(&cell).unwrap(), 0).unwrap();
        assert!(matches!(field.kind(), Kind::Bits64(7) | Kind::Symbol(Symbol(1))));
    };
    race(setup, [check, |mutator, cell| mutator.store(&cell, wrapped(mutator, mutator.bits64(7))).unwrap()]);
}

/// A foreign object whose content is a weak reference to `target`, and which holds `held`.
fn watcher(mutator: &Mutator, target: &Value, held: Value) -> Value {
    mutator.foreign_holding(mutator.downgrade(target).unwrap(), held)
}

fn upgrade(mutator: &Mutator, watcher: Value) -> Option<Value> {
    let weak = *watcher.as_foreign::<Weak>().unwrap();
    drop(watcher);
    loom::thread::yield_now();
    mutator.upgrade(weak)
}

#[test]
fn a_weak_reference_never_revives_a_dying_object() {
    let setup: Setup = |mutator| {
        let target = mutator.foreign(7_u8);
        watcher(mutator, &target, target.clone())
    };
    let read: Role =
        |mutator, watcher| assert!(upgrade(mutator, watcher).is_none_or(|it| it.as_foreign() == Some(&7_u8)));
    race(setup, [read, |_, watcher| drop(watcher)]);
}

#[test]
fn a_weak_reference_never_gives_a_cell_that_the_collector_empties() {
    let setup: Setup = |mutator| {
        let cell = mutator.cell(&Site::new(), NONE);
        mutator.store(&cell, mutator.foreign_holding((), cell.clone())).unwrap();
        watcher(mutator, &cell, NONE)
    };
    let read: Role = |mutator, watcher| {
        let cell = upgrade(mutator, watcher);
        loom::thread::yield_now();
        assert!(cell.is_none_or(|cell| mutator.load(&cell).unwrap().held().is_some()), "a live cell was emptied");
    };
    race(setup, [read, |mutator, _| mutator.collect_cycles()]);
}

#[test]
fn the_collector_sees_a_handle_that_moves_round_a_cycle() {
    let ring: Setup = |mutator| {
        let cell = mutator.cell(&Site::new(), NONE);
        mutator.store(&cell, mutator.filled(&Site::new(), 1, &cell).unwrap()).unwrap();
        cell
    };
    let walk: Role = |mutator, mut cell| {
        for _ in 0..2 {
            loom::thread::yield_now();
            let array = mutator.load(&std::mem::take(&mut cell)).unwrap();
            loom::thread::yield_now();
            cell = mutator.get(&array, 0).expect("a live cell was emptied");
        }
    };
    race(ring, [drop_and_collect, walk]);
}

/// Enough doubles to be lent.
const LONG: usize = 1024;

fn long_cell(mutator: &mut Mutator) -> Value {
    shared_cell(mutator, mutator.filled(&Site::new(), LONG, &number(0.5)).unwrap())
}

fn ready_to_lend(mutator: &mut Mutator, cell: &Value) {
    Loan::is_worth_asking(mutator, cell).unwrap();
    mutator.synchronise().unwrap();
}

fn lending_cell(mutator: &mut Mutator) -> Value {
    let cell = long_cell(mutator);
    ready_to_lend(mutator, &cell);
    cell
}

/// Writes 1.5 to the first two rows, if the cell lends, and then keeps that or undoes it.
fn change_on_loan(mutator: &mut Mutator, cell: &Value, is_kept: bool) {
    let Some((loan, mut array)) = Loan::begin(mutator, cell) else { return };
    for row in 0..2 {
        mutator.set(&mut array, row, number(1.5)).unwrap();
        loom::thread::yield_now();
    }
    loan.end(mutator, Some(array).filter(|_| is_kept));
}

fn read_twice(mutator: &mut Mutator, cell: Value) {
    let array = mutator.load(&cell).unwrap();
    let [a, b] = fields(mutator, &array).unwrap();
    loom::thread::yield_now();
    assert_eq!([a, b], [a; 2], "half an update");
    assert_eq!(fields(mutator, &array), Some([a; 2]), "changed under its holder");
}

#[test]
fn a_reader_never_sees_a_value_that_is_on_loan() {
    race(lending_cell, [read_twice, |mutator, cell| change_on_loan(mutator, &cell, true)]);
    let read_old: Role = |mutator, cell| assert_eq!(fields(mutator, &mutator.load(&cell).unwrap()), Some([0.5; 2]));
    race(lending_cell, [read_old, |mutator, cell| change_on_loan(mutator, &cell, false)]);
}

fn guard_and_change(mutator: &mut Mutator, cell: Value) {
    ready_to_lend(mutator, &cell);
    change_on_loan(mutator, &cell, true);
}

#[test]
fn a_value_is_not_lent_under_a_reader_that_found_its_cell_open() {
    race(long_cell, [read_twice, guard_and_change]);
}

#[test]
fn a_loan_does_not_undo_a_store() {
    let store: Role = |mutator, cell| mutator.store(&cell, NONE).unwrap();
    let is_none: Role = |mutator, cell| assert!(mutator.load(&cell).unwrap().is_identical(&NONE));
    race_and_then(long_cell, [store, guard_and_change], Some(is_none));
    race_and_then(lending_cell, [store, guard_and_change], Some(is_none));
}

#[test]
fn the_collector_leaves_alone_a_cycle_that_is_on_loan() {
    let ring: Setup = |mutator| {
        let (cell, shape) = (shared_cell(mutator, NONE), mutator.heap().boxed_shape(0, 2));
        let long = mutator.filled(&Site::new(), LONG, &number(0.5)).unwrap();
        mutator.store(&cell, mutator.record(shape, &mut [cell.clone(), long]).unwrap()).unwrap();
        ready_to_lend(mutator, &cell);
        cell
    };
    let borrow: Role = |mutator, cell| {
        if let Some((loan, record)) = Loan::begin(mutator, &cell) {
            loom::thread::yield_now();
            loan.end(mutator, Some(record));
        }
        assert_eq!(mutator.len(&mutator.load(&cell).unwrap()), Ok(2), "a live cell was emptied");
    };
    race(ring, [drop_and_collect, borrow]);
}

/// An array of two doubles, in a cell that has no lock yet.
fn open_table(mutator: &mut Mutator) -> Value {
    shared_cell(mutator, mutator.filled(&Site::new(), 2, &number(0.5)).unwrap())
}

fn locked_table(mutator: &mut Mutator) -> Value {
    let cell = open_table(mutator);
    mutator.set_in(&cell, 0, number(0.5)).unwrap();
    cell
}

/// Does nothing if the cell has lost its array.
fn write_first(mutator: &mut Mutator, cell: Value) {
    _ = mutator.set_in(&cell, 0, number(1.5));
}

/// In a cell that was open, the second write can be in place.
fn write_twice(mutator: &mut Mutator, cell: Value) {
    _ = mutator.set_in(&cell, 0, number(2.5));
    write_first(mutator, cell);
}

fn read_first_twice(mutator: &mut Mutator, cell: Value) {
    let array = mutator.load(&cell).unwrap();
    let before = mutator.get(&array, 0).unwrap();
    loom::thread::yield_now();
    assert!(mutator.get(&array, 0).unwrap().is_identical(&before), "changed under its holder");
}

#[test]
fn a_write_through_a_cell_changes_no_frame_under_its_holder() {
    race(locked_table, [read_first_twice, write_first]);
}

#[test]
fn a_write_through_a_cell_spares_a_reader_that_found_it_open() {
    race(open_table, [read_first_twice, write_twice]);
}

#[test]
fn a_write_through_a_cell_loses_no_other() {
    let write_second: Role = |mutator, cell| mutator.set_in(&cell, 1, number(1.5)).unwrap();
    let has_both: Role = |mutator, cell| assert_eq!(fields(mutator, &mutator.load(&cell).unwrap()), Some([1.5; 2]));
    race_and_then(locked_table, [write_second, write_first], Some(has_both));
}

fn unset(mutator: &mut Mutator, cell: Value) {
    mutator.store(&cell, Value::default()).unwrap();
}

fn is_unset(mutator: &mut Mutator, cell: Value) {
    assert_eq!(mutator.load(&cell).unwrap().as_symbol(), Some(Symbol::UNSET));
}

#[test]
fn a_write_through_a_cell_does_not_undo_a_store() {
    race_and_then(open_table, [unset, write_twice], Some(is_unset));
}

#[test]
fn a_loan_does_not_undo_a_store_of_unset_that_found_its_cell_open() {
    // The write leaves a copy that no reader of the open cell can have, so the loan need not wait for the other thread.
    let copy_and_change: Role = |mutator, cell| {
        write_first(mutator, cell.clone());
        change_on_loan(mutator, &cell, true);
    };
    race_briefly(long_cell, [unset, copy_and_change], Some(is_unset));
}

fn drop_and_collect(mutator: &mut Mutator, value: Value) {
    drop(value);
    mutator.collect_cycles();
}

fn locked_ring(mutator: &mut Mutator) -> Value {
    let cell = locked_table(mutator);
    mutator.set_in(&cell, 0, cell.clone()).unwrap();
    mutator.synchronise().unwrap();
    cell
}

#[test]
fn the_collector_sees_a_handle_that_is_read_through_a_cell() {
    let walk: Role = |mutator, mut cell| {
        cell = mutator.get_in(&cell, 0).unwrap();
        mutator.get_in(&cell, 1).expect("a live cell was emptied");
    };
    race(locked_ring, [drop_and_collect, walk]);
}

#[test]
fn the_collector_leaves_alone_a_cell_that_is_written_through() {
    let write: Role = |mutator, cell| mutator.set_in(&cell, 1, NONE).expect("a live cell was emptied");
    race_briefly(locked_ring, [drop_and_collect, write], None);
}

fn mailbox(mutator: &mut Mutator) -> Value {
    shared_cell(mutator, NONE)
}

#[test]
fn the_collector_meets_a_local_cycle_only_once_it_is_wholly_published() {
    let share_ring: Role = |mutator, _| {
        let cell = mutator.cell(&Site::new(), NONE);
        mutator.store(&cell, mutator.foreign_holding((), cell.clone())).unwrap();
        let cell = mutator.share(cell);
        assert!(mutator.load(&cell).unwrap().held().is_some(), "a live cell was emptied");
    };
    race_and_then(|_| NONE, [drop_and_collect, share_ring], Some(drop_and_collect));
}

#[test]
fn a_reader_sees_what_a_flat_cell_was_given_while_it_was_local() {
    let write_and_send: Role = |mutator, mailbox| {
        let cell = sequence_cell(mutator);
        store_pair(mutator, cell.clone());
        mutator.store(&mailbox, cell.clone()).unwrap();
        mutator.store(&cell, pair(mutator, 2.5)).unwrap();
    };
    let read: Role = |mutator, mailbox| {
        if let Ok(pair) = mutator.load(&mutator.load(&mailbox).unwrap()) {
            assert!(matches!(fields(mutator, &pair), Some([1.5, 1.5] | [2.5, 2.5])));
        }
    };
    race(mailbox, [read, write_and_send]);
}

#[test]
fn a_cell_that_is_published_while_it_lends_stays_locked() {
    let lend_and_send: Role = |mutator, mailbox| {
        let cell = mutator.cell(&Site::new(), mutator.filled(&Site::new(), LONG, &number(0.5)).unwrap());
        let (loan, mut array) = Loan::begin(mutator, &cell).unwrap();
        mutator.store(&mailbox, cell).unwrap();
        mutator.set(&mut array, 0, number(1.5)).unwrap();
        loan.end(mutator, Some(array));
    };
    let read: Role = |mutator, mailbox| {
        let cell = mutator.load(&mailbox).unwrap();
        assert!(cell.is_identical(&NONE) || mutator.get_in(&cell, 0).unwrap().as_number() == Some(1.5));
    };
    race(mailbox, [read, lend_and_send]);
}

#[test]
fn a_write_that_keeps_its_array_published_publishes_what_it_stores() {
    static IS_SEEN_IN_PLACE: AtomicBool = AtomicBool::new(false);
    let setup: Setup = |mutator| {
        let mut array = mutator.filled(&Site::new(), 256, &NONE).unwrap();
        mutator.set(&mut array, 0, mutator.text("old").unwrap()).unwrap();
        shared_cell(mutator, array)
    };
    let write: Role = |mutator, cell| {
        let (mut array, text) = (mutator.load(&cell).unwrap(), mutator.text("new").unwrap());
        mutator.store(&cell, NONE).unwrap();
        mutator.synchronise().unwrap();
        let before = raw::bits(&array);
        mutator.set(&mut array, 0, text.clone()).unwrap();
        IS_SEEN_IN_PLACE.fetch_or(raw::bits(&array) == before && !raw::is_exclusive(&array), Relaxed);
        mutator.store(&cell, array).unwrap();
        // This count races with the reader's.
        drop(text);
    };
    let read: Role = |mutator, cell| {
        assert!(mutator.get_in(&cell, 0).ok().is_none_or(|text| matches!(text.as_str(), Some("old" | "new"))));
    };
    race(setup, [read, write]);
    assert!(IS_SEEN_IN_PLACE.load(Relaxed));
}
