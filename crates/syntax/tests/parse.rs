//! Precedence, line breaks and syntax errors, checked by printing trees with every parenthesis in place.

use retroframe_syntax::ast::{Body, Expr, ExprKind, Index, Item, StatementKind};
use retroframe_syntax::{Arena, LineIndex, Mode, parse, parse_body, parse_outline};

fn show_item(item: Item) -> String {
    format!("{}{}", if item.distributed { "^" } else { "" }, show(item.expr))
}

fn show_items(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(" ")
}

fn show(expr: &Expr) -> String {
    let bound = |item: Option<Item>| item.map_or("_".to_owned(), show_item);
    match expr.kind {
        ExprKind::Number(number) => number.to_string(),
        ExprKind::String(text) => format!("{text:?}"),
        ExprKind::Name(name) | ExprKind::Variable(name) => name.to_owned(),
        ExprKind::Hash => "#".to_owned(),
        ExprKind::Singleton(path) => path.name.text.to_owned(),
        ExprKind::Compound { ty, content } => format!("({}_ {})", ty.name.text, show(content)),
        ExprKind::Array(items) => format!("[{}]", show_items(items.iter().copied().map(show_item))),
        ExprKind::Struct(fields) => format!("{{{}}}", show_items(fields.iter().map(|field| show_item(field.value)))),
        ExprKind::Call(call) => {
            format!("{}({})", call.function.name.text, show_items(call.arguments.iter().map(|it| show_item(it.value))))
        }
        ExprKind::Index { base, index } => match *index {
            Index::Brackets(items) => {
                format!("{}[{}]", show_item(base), show_items(items.iter().copied().map(show_item)))
            }
            Index::At(key) => format!("({} @ {})", show_item(base), show_item(key)),
            Index::Field(name) => format!("{}.{name}", show_item(base)),
            Index::Unwrap => format!("{}_", show_item(base)),
        },
        ExprKind::Negate(item) => format!("(- {})", show_item(item)),
        ExprKind::Not(item) => format!("(not {})", show_item(item)),
        ExprKind::Binary { op, left, right } => format!("({} {op:?} {})", show_item(left), show_item(right)),
        ExprKind::Range { low, high } => format!("({} .. {})", bound(low), bound(high)),
        ExprKind::Is { value, ty, .. } => format!("({} is {})", show_item(value), ty.name.text),
        ExprKind::And(left, right) => format!("({} and {})", show(left), show(right)),
        ExprKind::Or(left, right) => format!("({} or {})", show(left), show(right)),
        ExprKind::Conditional { condition, then, otherwise } => {
            format!("({} ? {} : {})", show(condition), show(then), show(otherwise))
        }
        ExprKind::OrElse { value, fallback } => format!("({} ?: {})", show(value), show(fallback)),
        ExprKind::Lambda { body, .. } => format!("(-> {})", show(body)),
    }
}

#[track_caller]
fn assert_parses_as(cases: &[(&str, &str)]) {
    for &(text, expected) in cases {
        let arena = Arena::new();
        let unit = parse(&arena, text, Mode::Eval).unwrap_or_else(|error| panic!("{text}: {error:?}"));
        let [statement] = unit.main.statements else { panic!("{text} is not one statement") };
        let StatementKind::Result(expr) = statement.kind else { panic!("{text} is not an expression") };
        assert_eq!(show(expr), expected, "{text}");
    }
}

#[test]
fn operators_bind_by_level_and_group_to_the_left() {
    assert_parses_as(&[
        ("a + b * c ** d", "(a Add (b Multiply (c Exponent d)))"),
        ("a ** b ** c", "((a Exponent b) Exponent c)"),
        ("-a[1] ** 2", "((- a[1]) Exponent 2)"),
        ("not a == b", "((not a) Equal b)"),
        ("a or b and c", "((a or b) and c)"),
        ("a & b..c + 1 < d", "((a Concat (b .. (c Add 1))) Less d)"),
        ("a < b is Boolean", "((a Less b) is Boolean)"),
        ("p ? x : q ? y : z", "((p ? x : q) ? y : z)"),
        ("p ? q ? x : y : z", "(p ? (q ? x : y) : z)"),
        ("a ?: b or c", "(a ?: (b or c))"),
    ]);
}

#[test]
fn a_lambda_stops_at_a_pipe_but_a_key_takes_everything() {
    assert_parses_as(&[
        ("a | x -> x + 1 | sum", "((a Pipe (-> (x Add 1))) Pipe sum)"),
        ("[a, {b}] -> a is None", "(-> (a is None))"),
        ("_ -> x -> # and c", "((-> (-> #)) and c)"),
        ("1 + f @ x | sum", "(1 Add (f @ (x Pipe sum)))"),
        ("a @ i @ j", "(a @ (i @ j))"),
    ]);
}

#[test]
fn either_bound_of_a_range_may_be_missing() {
    assert_parses_as(&[
        ("a[2.., ..3, ..]", "a[(2 .. _) (_ .. 3) (_ .. _)]"),
        ("1.. * digit", "((1 .. _) Multiply digit)"),
        (".. * digit", "((_ .. _) Multiply digit)"),
        ("1.. -2", "(1 .. (- 2))"),
        ("1..{a: 2}.a", "(1 .. {2}.a)"),
        ("a ^..^ b", "(^a .. ^b)"),
        ("a ^.. ^| f", "(^(^a .. _) Pipe f)"),
    ]);
}

#[test]
fn literals_and_names() {
    assert_parses_as(&[
        ("[0, .5, 1.5e1, 25E-2, 00.5, 1..2]", "[0 0.5 15 0.25 0.5 (1 .. 2)]"),
        (r#""\t\"\'\\\u00e9\ud83d\ude00é""#, "\"\\t\\\"'\\\\é😀é\""),
        ("a_b__.c_[1]", "a_b__.c_[1]"),
        ("Box_(1)_", "(Box_ 1)_"),
        ("contains(a, Core.size(b))", "contains(a size(b))"),
        ("\u{feff}{a, \"b c\": ^d}", "{a ^d}"),
    ]);
}

#[test]
fn a_line_break_ends_a_statement_only_if_it_cannot_go_on() {
    for (text, statements) in [
        ("a = b\n- 1\n| f\n.c\n[2]", 1),
        ("a = f\n(1)", 1),
        ("a = 1..\nf(2)", 1),
        ("a\n[1] = 2", 1),
        ("f(a\n[1]=)", 1),
        ("return\n1", 1),
        ("if a {}\nelse {}", 1),
        ("for i in 1.. { x << i }\ncollect { x }", 1),
        ("attempt {}\nelse why {}\ncatch error {}", 1),
        ("a = b\n[c, d] = e", 2),
        ("a = b\r\n_ = c", 2),
        ("a = 1..\nb = 2", 2),
        ("a = 1..\nb[1].c_ += 2", 2),
        ("a = 1..\nb @ k + 1 = 2", 2),
        ("a = 1..\nb << 2", 2),
        ("a = 1..\n{b} = c", 2),
        ("a = 1..\nattempt {}", 2),
        ("a = b\n[c[1], c.d] = e", 2),
        ("a = 1..\nb.type %= 2", 2),
        ("for i in 1.. { break }\na = 1..{in: 2}.in", 2),
        ("trace\na = 1", 2),
        ("trace\nf(1)", 2),
        ("attempt {}\ncatch = attempt", 2),
        ("a = 1 // one\nb = 2; for {c} in d {};", 3),
    ] {
        let arena = Arena::new();
        let unit = parse(&arena, text, Mode::Program).unwrap_or_else(|error| panic!("{text}: {error:?}"));
        assert_eq!(unit.main.statements.len(), statements, "{text}");
    }
}

#[test]
fn errors_name_the_cause_and_point_at_it() {
    for (text, message, culprit) in [
        ("a = 1 /*\n*/ b = 2", "a line break or ';'", "b"),
        ("a = 1;; b = 2", "expected a statement", ";"),
        ("a = [1,]", "expected an expression", "]"),
        ("a = [1 2]", "',' or ']'", "2"),
        ("a = (1\n// end\n", "the end of the text", "1"),
        ("a = 007", "cannot start with 0", "007"),
        ("a = \"x\ny\"", "not closed", "\"x"),
        ("a = \"\\", "not closed", "\"\\"),
        ("a = \"\\é\"", "invalid escape", "\"\\é\""),
        ("a = \"\\u+123\"", "invalid escape", "\"\\u+123\""),
        ("a = \"\\ud800\"", "surrogate", "\"\\ud800\""),
        ("a = 1 /* b", "never closed", "/*"),
        ("a = 2 × 3", "unexpected character", "×"),
        ("a = b ^ 2", "'^' must stand", "^"),
        ("a = b ^and c", "'^' must stand", "^"),
        ("a = b.\ntype A", "the keyword 'type'", "type"),
        ("a = {Open: 1}", "expected a key", "Open"),
        ("for [a[1]] in b {}", "',' or ']'", "["),
        ("a = Box(1)", "cannot be called", "Box"),
        ("a + 1", "an assignment to 'a'", "+"),
        ("if a {", "never closed", "{"),
        ("for { break }", "must be 'sequential'", "for"),
        ("for a in b {} collect { c = sum }", "'=|'", "="),
        ("type A\na = 1", "expected a declaration", "a"),
        ("open compound A", "'function', 'procedure' or 'type'", "compound"),
        ("type A is B contains C", "not both", "contains"),
        ("function f(Number a)", "cannot have parameter types", "Number"),
        ("method f(a) (a is A and a is B or a is C) = 1", "needs parentheses", "or"),
    ] {
        let error = parse(&Arena::new(), text, Mode::Program).expect_err(text);
        assert!(error.message.contains(message), "{text}: {}", error.message);
        assert_eq!(&text[error.span.range()], culprit, "{text}");
    }
}

#[test]
fn an_outline_leaves_bodies_for_later() {
    let text = "function f(a=, {b}) =\n  typed + 1 // type A\n  type B\nmethod f(a=, b) default {\n  return +\n}";
    let arena = Arena::new();
    let unit = parse_outline(&arena, text).unwrap();
    assert_eq!((unit.functions.len(), unit.types.len()), (1, 1));
    let parsed = unit.methods.iter().map(|method| match method.body {
        Body::Skipped(span) => parse_body(&arena, text, span).is_ok(),
        _ => panic!("the body was parsed"),
    });
    assert_eq!(parsed.collect::<Vec<_>>(), [true, false]);
}

#[test]
fn columns_count_characters() {
    let lines = LineIndex::new("a\né b\n");
    assert_eq!([0, 1, 2, 5, 7].map(|offset| lines.line_and_column(offset)), [(1, 1), (1, 2), (2, 1), (2, 3), (3, 1)]);
}
