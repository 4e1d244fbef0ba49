//! The pieces that generated programs are made of.
//!
//! A template names the kind of each hole: `<num>` is any expression of that kind, `<!num>` a variable to assign, and
//! `<same>` that variable again.

/// Each kind's name, its leaves, and its compound expressions.
pub const KINDS: &[(&str, &[&str], &[&str])] = &[
    (
        "num",
        &[
            "0",
            "1",
            "2",
            "3",
            "-1",
            "7",
            "100",
            "127",
            "250",
            "-200",
            "40000",
            "2147483647",
            "0.5",
            "-2.25",
            "1e15",
            "<turn>",
            "<turn>",
            "<turn>",
        ],
        &[
            "(<num> + <num>)",
            "(<num> - <num>)",
            "((<num> * <num>) % 1000003)",
            "(<num> * <num>)",
            "(<num> / <positive>)",
            "(<num> / 2)",
            "(<num> % <positive>)",
            "(<num> % -7)",
            "(<whole> % <divisor>)",
            "div(<whole>, <divisor>)",
            "ordered(<whole>, <whole>, <whole>)",
            "around(<vec>, <whole>)",
            "neighbours(<matrix>, <small>, <whole>)",
            "(<matrix>[1..2, 2..] | sum)",
            "(<map>[<key>] ?: 0)",
            "evaluate(<tree>)",
            "letters(<text>, <char>)",
            "div(<num>, <positive>)",
            "div(<num>, -3)",
            "(-<num>)",
            "((<num>) ** 2)",
            "floor(<num>)",
            "ceiling(<num> / 4)",
            "abs(<num>)",
            "sqrt(abs(<num>))",
            "min(<num>, <num>)",
            "max(<num>, <num>)",
            "(<bool> ? <num> : <num>)",
            "(<late> ? <num> : <num>)",
            "orZero(<opt>)",
            "pick(<vec>, <num>)",
            "pick(<pair>, <num>)",
            "<vec>[1]",
            "<pair>[2]",
            "size(<vec>)",
            "size(<text>)",
            "(<vec> | sum)",
            "(<vec> | max)",
            "(<vec> | filter(v -> v > <num>) | count)",
            "(<vec> * <num> | sum)",
            "(withKeys(<vec>) | minAt([2]))[1][1]",
            "<row>.a",
            "(<table> | r -> r.a + orZero(r.b) | sum)",
            "<matrix>[1, 2]",
            "(<matrix>[.., 2] | sum)",
            "area(<shape>)",
            "total(<list>)",
            "weigh(<any>)",
            "(<lambda> @ <num>)",
            "depthSum(<small>, <num>)",
            "number(<bits>)",
            "(<vec> | Spread)",
            "waitFor(future(-> <plain>))",
            "(codePoints(<text>) | sum)",
        ],
    ),
    ("plain", &["<turn>", "(<turn> * 0.5)", "5"], &[]),
    ("positive", &["2", "3", "8", "1000", "0.25"], &["(abs(<num>) + 1)"]),
    (
        "whole",
        &["<turn>", "<small>", "(3 - <turn>)", "(<turn> * 200000000)"],
        &["(<whole> + 1)", "(<whole> - <whole>)", "min(<whole>, <whole>)", "size(<vec>)", "floor(<num> % 50)"],
    ),
    ("divisor", &["(<turn> % 3 + 1)", "(<late> ? -3 : 5)", "(<turn> % 4 - 5)", "(<turn> - 12)"], &[]),
    ("key", &["<small>", "<char>"], &["<text>", "[<small>, <small>]"]),
    ("map", &["newMap(0)"], &["(<bool> ? <map> : <map>)"]),
    ("char", &["\"a\"", "\"abcab\"[1 + <turn> % 5]"], &["(<text> & \"b\")[1]", "(\"ab\" & <text>)[1 + <small>]"]),
    (
        "tree",
        &["Leaf_(1)"],
        &["Leaf_(<num>)", "grown(<tree>, <whole>)", "mirrored(<tree>)", "Fork_({l: <tree>, r: Leaf_(2)})"],
    ),
    ("small", &["0", "2", "5"], &["(<turn> % 6)"]),
    ("late", &["(<turn> == 9)", "(<turn> > 6)", "(<turn> % 5 == 4)", "(<turn> == 230)"], &[]),
    (
        "bool",
        &["(<turn> % 2 == 0)", "<late>"],
        &[
            "(<num> < <num>)",
            "(<num> == <num>)",
            "(<num> >= <num>)",
            "(<bool> and <bool>)",
            "(<bool> or <bool>)",
            "(not <bool>)",
            "isNone(<opt>)",
            "(<any> == <any>)",
            "(<text> == <text>)",
            "(<text> == \"aa\")",
            "(<char> == <char>)",
            "(<char> < <char>)",
            "(<char> <= <text>)",
            "(<whole> <= <whole>)",
            "isWhole(<num>)",
            "(<vec> | v -> v > <num> | anyTrue)",
        ],
    ),
    (
        "opt",
        &["None", "<num>"],
        &[
            "(<bool> ? <num> : None)",
            "sqrt(<num>)",
            "(<num> % <small>)",
            "(<small> / <small>)",
            "<row>.b",
            "pick(<opts>, <num>)",
        ],
    ),
    (
        "text",
        &["\"\"", "\"a\"", "\"h\u{e9}llo\""],
        &["clip(<text> & <text>)", "(<bool> ? <text> : <text>)", "<row>.name", "<char>"],
    ),
    (
        "bits",
        &["u32(5)", "u32(4000000000)"],
        &[
            "u32(floor(abs(<turn>)))",
            "uAdd(<bits>, <bits>).low",
            "uMultiply(<bits>, <bits>).high",
            "bitRotate(<bits>, <small>)",
            "bitAnd(<bits>, bitInvert(<bits>))",
        ],
    ),
    (
        "pair",
        &["[1, 2]", "[0.5, 300]"],
        &[
            "[<num>, <num>]",
            "(<pair> + <pair> | save)",
            "(<pair> * <num> | save)",
            "(<bool> ? <pair> : <pair>)",
            "<row>.at",
        ],
    ),
    (
        "vec",
        &["[3, 1, 2]", "(1..9 | save)", "newMatrix([6], 0)"],
        &[
            "newMatrix([<small> + 1], <num>)",
            "(<vec> | v -> v + <num> | save)",
            "(1..7 | v -> v * <num> | saveSequential)",
            "(<vec>[1..1] & <pair> | save)",
            "(reverse(<vec>) | save)",
            "longSlice(<vec>, 1 + <small>)",
            "pick(<grid>, <num>)",
            "<row>.items",
            "(<bool> ? <vec> : <vec>)",
            "<pair>",
        ],
    ),
    ("opts", &["[None, 1]", "newMatrix([7], None)"], &["(1..6 | v -> (v % 2 == 0 ? <opt> : v) | save)"]),
    (
        "row",
        &["{a: 1, b: None, name: \"n\", at: [0, 0], items: [1]}"],
        &[
            "{a: <num>, b: <opt>, name: <text>, at: <pair>, items: <vec>}",
            "pick(<table>, <num>)",
            "(<table> | maxAt(\"a\"))",
        ],
    ),
    ("table", &["newMatrix([5], <row>)"], &["(1..6 | v -> replaceElement(<row>, \"a\", v) | save)", "[<row>, <row>]"]),
    ("grid", &["(1..5 | v -> newMatrix([v + 4], v) | save)"], &["newMatrix([6], <vec>)", "[<vec>, <vec>]"]),
    (
        "matrix",
        &["newMatrix([2, 3], 0)"],
        &[
            "(matrix([3, 3]) | [p, q] -> p * q + <num> | save)",
            "(<matrix> * <num> | save)",
            "shifted(<matrix>[1, 2], <small>)",
        ],
    ),
    (
        "shape",
        &["Dot", "Disc_(2)"],
        &["Disc_(<num>)", "Box_({w: <num>, h: <num>})", "pick(<shapes>, <num>)", "(<bool> ? <shape> : <shape>)"],
    ),
    ("shapes", &["newMatrix([6], Dot)"], &["(1..7 | v -> (v % 3 == 0 ? <shape> : <shape>) | save)"]),
    ("list", &["None"], &["cons(<num>, <list>)", "tail(<list>)", "(<bool> ? <list> : <list>)"]),
    ("lambda", &["(v -> v + 1)"], &["scaler(<num>)", "indexer(<vec>)", "(<bool> ? <lambda> : <lambda>)"]),
    (
        "any",
        &["True", "<num>", "<text>"],
        &[
            "<opt>",
            "<pair>",
            "<vec>",
            "<row>",
            "<shape>",
            "<list>",
            "<bool>",
            "<bits>",
            "pick(<anys>, <num>)",
            "(<late> ? <any> : <any>)",
        ],
    ),
    ("anys", &["newMatrix([5], 0)"], &["[<num>, <text>, <shape>]"]),
];

/// Kinds that have variables.
pub const STORED: &[&str] = &[
    "num", "num", "num", "bool", "opt", "text", "bits", "pair", "vec", "vec", "opts", "row", "table", "grid", "matrix",
    "shape", "shapes", "list", "lambda", "any", "anys", "map", "tree",
];

pub const UPDATES: &[&str] = &[
    "<!num> += <num>",
    "<!num> = (<num> + <num>) % 9973",
    "<!vec>[at1(<same>, <num>)] = <num>",
    "<!vec>[at1(<same>, <num>)] += <num>",
    "<!vec>[<small>] = <num>",
    "<!vec> += <num>",
    "<!vec>[1..1] = [<num>]",
    "if size(<!vec>) < 30 { <same> &= [<num>] } else { <same>[4..] = [] }",
    "dropLast(<!vec>=, <plain>)",
    "dropLast(<!opts>=, <late> ? None : <plain>)",
    "dropLast(<!table>=, {a: <plain>, b: None, name: \"p\", at: [0, 1], items: [2]})",
    "<!vec>[..2] = <pair>",
    "<!matrix>[1, 2..3] -= <pair>",
    "<!map>[<key>] += <small>",
    "<!map>[<key>] = <late> ? Absent : <num>",
    "<!pair> *= 0.5",
    "<!pair>[at1(<same>, <num>)] = <num>",
    "<!opts>[at1(<same>, <num>)] = <opt>",
    "<!row>.a += <num>",
    "<!row>.b = <opt>",
    "<!row>.items[1] = <num>",
    "<!table>[at1(<same>, <num>)] = <row>",
    "<!table>[at1(<same>, <num>)].a += <num>",
    "<!table>[at1(<same>, <num>)].b = <opt>",
    "<!table>[1].at += <pair>",
    "<!table>[2].items[1] += <num>",
    "<!table>[1].name = <text>",
    "if size(<!table>) < 12 { <same> &= [<row>] }",
    "<!grid>[at1(<same>, <num>)][1] += <num>",
    "<!grid>[at1(<same>, <num>)] = <vec>",
    "<!matrix>[2, 1 + <turn> % 3] += <num>",
    "<!shapes>[at1(<same>, <num>)] = <shape>",
    "<!anys>[at1(<same>, <num>)] = <any>",
    "swapEnds(<!vec>=)",
    "swapEnds(<!table>=)",
    "swapEnds(<!shapes>=)",
    "swapEnds(<!grid>[1]=)",
    "stir(<!vec>=, <small>)",
    "update(counter, v -> v + <plain>)",
    "if <late> { fail(<any>) }",
    "failIfOdd(<small>, <late>)",
    "assert <num> != 250",
];

pub const DECLARATIONS: &str = "
function orZero(x) = x is None ? 0 : x
function isNone(x) = x is None
function isWhole(x) = x is Integer
function at1(a, i) = 1 + floor(abs(i)) % size(a)
function pick(a, i) = a[at1(a, i)]
function clip(s) = size(s) > 12 ? s[3..8] : s
function scaler(k) = v -> v * k
function indexer(a) = v -> pick(a, v)
function depthSum(n, x) = n == 0 ? x : depthSum(n - 1, x + 1) + n
function ordered(a, b, c) = a < b and b <= c ? (a + 1 < c ? 1 : 2) + (c - 1 >= a ? 4 : 8) : (a - 2 > c ? a * b - b * a : a * b)
function around(a, i) = i >= 1 and i < size(a) ? a[i] + a[i + 1] - a[i - 1 + 1] : (i > 3 ? a[i - 3] : 0)
function neighbours(m, i, j) = i > 0 and j <= 3 ? m[i, j] + m[i, 1] * m[i, j] : m[1, 1]
function letters(s, c) = s | x -> (x == c ? 1 : (x < c ? 10 : 100)) | sum
function longSlice(a, first) = (1..40 | i -> pick(a, i) | save)[first..38] | save
function shifted(x, k) {
  m = matrix([3, 14]) | [p, q] -> (q == 13 ? x : p * q) | save
  m[2.., ..9] = m[..2, (1 + k)++9] - reverse(m, 2)[2.., 6..]
  return m[2.., 3..] | save
}
procedure dropLast(a=, x) {
  last = a[size(a)]
  a[size(a)..] = []
  a &= [x]
  a[1] = last
}
compound Leaf
compound Fork
function evaluate(t)
method evaluate(Leaf t) = t_
method evaluate(Fork t) = evaluate(t_.l) - evaluate(t_.r)
function mirrored(t) = t is Leaf ? t : Fork_({l: t_.r, r: mirrored(t_.l)})
function grown(t, n) {
  if t is Leaf { return n % 3 == 0 ? t : Fork_({l: t, r: Leaf_(n)}) }
  if n % 7 == 0 { return t_.l }
  return Fork_({l: grown(t_.r, n + 1), r: t_.l})
}
compound Cons
function cons(x, list) = length(list) > 20 ? None : Cons_({x, list})
function tail(list) = list is None ? None : list_.list
function length(list) = list is None ? 0 : 1 + length(list_.list)
function total(list) {
  t = 0
  for sequential list, t {
    if list is None { break }
    t += list_.x
    list = list_.list
  }
  return t
}
singleton Dot
compound Disc
compound Box
function area(s)
method area(Dot) = 0
method area(Disc d) = 3 * d_
method area(Box b) = b_.w + b_.h
function weigh(x)
method weigh(Number x) = x
method weigh(String s) = size(s)
method weigh(Array a) = size(a)
method weigh(_) default = 1
procedure swapEnds(a=) {
  first = a[1]
  a[1] = a[size(a)]
  a[size(a)] = first
}
procedure stir(a=, n) {
  if n > 0 {
    a[at1(a, n)] += n
    stir(a=, n - 1)
  }
}
procedure failIfOdd(n, really) {
  if n > 1 { failIfOdd(n - 2, really) } else if n == 1 and really { fail(n) }
}
singleton Spread is Reducer
method emptyState(Spread) = [0, 0]
method nextState(Spread, [n, t], v) = [n + 1, t + v]
method combineStates(Spread, a, b) = a + b | save
method finalResult(Spread, [n, t]) = t / n
";
