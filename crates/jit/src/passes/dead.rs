//! Removing the instructions and parameters whose values nothing needs.

use super::tidy::retain_params;
use crate::ir::{Block, Cfg, End, FrameId, Inst, Nature, Op, Unit, Var};
use cranelift_entity::SecondaryMap;

#[derive(Clone, Copy, Default)]
enum Definition {
    #[default]
    Constant,
    Param(Block, usize),
    Result(Block, usize),
}

fn is_needed_anyway(inst: &Inst<'_>) -> bool {
    matches!(inst.op.nature(), Nature::Checks | Nature::Acts) && !matches!(inst.op, Op::Assume(_))
}

pub fn remove_dead_code(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    let is_live = find_live(unit, &cfg);
    for &block in cfg.order() {
        unit.blocks[block].insts.retain_mut(|inst| match inst.op {
            Op::Assume(_) => {
                inst.args.truncate(inst.args.iter().take_while(|&&arg| is_live[arg]).count());
                !inst.args.is_empty()
            }
            _ => is_needed_anyway(inst) || inst.results.iter().any(|&result| is_live[result]),
        });
        let keeps: Vec<bool> =
            unit.blocks[block].params.iter().map(|&it| is_live[it] || block == Unit::ENTRY).collect();
        retain_params(unit, &cfg, block, &keeps);
    }
}

fn find_live(unit: &Unit<'_>, cfg: &Cfg) -> SecondaryMap<Var, bool> {
    let (mut definitions, mut pending) = (SecondaryMap::<Var, Definition>::with_capacity(unit.var_count()), Vec::new());
    let mut is_frame_seen = SecondaryMap::<FrameId, bool>::new();
    for &block in cfg.order() {
        let data = &unit.blocks[block];
        data.params.iter().enumerate().for_each(|(index, &param)| definitions[param] = Definition::Param(block, index));
        for (index, inst) in data.insts.iter().enumerate() {
            inst.results.iter().for_each(|&result| definitions[result] = Definition::Result(block, index));
            pending.extend(inst.args.iter().filter(|_| is_needed_anyway(inst)));
        }
        pending.extend(data.end.args().iter().filter(|_| !matches!(data.end, End::Jump(..))));
        for exit in data.insts.iter().filter_map(|inst| inst.exit).chain(data.end.exit()).map(|it| &unit.exits[it]) {
            let new_frames = exit.frames.iter().filter(|&&frame| !std::mem::replace(&mut is_frame_seen[frame], true));
            pending.extend(new_frames.flat_map(|&frame| &unit.frames[frame].vars).chain(&exit.held));
        }
    }
    let mut is_live = SecondaryMap::<Var, bool>::with_capacity(unit.var_count());
    while let Some(var) = pending.pop() {
        if std::mem::replace(&mut is_live[var], true) {
            continue;
        }
        match definitions[var] {
            Definition::Constant => {}
            Definition::Result(block, index) => pending.extend(&unit.blocks[block].insts[index].args),
            Definition::Param(block, index) => {
                pending.extend(cfg.predecessors(block).iter().map(|&from| unit.blocks[from].end.args()[index]));
                pending.extend(unit.lender(var));
            }
        }
    }
    is_live
}
