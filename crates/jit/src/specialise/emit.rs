//! Emitting instructions and guards.
//!
//! Invariant: an instruction makes all of its bets before it changes the state or has any effect. A guard therefore
//! leaves through the path's checkpoint, from which the interpreter can safely run everything again.

use super::value::Ir;
use super::{Specialiser, Stop};
use crate::backend::saving_thunk_signature;
use crate::edge::{SLOT_COUNT, UNWINDING, offset};
use crate::exit::Reason;
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64X2, I32, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, DataFlowGraph, Function, Inst, InstBuilder, InstBuilderBase, InstructionData,
    MemFlagsData, Signature, Type,
};
use retroframe_heap::raw::FIRST_ADDRESS;

pub const TRUSTED: MemFlagsData = MemFlagsData::trusted();
/// For what is always there to load, and never changes while a unit runs.
pub const CONSTANT: MemFlagsData = TRUSTED.with_readonly().with_can_move();

/// Appends one instruction to a block, whichever block was written to last.
pub struct Append<'f>(&'f mut Function, Block);

impl<'f> InstBuilderBase<'f> for Append<'f> {
    fn data_flow_graph(&self) -> &DataFlowGraph {
        &self.0.dfg
    }

    fn data_flow_graph_mut(&mut self) -> &mut DataFlowGraph {
        &mut self.0.dfg
    }

    fn build(mut self, data: InstructionData, controlling_type: Type) -> (Inst, &'f mut DataFlowGraph) {
        (self.build_aux_inst(data, controlling_type), &mut self.0.dfg)
    }

    fn build_aux_inst(&mut self, data: InstructionData, controlling_type: Type) -> Inst {
        let inst = self.0.dfg.make_inst(data);
        self.0.dfg.make_inst_results(inst, controlling_type);
        self.0.layout.append_inst(inst, self.1);
        inst
    }
}

impl<'r> Specialiser<'r> {
    pub fn ins(&mut self) -> Append<'_> {
        Append(&mut self.function, self.state.block)
    }

    pub fn int(&mut self, value: i64) -> Ir {
        self.ins().iconst(I64, value)
    }

    pub fn address<T>(&mut self, pointer: *const T) -> Ir {
        self.int(pointer as i64)
    }

    pub fn load(&mut self, ty: Type, base: Ir, offset: i32) -> Ir {
        self.ins().load(ty, TRUSTED, base, offset)
    }

    pub fn store(&mut self, value: Ir, base: Ir, offset: i32) {
        self.ins().store(TRUSTED, value, base, offset);
    }

    /// Cranelift rebuilds a scalar constant through an integer register at each use, but loads a vector only once.
    pub fn double(&mut self, number: f64) -> Ir {
        let lanes = self.function.dfg.constants.insert([number.to_le_bytes(); 2].as_flattened().into());
        let vector = self.ins().vconst(F64X2, lanes);
        self.ins().extractlane(vector, 0)
    }

    pub fn context_field(&mut self, offset: i32) -> Ir {
        let context = self.context;
        self.ins().load(I64, CONSTANT, context, offset)
    }

    pub fn store_slots(&mut self, first: usize, values: &[Ir]) {
        self.is_too_big |= first + values.len() > SLOT_COUNT;
        values
            .iter()
            .enumerate()
            .for_each(|(index, &value)| self.store(value, self.context, offset::slot(first + index)));
    }

    pub fn compare(&mut self, condition: IntCC, value: Ir, constant: i64) -> Ir {
        self.ins().icmp_imm_s(condition, value, constant)
    }

    pub fn is_object(&mut self, word: Ir) -> Ir {
        let lowered = self.ins().iadd_imm_s(word, -(FIRST_ADDRESS as i64));
        let top = self.ins().ushr_imm_s(lowered, 48);
        self.compare(IntCC::Equal, top, 0)
    }

    /// A new block, laid out after the current one.
    pub fn new_block(&mut self) -> Block {
        let block = self.function.dfg.make_block();
        self.function.layout.insert_block_after(block, self.state.block);
        if self.function.layout.is_cold(self.state.block) {
            self.function.layout.set_cold(block);
        }
        self.blocks.push(block);
        block
    }

    pub fn cold_block(&mut self) -> Block {
        let block = self.new_block();
        self.function.layout.set_cold(block);
        block
    }

    pub fn jump(&mut self, target: Block, args: &[Ir]) {
        let args: Vec<BlockArg> = args.iter().map(|&arg| arg.into()).collect();
        self.ins().jump(target, &args);
    }

    pub fn branch(&mut self, condition: Ir, if_true: Block, if_false: Block) {
        self.ins().brif(condition, if_true, &[], if_false, &[]);
    }

    /// Goes to `target` if `condition` holds, and otherwise on in a new block.
    pub fn branch_off(&mut self, condition: Ir, target: Block, args: &[Ir]) {
        let (rest, args) = (self.new_block(), args.iter().map(|&arg| arg.into()).collect::<Vec<BlockArg>>());
        self.ins().brif(condition, target, &args, rest, &[]);
        self.state.block = rest;
    }

    /// A block where a few instructions' own branches meet again, and its parameter.
    pub fn meeting(&mut self, ty: Type) -> (Block, Ir) {
        let block = self.new_block();
        (block, self.function.dfg.append_block_param(block, ty))
    }

    /// Ends the current block at a meeting, and goes on from there.
    pub fn arrive(&mut self, meeting: Block, args: &[Ir]) {
        self.jump(meeting, args);
        self.state.block = meeting;
    }

    /// Goes on in a cold block unless `condition` holds, in which case goes to `target`.
    pub fn unless(&mut self, condition: Ir, target: Block, args: &[Ir]) {
        self.branch_off(condition, target, args);
        self.function.layout.set_cold(self.state.block);
    }

    /// Calls a Rust function.
    pub fn call_helper(&mut self, helper: *const (), args: &[Ir], result: Option<Type>) -> Option<Ir> {
        let is_integral = |ty: Type| ty == I64;
        // Where the hot path makes calls of its own, the registers that a call destroys are already free.
        if self.function.layout.is_cold(self.state.block)
            && self.last_call.is_none_or(|last| last < self.body_start)
            && result.is_none_or(is_integral)
            && args.iter().all(|&arg| is_integral(self.function.dfg.value_type(arg)))
        {
            return self.call_rarely(helper, args, result.is_some());
        }
        self.call_directly(helper, args, result)
    }

    pub fn call_directly(&mut self, helper: *const (), args: &[Ir], result: Option<Type>) -> Option<Ir> {
        let mut signature = Signature::new(self.request.conventions.native);
        signature.params.extend(args.iter().map(|&arg| AbiParam::new(self.function.dfg.value_type(arg))));
        signature.returns.extend(result.map(AbiParam::new));
        let callee = self.address(helper);
        self.call_address(signature, callee, args)
    }

    /// Calls through a thunk that saves every register, so that a rare call costs the code around it no spills.
    fn call_rarely(&mut self, helper: *const (), args: &[Ir], has_result: bool) -> Option<Ir> {
        let helper = self.address(helper);
        for (index, &value) in [helper].iter().chain(args).enumerate() {
            self.store(value, self.context, offset::RARE_CALL + 8 * index as i32);
        }
        let thunk = self.int(self.request.conventions.saving_thunk as i64);
        self.call_address(saving_thunk_signature(), thunk, &[self.context]);
        has_result.then(|| self.load(I64, self.context, offset::RARE_CALL))
    }

    pub fn call_for_word(&mut self, helper: *const (), args: &[Ir]) -> Ir {
        self.call_helper(helper, args, Some(I64)).expect("the signature has a result")
    }

    pub fn call_address(&mut self, signature: Signature, callee: Ir, args: &[Ir]) -> Option<Ir> {
        if !self.function.layout.is_cold(self.state.block) {
            self.last_call = Some(self.blocks.len());
        }
        let known =
            self.function.dfg.signatures.iter().find(|(_, known)| **known == signature).map(|(reference, _)| reference);
        let signature = known.unwrap_or_else(|| self.function.import_signature(signature));
        let call = self.ins().call_indirect(signature, callee, args);
        self.function.dfg.inst_results(call).first().copied()
    }

    /// The exit for a bet made now.
    pub fn checkpoint(&mut self) -> Block {
        let exit = self.state.checkpoint.unwrap_or_else(|| self.exit_here(self.guard_reason));
        self.state.checkpoint = Some(exit);
        exit
    }

    /// Bets that `condition` holds.
    pub fn guard(&mut self, condition: Ir) {
        let exit = self.checkpoint();
        if self.request.sabotages {
            let left = self.load(I64, self.context, offset::SABOTAGE);
            let left = self.ins().iadd_imm_s(left, -1);
            self.store(left, self.context, offset::SABOTAGE);
            let is_time = self.compare(IntCC::Equal, left, 0);
            self.branch_off(is_time, exit, &[]);
        }
        // Many guards share an exit. Without a cold block on each edge, Cranelift would put a hot one there.
        let (failed, rest) = (self.cold_block(), self.new_block());
        // The false side is visited first, and Cranelift stops hoisting from a loop once it has visited an exit.
        let has_failed = self.negation(condition);
        self.branch(has_failed, failed, rest);
        self.state.block = failed;
        self.jump(exit, &[]);
        self.state.block = rest;
    }

    /// Cranelift folds the negation of a comparison of whole numbers, but not of doubles.
    fn negation(&mut self, condition: Ir) -> Ir {
        let dfg = &self.function.dfg;
        match dfg.value_def(condition).inst().map(|inst| dfg.insts[inst]) {
            Some(InstructionData::FloatCompare { cond, args: [a, b], .. }) => self.ins().fcmp(cond.complement(), a, b),
            _ => self.compare(IntCC::Equal, condition, 0),
        }
    }

    pub fn guard_that(&mut self, condition: IntCC, value: Ir, constant: i64) {
        let holds = self.compare(condition, value, constant);
        self.guard(holds);
    }

    /// Ends a path that the interpreter should take instead: it has never run, or it ends in an error.
    pub fn give_up<T>(&mut self) -> Result<T, Stop> {
        let exit = self.checkpoint();
        self.jump(exit, &[]);
        Err(Stop::Ended)
    }

    /// Ends a path at an instruction that only the interpreter runs.
    pub fn interpret<T>(&mut self) -> Result<T, Stop> {
        self.before_effect();
        let exit = self.exit_here(Reason::Interpret);
        self.jump(exit, &[]);
        Err(Stop::Ended)
    }

    /// Exits if a call has returned [`UNWINDING`].
    pub fn check_unwinding(&mut self, result: Ir) {
        let (is_unwinding, exit) =
            (self.compare(IntCC::Equal, result, UNWINDING as i64), self.exit_here(Reason::Unwind));
        self.branch_off(is_unwinding, exit, &[]);
    }

    /// Makes the bet that no double computed since the checkpoint was NaN, which in the language is None.
    pub fn check_doubles(&mut self) {
        for pair in std::mem::take(&mut self.state.unchecked).chunks(2) {
            let are_numbers = self.ins().fcmp(FloatCC::Ordered, pair[0], pair[pair.len() - 1]);
            self.guard(are_numbers);
        }
    }

    /// Call before anything that must not happen twice.
    pub fn before_effect(&mut self) {
        self.check_doubles();
        self.state.checkpoint = None;
    }

    /// Every loop polls, and left to itself Cranelift would fetch the bell's address from the stack each time.
    pub fn pin_bell(&mut self) {
        self.callers_pinned = Some(self.ins().get_pinned_reg(I64));
        let bell = self.context_field(offset::BELL);
        self.ins().set_pinned_reg(bell);
    }

    pub fn return_word(&mut self, word: Ir) {
        if let Some(pinned) = self.callers_pinned {
            self.ins().set_pinned_reg(pinned);
        }
        self.ins().return_(&[word]);
    }

    /// Leaves if the VM wants attention, or has no steps left to give.
    pub fn poll(&mut self) {
        let bell = self.ins().get_pinned_reg(I64);
        let rung = self.ins().atomic_load(I32, TRUSTED, bell);
        self.guard_that(IntCC::Equal, rung, 0);
        self.count_step();
    }

    pub fn count_step(&mut self) {
        if self.request.counts_steps {
            let fuel = self.context_field(offset::FUEL);
            let left = self.load(I64, fuel, 0);
            let left = self.ins().iadd_imm_s(left, -1);
            self.store(left, fuel, 0);
            self.guard_that(IntCC::SignedGreaterThanOrEqual, left, 0);
        }
    }

    pub fn remove_block(&mut self, block: Block) {
        if self.function.layout.is_block_inserted(block) {
            while let Some(inst) = self.function.layout.first_inst(block) {
                self.function.layout.remove_inst(inst);
            }
            self.function.layout.remove_block(block);
        }
    }

    /// The address of something that then lives as long as the code does.
    pub fn keep<T: Send + 'static>(&mut self, data: T) -> Ir {
        let data = Box::new(data);
        let address = self.address(&raw const *data);
        self.keepsakes.0.push(data);
        address
    }
}
