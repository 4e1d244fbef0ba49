//! The specialiser: runs bytecode on abstract values, and emits code for whatever cannot be known yet.
//!
//! Calls are inlined by pushing a frame, so the state of a path is a whole stack. Paths wait in a list and the
//! earliest is always taken next, which brings all the paths that reach an instruction together before it runs.
//! They [`merge`] unless that would cost a record its registers or a number its type. An instruction that needs to
//! know more about a value [forks](refine), and each path runs it again.

mod attempts;
mod blocks;
mod calls;
mod counts;
mod emit;
mod exits;
mod frames;
mod hoist;
mod intrinsics;
mod layouts;
mod loops;
mod merge;
mod numbers;
mod pattern;
mod ranges;
mod refine;
mod state;
mod step;
mod stores;
mod turns;
mod types;
mod value;
mod wholes;
mod words;

use crate::backend::Conventions;
use crate::edge::offset;
use crate::exit::{Exit, Reason};
use crate::signature::Signature;
use crate::units::{Passing, Table, UnitId};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{
    self, AbiParam, Block, Function, InstBuilder, StackSlot, StackSlotData, StackSlotKind, UserFuncName,
};
use cranelift_codegen::isa::CallConv;
use hoist::Hoist;
use loops::Memo;
use retroframe_compiler::bytecode::{Op, Pc};
use retroframe_heap::raw;
use retroframe_vm::{InstanceId, Runtime, Worker};
use rustc_hash::{FxHashMap, FxHashSet};
use state::{Frame, Owner, State};
use std::any::Any;
use std::rc::Rc;
use value::{Abs, Bounds, Int, Ir};

/// Bounds on the work of one compilation: instructions specialised, retries included, and blocks kept.
const MAX_STEPS: usize = 80_000;
const MAX_BLOCKS: usize = 6_000;

pub enum Start<'a> {
    Entry(Pc, &'a [Signature]),
    Function(&'a [Passing]),
}

pub struct Request<'a> {
    pub unit: UnitId,
    pub instance: InstanceId,
    pub start: Start<'a>,
    /// Bet on less, since earlier bets kept failing.
    pub is_cautious: bool,
    /// Copy less code, since the first try was too big.
    pub is_frugal: bool,
    pub counts_steps: bool,
    pub sabotages: bool,
    pub conventions: Conventions,
}

/// Data that generated code points to.
#[derive(Default)]
pub struct Keepsakes(Vec<Box<dyn Any + Send>>);

/// Why a path does not go on to another instruction.
#[derive(Debug, PartialEq, Eq)]
pub enum Stop {
    /// Its block is finished.
    Ended,
    /// Nothing has changed, and the caller should use its general case.
    Unsupported,
}

pub type Step<T = ()> = Result<T, Stop>;

/// The paths that leave a stretch of code.
#[derive(Default)]
struct Outcome<'r> {
    /// For another turn of the loop that the stretch is the body of.
    repeating: Vec<State<'r>>,
    leaving: Vec<State<'r>>,
}

/// A loop's extent.
#[derive(Clone, Copy)]
pub struct Scope {
    depth: usize,
    head: Pc,
    end: Pc,
}

pub struct Specialiser<'r> {
    worker: &'r Worker,
    runtime: &'r Runtime,
    request: &'r Request<'r>,
    table: &'r mut Table,
    keepsakes: &'r mut Keepsakes,
    function: Function,
    context: Ir,
    /// What the pinned register held when Rust called this unit. Units keep the bell's address there.
    callers_pinned: Option<Ir>,
    /// The path being specialised.
    state: State<'r>,
    /// Paths forked by the current instruction, which have yet to run it.
    forks: Vec<State<'r>>,
    /// Paths that the current instruction has finished, besides `state`.
    successors: Vec<State<'r>>,
    /// Every block made, in order, so that a loop can take back a failed try.
    blocks: Vec<Block>,
    /// Where among them the innermost loop's body starts.
    body_start: usize,
    /// How many blocks there were when the last call on a hot path was made.
    last_call: Option<usize>,
    /// Values numbered below this were made before the innermost loop.
    first_loop_value: usize,
    exits: Vec<(Block, Vec<Ir>, Exit)>,
    /// Doubles whose sign bit is clear, unless they are NaN.
    positive: FxHashSet<Ir>,
    ranges: ranges::Ranges,
    /// The codes of the words that are one-character strings.
    characters: FxHashMap<Ir, Ir>,
    homes: FxHashMap<Ir, u32>,
    home_frame: StackSlot,
    guard_reason: Reason,
    /// Words that have been stored or passed on, and whose counts have yet to be settled.
    gifts: Vec<Ir>,
    /// What instructions had to find out about words, which an enclosing loop might do once instead.
    wishes: Vec<(Ir, Hoist<'r>)>,
    memo: Memo<'r>,
    /// The product of the trip counts of the loops being unrolled.
    unrolling: usize,
    /// How many loops have been specialised, retries included.
    loops: usize,
    steps: usize,
    is_too_big: bool,
}

/// The signature of a function unit. Results after the first go through the context's slots.
fn function_signature(passings: &[Passing]) -> ir::Signature {
    let mut signature = ir::Signature::new(CallConv::Tail);
    signature.params.push(AbiParam::new(I64));
    signature
        .params
        .extend(passings.iter().map(|&passing| AbiParam::new(if passing == Passing::Float { F64 } else { I64 })));
    signature.returns.push(AbiParam::new(I64));
    signature
}

pub fn specialise<'r>(
    worker: &'r Worker,
    request: &'r Request<'r>,
    table: &'r mut Table,
    keepsakes: &'r mut Keepsakes,
) -> Result<Function, String> {
    let signature = match request.start {
        Start::Function(passings) => function_signature(passings),
        Start::Entry(..) => ir::Signature { call_conv: request.conventions.native, ..function_signature(&[]) },
    };
    let mut function = Function::with_name_signature(UserFuncName::default(), signature.clone());
    let entry = function.dfg.make_block();
    function.layout.append_block(entry);
    let params: Vec<Ir> =
        signature.params.iter().map(|param| function.dfg.append_block_param(entry, param.value_type)).collect();
    let home_frame = function.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 0, 3));
    let mut specialiser = Specialiser {
        worker,
        runtime: worker.runtime(),
        request,
        table,
        keepsakes,
        function,
        context: params[0],
        state: State::new(entry),
        forks: Vec::new(),
        successors: Vec::new(),
        blocks: Vec::new(),
        body_start: 0,
        last_call: None,
        first_loop_value: 0,
        exits: Vec::new(),
        positive: FxHashSet::default(),
        ranges: ranges::Ranges::default(),
        characters: FxHashMap::default(),
        callers_pinned: None,
        homes: FxHashMap::default(),
        home_frame,
        guard_reason: Reason::Guard,
        gifts: Vec::new(),
        wishes: Vec::new(),
        memo: Memo::default(),
        unrolling: 1,
        loops: 0,
        steps: 0,
        is_too_big: false,
    };
    specialiser.begin(&params[1..]);
    let start = specialiser.state.clone();
    specialiser.run(vec![start], None);
    if !specialiser.is_too_big {
        specialiser.finish_exits();
    }
    if specialiser.is_too_big { Err("it is too big".to_owned()) } else { Ok(specialiser.function) }
}

impl<'r> Specialiser<'r> {
    fn begin(&mut self, params: &[Ir]) {
        match self.request.start {
            Start::Entry(pc, signatures) => {
                self.pin_bell();
                let mut slots = 0;
                let registers = signatures.iter().map(|signature| self.receive(signature, &mut slots)).collect();
                self.is_too_big |= slots > crate::edge::SLOT_COUNT;
                self.push_frame(self.request.instance, pc, registers);
            }
            Start::Function(passings) => {
                let args =
                    passings.iter().zip(params).map(|(&passing, &param)| self.parameter(passing, param)).collect();
                self.push_frame(self.request.instance, 0, args);
                let (stack, limit) = (self.ins().get_stack_pointer(I64), self.context_field(offset::STACK_LIMIT));
                let has_room = self.ins().icmp(IntCC::UnsignedGreaterThan, stack, limit);
                self.guard(has_room);
                self.poll();
            }
        }
    }

    fn push_frame(&mut self, instance: InstanceId, pc: Pc, mut registers: Vec<Abs<'r>>) {
        let instance = self.runtime.instance(instance);
        let code = self.runtime.code(instance.code);
        registers.resize(code.register_names.len(), Abs::EMPTY);
        self.state.frames.push(Frame { instance, code, pc, registers: Rc::new(registers), attempts: Vec::new() });
    }

    fn parameter(&mut self, passing: Passing, param: Ir) -> Abs<'r> {
        match passing {
            Passing::Int32 => Abs::Int(Int::new(param, Bounds::INT32)),
            Passing::Whole => Abs::Int(Int::new(param, Bounds::WHOLE)),
            Passing::Float => Abs::Float(param),
            Passing::Given => Abs::Word(self.state.add_word(param, Owner::Unit).word),
            Passing::Lent => Abs::Word(self.state.add_word(param, Owner::Outside).word),
        }
    }

    /// Loads the pieces that [`Signature::flatten`] stores.
    fn receive(&mut self, signature: &Signature, slots: &mut usize) -> Abs<'r> {
        match signature {
            Signature::Symbol(symbol) => return Abs::Const(symbol.0.into()),
            Signature::Record(shape, fields) => {
                return Abs::Record(*shape, fields.iter().map(|field| self.receive(field, slots)).collect());
            }
            _ => *slots += 1,
        }
        let piece =
            self.load(if *signature == Signature::Number { F64 } else { I64 }, self.context, offset::slot(*slots - 1));
        match signature {
            Signature::Boolean => Abs::Boolean(self.ins().ireduce(I8, piece)),
            Signature::Int32 => self.parameter(Passing::Int32, piece),
            Signature::Whole => self.parameter(Passing::Whole, piece),
            Signature::Number => Abs::Float(piece),
            Signature::Bits32 => Abs::Bits32(piece),
            _ => {
                let facts = self.state.add_word(piece, Owner::Unit);
                facts.is_fresh = true;
                if let Signature::Object(id) = signature {
                    facts.set_layout(
                        raw::layout_by_id(&self.runtime.heap, *id).expect("a signature names this heap's layouts"),
                    );
                }
                Abs::Word(piece)
            }
        }
    }

    /// Specialises every path from `starts` until it ends, or leaves or repeats the loop.
    fn run(&mut self, starts: Vec<State<'r>>, scope: Option<Scope>) -> Outcome<'r> {
        let (mut waiting, mut outcome, mut arrivals) = (Vec::new(), Outcome::default(), starts);
        loop {
            for mut state in arrivals.drain(..) {
                state.forget_old_scalars();
                let place = |scope: Scope| {
                    state
                        .frames
                        .get(scope.depth)
                        .map(|frame| frame.pc)
                        .filter(|pc| (scope.head..scope.end).contains(pc))
                };
                match scope.map(|scope| (scope.head, place(scope))) {
                    Some((_, None)) => outcome.leaving.push(state),
                    Some((head, Some(pc))) if pc == head => outcome.repeating.push(state),
                    _ => waiting.push(state),
                }
            }
            self.is_too_big |=
                self.steps > MAX_STEPS || self.blocks.len() > MAX_BLOCKS || self.worker.check_limits().is_err();
            let earliest = (0..waiting.len()).min_by(|&a, &b| waiting[a].order(&waiting[b]));
            let Some(earliest) = earliest.filter(|_| !self.is_too_big) else { return outcome };
            let first = waiting.remove(earliest);
            let mut group: Vec<State<'r>> = waiting.extract_if(.., |state| state.order(&first).is_eq()).collect();
            group.insert(0, first);
            if let Op::LoopHead { .. } = group[0].frame().op() {
                arrivals = self.specialise_loop(group);
            } else {
                self.merge(group).into_iter().for_each(|state| self.advance(state, Self::step, &mut arrivals));
            }
        }
    }

    /// Runs one instruction on a path, and on the paths that this forks.
    fn advance(&mut self, state: State<'r>, instruction: fn(&mut Self) -> Step, arrivals: &mut Vec<State<'r>>) {
        self.forks.push(state);
        while let Some(state) = self.forks.pop() {
            self.state = state;
            // A step takes longer the more its path knows.
            self.steps += 1 + (self.state.refinements.len() / 256).pow(2);
            match instruction(self) {
                Ok(()) => arrivals.push(self.take_state()),
                Err(Stop::Ended) => {}
                Err(Stop::Unsupported) => _ = self.give_up::<()>(),
            }
            debug_assert!(self.gifts.is_empty(), "an instruction settles its counts");
            arrivals.append(&mut self.successors);
        }
    }

    fn take_state(&mut self) -> State<'r> {
        let block = self.state.block;
        std::mem::replace(&mut self.state, State::new(block))
    }
}
