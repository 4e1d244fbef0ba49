//! Entering a unit from the interpreter: a frame's values are taken apart by its signature, and results put together.

use super::context::{Context, MAX_FRAME_BYTES, SLOT_COUNT, UNWINDING};
use super::exits::{Departure, Rebuilt};
use crate::signature::{Interface, MAX_FIELDS, MAX_RECORDS, Signature, Site};
use retroframe_compiler::bytecode::Op;
use retroframe_heap::{Kind, Shape, Value, raw};
use retroframe_vm::feedback::Kinds;
use retroframe_vm::primitives::MAX_FIXED_LENGTH;
use retroframe_vm::{Entered, Fault, ShapeInfo, Task, Worker, values};
use smallvec::SmallVec;
use std::sync::atomic::Ordering::Acquire;

/// Native stack left for the helpers, and for a unit that has checked the stack and the leaf that it calls.
const STACK_MARGIN_BYTES: usize = (64 << 10) + 2 * MAX_FRAME_BYTES;
/// Deeper recursion than this moves to the task's own stack, which is slower but which the memory limit counts.
const MAX_STACK_BYTES: usize = 16 << 20;
/// So does recursion that takes more than this fraction of the limit.
const STACK_SHARE: usize = 64;

/// The address of generated code that pins a context, and calls a unit on what is in its slots.
#[derive(Clone, Copy)]
pub struct Trampoline(pub usize);

/// The lowest stack address at which a unit may call another, if this thread has room for any. Half of what there is
/// stays free for the host's functions.
pub fn stack_limit(worker: &Worker) -> Option<usize> {
    let room = stacker::remaining_stack()?.checked_sub(STACK_MARGIN_BYTES + size_of::<Context<'_>>())?;
    let allowed = (worker.max_memory_bytes() / STACK_SHARE).clamp(STACK_MARGIN_BYTES, MAX_STACK_BYTES);
    Some(std::ptr::from_ref(std::hint::black_box(&room)).addr() - allowed.min(room / 2))
}

/// The narrowest signature of each of a frame's registers, except those that a loop only passes by. If `may_lend`, an
/// object that others hold too is lent.
pub fn signatures_of(worker: &Worker, start: Site, registers: &[Value], may_lend: bool) -> Box<[Signature]> {
    let ops = &worker.runtime().code(worker.runtime().instance(start.instance).code).ops;
    let mut is_used = vec![start.pc == 0; registers.len()];
    if let Op::LoopHead { end, counter } = ops[start.pc as usize] {
        let operands =
            ops[start.pc as usize..end as usize].iter().flat_map(Op::operands).filter_map(|operand| operand.register());
        let counters = counter.into_iter().flat_map(|counter| [counter.position, counter.last]);
        operands.chain(counters).for_each(|register| is_used[register.0 as usize] = true);
    }
    let signature = |(value, is_used): (&Value, bool)| match is_used || values::is_empty(value) {
        true => Survey { worker, may_lend, is_loop: start.pc != 0, budget: MAX_RECORDS }.signature(
            value,
            raw::holders(value) > Some(1),
            false,
        ),
        false if raw::holders(value).is_none() => Signature::Immediate,
        false => Signature::Owned,
    };
    registers.iter().zip(is_used).map(signature).collect()
}

/// Decides how far to take one register's value apart.
struct Survey<'a> {
    worker: &'a Worker,
    may_lend: bool,
    is_loop: bool,
    /// How many more records may be.
    budget: usize,
}

impl Survey<'_> {
    fn signature(&mut self, value: &Value, is_shared: bool, is_in_core: bool) -> Signature {
        match value.kind() {
            Kind::Symbol(symbol) => Signature::Symbol(symbol),
            Kind::Bits32(_) => Signature::Bits32,
            Kind::Number(_) if Kinds::of(value) == Kinds::INT32 => Signature::Int32,
            Kind::Number(_) if Kinds::of(value) == Kinds::WIDE => Signature::Whole,
            Kind::Number(_) => Signature::Number,
            Kind::Record(shape) if self.is_worth_opening(value, shape, is_shared, is_in_core) => {
                self.budget -= 1;
                let (mutator, runtime) = (&self.worker.mutator, self.worker.runtime());
                let is_cores =
                    matches!(runtime.shapes.info(shape), ShapeInfo::Compound(_)) && !runtime.is_programs_own(shape);
                let fields = (0..).map_while(|index| mutator.get(value, index).ok());
                Signature::Record(
                    shape,
                    fields.map(|it| self.signature(&it, is_shared || has_others(&it), is_cores)).collect(),
                )
            }
            _ if is_shared && self.may_lend => Signature::Lent,
            _ => Signature::Owned,
        }
    }

    /// Tables are better left as they are, and so is shared data that a loop would have to build again as it ends.
    fn is_worth_opening(&self, record: &Value, shape: Shape, is_shared: bool, is_in_core: bool) -> bool {
        let runtime = self.worker.runtime();
        let is_table = matches!(runtime.shapes.info(shape), ShapeInfo::Array) && !is_in_core;
        self.budget > 0
            && self
                .worker
                .mutator
                .len(record)
                .is_ok_and(|length| length <= if is_table { MAX_FIXED_LENGTH } else { MAX_FIELDS })
            && !(self.is_loop && is_shared && runtime.is_programs_own(shape))
            && !is_linked(self.worker, record, shape)
    }
}

/// Whether something holds a field besides its record and the handle that it was read into.
fn has_others(field: &Value) -> bool {
    raw::holders(field) > Some(2)
}

/// Whether a record looks like a node of linked data. Taking the first few nodes of a list or a tree apart would only
/// copy them.
fn is_linked(worker: &Worker, value: &Value, shape: Shape) -> bool {
    let is_programs = worker.runtime().is_programs_own(shape);
    let mut pending = vec![value.clone()];
    for _ in 0..if is_programs { MAX_RECORDS } else { 0 } {
        let Some(record) = pending.pop() else { return false };
        for field in (0..MAX_FIELDS).map_while(|index| worker.mutator.get(&record, index).ok()) {
            match field.kind() {
                Kind::Record(inner) if inner == shape => return true,
                Kind::Record(_) => pending.push(field),
                _ => {}
            }
        }
    }
    is_programs && !pending.is_empty()
}

/// A frame's values, in pieces.
#[derive(Default)]
pub struct Arguments {
    pieces: SmallVec<[u64; 16]>,
    /// The words among them, each with whether the unit takes it over. They are released if it is never entered.
    words: SmallVec<[(Value, bool); 6]>,
    may_lend: bool,
}

impl Arguments {
    /// `None` unless the registers suit the signatures.
    pub fn of(worker: &Worker, signatures: &[Signature], registers: &[Value], may_lend: bool) -> Option<Arguments> {
        let mut arguments = Arguments { may_lend, ..Arguments::default() };
        let mut pairs = signatures.iter().zip(registers);
        let suits =
            pairs.all(|(signature, value)| arguments.add(worker, signature, value, raw::holders(value) > Some(1)));
        (suits && arguments.pieces.len() <= SLOT_COUNT).then_some(arguments)
    }

    fn add(&mut self, worker: &Worker, signature: &Signature, value: &Value, is_shared: bool) -> bool {
        let piece = match signature {
            Signature::Symbol(symbol) => return value.as_symbol() == Some(*symbol),
            Signature::Boolean => values::as_boolean(value).map(u64::from),
            Signature::Int32 => value.as_int().map(|int| i64::from(int) as u64),
            Signature::Whole => {
                value.as_number().filter(|_| Kinds::of(value).is_only(Kinds::WHOLE)).map(|it| it as i64 as u64)
            }
            Signature::Number => value.as_number().map(f64::to_bits),
            Signature::Bits32 => value.as_bits32().map(u64::from),
            Signature::Immediate => raw::holders(value).is_none().then(|| raw::bits(value)),
            Signature::Record(shape, fields) => {
                let suits = |(index, field): (usize, &Signature)| {
                    let part = worker.mutator.get(value, index);
                    part.is_ok_and(|part| self.add(worker, field, &part, is_shared || has_others(&part)))
                };
                return value.kind() == Kind::Record(*shape) && fields.iter().enumerate().all(suits);
            }
            // Lending what only this frame holds would keep it alive, and shared, for the whole call.
            Signature::Lent if !(is_shared && self.may_lend) && raw::holders(value).is_some() => None,
            Signature::Lent | Signature::Owned => {
                self.words.push((value.clone(), *signature == Signature::Owned));
                Some(raw::bits(value))
            }
        };
        self.pieces.extend(piece);
        piece.is_some()
    }
}

/// Puts a result together from its pieces.
///
/// # Safety
/// They suit the signature, and the caller gives up a count on each word.
unsafe fn assemble(worker: &Worker, signature: &Signature, next: &mut impl FnMut() -> u64) -> Value {
    match signature {
        Signature::Symbol(symbol) => Value::symbol(*symbol),
        Signature::Boolean => values::boolean(next() != 0),
        Signature::Int32 | Signature::Whole => values::number(next() as i64 as f64),
        Signature::Number => values::number(f64::from_bits(next())),
        Signature::Bits32 => Value::bits32(next() as u32),
        // SAFETY: as the caller says.
        Signature::Immediate | Signature::Lent | Signature::Owned => unsafe { raw::from_bits(next()) },
        Signature::Record(shape, fields) => {
            // SAFETY: as above, for each field.
            let mut fields: SmallVec<[Value; 8]> =
                fields.iter().map(|it| unsafe { assemble(worker, it, next) }).collect();
            worker.mutator.record(*shape, &mut fields).expect("a record has its shape's fields")
        }
    }
}

/// Runs a unit in place of the task's top frame.
///
/// # Safety
/// The arguments are that frame's, by the interface's signature. The interface has code, which was compiled for the
/// worker's runtime, and which stays mapped, with all that it calls, until this returns.
pub unsafe fn run(
    (trampoline, interface, mut arguments): (Trampoline, &Interface, Arguments),
    worker: &Worker,
    task: &mut Task,
    stack_limit: usize,
    sabotage: u64,
) -> (Result<Entered, Fault>, Option<Departure>) {
    let mut context = Context::new(worker, stack_limit, worker.mutator.choicepoints() - task.open_attempts(), sabotage);
    context.slots.iter_mut().zip(&arguments.pieces).for_each(|(slot, &piece)| _ = slot.write(piece));
    arguments.words.iter_mut().filter(|word| word.1).for_each(|(word, _)| _ = raw::into_bits(std::mem::take(word)));
    let elided_calls = task.discard_frame();
    // SAFETY: as the caller says. The trampoline leaves the unit's results in the first slots.
    let first = unsafe {
        let enter = std::mem::transmute::<usize, extern "C" fn(&mut Context<'_>, usize)>(trampoline.0);
        enter(&mut context, interface.address.load(Acquire));
        context.slots[0].assume_init()
    };
    if let Some(panic) = context.panic.take() {
        std::panic::resume_unwind(panic);
    }
    if first != UNWINDING {
        let mut slots = context.slots.iter();
        // SAFETY: a unit that returns leaves a piece for each of its results', and gives up a count on each word.
        let results: SmallVec<[Value; 4]> = unsafe {
            let mut next = || slots.next().map_or(0, |slot| slot.assume_init());
            interface.results.iter().flatten().map(|result| assemble(worker, result, &mut next)).collect()
        };
        task.deliver(worker.runtime(), results.into_iter());
        return (Ok(Entered::Finished), None);
    }
    let mut elided_calls = Some(elided_calls);
    let restore = |frame: Rebuilt| {
        let registers = task.push_frame(worker.runtime(), frame.site.instance, frame.site.pc)?;
        frame.registers.into_iter().for_each(|(register, value)| registers[register.0 as usize] = value);
        frame.attempts.into_iter().for_each(|(pc, kept, outlines)| task.adopt_attempt(pc, kept, outlines));
        elided_calls.take().into_iter().for_each(|count| task.note_elided_calls(count));
        Ok(())
    };
    let restored: Result<(), Fault> = context.frames.drain(..).rev().try_for_each(restore);
    (restored.and(context.fault.take().map_or(Ok(Entered::Left), Err)), context.departure)
}
