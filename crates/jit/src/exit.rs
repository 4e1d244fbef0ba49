//! Exits: data that says how to rebuild the interpreter's frames, and the one routine that does it.
//!
//! Generated code stores its live machine values in numbered slots. Every mention of an object in the rebuilt frames
//! takes a count of its own; then the counts that the generated code held are released.

use crate::units::UnitId;
use retroframe_compiler::bytecode::{Pc, Reg};
use retroframe_heap::raw::{self, Node};
use retroframe_heap::{Mutator, Shape, Value};
use retroframe_vm::{InstanceId, values};
use smallvec::SmallVec;

/// Where an exit finds a machine value.
#[derive(Clone, Copy, Debug)]
pub enum Location {
    /// In the context.
    Slot(u32),
    /// In the unit's stack frame.
    Home(u32),
}

/// The bases of both kinds of location.
#[derive(Clone, Copy)]
pub struct Stored {
    pub slots: *const u64,
    pub homes: *const u64,
}

impl Stored {
    unsafe fn read(self, location: Location) -> u64 {
        // SAFETY: the caller's exit has stored a value there.
        unsafe {
            match location {
                Location::Slot(index) => *self.slots.add(index as usize),
                Location::Home(index) => *self.homes.add(index as usize),
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// A bet failed, or a poll is due. The frames are as they were at some earlier instruction, and nothing that
    /// has happened since can be observed, so the interpreter runs on from there.
    Guard,
    /// A guard that was moved ahead of the top frame's loop failed.
    Hoisted,
    /// The top frame is at an instruction that only the interpreter runs.
    Interpret,
    /// The top frame is at a call whose callee has exited, or whose primitive has faulted.
    Unwind,
}

/// How to make one value.
#[derive(Debug)]
pub enum Recipe {
    Const(u64),
    Int(Location),
    Float(Location),
    Bits32(Location),
    Boolean(Location),
    Word(Location),
    Record(Shape, Box<[Recipe]>),
    /// What a node holds in a frame, at a row that counts from 1.
    Stored {
        frame: Location,
        row: Box<Recipe>,
        node: NodeAddress,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct NodeAddress(pub usize);

#[derive(Debug)]
pub struct FrameRecipe {
    pub instance: InstanceId,
    pub pc: Pc,
    pub registers: Registers,
    /// Those that are open, outermost first, each with the registers that it keeps off the trail.
    pub attempts: Box<[(Pc, Registers)]>,
}

pub type Registers = Box<[(Reg, Recipe)]>;

#[derive(Debug)]
pub struct Exit {
    pub unit: UnitId,
    pub reason: Reason,
    /// Outermost first.
    pub frames: Box<[FrameRecipe]>,
    /// Slots on whose objects the generated code holds a count.
    pub owned: Box<[Location]>,
}

/// A rebuilt frame that is not yet on the task's stack.
pub struct Rebuilt {
    pub instance: InstanceId,
    pub pc: Pc,
    pub registers: Vec<(Reg, Value)>,
    pub attempts: Vec<(Pc, Vec<(Reg, Value)>)>,
}

impl Exit {
    /// Appends the frames, innermost first.
    ///
    /// # Safety
    /// `slots` are what this exit's code stored, and the mutator has not synchronised since that code was entered.
    pub unsafe fn rebuild(&self, mutator: &Mutator, slots: Stored, frames: &mut Vec<Rebuilt>) {
        // SAFETY: the recipes were written with the code that filled the slots.
        unsafe {
            let make = |registers: &Registers| {
                registers.iter().map(|(register, recipe)| (*register, recipe.make(mutator, slots))).collect()
            };
            for frame in self.frames.iter().rev() {
                let attempts = frame.attempts.iter().map(|(pc, kept)| (*pc, make(kept))).collect();
                frames.push(Rebuilt {
                    instance: frame.instance,
                    pc: frame.pc,
                    registers: make(&frame.registers),
                    attempts,
                });
            }
            self.owned.iter().for_each(|&slot| drop(raw::from_bits(slots.read(slot))));
        }
    }
}

impl Recipe {
    unsafe fn make(&self, mutator: &Mutator, slots: Stored) -> Value {
        // SAFETY: each slot holds what its recipe says. Words, and the frames that nodes are read from, are owned
        // by the exiting code or lent to it; constants and layouts live as long as the runtime.
        unsafe {
            let slot = |index: &Location| slots.read(*index);
            match self {
                Recipe::Const(bits) => raw::retain_bits(*bits),
                Recipe::Int(index) => values::number(slot(index) as i64 as f64),
                Recipe::Float(index) => values::number(f64::from_bits(slot(index))),
                Recipe::Bits32(index) => Value::bits32(slot(index) as u32),
                Recipe::Boolean(index) => values::boolean(slot(index) != 0),
                Recipe::Word(index) => raw::retain_bits(slot(index)),
                Recipe::Record(shape, fields) => {
                    let mut fields: SmallVec<[Value; 8]> =
                        fields.iter().map(|field| field.make(mutator, slots)).collect();
                    mutator.record(*shape, &mut fields).expect("a record has its shape's fields")
                }
                Recipe::Stored { frame, row, node } => {
                    let row = row.make(mutator, slots).as_int().expect("a row is a small whole number");
                    raw::read(mutator, slot(frame), &*(node.0 as *const Node), row as usize - 1)
                }
            }
        }
    }
}
