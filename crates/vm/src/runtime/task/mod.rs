//! A task: an explicit stack of frames, so that deep calls, errors and waiting are all plain data.
//!
//! Invariant: registers above the top frame are empty. Every frame but the top one is at the call that it is making.

mod tail_calls;

use crate::execution::interpreter::InstanceRef;
use crate::runtime::instance::{Instance, InstanceId};
use crate::runtime::promise::Promise;
use crate::runtime::{Fault, Runtime};
use retroframe_compiler::bytecode::{Dest, Op, Pc, Reg};
use retroframe_heap::{Budget, Mutator, Trail, Value};
use std::sync::Arc;

/// A task itself and its promise, with the slack of the scheduler's tables.
const RECORD_BYTES: usize = 2 * size_of::<Task>() + size_of::<Promise>();

#[derive(Clone, Copy, Debug)]
pub struct Frame {
    pub instance: InstanceId,
    pub(crate) link: InstanceRef,
    pub pc: Pc,
    /// Where its registers start.
    pub base: usize,
    /// Where they end.
    pub top: usize,
    /// How many of the program's own calls lay between it and the frame below, and [kept no frame](tail_calls).
    pub(crate) elided_calls: u32,
}

/// An attempt whose block is running.
pub struct OpenAttempt {
    /// The position of its frame on the stack.
    pub depth: usize,
    pub pc: Pc,
    /// Every saved register, if generated code began the attempt. Otherwise they are all on the trail.
    pub kept: Vec<(Reg, Value)>,
    /// The first of those are this many *outlines*: values with a gap for each part that is on the trail.
    pub outlines: usize,
}

pub struct Task {
    pub(crate) frames: Vec<Frame>,
    pub(crate) registers: Vec<Value>,
    pub(crate) attempts: Vec<OpenAttempt>,
    /// The mutator has it while the task runs.
    pub(crate) trail: Trail,
    /// Where the result goes, unless to the host.
    pub(crate) promise: Option<Arc<Promise>>,
    pub(crate) cell: Value,
    /// The cell in which the scheduler has once stowed its values, and which hangs from its future.
    pub(crate) locker: Option<Value>,
    /// What the bottom frame returned.
    pub(crate) result: Option<Value>,
    budget: Budget,
    charged_bytes: usize,
}

impl Task {
    /// A task that is about to run `instance` on `args`.
    pub(crate) fn new(
        runtime: &Runtime,
        budget: &Budget,
        instance: InstanceId,
        args: impl IntoIterator<Item = Value>,
    ) -> Result<Task, Fault> {
        let mut task = Task {
            frames: Vec::new(),
            registers: Vec::new(),
            attempts: Vec::new(),
            trail: Trail::new(),
            cell: Value::default(),
            locker: None,
            promise: None,
            result: None,
            budget: budget.clone(),
            charged_bytes: 0,
        };
        task.start(runtime, instance, args).map(|()| task)
    }

    /// Gives a task with no frames its first.
    #[inline]
    pub(crate) fn start(
        &mut self,
        runtime: &Runtime,
        instance: InstanceId,
        args: impl IntoIterator<Item = Value>,
    ) -> Result<(), Fault> {
        self.push_frame(runtime, instance, 0)?.iter_mut().zip(args).for_each(|(register, arg)| *register = arg);
        Ok(())
    }

    /// Whether it has ended, and holds too little memory to be missed.
    #[inline]
    pub(crate) fn is_worth_keeping(&self) -> bool {
        self.frames.is_empty() && self.charged_bytes <= 4 << 10
    }

    pub fn frames(&self) -> &[Frame] {
        &self.frames
    }

    #[inline]
    pub fn top_frame(&self) -> Frame {
        *self.frames.last().expect("a running task has a frame")
    }

    pub fn registers_of(&self, frame: Frame) -> &[Value] {
        &self.registers[frame.base..frame.top]
    }

    #[inline]
    pub fn top_registers(&mut self) -> &mut [Value] {
        let frame = self.top_frame();
        &mut self.registers[frame.base..frame.top]
    }

    #[inline]
    pub(crate) fn set_pc(&mut self, pc: Pc) {
        if let Some(frame) = self.frames.last_mut() {
            frame.pc = pc;
        }
    }

    /// Where the next frame's registers start.
    #[inline]
    fn free_register(&self) -> usize {
        self.frames.last().map_or(0, |frame| frame.top)
    }

    /// Makes room for one more frame, with `window` registers.
    #[cold]
    fn make_room(&mut self, runtime: &Runtime, window: usize) -> Result<(), Fault> {
        let was_full =
            [self.free_register() + window > self.registers.len(), self.frames.len() == self.frames.capacity()];
        // Unless that frees a third of the frames the stack grows too, so that it is searched ever less often.
        let has_shrunk = 2 * tail_calls::elide(runtime, &mut self.frames, &mut self.registers, &mut self.attempts)
            > self.frames.len();
        let registers = self.free_register() + window;
        if has_shrunk && registers <= self.registers.len() { Ok(()) } else { self.grow(registers, was_full) }
    }

    /// Grows the registers, the frames, or both.
    fn grow(&mut self, registers: usize, [more_registers, more_frames]: [bool; 2]) -> Result<(), Fault> {
        let grown = |grows: bool, have: usize| if grows { (have + have / 2).max(16) } else { have };
        let registers = grown(more_registers, self.registers.len()).max(registers);
        let frames = grown(more_frames, self.frames.capacity());
        let bytes = RECORD_BYTES + registers * size_of::<Value>() + frames * size_of::<Frame>();
        self.budget.charge(bytes.saturating_sub(self.charged_bytes))?;
        self.charged_bytes = self.charged_bytes.max(bytes);
        let out_of_memory = |_| retroframe_heap::Error::OutOfMemory;
        self.registers.try_reserve_exact(registers - self.registers.len()).map_err(out_of_memory)?;
        self.registers.resize_with(registers, Value::default);
        Ok(self.frames.try_reserve_exact(frames - self.frames.len()).map_err(out_of_memory)?)
    }

    /// Pushes a frame, whose first registers hold whatever was put just above the old top, and gives its registers.
    #[inline]
    pub fn push_frame(&mut self, runtime: &Runtime, instance: InstanceId, pc: Pc) -> Result<&mut [Value], Fault> {
        self.push(runtime, runtime.instance(instance), pc)?;
        Ok(self.top_registers())
    }

    #[inline]
    pub(crate) fn push(&mut self, runtime: &Runtime, instance: &Instance, pc: Pc) -> Result<(), Fault> {
        if self.free_register() + instance.window > self.registers.len() || self.frames.len() == self.frames.capacity()
        {
            self.make_room(runtime, instance.window)?;
        }
        let (link, base) = (InstanceRef::new(instance), self.free_register());
        let top = base + instance.register_count;
        self.frames.push(Frame { instance: instance.id, link, pc, base, top, elided_calls: 0 });
        Ok(())
    }

    /// Pops the top frame, dropping whatever it holds. Gives the number of calls that were elided below it.
    pub fn discard_frame(&mut self) -> u32 {
        let Some(frame) = self.frames.pop() else { return 0 };
        self.registers[frame.base..frame.top].fill_with(Value::default);
        frame.elided_calls
    }

    /// For a top frame that takes the place of one that was discarded.
    pub fn note_elided_calls(&mut self, count: u32) {
        self.frames.last_mut().into_iter().for_each(|frame| frame.elided_calls = count);
    }

    /// Starts the attempt that the top frame is at.
    pub(crate) fn begin_attempt(&mut self, mutator: &Mutator, saved: &[Reg]) -> Result<(), Fault> {
        let frame = self.top_frame();
        mutator.choicepoint(saved.iter().map(|register| &self.registers[frame.base + register.0 as usize]))?;
        self.adopt_attempt(frame.pc, Vec::new(), 0);
        Ok(())
    }

    pub(crate) fn commit_attempt(&mut self, mutator: &Mutator) -> Result<(), Fault> {
        self.attempts.pop();
        Ok(mutator.cut()?)
    }

    /// Declares an attempt of the top frame's, whose choicepoint is already on the trail.
    pub fn adopt_attempt(&mut self, pc: Pc, kept: Vec<(Reg, Value)>, outlines: usize) {
        self.attempts.push(OpenAttempt { depth: self.frames.len() - 1, pc, kept, outlines });
    }

    pub fn open_attempts(&self) -> usize {
        self.attempts.len()
    }

    /// Ends the call that the top frame is making, or with no frames left the task.
    #[inline]
    pub fn deliver(&mut self, runtime: &Runtime, mut results: impl Iterator<Item = Value>) {
        let Some(caller) = self.frames.last_mut() else {
            self.result = Some(results.next().unwrap_or_default());
            return;
        };
        let call = &runtime.code(runtime.instance(caller.instance).code).ops[caller.pc as usize];
        for (dest, result) in results_of(call).iter().zip(results) {
            if let Some(dest) = dest {
                self.registers[caller.base + dest.0 as usize] = result;
            }
        }
        caller.pc += 1;
    }
}

/// Where an instruction that makes a call puts the results.
#[inline]
pub fn results_of(call: &Op) -> &[Dest] {
    match call {
        Op::Call { results, .. } => results,
        Op::Binary { dest, .. } => std::slice::from_ref(dest),
        _ => unreachable!("only calls have callees"),
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.budget.refund(self.charged_bytes);
    }
}
