//! The types that a snapshot declares, found in the program that reads it.

use crate::program::Image;
use crate::runtime::Worker;
use crate::snapshot::blocks::Input;
use crate::snapshot::charge::Charge;
use crate::snapshot::forms::{self, BoundForm, Test};
use crate::snapshot::lambdas::{self, Lambdas, Place};
use crate::snapshot::wire::kind;
use crate::snapshot::{Error, Result, damaged, quoted};
use crate::values::shapes::key_order;
use crate::values::symbol;
use retroframe_compiler::program::{Class, ClassId, ClassKind, Constant, SourceId};
use retroframe_heap::{Budget, Shape, Symbol};
use std::cell::OnceCell;

/// Roughly what a type takes here and in the runtime, and what each of its names adds beside its text. A struct's shape
/// outlives the run and belongs to no budget, but a file must not be able to make them without end.
const TYPE_BYTES: usize = 512;
const NAME_BYTES: usize = 256;

const CURE: &str = "before saving, store lazy collections with `| save`, and leave out lambdas and collectors";

pub enum Type {
    Symbol(Symbol),
    /// Its fields may be anything.
    Record {
        shape: Shape,
        field_count: usize,
    },
    /// A shape is never freed, so a struct gets one only as [data](crate::values::shapes::Shapes::for_data) would, when the
    /// first is made; or for a table.
    Struct {
        keys: Vec<Box<str>>,
        shape: OnceCell<Option<Shape>>,
    },
    /// For each field: the part that goes there, and what it must be.
    Lambda {
        shape: Shape,
        order: Vec<(usize, Test)>,
    },
    KeyedStruct,
    Map,
    Form {
        shape: Shape,
        bound: BoundForm,
    },
}

impl Type {
    pub fn part_count(&self) -> usize {
        match self {
            Type::Symbol(_) => 0,
            Type::Record { field_count, .. } => *field_count,
            Type::Struct { keys, .. } => keys.len(),
            Type::Lambda { order, .. } => order.len(),
            Type::KeyedStruct => 2,
            Type::Map => forms::MAP_PARTS,
            Type::Form { bound, .. } => bound.part_count(),
        }
    }
}

pub struct Types {
    all: Vec<Type>,
    lambdas: Option<Lambdas>,
    charge: Charge,
}

impl Types {
    pub fn new(budget: &Budget) -> Types {
        Types { all: Vec::new(), lambdas: None, charge: Charge::new(budget) }
    }

    #[inline]
    pub fn get(&self, number: usize) -> Result<&Type> {
        self.all.get(number).ok_or_else(|| damaged("it uses a type that it has not declared"))
    }

    pub fn declare(&mut self, worker: &Worker, input: &mut Input<'_>) -> Result<()> {
        self.charge.add(TYPE_BYTES)?;
        let image = worker.runtime();
        let ty = match input.byte()? {
            kind::LIST => {
                let field_count = input.count()?;
                let shape = image.shapes.short_array(field_count).ok_or_else(|| damaged("a list is too long"))?;
                Type::Record { shape, field_count }
            }
            kind::STRUCT => {
                let keys = self.names(input)?;
                if !keys.is_sorted_by(|a, b| key_order(a, b).is_lt()) {
                    return Err(keys_out_of_order());
                }
                Type::Struct { keys, shape: OnceCell::new() }
            }
            kind::KEYED_STRUCT => Type::KeyedStruct,
            kind::SINGLETON => Type::Symbol(symbol(self.own_class(image, input, ClassKind::Singleton)?)),
            kind::COMPOUND => {
                let shape = image.class_shape(self.own_class(image, input, ClassKind::Compound)?);
                Type::Record {
                    shape: shape.expect("each compound that a program declares has a shape"),
                    field_count: 1,
                }
            }
            kind::CORE => core_type(image, input.text()?)?,
            kind::CORE_LAMBDA => {
                let name = input.text()?;
                let (class, lambda) = lambdas::core_named(&image.program, name).ok_or_else(|| never_made(name))?;
                self.lambda(image, input, class, lambda.captures)?
            }
            kind::LAMBDA => {
                let (checksum, module) = (input.count()? as u32, input.count()? as u32);
                let place = Place { module, line: input.count()?, column: input.count()?, ordinal: input.count()? };
                let known = self.lambdas.get_or_insert_with(|| Lambdas::of(&image.program));
                let class = known.at(place).filter(|_| known.program == checksum).ok_or_else(another_programs)?;
                self.lambda(image, input, class, &[])?
            }
            unknown => return Err(damaged(format_args!("there is no kind of type {unknown}"))),
        };
        self.all.push(ty);
        Ok(())
    }

    fn name(&mut self, input: &mut Input<'_>) -> Result<Box<str>> {
        let name = input.text()?;
        self.charge.add(NAME_BYTES + 3 * name.len())?;
        Ok(name.into())
    }

    fn names(&mut self, input: &mut Input<'_>) -> Result<Vec<Box<str>>> {
        (0..input.count()?).map(|_| self.name(input)).collect()
    }

    /// The name decides. Only if several modules declare it does the module's name matter.
    fn own_class(&mut self, image: &Image, input: &mut Input<'_>, kind: ClassKind) -> Result<ClassId> {
        let (name, module, program) = (self.name(input)?, self.name(input)?, &image.program);
        let is_namesake = |class: &Class| class.source != SourceId::CORE && class.kind == kind && class.name == name;
        let mut found: Vec<_> = lambdas::classes(program).filter(|(_, class)| is_namesake(class)).collect();
        let namesakes = found.len();
        found.retain(|(_, class)| namesakes == 1 || lambdas::module_name(program, class.source) == &*module);
        let (what, name) = (if kind == ClassKind::Singleton { "singleton" } else { "compound" }, quoted(&name));
        let problem = match (&found[..], namesakes) {
            (&[(only, _)], _) => return Ok(only),
            (_, 0) => "which this program does not declare",
            _ => "which several of this program's modules declare",
        };
        Err(Error::Mismatch(format!("the snapshot holds the {what} {name}, {problem}")))
    }

    /// Captured variables are matched by name, and operands, which have none, in order. `tests` says what some must be.
    fn lambda(&mut self, image: &Image, input: &mut Input<'_>, class: ClassId, tests: &[(&str, &str)]) -> Result<Type> {
        let mut saved: Vec<_> = self.names(input)?.into_iter().map(Some).collect();
        let wanted = lambdas::captures(image, class);
        if saved.len() != wanted.len() {
            return Err(another_programs());
        }
        let claim = |name: &str| {
            let part = saved.iter_mut().position(|it| it.take_if(|it| **it == *name).is_some())?;
            Some((part, tests.iter().find(|test| test.0 == name).map_or(Test::Any, |test| Test::named(image, test.1))))
        };
        let order = wanted.into_iter().map(claim).collect::<Option<_>>().ok_or_else(another_programs)?;
        Ok(image.class_shape(class).map_or(Type::Symbol(symbol(class)), |shape| Type::Lambda { shape, order }))
    }
}

/// A program has Core's methods only for those of Core's classes that it can make.
fn core_type(image: &Image, name: &str) -> Result<Type> {
    let class = image.program.core_class(name);
    let found = match BoundForm::find(image, name) {
        Some(bound) => class.and_then(|class| image.class_shape(class)).map(|shape| Type::Form { shape, bound }),
        None if name == forms::MAP => Some(Type::Map),
        None if forms::is_singleton(name) => {
            let is_made = |class: &ClassId| image.program.constants.contains(&Constant::Singleton(*class));
            class.filter(|it| forms::PUBLIC_SINGLETONS.contains(&name) || is_made(it)).map(symbol).map(Type::Symbol)
        }
        None => {
            let name = quoted(name);
            return Err(Error::Unreadable(format!(
                "the snapshot holds Core's {name}, which this release does not know"
            )));
        }
    };
    found.ok_or_else(|| never_made(name))
}

pub fn keys_out_of_order() -> Error {
    damaged("a struct's keys are not distinct strings in order")
}

fn another_programs() -> Error {
    Error::Mismatch(format!("the snapshot holds a lambda of another program; {CURE}"))
}

fn never_made(name: &str) -> Error {
    let name = quoted(name);
    Error::Mismatch(format!(
        "the snapshot holds Core's {name} from another program, and this one never makes one; {CURE}"
    ))
}
