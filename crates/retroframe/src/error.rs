//! Errors: one word wide, with a kind to match on and a place to show.

use crate::convert::Misfit;
use crate::source::File;
use crate::{Location, Resource};
use retroframe_compiler::Diagnostic;
use retroframe_vm::{Limit, Report, StackEntry};
use std::any::Any;
use std::fmt;
use std::sync::Arc;

/// What this crate's functions, and a host's, return.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The source is not a valid program.
    Compile,
    /// The script raised a run-time error and did not catch it.
    Script,
    /// One of the host's functions failed or panicked.
    Host,
    /// A value does not fit the type that it was to become.
    Conversion,
    /// An input could not be read, or an output written.
    Io,
    /// The host asked for something impossible, such as a function that the script lacks.
    Usage,
    /// A limit was reached. No script can catch this.
    Limit(Resource),
    /// A [`CancelHandle`](crate::CancelHandle) was used. No script can catch this.
    Cancelled,
    /// Retroframe has a bug.
    Internal,
}

/// Why compiling, running or converting failed.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    location: Option<Location>,
    stack: Vec<StackFrame>,
    io: Option<std::io::ErrorKind>,
    misfit: Option<Box<Misfit>>,
    /// What the script raised, if a host function had called back into it.
    report: Option<Arc<Report>>,
}

/// A call that was in progress in the script's own code.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StackFrame {
    /// The name of the function; `main` for the program's statements.
    pub function: String,
    /// What it was doing.
    pub location: Location,
    /// The variables that it could still read, each with its value in brief.
    pub variables: Vec<(String, String)>,
    /// How many of its callers are left out before the next frame.
    pub callers_omitted: usize,
}

impl StackFrame {
    pub(crate) fn new(files: &[File], entry: &StackEntry) -> Option<StackFrame> {
        Some(StackFrame {
            function: entry.function.clone(),
            location: Location::find(files, entry.source, entry.span)?,
            variables: entry.variables.clone(),
            callers_omitted: entry.frames_omitted,
        })
    }
}

impl Error {
    /// An error for a host function to return. The script can catch it, and read the message.
    pub fn host(message: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Host, message)
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause, without the place. It may quote the script's data, control characters included.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// A suggestion, if there is one.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// Where in the script it happened.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// The script's calls, innermost first. A deep stack is given by its two ends.
    pub fn stack(&self) -> &[StackFrame] {
        &self.0.stack
    }

    /// Which part of a value could not be converted, as a script would index it: `lines[3].price`, counting from 1.
    /// The message starts with it too.
    pub fn path(&self) -> Option<&str> {
        self.misfit().map(|misfit| &*misfit.path).filter(|path| !path.is_empty())
    }

    /// What the system said, if it refused to read or write.
    pub fn io_kind(&self) -> Option<std::io::ErrorKind> {
        self.0.io
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Error {
        let message = message.to_string();
        Error(Box::new(Details {
            kind,
            message,
            help: None,
            location: None,
            stack: Vec::new(),
            io: None,
            misfit: None,
            report: None,
        }))
    }

    #[cold]
    pub(crate) fn from_diagnostic(files: &[File], diagnostic: Diagnostic) -> Error {
        let mut error = Error::new(ErrorKind::Compile, diagnostic.message);
        error.0.location = Location::find(files, diagnostic.source, diagnostic.span);
        error.0.help = diagnostic.help;
        error
    }

    #[cold]
    pub(crate) fn from_report(files: &[File], report: &Report) -> Error {
        let kind = match report.limit {
            Some(Limit::Memory) => ErrorKind::Limit(Resource::Memory),
            Some(Limit::Time) => ErrorKind::Limit(Resource::Time),
            Some(Limit::Steps) => ErrorKind::Limit(Resource::Steps),
            Some(Limit::Cancelled) => ErrorKind::Cancelled,
            None if report.is_from_host => ErrorKind::Host,
            None => ErrorKind::Script,
        };
        let mut error = Error::new(kind, &report.message);
        error.0.stack = report.stack.iter().filter_map(|entry| StackFrame::new(files, entry)).collect();
        error.0.location = error.0.stack.first().map(|frame| frame.location.clone());
        error
    }

    #[cold]
    pub(crate) fn from_panic(panic: &(dyn Any + Send)) -> Error {
        Error::new(ErrorKind::Internal, format!("Retroframe has a bug: {}", panic_message(panic)))
    }

    /// Lets a host function return this error to the script as the script raised it.
    pub(crate) fn relaying(mut self, report: &Report) -> Error {
        self.0.report = report.limit.is_none().then(|| Arc::new(report.clone()));
        self
    }

    /// That error, unless it comes from a program with other files than these.
    pub(crate) fn relayed(&self, files: &[File]) -> Option<Arc<Report>> {
        self.0.report.clone().filter(|_| self.location().is_none_or(|location| location.is_in(files)))
    }

    pub(crate) fn misfit(&self) -> Option<&Misfit> {
        self.0.misfit.as_deref()
    }

    pub(crate) fn misfit_mut(&mut self) -> &mut Option<Box<Misfit>> {
        &mut self.0.misfit
    }

    /// The same error, at the same place, for another reason.
    pub(crate) fn recast(mut self, kind: ErrorKind, message: String) -> Error {
        (self.0.kind, self.0.message) = (kind, message);
        self
    }
}

pub(crate) fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let formatted = || panic.downcast_ref::<String>().map(String::as_str);
    panic.downcast_ref::<&str>().copied().or_else(formatted).unwrap_or("no message")
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = self.location() {
            write!(formatter, "{location}: ")?;
        }
        formatter.write_str(self.message())?;
        self.help().map_or(Ok(()), |help| write!(formatter, " ({help})"))
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Error {
        let mut error = Error::new(ErrorKind::Io, &cause);
        error.0.io = Some(cause.kind());
        error
    }
}

impl serde::ser::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Error {
        Error::new(ErrorKind::Conversion, message)
    }
}
