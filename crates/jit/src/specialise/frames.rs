//! Reading frames: columns and fields are loaded straight into variables, through the layout's nodes.

use super::classes::resolve;
use super::eval::{Eval, Step, Stop};
use super::layouts::establish_layout;
use super::profile::Caution;
use super::value::{Abs, Bounds, Int, View, is_boolean, is_plain};
use super::words::{box_scalar, compare_doubles, convert, whole_int};
use crate::ir::{ByAddress, Condition, Conversion, FloatCondition, Op, Tag, Type, Var, type_of};
use retroframe_compiler::bytecode::{self, Operand, Reg};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{self, Form, Layout, Node, Payload, Scalar, Slot, Storage};
use retroframe_heap::{Shape, Symbol};
use retroframe_vm::feedback::{Kinds, MANY_LAYOUTS};
use smallvec::SmallVec;
use std::rc::Rc;

pub enum Container<'r> {
    /// A record, wherever it is.
    Fields(Shape, Rc<[Abs<'r>]>),
    Columns(Var, &'r Layout),
}

/// Opens a frame, betting that its form is one that the instruction `accepts`.
pub fn container<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, accepts: impl Fn(Form) -> bool) -> Step<Container<'r>> {
    let mut value = resolve(ev, value)?;
    if let Abs::Word(word) = value
        && ev.facts(word).kind.layout.is_none()
    {
        find_layout(ev, word, &accepts)?;
        value = ev.known(&value);
    }
    let layout = if let Abs::Word(word) = value { ev.facts(word).kind.layout.zip(Some(word)) } else { None };
    match (value.as_record(), layout) {
        (Some((shape, fields)), _) if accepts(Form::Record(shape)) => Ok(Container::Fields(shape, fields)),
        (_, Some((layout, frame))) if accepts(layout.form) => Ok(match layout.form {
            Form::Record(shape) => Container::Fields(shape, View::of(frame, layout, None).fields()),
            _ => Container::Columns(frame, layout),
        }),
        _ => ev.give_up(),
    }
}

fn find_layout(ev: &mut Eval<'_, '_>, word: Var, accepts: &impl Fn(Form) -> bool) -> Step {
    let (class, seen) = (ev.facts(word).kind.class, ev.seen());
    let only = class.and_then(|class| ev.runtime().class_shape(class)).map(|shape| ev.profile().shape_layout(shape));
    let mut layouts = only.map_or_else(|| seen.layouts.clone(), |layout| vec![layout]);
    layouts.retain(|layout| accepts(layout.form) && class.is_none_or(|class| class.0 == u32::from(layout.class)));
    let is_incomplete =
        seen.has(MANY_LAYOUTS) || seen.caution == Caution::General || (layouts.is_empty() && ev.is_cautious());
    let has_general_case = !matches!(
        ev.frame().op(),
        bytecode::Op::Unwrap { .. } | bytecode::Op::Open { .. } | bytecode::Op::Close { .. }
    );
    if only.is_some() || !is_incomplete || !has_general_case {
        return establish_layout(ev, word, &layouts);
    } else if seen.has(MANY_LAYOUTS) {
        ev.profile().note_general(ev.frame().site());
    }
    Err(Stop::Unsupported)
}

pub fn length<'r>(ev: &mut Eval<'_, 'r>, array: Var, layout: &'r Layout) -> Int {
    let length = ev.facts(array).length.unwrap_or_else(|| {
        let length = Int::new(ev.ir().value(Op::Length(ByAddress(layout)), &[array], Type::Int), Bounds::LENGTH);
        *ev.learn().facts_mut(array).length.insert(length)
    });
    length.within(ev.known(&Abs::Int(length)).bounds().unwrap_or(length.bounds))
}

pub fn column<'r>(ev: &mut Eval<'_, 'r>, view: View<'r>, slot: Slot) -> Var {
    ev.ir().value(Op::Column(ByAddress(view.layout), slot.at()), &[view.frame], Type::Address)
}

/// Bets that `1 <= index <= count`, where `count` is not negative, and gives the index as a row.
pub fn check_row(ev: &mut Eval<'_, '_>, index: Int, count: Int) -> Var {
    let check = Op::CheckRow { may_move: !ev.is_cautious(), has_moved: false, is_positive: index.bounds.low >= 1 };
    let row = ev.bet(check, &[index.var, count.var], &[Type::Int])[0];
    ev.learn().learn_bounds(index, Bounds::new(1, count.bounds.high.max(1)));
    row
}

/// Whether a layout holds 64-bit patterns, which only the heap's own code reads and writes.
pub fn has_patterns(layout: &Layout) -> bool {
    layout.columns.contains(&Storage::Blocked)
}

/// Bets that an index is one of an array's, and gives the place.
pub fn row<'r>(ev: &mut Eval<'_, 'r>, array: Var, layout: &'r Layout, index: &Abs<'r>) -> Step<View<'r>> {
    if has_patterns(layout) || layout.root == Node::Empty {
        return Err(Stop::Unsupported);
    }
    let index = whole_int(ev, index, Kinds::INT32)?;
    let row = ev.knowledge().row(array, index.var).unwrap_or_else(|| {
        let length = length(ev, array, layout);
        let row = check_row(ev, index, length);
        ev.learn().note_row(array, index.var, row);
        row
    });
    Ok(View::of(array, layout, Some(row)))
}

/// A slot's content: a double, 64 bits, or a borrowed word.
pub fn load_slot<'r>(ev: &mut Eval<'_, 'r>, view: View<'r>, slot: Slot) -> Var {
    let (layout, ty) = (
        ByAddress(view.layout),
        if slot.storage == Storage::Word { Type::borrowed(view.frame) } else { type_of(slot) },
    );
    let Some(row) = view.row else { return ev.ir().value(Op::Load(layout, slot), &[view.frame], ty) };
    let column = column(ev, view, slot);
    ev.ir().value(Op::LoadRow(layout, slot), &[view.frame, column, row], ty)
}

/// A slot's content, given that it is no symbol.
pub fn payload<'r>(scalar: &Scalar, content: Var) -> Abs<'r> {
    match scalar.payload {
        Some(Payload::Int(range)) => Abs::Int(Int::new(content, Bounds::of(range))),
        Some(Payload::Double) => Abs::Float(content),
        _ => Abs::Bits32(content),
    }
}

/// Whether a slot with a null channel holds this symbol, or with `None` its payload.
pub fn holds(ev: &mut Eval<'_, '_>, scalar: &Scalar, content: Var, symbol: Option<Symbol>) -> Var {
    let code = symbol.and_then(|symbol| raw::encode_symbol(scalar, symbol)).map(|(code, _)| code);
    match (scalar.payload, code) {
        (Some(Payload::Double), None) => compare_doubles(ev, FloatCondition::Ordered, content, content),
        (Some(Payload::Double), Some(code)) => {
            let bits = convert(ev, Conversion::FloatToBits, content);
            ev.ir().compare_with(Condition::Equal, bits, code)
        }
        (Some(Payload::Int(range)), None) if range.channel > Some(range.high) => {
            ev.ir().compare_with(Condition::AtMost, content, range.high)
        }
        (Some(Payload::Int(range)), None) => {
            let is_symbol = ev.ir().compare_with(Condition::Less, content, range.low);
            ev.ir().not(is_symbol)
        }
        (_, code) => ev.ir().compare_with(Condition::Equal, content, code.unwrap_or_default()),
    }
}

/// The value that a slot's content stands for. It takes no branch.
pub fn scalar_value<'r>(ev: &mut Eval<'_, 'r>, scalar: &Scalar, content: Var) -> Abs<'r> {
    let mut word = match scalar.payload {
        Some(_) if scalar.symbols.is_empty() => return payload(scalar, content),
        Some(_) => box_scalar(ev, &payload(scalar, content)),
        None if is_boolean(scalar) => {
            return Abs::Boolean(ev.ir().compare_with(Condition::Equal, content, ClassId::TRUE.0.into()));
        }
        None => ev.ir().value(Op::Box(Tag::Symbol), &[content], Type::TRIVIAL),
    };
    for &symbol in scalar.symbols.iter().filter(|_| scalar.payload.is_some()) {
        let (holds, bits) = (holds(ev, scalar, content, Some(symbol)), box_scalar(ev, &Abs::Const(symbol.0.into())));
        word = ev.ir().value(Op::Select, &[holds, bits, word], Type::TRIVIAL);
    }
    ev.immediate(word)
}

/// Loads a view if that takes no branch, and otherwise gives the value as it is.
pub fn load_if_plain<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Abs<'r> {
    let view = match *value {
        Abs::View(view) if is_plain(view.node) => view,
        _ => return value.clone(),
    };
    if let Some(loaded) = ev.knowledge().loaded(view) {
        return loaded.clone();
    }
    let loaded = match view.node {
        Node::Constant(symbol) => return Abs::Const(symbol.0.into()),
        Node::Word(slot) => {
            let word = load_slot(ev, view, *slot);
            ev.learn().facts_mut(word).source = Some(view);
            Abs::Word(word)
        }
        Node::Coded(coded) => {
            let (layout, code) = (ByAddress(view.layout), load_slot(ev, view, coded.codes));
            let dictionary = ev.ir().value(Op::Column(layout, coded.dictionary), &[view.frame], Type::Address);
            let args = [view.frame, dictionary, code];
            Abs::Word(ev.ir().value(Op::LoadEntry(layout), &args, Type::borrowed(view.frame)))
        }
        Node::Scalar(slot, scalar) => {
            let content = load_slot(ev, view, *slot);
            scalar_value(ev, scalar, content)
        }
        _ => unreachable!("the node is plain"),
    };
    ev.learn().refine(value, loaded.clone());
    loaded
}

/// The most particular form of a value that can be had without a branch.
pub fn loaded<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Abs<'r> {
    let loaded = load_if_plain(ev, &ev.known(value));
    ev.known(&loaded)
}

/// A value that no longer depends on the view's frame. It makes no bets, but may allocate.
pub fn force<'r>(ev: &mut Eval<'_, 'r>, view: View<'r>) -> Abs<'r> {
    let view = match ev.knowledge().loaded(view).cloned().unwrap_or_else(|| load_if_plain(ev, &Abs::View(view))) {
        Abs::View(choice) if choice != view => return force(ev, choice),
        Abs::View(view) => view,
        loaded => return loaded,
    };
    match view.node {
        Node::Compound(shape, fields) => {
            Abs::Record(*shape, fields.iter().map(|field| force(ev, view.at(field))).collect())
        }
        Node::Scalar(slot, scalar) => {
            let content = load_slot(ev, view, *slot);
            scalar_value(ev, scalar, content)
        }
        node => {
            let row = view.row.unwrap_or_else(|| ev.ir().int(1));
            Abs::Word(ev.ir().value(Op::Buffer(ByAddress(node)), &[view.frame, row], Type::OWNED))
        }
    }
}

/// What is left in a record's field when it is taken: like the heap's `take`, the objects go and the rest stays.
pub fn hollow<'r>(ev: &Eval<'_, 'r>, value: &Abs<'r>) -> Abs<'r> {
    let mut clear = |leaf: &Abs<'r>| match *leaf {
        Abs::Word(word) if ev.facts(word).kind.is_object != Some(false) => Some(Abs::EMPTY),
        Abs::View(view) if view.node.has_words() => Some(match (view.node, ev.known(leaf)) {
            (Node::Union { .. }, Abs::View(View { node: Node::Constant(symbol), .. })) => Abs::Const(symbol.0.into()),
            (Node::Union { .. }, symbol @ Abs::Const(_)) => symbol,
            (_, known) => {
                known.as_record().map_or(Abs::EMPTY, |(shape, fields)| hollow(ev, &Abs::Record(shape, fields)))
            }
        }),
        _ => None,
    };
    value.with_leaves(&mut clear).unwrap_or_else(|| value.clone())
}

/// The words that the program will still hold once an instruction has consumed its operands.
pub struct Holders {
    words: SmallVec<[Var; 24]>,
    /// The depth and the indices of the registers that it empties.
    dying: (usize, SmallVec<[usize; 4]>),
    has_views: bool,
}

impl Holders {
    pub fn of(ev: &Eval<'_, '_>, operands: &[Operand]) -> Holders {
        let last =
            |operand: &Operand| if let Operand::Last(Reg(index)) = operand { Some(*index as usize) } else { None };
        let dying = (ev.path().frames.len() - 1, operands.iter().filter_map(last).collect());
        let mut holders = Holders { words: SmallVec::new(), dying, has_views: false };
        for (depth, frame) in ev.path().frames.iter().enumerate() {
            for (index, value) in frame.registers().iter().enumerate().filter(|(_, it)| !matches!(it, Abs::Const(_))) {
                let is_dying = holders.is_dying((depth, index));
                value.each_leaf(&mut |leaf| match *leaf {
                    Abs::Word(word) if !is_dying => holders.words.push(word),
                    Abs::View(_) => holders.has_views = true,
                    _ => {}
                });
            }
        }
        holders
    }

    fn is_dying(&self, (depth, index): (usize, usize)) -> bool {
        depth == self.dying.0 && self.dying.1.contains(&index)
    }

    /// Whether a word outlasts the instruction in any case.
    pub fn keep(&self, ev: &Eval<'_, '_>, word: Var) -> bool {
        ev.unit().is_immortal(word) || ev.unit().lineage(word).any(|it| self.words.contains(&it))
    }

    /// Loads the views of frames that the program has let go of, which would otherwise keep those alive, and shared.
    /// An operand's views of the array that the instruction is about to write are `spared`.
    pub fn load_orphans(&self, ev: &mut Eval<'_, '_>, spared: Option<Var>) {
        let mut forced = SmallVec::<[_; 4]>::new();
        if !self.has_views {
            return;
        }
        ev.rewrite_registers(|ev, place, value| {
            value.with_leaves(&mut |leaf| match *leaf {
                Abs::View(view)
                    if !(self.keep(ev, view.frame) || (spared == Some(view.frame) && self.is_dying(place))) =>
                {
                    let earlier = forced.iter().find(|(same, _)| *same == view).map(|(_, value)| Abs::clone(value));
                    forced.push((view, earlier.unwrap_or_else(|| force(ev, view))));
                    forced.last().map(|(_, value)| value.clone())
                }
                _ => None,
            })
        });
    }
}

/// Call before anything that could tell that a dead frame was still alive: a write, a call, a merge, or a loop.
pub fn load_orphans(ev: &mut Eval<'_, '_>, operands: &[Operand]) -> Holders {
    let holders = Holders::of(ev, operands);
    holders.load_orphans(ev, None);
    holders
}
