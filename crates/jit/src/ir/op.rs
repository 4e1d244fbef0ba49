//! The operations, and what passes need to know about each.

use crate::signature::{Interface, Signature, pieces_of};
use retroframe_heap::Shape;
use retroframe_heap::raw::{Form, Layout, Node, Slot, Storage};
use retroframe_vm::primitives::{Body, Effect, Primitive};
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

/// A pointer that is compared and hashed by its address.
#[derive(Clone, Copy)]
pub struct ByAddress<P>(pub P);

impl<P: Deref<Target: Sized>> ByAddress<P> {
    pub fn address(&self) -> usize {
        std::ptr::from_ref::<P::Target>(&self.0).addr()
    }
}

impl<P: Deref<Target: Sized>> PartialEq for ByAddress<P> {
    fn eq(&self, other: &Self) -> bool {
        self.address() == other.address()
    }
}

impl<P: Deref<Target: Sized>> Eq for ByAddress<P> {}

impl<P: Deref<Target: Sized>> Hash for ByAddress<P> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.address().hash(hasher);
    }
}

impl<P: Deref> Deref for ByAddress<P> {
    type Target = P::Target;

    fn deref(&self) -> &P::Target {
        &self.0
    }
}

pub type LayoutRef<'r> = ByAddress<&'r Layout>;

/// Whether code that is compiled for one layout works on the other.
pub fn are_twins(a: &Layout, b: &Layout) -> bool {
    a == b || (a.form == Form::Array && b.form == Form::Array && a.template == b.template)
}

/// On 64 bits, wrapping. The counts of bits look at the low 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IntOp {
    Add,
    Subtract,
    Multiply,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    Abs,
    /// The low half, with its sign extended.
    LowHalf,
    Ones,
    LeadingZeros,
    TrailingZeros,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Equal,
    NotEqual,
    Less,
    AtMost,
    UnsignedAtMost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Abs,
    Sqrt,
    Floor,
    Ceiling,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatCondition {
    Equal,
    Less,
    /// Neither is NaN.
    Ordered,
}

/// Division that rounds down. The divisor is not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Division {
    pub gives_remainder: bool,
    /// Which operands are known not to be negative.
    pub is_natural: [bool; 2],
    /// How many bits both are known to fit, if they are not negative.
    pub bits: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Conversion {
    IntToFloat,
    /// Saturates, and gives zero for NaN.
    FloatToInt,
    FloatToBits,
    BitsToFloat,
    /// The same double in both lanes.
    Splat,
}

/// What an immediate word holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tag {
    Int32,
    /// Any number: unboxed, a double.
    Number,
    Bits32,
    Symbol,
    Boolean,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TextOp {
    Bytes,
    Chars,
    /// The address of its bytes.
    Content,
    /// `(text, content, row)`.
    ByteAt,
    /// The code point that starts at a byte, or -1.
    CodeAt,
    Equal,
    Less,
    Hash,
    /// Whether it has just these bytes.
    Is(Rc<[u8]>),
}

/// What is done to a flat cell. A value is the words of the cell's layout, or with none one word that is no object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CellAccess {
    /// `(cell)`: gives the id of some layout of its site.
    LayoutId,
    /// `(cell)`: gives its value.
    Load,
    /// `(cell, new..)`: gives true.
    Store,
    /// `(cell, old.., new..)`: gives whether it held the old value, and so now holds the new.
    Exchange,
}

/// What is known of a word. It never stops being true.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fact<'r> {
    Immediate,
    Object,
    /// That layout, or a twin of it.
    Layout(LayoutRef<'r>),
}

/// What a write finds in its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Previous {
    /// Words that must be released.
    Full,
    /// Words that have been taken.
    Taken,
    /// Nothing: the row is the array's new last one.
    Appended,
}

/// Rows count from 1. An operand that is called a *row* comes from [`Op::CheckRow`], or is in bounds by construction.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Op<'r> {
    Int(IntOp),
    MultiplyOverflows,
    /// Divides unsigned 64-bit numbers.
    UnsignedDivide,
    Divide(Division),
    /// The scaled reciprocal of a positive divisor below 2^31.
    Reciprocal,
    /// `(x, divisor, reciprocal)`.
    DivideByReciprocal(Division),
    Compare(Condition),
    Not,
    /// On doubles, or on lanes.
    Float(FloatOp),
    /// On lanes, whether it holds for both.
    FloatCompare(FloatCondition),
    /// A Rust function of doubles: its name and address.
    Math(&'static str, usize),
    /// `(condition, if_true, if_false)`.
    Select,
    Convert(Conversion),
    Box(Tag),
    Unbox(Tag),
    Is(Tag),
    Identical,
    /// The string for an ASCII code.
    Character,
    /// `(row)`: an entry of a table of constants.
    Pick(Rc<[u64]>),
    /// `(class)`: whether a table has that entry set.
    InSet(Rc<[bool]>),

    /// The word in an object's header, or zero for an immediate.
    LayoutOf {
        is_object: bool,
    },
    IsLayout(LayoutRef<'r>),
    ClassOf,
    /// `(word, is_current, [frame, [column, row]])`: the word, or else its up-to-date replacement. It mends the slot
    /// that the word was loaded from, if that is given.
    Refresh(Option<Slot>),
    Length(LayoutRef<'r>),
    Capacity(LayoutRef<'r>),
    /// The address of a column or a dictionary, which holds until the array grows or is copied.
    Column(LayoutRef<'r>, usize),
    Load(LayoutRef<'r>, Slot),
    /// `(record, row)`, of a record that is all words.
    LoadField(LayoutRef<'r>),
    /// `(array, column, row)`. As lanes, it loads the next row too.
    LoadRow(LayoutRef<'r>, Slot),
    /// `(array, dictionary, code)`: the word that a code from one of the array's rows stands for.
    LoadEntry(LayoutRef<'r>),
    Text(TextOp),

    /// Exits unless its operand holds.
    Guard {
        may_move: bool,
    },
    /// `(index, count)`: exits unless `1 <= index <= count`, and gives the index as a row. Until it has moved, the count
    /// is known not to be negative.
    CheckRow {
        may_move: bool,
        has_moved: bool,
        is_positive: bool,
    },
    /// `(word, [condition])`: records what the code ahead of it has shown, by that condition if it is one guard's.
    Assume(Fact<'r>),
    /// Exits if the VM wants attention.
    Poll,
    /// Counts a step, and exits if none is left.
    Step,
    /// Exits if the native stack is nearly full.
    CheckStack,
    /// Under stress, checks a range that the specialiser has worked out.
    AuditRange(i64, i64),

    /// A record with these slots.
    Allocate(LayoutRef<'r>, Rc<[Slot]>),
    /// A record that the heap builds from words, since its layout may have to evolve.
    MakeRecord(Shape),
    /// `(frame, row)`: a word for whatever a node holds.
    Buffer(ByAddress<&'r Node>),
    /// `(capacity)`: an empty array. Exits if the layout has evolved or the budget refuses.
    NewArray(LayoutRef<'r>),
    /// Exits unless this is the array's only reference.
    Claim {
        may_move: bool,
    },
    /// `(array, first, last)`: makes those rows writable, by copying the array or logging them if it is shared. With a
    /// layout it is one row of a plain column, which is logged in line.
    Unshare(Option<LayoutRef<'r>>),
    /// `(array, length)`: makes room for one more row, or exits.
    Reserve(LayoutRef<'r>),
    /// `(array, row, column, content, ..)`. A content that is lanes fills the next row too.
    Store(LayoutRef<'r>, Rc<[Slot]>, Previous),
    /// `(array, row, column, ..)`: moves words out, and gives the array and then each of them.
    Take(LayoutRef<'r>, Rc<[Slot]>),
    /// `(array, length)`, for an array with no words.
    Truncate(LayoutRef<'r>),

    /// Appends a text to another, which it consumes. Exits if the budget refuses.
    Concatenate,
    /// Exits in a speculation, or if the cell keeps its values in some other way.
    Cell(CellAccess, Option<LayoutRef<'r>>),

    /// Gains a reference, which must be consumed like that of an owned word.
    Retain(Option<Fact<'r>>),
    Release(Option<Fact<'r>>),
    /// `(record, word, ..)`: releases a record, and gains a reference to words that were loaded from these slots.
    Dismantle(LayoutRef<'r>, Rc<[Slot]>),

    Primitive(ByAddress<&'static Primitive>),
    /// If it `catches` a failure, its first two results say whether there was one and why, and the rest are then zero.
    Call {
        callee: ByAddress<Arc<Interface>>,
        catches: bool,
    },
    Choicepoint,
    Cut,
    /// Fails to the newest choicepoint, and gives what that saved.
    RollBack,
    /// Raises a failure that this unit does not handle.
    Fail,
}

/// How freely an operation may be moved, shared or dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    /// A function of its operands that is safe anywhere.
    Pure,
    /// The same, wherever its frame's layout is known.
    Reads,
    /// A function of its operands that is safe only where it is.
    Pinned,
    /// Gives a new object. Nothing is lost if nobody uses that.
    Allocates,
    /// May exit, and does nothing else.
    Checks,
    Acts,
}

impl<'r> Op<'r> {
    pub fn nature(&self) -> Nature {
        use Op::*;
        match self {
            Int(_)
            | MultiplyOverflows
            | Reciprocal
            | DivideByReciprocal(_)
            | Compare(_)
            | Not
            | Float(_)
            | FloatCompare(_)
            | Math(..)
            | Select
            | Convert(_)
            | Box(_)
            | Unbox(_)
            | Is(_)
            | Identical
            | Character
            | InSet(_)
            | LayoutOf { is_object: false }
            | IsLayout(_)
            | ClassOf
            | Refresh(_) => Nature::Pure,
            Length(_) | Capacity(_) | Column(..) | Load(..) | LoadField(_) | LoadRow(..) | LoadEntry(_) | Text(_) => {
                Nature::Reads
            }
            UnsignedDivide | Divide(_) | Pick(_) | LayoutOf { is_object: true } => Nature::Pinned,
            Allocate(..) | MakeRecord(_) | Buffer(_) => Nature::Allocates,
            Guard { .. } | CheckRow { .. } | Assume(_) => Nature::Checks,
            Primitive(primitive) if primitive.effect == Effect::None => Nature::Checks,
            Poll
            | Step
            | CheckStack
            | AuditRange(..)
            | NewArray(_)
            | Claim { .. }
            | Unshare(_)
            | Reserve(_)
            | Store(..)
            | Take(..)
            | Truncate(_)
            | Concatenate
            | Cell(..)
            | Retain(_)
            | Release(_)
            | Dismantle(..)
            | Primitive(_)
            | Call { .. }
            | Choicepoint
            | Cut
            | RollBack
            | Fail => Nature::Acts,
        }
    }

    /// The layout that it takes its first operand to have.
    pub fn frame_layout(&self) -> Option<&'r Layout> {
        use Op::*;
        match self {
            Length(layout)
            | Capacity(layout)
            | Column(layout, _)
            | Load(layout, _)
            | LoadField(layout)
            | LoadRow(layout, _)
            | LoadEntry(layout)
            | Reserve(layout)
            | Store(layout, ..)
            | Take(layout, _)
            | Truncate(layout) => Some(layout.0),
            _ => None,
        }
    }

    /// Whether it changes its first operand in place.
    pub fn writes(&self) -> bool {
        matches!(self, Op::Reserve(_) | Op::Store(..) | Op::Take(..) | Op::Truncate(_))
    }

    /// Whether it gives back the array that it consumes.
    pub fn passes_array_on(&self) -> bool {
        self.writes() || matches!(self, Op::Claim { .. } | Op::Unshare(_))
    }

    /// For each operand, whether it takes over a reference, if that is a word.
    pub fn consumed(&self, count: usize) -> impl Iterator<Item = bool> {
        let passings = if let Op::Call { callee, .. } = self { pieces_of(&callee.params) } else { Vec::new() };
        (0..count).map(move |index| match self {
            Op::Allocate(..) | Op::MakeRecord(_) | Op::Store(..) | Op::Release(_) | Op::Fail => true,
            Op::Primitive(primitive) => matches!(primitive.body, Body::Takes(_)),
            Op::Call { .. } => passings[index] == Signature::Owned,
            _ => index == 0 && (self.passes_array_on() || matches!(self, Op::Dismantle(..) | Op::Concatenate)),
        })
    }

    /// Whether it may keep, or replace, a word that it does not consume.
    pub fn may_share(&self) -> bool {
        match self {
            Op::Primitive(primitive) => primitive.effect != Effect::None,
            _ => matches!(self, Op::Retain(_) | Op::Refresh(_) | Op::Call { .. } | Op::Choicepoint),
        }
    }

    /// Whether it could tell that a dead word had not been released: by a count, or by the memory that is in use.
    pub fn sees_counts(&self) -> bool {
        let is_inert = matches!(self, Op::Poll | Op::Step | Op::CheckStack | Op::AuditRange(..));
        matches!(self.nature(), Nature::Allocates | Nature::Acts) && !is_inert
    }

    /// Whether it calls out every time, as a store does to a published cell.
    pub fn is_call(&self) -> bool {
        use Op::*;
        matches!(
            self,
            Math(..)
                | Concatenate
                | Cell(CellAccess::Store | CellAccess::Exchange, _)
                | MakeRecord(_)
                | Buffer(_)
                | Primitive(_)
                | Call { .. }
                | Choicepoint
                | Cut
                | RollBack
        ) || matches!(self, Text(TextOp::Less | TextOp::Hash | TextOp::Equal))
    }
}

/// The type of what a slot holds, other than a word.
pub fn type_of(slot: Slot) -> super::Type {
    if slot.storage == Storage::F64 { super::Type::Float } else { super::Type::Int }
}
