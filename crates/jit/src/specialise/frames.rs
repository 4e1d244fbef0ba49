//! Reading frames: columns and fields are loaded straight into registers, through the layout's nodes.

use super::emit::TRUSTED;
use super::hoist::Hoist;
use super::state::Owner;
use super::value::{Abs, Bounds, Int, Ir, Row, View, has_words};
use super::{Specialiser, Step, Stop};
use crate::edge;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I64};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{self, Form, Layout, Node, Payload, Scalar, Slot, Storage, offset};
use retroframe_heap::{Shape, Symbol};
use retroframe_vm::feedback::MANY_LAYOUTS;
use retroframe_vm::values;
use std::rc::Rc;

pub enum Container<'r> {
    /// A record, wherever it is.
    Fields(Shape, Rc<[Abs<'r>]>),
    Columns(Ir, &'r Layout),
}

/// The bounds of the whole numbers in a slot.
pub fn bounds_of(range: &raw::IntRange) -> Bounds {
    Bounds::new(range.low, range.high)
}

impl<'r> Specialiser<'r> {
    /// Opens a frame, betting that its form is one that the instruction `accepts`.
    pub fn container(&mut self, value: &Abs<'r>, accepts: impl Fn(Form) -> bool) -> Step<Container<'r>> {
        let (frame, layout) = match self.resolve(value)? {
            Abs::Record(shape, fields) if accepts(Form::Record(shape)) => return Ok(Container::Fields(shape, fields)),
            Abs::View(view @ View { node: Node::Compound(shape, _), .. }) if accepts(Form::Record(*shape)) => {
                return Ok(Container::Fields(*shape, fields_of(view)));
            }
            Abs::Word(word) => (word, self.layout_of(word, &accepts)?),
            _ => return self.give_up(),
        };
        match layout.form {
            form if !accepts(form) => self.give_up(),
            Form::Record(shape) => {
                Ok(Container::Fields(shape, fields_of(View { frame, layout, row: Row::Const(1), node: &layout.root })))
            }
            _ => Ok(Container::Columns(frame, layout)),
        }
    }

    fn layout_of(&mut self, word: Ir, accepts: &impl Fn(Form) -> bool) -> Step<&'r Layout> {
        let facts = self.state.facts(word);
        if facts.layout.is_none() {
            let class = facts.class;
            let only = class
                .and_then(|class| self.runtime.class_shape(class))
                .and_then(|shape| raw::shape_layout(&self.runtime.heap, shape));
            let mut layouts = only.map_or_else(|| self.seen_layouts(), |layout| vec![layout]);
            layouts
                .retain(|layout| accepts(layout.form) && class.is_none_or(|class| class.0 == u32::from(layout.class)));
            let is_incomplete =
                self.state.frame().feedback().has(MANY_LAYOUTS) || (layouts.is_empty() && self.request.is_cautious);
            if only.is_none()
                && is_incomplete
                && matches!(self.state.frame().op(), retroframe_compiler::bytecode::Op::Call { .. })
            {
                return Err(Stop::Unsupported);
            }
            self.establish_layout(word, &layouts)?;
        }
        self.state.facts(word).layout.ok_or(Stop::Unsupported)
    }

    pub fn length(&mut self, array: Ir) -> Int {
        if let Some(length) = self.state.facts(array).length {
            return length;
        }
        self.wishes.push((array, Hoist::Length));
        let length = Int::new(self.ins().uload32(TRUSTED, array, offset::ARRAY_LENGTH), Bounds::LENGTH);
        self.state.facts_mut(array).length = Some(length);
        length
    }

    pub fn column(&mut self, array: Ir, layout: &Layout, number: usize) -> Ir {
        if let Some(&(_, column)) = self.state.facts(array).columns.iter().find(|(known, _)| *known == number) {
            return column;
        }
        self.wishes.push((array, Hoist::Column(number)));
        let data = self.load(I64, array, offset::ARRAY_DATA);
        let column = if layout.columns.len() > 1 { self.load(I64, data, 8 * number as i32) } else { data };
        self.state.facts_mut(array).columns.push((number, column));
        column
    }

    /// Bets that an index is one of an array's.
    pub fn row(&mut self, array: Ir, index: &Abs<'r>) -> Step<Row> {
        let index = self.whole(index, retroframe_vm::feedback::Kinds::INT32)?;
        let row = match index {
            Abs::Int(int) => Row::Dynamic(int.ir),
            _ => Row::Const(index.const_whole().filter(|row| (1..1 << 24).contains(row)).ok_or(Stop::Unsupported)?),
        };
        if !self.state.rows_in_bounds.contains(&(array, row)) {
            let (index, length) = (self.as_int(&index), self.length(array));
            self.guard_index(index, length);
            self.state.rows_in_bounds.push((array, row));
        }
        Ok(row)
    }

    /// Bets that `1 <= index <= count`, where `count` is not negative.
    pub fn guard_index(&mut self, index: Int, count: Int) {
        let is_within = match (index.bounds.low >= 1, self.is_at_most(index, count, 0)) {
            (true, true) => return,
            (true, false) => self.ins().icmp(IntCC::SignedLessThanOrEqual, index.ir, count.ir),
            (false, true) => self.compare(IntCC::SignedGreaterThan, index.ir, 0),
            (false, false) => {
                let from_zero = self.ins().iadd_imm_s(index.ir, -1);
                self.ins().icmp(IntCC::UnsignedLessThan, from_zero, count.ir)
            }
        };
        self.guard(is_within);
        self.learn_bounds(index, Bounds::new(1, count.bounds.high.max(1)));
        self.learn_at_most(Int { bounds: index.bounds.meet(Bounds::new(1, i64::MAX)), ..index }, count, 0);
    }

    /// An element whose row is known to be in bounds.
    pub fn element(&mut self, frame: Ir, layout: &'r Layout, row: Row) -> Step<Abs<'r>> {
        if layout.root == Node::Empty {
            return self.give_up();
        }
        Ok(self.load_if_plain(&Abs::View(View { frame, layout, row, node: &layout.root })))
    }

    /// A base and an offset for one of a view's slots.
    pub fn slot_address(&mut self, view: View<'r>, slot: Slot) -> (Ir, i32) {
        if view.layout.form != Form::Array {
            return (view.frame, slot.at() as i32);
        }
        let (column, bytes) = (self.column(view.frame, view.layout, slot.at()), slot.storage.bytes() as i64);
        match view.row {
            Row::Const(row) => (column, ((row - 1) * bytes) as i32),
            Row::Dynamic(row) => {
                let scaled = self.ins().ishl_imm_s(row, i64::from(bytes.trailing_zeros()));
                (self.ins().iadd(column, scaled), -bytes as i32)
            }
        }
    }

    /// A slot's content: a double, or 64 bits.
    pub fn load_slot(&mut self, view: View<'r>, slot: Slot) -> Ir {
        let (base, offset) = self.slot_address(view, slot);
        let load = self.ins();
        match slot.storage {
            Storage::I8 => load.sload8(I64, TRUSTED, base, offset),
            Storage::U8 => load.uload8(I64, TRUSTED, base, offset),
            Storage::I16 => load.sload16(I64, TRUSTED, base, offset),
            Storage::U16 => load.uload16(I64, TRUSTED, base, offset),
            Storage::I32 => load.sload32(TRUSTED, base, offset),
            Storage::U32 => load.uload32(TRUSTED, base, offset),
            Storage::I64 | Storage::Word => load.load(I64, TRUSTED, base, offset),
            Storage::F64 => load.load(F64, TRUSTED, base, offset),
            Storage::Blocked => unreachable!("Retrospect has no 64-bit patterns"),
        }
    }

    /// A slot's content, given that it is no symbol.
    pub fn payload(scalar: &Scalar, content: Ir) -> Abs<'r> {
        match scalar.payload {
            Some(Payload::Int(range)) => Abs::Int(Int::new(content, bounds_of(range))),
            Some(Payload::Double) => Abs::Float(content),
            _ => Abs::Bits32(content),
        }
    }

    /// Whether a slot with a null channel holds this symbol, or with `None` its payload.
    pub fn holds(&mut self, scalar: &Scalar, content: Ir, symbol: Option<Symbol>) -> Ir {
        let code = symbol.and_then(|symbol| raw::encode_symbol(scalar, symbol)).map(|(code, _)| code);
        match (scalar.payload, code) {
            (Some(Payload::Double), None) => self.ins().fcmp(FloatCC::Ordered, content, content),
            (Some(Payload::Double), Some(code)) => {
                let bits = self.cast(I64, content);
                self.compare(IntCC::Equal, bits, code)
            }
            (Some(Payload::Int(range)), None) if range.channel > Some(range.high) => {
                self.compare(IntCC::SignedLessThanOrEqual, content, range.high)
            }
            (Some(Payload::Int(range)), None) => self.compare(IntCC::SignedGreaterThanOrEqual, content, range.low),
            (_, code) => self.compare(IntCC::Equal, content, code.unwrap_or_default()),
        }
    }

    /// Loads a view if that takes no branch, and otherwise gives the value as it is.
    pub fn load_if_plain(&mut self, value: &Abs<'r>) -> Abs<'r> {
        let Abs::View(view) = *value else { return value.clone() };
        if !is_plain(view.node) {
            return value.clone();
        }
        if let Some((_, loaded)) = self.state.refinements.iter().rev().find(|(from, _)| from == value) {
            return loaded.clone();
        }
        let loaded = match view.node {
            Node::Constant(symbol) => return Abs::Const(symbol.0.into()),
            Node::Word(slot) => {
                let ((base, offset), lender) = (self.slot_address(view, *slot), self.state.lender(view.frame));
                let (word, address) = (self.load(I64, base, offset), self.ins().iadd_imm_s(base, i64::from(offset)));
                self.state.add_word(word, lender).source = Some((view.frame, address));
                Abs::Word(word)
            }
            Node::Scalar(slot, scalar) => {
                let content = self.load_slot(view, *slot);
                if scalar.payload.is_some() {
                    Self::payload(scalar, content)
                } else if is_boolean(scalar) {
                    Abs::Boolean(self.compare(IntCC::Equal, content, ClassId::TRUE.0.into()))
                } else {
                    self.immediate_word(content)
                }
            }
            _ => unreachable!("the node is plain"),
        };
        self.state.refine(value, loaded.clone());
        loaded
    }

    fn immediate_word(&mut self, word: Ir) -> Abs<'r> {
        self.state.add_word(word, Owner::Outside).is_object = Some(false);
        Abs::Word(word)
    }

    /// A value that no longer depends on what the view's frame holds. It makes no bets, but may allocate.
    pub fn force(&mut self, view: View<'r>) -> Abs<'r> {
        let known =
            self.state.refinements.iter().rev().find(|(from, _)| *from == Abs::View(view)).map(|(_, to)| to.clone());
        let view = match known.unwrap_or_else(|| self.load_if_plain(&Abs::View(view))) {
            Abs::View(choice) if choice != view => return self.force(choice),
            Abs::View(view) => view,
            loaded => return loaded,
        };
        match view.node {
            Node::Compound(shape, fields) => {
                Abs::Record(*shape, fields.iter().map(|field| self.force(view.at(field))).collect())
            }
            Node::Scalar(slot, scalar) => {
                let content = self.load_slot(view, *slot);
                let payload = Self::payload(scalar, content);
                let mut word = self.box_scalar(&payload);
                for &symbol in &scalar.symbols {
                    let (holds, bits) = (self.holds(scalar, content, Some(symbol)), self.int(symbol.0.into()));
                    word = self.ins().select(holds, bits, word);
                }
                self.immediate_word(word)
            }
            _ => {
                self.before_effect();
                let word = self.buffer(view);
                Abs::Word(self.state.add_word(word, Owner::Unit).word)
            }
        }
    }

    /// A counted word for whatever a view holds.
    pub fn buffer(&mut self, view: View<'r>) -> Ir {
        let (node, row) = (self.address(view.node), self.row_number(view.row));
        self.call_for_word(edge::read as _, &[self.context, view.frame, node, row])
    }

    pub fn row_number(&mut self, row: Row) -> Ir {
        match row {
            Row::Const(row) => self.int(row),
            Row::Dynamic(row) => row,
        }
    }

    /// What is left in a record's field when it is taken: like the heap's `take`, the objects go and the rest stays.
    pub fn hollow(&mut self, value: &Abs<'r>) -> Abs<'r> {
        let mut clear = |leaf: &Abs<'r>| match *leaf {
            Abs::Word(word) if self.state.facts(word).is_object != Some(false) => Some(Abs::EMPTY),
            Abs::View(view @ View { node: Node::Compound(shape, _), .. }) if has_words(view.node) => {
                Some(self.hollow(&Abs::Record(*shape, fields_of(view))))
            }
            Abs::View(view) if has_words(view.node) => Some(Abs::EMPTY),
            _ => None,
        };
        value.with_leaves(&mut clear).unwrap_or_else(|| value.clone())
    }
}

/// The views of a compound's fields.
pub fn fields_of(view: View<'_>) -> Rc<[Abs<'_>]> {
    let Node::Compound(_, fields) = view.node else { unreachable!("only compounds have fields") };
    fields.iter().map(|field| Abs::View(view.at(field))).collect()
}

/// Whether a node's value can be loaded without a branch.
pub fn is_plain(node: &Node) -> bool {
    match node {
        Node::Constant(_) | Node::Word(_) => true,
        Node::Scalar(_, scalar) => scalar.payload.is_none() || scalar.symbols.is_empty(),
        Node::Empty | Node::Compound(..) | Node::Union { .. } => false,
    }
}

pub fn is_boolean(scalar: &Scalar) -> bool {
    scalar.payload.is_none() && scalar.symbols[..] == [values::symbol(ClassId::FALSE), values::symbol(ClassId::TRUE)]
}
