//! The types that a snapshot has declared so far, each by names that mean the same to any release.

use crate::runtime::Worker;
use crate::snapshot::Result;
use crate::snapshot::forms::{self, BoundForm};
use crate::snapshot::lambdas::{self, Lambdas};
use crate::snapshot::wire::{self, kind, op};
use crate::values::shapes::ShapeInfo;
use crate::values::symbol;
use retroframe_compiler::program::{ClassId, ClassKind, SourceId};
use retroframe_heap::{Shape, Symbol, raw};
use rustc_hash::FxHashMap;

/// Where the parts of a type's values are.
pub enum Parts {
    Fields,
    Map,
    Form(BoundForm),
}

#[derive(Default)]
pub struct Types {
    symbols: FxHashMap<Symbol, usize>,
    shapes: FxHashMap<Shape, usize>,
    parts: Vec<Parts>,
    /// Instructions that must be written before anything that uses the newest types.
    declarations: Vec<u8>,
    lambdas: Option<Lambdas>,
}

impl Types {
    pub fn parts(&self, ty: usize) -> &Parts {
        &self.parts[ty]
    }

    pub fn has_declarations(&self) -> bool {
        !self.declarations.is_empty()
    }

    pub fn take_declarations(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.declarations)
    }

    pub fn of_symbol(&mut self, worker: &Worker, it: Symbol) -> Result<usize> {
        if let Some(&known) = self.symbols.get(&it) {
            return Ok(known);
        }
        let class = &worker.runtime().program.classes[usize::from(it.0)];
        let ty = match (class.source, &*class.name) {
            (SourceId::CORE, forms::GAP) => self.of_symbol(worker, symbol(ClassId::ABSENT))?,
            _ => self.declare_class(worker, ClassId(it.0.into()))?,
        };
        self.symbols.insert(it, ty);
        Ok(ty)
    }

    pub fn of_shape(&mut self, worker: &Worker, shape: Shape) -> Result<usize> {
        if let Some(&known) = self.shapes.get(&shape) {
            return Ok(known);
        }
        let ty = match worker.runtime().shapes.info(shape) {
            ShapeInfo::Array => {
                let length = raw::shape_layout(worker.mutator.heap(), shape).map_or(0, |it| it.fields().len());
                self.declare(kind::LIST, Parts::Fields, |bytes| wire::put_count(bytes, length))
            }
            ShapeInfo::Struct(keys) => {
                let keys: Vec<&str> = keys.iter().filter_map(|key| key.as_str()).collect();
                self.declare(kind::STRUCT, Parts::Fields, |bytes| put_names(bytes, &keys))
            }
            ShapeInfo::Dictionary => self.declare(kind::KEYED_STRUCT, Parts::Fields, |_| {}),
            ShapeInfo::Compound(class) | ShapeInfo::Closure(class) => self.declare_class(worker, *class)?,
        };
        self.shapes.insert(shape, ty);
        Ok(ty)
    }

    fn declare(&mut self, kind: u8, parts: Parts, describe: impl FnOnce(&mut Vec<u8>)) -> usize {
        self.declarations.extend([op::TYPE, kind]);
        describe(&mut self.declarations);
        self.parts.push(parts);
        self.parts.len() - 1
    }

    fn declare_class(&mut self, worker: &Worker, id: ClassId) -> Result<usize> {
        let (image, program) = (worker.runtime(), &worker.runtime().program);
        let (class, refusal) = (&program.classes[id.index()], || forms::refusal(image, id));
        let name = &*class.name;
        Ok(match (class.source, class.kind) {
            (SourceId::CORE, ClassKind::Closure) => {
                let name = lambdas::of_core(program, class).ok_or_else(refusal)?.name;
                self.declare(kind::CORE_LAMBDA, Parts::Fields, |bytes| {
                    wire::put_text(bytes, name);
                    put_names(bytes, &lambdas::captures(image, id));
                })
            }
            (SourceId::CORE, _) => {
                let parts = match BoundForm::find(image, name) {
                    Some(form) => Parts::Form(form),
                    None if name == forms::MAP => Parts::Map,
                    None if forms::is_singleton(name) => Parts::Fields,
                    None => return Err(refusal()),
                };
                self.declare(kind::CORE, parts, |bytes| wire::put_text(bytes, name))
            }
            (_, ClassKind::Closure) => {
                let known = self.lambdas.get_or_insert_with(|| Lambdas::of(program));
                let (checksum, place) = (known.program, known.place_of(id).ok_or_else(refusal)?);
                self.declare(kind::LAMBDA, Parts::Fields, |bytes| {
                    let counts = [checksum as usize, place.module as usize, place.line, place.column, place.ordinal];
                    counts.into_iter().for_each(|count| wire::put_count(bytes, count));
                    put_names(bytes, &lambdas::captures(image, id));
                })
            }
            (source, declared) => {
                let kind = if declared == ClassKind::Singleton { kind::SINGLETON } else { kind::COMPOUND };
                self.declare(kind, Parts::Fields, |bytes| {
                    wire::put_text(bytes, name);
                    wire::put_text(bytes, lambdas::module_name(program, source));
                })
            }
        })
    }
}

fn put_names(bytes: &mut Vec<u8>, names: &[&str]) {
    wire::put_count(bytes, names.len());
    names.iter().for_each(|name| wire::put_text(bytes, name));
}
