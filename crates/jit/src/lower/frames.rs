//! Lowering the reads and writes of frames and texts.

use super::assembler::{Assembler, TRUSTED, UNALIGNED};
use super::scalars::is_tagged;
use crate::ir::{Tag, TextOp};
use crate::runtime::helpers;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, F64X2, I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Type, Value};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{HASHED_BYTES, Layout, MIN_SLICE_BYTES, Storage, offset};

pub const LAST_ASCII: i64 = 127;

/// A base and an offset.
pub type Place = (Value, i32);

/// Where a row is, in a column of items this large. `constant` is the row, if that is known.
pub fn place_of_row(
    asm: &mut Assembler,
    (base, start): Place,
    bytes: usize,
    row: Value,
    constant: Option<i64>,
) -> Place {
    if let Some(row @ 1..0x100_0000) = constant {
        return (base, start + (row as i32 - 1) * bytes as i32);
    }
    let scaled = if bytes == 1 { row } else { asm.ins().ishl_imm_s(row, i64::from(bytes.trailing_zeros())) };
    (asm.ins().iadd(base, scaled), start - bytes as i32)
}

/// A slot's content: a double, or 64 bits.
pub fn load(asm: &mut Assembler, storage: Storage, (base, offset): Place) -> Value {
    match storage {
        Storage::I8 => asm.ins().sload8(I64, TRUSTED, base, offset),
        Storage::U8 => asm.ins().uload8(I64, TRUSTED, base, offset),
        Storage::I16 => asm.ins().sload16(I64, TRUSTED, base, offset),
        Storage::U16 => asm.ins().uload16(I64, TRUSTED, base, offset),
        Storage::I32 => asm.ins().sload32(TRUSTED, base, offset),
        Storage::U32 => asm.ins().uload32(TRUSTED, base, offset),
        Storage::I64 => asm.load(I64, base, offset),
        Storage::F64 => asm.load(F64, base, offset),
        Storage::Word => asm.acquire(I64, base, offset),
        Storage::Blocked => unreachable!("the specialiser leaves 64-bit patterns alone"),
    }
}

pub fn load_lanes(asm: &mut Assembler, (base, offset): Place) -> Value {
    asm.ins().load(F64X2, UNALIGNED, base, offset)
}

pub fn store(asm: &mut Assembler, storage: Storage, content: Value, (base, offset): Place) {
    match storage.bytes() {
        1 => asm.ins().istore8(TRUSTED, content, base, offset),
        2 => asm.ins().istore16(TRUSTED, content, base, offset),
        4 => asm.ins().istore32(TRUSTED, content, base, offset),
        _ => asm.ins().store(UNALIGNED, content, base, offset),
    };
}

pub fn length(asm: &mut Assembler, array: Value) -> Value {
    asm.ins().uload32(TRUSTED, array, offset::ARRAY_LENGTH)
}

pub fn set_length(asm: &mut Assembler, array: Value, length: Value) {
    asm.ins().istore32(TRUSTED, length, array, offset::ARRAY_LENGTH);
}

pub fn capacity(asm: &mut Assembler, array: Value) -> Value {
    asm.ins().uload32(TRUSTED, array, offset::ARRAY_CAPACITY)
}

pub fn column(asm: &mut Assembler, array: Value, layout: &Layout, number: usize) -> Value {
    let data = asm.load(I64, array, offset::ARRAY_DATA);
    if layout.has_table { asm.load(I64, data, 8 * number as i32) } else { data }
}

pub fn layout_of(asm: &mut Assembler, word: Value, is_object: bool) -> Value {
    let header = if is_object { word } else { asm.header_or_dummy(word) };
    asm.acquire(I64, header, offset::LAYOUT)
}

pub fn class_of(asm: &mut Assembler, word: Value) -> Value {
    let ((done, class), object, replaced) = (asm.meeting(I64), asm.block(), asm.cold_block());
    let is_object = asm.is_object(word);
    asm.branch_off(is_object, object, &[]);
    let [is_symbol, is_number] = [Tag::Symbol, Tag::Number].map(|tag| is_tagged(asm, tag, word));
    let [number, bits] = [ClassId::NUMBER, ClassId::U32].map(|class| asm.int(class.0.into()));
    let other = asm.ins().select(is_number, number, bits);
    let immediate = asm.ins().select(is_symbol, word, other);
    asm.jump(done, &[immediate]);
    asm.switch_to(object);
    let layout = layout_of(asm, word, true);
    let is_replaced = asm.ins().band_imm_s(layout, 1);
    asm.branch_off(is_replaced, replaced, &[]);
    let direct = asm.ins().uload16(I64, TRUSTED, layout, offset::LAYOUT_CLASS);
    asm.jump(done, &[direct]);
    asm.switch_to(replaced);
    let looked_up = asm.call_helper(helpers::class_of as _, &[word]);
    asm.arrive(done, &[looked_up]);
    class
}

/// `source` gives the frame that the word was loaded from, and the place.
pub fn refresh(
    asm: &mut Assembler,
    word: Value,
    is_current: Value,
    source: impl FnOnce(&mut Assembler) -> Option<(Value, Place)>,
) -> Value {
    let ((done, fresh), stale) = (asm.meeting(I64), asm.cold_block());
    asm.unless(is_current, stale);
    asm.jump(done, &[word]);
    asm.switch_to(stale);
    let (frame, address) = match source(asm) {
        Some((frame, (base, offset))) => (frame, asm.ins().iadd_imm_s(base, i64::from(offset))),
        None => (word, asm.int(0)),
    };
    let refreshed = asm.call_helper(helpers::refresh as _, &[word, frame, address]);
    asm.arrive(done, &[refreshed]);
    fresh
}

pub fn reserve(asm: &mut Assembler, array: Value, length: Value, refused: Block) {
    let (done, full, capacity) = (asm.block(), asm.cold_block(), capacity(asm, array));
    let is_full = asm.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, length, capacity);
    asm.branch(is_full, full, done);
    asm.switch_to(full);
    let has_grown = asm.call_helper(helpers::grow as _, &[array]);
    asm.branch(has_grown, done, refused);
    asm.switch_to(done);
}

pub fn text_op(asm: &mut Assembler, op: &TextOp, args: &[Value]) -> Value {
    let byte_count = |asm: &mut Assembler, text| asm.ins().uload32(TRUSTED, text, offset::TEXT_BYTES);
    let byte = |asm: &mut Assembler| {
        let place = place_of_row(asm, (args[1], 0), 1, args[2], None);
        load(asm, Storage::U8, place)
    };
    match op {
        TextOp::Bytes => byte_count(asm, args[0]),
        TextOp::Chars => asm.ins().uload32(TRUSTED, args[0], offset::TEXT_CHARS),
        TextOp::Content => {
            let ((done, content), room) = (asm.meeting(I64), asm.load(I32, args[0], offset::TEXT_ROOM));
            let own = asm.ins().iadd_imm_s(args[0], i64::from(offset::TEXT_CONTENT));
            asm.branch_off(room, done, &[own]);
            let shared = asm.load(I64, args[0], offset::SLICE_CONTENT);
            asm.arrive(done, &[shared]);
            content
        }
        TextOp::ByteAt => byte(asm),
        TextOp::Hash => {
            let ((done, hash), unknown, bytes) = (asm.meeting(I64), asm.cold_block(), byte_count(asm, args[0]));
            let is_long = asm.compare(IntCC::UnsignedGreaterThanOrEqual, bytes, HASHED_BYTES as i64);
            asm.branch_off(is_long, unknown, &[]);
            // Another thread may be storing it.
            let known = asm.acquire(I32, args[0], offset::STAMP);
            let (is_unknown, known) = (asm.compare(IntCC::Equal, known, 0), asm.ins().uextend(I64, known));
            asm.branch_off(is_unknown, unknown, &[]);
            asm.jump(done, &[known]);
            asm.switch_to(unknown);
            let computed = asm.call_helper(helpers::hash_of_text as _, args);
            asm.arrive(done, &[computed]);
            hash
        }
        TextOp::Less => {
            // The first eight bytes mostly decide.
            let ((done, precedes), undecided) = (asm.meeting(I8), asm.cold_block());
            let [a, b] = [args[0], args[1]].map(|text| {
                let bytes = byte_count(asm, text);
                let beyond_eight = asm.ins().iadd_imm_s(bytes, -8);
                let is_short_or_slice =
                    asm.compare(IntCC::UnsignedGreaterThanOrEqual, beyond_eight, MIN_SLICE_BYTES as i64 - 8);
                asm.branch_off(is_short_or_slice, undecided, &[]);
                let start = asm.ins().load(I64, UNALIGNED, text, offset::TEXT_CONTENT);
                asm.ins().bswap(start)
            });
            let [are_alike, is_less] = [IntCC::Equal, IntCC::UnsignedLessThan].map(|test| asm.ins().icmp(test, a, b));
            asm.branch_off(are_alike, undecided, &[]);
            asm.jump(done, &[is_less]);
            asm.switch_to(undecided);
            let compared = asm.call_helper(helpers::text_precedes as _, args);
            let compared = asm.compare(IntCC::NotEqual, compared, 0);
            asm.arrive(done, &[compared]);
            precedes
        }
        TextOp::CodeAt => {
            let ((done, code), wide, byte) = (asm.meeting(I64), asm.cold_block(), byte(asm));
            let is_wide = asm.compare(IntCC::UnsignedGreaterThan, byte, LAST_ASCII);
            asm.branch_off(is_wide, wide, &[]);
            asm.jump(done, &[byte]);
            asm.switch_to(wide);
            let decoded = asm.call_helper(helpers::code_at as _, &[args[0], args[2]]);
            asm.arrive(done, &[decoded]);
            code
        }
        TextOp::Equal => {
            let ((done, are_equal), [no, yes]) = (asm.meeting(I64), [0, 1].map(|bit| asm.int(bit)));
            let are_same = asm.ins().icmp(IntCC::Equal, args[0], args[1]);
            asm.branch_off(are_same, done, &[yes]);
            let lengths = [args[0], args[1]].map(|text| byte_count(asm, text));
            let lengths_differ = asm.ins().icmp(IntCC::NotEqual, lengths[0], lengths[1]);
            asm.branch_off(lengths_differ, done, &[no]);
            let compared = asm.call_helper(helpers::texts_equal as _, args);
            asm.arrive(done, &[compared]);
            asm.compare(IntCC::NotEqual, are_equal, 0)
        }
        TextOp::Is(bytes) => has_bytes(asm, args[0], bytes),
    }
}

fn has_bytes(asm: &mut Assembler, text: Value, bytes: &[u8]) -> Value {
    let length = asm.load(I32, text, offset::TEXT_BYTES);
    let has_length = asm.compare(IntCC::Equal, length, bytes.len() as i64);
    let Some(width) = [8, 4, 2, 1].into_iter().find(|&width| width <= bytes.len()) else { return has_length };
    // A text of another length is swapped for the context, which is long enough to read, so that nothing branches.
    let context = asm.context();
    let (text, mut holds) = (asm.ins().select(has_length, text, context), has_length);
    // The last piece may overlap the one before it.
    for start in (0..bytes.len()).step_by(width).map(|start| start.min(bytes.len() - width)) {
        let ty = Type::int(8 * width as u16).unwrap_or(I8);
        let found = asm.ins().load(ty, UNALIGNED, text, offset::TEXT_CONTENT + start as i32);
        let found = if ty == I64 { found } else { asm.ins().uextend(I64, found) };
        let wanted = bytes[start..start + width].iter().rev().fold(0, |word, &byte| word << 8 | i64::from(byte));
        let is_same = asm.compare(IntCC::Equal, found, wanted);
        holds = asm.ins().band(holds, is_same);
    }
    holds
}
