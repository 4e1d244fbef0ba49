//! Huge programs give a result or an error, in reasonable time and on a small stack.

use crate::try_compile;
use retroframe_compiler::Mode;

const HUGE: usize = 100_000;

fn outcome(text: String) -> Result<(), String> {
    let compile = move || try_compile(&text, Mode::Program).map(drop).map_err(|error| error.message);
    std::thread::Builder::new().stack_size(256 << 10).spawn(compile).unwrap().join().unwrap()
}

fn repeated(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect()
}

/// Text before, the opener, what is innermost, the closer, and text after.
const NESTS: [[&str; 5]; 13] = [
    ["return ", "(", "n", ")", ""],
    ["return ", "[", "n", "]", ""],
    ["return ", "{a: ", "n", "}", ""],
    ["return ", "size(", "n", ")", ""],
    ["return ", "- ", "n", "", ""],
    ["return ", "n @ ", "n", "", ""],
    ["return ", "_ -> ", "n", "", ""],
    ["", "[", "a", "]", " = n; return a"],
    ["", "if n {", "trace xs", "}", "; return n"],
    ["", "attempt {", "trace xs", "}", "; return n"],
    ["", "for _ in xs {", "trace n", "}", "; return n"],
    ["", "for _ in xs sequential n {", "n += 1", "}", "; return n"],
    ["function f(a); method f(a) (", "not (a is None and ", "a is None", ")", ") = 1"],
];

#[test]
fn deep_nesting_compiles_up_to_a_limit() {
    for [before, opener, innermost, closer, after] in NESTS {
        let nest = |depth| [before, &opener.repeat(depth), innermost, &closer.repeat(depth), after].concat();
        assert_eq!(outcome(nest(490)), Ok(()), "{opener}");
        assert!(outcome(nest(HUGE)).is_err_and(|message| message.contains("nested")), "{opener}");
    }
}

#[test]
fn breaks_can_leave_many_loops_at_once() {
    let loops = repeated(200, |i| format!("for a{i} in xs {{"));
    let breaks = "break {".repeat(200);
    assert_eq!(outcome(format!("{loops}{breaks} return [a0, a199] {}; return 0", "}".repeat(400))), Ok(()));
}

#[test]
fn long_chains_compile_up_to_a_limit() {
    for link in [" + n", " and n", " ? n : xs", " ?: n", "[1]", " | n"] {
        assert_eq!(outcome(format!("return n{}", link.repeat(10_000))), Ok(()), "{link}");
        assert!(outcome(format!("return n{}", link.repeat(HUGE))).is_err_and(|message| message.contains("chains")));
    }
}

#[test]
fn long_flat_programs_compile() {
    for text in [
        format!("return [{}0]", repeated(HUGE, |i| format!("{i}, n + {i}, "))),
        format!("return {{{}n}}", repeated(HUGE, |i| format!("key{i}: {i}, "))),
        format!("xs{} = 1; return xs", ".a".repeat(HUGE)),
        format!("{} {{ return 0 }}", repeated(20_000, |i| format!("if n == {i} {{ return {i} }} else "))),
        format!("{} return n", repeated(20_000, |i| format!("if n == {i} {{ a{i} = 1 }}; n += a{i}\n"))),
        format!("for x in xs sequential {{ {} }}; return 0", "if x == n { break { return x } }\n".repeat(20_000)),
        format!("{} return n", "assert n > 0; n = -> n\n".repeat(20_000)),
    ] {
        assert_eq!(outcome(text), Ok(()));
    }
}

#[test]
fn class_ids_fit_in_sixteen_bits() {
    let text = format!("return [{}0]", "-> 1,\n".repeat(1 << 16));
    assert!(outcome(text).is_err_and(|message| message.contains("more than 65535")));
}
