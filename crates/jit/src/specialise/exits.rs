//! Describing the state to the interpreter.
//!
//! A value that stays the same throughout a loop is stored once, ahead of it, in a *home* in the unit's stack frame.
//! Exits read it from there, so a value that only they need takes no register and no code inside the loop.

use super::Specialiser;
use super::state::{Facts, Frame, OpenAttempt, Owner};
use super::value::{Abs, Ir, Row};
use crate::edge::{self, UNWINDING};
use crate::exit::{Exit, FrameRecipe, Location, NodeAddress, Reason, Recipe};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder};
use retroframe_compiler::bytecode::Reg;
use retroframe_heap::Value;
use retroframe_vm::values;
use rustc_hash::FxHashMap;

/// Where one exit finds its machine values.
struct Slots<'a> {
    /// Those that the exit's own code stores.
    stored: Vec<Ir>,
    at_home: &'a [Ir],
    homes: &'a FxHashMap<Ir, u32>,
}

impl Slots<'_> {
    fn of(&mut self, value: Ir) -> Location {
        if self.at_home.contains(&value) {
            return Location::Home(self.homes[&value]);
        }
        let index = self.stored.iter().position(|&stored| stored == value).unwrap_or(self.stored.len());
        if index == self.stored.len() {
            self.stored.push(value);
        }
        Location::Slot(index as u32)
    }
}

impl<'r> Specialiser<'r> {
    /// The number of a value's home.
    pub fn home_of(&mut self, value: Ir) -> u32 {
        let next = self.homes.len() as u32;
        *self.homes.entry(value).or_insert(next)
    }

    /// Stores a value in its home, unless this path has.
    pub fn send_home(&mut self, value: Ir) {
        if !self.state.at_home.contains(&value) {
            self.state.at_home.push(value);
            let (home, wide, frame) = (self.home_of(value), self.widened(value), self.home_frame);
            let base = self.ins().stack_addr(I64, frame, 0);
            self.store(wide, base, 8 * home as i32);
        }
    }

    fn widened(&mut self, value: Ir) -> Ir {
        if self.function.dfg.value_type(value) == I8 { self.ins().uextend(I64, value) } else { value }
    }

    /// A block that hands the present state to the interpreter. Its code is written only if something jumps to it.
    pub fn exit_here(&mut self, reason: Reason) -> Block {
        let mut slots = Slots { stored: Vec::new(), at_home: &self.state.at_home, homes: &self.homes };
        let frames = self.state.frames.iter().map(|frame| frame_recipe(frame, &mut slots)).collect();
        let is_counted = |facts: &&Facts<'r>| facts.owner == Owner::Unit && facts.is_object != Some(false);
        let owned = self.state.words.iter().filter(is_counted).map(|facts| slots.of(facts.word)).collect();
        let (stored, block) = (slots.stored, self.cold_block());
        self.exits.push((block, stored, Exit { unit: self.request.unit, reason, frames, owned }));
        block
    }

    /// Writes the code of every exit that is still part of the function.
    pub fn finish_exits(&mut self) {
        let mut is_target = vec![false; self.function.dfg.num_blocks()];
        let dfg = &self.function.dfg;
        for last in self.function.layout.blocks().filter_map(|block| self.function.layout.last_inst(block)) {
            for destination in dfg.insts[last].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
                is_target[destination.block(&dfg.value_lists).as_u32() as usize] = true;
            }
        }
        self.state.block = self.function.layout.last_block().expect("a function has an entry block");
        let leave = self.cold_block();
        let exit_address = self.function.dfg.append_block_param(leave, I64);
        for (block, stored, exit) in std::mem::take(&mut self.exits) {
            if !is_target[block.as_u32() as usize] {
                self.remove_block(block);
                continue;
            }
            self.state.block = block;
            let stored: Vec<Ir> = stored.into_iter().map(|value| self.widened(value)).collect();
            self.store_slots(0, &stored);
            let exit = self.keep(exit);
            self.jump(leave, &[exit]);
        }
        self.state.block = leave;
        let frame = self.home_frame;
        self.function.sized_stack_slots[frame].size = 8 * self.homes.len() as u32;
        self.is_too_big |= self.homes.len() > edge::SLOT_COUNT;
        let homes = self.ins().stack_addr(I64, frame, 0);
        self.call_directly(edge::leave as _, &[self.context, exit_address, homes], None);
        let unwinding = self.int(UNWINDING as i64);
        self.return_word(unwinding);
    }
}

fn frame_recipe(frame: &Frame<'_>, slots: &mut Slots<'_>) -> FrameRecipe {
    let (own, mut above) = frame.registers.split_at(frame.code.register_names.len());
    let full = own.iter().zip(0..).filter(|(value, _)| **value != Abs::EMPTY);
    let registers = full.map(|(value, index)| (Reg(index), recipe(value, slots))).collect();
    let attempt = |attempt: &OpenAttempt| {
        let kept = above.split_off(..attempt.kept.len()).unwrap_or_default();
        (attempt.pc, attempt.kept.iter().zip(kept).map(|(&register, value)| (register, recipe(value, slots))).collect())
    };
    FrameRecipe {
        instance: frame.instance.id,
        pc: frame.pc,
        registers,
        attempts: frame.attempts.iter().map(attempt).collect(),
    }
}

fn recipe(value: &Abs<'_>, slots: &mut Slots<'_>) -> Recipe {
    let bits = |value: Value| Recipe::Const(retroframe_heap::raw::bits(&value));
    match value {
        Abs::Const(bits) => Recipe::Const(*bits),
        Abs::Int(int) => Recipe::Int(slots.of(int.ir)),
        Abs::Float(ir) => Recipe::Float(slots.of(*ir)),
        Abs::Bits32(ir) => Recipe::Bits32(slots.of(*ir)),
        Abs::Boolean(ir) => Recipe::Boolean(slots.of(*ir)),
        Abs::Word(ir) => Recipe::Word(slots.of(*ir)),
        Abs::Record(shape, fields) => Recipe::Record(*shape, fields.iter().map(|field| recipe(field, slots)).collect()),
        Abs::View(view) => Recipe::Stored {
            frame: slots.of(view.frame),
            row: Box::new(match view.row {
                Row::Const(row) => bits(values::number(row as f64)),
                Row::Dynamic(row) => Recipe::Int(slots.of(row)),
            }),
            node: NodeAddress(std::ptr::from_ref(view.node) as usize),
        },
    }
}
