//! Lowering the lives of objects: their counts, and taking small blocks from the mutator's free lists and putting them
//! back, in line.

use super::assembler::{Assembler, TRUSTED};
use super::frames;
use crate::ir::Fact;
use crate::runtime::{self, helpers};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use retroframe_heap::raw::{Form, Layout, MAX_CACHED_BLOCK, Slot, offset};

/// A record that would have to release more words than this is freed by a call.
const MAX_RELEASED_WORDS: usize = 2;

/// Whether an array is just a header and one column.
fn has_one_column(layout: &Layout) -> bool {
    layout.form == Form::Array && !layout.has_table && layout.element_bytes().is_power_of_two()
}

fn is_freed_in_line(layout: &Layout) -> bool {
    match layout.form {
        Form::Record(_) => layout.words.len() <= 1 && layout.block_bytes as usize <= MAX_CACHED_BLOCK,
        _ => layout.form == Form::Text || (has_one_column(layout) && layout.words.is_empty()),
    }
}

/// Changes a count in line if this thread owns the object and it stays alive. Otherwise gives the header, in a cold
/// block, and the block to go on to.
fn change_count(asm: &mut Assembler, word: Value, fact: Option<Fact<'_>>, change: i64) -> (Value, Block) {
    let header = if fact.is_some() { word } else { asm.header_or_dummy(word) };
    let (count, done, unusual) = (asm.load(I32, header, offset::COUNT), asm.block(), asm.cold_block());
    let changed = asm.ins().iadd_imm_s(count, change);
    let is_unusual = asm.compare(IntCC::SignedLessThanOrEqual, if change > 0 { changed } else { count }, 1);
    asm.branch_off(is_unusual, unusual, &[]);
    asm.store(changed, header, offset::COUNT);
    asm.jump(done, &[]);
    asm.switch_to(unusual);
    (header, done)
}

pub fn retain(asm: &mut Assembler, word: Value, fact: Option<Fact<'_>>) {
    if fact != Some(Fact::Immediate) {
        let (header, done) = change_count(asm, word, fact, 1);
        asm.change_count_slowly(header, true);
        asm.arrive(done, &[]);
    }
}

/// Retains a constant, which is tallied and not counted.
pub fn retain_permanent(asm: &mut Assembler) {
    let allocator = asm.context_field(I64, runtime::offset::ALLOCATOR);
    let tally = asm.load(I64, allocator, offset::TALLY);
    let tally = asm.ins().iadd_imm_s(tally, 1);
    asm.store(tally, allocator, offset::TALLY);
}

pub fn release(asm: &mut Assembler, word: Value, fact: Option<Fact<'_>>) {
    if fact == Some(Fact::Immediate) {
        return;
    }
    let (header, done) = change_count(asm, word, fact, -1);
    if let Some(Fact::Layout(layout)) = fact.filter(|it| matches!(it, Fact::Layout(layout) if is_freed_in_line(layout)))
    {
        let general = asm.block();
        require_unique(asm, word, general);
        let mut blocks = vec![(word, asm.int(layout.block_bytes.into()))];
        if layout.form == Form::Array {
            let rows = frames::capacity(asm, word);
            let bytes = small_column_bytes(asm, &layout, rows, general);
            blocks.push((frames::column(asm, word, &layout, 0), bytes));
        } else if layout.form == Form::Text {
            blocks[0].1 = small_text_bytes(asm, word, general);
        }
        require_cache_room(asm, general);
        let words: Vec<Value> = layout.words.iter().map(|slot| asm.load(I64, word, slot.at() as i32)).collect();
        recycle(asm, &blocks);
        words.into_iter().for_each(|word| release(asm, word, None));
        asm.jump(done, &[]);
        asm.switch_to(general);
    }
    asm.change_count_slowly(header, false);
    asm.arrive(done, &[]);
}

/// Goes to `otherwise` unless an object has one reference, on this thread, and has not been replaced.
pub fn require_unique(asm: &mut Assembler, object: Value, otherwise: Block) {
    let count = asm.ins().uload32(TRUSTED, object, offset::COUNT);
    let layout = frames::layout_of(asm, object, true);
    let (is_replaced, others) = (asm.ins().band_imm_s(layout, 1), asm.ins().bxor_imm_s(count, 1));
    let is_unusual = asm.ins().bor(is_replaced, others);
    asm.branch_off(is_unusual, otherwise, &[]);
}

/// The same, but an object that other threads have let go of returns to this one.
pub fn claim(asm: &mut Assembler, array: Value, shared: Block) {
    let (done, unusual) = (asm.block(), asm.cold_block());
    require_unique(asm, array, unusual);
    asm.jump(done, &[]);
    asm.switch_to(unusual);
    let is_claimed = asm.call_helper(helpers::claim as _, &[array]);
    asm.branch(is_claimed, done, shared);
    asm.switch_to(done);
}

/// A record that is going hands its references to `heirs`, and its block goes straight back to the free list.
pub fn dismantle(asm: &mut Assembler, layout: &Layout, record: Value, slots: &[Slot], heirs: &[Value]) {
    let others: Vec<Slot> = layout.words.iter().copied().filter(|slot| !slots.contains(slot)).collect();
    let done = asm.block();
    if others.len() <= MAX_RELEASED_WORDS {
        let general = asm.cold_block();
        require_unique(asm, record, general);
        // Since a word was loaded, a callee may have mended it.
        let mut mended = asm.int(0);
        for (index, (slot, &heir)) in slots.iter().zip(heirs).enumerate() {
            let content = asm.load(I64, record, slot.at() as i32);
            let difference = asm.ins().bxor(content, heir);
            mended = if index == 0 { difference } else { asm.ins().bor(mended, difference) };
        }
        asm.branch_off(mended, general, &[]);
        require_cache_room(asm, general);
        let others: Vec<Value> = others.iter().map(|slot| asm.load(I64, record, slot.at() as i32)).collect();
        let bytes = asm.int(layout.block_bytes.into());
        recycle(asm, &[(record, bytes)]);
        others.into_iter().for_each(|word| release(asm, word, None));
        asm.jump(done, &[]);
        asm.switch_to(general);
    }
    asm.set_context_fields(runtime::offset::slot(0), heirs);
    let count = asm.int(heirs.len() as i64);
    asm.call_helper(helpers::dismantle as _, &[record, count]);
    asm.arrive(done, &[]);
}

/// A block with its header.
pub fn allocate(asm: &mut Assembler, layout: &Layout) -> Value {
    let size = asm.int(layout.block_bytes.into());
    let block = if layout.block_bytes as usize <= MAX_CACHED_BLOCK {
        small_block(asm, size)
    } else {
        asm.call_helper(helpers::allocate::<true> as _, &[size])
    };
    // One count and no stamp, in one store.
    let (count, layout) = (asm.int(i64::from_le(1)), asm.address(layout));
    asm.store(count, block, offset::COUNT);
    asm.store(layout, block, offset::LAYOUT);
    block
}

/// An empty array. Goes to `refused` if the layout has evolved or the budget refuses.
pub fn new_array(asm: &mut Assembler, layout: &Layout, capacity: Value, refused: Block) -> Value {
    let (address, (done, array)) = (asm.address(layout), asm.meeting(I64));
    if has_one_column(layout) {
        let (general, successor) = (asm.cold_block(), asm.acquire(I64, address, offset::LAYOUT_SUCCESSOR));
        asm.branch_off(successor, general, &[]);
        let (zero, one) = (asm.int(0), asm.int(1));
        let rows = asm.ins().umax(capacity, one);
        let bytes = small_column_bytes(asm, layout, rows, general);
        let (column, header) = (small_block(asm, bytes), allocate(asm, layout));
        frames::set_length(asm, header, zero);
        asm.ins().istore32(TRUSTED, rows, header, offset::ARRAY_CAPACITY);
        asm.store(column, header, offset::ARRAY_DATA);
        asm.jump(done, &[header]);
        asm.switch_to(general);
    }
    let address = asm.address(layout);
    let made = asm.call_helper(helpers::new_array as _, &[address, capacity]);
    let is_refused = asm.compare(IntCC::Equal, made, 0);
    asm.branch_off(is_refused, refused, &[]);
    asm.arrive(done, &[made]);
    array
}

fn require_cache_room(asm: &mut Assembler, full: Block) {
    let allocator = asm.context_field(I64, runtime::offset::ALLOCATOR);
    let [cached, limit] = [offset::CACHED_BYTES, offset::CACHE_LIMIT].map(|at| asm.load(I64, allocator, at));
    let is_full = asm.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, cached, limit);
    asm.branch_off(is_full, full, &[]);
}

/// Frees small blocks, each with its size.
fn recycle(asm: &mut Assembler, blocks: &[(Value, Value)]) {
    let allocator = asm.context_field(I64, runtime::offset::ALLOCATOR);
    let mut cached = asm.load(I64, allocator, offset::CACHED_BYTES);
    for &(block, bytes) in blocks {
        let list = asm.ins().iadd(allocator, bytes);
        let next = asm.load(I64, list, offset::FREE_LISTS);
        asm.store(next, block, 0);
        asm.store(block, list, offset::FREE_LISTS);
        cached = asm.ins().iadd(cached, bytes);
    }
    asm.store(cached, allocator, offset::CACHED_BYTES);
}

/// The size of a layout's only column, if that is cached; otherwise goes to `large`.
fn small_column_bytes(asm: &mut Assembler, layout: &Layout, rows: Value, large: Block) -> Value {
    let width = layout.element_bytes();
    let is_large = asm.compare(IntCC::UnsignedGreaterThan, rows, (MAX_CACHED_BLOCK / width) as i64);
    asm.branch_off(is_large, large, &[]);
    let exact = asm.ins().ishl_imm_s(rows, i64::from(width.trailing_zeros()));
    let above = asm.ins().iadd_imm_s(exact, 7);
    asm.ins().band_imm_s(above, !7)
}

/// The size of a text's block, if it is cached and holds nothing but its bytes; otherwise goes to `other`.
fn small_text_bytes(asm: &mut Assembler, text: Value, other: Block) -> Value {
    // A slice has no room, and only a text with more than this has an index.
    let (room, most) = (
        asm.ins().uload32(TRUSTED, text, offset::TEXT_ROOM),
        MAX_CACHED_BLOCK.min(256) as i64 - i64::from(offset::TEXT_CONTENT),
    );
    let room = asm.ins().band_imm_s(room, !i64::from(retroframe_heap::raw::TEXT_FLAG));
    let less = asm.ins().iadd_imm_s(room, -1);
    let is_other = asm.compare(IntCC::UnsignedGreaterThanOrEqual, less, most);
    asm.branch_off(is_other, other, &[]);
    asm.ins().iadd_imm_s(room, i64::from(offset::TEXT_CONTENT))
}

/// The first block on the free list for a size, or else one from the allocator.
fn small_block(asm: &mut Assembler, bytes: Value) -> Value {
    let ((done, block), empty) = (asm.meeting(I64), asm.cold_block());
    let allocator = asm.context_field(I64, runtime::offset::ALLOCATOR);
    let list = asm.ins().iadd(allocator, bytes);
    let first = asm.load(I64, list, offset::FREE_LISTS);
    let is_empty = asm.compare(IntCC::Equal, first, 0);
    asm.branch_off(is_empty, empty, &[]);
    let next = asm.load(I64, first, 0);
    asm.store(next, list, offset::FREE_LISTS);
    let cached = asm.load(I64, allocator, offset::CACHED_BYTES);
    let cached = asm.ins().isub(cached, bytes);
    asm.store(cached, allocator, offset::CACHED_BYTES);
    let count = asm.load(I64, allocator, offset::ALLOCATIONS);
    let count = asm.ins().iadd_imm_s(count, 1);
    asm.store(count, allocator, offset::ALLOCATIONS);
    asm.jump(done, &[first]);
    asm.switch_to(empty);
    let fresh = asm.call_helper(helpers::allocate::<false> as _, &[bytes]);
    asm.arrive(done, &[fresh]);
    block
}
