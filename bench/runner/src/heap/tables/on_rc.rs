//! The Lisp's memory as a Rust programmer would first write it. It never frees a cycle.

use super::memory::{Memory, NIL, Result};
use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;

pub struct OnRc;

#[derive(Clone)]
pub enum Value {
    Symbol(u16),
    Number(i32),
    Text(Rc<str>),
    Slots(Rc<RefCell<Vec<Value>>>),
    Closure(Rc<(usize, Value)>),
}

impl Value {
    /// Its identity, or else its text.
    fn key(&self) -> std::result::Result<usize, &str> {
        match self {
            Value::Symbol(symbol) => Ok(usize::from(*symbol)),
            Value::Number(number) => Ok(!(*number as u32 as usize)),
            Value::Text(text) => Err(text),
            Value::Slots(slots) => Ok(Rc::as_ptr(slots).addr()),
            Value::Closure(closure) => Ok(Rc::as_ptr(closure).addr()),
        }
    }

    fn slots(&self) -> Result<&RefCell<Vec<Value>>> {
        if let Value::Slots(slots) = self { Ok(slots) } else { Err("expected a table".into()) }
    }
}

impl Memory for OnRc {
    type Value = Value;

    fn symbol(symbol: u16) -> Value {
        Value::Symbol(symbol)
    }

    fn is_nil(value: &Value) -> bool {
        matches!(value, Value::Symbol(NIL))
    }

    fn number(number: i32) -> Value {
        Value::Number(number)
    }

    fn as_number(value: &Value) -> Option<i32> {
        if let Value::Number(number) = value { Some(*number) } else { None }
    }

    fn text(&self, text: &str) -> Result<Value> {
        Ok(Value::Text(text.into()))
    }

    fn is_equal(a: &Value, b: &Value) -> bool {
        if let (Value::Symbol(a), Value::Symbol(b)) = (a, b) { a == b } else { a.key() == b.key() }
    }

    fn key(value: &Value) -> impl Hash {
        value.key()
    }

    fn slots(&self, count: usize) -> Result<Value> {
        Ok(Value::Slots(Rc::new(RefCell::new(vec![Value::Symbol(NIL); count]))))
    }

    fn reset(&self, slots: &Value, count: usize) -> Result<()> {
        slots.slots()?.replace(vec![Value::Symbol(NIL); count]);
        Ok(())
    }

    #[inline]
    fn count(&self, slots: &Value) -> Result<usize> {
        Ok(slots.slots()?.borrow().len())
    }

    #[inline]
    fn get(&self, slots: &Value, index: usize) -> Result<Value> {
        Ok(slots.slots()?.borrow()[index].clone())
    }

    #[inline]
    fn set(&self, slots: &Value, index: usize, value: Value) -> Result<()> {
        slots.slots()?.borrow_mut()[index] = value;
        Ok(())
    }

    fn closure(&self, function: usize, scope: Value) -> Value {
        Value::Closure(Rc::new((function, scope)))
    }

    fn as_closure(value: &Value) -> Option<(usize, &Value)> {
        if let Value::Closure(closure) = value { Some((closure.0, &closure.1)) } else { None }
    }

    fn poll(&mut self) -> Result<()> {
        Ok(())
    }
}
