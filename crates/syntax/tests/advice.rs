//! What the parser says about other languages' habits, and about expressions that do not group as they read.

use retroframe_syntax::{Arena, Mode, parse};

#[test]
fn a_habit_gets_its_cure() {
    for (text, cure) in [
        ("while n > 1 {\n n -= 1 }", "for sequential"),
        ("while (n > 1) { n -= 1 }", "for sequential"),
        ("while not done:\n  n -= 1", "for sequential"),
        ("while (n > 1)\n{\n n -= 1 }", "for sequential"),
        ("while True { n -= 1 }", "for sequential"),
        ("if a { while -n < 0 { n -= 1 } }", "for sequential"),
        ("repeat\n n = 1\nuntil n", "for sequential"),
        ("if a { b = 1 } elif c { b = 2 }", "else if"),
        ("if a { b = 1 }\nelseif c { b = 2 }", "else if"),
        ("if a then b = 1 end", "between '{' and '}'"),
        ("if a:\n  b = 1", "between '{' and '}'"),
        ("for x in xs do\n  b = 1\nend", "between '{' and '}'"),
        ("function f(x)\n  return x\nend", "between '{' and '}'"),
        ("let a = 1", "no declaration"),
        ("local a = 1", "no declaration"),
        ("def f(x):\n  return x", "function f(x)"),
        ("if a { function f(x) = x }", "after the main program"),
        ("f = lambda x: x", "x -> x + 1"),
        ("f = x => x", "x -> x + 1"),
        ("f = g(x => x)", "x -> x + 1"),
        ("f = (a, b) => a", "[a, b] ->"),
        ("f = function(x) { return x }", "x -> x + 1"),
        ("try { a = 1 } catch e { a = 2 }", "attempt"),
        ("throw \"no\"", "assert False"),
        ("m = new Map()", "newMap()"),
        ("import math", "Core needs no import"),
        ("a = b && c", "'and'"),
        ("a = b || c", "'or'"),
        ("a = b === c", "'=='"),
        ("a = b !== c", "'!='"),
        ("a = b ~= c", "'!='"),
        ("a = b ?? c", "?:"),
        ("a++", "+= 1"),
        ("a = b if c else d", "? a : b"),
        ("if a = 1 { b = 1 }", "'=='"),
        ("if a in b { c = 1 }", "contains"),
        ("a = b[1:3]", "a[2..4]"),
        ("a = [x for x in b]", "pipeline"),
        ("a = [1, 2,]", "end in a comma"),
        ("a = {x = 1}", "name: value"),
        ("a, b = b, a", "[a, b] = [b, a]"),
        ("return a, b", "[a, b]"),
        ("a.push(1)", "a &= [x]"),
        ("a = s.upper()", "no methods"),
        ("for (i = 0; i < n; i += 1) { }", "1..n"),
        ("for i = 1, 10 do end", "1..n"),
        ("for k, v in m { }", "key: value"),
        ("a = 1 # one", "'//'"),
        ("# it's one\na = 1", "'//'"),
        ("a = f\"{b}\"", "string(n)"),
        ("a = 0xff", "decimal"),
        ("N = 3", "lower-case"),
        ("type = 1", "'type' is a keyword"),
        ("a = 1\ndefault += 1", "'default' is a keyword"),
        ("function f(open) = 1", "'open' is a keyword"),
        ("a = {type}", "{type: x}"),
    ] {
        let error = parse(&Arena::new(), text, Mode::Program).expect_err(text);
        assert!(
            format!("{}; {}", error.message, error.help.as_deref().unwrap_or("")).contains(cure),
            "{text}\n{error:?}"
        );
    }
}

#[test]
fn a_programs_own_names_are_not_taken_for_habits() {
    for text in [
        "end = 1; a = end end",
        "a = f(end, to",
        "a = row.end row",
        "function f(end) = 1 + end )",
        "loop[1] 2",
        "function f(from, to) = from to",
    ] {
        let error = parse(&Arena::new(), text, Mode::Program).expect_err(text);
        assert!(error.message.starts_with("expected"), "{text}\n{error:?}");
    }
}

fn warnings(text: &str) -> Vec<(String, String)> {
    let arena = Arena::new();
    let unit = parse(&arena, text, Mode::Eval).unwrap_or_else(|error| panic!("{text}\n{error:?}"));
    let quoted = |sentence: &str| sentence.split('`').nth(1).unwrap().to_owned();
    unit.warnings.iter().map(|it| (quoted(&it.message), quoted(it.help.as_ref().unwrap()))).collect()
}

#[test]
fn a_trap_shows_both_readings_and_each_is_quiet() {
    for (text, read, meant) in [
        ("r @ \"a b\" | sum", "r @ (\"a b\" | sum)", "(r @ \"a b\") | sum"),
        ("r @ \"a b\" * 2 + 1 > 3", "r @ (\"a b\" * 2 + 1 > 3)", "(r @ \"a b\") * 2 + 1 > 3"),
        ("r @ \"a b\".c", "r @ (\"a b\".c)", "(r @ \"a b\").c"),
        ("f @ x ? a : b", "f @ (x ? a : b)", "(f @ x) ? a : b"),
        ("f @ (x + 1) ? a : b", "f @ ((x + 1) ? a : b)", "(f @ (x + 1)) ? a : b"),
        ("m @ k ?: 0", "m @ (k ?: 0)", "(m @ k) ?: 0"),
        ("m @ k + 1 is None", "m @ (k + 1 is None)", "(m @ k + 1) is None"),
        ("f @ x + f @ y", "f @ (x + f @ y)", "(f @ x) + f @ y"),
        ("xs | -> #.q ?: 0 | sum", "(xs | -> #.q) ?: 0 | sum", "xs | -> (#.q ?: 0) | sum"),
        ("xs | x -> x ? 1 : 2 | f | g", "(xs | x -> x) ? 1 : 2 | f | g", "xs | x -> (x ? 1 : 2) | f | g"),
        ("x -> x > 0 and y", "(x -> x > 0) and y", "x -> (x > 0 and y)"),
        ("row -> row | sum", "(row -> row) | sum", "row -> (row | sum)"),
        ("\"#\" + 0.. * p", "(\"#\" + 0).. * p", "\"#\" + (0.. * p)"),
        ("2..4 * digit", "2..(4 * digit)", "(2..4) * digit"),
        ("m[k] ?: 0 + 1", "m[k] ?: (0 + 1)", "(m[k] ?: 0) + 1"),
        ("m[k] ?: [] | sum", "m[k] ?: ([] | sum)", "(m[k] ?: []) | sum"),
        ("1 + m[k] ?: 0", "(1 + m[k]) ?: 0", "1 + (m[k] ?: 0)"),
        ("s & c ? a : b", "(s & c) ? a : b", "s & (c ? a : b)"),
        ("p ? x : q ? y : z", "(p ? x : q) ? y : z", "p ? x : (q ? y : z)"),
        ("a or b and c", "(a or b) and c", "a or (b and c)"),
        ("not a is None", "(not a) is None", "not (a is None)"),
        ("xs | sum / n", "xs | (sum / n)", "(xs | sum) / n"),
        ("xs | count > 3", "xs | (count > 3)", "(xs | count) > 3"),
        ("xs | maxAt(k).name", "xs | (maxAt(k).name)", "(xs | maxAt(k)).name"),
        ("n == xs | count", "(n == xs) | count", "n == (xs | count)"),
        ("-x ** 2", "(-x) ** 2", "-(x ** 2)"),
        ("a ** b ** c", "(a ** b) ** c", "a ** (b ** c)"),
    ] {
        assert_eq!(warnings(text), [(read.to_owned(), meant.to_owned())], "{text}");
        assert_eq!(warnings(meant), [], "{meant}");
        // Brackets that keep one trap's reading may leave the next operator in another.
        assert!(warnings(read).iter().all(|(again, _)| again != read), "{read}");
    }
}

#[test]
fn what_reads_as_it_groups_is_left_alone() {
    for text in [
        "f @ n - 1",
        "f @ g @ x",
        "row @ \"q\" & string(i)",
        "xs | -> #.q | max ?: 0",
        "m[k] ?: 2 * n",
        "c ? 0 : xs | sum",
        "c ? x -> 1 : y -> 2",
        "1.. * digit + \".\"",
        "1..2 * n",
        "a and b or c",
        "xs * 2 | sum",
        "xs ^> 2 | anyTrue",
        "xs | -> # > 2 | anyTrue",
        "-1 ** k",
    ] {
        assert_eq!(warnings(text), [], "{text}");
    }
}
