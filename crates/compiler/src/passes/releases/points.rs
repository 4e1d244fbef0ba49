//! Decides where to release an element that has been read: as soon as it is certain to be overwritten unseen, and
//! only if the value that was read is then passed to something that might update it.

use super::places::{Change, Place, Places, Read};
use super::terms::{Recipe, Role, Term, TermId, written};
use crate::SeededMap;
use crate::bitset::BitSet;
use crate::bytecode::{Op, Pc, Reg};
use crate::driver::Compiler;
use crate::program::{Constant, Shape};
use rustc_hash::FxHashMap;

/// A read and its store are at most this many instructions apart, which keeps a huge function's analysis linear.
const MAX_SPAN: Pc = 1024;

pub struct Point {
    /// The release goes ahead of this instruction.
    pub pc: Pc,
    pub place: Place,
    pub read: Pc,
    pub element: Reg,
    /// The keys of other stores that come in between. A Range among them could move the element.
    pub other_keys: Vec<TermId>,
    /// The gap is filled by here.
    end: Pc,
}

impl Point {
    fn keys(&self) -> impl Iterator<Item = TermId> {
        self.place.path.iter().filter_map(|step| step.key()).chain(self.other_keys.iter().copied())
    }
}

/// What becomes of the element from some instruction on. Where paths part, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    /// The variable is not used again.
    Abandoned,
    /// The same on some paths, and on the others the element is put back.
    Overwritten,
    Seen,
}

/// The names of the fields, if an instruction makes a struct.
pub fn fields_made<'c>(op: &Op, compiler: &'c Compiler) -> &'c [Box<str>] {
    match op {
        Op::Make { shape, .. } if let Shape::Struct { keys } = &compiler.pools.shapes[shape.index()] => keys,
        _ => &[],
    }
}

/// The name of the field that a place ends in, if it does.
fn field_name<'c>(place: &Place, places: &Places, compiler: &'c Compiler) -> Option<&'c str> {
    let &Term::Const(key) = places.terms.get(place.path.last()?.key()?) else { return None };
    if let Constant::String(name) = &compiler.pools.constants[key.index()] { Some(name) } else { None }
}

/// In order of pc.
pub fn find(ops: &[Op], places: &Places, compiler: &Compiler) -> Vec<Point> {
    let mut last_stores = FxHashMap::<&Place, Pc>::default();
    for (&pc, change) in places.changes.iter().filter(|(_, change)| change.overwrites) {
        last_stores.entry(&change.place).and_modify(|last| *last = pc.max(*last)).or_insert(pc);
    }
    let made = (0..).zip(ops).flat_map(|(pc, op)| fields_made(op, compiler).iter().map(move |name| (&**name, pc)));
    let last_makers: SeededMap<&str, Pc> = made.collect();
    let mut points = Vec::new();
    for (&pc, read) in &places.reads {
        let field = field_name(&read.place, places, compiler);
        let last = last_stores.get(&read.place).max(field.and_then(|name| last_makers.get(name)));
        if last.is_some_and(|&last| last > pc) && read.dest != read.place.variable {
            let mut stretch = Stretch::new(pc, read, field, ops, places, compiler);
            stretch.extend((pc + MAX_SPAN).min(ops.len() as Pc - 1));
            points.extend(stretch.points());
        }
    }
    points.sort_by_key(|point| point.pc);

    // A release computes its keys again, which it cannot do from a variable that another has left a gap in.
    let mut kept: Vec<Point> = Vec::new();
    for point in points {
        let mut leaves = Vec::new();
        point.keys().for_each(|key| places.terms.each_leaf(key, &mut |register, _| leaves.push(register)));
        let mut open = kept.iter().rev().take_while(|other| other.pc + MAX_SPAN >= point.pc);
        if !open.any(|other| other.end > point.pc && leaves.contains(&other.place.variable)) {
            kept.push(point);
        }
    }
    kept
}

/// The instructions from a read to the last that puts its element back, or is done with the variable.
struct Stretch<'a, 's> {
    ops: &'a [Op],
    places: &'a Places,
    compiler: &'a Compiler<'s>,
    read: &'a Read,
    field: Option<&'a str>,
    start: Pc,
    /// For each instruction, the fate that it decides.
    effects: Vec<Option<Fate>>,
    /// Elements at the same depth that are overwritten, and may or may not be the same one.
    rivals: Vec<(Pc, &'a Place)>,
    /// The first instruction that gives the variable another value altogether.
    reassignment: Pc,
}

impl<'a, 's> Stretch<'a, 's> {
    fn new(
        pc: Pc,
        read: &'a Read,
        field: Option<&'a str>,
        ops: &'a [Op],
        places: &'a Places,
        compiler: &'a Compiler<'s>,
    ) -> Self {
        let (effects, rivals) = Default::default();
        Stretch { ops, places, compiler, read, field, start: pc + 1, effects, rivals, reassignment: Pc::MAX }
    }

    fn extend(&mut self, limit: Pc) {
        let variable = self.read.place.variable;
        let (mut length, mut furthest_jump, mut seen_until) = (0, 0, 0);
        while let pc = self.end()
            && pc <= limit
        {
            let op = &self.ops[pc as usize];
            furthest_jump = op.targets().copied().fold(furthest_jump, Pc::max);
            let is_last = if let Some(change) = self.places.changes.get(&pc).filter(|it| it.place.variable == variable)
            {
                let is_store = change.overwrites && change.place == self.read.place;
                if !self.tolerates(pc, change) {
                    break;
                }
                self.effects.push(is_store.then_some(Fate::Overwritten));
                self.effects.resize((change.end - self.start) as usize, None);
                is_store
            } else {
                seen_until = seen_until.max(self.sees_until(pc, op).unwrap_or(0));
                let is_reassigned = written(op).any(|register| register == variable);
                self.reassignment = self.reassignment.min(if is_reassigned { pc } else { Pc::MAX });
                let is_done = is_reassigned || matches!(op, Op::Return { .. });
                self.effects.push(if seen_until >= pc { Some(Fate::Seen) } else { is_done.then_some(Fate::Abandoned) });
                is_done
            };
            if is_last {
                length = self.effects.len();
                if furthest_jump <= pc {
                    break;
                }
            }
        }
        self.effects.truncate(length);
        let end = self.end();
        self.rivals.retain(|&(pc, _)| pc < end);
    }

    fn end(&self) -> Pc {
        self.start + self.effects.len() as Pc
    }

    fn mentions(&self, op: &Op) -> usize {
        let registers = op.operands().iter().filter_map(|operand| operand.register()).chain(op.inspected());
        registers.filter(|&register| register == self.read.place.variable).count()
    }

    /// Whether a change to the variable leaves the element unread and where it is.
    fn tolerates(&mut self, pc: Pc, change: &'a Change) -> bool {
        let (own, other) = (&self.read.place.path, &change.place.path);
        if self.ops[pc as usize..change.end as usize].iter().map(|op| self.mentions(op)).sum::<usize>() > 1 {
            return false;
        } else if (change.overwrites && own == other) || self.places.diverge(own, other) {
            return true;
        }
        let is_rival = change.overwrites
            && own.len() == other.len()
            && own.iter().zip(other).all(|(own, other)| own.key().is_some() == other.key().is_some());
        self.rivals.extend(is_rival.then_some((pc, &change.place)));
        is_rival
    }

    /// If an instruction may see the element, the last one that is part of the same access.
    fn sees_until(&self, pc: Pc, op: &Op) -> Option<Pc> {
        let Place { variable, path } = &self.read.place;
        match (op, self.mentions(op)) {
            (Op::Trace { .. }, _) => Some(pc),
            (Op::CheckSet { .. }, _) | (_, 0) => None,
            (_, 1) if op.operands().first().and_then(|first| first.register()) == Some(*variable) => {
                let Some(access) = self.places.access(pc) else {
                    return (!matches!(Recipe::of(op, &self.compiler.symbols), Some(Recipe::Call(_, Role::Size))))
                        .then_some(pc);
                };
                let measures_container =
                    access.only_measures && access.path.len() < path.len() && path.starts_with(access.path);
                let is_direct = self.places.reads[&pc].place.variable == *variable;
                (!is_direct || !(measures_container || self.places.diverge(path, access.path))).then_some(access.last)
            }
            _ => Some(pc),
        }
    }

    fn successors(&self, pc: Pc) -> impl Iterator<Item = Pc> {
        let op = &self.ops[pc as usize];
        op.targets().copied().chain(op.falls_through().then_some(pc + 1))
    }

    fn index(&self, pc: Pc) -> Option<usize> {
        (self.start..self.end()).contains(&pc).then(|| (pc - self.start) as usize)
    }

    fn fates(&self, rebuilds: &[Pc]) -> Vec<Fate> {
        let mut fates = vec![Fate::Abandoned; self.effects.len()];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (index, pc) in (self.start..self.end()).enumerate().rev() {
                let onward = self.successors(pc).map(|next| self.index(next).map_or(Fate::Seen, |next| fates[next]));
                let least = if rebuilds.contains(&pc) { Fate::Overwritten } else { Fate::Abandoned };
                let fate = self.effects[index].or(onward.max()).map_or(least, |fate| fate.max(least));
                has_changed |= std::mem::replace(&mut fates[index], fate) != fate;
            }
        }
        fates
    }

    /// The instructions that may update the value that was read or a part of it, and those that make it the same field
    /// of a new struct.
    fn uses(&self) -> (Vec<Pc>, Vec<Pc>) {
        let (mut holders, mut updaters, mut rebuilds) = (BitSet::default(), Vec::new(), Vec::new());
        holders.insert(self.read.dest.0);
        let (mut furthest_jump, mut store_end) = (0, 0);
        for pc in self.start..self.end() {
            let op = &self.ops[pc as usize];
            furthest_jump = op.targets().copied().fold(furthest_jump, Pc::max);
            let change = self.places.changes.get(&pc);
            store_end = change.filter(|change| change.overwrites).map_or(store_end, |change| change.end);
            let is_held =
                op.operands().iter().filter_map(|operand| operand.register()).any(|it| holders.contains(it.0));
            let recipe = Recipe::of(op, &self.compiler.symbols);
            let may_update = match (op, recipe) {
                _ if change.is_some_and(|change| holders.contains(change.place.variable.0)) => true,
                (Op::Call { .. }, None | Some(Recipe::Call(_, Role::Concat))) => is_held && pc >= store_end,
                _ => false,
            };
            updaters.extend(may_update.then_some(pc));
            let mut fields = fields_made(op, self.compiler).iter().zip(op.operands());
            let same_field = fields.find(|(name, _)| Some(&***name) == self.field).and_then(|(_, it)| it.register());
            rebuilds.extend(same_field.filter(|register| holders.contains(register.0)).map(|_| pc));
            let is_fresh = matches!(recipe, Some(Recipe::Binary(..) | Recipe::Call(_, Role::Size | Role::Plain)));
            for register in written(op) {
                if is_held && !is_fresh {
                    holders.insert(register.0);
                } else if furthest_jump <= pc {
                    holders.remove(register.0);
                }
            }
        }
        (updaters, rebuilds)
    }

    /// The points at which the element's fate is first sealed.
    fn points(&self) -> Vec<Point> {
        let (mut updaters, rebuilds) = self.uses();
        // Once the variable has had its last use, it holds nothing back.
        let last_use = (self.start..self.end()).rfind(|&pc| self.mentions(&self.ops[pc as usize]) > 0);
        updaters.retain(|&pc| Some(pc) < last_use);
        if updaters.is_empty() {
            return Vec::new();
        }
        let fates = self.fates(&rebuilds);
        let is_sealed = |pc: Pc| self.index(pc).is_some_and(|index| fates[index] == Fate::Overwritten);
        let Some(last_updater) = updaters.into_iter().rfind(|&pc| is_sealed(pc)) else { return Vec::new() };
        let undecided = (self.start..last_updater).filter(|&pc| fates[(pc - self.start) as usize] == Fate::Seen);
        let mut pcs: Vec<Pc> = undecided.flat_map(|pc| self.successors(pc)).chain([self.start]).collect();
        pcs.retain(|&pc| pc <= last_updater.min(self.reassignment) && is_sealed(pc));
        pcs.sort_unstable();
        pcs.dedup();
        pcs.into_iter().filter_map(|pc| self.point_at(pc)).collect()
    }

    /// A release must not fail, so each key that it computes must just have been computed from the same values.
    fn point_at(&self, pc: Pc) -> Option<Point> {
        let read = self.start - 1;
        let is_in_later_loop = self.ops[self.start as usize..pc as usize]
            .iter()
            .any(|op| matches!(*op, Op::LoopHead { end, .. } if end > pc));
        if is_in_later_loop || (pc > self.start && !self.places.dominates(read, pc)) {
            return None;
        }
        let mut other_keys = Vec::new();
        for &(_, rival) in &self.rivals {
            let mut earlier = self.places.reads.range(pc.saturating_sub(MAX_SPAN)..pc).rev();
            earlier.find(|(_, it)| it.place == *rival).filter(|&(&at, _)| self.places.dominates(at, pc))?;
            let steps = rival.path.iter().zip(&self.read.place.path).filter(|(other, own)| other != own);
            other_keys.extend(steps.filter_map(|(other, _)| other.key()));
        }
        let (place, element) = (self.read.place.clone(), self.read.dest);
        let point = Point { pc, place, read, element, other_keys, end: self.end() };
        let can_compute = point.keys().all(|key| self.places.terms.lasts_until(key, pc));
        can_compute.then_some(point)
    }
}
