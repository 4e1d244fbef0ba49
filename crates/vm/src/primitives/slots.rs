//! Building a Map's table of slots. `core/maps.r8t` describes it; here rows and slots count from zero.

use super::{Call, Outcome, Primitive, reads};
use crate::runtime::Fault;
use crate::values::maps::Ring;
use crate::values::{ABSENT, NONE};
use retroframe_heap::{Value, raw};

/// How many rows are placed without a check of the limits.
const PIECE: usize = 1 << 16;

pub const PRIMITIVES: &[Primitive] = &[reads("slotsFor", slots_for)];

/// `[keys, hashes, count]`. The keys are None if no row is a hole.
fn slots_for(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (mutator, keys, count) = (call.mutator(), &args[0], call.count(&args[2])?);
    let mut table = mutator.filled(&call.feedback().site, count, &Value::bits32(0))?;
    let (hashes, rows) = (raw::patterns(mutator, &args[1]), mutator.len(&args[1])?);
    let slots = raw::patterns_mut(mutator, &mut table).filter(|_| rows < count);
    let slots = slots.ok_or_else(|| Fault::error("a Map's table of slots cannot hold its rows"))?;
    let ring = Ring(count);
    for row in 0..rows {
        if row % PIECE == 0 {
            call.worker.check_limits()?;
        }
        if keys.is_identical(&NONE) || !mutator.get(keys, row)?.is_identical(&ABSENT) {
            let hash = match hashes {
                Some(hashes) => hashes[row],
                None => mutator.get(&args[1], row)?.as_bits32().unwrap_or(0),
            };
            let mut slot = ring.home(hash);
            while slots[slot] != 0 {
                slot = ring.after(slot);
            }
            slots[slot] = row as u32 + 1;
        }
    }
    Ok(table)
}
