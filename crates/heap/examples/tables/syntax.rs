//! Reading a program. Names become symbols, and built-in forms are recognised once.

use super::memory::{NIL, Result};
use std::iter::Peekable;

pub const MAX_DEPTH: usize = 200;
/// A scope has the enclosing one under this symbol. Later symbols are names.
pub const OUTER: u16 = NIL + 1;

#[derive(Clone, Copy)]
pub enum Form {
    Do,
    If,
    While,
    Let,
    Set,
    Add,
    Less,
    Table,
    Get,
    Put,
    /// The next word of the input, or nil.
    Read,
    Call(u16),
}

pub enum Expression {
    Nil,
    Number(i32),
    /// `'word`, which is a symbol.
    Quoted(u16),
    Name(u16),
    /// `(fn (names) body)`: its place among the program's functions.
    Function(usize),
    List(Form, Vec<Expression>),
}

pub struct Function {
    pub parameters: Vec<u16>,
    pub body: Expression,
}

/// The functions and the names of a program.
#[derive(Default)]
pub struct Program {
    pub functions: Vec<Function>,
    names: Vec<String>,
}

impl Program {
    pub fn parse(source: &str) -> Result<(Program, Expression)> {
        let (spaced, mut program) =
            (format!("(do {source})").replace('(', " ( ").replace(')', " ) "), Program::default());
        let main = program.expression(&mut spaced.split_whitespace().peekable(), 0)?;
        Ok((program, main))
    }

    pub fn name(&self, symbol: u16) -> &str {
        &self.names[usize::from(symbol - OUTER - 1)]
    }

    fn symbol(&mut self, name: &str) -> Result<u16> {
        let place = self.names.iter().position(|known| known == name).unwrap_or_else(|| {
            self.names.push(name.to_owned());
            self.names.len() - 1
        });
        u16::try_from(place + 1 + usize::from(OUTER)).map_err(|_| "there are too many names".into())
    }

    fn expression<'a>(
        &mut self,
        tokens: &mut Peekable<impl Iterator<Item = &'a str>>,
        depth: usize,
    ) -> Result<Expression> {
        match next(tokens)? {
            "(" if depth == MAX_DEPTH => Err("the program is nested too deeply".into()),
            "(" => self.list(tokens, depth + 1),
            "nil" => Ok(Expression::Nil),
            token => match (token.parse(), token.strip_prefix('\'')) {
                (Ok(number), _) => Ok(Expression::Number(number)),
                (_, Some(word)) => self.symbol(word).map(Expression::Quoted),
                _ => self.symbol(token).map(Expression::Name),
            },
        }
    }

    fn list<'a>(&mut self, tokens: &mut Peekable<impl Iterator<Item = &'a str>>, depth: usize) -> Result<Expression> {
        let (head, mut parameters, mut items) = (next(tokens)?, Vec::new(), Vec::new());
        if head == "fn" {
            tokens.next_if_eq(&"(").ok_or("expected (fn (names) body)")?;
            while tokens.next_if_eq(&")").is_none() {
                parameters.push(self.symbol(next(tokens)?)?);
            }
        }
        while tokens.next_if_eq(&")").is_none() {
            items.push(self.expression(tokens, depth)?);
        }
        let form = match head {
            "fn" => {
                self.functions.push(Function { parameters, body: Expression::List(Form::Do, items) });
                return Ok(Expression::Function(self.functions.len() - 1));
            }
            "do" => Form::Do,
            "if" => Form::If,
            "while" => Form::While,
            "let" => Form::Let,
            "set" => Form::Set,
            "+" => Form::Add,
            "<" => Form::Less,
            "table" => Form::Table,
            "get" => Form::Get,
            "put" => Form::Put,
            "read" => Form::Read,
            name => Form::Call(self.symbol(name)?),
        };
        Ok(Expression::List(form, items))
    }
}

fn next<'a>(tokens: &mut impl Iterator<Item = &'a str>) -> Result<&'a str> {
    Ok(tokens.next().ok_or("a `)` is missing")?)
}
