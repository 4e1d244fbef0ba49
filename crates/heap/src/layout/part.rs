//! Reading and writing through nodes, without building the records in between.
//!
//! Invariant: a part holds no count. It is valid while what it was read from is, and the mutator has not synchronised.

use super::scalar::{encode, read_scalar};
use super::template::{MAX_DEPTH, MAX_MELTED, MAX_NESTED_FIELDS, take_room};
use super::{Cause, Form, Node, Payload, Place, Storage, Template};
use crate::object::Object;
use crate::value::{bits32_of, is_quasi_null, number_of, symbol_of};
use crate::{Mutator, Shape, Value};
use smallvec::SmallVec;
use std::sync::atomic::Ordering::Acquire;

/// A value that may be stored flat. It borrows whatever it was read from, until the mutator synchronises.
#[derive(Clone, Copy)]
pub enum Part<'a> {
    /// An immediate, or an object that something else keeps alive.
    Word(u64),
    Bits64(u64),
    Stored(Shape, &'a [Node], Place),
    Fields(Shape, &'a [Value]),
}

impl<'a> Part<'a> {
    #[inline]
    pub fn of(value: &'a Value) -> Part<'a> {
        Part::Word(value.bits())
    }

    /// # Safety
    /// `place` is initialised for `node`, and stays so for `'a`.
    #[inline(always)]
    pub unsafe fn read(mut node: &'a Node, place: Place) -> Part<'a> {
        // SAFETY: the node's slots are the place's.
        unsafe {
            if let Node::Union { selector, choices, .. } = node {
                node = &choices[selector.read(place)];
            }
            match node {
                Node::Word(slot) => Part::Word(place.word(*slot).load(Acquire)),
                Node::Scalar(slot, scalar) => read_scalar(*slot, scalar, place),
                Node::Coded(coded) => Part::Word(coded.entry(place)),
                Node::Compound(shape, fields) => Part::Stored(*shape, fields, place),
                Node::Constant(symbol) => Part::Word(u64::from(symbol.0)),
                Node::Empty | Node::Union { .. } => unreachable!("no value has an empty node, and unions are flat"),
            }
        }
    }

    /// `read` and then `to_value`, without a detour through memory for a scalar.
    ///
    /// # Safety
    /// As for `read`.
    #[inline(always)]
    pub unsafe fn load(node: &'a Node, place: Place, mutator: &Mutator) -> Value {
        // SAFETY: as the caller says. A scalar is never an object, so it has no count.
        unsafe {
            if let Node::Scalar(slot, scalar) = node
                && let Part::Word(bits) = read_scalar(*slot, scalar, place)
            {
                return Value::from_bits(bits);
            }
            Part::load_in_general(node, place, mutator)
        }
    }

    unsafe fn load_in_general(node: &'a Node, place: Place, mutator: &Mutator) -> Value {
        // SAFETY: as for `read`. A compound's place is initialised for each of its fields.
        unsafe {
            match node {
                Node::Word(slot) => Value::retain_bits(place.word(*slot).load(Acquire)),
                _ => match Part::read(node, place) {
                    Part::Stored(shape, fields, _) => mutator.buffer_stored(shape, fields, place),
                    part => part.to_value(mutator),
                },
            }
        }
    }

    #[inline]
    fn object(self) -> Option<Object<'a>> {
        let Part::Word(bits) = self else { return None };
        // SAFETY: what the part was read from keeps the object alive.
        unsafe { Object::from_bits(bits) }
    }

    /// Looks inside a boxed pattern or a record. One from another heap stays opaque.
    #[inline]
    pub fn open(self, mutator: &'a Mutator) -> Part<'a> {
        let Some((object, layout)) = self.object().map(Object::resolve) else { return self };
        match layout.form {
            _ if !std::ptr::eq(layout.heap, mutator.core()) => self,
            Form::Record(shape) => Part::Stored(shape, layout.fields(), Place::Block(object.base())),
            // SAFETY: an object of this form has that body.
            Form::Bits64 => Part::Bits64(unsafe { *object.body::<u64>() }),
            _ => self,
        }
    }

    /// The shape and the number of fields of an opened record.
    #[inline]
    pub fn shape(self) -> Option<(Shape, usize)> {
        match self {
            Part::Stored(shape, fields, _) => Some((shape, fields.len())),
            Part::Fields(shape, fields) => Some((shape, fields.len())),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn field(self, index: usize) -> Part<'a> {
        match self {
            // SAFETY: a compound's place is initialised for each of its fields.
            Part::Stored(_, fields, place) => unsafe { Part::read(&fields[index], place) },
            Part::Fields(_, fields) => Part::of(&fields[index]),
            _ => unreachable!("only records have fields"),
        }
    }

    /// An owning handle, buffering the value if it is stored flat.
    #[inline]
    pub fn to_value(self, mutator: &Mutator) -> Value {
        match self {
            // SAFETY: what the part was read from keeps the object alive.
            Part::Word(bits) => unsafe { Value::retain_bits(bits) },
            Part::Bits64(bits) => mutator.bits64(bits),
            Part::Stored(shape, ..) | Part::Fields(shape, _) => mutator.buffer(shape, self),
        }
    }

    /// The narrowest template that holds this value. A shape that recurs inside itself is buffered.
    pub fn template(self, mutator: &'a Mutator) -> Template {
        self.template_within(mutator, &mut SmallVec::new(), &mut { MAX_MELTED })
    }

    pub(crate) fn template_within(
        self,
        mutator: &'a Mutator,
        enclosing: &mut SmallVec<[Shape; MAX_DEPTH]>,
        room: &mut usize,
    ) -> Template {
        let part = self.open(mutator);
        match (part, part.shape()) {
            (_, Some((shape, count))) => {
                let earlier = enclosing.iter().position(|&outer| outer == shape);
                if let Some(start) = earlier.filter(|_| !part.is_flat(mutator, 2)) {
                    mutator.core().layouts.note_linked(&enclosing[start..]);
                    return Template::Word;
                }
                let is_jumbo = !enclosing.is_empty() && count > MAX_NESTED_FIELDS;
                if is_jumbo || enclosing.len() >= MAX_DEPTH {
                    return Template::Word;
                }
                if !enclosing.is_empty() && !take_room(room, count) {
                    return Template::Word;
                }
                enclosing.push(shape);
                let fields =
                    (0..count).map(|index| part.field(index).template_within(mutator, enclosing, room)).collect();
                enclosing.pop();
                Template::Compound(shape, fields)
            }
            (Part::Word(bits), _) => match (number_of(bits), symbol_of(bits), bits32_of(bits)) {
                (Some(number), ..) => Template::payload(Payload::of_number(number)),
                (_, Some(symbol), _) => Template::symbol(symbol),
                (.., Some(_)) => Template::payload(Payload::Bits32),
                _ => Template::Word,
            },
            _ => Template::payload(Payload::Bits64),
        }
    }

    /// Whether this is numbers all the way down, as a pair of pairs is and a tree's last node is not.
    fn is_flat(self, mutator: &'a Mutator, depth: usize) -> bool {
        let part = self.open(mutator);
        match (part, part.shape()) {
            (_, Some((_, count))) => depth > 0 && (0..count).all(|index| part.field(index).is_flat(mutator, depth - 1)),
            (Part::Word(bits), _) => number_of(bits).is_some(),
            _ => false,
        }
    }

    /// The first piece of this value that `node` cannot hold.
    #[inline(always)]
    pub fn misfit(self, node: &Node, mutator: &'a Mutator) -> Option<Part<'a>> {
        match node {
            Node::Word(_) => None,
            Node::Scalar(_, scalar) => encode(scalar, self.open(mutator)).is_none().then_some(self),
            _ => self.open(mutator).misfit_of_opened(node, mutator),
        }
    }

    fn misfit_of_opened(self, node: &Node, mutator: &'a Mutator) -> Option<Part<'a>> {
        match node {
            Node::Constant(symbol) if matches!(self, Part::Word(bits) if bits == u64::from(symbol.0)) => None,
            Node::Compound(shape, fields) if self.shape() == Some((*shape, fields.len())) => {
                fields.iter().enumerate().find_map(|(index, field)| self.field(index).misfit(field, mutator))
            }
            Node::Union { choices, .. } => self.misfit(&choices[self.choice(choices)], mutator),
            _ => Some(self),
        }
    }

    /// The only one of a union's choices that might hold this opened value.
    fn choice(self, choices: &[Node]) -> usize {
        let wanted = self.shape().map(|(shape, _)| shape);
        let suits = |choice: &Node| match (choice, self) {
            (Node::Compound(shape, _), _) => Some(*shape) == wanted,
            (Node::Constant(symbol), Part::Word(bits)) => bits == u64::from(symbol.0),
            _ => false,
        };
        choices.iter().position(suits).unwrap_or(0)
    }

    pub fn as_cause(self, mutator: &'a Mutator) -> Cause {
        if let Some((shape, _)) = self.open(mutator).shape() {
            return Cause::Record(shape);
        }
        let value = self.to_value(mutator);
        match value.kind() {
            crate::Kind::Number(number) => Cause::Number(number),
            crate::Kind::Symbol(symbol) => Cause::Symbol(symbol),
            crate::Kind::Text => Cause::Text(value.as_str().unwrap_or_default().chars().take(24).collect()),
            crate::Kind::Array => Cause::Array,
            _ => Cause::Other,
        }
    }

    /// Stores this value, dropping what the place held.
    ///
    /// # Safety
    /// The value fits `node`. `place` is in an unshared frame that this part was not read from, and its words are
    /// valid, if only zero.
    #[inline(always)]
    pub unsafe fn write(self, node: &Node, place: Place, mutator: &'a Mutator) {
        // SAFETY: the node's slots are the place's, and nobody else is looking at them.
        unsafe {
            match node {
                Node::Word(slot) => place.replace_word(*slot, self.to_value(mutator)),
                Node::Scalar(slot, scalar) => {
                    let (raw, channel) = encode(scalar, self.open(mutator)).expect("the value fits");
                    place.write_int(*slot, raw);
                    if slot.storage == Storage::Blocked {
                        *place.channel(*slot) = channel;
                    }
                }
                Node::Empty | Node::Constant(_) => {}
                _ => self.open(mutator).write_opened(node, place, mutator),
            }
        }
    }

    unsafe fn write_opened(self, node: &Node, place: Place, mutator: &'a Mutator) {
        // SAFETY: as for `write`.
        unsafe {
            match node {
                Node::Compound(_, fields) => {
                    fields.iter().enumerate().for_each(|(index, field)| self.field(index).write(field, place, mutator));
                }
                Node::Union { selector, choices, words } => {
                    // Dropped last, so that a destructor that panics finds the selector and the slots in agreement.
                    let take = |&word| Value::from_bits(place.address(word).cast::<u64>().replace(0));
                    let _old: SmallVec<[Value; 4]> = words.iter().map(take).collect();
                    let choice = self.choice(choices);
                    self.write(&choices[choice], place, mutator);
                    if let Some(code) = selector.code(choice) {
                        place.write_int(selector.slot, code);
                    }
                }
                _ => unreachable!("`write` handles the leaves"),
            }
        }
    }
}

/// Drops what the words under `node` hold, and zeroes them. A quasi-null stays, since it is no value.
///
/// # Safety
/// `place` is initialised for `node`, in an unshared frame.
pub unsafe fn clear(node: &Node, place: Place) {
    node.each_slot(&mut |slot| {
        // SAFETY: the slot is the place's.
        unsafe {
            if slot.storage == Storage::Word && !is_quasi_null(place.word(slot).load(Acquire)) {
                place.replace_word(slot, Value::default());
            }
        }
    });
}
