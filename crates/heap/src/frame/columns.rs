//! An array's storage: a fixed header, and a separate block for each column.
//!
//! Invariant: every column has room for `capacity` rows, which is never zero while there are columns, and rows below
//! `length` are initialised. Columns are separate so that each can grow, or be converted, without touching the rest.

use super::block::{self, Block};
use super::dictionary::Dictionary;
use crate::Error;
use crate::allocator::{Local, Recycler};
use crate::layout::{Layout, Storage};
use std::ptr::null_mut;

/// A little short of 2^31, so that an index plus a small number is still known to fit 32 bits.
pub const MAX_LENGTH: usize = (1 << 31) - 256;

#[repr(C)]
pub struct ArrayBody {
    pub length: u32,
    pub capacity: u32,
    /// The only column; or a table of columns and dictionaries, if there are several. Null if it has none, or once cleared.
    pub data: *mut u8,
}

impl ArrayBody {
    /// The addresses of the columns.
    ///
    /// # Safety
    /// `body` is that of an array with this layout.
    #[inline]
    pub unsafe fn columns(body: *mut ArrayBody, layout: &Layout) -> *mut *mut u8 {
        // SAFETY: the body is allocated.
        unsafe { if layout.has_table { (*body).data.cast() } else { &raw mut (*body).data } }
    }

    /// # Safety
    /// `body` is that of an array with this layout, which has that column and has not been cleared.
    #[inline]
    unsafe fn block(body: *mut ArrayBody, layout: &Layout, index: usize) -> Block {
        // SAFETY: as the caller says.
        let (rows, capacity) = unsafe { (*ArrayBody::columns(body, layout).add(index), (*body).capacity as usize) };
        Block { rows, storage: layout.columns[index], capacity }
    }

    /// The bytes of the columns, their dictionaries and their table.
    ///
    /// # Safety
    /// `body` is that of an array with this layout.
    pub unsafe fn column_bytes(body: *mut ArrayBody, layout: &Layout) -> usize {
        // SAFETY: an array with data has all of its columns.
        unsafe {
            let columns = (0..layout.columns.len()).map(|index| ArrayBody::block(body, layout, index).extent().1);
            let blocks = columns.chain(Dictionary::all(body, layout).map(Dictionary::bytes));
            if (*body).data.is_null() { 0 } else { blocks.sum::<usize>() + table_bytes(layout) }
        }
    }

    /// Drops the first `count` rows without moving the rest, if the columns are long enough for that.
    ///
    /// # Safety
    /// `body` is that of an unshared array with this layout, and those rows hold no counts.
    pub unsafe fn try_skip(body: *mut ArrayBody, layout: &Layout, count: usize) -> bool {
        // SAFETY: as the caller says. The columns stay long, so they keep their prefixes.
        unsafe {
            if (*body).capacity as usize - count <= block::SHORT_ROWS || layout.columns.contains(&Storage::Blocked) {
                return false;
            }
            for index in 0..layout.columns.len() {
                *ArrayBody::columns(body, layout).add(index) = ArrayBody::block(body, layout, index).skip(count);
            }
            (*body).capacity -= count as u32;
            (*body).length -= count as u32;
        }
        true
    }

    /// Frees the columns, without releasing what they hold, and leaves the array empty.
    ///
    /// # Safety
    /// `body` is that of an array with this layout, which nobody else is using. Null columns are skipped.
    #[inline]
    pub unsafe fn free_columns(body: *mut ArrayBody, layout: &Layout, recycler: Recycler) {
        // SAFETY: each block has the size that the layout and the capacity give; the header keeps the heap alive.
        unsafe {
            if !(*body).data.is_null() {
                let blocks = (0..layout.columns.len()).map(|index| ArrayBody::block(body, layout, index));
                blocks.filter(|block| !block.rows.is_null()).for_each(|block| block.free(layout.heap, recycler));
                if table_bytes(layout) > 0 {
                    Dictionary::all(body, layout).for_each(|dictionary| dictionary.free(layout.heap, recycler));
                    recycler.free(layout.heap, (*body).data, table_bytes(layout));
                }
            }
            body.write(ArrayBody { length: 0, capacity: 0, data: null_mut() });
        }
    }

    /// An empty body whose columns are uninitialised.
    #[inline(always)]
    pub fn allocate(local: &Local, layout: &Layout, capacity: usize) -> Result<ArrayBody, Error> {
        let (rows, data) = match layout.columns[..] {
            [only] if capacity <= MAX_LENGTH && !layout.has_table => {
                (capacity.max(1) as u32, block::allocate(local, only, capacity.max(1))?)
            }
            _ => ArrayBody::allocate_some(local, layout, capacity, |_| true).map(|body| (body.capacity, body.data))?,
        };
        Ok(ArrayBody { length: 0, capacity: rows, data })
    }

    /// The same, with a null in place of each column that `wanted` declines.
    #[inline(never)]
    pub fn allocate_some(
        local: &Local,
        layout: &Layout,
        capacity: usize,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<ArrayBody, Error> {
        if capacity > MAX_LENGTH {
            return Err(Error::OutOfMemory);
        }
        let mut body = ArrayBody { length: 0, capacity: capacity.max(1) as u32, data: null_mut() };
        // SAFETY: the table, real or inline, has an entry for each column, and all are null until allocated.
        unsafe {
            if table_bytes(layout) > 0 {
                body.data = local.allocate(table_bytes(layout))?.as_ptr();
                body.data.write_bytes(0, table_bytes(layout));
            }
            for (index, &storage) in layout.columns.iter().enumerate().filter(|&(index, _)| wanted(index)) {
                match block::allocate(local, storage, body.capacity as usize) {
                    Ok(column) => *ArrayBody::columns(&raw mut body, layout).add(index) = column,
                    Err(error) => {
                        ArrayBody::free_columns(&raw mut body, layout, Recycler::current());
                        return Err(error);
                    }
                }
            }
        }
        Ok(body)
    }

    /// Changes the capacity of every column, or on failure of none.
    ///
    /// # Safety
    /// `body` is that of an unshared array with this layout, and `capacity` is at least its length and not zero.
    pub unsafe fn resize(body: *mut ArrayBody, layout: &Layout, local: &Local, capacity: usize) -> Result<(), Error> {
        if capacity > MAX_LENGTH {
            return Err(Error::OutOfMemory);
        }
        // SAFETY: each column has the size that `from` gives, until it is resized here.
        unsafe {
            let (columns, old) = (ArrayBody::columns(body, layout), (*body).capacity as usize);
            let resize = |index: usize, from: usize, to: usize| {
                let mut block = Block { capacity: from, ..ArrayBody::block(body, layout, index) };
                let outcome = block.resize(local, to, (*body).length as usize);
                *columns.add(index) = block.rows;
                outcome
            };
            for index in 0..layout.columns.len() {
                if let Err(error) = resize(index, old, capacity) {
                    // Undoing a growth asks for no memory. If even that fails the columns disagree for good.
                    (0..index).for_each(|index| resize(index, capacity, old).unwrap_or_else(|_| std::process::abort()));
                    return Err(error);
                }
            }
            (*body).capacity = capacity as u32;
        }
        Ok(())
    }
}

fn table_bytes(layout: &Layout) -> usize {
    if layout.has_table { (layout.columns.len() + layout.coded.len()) * 8 } else { 0 }
}
