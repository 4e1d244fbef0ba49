//! A machine that is kept for long gathers nothing, and no call pays for the size of its state or for compiling.

#[path = "../../examples/soak/pricing.rs"]
mod pricing;
#[path = "../../examples/soak/traffic.rs"]
mod traffic;

use crate::{OUT_OF_MEMORY, TIERS, allocations, each_tier, kind, megabytes};
use retroframe::internal::{Inspect, Strain};
use retroframe::{Engine, Format, Input, Limits, Machine, Output, Source, Tier, Value};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, HashMap};

fn machine(tier: Tier, text: &str) -> Machine {
    let engine = Engine::builder().tier(tier).build().unwrap();
    engine.compile(Source::new("test", text)).unwrap().machine(Limits::new()).unwrap()
}

fn fresh_keys(number: usize, count: usize) -> BTreeMap<String, usize> {
    (0..count).map(|place| (format!("key {number} {place}"), 1)).collect()
}

#[test]
fn the_order_of_a_maps_keys_leaves_nothing_behind() {
    let mut machine = machine(Tier::Interpreter, "function total(cart) = cart | sum");
    let mut calls = |count| {
        for _ in 0..count {
            let cart: HashMap<String, usize> = fresh_keys(0, 8).into_iter().collect();
            assert_eq!(machine.enter_with(megabytes(1)).call::<u8>("total", (cart,)).unwrap(), 8);
        }
    };
    calls(10);
    assert!(allocations::during(|| calls(2000)).kept_bytes < 1024);
}

#[test]
fn endless_new_keys_count_only_while_they_are_held() {
    let text = "function total(x) = x | sum\nprocedure keep(all=, x) { all &= [x] }";
    each_tier(text, megabytes(1), |machine| {
        let mut session = machine.enter();
        for number in 0..3000 {
            let count = if number % 10 == 0 { number / 10 } else { 3 };
            assert_eq!(session.call::<usize>("total", (fresh_keys(number, count),)).unwrap(), count);
        }
        session.set_state([0; 0]).unwrap();
        let kept = (0..100_000).try_for_each(|number| session.update("keep", (fresh_keys(number, 50),)));
        assert_eq!(kind(kept), OUT_OF_MEMORY);
    });
}

#[test]
fn inputs_with_new_keys_stop_leaving_shapes_behind() {
    let mut machine = machine(Tier::Interpreter, "function same(x) = x");
    let mut load = |number: usize| {
        let (a, b) = (format!("a{number}"), format!("b{number}"));
        let nested = json!({&a: {&b: [1, 2]}, &b: "x"});
        let (name, text, expected) = match number % 3 {
            0 => ("t.csv", format!("{a},{b}\n1,x\n2,\n"), json!([{&a: 1, &b: "x"}, {&a: 2, &b: null}])),
            1 => ("t.jsonl", format!("{nested}\n7\n{{}}\n"), json!([&nested, 7, {&a: null, &b: null}])),
            _ => ("t.json", nested.to_string(), nested),
        };
        let mut session = machine.enter();
        let rows = session.load(&mut Input::bytes(name, text.into_bytes())).unwrap();
        assert_eq!(session.call::<Json>("same", (rows,)).unwrap(), expected);
    };
    (0..1200).for_each(&mut load);
    let kept_bytes = allocations::during(|| (1200..1800).for_each(&mut load)).kept_bytes;
    assert!(kept_bytes < 16 << 10, "{kept_bytes}");
}

#[test]
fn a_struct_is_the_same_whether_or_not_its_keys_have_a_shape() {
    #[derive(serde::Serialize)]
    struct Shaped {
        p: Json,
        q: Json,
        r: Json,
    }
    let text = r#"function show(s) {
          t = s; t.q &= [9]; t @ ("p" & "") += 1
          u = t
          attempt { u.q[1] = 0; u.r.k = 5; fail() } else {}
          missing = None
          attempt { missing = s.pp } catch error { missing = error.message }
          rows = 1..3 | (_ -> s) | save
          rows[2].q = rows[2].q & [3]
          return [s, t, u, size(s), keys(s), withKeys(s) | saveUnordered, new(s, 0), s is Struct, s == t, missing, rows,
                  s | (x -> [x]) | save, join(s, t) | save, string(s), s & {z: 1}, {a: 1} & t,
                  without(s, "q"), rename(s, {p: "pp"}), rename(s, keys(s) | save), [s, s, t] | groupBy(-> #, count) | saveUnordered]
        }
        function agree(a, b) = 1..300 | (i -> (alike(i % 2 == 0 ? a : b, i % 3 == 0 ? a : b) ? 1 : 0)) | sum
        function alike(a, b) {
          m = newMap(0); m[a] = 1
          return a == b and show(a) == show(b) and m[b] == 1 and a != {p: a.p, q: a.q} and {p: a.p, q: a.q} != a
        }"#;
    each_tier(text, Limits::new(), |machine| {
        let mut session = machine.enter();
        (0..200).for_each(|number| drop(session.value(fresh_keys(number, 3)).unwrap()));
        let data = json!({"r": {"k": 1}, "p": 1.5, "q": [1, 2]});
        let loose = session.value(&data).unwrap();
        let other = session.value(json!({"p": 1.5, "q": [1, 2], "s": {"k": 1}})).unwrap();
        let shaped = session.value(Shaped { p: json!(1.5), q: json!([1, 2]), r: data["r"].clone() }).unwrap();
        assert_ne!(format!("{loose:?}"), format!("{shaped:?}"), "the two should be stored differently");
        let [of_loose, of_shaped] = [&loose, &shaped].map(|value| {
            let (shown, mut text) = (session.call::<Value>("show", (value,)).unwrap(), Vec::new());
            session.print(&shown, &mut text).unwrap();
            session.write(&shown, &Output::new(Format::Json), &mut text).unwrap();
            session.write(value, &Output::new(Format::Csv), &mut text).unwrap();
            (String::from_utf8(text).unwrap(), session.read::<Json>(&shown).unwrap())
        });
        assert_eq!(of_loose, of_shaped);
        assert_eq!(of_loose.1[0], data);
        assert_eq!(session.call::<u32>("agree", (&loose, &shaped)).unwrap(), 300);
        assert!(!session.call::<bool>("alike", (&loose, &other)).unwrap());
    });
}

#[test]
fn a_small_change_to_a_large_state_costs_what_changed() {
    let text = r#"function plain(log) = log
        procedure plain(log=, entry) { log &= [entry] }
        function nested(log) = {count: 0, log}
        procedure nested(state=, entry) { state.log &= [entry]; state.count += 1 }
        function keyed(log) = log | groupBy(-> #, count)
        procedure keyed(seen=, entry) { seen[entry] = 1 }
        function rows(log) = log | (name -> {name, n: 1}) | save
        procedure rows(all=, name) { all &= [{name, n: 2}]; all[7].name = name }
        function beside(log) = {cell: cell(log), last: ""}
        procedure beside(state=, entry) { state.last = entry }"#;
    for (tier, form) in
        TIERS.into_iter().flat_map(|tier| ["plain", "nested", "keyed", "rows", "beside"].map(|it| (tier, it)))
    {
        let engine =
            Strain { blocking: true, ..Strain::default() }.apply(Engine::builder()).tier(tier).build().unwrap();
        let mut machine = engine.compile(Source::new("test", text)).unwrap().machine(Limits::new()).unwrap();
        // The code is compiled while the state is too small to be worth keeping published.
        let mut before = machine.statistics();
        for (length, names) in [(10, 20), (10_000, 400)] {
            machine.enter().set_state(Vec::from_iter((0..length).map(|number| format!("order {number}")))).unwrap();
            machine.enter().update(form, ()).unwrap();
            before = machine.statistics();
            for number in 0..400 {
                machine.enter().update(form, (format!("new {}", number % names),)).unwrap();
                if length == 10 && number % 100 == 99 {
                    machine.enter().set_state(["a"; 10]).unwrap();
                    machine.enter().update(form, ()).unwrap();
                }
            }
        }
        let after = machine.statistics();
        // A few walks and copies are amortised, or come before the feedback does.
        assert!(after.published_words - before.published_words <= 60 * 10_000, "{tier:?} {form}: {after:?}");
        assert!(after.collections - before.collections <= 2, "{tier:?} {form}: {after:?}");
        assert!(after.allocations - before.allocations <= 400 * 40, "{tier:?} {form}: {after:?}");
    }
}

#[test]
fn no_call_does_the_work_of_compiling() {
    let rule = |number| format!("  if o.sku == \"s{number}\" {{ p = round(p * 0.9{number}, 2) }}\n");
    let text = format!("function price(o) {{\n  p = o.price\n{}  return p\n}}", String::from_iter((0..100).map(rule)));
    let mut machine = machine(Tier::Auto, &text);
    let mut call = |number: usize| {
        let order = json!({"sku": format!("s{}", number * 7 % 100), "price": 19.99});
        allocations::during(|| assert!(machine.call::<f64>("price", (&order,)).unwrap() < 19.99)).blocks
    };
    call(0);
    // Compiling this takes tens of thousands of allocations.
    assert!((1..1000).map(call).max() < Some(200));
    assert!(machine.statistics().compilations > 0);
}

#[test]
fn sessions_and_small_programs_are_cheap() {
    let mut machine = machine(Tier::Interpreter, "function next(n) = n + 1");
    let mut call = || assert_eq!(machine.call::<u8>("next", (1,)).unwrap(), 2);
    call();
    assert!(allocations::during(call).blocks <= 12);

    let compile = || drop(Engine::new().compile(Source::expression("test", "1 + 2")).unwrap());
    compile();
    assert_eq!(allocations::during(compile).kept_bytes, 0);
}

#[test]
fn a_soak_leaves_memory_level() {
    let engine = traffic::engine().unwrap();
    let mut machines: Vec<Machine> = (0..2).map(|number| traffic::tenant(&engine, number).unwrap()).collect();
    let mut serve = |numbers: std::ops::Range<u32>| {
        numbers.for_each(|number| traffic::Request::new(number).serve(&mut machines[number as usize % 2]).unwrap());
    };
    serve(0..4000);
    // A shape for each cart would take ten megabytes.
    let kept_bytes = allocations::during(|| serve(4000..10_000)).kept_bytes;
    assert!(kept_bytes < 200 << 10, "{kept_bytes}");
    for mut machine in machines {
        machine.enter().set_state(()).unwrap();
        assert_eq!(machine.memory_bytes(), 0);
    }
}
