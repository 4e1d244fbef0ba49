//! Instances: a code, with feedback of its own.
//!
//! A program's code has one instance. A Core code has one for each chain of calls that reaches it from the program,
//! so that what `save` or `sum` learns in one pipeline, its allocation sites included, says nothing about another.
//! Chains that keep forking, as those that read nested lazy values do, would be too many to learn anything; past a few
//! forks they share one instance of each code for the program's call.

use crate::execution::interpreter::Instruction;
use crate::runtime::Runtime;
use crate::runtime::feedback::Feedback;
use retroframe_compiler::Span;
use retroframe_compiler::bytecode::{Op, Pc};
use retroframe_compiler::program::{CodeId, Program, SourceId};
use retroframe_heap::Value;
use rustc_hash::FxHashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Core's functions that a hot loop calls only now and then.
const SELDOM_CALLED: [&str; 2] = ["addGroup", "withoutHoles"];
/// Those whose loops end within a few turns.
const PROBING: [&str; 2] = ["findRow", "vacate"];

/// A Core code may appear this often in one chain, as `nth` does in a long pipeline, before it counts as recursion.
const MAX_REPEATS: usize = 8;
const MAX_CHAIN: usize = 48;
const MAX_FORKS: u8 = 2;
/// Past this many, new chains share one instance of each code.
const MAX_INSTANCES: usize = 50_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct InstanceId(u32);

impl InstanceId {
    /// How Core code passes one on.
    pub(crate) fn to_value(self) -> Value {
        Value::bits32(self.0)
    }

    pub(crate) fn from_value(value: &Value) -> Option<InstanceId> {
        value.as_bits32().map(InstanceId)
    }
}

pub struct Instance {
    pub id: InstanceId,
    pub code: CodeId,
    pub is_core: bool,
    /// The call that a Core instance belongs to.
    pub caller: Option<(InstanceId, Pc)>,
    /// How many calls in its chain had already run some other code.
    forks: u8,
    /// Whether it mostly waits for other tasks, so that compiling it never pays.
    pub stays_interpreted: bool,
    /// Whether it is a rare path of Core, which would only crowd its callers if it were inlined.
    pub is_seldom_called: bool,
    /// Whether interpreting it costs less than entering generated code would. Its callers still inline it.
    pub(crate) is_brief: bool,
    pub(crate) register_count: usize,
    /// The registers, and room above them for any instruction's operands.
    pub(crate) window: usize,
    /// One for each instruction.
    pub feedback: Box<[Feedback]>,
    /// The code, decoded.
    pub(crate) instructions: Arc<[Instruction]>,
}

pub struct Instances {
    all: boxcar::Vec<Instance>,
    /// For each code, the instance that belongs to no call.
    roots: Box<[OnceLock<InstanceId>]>,
    jobs: Mutex<FxHashMap<(InstanceId, Pc), InstanceId>>,
    /// By the call that their chains start from, and their code.
    shared: Mutex<FxHashMap<(InstanceId, Pc, CodeId), InstanceId>>,
}

impl Instances {
    pub fn new(program: &Program) -> Instances {
        Instances {
            all: boxcar::Vec::new(),
            roots: program.codes.iter().map(|_| OnceLock::new()).collect(),
            jobs: Mutex::default(),
            shared: Mutex::default(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Instance> {
        self.all.iter().map(|(_, instance)| instance)
    }
}

impl Runtime {
    #[inline]
    pub fn instance(&self, id: InstanceId) -> &Instance {
        &self.instances.all[id.0 as usize]
    }

    fn add_instance(&self, code: CodeId, caller: Option<(InstanceId, Pc)>, forks: u8) -> InstanceId {
        let feedback = self.code(code).ops.iter().map(|_| Feedback::default()).collect();
        let is_core = self.code(code).source == SourceId::CORE;
        let register_count = self.code(code).register_names.len();
        let window = register_count + self.code(code).ops.iter().map(|op| op.operands().len()).max().unwrap_or(0);
        let ops = &self.code(code).ops;
        let is_among = |names: &[&str]| is_core && names.contains(&&*self.code(code).name);
        let make = |index| Instance {
            id: InstanceId(index as u32),
            code,
            is_core,
            caller,
            forks,
            stays_interpreted: self.shared_fold.as_ref().is_some_and(|fold| fold.joiner == code),
            is_seldom_called: is_among(&SELDOM_CALLED),
            is_brief: is_among(&PROBING)
                || (ops.len() <= self.thresholds.brief_code
                    && !ops.iter().any(|op| matches!(op, Op::Call { .. } | Op::LoopHead { .. }))),
            register_count,
            window,
            feedback,
            instructions: self.decoder.instructions(self, code),
        };
        InstanceId(self.instances.all.push_with(make) as u32)
    }

    pub(crate) fn root_instance(&self, code: CodeId) -> InstanceId {
        *self.instances.roots[code.index()].get_or_init(|| self.add_instance(code, None, 0))
    }

    /// `instance` and then its callers, up to the program's own code.
    pub(crate) fn chain<'a>(&'a self, instance: &'a Instance) -> impl Iterator<Item = &'a Instance> {
        std::iter::successors(Some(instance), |instance| instance.caller.map(|(caller, _)| self.instance(caller)))
    }

    /// The place in the program that an instruction works for.
    pub fn program_site<'a>(&'a self, mut instance: &'a Instance, mut pc: usize) -> Option<(SourceId, Span)> {
        while instance.is_core {
            let (caller, call) = instance.caller?;
            (instance, pc) = (self.instance(caller), call as usize);
        }
        let code = self.code(instance.code);
        Some((code.source, code.spans[pc]))
    }

    /// The instance that applies lambdas for the tasks that the call at `pc` of `caller` starts.
    pub(crate) fn job_instance(&self, caller: &Instance, pc: Pc) -> InstanceId {
        let mut jobs = self.instances.jobs.lock().unwrap_or_else(PoisonError::into_inner);
        *jobs.entry((caller.id, pc)).or_insert_with(|| self.callee_instance(self.core_code("vmApply", 2), caller, pc))
    }

    /// The instance of `code` for a call at `pc` of `caller`.
    pub(crate) fn callee_instance(&self, code: CodeId, caller: &Instance, pc: Pc) -> InstanceId {
        if self.code(code).source != SourceId::CORE || self.instances.all.count() >= MAX_INSTANCES {
            return self.root_instance(code);
        }
        let forks = caller.forks + u8::from(self.cached_callees(caller, pc).next().is_some());
        if forks >= MAX_FORKS {
            let (origin, call) =
                self.chain(caller).filter_map(|instance| instance.caller).last().unwrap_or((caller.id, pc));
            let mut shared = self.instances.shared.lock().unwrap_or_else(PoisonError::into_inner);
            return *shared
                .entry((origin, call, code))
                .or_insert_with(|| self.add_instance(code, Some((caller.id, pc)), MAX_FORKS));
        }
        let repeats = || self.chain(caller).filter(|instance| instance.code == code);
        if repeats().count() < MAX_REPEATS && self.chain(caller).count() < MAX_CHAIN {
            return self.add_instance(code, Some((caller.id, pc)), forks);
        }
        repeats().next().map_or_else(|| self.root_instance(code), |instance| instance.id)
    }
}
