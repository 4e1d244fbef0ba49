//! Marks: the trail's hold on an array. A long text, and a record that is [not copied](super::open), are held in the
//! same way, and what the trail says of arrays goes for them too.
//!
//! Invariant: an array has at most one mark in each segment. They form a chain, newest first, that starts at the
//! array's stamp, and the whole chain holds one count. A stamp belongs to one trail at a time; any other trail holds
//! the array as a plain value.

use super::Trail;
use super::account::push_in_room;
use crate::frame::Frame;
use crate::layout::Form;
use crate::object::{Object, State};
use crate::sync::Ordering::Relaxed;
use crate::text::TrailedText;
use crate::{Error, Mutator, Value};
use std::num::NonZeroU32;

/// One more than a place in the stack of marks, as a stamp holds it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MarkId(NonZeroU32);

impl MarkId {
    #[inline]
    pub fn at(place: usize) -> MarkId {
        MarkId(NonZeroU32::MIN.saturating_add(place as u32))
    }

    #[inline]
    pub fn place(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// What a mark is on, after any replacements.
#[derive(Clone, Copy)]
pub enum Marked<'a> {
    Array(Frame<'a>),
    Text(TrailedText<'a>),
    Record(Frame<'a>),
}

impl<'a> Marked<'a> {
    #[inline(always)]
    pub fn of(object: Object<'a>) -> Option<Marked<'a>> {
        let (object, layout) = object.resolve();
        match layout.form {
            Form::Array => Some(Marked::Array(Frame { object, layout })),
            // SAFETY: the form says that it is a text.
            Form::Text => Some(Marked::Text(unsafe { TrailedText::new(object) })),
            Form::Record(_) => Some(Marked::Record(Frame { object, layout })),
            _ => None,
        }
    }

    /// A record has no rows that are newer than a mark, whatever layout it is given.
    #[inline(always)]
    fn len(self) -> u32 {
        match self {
            Marked::Array(array) => array.len() as u32,
            Marked::Text(text) => text.len() as u32,
            Marked::Record(_) => u32::MAX,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Mark {
    array: u64,
    /// The array's mark in an older segment.
    pub below: Option<MarkId>,
    /// The array's length when it was marked. Rows beyond that are newer than the choicepoint, and never logged.
    pub length: u32,
    pub logged_rows: u32,
    /// Scratch for a pass over the marks. `None` between passes.
    pub fate: Option<MarkId>,
}

impl Mark {
    pub const ARRAY_OFFSET: usize = std::mem::offset_of!(Mark, array);

    /// Valid until the mark's chain is popped or moved.
    #[inline]
    pub fn object<'a>(&self) -> Object<'a> {
        // SAFETY: it is an object, on which the chain holds a count.
        unsafe { Object::from_bits(self.array).unwrap_unchecked() }
    }

    /// The frame that has the array's content now.
    #[inline]
    pub fn frame<'a>(&self) -> Frame<'a> {
        let (object, layout) = self.object().resolve();
        Frame { object, layout }
    }

    #[inline(always)]
    pub fn marked<'a>(&self) -> Marked<'a> {
        Marked::of(self.object()).expect("nothing else is marked")
    }

    #[inline]
    pub fn handle(&self) -> Value {
        // SAFETY: the chain keeps it alive, on this thread.
        unsafe { Value::retain_bits(self.array) }
    }

    #[inline]
    pub fn has_changed(&self) -> bool {
        self.logged_rows > 0 || self.marked().len() != self.length
    }

    /// Whether the trail is the array's only holder, and so may write it.
    #[inline]
    pub fn claim(&self) -> bool {
        match self.marked() {
            Marked::Text(text) => text.claim(),
            // Whoever replaced it held it, so that is looked at once the count has shown that they have let go.
            _ => self.object().claim_if_unshared() && self.frame().object == self.object(),
        }
    }

    /// Makes `top` the array's newest mark.
    #[inline]
    pub fn restamp(&self, top: MarkId) {
        self.object().header().stamp.store(top.0.get(), Relaxed);
    }

    /// Takes the array's newest mark off its chain.
    #[inline]
    pub fn remove(self) {
        match self.below {
            Some(below) => self.restamp(below),
            None => {
                self.object().header().stamp.store(0, Relaxed);
                // SAFETY: this is the chain's count, and the chain is gone.
                unsafe { self.object().release() }
            }
        }
    }
}

/// Stamps and counts on an array, unless some trail has it already.
#[inline]
fn start_chain(array: Object<'_>, top: MarkId) -> bool {
    let stamp = &array.header().stamp;
    if array.is_published() {
        if stamp.compare_exchange(0, top.0.get(), Relaxed, Relaxed).is_err() {
            return false;
        }
    } else if stamp.load(Relaxed) == 0 {
        stamp.store(top.0.get(), Relaxed);
    } else {
        return false;
    }
    array.retain();
    true
}

impl Trail {
    /// The array's newest mark, if the stamp is this trail's.
    #[inline]
    pub(super) fn newest_mark(&self, array: Object<'_>) -> Option<MarkId> {
        let id = MarkId(NonZeroU32::new(array.header().stamp.load(Relaxed))?);
        (self.marks.get(id.place())?.array == array.bits()).then_some(id)
    }

    /// The array's mark in the top segment, made now if need be. `None` if another trail has the array.
    #[inline(always)]
    pub(super) fn mark(&mut self, array: Object<'_>, mutator: &Mutator) -> Result<Option<MarkId>, Error> {
        let (below, segment) = (self.newest_mark(array), self.top()?);
        if below.is_some_and(|newest| newest.place() >= segment.marks) {
            return Ok(below);
        }
        self.account.make_room(&mut self.marks, mutator)?;
        let id = MarkId::at(self.marks.len());
        let length = Marked::of(array).ok_or(Error::WrongKind)?.len();
        let mark = Mark { array: array.bits(), below, length, logged_rows: 0, fate: None };
        if below.is_some() {
            mark.restamp(id);
        } else if !start_chain(array, id) {
            return Ok(None);
        }
        push_in_room(&mut self.marks, mark);
        Ok(Some(id))
    }

    #[inline(always)]
    pub(super) fn pop_marks(&mut self, length: usize) {
        while self.marks.len() > length {
            self.marks.pop().into_iter().for_each(Mark::remove);
        }
    }

    /// Moves the chain that starts at `top` to an array with the same content, unless that has marks of its own.
    pub(super) fn move_chain(&mut self, top: MarkId, to: Object<'_>) {
        if start_chain(to, top) {
            let (old, mut next) = (self.marks[top.place()], Some(top));
            while let Some(mark) = next.map(|id| &mut self.marks[id.place()]) {
                (mark.array, next) = (to.bits(), mark.below);
            }
            Mark { below: None, ..old }.remove();
        }
    }

    /// If a marked array has been replaced, moves its marks on to the replacement.
    #[inline]
    pub(crate) fn follow_replacement(&mut self, array: Object<'_>) {
        if let State::Replaced(_) = array.state()
            && let Some(top) = self.newest_mark(array)
        {
            self.move_chain(top, array.resolve().0);
        }
    }
}
