//! The state of an analysis: what has been found, what has escaped, and the calls in progress.
//!
//! A code is run once for each list of arguments that it gets. Values, recursion and the work in all are bounded, and
//! what passes a bound escapes.

use super::value::{Form, Kind, Value};
use super::{Columns, flow, known};
use crate::bytecode::Code;
use crate::program::{ClassId, CodeId, Predicate, Program, SourceId};
use crate::{SeededMap, Span};
use retroframe_syntax::with_headroom;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

const MAX_VALUE_SIZE: usize = 16_384;
const MAX_VALUE_DEPTH: usize = 24;
const MAX_CALL_DEPTH: usize = 48;
/// How often one code may be in progress, with different arguments.
const MAX_RECURSION: usize = 4;
/// In instructions and forms visited: a small fraction of a second.
const MAX_WORK: usize = 4_000_000;

/// Who gets a code's results.
#[derive(Clone, Copy)]
pub enum Receiver {
    Caller,
    /// They are written out.
    Output,
    Unknown,
}

type Call<'p> = (CodeId, Vec<Value<'p>>);

struct Frame<'p> {
    call: Call<'p>,
    /// Whether a recursive call has taken its results to be unknown.
    results_escape: bool,
}

pub struct Analysis<'p> {
    program: &'p Program,
    closure_codes: FxHashMap<ClassId, CodeId>,
    found: Vec<Columns>,
    /// The instruction that is being run.
    place: (SourceId, Span),
    work: usize,
    frames: Vec<Frame<'p>>,
    results: SeededMap<Call<'p>, Vec<Value<'p>>>,
    /// Codes that may be called with anything, and those of them that have yet to be run so.
    escaped: FxHashSet<CodeId>,
    waiting: Vec<CodeId>,
    /// The names of the fields that have been left out of some struct, or renamed.
    dropped: Vec<&'p str>,
}

impl<'p> Analysis<'p> {
    pub fn new(program: &'p Program, input_count: usize) -> Analysis<'p> {
        let mut analysis = Analysis {
            program,
            closure_codes: FxHashMap::default(),
            found: vec![Columns::Only(BTreeSet::new()); input_count],
            place: (SourceId::CORE, Span::default()),
            work: 0,
            frames: Vec::new(),
            results: SeededMap::default(),
            escaped: FxHashSet::default(),
            waiting: Vec::new(),
            dropped: Vec::new(),
        };
        analysis.find_added_methods();
        analysis
    }

    /// The methods that the program has added to Core's functions: its closures, and its extensions.
    fn find_added_methods(&mut self) {
        let program = self.program;
        for function in program.functions.iter().filter(|function| function.source == SourceId::CORE) {
            for method in &function.methods {
                let code = self.code(method.code);
                match method.predicate {
                    _ if code.source == SourceId::CORE => {}
                    Predicate::Is { ty, .. } if code.is_anonymous() => {
                        let mut words = (0..).zip(&program.types[ty.index()].members);
                        let class =
                            words.find(|(_, word)| **word != 0).map(|(at, word)| 64 * at + word.trailing_zeros());
                        self.closure_codes.extend(class.map(|class| (ClassId(class), method.code)));
                    }
                    _ if known::EXTENSIBLE.contains(&&*function.name) => self.escape_code(method.code),
                    _ => {
                        self.move_to(code.source, code.spans[0]);
                        self.give_up();
                    }
                }
            }
        }
    }

    pub fn finish(mut self) -> Vec<Columns> {
        while let Some(code) = self.waiting.pop() {
            let arguments = vec![Value::unknown(); self.code(code).parameter_count as usize];
            flow::run(&mut self, code, arguments, Receiver::Unknown);
        }
        self.found
    }

    pub fn note_dropped(&mut self, names: &Value<'p>) {
        let name =
            |form: &Form<'p>| if let Kind::Text(name) | Kind::Field(name) = form.kind { Some(name) } else { None };
        self.dropped.extend(names.forms().iter().filter_map(name));
    }

    pub fn dropped(&self) -> impl Iterator<Item = &'p str> {
        self.dropped.iter().copied()
    }

    pub fn program(&self) -> &'p Program {
        self.program
    }

    pub fn code(&self, code: CodeId) -> &'p Code {
        &self.program.codes[code.index()]
    }

    pub fn move_to(&mut self, source: SourceId, span: Span) {
        self.place = (source, span);
    }

    /// Counts work, and says whether there is any point in going on.
    pub fn spend(&mut self, work: usize) -> bool {
        self.work = self.work.saturating_add(work);
        if self.work > MAX_WORK {
            self.give_up();
        }
        self.work <= MAX_WORK
    }

    fn give_up(&mut self) {
        (0..self.found.len()).for_each(|input| self.read_all(input));
        self.work = usize::MAX;
    }

    /// Gives what is known of the cell.
    pub fn read(&mut self, input: usize, column: &str) -> Value<'p> {
        if let Columns::Only(columns) = &mut self.found[input] {
            columns.insert(column.to_owned());
        }
        Value::data()
    }

    fn read_all(&mut self, input: usize) {
        if let Columns::Only(_) = self.found[input] {
            self.found[input] = Columns::All(self.place.0, self.place.1);
        }
    }

    /// A value of one form, unless that is too large to follow.
    pub fn make(&mut self, kind: Kind<'p>, parts: Vec<Value<'p>>) -> Value<'p> {
        let value = Value::from(Form::new(kind, parts));
        if value.size() > MAX_VALUE_SIZE || value.depth() > MAX_VALUE_DEPTH { self.escape(&value) } else { value }
    }

    /// Lets anything happen to a value. Gives what is known of it, or of anything made from it, afterwards.
    pub fn escape(&mut self, value: &Value<'p>) -> Value<'p> {
        self.hand_over(value, Receiver::Unknown);
        Value::unknown()
    }

    pub fn escape_all(&mut self, values: &[Value<'p>]) -> Value<'p> {
        values.iter().for_each(|value| self.hand_over(value, Receiver::Unknown));
        Value::unknown()
    }

    pub fn hand_over(&mut self, value: &Value<'p>, receiver: Receiver) {
        if matches!(receiver, Receiver::Caller) || !self.spend(value.forms().len()) {
            return;
        }
        for form in value.forms() {
            let mut parts = &form.parts[..];
            match (form.kind, receiver) {
                (Kind::Row(input), _) => self.read_all(input),
                (Kind::Error, _) => self.give_up(),
                // Its state holds whatever the collector's lambdas have made.
                (Kind::Output, Receiver::Output) => self.hand_over(&form.into(), Receiver::Unknown),
                // It prints as its name.
                (Kind::Closure(_), Receiver::Output) => continue,
                (Kind::Closure(class), _) => {
                    self.closure_codes.get(&class).copied().into_iter().for_each(|code| self.escape_code(code));
                }
                (Kind::Vector | Kind::Map | Kind::Sequence, Receiver::Output) => parts = &parts[..1],
                _ => {}
            }
            parts.iter().for_each(|part| self.hand_over(part, receiver));
        }
    }

    fn escape_code(&mut self, code: CodeId) {
        if self.escaped.insert(code) {
            self.waiting.push(code);
        }
    }

    /// Runs a lambda or a loop's body, whose first argument is the closure itself.
    pub fn call_closure(&mut self, class: ClassId, arguments: Vec<Value<'p>>) -> Value<'p> {
        match self.closure_codes.get(&class) {
            Some(&code) if self.code(code).parameter_count as usize == arguments.len() => {
                self.call(code, arguments, 1).into_iter().collect()
            }
            _ => self.escape_all(&arguments),
        }
    }

    pub fn call(&mut self, code: CodeId, arguments: Vec<Value<'p>>, result_count: usize) -> Vec<Value<'p>> {
        let unknowns = || vec![Value::unknown(); result_count];
        if !self.spend(arguments.iter().map(Value::size).sum()) {
            return unknowns();
        }
        let call = (code, arguments);
        if let Some(results) = self.results.get(&call) {
            return results.clone();
        } else if let Some(frame) = self.frames.iter_mut().find(|frame| frame.call == call) {
            frame.results_escape = true;
            return unknowns();
        }
        let recursion = self.frames.iter().filter(|frame| frame.call.0 == code).count();
        if recursion >= MAX_RECURSION || self.frames.len() >= MAX_CALL_DEPTH {
            self.escape_all(&call.1);
            self.escape_code(code);
            return unknowns();
        }

        let place = self.place;
        self.frames.push(Frame { call: call.clone(), results_escape: false });
        let depth = self.frames.len() as u32;
        let mut results = with_headroom(depth, || flow::run(self, code, call.1.clone(), Receiver::Caller));
        self.place = place;
        if self.frames.pop().is_some_and(|frame| frame.results_escape) {
            self.escape_all(&results);
            results = unknowns();
        }
        results.resize(result_count, Value::default());
        self.results.insert(call, results.clone());
        results
    }
}
