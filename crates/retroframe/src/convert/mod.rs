//! Values crossing between Rust and a script.
//!
//! Invariant: a conversion recurses no deeper than [`MAX_DEPTH`], looks at the limits as it goes, and makes no more
//! of the host's data than the memory limit would allow the script.

mod digits;
mod forms;
mod from_script;
mod into_script;
mod map;
mod map_writer;
mod misfit;

pub(crate) use forms::Forms;
pub use map::Map;
pub(crate) use misfit::Misfit;

use crate::host::Hosting;
use crate::{Error, ErrorKind, Result, session};
use retroframe_heap::{self as heap, Mutator};
use retroframe_vm::{self as vm, Fault, Limit, Worker};
use serde::Serialize;
use serde::de::DeserializeOwned;
use smallvec::SmallVec;
use std::sync::Arc;

/// Serde recurses, and the host's thread may have a small stack.
const MAX_DEPTH: u32 = 100;

pub type Values = SmallVec<[heap::Value; 4]>;

/// What a script can be given: anything that is [`Serialize`], a [`Value`](crate::Value) or an
/// [`Object`](crate::Object). Implemented only by this crate.
///
/// | Rust | Retrospect |
/// |---|---|
/// | numbers | Number; NaN is None; an integer that no double holds exactly is a String of its digits |
/// | `bool`, `str`, `char` | Boolean, String, String |
/// | `()`, `None` | None |
/// | sequences, tuples, bytes | Array |
/// | structs, maps with string keys | Struct |
/// | maps with any other key, [`Map`] | Map |
/// | enums | the variant's name, or a Struct with that one key |
pub trait IntoScript {
    /// Arrays that come by the same `path` share a layout.
    #[doc(hidden)]
    fn into_script(self, bridge: &mut Bridge<'_>, path: u64) -> Result<heap::Value>;
}

/// What a script's value can become: anything that is [`DeserializeOwned`], a [`Value`](crate::Value) or an
/// [`Object`](crate::Object). Implemented only by this crate.
///
/// The table of [`IntoScript`] holds in reverse. Besides, a singleton or a compound is the enum variant of that name,
/// a Map is a map, and any other collection a sequence.
/// Values nested more than 100 deep are refused, and so are those whose copy would be larger than the memory limit.
pub trait FromScript: Sized {
    #[doc(hidden)]
    fn from_script(value: heap::Value, bridge: &mut Bridge<'_>) -> Result<Self>;
}

/// The arguments of a call: a tuple of up to eight [`IntoScript`] values, or a `Vec` of them. Implemented only by this
/// crate.
///
/// One argument is written `(x,)`, also when it is a `Vec`.
pub trait Arguments {
    #[doc(hidden)]
    fn append_to(self, values: &mut Values, bridge: &mut Bridge<'_>) -> Result<()>;
}

impl<T: Serialize> IntoScript for T {
    #[inline]
    fn into_script(self, bridge: &mut Bridge<'_>, path: u64) -> Result<heap::Value> {
        self.serialize(into_script::Writer { bridge, path, depth: 0, place: into_script::Place::Anywhere })
    }
}

impl<T: DeserializeOwned> FromScript for T {
    #[inline]
    fn from_script(value: heap::Value, bridge: &mut Bridge<'_>) -> Result<T> {
        from_script::read(bridge, value)
    }
}

impl<T: IntoScript> Arguments for Vec<T> {
    fn append_to(self, values: &mut Values, bridge: &mut Bridge<'_>) -> Result<()> {
        for (position, argument) in (0..).zip(self) {
            values.push(argument.into_script(bridge, position)?);
        }
        Ok(())
    }
}

macro_rules! arguments {
    ($($A:ident $position:tt)*) => {
        impl<$($A: IntoScript),*> Arguments for ($($A,)*) {
            #[inline]
            fn append_to(self, _values: &mut Values, _bridge: &mut Bridge<'_>) -> Result<()> {
                $(_values.push(self.$position.into_script(_bridge, $position)?);)*
                Ok(())
            }
        }
    };
}

arguments!();
arguments!(A 0);
arguments!(A 0 B 1);
arguments!(A 0 B 1 C 2);
arguments!(A 0 B 1 C 2 D 3);
arguments!(A 0 B 1 C 2 D 3 E 4);
arguments!(A 0 B 1 C 2 D 3 E 4 F 5);
arguments!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);
arguments!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7);

/// A conversion's access to a machine. No other crate can name or make one, which seals the three traits.
pub struct Bridge<'a> {
    access: Access<'a>,
    pub(crate) hosting: &'a Hosting,
    /// Roughly what the host's copy takes so far.
    copied_bytes: usize,
    /// Whether Absent has come out where the host's type had not asked for an Option.
    has_met_gap: bool,
    guesses: Option<Box<digits::Guesses>>,
}

enum Access<'a> {
    /// Between calls, when script code can be run.
    Session(&'a mut vm::Machine),
    /// Inside a host function.
    Call(&'a Worker),
}

impl<'a> Bridge<'a> {
    #[inline]
    pub(crate) fn for_session(vm: &'a mut vm::Machine, hosting: &'a Hosting) -> Bridge<'a> {
        Bridge { access: Access::Session(vm), hosting, copied_bytes: 0, has_met_gap: false, guesses: None }
    }

    #[inline]
    pub(crate) fn for_call(worker: &'a Worker, hosting: &'a Hosting) -> Bridge<'a> {
        Bridge { access: Access::Call(worker), hosting, copied_bytes: 0, has_met_gap: false, guesses: None }
    }

    #[inline]
    pub(crate) fn worker(&self) -> &Worker {
        match &self.access {
            Access::Session(vm) => vm.worker(),
            Access::Call(worker) => worker,
        }
    }

    #[inline]
    pub(crate) fn mutator(&self) -> &Mutator {
        &self.worker().mutator
    }

    #[inline]
    fn runtime(&self) -> &'a vm::Runtime {
        &self.hosting.tenancy.replica.runtime
    }

    #[inline]
    pub(crate) fn forms(&self) -> &'a Forms {
        &self.hosting.tenancy.replica.forms
    }

    /// Passes on what the heap or the VM gave. A limit ends the session.
    #[inline]
    pub(crate) fn check<T>(&self, outcome: Result<T, impl Into<Fault>>) -> Result<T> {
        outcome.map_err(|fault| self.hosting.error(&self.worker().report(fault.into(), None)))
    }

    /// Steps from a value into its parts.
    #[inline]
    fn descend(&self, depth: u32) -> Result<u32> {
        if depth == MAX_DEPTH {
            return Err(Error::new(ErrorKind::Conversion, format!("the value is nested more than {MAX_DEPTH} deep")));
        }
        self.check(self.worker().check_limits()).map(|()| depth + 1)
    }

    /// Sharing lets a small value stand for a huge copy.
    #[inline]
    fn count_copy(&mut self, bytes: usize) -> Result<()> {
        self.copied_bytes = self.copied_bytes.saturating_add(bytes);
        let fits = self.copied_bytes <= self.hosting.tenancy.budget.limit_bytes();
        self.check(if fits { Ok(()) } else { Err(Fault::Limit(Limit::Memory)) })
    }

    /// A struct of a map's entries, in any order. Their keys may never come again, so they need not get a shape.
    fn struct_of_map<'k>(&self, entries: impl Iterator<Item = (&'k str, heap::Value)>) -> Result<heap::Value> {
        let mut entries: SmallVec<[_; 16]> = entries.collect();
        if let Some(twin) = vm::values::structs::sort_entries(&mut entries) {
            return Err(Error::new(ErrorKind::Conversion, format!("the key {twin:?} occurs twice")));
        }
        self.check(self.worker().runtime().shapes.struct_of_data(self.mutator(), &mut entries))
    }

    /// Lets Core work on some values.
    fn execute<T, const N: usize>(
        &mut self,
        values: [heap::Value; N],
        work: impl FnOnce(&mut vm::Machine, [heap::Value; N]) -> Result<T, Arc<vm::Report>>,
    ) -> Result<T> {
        match &mut self.access {
            Access::Session(vm) => session::execute(vm, self.hosting, |vm| work(vm, values)),
            Access::Call(worker) => {
                // The caller may be generated code, to which the inner session must be like another thread.
                let values = values.map(|value| worker.mutator.share(value).into_value());
                self.hosting.reenter(worker, |session| session.execute(|vm| work(vm, values)))
            }
        }
    }
}
