//! Value numbering: what a dominating instruction has computed or checked is not computed or checked again.

use crate::ir::{
    Aspect, Block, Cfg, End, Inst, IntOp, Nature, Op, Origins, Previous, Replacements, Scoped, Type, Unit, Var, Vars,
};
use rustc_hash::FxHashMap;

struct Numbering<'c, 'r> {
    /// By storage, length and layout.
    origins: [Origins; 3],
    known: Scoped<'c, (Op<'r>, Vars), Option<Var>>,
    truths: Scoped<'c, Var, bool>,
    negations: FxHashMap<Var, Var>,
    /// Of the arrays whose lengths a write has set.
    lengths: FxHashMap<Var, Var>,
    /// Each sum of a variable and a constant.
    sums: FxHashMap<Var, (Var, i64)>,
    replacements: Replacements,
}

pub fn share_values(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    let mut numbering = Numbering {
        origins: [Aspect::Storage, Aspect::Length, Aspect::Layout].map(|aspect| Origins::of(unit, &cfg, aspect)),
        known: Scoped::new(&cfg),
        truths: Scoped::new(&cfg),
        negations: FxHashMap::default(),
        lengths: FxHashMap::default(),
        sums: FxHashMap::default(),
        replacements: Replacements::default(),
    };
    let zero = unit.int(0);
    for &block in cfg.order() {
        let mut insts = std::mem::take(&mut unit.blocks[block].insts);
        insts.retain_mut(|inst| numbering.is_new(unit, block, inst, zero));
        unit.blocks[block].insts = insts;
        if let End::Branch(condition, [yes, no]) = unit.blocks[block].end {
            let condition = numbering.replacements.resolve(condition);
            match numbering.truth(unit, block, condition) {
                Some(holds) => unit.blocks[block].end = End::Jump(if holds { yes } else { no }, Vec::new()),
                None => [(yes, true), (no, false)].into_iter().for_each(|(at, it)| numbering.learn(at, condition, it)),
            }
        }
    }
    unit.replace_uses(&numbering.replacements);
}

impl<'r> Numbering<'_, 'r> {
    fn learn(&mut self, block: Block, condition: Var, holds: bool) {
        match self.negations.get(&condition) {
            Some(&positive) => self.learn(block, positive, !holds),
            None => self.truths.insert(block, condition, holds),
        }
    }

    fn truth(&self, unit: &Unit<'_>, block: Block, condition: Var) -> Option<bool> {
        match self.negations.get(&condition) {
            Some(&positive) => self.truth(unit, block, positive).map(|holds| !holds),
            None => unit.constant_of(condition).map(|bit| bit != 0).or(self.truths.get(block, &condition).copied()),
        }
    }

    /// What an instruction depends on, and no more.
    fn key(&self, inst: &Inst<'r>) -> (Op<'r>, Vars) {
        let origins = match Aspect::read_by(&inst.op) {
            Aspect::Value if matches!(inst.op, Op::CheckRow { .. }) => {
                return (Op::CheckRow { may_move: false, has_moved: false, is_positive: false }, inst.args.clone());
            }
            Aspect::Value => return (inst.op.clone(), inst.args.clone()),
            Aspect::Storage => &self.origins[0],
            Aspect::Length => &self.origins[1],
            Aspect::Layout => &self.origins[2],
        };
        // An assumption is about its own word, for the sake of that word's release.
        let word = if matches!(inst.op, Op::Assume(_)) { inst.args[0] } else { origins.get(inst.args[0]) };
        (inst.op.clone(), [self.replacements.resolve(word)].into_iter().collect())
    }

    /// Folds constants that are added one after another, and says whether they came to nothing.
    fn fold_sum(&mut self, unit: &mut Unit<'r>, inst: &mut Inst<'r>) -> bool {
        let constant = |index: usize| unit.constant_of(inst.args[index]).map(|bits| bits as i64);
        let (var, added) = match (&inst.op, constant(0), constant(1)) {
            (Op::Int(IntOp::Subtract), _, Some(taken)) => (inst.args[0], taken.wrapping_neg()),
            (Op::Int(IntOp::Add), _, Some(added)) => (inst.args[0], added),
            (Op::Int(IntOp::Add), Some(added), _) => (inst.args[1], added),
            _ => return false,
        };
        let (base, offset) =
            self.sums.get(&var).map_or((var, added), |&(base, offset)| (base, offset.wrapping_add(added)));
        (inst.op, inst.args) = (Op::Int(IntOp::Add), [base, unit.int(offset)][..].into());
        self.sums.insert(inst.results[0], (base, offset));
        offset == 0
    }

    /// Whether an instruction must stay. If not, its result has been replaced.
    fn is_new(&mut self, unit: &mut Unit<'r>, block: Block, inst: &mut Inst<'r>, zero: Var) -> bool {
        inst.args.iter_mut().for_each(|arg| *arg = self.replacements.resolve(*arg));
        if matches!(inst.op, Op::Int(IntOp::Add | IntOp::Subtract)) && self.fold_sum(unit, inst) {
            self.replacements.insert(inst.results[0], inst.args[0]);
            return false;
        }
        match inst.op {
            Op::Guard { .. } if self.truth(unit, block, inst.args[0]) == Some(true) => return false,
            Op::Guard { .. } => {
                self.learn(block, inst.args[0], true);
                return true;
            }
            Op::NewArray(_) => _ = self.lengths.insert(inst.results[0], zero),
            Op::Store(.., Previous::Appended) | Op::Truncate(_) => {
                _ = self.lengths.insert(inst.results[0], inst.args[1])
            }
            _ => {}
        }
        let gives_reference = inst.results.iter().any(|&it| unit.ty(it).is_owned() || unit.ty(it) == Type::Lanes);
        // Only its result's type says what a table's bits mean.
        if matches!(inst.op.nature(), Nature::Allocates | Nature::Acts)
            || gives_reference
            || matches!(inst.op, Op::Pick(_))
        {
            return true;
        }
        let key = self.key(inst);
        let length =
            self.lengths.get(&key.1.first().copied().unwrap_or(zero)).filter(|_| matches!(key.0, Op::Length(_)));
        match length.copied().map(Some).or(self.known.get(block, &key).copied()) {
            Some(earlier) => {
                inst.results.iter().zip(earlier).for_each(|(&result, same)| self.replacements.insert(result, same));
                false
            }
            None => {
                if inst.op == Op::Not {
                    self.negations.insert(inst.results[0], inst.args[0]);
                }
                self.known.insert(block, key, inst.results.first().copied());
                true
            }
        }
    }
}
