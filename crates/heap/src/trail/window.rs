//! The window: a few rows of the top segment's log, in a form that generated code can append to.
//!
//! Generated code may write a row of a [plain](Window::suits) array without asking, if the array's count is two, its
//! stamp is one of the window's marks, and it first appends the old row here. A row may be here more than once.
//!
//! Invariant: whoever borrows the trail to change it first *closes* the window, which turns its rows into entries. So
//! while the window is open no marked array changes its length or its layout, and neither columns nor marks move. The trail has room for all
//! that the window can hold, so closing allocates nothing.

use super::account::push_in_room;
use super::log::{Entry, Old, SCANNED_ENTRIES};
use super::mark::{Mark, MarkId};
use super::{Choicepoint, Trail};
use crate::layout::scalar::read_row;
use crate::layout::{Form, Layout, Node, Payload, Place, Storage};
use crate::object::{Object, State};
use crate::sync::Ordering::Relaxed;
use std::cell::{BorrowError, BorrowMutError, Cell, Ref, RefCell, RefMut};
use std::mem::{MaybeUninit, offset_of};

const ROWS: usize = 16;

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct OldRow {
    /// The slot's content, in the low bytes.
    content: u64,
    address: usize,
    bytes: u64,
    /// Counted from the window's first mark.
    mark: u32,
    row: u32,
}

/// What generated code reads and writes. The constants are byte offsets and sizes.
#[derive(Default)]
#[repr(C)]
pub struct Window {
    used: Cell<u32>,
    /// Zero while it is closed.
    room: Cell<u32>,
    first_stamp: Cell<u32>,
    mark_count: Cell<u32>,
    marks: Cell<usize>,
    /// Whether it has been open since its segment began, and each value that was saved there has a mark of its own.
    is_whole: Cell<bool>,
    rows: [Cell<OldRow>; ROWS],
}

#[allow(missing_docs)]
impl Window {
    pub const USED: i32 = offset_of!(Window, used) as i32;
    pub const ROOM: i32 = offset_of!(Window, room) as i32;
    pub const FIRST_STAMP: i32 = offset_of!(Window, first_stamp) as i32;
    pub const MARK_COUNT: i32 = offset_of!(Window, mark_count) as i32;
    pub const MARKS: i32 = offset_of!(Window, marks) as i32;
    pub const MARK_BYTES: i32 = size_of::<Mark>() as i32;
    pub const MARK_ARRAY: i32 = Mark::ARRAY_OFFSET as i32;
    pub const ROW_BYTES: i32 = size_of::<OldRow>() as i32;
    pub const ROW_CONTENT: i32 = (offset_of!(Window, rows) + offset_of!(OldRow, content)) as i32;
    pub const ROW_ADDRESS: i32 = (offset_of!(Window, rows) + offset_of!(OldRow, address)) as i32;
    pub const ROW_WIDTH: i32 = (offset_of!(Window, rows) + offset_of!(OldRow, bytes)) as i32;
    pub const ROW_MARK: i32 = (offset_of!(Window, rows) + offset_of!(OldRow, mark)) as i32;
    pub const ROW_INDEX: i32 = (offset_of!(Window, rows) + offset_of!(OldRow, row)) as i32;

    /// Whether this is the layout of an array with one column, of numbers, 32-bit patterns or symbols.
    pub fn suits(layout: &Layout) -> bool {
        let Node::Scalar(slot, scalar) = &layout.root else { return false };
        let is_plain = matches!(scalar.payload, None | Some(Payload::Int(_) | Payload::Double | Payload::Bits32));
        is_plain && layout.form == Form::Array && slot.storage != Storage::Blocked
    }

    /// Closes it, and gives the rows that it had, oldest first.
    #[inline(always)]
    fn drain(&self) -> impl DoubleEndedIterator<Item = OldRow> {
        self.room.set(0);
        self.is_whole.set(false);
        self.rows[..self.used.take() as usize].iter().map(Cell::get)
    }
}

/// A mutator's trail, behind the rule that changing it closes the window.
#[derive(Default)]
pub struct TrailSlot {
    trail: RefCell<Trail>,
    pub window: Window,
}

impl TrailSlot {
    /// The entries may lack the window's rows, which hold no counts.
    #[inline]
    pub fn borrow(&self) -> Ref<'_, Trail> {
        self.trail.borrow()
    }

    pub fn try_borrow(&self) -> Result<Ref<'_, Trail>, BorrowError> {
        self.trail.try_borrow()
    }

    #[inline(always)]
    pub fn borrow_mut(&self) -> RefMut<'_, Trail> {
        self.try_borrow_mut().expect("the trail is not in use")
    }

    #[inline(always)]
    pub fn try_borrow_mut(&self) -> Result<RefMut<'_, Trail>, BorrowMutError> {
        let mut trail = self.trail.try_borrow_mut()?;
        if self.window.used.get() > 0 {
            trail.absorb(&self.window);
        }
        _ = self.window.drain();
        Ok(trail)
    }

    pub fn take(&self) -> Trail {
        std::mem::take(&mut self.borrow_mut())
    }

    /// Opens the window on a segment that has just been pushed.
    #[inline(always)]
    pub(super) fn open_new(&self, trail: &Trail) {
        let Some(segment) = trail.choicepoints.last() else { return };
        let mut saved = trail.saved.iter().skip(segment.saved).zip(segment.marks..);
        self.open(trail);
        self.window.is_whole.set(saved.all(|(old, place)| matches!(old, Old::Marked(id) if id.place() == place)));
    }

    /// Fails to a choicepoint that saved only marked arrays, if the window has all that has happened to them, and none
    /// has escaped. Gives their bits, each with a count.
    #[inline(always)]
    pub fn fail_in_window(&self, saved: &mut [MaybeUninit<u64>]) -> Option<()> {
        let (window, mut trail) = (&self.window, self.trail.try_borrow_mut().ok()?);
        let segment = *trail.choicepoints.last().filter(|_| window.is_whole.get())?;
        let marks = trail.marks.get(segment.marks..).filter(|marks| marks.len() <= saved.len())?;
        let is_ours = |it: Object<'_>| it.header().count.load(Relaxed) == 1 && matches!(it.state(), State::Direct(_));
        marks.iter().all(|mark| is_ours(mark.object())).then_some(())?;
        for OldRow { content, address, bytes, .. } in window.drain().rev() {
            let address = std::ptr::with_exposed_provenance_mut::<u8>(address);
            // SAFETY: it is a row of one of those arrays, whose column has not moved.
            unsafe {
                if bytes == 1 {
                    address.write(content as u8);
                } else if bytes == 8 {
                    address.cast::<u64>().write(content);
                } else if bytes == 4 {
                    address.cast::<u32>().write(content as u32);
                } else {
                    address.cast::<u16>().write(content as u16);
                }
            }
        }
        for (mark, saved) in marks.iter().zip(saved) {
            let header = mark.object().header();
            // The last mark of a chain hands over the chain's count.
            header.count.store(1 + i32::from(mark.below.is_some()), Relaxed);
            header.stamp.store(mark.below.map_or(0, |below| below.place() as u32 + 1), Relaxed);
            saved.write(mark.object().bits());
        }
        trail.marks.truncate(segment.marks);
        // SAFETY: the segment's saved values are all marks, which need no drop.
        unsafe { trail.saved.set_len(segment.saved) };
        trail.choicepoints.pop();
        trail.shrink_if_idle();
        Some(())
    }

    /// Opens the window on the top segment of `trail`, which is this slot's and is not changed again in this borrow.
    #[inline(always)]
    pub(super) fn open(&self, trail: &Trail) {
        let Some(segment) = trail.choicepoints.last() else { return };
        let (window, entries) = (&self.window, trail.entries.len());
        let unindexed = SCANNED_ENTRIES.saturating_sub(entries - segment.entries);
        // A new peak is set by the trail's own logging, which reports it.
        let room = (trail.entries.capacity() - entries).min(trail.account.below_peak(entries + trail.undos.len()));
        window.room.set(room.min(unindexed + trail.index.room()).min(ROWS) as u32);
        window.first_stamp.set(segment.marks as u32 + 1);
        window.mark_count.set((trail.marks.len() - segment.marks) as u32);
        window.marks.set(trail.marks.as_ptr().wrapping_add(segment.marks).expose_provenance());
    }
}

impl Trail {
    /// Makes an entry of each of the window's rows that needs one.
    #[inline(never)]
    fn absorb(&mut self, window: &Window) {
        let Choicepoint { entries: start, marks: first, .. } = self.top().expect("an open window has a segment");
        for OldRow { mut content, mark, row, .. } in window.drain() {
            let id = MarkId::at(first + mark as usize);
            let mark = self.marks[id.place()];
            if row >= mark.length || self.is_logged(start, id, row) {
                continue;
            }
            let Node::Scalar(slot, scalar) = &mark.object().own_layout().root else { unreachable!("it suited") };
            // SAFETY: the only column's slot is at offset zero, and generated code runs on little-endian machines.
            let old = unsafe { read_row(*slot, scalar, Place::Block((&raw mut content).cast())) };
            if self.entries.len() - start >= SCANNED_ENTRIES {
                self.index.rows.insert((id, row));
            }
            self.marks[id.place()].logged_rows += 1;
            let old = Old::Value(old.expect("the column holds no 64-bit patterns"));
            push_in_room(&mut self.entries, Entry::Row { mark: id, row, old });
        }
    }
}
