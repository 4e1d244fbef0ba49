//! Lowering calls: how pieces travel between units, and how words reach the helpers that take many.

use super::assembler::Assembler;
use crate::runtime::{REGISTER_ARGS, REGISTER_RESULTS, UNWINDING, helpers, offset};
use crate::signature::Interface;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Type, Value};

/// Puts the first pieces in registers, which this gives, and the rest in the context's slots.
fn send(asm: &mut Assembler, pieces: &[Value], in_registers: usize) -> Vec<Value> {
    let mut words: Vec<Value> =
        pieces.iter().map(|&piece| if asm.type_of(piece) == I8 { asm.widen(piece) } else { piece }).collect();
    asm.set_context_fields(offset::slot(in_registers), &words.split_off(in_registers.min(words.len())));
    words.into_iter().map(|word| asm.widen(word)).collect()
}

/// The pieces of these types, the first of which are in `registers`.
pub fn receive(asm: &mut Assembler, registers: &[Value], types: &[Type]) -> Vec<Value> {
    let piece = |(index, &ty): (usize, &Type)| match (registers.get(index), ty) {
        (None, _) => asm.context_field(ty, offset::slot(index)),
        (Some(&word), F64) => asm.cast(F64, word),
        (Some(&word), I8) => asm.ins().ireduce(I8, word),
        (Some(&word), _) => word,
    };
    types.iter().enumerate().map(piece).collect()
}

pub fn leave_if_unwinding(asm: &mut Assembler, status: Value, exit: Block) {
    let is_unwinding = asm.compare(IntCC::Equal, status, UNWINDING as i64);
    asm.branch_off(is_unwinding, exit, &[]);
}

pub fn return_from_unit(asm: &mut Assembler, pieces: &[Value]) {
    let mut words = send(asm, pieces, REGISTER_RESULTS);
    words.resize_with(REGISTER_RESULTS, || asm.int(0));
    asm.ins().return_(&words);
}

/// If it `catches`, `types` start with those of the two results that describe a failure.
pub fn call_unit(
    asm: &mut Assembler,
    callee: &Interface,
    args: &[Value],
    types: &[Type],
    catches: bool,
    exit: Block,
) -> Vec<Value> {
    let (words, cell) = (send(asm, args, REGISTER_ARGS), asm.address(&raw const callee.address));
    let address = asm.acquire(I64, cell, 0);
    let registers = asm.call_natively(address, &words, REGISTER_RESULTS);
    if !catches {
        leave_if_unwinding(asm, registers[0], exit);
        return receive(asm, &registers, types);
    }
    let (done, unwinding) = (asm.block(), asm.block());
    leave_if_unwinding(asm, registers[0], unwinding);
    let zero =
        |asm: &mut Assembler, ty: Type| if ty == F64 { asm.ins().f64const(0.0) } else { asm.ins().iconst(ty, 0) };
    let mut returned = vec![zero(asm, I8), zero(asm, I64)];
    returned.extend(receive(asm, &registers, &types[2..]));
    asm.jump(done, &returned);
    asm.switch_to(unwinding);
    let mut failed = vec![asm.ins().iconst(I8, 1), asm.call_helper(helpers::catch_failure as _, &[])];
    leave_if_unwinding(asm, failed[1], exit);
    failed.extend(types[2..].iter().map(|&ty| zero(asm, ty)));
    asm.arrive(done, &failed);
    types.iter().map(|&ty| asm.param(done, ty)).collect()
}

/// Calls a helper that finds these words in the context's slots.
pub fn call_with_slots(asm: &mut Assembler, helper: *const (), words: &[Value], args: &[Value]) -> Value {
    asm.set_context_fields(offset::slot(0), words);
    asm.call_helper(helper, args)
}
