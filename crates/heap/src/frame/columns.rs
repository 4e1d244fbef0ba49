//! An array's storage: a fixed header, and a separate block for each column.
//!
//! Invariant: every column has room for `capacity` rows, which is never zero while there are columns, and rows below
//! `length` are initialised. Columns are separate so that each can grow, or be converted, without touching the rest.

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
    /// The only column; or a table of columns, if the layout has several. Null if it has none, or once cleared.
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
        unsafe { if layout.columns.len() > 1 { (*body).data.cast() } else { &raw mut (*body).data } }
    }

    /// The bytes of the columns and their table.
    pub fn column_bytes(&self, layout: &Layout) -> usize {
        let columns: usize = layout.columns.iter().map(|storage| storage.column_bytes(self.capacity as usize)).sum();
        if self.data.is_null() { 0 } else { columns + table_bytes(layout) }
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
                let (columns, capacity) = (ArrayBody::columns(body, layout), (*body).capacity as usize);
                for (index, storage) in layout.columns.iter().enumerate() {
                    if !(*columns.add(index)).is_null() {
                        recycler.free(layout.heap, *columns.add(index), storage.column_bytes(capacity));
                    }
                }
                if table_bytes(layout) > 0 {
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
            [only] if capacity <= MAX_LENGTH => {
                (capacity.max(1) as u32, local.allocate(only.column_bytes(capacity.max(1)))?.as_ptr())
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
            for (index, storage) in layout.columns.iter().enumerate().filter(|&(index, _)| wanted(index)) {
                match local.allocate(storage.column_bytes(body.capacity as usize)) {
                    Ok(column) => *ArrayBody::columns(&raw mut body, layout).add(index) = column.as_ptr(),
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
                let (column, storage): (_, Storage) = (columns.add(index), layout.columns[index]);
                *column = local.resize(*column, storage.column_bytes(from), storage.column_bytes(to))?.as_ptr();
                Ok::<(), Error>(())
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
    if layout.columns.len() > 1 { layout.columns.len() * 8 } else { 0 }
}
