//! Things with identity on the trail: variables, and callbacks that undo effects outside the heap.
//!
//! Both use timestamps. A choicepoint takes its time from its trail's clock when it is first asked for it.
//!
//! Invariant: a variable or a [`Stamp`] that this trail has stamped since the top choicepoint is newer than that,
//! or has an undo in its segment already, and so needs no other. Each undo remembers the time that it replaced,
//! from which a cut tells whether the segment below has one too.

use super::clock::BASE_TIME;
use super::{Choicepoint, Trail};
use crate::cell::Cell;
use crate::sync::Ordering::Relaxed;
use crate::{Error, Kind, Mutator, Value};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

/// Why an undo callback is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UndoCause {
    /// The program failed to a choicepoint that is older than the callback.
    Failure,
    /// The program can no longer reach the item, or the trail is being dropped.
    Collection,
}

/// Limits [`Mutator::on_undo_stamped`] to one callback for each choicepoint. Clones are the same stamp.
#[derive(Clone, Debug, Default)]
pub struct Stamp(Arc<AtomicU64>);

type Callback = Box<dyn FnOnce(&Value, UndoCause)>;

pub(super) enum Action {
    /// Store this in the item.
    Reset(Value),
    /// Store this at an index of the item's frame.
    ResetElement(usize, Value),
    Call(Callback, Option<Stamp>),
}

pub struct Undo {
    pub item: Value,
    /// Zero if there is no stamp.
    pub(super) old_time: u64,
    pub(super) action: Action,
}

impl Undo {
    pub fn held(&self) -> impl Iterator<Item = &Value> {
        [&self.item].into_iter().chain(if let Action::Reset(old) | Action::ResetElement(_, old) = &self.action {
            Some(old)
        } else {
            None
        })
    }

    pub fn run(self, cause: UndoCause, mutator: &Mutator) {
        match self.action {
            Action::Reset(old) => {
                let variable = mutator.open_cell(&self.item).expect("`bind` checked it");
                variable.body().time.store(self.old_time, Relaxed);
                mutator.store_in(variable, old);
            }
            Action::ResetElement(index, old) => mutator.reset_element(&self.item, index, old),
            Action::Call(callback, stamp) => {
                stamp.inspect(|stamp| stamp.0.store(self.old_time, Relaxed));
                callback(&self.item, cause);
            }
        }
    }

    /// The trail is going away, so this is an item's last chance.
    pub fn abandon(self) {
        if let (Action::Call(callback, _), Some(_)) = (self.action, self.item.object()) {
            callback(&self.item, UndoCause::Collection);
        }
    }

    /// Whether this matters if there is no choicepoint to fail to.
    fn outlives_choicepoints(&self) -> bool {
        matches!(self.action, Action::Call(..)) && self.item.object().is_some()
    }
}

impl Trail {
    fn now(&mut self) -> u64 {
        let Some(top) = self.choicepoints.last_mut() else { return BASE_TIME };
        if top.time == 0 {
            top.time = self.clock.tick();
        }
        top.time
    }

    /// Whether failing must undo a change to a cell that has this time.
    pub(super) fn must_trail(&mut self, time: u64) -> bool {
        let now = self.now();
        now != BASE_TIME && !self.clock.is_since(time, now)
    }

    pub(super) fn push_undo(&mut self, undo: Undo, mutator: &Mutator) {
        self.undos.push(undo);
        self.account.note_entries(self.entries.len() + self.undos.len(), mutator);
        if self.has_doubled() {
            mutator.local().attention.raise();
        }
    }

    /// Drops the undos of a segment that has been cut, if the one below has no use for them.
    pub(super) fn merge_undos(&mut self, upper: Choicepoint) {
        if let Some(lower) = self.choicepoints.last_mut().filter(|lower| lower.time == 0) {
            lower.time = upper.time;
        }
        let (now, can_fail) = (self.now(), !self.choicepoints.is_empty());
        let is_useless =
            |undo: &mut Undo| self.clock.is_since(undo.old_time, now) || !(can_fail || undo.outlives_choicepoints());
        self.undos.extract_if(upper.undos.., is_useless).for_each(drop);
    }
}

impl Mutator {
    /// A cell for [`bind`](Self::bind). It knows its age, so binding it is not trailed under older choicepoints.
    pub fn variable(&self, value: Value) -> Value {
        let variable = self.new_cell(0, 0, value);
        let now = self.trail.borrow_mut().now();
        variable.object().and_then(Cell::of).inspect(|cell| cell.body().time.store(now, Relaxed));
        variable
    }

    /// Stores in a [variable](Self::variable), or any other cell, so that failing puts the old value back.
    ///
    /// If several trails bind one cell, each puts back the value that it found there.
    pub fn bind(&self, variable: &Value, value: Value) -> Result<(), Error> {
        let cell = self.open_cell(variable)?;
        let mut trail = self.trail.borrow_mut();
        let (now, old_time) = (trail.now(), cell.body().time.load(Relaxed));
        if !trail.clock.is_since(old_time, now) && now != BASE_TIME {
            let trail = &mut *trail;
            trail.with_relief(self, |trail| trail.account.make_room(&mut trail.undos, self))?;
            trail.push_undo(
                Undo { item: variable.clone(), old_time, action: Action::Reset(self.load(variable)?) },
                self,
            );
            cell.body().time.store(now, Relaxed);
        }
        drop(trail);
        self.store_in(cell, value);
        Ok(())
    }

    /// Arranges for `callback` to run once: when the program fails past this point, or sooner if it can no longer
    /// reach `item`, which is a cell or a foreign object. The callback is given the item, and should not capture it.
    ///
    /// With a symbol or a number for an item, only failure runs the callback.
    pub fn on_undo(&self, item: &Value, callback: impl FnOnce(&Value, UndoCause) + 'static) -> Result<(), Error> {
        self.add_callback(item, None, callback)
    }

    /// Like [`on_undo`](Self::on_undo), but of the callbacks with one stamp, each choicepoint keeps only the first.
    pub fn on_undo_stamped(
        &self,
        item: &Value,
        stamp: &Stamp,
        callback: impl FnOnce(&Value, UndoCause) + 'static,
    ) -> Result<(), Error> {
        self.add_callback(item, Some(stamp), callback)
    }

    fn add_callback(
        &self,
        item: &Value,
        stamp: Option<&Stamp>,
        callback: impl FnOnce(&Value, UndoCause) + 'static,
    ) -> Result<(), Error> {
        if item.object().is_some() && !matches!(item.kind(), Kind::Cell | Kind::Foreign) {
            return Err(Error::WrongKind);
        }
        let trail = &mut *self.trail.borrow_mut();
        let (now, old_time) = (trail.now(), stamp.map_or(0, |stamp| stamp.0.load(Relaxed)));
        if !trail.clock.is_since(old_time, now) && (now != BASE_TIME || item.object().is_some()) {
            trail.with_relief(self, |trail| trail.account.make_room(&mut trail.undos, self))?;
            stamp.inspect(|stamp| stamp.0.store(now, Relaxed));
            let action = Action::Call(Box::new(callback), stamp.cloned());
            trail.push_undo(Undo { item: item.clone(), old_time, action }, self);
        }
        Ok(())
    }

    /// Runs each undo with the trail free, so that one that panics leaves the rest to an older choicepoint.
    pub(super) fn undo_down_to(&self, length: usize) {
        let pop = || {
            let trail = &mut *self.trail.borrow_mut();
            let floor = length.max(trail.top().map_or(0, |top| top.undos));
            if trail.undos.len() > floor { trail.undos.pop() } else { None }
        };
        std::iter::from_fn(pop).for_each(|undo| undo.run(UndoCause::Failure, self));
    }
}
