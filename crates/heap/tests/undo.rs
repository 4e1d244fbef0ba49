//! Variables and undo callbacks. The tests in `table` are the rows of the table of cases in `docs/memory.md`.
#![cfg(not(heap_loom))]

use retroframe_heap::UndoCause::{self, Collection, Failure};
use retroframe_heap::{Error, Heap, Mutator, Site, Stamp, Value};
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Clone, Default)]
struct Calls(Rc<RefCell<Vec<(i32, UndoCause)>>>);

impl Calls {
    fn callback(&self, name: i32) -> impl FnOnce(&Value, UndoCause) + 'static {
        let calls = self.clone();
        move |_, cause| calls.0.borrow_mut().push((name, cause))
    }

    fn take(&self) -> Vec<(i32, UndoCause)> {
        self.0.take()
    }
}

fn int_in(mutator: &Mutator, variable: &Value) -> i32 {
    mutator.load(variable).unwrap().as_int().unwrap()
}

mod table {
    use super::*;

    #[derive(Debug, PartialEq)]
    enum Fate {
        Redundant,
        Early,
        Kept,
    }
    use Fate::*;

    /// What becomes of a reset and of a callback, both made under an inner choicepoint that is then cut.
    fn fates(is_older: bool, is_reachable: bool, has_new_stamp: bool) -> (Fate, Fate) {
        let (mut mutator, calls, stamp) = (Heap::new().enter(), Calls::default(), Stamp::default());
        let older = is_older.then(|| mutator.variable(Value::int(0)));
        mutator.choicepoint(&older).unwrap();
        let item = older.unwrap_or_else(|| mutator.variable(Value::int(0)));
        if has_new_stamp {
            mutator.bind(&item, Value::int(1)).unwrap();
            mutator.on_undo_stamped(&item, &stamp, |_, _| ()).unwrap();
        }
        // An entry for the reset shows as a count on the value that it would put back.
        let overwritten = mutator.text("overwritten").unwrap();
        mutator.store(&item, overwritten.clone()).unwrap();
        mutator.choicepoint([]).unwrap();
        mutator.bind(&item, Value::int(2)).unwrap();
        mutator.on_undo_stamped(&item, &stamp, calls.callback(0)).unwrap();
        mutator.cut().unwrap();
        mutator.blocked(|| ());
        let is_held = || retroframe_heap::raw::holders(&overwritten) > Some(1);
        let has_reset = is_held();

        let mut item = is_reachable.then_some(item);
        mutator.collect_cycles();
        let early_calls = calls.take();
        // Only the choicepoint has an unreachable item. It comes back before any reset that is still to run.
        let mut is_reset_early = false;
        let receive = |_, saved: Value| {
            is_reset_early = mutator.load(&saved).unwrap().is_identical(&overwritten);
            item = Some(saved);
        };
        mutator.fail(receive).unwrap();
        let reset = match (has_reset, is_reset_early) {
            (false, _) => Redundant,
            (true, is_early) => {
                assert!(mutator.load(&item.unwrap()).unwrap().is_identical(&overwritten));
                if is_early { Early } else { Kept }
            }
        };
        let callback = match (&early_calls[..], &calls.take()[..]) {
            ([], []) => Redundant,
            ([(_, Collection)], []) => Early,
            ([], [(_, Failure)]) => Kept,
            other => panic!("called {other:?}"),
        };
        (reset, callback)
    }

    macro_rules! rows {
        ($($name:ident: $older:literal, $reachable:literal, $new_stamp:literal => $reset:ident, $callback:ident;)*) => {$(
            #[test]
            fn $name() {
                assert_eq!(fates($older, $reachable, $new_stamp), ($reset, $callback));
            }
        )*};
    }

    rows! {
        older_unreachable_new_stamp: true, false, true => Redundant, Redundant;
        older_unreachable_old_stamp: true, false, false => Early, Early;
        older_reachable_new_stamp: true, true, true => Redundant, Redundant;
        older_reachable_old_stamp: true, true, false => Kept, Kept;
        newer_unreachable_new_stamp: false, false, true => Redundant, Redundant;
        newer_unreachable_old_stamp: false, false, false => Redundant, Early;
        newer_reachable_new_stamp: false, true, true => Redundant, Redundant;
        newer_reachable_old_stamp: false, true, false => Redundant, Kept;
    }
}

#[test]
fn callbacks_run_newest_first_and_a_stamp_allows_one_for_each_choicepoint() {
    let (mutator, calls, stamp) = (Heap::new().enter(), Calls::default(), Stamp::default());
    let register = |name| {
        mutator.on_undo_stamped(&Value::default(), &stamp, calls.callback(name)).unwrap();
        mutator.on_undo(&Value::default(), calls.callback(-name)).unwrap();
    };
    mutator.choicepoint([]).unwrap();
    [1, 2].into_iter().for_each(register);
    mutator.choicepoint([]).unwrap();
    register(3);
    mutator.fail(|_, _| ()).unwrap();
    register(4);
    mutator.fail(|_, _| ()).unwrap();
    assert_eq!(calls.take(), [-3, 3, -4, -2, -1, 1].map(|name| (name, Failure)));
}

#[test]
fn a_committed_callback_waits_for_its_item() {
    let (mut mutator, calls) = (Heap::new().enter(), Calls::default());
    let [first, second] = [(); 2].map(|()| mutator.foreign(()));
    mutator.choicepoint([]).unwrap();
    for (item, name) in [(&first, 1), (&second, 2), (&Value::default(), 3)] {
        mutator.on_undo(item, calls.callback(name)).unwrap();
    }
    mutator.cut().unwrap();
    drop(first);
    mutator.synchronise().unwrap();
    assert_eq!(calls.take(), [(1, Collection)]);
    assert_eq!(mutator.on_undo(&mutator.text("").unwrap(), calls.callback(4)), Err(Error::WrongKind));
    drop(mutator);
    assert_eq!(calls.take(), [(2, Collection)]);
}

#[test]
fn what_a_newer_choicepoint_saved_is_not_untrailed() {
    let mut mutator = Heap::new().enter();
    let variable = mutator.variable(Value::int(0));
    mutator.choicepoint([&variable]).unwrap();
    mutator.bind(&variable, Value::int(1)).unwrap();
    mutator.choicepoint([&variable]).unwrap();
    mutator.bind(&variable, Value::int(2)).unwrap();
    drop(variable);
    for expected in [1, 0] {
        mutator.collect_cycles();
        mutator.fail(|_, variable| assert_eq!(int_in(&mutator, &variable), expected)).unwrap();
    }
}

#[test]
fn callbacks_on_dropped_items_do_not_pile_up() {
    let mut mutator = Heap::new().enter();
    mutator.choicepoint([]).unwrap();
    for _ in 0..100_000 {
        mutator.on_undo(&mutator.foreign(()), |_, _| ()).unwrap();
        if mutator.needs_attention() {
            mutator.synchronise().unwrap();
        }
    }
    assert!(mutator.heap().statistics().trail_peak_entries < 200);
}

#[test]
fn a_cycle_through_a_variable_is_collected_once_its_binding_is_final() {
    let mut mutator = Heap::new().enter();
    let variable = mutator.variable(Value::int(0));
    mutator.choicepoint([]).unwrap();
    mutator.bind(&variable, mutator.filled(&Site::new(), 1, &variable).unwrap()).unwrap();
    mutator.cut().unwrap();
    drop(variable);
    mutator.collect_cycles();
    assert_eq!(mutator.live_bytes(), 0);
}
