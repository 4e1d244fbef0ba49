//! Calls: dispatch from what is known of the arguments, and then inlining, a direct call, or a primitive.

use super::state::Owner;
use super::stores::WordPlan;
use super::value::{Abs, Bounds, Ir, View};
use super::{Specialiser, Start, Step, Stop, function_signature};
use crate::edge::{self, PrimitiveSite, offset};
use crate::units::{Passing, Passings};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use retroframe_compiler::bytecode::{Dest, Operand};
use retroframe_compiler::program::{ClassId, FunctionId};
use retroframe_heap::raw::Node;
use retroframe_vm::primitives::{Body, Primitive};
use retroframe_vm::{Decision, Instance, results_of};

const MAX_INLINE_DEPTH: usize = 64;
/// The program's own code is inlined up to this many instructions; past [`ROOMY_BLOCKS`], only if it is tiny.
const MAX_INLINED_OPS: usize = 400;
const MAX_UNROLLED_OPS: usize = 32;
const TINY_OPS: usize = 12;
const ROOMY_BLOCKS: usize = 2_000;
/// Past this many, nothing recursive is inlined.
const ROOMY_BLOCKS_FOR_RECURSION: usize = 300;

/// How one argument of a direct call is made ready.
enum Argument<'r> {
    Ready(Passing, Ir),
    Word(WordPlan<'r>),
}

impl<'r> Specialiser<'r> {
    pub fn call(&mut self, function: FunctionId, args: &'r [Operand], results: &[Dest]) -> Step {
        let (values, frame) = (self.operands(args), self.state.frame().clone());
        let code = loop {
            match self.runtime.decide(function, &|argument| self.class_of(&values[argument])) {
                Decision::Method(code) => break code,
                Decision::Primitive(primitive) => return self.primitive(primitive, args, results),
                Decision::DependsOn(argument) => {
                    self.classify(&values[argument], &self.classes_seen(function, &values, argument))?
                }
                Decision::NoMethod | Decision::Ambiguous(_) => return self.give_up(),
            }
        };
        let callee = match self.runtime.cached_callee(frame.instance, frame.pc, code) {
            Some(callee) => self.runtime.instance(callee),
            None => return self.give_up(),
        };
        if callee.stays_interpreted {
            return self.interpret();
        } else if !self.should_inline(callee) || self.would_spread(callee, &values) {
            return self.call_unit(callee, args, results);
        }
        if !callee.is_core {
            self.count_step();
        }
        self.state.consume(args);
        self.push_frame(callee.id, 0, values);
        Ok(())
    }

    /// The classes that an argument has had, in the calls that agree with what is known of the others.
    fn classes_seen(&self, function: FunctionId, values: &[Abs<'r>], argument: usize) -> Vec<ClassId> {
        let (frame, tested) = (self.state.frame(), self.runtime.tested_arguments(function));
        let mut classes = Vec::new();
        for call in self.runtime.cached_calls(frame.instance, frame.pc) {
            let agrees = |(&position, &class): (&usize, &ClassId)| {
                self.class_of(&values[position]).is_none_or(|known| known == class)
            };
            let class = tested.iter().zip(call).find(|(position, _)| **position == argument).map(|(_, class)| *class);
            classes.extend(class.filter(|class| tested.iter().zip(call).all(agrees) && !classes.contains(class)));
        }
        classes
    }

    fn should_inline(&self, callee: &Instance) -> bool {
        let frames = &self.state.frames;
        let size = self.runtime.code(callee.code).ops.len();
        let limit = if self.request.is_frugal || self.blocks.len() > ROOMY_BLOCKS { TINY_OPS } else { MAX_INLINED_OPS };
        // A small function takes in one copy of itself, which spares the calls at the leaves: half of all.
        let unrolls = matches!(self.request.start, Start::Function(_))
            && frames.len() == 1
            && size <= limit.min(MAX_UNROLLED_OPS);
        // Recursion is best cut at a function that the program names: a call to Core or to a lambda would have to
        // build closures and pipelines that inlining keeps in registers.
        let is_named = |instance: &Instance| !instance.is_core && !self.runtime.code(instance.code).is_anonymous();
        let mut cycle = frames.iter().skip_while(|frame| frame.instance.id != callee.id);
        let has_better_cut = !is_named(callee) && cycle.any(|frame| is_named(frame.instance));
        let copies = frames.iter().filter(|frame| frame.instance.id == callee.id).count();
        frames.len() < MAX_INLINE_DEPTH
            && copies <= usize::from(unrolls || has_better_cut)
            && (callee.is_core || size <= limit)
    }

    /// Whether inlining would copy recursive code for little gain. Methods that call one another would each take in all
    /// of the rest, so a call with many targets is inlined only to spare a record its block.
    fn would_spread(&mut self, callee: &Instance, args: &[Abs<'r>]) -> bool {
        let (program, frame) = (&self.runtime.program, self.state.frame());
        let is_melted =
            |arg: &Abs<'r>| matches!(self.state.known(arg), Abs::View(View { node: Node::Compound(..), .. }));
        let gains = self.runtime.cached_calls(frame.instance, frame.pc).count() <= 2 || args.iter().any(is_melted);
        let has_room = gains && self.blocks.len() <= ROOMY_BLOCKS_FOR_RECURSION;
        !callee.is_core && !has_room && self.table.recursion.includes(program, callee.code)
    }

    pub fn leave_frame(&mut self, operands: &[Operand]) -> Step {
        let values = self.operands(operands);
        if self.state.frames.len() > 1 {
            self.state.frames.pop();
            return self.finish(&[], results_of(self.state.frame().op()).iter().copied().zip(values));
        }
        let plans = values.iter().map(|value| self.plan_word(value)).collect::<Step<Vec<_>>>()?;
        self.before_effect();
        let words: Vec<Ir> = plans.into_iter().map(|plan| self.commit_word(plan)).collect();
        self.state.consume(operands);
        self.settle();
        let first = words.first().copied().unwrap_or_else(|| self.int(0));
        self.store_slots(1, words.get(1..).unwrap_or_default());
        self.return_word(first);
        Err(Stop::Ended)
    }

    fn call_unit(&mut self, callee: &Instance, args: &[Operand], results: &[Dest]) -> Step {
        if self.sweep() {
            return self.start_again();
        }
        let arguments = self.operands(args).iter().map(|value| self.argument(value)).collect::<Step<Vec<_>>>()?;
        // An object is lent if something that outlasts the call keeps it alive.
        let mut after = self.state.clone();
        after.consume(args);
        let outlasts = |word: Ir| match after.lender(word) {
            Owner::Root(root) => after.mentions(root) > 0,
            _ => true,
        };
        let lend = |argument| match argument {
            Argument::Word(WordPlan::Immediate(word) | WordPlan::Constant(word)) => {
                Argument::Ready(Passing::Lent, word)
            }
            Argument::Word(WordPlan::Gift(word)) if outlasts(word) => Argument::Ready(Passing::Lent, word),
            other => other,
        };
        let arguments: Vec<Argument<'r>> = arguments.into_iter().map(lend).collect();
        let passing = |argument: &Argument<'r>| {
            if let Argument::Ready(passing, _) = argument { *passing } else { Passing::Given }
        };
        let passings: Passings = arguments.iter().map(passing).collect();
        let cell = self.table.function(callee.id, passings.clone(), self.request.counts_steps);
        let cell = self.address(cell);
        let address = self.load(I64, cell, 0);
        self.guard_that(IntCC::NotEqual, address, 0);
        self.before_effect();
        let mut passed = vec![self.context];
        for argument in arguments {
            passed.push(match argument {
                Argument::Ready(_, value) => self.lend(value),
                Argument::Word(plan) => self.commit_word(plan),
            });
        }
        self.state.consume(args);
        self.settle();
        let first = self.call_address(function_signature(&passings), address, &passed).expect("a unit has a result");
        self.check_failure(first);
        let words: Vec<Ir> = (0..results.len())
            .map(|index| if index == 0 { first } else { self.load(I64, self.context, offset::slot(index)) })
            .collect();
        self.receive_results(results, &words)
    }

    fn argument(&mut self, value: &Abs<'r>) -> Step<Argument<'r>> {
        let loaded = self.load_if_plain(value);
        Ok(match self.state.known(&loaded) {
            whole if whole.bounds().is_some() => {
                let int = self.as_int(&whole);
                if int.is_small {
                    Argument::Ready(Passing::Int32, self.narrow(int, Bounds::INT32).ir)
                } else {
                    Argument::Ready(Passing::Whole, int.ir)
                }
            }
            number if number.is_number() => Argument::Ready(Passing::Float, self.as_double(&number)),
            _ => Argument::Word(self.plan_word(value)?),
        })
    }

    /// Notes that a callee may take a count on a word.
    fn lend(&mut self, value: Ir) -> Ir {
        if self.state.find_facts(value).is_some() {
            self.state.facts_mut(value).is_unshared = false;
        }
        value
    }

    /// Words for a helper that only reads them. They stay the unit's, dead or not, until the next sweep.
    pub fn lend_all(&mut self, values: &[Abs<'r>]) -> Step<Vec<Ir>> {
        let plans = values.iter().map(|value| self.plan_word(value)).collect::<Step<Vec<_>>>()?;
        self.before_effect();
        let mut lend = |plan| match plan {
            WordPlan::Immediate(word) | WordPlan::Constant(word) | WordPlan::Gift(word) => self.lend(word),
            made => self.owned_word(made),
        };
        let words = plans.into_iter().map(&mut lend).collect();
        self.pay_gifts();
        Ok(words)
    }

    fn receive_results(&mut self, results: &[Dest], words: &[Ir]) -> Step {
        let values: Vec<Abs<'r>> =
            words.iter().map(|&word| Abs::Word(self.state.add_word(word, Owner::Unit).word)).collect();
        self.finish(&[], results.iter().copied().zip(values))
    }

    fn primitive(&mut self, primitive: &'static Primitive, args: &'r [Operand], results: &[Dest]) -> Step {
        match self.intrinsic(primitive, args, results) {
            Err(Stop::Unsupported) => self.call_primitive(primitive, args, results),
            done => done,
        }
    }

    /// Calls a primitive's Rust code, on words.
    pub fn call_primitive(&mut self, primitive: &'static Primitive, args: &[Operand], results: &[Dest]) -> Step {
        if self.sweep() {
            return self.start_again();
        }
        let (values, is_giving) = (self.operands(args), matches!(primitive.body, Body::Takes(_)));
        let words: Vec<Ir> = if is_giving {
            let plans = values.iter().map(|value| self.plan_word(value)).collect::<Step<Vec<_>>>()?;
            self.before_effect();
            plans.into_iter().map(|plan| self.commit_word(plan)).collect()
        } else {
            self.lend_all(&values)?
        };
        self.state.consume(args);
        if is_giving {
            self.settle();
        }
        self.store_slots(0, &words);
        let (instance, pc) = (std::ptr::from_ref(self.state.frame().instance) as usize, self.state.frame().pc);
        let site = self.keep(PrimitiveSite {
            primitive,
            instance,
            pc,
            count: words.len(),
            is_giving,
            wants_second: results.len() > 1,
        });
        let first = self.call_for_word(edge::call_primitive as _, &[self.context, site]);
        self.check_unwinding(first);
        let second = (results.len() > 1).then(|| self.load(I64, self.context, offset::slot(0)));
        self.receive_results(results, &[first].into_iter().chain(second).collect::<Vec<_>>())
    }
}
