//! Which variables are the same in some respect, through block parameters and through writes.

use super::{Block, Cfg, Op, Previous, Unit, Var};
use cranelift_entity::SecondaryMap;

/// What a write may leave as it was.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Aspect {
    /// The value itself, which no write keeps.
    Value,
    /// Where an array's columns are.
    Storage,
    Length,
    Layout,
}

impl Aspect {
    /// The only aspect of its first operand that an operation depends on.
    pub fn read_by(op: &Op<'_>) -> Aspect {
        match op {
            Op::Column(..) => Aspect::Storage,
            Op::Length(_) => Aspect::Length,
            Op::LayoutOf { .. } | Op::ClassOf | Op::Assume(_) => Aspect::Layout,
            _ => Aspect::Value,
        }
    }

    fn is_kept_by(self, op: &Op<'_>) -> bool {
        op.passes_array_on()
            && match self {
                Aspect::Value => false,
                Aspect::Storage => !matches!(op, Op::Unshare(_) | Op::Reserve(_)),
                Aspect::Length => !matches!(op, Op::Store(.., Previous::Appended) | Op::Truncate(_)),
                Aspect::Layout => true,
            }
    }
}

/// For each variable, the earliest that is the same in one aspect. That one dominates it.
pub struct Origins(SecondaryMap<Var, Option<Var>>);

impl Origins {
    /// A parameter is taken to have the origin of its first argument, until another is seen to disagree.
    pub fn of(unit: &Unit<'_>, cfg: &Cfg, aspect: Aspect) -> Origins {
        let (mut origins, mut is_own) = (Origins(SecondaryMap::new()), SecondaryMap::<Var, bool>::new());
        let is_relevant = |param: Var| aspect == Aspect::Value || unit.ty(param).is_counted();
        let args_from = |block: &Block| unit.blocks[*block].end.args();
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &block in cfg.order() {
                let earlier = cfg.predecessors(block).iter().filter(|&&from| cfg.precedes(from, block));
                for (index, &param) in unit.blocks[block].params.iter().enumerate() {
                    let mut args = earlier.clone().map(|from| origins.get(args_from(from)[index]));
                    let first = args.next().filter(|_| !is_own[param] && is_relevant(param));
                    origins.0[param] = first.filter(|&first| args.all(|other| other == first));
                }
                for inst in unit.blocks[block].insts.iter().filter(|inst| aspect.is_kept_by(&inst.op)) {
                    origins.0[inst.results[0]] = Some(origins.get(inst.args[0]));
                }
            }
            for &block in cfg.order() {
                for from in cfg.predecessors(block).iter().filter(|&&from| !cfg.precedes(from, block)) {
                    for (&param, &arg) in unit.blocks[block].params.iter().zip(args_from(from)) {
                        if origins.0[param].is_some_and(|origin| origin != origins.get(arg)) {
                            (is_own[param], has_changed) = (true, true);
                        }
                    }
                }
            }
        }
        origins
    }

    pub fn get(&self, var: Var) -> Var {
        self.0[var].unwrap_or(var)
    }
}
