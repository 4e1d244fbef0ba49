//! Closures, futures and objects of the host's.

use crate::{OUT_OF_TIME, each_tier_with, kind, printed};
use retroframe::{Context, Engine, Error, ErrorKind, Limits, Object, Result, Value};
use std::future::{pending, poll_fn};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

#[test]
fn closures_are_functions_and_procedures() {
    let builder = || {
        Engine::builder()
            .function("answer", || Ok(42))
            .function("sqrt", |_: f64| Ok("the host's"))
            .function("hidden", || Ok("the host's"))
            .function("six", |a: u8, b: f64, c: String, d: bool, e: Option<u8>, f: Vec<u8>| Ok((a, b, c, d, e, f)))
            .function("same", |value: Value| Ok(value))
            .function("note", |context: &Context, n: usize| {
                context.data::<AtomicUsize>()?.fetch_add(n, SeqCst);
                Ok(())
            })
    };
    let text = r#"for i in 1..5000 { note(i) }
        [answer, sqrt(4), hidden(), six(1, 0.5, "c", True, None, [6]), same(x -> x + 1) @ 1, same(^[1, 2])]
        function hidden() = "the script's""#;
    each_tier_with(builder, text, Limits::new().threads(4), |machine| {
        assert_eq!(kind(printed(machine)), ErrorKind::Host);
        machine.set_data(AtomicUsize::new(0));
        let expected = r#"[42, "the host's", "the script's", [1, 0.5, "c", True, None, [6]], 2, [1, 2]]"#;
        assert_eq!(printed(machine).unwrap(), expected);
        assert_eq!(machine.data::<AtomicUsize>().unwrap().load(SeqCst), 5000 * 5001 / 2);
    });
}

#[test]
fn failures_and_panics_under_compiled_frames_become_errors() {
    let builder = || {
        Engine::builder().function("risky", |i: u32, how: String| match (i, &*how) {
            (3000, "fail") => Err(Error::host("no luck")),
            (3000, _) => panic!("at {i}"),
            _ => Ok(i),
        })
    };
    let text = r#"function work(how) {
          held = 1..100 | save
          return (1..5000 | (i -> risky(i, how) + size(held)) | sum)
        }
        function guarded(how) {
          attempt { return work(how) } catch error { return error.message }
          return None
        }"#;
    each_tier_with(builder, text, Limits::new(), |machine| {
        let error = machine.call::<f64>("work", ("fail",)).unwrap_err();
        assert_eq!((error.kind(), error.message(), error.location().unwrap().line()), (ErrorKind::Host, "no luck", 3));
        assert_eq!(machine.call::<String>("guarded", ("fail",)).unwrap(), "no luck");
        let error = machine.call::<String>("guarded", ("panic",)).unwrap_err();
        assert_eq!((error.kind(), error.message()), (ErrorKind::Host, "the host's function `risky` panicked: at 3000"));
        let error = machine.call::<f64>("work", (1,)).unwrap_err();
        assert!(error.kind() == ErrorKind::Script && error.message().starts_with("cannot call `risky`"), "{error}");
    });
}

struct Handle {
    live: Arc<AtomicUsize>,
    panics: bool,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.live.fetch_sub(1, SeqCst);
        assert!(!self.panics, "in a destructor");
    }
}

#[test]
fn objects_are_dropped_at_their_last_use() {
    let builder = || {
        let live = Arc::new(AtomicUsize::new(0));
        let counted = live.clone();
        Engine::builder().function("others", move |_: Object<Handle>| Ok(counted.load(SeqCst) - 1)).function(
            "acquire",
            move |panics: bool| {
                live.fetch_add(1, SeqCst);
                Ok(Object::new(Handle { live: live.clone(), panics }))
            },
        )
    };
    let text = "most = 1..2000 | (i -> others(acquire(False))) | max
        _ = [acquire(True), acquire(False)]
        kept = 1..3 | (i -> {handle: acquire(False)}) | save
        attempt { _ = others(1) } catch error { message = error.message };
        [most, others(acquire(False)), kept[1], kept[1] == kept[1], kept[1] == kept[2], message]";
    each_tier_with(builder, text, Limits::new(), |machine| {
        let expected =
            r#"[0, 3, {handle: HostObject}, True, False, "cannot call `others`: expected the host's Handle, not 1"]"#;
        assert_eq!([printed(machine).unwrap(), printed(machine).unwrap()], [expected; 2]);
    });
}

/// Something to wait for that needs no runtime.
#[derive(Default)]
struct Gate {
    is_open: AtomicBool,
    waiters: Mutex<Vec<Waker>>,
}

impl Gate {
    async fn pass(self: Arc<Self>) {
        poll_fn(|context| {
            self.waiters.lock().unwrap().push(context.waker().clone());
            if self.is_open.load(SeqCst) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    fn open(&self) {
        self.is_open.store(true, SeqCst);
        self.waiters.lock().unwrap().drain(..).for_each(Waker::wake);
    }
}

#[test]
fn tasks_wait_for_futures_side_by_side() {
    // The gate opens, from another thread, only when all twenty have been called.
    let builder = || {
        let (gate, calls) = (Arc::<Gate>::default(), AtomicUsize::new(0));
        Engine::builder().async_function("fetch", move |n: u32| {
            let (gate, opener) = (gate.clone(), gate.clone());
            if calls.fetch_add(1, SeqCst) == 19 {
                std::thread::spawn(move || opener.open());
            }
            async move {
                gate.pass().await;
                Ok([n, n * n])
            }
        })
    };
    let text = "futures = 1..20 | (n -> future(_ -> fetch(n))) | save;
        [futures | (f -> waitFor(f)[2]) | sum, 1..2000 | (n -> fetch(n)[1]) | sum]";
    for threads in [1, 3] {
        each_tier_with(builder, text, Limits::new().threads(threads), |machine| {
            assert_eq!(printed(machine).unwrap(), "[2870, 2001000]");
        });
    }
}

#[test]
fn futures_fail_panic_and_time_out() {
    async fn act(how: String) -> Result<u8> {
        match &*how {
            "fail" => Err(Error::host("no luck")),
            "panic" => panic!("in a future"),
            "hang" => pending().await,
            _ => Ok(0),
        }
    }
    let builder = || Engine::builder().async_function("act", act);
    let text = r#"function f(how) = act(how)
        function stuck() = act("succeed") + waitFor(promise())"#;
    each_tier_with(builder, text, Limits::new(), |machine| {
        assert_eq!(kind(machine.call::<u8>("f", ("fail",))), ErrorKind::Host);
        assert_eq!(kind(machine.call::<u8>("f", ("panic",))), ErrorKind::Host);
        assert!(machine.call::<u8>("stuck", ()).unwrap_err().message().contains("deadlock"));
    });
    each_tier_with(builder, text, Limits::new().time(Duration::from_millis(30)).threads(2), |machine| {
        assert_eq!(kind(machine.call::<u8>("f", ("hang",))), OUT_OF_TIME);
    });
}
