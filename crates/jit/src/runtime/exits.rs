//! Leaving generated code: the tables that say how to rebuild the interpreter's frames, and the one routine that does.
//!
//! Every mention of an object in the rebuilt frames takes a count of its own; then the references that the unit held
//! are released.

use super::context::Context;
use crate::ir::{AttemptState, Recipe};
use crate::signature::Site;
use retroframe_compiler::bytecode::{Pc, Reg};
use retroframe_heap::Value;
use retroframe_heap::raw::{self, Node};
use retroframe_vm::{Fault, Worker, values};
use smallvec::SmallVec;
use std::ops::Range;

/// One compilation of one unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CodeId(pub u64);

/// Where an exit finds a machine word.
#[derive(Clone, Copy)]
pub enum Location {
    Constant(u64),
    /// In the context, where the exit's own code has put it.
    Slot(u32),
    /// In the unit's native frame, since it was defined.
    Spill(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A bet failed.
    Failure,
    /// Only the interpreter runs the next instruction.
    Unsupported,
    /// A poll, or a full stack.
    Routine,
    /// The unit's loop has ended.
    Finished,
    /// A fault, or a callee's exit.
    Unwinding,
}

/// Why generated code gave up control.
#[derive(Clone, Copy, Debug)]
pub struct Departure {
    pub code: CodeId,
    pub site: Site,
    pub cause: Cause,
}

pub struct FrameRecipe {
    pub site: Site,
    pub registers: Vec<Reg>,
    pub attempts: Vec<AttemptState>,
    pub recipes: Vec<Recipe>,
    pub locations: Vec<Location>,
}

/// One place from which a unit can leave.
pub struct Stub {
    pub site: Site,
    pub cause: Cause,
    /// Of the table's `stacks`.
    pub stack: Range<usize>,
    /// Of the table's `held`.
    pub held: Range<usize>,
}

pub struct ExitTable {
    pub code: CodeId,
    /// Then the interpreter may have an attempt open in the outermost frame.
    pub is_loop: bool,
    pub stubs: Vec<Stub>,
    /// Places among `frames`, outermost first.
    pub stacks: Vec<u32>,
    pub frames: Vec<FrameRecipe>,
    pub held: Vec<Location>,
}

type Registers = Vec<(Reg, Value)>;

/// A rebuilt frame that is not yet on the task's stack.
pub(super) struct Rebuilt {
    pub site: Site,
    pub registers: Registers,
    pub attempts: Vec<(Pc, Registers, usize)>,
}

/// The machine state of a unit that is leaving.
struct Stored<'a> {
    worker: &'a Worker,
    slots: *const u64,
    spills: *const u64,
}

/// # Safety
/// The slots and the spills are as this stub's code left them, and the mutator has not synchronised since that code
/// was entered.
pub(super) unsafe fn leave(context: &mut Context<'_>, table: &ExitTable, stub: usize, spills: *const u64) {
    let (stub, stored) = (&table.stubs[stub], Stored { worker: context.worker, slots: context.slots(), spills });
    let frames = table.stacks[stub.stack.clone()].iter().rev().map(|&frame| &table.frames[frame as usize]);
    // A failure that an attempt further out will handle has no use for these frames.
    let is_discarded = matches!(context.fault, Some(Fault::Failure(_)))
        && !table.is_loop
        && context.frames.is_empty()
        && frames.clone().all(|frame| frame.attempts.is_empty())
        && context.worker.mutator.choicepoints() > context.outer_choicepoints;
    if stub.cause != Cause::Unwinding {
        context.departure = Some(Departure { code: table.code, site: stub.site, cause: stub.cause });
    }
    // SAFETY: the table was written with the code that filled the locations, and lists each reference that it held.
    unsafe {
        if !is_discarded {
            context.frames.extend(frames.map(|frame| stored.rebuild(frame)));
        }
        table.held[stub.held.clone()].iter().for_each(|&word| drop(raw::from_bits(stored.read(word))));
    }
}

impl Stored<'_> {
    unsafe fn read(&self, location: Location) -> u64 {
        // SAFETY: the caller's exit has stored a value there.
        unsafe {
            match location {
                Location::Constant(bits) => bits,
                Location::Slot(index) => *self.slots.add(index as usize),
                Location::Spill(index) => *self.spills.add(index as usize),
            }
        }
    }

    unsafe fn rebuild(&self, frame: &FrameRecipe) -> Rebuilt {
        let (mut recipes, mut locations) = (frame.recipes.iter(), frame.locations.iter());
        // SAFETY: the recipes and the locations are one frame's.
        let mut make = |registers: &[Reg]| unsafe {
            registers.iter().map(|&register| (register, self.make(&mut recipes, &mut locations))).collect()
        };
        let registers = make(&frame.registers);
        let attempts = frame.attempts.iter().map(|it| (it.pc, make(&it.kept), it.outlines)).collect();
        Rebuilt { site: frame.site, registers, attempts }
    }

    unsafe fn make(
        &self,
        recipes: &mut std::slice::Iter<'_, Recipe>,
        locations: &mut std::slice::Iter<'_, Location>,
    ) -> Value {
        let mutator = &self.worker.mutator;
        // SAFETY: each location holds what its recipe says. The verifier has shown that words, and the frames that
        // nodes are read from, are alive; constants and layouts live as long as the runtime.
        unsafe {
            let mut next = || self.read(*locations.next().expect("a recipe has its locations"));
            match *recipes.next().expect("a register has a recipe") {
                Recipe::Constant(bits) => raw::retain_bits(bits),
                Recipe::Int => values::number(next() as i64 as f64),
                Recipe::Float => values::number(f64::from_bits(next())),
                Recipe::Bits32 => Value::bits32(next() as u32),
                Recipe::Boolean => values::boolean(next() as u8 != 0),
                Recipe::Character => Value::clone(&self.worker.runtime().characters[next() as usize]),
                Recipe::Word => raw::retain_bits(next()),
                Recipe::Stored(node) => raw::read(mutator, next(), &*(node.0 as *const Node), next() as usize - 1),
                Recipe::Record(shape, count) => {
                    let mut fields: SmallVec<[Value; 8]> = (0..count).map(|_| self.make(recipes, locations)).collect();
                    mutator.record(shape, &mut fields).expect("a record has its shape's fields")
                }
            }
        }
    }
}
