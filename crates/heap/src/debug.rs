//! Showing values, for whoever is debugging a runtime.
//!
//! Invariant: the walk runs no foreign code, so nothing synchronises under it, and stops after a fixed number of values.

use crate::frame::Frame;
use crate::layout::Form;
use crate::layout::part::Part;
use crate::object::Object;
use crate::{Kind, Mutator, Shape, Value};
use std::fmt;

const MAX_VALUES: usize = 256;
const MAX_DEPTH: usize = 16;
/// Of one frame.
const MAX_ELEMENTS: usize = 32;

/// What the walk found, for the formatter to lay out.
enum Shown {
    Leaf(Value),
    Label(String),
    Named(String, Vec<Shown>),
    List(Vec<Shown>),
}

impl fmt::Debug for Shown {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Shown::Leaf(value) => match (value.as_int(), value.as_str(), value.kind()) {
                (Some(int), ..) => int.fmt(formatter),
                (_, Some(text), _) => text.fmt(formatter),
                (.., Kind::Number(number)) => number.fmt(formatter),
                (.., Kind::Symbol(symbol)) => write!(formatter, "{symbol:?}"),
                (.., kind) => write!(formatter, "{kind:?}"),
            },
            Shown::Label(label) => formatter.write_str(label),
            Shown::Named(name, parts) => {
                parts.iter().fold(&mut formatter.debug_tuple(name), |tuple, part| tuple.field(part)).finish()
            }
            Shown::List(elements) => elements.fmt(formatter),
        }
    }
}

struct Walk<'a> {
    /// Without one, only what this thread owns can be read: another may be clearing anything else.
    mutator: Option<&'a Mutator>,
    values_left: usize,
    /// The cells met so far, numbered by their places. Held, so that no other takes one's address.
    cells: Vec<Value>,
}

impl Walk<'_> {
    fn start(value: &Value, mutator: Option<&Mutator>) -> Shown {
        Walk { mutator, values_left: MAX_VALUES, cells: Vec::new() }.value(value, 0)
    }

    fn value(&mut self, value: &Value, depth: usize) -> Shown {
        let Some((object, layout)) = value.object().map(Object::resolve) else { return Shown::Leaf(value.clone()) };
        let mutator = self.mutator.filter(|mutator| std::ptr::eq(layout.heap, mutator.core()));
        match layout.form {
            Form::Record(_) | Form::Array => {
                let frame = Frame { object, layout };
                let length = if mutator.is_some() || !object.is_published() { Some(frame.len()) } else { None };
                let parts = self.parts(length, |index| frame.part(index).ok(), frame, depth);
                if let Form::Record(shape) = layout.form { record(shape, frame, parts) } else { Shown::List(parts) }
            }
            Form::Cell if mutator.is_some() => self.cell(value, depth),
            Form::Foreign
                if depth < MAX_DEPTH
                    && let Some(held) = value.held() =>
            {
                Shown::Named("Foreign".to_owned(), vec![self.value(held, depth + 1)])
            }
            _ => Shown::Leaf(value.clone()),
        }
    }

    fn cell(&mut self, cell: &Value, depth: usize) -> Shown {
        if let Some(known) = self.cells.iter().position(|known| known.is_identical(cell)) {
            return Shown::Label(format!("Cell#{}", known + 1));
        }
        self.cells.push(cell.clone());
        let name = format!("Cell#{}", self.cells.len());
        let content = self.mutator.filter(|_| depth < MAX_DEPTH).and_then(|mutator| mutator.load(cell).ok());
        Shown::Named(name, vec![content.map_or_else(omitted, |content| self.value(&content, depth + 1))])
    }

    /// The first few of a frame's elements or a melted record's fields. With no `length`, they cannot be read.
    fn parts<'a>(
        &mut self,
        length: Option<usize>,
        part: impl Fn(usize) -> Option<Part<'a>>,
        owner: Frame<'_>,
        depth: usize,
    ) -> Vec<Shown> {
        let Some(length) = length else { return vec![omitted()] };
        let mut shown = Vec::new();
        for part in (0..length.min(MAX_ELEMENTS)).map_while(part) {
            if self.values_left == 0 || depth >= MAX_DEPTH {
                break;
            }
            self.values_left -= 1;
            shown.push(match part {
                // SAFETY: the frame keeps what it holds alive, and is this thread's or its mutator's to read.
                Part::Word(bits) => self.value(&unsafe { Value::retain_bits(bits) }, depth + 1),
                Part::Bits64(bits) => Shown::Label(format!("{:?}", Kind::Bits64(bits))),
                Part::Stored(shape, ..) | Part::Fields(shape, _) => {
                    let length = part.shape().map(|(_, length)| length);
                    let field: &dyn Fn(usize) -> Option<Part<'a>> = &|index| Some(part.field(index));
                    record(shape, owner, self.parts(length, field, owner, depth + 1))
                }
            });
        }
        shown.extend((shown.len() < length).then(|| Shown::Label(format!(".. {} more", length - shown.len()))));
        shown
    }
}

fn omitted() -> Shown {
    Shown::Label("..".to_owned())
}

/// A record that is `owner`, or is melted into it.
fn record(shape: Shape, owner: Frame<'_>, fields: Vec<Shown>) -> Shown {
    // SAFETY: an object keeps its heap alive.
    let tag = unsafe { &*owner.layout.heap }.layouts.shape(shape).map_or(0, |info| info.tag);
    Shown::Named(format!("Record#{tag}"), fields)
}

/// Shows the start of a value, with each record's tag. What cells and [shared](crate::Shared) frames hold takes a
/// mutator to read: see [`Mutator::debug`].
impl fmt::Debug for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Walk::start(self, None).fmt(formatter)
    }
}

impl Mutator {
    /// Like a value's own `Debug`, but also looks into cells and shared frames. Cells are numbered, and each is shown once.
    pub fn debug(&self, value: &Value) -> impl fmt::Debug + use<> {
        Walk::start(value, Some(self))
    }
}
