//! The dictionary of a coded column: one block with a head, the entries, and a hash table of their codes.
//!
//! Invariant: a dictionary belongs to one array, and only grows. Its entries are distinct, each is a text or no object,
//! and each holds a count, which is the array's to release like that of any other word. Null is an empty dictionary.

use super::ArrayBody;
use crate::allocator::{Local, Recycler};
use crate::heap::HeapCore;
use crate::layout::{Coded, Layout};
use crate::{Error, Value};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// The hash table keeps each code plus one in 16 bits.
const MAX_ENTRIES: usize = u16::MAX as usize;
const FIRST_CAPACITY: usize = 8;
/// Texts that collide more than this were chosen to, and are refused.
const MAX_PROBES: usize = 256;

#[derive(Clone, Copy, Default)]
#[repr(C, align(8))]
struct Head {
    length: u32,
    /// A power of two. The hash table has twice as many places.
    capacity: u32,
}

/// The place in an array's table that has the address of a dictionary's first entry.
#[derive(Clone, Copy)]
pub struct Dictionary(*mut *mut Value);

fn block_bytes(capacity: usize) -> usize {
    size_of::<Head>() + capacity * (size_of::<Value>() + 2 * size_of::<u16>())
}

fn hash(value: &Value) -> usize {
    value.as_str().map_or_else(|| FxBuildHasher.hash_one(value.bits()), |text| FxBuildHasher.hash_one(text)) as usize
}

impl Dictionary {
    /// # Safety
    /// `body` is that of an array with this layout, which has that coded column, and has its table. The dictionary is
    /// used only while that is so.
    pub unsafe fn of(body: *mut ArrayBody, layout: &Layout, coded: Coded) -> Dictionary {
        // SAFETY: as the caller says.
        Dictionary(unsafe { ArrayBody::columns(body, layout).add(coded.dictionary).cast() })
    }

    /// Each of an array's dictionaries, or none once it has been cleared.
    ///
    /// # Safety
    /// `body` is that of an array with this layout, for as long as they are used.
    #[inline]
    pub unsafe fn all(body: *mut ArrayBody, layout: &Layout) -> impl Iterator<Item = Dictionary> {
        // SAFETY: as the caller says; a coded array with data has its table.
        layout
            .coded
            .iter()
            .filter_map(move |&coded| unsafe { (!(*body).data.is_null()).then(|| Dictionary::of(body, layout, coded)) })
    }

    fn first(self) -> *mut Value {
        // SAFETY: the table is allocated.
        unsafe { *self.0 }
    }

    fn head(self) -> Head {
        // SAFETY: the head lies just ahead of the entries.
        if self.first().is_null() { Head::default() } else { unsafe { *self.first().cast::<Head>().sub(1) } }
    }

    pub fn len(self) -> usize {
        self.head().length as usize
    }

    pub fn bytes(self) -> usize {
        if self.first().is_null() { 0 } else { block_bytes(self.head().capacity as usize) }
    }

    pub fn words(self) -> impl Iterator<Item = *mut u64> {
        (0..self.len()).map(move |code| self.first().wrapping_add(code).cast())
    }

    /// The places in the hash table where a value may be, in order.
    fn places(self, value: &Value) -> impl Iterator<Item = *mut u16> + use<> {
        let (capacity, start) = (self.head().capacity as usize, hash(value));
        let table = self.first().wrapping_add(capacity).cast::<u16>();
        (0..2 * capacity).map(move |step| table.wrapping_add(start.wrapping_add(step) & (2 * capacity - 1)))
    }

    /// A value's code, if that is `hint` or the next. So it is when the hint comes from another dictionary that met
    /// the same texts in the same order, with or without a symbol among them.
    #[inline]
    pub fn guess(self, value: &Value, hint: usize) -> Option<u16> {
        // SAFETY: each of these is an entry.
        let has_value = |&code: &usize| unsafe { (*self.first().add(code)).bits() == value.bits() };
        (hint..self.len()).take(2).find(has_value).map(|code| code as u16)
    }

    /// The code for a value, which is added if it is new. `None` if it cannot be.
    ///
    /// # Safety
    /// The array is unshared, and `local` is of its heap.
    pub unsafe fn intern(self, value: &Value, local: &Local) -> Result<Option<u16>, Error> {
        let text = value.as_str();
        if text.is_none() && value.object().is_some() {
            return Ok(None);
        }
        // SAFETY: the hash table is initialised, and has only the codes of entries. Growing leaves room for one more.
        unsafe {
            for (probes, code) in self.places(value).map_while(|place| (*place).checked_sub(1)).enumerate() {
                let entry = &*self.first().add(code.into());
                if entry.bits() == value.bits() || (text.is_some() && entry.as_str() == text) {
                    return Ok(Some(code));
                } else if probes == MAX_PROBES {
                    return Ok(None);
                }
            }
            if self.len() == MAX_ENTRIES {
                return Ok(None);
            } else if self.len() == self.head().capacity as usize {
                self.grow(local)?;
            }
            Ok(Some(self.push(value.clone())))
        }
    }

    /// # Safety
    /// The array is unshared, and the dictionary has room and lacks the value.
    unsafe fn push(self, value: Value) -> u16 {
        let code = self.len();
        // SAFETY: there is room for the entry, and the hash table is never more than half full.
        unsafe {
            *self.places(&value).find(|&place| *place == 0).expect("half of the places are free") = code as u16 + 1;
            self.first().add(code).write(value);
            (*self.first().cast::<Head>().sub(1)).length += 1;
        }
        code as u16
    }

    /// Points at a new, empty block, whatever it pointed at before.
    unsafe fn allocate(self, capacity: usize, local: &Local) -> Result<(), Error> {
        let head = local.allocate(block_bytes(capacity))?.cast::<Head>().as_ptr();
        // SAFETY: the block is new and has that size, and the caller may write the table.
        unsafe {
            head.write(Head { length: 0, capacity: capacity as u32 });
            *self.0 = head.add(1).cast();
            self.first().add(capacity).cast::<u16>().write_bytes(0, 2 * capacity);
        }
        Ok(())
    }

    unsafe fn grow(self, local: &Local) -> Result<(), Error> {
        let mut first = self.first();
        let old = Dictionary(&raw mut first);
        // SAFETY: each entry moves, with its count, to the same code in a larger block, before the old one is freed.
        unsafe {
            self.allocate(FIRST_CAPACITY.max(2 * old.len()), local)?;
            old.words().for_each(|word| _ = self.push(word.cast::<Value>().read()));
            old.free(local.heap(), Recycler::current());
        }
        Ok(())
    }

    /// Gives an empty dictionary the same codes as another.
    ///
    /// # Safety
    /// This one is null, and its array is unshared and of the heap of `local`.
    pub unsafe fn copy_from(self, other: Dictionary, local: &Local) -> Result<(), Error> {
        if other.len() > 0 {
            // SAFETY: the blocks have one size, and the other keeps its entries alive while they gain their counts.
            unsafe {
                self.allocate(other.head().capacity as usize, local)?;
                let start = |dictionary: Dictionary| dictionary.first().cast::<Head>().sub(1).cast::<u8>();
                start(self).copy_from_nonoverlapping(start(other), other.bytes());
                self.words().for_each(|word| _ = Value::retain_bits(*word).into_bits());
            }
        }
        Ok(())
    }

    /// Frees the block, without releasing the entries.
    ///
    /// # Safety
    /// Nobody will use the dictionary again, and its array is of that heap.
    pub unsafe fn free(self, heap: *const HeapCore, recycler: Recycler) {
        if !self.first().is_null() {
            // SAFETY: the block starts with its head, and has that size.
            unsafe { recycler.free(heap, self.first().cast::<Head>().sub(1).cast(), self.bytes()) }
        }
    }
}
