//! Shortcuts: the common cases of Core's methods, done in Rust with no frame.
//!
//! Core stays the definition. A shortcut is attached to a call once dispatch has chosen one of Core's methods there.
//! It gives what that method would, and takes the steps that its loops would, or else *declines* and has changed
//! nothing. It declines whatever would raise an error, copy a shared array or run a program's own method.

mod arrays;
mod coverage;
mod equality;
mod loops;
mod maps;
mod scalars;
mod strings;
mod updaters;

use crate::primitives::{Call, Outcome};
use crate::runtime::{Decision, Runtime};
use crate::values::class_of;
use coverage::Coverage;
use retroframe_compiler::program::{ClassId, CodeId, FunctionId, SourceId};
use retroframe_heap::{Mutator, Shape, Value, raw};

/// Only looks at its arguments, which are lent. If the first is inout, it comes back as it is.
type Read = fn(&Context<'_>, &[Value]) -> Option<Value>;
/// May move its arguments out, and leaves the inout ones in their places.
pub type Update = fn(&Context<'_>, &mut [Value]) -> Option<Outcome>;

#[derive(Clone, Copy)]
enum Body {
    Read(Read),
    /// With the position of the first inout argument.
    Update(Update, usize),
}

struct Shortcut {
    function: &'static str,
    arity: u32,
    /// The class of the first argument, or [`ANY`].
    class: &'static str,
    /// A function that the method passes the call on to, and that a program may have added to.
    via: Option<&'static str>,
    body: Body,
}

const ANY: &str = "";

const fn reads(function: &'static str, arity: u32, class: &'static str, body: Read) -> Shortcut {
    Shortcut { function, arity, class, via: None, body: Body::Read(body) }
}

const fn updates(function: &'static str, arity: u32, class: &'static str, body: Update) -> Shortcut {
    Shortcut { function, arity, class, via: None, body: Body::Update(body, 0) }
}

impl Shortcut {
    const fn via(self, function: &'static str) -> Shortcut {
        Shortcut { via: Some(function), ..self }
    }

    const fn inout_from(self, position: usize) -> Shortcut {
        let Body::Update(body, _) = self.body else { return self };
        Shortcut { body: Body::Update(body, position), ..self }
    }
}

const TABLES: &[&[Shortcut]] = &[
    arrays::SHORTCUTS,
    equality::SHORTCUTS,
    loops::SHORTCUTS,
    maps::SHORTCUTS,
    scalars::SHORTCUTS,
    strings::SHORTCUTS,
    updaters::SHORTCUTS,
];

/// The shortcuts of one call, for one combination of its arguments' classes.
pub struct Shortcuts {
    read: Option<Read>,
    update: Option<(Update, usize)>,
    coverage: Coverage,
}

impl Shortcuts {
    /// For a call for which dispatch chose `method`. `first` is the class of the first argument, if it tested that.
    pub fn find(runtime: &Runtime, function: FunctionId, method: CodeId, first: Option<ClassId>) -> Option<Box<Self>> {
        let (program, is_cores) = (&runtime.program, |code| runtime.code(code).source == SourceId::CORE);
        let function = Some(&program.functions[function.index()]).filter(|_| is_cores(method))?;
        let class = first.map(|class| &program.classes[class.index()]).filter(|class| class.source == SourceId::CORE);
        let stays_in_core = |name| {
            let decide = |inner| runtime.decide(inner, &|argument| first.filter(|_| argument == 0));
            matches!(program.core_function(name, function.arity).map(decide), Some(Decision::Method(code)) if is_cores(code))
        };
        let applies = |shortcut: &&Shortcut| {
            (shortcut.arity, shortcut.function) == (function.arity, &*function.name)
                && (shortcut.class == ANY || class.is_some_and(|class| &*class.name == shortcut.class))
                && shortcut.via.is_none_or(stays_in_core)
        };
        let (mut read, mut update) = (None, None);
        for shortcut in TABLES.iter().copied().flatten().filter(applies) {
            match shortcut.body {
                Body::Read(body) => read = Some(body),
                Body::Update(body, first_inout) => update = Some((body, first_inout)),
            }
        }
        (read.is_some() || update.is_some())
            .then(|| Box::new(Shortcuts { read, update, coverage: Coverage::default() }))
    }

    #[inline(always)]
    pub fn reads(&self) -> bool {
        self.read.is_some()
    }

    #[inline(always)]
    pub fn read(&self, context: &Context<'_>, args: &[Value]) -> Option<Value> {
        self.read?(context, args).filter(|result| !context.is_watched || self.coverage.admits(args, result))
    }

    /// With the position of the first inout argument. [`Coverage`] knows too little for this to run while watched.
    #[inline(always)]
    pub fn update(&self) -> Option<(Update, usize)> {
        self.update
    }
}

/// The shapes of the compounds of Core that shortcuts know; `None` for one that the program never makes.
pub struct CoreShapes {
    array_updater: Option<Shape>,
    code_points: Option<Shape>,
    computed: Option<Shape>,
    map: Option<Shape>,
    map_updater: Option<Shape>,
    range: Option<Shape>,
    reversed_range: Option<Shape>,
    string_iterator: Option<Shape>,
    struct_updater: Option<Shape>,
    walk: Option<Shape>,
    /// The singleton `EnumerateValues`.
    values_kind: Option<ClassId>,
    /// `EnumerateWithKeys`.
    keyed_kind: Option<ClassId>,
}

impl CoreShapes {
    #[cold]
    fn of(runtime: &Runtime) -> CoreShapes {
        let shape = |name| runtime.class_shape(runtime.program.core_class(name)?);
        CoreShapes {
            array_updater: shape("ArrayUpdater"),
            code_points: shape("CodePoints"),
            computed: shape("Computed"),
            map: shape("Map"),
            map_updater: shape("MapUpdater"),
            range: shape("Range"),
            reversed_range: shape("ReversedRange"),
            string_iterator: shape("StringIterator"),
            struct_updater: shape("StructUpdater"),
            walk: shape("Walk"),
            values_kind: runtime.program.core_class("EnumerateValues"),
            keyed_kind: runtime.program.core_class("EnumerateWithKeys"),
        }
    }
}

/// What a shortcut works with. Its helpers give `None` for a value of the wrong kind, so that `?` declines.
pub struct Context<'a> {
    call: Call<'a>,
    /// Whether a tier relies on the feedback of the method's own instructions.
    is_watched: bool,
}

impl<'a> Context<'a> {
    #[inline(always)]
    pub fn new(call: Call<'a>, is_watched: bool) -> Context<'a> {
        Context { call, is_watched }
    }

    #[inline]
    fn mutator(&self) -> &'a Mutator {
        &self.call.worker.mutator
    }

    #[inline]
    fn runtime(&self) -> &'a Runtime {
        self.call.worker.runtime()
    }

    #[inline]
    fn core(&self) -> &'a CoreShapes {
        self.runtime().core_shapes.get_or_init(|| CoreShapes::of(self.runtime()))
    }

    /// Comes first in a shortcut whose method's feedback depends on more than [`Coverage`] looks at.
    #[inline]
    fn unwatched(&self) -> Option<()> {
        (!self.is_watched).then_some(())
    }

    /// Takes the steps of the method's loops, unless a poll would fall among them. Nothing may decline after this.
    #[inline]
    fn take_steps(&self, steps: usize) -> Option<()> {
        let fuel = &self.call.worker.fuel;
        let left = fuel.get() - steps as i64;
        (left >= 0).then(|| fuel.set(left))
    }

    #[inline(always)]
    fn field(&self, frame: &Value, index: usize) -> Option<Value> {
        match raw::boxed_field(self.mutator(), frame, index) {
            None => self.element(frame, index),
            boxed => boxed,
        }
    }

    /// The same, for what is usually a set of columns.
    fn element(&self, frame: &Value, index: usize) -> Option<Value> {
        raw::field(self.mutator(), frame, index)
    }

    #[inline]
    fn length(&self, array: &Value) -> Option<usize> {
        self.mutator().len(Some(array).filter(|array| class_of(array) == ClassId::ARRAY)?).ok()
    }

    /// The content of a compound of this shape.
    #[inline]
    fn content(&self, compound: &Value, shape: Option<Shape>) -> Option<Value> {
        self.field(Some(compound).filter(|compound| has_shape(compound, shape))?, 0)
    }

    /// A Range's low and high bounds.
    #[inline]
    fn bounds(&self, range: &Value) -> Option<[Value; 2]> {
        let bounds = self.content(range, self.core().range)?;
        Some([self.field(&bounds, 0)?, self.field(&bounds, 1)?])
    }

    /// An array literal. Its elements are moved out.
    #[inline]
    fn array(&self, elements: &mut [Value]) -> Outcome {
        let shape = self.runtime().shapes.short_array(elements.len()).expect("the array is short");
        Ok(self.mutator().record(shape, elements)?)
    }

    #[inline]
    fn compound(&self, shape: Shape, content: Value) -> Outcome {
        Ok(self.mutator().record(shape, &mut [content])?)
    }
}

#[inline]
fn has_shape(value: &Value, shape: Option<Shape>) -> bool {
    shape.is_some() && crate::values::shapes::shape_of(value) == shape
}

/// The elements of the array literal that a compound wraps, if nothing else holds either.
#[inline]
fn parts_mut(compound: &mut Value) -> Option<&mut [Value]> {
    raw::boxed_fields_mut(raw::boxed_fields_mut(compound)?.first_mut()?)
}

/// An index that counts from one, as a position from zero below `length`.
#[inline]
fn position(index: &Value, length: usize) -> Option<usize> {
    Some((index.as_int()? as usize).wrapping_sub(1)).filter(|&position| position < length)
}

#[cfg(test)]
mod tests {
    use retroframe_compiler::{Mode, Request, compile_all};

    #[test]
    fn every_shortcut_names_a_function_and_a_class_of_core() {
        let (core, mode) = (crate::CORE, Mode::Program);
        let request = Request { core, prelude: "", name: "test", text: "return 1", inputs: &[], mode };
        let program = compile_all(&request).unwrap().program;
        for shortcut in super::TABLES.iter().copied().flatten() {
            for function in shortcut.via.into_iter().chain([shortcut.function]) {
                assert!(program.core_function(function, shortcut.arity).is_some(), "{function}");
            }
            assert!(shortcut.class == super::ANY || program.core_class(shortcut.class).is_some(), "{}", shortcut.class);
        }
    }
}
