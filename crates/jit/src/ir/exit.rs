//! Exits, as data: how to rebuild the interpreter's frames from a unit's variables.

use super::{FrameId, Var};
use crate::signature::Site;
use retroframe_compiler::bytecode::{Pc, Reg};
use retroframe_heap::Shape;
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reason {
    /// A bet failed, or a poll is due. The frames are as they were at some earlier instruction, and nothing that has
    /// happened since can be observed, so the interpreter runs on from there.
    Guard,
    /// The top frame is at an instruction that only the interpreter runs.
    Interpret,
    /// The unit was one loop, and that has ended.
    Leave,
    /// The top frame is at a call whose callee has exited, or whose primitive has faulted. Its operands are gone.
    Unwind,
}

#[derive(Clone)]
pub struct Exit {
    pub reason: Reason,
    /// Outermost first.
    pub frames: SmallVec<[FrameId; 6]>,
    /// The references that the unit holds there, which the exit releases. Empty until counts are placed.
    pub held: Vec<Var>,
}

/// The address of a layout's node, which lives as long as the heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeAddress(pub usize);

/// One step of making a value. Each but `Constant` and `Record` uses the next variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipe {
    Constant(u64),
    Int,
    Float,
    Bits32,
    Boolean,
    Character,
    Word,
    /// That many recipes follow.
    Record(Shape, u32),
    /// What a node holds. It uses a frame and then a row.
    Stored(NodeAddress),
}

#[derive(Clone)]
pub struct AttemptState {
    pub pc: Pc,
    /// The registers that it saves. The values of the first `outlines` have gaps, for the parts that are on the trail.
    pub kept: Vec<Reg>,
    pub outlines: usize,
}

/// One interpreter frame. Exits share those that have not changed between them.
#[derive(Clone)]
pub struct FrameState {
    pub site: Site,
    /// Those that are not empty.
    pub registers: Vec<Reg>,
    /// Those that are open, outermost first.
    pub attempts: Vec<AttemptState>,
    /// For the registers, and then for what the attempts keep.
    pub recipes: Vec<Recipe>,
    pub vars: Vec<Var>,
}
