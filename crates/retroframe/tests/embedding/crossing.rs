//! Maps, long ids and the places of errors, as values cross.

use crate::{each_tier, each_tier_with, kind};
use retroframe::{Engine, ErrorKind, Limits, Map, Value};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, HashMap};

const SAME: &str = "function same(x) = x";
const ID: u64 = 1_234_567_890_123_456_789;

#[test]
fn collections_come_out_as_a_host_expects() {
    let text = r#"function filtered() = [1, 2, 3] | filter(-> # > 1)
        function doubled() = ["a"] | groupBy(-> #, count) | -> # * 2
        function thinned() = 1..4 | groupBy(-> #, sum) | filter(-> # > 2)
        function holed() { m = 1..4 | groupBy(-> #, sum); m[1] = Absent; m[3] = Absent; return m }
        function start(_) = newMap(0)
        procedure bump(counts=, key) { counts[key] += 1 }"#;
    each_tier(text, Limits::new(), |machine| {
        let mut session = machine.enter();
        let error = session.call::<Vec<u32>>("filtered", ()).unwrap_err();
        assert!(error.message().contains("saveUnordered") && error.path() == Some("[1]"), "{error}");
        assert_eq!(session.call::<Vec<Option<u32>>>("filtered", ()).unwrap(), [None, Some(2), Some(3)]);
        assert_eq!(session.call::<Json>("doubled", ()).unwrap(), json!({"a": 2}));
        assert_eq!(session.call::<BTreeMap<u8, u8>>("thinned", ()).unwrap(), [(3, 3), (4, 4)].into());
        assert_eq!(session.call::<BTreeMap<u8, u8>>("holed", ()).unwrap(), [(2, 2), (4, 4)].into());

        session.update("start", ()).and_then(|()| session.update("bump", ("a",))).unwrap();
        let saved: BTreeMap<String, u32> = session.state().unwrap();
        session.set_state(Map::new(saved).initial(0)).unwrap();
        session.update("bump", ("b",)).unwrap();
        assert_eq!(session.state::<Json>().unwrap(), json!({"a": 1, "b": 1}));
    });
}

#[test]
fn a_host_passes_maps_with_keys_of_any_kind() {
    #[derive(Serialize)]
    struct Stock {
        levels: Map<Vec<(Option<&'static str>, u8)>>,
    }
    let text = "function shown(x) = string(x)
        function same(x) = x
        function find(m, key) = m[key]
        function fetched() = prices()[[1, True]]";
    let builder = || Engine::builder().function("prices", || Ok(BTreeMap::from([((1, true), 2.5)])));
    each_tier_with(builder, text, Limits::new(), |machine| {
        let mut shown = |value: &dyn Fn(&mut retroframe::Session<'_>) -> retroframe::Result<Value>| {
            let value = value(&mut machine.enter())?;
            machine.call::<String>("shown", (value,))
        };
        assert_eq!(shown(&|it| it.value(BTreeMap::from([(2, "b"), (1, "a")]))).unwrap(), r#"Map(1: "a", 2: "b")"#);
        assert_eq!(shown(&|it| it.value(BTreeMap::from([("a", 1)]))).unwrap(), "{a: 1}");
        assert_eq!(shown(&|it| it.value(Map::new(BTreeMap::from([("a", 1)])))).unwrap(), r#"Map("a": 1)"#);
        assert_eq!(shown(&|it| it.value(Map::new(HashMap::<u8, u8>::new()).initial(0))).unwrap(), "Map()");
        let late: BTreeMap<Result<&str, u8>, u8> = [(Ok("a"), 1), (Err(3), 2)].into();
        assert_eq!(shown(&|it| it.value(&late)).unwrap(), r#"Map({Ok: "a"}: 1, {Err: 3}: 2)"#);
        let reversed = BTreeMap::from([(std::cmp::Reverse(Some("a")), 1), (std::cmp::Reverse(None), 2)]);
        assert_eq!(shown(&|it| it.value(&reversed)).unwrap(), r#"Map("a": 1, None: 2)"#);
        let stock = Stock { levels: Map::new(vec![(Some("z"), 1), (None, 2)]) };
        assert_eq!(shown(&|it| it.value(&stock)).unwrap(), r#"{levels: Map("z": 1, None: 2)}"#);
        assert_eq!(kind(shown(&|it| it.value(Map::new([(1, 1), (1, 2)])))), ErrorKind::Conversion);
        assert_eq!(kind(shown(&|it| it.value(Map::new([1, 2])))), ErrorKind::Conversion);

        let grid: HashMap<(i32, i32), u64> = (0..100).map(|at| ((at / 10, at % 10), ID + at as u64)).collect();
        assert_eq!(machine.call::<u64>("find", (&grid, (4, 2))).unwrap(), ID + 42);
        assert_eq!(machine.call::<HashMap<_, _>>("same", (&grid,)).map(|it| it == grid).ok(), Some(true));
        let by_id = BTreeMap::from([(ID, 1), (u64::MAX, 2)]);
        assert_eq!(machine.call::<BTreeMap<u64, u8>>("same", (&by_id,)).unwrap(), by_id);
        assert_eq!(machine.call::<f64>("fetched", ()).unwrap(), 2.5);
    });
}

#[derive(Serialize, Deserialize, Debug, PartialEq)]
#[serde(tag = "type")]
enum Event {
    Order { id: u64, account: String, debt: i64 },
}

#[derive(Serialize, Deserialize, Debug, PartialEq)]
struct Id<T> {
    id: T,
}

#[derive(Serialize, Deserialize, Debug, PartialEq)]
struct Flat<T> {
    #[serde(flatten)]
    inner: T,
}

#[test]
fn long_ids_come_back_as_they_went_in() {
    each_tier(SAME, Limits::new(), |machine| {
        for id in [ID, (1 << 53) + 1, 1 << 60, 1 << 63, u64::MAX - 2047, u64::MAX] {
            let event = Event::Order { id, account: id.to_string(), debt: (id | 1 << 63) as i64 };
            assert_eq!(machine.call::<Event>("same", (&event,)).unwrap(), event);
            assert_eq!(machine.call::<Flat<Id<u64>>>("same", (Flat { inner: Id { id } },)).unwrap().inner.id, id);
            let document = json!({"id": id, "account": id.to_string(), "both": [id, id.to_string()]});
            machine.enter().set_state(&document).unwrap();
            assert_eq!(machine.enter().state::<Json>().unwrap(), document);
        }
    });
}

#[test]
fn digits_become_what_a_buffered_field_wants() {
    let text = r#"function same(x) = x
        function events() = 1..100 | i -> {type: "Order", id: "12345678901234567" & string(i), account: "1234567890123456789", debt: 0}
        function longer(x) { x.id &= "0"; return x }"#;
    each_tier(text, Limits::new(), |machine| {
        let events: Vec<Event> = machine.call("events", ()).unwrap();
        assert_eq!(events[88], Event::Order { id: ID, account: ID.to_string(), debt: 0 });
        assert_eq!(machine.call::<Flat<Id<String>>>("same", (Id { id: ID },)).unwrap().inner.id, ID.to_string());
        assert_eq!(machine.call::<Id<String>>("same", (Id { id: ID },)).unwrap().id, ID.to_string());
        assert_eq!(machine.call::<Json>("longer", (Id { id: ID },)).unwrap(), json!({"id": format!("{ID}0")}));
        let error = machine.call::<Flat<Id<u32>>>("same", (Id { id: ID },)).unwrap_err();
        assert_eq!(error.message(), format!("at id: invalid value: integer `{ID}`, expected u32"));
    });
}

#[test]
fn an_error_gives_the_path_to_its_field() {
    #[derive(Deserialize, Debug)]
    enum Shape {
        Line(#[allow(dead_code)] Id<Vec<u8>>),
    }
    let text = r#"function same(x) = x
        function keyed() = [{k: [1, 2], v: "x"}] | groupBy(-> #.k, maxAt("v"))
        function gapped() = {id: [1, 2] | filter(-> # > 1)}
        function sent() = total([{id: 1}, {id: True}])"#;
    let builder = || Engine::builder().function("total", |ids: Vec<Id<u8>>| Ok(ids.len()));
    each_tier_with(builder, text, Limits::new(), |machine| {
        let lines = json!({"all lines": [{"id": 1}, {"id": "two"}]});
        let error = machine.call::<BTreeMap<String, Vec<Id<u8>>>>("same", (&lines,)).unwrap_err();
        assert_eq!(error.message(), r#"at ["all lines"][2].id: invalid type: string "two", expected u8"#);

        let path = |error: retroframe::Error| error.path().map(str::to_owned).unwrap_or_default();
        assert_eq!(path(machine.call::<Vec<Flat<Id<u8>>>>("same", (&lines["all lines"],)).unwrap_err()), "[2].id");
        assert_eq!(path(machine.call::<Id<Id<u8>>>("same", (json!({"id": {}}),)).unwrap_err()), "id");
        assert_eq!(
            path(machine.call::<Shape>("same", (json!({"Line": {"id": [0, 256]}}),)).unwrap_err()),
            "Line.id[2]"
        );
        let event = json!([{"type": "Order", "id": 1, "account": 7, "debt": 0}]);
        assert_eq!(path(machine.call::<Vec<Event>>("same", (event,)).unwrap_err()), "[1].account");
        let keyed = machine.call::<BTreeMap<(u8, u8), BTreeMap<String, Vec<u8>>>>("keyed", ());
        assert_eq!(path(keyed.unwrap_err()), "[[1, 2]].v");
        assert_eq!(
            path(machine.call::<Json>("same", (Id { id: [Map::new([(1, 1), (1, 1)])] },)).unwrap_err()),
            "id[1]"
        );
        assert_eq!(machine.call::<u8>("same", ("x",)).unwrap_err().path(), None);
        assert!(machine.call::<Flat<Id<Vec<u8>>>>("gapped", ()).unwrap_err().message().contains("saveUnordered"));
        assert!(machine.call::<u8>("sent", ()).unwrap_err().message().contains("at [2].id: invalid type: boolean"));
    });
}

#[test]
fn a_type_whose_fields_come_and_go_keeps_each_under_its_name() {
    macro_rules! sparse {
        ($($field:ident)*) => {
            #[derive(Serialize, Deserialize, Debug, PartialEq)]
            struct Sparse { $(#[serde(skip_serializing_if = "Option::is_none")] $field: Option<u32>,)* }
            fn sparse(mask: u32) -> Sparse {
                let mut bits = (0..).map(|bit| (mask >> bit & 1 == 1).then_some(bit));
                Sparse { $($field: bits.next().flatten(),)* }
            }
        };
    }
    sparse!(z y x a b c m n o p q);
    let all: Vec<Sparse> = (0..1 << 11).map(sparse).collect();
    each_tier(SAME, Limits::new(), |machine| assert_eq!(machine.call::<Vec<Sparse>>("same", (&all,)).unwrap(), all));
}
