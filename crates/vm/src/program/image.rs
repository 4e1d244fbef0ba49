//! A verified program, with its constants and its shapes made in a heap.

use super::{KeyedSites, SharedFold};
use crate::values::shapes::{ShapeInfo, Shapes};
use crate::values::{self, class_of};
use retroframe_compiler::bytecode::Code;
use retroframe_compiler::program::{self, ClassId, ClassKind, CodeId, Constant, ShapeId, SourceId, TypeId};
use retroframe_compiler::{Span, Verified};
use retroframe_heap::{Error, Heap, Shape, Shared, Value, raw};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The name of Core's class of maps.
pub(crate) const MAP: &str = "Map";

/// The interpreter indexes this without checks. A runtime only lends it, so that no safe code can replace a part.
pub struct Image {
    pub program: Verified,
    /// One for each of the program's.
    pub constants: Box<[Shared]>,
    pub heap: Heap,
    pub shapes: Arc<Shapes>,
    /// Each ASCII character as a string, for generated code to lend. Empty if there is no tier.
    pub characters: Box<[Shared]>,
    /// For each of the program's shapes. An array that is too long to be a record has none.
    record_shapes: Box<[Option<Shape>]>,
    /// For each compound or closure class that the program makes, and each compound that it declares.
    class_shapes: FxHashMap<ClassId, Shape>,
    pub(crate) future_shape: Shape,
    /// `{line, message}`.
    pub(crate) error_shape: Shape,
    pub(crate) shared_fold: Option<SharedFold>,
    /// For the arrays and cells that snapshots bring.
    pub(crate) restored_sites: KeyedSites,
}

impl Image {
    pub(crate) fn new(program: Verified, has_tier: bool) -> Result<Image, Error> {
        let heap = Heap::with_classes(ClassId::ARRAY.0 as u16, ClassId::STRING.0 as u16);
        raw::widen_small_frames(&heap);
        Image::in_heap(Arc::new(Shapes::new(heap.clone())), heap, &FxHashMap::default(), program, has_tier)
    }

    /// An image with the heap and the shapes of `last`.
    pub(crate) fn after(last: &Image, program: Verified, has_tier: bool) -> Result<Image, Error> {
        Image::in_heap(last.shapes.clone(), last.heap.clone(), &last.class_shapes, program, has_tier)
    }

    fn in_heap(
        shapes: Arc<Shapes>,
        heap: Heap,
        known: &FxHashMap<ClassId, Shape>,
        program: Verified,
        has_tier: bool,
    ) -> Result<Image, Error> {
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
        let mut class_shapes: FxHashMap<ClassId, Shape> = (record_shapes.iter().flatten().chain([&future_shape]))
            .map(|&shape| (shapes.info(shape).class(), shape))
            .filter(|(class, _)| ![ClassId::ARRAY, ClassId::STRUCT].contains(class))
            .chain(known.clone())
            .collect();
        // A snapshot may bring a compound that the program declares and never makes.
        for (id, class) in (0..).map(ClassId).zip(&program.classes) {
            if class.kind == ClassKind::Compound && class.source != SourceId::CORE {
                class_shapes.entry(id).or_insert_with(|| define(ShapeInfo::Compound(id), 1, true));
            }
        }
        let character = |code: u8| shapes.constant(&mutator, char::from(code).encode_utf8(&mut [0; 1]));
        Ok(Image {
            characters: (0..if has_tier { 128 } else { 0 }).map(character).collect::<Result<_, Error>>()?,
            class_shapes,
            record_shapes,
            future_shape,
            shared_fold: SharedFold::find(&program),
            restored_sites: KeyedSites::default(),
            error_shape: shapes.for_struct_in(&mutator, ["line", "message"])?,
            program,
            constants,
            heap,
            shapes,
        })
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

    /// Whether these are the bits of one of the program's constants that is never counted.
    pub fn is_permanent(&self, bits: u64) -> bool {
        self.constants.iter().any(|constant| raw::bits(constant) == bits && raw::is_permanent(constant))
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
            ShapeInfo::Struct(_) | ShapeInfo::Dictionary => true,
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
        class.kind == ClassKind::Compound && class.source == source
    }

    /// Whether a value is one of Core's collections whose elements are computed as they are read.
    pub fn is_lazy(&self, value: &Value) -> bool {
        let id = class_of(value);
        let class = &self.program.classes[id.index()];
        class.source == SourceId::CORE
            && class.kind == ClassKind::Compound
            && !is_spread(&class.name)
            && &*class.name != MAP
            && self.program.types.iter().any(|ty| &*ty.name == "Enumerable" && ty.contains(id))
    }
}

/// Core's compounds that print the two parts of their content without brackets.
pub(crate) fn is_spread(name: &str) -> bool {
    matches!(name, "Range" | "ReshapedArray")
}
