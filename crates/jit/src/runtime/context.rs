//! What generated code is given, in a pinned register.

use super::exits::{Departure, Rebuilt};
use retroframe_heap::raw;
use retroframe_vm::{Fault, Worker};
use std::any::Any;
use std::mem::{MaybeUninit, offset_of};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What a unit or a helper returns when the unit that called it must exit too. No piece has these bits: as a word or a
/// double they are a NaN, and as a whole number they are too large.
pub const UNWINDING: u64 = 0x7FFF_0000_0000_0000;
/// The most machine words that an entry, a call or an exit's own code may pass.
pub const SLOT_COUNT: usize = 1024;
/// The largest native frame that a unit may have.
pub const MAX_FRAME_BYTES: usize = 32 << 10;

const DUMMY_COUNT: u64 = 1 << 30;

#[repr(C)]
pub struct Context<'a> {
    /// Passes for an object's header, with no layout, so that code can treat an immediate as an object without a branch.
    dummy_header: [u64; 2],
    interrupt_flag: *const u8,
    allocator: *const u8,
    trail_window: &'a raw::Window,
    fuel: *mut i64,
    stack_limit: usize,
    /// Counts guards down to one that fails on purpose, if the mode asks for that.
    sabotage: u64,
    /// One while the code may have no effect, and otherwise zero.
    is_speculating: u64,
    /// A helper and its arguments for the saving thunk, which leaves the result in the helper's place.
    rare_call: [u64; 5],
    pub(super) worker: &'a Worker,
    /// With more choicepoints than this, an attempt is open.
    pub(super) outer_choicepoints: usize,
    /// Innermost first.
    pub(super) frames: Vec<Rebuilt>,
    pub(super) fault: Option<Fault>,
    pub(super) departure: Option<Departure>,
    pub(super) panic: Option<Box<dyn Any + Send>>,
    /// Carries arguments, results and the live values of exits.
    pub(super) slots: [MaybeUninit<u64>; SLOT_COUNT],
}

pub mod offset {
    use super::{Context, offset_of};

    pub const INTERRUPT_FLAG: i32 = offset_of!(Context<'_>, interrupt_flag) as i32;
    pub const ALLOCATOR: i32 = offset_of!(Context<'_>, allocator) as i32;
    pub const TRAIL_WINDOW: i32 = offset_of!(Context<'_>, trail_window) as i32;
    pub const FUEL: i32 = offset_of!(Context<'_>, fuel) as i32;
    pub const STACK_LIMIT: i32 = offset_of!(Context<'_>, stack_limit) as i32;
    pub const RARE_CALL: i32 = offset_of!(Context<'_>, rare_call) as i32;
    pub const IS_SPECULATING: i32 = offset_of!(Context<'_>, is_speculating) as i32;
    pub const SABOTAGE: i32 = offset_of!(Context<'_>, sabotage) as i32;

    pub const fn slot(index: usize) -> i32 {
        (offset_of!(Context<'_>, slots) + 8 * index) as i32
    }
}

const _: () = assert!(raw::offset::COUNT == 0 && raw::offset::LAYOUT == 8);

impl<'a> Context<'a> {
    #[inline(always)]
    pub(super) fn new(worker: &'a Worker, stack_limit: usize, outer_choicepoints: usize, sabotage: u64) -> Context<'a> {
        Context {
            dummy_header: [DUMMY_COUNT.to_le(), 0],
            interrupt_flag: worker.interrupt.address(),
            allocator: raw::allocator_address(&worker.mutator),
            trail_window: raw::trail_window(&worker.mutator),
            fuel: worker.fuel.as_ptr(),
            stack_limit,
            sabotage,
            is_speculating: worker.is_speculating().into(),
            rare_call: [0; 5],
            worker,
            outer_choicepoints,
            frames: Vec::new(),
            fault: None,
            departure: None,
            panic: None,
            slots: [const { MaybeUninit::uninit() }; SLOT_COUNT],
        }
    }

    pub(super) fn slots(&mut self) -> *mut u64 {
        self.slots.as_mut_ptr().cast()
    }

    /// Whether these are the bits of the dummy header, whose count is then put back to the middle of its range.
    pub(super) fn is_dummy(&mut self, bits: u64) -> bool {
        self.dummy_header[0] = DUMMY_COUNT.to_le();
        bits == std::ptr::from_ref(self).addr() as u64
    }

    /// Runs a helper's work. A panic, which a host's destructor can raise wherever memory is freed, is kept until the
    /// unit's next poll, and the helper gives `fallback`.
    #[inline(always)]
    pub(super) fn catching<T>(&mut self, fallback: T, work: impl FnOnce(&mut Self) -> T) -> T {
        catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|panic| {
            self.panic.get_or_insert(panic);
            self.worker.interrupt.raise();
            fallback
        })
    }

    /// What generated code gets for an outcome.
    #[inline(always)]
    pub(super) fn status(&mut self, outcome: Result<u64, impl Into<Fault>>) -> u64 {
        outcome.unwrap_or_else(|fault| {
            self.fault = Some(fault.into());
            UNWINDING
        })
    }
}
