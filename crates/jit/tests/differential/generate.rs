//! Generates valid programs whose types change as they run.
//!
//! Each variable has a kind, so most operations succeed; within a kind, values widen, alias and go missing at random.

use crate::templates::{DECLARATIONS, KINDS, STORED, UPDATES};
use fastrand::Rng;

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
