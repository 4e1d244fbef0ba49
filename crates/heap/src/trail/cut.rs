//! Cutting a choicepoint: its segment joins the one below, less whatever that one has no use for.
//!
//! Invariant: a mark survives only if an older segment has marked its array too, or a surviving entry refers to it.
//! An entry survives only if its mark does, and the segment below has neither logged the row nor grown it. So any
//! number of choicepoints that are pushed and cut leave no more than the distinct things that they changed.

use super::log::{Entry, SCANNED_ENTRIES};
use super::mark::{Mark, MarkId};
use super::{Choicepoint, Trail};
use crate::{Error, Mutator};

impl Trail {
    pub(super) fn cut(&mut self, mutator: &Mutator) -> Result<(), Error> {
        let upper = self.choicepoints.pop().ok_or(Error::NoChoicepoint)?;
        self.unindex(upper.entries);
        self.saved.truncate(upper.saved);
        if let Ok(lower) = self.top() {
            self.choose_marks(lower, upper);
            self.merge_entries(lower, upper, mutator);
            self.merge_marks(upper);
        } else {
            self.entries.clear();
            self.pop_marks(0);
        }
        if upper.time != 0 || self.undos.len() > upper.undos {
            self.merge_undos(upper);
        }
        self.shrink_if_idle();
        Ok(())
    }

    /// Whether a row of one of the upper segment's marks still needs its entry.
    fn survives(&self, lower: Choicepoint, (mark, row): (MarkId, u32)) -> bool {
        let mark = &self.marks[mark.place()];
        match mark.below.filter(|below| below.place() >= lower.marks) {
            Some(twin) => row < self.marks[twin.place()].length && !self.is_logged(lower.entries, twin, row),
            None => mark.fate.is_some(),
        }
    }

    /// Sets the fate of each surviving mark: its twin in the lower segment, or its new place.
    fn choose_marks(&mut self, lower: Choicepoint, upper: Choicepoint) {
        self.marks[upper.marks..].iter_mut().for_each(|mark| mark.fate = mark.below);
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            let mut survives = false;
            for place in upper.entries..self.entries.len() {
                survives = self.entries[place].row().map_or(survives, |row| self.survives(lower, row));
                if let Some(&mut id) = self.entries[place].child().filter(|_| survives) {
                    let child = &mut self.marks[id.place()];
                    has_grown |= child.fate.is_none() && child.logged_rows > 0;
                    child.fate = Some(id);
                }
            }
        }
        let mut places = upper.marks..;
        for mark in self.marks[upper.marks..].iter_mut().filter(|mark| mark.fate.is_some()) {
            mark.fate =
                mark.below.filter(|below| below.place() >= lower.marks).or_else(|| places.next().map(MarkId::at));
        }
    }

    fn merge_entries(&mut self, lower: Choicepoint, upper: Choicepoint, mutator: &Mutator) {
        let (mut end, mut survives) = (upper.entries, false);
        for place in upper.entries..self.entries.len() {
            survives = self.entries[place].row().map_or(survives, |row| self.survives(lower, row));
            if !survives {
                continue;
            }
            let fate = |marks: &[Mark], id: MarkId| marks[id.place()].fate.expect("what survives needs its marks");
            if let Some(child) = self.entries[place].child() {
                *child = fate(&self.marks, *child);
            }
            if let Entry::Row { mark, row, .. } = &mut self.entries[place] {
                *mark = fate(&self.marks, *mark);
                if mark.place() < upper.marks {
                    self.marks[mark.place()].logged_rows += 1;
                }
                if end - lower.entries >= SCANNED_ENTRIES {
                    self.index.insert((*mark, *row), &mut self.account, mutator);
                }
            }
            self.entries.swap(end, place);
            end += 1;
        }
        self.entries.truncate(end);
    }

    fn merge_marks(&mut self, upper: Choicepoint) {
        let mut end = upper.marks;
        for place in upper.marks..self.marks.len() {
            let mut mark = self.marks[place];
            match mark.fate.take().filter(|fate| fate.place() >= upper.marks) {
                Some(id) => {
                    mark.restamp(id);
                    self.marks[end] = mark;
                    end += 1;
                }
                None => mark.remove(),
            }
        }
        self.marks.truncate(end);
    }
}
