//! Lowering the uses of flat cells. A load from an open cell, and a store to an unpublished one, are done in line, as
//! [`flat_cell`] describes. Anything else goes to a helper, with the words in the context's slots.

use super::assembler::Assembler;
use super::{calls, frames};
use crate::ir::CellAccess;
use crate::runtime::{self, helpers};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Heap;
use retroframe_heap::raw::flat_cell::{self, FROZEN, offset};
use retroframe_heap::raw::{self, Layout};

/// `args` are the cell and then words. With no `layout`, a value is one word that is no object.
pub fn access(
    asm: &mut Assembler,
    heap: &Heap,
    (access, layout): (CellAccess, Option<&Layout>),
    args: &[Value],
    exit: Block,
) -> Vec<Value> {
    let (cell, count) = (args[0], layout.map_or(1, flat_cell::used_words));
    require_cell(asm, heap, cell, exit);
    match access {
        CellAccess::LayoutId => {
            let id = asm.acquire(I32, cell, offset::LAYOUT_ID);
            vec![asm.ins().uextend(I64, id)]
        }
        CellAccess::Load => load(asm, cell, (layout, count), exit),
        CellAccess::Store => vec![store(asm, cell, layout, None, &args[1..], exit)],
        CellAccess::Exchange => vec![store(asm, cell, layout, Some(&args[1..=count]), &args[count + 1..], exit)],
    }
}

/// Exits unless a word is a cell and the code may use one.
fn require_cell(asm: &mut Assembler, heap: &Heap, cell: Value, exit: Block) {
    let (found, is_speculating) =
        (frames::layout_of(asm, cell, false), asm.context_field(I64, runtime::offset::IS_SPECULATING));
    let found = asm.ins().bor(found, is_speculating);
    require_layout(asm, found, flat_cell::cell_layout(heap, ClassId::CELL.0 as u16), exit);
}

fn require_layout(asm: &mut Assembler, found: Value, layout: &Layout, otherwise: Block) {
    let expected = asm.address(layout);
    let is_other = asm.ins().icmp(IntCC::NotEqual, found, expected);
    asm.branch_off(is_other, otherwise, &[]);
}

/// The word in a cell that is open, if it is a block of this layout, or with none is no object.
fn content(asm: &mut Assembler, cell: Value, layout: Option<&Layout>, otherwise: Block) -> Value {
    let (word, guard) = (asm.acquire(I64, cell, offset::CONTENT), asm.acquire(I32, cell, offset::GUARD));
    asm.branch_off(guard, otherwise, &[]);
    let is_object = asm.is_object(word);
    let Some(layout) = layout else {
        asm.branch_off(is_object, otherwise, &[]);
        return word;
    };
    asm.unless(is_object, otherwise);
    let found = frames::layout_of(asm, word, true);
    require_layout(asm, found, layout, otherwise);
    word
}

/// Where one of a value's words is in a flat block.
fn word_offset(layout: &Layout, index: usize) -> i32 {
    offset::CONTROL + 8 * (index as i32 + i32::from(flat_cell::has_sequence(layout)))
}

fn refuse_frozen(asm: &mut Assembler, word: Value, otherwise: Block) {
    let is_frozen = asm.compare(IntCC::Equal, word, FROZEN as i64);
    asm.branch_off(is_frozen, otherwise, &[]);
}

/// The address of a layout, or zero.
fn optional(asm: &mut Assembler, layout: Option<&Layout>) -> Value {
    asm.address(layout.map_or(std::ptr::null(), std::ptr::from_ref))
}

fn load(asm: &mut Assembler, cell: Value, (layout, count): (Option<&Layout>, usize), exit: Block) -> Vec<Value> {
    let (done, general) = (asm.block(), asm.cold_block());
    let mut words = vec![content(asm, cell, layout, general)];
    if let Some(layout) = layout {
        let block = words[0];
        let control = asm.acquire(I64, block, offset::CONTROL);
        if flat_cell::has_sequence(layout) {
            words = (0..count).map(|index| asm.acquire(I64, block, word_offset(layout, index))).collect();
            // The number must have been even, and be the same still.
            let (even, again) = (asm.ins().band_imm_s(control, !1), asm.acquire(I64, block, offset::CONTROL));
            let is_torn = asm.ins().icmp(IntCC::NotEqual, even, again);
            asm.branch_off(is_torn, general, &[]);
        } else {
            refuse_frozen(asm, control, general);
            words[0] = control;
        }
    }
    asm.jump(done, &words);
    asm.switch_to(general);
    let layout = optional(asm, layout);
    let status = asm.call_helper(helpers::load_cell as _, &[cell, layout]);
    calls::leave_if_unwinding(asm, status, exit);
    let words = calls::receive(asm, &[], &vec![I64; count]);
    asm.arrive(done, &words);
    (0..count).map(|_| asm.param(done, I64)).collect()
}

/// Gives whether the cell took the `new` words.
fn store(
    asm: &mut Assembler,
    cell: Value,
    layout: Option<&Layout>,
    old: Option<&[Value]>,
    new: &[Value],
    exit: Block,
) -> Value {
    let ((done, is_stored), general) = (asm.meeting(I8), asm.cold_block());
    let count = asm.acquire(I32, cell, raw::offset::COUNT);
    let is_published = asm.compare(IntCC::SignedLessThan, count, 0);
    asm.branch_off(is_published, general, &[]);
    let word = content(asm, cell, layout, general);
    let place = |index| layout.map_or((cell, offset::CONTENT), |layout| (word, word_offset(layout, index)));
    for (index, &expected) in old.into_iter().flatten().enumerate() {
        let found = asm.load(I64, place(index).0, place(index).1);
        let differs = asm.ins().icmp(IntCC::NotEqual, found, expected);
        asm.branch_off(differs, general, &[]);
    }
    if layout.is_some_and(|layout| !flat_cell::has_sequence(layout)) {
        refuse_frozen(asm, new[0], general);
    }
    new.iter().enumerate().for_each(|(index, &word)| asm.store(word, place(index).0, place(index).1));
    let yes = asm.ins().iconst(I8, 1);
    asm.jump(done, &[yes]);

    asm.switch_to(general);
    let (zero, layout) = (asm.int(0), optional(asm, layout));
    let pad = |value: &[Value]| (0..helpers::CELL_WORDS).map(|at| *value.get(at).unwrap_or(&zero)).collect::<Vec<_>>();
    let words: Vec<Value> = old.into_iter().chain([new]).flat_map(pad).collect();
    let helper = if old.is_some() { helpers::store_cell::<true> as _ } else { helpers::store_cell::<false> as _ };
    let status = calls::call_with_slots(asm, helper, &words, &[cell, layout]);
    calls::leave_if_unwinding(asm, status, exit);
    let took = asm.compare(IntCC::NotEqual, status, 0);
    asm.arrive(done, &[took]);
    is_stored
}
