//! Retrospect's view of heap values. A singleton is the symbol with its class's number.

use retroframe_compiler::program::ClassId;
use retroframe_heap::{Symbol, Value, raw};

pub const fn symbol(class: ClassId) -> Symbol {
    Symbol(class.0 as u16)
}

#[inline]
pub const fn singleton(class: ClassId) -> Value {
    Value::symbol(symbol(class))
}

pub const NONE: Value = singleton(ClassId::NONE);
pub const ABSENT: Value = singleton(ClassId::ABSENT);

#[inline]
pub const fn boolean(truth: bool) -> Value {
    singleton(if truth { ClassId::TRUE } else { ClassId::FALSE })
}

#[inline]
pub fn as_boolean(value: &Value) -> Option<bool> {
    match value.as_symbol().map(|symbol| ClassId(symbol.0.into())) {
        Some(ClassId::TRUE) => Some(true),
        Some(ClassId::FALSE) => Some(false),
        _ => None,
    }
}

/// A number, or None for NaN.
#[inline]
pub fn number(number: f64) -> Value {
    Value::number(number).unwrap_or(NONE)
}

#[inline]
pub fn count(count: usize) -> Value {
    number(count as f64)
}

/// Whether a register holds no value.
#[inline]
pub fn is_empty(register: &Value) -> bool {
    register.as_symbol() == Some(Symbol::UNSET)
}

#[inline]
pub fn class_of(value: &Value) -> ClassId {
    if let Some(class) = raw::class(value) {
        ClassId(class.into())
    } else if let Some(symbol) = value.as_symbol() {
        ClassId(symbol.0.into())
    } else if value.as_bits32().is_some() {
        ClassId::U32
    } else {
        ClassId::NUMBER
    }
}
