//! Logging a row in the trail's [`Window`], in line.

use super::assembler::{Assembler, TRUSTED};
use super::frames;
use crate::runtime;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use retroframe_heap::raw::{Layout, Storage, Window, offset};

/// Logs a row that the array has, which may then be written. Goes to `otherwise` if the array has a holder besides the
/// caller and the top choicepoint, or the window has no room.
pub fn log_row(asm: &mut Assembler, array: Value, layout: &Layout, row: Value, otherwise: Block) {
    let window = asm.context_field(I64, runtime::offset::TRAIL_WINDOW);
    let [used, room, first_stamp, mark_count] = [Window::USED, Window::ROOM, Window::FIRST_STAMP, Window::MARK_COUNT]
        .map(|at| asm.ins().uload32(TRUSTED, window, at));
    let [count, stamp] = [offset::COUNT, offset::STAMP].map(|at| asm.ins().uload32(TRUSTED, array, at));
    let (mark, own_layout) = (asm.ins().isub(stamp, first_stamp), frames::layout_of(asm, array, true));
    let (is_replaced, others) = (asm.ins().band_imm_s(own_layout, 1), asm.ins().bxor_imm_s(count, 2));
    let is_unusual = asm.ins().bor(is_replaced, others);
    asm.branch_off(is_unusual, otherwise, &[]);
    for (index, bound) in [(used, room), (mark, mark_count)] {
        let is_beyond = asm.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, index, bound);
        asm.branch_off(is_beyond, otherwise, &[]);
    }
    // The stamp may be another trail's.
    let marks = asm.load(I64, window, Window::MARKS);
    let marked = item(asm, marks, mark, Window::MARK_BYTES);
    let marked = asm.load(I64, marked, Window::MARK_ARRAY);
    let is_other = asm.ins().icmp(IntCC::NotEqual, marked, array);
    asm.branch_off(is_other, otherwise, &[]);

    let (storage, column) = (layout.columns[0], frames::column(asm, array, layout, 0));
    let place = frames::place_of_row(asm, (column, 0), storage.bytes(), row, None);
    let content = frames::load(asm, if storage.bytes() == 8 { Storage::I64 } else { storage }, place);
    let (entry, index) = (item(asm, window, used, Window::ROW_BYTES), asm.ins().iadd_imm_s(row, -1));
    let (address, width) = (asm.ins().iadd_imm_s(place.0, i64::from(place.1)), asm.int(storage.bytes() as i64));
    asm.store(content, entry, Window::ROW_CONTENT);
    asm.store(address, entry, Window::ROW_ADDRESS);
    asm.store(width, entry, Window::ROW_WIDTH);
    asm.ins().istore32(TRUSTED, mark, entry, Window::ROW_MARK);
    asm.ins().istore32(TRUSTED, index, entry, Window::ROW_INDEX);
    let used = asm.ins().iadd_imm_s(used, 1);
    asm.ins().istore32(TRUSTED, used, window, Window::USED);
}

fn item(asm: &mut Assembler, base: Value, index: Value, bytes: i32) -> Value {
    let distance = asm.ins().imul_imm_s(index, i64::from(bytes));
    asm.ins().iadd(base, distance)
}
