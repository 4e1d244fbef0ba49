//! A program made ready to run: what all of its runs, on all threads, share.

pub mod dispatch;
pub mod fault;
pub mod feedback;
pub mod instance;
pub mod promise;
pub mod run;
pub mod task;
pub mod tier;
pub mod worker;

pub use crate::diagnostics::report::{Report, StackEntry};
pub use crate::diagnostics::trace::Trace;
pub use dispatch::{Decision, Target};
pub use fault::{Fault, Limit};
pub use instance::{Instance, InstanceId};
pub use run::{Canceller, Options};
pub use task::{Frame, Task, results_of};
pub use tier::{Entered, Thresholds, Tier};
pub use worker::Worker;

use crate::execution::interpreter::{CoreShapes, Decoder};
use crate::primitives::{Hashing, ReflexiveClasses};
use crate::runtime::dispatch::Dispatcher;
use crate::runtime::instance::Instances;
use crate::scheduling::sharing::SharedFold;
use crate::values::shapes::{ShapeInfo, Shapes};
use crate::values::{self, class_of};
use retroframe_compiler::bytecode::Code;
use retroframe_compiler::program::{self, ClassId, CodeId, Constant, Program, ShapeId, SourceId, TypeId};
use retroframe_compiler::{Span, Verified};
use retroframe_heap::{Error, Heap, Shape, Shared, Value, raw};
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

pub struct Runtime {
    /// Dropped first: generated code refers to everything else.
    pub(crate) tier: Option<Box<dyn Tier>>,
    pub(crate) thresholds: Thresholds,
    image: Image,
    pub heap: Heap,
    pub shapes: Arc<Shapes>,
    /// Each ASCII character as a string, for generated code to lend. Empty if there is no tier.
    pub characters: Box<[Shared]>,
    /// For each of the program's shapes. An array that is too long to be a record has none.
    record_shapes: Box<[Option<Shape>]>,
    /// For each compound or closure class that the program makes.
    class_shapes: FxHashMap<ClassId, Shape>,
    pub(crate) future_shape: Shape,
    /// `{line, message}`.
    pub(crate) error_shape: Shape,
    pub(crate) shared_fold: Option<SharedFold>,
    pub(crate) dispatchers: Box<[Dispatcher]>,
    pub(crate) instances: Instances,
    pub(crate) decoder: Decoder,
    pub(crate) core_shapes: OnceLock<CoreShapes>,
    pub(crate) laziness: crate::primitives::Laziness,
    /// For each class, once a Map has needed it.
    pub(crate) hashing: OnceLock<Box<[Hashing]>>,
    pub(crate) reflexive_classes: OnceLock<ReflexiveClasses>,
    has_read_a_table: AtomicBool,
}

/// What the interpreter indexes without checks. A runtime lends it, so that no safe code can replace a part.
pub struct Image {
    pub program: Verified,
    /// One for each of the program's.
    pub constants: Box<[Shared]>,
}

impl std::ops::Deref for Runtime {
    type Target = Image;

    #[inline(always)]
    fn deref(&self) -> &Image {
        &self.image
    }
}

impl Runtime {
    /// Verifies a program, and makes it ready to run.
    pub fn new(program: impl Into<Arc<Program>>, tier: Option<Box<dyn Tier>>) -> Result<Runtime, String> {
        Runtime::of(Verified::new(program)?, tier).map_err(|error| error.to_string())
    }

    pub fn of(program: Verified, tier: Option<Box<dyn Tier>>) -> Result<Runtime, Error> {
        let heap = Heap::with_classes(ClassId::ARRAY.0 as u16, ClassId::STRING.0 as u16);
        raw::widen_small_frames(&heap);
        Runtime::in_heap(Arc::new(Shapes::new(heap.clone())), heap, &FxHashMap::default(), program, tier)
    }

    /// A runtime that can use the values of `last`, for the next entry of the same transcript.
    pub fn after(last: &Runtime, program: Verified, tier: Option<Box<dyn Tier>>) -> Result<Runtime, Error> {
        Runtime::in_heap(last.shapes.clone(), last.heap.clone(), &last.class_shapes, program, tier)
            .inspect(|next| next.has_read_a_table.store(last.has_read_a_table(), Relaxed))
    }

    fn in_heap(
        shapes: Arc<Shapes>,
        heap: Heap,
        known: &FxHashMap<ClassId, Shape>,
        program: Verified,
        tier: Option<Box<dyn Tier>>,
    ) -> Result<Runtime, Error> {
        let mutator = heap.enter();
        let define = |info: ShapeInfo, field_count, evolves| {
            known.get(&info.class()).copied().unwrap_or_else(|| shapes.define(info, field_count, evolves))
        };
        let constant = |constant: &Constant| match constant {
            Constant::Number(number) => Ok(mutator.share(values::number(*number))),
            Constant::Singleton(class) => Ok(mutator.share(values::singleton(*class))),
            Constant::String(text) => shapes.constant(&mutator, text),
        };
        // Before the shapes, so that a key that is also a constant is permanent.
        let constants = program.constants.iter().map(constant).collect::<Result<_, _>>()?;
        let record_shape = |shape: &program::Shape| match *shape {
            program::Shape::Array { length } => Ok(shapes.short_array(length as usize)),
            program::Shape::Struct { ref keys } => {
                shapes.for_struct_in(&mutator, keys.iter().map(|key| &**key)).map(Some)
            }
            program::Shape::Compound { class } => {
                let is_programs = program.classes[class.index()].source != SourceId::CORE;
                Ok(Some(define(ShapeInfo::Compound(class), 1, is_programs)))
            }
            program::Shape::Closure { class, captures } => {
                Ok(Some(define(ShapeInfo::Closure(class), captures as usize, false)))
            }
        };
        let record_shapes: Box<[Option<Shape>]> = program.shapes.iter().map(record_shape).collect::<Result<_, _>>()?;
        let future_shape = define(ShapeInfo::Compound(ClassId::FUTURE), 2, false);
        let class_shapes =
            record_shapes.iter().flatten().chain([&future_shape]).map(|&shape| (shapes.info(shape).class(), shape));
        let character = |code: u8| shapes.constant(&mutator, char::from(code).encode_utf8(&mut [0; 1]));
        Ok(Runtime {
            characters: (0..if tier.is_some() { 128 } else { 0 }).map(character).collect::<Result<_, Error>>()?,
            class_shapes: class_shapes
                .filter(|(class, _)| ![ClassId::ARRAY, ClassId::STRUCT].contains(class))
                .chain(known.clone())
                .collect(),
            record_shapes,
            future_shape,
            shared_fold: SharedFold::find(&program),
            error_shape: shapes.for_struct_in(&mutator, ["line", "message"])?,
            dispatchers: program.functions.iter().map(Dispatcher::new).collect(),
            instances: Instances::new(&program),
            decoder: Decoder::new(&program),
            core_shapes: OnceLock::new(),
            laziness: Default::default(),
            hashing: OnceLock::new(),
            reflexive_classes: OnceLock::new(),
            has_read_a_table: AtomicBool::new(false),
            thresholds: tier.as_ref().map_or(Thresholds::NEVER, |tier| tier.thresholds()),
            tier,
            image: Image { program, constants },
            heap,
            shapes,
        })
    }

    /// From now on, an error may suggest that a text was a table's cell.
    pub fn note_table(&self) {
        self.has_read_a_table.store(true, Relaxed);
    }

    pub(crate) fn has_read_a_table(&self) -> bool {
        self.has_read_a_table.load(Relaxed)
    }

    pub fn tier(&self) -> Option<&dyn Tier> {
        self.tier.as_deref()
    }

    #[inline]
    pub fn code(&self, code: CodeId) -> &Code {
        &self.program.codes[code.index()]
    }

    /// The code of a Core function that has one method, and whose name starts with `vm` so that it is always compiled.
    pub(crate) fn core_code(&self, name: &str, arity: usize) -> CodeId {
        let function = self.program.core_function(name, arity as _).expect("Core has the functions that the VM calls");
        self.program.functions[function.index()].methods[0].code
    }

    /// The text of the program's constant with these bits.
    pub fn constant_text(&self, bits: u64) -> Option<&str> {
        self.constants.iter().find(|constant| raw::bits(constant) == bits)?.as_str()
    }

    #[inline]
    pub fn record_shape(&self, shape: ShapeId) -> Option<Shape> {
        self.record_shapes[shape.index()]
    }

    /// The one shape that values of a compound or closure class have. A closure that captures nothing has none.
    pub fn class_shape(&self, class: ClassId) -> Option<Shape> {
        self.class_shapes.get(&class).copied()
    }

    /// Whether a shape is a struct's, or that of a compound that Core does not declare.
    pub fn is_programs_own(&self, shape: Shape) -> bool {
        match self.shapes.info(shape) {
            ShapeInfo::Struct(_) => true,
            ShapeInfo::Compound(class) => self.program.classes[class.index()].source != SourceId::CORE,
            ShapeInfo::Array | ShapeInfo::Closure(_) => false,
        }
    }

    /// The line on which a span starts, from 1.
    pub fn line_of(&self, source: SourceId, span: Span) -> usize {
        let text = &self.program.sources[source.index()].text;
        1 + text.bytes().take(span.start as usize).filter(|&byte| byte == b'\n').count()
    }

    pub(crate) fn record_shapes(&self) -> impl Iterator<Item = Shape> {
        self.record_shapes.iter().flatten().copied()
    }

    pub fn class_name(&self, class: ClassId) -> &str {
        self.program.classes.get(class.index()).map_or("?", |class| &class.name)
    }

    #[inline]
    pub fn is(&self, value: &Value, ty: TypeId) -> bool {
        if ty == TypeId::INTEGER {
            value.as_int().is_some()
        } else {
            self.program.types[ty.index()].contains(class_of(value))
        }
    }

    /// Whether code from `source` may look inside values of this class.
    #[inline]
    pub fn may_unwrap(&self, class: ClassId, source: SourceId) -> bool {
        let class = &self.program.classes[class.index()];
        class.kind == program::ClassKind::Compound && class.source == source
    }
}
