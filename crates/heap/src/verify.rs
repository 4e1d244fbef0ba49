//! The verifier: recounts everything that some roots reach.

use crate::cell::Cell;
use crate::frame::{ArrayBody, Frame};
use crate::layout::Form;
use crate::object::{Object, State};
use crate::replace::REPLACEMENT_BYTES;
use crate::{Mutator, Value};
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicU64, Ordering::Acquire};

/// What [`Mutator::verify`] found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// Objects reached.
    pub objects: usize,
    /// Their size. Equal to [`Mutator::live_bytes`] if the roots were all the handles there are.
    pub bytes: usize,
    /// Counts that neither the roots nor the objects reached explain. Zero if the roots were all the handles.
    pub other_holders: usize,
}

impl Mutator {
    /// Checks the heap's invariants on everything that `roots` reach. An error is a bug in this crate or in
    /// generated code.
    pub fn verify<'a>(&self, roots: impl IntoIterator<Item = &'a Value>) -> Result<Census, String> {
        let mut walk = Walk { is_alone: self.core().coordinator.member_count() == 1, ..Walk::default() };
        roots.into_iter().for_each(|root| walk.reach(root.bits()));
        self.backlog.each_value(|value| walk.reach(value.bits()));
        self.trail.borrow().each_held(|bits| walk.reach(bits));
        let mut census = Census::default();
        while let Some(bits) = walk.pending.pop() {
            // SAFETY: a root or an object reached holds it, and this mutator is not synchronising.
            let object = unsafe { Object::from_bits(bits) }.ok_or("not an object")?;
            census.objects += 1;
            census.bytes += self.inspect(object, &mut walk)?;
        }
        for (&bits, &found) in &walk.holders {
            // SAFETY: as above.
            let object = unsafe { Object::from_bits(bits) }.ok_or("not an object")?;
            // Other threads may be moving a published object's holders about.
            match object.holders().checked_sub(found) {
                _ if object.header().count.load(Acquire) == crate::permanent::COUNT => {}
                Some(others) => census.other_holders += others as usize,
                None if object.is_published() && object.holders() > 0 => {}
                None => return Err(format!("an object has {found} holders but a count of {}", object.holders())),
            }
        }
        Ok(census)
    }

    /// Checks one object, reaches what it holds, and gives its size.
    fn inspect(&self, object: Object<'_>, walk: &mut Walk) -> Result<usize, String> {
        let (layout, mut held) = (object.own_layout(), Vec::new());
        let mut bytes = object.block_bytes(layout);
        let is_replaced = match object.state() {
            State::Replaced(replacement) => {
                held.push(replacement.target().bits());
                bytes += REPLACEMENT_BYTES;
                true
            }
            State::Direct(_) => false,
        };
        // Another thread may be clearing a published frame that is replaced, or one that is another heap's.
        if !object.is_published() || ((walk.is_alone || !is_replaced) && std::ptr::eq(layout.heap, self.core())) {
            // SAFETY: nobody is clearing the object, and its words are aligned.
            unsafe { object.each_word(layout, |word| held.push(AtomicU64::from_ptr(word).load(Acquire))) };
            if let Some((word, _locked)) = Cell::of(object).and_then(Cell::try_hold) {
                // SAFETY: the word is held. A count of our own keeps it from being lent while the walk goes on.
                walk.kept.push(unsafe { Value::retain_bits(word) });
                held.extend([word; 2]);
            }
            if layout.form == Form::Array {
                // SAFETY: an array has this body.
                let body = unsafe { &*object.body::<ArrayBody>() };
                if body.length > body.capacity {
                    return Err(format!("an array has {} elements but room for {}", body.length, body.capacity));
                }
                // SAFETY: as above.
                bytes += unsafe { ArrayBody::column_bytes(object.body(), layout) };
                // Decoding panics on a tag or a channel that the layout does not have.
                (0..body.length as usize).for_each(|row| _ = Frame { object, layout }.part(row));
            }
        }
        for bits in held {
            // SAFETY: the object holds it.
            if object.is_published() && unsafe { Object::from_bits(bits) }.is_some_and(|child| !child.is_published()) {
                return Err("a published object holds one that is not".to_owned());
            }
            walk.reach(bits);
        }
        Ok(bytes)
    }
}

#[derive(Default)]
struct Walk {
    /// Whether the heap had no other mutator at the start. One that joins later clears nothing before we synchronise.
    is_alone: bool,
    holders: FxHashMap<u64, u32>,
    pending: Vec<u64>,
    kept: Vec<Value>,
}

impl Walk {
    fn reach(&mut self, bits: u64) {
        if crate::value::is_address(bits) {
            let holders = self.holders.entry(bits).or_default();
            *holders += 1;
            if *holders == 1 {
                self.pending.push(bits);
            }
        }
    }
}
