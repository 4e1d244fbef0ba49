//! The running frame, held as raw pointers. The VM's only other `unsafe` code is the fast path's cursor.
//!
//! Invariant: `registers` points at the top frame's first register, in a stack that has at least the instance's
//! `window` registers from there on; and `pc` is an instruction of the instance's code. A runtime's program is
//! [`Verified`](retroframe_compiler::Verified), so it names only its own registers, constants and instructions, and
//! control never runs off the end of a code.
#![allow(unsafe_code)]

use super::Mode;
use crate::runtime::feedback::Feedback;
use crate::runtime::instance::Instance;
use crate::runtime::task::{Frame, results_of};
use crate::runtime::{Fault, Runtime, Task, Worker};
use crate::values;
use retroframe_compiler::bytecode::{Code, Dest, Op, Operand, Pc, Reg};
use retroframe_heap::{Shared, Value};
use std::marker::PhantomData;
use std::ptr::NonNull;

/// The address of an instance, for use with the runtime that it came from.
#[derive(Clone, Copy, Debug)]
pub struct InstanceRef(NonNull<Instance>);

// SAFETY: it is a shared reference to a type that is `Sync`.
unsafe impl Send for InstanceRef {}
// SAFETY: as above.
unsafe impl Sync for InstanceRef {}

impl InstanceRef {
    pub(crate) fn new(instance: &Instance) -> InstanceRef {
        InstanceRef(instance.into())
    }

    #[inline(always)]
    pub(crate) fn get(self, _: &Runtime) -> &Instance {
        // SAFETY: these are kept only in a runtime's own caches and tasks, and its instances never move or go.
        unsafe { self.0.as_ref() }
    }
}

pub(super) struct Cursor<'a, M> {
    pub worker: &'a Worker,
    pub runtime: &'a Runtime,
    pub instance: &'a Instance,
    pub pc: Pc,
    task: &'a mut Task,
    ops: *const Op,
    registers: *mut Value,
    constants: *const Shared,
    mode: PhantomData<M>,
}

impl<'a, M: Mode> Cursor<'a, M> {
    /// Runs the task's top frame, and on from there, until the task ends or needs a checkpoint.
    pub fn run(worker: &'a Worker, runtime: &'a Runtime, task: &'a mut Task, has_checked: bool) -> Result<(), Fault> {
        let frame = task.top_frame();
        let mut cursor = Cursor::<M> {
            worker,
            runtime,
            instance: frame.link.get(runtime),
            pc: frame.pc,
            task,
            ops: std::ptr::null(),
            registers: std::ptr::null_mut(),
            constants: runtime.constants.as_ptr(),
            mode: PhantomData,
        };
        // A tier may have left the frame anywhere.
        assert!((frame.pc as usize) < cursor.code().ops.len());
        cursor.point_at(frame);
        let outcome = cursor.execute(has_checked);
        cursor.task.set_pc(cursor.pc);
        outcome
    }

    #[inline(always)]
    fn point_at(&mut self, frame: Frame) {
        (self.instance, self.pc) = (frame.link.get(self.runtime), frame.pc);
        self.ops = self.code().ops.as_ptr();
        debug_assert!(frame.base + self.instance.window <= self.task.registers.len());
        self.registers = self.task.registers.as_mut_ptr().wrapping_add(frame.base);
    }

    #[inline(always)]
    pub fn code(&self) -> &'a Code {
        // SAFETY: an instance is made from one of its runtime's codes.
        unsafe { self.runtime.program.codes.get_unchecked(self.instance.code.index()) }
    }

    #[inline(always)]
    pub fn instruction(&self) -> (&'a Op, &'a Feedback) {
        debug_assert!((self.pc as usize) < self.code().ops.len());
        // SAFETY: `pc` is an instruction of the code, and the instance has feedback for each.
        unsafe { (&*self.ops.add(self.pc as usize), self.instance.feedback.get_unchecked(self.pc as usize)) }
    }

    /// Lends out the task, with its top frame up to date. `work` must leave it a frame to go on in.
    pub fn with_task<T>(&mut self, work: impl FnOnce(&mut Task) -> T) -> T {
        self.task.set_pc(self.pc);
        let result = work(self.task);
        self.point_at(self.task.top_frame());
        result
    }

    /// The frame's own registers.
    #[inline(always)]
    pub fn registers(&mut self) -> &mut [Value] {
        // SAFETY: they are within the window, and `&mut self` excludes any other reference to them.
        unsafe { std::slice::from_raw_parts_mut(self.registers, self.instance.register_count) }
    }

    #[inline(always)]
    pub fn register(&mut self, register: Reg) -> &mut Value {
        debug_assert!((register.0 as usize) < self.instance.register_count);
        // SAFETY: as above.
        unsafe { &mut *self.registers.add(register.0 as usize) }
    }

    /// The first `count` registers above the frame's own, where an instruction gathers its operands.
    #[inline(always)]
    pub fn scratch(&mut self, count: usize) -> &mut [Value] {
        assert!(self.instance.register_count + count <= self.instance.window);
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(self.registers.add(self.instance.register_count), count) }
    }

    #[inline(always)]
    pub fn peek(&self, operand: Operand) -> &Value {
        // SAFETY: the operand names one of the frame's registers or of the runtime's constants.
        let value: &Value = unsafe {
            match operand {
                Operand::Keep(register) | Operand::Last(register) => &*self.registers.add(register.0 as usize),
                Operand::Const(constant) => &*self.constants.add(constant.index()),
            }
        };
        if M::IS_STRESSED
            && let Some(register) = values::marked_register(value)
        {
            panic!("`{}` read its dead register {register} at instruction {}", self.code().name, self.pc);
        }
        value
    }

    /// Moves a value out of its register.
    #[inline(always)]
    pub fn vacate(&mut self, register: Reg) -> Value {
        std::mem::replace(
            self.register(register),
            if M::IS_STRESSED { values::mark(register) } else { Value::default() },
        )
    }

    #[inline(always)]
    pub fn take(&mut self, operand: Operand) -> Value {
        let value = self.peek(operand);
        if let Operand::Last(register) = operand { self.vacate(register) } else { value.clone() }
    }

    /// Ends the use of an operand that was only peeked at.
    #[inline(always)]
    pub fn finish(&mut self, operand: Operand) {
        if let Operand::Last(register) = operand {
            self.vacate(register);
        }
    }

    /// Writes a result. Its register is empty, so there is nothing to drop.
    #[inline(always)]
    pub fn put(&mut self, dest: Dest, value: Value) {
        if let Some(register) = dest {
            std::mem::forget(std::mem::replace(self.register(register), value));
        }
    }

    /// Takes operands into the scratch registers, which are empty.
    #[inline(always)]
    pub fn gather(&mut self, operands: &[Operand]) -> &mut [Value] {
        let scratch = self.scratch(operands.len()).as_mut_ptr();
        for (index, &operand) in operands.iter().enumerate() {
            let value = self.take(operand);
            // SAFETY: the scratch registers are that many, and no operand is one of them.
            unsafe { scratch.add(index).write(value) };
        }
        self.scratch(operands.len())
    }

    /// Starts a callee whose `count` arguments have been gathered.
    #[inline(always)]
    pub fn enter(&mut self, callee: InstanceRef, count: usize) -> Result<(), Fault> {
        self.task.set_pc(self.pc);
        let pushed = self.task.push(self.runtime, callee.get(self.runtime), 0);
        // Even a push that fails may have moved the stack.
        self.point_at(self.task.top_frame());
        pushed.inspect_err(|_| self.scratch(count).fill_with(Value::default))
    }

    /// Returns to the caller, and says whether there is one.
    #[inline(always)]
    pub fn leave(&mut self, results: &[Operand]) -> bool {
        let &[.., caller, _] = &self.task.frames[..] else {
            let mut results = results.iter().map(|&result| self.take(result)).collect::<Vec<_>>().into_iter();
            self.task.result = Some(results.next().unwrap_or_default());
            self.task.discard_frame();
            return false;
        };
        let (instance, above) = (caller.link.get(self.runtime), self.registers);
        let dests = results_of(&self.runtime.code(instance.code).ops[caller.pc as usize]);
        for (&result, dest) in results.iter().zip(dests) {
            let value = self.take(result);
            if let Some(dest) = dest {
                // SAFETY: the caller's registers lie just below this frame's, and the destination is empty.
                unsafe { above.sub(instance.register_count).add(dest.0 as usize).write(value) };
            }
        }
        if M::IS_STRESSED {
            values::unmark(self.registers());
        }
        self.task.frames.pop();
        self.point_at(caller);
        true
    }
}
