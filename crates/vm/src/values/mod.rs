//! Retrospect's view of heap values: their classes, arithmetic on numbers, and what each record shape means.
//!
//! Nothing here needs a program or a run. A singleton is the symbol with its class's number.

pub mod arrangements;
pub(crate) mod maps;
pub mod number;
mod ration;
pub(crate) mod shapes;
pub mod structs;

use retroframe_compiler::bytecode::Reg;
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
    register.as_symbol() == Some(Symbol::UNSET) || marked_register(register).is_some()
}

/// Under stress a dead register holds a symbol from here on, which says which register it was.
const FIRST_MARK: u16 = 0xFC00;

pub fn mark(register: Reg) -> Value {
    Value::symbol(Symbol(FIRST_MARK.saturating_add(register.0.min(u16::MAX.into()) as u16)))
}

#[inline]
pub fn marked_register(value: &Value) -> Option<u16> {
    value.as_symbol()?.0.checked_sub(FIRST_MARK)
}

/// Empties the registers that are marked as dead.
pub fn unmark(registers: &mut [Value]) {
    registers.iter_mut().filter(|register| is_empty(register)).for_each(|register| *register = Value::default());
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
