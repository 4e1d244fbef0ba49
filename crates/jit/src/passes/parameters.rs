//! Deciding who keeps a block's parameters alive.
//!
//! A parameter is borrowed if every argument can be reached from one word that is live there anyway. So a loop that
//! walks a list, or picks one of a table's rows, counts nothing.

use crate::ir::{Block, Cfg, Liveness, Ownership, Type, Unit, Var};

/// Starts from the hope that no parameter needs anything, and only ever asks for more.
pub(super) fn infer_ownership(unit: &mut Unit<'_>, cfg: &Cfg, liveness: &Liveness) {
    let mut params = Vec::new();
    for &block in &cfg.order()[1..] {
        let counted = unit.blocks[block].params.iter().enumerate().filter(|(_, param)| unit.ty(**param).is_counted());
        params.extend(counted.map(|(index, &param)| (block, index, param)));
    }
    params.iter().for_each(|&(.., param)| unit.set_ty(param, Type::LENT));
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for &(block, index, param) in &params {
            if unit.ty(param) != Type::OWNED {
                let args = cfg.predecessors(block).iter().map(|&from| unit.blocks[from].end.args()[index]);
                let ty = Type::Word(ownership_of(unit, liveness, block, args.chain([param])));
                has_changed |= ty != unit.ty(param);
                unit.set_ty(param, ty);
            }
        }
    }
}

fn ownership_of(
    unit: &Unit<'_>,
    liveness: &Liveness,
    block: Block,
    args: impl Iterator<Item = Var> + Clone,
) -> Ownership {
    let mortal = args.filter(|&arg| !unit.is_immortal(arg));
    let Some(first) = mortal.clone().next() else { return Ownership::Lent };
    let lends_all = |&lender: &Var| {
        liveness.contains(liveness.live_in(block), lender)
            && mortal.clone().all(|arg| unit.lineage(arg).any(|it| it == lender))
    };
    unit.lineage(first).find(lends_all).map_or(Ownership::Owned, Ownership::Borrowed)
}
