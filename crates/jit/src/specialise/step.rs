//! One instruction on one path.

use super::frames::Container;
use super::value::{Abs, Ir};
use super::{Specialiser, Step, Stop};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use retroframe_compiler::bytecode::{Dest, Op, Operand, Pc};
use retroframe_compiler::program::{ClassId, Shape as ProgramShape, ShapeId};
use retroframe_heap::Shape;
use retroframe_heap::raw::Form;
use retroframe_vm::feedback::{FELL, JUMPED};

/// A bigger record gives its nested records blocks of their own, so that no value can grow without bound.
const MAX_RECORD_SIZE: usize = 160;

impl<'r> Specialiser<'r> {
    pub fn operand(&self, operand: Operand) -> Abs<'r> {
        match operand {
            Operand::Keep(register) | Operand::Last(register) => {
                self.state.frame().registers[register.0 as usize].clone()
            }
            Operand::Const(constant) => Abs::of(&self.runtime.constants[constant.index()]),
        }
    }

    pub fn operands(&self, operands: &[Operand]) -> Vec<Abs<'r>> {
        operands.iter().map(|&operand| self.operand(operand)).collect()
    }

    /// Ends an instruction that goes on to the next.
    pub fn finish(&mut self, operands: &[Operand], results: impl IntoIterator<Item = (Dest, Abs<'r>)>) -> Step {
        self.state.consume(operands);
        results.into_iter().for_each(|(dest, value)| self.state.put(dest, value));
        self.state.frame_mut().pc += 1;
        Ok(())
    }

    pub fn step(&mut self) -> Step {
        match *self.state.frame().op() {
            Op::Copy { dest, source } => self.finish(&[source], [(dest, self.operand(source))]),
            Op::Drop { ref registers } => {
                self.finish(&[], registers.iter().map(|&register| (Some(register), Abs::EMPTY)))
            }
            Op::CheckSet { register } => {
                match self.state.known(&self.operand(Operand::Keep(register))) {
                    Abs::Const(0) => return self.give_up(),
                    Abs::Word(word) => self.guard_that(IntCC::NotEqual, word, 0),
                    _ => {}
                }
                self.finish(&[], [])
            }
            Op::Binary { op, function, ref dest, ref operands } => {
                match self.arithmetic(op, &self.operands(operands))? {
                    Some(result) => self.finish(operands, [(*dest, result)]),
                    None => self.call(function, operands, std::slice::from_ref(dest)),
                }
            }
            Op::Not { dest, source } => {
                let negated = match self.truth(&self.operand(source))? {
                    Abs::Boolean(truth) => {
                        let negation = self.compare(IntCC::Equal, truth, 0);
                        self.ranges.note_negation(negation, truth);
                        Abs::Boolean(negation)
                    }
                    constant => Abs::boolean(constant.const_boolean() == Some(false)),
                };
                self.finish(&[source], [(dest, negated)])
            }
            Op::Call { function, ref args, ref results } => self.call(function, args, results),
            Op::Make { dest, shape, ref fields } => match self.runtime.record_shape(shape) {
                Some(shape) => self.make(dest, shape, fields),
                None => self.call_primitive(retroframe_vm::primitives::ARRAY_LITERAL, fields, &[dest]),
            },
            Op::Unpack { source, shape, ref fields } => {
                let values = self.unpack(&self.operand(source), shape)?;
                self.finish(&[source], fields.iter().copied().zip(values))
            }
            Op::Unwrap { dest, source } => {
                let (_, content) = self.unwrap(&self.operand(source))?;
                self.finish(&[source], [(dest, content)])
            }
            Op::Open { content, shell, source } => {
                let (shape, inner) = self.unwrap(&self.operand(source))?;
                let hollow = Abs::Record(shape, [self.hollow(&inner)].into());
                self.finish(&[source], [(content, inner), (shell, hollow)])
            }
            Op::Close { dest, operands } => {
                let (shape, _) = self.unwrap(&self.operand(operands[0]))?;
                self.finish(&operands, [(dest, Abs::Record(shape, [self.operand(operands[1])].into()))])
            }
            Op::Is { dest, source, ty } => {
                let is = self.test_type(&self.operand(source), ty)?;
                self.finish(&[source], [(dest, is)])
            }
            Op::Branch { condition, when, target } => {
                let value = self.operand(condition);
                let truth = self.truth(&value)?;
                let learn = |this: &mut Self, holds| this.state.refine(&truth, Abs::boolean(holds));
                self.branch_on(&truth, when, target, condition, learn)
            }
            Op::BranchIs { source, ty, when, target } => {
                let value = self.operand(source);
                let truth = self.test_type(&value, ty)?;
                self.branch_on(&truth, when, target, source, |this, holds| this.learn_type(&value, ty, holds))
            }
            Op::Jump { target } => {
                self.state.frame_mut().pc = target;
                Ok(())
            }
            Op::Return { ref values } => self.leave_frame(values),
            Op::Raise { .. } => self.give_up(),
            Op::Attempt { ref saved, failed, caught } => self.begin_attempt(saved, [Some(failed), caught]),
            Op::Commit => self.commit_attempt(),
            Op::Trace { .. } => self.interpret(),
            Op::LoopHead { .. } => unreachable!("loops are specialised whole"),
        }
    }

    fn make(&mut self, dest: Dest, shape: Shape, fields: &[Operand]) -> Step {
        let mut values = self.operands(fields);
        if values.iter().map(Abs::size).sum::<usize>() > MAX_RECORD_SIZE {
            let nested: Vec<usize> = (0..values.len()).filter(|&index| values[index].size() > 1).collect();
            let plans = nested.iter().map(|&index| self.plan_word(&values[index])).collect::<Step<Vec<_>>>()?;
            self.before_effect();
            for (index, plan) in nested.into_iter().zip(plans) {
                values[index] = Abs::Word(self.owned_word(plan));
            }
            self.finish(fields, [(dest, Abs::Record(shape, values.into()))])?;
            self.settle();
            return Ok(());
        }
        self.finish(fields, [(dest, Abs::Record(shape, values.into()))])
    }

    fn unpack(&mut self, value: &Abs<'r>, shape: ShapeId) -> Step<Vec<Abs<'r>>> {
        let wanted = self.runtime.record_shape(shape);
        let length = match self.runtime.program.shapes[shape.index()] {
            ProgramShape::Array { length } => Some(i64::from(length)),
            _ => None,
        };
        let accepts = |form| match form {
            Form::Record(found) => Some(found) == wanted,
            _ => form == Form::Array && length.is_some(),
        };
        match (self.container(value, accepts)?, length) {
            (Container::Fields(_, fields), _) => Ok(fields.iter().map(|field| self.load_if_plain(field)).collect()),
            (Container::Columns(array, layout), Some(length)) => {
                let found = self.length(array);
                self.guard_that(IntCC::Equal, found.ir, length);
                (1..=length).map(|row| self.element(array, layout, super::value::Row::Const(row))).collect()
            }
            _ => Err(Stop::Unsupported),
        }
    }

    fn unwrap(&mut self, value: &Abs<'r>) -> Step<(Shape, Abs<'r>)> {
        let (runtime, source) = (self.runtime, self.state.frame().code.source);
        let accepts = |form| matches!(form, Form::Record(shape) if runtime.may_unwrap(runtime.shapes.info(shape).class(), source));
        match self.container(value, accepts)? {
            Container::Fields(shape, fields) => Ok((shape, self.load_if_plain(&fields[0]))),
            Container::Columns(..) => Err(Stop::Unsupported),
        }
    }

    /// A value that must be a Boolean, as a constant or a bit.
    pub fn truth(&mut self, value: &Abs<'r>) -> Step<Abs<'r>> {
        match self.resolve(value)? {
            Abs::Word(word) => {
                let bit = self.ins().iadd_imm_s(word, -i64::from(ClassId::FALSE.0));
                self.guard_that(IntCC::UnsignedLessThan, bit, 2);
                Ok(Abs::Boolean(self.compare(IntCC::NotEqual, bit, 0)))
            }
            truth if matches!(truth, Abs::Boolean(_)) || truth.const_boolean().is_some() => Ok(truth),
            _ => self.give_up(),
        }
    }

    /// Follows each way that a branch can go and has gone. `learn` adds what the condition's outcome tells.
    fn branch_on(
        &mut self,
        truth: &Abs<'r>,
        when: bool,
        target: Pc,
        operand: Operand,
        learn: impl Fn(&mut Self, bool),
    ) -> Step {
        let (feedback, next) = (self.state.frame().feedback(), self.state.frame().pc + 1);
        let go = |this: &mut Self, holds: bool| {
            this.state.consume(&[operand]);
            this.state.frame_mut().pc = if holds == when { target } else { next };
        };
        let Abs::Boolean(condition) = *truth else {
            go(self, truth.const_boolean() == Some(true));
            return Ok(());
        };
        let has_gone =
            |holds: bool| self.request.is_cautious || feedback.has(if holds == when { JUMPED } else { FELL });
        self.follow(condition, [has_gone(false), has_gone(true)], |this, holds| {
            this.learn_outcome(condition, holds);
            learn(this, holds);
            go(this, holds);
        })
    }

    /// Continues on the sides of `condition` that are `wanted`, by its value, and bets against the rest.
    pub fn follow(&mut self, condition: Ir, wanted: [bool; 2], go: impl Fn(&mut Self, bool)) -> Step {
        match wanted {
            [false, false] => return self.give_up(),
            [false, true] => self.guard(condition),
            [true, false] => self.guard_that(IntCC::Equal, condition, 0),
            [true, true] => {
                let (if_false, if_true) = (self.new_block(), self.new_block());
                self.branch(condition, if_true, if_false);
                let before = self.state.clone();
                self.state.block = if_false;
                go(self, false);
                self.successors.push(std::mem::replace(&mut self.state, before));
                self.state.block = if_true;
            }
        }
        go(self, wanted[1]);
        Ok(())
    }
}
