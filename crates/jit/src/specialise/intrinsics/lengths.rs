//! Making arrays, and changing their lengths.

use crate::edge;
use crate::specialise::emit::TRUSTED;
use crate::specialise::frames::Container;
use crate::specialise::hoist::Hoist;
use crate::specialise::state::Owner;
use crate::specialise::value::{Abs, Bounds, Int, Ir, Row, View};
use crate::specialise::{Specialiser, Step, Stop};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_heap::raw::{self, Node, offset};
use retroframe_vm::feedback::{self, Kinds, LONG};
use retroframe_vm::primitives::MAX_FIXED_LENGTH;

impl<'r> Specialiser<'r> {
    pub(super) fn array_site(&self) -> Abs<'r> {
        Abs::of(&Value::bits32(raw::array_layout_at(&self.runtime.heap, &self.state.frame().feedback().site).id))
    }

    /// Bets that the site's layout stays as it is now.
    pub(super) fn empty_array(&mut self, site: &Abs<'r>, capacity: &Abs<'r>) -> Step<Abs<'r>> {
        let id = self.state.known(site).const_bits32().filter(|_| !self.request.is_cautious);
        let layout = id.and_then(|id| raw::layout_by_id(&self.runtime.heap, id)).ok_or(Stop::Unsupported)?.latest();
        let capacity = self.whole(capacity, Kinds::INT32)?;
        if self.sweep() {
            return self.start_again();
        }
        let capacity = self.as_int(&capacity).ir;
        self.before_effect();
        let array = self.allocate_array(layout, capacity);
        self.before_effect();
        let zero = self.as_int(&Abs::number(0.0));
        let facts = self.state.add_word(array, Owner::Unit);
        facts.set_layout(layout);
        (facts.is_unshared, facts.length) = (true, Some(zero));
        Ok(Abs::Word(array))
    }

    pub(super) fn is_short(&mut self, length: &Abs<'r>) -> Step<Abs<'r>> {
        let seen = self.state.frame().feedback();
        if seen.has(LONG) {
            return Ok(Abs::boolean(false));
        }
        let lengths = (0..=MAX_FIXED_LENGTH).filter(|&length| seen.has(feedback::short_length(length)));
        let length = self.pin(length, lengths.map(|length| length as i64))?;
        if (0..=MAX_FIXED_LENGTH as i64).contains(&length) { Ok(Abs::boolean(true)) } else { self.give_up() }
    }

    pub(super) fn short_array(&mut self, length: &Abs<'r>, value: &Abs<'r>) -> Step<Abs<'r>> {
        let length = self.state.known(length).const_whole().ok_or(Stop::Unsupported)? as usize;
        Ok(Abs::Record(
            self.runtime.shapes.short_array(length).ok_or(Stop::Unsupported)?,
            vec![value.clone(); length].into(),
        ))
    }

    pub(super) fn push_element(
        &mut self,
        array: &Abs<'r>,
        value: &Abs<'r>,
        args: &[Operand],
        results: &[Dest],
    ) -> Step {
        let Container::Columns(frame, layout) = self.open(array, Some(ClassId::ARRAY))? else {
            return Err(Stop::Unsupported);
        };
        if layout.root == Node::Empty {
            return Err(Stop::Unsupported);
        }
        self.resolve_for(value, layout)?;
        self.claim(frame, args)?;
        let mut writes = Vec::new();
        self.plan_writes(value, &layout.root, None, &mut writes)?;
        let length = self.length(frame);
        self.make_room(frame, length.ir);
        self.before_effect();
        let contents = self.commit_contents(writes);
        let longer = Int::new(self.ins().iadd_imm_s(length.ir, 1), Bounds::new(1, Bounds::LENGTH.high));
        self.write_slots(View { frame, layout, row: Row::Dynamic(longer.ir), node: &layout.root }, &contents);
        self.ins().istore32(TRUSTED, longer.ir, frame, offset::ARRAY_LENGTH);
        self.state.facts_mut(frame).length = Some(longer);
        self.wishes.push((frame, Hoist::Resized));
        self.finish(args, [(results[0], array.clone())])?;
        // The result may have no register, but the array holds the gifts.
        self.hold(std::slice::from_ref(array), Self::settle);
        Ok(())
    }

    /// Grows an array that is full. The program cannot tell, so this counts as no effect.
    fn make_room(&mut self, array: Ir, length: Ir) {
        let has_room = |this: &mut Self| {
            let capacity = this.ins().uload32(TRUSTED, array, offset::ARRAY_CAPACITY);
            this.ins().icmp(IntCC::UnsignedLessThan, length, capacity)
        };
        self.checkpoint();
        let (roomy, done) = (has_room(self), self.new_block());
        self.unless(roomy, done, &[]);
        self.call_helper(edge::grow as _, &[self.context, array], None);
        let grew = has_room(self);
        self.guard(grew);
        self.arrive(done, &[]);
        self.state.facts_mut(array).columns.clear();
        self.state.words.iter_mut().for_each(|facts| _ = facts.source.take_if(|(frame, _)| *frame == array));
    }

    pub(super) fn truncate(&mut self, array: &Abs<'r>, length: &Abs<'r>, args: &[Operand], results: &[Dest]) -> Step {
        let frame = match self.open(array, Some(ClassId::ARRAY))? {
            Container::Columns(frame, layout) if layout.words.is_empty() => frame,
            _ => return Err(Stop::Unsupported),
        };
        self.claim(frame, args)?;
        let length = self.whole(length, Kinds::INT32)?;
        let (shorter, old) = (self.as_int(&length), self.length(frame));
        let is_shorter = self.ins().icmp(IntCC::UnsignedLessThanOrEqual, shorter.ir, old.ir);
        self.guard(is_shorter);
        self.before_effect();
        self.finish(args, [(results[0], array.clone())])?;
        self.detach(frame, false);
        self.ins().istore32(TRUSTED, shorter.ir, frame, offset::ARRAY_LENGTH);
        self.state.facts_mut(frame).length = Some(Int::new(shorter.ir, shorter.bounds.meet(Bounds::LENGTH)));
        self.wishes.push((frame, Hoist::Resized));
        self.state.rows_in_bounds.retain(|&(other, _)| other != frame);
        Ok(())
    }
}
