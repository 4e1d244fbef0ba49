//! One path through a unit: the inlined frames, what is known there, and where its code goes.

use super::knowledge::Knowledge;
use super::value::Abs;
use crate::ir::{AttemptState, Block, ExitId, FrameId, FrameState, NodeAddress, Recipe, Unit, Var};
use crate::signature::Site;
use retroframe_compiler::bytecode::{Code, Op, Pc, Reg};
use retroframe_heap::Shape;
use retroframe_vm::Instance;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::rc::Rc;

/// An attempt that the unit has begun.
pub struct OpenAttempt {
    pub state: AttemptState,
    /// For each gap in its outlines, the way there. Paths that differ in these cannot merge.
    pub gaps: Vec<Route>,
}

/// Which outline, and then which field of each record.
pub type Route = Vec<(Option<Shape>, usize)>;

#[derive(Clone)]
pub struct Frame<'r> {
    pub instance: &'r Instance,
    pub code: &'r Code,
    pub pc: Pc,
    /// The code's own, and then those that its open attempts keep.
    registers: Rc<Vec<Abs<'r>>>,
    attempts: Vec<Rc<OpenAttempt>>,
    /// How the last exit described it, if it has not changed since but for its `pc`.
    described: Option<(Pc, FrameId)>,
}

impl<'r> Frame<'r> {
    pub fn new(instance: &'r Instance, code: &'r Code, pc: Pc, mut registers: Vec<Abs<'r>>) -> Frame<'r> {
        registers.resize(code.register_names.len(), Abs::EMPTY);
        Frame { instance, code, pc, registers: Rc::new(registers), attempts: Vec::new(), described: None }
    }

    pub fn op(&self) -> &'r Op {
        &self.code.ops[self.pc as usize]
    }

    pub fn site(&self) -> Site {
        Site { instance: self.instance.id, pc: self.pc }
    }

    pub fn registers(&self) -> &[Abs<'r>] {
        &self.registers
    }

    pub fn set(&mut self, index: usize, value: Abs<'r>) {
        if self.registers[index] != value {
            self.described = None;
            Rc::make_mut(&mut self.registers)[index] = value;
        }
    }

    pub fn innermost_attempt(&self) -> Option<&OpenAttempt> {
        self.attempts.last().map(Rc::as_ref)
    }

    pub fn open_attempt(&mut self, attempt: OpenAttempt, kept: Vec<Abs<'r>>) {
        Rc::make_mut(&mut self.registers).extend(kept);
        self.attempts.push(Rc::new(attempt));
        self.described = None;
    }

    /// Forgets the innermost attempt, and gives it with the values that it kept.
    pub fn close_attempt(&mut self) -> Option<(Rc<OpenAttempt>, Vec<Abs<'r>>)> {
        let (attempt, registers) = (self.attempts.pop()?, Rc::make_mut(&mut self.registers));
        self.described = None;
        let kept = registers.split_off(registers.len() - attempt.state.kept.len());
        Some((attempt, kept))
    }

    /// How an exit would rebuild it.
    pub fn describe(&mut self, unit: &mut Unit<'r>) -> FrameId {
        if let Some((_, described)) = self.described.filter(|(pc, _)| *pc == self.pc) {
            return described;
        }
        let attempts = self.attempts.iter().map(|attempt| attempt.state.clone()).collect();
        let mut state =
            FrameState { site: self.site(), registers: Vec::new(), attempts, recipes: Vec::new(), vars: Vec::new() };
        for (value, index) in self.registers.iter().zip(0..) {
            let is_own = (index as usize) < self.code.register_names.len();
            if !is_own || *value != Abs::EMPTY {
                state.registers.extend(is_own.then_some(Reg(index)));
                add_recipe(value, &mut state, unit);
            }
        }
        self.described.insert((self.pc, unit.frames.push(state))).1
    }
}

fn add_recipe<'r>(value: &Abs<'r>, state: &mut FrameState, unit: &mut Unit<'r>) {
    state.vars.extend(value.vars());
    state.recipes.push(match value {
        Abs::Const(bits) => Recipe::Constant(*bits),
        Abs::Int(_) => Recipe::Int,
        Abs::Float(_) => Recipe::Float,
        Abs::Bits32(_) => Recipe::Bits32,
        Abs::Boolean(_) => Recipe::Boolean,
        Abs::Character(_) => Recipe::Character,
        Abs::Word(_) => Recipe::Word,
        Abs::Record(shape, fields) => Recipe::Record(*shape, fields.len() as u32),
        Abs::View(view) => {
            state.vars.extend(view.row.is_none().then(|| unit.int(1)));
            Recipe::Stored(NodeAddress(std::ptr::from_ref(view.node).addr()))
        }
    });
    if let Abs::Record(_, fields) = value {
        fields.iter().for_each(|field| add_recipe(field, state, unit));
    }
}

#[derive(Clone)]
pub struct Path<'r> {
    pub block: Block,
    /// Outermost first.
    pub frames: Vec<Frame<'r>>,
    pub knowledge: Rc<Knowledge<'r>>,
    /// The exit to the last instruction since which nothing has had an effect.
    pub checkpoint: Option<ExitId>,
    /// Doubles computed since the checkpoint that may yet turn out to be NaN.
    pub unchecked: SmallVec<[Var; 4]>,
}

impl<'r> Path<'r> {
    pub fn new(block: Block, frames: Vec<Frame<'r>>, knowledge: Rc<Knowledge<'r>>) -> Path<'r> {
        Path { block, frames, knowledge, checkpoint: None, unchecked: SmallVec::new() }
    }

    pub fn frame(&self) -> &Frame<'r> {
        self.frames.last().expect("a path has a frame")
    }

    pub fn frame_mut(&mut self) -> &mut Frame<'r> {
        self.frames.last_mut().expect("a path has a frame")
    }

    /// Every register of every frame.
    pub fn values(&self) -> impl Iterator<Item = &Abs<'r>> {
        self.frames.iter().flat_map(|frame| frame.registers.iter())
    }

    pub fn sites(&self) -> impl Iterator<Item = Site> {
        self.frames.iter().map(Frame::site)
    }

    /// Orders paths so that one is always taken after every path that could still reach its instruction.
    pub fn order(&self, other: &Path<'r>) -> Ordering {
        self.sites().cmp(other.sites()).then_with(|| self.gaps().cmp(other.gaps()))
    }

    fn gaps(&self) -> impl Iterator<Item = &Vec<Route>> {
        self.frames.iter().flat_map(|frame| &frame.attempts).map(|attempt| &attempt.gaps)
    }
}
