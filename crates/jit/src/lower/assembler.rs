//! Writing one Cranelift function: its blocks, its loads and stores, and its calls to Rust.

use crate::runtime::offset;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64X2, I8, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, DataFlowGraph, Function, Inst, InstBuilder, InstBuilderBase, InstructionData,
    MemFlagsData, SigRef, Signature, Type, UserFuncName, Value,
};
use cranelift_codegen::isa::CallConv;
use retroframe_heap::raw::FIRST_ADDRESS;
use smallvec::SmallVec;
use std::any::Any;

pub const TRUSTED: MemFlagsData = MemFlagsData::trusted();
pub const UNALIGNED: MemFlagsData = MemFlagsData::new().with_notrap();

/// The addresses of functions that change no register, and take their arguments from the context.
#[derive(Clone, Copy, Default)]
pub struct Thunks {
    /// Makes whatever call the context describes.
    pub saving: usize,
    /// These two are quick for a permanent object.
    pub retain: usize,
    pub release: usize,
}

/// Data that generated code points to.
pub type EmbeddedConstants = Vec<Box<dyn Any + Send + Sync>>;

pub struct Assembler {
    function: Function,
    block: Block,
    native: CallConv,
    thunks: Thunks,
    /// Whether the code around makes calls anyway, so that the registers that one destroys are already free.
    is_among_calls: bool,
    /// By their convention and their numbers of parameters and results, for those that take only integers.
    signatures: Vec<((CallConv, usize, usize), SigRef)>,
    embedded: EmbeddedConstants,
}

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

fn signature(call_conv: CallConv, ty: Type, params: usize, results: usize) -> Signature {
    Signature { params: vec![AbiParam::new(ty); params], returns: vec![AbiParam::new(ty); results], call_conv }
}

impl Assembler {
    /// A function of integers, and its parameters.
    pub fn new(
        native: CallConv,
        thunks: Thunks,
        (own, params, results): (CallConv, usize, usize),
    ) -> (Assembler, Vec<Value>) {
        let mut function = Function::with_name_signature(UserFuncName::default(), signature(own, I64, params, results));
        let block = function.dfg.make_block();
        function.layout.append_block(block);
        let params = (0..params).map(|_| function.dfg.append_block_param(block, I64)).collect();
        let (signatures, embedded) = Default::default();
        (Assembler { function, block, native, thunks, is_among_calls: true, signatures, embedded }, params)
    }

    pub fn finish(self) -> (Function, EmbeddedConstants) {
        (self.function, self.embedded)
    }

    pub fn function(&mut self) -> &mut Function {
        &mut self.function
    }

    pub fn ins(&mut self) -> Append<'_> {
        Append(&mut self.function, self.block)
    }

    pub fn type_of(&self, value: Value) -> Type {
        self.function.dfg.value_type(value)
    }

    pub fn current_block(&self) -> Block {
        self.block
    }

    pub fn switch_to(&mut self, block: Block) {
        self.block = block;
    }

    pub fn set_among_calls(&mut self, is_among_calls: bool) {
        self.is_among_calls = is_among_calls;
    }

    /// A new block, which is cold if the current one is.
    pub fn block(&mut self) -> Block {
        let block = self.function.dfg.make_block();
        self.function.layout.insert_block_after(block, self.block);
        if self.function.layout.is_cold(self.block) {
            self.function.layout.set_cold(block);
        }
        block
    }

    pub fn cold_block(&mut self) -> Block {
        let block = self.block();
        self.function.layout.set_cold(block);
        block
    }

    pub fn param(&mut self, block: Block, ty: Type) -> Value {
        self.function.dfg.append_block_param(block, ty)
    }

    /// A block where a few instructions' own branches meet again, and its parameter.
    pub fn meeting(&mut self, ty: Type) -> (Block, Value) {
        let block = self.block();
        (block, self.param(block, ty))
    }

    pub fn jump(&mut self, target: Block, args: &[Value]) {
        let args: SmallVec<[BlockArg; 8]> = args.iter().map(|&arg| arg.into()).collect();
        self.ins().jump(target, &args);
    }

    /// Ends the current block at a meeting, and goes on from there.
    pub fn arrive(&mut self, meeting: Block, args: &[Value]) {
        self.jump(meeting, args);
        self.block = meeting;
    }

    /// Cranelift lays the second block out next.
    pub fn branch(&mut self, condition: Value, if_true: Block, if_false: Block) {
        self.ins().brif(condition, if_true, &[], if_false, &[]);
    }

    /// Goes to `target` if `condition` holds, and otherwise on in a new block.
    pub fn branch_off(&mut self, condition: Value, target: Block, args: &[Value]) {
        let (rest, args) = (self.block(), args.iter().map(|&arg| arg.into()).collect::<SmallVec<[BlockArg; 2]>>());
        self.ins().brif(condition, target, &args, rest, &[]);
        self.block = rest;
    }

    /// Goes to `target` unless `condition` holds, and otherwise on in a new block.
    pub fn unless(&mut self, condition: Value, target: Block) {
        let negation = self.not(condition);
        self.branch_off(negation, target, &[]);
    }

    /// Without its optimiser, Cranelift would compute the comparison and then test that.
    pub fn not(&mut self, condition: Value) -> Value {
        use cranelift_codegen::ir::condcodes::CondCode;
        let dfg = &self.function.dfg;
        match dfg.value_def(condition).inst().map(|inst| dfg.insts[inst]) {
            Some(InstructionData::IntCompare { cond, args: [a, b], .. }) => self.ins().icmp(cond.complement(), a, b),
            Some(InstructionData::FloatCompare { cond, args: [a, b], .. }) => self.ins().fcmp(cond.complement(), a, b),
            _ => self.compare(IntCC::Equal, condition, 0),
        }
    }

    pub fn int(&mut self, value: i64) -> Value {
        self.ins().iconst(I64, value)
    }

    pub fn address<T>(&mut self, pointer: *const T) -> Value {
        self.int(pointer as i64)
    }

    /// The address of something that then lives as long as the code does.
    pub fn embed<T: Send + Sync + 'static>(&mut self, data: T) -> Value {
        let data = Box::new(data);
        let address = self.address(&raw const *data);
        self.embedded.push(data);
        address
    }

    /// The same for the first of some items.
    pub fn embed_table<T: Clone + Send + Sync + 'static>(&mut self, items: &[T]) -> Value {
        let table: Box<[T]> = items.into();
        let address = self.address(table.as_ptr());
        self.embedded.push(Box::new(table));
        address
    }

    /// Cranelift would build a scalar constant through an integer register, but loads a vector.
    pub fn lanes(&mut self, bits: u64) -> Value {
        let lanes = self.function.dfg.constants.insert([bits.to_le_bytes(); 2].as_flattened().into());
        self.ins().vconst(F64X2, lanes)
    }

    pub fn double(&mut self, bits: u64) -> Value {
        let lanes = self.lanes(bits);
        self.ins().extractlane(lanes, 0)
    }

    pub fn cast(&mut self, ty: Type, value: Value) -> Value {
        self.ins().bitcast(ty, MemFlagsData::new(), value)
    }

    pub fn compare(&mut self, condition: IntCC, value: Value, constant: i64) -> Value {
        self.ins().icmp_imm_s(condition, value, constant)
    }

    pub fn load(&mut self, ty: Type, base: Value, offset: i32) -> Value {
        self.ins().load(ty, TRUSTED, base, offset)
    }

    /// For a word that another thread may write: a header, or a slot that points to a replaced frame.
    pub fn acquire(&mut self, ty: Type, base: Value, offset: i32) -> Value {
        let address = if offset == 0 { base } else { self.ins().iadd_imm_s(base, i64::from(offset)) };
        self.ins().atomic_load(ty, TRUSTED, address)
    }

    /// Stores the low byte of a Boolean, and all of anything else.
    pub fn store(&mut self, value: Value, base: Value, offset: i32) {
        self.ins().store(TRUSTED, value, base, offset);
    }

    pub fn context(&mut self) -> Value {
        self.ins().get_pinned_reg(I64)
    }

    pub fn context_field(&mut self, ty: Type, offset: i32) -> Value {
        let context = self.context();
        self.load(ty, context, offset)
    }

    /// Stores values side by side in the context.
    pub fn set_context_fields(&mut self, offset: i32, values: &[Value]) {
        if !values.is_empty() {
            let context = self.context();
            values.iter().zip(0..).for_each(|(&value, index)| self.store(value, context, offset + 8 * index));
        }
    }

    pub fn is_object(&mut self, word: Value) -> Value {
        let lowered = self.ins().iadd_imm_s(word, -(FIRST_ADDRESS as i64));
        let top = self.ins().ushr_imm_s(lowered, 48);
        self.compare(IntCC::Equal, top, 0)
    }

    /// A word's header if it is an object, and otherwise the context's dummy.
    pub fn header_or_dummy(&mut self, word: Value) -> Value {
        let (is_object, dummy) = (self.is_object(word), self.context());
        self.ins().select(is_object, word, dummy)
    }

    /// Any scalar as a machine word.
    pub fn widen(&mut self, value: Value) -> Value {
        match self.type_of(value) {
            I64 => value,
            I8 => self.ins().uextend(I64, value),
            _ => self.cast(I64, value),
        }
    }

    /// Calls a function of integers.
    pub fn call(
        &mut self,
        convention: CallConv,
        callee: Value,
        args: &[Value],
        results: usize,
    ) -> SmallVec<[Value; 2]> {
        let key = (convention, args.len(), results);
        let known = self.signatures.iter().find(|(same, _)| *same == key).map(|(_, reference)| *reference);
        let reference = known.unwrap_or_else(|| {
            let reference = self.function.import_signature(signature(convention, I64, args.len(), results));
            self.signatures.push((key, reference));
            reference
        });
        let call = self.ins().call_indirect(reference, callee, args);
        self.function.dfg.inst_results(call).into()
    }

    pub fn call_natively(&mut self, callee: Value, args: &[Value], results: usize) -> SmallVec<[Value; 2]> {
        self.call(self.native, callee, args, results)
    }

    pub fn call_math(&mut self, address: usize, args: &[Value]) -> Value {
        let signature = signature(self.native, self.type_of(args[0]), args.len(), 1);
        let reference = self.function.import_signature(signature);
        let callee = self.int(address as i64);
        let call = self.ins().call_indirect(reference, callee, args);
        self.function.dfg.first_result(call)
    }

    /// Whether a call here is rare, and should cost the code around it no spills.
    fn is_rare(&self) -> bool {
        self.function.layout.is_cold(self.block) && !self.is_among_calls
    }

    fn call_thunk(&mut self, thunk: usize) {
        let thunk = self.int(thunk as i64);
        self.call(CallConv::PreserveAll, thunk, &[], 0);
    }

    /// Calls a helper, which is given the context first. The result means nothing if it has none.
    pub fn call_helper(&mut self, helper: *const (), args: &[Value]) -> Value {
        let helper = self.address(helper);
        let first = if self.is_rare() { helper } else { self.context() };
        let all: SmallVec<[Value; 5]> = [first].into_iter().chain(args.iter().copied()).collect();
        if !self.is_rare() {
            return self.call_natively(helper, &all, 1)[0];
        }
        self.set_context_fields(offset::RARE_CALL, &all);
        self.call_thunk(self.thunks.saving);
        self.context_field(I64, offset::RARE_CALL)
    }

    /// Gains or gives up a reference out of line.
    pub fn change_count_slowly(&mut self, header: Value, is_retain: bool) {
        if is_retain || self.is_rare() {
            self.set_context_fields(offset::RARE_CALL + 8, &[header]);
            self.call_thunk(if is_retain { self.thunks.retain } else { self.thunks.release });
        } else {
            self.call_helper(crate::runtime::helpers::release as _, &[header]);
        }
    }
}
