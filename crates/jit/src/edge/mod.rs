//! The edge between Rust and generated code: entering it here, and everything that it calls in [`helpers`].
//!
//! Invariant: generated code never synchronises and never calls the interpreter; it exits instead. So every frame
//! that it has seen stays as it saw it, and a panic in a helper is caught here, never unwound through its frames.

mod helpers;

pub use helpers::*;

use crate::exit::Rebuilt;
use crate::units::{Entry, Failure};
use retroframe_heap::raw;
use retroframe_vm::{Entered, Fault, Task, Worker};
use std::any::Any;
use std::mem::{MaybeUninit, offset_of};
use std::panic::resume_unwind;

/// What a unit or a primitive returns in place of a value when the unit that called it must exit too. No value has
/// these bits: they would be a NaN.
pub const UNWINDING: u64 = 0xFFFE_0000_0000_0000;
/// The most machine values that an exit, an entry or a call may pass.
pub const SLOT_COUNT: usize = 1024;
/// Native stack left for the helpers, and for the largest frame that a unit may have.
const STACK_MARGIN_BYTES: usize = 128 << 10;
/// Deeper recursion than this moves to the task's own stack, which is slower but which the memory limit counts.
const MAX_STACK_BYTES: usize = 16 << 20;
/// So does recursion that takes more than this fraction of the limit.
const STACK_SHARE: usize = 64;

/// 2^63, and 2^-40 of that more.
const RECIPROCAL_SCALE: f64 = ((1_u64 << 63) + (1 << 23)) as f64;

/// What generated code is given. It reads the fields that [`offset`] names.
#[repr(C)]
pub struct Context<'a> {
    bell: *const u8,
    allocator: *const u8,
    fuel: *mut i64,
    stack_limit: usize,
    /// Always [`RECIPROCAL_SCALE`]. Cranelift moves a load out of a loop, but never what depends on a literal.
    reciprocal_scale: f64,
    /// Counts guards down to one that fails on purpose, if the mode asks for that.
    sabotage: u64,
    /// A helper and its arguments for the saving thunk, which leaves the result in the helper's place.
    rare_call: [u64; 5],
    worker: &'a Worker,
    /// Innermost first.
    frames: Vec<Rebuilt>,
    fault: Option<Fault>,
    failure: Option<Failure>,
    panic: Option<Box<dyn Any + Send>>,
    /// Carries arguments, results and the live values of exits.
    slots: [MaybeUninit<u64>; SLOT_COUNT],
}

pub mod offset {
    use super::{Context, offset_of};

    pub const BELL: i32 = offset_of!(Context<'_>, bell) as i32;
    pub const ALLOCATOR: i32 = offset_of!(Context<'_>, allocator) as i32;
    pub const FUEL: i32 = offset_of!(Context<'_>, fuel) as i32;
    pub const STACK_LIMIT: i32 = offset_of!(Context<'_>, stack_limit) as i32;
    pub const RECIPROCAL_SCALE: i32 = offset_of!(Context<'_>, reciprocal_scale) as i32;
    pub const RARE_CALL: i32 = offset_of!(Context<'_>, rare_call) as i32;
    pub const SABOTAGE: i32 = offset_of!(Context<'_>, sabotage) as i32;

    pub const fn slot(index: usize) -> i32 {
        (offset_of!(Context<'_>, slots) + 8 * index) as i32
    }
}

fn stack_pointer() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

/// The lowest stack address at which a unit may be called, if this thread has room for any.
pub fn stack_limit(worker: &Worker) -> Option<usize> {
    let room = stacker::remaining_stack()?.checked_sub(STACK_MARGIN_BYTES + size_of::<Context<'_>>())?;
    Some(
        stack_pointer()
            - room.min((worker.max_memory_bytes() / STACK_SHARE).clamp(STACK_MARGIN_BYTES, MAX_STACK_BYTES)),
    )
}

/// Runs an entry unit on the task's top frame, if that matches its signature.
pub fn run(
    entry: &Entry,
    worker: &Worker,
    task: &mut Task,
    stack_limit: usize,
) -> (Result<Entered, Fault>, Option<Failure>) {
    let mut context = Context {
        bell: worker.bell.address(),
        allocator: raw::allocator_address(&worker.mutator),
        fuel: worker.fuel.as_ptr(),
        stack_limit,
        reciprocal_scale: RECIPROCAL_SCALE,
        sabotage: entry.sabotage,
        rare_call: [0; 5],
        worker,
        frames: Vec::new(),
        fault: None,
        failure: None,
        panic: None,
        slots: [const { MaybeUninit::uninit() }; SLOT_COUNT],
    };
    let (pieces, counted) = entry.arguments.take();
    context.slots.iter_mut().zip(pieces).for_each(|(slot, piece)| _ = slot.write(piece));
    counted.into_iter().for_each(|object| _ = raw::into_bits(object));
    task.discard_frame();
    // SAFETY: the address is that of an entry unit, compiled for the signature that produced these slots, by the
    // JIT that the worker's runtime keeps alive.
    let first =
        unsafe { std::mem::transmute::<usize, extern "C" fn(&mut Context<'_>) -> u64>(entry.address)(&mut context) };
    if let Some(panic) = context.panic.take() {
        resume_unwind(panic);
    }
    if first != UNWINDING {
        // SAFETY: a unit returns its first result, leaves the rest in the slots, and gives up a count on each.
        let result = |index: usize| unsafe {
            raw::from_bits(if index == 0 { first } else { context.slots[index].assume_init() })
        };
        task.deliver(
            worker.runtime(),
            (0..entry.result_count).map(result).collect::<smallvec::SmallVec<[_; 4]>>().into_iter(),
        );
        return (Ok(Entered::Returned), None);
    }
    let restore = |frame: Rebuilt| {
        let registers = task.push_frame(worker.runtime(), frame.instance, frame.pc)?;
        frame.registers.into_iter().for_each(|(register, value)| registers[register.0 as usize] = value);
        frame.attempts.into_iter().for_each(|(pc, kept)| task.adopt_attempt(pc, kept));
        Ok(())
    };
    let restored: Result<(), Fault> = context.frames.drain(..).rev().try_for_each(restore);
    (restored.and(context.fault.take().map_or(Ok(Entered::Left), Err)), context.failure)
}
