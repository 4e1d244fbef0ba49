//! Memory follows what a program can still read. Each script would pass its limit many times over if it did not.

use crate::{OUT_OF_MEMORY, each_tier, kind, megabytes, on_small_stack, printed};

/// `big()` takes 2 MB.
#[track_caller]
fn fits(limit_megabytes: usize, text: &str, expected: &str) {
    let text = format!("{text}\nfunction big() = newMatrix([250000], 0.5)");
    each_tier(&text, megabytes(limit_megabytes), |machine| assert_eq!(printed(machine).unwrap(), expected));
}

#[test]
fn discarded_cycles_are_collected() {
    fits(2, "for i in 1..200000 sequential { c = cell(0); set(c, [c, i]) }; 0", "0");
}

#[test]
fn a_closure_keeps_only_what_it_uses() {
    let text = "1..20 | (i -> pair(i)[2]) | save | (f -> f @ 0) | sum
        function pair(i) { list = big(); return [x -> list[x], x -> x + i] }";
    fits(3, text, "210");
}

#[test]
fn a_value_is_released_before_a_call_that_follows_its_last_use() {
    let local = "function f(n) { list = big(); x = list[1]; return n == 0 ? 0 : f(n - 1) + x }";
    let argument = "function f(n) = g(big(), n)\nfunction g(list, n) { x = list[1]; return n == 0 ? 0 : f(n - 1) + x }";
    let captured = "function f(n) { list = big(); g = m -> list[1] + (m == 0 ? -0.5 : f(m - 1)); return g @ n }";
    [local, argument, captured].into_iter().for_each(|f| fits(3, &format!("f(50)\n{f}"), "25"));
}

#[test]
fn deep_recursion_works_and_endless_recursion_ends() {
    let text = "function depth(n) = n == 0 ? 0 : depth(n - 1) + 1";
    let test = || {
        each_tier(text, megabytes(128), |machine| {
            assert_eq!(machine.call::<u32>("depth", (1_000_000,)).unwrap(), 1_000_000);
            assert_eq!(kind(machine.call::<u32>("depth", (-1,))), OUT_OF_MEMORY);
        });
    };
    test();
    on_small_stack(test);
}

#[test]
fn nothing_holds_the_consumed_head_of_a_stream() {
    fits(1, "1..500000 | (i -> [i, string(i)]) | filter(row -> row[1] % 2 == 0) | count", "250000");
    let text = "consume(produce(1))
        function produce(i) = future(_ -> (i > 50000 ? None : {i, rest: produce(i + 1)}))
        function consume(rest) {
          last = 0
          for sequential rest, last {
            node = waitFor(rest)
            if node is None { break }
            last = node.i; rest = node.rest
          }
          return last
        }";
    fits(1, text, "50000");
}

#[test]
fn undo_records_grow_with_the_elements_touched() {
    fits(3, "a = big(); attempt { for i in 1..500000 sequential a { a[7] = i }; fail() }; a[7]", "0.5");
}

#[test]
fn small_attempts_leave_nothing_behind() {
    let body = "for i in 1..200000 sequential a { attempt { a[i % 9 + 1] = [i][1]; if i % 2 == 0 { fail([i]) } } }";
    fits(3, &format!("a = big(); {body}; a[1]"), "199989");
    fits(3, &format!("a = big(); attempt {{ {body}; fail() }}; a[1]"), "0.5");
}

#[test]
fn undo_records_can_exhaust_the_limit_and_rolling_back_needs_no_more() {
    let text = "procedure fill(a=) { a = newMatrix([250000], 0.5) }
        procedure overwrite(a=) { for i in 1..size(a) sequential a { a[i * 7 % size(a) + 1] = 1.5 } }";
    each_tier(text, megabytes(3), |machine| {
        machine.enter().update("fill", ()).unwrap();
        assert_eq!(kind(machine.enter().update("overwrite", ())), OUT_OF_MEMORY);
        assert!(machine.enter().state::<Vec<f64>>().unwrap() == vec![0.5; 250_000]);
    });
}

#[test]
fn a_small_part_does_not_keep_its_parent() {
    fits(3, "1..20 | (i -> padLeft(string(i), 1000000)[1..20]) | save | count", "20");
    fits(3, "1..20 | (i -> newMatrix([100000], {i, x: 0.5})[i]) | save | count", "20");
}

#[test]
fn many_calls_with_fresh_arguments_leave_memory_flat() {
    each_tier("function f(name, list) = {name, list: list & list | save}", megabytes(1), |machine| {
        let mut session = machine.enter();
        for i in 0..50_000 {
            session.call::<retroframe::Value>("f", (format!("name {i}"), [i; 10])).unwrap();
        }
    });
}

#[test]
fn a_swap_copies_nothing() {
    let flat = "a = big(); for i in 1..2000 sequential a { [a[i], a[i + 1]] = [a[i + 1] + 1, a[i]] }; a[2000]";
    let nested =
        "s = {a: big(), n: 0}; for i in 1..2000 sequential s { {x: s.a[i], y: s.n} = {x: s.n, y: s.a[i] + i} }; s.n";
    fits(3, flat, "1.5");
    fits(3, nested, "2000.5");
}

#[test]
fn an_attempt_that_cannot_fail_keeps_nothing_for_its_else() {
    let recursion = "list = [list[1]]; _ = n == 0 ? 0 : f(n - 1)";
    for attempt in [
        format!("attempt {{ {recursion} }} catch {{ return -1 }}"),
        format!("attempt {{ {recursion} }} else {{ return size(list) }}"),
        format!("attempt {{ {recursion}; tolerate() }}"),
    ] {
        let f = format!("function f(n) {{ list = big(); {attempt}\nreturn size(list) }}");
        let others = "procedure refuse() { fail() }\nprocedure tolerate() { attempt { refuse() } }";
        fits(5, &format!("attempt {{ refuse() }}\nf(50)\n{f}\n{others}"), "1");
    }
}

#[test]
fn what_only_an_attempt_holds_goes_before_memory_is_refused() {
    let text = "level(20)
        function level(k) {
          if k == 0 { return 0 }
          a = newMatrix([10], \"x\")
          attempt {
            for i in 1..10 sequential a { a[i] = padLeft(\"y\", 100000) }
            if size(a[1]) + level(k - 1) > 0 { fail() }
            return 0
          }
          return size(a)
        }";
    fits(2, text, "10");
}

#[test]
fn tasks_that_only_they_themselves_can_reach_are_collected() {
    let text = "for _ in 1..rounds sequential {
          [started, me] = [promise(), cell(None)]
          set(me, future(_ -> stuck(me, started, load)))
          _ = waitFor(started)
        }
        return 0
        function stuck(me, started, load) { kept = load @ 0; resolve(started, 0); return [waitFor(promise()), get(me), kept] }";
    fits(6, &format!("rounds = 20000; load = _ -> 0\n{text}"), "0");
    fits(16, &format!("rounds = 30; load = _ -> big()\n{text}"), "0");
}

#[test]
fn a_task_that_can_still_be_woken_or_read_outlives_any_collection() {
    let text = "[gate, done] = [promise(), promise()]
        launch(gate, done)
        reader = future(_ -> waitFor(future(_ -> [big(), waitFor(gate)]))[2] + 1)
        kept = []
        for _ in 1..6 sequential kept {
          kept &= [big()]
          for _ in 1..3000 sequential { c = cell(0); set(c, [c]) }
          _ = waitFor(future(_ -> 0))
        }
        resolve(gate, 4)
        return [waitFor(done), waitFor(reader), size(kept)]
        procedure launch(gate, done) {
          [started, me] = [promise(), cell(None)]
          set(me, future(_ -> relay(me, started, gate, done, {name: \"x\", list: big()})))
          _ = waitFor(started)
        }
        function relay(me, started, gate, done, record) {
          resolve(started, 0)
          index = waitFor(gate)
          resolve(done, [record.name, record.list[index]])
          return get(me)
        }";
    fits(32, text, "[[\"x\", 0.5], 5, 6]");
}

#[test]
fn a_loop_with_very_many_groups_adds_every_element_once() {
    let text = "for i in 1..140000 { totals << i; n << 1 } collect { totals =| groupBy(-> # % 3000, sum); n =| sum }
        [size(totals), totals[1], totals | sum, n]";
    fits(8, text, "[3000, 3243047, 9800070000, 140000]");
}

#[test]
fn a_task_that_has_been_woken_once_can_still_be_collected() {
    let text = "for i in 1..20 sequential {
          gate = promise(); ready = promise(); again = promise()
          me = cell(None)
          set(me, future(_ -> work(gate, ready, again, me, i)))
          _ = waitFor(ready)
          churn(i)
          resolve(gate, 1)
          _ = waitFor(again)
          churn(i)
        }
        return 0
        function work(gate, ready, again, me, i) {
          big = newMatrix([125000], i + 0.5)
          resolve(ready, 1)
          _ = waitFor(gate)
          resolve(again, 1)
          return [waitFor(promise()), get(me), big, gate]
        }
        procedure churn(i) {
          held = []
          for j in 1..4 sequential held {
            held &= [newMatrix([200000], j + 0.5)]
            p = promise(); q = promise()
            f = future(_ -> hop(p, q)); _ = waitFor(q); resolve(p, 1); _ = waitFor(f)
          }
          assert size(held) == 4
        }
        function hop(p, q) { resolve(q, 1); return waitFor(p) }";
    fits(16, text, "0");
}
