//! Vectorising element-wise loops over columns of doubles.
//!
//! Such a loop gets a copy ahead of it that takes two turns at once, with the same operations in the same order on each
//! lane. The copy makes every check before it writes; at the first that fails, or when one turn is left, it goes on to
//! the loop itself. So it needs no exits of its own but its poll's.

use super::hoist::exit_with;
use crate::ir::{
    Block, Cfg, Condition, Conversion, End, ExitId, FloatCondition, Inst, IntOp, Loop, Op, Previous, Type, Unit, Var,
};
use retroframe_heap::raw::Storage;
use rustc_hash::{FxHashMap, FxHashSet};

/// A counted loop of two blocks, which carries nothing but its counter and the one array that it writes.
struct Candidate {
    preheader: Block,
    header: Block,
    body: Block,
    counter: Var,
    last: Var,
    /// The variables that it defines.
    own: FxHashSet<Var>,
}

pub fn vectorise(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    for each in cfg.loops() {
        if let Some(candidate) = Candidate::of(unit, &cfg, each).filter(|it| it.is_element_wise(unit)) {
            Copier::run(unit, &candidate);
        }
    }
}

impl Candidate {
    fn of(unit: &Unit<'_>, cfg: &Cfg, each: &Loop) -> Option<Candidate> {
        let (&[header, body], &[preheader]) = (&each.blocks[..], &cfg.entries(each).collect::<Vec<_>>()[..]) else {
            return None;
        };
        let head = &unit.blocks[header];
        let mut insts = head.insts.iter().filter(|inst| !matches!(inst.op, Op::Assume(_) | Op::AuditRange(..)));
        let (Op::Poll, test, None) = (&insts.next()?.op, insts.next()?, insts.next()) else { return None };
        let (Op::Compare(Condition::AtMost), &[last, counter]) = (&test.op, &test.args[..]) else { return None };
        let results = unit.blocks[body].insts.iter().chain(&head.insts).flat_map(|inst| &inst.results);
        let own: FxHashSet<Var> = head.params.iter().chain(results).copied().collect();
        let is_counted =
            matches!(head.end, End::Branch(is_done, [_, next]) if is_done == test.results[0] && next == body);
        let has_two_params = head.params.len() == 2 && head.params.contains(&counter) && !own.contains(&last);
        (is_counted && has_two_params).then_some(Candidate { preheader, header, body, counter, last, own })
    }

    fn is_element_wise(&self, unit: &Unit<'_>) -> bool {
        // The whole numbers that go up by one each turn.
        let (mut rising, mut next_turn) = (FxHashSet::from_iter([self.counter]), None);
        // The rows that are read of the array that is written, and what the write gives.
        let (mut rows_read, mut is_claimed, mut written) = (Vec::new(), false, None);
        for inst in &unit.blocks[self.body].insts {
            let is_fixed = |index: usize| !self.own.contains(&inst.args[index]);
            let rises = |index: usize| rising.contains(&inst.args[index]);
            let is_allowed = match &inst.op {
                Op::Assume(_)
                | Op::AuditRange(..)
                | Op::Column(..)
                | Op::Float(_)
                | Op::FloatCompare(FloatCondition::Ordered) => true,
                Op::Int(op @ (IntOp::Add | IntOp::Subtract))
                    if (rises(0) && is_fixed(1)) || (*op == IntOp::Add && is_fixed(0) && rises(1)) =>
                {
                    let is_step =
                        *op == IntOp::Add && inst.args[0] == self.counter && unit.constant_of(inst.args[1]) == Some(1);
                    next_turn = next_turn.or(is_step.then_some(inst.results[0]));
                    rising.insert(inst.results[0])
                }
                // Only an array that is appended to has its length read in the loop.
                Op::Length(_) if !is_fixed(0) && written.is_none() && self.appends(unit) => {
                    rising.insert(inst.results[0])
                }
                Op::CheckRow { .. } => !is_claimed && rises(0) && is_fixed(1),
                Op::Guard { .. } => !is_claimed && !is_fixed(0),
                Op::LoadRow(_, slot) if slot.storage == Storage::F64 && rises(2) && !is_claimed => {
                    rows_read.extend((!is_fixed(0)).then_some(inst.args[2]));
                    true
                }
                Op::Claim { .. } => !is_fixed(0) && !std::mem::replace(&mut is_claimed, true),
                Op::Reserve(_) => is_claimed && written.is_none(),
                Op::Store(_, slots, previous) => {
                    let is_independent =
                        rows_read.iter().all(|&row| row == inst.args[1] && *previous != Previous::Appended);
                    let are_doubles = !slots.is_empty() && slots.iter().all(|slot| slot.storage == Storage::F64);
                    is_claimed
                        && rises(1)
                        && is_independent
                        && are_doubles
                        && written.replace(inst.results[0]).is_none()
                }
                _ => false,
            };
            if !is_allowed {
                return false;
            }
        }
        let mut carried = unit.blocks[self.header].params.iter().zip(unit.blocks[self.body].end.args());
        carried.all(|(&param, &arg)| Some(arg) == if param == self.counter { next_turn } else { written })
    }

    fn appends(&self, unit: &Unit<'_>) -> bool {
        unit.blocks[self.body].insts.iter().any(|inst| matches!(inst.op, Op::Store(.., Previous::Appended)))
    }
}

struct Copier<'a, 'r> {
    unit: &'a mut Unit<'r>,
    candidate: &'a Candidate,
    /// The copy's own header, and the block being written.
    header: Block,
    block: Block,
    /// For a double, its lanes; for a whole number, its value in the first of the two turns.
    copies: FxHashMap<Var, Var>,
}

impl<'r> Copier<'_, 'r> {
    fn run(unit: &mut Unit<'r>, candidate: &Candidate) {
        let (header, head) = (unit.new_block(), unit.blocks[candidate.header].clone());
        let params: Vec<Var> = head.params.iter().map(|&param| unit.new_param(header, unit.ty(param))).collect();
        let Some(poll) = head.insts.iter().find(|inst| inst.op == Op::Poll).and_then(|poll| poll.exit) else { return };
        let exit = exit_with(unit, poll, &head.params, &params);
        if let End::Jump(target, _) = &mut unit.blocks[candidate.preheader].end {
            *target = header;
        }
        let copies = head.params.iter().copied().zip(params).collect();
        let mut copier = Copier { unit, candidate, header, block: header, copies };
        head.insts.iter().filter(|inst| inst.results.is_empty()).for_each(|inst| copier.copy(inst, exit));
        let after = copier.plus(copier.copies[&candidate.counter], 2);
        copier.require_order(after, candidate.last);
        let body = copier.unit.blocks[candidate.body].clone();
        body.insts.iter().for_each(|inst| copier.copy(inst, exit));
        let carried = head.params.iter().zip(body.end.args());
        let args =
            carried.map(|(&param, arg)| if param == candidate.counter { after } else { copier.copies[arg] }).collect();
        copier.unit.blocks[copier.block].end = End::Jump(header, args);
    }

    fn value(&mut self, block: Block, op: Op<'r>, args: &[Var], ty: Type) -> Var {
        let result = self.unit.new_var(ty);
        let inst = Inst { op, args: args.into(), results: [result][..].into(), exit: None, site: Default::default() };
        self.unit.blocks[block].insts.push(inst);
        result
    }

    fn plus(&mut self, var: Var, constant: i64) -> Var {
        let constant = self.unit.int(constant);
        self.value(self.block, Op::Int(IntOp::Add), &[var, constant], Type::Int)
    }

    /// Goes on to the loop itself if `fails`.
    fn leave_if(&mut self, fails: Var) {
        let targets = [(); 2].map(|()| self.unit.new_block());
        self.unit.blocks[targets[0]].end =
            End::Jump(self.candidate.header, self.unit.blocks[self.header].params.clone());
        self.unit.blocks[std::mem::replace(&mut self.block, targets[1])].end = End::Branch(fails, targets);
    }

    fn require_order(&mut self, low: Var, high: Var) {
        let fails = self.value(self.block, Op::Compare(Condition::Less), &[high, low], Type::Bool);
        self.leave_if(fails);
    }

    fn copy_of(&mut self, var: Var) -> Var {
        let copy = match (self.copies.get(&var), self.unit.ty(var), self.unit.constant_of(var)) {
            (Some(&copy), ..) => copy,
            (None, Type::Float, Some(bits)) => self.unit.constant(Type::Lanes, bits),
            (None, Type::Float, None) => {
                self.value(self.candidate.preheader, Op::Convert(Conversion::Splat), &[var], Type::Lanes)
            }
            _ => var,
        };
        self.copies.insert(var, copy);
        copy
    }

    fn copy(&mut self, inst: &Inst<'r>, exit: ExitId) {
        let mut copy = Inst { args: inst.args.iter().map(|&arg| self.copy_of(arg)).collect(), ..inst.clone() };
        match inst.op {
            Op::AuditRange(..) => return,
            Op::CheckRow { is_positive, .. } => {
                let (first, second) = (self.unit.int(1), self.plus(copy.args[0], 1));
                if !is_positive {
                    self.require_order(first, copy.args[0]);
                }
                return self.require_order(second, copy.args[1]);
            }
            Op::Guard { .. } => {
                let fails = self.value(self.block, Op::Not, &copy.args, Type::Bool);
                return self.leave_if(fails);
            }
            Op::Claim { .. } => self.require_room(copy.args[0]),
            Op::Reserve(_) => return self.copies.extend([(inst.results[0], copy.args[0])]),
            _ => {}
        }
        for result in &mut copy.results {
            let ty = self.unit.ty(*result);
            let new = self.unit.new_var(if ty == Type::Float { Type::Lanes } else { ty });
            self.copies.insert(std::mem::replace(result, new), new);
        }
        copy.exit = copy.exit.and(Some(exit));
        self.unit.blocks[self.block].insts.push(copy);
    }

    /// If the loop appends, its array must have room for two more rows.
    fn require_room(&mut self, array: Var) {
        let appended =
            |inst: &Inst<'r>| if let Op::Store(layout, _, Previous::Appended) = inst.op { Some(layout) } else { None };
        if let Some(layout) = self.unit.blocks[self.candidate.body].insts.iter().find_map(appended) {
            let [length, capacity] =
                [Op::Length(layout), Op::Capacity(layout)].map(|op| self.value(self.block, op, &[array], Type::Int));
            let needed = self.plus(length, 2);
            self.require_order(needed, capacity);
        }
    }
}
