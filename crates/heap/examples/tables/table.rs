//! Hash tables. A table's slots are its size, and then a key and a value for each bucket.
//!
//! Invariant: the number of buckets is a power of two, and at most half of them are in use.

use super::memory::{Memory, Result};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

const FIRST_BUCKETS: usize = 8;

pub fn make<M: Memory>(memory: &M) -> Result<M::Value> {
    memory.slots(1 + 2 * FIRST_BUCKETS)
}

/// The slot of the key's bucket, and whether the key is there.
fn find<M: Memory>(memory: &M, table: &M::Value, key: &M::Value) -> Result<(usize, bool)> {
    let (mut bucket, mask) = (FxBuildHasher.hash_one(M::key(key)) as usize, memory.count(table)? / 2 - 1);
    loop {
        let slot = 1 + 2 * (bucket & mask);
        let found = memory.get(table, slot)?;
        if M::is_nil(&found) || M::is_equal(&found, key) {
            return Ok((slot, !M::is_nil(&found)));
        }
        bucket = bucket.wrapping_add(1);
    }
}

pub fn get<M: Memory>(memory: &M, table: &M::Value, key: &M::Value) -> Result<Option<M::Value>> {
    let (slot, is_there) = find(memory, table, key)?;
    is_there.then(|| memory.get(table, slot + 1)).transpose()
}

pub fn put<M: Memory>(memory: &M, table: &M::Value, key: M::Value, value: M::Value) -> Result<()> {
    if M::is_nil(&key) {
        return Err("nil cannot be a key".into());
    }
    let (slot, is_there) = find(memory, table, &key)?;
    memory.set(table, slot + 1, value)?;
    if is_there {
        return Ok(());
    }
    let (size, buckets) = (M::as_number(&memory.get(table, 0)?).unwrap_or(0) + 1, memory.count(table)? / 2);
    memory.set(table, slot, key)?;
    memory.set(table, 0, M::number(size))?;
    if 2 * size as usize > buckets { grow(memory, table, buckets) } else { Ok(()) }
}

fn grow<M: Memory>(memory: &M, table: &M::Value, buckets: usize) -> Result<()> {
    let entry = |bucket| Ok((memory.get(table, 1 + 2 * bucket)?, memory.get(table, 2 + 2 * bucket)?));
    let entries: Vec<_> = (0..buckets).map(entry).collect::<Result<_>>()?;
    memory.reset(table, 1 + 4 * buckets)?;
    entries.into_iter().filter(|(key, _)| !M::is_nil(key)).try_for_each(|(key, value)| put(memory, table, key, value))
}
