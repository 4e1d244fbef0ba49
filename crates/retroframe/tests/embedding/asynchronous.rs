//! Calls that are awaited, and host futures that need tokio.

use crate::{OUT_OF_STEPS, each_tier_with, kind};
use retroframe::{Context, Engine, EngineBuilder, ErrorKind, Limits, Machine, Source, Value};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;

const TEXT: &str = r#"function naps() = 1..50 | -> nap(#) | sum
    function futures() = 1..20 | (n -> future(_ -> withOne(x -> nap(n * x)))) | save | (f -> waitFor(f)) | sum
    procedure add(total=, n) { total += nap(n) }
    procedure spin(total=) { total += 1; begin(); total += 1.. | sum }
    procedure hang(total=) { total += 1; begin(); total += nap(1e9) }"#;

fn builder() -> EngineBuilder {
    let nap = |n: f64| async move {
        tokio::time::sleep(Duration::from_micros(if n < 1e9 { 200 } else { u64::MAX })).await;
        Ok(n)
    };
    Engine::builder()
        .async_function("nap", nap)
        .function("withOne", |context: &Context, lambda: Value| context.apply::<f64>(&lambda, 1))
        .function("begin", |context: &Context| context.data::<Arc<Notify>>().map(|it| it.notify_one()))
}

fn machine() -> Machine {
    builder().build().unwrap().compile(Source::new("test", TEXT)).unwrap().machine(Limits::new()).unwrap()
}

fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_time().build().unwrap()
}

#[test]
fn host_futures_are_in_the_callers_runtime_on_any_number_of_threads() {
    let (parallel, single) =
        (Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap(), one_thread());
    for threads in [1, 4] {
        each_tier_with(builder, TEXT, Limits::new().threads(threads), |machine| {
            for (function, total) in [("naps", 1275), ("futures", 210)] {
                assert_eq!(single.block_on(machine.call_async::<u32>(function, ())).unwrap(), total);
                let _as_on_a_blocking_thread = parallel.enter();
                assert_eq!(machine.call::<u32>(function, ()).unwrap(), total);
            }
        });
    }
}

#[test]
fn dropping_the_future_cancels_only_that_call() {
    let (mut machine, has_begun) = (machine(), Arc::new(Notify::new()));
    machine.set_data(has_begun.clone());
    machine.enter().set_state(10).unwrap();
    // The executor has one thread, so it could not notice the beginning if the call blocked it.
    let task = async move {
        for (procedure, next_is_async) in [("spin", true), ("hang", true), ("spin", false), ("hang", false)] {
            tokio::select! {
                _ = machine.enter_async(Limits::new(), move |session| session.update(procedure, ())) => panic!("it has no end"),
                () = has_begun.notified() => {}
            }
            if next_is_async {
                machine.enter_async(Limits::new(), |session| session.update("add", (5,))).await.unwrap();
            } else {
                assert_eq!(machine.enter().state::<u8>().unwrap(), 20);
            }
        }
    };
    let runtime = one_thread();
    runtime.block_on(runtime.spawn(task)).unwrap();
}

#[test]
fn an_awaited_session_is_the_machines_own() {
    let (mut machine, runtime) = (machine(), one_thread());
    let limited = machine.enter_async(Limits::new().steps(9), |session| session.call::<u32>("naps", ()));
    assert_eq!(kind(runtime.block_on(limited)), OUT_OF_STEPS);
    assert_eq!(machine.usage().steps, Some(9));

    machine.cancel_handle().cancel();
    assert_eq!(kind(runtime.block_on(machine.call_async::<u32>("naps", ()))), ErrorKind::Cancelled);

    machine.enter().set_state(["kept"]).unwrap();
    let panicking = machine.enter_async::<()>(Limits::new(), |_| panic!("in the host's work"));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| runtime.block_on(panicking))).is_err());
    assert_eq!(machine.enter().state::<[String; 1]>().unwrap(), ["kept"]);
}

#[test]
fn threads_are_used_again() {
    let (mut machine, runtime) = (machine(), one_thread());
    let thread = |_: &mut retroframe::Session| Ok(std::thread::current().id());
    let call = |_| runtime.block_on(machine.enter_async(Limits::new(), thread)).unwrap();
    // Other tests leave threads too.
    assert!(HashSet::<_>::from_iter((0..300).map(call)).len() < 100);
}
