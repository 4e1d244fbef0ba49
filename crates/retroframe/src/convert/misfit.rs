//! Conversion errors, and the path to the part that did not fit.
//!
//! A path is built as the error passes up through the parts, so a conversion that succeeds pays nothing for it. Serde
//! reads a flattened or tagged type from a buffer of its own, and then says only what it found; that is searched for.

use super::Bridge;
use crate::{Error, ErrorKind};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_vm::host::MapParts;
use retroframe_vm::values::{ABSENT, NONE, as_boolean, class_of};
use retroframe_vm::{Worker, brief};
use serde::de::{Expected, Unexpected};
use std::fmt::Display;

/// A longer path is given by its two ends.
const MAX_STEPS: usize = 16;
const MAX_SEARCHED_PARTS: usize = 10_000;
const GAP_CURE: &str = "that is Absent, like the gaps that `filter` leaves: close those with `| saveUnordered`, \
    or read them into an Option";

/// From a value to one of its parts.
pub enum Step<'a> {
    Field(&'a str),
    /// From zero.
    Index(usize),
    Key(&'a Worker, &'a Value),
}

impl Step<'_> {
    /// As a script would write it.
    fn spell(&self) -> String {
        let is_name = |name: &str| {
            name.starts_with(char::is_alphabetic)
                && name.len() <= 80
                && name.chars().all(|it| it.is_alphanumeric() || it == '_')
        };
        match *self {
            Step::Field(name) if is_name(name) => format!(".{name}"),
            Step::Field(name) => format!("[{:?}]", &name[..name.floor_char_boundary(80)]),
            Step::Index(index) => format!("[{}]", index + 1),
            Step::Key(worker, key) => format!("[{}]", brief(worker, key)),
        }
    }
}

/// A value that one of the host's types refused.
#[derive(Clone, Debug, PartialEq)]
pub enum Found {
    Nothing,
    Boolean(bool),
    Integer(i128),
    Double(f64),
    Text(String),
}

impl Found {
    fn is(&self, value: &Value) -> bool {
        match self {
            Found::Nothing => value.is_identical(&NONE) || value.is_identical(&ABSENT),
            Found::Boolean(truth) => as_boolean(value) == Some(*truth),
            Found::Integer(integer) => {
                value.as_number() == Some(*integer as f64)
                    || value.as_str().and_then(|it| it.parse().ok()) == Some(*integer)
            }
            Found::Double(number) => value.as_number() == Some(*number),
            Found::Text(text) => value.as_str() == Some(text),
        }
    }
}

/// What a conversion error knows beside its message.
#[derive(Debug, Default)]
pub struct Misfit {
    cause: String,
    /// Innermost first.
    steps: Vec<String>,
    pub path: String,
    pub found: Option<Found>,
    /// Whether it has passed through any part of a value yet.
    is_placed: bool,
}

impl Error {
    /// The same error, as the value that `step` leads from sees it. Any kind but a conversion's stays as it is.
    #[cold]
    pub(super) fn within(self, step: Step<'_>) -> Error {
        self.with_misfit(|misfit| misfit.steps.push(step.spell()))
    }

    fn with_misfit(mut self, change: impl FnOnce(&mut Misfit)) -> Error {
        if self.kind() != ErrorKind::Conversion {
            return self;
        }
        let misfit = self.misfit_mut().take();
        let mut misfit =
            misfit.unwrap_or_else(|| Box::new(Misfit { cause: self.message().into(), ..Misfit::default() }));
        change(&mut misfit);
        let mut steps: Vec<&str> = misfit.steps.iter().rev().map(String::as_str).collect();
        if steps.len() > MAX_STEPS {
            steps.splice(MAX_STEPS / 2..steps.len() - MAX_STEPS / 2, [" ... "]);
        }
        misfit.path = steps.concat().trim_start_matches('.').to_owned();
        let message =
            if misfit.path.is_empty() { misfit.cause.clone() } else { format!("at {}: {}", misfit.path, misfit.cause) };
        *self.misfit_mut() = Some(misfit);
        self.recast(ErrorKind::Conversion, message)
    }

    /// For an error that has come of reading `value`. If none of its parts has claimed it, finds the one that is meant.
    #[cold]
    pub(super) fn placed_in(self, bridge: &Bridge<'_>, value: &Value) -> Error {
        self.with_misfit(|misfit| {
            let was_placed = std::mem::replace(&mut misfit.is_placed, true);
            let Some(found) = misfit.found.as_ref().filter(|_| !was_placed) else { return };
            let mut search =
                Search { worker: bridge.worker(), found, parts_left: MAX_SEARCHED_PARTS, paths: Vec::new() };
            search.visit(value, 0);
            let mut paths = search.paths;
            // A lazy part is not searched, so what the conversion has met must stand in for it.
            let is_gap = |(_, is_absent): &(_, bool)| *is_absent;
            if *found == Found::Nothing && (paths.iter().any(is_gap) || (paths.is_empty() && bridge.has_met_gap)) {
                misfit.cause = format!("{}; {GAP_CURE}", misfit.cause);
            }
            if let Some((steps, _)) = paths.pop().filter(|_| paths.is_empty()) {
                misfit.steps.extend(steps);
            }
        })
    }
}

struct Search<'a> {
    worker: &'a Worker,
    found: &'a Found,
    parts_left: usize,
    /// The steps to each match, innermost first, and whether it is Absent.
    paths: Vec<(Vec<String>, bool)>,
}

impl Search<'_> {
    fn visit(&mut self, value: &Value, depth: usize) {
        let (worker, mutator) = (self.worker, &self.worker.mutator);
        if self.found.is(value) {
            self.paths.push((Vec::new(), value.is_identical(&ABSENT)));
        } else if let Some(record) = worker.runtime().shapes.open(mutator, value) {
            let name = |index| record.key(index).unwrap_or_default();
            self.visit_parts(&record.fields, depth, |index| {
                Step::Field(name(index).as_str().unwrap_or_default()).spell()
            });
        } else if let Some(MapParts { keys, values, entries, rows, .. }) = MapParts::of(worker, value) {
            // Its holes would look like gaps.
            if entries == rows || *self.found != Found::Nothing {
                self.visit_parts(&values, depth, |row| {
                    Step::Key(worker, &mutator.get(&keys, row).unwrap_or_default()).spell()
                });
            }
        } else if class_of(value) == ClassId::ARRAY {
            self.visit_parts(value, depth, |index| Step::Index(index).spell());
        }
    }

    fn visit_parts(&mut self, frame: &Value, depth: usize, spell: impl Fn(usize) -> String) {
        for (index, part) in self.worker.mutator.iter(frame).into_iter().flatten().enumerate() {
            if depth == MAX_STEPS || self.parts_left == 0 {
                return;
            }
            self.parts_left -= 1;
            let known = self.paths.len();
            self.visit(&part, depth + 1);
            self.paths[known..].iter_mut().for_each(|(steps, _)| steps.push(spell(index)));
        }
    }
}

fn refusal(what: &str, unexpected: Unexpected<'_>, expected: &dyn Expected) -> Error {
    let found = match unexpected {
        Unexpected::Unit => Some(Found::Nothing),
        Unexpected::Bool(truth) => Some(Found::Boolean(truth)),
        Unexpected::Signed(integer) => Some(Found::Integer(integer.into())),
        Unexpected::Unsigned(integer) => Some(Found::Integer(integer.into())),
        Unexpected::Float(number) => Some(Found::Double(number)),
        Unexpected::Str(text) => Some(Found::Text(text.to_owned())),
        _ => None,
    };
    let error = Error::new(ErrorKind::Conversion, format_args!("invalid {what}: {unexpected}, expected {expected}"));
    error.with_misfit(|misfit| misfit.found = found)
}

impl serde::de::Error for Error {
    fn custom<T: Display>(message: T) -> Error {
        Error::new(ErrorKind::Conversion, message)
    }

    fn invalid_type(unexpected: Unexpected<'_>, expected: &dyn Expected) -> Error {
        refusal("type", unexpected, expected)
    }

    fn invalid_value(unexpected: Unexpected<'_>, expected: &dyn Expected) -> Error {
        refusal("value", unexpected, expected)
    }
}
