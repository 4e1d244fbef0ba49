//! The running frame as the [fast path](super::fast_path) holds it: few enough pointers to stay in machine registers.
//!
//! Invariant: that of the [cursor](super::cursor), with `instruction` pointing into the instance's decoded code.
//! Operands, slots and distances come from that code, and so name what its verified bytecode names.
#![allow(unsafe_code)]

use super::InstanceRef;
use super::decode::{Access, Action, Instruction, MAX_OPERANDS, Slot, Source};
use crate::runtime::feedback::Feedback;
use crate::runtime::instance::Instance;
use crate::runtime::task::Frame;
use crate::runtime::{Runtime, Task};
use retroframe_heap::Value;
use std::hint::select_unpredictable;
use std::mem::MaybeUninit;

pub(super) struct FastCursor<'a> {
    runtime: &'a Runtime,
    task: &'a mut Task,
    instance: &'a Instance,
    instruction: *const Instruction,
    registers: *mut Value,
    /// A `Shared` is a transparent wrapper.
    constants: *const Value,
}

/// A frame that the stack has room for, above the one that was running when this was made.
pub(super) struct Room<'a> {
    callee: &'a Instance,
    base: usize,
}

impl<'a> FastCursor<'a> {
    #[inline(always)]
    pub fn new(runtime: &'a Runtime, task: &'a mut Task) -> FastCursor<'a> {
        let frame = task.top_frame();
        let instance = frame.link.get(runtime);
        FastCursor {
            runtime,
            instance,
            instruction: instance.instructions[frame.pc as usize..].as_ptr(),
            registers: task.registers.as_mut_ptr().wrapping_add(frame.base),
            constants: runtime.constants.as_ptr().cast(),
            task,
        }
    }

    /// Brings the top frame up to date.
    #[inline(always)]
    pub fn close(self) {
        let pc = self.instruction().pc;
        self.task.set_pc(pc);
    }

    #[inline(always)]
    pub fn runtime(&self) -> &'a Runtime {
        self.runtime
    }

    #[inline(always)]
    pub fn instance(&self) -> &'a Instance {
        self.instance
    }

    #[inline(always)]
    pub fn instruction(&self) -> &'a Instruction {
        // SAFETY: it is one of the instance's instructions, which live as long as the runtime.
        unsafe { &*self.instruction }
    }

    /// The next instruction, if this one feeds it.
    #[inline(always)]
    pub fn fed_instruction(&self) -> Option<&'a Instruction> {
        // SAFETY: the flag is only set where there is a next one.
        self.instruction().feeds_field.then(|| unsafe { &*self.instruction.add(1) })
    }

    #[inline(always)]
    pub fn feedback(&self) -> &'a Feedback {
        // SAFETY: the instance has feedback for each instruction.
        unsafe { self.instance.feedback.get_unchecked(self.instruction().pc as usize) }
    }

    #[inline(always)]
    pub fn advance(&mut self, distance: i32) {
        debug_assert!(self.instruction().pc.wrapping_add_signed(distance) < self.instance.instructions.len() as u32);
        self.instruction = self.instruction.wrapping_offset(distance as isize);
    }

    /// The frame's own registers.
    #[inline(always)]
    pub fn registers(&self) -> &[Value] {
        // SAFETY: they are within the window.
        unsafe { std::slice::from_raw_parts(self.registers, self.instance.register_count) }
    }

    #[inline(always)]
    pub fn register(&mut self, index: u16) -> &mut Value {
        debug_assert!(usize::from(index) < self.instance.register_count);
        // SAFETY: it is within the window, and `&mut self` excludes any other reference to it.
        unsafe { &mut *self.registers.add(index.into()) }
    }

    #[inline(always)]
    pub fn peek(&self, source: Source) -> &Value {
        let base = select_unpredictable(source.access == Access::Const, self.constants, self.registers.cast_const());
        // SAFETY: the operand names one of the frame's registers or of the runtime's constants.
        unsafe { &*base.add(source.index.into()) }
    }

    #[inline(always)]
    pub fn take(&mut self, source: Source) -> Value {
        if source.access == Access::Last {
            std::mem::take(self.register(source.index))
        } else {
            self.peek(source).clone()
        }
    }

    /// Ends the use of an operand that was only peeked at.
    #[inline(always)]
    pub fn finish(&mut self, source: Source) {
        if source.access == Access::Last {
            drop(std::mem::take(self.register(source.index)));
        }
    }

    #[inline(always)]
    pub fn finish_all(&mut self, sources: &[Source]) {
        for &source in sources {
            self.finish(source);
        }
    }

    /// Writes a register that holds no count.
    #[inline(always)]
    pub fn overwrite(&mut self, slot: Slot, value: Value) {
        std::mem::forget(std::mem::replace(self.register(slot.0), value));
    }

    /// Writes a result, or drops it. Its register is empty.
    #[inline(always)]
    pub fn put(&mut self, slot: Slot, value: Value) {
        if slot != Slot::NOWHERE {
            self.overwrite(slot, value);
        }
    }

    /// Shows the instruction's operands side by side, without counting them.
    #[inline(always)]
    pub fn with_lent_operands<T>(&self, work: impl FnOnce(&[Value]) -> T) -> T {
        let (operands, mut copies) = (self.instruction().operands(), [const { MaybeUninit::uninit() }; MAX_OPERANDS]);
        // SAFETY: the originals stay where they are while `self` is borrowed, and the copies are never dropped. The
        // slice covers just those that were written.
        work(unsafe {
            for (copy, &source) in copies.iter_mut().zip(operands) {
                copy.write(std::ptr::read(self.peek(source)));
            }
            std::slice::from_raw_parts(copies.as_ptr().cast::<Value>(), operands.len())
        })
    }

    /// The registers above the frame's own, one for each of the instruction's operands.
    #[inline(always)]
    pub fn scratch(&mut self) -> &mut [Value] {
        let count = self.instruction().operands().len();
        debug_assert!(self.instance.register_count + count <= self.instance.window);
        // SAFETY: the window has room for the operands of a call or a `Make`, and `&mut self` excludes other references.
        unsafe { std::slice::from_raw_parts_mut(self.registers.add(self.instance.register_count), count) }
    }

    /// Takes the operands into the scratch registers, which are empty.
    #[inline(always)]
    pub fn gather(&mut self) {
        let scratch = self.scratch().as_mut_ptr();
        for (index, &source) in self.instruction().operands().iter().enumerate() {
            let value = self.take(source);
            // SAFETY: the scratch registers are that many, and no operand is one of them.
            unsafe { scratch.add(index).write(value) };
        }
    }

    /// `None` if the stack would have to grow.
    #[inline(always)]
    pub fn room_for(&self, callee: InstanceRef) -> Option<Room<'a>> {
        let (callee, frames) = (callee.get(self.runtime), &self.task.frames);
        let base = frames.last()?.top;
        (frames.len() < frames.capacity() && base + callee.window <= self.task.registers.len())
            .then_some(Room { callee, base })
    }

    /// Starts a callee whose arguments have been gathered.
    #[inline(always)]
    pub fn enter(&mut self, Room { callee, base }: Room<'a>) {
        let (pc, frames) = (self.instruction().pc, &mut self.task.frames);
        let (link, top) = (InstanceRef::new(callee), base + callee.register_count);
        // SAFETY: `room_for` saw a top frame, and spare capacity after it.
        unsafe {
            let next = frames.as_mut_ptr().add(frames.len());
            (*next.sub(1)).pc = pc;
            next.write(Frame { instance: callee.id, link, pc: 0, base, top, elided_calls: 0 });
            frames.set_len(frames.len() + 1);
        }
        self.registers = self.registers.wrapping_add(self.instance.register_count);
        (self.instance, self.instruction) = (callee, callee.instructions.as_ptr());
    }

    /// Returns to the instruction after the call. `None` if there is no caller, or its call was not decoded.
    #[inline(always)]
    pub fn leave(&mut self, results: &[Source]) -> Option<()> {
        let [.., caller, _] = &self.task.frames[..] else { return None };
        let instance = caller.link.get(self.runtime);
        let instruction = instance.instructions.as_ptr().wrapping_add(caller.pc as usize);
        // SAFETY: a frame's pc is one of its code's instructions.
        let call = Some(unsafe { &*instruction }).filter(|call| call.action != Action::General)?;
        let registers = self.registers.wrapping_sub(instance.register_count);
        for (&result, &slot) in results.iter().zip(&call.dests) {
            let value = self.take(result);
            if slot != Slot::NOWHERE {
                // SAFETY: the caller's registers lie just below this frame's, and the destination is empty.
                unsafe { registers.add(slot.0.into()).write(value) };
            }
        }
        self.task.frames.pop();
        (self.instance, self.instruction, self.registers) = (instance, instruction.wrapping_add(1), registers);
        Some(())
    }
}
