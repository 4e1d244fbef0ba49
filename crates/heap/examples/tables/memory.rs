//! What the interpreter asks of a memory manager, and the heap's answers.

use retroframe_heap::{Mutator, Site, Symbol, Value};
use std::hash::Hash;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The symbol that new slots hold.
pub const NIL: u16 = 1;

pub trait Memory {
    type Value: Clone;

    fn symbol(symbol: u16) -> Self::Value;
    fn is_nil(value: &Self::Value) -> bool;
    fn number(number: i32) -> Self::Value;
    fn as_number(value: &Self::Value) -> Option<i32>;
    fn text(&self, text: &str) -> Result<Self::Value>;
    /// Texts are equal by content, and everything else by identity.
    fn is_equal(a: &Self::Value, b: &Self::Value) -> bool;
    /// Alike for values that are equal.
    fn key(value: &Self::Value) -> impl Hash;

    /// A mutable row of nils, with an identity.
    fn slots(&self, count: usize) -> Result<Self::Value>;
    /// Replaces all that `slots` hold with so many nils.
    fn reset(&self, slots: &Self::Value, count: usize) -> Result<()>;
    fn count(&self, slots: &Self::Value) -> Result<usize>;
    fn get(&self, slots: &Self::Value, index: usize) -> Result<Self::Value>;
    fn set(&self, slots: &Self::Value, index: usize, value: Self::Value) -> Result<()>;

    fn closure(&self, function: usize, scope: Self::Value) -> Self::Value;
    fn as_closure(value: &Self::Value) -> Option<(usize, &Self::Value)>;

    /// Called on each turn of a loop, and each call.
    fn poll(&mut self) -> Result<()>;
}

/// Slots are a cell that holds an array, and a closure is a foreign object that holds its scope.
pub struct OnHeap {
    mutator: Mutator,
    site: Site,
}

impl OnHeap {
    pub fn new(mutator: Mutator) -> OnHeap {
        OnHeap { mutator, site: Site::new() }
    }

    fn nils(&self, count: usize) -> Result<Value> {
        Ok(self.mutator.filled(&self.site, count, &Self::symbol(NIL))?)
    }
}

impl Memory for OnHeap {
    type Value = Value;

    fn symbol(symbol: u16) -> Value {
        Value::symbol(Symbol(symbol))
    }

    fn is_nil(value: &Value) -> bool {
        value.as_symbol() == Some(Symbol(NIL))
    }

    fn number(number: i32) -> Value {
        Value::int(number)
    }

    fn as_number(value: &Value) -> Option<i32> {
        value.as_int()
    }

    fn text(&self, text: &str) -> Result<Value> {
        Ok(self.mutator.text(text)?)
    }

    fn is_equal(a: &Value, b: &Value) -> bool {
        a.is_identical(b) || a.as_str().is_some_and(|text| b.as_str() == Some(text))
    }

    fn key(value: &Value) -> impl Hash {
        value.identity().ok_or_else(|| value.as_str())
    }

    fn slots(&self, count: usize) -> Result<Value> {
        Ok(self.mutator.cell(&self.site, self.nils(count)?))
    }

    fn reset(&self, slots: &Value, count: usize) -> Result<()> {
        Ok(self.mutator.store(slots, self.nils(count)?)?)
    }

    #[inline]
    fn count(&self, slots: &Value) -> Result<usize> {
        Ok(self.mutator.len_in(slots)?)
    }

    #[inline]
    fn get(&self, slots: &Value, index: usize) -> Result<Value> {
        Ok(self.mutator.get_in(slots, index)?)
    }

    #[inline]
    fn set(&self, slots: &Value, index: usize, value: Value) -> Result<()> {
        Ok(self.mutator.set_in(slots, index, value)?)
    }

    fn closure(&self, function: usize, scope: Value) -> Value {
        self.mutator.foreign_holding(function, scope)
    }

    fn as_closure(value: &Value) -> Option<(usize, &Value)> {
        value.as_foreign().copied().zip(value.held())
    }

    fn poll(&mut self) -> Result<()> {
        if self.mutator.needs_attention() {
            self.mutator.synchronise()?;
        }
        Ok(())
    }
}
