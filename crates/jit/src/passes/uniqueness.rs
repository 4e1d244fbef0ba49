//! Giving the type *unique* to the arrays that surely are, and removing the tests that this makes needless.
//!
//! An array is unique if it was made or claimed, or written when unique, or is a parameter that is given only such
//! arrays; and if nothing, anywhere in the unit, could make a second reference through that variable.

use crate::ir::{Cfg, End, Op, Replacements, Type, Unit, Var};
use cranelift_entity::SecondaryMap;

pub fn prove_uniqueness(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    let is_unique = find_unique(unit, &cfg);
    let mut replacements = Replacements::default();
    for &block in cfg.order() {
        let mut data = std::mem::take(&mut unit.blocks[block]);
        data.params.iter().filter(|&&param| is_unique[param]).for_each(|&param| unit.set_ty(param, Type::UNIQUE));
        data.insts.retain(|inst| {
            let is_test = matches!(inst.op, Op::Claim { .. } | Op::Unshare(_));
            if is_test && is_unique[inst.args[0]] && is_unique[inst.results[0]] {
                replacements.insert(inst.results[0], inst.args[0]);
                return false;
            }
            if inst.op.passes_array_on() || matches!(inst.op, Op::NewArray(_)) {
                let is_writable = matches!(inst.op, Op::Unshare(_) | Op::Reserve(_));
                let other = if is_writable { Type::WRITABLE } else { Type::OWNED };
                unit.set_ty(inst.results[0], if is_unique[inst.results[0]] { Type::UNIQUE } else { other });
            }
            true
        });
        unit.blocks[block] = data;
    }
    unit.replace_uses(&replacements);
}

fn find_unique(unit: &Unit<'_>, cfg: &Cfg) -> SecondaryMap<Var, bool> {
    let (mut is_unique, mut shared) = (SecondaryMap::<Var, bool>::new(), Vec::new());
    // Each is unique only if what it is made from is.
    let mut heirs = SecondaryMap::<Var, Vec<Var>>::new();
    let mut inherited = Vec::new();
    for &block in cfg.order() {
        let data = &unit.blocks[block];
        data.params.iter().for_each(|&param| is_unique[param] = block != Unit::ENTRY && unit.ty(param).is_owned());
        for inst in &data.insts {
            match inst.op {
                Op::Claim { .. } | Op::NewArray(_) => is_unique[inst.results[0]] = true,
                _ if inst.op.passes_array_on() => {
                    is_unique[inst.results[0]] = true;
                    inherited.push((inst.args[0], inst.results[0]));
                }
                Op::Refresh(_) => shared.push(inst.args[0]),
                _ if inst.op.may_share() => {
                    let args = inst.args.iter().zip(inst.op.consumed(inst.args.len()));
                    shared.extend(args.filter(|(_, is_consumed)| !is_consumed).map(|(&arg, _)| arg));
                }
                _ => {}
            }
        }
        if let End::Jump(target, args) = &data.end {
            for (&param, &arg) in unit.blocks[*target].params.iter().zip(args) {
                if unit.ty(param).is_owned() { inherited.push((arg, param)) } else { shared.push(arg) }
            }
        }
    }
    for (from, heir) in inherited {
        if is_unique[from] { heirs[from].push(heir) } else { shared.push(heir) }
    }
    while let Some(var) = shared.pop() {
        if is_unique[var] {
            is_unique[var] = false;
            shared.append(&mut heirs[var]);
        }
    }
    is_unique
}
