//! The one-word value.
//!
//! | bits | meaning |
//! |---|---|
//! | below `2^16` | a symbol: a quasi-null, where no object can be. All-zero is [`Symbol::UNSET`] |
//! | below `2^48` | the address of an object, on which this value holds one count |
//! | `0x0001_0001` and 32 bits | a bit pattern |
//! | `0x0001_0002` and 32 bits | no value: in a frame's word, it says that the record with that field is absent |
//! | `0xFFFF_FFFF` and 32 bits | a whole number |
//! | anything else | a double, plus `2^49`; there is room because NaN is not a value |
//!
//! Invariant: a number that fits 32 bits is always stored as a whole number, so equal numbers have equal bits and
//! there is no negative zero.

use crate::Shape;
use crate::layout::Form;
use crate::object::Object;
use std::marker::PhantomData;

/// No object lies below this.
pub const FIRST_ADDRESS: u64 = 1 << 16;
/// The high half of a 32-bit pattern.
pub const BITS32_TAG: u64 = 0x0001_0001_0000_0000;
/// The high half of a word that stands for an absent record.
pub const QUASI_NULL_TAG: u64 = 0x0001_0002_0000_0000;
/// The high half of a whole number.
pub const INT_TAG: u64 = 0xFFFF_FFFF_0000_0000;
/// Added to a double's bits.
pub const DOUBLE_OFFSET: u64 = 1 << 49;

/// A value with no content, such as `nil` or `true`. The runtime chooses what each number means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol(pub u16);

impl Symbol {
    /// What zeroed memory and [`Value::default`] hold.
    pub const UNSET: Symbol = Symbol(0);
}

/// What a [`Value`] is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// Never NaN.
    Number(f64),
    /// A value with no content.
    Symbol(Symbol),
    /// A 32-bit pattern that is not a number.
    Bits32(u32),
    /// A 64-bit pattern that is not a number.
    Bits64(u64),
    /// Read it with [`Value::as_str`].
    Text,
    /// A frame with a fixed number of fields.
    Record(Shape),
    /// A frame that can grow.
    Array,
    /// A Rust value; read it with [`Value::as_foreign`].
    Foreign,
    /// A mutable container with identity; read it with [`Mutator::load`](crate::Mutator::load).
    Cell,
}

/// A number, a symbol, or an owning handle on an object. It stays on its thread; see [`Shared`](crate::Shared).
///
/// A value is born anchored: the object lives exactly as long as some handle or some other object holds it.
/// So nothing that borrows from it can outlast the handle:
///
/// ```compile_fail,E0716
/// # let mutator = retroframe_heap::Heap::new().enter();
/// let name = mutator.text("newborn").unwrap().as_str();
/// assert_eq!(name, Some("newborn"));
/// ```
///
/// A handle that has been given to a frame is gone, and cannot be released twice:
///
/// ```compile_fail,E0382
/// # let mutator = retroframe_heap::Heap::new().enter();
/// # let mut names = mutator.array(&retroframe_heap::Site::new(), 0).unwrap();
/// let name = mutator.text("newborn").unwrap();
/// mutator.push(&mut names, name).unwrap();
/// drop(name);
/// ```
///
/// And it cannot reach another thread without being published:
///
/// ```compile_fail,E0277
/// # let mutator = retroframe_heap::Heap::new().enter();
/// let name = mutator.text("newborn").unwrap();
/// std::thread::spawn(move || drop(name));
/// ```
#[repr(transparent)]
#[derive(Default)]
pub struct Value(u64, PhantomData<*const ()>);

#[inline]
pub const fn is_address(bits: u64) -> bool {
    bits.wrapping_sub(FIRST_ADDRESS) >> 48 == 0
}

#[inline]
pub const fn is_quasi_null(bits: u64) -> bool {
    bits >> 32 == QUASI_NULL_TAG >> 32
}

#[inline]
pub const fn int_bits(int: i32) -> u64 {
    INT_TAG | int as u32 as u64
}

/// `number` must not be NaN.
#[inline]
pub fn number_bits(number: f64) -> u64 {
    let whole = number as i32;
    if f64::from(whole) == number { int_bits(whole) } else { number.to_bits() + DOUBLE_OFFSET }
}

#[inline]
pub const fn int_of(bits: u64) -> Option<i32> {
    if bits >= INT_TAG { Some(bits as i32) } else { None }
}

#[inline]
pub const fn number_of(bits: u64) -> Option<f64> {
    if bits >= INT_TAG {
        Some(bits as i32 as f64)
    } else if bits >= DOUBLE_OFFSET {
        Some(f64::from_bits(bits - DOUBLE_OFFSET))
    } else {
        None
    }
}

#[inline]
pub const fn symbol_of(bits: u64) -> Option<Symbol> {
    if bits < FIRST_ADDRESS { Some(Symbol(bits as u16)) } else { None }
}

#[inline]
pub const fn bits32_of(bits: u64) -> Option<u32> {
    if bits >> 32 == BITS32_TAG >> 32 { Some(bits as u32) } else { None }
}

impl Value {
    /// A whole number.
    #[inline]
    pub const fn int(int: i32) -> Value {
        Value(int_bits(int), PhantomData)
    }

    /// A number, unless it is NaN. Negative zero becomes zero. The [guide](crate#nan-and-negative-zero) shows how to keep them.
    #[inline]
    pub fn number(number: f64) -> Option<Value> {
        (!number.is_nan()).then(|| Value(number_bits(number), PhantomData))
    }

    /// A symbol.
    #[inline]
    pub const fn symbol(symbol: Symbol) -> Value {
        Value(symbol.0 as u64, PhantomData)
    }

    /// A 32-bit pattern that is not a number.
    #[inline]
    pub const fn bits32(bits: u32) -> Value {
        Value(BITS32_TAG | bits as u64, PhantomData)
    }

    /// The number, if it is whole and fits.
    #[inline]
    pub const fn as_int(&self) -> Option<i32> {
        int_of(self.0)
    }

    /// The number, whole or not.
    #[inline]
    pub const fn as_number(&self) -> Option<f64> {
        number_of(self.0)
    }

    /// The symbol.
    #[inline]
    pub const fn as_symbol(&self) -> Option<Symbol> {
        symbol_of(self.0)
    }

    /// The 32-bit pattern.
    #[inline]
    pub const fn as_bits32(&self) -> Option<u32> {
        bits32_of(self.0)
    }

    /// What this is.
    #[inline]
    pub fn kind(&self) -> Kind {
        let Some(object) = self.object() else {
            return match (self.as_number(), self.as_symbol()) {
                (Some(number), _) => Kind::Number(number),
                (_, Some(symbol)) => Kind::Symbol(symbol),
                _ => Kind::Bits32(self.0 as u32),
            };
        };
        match object.own_layout().form {
            Form::Record(shape) => Kind::Record(shape),
            Form::Array => Kind::Array,
            Form::Text => Kind::Text,
            // SAFETY: an object of this form has that body.
            Form::Bits64 => Kind::Bits64(unsafe { *object.body::<u64>() }),
            Form::Foreign => Kind::Foreign,
            Form::Cell | Form::Contents { .. } => Kind::Cell,
        }
    }

    /// Whether both are the same immediate value or the same object. Equal frames need not be identical.
    #[inline]
    pub const fn is_identical(&self, other: &Value) -> bool {
        self.0 == other.0
    }

    #[inline]
    pub(crate) const fn bits(&self) -> u64 {
        self.0
    }

    #[inline]
    pub(crate) fn object(&self) -> Option<Object<'_>> {
        // SAFETY: this handle's count keeps the object alive while it is borrowed.
        unsafe { Object::from_bits(self.0) }
    }

    /// Gives up the handle without releasing its count.
    #[inline]
    pub(crate) fn into_bits(self) -> u64 {
        std::mem::ManuallyDrop::new(self).0
    }

    /// # Safety
    /// `bits` encode a value; if it is an object, the caller gives up a count on it.
    #[inline]
    pub(crate) const unsafe fn from_bits(bits: u64) -> Value {
        Value(bits, PhantomData)
    }

    /// # Safety
    /// `bits` encode a value; if it is an object, it is alive and this thread may count on it.
    #[inline]
    pub(crate) unsafe fn retain_bits(bits: u64) -> Value {
        // SAFETY: the caller says that it is alive.
        if let Some(object) = unsafe { Object::from_bits(bits) } {
            object.retain();
        }
        Value(bits, PhantomData)
    }
}

impl Clone for Value {
    #[inline]
    fn clone(&self) -> Value {
        // SAFETY: `self` keeps the object alive.
        unsafe { Value::retain_bits(self.0) }
    }
}

impl Drop for Value {
    #[inline]
    fn drop(&mut self) {
        if let Some(object) = self.object() {
            // SAFETY: this handle owned one count, and is never used again.
            unsafe { object.release() }
        }
    }
}
