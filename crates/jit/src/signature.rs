//! What a unit assumes about the values in the frame that it takes over.
//!
//! A signature takes closures, lazy collections and loop states apart, so that generated code starts with their
//! pieces in registers. It only widens, so a place whose values vary settles on one unit.

use retroframe_heap::raw::{self, Form, Layout};
use retroframe_heap::{Kind, Shape, Symbol, Value};
use retroframe_vm::feedback::Kinds;
use retroframe_vm::{ShapeInfo, Worker, values};

/// How many records one register's signature may take apart.
const MAX_RECORDS: usize = 32;
const MAX_FIELDS: usize = 24;

#[derive(Clone, Debug, PartialEq)]
pub enum Signature {
    Symbol(Symbol),
    Boolean,
    Int32,
    Whole,
    Number,
    Bits32,
    Record(Shape, Box<[Signature]>),
    /// An array or a string, stored as the layout with this id stores it.
    Object(u32),
    Any,
}

impl Signature {
    pub fn of(worker: &Worker, value: &Value) -> Signature {
        Signature::within(worker, value, &mut { MAX_RECORDS })
    }

    fn within(worker: &Worker, value: &Value, budget: &mut usize) -> Signature {
        match value.kind() {
            Kind::Symbol(symbol) => Signature::Symbol(symbol),
            Kind::Bits32(_) => Signature::Bits32,
            Kind::Number(_) if Kinds::of(value) == Kinds::INT32 => Signature::Int32,
            Kind::Number(_) if Kinds::of(value) == Kinds::WIDE => Signature::Whole,
            Kind::Number(_) => Signature::Number,
            Kind::Array | Kind::Text => match raw::layout(value) {
                Some((layout, _)) => Signature::Object(layout.latest().id),
                None => Signature::Any,
            },
            Kind::Record(shape) => {
                let count = worker.mutator.len(value).unwrap_or(usize::MAX);
                if *budget == 0 || count > MAX_FIELDS || is_linked(worker, value, shape) {
                    return Signature::Any;
                }
                *budget -= 1;
                let mut field = |index| match worker.mutator.get(value, index) {
                    Ok(field) => Signature::within(worker, &field, budget),
                    Err(_) => Signature::Any,
                };
                let fields = (0..count).map(&mut field).collect();
                Signature::Record(shape, fields)
            }
            _ => Signature::Any,
        }
    }

    /// How many of its parts say nothing.
    pub fn unknowns(&self) -> usize {
        match self {
            Signature::Record(_, fields) => fields.iter().map(Signature::unknowns).sum(),
            other => usize::from(*other == Signature::Any),
        }
    }

    pub fn join(&self, other: &Signature, worker: &Worker) -> Signature {
        use Signature::*;
        let is_boolean = |signature: &Signature| match signature {
            Symbol(symbol) => values::as_boolean(&Value::symbol(*symbol)).is_some(),
            other => *other == Boolean,
        };
        let latest = |id: &u32| raw::layout_by_id(worker.mutator.heap(), *id).map(Layout::latest);
        match (self, other) {
            _ if self == other => self.clone(),
            _ if is_boolean(self) && is_boolean(other) => Boolean,
            (Int32 | Whole, Int32 | Whole) => Whole,
            (Int32 | Whole | Number, Int32 | Whole | Number) => Number,
            (Record(shape, a), Record(same, b)) if shape == same => {
                Record(*shape, a.iter().zip(b).map(|(a, b)| a.join(b, worker)).collect())
            }
            (Object(a), Object(b)) => match (latest(a), latest(b)) {
                (Some(a), Some(b)) if are_twins(a, b) => Object(a.id),
                _ => Any,
            },
            _ => Any,
        }
    }

    /// Appends the pieces of `value` that are not constant, if it matches. Objects among them come with a count,
    /// and are listed in `counted` until the caller commits to them.
    pub fn flatten(&self, worker: &Worker, value: &Value, pieces: &mut Vec<u64>, counted: &mut Vec<Value>) -> bool {
        let number = |kinds: Kinds| value.as_number().filter(|_| Kinds::of(value).is_only(kinds));
        let piece = match self {
            Signature::Symbol(symbol) => return value.as_symbol() == Some(*symbol),
            Signature::Boolean => values::as_boolean(value).map(u64::from),
            Signature::Int32 => value.as_int().map(|int| i64::from(int) as u64),
            Signature::Whole => number(Kinds::WHOLE).map(|whole| whole as i64 as u64),
            Signature::Number => value.as_number().map(f64::to_bits),
            Signature::Bits32 => value.as_bits32().map(u64::from),
            Signature::Record(shape, fields) => {
                let mut matches = |(index, field): (usize, &Signature)| {
                    worker.mutator.get(value, index).is_ok_and(|part| field.flatten(worker, &part, pieces, counted))
                };
                return value.kind() == Kind::Record(*shape) && fields.iter().enumerate().all(&mut matches);
            }
            Signature::Object(id) => {
                let mut object = value.clone();
                let wanted = raw::layout_by_id(worker.mutator.heap(), *id);
                let matches = worker.mutator.refresh(&mut object).is_ok()
                    && matches!((raw::layout(&object), wanted), (Some((found, true)), Some(wanted)) if are_twins(found, wanted));
                let bits = raw::bits(&object);
                counted.push(object);
                matches.then_some(bits)
            }
            Signature::Any => {
                counted.push(value.clone());
                Some(raw::bits(value))
            }
        };
        pieces.extend(piece);
        piece.is_some()
    }
}

/// Whether code that is compiled for one layout works on the other.
pub fn are_twins(a: &Layout, b: &Layout) -> bool {
    a == b || (a.form == Form::Array && b.form == Form::Array && a.template == b.template)
}

/// Whether a record looks like a node of the program's own linked data. Taking the first few nodes of a list or a
/// tree apart would only copy them.
fn is_linked(worker: &Worker, value: &Value, shape: Shape) -> bool {
    let runtime = worker.runtime();
    let is_programs = |shape: Shape| match runtime.shapes.info(shape) {
        ShapeInfo::Struct(_) => true,
        ShapeInfo::Compound(class) => runtime.program.classes[class.index()].source.index() != 0,
        ShapeInfo::Array | ShapeInfo::Closure(_) => false,
    };
    let mut pending = vec![value.clone()];
    for _ in 0..if is_programs(shape) { MAX_RECORDS } else { 0 } {
        let Some(record) = pending.pop() else { return false };
        for field in (0..MAX_FIELDS).map_while(|index| worker.mutator.get(&record, index).ok()) {
            match field.kind() {
                Kind::Record(inner) if inner == shape => return true,
                Kind::Record(_) => pending.push(field),
                _ => {}
            }
        }
    }
    is_programs(shape) && !pending.is_empty()
}
