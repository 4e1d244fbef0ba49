//! Which columns a program reads. Every program here also runs both with and without the others, to the same end.

mod generated;

use retroframe::internal::{self, Columns, Given};
use retroframe::{Engine, Input, Limits, Program, Session, Source, Tier, Value};

/// The first two rows agree on `k` and `a`, so that comparing rows that lack a column shows.
const T: &str = "k,a,b,c,s\nx,1,5,7,p\nx,1,6,8,q\ny,2,4,9,r\nz,3,3,,s\n";
const U: &str = "k,a,a_2,v,w\nx,10,11,0.5,m\ny,20,21,1.5,n\ny,30,31,2.5,o\n";

fn compile(text: &str) -> retroframe::Result<Program> {
    let engine = Engine::builder().tier(Tier::Interpreter).build()?;
    engine.compile(Source::expression("test", text).inputs(["t", "u", "name"]))
}

/// All that a user sees of a run, but for the wording of an error.
fn observe(program: &Program, columns: &[Columns], is_streamed: bool) -> String {
    let mut inputs = [("t.csv", T), ("u.csv", U)].map(|(name, text)| Input::bytes(name, text.as_bytes()));
    for (input, columns) in inputs.iter_mut().zip(columns) {
        if let Columns::Only(names) = columns {
            internal::read_only(input, names.clone());
        }
    }
    let mut run = |session: &mut Session<'_>| {
        let t = if is_streamed { session.stream(&mut inputs[0]) } else { session.load(&mut inputs[0]) }?;
        let (u, mut text) = (session.load(&mut inputs[1])?, Vec::new());
        let result: Value = session.run((t, u, "b"))?;
        session.print(result, &mut text).map(|()| String::from_utf8(text).unwrap())
    };
    let mut machine = program.machine(Limits::new()).unwrap();
    let outcome = run(&mut machine.enter());
    let outcome = outcome.map_err(|error| (error.kind(), error.location().map(ToString::to_string)));
    let traces = machine.traces().into_iter().flat_map(|trace| trace.records).map(|(_, frame)| frame.variables);
    format!("{outcome:?} {:?}", traces.collect::<Vec<_>>())
}

/// Gives the columns of `t` and `u`, and how the run ended.
#[track_caller]
fn compare(text: &str, program: &Program, is_streamed: bool) -> (Vec<Columns>, String) {
    let columns = internal::columns_read(program, &[Given::Table, Given::Table, Given::Text("b")]);
    let whole = observe(program, &[], is_streamed);
    assert_eq!(observe(program, &columns, is_streamed), whole, "{text}\nwith {columns:?}");
    (columns, whole)
}

/// Each case is a program that runs, and then the columns of `t` and of `u`, or `*` for all.
#[track_caller]
fn check(cases: &[(&str, &str, &str)]) {
    let mut wrong = Vec::new();
    for &(text, of_t, of_u) in cases {
        let program = compile(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        let (columns, outcome) = compare(text, &program, false);
        let listed = |columns: &Columns, table: &str| match columns {
            Columns::All(_) => "*".to_owned(),
            Columns::Only(names) => {
                let header = table.lines().next().unwrap().split(',');
                header.filter(|name| names.contains(*name)).collect::<Vec<_>>().join(" ")
            }
        };
        let found = [listed(&columns[0], T), listed(&columns[1], U)];
        if found != [of_t, of_u] || !outcome.starts_with("Ok") {
            wrong.push(format!("{text}\n    reads {found:?}, and gives {outcome}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn pipelines() {
    check(&[
        ("size(t) + size(u)", "", ""),
        ("t | count", "", ""),
        ("t^.a | sum", "a", ""),
        ("t^.a * 2 + t^.b", "a b", ""),
        ("t^.a ^<^ t^.b", "a b", ""),
        ("t | filter(-> #.c is not None) | -> #.a * #.c | mean", "a c", ""),
        ("t | -> (# @ \"s\")", "s", ""),
        ("t | -> (# @ name) | sum", "b", ""),
        ("[\"a\", \"b\"] | column -> (t | row -> (row @ column) | sum)", "a b", ""),
        ("t[1].s & t[size(t)].k", "k s", ""),
        ("t[2..3] | -> #.b | sum", "b", ""),
        ("reverse(t)[1].a", "a", ""),
        ("t & t | -> #.a | sum", "a", ""),
        ("sortBy(t, -> -#.b) | take(2) | -> #.s", "b s", ""),
        ("t | topN(2, -> #.b) | -> {k: #.k, b: #.b}", "k b", ""),
        ("(t | maxAt(\"b\")).s", "b s", ""),
        ("(t | top([x, y] -> x.a > y.a)).s", "a s", ""),
        ("withKeys(t) | [[i], row] -> i * row.a | sequentially(sum)", "a", ""),
        ("join(t, t) | [x, y] -> x.a + y.b", "a b", ""),
        ("t | -> {row: #, double: 2 * #.a} | filter(-> #.double > 2) | -> #.row.s | saveUnordered", "a s", ""),
        ("t | -> [#.a, #] | -> #[2].b + #[1]", "a b", ""),
        ("keep = filter(-> #.a > 1) | -> #.b; total = keep | sum; t | total", "a b", ""),
        ("joinStrings(t^.s, \",\")", "s", ""),
        ("t | filter(-> contains(u^.k, #.k)) | count", "k", "k"),
        ("t^.k | distinct", "k", ""),
        ("t | filter(-> contains(keys(#), \"c\")) | count", "c", ""),
        ("waitFor(future(_ -> t[1])).a", "a", ""),
        ("new(t, t[1])[2].b", "b", ""),
        ("withKeys(t) | applyToValue(-> #.s)", "s", ""),
        ("t | filter(-> # != None) | count", "", ""),
    ]);
}

#[test]
fn groups() {
    check(&[
        ("withKeys(t | groupBy(-> #.k, -> #.a | sum)) | [k, a] -> {k, a} | saveUnordered", "k a", ""),
        ("withKeys(t | groupBy(-> [#.k, #.a], -> #.b | save)) | [[k, a], b] -> {k, a, b: b | median}", "k a b", ""),
        ("t | groupBy(-> #.k, save) | -> {n: size(#), most: #^.b | max}", "k b", ""),
        ("t | groupBy(-> #.k, save) | -> size(#) | mean", "k", ""),
        ("t | groupBy(-> #.k, groupBy(-> #.a, -> #.b | mean))", "k a b", ""),
        ("g = t | groupBy(-> #.k, topN(1, -> #.b)); sort(keys(g)) | k -> g[k][1].s", "k b s", ""),
        ("flatten(t | groupBy(-> #.k, take(1))) | -> #.c | saveUnordered", "k c", ""),
        (
            "byKey = u | groupBy(-> #.k, take(1)) | -> #[1] | save
             t | -> joined(#, byKey[#.k] ?: {v: None}) | saveUnordered
             function joined(x, y) = {a: x.a, v: y.v}",
            "k a",
            "k v",
        ),
    ]);
}

#[test]
fn loops_and_calls() {
    check(&[
        (
            "for row in t { n << row; most << row } collect {
               n =| groupBy(-> #.k, count)
               most =| groupBy(-> #.k, -> #.b | max)
             }
             [n, most]",
            "k b",
            "",
        ),
        ("for row in t { kept << row } collect { kept =| save }; kept[2].s", "s", ""),
        ("for [i]: row in t { kept << i * row.a } collect { kept =| save }; kept", "a", ""),
        ("for row in t sequential { kept << row.a } collect { kept =| save }; kept", "a", ""),
        ("for x in t { for y in u { n << x.a * y.v } collect { n } } collect { n =| sum }; n", "a", "v"),
        ("for g in t | groupBy(-> #.k, save) { rows <<^ g } collect { rows =| -> #.b | sum }; rows", "k b", ""),
        ("for row in t { if row.a == 3 { break { return row.s } } }; None", "a s", ""),
        ("n = 0; for i in 2..size(t) sequential n { n += t[i].b - t[i - 1].a }; n", "a b", ""),
        (
            "last = None; for row in t sequential last { if last is None or row.b < last.b { last = row } }; last.s",
            "b s",
            "",
        ),
        ("m = newMap([]); for row in t sequential m { m[row.k] &= [row] }; m | -> (#^.b | sum)", "k b", ""),
        ("m = newMap(); for row in u sequential m { m[row.k] = row }; m[\"y\"].w", "", "k w"),
        ("p = t | -> [#, 2] | save; 2..size(p) | i -> p[i - 1][1].a * p[i][2]", "a", ""),
        ("bins = newMatrix([3], []); for x in t sequential bins { bins[x.a] &= [x] }; bins | -> #^.b", "a b", ""),
        ("for i in 2..size(t) sequential t { [t[i], t[i - 1]] = [t[i - 1], t[i]] }; t^.b", "b", ""),
        ("t[1].a = 9; t[2].b += 1; t^.a", "a b", ""),
        ("t |= -> {twice: 2 * #.a}; t", "a", ""),
        (
            "states = newMap({n: 0})
             for row in t sequential states { advance(states[row.k]=, row) }
             return states
             procedure advance(state=, row) { state.n += row.b }",
            "k b",
            "",
        ),
        (
            "for row in t { emit(row, out<<) } collect { out =| -> #.a | sum }
             return out
             procedure emit(row, out<<) { if row.b > 3 { out << row } }",
            "a b",
            "",
        ),
        ("[total(t, \"a\"), total(u, \"v\")]\nfunction total(rows, name) = rows | -> (# @ name) | sum", "a", "v"),
        ("from(t, 1)\nfunction from(rows, i) = i > size(rows) ? 0 : rows[i].a + from(rows, i + 1)", "a", ""),
        ("t | -> Trip_(#) | -> length(#)\ncompound Trip\nfunction length(Trip trip) = trip_.b", "b", ""),
        ("attempt { n = t[4].c + 1 } catch error { n = error.line }; n", "c", ""),
        ("t^.a | Span\nsingleton Span is Reducer\nmethod nextState(Span, _, x) = x", "a", ""),
        ("n = t^.a | sum; trace n; n", "a", ""),
    ]);
}

#[test]
fn verbs() {
    check(&[
        ("t | summarize([\"k\", \"a\"], {n: count, most: -> #.b | max})", "k a b", ""),
        ("t | summarize({big: -> #.a > 1}, {kinds: -> #.s | countDistinct})", "a s", ""),
        ("t | summarize(name, {n: count})", "b", ""),
        ("t | groupBy(-> #.k, {n: count, first: firstValue}) | -> #.first.s", "k s", ""),
        ("t | {n: count, b: -> #.b | {low: min, high: max}}", "b", ""),
        ("t | skipNone(\"c\") | pivot(\"k\", \"s\", -> #.a | sum)", "k a c s", ""),
        ("t | orderBy([\"k\", descending(\"b\")]) | take(2) | select([\"k\", \"s\"])", "k b s", ""),
        ("t | -> # & {double: 2 * #.a} | without(\"c\") | -> #.double + #.b", "a b c", ""),
        ("t | rename({a: \"z\"}) | -> lookup(#, \"z\") | orElse(0)", "a", ""),
        (
            "t | window(\"k\", {before: lag(1), place: rank(\"a\")}) | -> [#.place, lookup(#.before, \"s\")]",
            "k a s",
            "",
        ),
        ("t | window({soFar: -> #.b | running(sum), mean: -> #.a | rolling(2, mean)}) | select(\"soFar\")", "a b", ""),
        ("innerJoin(t, u, \"k\") | summarize(\"w\", {b: -> #.b | sum})", "k b", "k w"),
        ("t | leftJoin(u, {s: \"w\"}) | select([\"b\", \"v\"])", "b s", "v w"),
        ("t | antiJoin(u, [\"k\"]) | -> #.s", "k s", "k"),
        ("innerJoin(t, u, \"k\") | -> #.a_3", "k a", "k a a_2"),
        ("_ = innerJoin(u, \"w\"); 0", "", "w"),
        ("t | window(\"k\", {all: save}) | -> size(#.all)", "k", ""),
        ("byKey = u | groupBy(-> #.k, lastValue); t[1..3] | {v: -> byKey[#.k].v | sum}", "k", "k v"),
        ("t | without(\"c\")", "*", ""),
        ("t | semiJoin(u, \"k\")", "*", "k"),
        ("t | innerJoin(u, \"k\") | take(1)", "*", "*"),
    ]);
}

#[test]
fn what_cannot_be_followed_reads_everything() {
    check(&[
        ("t", "*", ""),
        ("t | filter(-> #.a > 1) | take(1)", "*", ""),
        ("t[1] == t[2]", "*", ""),
        ("t[1] == {}", "*", ""),
        ("t | distinct | count", "*", ""),
        ("t | groupBy(-> #, count) | count", "*", ""),
        ("size(t[1])", "*", ""),
        ("keys(t[1])", "*", ""),
        ("t[1] | count", "*", ""),
        ("string(t[1])", "*", ""),
        ("t[1] @ (\"\" & \"a\")", "*", ""),
        ("{k: _, a, b: _, c: _, s: _} = t[1]; a", "*", ""),
        ("row = t[1]; trace row; row.a", "*", ""),
        ("trace \"here\"; size(t)", "*", ""),
        (
            "for i in 1..2 { put(i, out<<) } collect { out =| -> u[#] | saveUnordered }
             return size(out)
             procedure put(i, setup, state=) { emitValue(setup, state=, i); trace }",
            "",
            "*",
        ),
        ("get(cell(t))[1].a", "*", ""),
        ("get(cell(-> u[#])) @ 1", "", "*"),
        ("contains(keys(t[1]), \"\" & \"a\")", "*", ""),
        ("pairs = t | -> [#, 1] | save; string(pairs[get(cell(1..1))][1])", "*", ""),
        ("rows = [0]; rows[(1..1) + 0 | min] = t[1]; size(rows[1])", "*", ""),
        ("attempt { n = t[1].z } catch error { n = error.message }; n", "*", "*"),
        ("attempt { fail(t[1]) } else row { return size(row) }; 0", "*", ""),
        ("f = -> size(#); [g, h] = [1, 2] | i -> (t[i..i] | groupBy(-> 1, save) | f) | save; g == h", "*", ""),
        ("[f, g] = [1, 2] | i -> holding(t[i]) | save; f == g\nfunction holding(row) = _ -> row.a", "*", ""),
        ("t | Last | count\nsingleton Last is Reducer\nmethod nextState(Last, _, x) = x", "*", ""),
        ("t[1] == Wide\nsingleton Wide\nmethod equal(Struct s, Wide) = size(s) > 3", "*", ""),
        ("Box_(t[1]) == 5\ncompound Box\nmethod equal(Box b, Number n) = size(b_) == n", "*", ""),
        ("Each | -> t[#]\nsingleton Each\nmethod pipe(Each, Lambda f) = size(f @ 1)", "*", "*"),
        ("count(t)\nfunction count(rows) = size(rows[1])", "*", ""),
        ("t | sum\nfunction sum() = -> size(#)", "*", ""),
        ("x = t[1]; for _ in 1..30 sequential x { x = [x] }; size(x)", "*", ""),
        ("deep(t[1], 40)\nfunction deep(x, n) = n == 0 ? 1 : deep([x], n - 1)", "*", ""),
    ]);
}

#[test]
fn a_document_is_no_table() {
    let program = compile("t.places | -> u[#].w").unwrap();
    let columns = internal::columns_read(&program, &[Given::Table, Given::Table, Given::Number]);
    assert!(matches!(&columns[1], Columns::Only(names) if names.contains("w")), "{columns:?}");
}
