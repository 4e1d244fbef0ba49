//! Abstract values: the forms that a value may have, as a finite tree.
//!
//! None, Absent, a Boolean and a number that is no index hold nothing and select nothing, so they have no form at all.

use crate::program::ClassId;
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind<'p> {
    /// Anything, but whatever it holds has escaped.
    Unknown,
    /// What a file or arithmetic gives: it holds no row, and is no range or lambda.
    Data,
    Text(&'p str),
    /// A whole number from 1 up.
    Index(u32),
    Range,
    EnumerateValues,
    EnumerateWithKeys,
    /// The kind of a loop that names no key. Its collectors may ask for keys, which its body never sees.
    Unkeyed,
    /// A row of this input.
    Row(usize),
    /// What a `catch` receives. Its message may show any row.
    Error,
    /// `[value]`. A struct has one form for each field, so that merging two structs is their union.
    Field(&'p str),
    /// An Array of this many parts.
    Tuple(usize),
    /// `[content]`, for the program's own types.
    Compound,
    /// Its captures.
    Closure(ClassId),
    /// `[element, source]`: a matrix or a stream. The source is what `==` would also compare, if it is lazy.
    Vector,
    /// The same for a collection that has no slices.
    Map,
    /// The same for a collection whose keys are not followed.
    Sequence,
    /// `[first, second]`: a lambda, and the lambda or collector that it feeds.
    Then,
    /// The arguments of a call that made a collector, by its row in the table of Core's functions.
    Step(usize),
    /// The same for one that made a lambda.
    Partial(usize),
    /// `[result]`
    Future,
    /// `[row]`: its keys.
    Names,
    /// `[key]`
    Descending,
    /// `[sides]`: a struct with the fields of two, some of them renamed.
    Joined,
    /// `[collector, emitted]`: either half of a collected variable.
    Output,
    /// `[container, key]`: waits for the new element.
    Updater,
    /// `[variables]`: what leaves a parallel loop by `break`.
    Exit,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Form<'p> {
    pub kind: Kind<'p>,
    pub parts: Vec<Value<'p>>,
}

impl<'p> Form<'p> {
    pub fn new(kind: Kind<'p>, parts: Vec<Value<'p>>) -> Form<'p> {
        Form { kind, parts }
    }

    pub fn union_of_parts(&self) -> Value<'p> {
        self.parts.iter().cloned().collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Value<'p> {
    /// In order of kind, with at most one of each.
    forms: Rc<[Form<'p>]>,
    size: usize,
    depth: usize,
}

impl<'p> Value<'p> {
    fn new(forms: Vec<Form<'p>>) -> Value<'p> {
        let parts = || forms.iter().flat_map(|form| &form.parts);
        let size = parts().fold(forms.len(), |size, part| size.saturating_add(part.size + 1));
        let depth = parts().map(|part| part.depth + 1).max().unwrap_or(0);
        Value { forms: forms.into(), size, depth }
    }

    pub fn of(kind: Kind<'p>) -> Value<'p> {
        Form::new(kind, Vec::new()).into()
    }

    pub fn unknown() -> Value<'p> {
        Value::of(Kind::Unknown)
    }

    pub fn data() -> Value<'p> {
        Value::of(Kind::Data)
    }

    pub fn forms(&self) -> &[Form<'p>] {
        &self.forms
    }

    /// How much there is to visit, counting what is shared each time.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn depth(&self) -> usize {
        self.depth
    }

    pub fn may_be(&self, kind: Kind<'p>) -> bool {
        self.forms.iter().any(|form| form.kind == kind)
    }

    /// Whether it is surely data, or a constant.
    pub fn is_data(&self) -> bool {
        self.forms.iter().all(|form| matches!(form.kind, Kind::Data | Kind::Text(_) | Kind::Index(_)))
    }

    /// The forms that pass a test, and the rest.
    pub fn split(&self, test: impl Fn(Kind<'p>) -> bool) -> (Value<'p>, Value<'p>) {
        let (passed, rest) = self.forms.iter().cloned().partition(|form| test(form.kind));
        (Value::new(passed), Value::new(rest))
    }

    /// The union of what each form gives.
    pub fn each(&self, give: impl FnMut(&Form<'p>) -> Value<'p>) -> Value<'p> {
        self.forms.iter().map(give).collect()
    }

    /// The union. Forms of one kind merge part by part.
    pub fn or(&self, other: &Value<'p>) -> Value<'p> {
        if other.forms.is_empty() || Rc::ptr_eq(&self.forms, &other.forms) {
            return self.clone();
        } else if self.forms.is_empty() {
            return other.clone();
        }
        [self.clone(), other.clone()].into_iter().collect()
    }
}

impl<'p> From<Form<'p>> for Value<'p> {
    fn from(form: Form<'p>) -> Value<'p> {
        Value::new(vec![form])
    }
}

impl<'p> From<&Form<'p>> for Value<'p> {
    fn from(form: &Form<'p>) -> Value<'p> {
        form.clone().into()
    }
}

/// The union.
impl<'p> FromIterator<Value<'p>> for Value<'p> {
    fn from_iter<I: IntoIterator<Item = Value<'p>>>(values: I) -> Value<'p> {
        let mut forms = Vec::new();
        values.into_iter().for_each(|value| forms.extend_from_slice(&value.forms));
        forms.sort_by_key(|form| form.kind);
        forms.dedup_by(|later, kept| {
            let is_same_kind = later.kind == kept.kind;
            if is_same_kind {
                kept.parts.iter_mut().zip(&later.parts).for_each(|(kept, later)| *kept = kept.or(later));
            }
            is_same_kind
        });
        Value::new(forms)
    }
}
