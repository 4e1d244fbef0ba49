//! Everything that generated code calls. Each takes the context and up to four machine words, and gives one.

use super::context::{Context, UNWINDING};
use super::exits::{self, ExitTable};
use retroframe_compiler::bytecode::Pc;
use retroframe_heap::raw::flat_cell::{self, Words};
use retroframe_heap::raw::{self, Form, Layout, Node};
use retroframe_heap::{Shape, Value};
use retroframe_vm::primitives::{Body, Call, Effect, Primitive};
use retroframe_vm::{Fault, Instance, InstanceId};
use std::mem::ManuallyDrop;

/// A handle that is never dropped.
///
/// # Safety
/// `bits` are a live value.
unsafe fn peek(bits: u64) -> ManuallyDrop<Value> {
    // SAFETY: as the caller says.
    ManuallyDrop::new(unsafe { raw::from_bits(bits) })
}

/// # Safety
/// The first `count` slots hold live values, and nothing else uses them for `'a`.
unsafe fn slots<'a>(context: &mut Context<'_>, count: usize) -> &'a mut [Value] {
    // SAFETY: as the caller says.
    unsafe { std::slice::from_raw_parts_mut(context.slots().cast::<Value>(), count) }
}

/// # Safety
/// As for [`exits::leave`].
pub unsafe extern "C" fn leave(context: &mut Context<'_>, table: &ExitTable, stub: usize, spills: *const u64) {
    // SAFETY: the same contract.
    context.catching((), |context| unsafe { exits::leave(context, table, stub, spills) })
}

pub struct PrimitiveSite {
    pub primitive: &'static Primitive,
    pub pc: Pc,
    pub count: usize,
    pub wants_second: bool,
}

/// Calls a primitive on the first slots. Its second result, if any, is left in the first slot.
///
/// # Safety
/// The slots hold live values; the caller gives up a count on each if the primitive takes its arguments.
pub unsafe extern "C" fn call_primitive(context: &mut Context<'_>, site: &PrimitiveSite, instance: &Instance) -> u64 {
    context.catching(UNWINDING, |context| {
        // SAFETY: as the caller says. They are dropped below only if they were given.
        let args = unsafe { slots(context, site.count) };
        let call = Call::new(context.worker, instance, site.pc);
        let outcome = site.primitive.run(&call, args);
        if let Body::Takes(_) = site.primitive.body {
            args[usize::from(site.wants_second && outcome.is_ok())..].fill_with(Value::default);
        }
        match outcome {
            // The interpreter will run it again, and raise the fault itself.
            Err(_) if site.primitive.effect == Effect::None => UNWINDING,
            outcome => context.status(outcome.map(raw::into_bits)),
        }
    })
}

/// # Safety
/// `bits` are a live object, or the dummy header.
pub unsafe extern "C" fn retain(context: &mut Context<'_>, bits: u64) {
    if !context.is_dummy(bits) {
        // SAFETY: as the caller says.
        context.catching(0, |_| raw::into_bits(unsafe { raw::retain_bits(bits) }));
    }
}

/// # Safety
/// The caller gives up a count on `bits`, unless they are the dummy header.
pub unsafe extern "C" fn release(context: &mut Context<'_>, bits: u64) {
    if !context.is_dummy(bits) {
        // SAFETY: as the caller says.
        context.catching((), |_| drop(unsafe { raw::from_bits(bits) }));
    }
}

/// Retains what is in the first `count` slots, and then releases `record`.
///
/// # Safety
/// They hold live values, and the caller gives up a count on `record`.
pub unsafe extern "C" fn dismantle(context: &mut Context<'_>, record: u64, count: usize) {
    // SAFETY: as the caller says.
    context.catching((), |context| unsafe {
        slots(context, count).iter().for_each(|word| std::mem::forget(word.clone()));
        drop(raw::from_bits(record));
    })
}

/// A block for a record, or else one that may be for a column, and so smaller than any record.
pub extern "C" fn allocate<const IS_RECORD: bool>(context: &mut Context<'_>, bytes: usize) -> *mut u8 {
    let allocate = if IS_RECORD { raw::allocate_block } else { raw::allocate_column };
    // Only a collection can panic here, and it does so once for each destructor.
    loop {
        if let Some(block) = context.catching(None, |context| Some(allocate(&context.worker.mutator, bytes))) {
            return block;
        }
    }
}

/// An empty array, or zero if the layout has evolved or the budget refuses.
pub extern "C" fn new_array(context: &mut Context<'_>, layout: &Layout, capacity: usize) -> u64 {
    context.catching(0, |context| match layout.is_obsolete() {
        true => 0,
        false => raw::array_in(&context.worker.mutator, layout, capacity).map_or(0, raw::into_bits),
    })
}

/// Makes a record from the first `count` slots, evolving its layout if need be.
///
/// # Safety
/// The caller gives up a count on each of them.
pub unsafe extern "C" fn make_record(context: &mut Context<'_>, shape: &Shape, count: usize) -> u64 {
    context.catching(0, |context| {
        // SAFETY: as the caller says; `record` moves them out.
        let fields = unsafe { slots(context, count) };
        raw::into_bits(context.worker.mutator.record(*shape, fields).expect("a record has its shape's fields"))
    })
}

/// Buffers what a node holds, at a row that counts from 1.
///
/// # Safety
/// `frame` is alive, and has that node and row.
pub unsafe extern "C" fn buffer(context: &mut Context<'_>, frame: u64, node: &Node, row: usize) -> u64 {
    // SAFETY: as the caller says.
    context.catching(0, |context| raw::into_bits(unsafe { raw::read(&context.worker.mutator, frame, node, row - 1) }))
}

/// Makes room for one more element, and says whether the budget allowed that.
///
/// # Safety
/// The caller may write to `array`, which therefore stays where it is.
pub unsafe extern "C" fn grow(context: &mut Context<'_>, array: u64) -> u64 {
    // SAFETY: as the caller says.
    context.catching(0, |context| unsafe { raw::grow(&context.worker.mutator, &peek(array)) }.is_ok().into())
}

/// An array with the same content and layout, whose rows `first..=last` the caller may write; or zero.
///
/// # Safety
/// The caller holds a count on `array`, and gives it up unless the result is zero. `site` outlives the call.
pub unsafe extern "C" fn unshare(
    context: &mut Context<'_>,
    array: u64,
    first: usize,
    last: usize,
    site: &(InstanceId, Pc),
) -> u64 {
    context.catching(0, |context| {
        // SAFETY: as the caller says. The handle changes only on success.
        let (mut handle, worker) = (unsafe { peek(array) }, context.worker);
        if worker.must_stay_published(&handle) || raw::unshare(&worker.mutator, &mut handle, first - 1..last).is_err() {
            return 0;
        } else if raw::bits(&handle) != array {
            Call::new(worker, worker.runtime().instance(site.0), site.1).note_copy(&handle);
        }
        raw::bits(&handle)
    })
}

/// The class of an object whose header names a replacement.
///
/// # Safety
/// `bits` are a live value.
pub unsafe extern "C" fn class_of(context: &mut Context<'_>, bits: u64) -> u64 {
    // SAFETY: as the caller says.
    context.catching(0, |_| retroframe_vm::values::class_of(&*unsafe { peek(bits) }).0.into())
}

/// The up-to-date frame for a borrowed one, which keeps it alive. Mends the word of `owner` that it came from, if given.
///
/// # Safety
/// `bits` are a live value; `word` is null, or a word of the live frame `owner`.
pub unsafe extern "C" fn refresh(context: &mut Context<'_>, bits: u64, owner: u64, word: *mut u64) -> u64 {
    let source = (!word.is_null()).then_some((owner, word));
    context.catching(bits, |context| {
        // SAFETY: as the caller says.
        unsafe { raw::refresh_borrowed(&context.worker.mutator, bits, source) }.unwrap_or(bits)
    })
}

/// Both texts as one; or zero.
///
/// # Safety
/// Both are live values. The caller holds a count on the first, and gives it up unless the result is zero.
pub unsafe extern "C" fn concatenate(context: &mut Context<'_>, text: u64, more: u64) -> u64 {
    // SAFETY: as the caller says. The handle changes only on success.
    let (mut text, more) = unsafe { (peek(text), peek(more)) };
    context.catching(0, |context| {
        raw::concatenate(&context.worker.mutator, &mut text, &more).map_or(0, |()| raw::bits(&text))
    })
}

/// The slots that a flat cell's value takes.
pub const CELL_WORDS: usize = size_of::<Words>() / size_of::<u64>();

/// Leaves a flat cell's value in the first slots, or gives [`UNWINDING`].
///
/// # Safety
/// `cell` is a live value, and any layout is that of a flat cell's block in this heap.
pub unsafe extern "C" fn load_cell(context: &mut Context<'_>, cell: u64, layout: Option<&Layout>) -> u64 {
    // SAFETY: as the caller says. There are more slots than words.
    context.catching(UNWINDING, |context| unsafe {
        let Some(words) = flat_cell::load(&context.worker.mutator, &peek(cell), layout) else { return UNWINDING };
        context.slots().cast::<Words>().write(words);
        0
    })
}

/// Gives whether a flat cell took a new value, or [`UNWINDING`] with nothing done.
///
/// # Safety
/// As for [`load_cell`]. The slots hold values in that layout: the old one if it `COMPARES`, and then the new.
pub unsafe extern "C" fn store_cell<const COMPARES: bool>(
    context: &mut Context<'_>,
    cell: u64,
    layout: Option<&Layout>,
) -> u64 {
    // SAFETY: as the caller says.
    context.catching(UNWINDING, |context| unsafe {
        let slots = context.slots();
        // One at a time, as they were written: a wider load would have to wait for those stores.
        let value = |index: usize| std::array::from_fn(|word| slots.add(index * CELL_WORDS + word).read_volatile());
        let (old, new) = (COMPARES.then(|| value(0)), value(usize::from(COMPARES)));
        flat_cell::store(&context.worker.mutator, &peek(cell), layout, old, new).map_or(UNWINDING, u64::from)
    })
}

/// Runs a function of two strings.
///
/// # Safety
/// Both are live values.
#[inline(always)]
unsafe fn with_texts(context: &mut Context<'_>, texts: [u64; 2], work: impl FnOnce(&str, &str) -> u64) -> u64 {
    // SAFETY: as the caller says.
    let [a, b] = texts.map(|text| unsafe { peek(text) });
    context.catching(0, |_| work(a.as_str().unwrap_or_default(), b.as_str().unwrap_or_default()))
}

/// The code point that starts at a byte, counting from 1, or -1 if none does.
///
/// # Safety
/// `text` is a live value.
pub unsafe extern "C" fn code_at(context: &mut Context<'_>, text: u64, position: usize) -> u64 {
    let code =
        |text: &str, _: &str| text.get(position - 1..).and_then(|rest| rest.chars().next()).map_or(u64::MAX, u64::from);
    // SAFETY: as the caller says.
    unsafe { with_texts(context, [text, 0], code) }
}

/// # Safety
/// `text` is a live value.
pub unsafe extern "C" fn hash_of_text(context: &mut Context<'_>, text: u64) -> u64 {
    // SAFETY: as the caller says.
    let text = unsafe { peek(text) };
    context.catching(0, |_| retroframe_vm::primitives::hash_of_text(&text).map_or(0, u64::from))
}

/// # Safety
/// Both are live values.
pub unsafe extern "C" fn texts_equal(context: &mut Context<'_>, a: u64, b: u64) -> u64 {
    // SAFETY: as the caller says.
    unsafe { with_texts(context, [a, b], |a, b| (a == b).into()) }
}

/// # Safety
/// Both are live values.
pub unsafe extern "C" fn text_precedes(context: &mut Context<'_>, a: u64, b: u64) -> u64 {
    // SAFETY: as the caller says.
    unsafe { with_texts(context, [a, b], |a, b| (a < b).into()) }
}

/// Rounds toward minus infinity, where the machine rounds toward zero.
pub extern "C" fn floored_division(_: &mut Context<'_>, x: i64, y: i64, gives_remainder: u64) -> i64 {
    let (quotient, remainder) = (x.checked_div(y).unwrap_or(0), x.checked_rem(y).unwrap_or(0));
    let is_short = remainder != 0 && (remainder < 0) != (y < 0);
    if gives_remainder == 0 {
        quotient.wrapping_sub(is_short.into())
    } else {
        remainder.wrapping_add(if is_short { y } else { 0 })
    }
}

/// Pushes a choicepoint that saves the first `count` slots.
///
/// # Safety
/// They hold live values.
pub unsafe extern "C" fn choicepoint(context: &mut Context<'_>, count: usize) -> u64 {
    context.catching(UNWINDING, |context| {
        // SAFETY: as the caller says; they are only borrowed.
        let saved = unsafe { slots(context, count) };
        context.status(context.worker.mutator.choicepoint(&*saved).map(|()| 0))
    })
}

pub extern "C" fn cut(context: &mut Context<'_>) {
    context.catching((), |context| _ = context.worker.mutator.cut());
}

/// Fails to the newest choicepoint, and leaves what it saved in the slots, each with a count.
pub extern "C" fn roll_back(context: &mut Context<'_>) -> u64 {
    if raw::fail_in_window(&context.worker.mutator, &mut context.slots) { 0 } else { roll_back_entries(context) }
}

#[inline(never)]
fn roll_back_entries(context: &mut Context<'_>) -> u64 {
    context.catching(UNWINDING, |context| {
        let (mutator, slots) = (&context.worker.mutator, &mut context.slots);
        let outcome = mutator.fail(|index, value| _ = slots[index].write(raw::into_bits(value)));
        context.status(outcome.map(|()| 0))
    })
}

/// # Safety
/// The caller gives up a count on `reason`.
pub unsafe extern "C" fn fail(context: &mut Context<'_>, reason: u64) {
    // SAFETY: as the caller says.
    context.catching((), |context| context.fault = Some(Fault::Failure(unsafe { raw::from_bits(reason) })));
}

/// Stops the unwinding if it is for a failure that no callee's attempt handles, and gives the reason.
pub extern "C" fn catch_failure(context: &mut Context<'_>) -> u64 {
    context.catching(UNWINDING, |context| {
        let is_ours = |fault: &mut Fault| {
            matches!(fault, Fault::Failure(_)) && context.frames.iter().all(|frame| frame.attempts.is_empty())
        };
        let Some(Fault::Failure(reason)) = context.fault.take_if(is_ours) else { return UNWINDING };
        context.frames.clear();
        raw::into_bits(reason)
    })
}

/// What generated code relies on at one access, for it to check under stress.
pub struct Audit {
    /// The address of the layout that the frame is taken to have.
    pub layout: usize,
    pub column: Option<usize>,
    pub access: Access,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// With whether the frame is taken to be unique, and not merely writable.
    Write(bool),
    Append(bool),
}

/// Going on would corrupt memory.
fn insist(holds: bool, fact: &str) {
    if !holds {
        eprintln!("generated code relied on something false: {fact}");
        std::process::abort();
    }
}

/// # Safety
/// `frame` is a live value, and the audit's layout is one of its heap's.
pub unsafe extern "C" fn audit(_: &mut Context<'_>, audit: &Audit, frame: u64, row: usize, column: usize) {
    // SAFETY: as the caller says.
    let (frame, wanted) = unsafe { (peek(frame), &*(audit.layout as *const Layout)) };
    insist(raw::layout(&frame).is_some_and(|(found, _)| crate::ir::are_twins(found, wanted)), "a frame's layout");
    if let Access::Write(is_unique) | Access::Append(is_unique) = audit.access {
        let most = if is_unique { 1 } else { 2 };
        insist(raw::holders(&frame) <= Some(most) && !raw::is_replaced(&frame), "that nothing else holds an array");
    }
    if let (Form::Array, Some(number)) = (wanted.form, audit.column) {
        // SAFETY: it is an array of that layout, as just checked.
        let (length, capacity, address) = unsafe { raw::column_of(&frame, number) };
        let is_within = if let Access::Append(_) = audit.access {
            row == length + 1 && row <= capacity
        } else {
            (1..=length).contains(&row)
        };
        insist(is_within, "an array's length");
        insist(address == column, "where a column is");
    }
}

pub extern "C" fn audit_range(_: &mut Context<'_>, value: i64, low: i64, high: i64) {
    insist((low..=high).contains(&value), "a number's range");
}

/// Whether the caller's is the only reference to an unreplaced object, which then returns to this thread.
///
/// # Safety
/// The caller holds a count on `object`.
pub unsafe extern "C" fn claim(context: &mut Context<'_>, object: u64) -> u64 {
    // SAFETY: as the caller says.
    let mut handle = unsafe { peek(object) };
    context.catching(0, |it| (!it.worker.must_stay_published(&handle) && raw::claim_if_unshared(&mut handle)).into())
}
