//! Random programs, for the verifier to check liveness against, and random damage, which must not cause a panic.

use crate::try_compile;
use retroframe_compiler::Mode;

struct Generator {
    state: u64,
}

impl Generator {
    fn new(seed: u64) -> Self {
        Generator { state: seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1 }
    }

    fn below(&mut self, bound: usize) -> usize {
        self.state ^= self.state << 13;
        self.state ^= self.state >> 7;
        self.state ^= self.state << 17;
        (self.state >> 32) as usize % bound
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.below(choices.len())]
    }

    /// Picks a template and fills in its capitals: a `V`ariable, an `E`xpression, a `B`lock, a `L`oop's body, or a
    /// block `O`utside the loop.
    fn expand(&mut self, templates: &[&str], depth: u32, loops: u32) -> String {
        let template = self.pick(templates);
        let fill = |letter| match letter {
            'V' => self.pick(&["a", "b", "c", "n", "xs"]).to_owned(),
            'E' if depth == 0 => self.expand(&["V", "V", "V", "True", "False"], 0, loops),
            'E' => self.expand(EXPRESSIONS, depth / 2, loops),
            'B' => self.block(depth.saturating_sub(1), loops),
            'L' => self.block(depth.saturating_sub(1), loops + 1),
            'O' => self.block(depth.saturating_sub(1), loops - 1),
            _ => letter.to_string(),
        };
        template.chars().map(fill).collect()
    }

    fn block(&mut self, depth: u32, loops: u32) -> String {
        let mut text = String::new();
        for _ in 0..self.below(3) {
            let kinds = if depth > 0 && self.below(2) == 0 { COMPOUND_STATEMENTS } else { SIMPLE_STATEMENTS };
            text += &self.expand(kinds, depth.min(3), loops);
            text += ";";
        }
        if self.below(3) == 0 {
            text += &self.expand(if loops == 0 { &["return E"] } else { LOOP_EXITS }, depth, loops);
        }
        format!("{{ {text} }}")
    }
}

const EXPRESSIONS: &[&str] = &[
    "V",
    "V",
    "(E <= E)",
    "(E and E)",
    "(E or not E)",
    "(E ? E : E)",
    "(E ?: E)",
    "V[E, E]",
    "(V is None)",
    "(V ^+^ E)",
    "size([V, ^V])",
    "size(_ -> E)",
    "size({p: E, q: E})",
];
const SIMPLE_STATEMENTS: &[&str] =
    &["V = E", "V = E", "V = V", "[a, b] = [b, E]", "{c, p: [_, n]} = E", "assert E", "trace V", "_ = E"];
const COMPOUND_STATEMENTS: &[&str] = &[
    "if E B",
    "if E B else if E B else B",
    "attempt B",
    "attempt B else a B catch b B",
    "a = n; a[E]_.p += E; _ = next(a[n]=)",
    "for _ in E L",
    "for _: _ in xs { c << E; if E L } collect { c =| sum }",
    "for _ in xs { a << E; for _ in E { a << E; if E L } collect { a } } collect { a =| sum }",
    "for _ in 1..E sequential L",
    "a = n; for _ in E sequential a L collect { b =| sum }",
    "b = n; for sequential b { if E { break }; if E L }",
];
const LOOP_EXITS: &[&str] = &["continue", "break", "break O"];

fn program(generator: &mut Generator) -> String {
    let body = generator.expand(&["if n { a = 1 }; b = 2; c = 3; if xs B; if n B; return E"], 4, 0);
    format!("{body}\nprocedure p([a, _]=, out<<) {{ out << a }}")
}

#[test]
fn generated_programs_pass_the_verifier() {
    let accepted = (0..6000).filter(|&seed| try_compile(&program(&mut Generator::new(seed)), Mode::Program).is_ok());
    let count = accepted.count();
    assert!(count > 2000, "only {count} compiled");
}

#[test]
fn damaged_programs_give_a_result_or_an_error_inside_the_text() {
    for seed in 0..6000 {
        let mut generator = Generator::new(seed);
        let mut text = program(&mut generator);
        let start = generator.below(text.len());
        let end = text.len().min(start + generator.below(4));
        let junk = ["", "\n", "é", "\"", "\\", "{", ")", "^", "=", "<<", "..", "->", "_", "#", " break ", "/*", "\0"];
        text.replace_range(start..end, generator.pick(&junk));
        if let Err(error) = try_compile(&text, [Mode::Program, Mode::Eval][generator.below(2)]) {
            assert!(text.get(error.span.range()).is_some(), "{text}\n{error:?}");
        }
    }
}
