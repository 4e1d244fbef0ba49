//! Appending instructions to a unit.
//!
//! Allocations are *deferred* until [`Builder::commit`], so that the guards of one bytecode instruction all come
//! first. A guard that followed one would have to keep alive the words that went into it.

use super::{Block, BlockData, Condition, End, ExitId, Inst, IntOp, Op, Type, Unit, Var, Vars};
use crate::signature::Site;

pub struct Builder<'r> {
    unit: Unit<'r>,
    block: Block,
    site: Site,
    deferred: Vec<Inst<'r>>,
    inst_count: usize,
}

impl<'r> Builder<'r> {
    pub fn new() -> Builder<'r> {
        let mut unit = Unit::default();
        Builder { block: unit.new_block(), unit, site: Site::default(), deferred: Vec::new(), inst_count: 0 }
    }

    pub fn finish(self) -> Unit<'r> {
        self.unit
    }

    pub fn unit(&self) -> &Unit<'r> {
        &self.unit
    }

    pub fn unit_mut(&mut self) -> &mut Unit<'r> {
        &mut self.unit
    }

    /// How many instructions the unit has.
    pub fn size(&self) -> usize {
        self.inst_count
    }

    /// Goes on in another block, for the bytecode at `site`. What was deferred is forgotten.
    pub fn switch_to(&mut self, block: Block, site: Site) {
        (self.block, self.site) = (block, site);
        self.deferred.clear();
    }

    /// Empties the blocks from `first` on, which nothing older leads to.
    pub fn discard_from(&mut self, first: Block) {
        for (_, block) in self.unit.blocks.iter_mut().skip(first.as_u32() as usize) {
            self.inst_count -= std::mem::take::<BlockData<'r>>(block).insts.len();
        }
    }

    fn make(&mut self, op: Op<'r>, args: &[Var], results: &[Type], exit: Option<ExitId>) -> Inst<'r> {
        let results = results.iter().map(|&ty| self.unit.new_var(ty)).collect();
        Inst { op, args: args.into(), results, exit, site: self.site }
    }

    pub fn push(&mut self, op: Op<'r>, args: &[Var], results: &[Type], exit: Option<ExitId>) -> Vars {
        let inst = self.make(op, args, results, exit);
        let results = inst.results.clone();
        self.unit.blocks[self.block].insts.push(inst);
        self.inst_count += 1;
        results
    }

    /// An instruction with one result and no exit.
    pub fn value(&mut self, op: Op<'r>, args: &[Var], ty: Type) -> Var {
        self.push(op, args, &[ty], None)[0]
    }

    pub fn defer(&mut self, op: Op<'r>, args: &[Var], results: &[Type]) -> Vars {
        let inst = self.make(op, args, results, None);
        let results = inst.results.clone();
        self.deferred.push(inst);
        results
    }

    pub fn has_deferred(&self) -> bool {
        !self.deferred.is_empty()
    }

    /// Sets aside what is deferred, while other blocks are written.
    pub fn take_deferred(&mut self) -> Vec<Inst<'r>> {
        std::mem::take(&mut self.deferred)
    }

    pub fn restore_deferred(&mut self, deferred: Vec<Inst<'r>>) {
        self.deferred = deferred;
    }

    pub fn commit(&mut self) {
        self.inst_count += self.deferred.len();
        self.unit.blocks[self.block].insts.append(&mut self.deferred);
    }

    pub fn end(&mut self, end: End) {
        self.unit.blocks[self.block].end = end;
    }

    pub fn int(&mut self, value: i64) -> Var {
        self.unit.int(value)
    }

    pub fn float(&mut self, value: f64) -> Var {
        self.unit.constant(Type::Float, value.to_bits())
    }

    pub fn bool(&mut self, value: bool) -> Var {
        self.unit.constant(Type::Bool, value.into())
    }

    /// An operation on two integers or Booleans, which is folded if it can be.
    pub fn binary(&mut self, op: IntOp, a: Var, b: Var) -> Var {
        let (ty, constants) = (self.unit.ty(a), [a, b].map(|var| self.unit.constant_of(var)));
        let folded = match (op, constants) {
            (IntOp::Add | IntOp::Subtract | IntOp::Or | IntOp::Xor | IntOp::ShiftRight, [_, Some(0)]) => return a,
            (IntOp::Add | IntOp::Or | IntOp::Xor, [Some(0), _]) => return b,
            (IntOp::Add, [Some(a), Some(b)]) => a.wrapping_add(b),
            (IntOp::Subtract, [Some(a), Some(b)]) => a.wrapping_sub(b),
            (IntOp::Multiply, [Some(a), Some(b)]) => a.wrapping_mul(b),
            (IntOp::And, [Some(a), Some(b)]) => a & b,
            (IntOp::ShiftLeft, [Some(a), Some(b)]) => a.wrapping_shl(b as u32),
            _ => return self.value(Op::Int(op), &[a, b], ty),
        };
        self.unit.constant(ty, folded)
    }

    pub fn with_constant(&mut self, op: IntOp, a: Var, b: i64) -> Var {
        let b = self.int(b);
        self.binary(op, a, b)
    }

    pub fn compare(&mut self, condition: Condition, a: Var, b: Var) -> Var {
        let (Some(x), Some(y)) = (self.unit.constant_of(a), self.unit.constant_of(b)) else {
            return self.value(Op::Compare(condition), &[a, b], Type::Bool);
        };
        self.bool(match condition {
            Condition::Equal => x == y,
            Condition::NotEqual => x != y,
            Condition::Less => (x as i64) < y as i64,
            Condition::AtMost => x as i64 <= y as i64,
            Condition::UnsignedAtMost => x <= y,
        })
    }

    pub fn compare_with(&mut self, condition: Condition, a: Var, b: i64) -> Var {
        let b = self.int(b);
        self.compare(condition, a, b)
    }

    pub fn not(&mut self, truth: Var) -> Var {
        match self.unit.constant_of(truth) {
            Some(bit) => self.bool(bit == 0),
            None => self.value(Op::Not, &[truth], Type::Bool),
        }
    }

    pub fn any(&mut self, truths: impl IntoIterator<Item = Var>) -> Var {
        let none = self.bool(false);
        truths.into_iter().fold(none, |any, truth| self.binary(IntOp::Or, any, truth))
    }
}
