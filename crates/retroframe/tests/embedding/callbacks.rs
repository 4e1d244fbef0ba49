//! Host functions that run the script's lambdas and lazy collections.

use crate::{OUT_OF_MEMORY, OUT_OF_STEPS, each_tier_with, kind, megabytes, printed};
use retroframe::{Context, Engine, EngineBuilder, ErrorKind, Limits, Result, Value};
use std::collections::BTreeMap;

fn builder() -> EngineBuilder {
    let or_zero = |context: &Context, lambda: Value| Ok(context.apply::<f64>(&lambda, 1).unwrap_or(0.0));
    Engine::builder()
        .function("withOne", |context: &Context, lambda: Value| context.apply::<Value>(&lambda, 1))
        .function("orZero", or_zero)
        .function("stored", |numbers: Vec<f64>| Ok(numbers))
        .function("entries", |context: &Context, map: Value| context.read::<BTreeMap<String, u32>>(&map))
        .function("explode", || -> Result<f64> { panic!("boom") })
        .async_function("later", |n: f64| async move { Ok(n) })
}

#[test]
fn a_host_function_applies_lambdas_and_reads_lazy_arguments() {
    let text = r#"held = 1..5 | save;
        [withOne(x -> x + 1), withOne(x -> held[x + 2]), withOne(x -> withOne(y -> x + y + later(1))),
         withOne(x -> waitFor(future(_ -> x * 7))), stored(1..3 | -> # * 2), stored(held + 1),
         entries(["a", "b", "a"] | groupBy(-> #, count)), 1..400 | (i -> withOne(x -> x + i)) | sum]"#;
    for threads in [1, 3] {
        each_tier_with(builder, text, Limits::new().threads(threads), |machine| {
            assert_eq!(printed(machine).unwrap(), "[2, 3, 3, 7, [2, 4, 6], [2, 3, 4, 5, 6], {a: 2, b: 1}, 80600]");
        });
    }
}

#[test]
fn a_lambda_cannot_change_what_its_caller_holds() {
    let text = "xs = 1..300 | save; total = 0
        for i in 1..300 sequential xs, total {
          attempt { xs[i] += withOne(_ -> poke(xs, i % 2 == 0 ? 0.5 : None))[i % 7 + 2]; if i % 3 == 0 { fail() } } else {}
          total += xs[i]
        }
        total
        function poke(xs, value) { xs[1] = value; return xs }";
    each_tier_with(builder, text, Limits::new(), |machine| assert_eq!(printed(machine).unwrap(), "46878"));
}

#[test]
fn errors_traces_and_limits_pass_through_the_host() {
    let text = r#"function broken(x) {
          trace "in", x
          return x.name
        }
        function raises() = withOne(x -> broken(x))
        function caught() { attempt { return raises() } catch error { return error.line }; return 0 }
        function panics() = orZero(_ -> explode())
        function endless() = orZero(_ -> (1.. | sum))
        function greedy() = orZero(_ -> size(newMatrix([1e8], 0.5)))
        function unbounded() = stored(1..)
        function bottomless() = withOne(_ -> bottomless())
        function outside() { f = future(_ -> 1); return withOne(_ -> waitFor(f)) }"#;
    each_tier_with(builder, text, megabytes(8).steps(100_000), |machine| {
        let error = machine.call::<f64>("raises", ()).unwrap_err();
        assert_eq!((error.kind(), error.location().unwrap().line()), (ErrorKind::Script, 3));
        assert_eq!(error.stack().last().unwrap().function, "raises");
        assert_eq!(machine.traces()[0].count, 1);
        let mut call = |function| machine.call::<f64>(function, ());
        assert_eq!(call("caught").unwrap(), 3.0);
        assert_eq!(call("panics").unwrap_err().message(), "the host's function `explode` panicked: boom");
        assert_eq!([kind(call("endless")), kind(call("greedy"))], [OUT_OF_STEPS, OUT_OF_MEMORY]);
        assert!(call("unbounded").unwrap_err().message().starts_with("cannot call `stored`"));
        assert!(call("bottomless").unwrap_err().message().contains("nested more than 8 deep"));
        assert!(call("outside").unwrap_err().message().contains("a future that was made outside"));
    });
}
