//! Choosing a method from the classes of a call's arguments, and remembering the choice at the call.

use crate::execution::interpreter::{InstanceRef, Shortcuts};
use crate::primitives::{self, Primitive};
use crate::runtime::feedback::Feedback;
use crate::runtime::instance::{Instance, InstanceId};
use crate::runtime::{Fault, Runtime, Worker};
use crate::values::class_of;
use retroframe_compiler::bytecode::{Code, Op, Operand, Pc, Reg};
use retroframe_compiler::program::{ClassId, CodeId, Function, FunctionId, Method, Predicate, SourceId};
use retroframe_heap::Value;
use smallvec::SmallVec;
use std::sync::OnceLock;

/// What a call runs.
#[derive(Clone, Copy)]
pub enum Target {
    Code(InstanceRef),
    Primitive(&'static Primitive),
}

#[derive(Clone, Copy)]
pub enum Decision {
    Method(CodeId),
    Primitive(&'static Primitive),
    /// It depends on the class of this argument.
    DependsOn(usize),
    NoMethod,
    /// This many methods match equally well.
    Ambiguous(usize),
}

pub struct Dispatcher {
    /// The arguments that some method tests.
    tested: Box<[usize]>,
}

impl Dispatcher {
    pub fn new(function: &Function) -> Dispatcher {
        let mut tested = Vec::new();
        function.methods.iter().for_each(|method| tested_by(&method.predicate, &mut tested));
        tested.sort_unstable();
        tested.dedup();
        Dispatcher { tested: tested.into() }
    }
}

fn tested_by(predicate: &Predicate, tested: &mut Vec<usize>) {
    match predicate {
        Predicate::All(parts) | Predicate::Any(parts) => parts.iter().for_each(|part| tested_by(part, tested)),
        Predicate::Is { argument, .. } => tested.push(*argument as usize),
    }
}

type Classes = SmallVec<[ClassId; 4]>;

/// One link of a call's inline cache. What a hit reads comes first.
#[repr(C)]
pub struct CacheEntry {
    /// The position and the class of each tested argument.
    tests: SmallVec<[(u32, ClassId); 3]>,
    pub(crate) target: Target,
    pub(crate) shortcuts: Option<Box<Shortcuts>>,
    next: OnceLock<Box<CacheEntry>>,
    /// The classes alone.
    classes: Classes,
}

impl CacheEntry {
    #[inline]
    pub(crate) fn tested_arguments(&self) -> impl ExactSizeIterator<Item = usize> {
        self.tests.iter().map(|&(argument, _)| argument as usize)
    }
}

impl Runtime {
    /// The positions of the arguments that dispatch on `function` looks at.
    #[inline]
    pub fn tested_arguments(&self, function: FunctionId) -> &[usize] {
        &self.dispatchers[function.index()].tested
    }

    /// The classes of the tested arguments in each call that the instruction has made.
    pub fn cached_calls<'a>(&self, instance: &'a Instance, pc: Pc) -> impl Iterator<Item = &'a [ClassId]> + use<'a> {
        cache_entries(instance, pc).map(|entry| &entry.classes[..])
    }

    /// Finds the target of the call at `pc` for these arguments, and adds it to the call's cache.
    #[cold]
    pub(crate) fn dispatch(&self, instance: &Instance, pc: Pc, function: FunctionId, args: &[Value]) -> Option<Target> {
        let tested = self.tested_arguments(function);
        let classes: Classes = tested.iter().map(|&argument| class_of(&args[argument])).collect();
        let class = |argument| tested.iter().position(|&position| position == argument).map(|index| classes[index]);
        let make_target = match self.decide(function, &class) {
            Decision::Primitive(primitive) => Err(primitive),
            Decision::Method(code) => Ok(code),
            Decision::DependsOn(_) | Decision::NoMethod | Decision::Ambiguous(_) => return None,
        };
        let callee =
            |code| self.cached_callee(instance, pc, code).unwrap_or_else(|| self.callee_instance(code, instance, pc));
        let mut link = &instance.feedback[pc as usize].calls;
        loop {
            let entry = link.get_or_init(|| {
                let target = make_target
                    .map(|code| InstanceRef::new(self.instance(callee(code))))
                    .map_or_else(Target::Primitive, Target::Code);
                Box::new(CacheEntry {
                    tests: tested.iter().map(|&argument| argument as u32).zip(classes.clone()).collect(),
                    classes: classes.clone(),
                    target,
                    shortcuts: make_target.ok().and_then(|code| Shortcuts::find(self, function, code, class(0))),
                    next: OnceLock::new(),
                })
            });
            if entry.classes == classes {
                return Some(entry.target);
            }
            link = &entry.next;
        }
    }

    /// The instances that the call at `pc` has run, each once.
    pub fn cached_callees(&self, instance: &Instance, pc: Pc) -> impl Iterator<Item = &Instance> + use<'_> {
        let mut callees = SmallVec::<[&Instance; 2]>::new();
        for entry in cache_entries(instance, pc) {
            if let Target::Code(callee) = entry.target
                && callees.iter().all(|known| known.id != callee.get(self).id)
            {
                callees.push(callee.get(self));
            }
        }
        callees.into_iter()
    }

    /// The instance of `code` that the call at `pc` runs, if it ever has.
    fn cached_callee(&self, instance: &Instance, pc: Pc, code: CodeId) -> Option<InstanceId> {
        self.cached_callees(instance, pc).find(|callee| callee.code == code).map(|callee| callee.id)
    }

    /// Chooses among a function's methods, from as much as is known of the arguments' classes.
    pub fn decide(&self, function: FunctionId, class: &dyn Fn(usize) -> Option<ClassId>) -> Decision {
        if let Some(primitive) = self.primitive_for(function) {
            return Decision::Primitive(primitive);
        }
        // A program's default outranks Core's, so that Core can gain defaults without breaking programs.
        let rank =
            |method: &Method| (method.is_default, method.is_default && self.code(method.code).source == SourceId::CORE);
        let methods = self.program.functions[function.index()].methods.iter();
        let mut possible: Vec<_> = methods.map(|method| (method, self.holds(&method.predicate, class))).collect();
        possible.retain(|(_, holds)| *holds != Ok(false));
        let best = possible.iter().map(|(method, _)| rank(method)).min();
        possible.retain(|(method, _)| Some(rank(method)) == best);
        match (possible.iter().filter_map(|(_, holds)| holds.err()).min(), &possible[..]) {
            (Some(argument), _) => Decision::DependsOn(argument),
            (None, []) => Decision::NoMethod,
            (None, [(only, _)]) => {
                self.forwarded_primitive(only.code).map_or(Decision::Method(only.code), Decision::Primitive)
            }
            (None, several) => Decision::Ambiguous(several.len()),
        }
    }

    /// Whether the predicate holds, or else the first argument whose class would have to be known.
    fn holds(&self, predicate: &Predicate, class: &dyn Fn(usize) -> Option<ClassId>) -> Result<bool, usize> {
        let (parts, decisive) = match predicate {
            Predicate::All(parts) => (parts, false),
            Predicate::Any(parts) => (parts, true),
            Predicate::Is { argument, ty, negated } => {
                let class = class(*argument as usize).ok_or(*argument as usize)?;
                return Ok(self.program.types[ty.index()].contains(class) != *negated);
            }
        };
        let results: SmallVec<[_; 4]> = parts.iter().map(|part| self.holds(part, class)).collect();
        let unknown = results.iter().filter_map(|result| result.err()).min();
        if results.contains(&Ok(decisive)) { Ok(decisive) } else { unknown.map_or(Ok(!decisive), Err) }
    }

    /// Whether some method of `function` might take a first argument of this class.
    pub fn has_method_for(&self, function: FunctionId, first: ClassId) -> bool {
        let class = |argument: usize| (argument == 0).then_some(first);
        self.program.functions[function.index()]
            .methods
            .iter()
            .any(|method| self.holds(&method.predicate, &class) != Ok(false))
    }

    /// The primitive that a Core method does nothing but pass its parameters to. Such a method needs no frame.
    fn forwarded_primitive(&self, code: CodeId) -> Option<&'static Primitive> {
        let code = self.code(code);
        let [Op::Call { function, args, results }, Op::Return { values }] = &code.ops[..] else { return None };
        let passes_parameters =
            args.iter().copied().eq((0..code.parameter_count).map(|index| Operand::Last(Reg(index))));
        let returns_results =
            results.iter().map(|result| result.map(Operand::Last)).eq(values.iter().copied().map(Some));
        (passes_parameters && returns_results && code.source == SourceId::CORE)
            .then(|| self.primitive_for(*function))?
    }

    /// Found only when a call needs it, since most of Core's functions are never called.
    fn primitive_for(&self, function: FunctionId) -> Option<&'static Primitive> {
        let function = &self.program.functions[function.index()];
        (function.source == SourceId::CORE && function.methods.is_empty()).then(|| primitives::find(&function.name))?
    }

    #[cold]
    pub(crate) fn no_target(
        &self,
        worker: &Worker,
        function: FunctionId,
        args: &[Value],
        site: Option<(&Code, Pc)>,
    ) -> Fault {
        let matching = match self.decide(function, &|argument| Some(class_of(&args[argument]))) {
            Decision::Ambiguous(count) => count,
            _ => 0,
        };
        crate::diagnostics::mismatch::no_method(worker, function, args, matching, site)
    }
}

impl Feedback {
    /// What this call ran when its arguments last had these classes.
    #[inline(always)]
    pub(crate) fn cached_entry(&self, class_at: impl Fn(usize) -> ClassId) -> Option<&CacheEntry> {
        let mut entry = self.calls.get()?;
        while !entry.tests.iter().all(|&(argument, class)| class_at(argument as usize) == class) {
            entry = entry.next.get()?;
        }
        Some(entry)
    }
}

fn cache_entries(instance: &Instance, pc: Pc) -> impl Iterator<Item = &CacheEntry> {
    std::iter::successors(instance.feedback[pc as usize].calls.get(), |entry| entry.next.get()).map(|entry| &**entry)
}
