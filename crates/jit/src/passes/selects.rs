//! Replacing short branches by conditional moves.
//!
//! A `min`, or a `c ? 1 : 0`, usually depends on the data, so the processor often guesses its branch wrongly. Doing
//! both arms costs a cycle or two; a wrong guess costs twenty.

use crate::ir::{Block, Cfg, End, Inst, Op, Replacements, Type, Unit, Var};
use cranelift_entity::SecondaryMap;
use std::mem::take;

/// The most instructions in both arms together.
const MAX_WORK: usize = 6;
const MAX_SELECTS: usize = 3;

/// A run of blocks that nothing else enters, and that only compute.
struct Arm {
    blocks: Vec<Block>,
    work: usize,
    end: Block,
    args: Vec<Var>,
}

fn is_cheap(inst: &Inst<'_>) -> bool {
    matches!(inst.op, Op::Int(_) | Op::Compare(_) | Op::FloatCompare(_) | Op::Not | Op::Select)
}

impl Arm {
    fn follow(unit: &Unit<'_>, entries: &SecondaryMap<Block, usize>, first: Block) -> Arm {
        let mut arm = Arm { blocks: Vec::new(), work: 0, end: first, args: Vec::new() };
        while entries[arm.end] == 1
            && unit.blocks[arm.end].params.is_empty()
            && let (insts, End::Jump(next, args)) = (&unit.blocks[arm.end].insts, &unit.blocks[arm.end].end)
            && insts.iter().all(|inst| is_cheap(inst) || matches!(inst.op, Op::Assume(_)))
        {
            arm.work += insts.iter().filter(|inst| is_cheap(inst)).count();
            arm.blocks.push(std::mem::replace(&mut arm.end, *next));
            arm.args.clone_from(args);
        }
        arm
    }
}

pub fn convert_branches(unit: &mut Unit<'_>) {
    let (cfg, mut entries, mut replacements) = (Cfg::of(unit), SecondaryMap::new(), Replacements::default());
    cfg.order().iter().for_each(|&block| entries[block] = cfg.predecessors(block).len());
    // Inner branches come later, and an outer one can go only after they have.
    for &block in cfg.order().iter().rev() {
        let End::Branch(condition, targets) = unit.blocks[block].end else { continue };
        let [yes, no] = targets.map(|target| Arm::follow(unit, &entries, target));
        let pairs = || yes.args.iter().zip(&no.args).map(|(&a, &b)| [a, b].map(|arg| replacements.resolve(arg)));
        // The back end selects between doubles by branching.
        let is_scalar = |var: Var| matches!(unit.ty(var), Type::Int | Type::Bool | Type::TRIVIAL);
        let differing = || pairs().filter(|[a, b]| a != b);
        if yes.end != no.end
            || yes.work + no.work > MAX_WORK
            || differing().count() > MAX_SELECTS
            || !differing().flatten().all(is_scalar)
        {
            continue;
        }
        let mut insts: Vec<Inst<'_>> = Vec::new();
        for &arm in yes.blocks.iter().chain(&no.blocks) {
            insts.extend(take(&mut unit.blocks[arm]).insts.into_iter().filter(is_cheap));
        }
        let mut select = |[a, b]: [Var; 2]| {
            let result = if a == b { return a } else { unit.new_var(unit.ty(a)) };
            let (args, results) = ([condition, a, b][..].into(), [result][..].into());
            insts.push(Inst { op: Op::Select, args, results, exit: None, site: Default::default() });
            result
        };
        let mut args: Vec<Var> = pairs().map(&mut select).collect();
        entries[yes.end] -= 1;
        if entries[yes.end] == 1 {
            let params = take(&mut unit.blocks[yes.end].params);
            params.into_iter().zip(take(&mut args)).for_each(|(param, arg)| replacements.insert(param, arg));
        }
        unit.blocks[block].insts.append(&mut insts);
        unit.blocks[block].end = End::Jump(yes.end, args);
    }
    unit.replace_uses(&replacements);
}
