//! Early untrail: undoing now what the program could only see again by failing.
//!
//! Counts stand in for a collector's marking: something is out of the program's reach when the trail explains its
//! whole count. A pass takes time in proportion to the trail, so it waits until the trail has doubled, or enough
//! synchronisations have gone by to pay for it.

use super::Trail;
use super::log::{Entry, Old, SCANNED_ENTRIES};
use super::mark::MarkId;
use super::undo::{Undo, UndoCause};
use crate::cycles::Urgency;
use crate::foreign::Postponed;
use crate::{Mutator, Value};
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

    /// Takes the unreachable arrays back to their newest marks, which frees their entries and what they hold now.
    fn untrail_arrays(&mut self, mutator: &Mutator) {
        for place in 0..self.marks.len() {
            self.follow_replacement(self.marks[place].array());
            let (mark, id) = (self.marks[place], Some(MarkId::at(place)));
            if self.newest_mark(mark.array()) == id && mark.has_changed() && mark.claim() {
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
