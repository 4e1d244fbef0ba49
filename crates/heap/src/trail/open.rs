//! Opening records: reaching the arrays and texts that lie deep in a saved value, once one of them is written.
//!
//! A choicepoint copies only the first few records of a value, and marks the ones that those lead to. The program
//! copies a marked record to change it, and the old one, which then only the trail holds, still counts as a holder
//! of all that is in it. Opening takes those things out and marks them, with an entry for each as if it were a row.
//!
//! Invariant: nothing but the trail holds an opened record, so its layout stays as it is. The entries that refer to a
//! record are all older than those that open it, so it is whole again before a rollback puts it anywhere.

use super::Trail;
use super::log::{Entry, Old};
use super::mark::{MarkId, Marked};
use crate::object::Object;
use crate::{Error, Mutator, Value};
use std::collections::VecDeque;

/// Any search may look at this many marks and words.
const CHEAP_STEPS: usize = 256;
/// A step costs about as much as copying this many bytes.
const STEP_COST_BYTES: usize = 64;

impl Trail {
    /// Opens records until the trail's only hold on `wanted` is a mark, or that has cost as much as copying its `bytes`.
    #[cold]
    pub(super) fn open_records(&mut self, wanted: Object<'_>, bytes: usize, mutator: &Mutator) -> Result<(), Error> {
        let (mut steps, mut places) = (CHEAP_STEPS + bytes / STEP_COST_BYTES, 0..self.marks.len());
        let mut children = VecDeque::new();
        while steps > 0 && !(wanted.holders() == 2 && self.newest_mark(wanted).is_some()) {
            // By turns, so that neither many marks nor one long list takes all the steps.
            let next = [places.next_back().map(MarkId::at), children.pop_front()];
            if next == [None, None] {
                break;
            }
            for id in next.into_iter().flatten() {
                steps = steps.saturating_sub(1 + self.open(id, &mut children, mutator)?);
            }
        }
        Ok(())
    }

    /// Opens a mark's record if the program has let go of it, and says how many words that looked at.
    fn open(&mut self, id: MarkId, children: &mut VecDeque<MarkId>, mutator: &Mutator) -> Result<usize, Error> {
        self.follow_replacement(self.marks[id.place()].object());
        let mark = self.marks[id.place()];
        let Marked::Record(record) = mark.marked() else { return Ok(0) };
        if mark.logged_rows > 0 || self.newest_mark(mark.object()) != Some(id) || !mark.claim() {
            return Ok(0);
        }
        let (id, start) = (self.mark_again(record.object, mutator)?, self.top()?.entries);
        for index in 0..record.layout.words.len() {
            // SAFETY: a record's words come first, and this record has just been claimed.
            let word = unsafe { &mut *record.object.body::<Value>().add(index) };
            if let Some(child) = self.try_mark(word, mutator).or_else(|| self.try_mark_record(word, mutator)) {
                self.count_row(start, id, index as u32, mutator)?;
                self.entries.push(Entry::Row { mark: id, row: index as u32, old: Old::Marked(child) });
                *word = Value::default();
                children.push_back(child);
            }
        }
        Ok(record.layout.words.len())
    }
}
