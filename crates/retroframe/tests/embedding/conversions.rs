//! Values through serde.

use crate::{OUT_OF_MEMORY, each_tier, kind, megabytes, on_small_stack};
use retroframe::{ErrorKind, Limits};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Circle(f64),
    Line(i8, i8),
    Box { width: u16 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    zone: char,
    note: Option<String>,
    paid: bool,
    id: u64,
    shapes: Vec<Shape>,
    counts: BTreeMap<String, (i64, f32)>,
}

#[test]
fn data_survives_a_round_trip() {
    let shapes = vec![Shape::Dot, Shape::Circle(0.5), Shape::Line(-1, 1), Shape::Box { width: 300 }];
    let counts = BTreeMap::from([("not a name".to_owned(), (i64::MIN, 1.5)), (String::new(), (i64::MAX, -0.25))]);
    let first = Order { zone: 'é', note: None, paid: true, id: u64::MAX, shapes, counts };
    let orders = vec![first.clone(), Order { note: Some("late".into()), id: 1 << 63, ..first }];
    each_tier("function same(x) = x", Limits::new(), |machine| {
        assert_eq!(machine.call::<Vec<Order>>("same", (&orders,)).unwrap(), orders);
        assert_eq!(machine.call::<Json>("same", ((1_u64 << 53) + 1,)).unwrap(), json!("9007199254740993"));
        assert_eq!(machine.call::<Json>("same", (f64::from_bits(u64::MAX),)).unwrap(), Json::Null);
        assert_eq!(kind(machine.call::<u8>("same", (256,))), ErrorKind::Conversion);
        assert_eq!(kind(machine.call::<i64>("same", (0.5,))), ErrorKind::Conversion);
        assert_eq!(kind(machine.call::<(u8, u8)>("same", ([1, 2, 3],))), ErrorKind::Conversion);
        assert_eq!(kind(machine.call::<Json>("same", (BTreeMap::from([(1, 2)]),))), ErrorKind::Conversion);
    });
}

#[test]
fn a_scripts_own_forms_become_data() {
    let text = "function shapes() = [Dot, Circle_(2), Box_({width: 3})]
        function lazy() = {range: 1..3, squares: 1..3 | (i -> i * i)}
        function lambda() = x -> x
        function endless() = 1..
        singleton Dot
        compound Circle
        compound Box";
    each_tier(text, Limits::new(), |machine| {
        let shapes: Vec<Shape> = machine.call("shapes", ()).unwrap();
        assert_eq!(shapes, [Shape::Dot, Shape::Circle(2.0), Shape::Box { width: 3 }]);
        assert_eq!(machine.call::<Json>("shapes", ()).unwrap(), json!(["Dot", {"Circle": 2}, {"Box": {"width": 3}}]));
        assert_eq!(machine.call::<Json>("lazy", ()).unwrap(), json!({"range": [1, 2, 3], "squares": [1, 4, 9]}));
        assert_eq!(kind(machine.call::<Json>("lambda", ())), ErrorKind::Conversion);
        assert_eq!(kind(machine.call::<Json>("endless", ())), ErrorKind::Conversion);
    });
}

#[test]
fn a_map_is_a_map() {
    each_tier("1..5 | groupBy(i -> i % 2, sum)", Limits::new(), |machine| {
        assert_eq!(machine.run::<BTreeMap<u8, u8>>(()).unwrap(), BTreeMap::from([(0, 6), (1, 9)]));
    });
}

#[test]
fn deep_cyclic_and_exploding_values_are_refused() {
    let text = "function deep(n) = n == 0 ? [] : [deep(n - 1)]
        function cyclic() { c = cell(0); set(c, [c]); return get(c) }
        function doubled(n) { if n == 0 { return [] }; half = doubled(n - 1); return [half, half] }
        function same(x) = x";
    on_small_stack(|| {
        each_tier(text, megabytes(16), |machine| {
            assert!(machine.call::<Json>("deep", (90,)).is_ok());
            assert_eq!(kind(machine.call::<Json>("deep", (100_000,))), ErrorKind::Conversion);
            assert_eq!(kind(machine.call::<Json>("cyclic", ())), ErrorKind::Conversion);
            assert_eq!(kind(machine.call::<Json>("doubled", (60,))), OUT_OF_MEMORY);
            let deep = (0..200).fold(json!(0), |inner, _| Json::Array(vec![inner]));
            assert_eq!(kind(machine.call::<Json>("same", (&deep,))), ErrorKind::Conversion);
        });
    });
}
