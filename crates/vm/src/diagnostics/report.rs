//! Run-time errors as the user sees them: the cause, and the program's own frames with their live variables.

use crate::diagnostics::print::brief;
use crate::runtime::report::{INNERMOST_FRAMES, OUTERMOST_FRAMES, Report, StackEntry};
use crate::runtime::task::Frame;
use crate::runtime::{Fault, Limit, Task, Worker};
use crate::values::is_empty;
use retroframe_compiler::bytecode::{Code, Reg};
use retroframe_compiler::program::{Shape, SourceId};
use retroframe_heap::Value;
use std::sync::Arc;

/// Describes a fault that ends `task`. A limit ends the whole run.
#[cold]
pub fn describe(worker: &Worker, fault: Fault, task: Option<&Task>) -> Arc<Report> {
    let is_from_host = matches!(&fault, Fault::Relayed(report) if report.is_from_host);
    let (limit, message, mut stack) = match fault {
        Fault::Error(message) => (None, message.into(), Vec::new()),
        Fault::Relayed(report) => (report.limit, report.message.clone(), report.stack.clone()),
        Fault::Failure(reason) => {
            (None, format!("fail({}) was called outside any attempt", brief(worker, &reason)), Vec::new())
        }
        Fault::Limit(limit) => {
            let limit = worker.run.stop(limit);
            (Some(limit), limit_message(worker, limit), Vec::new())
        }
        Fault::Wait(..) | Fault::Yield | Fault::Speculate(_) | Fault::Update(_) | Fault::Abandoned => {
            unreachable!("the scheduler handles these")
        }
    };
    if stack.len() < 4 * INNERMOST_FRAMES {
        stack.extend(task.into_iter().flat_map(|task| stack_of(worker, task)));
    }
    Arc::new(Report { limit, is_from_host, message, stack })
}

fn limit_message(worker: &Worker, limit: Limit) -> String {
    let options = &worker.run.options;
    match limit {
        Limit::Memory => format!("the memory limit of {} was reached", format_bytes(options.max_memory_bytes)),
        Limit::Time => format!("the time limit of {:?} was reached", options.timeout.unwrap_or_default()),
        Limit::Steps => format!("the limit of {} steps was reached", options.max_steps.unwrap_or_default()),
        Limit::Cancelled => "the run was cancelled".to_owned(),
    }
}

fn stack_of(worker: &Worker, task: &Task) -> Vec<StackEntry> {
    let own = || task.frames().iter().rev().filter(|frame| !worker.runtime().instance(frame.instance).is_core);
    let omitted = own().count().saturating_sub(INNERMOST_FRAMES + OUTERMOST_FRAMES);
    let shown = own().take(INNERMOST_FRAMES).chain(own().skip(INNERMOST_FRAMES + omitted));
    let mut stack: Vec<_> = shown.map(|&frame| stack_entry(worker, task, frame)).collect();
    if let Some(last_inner) = stack.get_mut(INNERMOST_FRAMES - 1) {
        last_inner.frames_omitted = omitted + task.frames().iter().map(|it| it.elided_calls as usize).sum::<usize>();
    }
    stack
}

pub(crate) fn stack_entry(worker: &Worker, task: &Task, frame: Frame) -> StackEntry {
    let code = worker.runtime().code(worker.runtime().instance(frame.instance).code);
    let variable = |(name, value): (&Option<Box<str>>, &Value)| {
        name.as_deref().filter(|_| !is_empty(value)).map(|name| (name.to_owned(), brief(worker, value)))
    };
    StackEntry {
        function: code.name.to_string(),
        source: code.source,
        span: code.spans[frame.pc as usize],
        variables: code.register_names.iter().zip(task.registers_of(frame)).filter_map(variable).collect(),
        frames_omitted: 0,
    }
}

pub fn format_bytes(bytes: usize) -> String {
    match [(30, "GB"), (20, "MB"), (10, "KB")].into_iter().find(|&(shift, _)| bytes >> shift > 0) {
        Some((shift, unit)) => format!("{} {unit}", (bytes as f64 * 10.0 / (1_u64 << shift) as f64).round() / 10.0),
        None => format!("{bytes} bytes"),
    }
}

#[cold]
pub fn deadlock(has_cancelled_future: bool) -> Fault {
    const CANCELLED: &str = "; a future was cancelled before it ended, because nothing could read its result any more: \
        keep it in a variable, and `waitFor` it after this wait";
    let cause = if has_cancelled_future { CANCELLED } else { "" };
    Fault::error(format!("deadlock: every task is waiting, so none can go on{cause}"))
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
