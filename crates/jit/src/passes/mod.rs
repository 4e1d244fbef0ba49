//! The passes, from IR to IR. Each is a function of a unit alone, and none knows of bytecode or of Cranelift.

mod checks;
mod counts;
mod dead;
mod hoist;
mod numbering;
mod parameters;
mod selects;
mod tidy;
mod uniqueness;
mod vectors;

use crate::ir::Unit;

type Pass = fn(&mut Unit<'_>);

/// In order. Only those from `counts` on need to know who holds a reference.
const PASSES: [(&str, &[Pass]); 4] = [
    (
        "simplified",
        &[
            tidy::tidy,
            numbering::share_values,
            tidy::tidy,
            dead::remove_dead_code,
            selects::convert_branches,
            tidy::tidy,
        ],
    ),
    ("hoisted", &[hoist::hoist_invariants, numbering::share_values]),
    ("checks removed", &[checks::remove_checks, tidy::tidy, dead::remove_dead_code, vectors::vectorise]),
    ("counts placed", &[counts::place_counts, uniqueness::prove_uniqueness, dead::remove_dead_code]),
];

/// Runs them all, and shows the unit to `watch` after each stage.
pub fn optimise(unit: &mut Unit<'_>, mut watch: impl FnMut(&'static str, &Unit<'_>)) {
    for (stage, passes) in PASSES {
        passes.iter().for_each(|pass| pass(unit));
        watch(stage, unit);
    }
}
