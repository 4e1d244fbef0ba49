//! What snapshots call a lambda: names that come from source text, and owe nothing to how it was compiled.
//!
//! A program's lambda is named by its place in the text, and opens only in a program with the same text. Core's text
//! changes from release to release, so each of its lambdas that a program can get hold of has a name among the
//! [forms](super::forms).

use super::forms::{CORE_LAMBDAS, CoreLambda};
use crate::program::Image;
use retroframe_compiler::bytecode::Op;
use retroframe_compiler::program::{Class, ClassId, ClassKind, Program, Shape, SourceId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Place {
    /// The checksum of its module's text.
    pub module: u32,
    pub line: usize,
    pub column: usize,
    /// How many other lambdas start there and come first: `^(^a + 1) * 2` makes two.
    pub ordinal: usize,
}

/// The lambdas of one program.
pub struct Lambdas {
    /// A checksum of all the text that is not Core's.
    pub program: u32,
    places: Vec<(ClassId, Place)>,
}

fn line_and_column(class: &Class) -> Option<(usize, usize)> {
    let (line, column) = class.name.strip_prefix("lambda@")?.split_once(':')?;
    line.parse().ok().zip(column.parse().ok()).filter(|_| class.kind == ClassKind::Closure)
}

pub fn classes(program: &Program) -> impl Iterator<Item = (ClassId, &Class)> {
    (0..).map(ClassId).zip(&program.classes)
}

/// What tells two types of one name apart: the last part of their module's path, or nothing for the main program.
pub fn module_name(program: &Program, source: SourceId) -> &str {
    let path = if source.index() > 1 { &*program.sources[source.index()].name } else { "" };
    path.rsplit(['/', '\\']).next().unwrap_or_default()
}

impl Lambdas {
    pub fn of(program: &Program) -> Lambdas {
        let mut modules: Vec<u32> = program.sources[1..].iter().map(|it| crc32fast::hash(it.text.as_bytes())).collect();
        let mut counts = rustc_hash::FxHashMap::<_, usize>::default();
        let places = classes(program).filter_map(|(id, class)| {
            let (module, (line, column)) =
                (*modules.get(class.source.index().checked_sub(1)?)?, line_and_column(class)?);
            let count = counts.entry((module, line, column)).or_default();
            Some((id, Place { module, line, column, ordinal: std::mem::replace(count, *count + 1) }))
        });
        let places = places.collect();
        modules.sort_unstable();
        let checksums: Vec<u8> = modules.iter().flat_map(|module| module.to_le_bytes()).collect();
        Lambdas { program: crc32fast::hash(&checksums), places }
    }

    pub fn place_of(&self, class: ClassId) -> Option<Place> {
        self.places.iter().find(|&&(id, _)| id == class).map(|&(_, place)| place)
    }

    pub fn at(&self, place: Place) -> Option<ClassId> {
        self.places.iter().find(|&&(_, at)| at == place).map(|&(id, _)| id)
    }
}

pub fn of_core(program: &Program, class: &Class) -> Option<&'static CoreLambda> {
    let (line, column) = line_and_column(class).filter(|_| class.source == SourceId::CORE)?;
    let text = program.sources[SourceId::CORE.index()].text.lines().nth(line - 1)?.get(column - 1..)?;
    CORE_LAMBDAS.iter().find(|lambda| text.starts_with(lambda.written))
}

pub fn core_named(program: &Program, name: &str) -> Option<(ClassId, &'static CoreLambda)> {
    classes(program).find_map(|(id, class)| Some((id, of_core(program, class).filter(|lambda| lambda.name == name)?)))
}

/// The variable in each of a closure's fields. The name is empty for an operand that is none.
pub fn captures(image: &Image, class: ClassId) -> Vec<&str> {
    let program = &image.program;
    let count_in = |shape: &Shape| match *shape {
        Shape::Closure { class: same, captures } if same == class => Some(captures as usize),
        _ => None,
    };
    let mut codes = program.codes.iter().filter(|code| code.name == program.classes[class.index()].name);
    let names = codes.find_map(|code| {
        let fields = code.ops.iter().find_map(|op| match op {
            Op::Unpack { shape, fields, .. } => count_in(&program.shapes[shape.index()]).and(Some(fields)),
            _ => None,
        })?;
        let name = |register: u32| code.register_names[register as usize].as_deref();
        Some(fields.iter().map(|field| field.and_then(|register| name(register.0)).unwrap_or_default()).collect())
    });
    let field_count =
        || Some(retroframe_heap::raw::shape_layout(&image.heap, image.class_shape(class)?)?.fields().len());
    names.unwrap_or_else(|| vec![""; field_count().unwrap_or(0)])
}
