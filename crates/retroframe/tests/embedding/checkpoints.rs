//! The machine's state, and rolling it back.

use crate::{OUT_OF_STEPS, each_tier, each_tier_with, kind, megabytes};
use retroframe::{Context, Engine, ErrorKind, Limits, Machine, Object, UndoCause, Value};
use std::sync::{Arc, Mutex};

type Journal = Arc<Mutex<Vec<u32>>>;

fn journalling() -> retroframe::EngineBuilder {
    Engine::builder().function("record", |context: &Context, entry: u32| {
        let journal = context.data::<Journal>()?.clone();
        journal.lock().unwrap().push(entry);
        context.on_rollback(move || assert_eq!(journal.lock().unwrap().pop(), Some(entry)))
    })
}

fn journal_of(machine: &mut Machine) -> impl Fn() -> Vec<u32> + use<> {
    let journal = Journal::default();
    machine.set_data(journal.clone());
    move || journal.lock().unwrap().clone()
}

const LEDGER: &str = "procedure put(list=, i, x) { record(i); list[i] = x }
    procedure spin(list=) { put(list=, 1, 9); attempt { put(list=, 2, 9); for _ in 1.. sequential {} } }
    procedure search(list=) {
      for i in 1..3000 sequential list { attempt { put(list=, 3, i); if i != 2000 { fail() } } }
    }";

#[test]
fn checkpoints_nest_and_undo_the_hosts_effects() {
    each_tier_with(journalling, LEDGER, Limits::new(), |machine| {
        let journal = journal_of(machine);
        let mut session = machine.enter();
        session.set_state([1, 2, 3]).unwrap();
        let mut outer = session.checkpoint().unwrap();
        outer.update("put", (1, 0.5)).unwrap();

        let mut inner = outer.checkpoint().unwrap();
        inner.update("put", (2, 7)).unwrap();
        let escaped: Value = inner.state().unwrap();
        drop(inner);
        assert_eq!((outer.state::<Vec<f64>>().unwrap(), journal()), (vec![0.5, 2.0, 3.0], vec![1]));

        let mut inner = outer.checkpoint().unwrap();
        inner.update("search", ()).unwrap();
        inner.commit().unwrap();
        assert_eq!((outer.state::<Vec<f64>>().unwrap(), journal()), (vec![0.5, 2.0, 2000.0], vec![1, 3]));

        outer.roll_back().unwrap();
        assert_eq!((session.state::<Vec<u8>>().unwrap(), journal()), (vec![1, 2, 3], vec![]));
        assert_eq!(session.read::<Vec<f64>>(&escaped).unwrap(), [0.5, 7.0, 3.0]);
    });
}

#[test]
fn an_update_that_fails_changes_nothing() {
    each_tier_with(journalling, LEDGER, Limits::new().steps(10_000), |machine| {
        let journal = journal_of(machine);
        machine.enter().set_state([1, 2, 3]).unwrap();
        assert_eq!(kind(machine.enter().update("put", (4, 0))), ErrorKind::Script);
        assert_eq!(kind(machine.enter().update("spin", ())), OUT_OF_STEPS);
        assert_eq!((machine.enter().state::<Vec<u8>>().unwrap(), journal()), (vec![1, 2, 3], vec![]));
    });
}

#[test]
fn a_checkpoint_does_not_copy_the_state() {
    let text = "procedure fill(state=) { state = {big: newMatrix([500000], 0.5)} }
        procedure put(state=, i) { state.big[i] = i }
        function total(state) = state.big | sum";
    // There is no room for a second 4 MB array.
    each_tier(text, megabytes(6), |machine| {
        machine.enter().update("fill", ()).unwrap();
        let mut session = machine.enter();
        let mut checkpoint = session.checkpoint().unwrap();
        (1..1000).for_each(|i| checkpoint.update("put", (i,)).unwrap());
        checkpoint.roll_back().unwrap();
        let state: Value = session.state().unwrap();
        assert_eq!(session.call::<f64>("total", (state,)).unwrap(), 250_000.0);
    });
}

#[test]
fn a_commit_callback_waits_for_the_outermost_commit() {
    let engine = || {
        Engine::builder().function("send", |context: &Context, entry: u32| {
            let journal = context.data::<Journal>()?.clone();
            context.on_commit(move || journal.lock().unwrap().push(entry))
        })
    };
    let text = "procedure work() {
          send(1)
          attempt { send(2); attempt { send(3); fail() }; attempt { send(4) } }
          attempt { attempt { send(5) }; fail() }
          attempt { send(6); assert False } catch { send(7) }
        }";
    each_tier_with(engine, text, Limits::new(), |machine| {
        let journal = journal_of(machine);
        let mut session = machine.enter();
        session.call::<()>("work", ()).unwrap();
        assert_eq!(journal(), [1, 2, 4, 7]);
        session.checkpoint().unwrap().call::<()>("work", ()).unwrap();
        let mut checkpoint = session.checkpoint().unwrap();
        checkpoint.call::<()>("work", ()).unwrap();
        assert_eq!(journal().len(), 4);
        checkpoint.commit().unwrap();
        assert_eq!(journal(), [1, 2, 4, 7, 1, 2, 4, 7]);
    });
}

#[test]
fn a_tied_object_is_told_once_why_it_ends() {
    let engine = || {
        let acquire = |context: &Context, number: u32| {
            let journal = context.data::<Journal>()?.clone();
            context.tie(Object::new(number), move |number, cause| {
                journal.lock().unwrap().push(number + if cause == UndoCause::Failure { 100 } else { 0 })
            })
        };
        Engine::builder().function("acquire", acquire).function("numberOf", |object: Object<u32>| Ok(*object))
    };
    let text = "function work() {
          _ = numberOf(acquire(1))
          attempt { held = acquire(2); if numberOf(held) == 2 { fail(held) } } else reason { assert numberOf(reason) == 2 }
          return waitFor(future(_ -> kept()))
        }
        function kept() { attempt { return acquire(3) }; return None }";
    each_tier_with(engine, text, Limits::new(), |machine| {
        let journal = journal_of(machine);
        let kept = machine.call::<Value>("work", ()).unwrap();
        assert_eq!(journal(), [1, 102]);
        drop(kept);
        drop(machine.enter());
        assert_eq!(journal(), [1, 102, 3]);
    });
}
