//! Tidying the graph: unreachable blocks go, so do parameters that are always given one value, and chains are joined.

use crate::ir::{Aspect, Block, Cfg, End, FrameId, Origins, Replacements, Unit};
use cranelift_entity::SecondaryMap;
use std::mem::take;

pub fn tidy(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    clear_unreachable(unit, &cfg);
    remove_redundant_params(unit, &cfg);
    for &block in cfg.order() {
        while let End::Jump(next, _) = unit.blocks[block].end
            && cfg.predecessors(next).len() == 1
        {
            let mut next = take(&mut unit.blocks[next]);
            unit.blocks[block].insts.append(&mut next.insts);
            unit.blocks[block].end = next.end;
        }
    }
}

fn clear_unreachable(unit: &mut Unit<'_>, cfg: &Cfg) {
    let (mut is_reached, mut is_used) = (SecondaryMap::<Block, bool>::new(), SecondaryMap::<FrameId, bool>::new());
    for &block in cfg.order() {
        is_reached[block] = true;
        let data = &unit.blocks[block];
        for exit in data.insts.iter().filter_map(|inst| inst.exit).chain(data.end.exit()) {
            unit.exits[exit].frames.iter().for_each(|&frame| is_used[frame] = true);
        }
    }
    unit.blocks.iter_mut().filter(|(block, _)| !is_reached[*block]).for_each(|(_, data)| drop(take(data)));
    unit.frames.iter_mut().filter(|(frame, _)| !is_used[*frame]).for_each(|(_, frame)| drop(take(&mut frame.vars)));
}

fn remove_redundant_params(unit: &mut Unit<'_>, cfg: &Cfg) {
    let (origins, mut replacements) = (Origins::of(unit, cfg, Aspect::Value), Replacements::default());
    for &block in cfg.order() {
        let params = &unit.blocks[block].params;
        let keeps: Vec<bool> = params.iter().map(|&param| origins.get(param) == param).collect();
        params.iter().filter(|&&it| origins.get(it) != it).for_each(|&it| replacements.insert(it, origins.get(it)));
        retain_params(unit, cfg, block, &keeps);
    }
    unit.replace_uses(&replacements);
}

/// Keeps some of a block's parameters, and their arguments.
pub(super) fn retain_params(unit: &mut Unit<'_>, cfg: &Cfg, block: Block, keeps: &[bool]) {
    if keeps.contains(&false) {
        let filter = |list: &mut Vec<_>| *list = list.iter().zip(keeps).filter(|it| *it.1).map(|it| *it.0).collect();
        filter(&mut unit.blocks[block].params);
        for &from in cfg.predecessors(block) {
            if let End::Jump(_, args) = &mut unit.blocks[from].end {
                filter(args);
            }
        }
    }
}
