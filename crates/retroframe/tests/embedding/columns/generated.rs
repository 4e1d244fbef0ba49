//! Programs composed at random. `COLUMN_PROGRAMS` says how many to try.

use super::{compare, compile};
use retroframe::internal::Columns;

/// `$T` stands for a table, `$R` a row, `$N` a number, `$G` groups of rows, `$X` anything and `$F` a field's name. In
/// `$r` and `$n`, the row `x` is in scope. The first choice of each has no holes.
const GRAMMAR: &[(char, &[&str])] = &[
    ('F', &["a", "b", "k", "a", "b"]),
    (
        'T',
        &[
            "t",
            "t",
            "(u | x -> {k: x.k, a: x.a, b: x.v})",
            "($T | filter(x -> $n > 1) | saveUnordered)",
            "($T | x -> $r | save)",
            "sortBy($T, x -> $n)",
            "($T | topN(2, x -> $n))",
            "($T | take(3))",
            "($T | save)[1..2]",
            "(($T | save) & [$R])",
            "[$R, $R]",
            "reverse($T | save)",
            "(flatten($G) | saveUnordered)",
            "($G[\"x\"] ?: [$R])",
            "kept($T)",
            "changed($T | save, $R)",
            "(withKeys($T) | [_, x] -> $r)",
            "(join($T | take(1), $T | take(1)) | -> #[2])",
            "get(cell($T))",
            "($T | orderBy(descending(\"$F\")))",
            "($T | innerJoin(u, \"k\") | save)",
            "(leftJoin($T, $T, \"$F\") | rename({a: \"old\", a_2: \"a\"}) | save)",
            "semiJoin($T, $T, {a: \"$F\"})",
            "($T | select([\"k\", \"a\", \"b\"]))",
            "($T | skipNone(\"c\") | without(\"s\"))",
            "($T | summarize(\"k\", {a: count, b: x -> ($n) | max}))",
            "($T | window(\"$F\", {a: rank(\"b\"), before: lag(1)}) | x -> orElse(x.before, $r))",
        ],
    ),
    (
        'G',
        &[
            "(t | groupBy(x -> x.k, save))",
            "($T | groupBy(x -> x.k, take(2)))",
            "($T | groupBy(x -> $n, x -> $r | save))",
            "($G | g -> (g | take(1)))",
            "indexed($T)",
        ],
    ),
    (
        'R',
        &[
            "(t | take(1))[1]",
            "($T | save)[2]",
            "($T | maxAt(\"$F\"))",
            "($T | top([x, y] -> $n > y.a))",
            "{k: \"x\", a: $N, b: 2}",
            "{row: $R}.row",
            "[$N, $R][2]",
            "($N > 1 ? $R : $R)",
            "(x -> $r)[$R][1]",
            "((x -> $r) @ $R)",
            "bumped($R)",
            "Box_($R)_",
            "found($T)",
            "waitFor(future(_ -> $R))",
            "[$R, $R][1 + $N % 2]",
            "($R & $R)",
            "($T | {row: lastValue, n: count}).row",
        ],
    ),
    ('r', &["x", "x", "$R", "{k: x.k, a: $n, b: x.b}", "bumped(x)", "[x][1]", "(x.a > 1 ? x : $R)"]),
    (
        'n',
        &[
            "x.a",
            "x.b",
            "size(x.s)",
            "(x @ name)",
            "(x.c ?: 0) is None ? 0 : 1",
            "x.a + $N",
            "orElse(lookup(x, \"c\"), 0)",
            "$r.b",
            "size(x)",
        ],
    ),
    (
        'N',
        &[
            "1",
            "size($T)",
            "$R.a",
            "$R.b",
            "($T | x -> ($n) | sum)",
            "($T^.b | max)",
            "($G | -> size(#) | sum)",
            "total($T)",
            "($R == $R ? 1 : 0)",
            "($G == $G ? 1 : 0)",
            "size($T | distinct)",
            "size(string($X))",
            "traced($X)",
            "tried($R)",
        ],
    ),
    ('X', &["0", "$N", "$N", "$N", "[$N, $N]", "$T^.$F", "($G | g -> g^.$F)", "{n: $N}", "keys($G)", "$R", "$T", "$G"]),
];

const DECLARATIONS: &str = "
compound Box
function bumped(row) { row.a += 1; return row }
function changed(rows, row) { rows[1] = row; rows[size(rows)].b = 0; return rows }
function traced(x) { trace x; return 1 }
function tried(row) { attempt { return row.c + 1 } catch { return 0 }; return 2 }
function kept(rows) {
  for row in rows { if row.a < 3 { out << row } } collect { out =| saveUnordered }
  return out
}
function indexed(rows) {
  m = newMap([])
  for row in rows sequential m { m[row.k] &= [row] }
  return m
}
function found(rows) {
  for row in rows sequential { if row.b < 6 { break { return row } } }
  return {k: \"z\", a: 0, b: 0}
}
function total(rows) {
  n = 0
  for _: row in rows sequential n { n += row.b }
  return n
}";

struct Generator(u64);

impl Generator {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    /// Each `x` takes the depth of its lambda as a suffix, since a lambda's parameter cannot hide another.
    fn expand(&mut self, mut symbol: char, depth: usize, mut scope: usize) -> String {
        // Now and then something of the wrong type, which must fail in the same place.
        if symbol.is_uppercase() && symbol != 'F' && self.below(40) == 0 {
            symbol = ['T', 'R', 'G', 'N'][self.below(4)];
        }
        let (_, choices) = GRAMMAR.iter().find(|(name, _)| *name == symbol).unwrap();
        let choice = choices[if depth == 0 { 0 } else { self.below(choices.len()) }];
        if choice.contains("x ->") || choice.contains("x] ->") || choice.contains("[x, y] ->") {
            scope = depth;
        }
        let (mut text, mut chars) = (String::new(), choice.chars().peekable());
        while let Some(char) = chars.next() {
            let is_alone = |other: Option<char>| other.is_none_or(|other| !other.is_alphanumeric() && other != '"');
            match char {
                '$' => text += &self.expand(chars.next().unwrap(), depth.saturating_sub(1), scope),
                'x' | 'y' | 'g' if is_alone(text.chars().last()) && is_alone(chars.peek().copied()) => {
                    text += &format!("{char}{scope}");
                }
                _ => text.push(char),
            }
        }
        text
    }
}

#[test]
fn skipping_columns_changes_nothing() {
    let count: u64 = std::env::var("COLUMN_PROGRAMS").map_or(150, |count| count.parse().unwrap());
    let mut telling = 0;
    for seed in 0..count {
        let text = Generator(seed).expand('X', 3 + seed as usize % 4, 0) + DECLARATIONS;
        let Ok(program) = compile(&text) else { continue };
        let (columns, outcome) = compare(&text, &program, seed % 3 == 0);
        let skips_some = matches!(&columns[0], Columns::Only(names) if !names.is_empty());
        telling += u64::from(skips_some && outcome.starts_with("Ok"));
    }
    assert!(telling > count / 4, "only {telling} of {count} programs both ran and read some columns");
}
