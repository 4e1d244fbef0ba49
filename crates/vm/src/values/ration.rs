//! Which of the sets of keys that data brings get a shape.
//!
//! A shape lasts as long as its heap, so data may have only so many. The first few sets get one at once. After those
//! a set must keep coming back, so that keys that are always new cannot use up the rest.

/// What the sets that get a shape at once may take.
const FIRST_BYTES: usize = 64 << 10;
/// What all of them may take.
const MAX_BYTES: usize = 512 << 10;
/// Roughly what a shape and its layouts take, and what each key adds beside its text.
const SHAPE_BYTES: usize = 512;
const KEY_BYTES: usize = 256;
/// How often a later set must have come.
const SIGHTINGS: u8 = 64;
/// How many sets are counted at once.
const CANDIDATES: usize = 256;

#[derive(Debug, PartialEq, Eq)]
pub enum Grant {
    Refused,
    /// One of the first.
    First,
    Earned,
}

#[derive(Default)]
pub struct Ration {
    spent_bytes: usize,
    /// The digest of a set, and how many more times it has come than the others with its place.
    candidates: Vec<(u64, u8)>,
}

impl Ration {
    pub fn spent_bytes(&self) -> usize {
        self.spent_bytes
    }

    /// Notes that a set with no shape has come.
    pub fn ask<'a>(&mut self, digest: u64, keys: impl Iterator<Item = &'a str>) -> Grant {
        let total = self.spent_bytes + SHAPE_BYTES + keys.map(|key| KEY_BYTES + 2 * key.len()).sum::<usize>();
        let grant = match total {
            ..=FIRST_BYTES => Grant::First,
            _ if total <= MAX_BYTES && self.is_frequent(digest) => Grant::Earned,
            _ => return Grant::Refused,
        };
        self.spent_bytes = total;
        grant
    }

    fn is_frequent(&mut self, digest: u64) -> bool {
        self.candidates.resize(CANDIDATES, (0, 0));
        let place = &mut self.candidates[digest as usize % CANDIDATES];
        *place = match *place {
            (known, count) if known == digest => (known, count + 1),
            (known, count @ 1..) => (known, count - 1),
            _ => (digest, 1),
        };
        place.1 == SIGHTINGS && std::mem::take(&mut place.1) > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fresh_keys_leave_room_for_those_that_recur() {
        let mut ration = Ration::default();
        let mut ask = |digest| ration.ask(digest, ["key"].into_iter());
        let granted = (1..100_000).filter(|&digest| ask(digest) != Grant::Refused).count();
        assert_eq!(granted, FIRST_BYTES / (SHAPE_BYTES + KEY_BYTES + 6));
        assert!((0..2 * SIGHTINGS).any(|_| ask(1 << 40) == Grant::Earned));
        (1..10_000).for_each(|digest| (0..SIGHTINGS + 1).for_each(|_| _ = ask(digest << 20)));
        assert!((MAX_BYTES - 1024..=MAX_BYTES).contains(&ration.spent_bytes()));
    }
}
