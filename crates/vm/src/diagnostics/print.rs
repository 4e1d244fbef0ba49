//! Print forms. The printer keeps its own stack, so depth costs no native stack, and it can stop at any point.

use crate::diagnostics::mismatch::misuse_of;
use crate::program::{MAP, is_spread};
use crate::runtime::Worker;
use crate::values::shapes::ShapeInfo;
use crate::values::{ABSENT, class_of, number};
use retroframe_compiler::program::{ClassId, ClassKind, SourceId};
use retroframe_heap::{Kind, Value};

const BRIEF_CHARS: usize = 72;

enum Pending {
    Value(Value),
    /// The fields of a frame from `next` on, and then `close`.
    Rest {
        frame: Value,
        next: usize,
        close: char,
    },
    /// The entries of a Map from row `next` on.
    Entries {
        keys: Value,
        values: Value,
        next: usize,
        is_first: bool,
    },
    /// A string from this byte on, and then its closing quote.
    Text(Value, usize),
    /// What separates a key from its value.
    Colon,
    /// Just the closing bracket: the frame was let go when its last field was reached.
    Close(char),
}

pub enum Step {
    Done,
    /// The text is long enough for now.
    Full,
    /// This collection has to be computed; give the result to [`Printer::resume_with`].
    Lazy(Value),
}

pub struct Printer {
    pending: Vec<Pending>,
    /// Whether the next value is printed as it is, even if lazy.
    is_settled: bool,
    /// Why something that has been printed is probably not what the program meant to make.
    pub misuse: Option<&'static str>,
}

impl Printer {
    pub fn new(value: Value) -> Printer {
        Printer { pending: vec![Pending::Value(value)], is_settled: false, misuse: None }
    }

    pub fn resume_with(&mut self, value: Value) {
        self.pending.push(Pending::Value(value));
        self.is_settled = true;
    }

    /// Adds to `text` until it has about `enough` bytes.
    pub fn print(&mut self, worker: &Worker, text: &mut String, enough: usize) -> Step {
        while text.len() < enough {
            match self.pending.pop() {
                None => return Step::Done,
                Some(Pending::Close(close)) => text.push(close),
                Some(Pending::Text(string, start)) => self.text(string, start, text, enough),
                Some(Pending::Colon) => text.push_str(": "),
                Some(Pending::Entries { keys, values, next, is_first }) => {
                    self.entry(worker, [keys, values], next, is_first, text)
                }
                Some(Pending::Rest { frame, next, close }) => self.field(worker, frame, next, close, text),
                Some(Pending::Value(value)) => {
                    match (worker.runtime().is_lazy(&value), std::mem::take(&mut self.is_settled)) {
                        (true, false) => return Step::Lazy(value),
                        (true, true) => text.push_str("<lazy collection>"),
                        (false, _) => self.value(worker, value, text, enough),
                    }
                }
            }
        }
        if self.pending.is_empty() { Step::Done } else { Step::Full }
    }

    fn field(&mut self, worker: &Worker, frame: Value, index: usize, close: char, text: &mut String) {
        let open = worker.runtime().shapes.open(&worker.mutator, &frame);
        let fields = open.as_ref().map_or(&frame, |open| &open.fields);
        let Ok(field) = worker.mutator.get(fields, index) else { return text.push(close) };
        if index > 0 {
            text.push_str(", ");
        }
        if let Some(key) = open.as_ref().and_then(|open| open.key(index)) {
            text.push_str(key.as_str().unwrap_or_default());
            text.push_str(": ");
        }
        let is_last = worker.mutator.len(fields) == Ok(index + 1);
        self.pending.push(if is_last {
            Pending::Close(close)
        } else {
            Pending::Rest { frame, next: index + 1, close }
        });
        self.pending.push(Pending::Value(field));
    }

    /// Prints one row of a Map, unless its entry has been removed.
    fn entry(&mut self, worker: &Worker, [keys, values]: [Value; 2], row: usize, is_first: bool, text: &mut String) {
        let (Ok(key), Ok(value)) = (worker.mutator.get(&keys, row), worker.mutator.get(&values, row)) else {
            return text.push(')');
        };
        let is_hole = value.is_identical(&ABSENT);
        self.pending.push(Pending::Entries { keys, values, next: row + 1, is_first: is_first && is_hole });
        if !is_hole {
            text.push_str(if is_first { "" } else { ", " });
            self.pending.extend([Pending::Value(value), Pending::Colon, Pending::Value(key)]);
        }
    }

    fn value(&mut self, worker: &Worker, value: Value, text: &mut String, enough: usize) {
        let runtime = worker.runtime();
        let (class, mut frame) = (class_of(&value), value);
        let name = runtime.class_name(class);
        let (open, close) = match (frame.kind(), runtime.shapes.of(&frame)) {
            (Kind::Number(number), _) => return text.push_str(&number::format(number)),
            (Kind::Bits32(bits), _) => return text.push_str(&format!("{bits:#x}")),
            (Kind::Text, _) => {
                text.push('"');
                return self.text(frame, 0, text, enough);
            }
            _ if class == ClassId::ARRAY => ('[', ']'),
            _ if class == ClassId::STRUCT => ('{', '}'),
            _ if name == MAP && runtime.program.classes[class.index()].source == SourceId::CORE => {
                let parts = worker.mutator.get(&frame, 0).unwrap_or_default();
                let [keys, values] = [0, 1].map(|index| worker.mutator.get(&parts, index).unwrap_or_default());
                self.pending.push(Pending::Entries { keys, values, next: 0, is_first: true });
                return text.push_str("Map(");
            }
            (_, Some(ShapeInfo::Compound(_))) if runtime.program.classes[class.index()].kind == ClassKind::Compound => {
                text.push_str(name);
                self.misuse = self.misuse.or_else(|| misuse_of(worker, &frame));
                if runtime.program.classes[class.index()].source == SourceId::CORE && is_spread(name) {
                    frame = worker.mutator.get(&frame, 0).unwrap_or_default();
                }
                ('(', ')')
            }
            _ => return text.push_str(name),
        };
        text.push(open);
        self.pending.push(Pending::Rest { frame, next: 0, close });
    }

    /// Prints at most `enough` characters of a string.
    fn text(&mut self, string: Value, start: usize, text: &mut String, enough: usize) {
        let content = string.as_str().unwrap_or_default();
        let mut rest = content[start..].chars();
        escape(rest.by_ref().take(enough), text);
        match rest.as_str().len() {
            0 => text.push('"'),
            left => self.pending.push(Pending::Text(string.clone(), content.len() - left)),
        }
    }
}

fn escape(chars: impl Iterator<Item = char>, text: &mut String) {
    for char in chars {
        match char {
            '"' => text.push_str("\\\""),
            '\\' => text.push_str("\\\\"),
            '\u{8}' => text.push_str("\\b"),
            '\t' => text.push_str("\\t"),
            '\n' => text.push_str("\\n"),
            '\u{c}' => text.push_str("\\f"),
            '\r' => text.push_str("\\r"),
            other => text.push(other),
        }
    }
}

/// A value's print form for a message: shortened, and without running any of the program.
pub fn brief(worker: &Worker, value: &Value) -> String {
    let (mut printer, mut text) = (Printer::new(value.clone()), String::new());
    loop {
        match printer.print(worker, &mut text, BRIEF_CHARS) {
            Step::Lazy(lazy) => printer.resume_with(lazy),
            Step::Done if text.chars().count() <= BRIEF_CHARS => return text,
            Step::Done | Step::Full => return text.chars().take(BRIEF_CHARS).chain("...".chars()).collect(),
        }
    }
}
