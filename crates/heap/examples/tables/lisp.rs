//! The interpreter, on any [`Memory`]. A scope is a table, and a closure holds its scope.

use super::memory::{Memory, NIL, Result};
use super::syntax::{Expression, Form, MAX_DEPTH, OUTER, Program};
use super::table;
use std::str::SplitAsciiWhitespace;

/// Counts each word of its input, and gives the largest count.
pub const WORDS: &str = "
    (let counts (table)) (let most 0) (let word (read))
    (while word
        (let count (get counts word))
        (set count (if count (+ count 1) 1))
        (put counts word count)
        (if (< most count) (set most count) nil)
        (set word (read)))
    most";

/// Builds a doubly linked list of the length that it reads, and counts the nodes as it unlinks them from the end.
pub const LIST: &str = "
    (let length (read)) (let last (table)) (let n 0) (let sum 0)
    (while (< n length)
        (let node (table)) (set n (+ n 1))
        (put node 'value 1) (put node 'before last) (put last 'after node) (set last node))
    (while (get last 'before)
        (set node last) (set sum (+ sum (get node 'value))) (set last (get node 'before))
        (put node 'before nil) (put last 'after nil))
    sum";

/// Runs a program that gives a number.
pub fn run<M: Memory>(memory: &mut M, source: &str, input: &str) -> Result<i32> {
    let ((program, main), scope) = (Program::parse(source)?, table::make(memory)?);
    number::<M>(&Lisp { memory, program: &program, input: input.split_ascii_whitespace() }.evaluate(&main, &scope, 0)?)
}

fn number<M: Memory>(value: &M::Value) -> Result<i32> {
    Ok(M::as_number(value).ok_or("expected a number")?)
}

struct Lisp<'a, M> {
    memory: &'a mut M,
    program: &'a Program,
    input: SplitAsciiWhitespace<'a>,
}

impl<M: Memory> Lisp<'_, M> {
    /// The scope that has a variable, and its value there.
    fn look_up(&self, name: u16, scope: &M::Value) -> Result<(M::Value, M::Value)> {
        let mut scope = scope.clone();
        loop {
            if let Some(value) = table::get(self.memory, &scope, &M::symbol(name))? {
                return Ok((scope, value));
            }
            let outer = table::get(self.memory, &scope, &M::symbol(OUTER))?;
            scope = outer.ok_or_else(|| format!("`{}` is not defined", self.program.name(name)))?;
        }
    }

    fn evaluate(&mut self, expression: &Expression, scope: &M::Value, depth: usize) -> Result<M::Value> {
        match *expression {
            Expression::Nil => Ok(M::symbol(NIL)),
            Expression::Number(number) => Ok(M::number(number)),
            Expression::Quoted(symbol) => Ok(M::symbol(symbol)),
            Expression::Name(name) => Ok(self.look_up(name, scope)?.1),
            Expression::Function(function) => Ok(self.memory.closure(function, scope.clone())),
            Expression::List(..) if depth >= MAX_DEPTH => Err("calls are nested too deeply".into()),
            Expression::List(form, ref items) => self.evaluate_list(form, items, scope, depth + 1),
        }
    }

    fn evaluate_list(&mut self, form: Form, items: &[Expression], scope: &M::Value, depth: usize) -> Result<M::Value> {
        let mut evaluate = |expression| self.evaluate(expression, scope, depth);
        let nil = |()| M::symbol(NIL);
        match (form, items) {
            (Form::Do, _) => items.iter().try_fold(M::symbol(NIL), |_, step| evaluate(step)),
            (Form::If, [test, then, otherwise]) => {
                let is_nil = M::is_nil(&evaluate(test)?);
                evaluate(if is_nil { otherwise } else { then })
            }
            (Form::While, [test, body @ ..]) => {
                while !M::is_nil(&self.evaluate(test, scope, depth)?) {
                    self.memory.poll()?;
                    self.evaluate_list(Form::Do, body, scope, depth)?;
                }
                Ok(M::symbol(NIL))
            }
            (Form::Let, [Expression::Name(name), value]) => {
                let value = evaluate(value)?;
                table::put(self.memory, scope, M::symbol(*name), value).map(nil)
            }
            (Form::Set, [Expression::Name(name), value]) => {
                let value = evaluate(value)?;
                table::put(self.memory, &self.look_up(*name, scope)?.0, M::symbol(*name), value).map(nil)
            }
            (Form::Add, [a, b]) => {
                let sum = number::<M>(&evaluate(a)?)?.checked_add(number::<M>(&evaluate(b)?)?);
                Ok(M::number(sum.ok_or("the sum is too large")?))
            }
            (Form::Less, [a, b]) => {
                let is_less = number::<M>(&evaluate(a)?)? < number::<M>(&evaluate(b)?)?;
                Ok(if is_less { M::number(1) } else { M::symbol(NIL) })
            }
            (Form::Table, []) => table::make(self.memory),
            (Form::Get, [from, key]) => {
                let (from, key) = (evaluate(from)?, evaluate(key)?);
                Ok(table::get(self.memory, &from, &key)?.unwrap_or(M::symbol(NIL)))
            }
            (Form::Put, [into, key, value]) => {
                let (into, key, value) = (evaluate(into)?, evaluate(key)?, evaluate(value)?);
                table::put(self.memory, &into, key, value).map(nil)
            }
            (Form::Read, []) => match self.input.next() {
                Some(word) => word.parse().map(M::number).or_else(|_| self.memory.text(word)),
                None => Ok(M::symbol(NIL)),
            },
            (Form::Call(name), _) => self.call(name, items, scope, depth),
            _ => Err("a form has the wrong parts".into()),
        }
    }

    fn call(&mut self, name: u16, arguments: &[Expression], scope: &M::Value, depth: usize) -> Result<M::Value> {
        self.memory.poll()?;
        let (closure, inner) = (self.look_up(name, scope)?.1, table::make(self.memory)?);
        let (function, outer) = M::as_closure(&closure).ok_or("only a function can be called")?;
        let function = &self.program.functions[function];
        if function.parameters.len() != arguments.len() {
            return Err(format!("expected {} arguments", function.parameters.len()).into());
        }
        table::put(self.memory, &inner, M::symbol(OUTER), outer.clone())?;
        for (&parameter, argument) in function.parameters.iter().zip(arguments) {
            let argument = self.evaluate(argument, scope, depth)?;
            table::put(self.memory, &inner, M::symbol(parameter), argument)?;
        }
        self.evaluate(&function.body, &inner, depth)
    }
}
