//! Reading and writing the elements of arrays. A record is updated by making a new one, in registers; columns are written in place.

use crate::edge;
use crate::specialise::frames::Container;
use crate::specialise::hoist::Hoist;
use crate::specialise::state::Owner;
use crate::specialise::value::{Abs, Int, Ir, View, has_words};
use crate::specialise::{Specialiser, Step, Stop};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Shape;
use retroframe_heap::raw::{Form, Layout, Node, Storage, offset};
use retroframe_vm::feedback::{COPIED, Kinds, SHARED};

/// A record with more fields is not worth a path for each.
pub(super) const MAX_FORKED_FIELDS: usize = 8;

impl<'r> Specialiser<'r> {
    pub(super) fn open(&mut self, value: &Abs<'r>, class: Option<ClassId>) -> Step<Container<'r>> {
        let shapes = &self.runtime.shapes;
        self.container(value, |form| match form {
            Form::Record(shape) => class.is_none_or(|class| shapes.info(shape).class() == class),
            _ => form == Form::Array && class.is_none_or(|class| class == ClassId::ARRAY),
        })
    }

    pub(super) fn size_of(&mut self, frame: &Abs<'r>, is_array: bool) -> Step<Abs<'r>> {
        Ok(match self.open(frame, is_array.then_some(ClassId::ARRAY))? {
            Container::Fields(_, fields) => Abs::number(fields.len() as f64),
            Container::Columns(array, _) => Abs::Int(self.length(array)),
        })
    }

    /// Makes a whole number a constant, forking among `choices`.
    pub(super) fn pin(&mut self, value: &Abs<'r>, choices: impl Iterator<Item = i64>) -> Step<i64> {
        let whole = self.whole(value, Kinds::INT32)?;
        if let Abs::Int(int) = whole {
            let choices: Vec<i64> =
                choices.filter(|choice| (int.bounds.low..=int.bounds.high).contains(choice)).collect();
            let known = self.state.known(value);
            let learn = |this: &mut Self, &choice: &i64| this.state.refine(&known, Abs::number(choice as f64));
            self.fork(&choices, false, |this, &choice| this.compare(IntCC::Equal, int.ir, choice), learn)?;
        }
        self.state.known(value).const_whole().ok_or(Stop::Unsupported)
    }

    /// The position, from zero, of a record's field.
    pub(super) fn field_position(&mut self, index: &Abs<'r>, count: usize) -> Step<usize> {
        if count > MAX_FORKED_FIELDS && self.state.known(index).const_whole().is_none() {
            return Err(Stop::Unsupported);
        }
        match self.pin(index, 1..=count as i64)? {
            index if (1..=count as i64).contains(&index) => Ok(index as usize - 1),
            _ => self.give_up(),
        }
    }

    pub(super) fn get_element(&mut self, frame: &Abs<'r>, index: &Abs<'r>, is_array: bool) -> Step<Abs<'r>> {
        match self.open(frame, is_array.then_some(ClassId::ARRAY))? {
            Container::Fields(_, fields) => match self.select_field(&fields, index)? {
                Some(selected) => Ok(selected),
                None => {
                    let position = self.field_position(index, fields.len())?;
                    Ok(self.load_if_plain(&fields[position]))
                }
            },
            Container::Columns(array, layout) => {
                let row = self.row(array, index)?;
                self.element(array, layout, row)
            }
        }
    }

    /// Picks among a record's numbers without branching.
    fn select_field(&mut self, fields: &[Abs<'r>], index: &Abs<'r>) -> Step<Option<Abs<'r>>> {
        let Abs::Int(index) = self.whole(index, Kinds::INT32)? else { return Ok(None) };
        let mut known = |field: &Abs<'r>| {
            Some(self.load_if_plain(field)).map(|loaded| self.state.known(&loaded)).filter(Abs::is_number)
        };
        let numbers = fields.iter().take(MAX_FORKED_FIELDS + 1).map(&mut known).collect::<Option<Vec<_>>>();
        let Some(numbers) = numbers.filter(|numbers| (1..=MAX_FORKED_FIELDS).contains(&numbers.len())) else {
            return Ok(None);
        };
        let count = self.as_int(&Abs::number(numbers.len() as f64));
        self.guard_index(index, count);
        // A NaN that is not picked must still be found.
        self.check_doubles();
        let bounds = numbers.iter().map(Abs::bounds).reduce(|a, b| Some(a?.hull(b?))).flatten();
        let choices: Vec<Ir> = numbers
            .iter()
            .map(|number| if bounds.is_some() { self.as_int(number).ir } else { self.as_double(number) })
            .collect();
        let picked = choices.iter().zip(1..).skip(1).fold(choices[0], |others, (&choice, position)| {
            let is_it = self.compare(IntCC::Equal, index.ir, position);
            self.ins().select(is_it, choice, others)
        });
        Ok(Some(bounds.map_or(Abs::Float(picked), |bounds| Abs::Int(Int::new(picked, bounds)))))
    }

    pub fn guard_unshared(&mut self, array: Ir) {
        if !self.state.facts(array).is_unshared {
            self.wishes.push((array, Hoist::Unshared));
            let count = self.load(I32, array, offset::COUNT);
            self.guard_that(IntCC::Equal, count, 1);
            self.state.facts_mut(array).is_unshared = true;
        }
    }

    /// Makes sure that this path may write to an array, the first of `args`. Other paths call the primitive.
    pub(super) fn claim(&mut self, array: Ir, args: &[Operand]) -> Step {
        if self.is_only_holder(array, args)? { Ok(()) } else { Err(Stop::Unsupported) }
    }

    /// Forks, if need be, on whether the first of `args` has the only count on an array.
    fn is_only_holder(&mut self, array: Ir, args: &[Operand]) -> Step<bool> {
        if self.sweep() {
            return self.start_again();
        }
        let facts = self.state.facts(array);
        let is_ours = facts.owner == Owner::Unit
            && self.operand(args[0]) == Abs::Word(array)
            && matches!(args[0], Operand::Last(_));
        if !is_ours || self.state.mentions(array) > 1 {
            return Err(Stop::Unsupported);
        } else if facts.may_be_shared {
            return Ok(false);
        }
        if !facts.is_unshared && (self.state.frame().feedback().has(SHARED) || self.request.is_cautious) {
            let count = self.load(I32, array, offset::COUNT);
            let learn = |this: &mut Self, &is_unshared: &bool| {
                let facts = this.state.facts_mut(array);
                (facts.is_unshared, facts.may_be_shared) = (is_unshared, !is_unshared);
            };
            self.fork(&[true, false], true, |this, _| this.compare(IntCC::Equal, count, 1), learn)?;
        }
        self.guard_unshared(array);
        Ok(true)
    }

    /// Forks on the choice that a value is, if the array tells choices apart.
    pub(super) fn resolve_for(&mut self, value: &Abs<'r>, layout: &Layout) -> Step {
        match (self.state.known(value), &layout.root) {
            (Abs::View(View { node: Node::Union { .. }, .. }), Node::Union { .. } | Node::Compound(..)) => {
                self.resolve(value).map(drop)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn set_element(
        &mut self,
        array: &Abs<'r>,
        index: &Abs<'r>,
        value: &Abs<'r>,
        args: &[Operand],
        results: &[Dest],
    ) -> Step {
        let (frame, layout) = match self.open(array, Some(ClassId::ARRAY))? {
            Container::Fields(shape, fields) => {
                let position = self.field_position(index, fields.len())?;
                return self.finish(args, [(results[0], with_field(shape, &fields, position, value.clone()))]);
            }
            Container::Columns(frame, layout) => (frame, layout),
        };
        self.resolve_for(value, layout)?;
        let is_trailed = !self.is_only_holder(frame, args)?;
        let may_be_copied = self.state.frame().feedback().has(COPIED) || self.request.is_cautious;
        if is_trailed && (may_be_copied || !layout.words.is_empty()) {
            return Err(Stop::Unsupported);
        }
        let (row, mut writes) = (self.row(frame, index)?, Vec::new());
        let place = View { frame, layout, row, node: &layout.root };
        self.plan_writes(value, &layout.root, Some(place), &mut writes)?;
        if is_trailed {
            // The program cannot tell that a row was logged, so this counts as no effect.
            let row = self.row_number(row);
            let is_claimed = self.call_for_word(edge::claim_row as _, &[self.context, frame, row]);
            self.guard_that(IntCC::NotEqual, is_claimed, 0);
        }
        self.before_effect();
        let contents = self.commit_contents(writes);
        self.finish(args, [(results[0], array.clone())])?;
        // The result may have no register, but the array must outlive the write.
        self.hold(std::slice::from_ref(array), |this| {
            this.settle();
            let words: Vec<_> =
                contents.iter().map(|&(slot, _)| slot).filter(|slot| slot.storage == Storage::Word).collect();
            this.detach(frame, !words.is_empty());
            let old: Vec<Ir> = words.into_iter().map(|slot| this.load_slot(place, slot)).collect();
            this.write_slots(place, &contents);
            old.into_iter().for_each(|word| this.release_bits(word, None));
        });
        Ok(())
    }

    pub(super) fn take_element(
        &mut self,
        array: &Abs<'r>,
        index: &Abs<'r>,
        args: &[Operand],
        results: &[Dest],
    ) -> Step {
        let (value, rest) = match self.open(array, Some(ClassId::ARRAY))? {
            Container::Fields(shape, fields) => {
                let position = self.field_position(index, fields.len())?;
                self.take_from(shape, &fields, position)
            }
            Container::Columns(frame, layout) if layout.words.is_empty() => {
                let row = self.row(frame, index)?;
                (self.element(frame, layout, row)?, array.clone())
            }
            Container::Columns(frame, layout) => {
                if has_union_with_words(&layout.root) {
                    return Err(Stop::Unsupported);
                }
                self.claim(frame, args)?;
                let row = self.row(frame, index)?;
                self.before_effect();
                self.detach(frame, true);
                (self.move_out(View { frame, layout, row, node: &layout.root }), array.clone())
            }
        };
        self.finish(args, [(results[0], value), (results[1], rest)])
    }

    /// Takes over the counts that a row holds, leaving its words zero. The rest stays where it is.
    fn move_out(&mut self, view: View<'r>) -> Abs<'r> {
        match view.node {
            Node::Word(slot) => {
                let (word, zero) = (self.load_slot(view, *slot), self.int(0));
                self.write_slots(view, &[(*slot, zero)]);
                Abs::Word(self.state.add_word(word, Owner::Unit).word)
            }
            Node::Compound(shape, fields) if has_words(view.node) => {
                Abs::Record(*shape, fields.iter().map(|field| self.move_out(view.at(field))).collect())
            }
            _ => Abs::View(view),
        }
    }

    pub(super) fn take_from(&mut self, shape: Shape, fields: &[Abs<'r>], position: usize) -> (Abs<'r>, Abs<'r>) {
        let value = self.load_if_plain(&fields[position]);
        let hollow = self.hollow(&value);
        (value, with_field(shape, fields, position, hollow))
    }
}

pub(super) fn with_field<'r>(shape: Shape, fields: &[Abs<'r>], position: usize, value: Abs<'r>) -> Abs<'r> {
    let mut fields = fields.to_vec();
    fields[position] = value;
    Abs::Record(shape, fields.into())
}

fn has_union_with_words(node: &Node) -> bool {
    match node {
        Node::Union { words, .. } => !words.is_empty(),
        Node::Compound(_, fields) => fields.iter().any(has_union_with_words),
        _ => false,
    }
}
