//! Run-time errors as the user sees them: the cause, and the program's own frames with their live variables.

use crate::print::brief;
use crate::task::Frame;
use crate::values::{class_of, is_empty};
use crate::{Fault, Limit, Runtime, Task, Worker};
use retroframe_compiler::Span;
use retroframe_compiler::bytecode::{Code, Reg};
use retroframe_compiler::program::{ClassId, ClassKind, FunctionId, Shape, SourceId};
use retroframe_heap::Value;
use std::sync::Arc;

/// A deep stack is shown by its two ends.
pub(crate) const INNERMOST_FRAMES: usize = 10;
pub(crate) const OUTERMOST_FRAMES: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// Set if a limit ended the run, and not an error in the program.
    pub limit: Option<Limit>,
    /// Whether one of the host's functions raised it.
    pub is_from_host: bool,
    pub message: String,
    /// Innermost first.
    pub stack: Vec<StackEntry>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StackEntry {
    pub function: String,
    pub source: SourceId,
    pub span: Span,
    /// Names and brief values.
    pub variables: Vec<(String, String)>,
    /// How many frames further out are not shown.
    pub frames_omitted: usize,
}

impl Report {
    /// Roughly the memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        let variable = |(name, value): &(String, String)| 2 * size_of::<String>() + name.len() + value.capacity();
        let entry = |entry: &StackEntry| entry.function.len() + entry.variables.iter().map(variable).sum::<usize>();
        let stack = self.stack.capacity() * size_of::<StackEntry>() + self.stack.iter().map(entry).sum::<usize>();
        size_of::<Report>() + self.message.len() + stack
    }
}

impl Worker {
    /// Describes a fault that ends `task`. A limit ends the whole run.
    #[cold]
    pub fn report(&self, fault: Fault, task: Option<&Task>) -> Arc<Report> {
        let is_from_host = matches!(&fault, Fault::Relayed(report) if report.is_from_host);
        let (limit, message, mut stack) = match fault {
            Fault::Error(message) => (None, message.into(), Vec::new()),
            Fault::Relayed(report) => (report.limit, report.message.clone(), report.stack.clone()),
            Fault::Failure(reason) => {
                (None, format!("fail({}) was called outside any attempt", brief(self, &reason)), Vec::new())
            }
            Fault::Limit(limit) => {
                let limit = self.run.stop(limit);
                (Some(limit), self.limit_message(limit), Vec::new())
            }
            Fault::Wait(_) | Fault::Yield | Fault::Speculate(_) | Fault::Abandoned => {
                unreachable!("the scheduler handles these")
            }
        };
        if stack.len() < 4 * INNERMOST_FRAMES {
            stack.extend(task.into_iter().flat_map(|task| self.stack(task)));
        }
        Arc::new(Report { limit, is_from_host, message, stack })
    }

    fn limit_message(&self, limit: Limit) -> String {
        let options = &self.run.options;
        match limit {
            Limit::Memory => format!("the memory limit of {} was reached", format_bytes(options.max_memory_bytes)),
            Limit::Time => format!("the time limit of {:?} was reached", options.timeout.unwrap_or_default()),
            Limit::Steps => format!("the limit of {} steps was reached", options.max_steps.unwrap_or_default()),
            Limit::Cancelled => "the run was cancelled".to_owned(),
        }
    }

    pub(crate) fn stack(&self, task: &Task) -> Vec<StackEntry> {
        let own = || task.frames().iter().rev().filter(|frame| !self.runtime().instance(frame.instance).is_core);
        let omitted = own().count().saturating_sub(INNERMOST_FRAMES + OUTERMOST_FRAMES);
        let shown = own().take(INNERMOST_FRAMES).chain(own().skip(INNERMOST_FRAMES + omitted));
        let mut stack: Vec<_> = shown.map(|&frame| self.stack_entry(task, frame)).collect();
        if let Some(last_inner) = stack.get_mut(INNERMOST_FRAMES - 1) {
            last_inner.frames_omitted =
                omitted + task.frames().iter().map(|it| it.elided_calls as usize).sum::<usize>();
        }
        stack
    }

    pub(crate) fn stack_entry(&self, task: &Task, frame: Frame) -> StackEntry {
        let code = self.runtime().code(self.runtime().instance(frame.instance).code);
        let variable = |(name, value): (&Option<Box<str>>, &Value)| {
            name.as_deref().filter(|_| !is_empty(value)).map(|name| (name.to_owned(), brief(self, value)))
        };
        StackEntry {
            function: code.name.to_string(),
            source: code.source,
            span: code.spans[frame.pc as usize],
            variables: code.register_names.iter().zip(task.registers_of(frame)).filter_map(variable).collect(),
            frames_omitted: 0,
        }
    }
}

pub fn format_bytes(bytes: usize) -> String {
    match [(30, "GB"), (20, "MB"), (10, "KB")].into_iter().find(|&(shift, _)| bytes >> shift > 0) {
        Some((shift, unit)) => format!("{} {unit}", (bytes as f64 * 10.0 / (1_u64 << shift) as f64).round() / 10.0),
        None => format!("{bytes} bytes"),
    }
}

#[cold]
pub fn not_set(code: &Code, register: Reg) -> Fault {
    let name = code.register_names[register.0 as usize].as_deref().unwrap_or("a variable");
    Fault::error(format!("`{name}` has no value on this path"))
}

#[cold]
pub fn not_boolean(worker: &Worker, value: &Value) -> Fault {
    Fault::error(format!("expected True or False, not {}", brief(worker, value)))
}

#[cold]
pub fn not_compound(worker: &Worker, value: &Value) -> Fault {
    Fault::error(format!("`_` unwraps only compounds that this file declares, and {} is not one", brief(worker, value)))
}

#[cold]
pub fn pattern_mismatch(worker: &Worker, wanted: &Shape, value: &Value) -> Fault {
    let wanted = match wanted {
        Shape::Array { length: 1 } => "an Array of 1 element".to_owned(),
        Shape::Array { length } => format!("an Array of {length} elements"),
        Shape::Struct { keys } => format!("a Struct with exactly the keys {}", keys.join(", ")),
        Shape::Compound { class } | Shape::Closure { class, .. } => worker.runtime().class_name(*class).to_owned(),
    };
    let hint = if worker.runtime().is_lazy(value) { "; store it first with `| save`" } else { "" };
    Fault::error(format!("the pattern needs {wanted}, not {}{hint}", brief(worker, value)))
}

/// Core's messages quote the variables that their assertions list.
#[cold]
pub fn assertion(worker: &Worker, code: &Code, message: &str, shown: &[Reg], registers: &[Value]) -> Fault {
    if code.source != SourceId::CORE {
        return Fault::error(message);
    }
    let quote = |name: &str| {
        let register =
            shown.iter().find(|register| code.register_names[register.0 as usize].as_deref() == Some(name))?;
        Some(brief(worker, &registers[register.0 as usize]))
    };
    let piece = |(index, piece): (usize, &str)| match piece.split_once('}').filter(|_| index > 0) {
        Some((name, rest)) => quote(name).unwrap_or_else(|| name.to_owned()) + rest,
        None => piece.to_owned(),
    };
    Fault::error(message.split('{').enumerate().map(piece).collect::<String>())
}

#[cold]
pub fn no_method(worker: &Worker, function: FunctionId, args: &[Value], matching: usize) -> Fault {
    let runtime: &Runtime = worker.runtime();
    let function = &runtime.program.functions[function.index()];
    let values: Vec<String> = args.iter().map(|arg| brief(worker, arg)).collect();
    let call = format!("{}({})", function.name, values.join(", "));
    if matching > 1 {
        return Fault::error(format!("{call} is ambiguous: {matching} methods match, and none is preferred"));
    }
    let operation = match (function.source, &*function.name, &values[..]) {
        (SourceId::CORE, "at", [a, b]) => format!("cannot look up {b} in {a}"),
        (SourceId::CORE, "replaceElement" | "startUpdate", [a, b, ..]) => format!("cannot update {a} at {b}"),
        (SourceId::CORE, "concatUpdate", [a, b]) => format!("cannot append {b} to {a}"),
        (SourceId::CORE, "iterator", [a, _]) => format!("cannot loop over {a}"),
        (SourceId::CORE, name, [a, b]) if operator(name).is_some() => {
            format!("cannot compute {a} {} {b}", operator(name).unwrap_or(name))
        }
        _ => format!("cannot call {call}"),
    };
    let types: Vec<&str> = args
        .iter()
        .map(|arg| if runtime.is_lazy(arg) { "lazy collection" } else { runtime.class_name(class_of(arg)) })
        .collect();
    let hint = (function.source == SourceId::CORE).then(|| hint(runtime, &function.name, args)).flatten();
    let hint = hint.map(|hint| format!("; {hint}")).unwrap_or_default();
    Fault::error(format!("{operation}: `{}` has no method for ({}){hint}", function.name, types.join(", ")))
}

/// The likely remedy, when a Core function has no method for these arguments.
fn hint(runtime: &Runtime, function: &str, args: &[Value]) -> Option<&'static str> {
    let classes: Vec<ClassId> = args.iter().map(class_of).collect();
    let has = |class| classes.contains(&class);
    let is_arithmetic = operator(function).is_some_and(|op| !"&|".contains(op));
    let is_update = matches!(function, "replaceElement" | "startUpdate" | "concatUpdate");
    let is_access = function == "at" || (is_update && function != "concatUpdate");
    let is_computed = |value| runtime.is_lazy(value) || runtime.class_name(class_of(value)) == "Range";
    let is_lambda = |class: ClassId| runtime.program.classes[class.index()].kind == ClassKind::Closure;
    Some(match classes[..] {
        _ if has(ClassId::ABSENT) && (is_arithmetic || is_update) => {
            "a missing key reads Absent: `x ?: 0` replaces that, and `newMap(0)` gives updates a value to start from"
        }
        _ if is_arithmetic && has(ClassId::NONE) => "leave out missing values with `filter(-> # is not None)`",
        _ if is_arithmetic && has(ClassId::STRING) && has(ClassId::NUMBER) => {
            "if the text comes from a table, `--null` or `--decimal` says how to read it"
        }
        _ if is_update && is_computed(&args[0]) => "store it first with `| save`",
        [ClassId::ARRAY, _] if function == "concatUpdate" => "`a &= [x]` appends one element",
        _ if function.starts_with("concat") && has(ClassId::STRING) => "`string(x)` turns any value into text",
        [ClassId::STRUCT, ClassId::ARRAY, ..] if is_access => "a field is written `s.name` or `s @ \"name\"`",
        [_, key] if function == "at" && is_lambda(key) => "`minAt` and `maxAt` take a key; `topN` takes a lambda",
        _ => return None,
    })
}

fn operator(function: &str) -> Option<&'static str> {
    const OPERATORS: [(&str, &str); 9] = [
        ("add", "+"),
        ("subtract", "-"),
        ("multiply", "*"),
        ("divide", "/"),
        ("modulo", "%"),
        ("exponent", "**"),
        ("lessThan", "<"),
        ("concat", "&"),
        ("pipe", "|"),
    ];
    OPERATORS.iter().find(|(name, _)| *name == function).map(|(_, operator)| *operator)
}
