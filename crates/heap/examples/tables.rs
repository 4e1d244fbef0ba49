//! A small Lisp with mutable hash tables and closures, in safe code: `cargo run --example tables`.
//!
//! A table is a cell that holds an array, and a scope is a table. A closure is a foreign object that holds its
//! scope, so a recursive function is a cycle, which the heap collects.
#![forbid(unsafe_code)]

use retroframe_heap::{Heap, Mutator, Site, Symbol, Value};
use std::hash::{BuildHasher, RandomState};
use std::iter::Peekable;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const NIL: Value = Value::symbol(Symbol(1));
const MAX_DEPTH: usize = 200;

enum Expression {
    Number(i32),
    Text(String),
    Name(String),
    List(Arc<[Expression]>),
}

fn parse<'a>(tokens: &mut Peekable<impl Iterator<Item = &'a str>>, depth: usize) -> Result<Expression> {
    Ok(match tokens.next().ok_or("a `)` is missing")? {
        "(" if depth == MAX_DEPTH => return Err("the program is nested too deeply".into()),
        "(" => {
            let mut items = Vec::new();
            while tokens.next_if_eq(&")").is_none() {
                items.push(parse(tokens, depth + 1)?);
            }
            Expression::List(items.into())
        }
        token => match (token.parse(), token.strip_prefix('\'')) {
            (Ok(number), _) => Expression::Number(number),
            (_, Some(text)) => Expression::Text(text.to_owned()),
            _ => Expression::Name(token.to_owned()),
        },
    })
}

/// Texts are equal by content, and everything else by identity.
fn is_equal(a: &Value, b: &Value) -> bool {
    (a.as_str(), a.identity()) == (b.as_str(), b.identity())
}

/// A table's array is its size, and then a key and a value for each bucket. At most half of the buckets are in use.
#[derive(Default)]
struct Tables {
    site: Site,
    hasher: RandomState,
}

impl Tables {
    fn buckets(&self, mutator: &Mutator, count: usize) -> Result<Value> {
        let mut array = mutator.filled(&self.site, 1 + 2 * count, &NIL)?;
        mutator.set(&mut array, 0, Value::int(0))?;
        Ok(array)
    }

    fn make(&self, mutator: &Mutator) -> Result<Value> {
        Ok(mutator.cell(&self.site, self.buckets(mutator, 8)?))
    }

    /// The index of the key's bucket, whether the key is there, and the number of buckets.
    fn find(&self, mutator: &Mutator, table: &Value, key: &Value) -> Result<(usize, bool, usize)> {
        let count = mutator.len(&mutator.load(table)?)? / 2;
        let mut bucket = self.hasher.hash_one((key.as_str(), key.identity())) as usize % count;
        loop {
            let found = mutator.get_in(table, 1 + 2 * bucket)?;
            if found.is_identical(&NIL) || is_equal(&found, key) {
                return Ok((1 + 2 * bucket, !found.is_identical(&NIL), count));
            }
            bucket = (bucket + 1) % count;
        }
    }

    fn get(&self, mutator: &Mutator, table: &Value, key: &Value) -> Result<Option<Value>> {
        let (index, is_there, _) = self.find(mutator, table, key)?;
        Ok(is_there.then(|| mutator.get_in(table, index + 1)).transpose()?)
    }

    fn put(&self, mutator: &Mutator, table: &Value, key: Value, value: Value) -> Result<()> {
        if key.is_identical(&NIL) {
            return Err("nil cannot be a key".into());
        }
        let (index, is_there, count) = self.find(mutator, table, &key)?;
        mutator.set_in(table, index + 1, value)?;
        if is_there {
            return Ok(());
        }
        let size = number(&mutator.get_in(table, 0)?)? + 1;
        mutator.set_in(table, index, key)?;
        mutator.set_in(table, 0, Value::int(size))?;
        if 2 * size as usize > count {
            let old = mutator.load(table)?;
            mutator.store(table, self.buckets(mutator, 2 * count)?)?;
            let mut entries = mutator.iter(&old)?.skip(1);
            while let (Some(key), Some(value)) = (entries.next(), entries.next()) {
                if !key.is_identical(&NIL) {
                    self.put(mutator, table, key, value)?;
                }
            }
        }
        Ok(())
    }
}

fn number(value: &Value) -> Result<i32> {
    value.as_int().ok_or_else(|| format!("{value:?} is not a number").into())
}

/// A closure's code: the whole `(fn (parameters) body)`.
struct Code(Arc<[Expression]>);

/// A scope is a table of its variables, which has the enclosing scope under this key.
const OUTER: Value = Value::symbol(Symbol(2));

struct Lisp {
    mutator: Mutator,
    tables: Tables,
}

impl Lisp {
    fn new(heap: &Heap) -> Lisp {
        Lisp { mutator: heap.enter(), tables: Tables::default() }
    }

    fn run(&mut self, source: &str) -> Result<Value> {
        let spaced = format!("(do {source})").replace('(', " ( ").replace(')', " ) ");
        let (program, scope) = (parse(&mut spaced.split_whitespace().peekable(), 0)?, self.tables.make(&self.mutator)?);
        self.evaluate(&program, &scope, 0)
    }

    /// The scope that has a variable, and its value there.
    fn look_up(&self, name: &Value, scope: &Value) -> Result<(Value, Value)> {
        let mut scope = scope.clone();
        loop {
            if let Some(value) = self.tables.get(&self.mutator, &scope, name)? {
                return Ok((scope, value));
            }
            scope =
                self.tables.get(&self.mutator, &scope, &OUTER)?.ok_or_else(|| format!("{name:?} is not defined"))?;
        }
    }

    fn evaluate(&mut self, expression: &Expression, scope: &Value, depth: usize) -> Result<Value> {
        if self.mutator.needs_attention() {
            self.mutator.synchronise()?;
        }
        match expression {
            Expression::Number(number) => Ok(Value::int(*number)),
            Expression::Text(text) => Ok(self.mutator.text(text)?),
            Expression::Name(name) if name == "nil" => Ok(NIL),
            Expression::Name(name) => Ok(self.look_up(&self.mutator.text(name)?, scope)?.1),
            Expression::List(_) if depth >= MAX_DEPTH => Err("calls are nested too deeply".into()),
            Expression::List(items) => self.evaluate_list(items, scope, depth + 1),
        }
    }

    fn evaluate_list(&mut self, items: &Arc<[Expression]>, scope: &Value, depth: usize) -> Result<Value> {
        let [Expression::Name(head), rest @ ..] = &items[..] else { return Err("a list starts with a name".into()) };
        let mut evaluate = |expression| self.evaluate(expression, scope, depth);
        match (head.as_str(), rest) {
            ("do", _) => rest.iter().try_fold(NIL, |_, step| evaluate(step)),
            ("if", [test, then, otherwise]) => {
                let is_nil = evaluate(test)?.is_identical(&NIL);
                evaluate(if is_nil { otherwise } else { then })
            }
            ("while", [test, body @ ..]) => {
                while !evaluate(test)?.is_identical(&NIL) {
                    body.iter().try_for_each(|step| evaluate(step).map(drop))?;
                }
                Ok(NIL)
            }
            ("let" | "set", [Expression::Name(name), value]) => {
                let (value, name) = (evaluate(value)?, self.mutator.text(name)?);
                let scope = if head == "let" { scope.clone() } else { self.look_up(&name, scope)?.0 };
                self.tables.put(&self.mutator, &scope, name, value).map(|()| NIL)
            }
            ("fn", _) => Ok(self.mutator.foreign_holding(Code(items.clone()), scope.clone())),
            _ => {
                let arguments = rest.iter().map(evaluate).collect::<Result<Vec<_>>>()?;
                self.apply(head, &arguments, scope, depth)
            }
        }
    }

    fn apply(&mut self, name: &str, arguments: &[Value], scope: &Value, depth: usize) -> Result<Value> {
        let (mutator, tables) = (&self.mutator, &self.tables);
        let truth = |holds: bool| Ok(if holds { Value::int(1) } else { NIL });
        match (name, arguments) {
            ("+", [a, b]) => Ok(Value::int(number(a)?.checked_add(number(b)?).ok_or("the sum is too large")?)),
            ("<", [a, b]) => truth(number(a)? < number(b)?),
            ("=", [a, b]) => truth(is_equal(a, b)),
            ("table", []) => tables.make(mutator),
            ("get", [table, key]) => Ok(tables.get(mutator, table, key)?.unwrap_or(NIL)),
            ("put", [table, key, value]) => tables.put(mutator, table, key.clone(), value.clone()).map(|()| NIL),
            _ => self.call(&self.look_up(&mutator.text(name)?, scope)?.1, arguments, depth),
        }
    }

    fn call(&mut self, closure: &Value, arguments: &[Value], depth: usize) -> Result<Value> {
        let (Code(code), outer) = closure.as_foreign().zip(closure.held()).ok_or("only a function can be called")?;
        let [_, Expression::List(parameters), body] = &code[..] else {
            return Err("expected (fn (names) body)".into());
        };
        if parameters.len() != arguments.len() {
            return Err(format!("expected {} arguments", parameters.len()).into());
        }
        let scope = self.tables.make(&self.mutator)?;
        self.tables.put(&self.mutator, &scope, OUTER, outer.clone())?;
        for (parameter, argument) in parameters.iter().zip(arguments) {
            let Expression::Name(name) = parameter else { return Err("a parameter is a name".into()) };
            self.tables.put(&self.mutator, &scope, self.mutator.text(name)?, argument.clone())?;
        }
        self.evaluate(body, &scope, depth)
    }
}

const WORDS: &str = "
    (let counts (table))
    (let count (fn (word) (put counts word (+ 1 (if (get counts word) (get counts word) 0)))))
    (count 'to) (count 'be) (count 'or) (count 'not) (count 'to) (count 'be)
    (get counts 'be)";

/// Builds a doubly linked list, and sums it backwards.
const LIST: &str = "
    (let last (table)) (let n 0) (let sum 0)
    (while (< n 1000)
        (let node (table)) (set n (+ n 1))
        (put node 'value n) (put node 'before last) (put last 'after node) (set last node))
    (while (get last 'before) (set sum (+ sum (get last 'value))) (set last (get last 'before)))
    sum";

/// Each call leaves a closure and its scope, which refer to each other.
const CLOSURES: &str = "
    (let counter (fn (n) (do (let next (fn () (do (set n (+ n 1)) n))) next)))
    (let i 0)
    (while (< i 10000) (let next (counter i)) (set i (next)))
    i";

fn main() -> Result<()> {
    let heap = Heap::new();
    for source in [WORDS, LIST, CLOSURES] {
        println!("{:?}", Lisp::new(&heap).run(source)?);
    }
    println!("{} cells collected, {} bytes left", heap.statistics().cells_collected, heap.live_bytes());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use retroframe_heap::Budget;

    #[test]
    fn programs_give_their_results_in_bounded_memory_and_leave_nothing() {
        let by_identity = "(let t (table)) (let a (table)) (put t a 1) (put t (table) 2) (put a 'x t) (get t a)";
        for (source, expected) in [(WORDS, 2), (LIST, 500_500), (CLOSURES, 10_000), (by_identity, 1)] {
            let heap = Heap::new();
            let mut lisp = Lisp { mutator: heap.enter_with(&Budget::new(2 << 20)), tables: Tables::default() };
            assert_eq!(lisp.run(source).unwrap().as_int(), Some(expected));
            drop(lisp);
            assert_eq!(heap.live_bytes(), 0);
        }
    }

    #[test]
    fn errors_leave_nothing_either() {
        let heap = Heap::new();
        heap.set_stress(true);
        let error = Lisp::new(&heap).run("(let f (fn (n) (+ n 'one))) (f 1)").unwrap_err();
        assert_eq!((error.to_string().as_str(), heap.live_bytes()), ("\"one\" is not a number", 0));
    }
}
