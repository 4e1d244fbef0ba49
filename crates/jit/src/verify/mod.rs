//! The verifier, which stands apart from the passes. A unit that it refuses is never run.
//!
//! It counts the references that the unit holds to each word, on every path, and proves that:
//!
//! - each is consumed exactly once, and paths that meet hold the same ones;
//! - a word is used only while it, or something that it is borrowed from, is held;
//! - a frame is written only through a unique or writable variable, which only a test or another write gives, and from
//!   which no second reference can be made;
//! - a column's address is used only with the storage that it came from.

use crate::ir::{Aspect, Block, Cfg, End, ExitId, Inst, Op, Origins, Ownership, Reason, Type, Unit, Var};
use crate::signature::{Signature, pieces_of};
use cranelift_entity::SecondaryMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    /// A block has no end, or a jump's arguments do not suit its target.
    Malformed,
    /// A variable is used where its definition does not dominate.
    Undefined(Var),
    /// A reference is consumed that is not held.
    NotHeld(Var),
    /// A reference is still held when the unit returns, or an exit does not release just those that are held.
    Leaked(Block),
    /// Paths meet here that hold different references.
    Unbalanced(Block),
    /// A word is used after everything that kept it alive has gone.
    Dangling(Var),
    /// A word's type does not say where it really came from.
    WrongOwnership(Var),
    /// A write has no uniqueness test, or is to an array with coded columns.
    NotWritable(Var),
    /// A second reference could be made to a word that is taken to have only one.
    UniqueShared(Var),
    /// A column's address is used after its array may have moved it.
    StaleColumn(Var),
}

type Verdict = Result<(), Violation>;

fn require(holds: bool, violation: Violation) -> Verdict {
    if holds { Ok(()) } else { Err(violation) }
}

struct Verifier<'a, 'r> {
    unit: &'a Unit<'r>,
    cfg: &'a Cfg,
    storage: Origins,
    defined_in: SecondaryMap<Var, Option<Block>>,
    /// The array of each column's address.
    arrays: SecondaryMap<Var, Option<Var>>,
    /// What is held on arrival, once some path has arrived.
    arrivals: SecondaryMap<Block, Option<Vec<Var>>>,
    block: Block,
    held: Vec<Var>,
}

pub fn verify(unit: &Unit<'_>) -> Verdict {
    let cfg = &Cfg::of(unit);
    let is_well_formed = |&block: &Block| match &unit.blocks[block].end {
        End::Open => false,
        End::Jump(target, args) => *target != Unit::ENTRY && args.len() == unit.blocks[*target].params.len(),
        End::Branch(_, targets) => {
            targets.iter().all(|&it| unit.blocks[it].params.is_empty() && cfg.predecessors(it).len() == 1)
        }
        End::Exit(..) | End::Return(_) => true,
    };
    require(cfg.order().iter().all(is_well_formed), Violation::Malformed)?;
    let (storage, (defined_in, arrays, arrivals)) = (Origins::of(unit, cfg, Aspect::Storage), Default::default());
    let mut verifier =
        Verifier { unit, cfg, storage, defined_in, arrays, arrivals, block: Unit::ENTRY, held: Vec::new() };
    cfg.order().iter().try_for_each(|&block| verifier.check_block(block))
}

fn is_exclusive(ty: Type) -> bool {
    ty == Type::UNIQUE || ty == Type::WRITABLE
}

impl<'r> Verifier<'_, 'r> {
    fn check_block(&mut self, block: Block) -> Verdict {
        let data = &self.unit.blocks[block];
        (self.block, self.held) = (block, self.arrivals[block].clone().unwrap_or_default());
        for &param in &data.params {
            require(block != Unit::ENTRY || !is_exclusive(self.unit.ty(param)), Violation::WrongOwnership(param))?;
            self.define(param);
        }
        data.insts.iter().try_for_each(|inst| self.check_inst(inst))?;
        data.end.args().iter().try_for_each(|&arg| self.check_use(arg))?;
        match &data.end {
            End::Jump(target, args) => self.check_jump(*target, args)?,
            End::Return(values) => {
                values.iter().try_for_each(|&value| self.consume(value))?;
                require(self.held.is_empty(), Violation::Leaked(block))?;
            }
            End::Exit(exit, _) => self.check_exit(*exit)?,
            End::Branch(..) | End::Open => {}
        }
        self.held.sort_unstable();
        data.end.successors().iter().try_for_each(|&next| {
            require(
                *self.arrivals[next].get_or_insert_with(|| self.held.clone()) == self.held,
                Violation::Unbalanced(next),
            )
        })
    }

    fn define(&mut self, var: Var) {
        self.defined_in[var] = Some(self.block);
        self.held.extend(self.unit.ty(var).is_owned().then_some(var));
    }

    fn is_alive(&self, word: Var) -> bool {
        self.unit
            .lineage(word)
            .any(|it| self.held.contains(&it) || !(self.unit.ty(it).is_owned() || self.unit.lender(it).is_some()))
    }

    fn check_use(&self, var: Var) -> Verdict {
        let is_defined = self.defined_in[var].is_some_and(|block| self.cfg.dominates(block, self.block));
        require(is_defined || self.unit.constant_of(var).is_some(), Violation::Undefined(var))?;
        require(self.is_alive(var), Violation::Dangling(var))
    }

    fn consume(&mut self, var: Var) -> Verdict {
        match self.held.iter().position(|&it| it == var) {
            Some(at) => _ = self.held.swap_remove(at),
            None => require(!self.unit.ty(var).is_counted(), Violation::NotHeld(var))?,
        }
        Ok(())
    }

    fn check_exit(&mut self, exit: ExitId) -> Verdict {
        self.unit.exit_vars(Some(exit)).try_for_each(|var| self.check_use(var))?;
        let mut released = self.unit.exits[exit].held.clone();
        [&mut released, &mut self.held].into_iter().for_each(|list| list.sort_unstable());
        require(released == self.held, Violation::Leaked(self.block))
    }

    fn check_inst(&mut self, inst: &Inst<'r>) -> Verdict {
        if matches!(inst.op, Op::Assume(_)) {
            return Ok(());
        }
        inst.args.iter().try_for_each(|&arg| self.check_use(arg))?;
        self.check_write(inst)?;
        let later_exit = inst.exit.filter(|&exit| self.unit.exits[exit].reason == Reason::Unwind);
        inst.exit.filter(|_| later_exit.is_none()).map_or(Ok(()), |exit| self.check_exit(exit))?;
        let args = || inst.args.iter().copied().zip(inst.op.consumed(inst.args.len()));
        args().filter(|(_, is_consumed)| *is_consumed).try_for_each(|(arg, _)| self.consume(arg))?;
        for (index, (lent, _)) in args().enumerate().filter(|(_, (_, is_consumed))| !is_consumed) {
            if matches!(inst.op, Op::Dismantle(..)) {
                require(self.unit.lender(lent) == Some(inst.args[0]), Violation::WrongOwnership(lent))?;
            } else {
                require(self.is_alive(lent), Violation::Dangling(lent))?;
            }
            let may_share = inst.op.may_share() && (index == 0 || !matches!(inst.op, Op::Refresh(_)));
            require(!(may_share && is_exclusive(self.unit.ty(lent))), Violation::UniqueShared(lent))?;
            let gains = matches!(inst.op, Op::Retain(_) | Op::Dismantle(..)) && self.unit.ty(lent).is_counted();
            self.held.extend(gains.then_some(lent));
        }
        later_exit.map_or(Ok(()), |exit| self.check_exit(exit))?;
        for (index, &result) in inst.results.iter().enumerate() {
            require(self.may_give(inst, index, self.unit.ty(result)), Violation::WrongOwnership(result))?;
            self.arrays[result] = matches!(inst.op, Op::Column(..)).then(|| inst.args[0]);
            self.define(result);
        }
        Ok(())
    }

    fn check_write(&self, inst: &Inst<'r>) -> Verdict {
        let Some(&frame) = inst.args.first() else { return Ok(()) };
        let is_coded = inst.op.frame_layout().is_some_and(|layout| layout.is_coded());
        require(!inst.op.writes() || (is_exclusive(self.unit.ty(frame)) && !is_coded), Violation::NotWritable(frame))?;
        let array = if matches!(inst.op, Op::Refresh(_)) { inst.args.get(2).copied().unwrap_or(frame) } else { frame };
        let is_fresh =
            |column: &&Var| self.arrays[**column].is_none_or(|of| self.storage.get(of) == self.storage.get(array));
        inst.args.iter().find(|column| !is_fresh(column)).map_or(Ok(()), |&column| Err(Violation::StaleColumn(column)))
    }

    /// Whether an instruction's result really has the ownership that its type claims.
    fn may_give(&self, inst: &Inst<'r>, index: usize, ty: Type) -> bool {
        let Type::Word(ownership) = ty else { return true };
        let source = inst.args.first().map(|&arg| (arg, self.unit.ty(arg)));
        match (&inst.op, ownership) {
            (Op::Load(..) | Op::LoadField(_) | Op::LoadRow(..) | Op::LoadEntry(_) | Op::Refresh(_), _) => {
                source.is_some_and(|(frame, _)| ownership == Ownership::Borrowed(frame))
            }
            (Op::Character | Op::Pick(_), _) => ownership == Ownership::Lent,
            (Op::Box(_) | Op::Cell(..), _) => ownership == Ownership::Trivial,
            (Op::Select, _) => ty == Type::TRIVIAL && inst.args[1..].iter().all(|&arg| self.unit.ty(arg) == ty),
            (Op::Primitive(primitive), Ownership::Trivial) => primitive.gives.is_immediate(),
            (Op::Call { callee, catches }, Ownership::Trivial) => {
                let pieces = pieces_of(callee.results.as_deref().unwrap_or_default());
                index.checked_sub(2 * usize::from(*catches)).and_then(|at| pieces.get(at))
                    == Some(&Signature::Immediate)
            }
            (Op::Claim { .. } | Op::NewArray(_), Ownership::Unique) | (_, Ownership::Owned) => true,
            (Op::Unshare(_) | Op::Reserve(_), Ownership::Writable) => true,
            (op, Ownership::Unique) => index == 0 && op.passes_array_on() && source.is_some_and(|it| it.1 == ty),
            _ => false,
        }
    }

    fn check_jump(&mut self, target: Block, args: &[Var]) -> Verdict {
        let unit = self.unit;
        let pairs = || unit.blocks[target].params.iter().copied().zip(args.iter().copied());
        pairs().filter(|&(param, _)| unit.ty(param).is_owned()).try_for_each(|(_, arg)| self.consume(arg))?;
        pairs().try_for_each(|(param, arg)| {
            let (Type::Word(ownership), Type::Word(_)) = (unit.ty(param), unit.ty(arg)) else {
                return require(unit.ty(param) == unit.ty(arg), Violation::Malformed);
            };
            let suits = match ownership {
                Ownership::Owned => return Ok(()),
                Ownership::Unique | Ownership::Writable | Ownership::Trivial => unit.ty(param) == unit.ty(arg),
                Ownership::Lent => unit.is_immortal(arg),
                Ownership::Borrowed(lender) => {
                    // The lender must be the same object on both sides of the jump.
                    let is_above = |block| block != target && self.cfg.dominates(block, target);
                    require(
                        self.defined_in[lender].is_some_and(is_above) && self.is_alive(lender),
                        Violation::Dangling(param),
                    )?;
                    unit.is_immortal(arg) || unit.lineage(arg).any(|it| it == lender)
                }
            };
            require(suits, Violation::WrongOwnership(param))?;
            require(unit.ty(param).is_owned() || !is_exclusive(unit.ty(arg)), Violation::UniqueShared(arg))
        })
    }
}

#[cfg(test)]
mod tests;
