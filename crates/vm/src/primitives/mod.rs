//! Primitives: the Core functions that are written in Rust.
//!
//! Core checks the classes of arguments by dispatch, but a primitive still refuses what it cannot handle: programs
//! can reach most of them with any value. A primitive's second result, if it has one, is its first argument.

mod arrays;
mod bits;
mod dates;
mod hash;
mod identity;
mod lazy;
mod numbers;
mod rounding;
mod scratch;
mod sorting;
pub mod streams;
mod strings;
mod structs;
mod tasks;
mod text;

use crate::feedback::{COPIED, Feedback, Kinds, RESULT, SHARED, sign_of};
use crate::instance::Instance;
use crate::{Fault, Runtime, Worker, brief};
use retroframe_compiler::bytecode::Pc;
use retroframe_heap::{Mutator, Value, raw};

pub use arrays::MAX_FIXED_LENGTH;
pub(crate) use hash::Hashing;
pub use hash::{hash_of_text, hash_seed};
pub(crate) use identity::ReflexiveClasses;
pub(crate) use lazy::{Laziness, LazySite};
pub(crate) use tasks::start_task;

pub type Outcome = Result<Value, Fault>;

pub struct Primitive {
    pub name: &'static str,
    pub body: Body,
    /// Whether it matters when, and how often, it runs. A speculation stops at such a call.
    pub has_effect: bool,
}

#[derive(Clone, Copy)]
pub enum Body {
    /// Only looks at its arguments, so generated code lends them.
    Reads(fn(&Call<'_>, &[Value]) -> Outcome),
    /// May move its arguments out, and writes to the first in place if it can.
    Takes(fn(&Call<'_>, &mut [Value]) -> Outcome),
    /// A function of one number, which generated code calls directly. NaN is None.
    Unary(extern "C" fn(f64) -> f64),
    /// The same, of two.
    Binary(extern "C" fn(f64, f64) -> f64),
}

pub(crate) const fn reads(name: &'static str, body: fn(&Call<'_>, &[Value]) -> Outcome) -> Primitive {
    Primitive { name, body: Body::Reads(body), has_effect: false }
}

pub(crate) const fn takes(name: &'static str, body: fn(&Call<'_>, &mut [Value]) -> Outcome) -> Primitive {
    Primitive { name, body: Body::Takes(body), has_effect: false }
}

const TABLES: &[&[Primitive]] = &[
    crate::host::PRIMITIVES,
    arrays::PRIMITIVES,
    bits::PRIMITIVES,
    dates::PRIMITIVES,
    hash::PRIMITIVES,
    identity::PRIMITIVES,
    lazy::PRIMITIVES,
    numbers::PRIMITIVES,
    sorting::PRIMITIVES,
    streams::PRIMITIVES,
    strings::PRIMITIVES,
    structs::PRIMITIVES,
    tasks::PRIMITIVES,
    text::PRIMITIVES,
];

/// Makes an array that is written out in the program, and is too long to be a record.
pub const ARRAY_LITERAL: &Primitive =
    &takes("arrayLiteral", |call, args| call.array_of(args.iter_mut().map(std::mem::take)));

pub fn find(name: &str) -> Option<&'static Primitive> {
    TABLES.iter().copied().flatten().find(|primitive| primitive.name == name)
}

impl Primitive {
    pub(crate) const fn with_effect(self) -> Primitive {
        Primitive { has_effect: true, ..self }
    }

    /// Runs the primitive, and records what it saw.
    #[inline]
    pub fn call(&self, call: &Call<'_>, args: &mut [Value]) -> Outcome {
        let mut flags =
            args.iter().take(RESULT).enumerate().fold(0, |flags, (index, arg)| flags | Kinds::of(arg).at(index));
        if let (Body::Binary(_), [_, divisor]) = (self.body, &*args) {
            flags |= sign_of(divisor);
        }
        let shared = args.first().filter(|first| matches!(self.body, Body::Takes(_)) && !raw::is_exclusive(first));
        let shared = shared.map(raw::bits);
        let outcome = self.run(call, args);
        if shared.is_some() {
            flags |= if outcome.as_ref().ok().map(raw::bits) == shared { SHARED } else { SHARED | COPIED };
        }
        call.feedback().note(flags | outcome.as_ref().map_or(0, |result| Kinds::of(result).at(RESULT)));
        outcome
    }

    #[inline]
    pub fn run(&self, call: &Call<'_>, args: &mut [Value]) -> Outcome {
        if self.has_effect {
            call.worker.allow_effect()?;
        }
        match self.body {
            Body::Reads(body) => body(call, args),
            Body::Takes(body) => body(call, args),
            Body::Unary(body) => Ok(crate::values::number(body(call.number(&args[0])?))),
            Body::Binary(body) => Ok(crate::values::number(body(call.number(&args[0])?, call.number(&args[1])?))),
        }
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
