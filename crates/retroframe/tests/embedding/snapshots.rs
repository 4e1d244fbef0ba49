//! Saving and restoring values.

use crate::{OUT_OF_MEMORY, each_tier, kind, megabytes, on_small_stack};
use retroframe::{Engine, ErrorKind, Format, Input, Limits, Machine, Map, Object, Output, Result, Source, Tier, Value};
use std::collections::BTreeMap;

const EVERYTHING: &str = include_str!("version1/everything.r8t");
const EVERYTHING_SAVED: &[u8] = include_bytes!("version1/everything.rfsnap");
/// What that program's `data` gave.
const DATA_SAVED: &[u8] = include_bytes!("version1/data.rfsnap");
const HEADER: &[u8] = b"\x89RFSNAP\n\x01\0\0\0";

fn machine(text: &str, limits: Limits) -> Machine {
    machine_in(Tier::Interpreter, text, limits)
}

fn machine_in(tier: Tier, text: &str, limits: Limits) -> Machine {
    let program = Engine::builder().tier(tier).build().unwrap().compile(Source::new("test", text));
    program.unwrap_or_else(|error| panic!("{error}")).machine(limits).unwrap()
}

fn saved(machine: &mut Machine, function: &str) -> Result<Vec<u8>> {
    let (value, mut bytes) = (machine.call::<Value>(function, ())?, Vec::new());
    machine.enter().save(value, &mut bytes).map(|()| bytes)
}

fn restored(machine: &mut Machine, mut bytes: &[u8]) -> Result<Value> {
    machine.enter().restore(&mut bytes)
}

/// The print form of what a function makes of a value.
fn shown(machine: &mut Machine, function: &str, value: Value) -> Result<String> {
    let (mut session, mut text) = (machine.enter(), Vec::new());
    let result: Value = session.call(function, (value,))?;
    session.print(result, &mut text).map(|()| String::from_utf8(text).unwrap())
}

fn shown_again(machine: &mut Machine, function: &str, bytes: &[u8]) -> Result<String> {
    restored(machine, bytes).and_then(|value| shown(machine, function, value))
}

/// A file with these instructions and right checksums.
fn sealed(instructions: &[u8]) -> Vec<u8> {
    let unsealed = [HEADER, &(instructions.len() as u32).to_le_bytes(), instructions].concat();
    [&unsealed[..], &crc32fast::hash(&unsealed).to_le_bytes()].concat()
}

/// The instructions in a file of one block.
fn unsealed(file: &[u8]) -> &[u8] {
    let instructions = &file[HEADER.len() + 4..file.len() - 4];
    assert_eq!(sealed(instructions), file);
    instructions
}

#[test]
fn every_kind_of_value_comes_back() {
    // Compiling all of this eagerly takes long. The tests of data below run in that tier too.
    for tier in [Tier::Interpreter, Tier::Auto] {
        let [mut before, mut after] = [0; 2].map(|_| machine_in(tier, EVERYTHING, Limits::new()));
        let (samples, mut bytes) = (before.call::<Value>("samples", ()).unwrap(), Vec::new());
        before.enter().save(&samples, &mut bytes).unwrap();
        let expected = shown(&mut before, "probe", samples).unwrap();
        assert_eq!(shown_again(&mut after, "probe", &bytes).unwrap(), expected);
        assert_eq!(shown_again(&mut after, "probe", EVERYTHING_SAVED).unwrap(), expected, "version 1 must still open");
        assert_eq!((before.memory_bytes(), after.memory_bytes()), (0, 0));
    }
}

#[test]
fn data_opens_in_a_program_that_makes_none_of_it() {
    let mut original = machine(&format!("{EVERYTHING}\nfunction same(x) = x"), Limits::new());
    let data = original.call("data", ()).unwrap();
    let expected = shown(&mut original, "same", data).unwrap();
    let text = "function same(x) = x
        function used(d) = [d.maps[1][[1, \"two\"]], d.grid[2, 1], size(d.ranges[1]), d.ranges[6][1], d.shapes[2]_]
        compound Unrelated
        singleton Dot
        compound Circle";
    each_tier(text, Limits::new(), |machine| {
        assert_eq!(shown_again(machine, "same", DATA_SAVED).unwrap(), expected);
        assert_eq!(shown_again(machine, "used", DATA_SAVED).unwrap(), "[3, 4, 3, 3, 2]");
    });
}

#[test]
fn the_manuals_example_is_what_is_written() {
    let (value, mut file) = (serde_json::json!({"a": -2, "b": "hi"}), Vec::new());
    machine("return 0", Limits::new()).enter().save(value, &mut file).unwrap();
    assert_eq!(unsealed(&file), b"\x01\x01\x02\x01a\x01b\x02\x03\x05\x02hi\x07\x00\x00");
}

#[test]
fn what_the_saved_files_lack_is_read_as_the_manual_says() {
    let instructions = [
        &b"\x01\x05\x04None\x01\x07"[..],
        // The keys, and then the fields: digits, and an array in four batches.
        b"\x05\x01a\x05\x01b\x08\x00\x02\x02\x00",
        b"\x06\x131234567890123456789",
        b"\x08\x01\x07\x02\x03\x01\x02\xff\x01",
        b"\x09\x01\x04\x00\x00\x80",
        b"\x05\x01x\x09\x03\x09\x02\x01\x00\x01\x02\x00\xfe\x01\x01",
        b"\x09\x01\x07\x07\x00\x00\x00",
        b"\x08\x02\x02\x02\x00\x07\x01\x00",
    ];
    // A block may end anywhere.
    let (mut file, mut checksum) = (HEADER.to_vec(), crc32fast::Hasher::new());
    checksum.update(HEADER);
    for block in instructions.concat().chunks(5).map(|it| [&(it.len() as u32).to_le_bytes(), it].concat()) {
        checksum.update(&block);
        file.extend([block, checksum.clone().finalize().to_le_bytes().to_vec()].concat());
    }
    let read: serde_json::Value = machine("return 0", Limits::new()).enter().restore(&mut &file[..]).unwrap();
    assert_eq!(read, serde_json::json!({"a": 1234567890123456789_u64, "b": [255, null, -32768, "x", -2, "x", 7]}));
}

#[test]
fn what_another_program_lacks_is_named() {
    let text = "function lambda() = [x -> x + 1]
        function collector() = quantile(0.5)
        function own() = Circle_(1)
        compound Circle";
    let mut other =
        machine(&text.replace("x + 1", "x + 2").replace("quantile", "sum").replace("Circle", "Square"), Limits::new());
    for (function, named) in [("lambda", "lambda of another program"), ("collector", "Quantile"), ("own", "Circle")] {
        let error = restored(&mut other, &saved(&mut machine(text, Limits::new()), function).unwrap()).unwrap_err();
        assert!(error.kind() == ErrorKind::Conversion && error.message().contains(named), "{error}");
    }
}

#[test]
fn what_cannot_be_saved_is_named() {
    each_tier("function waiting() = {job: [future(_ -> 1)]}", Limits::new(), |machine| {
        let mut session = machine.enter();
        let future = session.call("waiting", ()).unwrap();
        let object = session.value(Object::new(1)).unwrap();
        let stream = session.stream(&mut Input::bytes("a.csv", &b"a\n1\n"[..])).unwrap();
        for (value, named) in [(future, "future"), (object, "host object"), (stream, "stream")] {
            let error = session.save(value, &mut Vec::new()).unwrap_err();
            assert!(error.kind() == ErrorKind::Conversion && error.message().contains(named), "{error}");
        }
    });
}

#[test]
fn columns_and_sharing_take_no_more_memory_afterwards() {
    let text = r#"function rows() = 1..20000 | i -> {
            a: i % 100, b: i % 9 == 0 ? None : i / 3, c: i % 2 == 0, d: i % 3 == 0 ? "x" : "yy", e: [i, -i], f: u32(i)
        } | save
        function extremes() = 1..9000 | i -> (i == 8500 ? -2147483648 : i) | save
        function marks() = 1..9000 | i -> (i % 3 == 0 ? [None, Absent, True][i % 9 / 3 + 1] : i % 200) | save
        function mixed() = 1..9000 | i -> [i, {p: i}, [i, 0.5], None][i % 4 + 1] | save
        function doubled() {
          half = [string(1..50 | save)]
          for _ in 1..60 sequential half { half = [half, half] }
          return half
        }
        function sameMap() {
          m = 1..500 | groupBy(-> #, count)
          return 1..200 | _ -> m | save
        }
        function equalTo(a, b) = a == b"#;
    for function in ["rows", "extremes", "marks", "mixed", "doubled", "sameMap"] {
        let [mut before, mut after] = [0; 2].map(|_| machine(text, megabytes(64)));
        let (value, mut bytes) = (before.call::<Value>(function, ()).unwrap(), Vec::new());
        before.enter().save(&value, &mut bytes).unwrap();
        let (copy, original) = (restored(&mut after, &bytes).unwrap(), before.memory_bytes());
        assert!(after.memory_bytes() <= original * 11 / 10, "{function}: {} for {original}", after.memory_bytes());
        assert!(bytes.len() <= 2 * original, "{function}: {} for {original}", bytes.len());
        if function != "doubled" {
            let fresh: Value = after.call(function, ()).unwrap();
            assert!(after.call::<bool>("equalTo", (copy, fresh)).unwrap(), "{function}");
        }
    }
}

#[test]
fn a_loaded_tables_codes_stay_codes() {
    let line = |row: usize| format!("{},town {},{}\n", if row < 9000 { "early" } else { "late" }, row % 300, row % 100);
    let table = format!("time,town,size\n{}", (0..20_000).map(line).collect::<String>());
    let [mut before, mut after] = [0; 2].map(|_| machine("function equalTo(a, b) = a == b", Limits::new()));
    let load = |machine: &mut Machine| machine.enter().load(&mut Input::bytes("a.csv", table.as_bytes())).unwrap();
    let (rows, mut bytes) = (load(&mut before), Vec::new());
    before.enter().save(&rows, &mut bytes).unwrap();
    let copy = restored(&mut after, &bytes).unwrap();
    assert!(after.memory_bytes() <= before.memory_bytes() * 11 / 10, "{}", after.memory_bytes());
    let fresh = load(&mut after);
    assert!(after.call::<bool>("equalTo", (copy, fresh)).unwrap());
}

#[test]
fn depth_takes_no_native_stack() {
    let text = "function nested() {
          x = None
          for i in 1..20000 sequential x { x = i % 3 == 0 ? {next: x} : (i % 3 == 1 ? [x] | saveUnordered : cell(x)) }
          return x
        }
        function depth(x) {
          n = 0
          for sequential x, n {
            if x is None { break }
            x = x is Struct ? x.next : (x is Cell ? get(x) : x[1])
            n += 1
          }
          return n
        }";
    on_small_stack(|| {
        let mut machine = machine(text, Limits::new());
        let bytes = saved(&mut machine, "nested").unwrap();
        assert_eq!(shown_again(&mut machine, "depth", &bytes).unwrap(), "20000");
        assert_eq!(machine.memory_bytes(), 0);
    });
}

#[test]
fn keys_that_data_chose_and_long_ids_come_back() {
    let wide: BTreeMap<String, u64> = (0..2000).map(|key| (format!("key{key}"), u64::MAX - key)).collect();
    each_tier("function same(x) = x", Limits::new(), |machine| {
        let (mut session, mut bytes) = (machine.enter(), Vec::new());
        session.save(&wide, &mut bytes).unwrap();
        assert_eq!(session.restore::<serde_json::Value>(&mut &bytes[..]).unwrap(), serde_json::json!(wide));
    });
}

#[test]
fn a_large_map_takes_no_steps() {
    each_tier("function find(m) = [size(m), m[[4321, \"k\"]]]", Limits::new().steps(200), |machine| {
        let (entries, mut bytes) = ((0..5000).map(|key| ((key, "k"), -key)).collect::<Vec<_>>(), Vec::new());
        machine.enter().save(Map::new(entries), &mut bytes).unwrap();
        assert_eq!(shown_again(machine, "find", &bytes).unwrap(), "[5000, -4321]");
    });
}

#[test]
fn it_is_a_format_like_the_others() {
    let folder = tempfile::tempdir().unwrap();
    let mut machine =
        machine("function counts() = [3, 3, 4] | groupBy(-> #, count)\nfunction same(x) = x", Limits::new());
    for name in ["a.rfsnap", "a.rfsnap.gz", "a.bin"] {
        let (counts, path) = (machine.call::<Value>("counts", ()).unwrap(), folder.path().join(name));
        machine.enter().write_file(counts, &Output::new(Format::Snapshot), &path).unwrap();
        let loaded = machine.enter().load(&mut Input::path(&path)).unwrap();
        assert_eq!(shown(&mut machine, "same", loaded).unwrap(), "Map(3: 2, 4: 1)");
        assert_eq!(kind(machine.enter().stream(&mut Input::path(&path))), ErrorKind::Io);
    }
}

#[test]
fn any_damage_is_an_error() {
    let mut machine = machine(EVERYTHING, Limits::new());
    let mut refuse = |bytes: &[u8]| assert_eq!(kind(restored(&mut machine, bytes)), ErrorKind::Io);
    for at in (0..DATA_SAVED.len()).filter(|at| at % 7 == 0 || *at < 20 || at + 6 > DATA_SAVED.len()) {
        let mut changed = DATA_SAVED.to_vec();
        changed[at] ^= 1 << (at % 8);
        refuse(&changed);
        refuse(&DATA_SAVED[..at]);
    }
    refuse(&[DATA_SAVED, b"\0"].concat());
    assert_eq!(machine.memory_bytes(), 0);
}

#[test]
fn forged_values_are_refused() {
    let core = |name: &str| [&[1, 5, name.len() as u8], name.as_bytes()].concat();
    let bytes = |numbers: &[u8]| [&[8, 0, numbers.len() as u8, numbers.len() as u8, 2, 0], numbers].concat();
    let make = |name: &str, parts: &[&[u8]]| [&core(name), &parts.concat()[..], &[7, 0]].concat();
    let (zero, one, five): (&[u8], &[u8], &[u8]) = (&[2, 0], &[2, 2], &[2, 10]);
    let absent = [core("Absent"), vec![7, 1, 8, 0, 1, 1, 0]].concat();
    let forgeries = [
        ("Range", make("Range", &[five, one])),
        ("Range", make("Range", &[b"\x05\x01a", one])),
        ("ReshapedArray", make("ReshapedArray", &[&bytes(&[2, 2]), &bytes(&[1, 2, 3])])),
        ("Strided", make("Strided", &[&bytes(&[1, 2, 3]), five, one, one])),
        ("ConcatVector", make("ConcatVector", &[&bytes(&[1]), &bytes(&[2]), one, five, one, zero])),
        ("Rope", make("Rope", &[&bytes(&[]), &bytes(&[5, 0, 1, 1, 1]), &bytes(&[])])),
        ("AppendValues", make("AppendValues", &[&[4, 3]])),
        ("Stream", make("Stream", &["\x05\x02é".as_bytes(), one])),
        ("two keys", make("Map", &[&bytes(&[1, 1]), &bytes(&[1, 2]), zero])),
        ("arrays do not agree", make("Map", &[&bytes(&[1, 2]), &bytes(&[1]), zero])),
        ("no key", make("Map", &[&absent, &bytes(&[1]), zero])),
        ("does not know", make("Unset", &[])),
        ("does not know", make("Future", &[zero, zero])),
        ("does not know", make("ForLoop", &[zero, zero, zero])),
        ("cannot be in columns", [core("Range"), vec![8, 0, 1, 1, 8, 0, 2, 0, 5, 2, 0, 1]].concat()),
        ("in order", b"\x01\x01\x02\x01b\x01a".to_vec()),
        ("NaN", [&[3][..], &f64::NAN.to_le_bytes()].concat()),
        ("not UTF-8", vec![5, 1, 0xFF]),
        ("not kept", vec![11, 0]),
        ("no cell", vec![2, 0, 10, 13, 0]),
        ("too large", [&[1, 0, 1, 8, 0, 1, 1][..], &[8, 0].repeat(100_000)].concat()),
        ("exactly one value", [one, one].concat()),
    ];
    let mut machine = machine(EVERYTHING, megabytes(16));
    assert!(restored(&mut machine, &sealed(&[make("Range", &[one, five]), vec![0]].concat())).is_ok());
    for (named, instructions) in forgeries {
        let error = restored(&mut machine, &sealed(&[instructions, vec![0]].concat())).unwrap_err();
        assert!(error.message().contains(named), "{named}: {error}");
    }
    // An array of 2^31 bytes, and a text of 2^32, on the file's word.
    assert_eq!(kind(restored(&mut machine, &sealed(b"\x08\0\x80\xfe\xff\xff\x07\x01\x02\0\x01\0"))), OUT_OF_MEMORY);
    assert_eq!(kind(restored(&mut machine, &sealed(b"\x05\xff\xff\xff\xff\x0f"))), ErrorKind::Io);
    assert_eq!(machine.memory_bytes(), 0);
}

#[test]
fn whatever_a_changed_file_gives_can_be_used() {
    let mut machine = machine(EVERYTHING, megabytes(16).steps(100_000));
    let (instructions, mut opened) = (unsealed(EVERYTHING_SAVED), 0);
    for at in (0..instructions.len()).step_by(211) {
        let mut changed = instructions.to_vec();
        changed[at] = changed[at].wrapping_add([1, 2, 254, 255][at % 4]);
        let outcome = restored(&mut machine, &sealed(&changed)).inspect(|_| opened += 1);
        let outcome = outcome.and_then(|value| shown(&mut machine, "probe", value));
        assert!(!outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Internal), "{at}: {outcome:?}");
        assert_eq!(machine.memory_bytes(), 0, "{at}");
    }
    assert!(opened > 5, "{opened}");
}

#[test]
fn the_memory_limit_holds_in_both_directions() {
    let program = Engine::new().compile(Source::new("test", EVERYTHING)).unwrap();
    let round_trip = |kilobytes: usize| {
        let mut machine = program.machine(Limits::new().memory_bytes(kilobytes << 10)).unwrap();
        let outcome = restored(&mut machine, EVERYTHING_SAVED).and_then(|it| machine.enter().save(it, &mut Vec::new()));
        assert_eq!(machine.memory_bytes(), 0);
        outcome.inspect_err(|error| assert_eq!(error.kind(), OUT_OF_MEMORY, "{error}")).is_ok()
    };
    assert!(!round_trip(8) && (1..100).map(|step| step * 8).any(round_trip));
}

#[test]
fn restoring_ever_new_keys_leaves_nothing_behind() {
    let mut machine = machine("function f(s) = s", megabytes(1));
    let one = saved(&mut machine_in(Tier::Interpreter, "function g() = {key0000000: 7}", Limits::new()), "g").unwrap();
    let at = unsealed(&one).windows(3).position(|bytes| bytes == b"key").unwrap() + 3;
    for number in 0..20_000 {
        let mut instructions = unsealed(&one).to_vec();
        instructions[at..at + 7].copy_from_slice(format!("{number:07}").as_bytes());
        assert_eq!(shown_again(&mut machine, "f", &sealed(&instructions)).unwrap(), format!("{{key{number:07}: 7}}"));
    }
    assert_eq!(machine.memory_bytes(), 0);
}
