//! Finding out what a value is: by a guard where the interpreter saw one thing, by forking where it saw several.

use super::state::{Facts, Owner};
use super::value::{Abs, Ir};
use super::{Specialiser, Step, Stop};
use crate::edge;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use retroframe_compiler::program::{ClassId, ClassKind};
use retroframe_heap::raw::{self, BITS32_TAG, FIRST_ADDRESS, Layout, Node, Payload, offset};
use retroframe_vm::feedback::MANY_LAYOUTS;

impl<'r> Specialiser<'r> {
    /// Forks once for each case whose `test` holds first. This path takes the first; the others run the instruction
    /// again. If the cases are not `exhaustive`, the rest is a failed bet.
    pub fn fork<Case>(
        &mut self,
        cases: &[Case],
        exhaustive: bool,
        test: impl Fn(&mut Self, &Case) -> Ir,
        learn: impl Fn(&mut Self, &Case),
    ) -> Step {
        let Some((last, earlier)) = cases.split_last() else { return self.give_up() };
        let mut paths = Vec::new();
        for case in earlier {
            let (holds, taken) = (test(self, case), self.new_block());
            self.branch_off(holds, taken, &[]);
            let rest = self.state.clone();
            self.state.block = taken;
            learn(self, case);
            paths.push(std::mem::replace(&mut self.state, rest));
        }
        if !exhaustive {
            let holds = test(self, last);
            self.guard(holds);
        }
        learn(self, last);
        paths.push(self.take_state());
        self.forks.extend(paths.drain(1..).rev());
        self.state = paths.remove(0);
        Ok(())
    }

    /// Runs the instruction again, because the registers that it has read have changed.
    pub fn start_again<T>(&mut self) -> Step<T> {
        let state = self.take_state();
        self.forks.push(state);
        Err(Stop::Ended)
    }

    /// The class of a value, if it is known without any code.
    pub fn class_of(&self, value: &Abs<'r>) -> Option<ClassId> {
        let value = self.state.known(value);
        match value {
            Abs::Int(_) | Abs::Float(_) => Some(ClassId::NUMBER),
            Abs::Bits32(_) => Some(ClassId::U32),
            Abs::Boolean(_) => None,
            Abs::Word(word) => self.state.facts(word).class,
            Abs::Record(shape, _) => Some(self.runtime.shapes.info(shape).class()),
            Abs::View(view) => {
                self.classes_in(view.node).filter(|classes| classes.len() == 1).map(|classes| classes[0])
            }
            Abs::Const(_) if value.is_const_string() => Some(ClassId::STRING),
            Abs::Const(_) if value.const_bits32().is_some() => Some(ClassId::U32),
            Abs::Const(_) => value.const_singleton().or(Some(ClassId::NUMBER)),
        }
    }

    /// The classes that a node can hold, if they are few.
    pub fn classes_in(&self, node: &Node) -> Option<Vec<ClassId>> {
        Some(match node {
            Node::Empty | Node::Word(_) => return None,
            Node::Constant(symbol) => vec![ClassId(symbol.0.into())],
            Node::Scalar(_, scalar) if scalar.holds_every_symbol() => return None,
            Node::Scalar(_, scalar) => {
                let payload = scalar
                    .payload
                    .map(|payload| if payload == Payload::Bits32 { ClassId::U32 } else { ClassId::NUMBER });
                payload.into_iter().chain(scalar.symbols.iter().map(|symbol| ClassId(symbol.0.into()))).collect()
            }
            Node::Compound(shape, _) => vec![self.runtime.shapes.info(*shape).class()],
            Node::Union { choices, .. } => {
                choices.iter().map(|choice| self.classes_in(choice)).collect::<Option<Vec<_>>>()?.concat()
            }
        })
    }

    /// A value with no choice left in it: not a view, unless of a record.
    pub fn resolve(&mut self, value: &Abs<'r>) -> Step<Abs<'r>> {
        self.resolve_among(value, &|_| true)
    }

    /// Like `resolve`, but bets against the choices of a union that have no class that `is_expected`.
    fn resolve_among(&mut self, value: &Abs<'r>, is_expected: &dyn Fn(ClassId) -> bool) -> Step<Abs<'r>> {
        loop {
            let known = self.state.known(value);
            let known = self.load_if_plain(&known);
            let Abs::View(view) = known else { return Ok(self.state.known(&known)) };
            match view.node {
                Node::Compound(..) => return Ok(known),
                Node::Scalar(slot, scalar) => {
                    let content = self.load_slot(view, *slot);
                    let cases: Vec<_> = [None].into_iter().chain(scalar.symbols.iter().copied().map(Some)).collect();
                    let is_case = |case: &Option<retroframe_heap::Symbol>| {
                        is_expected(case.map_or(ClassId::NUMBER, |symbol| ClassId(symbol.0.into())))
                    };
                    let expected: Vec<_> = cases.iter().copied().filter(is_case).collect();
                    let learn = |this: &mut Self, case: &Option<retroframe_heap::Symbol>| {
                        let value =
                            case.map_or_else(|| Self::payload(scalar, content), |symbol| Abs::Const(symbol.0.into()));
                        this.state.refine(&known, value);
                    };
                    self.fork(
                        &expected,
                        expected.len() == cases.len(),
                        |this, &case| this.holds(scalar, content, case),
                        learn,
                    )?;
                }
                Node::Union { tag, choices, .. } => {
                    let tag = self.load_slot(view, *tag);
                    let is_case = |&index: &usize| {
                        self.classes_in(&choices[index]).is_none_or(|classes| classes.into_iter().any(is_expected))
                    };
                    let expected: Vec<usize> = (0..choices.len()).filter(is_case).collect();
                    let learn = |this: &mut Self, &index: &usize| {
                        this.state.refine(&known, Abs::View(view.at(&choices[index])))
                    };
                    self.fork(
                        &expected,
                        expected.len() == choices.len(),
                        |this, &index| this.compare(IntCC::Equal, tag, index as i64),
                        learn,
                    )?;
                }
                Node::Empty | Node::Constant(_) | Node::Word(_) => return self.give_up(),
            }
        }
    }

    /// Like `resolve`, for an instruction that has only seen numbers there.
    pub fn resolve_number(&mut self, value: &Abs<'r>) -> Step<Abs<'r>> {
        self.resolve_among(value, &|class| class == ClassId::NUMBER)
    }

    /// Makes the class of a value known, forking among `classes`.
    pub fn classify(&mut self, value: &Abs<'r>, classes: &[ClassId]) -> Step {
        let value = self.resolve_among(value, &|class| classes.contains(&class))?;
        match value {
            _ if self.class_of(&value).is_some() => Ok(()),
            Abs::Boolean(truth) => {
                let learn = |this: &mut Self, &holds: &bool| this.state.refine(&value, Abs::boolean(holds));
                self.fork(&[true, false], true, |_, _| truth, learn)
            }
            Abs::Word(word) => self.classify_word(word, classes),
            _ => Err(Stop::Unsupported),
        }
    }

    fn classify_word(&mut self, word: Ir, classes: &[ClassId]) -> Step {
        let facts = self.state.facts(word);
        let classes: Vec<ClassId> = classes.iter().copied().filter(|&class| !facts.excludes(class)).collect();
        let seen = self.seen_layouts();
        let has_class = |layout: &&'r Layout| classes.contains(&ClassId(layout.class.into()));
        let layouts: Vec<&'r Layout> = seen.iter().copied().filter(has_class).collect();
        let has_layouts = |class: &ClassId| layouts.iter().any(|layout| u32::from(layout.class) == class.0);
        let is_complete = !self.state.frame().feedback().has(MANY_LAYOUTS) && !self.request.is_cautious;
        if is_complete && classes.iter().all(has_layouts) {
            return self.establish_layout(word, &layouts);
        }
        let needs_lookup = classes.iter().any(|&class| !self.is_immediate(class));
        let found = needs_lookup.then(|| self.class_number(word));
        let test = |this: &mut Self, &class: &ClassId| match found {
            Some(found) => this.compare(IntCC::Equal, found, class.0.into()),
            None => this.is_of_immediate_class(word, class),
        };
        self.fork(&classes, false, test, |this, &class| this.learn_class(word, class))
    }

    /// Whether values of this class are never objects.
    pub fn is_immediate(&self, class: ClassId) -> bool {
        match self.runtime.program.classes[class.index()].kind {
            ClassKind::Singleton => true,
            ClassKind::Closure => self.runtime.class_shape(class).is_none(),
            ClassKind::Compound => false,
            ClassKind::Builtin => [ClassId::UNSET, ClassId::NUMBER, ClassId::U32].contains(&class),
        }
    }

    pub fn is_of_immediate_class(&mut self, word: Ir, class: ClassId) -> Ir {
        match class {
            ClassId::NUMBER => self.is_number(word),
            ClassId::U32 => {
                let tag = self.ins().ushr_imm_s(word, 32);
                self.compare(IntCC::Equal, tag, (BITS32_TAG >> 32) as i64)
            }
            _ => self.compare(IntCC::Equal, word, class.0.into()),
        }
    }

    pub fn learn_class(&mut self, word: Ir, class: ClassId) {
        let is_immediate = self.is_immediate(class);
        let facts = self.state.facts_mut(word);
        (facts.class, facts.is_object) = (Some(class), Some(!is_immediate));
        if class == ClassId::U32 {
            let bits = self.ins().band_imm_s(word, i64::from(u32::MAX));
            self.state.refine(&Abs::Word(word), Abs::Bits32(bits));
        } else if class == ClassId::STRING {
            facts.set_layout(raw::text_layout(&self.runtime.heap));
        } else if is_immediate && class != ClassId::NUMBER {
            self.state.refine(&Abs::Word(word), Abs::singleton(class));
        }
    }

    /// Code that finds the class of any word.
    pub fn class_number(&mut self, word: Ir) -> Ir {
        let (done, class) = self.meeting(I64);
        if self.state.facts(word).is_object != Some(true) {
            let (is_object, object) = (self.is_object(word), self.new_block());
            self.branch_off(is_object, object, &[]);
            let (is_symbol, is_number) =
                (self.compare(IntCC::UnsignedLessThan, word, FIRST_ADDRESS as i64), self.is_number(word));
            let (number, bits) = (self.int(ClassId::NUMBER.0.into()), self.int(ClassId::U32.0.into()));
            let other = self.ins().select(is_number, number, bits);
            let immediate = self.ins().select(is_symbol, word, other);
            self.jump(done, &[immediate]);
            self.state.block = object;
        }
        let layout = self.load(I64, word, offset::LAYOUT);
        let (is_replaced, replaced) = (self.ins().band_imm_s(layout, 1), self.cold_block());
        self.branch_off(is_replaced, replaced, &[]);
        let direct = self.ins().uload16(I64, super::emit::TRUSTED, layout, offset::LAYOUT_CLASS);
        self.jump(done, &[direct]);
        self.state.block = replaced;
        // Whoever is passed this word may have no way to mend the place that it came from.
        if let Facts { owner: Owner::Root(_) | Owner::Outside, source: Some((frame, address)), .. } =
            *self.state.facts(word)
        {
            self.call_helper(edge::refresh_lent as _, &[self.context, word, frame, address], None);
        }
        let looked_up = self.call_for_word(edge::class_of as _, &[word]);
        self.arrive(done, &[looked_up]);
        class
    }
}
