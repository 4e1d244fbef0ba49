//! Work that could hide a copy or a walk. Each script has no room for the one, or too few steps for the other.

use crate::{each_tier, printed};
use retroframe::Limits;
use retroframe::internal::Inspect;

/// `big()` and `text()` take 2 MB each, and there is room for one.
#[track_caller]
fn makes_no_copy(setup: &str, turn: &str, result: &str, expected: &str) {
    let text = format!(
        "{setup}
        for i in 1..3000 sequential s {{ {turn} }}
        {result}
        function big() = newMatrix([250000], 0.5)
        function text() = padLeft(\"\", 2000000)
        function with(a, i) {{ a[i] = 1.5; return a }}
        procedure change(s=, i) {{ a = s.a; if i > 0 {{ a[i] = 1.5 }}; s.a = a }}
        function changed(s, i) {{ a = s.a; a[i] = 1.5; return {{a, n: s.n}} }}
        compound Box"
    );
    let limits = Limits::new().memory_bytes(3_500_000);
    each_tier(&text, limits, |machine| assert_eq!(printed(machine).unwrap(), expected));
}

#[test]
fn an_element_that_is_put_back_is_not_copied() {
    let in_map = |key: &str| format!("s = newMap(); s[{key}] = big()");
    for (setup, place) in [
        ("s = {a: big()}", "s.a"),
        ("s = [big(), 0]", "s[i - i + 1]"),
        ("s = newMatrix([20], 0); s[3] = big()", "s[3]"),
        ("s = newMatrix([2, 2], 0); s[2, 1] = big()", "s[2, 1]"),
        ("s = Box_({list: [{a: big()}, {a: 0}]})", "s_.list[1].a"),
        ("edge = {to: 1}; s = {next: [big()]}", "s.next[edge.to]"),
        (&in_map("\"k\""), "s[lowerCase(\"K\")]"),
        (&in_map("0, 1"), "s[i % 1, 1]"),
        (&in_map("Box_(1)"), "s[Box_(1)]"),
    ] {
        let result = format!("i = 1; {place} | sum");
        makes_no_copy(setup, &format!("{place} = with({place}, i)"), &result, "128000");
        makes_no_copy(setup, &format!("a = {place} ?: []; a[i] = 1.5; {place} = a"), &result, "128000");
    }
}

#[test]
fn other_work_may_come_between_the_read_and_the_store() {
    for turn in [
        "change(s=, i)",
        "s = {a: with(s.a, i), n: s.n + 1}",
        "s = changed(s, i)",
        "a = s.a; s.n += 1; a[s.n] = 1.5; s.a = a",
        "a = s.a; if s.a[i] < 1 { a[i] = 1.5; s.a = a }",
        "a = s.a; if i % 2 == 0 { a[i] = 1.5; s.a = a } else { s.a = with(a, i) }",
        "a = s.a; for j in i..i sequential a { assert a[j] < 1; a[j] = 1.5 }; s.a = a",
        "attempt { a = s.a; a[i] = 1.5; s.a = a }; attempt { s.a = with(s.a, 5000); fail() }",
    ] {
        makes_no_copy("s = {a: big(), n: 0}", turn, "s.a | sum", "128000");
    }
    let nested = "user = s[1]; a = user.a; a[i] = 1.5; user.a = a; s[1] = user";
    makes_no_copy("s = newMap(); s[1] = {a: big()}", nested, "s[1].a | sum", "128000");
    let pair = "j = 1; k = 2; a = s[j]; b = s[k]; a[i] = 1.5; b[1] = i; s[j] = a; s[k] = b";
    makes_no_copy("s = [big(), [0]]", pair, "s[1] | sum", "128000");
}

#[test]
fn putting_back_widens_no_layout() {
    let text = "games = 1..20 | -> {players: [{moves: string(#), n: 1}, {moves: \"\", n: 2}]} | save
        for i in 1..20 sequential games { p = games[i].players[1]; p.moves &= \"m\"; games[i].players[1] = p }
        users = 1..20 | -> {profile: {moves: string(#), n: 1}, age: 2} | save
        for i in 1..20 sequential users { p = users[i].profile; p.moves &= \"m\"; users[i].profile = p }
        assert users[20].profile.moves == \"20m\"
        games[20].players[1].moves";
    each_tier(text, Limits::new(), |machine| {
        assert_eq!(printed(machine).unwrap(), "\"20m\"");
        let layouts = format!("{:?}", machine.layouts());
        assert!(layouts.contains("moves") && !layouts.contains("Unset"), "{layouts}");
    });
}

#[test]
fn a_string_is_eaten_and_changed_without_a_copy() {
    makes_no_copy("s = text()", "s = s[3..]", "size(s)", "1994000");
    makes_no_copy("s = {rest: text()}", "s.rest[1..2] = \"\"", "size(s.rest)", "1994000");
    makes_no_copy("s = text()", "s = s[..size(s) - 2]; s &= \"x\"", "size(s)", "1997000");
    makes_no_copy("s = text()", "s[i] = \"x\"", "indexOf(s, \" \")", "3001");
    makes_no_copy("s = {t: text()[..1990000]}", "s.t = s.t & \"x\"", "size(s.t)", "1993000");
}

#[test]
fn what_is_left_of_a_queue_or_a_string_does_not_keep_the_rest() {
    let queue = "if i % 300 == 0 { q = big(); q[..249000] = []; s &= [q] }";
    makes_no_copy("s = []", queue, "s | -> size(#) | sum", "10000");
    makes_no_copy("s = []", "if i % 300 == 0 { s &= [text()[1999001..]] }", "s | -> size(#) | sum", "10000");
}

#[track_caller]
fn takes_few_steps(text: &str, expected: &str) {
    each_tier(text, Limits::new().steps(200_000), |machine| assert_eq!(printed(machine).unwrap(), expected));
}

#[test]
fn a_map_finds_its_first_entry_at_once() {
    let text = "m = newMap()
        for i in 1..4000 sequential m { m[i] = i }
        for _ in 1..3999 sequential m { [oldest] = keys(m) | take(1); m[oldest] = Absent }
        m";
    takes_few_steps(text, "Map(4000: 4000)");
}

#[test]
fn an_empty_map_has_no_arrays() {
    let text = "1..50000 | -> newMap() | save | -> size(#) | sum";
    each_tier(text, Limits::new().memory_bytes(2_000_000), |machine| assert_eq!(printed(machine).unwrap(), "0"));
}

#[test]
fn keys_that_differ_do_not_collide() {
    // These are the numbers that one fixed hash sends to 1, 2, 3 and so on.
    let text = "size(1..4000 | -> idFor(u32(#)) | groupBy(-> #, count))
        function idFor(hash) {
          y = uMultiply(hash, u32(2781581891)).low
          id = number(uMultiply(bitXor(y, bitXor(bitShift(y, -15), bitShift(y, -30))), u32(340573321)).low)
          return id >= 2 ** 31 ? id - 2 ** 32 : id
        }";
    takes_few_steps(text, "4000");
    takes_few_steps("size(1..4000 | -> cell(0) | distinct)", "4000");
    takes_few_steps("size(1..12 | -> [newMatrix([70000], 0), #] | distinct)", "12");
}

#[test]
fn an_attempt_does_not_copy_a_string() {
    for (setup, place) in [("s = text()", "s"), ("s = {t: text(), n: 0}", "s.t"), ("s = [0, text()]", "s[2]")] {
        let turn = format!("attempt {{ {place}[i] = \"x\"; if i % 3 > 0 {{ fail() }} }}");
        makes_no_copy(setup, &turn, &format!("size(replace({place}[1..4000], \" \", \"\"))"), "1000");
    }
}

#[test]
fn an_attempt_does_not_copy_an_array_under_many_records() {
    let tables: String = (10..50).map(|table| format!("t{table}: {{rows: [\"a\", {table}], name: \"t\"}}, ")).collect();
    let wide = (format!("s = {{{tables} z: {{rows: big(), name: \"z\"}}}}"), "s.z.rows".to_owned());
    let deep = ("s = big(); for _ in 1..30 sequential s { s = {a: s} }".to_owned(), format!("s{}", ".a".repeat(30)));
    for (setup, place) in [wide, deep] {
        let turn = format!("attempt {{ attempt {{ {place}[i] = 1.5 }}; if i % 3 > 0 {{ fail() }} }}");
        makes_no_copy(&setup, &turn, &format!("{place} | sum"), "126000");
    }
}
