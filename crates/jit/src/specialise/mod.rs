//! The specialiser: runs bytecode on abstract values, and writes IR for whatever cannot be known yet.
//!
//! It knows nothing of counts or of Cranelift. Three layers, each of which uses only the one below:
//!
//! - [`explore`] and [`loops`] decide which paths there are, and where they [`merge`];
//! - [`step`] and the modules that it calls say what one instruction does on one path;
//! - [`eval`] holds that path, and makes its guards, forks and exits.

mod attempts;
mod calls;
mod classes;
mod entry_bets;
mod eval;
mod explore;
mod frames;
mod inlining;
mod intrinsics;
mod knowledge;
mod layouts;
mod loops;
mod merge;
mod numbers;
mod passing;
mod path;
mod pattern;
mod profile;
mod step;
mod stores;
mod unions;
mod value;
mod wholes;
mod words;

pub use inlining::Inliner;
pub use profile::{Caution, Profile};

use crate::ir::{Op, Reason, Unit};
use crate::signature::{Interface, Signature, Site, join_all};
use eval::Eval;
use explore::Explorer;
use std::sync::Arc;

/// How a run wants its code made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Flavour {
    pub counts_steps: bool,
    /// Check the facts that the code relies on.
    pub audits: bool,
}

/// A unit that starts at a code's first instruction runs it to its end. Any other is one loop.
pub struct Request<'a, 'r> {
    pub interface: &'a Interface,
    pub flavour: Flavour,
    pub profile: &'a Profile<'r>,
    pub inliner: &'a Inliner<'r>,
}

/// Finds the units that a unit calls.
pub trait Linker {
    /// One that takes arguments of this signature, or `None` if the callee cannot be compiled.
    fn link(&mut self, start: Site, wanted: Box<[Signature]>, is_recursive: bool) -> Option<Arc<Interface>>;
}

pub struct Specialised<'r> {
    pub unit: Unit<'r>,
    /// What it gives back, which includes whatever its interface already did.
    pub results: Option<Box<[Signature]>>,
}

/// `None` if the unit is too big, even with little inlined and few paths kept apart.
pub fn specialise<'r>(request: &Request<'_, 'r>, linker: &mut dyn Linker) -> Option<Specialised<'r>> {
    [false, true].into_iter().find_map(|is_compact| specialise_within(request, linker, is_compact))
}

fn specialise_within<'r>(
    request: &Request<'_, 'r>,
    linker: &mut dyn Linker,
    is_compact: bool,
) -> Option<Specialised<'r>> {
    let (interface, mut ev) = (request.interface, Eval::new(request, linker, is_compact));
    let mut param = |ev: &mut Eval<'_, 'r>, ty| ev.ir().unit_mut().new_param(Unit::ENTRY, ty);
    let registers = interface.params.iter().map(|signature| passing::receive(&mut ev, signature, &mut param)).collect();
    ev.push_frame(interface.start, registers);
    if interface.start.pc != 0 {
        let (mut ev, leaving) = Explorer::explore_loop(ev)?;
        for path in leaving {
            ev.resume(path);
            _ = ev.leave::<()>(Reason::Leave);
        }
        return Some(Specialised { unit: ev.finish(), results: None });
    }
    ev.check(Op::CheckStack);
    ev.check(Op::Poll);
    let (mut ev, returning) = Explorer::explore_call(ev)?;
    let mut results = interface.results.clone();
    for path in &returning {
        ev.resume(path.clone());
        let given = calls::result_signatures(&mut ev);
        results = Some(results.map_or_else(|| given.clone(), |known| join_all(&known, &given)));
    }
    for path in returning {
        ev.resume(path);
        if calls::return_from_unit(&mut ev, results.as_deref().unwrap_or_default()) == Err(eval::Stop::Unsupported) {
            _ = ev.give_up::<()>();
        }
    }
    let mut unit = ev.finish();
    // A leaf cannot recurse, and its loops poll.
    if !unit.blocks.values().flat_map(|block| &block.insts).any(|inst| matches!(inst.op, Op::Call { .. })) {
        let insts = &mut unit.blocks[Unit::ENTRY].insts;
        let checks = insts.iter().position(|inst| inst.op == Op::CheckStack)?;
        insts.drain(checks..checks + 2);
    }
    Some(Specialised { unit, results })
}
