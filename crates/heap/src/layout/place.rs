//! Places: from a slot to its address.

use super::{Slot, Storage};
use crate::Value;
use std::sync::atomic::AtomicU64;

const _: () = {
    use Storage::*;
    let narrow = [I8, U8, I16, U16, I32, U32];
    let mut rung = 0;
    while rung < narrow.len() {
        assert!(narrow[rung] as usize == rung, "`read_narrow` and `write_narrow` rely on this order");
        rung += 1;
    }
};

/// Where slots are: in a record's block, or at one row of an array's columns.
#[derive(Clone, Copy)]
pub enum Place {
    Block(*mut u8),
    Row { columns: *const *mut u8, row: usize },
}

impl Place {
    /// # Safety
    /// `slot` belongs to the layout of the frame that this place is in.
    #[inline]
    pub unsafe fn address(self, slot: Slot) -> *mut u8 {
        // SAFETY: the frame has that field, or that column with room for this row.
        unsafe {
            match self {
                Place::Block(base) => base.add(slot.at()),
                Place::Row { columns, row } if slot.storage == Storage::Blocked => {
                    (*columns.add(slot.at())).add((row + row / 8 + 1) * 8)
                }
                Place::Row { columns, row } => (*columns.add(slot.at())).add(row * slot.storage.bytes()),
            }
        }
    }

    /// The external channel of a blocked slot.
    pub(super) unsafe fn channel(self, slot: Slot) -> *mut u8 {
        // SAFETY: as for `address`.
        unsafe {
            match self {
                Place::Block(base) => base.add(slot.at() + 8),
                Place::Row { columns, row } => (*columns.add(slot.at())).add(row + row / 8 * 64),
            }
        }
    }

    #[inline]
    pub(super) unsafe fn read_int(self, slot: Slot) -> i64 {
        // SAFETY: as for `address`; slots are aligned to their size.
        unsafe {
            let address = self.address(slot);
            match slot.storage {
                Storage::I8 => i64::from(*address.cast::<i8>()),
                Storage::U8 => i64::from(*address),
                Storage::I16 => i64::from(*address.cast::<i16>()),
                Storage::U16 => i64::from(*address.cast::<u16>()),
                Storage::I32 => i64::from(*address.cast::<i32>()),
                Storage::U32 => i64::from(*address.cast::<u32>()),
                _ => *address.cast::<i64>(),
            }
        }
    }

    #[inline(always)]
    pub(super) unsafe fn write_int(self, slot: Slot, raw: i64) {
        // SAFETY: as above.
        unsafe {
            let address = self.address(slot);
            match slot.storage.bytes() {
                1 => *address = raw as u8,
                2 => *address.cast() = raw as u16,
                4 => *address.cast() = raw as u32,
                _ => *address.cast() = raw,
            }
        }
    }

    /// What [`read_int`](Self::read_int) gives for a column of under 64 bits, with no jump through a table.
    #[inline(always)]
    pub(super) unsafe fn read_narrow(self, slot: Slot) -> Option<i64> {
        let Place::Row { columns, row } = self else { return None };
        let rung = slot.storage as u8;
        // SAFETY: as for `read_int`.
        let (raw, top_bit) = unsafe {
            let column = *columns.add(slot.at());
            if rung <= Storage::U8 as u8 {
                (i64::from(*column.add(row)), 1 << 7)
            } else if rung <= Storage::U16 as u8 {
                (i64::from(*column.cast::<u16>().add(row)), 1 << 15)
            } else if rung <= Storage::U32 as u8 {
                (i64::from(*column.cast::<u32>().add(row)), 1 << 31)
            } else {
                return None;
            }
        };
        let sign = if matches!(slot.storage, Storage::I8 | Storage::I16 | Storage::I32) { top_bit } else { 0 };
        Some((raw ^ sign) - sign)
    }

    /// The same for [`write_int`](Self::write_int). Says whether the slot is such a column.
    #[inline(always)]
    pub(super) unsafe fn write_narrow(self, slot: Slot, raw: i32) -> bool {
        let Place::Row { columns, row } = self else { return false };
        let rung = slot.storage as u8;
        // SAFETY: as for `write_int`.
        unsafe {
            let column = *columns.add(slot.at());
            if rung <= Storage::U8 as u8 {
                *column.add(row) = raw as u8;
            } else if rung <= Storage::U16 as u8 {
                *column.cast::<u16>().add(row) = raw as u16;
            } else if rung <= Storage::U32 as u8 {
                *column.cast::<i32>().add(row) = raw;
            } else {
                return false;
            }
        }
        true
    }

    /// Another thread may be pointing this word at a replacement.
    ///
    /// # Safety
    /// As for `address`.
    #[inline]
    pub unsafe fn word<'a>(self, slot: Slot) -> &'a AtomicU64 {
        // SAFETY: the slot is an aligned word.
        unsafe { AtomicU64::from_ptr(self.address(slot).cast()) }
    }

    /// Stores `value` in a word, and drops what was there.
    pub unsafe fn replace_word(self, slot: Slot, value: Value) {
        // SAFETY: the frame is unshared, and the word owned a count on what it held.
        drop(unsafe { Value::from_bits(self.address(slot).cast::<u64>().replace(value.into_bits())) });
    }
}
