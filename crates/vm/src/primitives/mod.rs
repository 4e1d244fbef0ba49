//! Primitives: the Core functions that are written in Rust.
//!
//! Core checks the classes of arguments by dispatch, but a primitive still refuses what it cannot handle: programs
//! can reach most of them with any value. A primitive's second result, if it has one, is its first argument.

mod arrays;
mod bits;
mod date_formats;
mod dates;
mod fields;
mod hash;
pub(crate) mod host;
mod identity;
mod lazy;
mod numbers;
mod regexes;
mod rounding;
mod scratch;
mod slots;
mod sorting;
pub mod streams;
mod strings;
mod structs;
mod table;
mod tasks;
mod text;

use crate::diagnostics::print::brief;
use crate::runtime::feedback::{Feedback, Kinds, RESULT, SHARED, SHARED_AGAIN, sign_of};
use crate::runtime::instance::Instance;
use crate::runtime::{Fault, Runtime, Worker};
use retroframe_compiler::bytecode::Pc;
use retroframe_heap::{Mutator, Value, raw};
use std::sync::atomic::Ordering::Relaxed;

pub use arrays::MAX_FIXED_LENGTH;
pub(crate) use hash::{Hashing, structural_hash};
pub use hash::{hash_of_text, hash_seed};
pub(crate) use identity::ReflexiveClasses;
pub(crate) use lazy::{Laziness, LazySite};
pub use table::{Body, CellOp, Effect, Gives, Intrinsic, Primitive, StringOp, WordOp};
pub(crate) use table::{numeric, pure, reads, takes};
pub(crate) use tasks::start_task;

pub type Outcome = Result<Value, Fault>;

/// Copying a shorter array is not worth telling the user about.
const MIN_COSTLY_LENGTH: usize = 256;

const TABLES: &[&[Primitive]] = &[
    host::PRIMITIVES,
    arrays::PRIMITIVES,
    bits::PRIMITIVES,
    date_formats::PRIMITIVES,
    dates::PRIMITIVES,
    fields::PRIMITIVES,
    hash::PRIMITIVES,
    identity::PRIMITIVES,
    lazy::PRIMITIVES,
    numbers::PRIMITIVES,
    regexes::PRIMITIVES,
    slots::PRIMITIVES,
    sorting::PRIMITIVES,
    streams::PRIMITIVES,
    strings::PRIMITIVES,
    structs::PRIMITIVES,
    tasks::PRIMITIVES,
    text::PRIMITIVES,
];

/// Makes an array that is written out in the program, and is too long to be a record.
pub const ARRAY_LITERAL: &Primitive =
    &takes("arrayLiteral", |call, args| call.array_of(args.iter_mut().map(std::mem::take)))
        .known_as(Intrinsic::ArrayLiteral);

fn all() -> impl Iterator<Item = &'static Primitive> {
    TABLES.iter().copied().flatten()
}

pub fn find(name: &str) -> Option<&'static Primitive> {
    all().find(|primitive| primitive.name == name)
}

impl Primitive {
    /// Runs the primitive, and records what it saw.
    #[inline]
    pub fn call(&self, call: &Call<'_>, args: &mut [Value]) -> Outcome {
        let mut flags =
            args.iter().take(RESULT).enumerate().fold(0, |flags, (index, arg)| flags | Kinds::of(arg).at(index));
        if let (Body::Binary(_), [_, divisor]) = (self.body, &*args) {
            flags |= sign_of(divisor);
        }
        if matches!(self.body, Body::Takes(_)) && args.first().and_then(raw::holders) > Some(1) {
            flags |= if call.feedback().has(SHARED) { SHARED_AGAIN } else { SHARED };
        }
        if let (Body::Takes(_), Some(first)) = (self.body, args.first())
            && raw::is_freshly_published(call.mutator(), first)
        {
            call.feedback().note_published();
        }
        let outcome = self.run(call, args);
        if let (Some(Intrinsic::Cell(_)), Ok(_)) = (self.intrinsic, &outcome) {
            call.feedback().observe_cell(call.mutator(), &args[0]);
        }
        call.feedback().note(flags | outcome.as_ref().map_or(0, |result| Kinds::of(result).at(RESULT)));
        outcome
    }

    #[inline]
    pub fn run(&self, call: &Call<'_>, args: &mut [Value]) -> Outcome {
        if self.effect == Effect::Observable {
            call.worker.allow_effect()?;
        }
        let outcome = match self.body {
            Body::Reads(body) => body(call, args),
            Body::Takes(body) => body(call, args),
            Body::Unary(body) => Ok(crate::values::number(body(call.number(&args[0])?))),
            Body::Binary(body) => Ok(crate::values::number(body(call.number(&args[0])?, call.number(&args[1])?))),
        };
        debug_assert!(
            outcome.iter().all(|result| self.gives.includes(result)),
            "{} gave what it should not",
            self.name
        );
        outcome
    }
}

/// The circumstances of a primitive's call.
pub struct Call<'a> {
    pub worker: &'a Worker,
    pub instance: &'a Instance,
    pub pc: Pc,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn new(worker: &'a Worker, instance: &'a Instance, pc: Pc) -> Call<'a> {
        Call { worker, instance, pc }
    }

    #[inline]
    fn mutator(&self) -> &'a Mutator {
        &self.worker.mutator
    }

    #[inline]
    fn runtime(&self) -> &'a Runtime {
        self.worker.runtime()
    }

    #[inline]
    fn feedback(&self) -> &'a Feedback {
        &self.instance.feedback[self.pc as usize]
    }

    /// Notes that an array had to be copied in order to change it.
    pub fn note_copy(&self, array: &Value) {
        if let Ok(length @ MIN_COSTLY_LENGTH..) = self.mutator().len(array) {
            self.feedback().copies.fetch_add(1, Relaxed);
            self.runtime()
                .laziness
                .copied_bytes
                .fetch_add(length * self.mutator().element_bytes(array).unwrap_or(0), Relaxed);
        }
    }

    #[cold]
    fn expected(&self, what: &str, found: &Value) -> Fault {
        Fault::error(format!("expected {what}, not {}", brief(self.worker, found)))
    }

    #[inline]
    fn number(&self, value: &Value) -> Result<f64, Fault> {
        value.as_number().ok_or_else(|| self.expected("a Number", value))
    }

    /// A length or an offset.
    #[inline]
    fn count(&self, value: &Value) -> Result<usize, Fault> {
        if let Some(small @ 0..) = value.as_int() {
            return Ok(small as usize);
        }
        let whole = value.as_number().filter(|number| *number >= 0.0 && number.fract() == 0.0);
        whole.map(|number| number as usize).ok_or_else(|| self.expected("a whole number that is not negative", value))
    }

    #[inline]
    fn string<'v>(&self, value: &'v Value) -> Result<&'v str, Fault> {
        value.as_str().ok_or_else(|| self.expected("a String", value))
    }

    fn text(&self, text: &str) -> Outcome {
        Ok(self.mutator().text(text)?)
    }

    /// An array that is a record, like a literal.
    fn short_array<const N: usize>(&self, mut elements: [Value; N]) -> Outcome {
        let shape = self.runtime().shapes.short_array(N).expect("the array is short");
        Ok(self.mutator().record(shape, &mut elements)?)
    }

    /// An array's elements, until a limit is reached.
    fn elements(&self, array: &Value) -> Result<impl Iterator<Item = Outcome>, Fault> {
        let element = move |index| self.worker.check_limits().and_then(|()| Ok(self.mutator().get(array, index)?));
        Ok((0..self.mutator().len(array)?).map(element))
    }

    /// An array from this call's site.
    pub fn array_of(&self, elements: impl IntoIterator<Item = Value>) -> Outcome {
        let elements = elements.into_iter();
        let mut array = self.mutator().array(&self.feedback().site, elements.size_hint().0)?;
        for (index, element) in elements.enumerate() {
            self.mutator().push(&mut array, element)?;
            if index % 4096 == 0 {
                self.worker.check_limits()?;
            }
        }
        Ok(array)
    }
}
