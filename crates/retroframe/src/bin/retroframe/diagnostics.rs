//! Errors, warnings and traces, as they appear on standard error.

use crate::terminal::{escaped, is_unsafe, tell};
use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use retroframe::internal::Inspect;
use retroframe::{Error, ErrorKind, Location, Machine, Resource, StackFrame, Warning};
use std::io::Write;

/// More would bury whatever else is said.
const MAX_WARNINGS: usize = 20;

pub fn error(error: &Error) {
    let flag = match error.kind() {
        ErrorKind::Limit(Resource::Memory) => Some("`--max-memory` sets this limit"),
        _ => None,
    };
    show(Level::ERROR, error.message(), error.location(), error.help().or(flag));
    for frame in error.stack() {
        tell(&format!("  in {}, at {}", frame.function, frame.location));
        frame.variables.iter().for_each(|(name, value)| tell(&format!("      {name} = {value}")));
        if frame.callers_omitted > 0 {
            tell(&format!("  ... {} more calls", frame.callers_omitted));
        }
    }
}

/// An error that has no place in a program.
pub fn complain(message: &str) {
    show(Level::ERROR, message, None, None);
}

pub fn warn(message: &str) {
    show(Level::WARNING, message, None, None);
}

pub fn warnings(warnings: &[Warning]) {
    let (shown, rest) = warnings.split_at(warnings.len().min(MAX_WARNINGS));
    shown.iter().for_each(|it| show(Level::WARNING, &it.message, Some(&it.location), it.help.as_deref()));
    if !rest.is_empty() {
        warn(&format!("and {} more", rest.len()));
    }
}

/// What the last session has left to say.
pub fn traces(machine: &Machine) {
    machine.printed_misuse().into_iter().for_each(warn);
    for trace in machine.traces() {
        let mut last = 0;
        for (number, StackFrame { location, variables, .. }) in &trace.records {
            if *number > last + 1 {
                tell(&format!("trace ... {} more", number - last - 1));
            }
            last = *number;
            let counter = if trace.count > 1 { format!(" ({number} of {})", trace.count) } else { String::new() };
            let variables = variables.iter().map(|(name, value)| format!("{name} = {value}"));
            let parts: Vec<String> = trace.message.iter().cloned().chain(variables).collect();
            tell(&format!("trace {}:{}{counter}: {}", location.name(), location.line(), parts.join(", ")));
        }
    }
}

fn show(level: Level<'_>, message: &str, location: Option<&Location>, help: Option<&str>) {
    let mut group = annotate_snippets::Group::with_title(level.primary_title(escaped(message)));
    if let Some(location) = location {
        let (line, span) = first_line(location);
        let snippet = Snippet::source(line).line_start(location.line()).path(escaped(location.name()));
        group = group.element(snippet.annotation(AnnotationKind::Primary.span(span)));
    }
    let group = group.elements(help.map(|help| Level::HELP.message(escaped(help))));
    _ = writeln!(anstream::stderr(), "{}", Renderer::styled().render(&[group]));
}

/// The line on which a location starts, made safe to show without moving any byte, and the location's part of it.
pub fn first_line(location: &Location) -> (String, std::ops::Range<usize>) {
    let (source, span) = (location.source(), location.span());
    let start = source[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
    let line = source[start..].lines().next().unwrap_or_default();
    let stand_in = |char: char| if is_unsafe(char) { ['?', '¿', '�'][char.len_utf8() - 1] } else { char };
    let within = |offset: usize| (offset - start).min(line.len());
    (line.chars().map(stand_in).collect(), within(span.start)..within(span.end))
}
