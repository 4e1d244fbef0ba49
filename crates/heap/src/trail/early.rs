//! Early untrail: undoing now what the program could only see again by failing.
//!
//! Counts stand in for a collector's marking: something is out of the program's reach when the trail explains its
//! whole count. A pass takes time in proportion to the trail, so it waits until the trail has doubled, or enough
//! synchronisations have gone by to pay for it. An allocation that would be refused does not wait.

use super::Trail;
use super::log::{Entry, Old, SCANNED_ENTRIES};
use super::mark::{Mark, MarkId, Marked};
use super::undo::{Undo, UndoCause};
use crate::allocator::Local;
use crate::cycles::Urgency;
use crate::foreign::Postponed;
use crate::frame::{ArrayBody, Frame};
use crate::{Error, Mutator, Value};
use rustc_hash::FxHashMap;

/// How much of a pass each synchronisation pays for, and the growth that never asks for one.
const STEP: usize = 64;

#[derive(Default)]
pub struct Pace {
    size_after_pass: usize,
    credit: usize,
}

impl Trail {
    pub(super) fn has_doubled(&self) -> bool {
        self.size() >= 2 * self.pace.size_after_pass + STEP
    }

    /// The array of a mark, if the mark is its newest and the program has lost it.
    fn lost_array<'a>(&self, id: MarkId) -> Option<Frame<'a>> {
        let mark = &self.marks[id.place()];
        let Marked::Array(array) = mark.marked() else { return None };
        (self.newest_mark(mark.object()) == Some(id) && mark.claim()).then_some(array)
    }

    /// Frees what the unreachable arrays have gained since their newest marks. The entries stay, so this needs no
    /// memory and can run inside an allocation. Destructors wait for the next synchronisation.
    #[cold]
    pub(crate) fn release_lost(&mut self, local: &Local) {
        let ((), destructors) = Postponed::during(|| {
            let mut lost = 0;
            // One array may hold another. Parents are mostly logged first, so a third round is rare.
            loop {
                let now_lost = (0..self.marks.len()).filter(|&place| self.cut_back(MarkId::at(place), local)).count();
                if std::mem::replace(&mut lost, now_lost) >= now_lost {
                    break;
                }
                for (id, row) in self.entries.iter().filter_map(Entry::row) {
                    if self.lost_array(id).is_some() {
                        // SAFETY: it has just been claimed.
                        unsafe { self.marks[id.place()].clear_row(row) };
                    }
                }
            }
        });
        local.postpone(destructors);
    }

    /// Says whether a mark's array is lost, and if so drops its new rows and most of the room that they took.
    fn cut_back(&mut self, id: MarkId, local: &Local) -> bool {
        self.follow_replacement(self.marks[id.place()].object());
        let Some(array) = self.lost_array(id) else { return false };
        let (mark, body) = (self.marks[id.place()], array.object.body::<ArrayBody>());
        let chain = std::iter::successors(Some(mark), |mark: &Mark| Some(self.marks[mark.below?.place()]));
        let longest = chain.map(|mark| mark.length as usize).fold(1, usize::max);
        // SAFETY: it has just been claimed, and keeps room for every length that it may go back to.
        unsafe {
            mark.drop_new_rows();
            if (*body).capacity as usize > 2 * longest + STEP {
                _ = ArrayBody::resize(body, array.layout, local, longest);
            }
        }
        true
    }

    /// Runs `work`, which grows the trail, and if that is refused frees what is lost and runs it again. The allocator
    /// cannot, since the trail is in use.
    #[inline(always)]
    pub(super) fn with_relief<T>(
        &mut self,
        mutator: &Mutator,
        mut work: impl FnMut(&mut Trail) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut is_relieved = false;
        loop {
            match work(self) {
                Err(Error::OutOfMemory) if !is_relieved => self.release_lost(mutator.local()),
                outcome => return outcome,
            }
            is_relieved = true;
        }
    }

    /// Takes the unreachable arrays back to their newest marks, which frees their entries and what they hold now.
    fn untrail_arrays(&mut self, mutator: &Mutator) {
        for place in 0..self.marks.len() {
            self.cut_back(MarkId::at(place), mutator.local());
            let (mark, id) = (self.marks[place], Some(MarkId::at(place)));
            let is_record = matches!(mark.marked(), Marked::Record(_));
            if !is_record && self.newest_mark(mark.object()) == id && mark.has_changed() && mark.claim() {
                // SAFETY: it has just been claimed.
                let has_room = unsafe {
                    mark.drop_new_rows();
                    mark.reserve(mutator).is_ok()
                };
                self.marks[place].fate = id.filter(|_| has_room);
            }
        }
        for (mark, row) in self.entries.iter().filter_map(Entry::row) {
            if self.marks[mark.place()].fate.is_some() {
                // SAFETY: only claimed arrays have a fate.
                unsafe { self.marks[mark.place()].clear_row(row) };
            }
        }
        // A row that held a marked array must wait: the program may still be changing that one.
        let mut owner = None;
        for entry in &mut self.entries {
            owner = entry.row().map(|(mark, _)| mark).or(owner);
            if let (Some(_), Some(owner)) = (entry.child(), owner) {
                self.marks[owner.place()].fate = None;
            }
        }
        if self.marks.iter().any(|mark| mark.fate.is_some()) {
            self.restore_rows(mutator);
        }
    }

    /// Applies and removes the entries of the marks that have a fate.
    fn restore_rows(&mut self, mutator: &Mutator) {
        self.index.rows.clear();
        let mut end = 0;
        for level in 0..self.choicepoints.len() {
            let next = self.choicepoints.get(level + 1).map_or(self.entries.len(), |next| next.entries);
            let start = end;
            for place in std::mem::replace(&mut self.choicepoints[level].entries, start)..next {
                match &self.entries[place] {
                    Entry::Row { mark, row, old: Old::Value(old) } if self.marks[mark.place()].fate.is_some() => {
                        // SAFETY: the array is claimed and has room, and this loop restores all of the mark's rows.
                        unsafe { self.marks[mark.place()].restore_row(*row, old, mutator) };
                    }
                    entry => {
                        self.index.rows.extend(entry.row().filter(|_| end - start >= SCANNED_ENTRIES));
                        self.entries.swap(end, place);
                        end += 1;
                    }
                }
            }
        }
        self.entries.truncate(end);
        for mark in self.marks.iter_mut().filter(|mark| mark.fate.is_some()) {
            (mark.fate, mark.logged_rows) = (None, 0);
        }
    }

    /// Takes out the undos whose items nothing holds but undos, and choicepoints no newer than their own.
    fn take_unreachable_undos(&mut self) -> Vec<Undo> {
        let mut explained = FxHashMap::<u64, u32>::default();
        self.undos.iter().for_each(|undo| *explained.entry(undo.item.bits()).or_default() += 1);
        let mut unreachable = Vec::new();
        let mut undos = std::mem::take(&mut self.undos);
        let (mut level, mut saved, mut place, mut kept) = (0, 0, 0, 0);
        let mut is_unreachable = |undo: &mut Undo| {
            while let Some(choicepoint) = self.choicepoints.get_mut(level).filter(|next| next.undos <= place) {
                choicepoint.undos = kept;
                level += 1;
            }
            let visible = self.choicepoints.get(level).map_or(self.saved.len(), |next| next.saved);
            for value in self.saved[std::mem::replace(&mut saved, visible)..visible].iter().filter_map(Old::value) {
                explained.entry(Value::bits(value)).and_modify(|count| *count += 1);
            }
            let is_unreachable = undo.item.object().is_some_and(|item| item.holders() == explained[&item.bits()]);
            (place, kept) = (place + 1, kept + usize::from(!is_unreachable));
            is_unreachable
        };
        unreachable.extend(undos.extract_if(.., &mut is_unreachable));
        self.choicepoints[level..].iter_mut().for_each(|choicepoint| choicepoint.undos = kept);
        self.undos = undos;
        unreachable
    }
}

impl Mutator {
    /// Part of synchronising.
    pub(crate) fn untrail_early(&mut self, urgency: Urgency) {
        let (mut unreachable, _destructors) = Postponed::during(|| {
            let trail = &mut *self.trail.borrow_mut();
            trail.pace.credit += STEP;
            let is_due = urgency == Urgency::Now || trail.has_doubled() || trail.pace.credit >= trail.size();
            if !is_due || trail.size() == 0 {
                return Vec::new();
            }
            trail.untrail_arrays(self);
            let unreachable = trail.take_unreachable_undos();
            trail.pace = Pace { size_after_pass: trail.size(), credit: 0 };
            unreachable
        });
        while let Some(undo) = unreachable.pop() {
            undo.run(UndoCause::Collection, self);
        }
    }
}
