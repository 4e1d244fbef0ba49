//! Writing values into frames, and giving records blocks of their own.
//!
//! Each write has two halves. *Planning* makes every bet and loads everything that it needs, and changes nothing.
//! *Committing* has the effects, and makes no bet; its gifts must then be settled.

use super::emit::TRUSTED;
use super::frames::{bounds_of, fields_of, is_boolean};
use super::state::Owner;
use super::value::{Abs, Bounds, Ir, Row, View};
use super::{Specialiser, Step, Stop};
use crate::edge;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{self, FIRST_ADDRESS, Form, Layout, Node, Payload, Scalar, Slot, Storage};
use retroframe_heap::{Shape, Symbol};
use retroframe_vm::feedback::Kinds;
use std::rc::Rc;

/// How to get a word, with a count if it is an object.
pub enum WordPlan<'r> {
    Immediate(Ir),
    /// A string that the runtime keeps alive.
    Constant(Ir),
    Gift(Ir),
    Buffer(View<'r>),
    Block(&'r Layout, Vec<(Slot, Content<'r>)>),
    /// A record that the heap builds, since its layout may have to evolve.
    Evolving(Shape, Vec<WordPlan<'r>>),
}

pub enum Content<'r> {
    Scalar(Ir),
    Word(WordPlan<'r>),
}

pub type Writes<'r> = Vec<(Slot, Content<'r>)>;

impl<'r> Specialiser<'r> {
    /// Plans a word for any value. It never forks.
    pub fn plan_word(&mut self, value: &Abs<'r>) -> Step<WordPlan<'r>> {
        let value = match self.load_if_plain(value) {
            word @ Abs::Word(_) => word,
            other => self.state.known(&other),
        };
        Ok(match self.load_if_plain(&value) {
            Abs::Word(word) if self.state.facts(word).is_object == Some(false) => WordPlan::Immediate(word),
            Abs::Word(word) => WordPlan::Gift(word),
            Abs::Record(shape, fields) => self.plan_record(shape, &fields)?,
            Abs::View(view) => match view.node {
                Node::Compound(shape, _) => self.plan_record(*shape, &fields_of(view))?,
                Node::Scalar(..) => {
                    let forced = self.force(view);
                    self.plan_word(&forced)?
                }
                _ => WordPlan::Buffer(view),
            },
            Abs::Int(int) if int.is_small => {
                let int = Abs::Int(self.narrow(int, Bounds::INT32));
                WordPlan::Immediate(self.box_scalar(&int))
            }
            scalar if scalar.is_const_string() => WordPlan::Constant(self.box_scalar(&scalar)),
            scalar => WordPlan::Immediate(self.box_scalar(&scalar)),
        })
    }

    fn plan_record(&mut self, shape: Shape, fields: &Rc<[Abs<'r>]>) -> Step<WordPlan<'r>> {
        let layout = raw::shape_layout(&self.runtime.heap, shape).expect("every shape comes from this heap");
        let (record, mut writes) = (Abs::Record(shape, fields.clone()), Vec::new());
        if self.surely_fits(&record, &layout.root) || !self.request.is_cautious {
            match self.plan_writes(&record, &layout.root, None, &mut writes) {
                Err(Stop::Unsupported) => {}
                planned => return planned.map(|()| WordPlan::Block(layout, writes)),
            }
        }
        Ok(WordPlan::Evolving(shape, fields.iter().map(|field| self.plan_word(field)).collect::<Step<_>>()?))
    }

    /// Whether a value can be stored without any bet.
    pub fn surely_fits(&self, value: &Abs<'r>, node: &Node) -> bool {
        match (self.state.known(value), node) {
            (_, Node::Word(_)) => true,
            (Abs::View(view), _) if std::ptr::eq(view.node, node) => true,
            (Abs::Record(shape, fields), Node::Compound(same, nodes)) => {
                shape == *same && fields.iter().zip(nodes).all(|(field, node)| self.surely_fits(field, node))
            }
            (value, Node::Scalar(_, scalar)) => match scalar.payload {
                Some(Payload::Double) => value.is_number(),
                Some(Payload::Int(range)) => value.bounds().is_some_and(|bounds| bounds_of(range).contains(bounds)),
                _ => matches!(value, Abs::Boolean(_)) && is_boolean(scalar),
            },
            _ => false,
        }
    }

    /// Plans to store a value through `node`, betting that it fits. What `place` is known to hold already is left out.
    pub fn plan_writes(
        &mut self,
        value: &Abs<'r>,
        node: &'r Node,
        place: Option<View<'r>>,
        writes: &mut Writes<'r>,
    ) -> Step {
        let known = self.state.known(value);
        if let Some(here) = place.map(|place| Abs::View(place.at(node)))
            && (*value == here || (!super::value::has_words(node) && known == self.state.known(&here)))
        {
            return Ok(());
        }
        match node {
            Node::Empty => return self.misfit(),
            Node::Word(slot) => writes.push((*slot, Content::Word(self.plan_word(value)?))),
            Node::Constant(symbol) => {
                _ = self.encode(&known, &Scalar { payload: None, symbols: [*symbol].into_iter().collect() })?
            }
            Node::Scalar(slot, scalar) => writes.push((*slot, Content::Scalar(self.encode(&known, scalar)?))),
            Node::Compound(shape, nodes) => {
                let fields = self.fields_to_melt(&known, *shape)?;
                fields.iter().zip(nodes).try_for_each(|(field, node)| self.plan_writes(field, node, place, writes))?;
            }
            Node::Union { tag, choices, words } => {
                let shape = match &known {
                    Abs::Record(shape, _) | Abs::View(View { node: Node::Compound(shape, _), .. }) => Some(*shape),
                    Abs::Word(word) if self.state.facts(*word).is_object != Some(false) => {
                        match self.state.facts(*word).layout {
                            Some(Layout { form: Form::Record(shape), .. }) => Some(*shape),
                            _ => return Err(Stop::Unsupported),
                        }
                    }
                    Abs::View(View { node: Node::Union { .. }, .. }) => return Err(Stop::Unsupported),
                    _ => None,
                };
                let is_choice =
                    |choice: &Node| shape == if let Node::Compound(shape, _) = choice { Some(*shape) } else { None };
                let Some(choice) = choices.iter().position(is_choice) else { return self.misfit() };
                let used = choices[choice].words();
                writes.push((*tag, Content::Scalar(self.int(choice as i64))));
                for &idle in words.iter().filter(|word| !used.contains(word)) {
                    writes.push((idle, Content::Word(WordPlan::Immediate(self.int(0)))));
                }
                self.plan_writes(&known, &choices[choice], None, writes)?;
            }
        }
        Ok(())
    }

    /// A value cannot fit. The interpreter will evolve the layout, unless that has been tried often enough.
    fn misfit<T>(&mut self) -> Step<T> {
        if self.request.is_cautious { Err(Stop::Unsupported) } else { self.give_up() }
    }

    fn fields_to_melt(&mut self, value: &Abs<'r>, shape: Shape) -> Step<Rc<[Abs<'r>]>> {
        match self.load_if_plain(value) {
            Abs::Record(same, fields) if same == shape => Ok(fields),
            Abs::View(view @ View { node: Node::Compound(same, _), .. }) if *same == shape => Ok(fields_of(view)),
            Abs::View(_) => Err(Stop::Unsupported),
            Abs::Word(frame) => {
                let known = self.state.facts(frame).layout;
                let layout =
                    known.or(raw::shape_layout(&self.runtime.heap, shape)).expect("every shape comes from this heap");
                if layout.form != Form::Record(shape) || layout.fields().contains(&Node::Empty) {
                    return self.misfit();
                } else if known.is_none() {
                    self.establish_layout_among(frame, &[layout], false)?;
                }
                Ok(fields_of(View { frame, layout, row: Row::Const(1), node: &layout.root }))
            }
            _ => self.misfit(),
        }
    }

    /// What a scalar slot should hold for a value.
    fn encode(&mut self, value: &Abs<'r>, scalar: &Scalar) -> Step<Ir> {
        let value = match self.load_if_plain(value) {
            Abs::View(view) => match view.node {
                Node::Scalar(slot, same) if same == scalar => return Ok(self.load_slot(view, *slot)),
                Node::Scalar(..) => self.force(view),
                _ => return Err(Stop::Unsupported),
            },
            loaded => self.state.known(&loaded),
        };
        match (&value, scalar.payload) {
            (Abs::Const(bits @ ..FIRST_ADDRESS), _) => self.encode_symbol(Symbol(*bits as u16), scalar),
            (Abs::Boolean(_), None) if is_boolean(scalar) => Ok(self.box_scalar(&value)),
            (Abs::Boolean(_), _) => {
                let word = self.box_scalar(&value);
                self.encode_word(word, scalar, false)
            }
            (&Abs::Word(word), Some(Payload::Int(_) | Payload::Double)) if scalar.symbols.is_empty() => {
                let is_narrow =
                    matches!(scalar.payload, Some(Payload::Int(range)) if Bounds::INT32.contains(bounds_of(range)));
                let number = self.unbox_number(word, if is_narrow { Kinds::INT32 } else { Kinds::NUMBER });
                self.encode(&number, scalar)
            }
            (&Abs::Word(word), _) => self.encode_word(word, scalar, scalar.payload.is_some()),
            (_, Some(Payload::Double)) if value.is_number() => Ok(self.as_double(&value)),
            (&Abs::Float(double), Some(Payload::Int(range))) => Ok(self.exact_int(double, bounds_of(range)).ir),
            (_, Some(Payload::Int(range))) if value.bounds().is_some() => {
                let int = self.as_int(&value);
                Ok(self.narrow(int, bounds_of(range)).ir)
            }
            (&Abs::Bits32(bits), Some(Payload::Bits32)) => Ok(bits),
            (&Abs::Const(bits), Some(Payload::Bits32)) if value.const_bits32().is_some() => Ok(self.int(bits as i64)),
            _ => self.misfit(),
        }
    }

    fn encode_symbol(&mut self, symbol: Symbol, scalar: &Scalar) -> Step<Ir> {
        let Some((code, _)) = raw::encode_symbol(scalar, symbol) else { return self.misfit() };
        let code = self.int(code);
        Ok(if scalar.payload == Some(Payload::Double) { self.cast(F64, code) } else { code })
    }

    /// Encodes a word by testing for each thing that the slot can hold. Nothing learned here outlasts its branch.
    fn encode_word(&mut self, word: Ir, scalar: &Scalar, may_be_payload: bool) -> Step<Ir> {
        if scalar.holds_every_symbol() {
            self.guard_that(IntCC::UnsignedLessThan, word, FIRST_ADDRESS as i64);
            return Ok(word);
        }
        let exit = self.checkpoint();
        let (done, content) = self.meeting(if scalar.payload == Some(Payload::Double) { F64 } else { I64 });
        for &symbol in &scalar.symbols {
            let (is_symbol, code) =
                (self.compare(IntCC::Equal, word, symbol.0.into()), self.encode_symbol(symbol, scalar)?);
            self.branch_off(is_symbol, done, &[code]);
        }
        if may_be_payload {
            let class = if scalar.payload == Some(Payload::Bits32) { ClassId::U32 } else { ClassId::NUMBER };
            let (is_payload, refinements) = (self.is_of_immediate_class(word, class), self.state.refinements.len());
            self.guard(is_payload);
            let payload = if class == ClassId::U32 { Abs::Bits32(word) } else { Abs::Float(self.double_in(word)) };
            let encoded = self.encode(&payload, scalar)?;
            self.state.refinements.truncate(refinements);
            self.jump(done, &[encoded]);
        } else {
            self.jump(exit, &[]);
        }
        self.state.block = done;
        Ok(content)
    }

    /// Carries out a plan. The word has a count that is the caller's to hand on, once gifts are settled.
    pub fn commit_word(&mut self, plan: WordPlan<'r>) -> Ir {
        if !matches!(plan, WordPlan::Immediate(_)) {
            self.before_effect();
        }
        match plan {
            WordPlan::Immediate(word) => word,
            WordPlan::Constant(word) => {
                self.retain_bits(word, Some(true));
                word
            }
            WordPlan::Gift(word) => {
                self.gifts.push(word);
                word
            }
            WordPlan::Buffer(view) => self.buffer(view),
            WordPlan::Block(layout, writes) => {
                let contents = self.commit_contents(writes);
                let frame = self.allocate(layout);
                self.write_slots(View { frame, layout, row: Row::Const(1), node: &layout.root }, &contents);
                frame
            }
            WordPlan::Evolving(shape, fields) => {
                let words: Vec<Ir> = fields.into_iter().map(|field| self.commit_word(field)).collect();
                // The heap may drop what it is given, so those counts cannot wait to be settled.
                self.pay_gifts();
                self.store_slots(0, &words);
                let (shape, count) = (self.keep(shape), self.int(words.len() as i64));
                self.call_for_word(edge::make_record as _, &[self.context, shape, count])
            }
        }
    }

    /// Carries out a plan for a word that the unit will own.
    pub fn owned_word(&mut self, plan: WordPlan<'r>) -> Ir {
        let layout = if let WordPlan::Block(layout, _) = plan { Some(layout) } else { None };
        let word = self.commit_word(plan);
        let facts = self.state.add_word(word, Owner::Unit);
        layout.into_iter().for_each(|layout| facts.set_layout(layout));
        word
    }

    pub fn commit_contents(&mut self, writes: Writes<'r>) -> Vec<(Slot, Ir)> {
        let commit = |(slot, content)| match content {
            Content::Scalar(scalar) => (slot, scalar),
            Content::Word(plan) => (slot, self.commit_word(plan)),
        };
        writes.into_iter().map(commit).collect()
    }

    pub fn write_slots(&mut self, place: View<'r>, contents: &[(Slot, Ir)]) {
        for &(slot, content) in contents {
            let (base, offset) = self.slot_address(place, slot);
            match slot.storage {
                Storage::I8 | Storage::U8 => self.ins().istore8(TRUSTED, content, base, offset),
                Storage::I16 | Storage::U16 => self.ins().istore16(TRUSTED, content, base, offset),
                Storage::I32 | Storage::U32 => self.ins().istore32(TRUSTED, content, base, offset),
                _ => self.ins().store(TRUSTED, content, base, offset),
            };
        }
    }
}
