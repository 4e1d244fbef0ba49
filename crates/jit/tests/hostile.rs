//! Programs that defeat the JIT's bets still give the right value, after a bounded amount of compiling.

use retroframe_compiler::{Request, compile};
use retroframe_jit::{Jit, Mode, Statistics};
use retroframe_vm::{CORE, Limit, Machine, Options, Runtime};
use std::sync::Arc;

struct Outcome {
    printed: Result<String, Option<Limit>>,
    jit: Statistics,
    evolutions: u64,
    allocations: u64,
}

fn run_with(text: &str, options: Options) -> Outcome {
    let mode = retroframe_compiler::Mode::Program;
    let request = Request { core: CORE, prelude: "", name: "test", text, inputs: &[], mode };
    let program = compile(&request).unwrap_or_else(|error| panic!("{}", error.message)).program;
    let runtime = Arc::new(Runtime::new(program, Some(Box::new(Jit::new(Mode::Blocking)))).unwrap());
    let (mut machine, mut text) = (Machine::new(runtime.clone(), options), Vec::new());
    let printed = machine.run(Vec::new()).map_err(|report| report.limit).map(|value| {
        assert!(machine.print(value, &mut text).is_ok());
        String::from_utf8(text).unwrap()
    });
    assert_eq!(machine.finish().leaked_bytes, 0);
    let retroframe_heap::Statistics { evolutions, allocations, .. } = runtime.heap.statistics();
    Outcome { printed, jit: Jit::statistics(&runtime).unwrap(), evolutions, allocations }
}

#[track_caller]
fn run(text: &str, expected: &str) -> Outcome {
    let outcome = run_with(text, Options { threads: 1, max_memory_bytes: 1 << 30, ..Options::default() });
    assert_eq!(outcome.printed, Ok(expected.to_owned()));
    outcome
}

#[test]
fn alternating_types_are_compiled_a_few_times() {
    let text = r#"values = [1, 2.5, "abc", None, [1, 2], {a: 1}, True, 5000000000, u32(1)]
        total = 0
        for i in 1..180000 sequential total { total += weigh(values[1 + div(i - 1, 1000) % 9]) }
        return total
        function weigh(x) = x is Number ? (x > 2 ? 2 : 1) : (x is String ? size(x) : 0)"#;
    let jit = run(text, "160000").jit;
    assert!(jit.compilations <= 20 && jit.exits < 1000, "{jit:?}");
}

#[test]
fn a_rare_type_leaves_the_common_case_compiled() {
    let text = r#"total = 0
        for i in 1..1000000 sequential total { total += weigh(i % 20000 == 0 ? "ab" : i) }
        return total
        function weigh(x) = x is String ? size(x) : 1"#;
    let jit = run(text, "1000050").jit;
    assert!(jit.compilations <= 6 && jit.exits <= 50 && jit.cliffs.is_empty(), "{jit:?}");
}

#[test]
fn a_function_with_twenty_thousand_branches_is_not_compiled_whole() {
    let branches: String = (0..20_000).map(|case| format!("if x == {} {{ y += 1 }}\n", case % 700)).collect();
    let text = format!("return 0..699 | x -> hits(x) | sum\nfunction hits(x) {{\ny = 0\n{branches}return y\n}}");
    let jit = run(&text, "20000").jit;
    assert!(jit.cliffs.iter().any(|cliff| cliff.cause.contains("too big")), "{jit:?}");
}

#[test]
fn alternating_stores_never_narrow_a_column() {
    let text = r#"a = newMatrix([200000], 1)
        for i in 1..1000000 sequential a { a[7] = i % 2 == 0 ? i : "text" }
        return [a[7], a[8]]"#;
    assert!(run(text, "[1000000, 1]").evolutions < 10);
}

#[test]
fn widening_past_the_limit_is_a_limit_error() {
    let text = "a = newMatrix([20000000], 1)
        for i in 1..5000 sequential a { a[i] = i < 5000 ? 2 : 0.5 }
        return a[1]";
    let outcome = run_with(text, Options { max_memory_bytes: 170_000_000, ..Options::default() });
    assert_eq!(outcome.printed, Err(Some(Limit::Memory)));
}

#[test]
fn a_column_may_widen_while_other_threads_walk_it() {
    let text = r#"shared = make(1)
        odd = [300, 70000, 0.5, None, "text"]
        return 1..200 | i -> (size(make(i % 40 == 0 ? odd[i / 40] : 1)) + (shared | sum)) | sum
        function make(last) = 1..5000 | i -> (i == 5000 ? last : 1) | save"#;
    for threads in [1, 4] {
        let outcome = run_with(text, Options { threads, max_memory_bytes: 1 << 30, ..Options::default() });
        assert_eq!(outcome.printed, Ok("2000000".to_owned()));
    }
}

#[test]
fn whole_numbers_in_registers_round_as_doubles_do() {
    let text = "last = None
        for i in 1..5000 sequential last {
          late = i == 5000 ? 1 : 0
          last = [1 / (1 - late * 2) * (1 - late), 2147483647 + late, late * 9007199254740992 + 1 - late * 9007199254740992]
        }
        return [1 / last[1] > 0, last[2] == 2 ** 31, last[3]]";
    run(text, "[True, True, 0]");
}

#[test]
fn cliffs_name_their_causes() {
    let text = r#"a = 1..1000 | save
        total = 0
        for i in 1..3000 sequential total {
          b = a
          b[1] = i
          trace "turn", i
          total += b[1] - a[1]
        }
        return total"#;
    let cliffs = run(text, "4498500").jit.cliffs;
    let place =
        |cause| cliffs.iter().find(|cliff| cliff.cause.contains(cause)).map(|cliff| &text[cliff.site.1.range()]);
    assert!(place("copied a long array 3000 times").is_some_and(|place| place.starts_with("b[1]")), "{cliffs:?}");
    assert!(place("only the interpreter").is_some_and(|place| place.starts_with("trace")), "{cliffs:?}");
}

#[test]
fn a_divisor_that_turns_negative_is_compiled_again_once() {
    let text = "total = 0
        for i in 1..30000 sequential total { total += 7 % (i < 10000 ? 4 : -4) + div(7, i < 10000 ? 4 : -4) }
        return total";
    let jit = run(text, "-20007").jit;
    assert!(jit.compilations <= 3 && jit.exits <= 4, "{jit:?}");
}

#[test]
fn characters_and_stacks_take_no_allocation() {
    let text = r#"text = "(a(b)c)"
        stack = newMatrix([8], 0)
        deepest = 0
        for i in 0..699999 sequential stack, deepest {
          c = text[1 + i % 7]
          if c == "(" { stack &= [1] } else if c == ")" { stack[size(stack)..] = [] }
          deepest = max(deepest, size(stack))
        }
        return deepest"#;
    let allocations = run(text, "10").allocations;
    assert!(allocations < 5000, "{allocations}");
}

#[test]
fn code_that_is_superseded_is_freed_and_the_loop_stays_compiled() {
    let text = "rows = newMatrix([5000], {a: 0, b: 0, c: 0, d: 0})
        for i in 1..400000 sequential rows {
          rows[1 + i % 5000] = {a: div(i, 9), b: div(i, 70), c: div(i, 500), d: i > 300000 ? 0.5 : div(i, 1300)}
        }
        return rows[1]";
    let Outcome { jit, allocations, .. } = run(text, "{a: 44444, b: 5714, c: 800, d: 0.5}");
    assert!(jit.compilations > 8 && jit.units == 1 && jit.cliffs.is_empty(), "{jit:?}");
    assert!(allocations < 40_000, "{allocations}");
}

#[test]
fn an_attempt_and_a_call_box_no_struct() {
    let text = "board = {cells: newMatrix([9, 9], 0), moves: 0}
        for i in 1..100000 sequential board { attempt { place(board=, i, 2) } }
        return board.moves
        procedure place(board=, i, depth) {
          board.cells[i % 9 + 1, depth + 1] = i % 5
          board.moves += 1
          if depth > 0 { place(board=, i, depth - 1) } else if i % 10 != 0 { fail() }
        }";
    let allocations = run(text, "30000").allocations;
    assert!(allocations < 20_000, "{allocations}");
}

#[test]
fn a_map_that_grows_is_not_compiled_again_for_each_width() {
    let text = "m = newMap()
        for i in 1..100000 sequential m { m[[i, div(i, 300)]] = div(i, 40) }
        return size(m)";
    assert_eq!(run(text, "100000").evolutions, 0);
}

#[test]
fn rows_with_many_optional_parts_do_not_stall_the_compiler() {
    let text = "rows = [row(1), row(2)]
        for i in 1..20000 sequential rows { rows &= [row(i)] }
        return size(rows)
        function part(i, m, n) = i % m == 0 ? None : {v: i % n == 0 ? None : i}
        function row(i) = {a: part(i, 2, 3), b: part(i, 3, 5), c: part(i, 5, 7)}";
    assert!(run(text, "20002").jit.compilations < 40);
}
