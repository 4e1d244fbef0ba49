//! What is rejected, and the near misses that are not. A program has the inputs `n` and `xs`.

use crate::{compiled, try_compile};
use retroframe_compiler::Mode;

/// Each case is a program with the culprit between `«` and `»`, and part of the message or the help.
#[track_caller]
fn assert_rejected(cases: &[(&str, &str)]) {
    for &(marked, expected) in cases {
        let (before, rest) = marked.split_once('«').expect(marked);
        let (culprit, after) = rest.split_once('»').expect(marked);
        let Err(error) = try_compile(&[before, culprit, after].concat(), Mode::Program) else {
            panic!("accepted: {marked}")
        };
        assert!(format!("{}; {:?}", error.message, error.help).contains(expected), "{marked}\n{error:?}");
        assert_eq!(error.span.range(), before.len()..before.len() + culprit.len(), "{marked}\n{error:?}");
    }
}

#[test]
fn unknown_names() {
    assert_rejected(&[
        ("return «revrese»(xs)", "did you mean 'reverse'?"),
        ("return n is «Numbr»", "did you mean 'Number'?"),
        ("total = 1; return «totl»", "did you mean 'total'?"),
        ("return «true»", "did you mean 'True'?"),
        ("return «size»(1, 2)", "there is size(a)"),
        ("return xs | «size»", "a function is not a value"),
        ("return {«sum»}", "unknown variable"),
        ("return «Cor».size(xs)", "unknown module"),
        ("return «atIndex»(xs, 1)", "unknown function"),
        ("return Core.«atIndex»(xs, 1)", "unknown function"),
        ("return «LoopDone»", "unknown type"),
        ("function f() = «n»", "unknown variable"),
        ("return «Number»", "not a singleton"),
        ("return «Range»_(1)", "not a compound declared in this module"),
    ]);
}

#[test]
fn declarations() {
    assert_rejected(&[
        ("type A; singleton «A»", "declared twice"),
        ("function f(a, b); procedure «f»(c<<)", "declared twice with 2 arguments"),
        ("singleton A is «B»; type B", "must be declared before"),
        ("type A is «A»", "must be declared before"),
        ("singleton A is «Boolean»", "not open"),
        ("singleton A is «Number»", "not a union"),
        ("type A contains «Integer»", "cannot contain Integer"),
        ("compound A; method «reverse»(A) = 1", "not open"),
        ("method «size»(Number) = 1", "a type from this one"),
        ("compound A; method «add»(a, b) (a is A or b is None) = 1", "a type from this one"),
        ("compound A; method «size»(a) (a is not A) = 1", "a type from this one"),
        ("type A contains Number; method «size»(A) = 1", "a type from this one"),
        ("method «nothing»(a) = 1", "unknown function"),
        ("function f(a=); method «f»(a) = 1", "is inout"),
        ("function f(a); method f(a) («b» is None) = 1", "not a parameter"),
        ("function f(a); method f(a) (a is «Integer») = 1", "cannot test for Integer"),
        ("function f([a, b], «a») = b", "bound twice"),
        ("procedure f(Number «a»<<) {}", "cannot have a type"),
    ]);
}

#[test]
fn variables() {
    assert_rejected(&[
        ("sum = xs | «sum»; return sum", "write sum()"),
        ("if n { a = 1; return a }; return «a»", "not been given a value"),
        ("f = -> «a»; a = 1; return f", "not been given a value"),
        ("attempt { a = 1 } else { return «a» }; return a", "not been given a value"),
        ("for x in xs sequential { n = «n» + x }; return n", "sequential n"),
        ("for x in xs { «n» += x }; return n", "cannot be changed here"),
        ("for _ in xs { for _ in xs sequential «n» {} }; return n", "cannot be changed here"),
        ("for n in xs { break { return «n» } }", "inside the loop or the one outside"),
        ("for [a, «a»] in xs {}; return 1", "bound twice"),
        ("[a, {b: «a»}] = xs; return a", "twice"),
        ("[«xs»[1], xs] = n; return xs", "and to a part of it"),
        ("[«a»[1], b] = n; return b", "unknown variable"),
        ("[«xs»[1], b] = [1, next(xs=)]; return b", "cannot appear elsewhere"),
        ("for x in xs { [«n».a] = x }; return n", "cannot be changed here"),
        ("return {a: 1, «\"a\"»: 2}", "appears twice"),
    ]);
}

#[test]
fn inout_arguments() {
    assert_rejected(&[
        ("return [n, next(«n»=)]", "cannot appear elsewhere"),
        ("return [next(n=), -> «n»]", "cannot appear elsewhere"),
        ("return [xs ? n : 1, next(«n»=)]", "cannot appear elsewhere"),
        ("return next(«xs»[xs[1]]=)", "cannot appear elsewhere"),
        ("n.a = next(«n»=); return n", "cannot appear elsewhere"),
        ("[«n»] = next(n=); return n", "cannot appear elsewhere"),
        ("return next(«size(xs)»=)", "only a variable"),
        ("return «size»(xs=)", "is not inout"),
        ("return x -> next(«x»=)", "in a lambda"),
        ("for _ in xs {} collect { a =| next(«n»=) }; return a", "in a collector"),
        ("«size(xs)»; return 1", "is not used"),
        ("return «fail»", "no result"),
    ]);
}

#[test]
fn control_flow() {
    assert_rejected(&[
        ("if n { return 1 «}»", "missing 'return'"),
        ("for _ in xs sequential { break «}»", "missing 'return'"),
        ("«return»", "needs a value"),
        ("procedure p() = «1»", "cannot return a result"),
        ("return 1; «n = 2»", "can never run"),
        ("for sequential { break { return 1 } }; «return 2»", "can never run"),
        ("for _ in xs { «return 1» }", "break { return"),
        ("«for sequential» {}", "can never end"),
        ("for _ in xs { break { «continue» } }", "not inside a loop"),
        ("«break»", "not inside a loop"),
        ("return «x -> x» ? 1 : 2", "put its body in parentheses"),
        ("return n and «None»", "cannot be a condition"),
        ("return «3» is Number", "already known"),
    ]);
}

#[test]
fn collectors() {
    assert_rejected(&[
        ("«n» << 1; return n", "not a collector"),
        ("for _ in xs { for x in xs { «a» << x } } collect { a =| sum }; return a", "collect { a }"),
        ("for _ in xs { a << «a» } collect { a =| sum }; return a", "when its loop ends"),
        ("for _ in xs { break { return «a» } } collect { a =| sum }; return a", "not been given a value"),
        ("for _ in xs {} collect { a, «a» =| sum }; return a", "collected twice"),
        ("for _ in xs sequential «n» {} collect { n =| sum }; return n", "both sequential and collected"),
        ("procedure p(a<<) { p(«a[1]»<<) }", "only the name of a collector"),
    ]);
}

#[test]
fn lambdas_and_distribution() {
    assert_rejected(&[
        ("return x -> «#» + x", "without a parameter"),
        ("return -> [«x -> x»]", "cannot contain another lambda"),
        ("return «[^xs, ^xs, ^n]»", "more than two"),
        ("return «-^1»", "over a number"),
        ("xs[^«n»] = 1; return xs", "being assigned to"),
        ("concatUpdate(n=, ^«xs»); return n", "cannot distribute a procedure"),
    ]);
}

#[test]
fn near_misses_are_accepted() {
    for text in [
        "return next(n=) and next(n=) ? next(n=) : n ?: next(n=)",
        "for x in xs { if x { break { return x } } }",
        "if n { return 1 }; assert False",
        "if n { return 1 }; fail()",
        "assert False; return 1",
        "if True { return 1 }; return 2",
        "return [Core.sum, Core.size(xs), n is Core.Range]; function size(a) = a; compound Range",
        "compound A; method Core.add(a, b) (not (a is not A and b is not A)) = 1; function add(a, b) = 2",
        "for n in xs { a << n } collect { a =| sum }; return a",
        "for x in xs sequential n { n += x; break { return n } }",
        "return contains(xs, n)",
    ] {
        compiled(text);
    }
}

#[test]
fn eval_takes_a_final_expression() {
    for text in ["1 + n", "a = 1; a", "a = 1", "fail(); size(xs)", "fail()", "f(1); function f(a) = a", "3 is Integer"]
    {
        assert!(try_compile(text, Mode::Eval).expect(text).program.main.is_some());
    }
    assert!(try_compile("1; 2", Mode::Eval).is_err());
    assert!(try_compile("1 + n", Mode::Program).is_err());
}
