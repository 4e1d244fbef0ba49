//! When to store a lazy value that has piled up, or that pins a long parent. `core/piles.r8t` has the other half.
//!
//! Nothing here changes what a program computes, only when; so threads race freely on a site's state.

mod elements;
mod pins;
mod roles;
mod ropes;
mod survey;
mod trees;

use super::{Call, Gives, Outcome, Primitive, pure, reads, takes};
use crate::runtime::lazy_costs::LazyCosts;
use crate::runtime::speculation::{Obstacle, Request, spare_bytes};
use crate::values::{NONE, boolean};
use retroframe_heap::Value;
use retroframe_heap::{Kind, raw};
use std::mem::take;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use survey::{Pile, Survey};

pub const PRIMITIVES: &[Primitive] = &[
    reads("pileOf", pile_of),
    takes("computeEarly", compute_early),
    reads("readEarly", read_early),
    takes("ropeJoin", ropes::join),
    takes("ropeSlice", ropes::slice),
    takes("treeFind", ropes::find),
    reads("isPinning", pins::is_pinning).giving(Gives::Boolean),
    pure("recordSize", Gives::Immediate, |call, args| {
        let is_plain = matches!(args[0].kind(), Kind::Record(shape) if shape != call.runtime().shapes.dictionary());
        Ok(Value::int(if is_plain { call.mutator().len(&args[0])? as i32 } else { 0 }))
    }),
    takes("recordSet", |call, args| {
        let (index, value) = (call.count(&args[1])?.wrapping_sub(1), take(&mut args[2]));
        call.mutator().set(&mut args[0], index, value)?;
        Ok(take(&mut args[0]))
    }),
    takes("isUnshared", |_, args| Ok(boolean(raw::holders(&args[0]) == Some(1)))).giving(Gives::Boolean),
];

/// A value whose elements each take this many reads is stored, even if no loop made it.
const MAX_ONE_SHOT_READS: f64 = 256.0;
/// Core's recursion takes no steps, so an allowance could not stop the reading of a value with more.
const MAX_READS: f64 = 4096.0;
/// A longer value is stored only if it comes from an array of about its size, or would take exponential time to read.
const MAX_UNBACKED_LENGTH: f64 = (1 << 20) as f64;
const MAX_BRANCHING_LENGTH: f64 = (1 << 24) as f64;

/// Generated code computes more elements than this faster, even counting the start of a speculation.
const MAX_READ_LENGTH: usize = 256;

/// What a runtime knows about its lazy values.
#[derive(Default)]
pub(crate) struct Laziness {
    roles: OnceLock<Box<[roles::Role]>>,
    sites: AtomicU32,
    /// All that has been copied in order to update a long array.
    pub copied_bytes: AtomicUsize,
}

/// What one instruction does.
#[derive(Default)]
pub(crate) struct LazySite {
    /// Stands for this place among a pile's sites. Places share a bit only if there are many.
    bit: OnceLock<u32>,
    pins: pins::Pins,
    pub costs: LazyCosts,
}

/// `[lazy, isHeavy]`. Gives `[pile, whether it is due to be stored, whether a lambda holds a value that is not]`, or None if
/// the value is light and its lambdas hold nothing lazy.
fn pile_of(call: &Call<'_>, args: &[Value]) -> Outcome {
    let Survey { mut pile, captures, .. } = Survey::of(call, &args[0])?;
    if captures == survey::Captures::Nothing && !args[1].is_identical(&boolean(true)) {
        return Ok(NONE);
    }
    let new_bit = || 1 << (call.runtime().laziness.sites.fetch_add(1, Relaxed) % u32::BITS);
    let bit = *call.feedback().lazy_site().bit.get_or_init(new_bit);
    let is_due = pile.sites & bit != 0 || pile.reads > MAX_ONE_SHOT_READS;
    pile.sites |= bit;
    call.short_array([pile.to_value(call)?, boolean(is_due), boolean(captures == survey::Captures::Lazy)])
}

/// `[matrix, length]`. Gives an array of the elements, if that takes little work and none of Core's; otherwise None.
fn read_early(call: &Call<'_>, args: &[Value]) -> Outcome {
    let length = call.count(&args[1])?;
    let elements = if length <= MAX_READ_LENGTH { elements::read(call, &args[0], length) } else { None };
    match (elements, call.runtime().shapes.short_array(length).filter(|_| length <= super::MAX_FIXED_LENGTH)) {
        (None, _) => Ok(NONE),
        (Some(mut elements), Some(shape)) => Ok(call.mutator().record(shape, &mut elements)?),
        (Some(elements), None) => call.array_of(elements),
    }
}

/// `[lambda, lazy, pile, length or None]`. Gives `lambda @ lazy`; or None if that will never be had, and False if it
/// may be for a part of the value.
fn compute_early(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (pile, costs) = (Pile::from_value(call, &args[2])?, call.feedback().costs());
    let refuse = |obstacle, answer| {
        costs.note_layer(obstacle);
        Ok(answer)
    };
    if pile.reads > MAX_READS || costs.has_given_up() {
        return refuse((pile.reads < survey::STUCK_READS).then_some(Obstacle::Steps), NONE);
    }
    let Some(length) = args[3].as_number() else { return refuse(Some(Obstacle::Kind), NONE) };
    let longest = (4.0 * pile.backing).max(if pile.branches { MAX_BRANCHING_LENGTH } else { MAX_UNBACKED_LENGTH });
    if length > longest || 8.0 * length > spare_bytes(&call.worker.run) as f64 {
        return refuse(Some(Obstacle::Size), boolean(false));
    }
    // Enough for each element to look at every other, or for all of them together to pass over what is stored.
    let work = length.max(pile.backing);
    let steps = (1 << 22) + (64.0 * work) as u64 + ((4.0 * length * length) as u64).min(1 << 27);
    let bytes = (32 << 20) + (256.0 * work) as usize;
    Err(Request::fault(call, [take(&mut args[0]), take(&mut args[1])], steps, bytes))
}
