//! Everything that generated code calls.

use super::{Context, UNWINDING, stack_pointer};
use crate::exit::{Exit, Reason, Stored};
use crate::units::Failure;
use retroframe_compiler::bytecode::Pc;
use retroframe_heap::raw::{self, Layout, Node};
use retroframe_heap::{Shape, Value};
use retroframe_vm::primitives::{Call, Primitive};
use retroframe_vm::{Fault, Instance};
use std::any::Any;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};

impl Context<'_> {
    fn slots(&mut self) -> *mut u64 {
        self.slots.as_mut_ptr().cast()
    }

    /// Keeps a panic in a host's destructor until the unit's next poll.
    fn defer_panic(&mut self, panic: Box<dyn Any + Send>) {
        self.panic = Some(panic);
        self.worker.bell.ring();
    }

    /// What generated code gets for an outcome with no value.
    fn status(&mut self, outcome: Result<(), retroframe_heap::Error>) -> u64 {
        outcome.map_or_else(
            |error| {
                self.fault = Some(error.into());
                UNWINDING
            },
            |()| 0,
        )
    }
}

/// # Safety
/// The slots and the homes are as `exit` describes.
pub unsafe extern "C" fn leave(context: &mut Context<'_>, exit: &Exit, homes: *const u64) {
    let slots = Stored { slots: context.slots(), homes };
    // SAFETY: as the caller says.
    unsafe { exit.rebuild(&context.worker.mutator, slots, &mut context.frames) };
    let is_routine = context.worker.is_poll_due() || stack_pointer() < context.stack_limit;
    if exit.reason != Reason::Unwind && !(exit.reason == Reason::Guard && is_routine) {
        let place = exit.frames.last().map(|frame| (frame.instance, frame.pc));
        context.failure = place.map(|place| Failure { unit: exit.unit, place, reason: exit.reason });
    }
}

/// Calls a primitive on the first `count` slots. Its second result, if any, is left in the first slot.
///
/// # Safety
/// The slots hold live values; the caller gives up a count on each if `is_giving`. `wants_second` implies that.
pub unsafe extern "C" fn call_primitive(context: &mut Context<'_>, site: &PrimitiveSite) -> u64 {
    // SAFETY: the slots hold that many values, which are dropped below only if they were given. The instance lives
    // as long as the runtime.
    let (args, instance) = unsafe {
        (
            std::slice::from_raw_parts_mut(context.slots().cast::<Value>(), site.count),
            &*(site.instance as *const Instance),
        )
    };
    let call = Call::new(context.worker, instance, site.pc);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let outcome = site.primitive.run(&call, args);
        if site.is_giving {
            let kept = usize::from(site.wants_second && outcome.is_ok());
            args[kept..].fill_with(Value::default);
        }
        outcome
    }));
    match outcome {
        Ok(Ok(result)) => return raw::into_bits(result),
        Ok(Err(fault)) => context.fault = Some(fault),
        Err(panic) => context.panic = Some(panic),
    }
    UNWINDING
}

pub struct PrimitiveSite {
    pub primitive: &'static Primitive,
    /// The address of the calling [`Instance`].
    pub instance: usize,
    pub pc: Pc,
    pub count: usize,
    pub is_giving: bool,
    pub wants_second: bool,
}

/// # Safety
/// `bits` are a live value.
pub unsafe extern "C" fn retain(bits: u64) {
    // SAFETY: as the caller says.
    raw::into_bits(unsafe { raw::retain_bits(bits) });
}

/// # Safety
/// The caller gives up a count on `bits`.
pub unsafe extern "C" fn release(context: &mut Context<'_>, bits: u64) {
    // SAFETY: as the caller says.
    if let Err(panic) = catch_unwind(|| drop(unsafe { raw::from_bits(bits) })) {
        context.defer_panic(panic);
    }
}

pub extern "C" fn allocate(context: &mut Context<'_>, bytes: usize) -> *mut u8 {
    raw::allocate_block(&context.worker.mutator, bytes)
}

/// An empty array, or zero if the layout has evolved or the budget refuses.
pub extern "C" fn new_array(context: &mut Context<'_>, layout: &Layout, capacity: usize) -> u64 {
    if layout.is_obsolete() {
        0
    } else {
        raw::array_in(&context.worker.mutator, layout, capacity).map_or(0, raw::into_bits)
    }
}

/// Makes a record from the first `count` slots, evolving its layout if need be.
///
/// # Safety
/// The caller gives up a count on each of them.
pub unsafe extern "C" fn make_record(context: &mut Context<'_>, shape: &Shape, count: usize) -> u64 {
    // SAFETY: as the caller says; `record` moves them out.
    let fields = unsafe { std::slice::from_raw_parts_mut(context.slots().cast::<Value>(), count) };
    raw::into_bits(context.worker.mutator.record(*shape, fields).expect("a record has its shape's fields"))
}

/// Buffers what a node holds, at a row that counts from 1.
///
/// # Safety
/// `frame` is alive, and has that node and row.
pub unsafe extern "C" fn read(context: &mut Context<'_>, frame: u64, node: &Node, row: usize) -> u64 {
    // SAFETY: as the caller says.
    raw::into_bits(unsafe { raw::read(&context.worker.mutator, frame, node, row - 1) })
}

/// Makes room for one more element, if the budget allows. The caller looks at the capacity again.
///
/// # Safety
/// The caller holds the only count on `array`, which therefore stays where it is.
pub unsafe extern "C" fn grow(context: &mut Context<'_>, array: u64) {
    // SAFETY: the handle is never dropped, so the count stays the caller's.
    let mut array = ManuallyDrop::new(unsafe { raw::from_bits(array) });
    _ = context.worker.mutator.reserve(&mut array, 1);
}

/// Whether a row, which counts from 1, may be written in place. The trail logs it if it must.
///
/// # Safety
/// The caller holds a count on `array`, which has that row.
pub unsafe extern "C" fn claim_row(context: &mut Context<'_>, array: u64, row: usize) -> u64 {
    // SAFETY: as the caller says.
    unsafe { raw::claim_row(&context.worker.mutator, array, row - 1) }.into()
}

/// The class of an object whose header names a replacement, or that is foreign.
///
/// # Safety
/// `bits` are a live value.
pub unsafe extern "C" fn class_of(bits: u64) -> u64 {
    // SAFETY: the handle is never dropped.
    retroframe_vm::values::class_of(&ManuallyDrop::new(unsafe { raw::from_bits(bits) })).0.into()
}

/// Brings a frame up to date, exchanging the caller's count for one on the result. On failure the frame stays stale.
///
/// # Safety
/// The caller holds a count on `bits`, and has borrowed nothing from it.
pub unsafe extern "C" fn refresh_owned(context: &mut Context<'_>, bits: u64) -> u64 {
    // SAFETY: as the caller says.
    let mut value = unsafe { raw::from_bits(bits) };
    _ = context.worker.mutator.refresh(&mut value);
    raw::into_bits(value)
}

/// The up-to-date frame for a borrowed one, which keeps it alive. Fixes the word of `owner` that it came from, if given.
///
/// # Safety
/// `bits` are a live value; `word` is null, or a word of the live frame `owner`.
pub unsafe extern "C" fn refresh_lent(context: &mut Context<'_>, bits: u64, owner: u64, word: *mut u64) -> u64 {
    // SAFETY: as the caller says.
    unsafe { raw::refresh_borrowed(&context.worker.mutator, bits, (!word.is_null()).then_some((owner, word))) }
        .unwrap_or(bits)
}

/// The code point at a byte offset, or -1 if none starts there.
///
/// # Safety
/// `text` is a live value.
pub unsafe extern "C" fn code_at(text: u64, offset: usize) -> i64 {
    // SAFETY: the handle is never dropped.
    let text = ManuallyDrop::new(unsafe { raw::from_bits(text) });
    text.as_str().and_then(|text| text.get(offset..)?.chars().next()).map_or(-1, |char| char as i64)
}

/// # Safety
/// `text` is a live value.
pub unsafe extern "C" fn hash_of_text(text: u64) -> u64 {
    // SAFETY: the handle is never dropped.
    let text = ManuallyDrop::new(unsafe { raw::from_bits(text) });
    retroframe_vm::primitives::hash_of_text(text.as_str().unwrap_or_default()).into()
}

/// Rounds toward minus infinity, where the machine rounds toward zero. The divisor is not zero.
pub extern "C" fn floored_quotient(x: i64, y: i64) -> i64 {
    (x - floored_remainder(x, y)) / y
}

pub extern "C" fn floored_remainder(x: i64, y: i64) -> i64 {
    let remainder = x % y;
    if remainder != 0 && (remainder < 0) != (y < 0) { remainder + y } else { remainder }
}

/// # Safety
/// Both are live values.
pub unsafe extern "C" fn strings_differ(a: u64, b: u64) -> u64 {
    // SAFETY: the handles are never dropped.
    let [a, b] = [a, b].map(|text| ManuallyDrop::new(unsafe { raw::from_bits(text) }));
    u64::from(a.as_str() != b.as_str())
}

/// # Safety
/// Both are live values.
pub unsafe extern "C" fn string_precedes(a: u64, b: u64) -> u64 {
    // SAFETY: the handles are never dropped.
    let [a, b] = [a, b].map(|text| ManuallyDrop::new(unsafe { raw::from_bits(text) }));
    u64::from(a.as_str() < b.as_str())
}

/// Pushes a choicepoint that saves the first `count` slots.
///
/// # Safety
/// They hold live values.
pub unsafe extern "C" fn choicepoint(context: &mut Context<'_>, count: usize) -> u64 {
    // SAFETY: as the caller says; they are only borrowed.
    let saved = unsafe { std::slice::from_raw_parts(context.slots().cast::<Value>(), count) };
    context.status(context.worker.mutator.choicepoint(saved))
}

pub extern "C" fn cut(context: &mut Context<'_>) {
    let mutator = &context.worker.mutator;
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| mutator.cut())) {
        context.defer_panic(panic);
    }
}

/// Fails to the newest choicepoint, and leaves what it saved in the slots, each with a count.
pub extern "C" fn roll_back(context: &mut Context<'_>) -> u64 {
    let (mutator, slots) = (&context.worker.mutator, &mut context.slots);
    match catch_unwind(AssertUnwindSafe(|| mutator.fail(|index, value| _ = slots[index].write(raw::into_bits(value)))))
    {
        Ok(outcome) => context.status(outcome),
        Err(panic) => {
            context.defer_panic(panic);
            UNWINDING
        }
    }
}

/// Stops the unwinding if it is for a failure that no callee's attempt handles, and gives the reason.
pub extern "C" fn catch_failure(context: &mut Context<'_>) -> u64 {
    let is_ours = |fault: &mut Fault| {
        matches!(fault, Fault::Failure(_)) && context.frames.iter().all(|frame| frame.attempts.is_empty())
    };
    let Some(Fault::Failure(reason)) = context.fault.take_if(is_ours) else { return UNWINDING };
    let frames = std::mem::take(&mut context.frames);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(frames))) {
        context.defer_panic(panic);
    }
    raw::into_bits(reason)
}
