//! What the table of primitives declares of each: its body, its effect, its result, and its name to a compiler.

use super::{Call, Outcome};
use crate::values::arrangements::Arrangement;
use retroframe_heap::Value;

pub struct Primitive {
    pub name: &'static str,
    pub body: Body,
    pub effect: Effect,
    pub gives: Gives,
    /// Set if a compiler may do its work in line.
    pub intrinsic: Option<Intrinsic>,
}

#[derive(Clone, Copy)]
pub enum Body {
    /// Only looks at its arguments, so generated code lends them.
    Reads(fn(&Call<'_>, &[Value]) -> Outcome),
    /// May move its arguments out, and writes to the first in place if it can.
    Takes(fn(&Call<'_>, &mut [Value]) -> Outcome),
    /// A function of one number, which generated code calls directly. NaN is None.
    Unary(extern "C" fn(f64) -> f64),
    /// The same, of two.
    Binary(extern "C" fn(f64, f64) -> f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// A function of its arguments that keeps no frame among them and allocates little. It may be run twice, or once
    /// for two calls.
    None,
    /// It depends on, or changes, who holds what and how much memory is in use.
    Heap,
    /// It matters when, and how often, it runs. A speculation stops at such a call.
    Observable,
}

/// What is known of the first result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gives {
    Anything,
    /// No object.
    Immediate,
    Boolean,
    String,
}

impl Gives {
    pub(crate) fn includes(self, value: &Value) -> bool {
        match self {
            Gives::Anything => true,
            Gives::Immediate => retroframe_heap::raw::holders(value).is_none(),
            Gives::Boolean => crate::values::as_boolean(value).is_some(),
            Gives::String => value.as_str().is_some(),
        }
    }

    pub fn is_immediate(self) -> bool {
        matches!(self, Gives::Immediate | Gives::Boolean)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intrinsic {
    ArrayEmpty,
    ArrayEmptyAt,
    ArrayGet,
    ArrayLiteral,
    ArrayPush,
    ArrayRelease,
    ArraySet,
    ArrayShort,
    ArraySite,
    ArraySize,
    ArrayTake,
    ArrayTruncate,
    IsShort,
    CheckIndex,
    RangeBegin,
    FieldAt,
    FieldCount,
    StructFilled,
    StructFind,
    StructGet,
    StructKey,
    StructSet,
    StructTake,
    Arrange(Arrangement),
    NameList,
    RenameList,
    HaveSameShape,
    IsIdentical,
    EqualsItself,
    HashSeed,
    FailWith,
    Concatenate,
    Magnitude,
    Ceiling,
    Div,
    Floor,
    Sqrt,
    String(StringOp),
    Word(WordOp),
    Cell(CellOp),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellOp {
    IsLarge,
    Load,
    Store,
    Exchange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StringOp {
    At,
    ByteCount,
    CodeAt,
    Equal,
    Hash,
    Less,
    OfCode,
    Size,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WordOp {
    Of,
    Value,
    Wrap,
    And,
    Or,
    Xor,
    ProductLow,
    ProductHigh,
    Quotient,
    Funnel,
    Ones,
    LeadingZeros,
    TrailingZeros,
}

impl Intrinsic {
    pub fn primitive(self) -> &'static Primitive {
        super::all().find(|primitive| primitive.intrinsic == Some(self)).expect("every intrinsic is in the table")
    }
}

pub(crate) const fn reads(name: &'static str, body: fn(&Call<'_>, &[Value]) -> Outcome) -> Primitive {
    Primitive { name, body: Body::Reads(body), effect: Effect::Heap, gives: Gives::Anything, intrinsic: None }
}

pub(crate) const fn takes(name: &'static str, body: fn(&Call<'_>, &mut [Value]) -> Outcome) -> Primitive {
    Primitive { name, body: Body::Takes(body), effect: Effect::Heap, gives: Gives::Anything, intrinsic: None }
}

/// One with [no effect](Effect::None).
pub(crate) const fn pure(name: &'static str, gives: Gives, body: fn(&Call<'_>, &[Value]) -> Outcome) -> Primitive {
    Primitive { effect: Effect::None, gives, ..reads(name, body) }
}

pub(crate) const fn numeric(name: &'static str, body: Body) -> Primitive {
    Primitive { name, body, effect: Effect::None, gives: Gives::Immediate, intrinsic: None }
}

impl Primitive {
    pub(crate) const fn observable(self) -> Primitive {
        Primitive { effect: Effect::Observable, ..self }
    }

    pub(crate) const fn giving(self, gives: Gives) -> Primitive {
        Primitive { gives, ..self }
    }

    pub(crate) const fn known_as(self, intrinsic: Intrinsic) -> Primitive {
        Primitive { intrinsic: Some(intrinsic), ..self }
    }
}
