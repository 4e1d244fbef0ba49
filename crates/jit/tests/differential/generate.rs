//! Generates valid programs whose types change as they run.
//!
//! Each variable has a kind, so most operations succeed; within a kind, values widen, alias and go missing at random.
//! Templates name the kind of each hole: `<num>` is any expression of that kind, `<!num>` a variable to assign.

use fastrand::Rng;

/// Each kind's name, its leaves, and its compound expressions.
const KINDS: &[(&str, &[&str], &[&str])] = &[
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
        &["clip(<text> & <text>)", "(<bool> ? <text> : <text>)", "<row>.name"],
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
        &["(matrix([3, 3]) | [p, q] -> p * q + <num> | save)", "(<matrix> * <num> | save)"],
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
const STORED: &[&str] = &[
    "num", "num", "num", "bool", "opt", "text", "bits", "pair", "vec", "vec", "opts", "row", "table", "grid", "matrix",
    "shape", "shapes", "list", "lambda", "any", "anys",
];

const UPDATES: &[&str] = &[
    "<!num> += <num>",
    "<!num> = (<num> + <num>) % 9973",
    "<!vec>[at1(<same>, <num>)] = <num>",
    "<!vec>[at1(<same>, <num>)] += <num>",
    "<!vec>[<small>] = <num>",
    "<!vec> += <num>",
    "<!vec>[1..1] = [<num>]",
    "if size(<!vec>) < 30 { <same> &= [<num>] } else { <same>[4..] = [] }",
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

const DECLARATIONS: &str = "
function orZero(x) = x is None ? 0 : x
function isNone(x) = x is None
function isWhole(x) = x is Integer
function at1(a, i) = 1 + floor(abs(i)) % size(a)
function pick(a, i) = a[at1(a, i)]
function clip(s) = size(s) > 12 ? s[3..8] : s
function scaler(k) = v -> v * k
function indexer(a) = v -> pick(a, v)
function depthSum(n, x) = n == 0 ? x : depthSum(n - 1, x + 1) + n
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

struct Generator {
    rng: Rng,
    /// The kinds of this program's variables, `x0` and on.
    kinds: Vec<&'static str>,
    /// The counters of the enclosing loops.
    turns: Vec<String>,
    /// Whether variables have their first values yet.
    has_variables: bool,
    names: usize,
    /// Most programs are a statement or two, which is quick to compile and to understand when it fails.
    is_small: bool,
}

impl Generator {
    fn choose<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.rng.usize(..choices.len())]
    }

    fn variable(&mut self, kind: &str) -> Option<String> {
        let matching: Vec<usize> =
            (0..self.kinds.len()).filter(|&index| self.has_variables && self.kinds[index] == kind).collect();
        self.rng.choice(matching).map(|index| format!("x{index}"))
    }

    fn expression(&mut self, kind: &str, depth: u32) -> String {
        if kind == "turn" {
            return self.rng.choice(&self.turns).cloned().unwrap_or_else(|| "4".to_owned());
        }
        let (_, leaves, compounds) =
            KINDS.iter().find(|(name, ..)| *name == kind).unwrap_or_else(|| panic!("no kind {kind}"));
        let variable = self.variable(kind).filter(|_| self.rng.u32(..depth + 3) < 2);
        let template = self.choose(if depth == 0 || compounds.is_empty() { leaves } else { compounds });
        // Each lambda gets a parameter of its own, so that none hides another's.
        self.names += 1;
        let template =
            template.replace("v ->", &format!("v{} ->", self.names)).replace("(v ", &format!("(v{} ", self.names));
        let template = [" v ", " v)", "[v "]
            .iter()
            .fold(template, |text, place| text.replace(place, &place.replace('v', &format!("v{}", self.names))));
        variable.or_else(|| self.fill(&template, depth.saturating_sub(1))).expect("expressions assign nothing")
    }

    /// `None` if the template assigns a kind that the program has no variable of.
    fn fill(&mut self, mut template: &str, depth: u32) -> Option<String> {
        let (mut text, mut assigned) = (String::new(), String::new());
        while let Some((before, after)) = template.split_once('<') {
            text += before;
            let hole = after
                .split_once('>')
                .filter(|(hole, _)| hole.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'!'));
            let Some((hole, rest)) = hole else {
                (template, text) = (after, text + "<");
                continue;
            };
            if let Some(kind) = hole.strip_prefix('!') {
                assigned = self.variable(kind)?;
            }
            let depth = self.rng.u32(..=depth);
            text +=
                &if hole.starts_with('!') || hole == "same" { assigned.clone() } else { self.expression(hole, depth) };
            template = rest;
        }
        Some(text + template)
    }

    fn block(&mut self, depth: u32) -> String {
        (0..if self.is_small { 1 } else { self.rng.u32(1..4) }).map(|_| self.statement(depth) + "\n").collect()
    }

    /// A loop's counter, and `body` made with that in scope.
    fn with_turn(&mut self, body: impl FnOnce(&mut Self) -> String) -> (String, String) {
        self.names += 1;
        self.turns.push(format!("i{}", self.names));
        let body = body(self);
        (self.turns.pop().expect("it was pushed"), body)
    }

    fn sequential_loop(&mut self, depth: u32, turns: u32) -> String {
        let (turn, body) = self.with_turn(|this| {
            let exit = this.choose(&["", "", "", "if <late> { continue }\n", "if <late> and <bool> { break }\n"]);
            this.block(depth) + &this.fill(exit, 1).unwrap_or_default() + &this.block(depth)
        });
        let variables: Vec<String> = (0..self.kinds.len()).map(|index| format!("x{index}")).collect();
        let collection = if self.rng.u32(..4) == 0 { format!("(1..{turns} | save)") } else { format!("1..{turns}") };
        format!("for {turn} in {collection} sequential {} {{\n{body}}}", variables.join(", "))
    }

    fn parallel_loop(&mut self) -> Option<String> {
        let is_long = self.turns.is_empty() && self.rng.u32(..8) == 0;
        let (turn, body) = self.with_turn(|this| {
            this.fill("one << <num>\nif <bool> { other << <num> }", u32::from(!is_long) * 2).unwrap_or_default()
        });
        let (one, other) = (format!("one{turn}"), format!("other{turn}"));
        let body = body.replace("one <<", &format!("{one} <<")).replace("other <<", &format!("{other} <<"));
        let (reducer, saver) =
            (self.choose(&["sum", "max", "count", "Spread"]), self.choose(&["saveUnordered", "saveWithDefault(0)"]));
        let (turns, target) = (if is_long { 10_500 } else { self.rng.u32(1..12) }, self.variable("num")?);
        Some(format!(
            "for {turn} in 1..{turns} {{\n{body}\n}} collect {{\n{one} =| {reducer}\n{other} =| {saver}\n}}\n{target} = {one} + ({other} | sum)"
        ))
    }

    fn attempt(&mut self, block: String) -> String {
        self.names += 1;
        let (note, name) = (self.variable("any").unwrap_or_default(), format!("e{}", self.names));
        format!("attempt {{\n{block}}} else {name} {{ {note} = {name} }} catch {name} {{ {note} = {name} }}")
    }

    fn statement(&mut self, depth: u32) -> String {
        loop {
            let statement = match self.rng.u32(..if depth == 0 { 10 } else { 16 }) {
                0..3 => {
                    let index = self.rng.usize(..self.kinds.len());
                    Some(format!(
                        "x{index} = {}",
                        self.expression(self.kinds[index], if self.is_small { 2 } else { 3 })
                    ))
                }
                3..10 => {
                    let template = self.choose(UPDATES);
                    self.fill(template, if self.is_small { 1 } else { 2 })
                }
                10 | 11 => Some(format!(
                    "if {} {{\n{}}} else {{\n{}}}",
                    self.expression("bool", 2),
                    self.block(depth - 1),
                    self.block(depth - 1)
                )),
                12 => {
                    let turns = self.rng.u32(1..11);
                    Some(self.sequential_loop(depth - 1, turns))
                }
                13 => self.parallel_loop(),
                _ => {
                    let block = self.block(depth - 1);
                    Some(self.attempt(block))
                }
            };
            if let Some(statement) = statement {
                return statement;
            }
        }
    }
}

pub fn program(seed: u64) -> String {
    let mut generator = Generator {
        rng: Rng::with_seed(seed),
        kinds: vec!["num", "any"],
        turns: Vec::new(),
        has_variables: false,
        names: 0,
        is_small: !seed.is_multiple_of(64),
    };
    for _ in 0..generator.rng.u32(1..6) {
        let kind = generator.choose(STORED);
        generator.kinds.push(kind);
    }
    let mut text = "counter = cell(0)\n".to_owned();
    for (index, kind) in generator.kinds.clone().into_iter().enumerate() {
        text += &format!("x{index} = {}\n", generator.expression(kind, 0));
    }
    generator.has_variables = true;
    let variables: Vec<String> = (0..generator.kinds.len()).map(|index| format!("x{index}")).collect();
    // An error ends only the turn that it happens in, and the log keeps what each turn left.
    let (is_hot, guards_turns) = (generator.rng.u32(..12) == 0, generator.rng.u32(..3) > 0);
    let (turn, body) = generator.with_turn(|this| {
        let block = if this.is_small {
            this.block(u32::from(seed.is_multiple_of(4))) + &this.block(0)
        } else {
            this.block(if is_hot { 1 } else { 2 })
        };
        if guards_turns { this.attempt(block) + "\n" } else { block }
    });
    let (variables, turns) = (variables.join(", "), if is_hot { 300 } else { 14 });
    text += &format!(
        "log = []\nattempt {{\nfor {turn} in 1..{turns} sequential log, {variables} {{\n{body}if {turn} % 13 == 0 {{ log &= [[{variables}]] }}\n}}\n}} else {{ log = None }}\n"
    );
    if generator.rng.u32(..8) == 0 {
        text += &generator.parallel_loop().unwrap_or_default();
    }
    text + &format!("\nreturn [log, get(counter), {variables}]\n") + DECLARATIONS
}
