//! Taking small blocks from the mutator's free lists and putting them back, in line.

use super::Specialiser;
use super::emit::TRUSTED;
use super::value::Ir;
use crate::edge;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder};
use retroframe_heap::raw::{Form, Layout, MAX_CACHED_BLOCK, offset};

/// Whether an array is just a header and one column, which holds no counts.
pub fn is_one_plain_column(layout: &Layout) -> bool {
    layout.form == Form::Array && layout.columns.len() == 1 && layout.is_plain()
}

impl Specialiser<'_> {
    /// A block with its header.
    pub fn allocate(&mut self, layout: &Layout) -> Ir {
        let (size, (done, block)) = (self.int(layout.block_bytes.into()), self.meeting(I64));
        if layout.block_bytes as usize <= MAX_CACHED_BLOCK {
            let empty = self.cold_block();
            let cached = self.pop_block(size, empty);
            self.jump(done, &[cached]);
            self.state.block = empty;
        }
        let fresh = self.call_for_word(edge::allocate as _, &[self.context, size]);
        self.arrive(done, &[fresh]);
        // One count and no stamp, in one store.
        let (count, layout) = (self.int(i64::from_le(1)), self.address(layout));
        self.store(count, block, offset::COUNT);
        self.store(layout, block, offset::LAYOUT);
        block
    }

    /// An empty array. Leaves through the checkpoint if the layout has evolved or the budget refuses.
    pub fn allocate_array(&mut self, layout: &Layout, capacity: Ir) -> Ir {
        let (refused, address, (done, array)) = (self.checkpoint(), self.address(layout), self.meeting(I64));
        if is_one_plain_column(layout) {
            let (general, successor) = (self.new_block(), self.load(I64, address, offset::LAYOUT_SUCCESSOR));
            self.branch_off(successor, general, &[]);
            let one = self.int(1);
            let rows = self.ins().umax(capacity, one);
            let bytes = self.small_column_bytes(layout, rows, general);
            let (column, header) = (self.pop_block(bytes, general), self.allocate(layout));
            let zero = self.int(0);
            self.ins().istore32(TRUSTED, zero, header, offset::ARRAY_LENGTH);
            self.ins().istore32(TRUSTED, rows, header, offset::ARRAY_CAPACITY);
            self.store(column, header, offset::ARRAY_DATA);
            self.jump(done, &[header]);
            self.state.block = general;
        }
        let made = self.call_for_word(edge::new_array as _, &[self.context, address, capacity]);
        // Not a guard, since one that failed on purpose would lose the array.
        let is_refused = self.compare(IntCC::Equal, made, 0);
        self.branch_off(is_refused, refused, &[]);
        self.arrive(done, &[made]);
        array
    }

    /// Frees an array of [one plain column](is_one_plain_column) if it is short, unreplaced and has no other holder, and
    /// then goes to the block that this gives. Any other array goes on from here.
    pub fn recycle_if_short(&mut self, array: Ir, layout: &Layout) -> Block {
        let (done, general) = (self.new_block(), self.new_block());
        let (count, header) = (self.load(I32, array, offset::COUNT), self.load(I64, array, offset::LAYOUT));
        for is_unusual in [self.compare(IntCC::NotEqual, count, 1), self.ins().band_imm_s(header, 1)] {
            self.branch_off(is_unusual, general, &[]);
        }
        let rows = self.ins().uload32(TRUSTED, array, offset::ARRAY_CAPACITY);
        let (bytes, column) =
            (self.small_column_bytes(layout, rows, general), self.load(I64, array, offset::ARRAY_DATA));
        self.recycle(&[(column, Some(bytes)), (array, None)], layout, general);
        self.jump(done, &[]);
        self.state.block = general;
        done
    }

    /// Frees blocks, each of the size given or else the layout's; or goes to `full` if the cache is.
    pub fn recycle(&mut self, blocks: &[(Ir, Option<Ir>)], layout: &Layout, full: Block) {
        let allocator = self.context_field(edge::offset::ALLOCATOR);
        let [mut cached, limit] = [offset::CACHED_BYTES, offset::CACHE_LIMIT].map(|at| self.load(I64, allocator, at));
        let is_full = self.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, cached, limit);
        self.branch_off(is_full, full, &[]);
        for &(block, bytes) in blocks {
            let bytes = bytes.unwrap_or_else(|| self.int(layout.block_bytes.into()));
            let list = self.ins().iadd(allocator, bytes);
            let next = self.load(I64, list, offset::FREE_LISTS);
            self.store(next, block, 0);
            self.store(block, list, offset::FREE_LISTS);
            cached = self.ins().iadd(cached, bytes);
        }
        self.store(cached, allocator, offset::CACHED_BYTES);
    }

    /// The size of a layout's only column, if that is cached; otherwise goes to `large`.
    fn small_column_bytes(&mut self, layout: &Layout, rows: Ir, large: Block) -> Ir {
        let width = layout.element_bytes();
        let is_large = self.compare(IntCC::UnsignedGreaterThan, rows, (MAX_CACHED_BLOCK / width) as i64);
        self.branch_off(is_large, large, &[]);
        let exact = self.ins().ishl_imm_s(rows, i64::from(width.trailing_zeros()));
        let above = self.ins().iadd_imm_s(exact, 7);
        self.ins().band_imm_s(above, !7)
    }

    /// The first block on the free list for a size; or goes to `empty`.
    fn pop_block(&mut self, bytes: Ir, empty: Block) -> Ir {
        let allocator = self.context_field(edge::offset::ALLOCATOR);
        let list = self.ins().iadd(allocator, bytes);
        let first = self.load(I64, list, offset::FREE_LISTS);
        let is_empty = self.compare(IntCC::Equal, first, 0);
        self.branch_off(is_empty, empty, &[]);
        let next = self.load(I64, first, 0);
        self.store(next, list, offset::FREE_LISTS);
        let [cached, count] = [offset::CACHED_BYTES, offset::ALLOCATIONS].map(|at| self.load(I64, allocator, at));
        let (cached, count) = (self.ins().isub(cached, bytes), self.ins().iadd_imm_s(count, 1));
        self.store(cached, allocator, offset::CACHED_BYTES);
        self.store(count, allocator, offset::ALLOCATIONS);
        first
    }
}
