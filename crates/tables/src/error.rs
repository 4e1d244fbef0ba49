//! What can go wrong, and what is worth a warning.

use retroframe_vm::{Fault, Limit, Machine, PrintError, Report};
use std::fmt;
use std::sync::Arc;

/// Something to say about a file: a warning, or why it cannot be read. What it quotes from the file is escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remark {
    pub file: String,
    /// From 1, in formats that have lines.
    pub line: Option<u64>,
    pub message: String,
}

impl fmt::Display for Remark {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(formatter, "{}, line {line}: {}", self.file, self.message),
            None => write!(formatter, "{}: {}", self.file, self.message),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An input is missing, broken or ambiguous.
    #[error("{0}")]
    Unreadable(Remark),
    /// The value has no form in the format.
    #[error("{0}")]
    Unwritable(String),
    /// The output refused the bytes. A closed pipe has the kind `BrokenPipe`.
    #[error(transparent)]
    Output(#[from] std::io::Error),
    /// A limit was reached, or computing a lazy part of the value failed.
    #[error("{}", .0.message)]
    Run(Arc<Report>),
}

impl Error {
    pub(crate) fn of_fault(machine: &Machine, fault: impl Into<Fault>) -> Error {
        Error::Run(machine.report(fault.into()))
    }
}

impl From<PrintError> for Error {
    fn from(error: PrintError) -> Error {
        match error {
            PrintError::Script(report) => Error::Run(report),
            PrintError::Io(error) => Error::Output(error),
        }
    }
}

/// A [`Remark`] that does not yet know its input.
#[derive(Clone, Debug)]
pub(crate) struct Note {
    /// Which file, in an input of several.
    file: Option<String>,
    pub line: Option<u64>,
    pub message: String,
}

impl Note {
    pub fn new(message: impl Into<String>) -> Note {
        Note { file: None, line: None, message: message.into() }
    }

    pub fn at(line: u64, message: impl Into<String>) -> Note {
        Note { line: Some(line), ..Note::new(message) }
    }

    pub fn within(self, file: &str) -> Note {
        Note { file: Some(file.to_owned()), ..self }
    }

    pub fn about(self, input: &str) -> Remark {
        Remark { file: self.file.unwrap_or_else(|| input.to_owned()), line: self.line, message: self.message }
    }
}

/// Why reading stopped. Unlike a `Fault`, it can cross threads.
#[derive(Debug)]
pub(crate) enum Problem {
    Input(Note),
    Limit(Limit),
    /// The work ahead is too long for the machine's thread. Nothing has been consumed, so the call can be repeated.
    NeedsThread,
    /// The input has no rows to read, but a load can go on with this.
    Snapshot(crate::snapshot::Opened),
}

impl Problem {
    #[cold]
    pub fn new(message: impl Into<String>) -> Problem {
        Problem::Input(Note::new(message))
    }

    #[cold]
    pub fn at(line: u64, message: impl Into<String>) -> Problem {
        Problem::Input(Note::at(line, message))
    }

    /// Gives it a line, unless it has one.
    pub fn near(self, line: u64) -> Problem {
        match self {
            Problem::Input(Note { line: None, message, .. }) => Problem::at(line, message),
            located => located,
        }
    }

    /// Says which of an input's files it is about.
    pub fn within(self, file: &str) -> Problem {
        match self {
            Problem::Input(note) => Problem::Input(note.within(file)),
            Problem::Snapshot(_) => Problem::new(crate::snapshot::ONLY_LOADED).within(file),
            other => other,
        }
    }

    pub fn into_error(self, machine: &Machine, file: &str) -> Error {
        match self {
            Problem::Input(note) => Error::Unreadable(note.about(file)),
            Problem::Snapshot(_) => Problem::new(crate::snapshot::ONLY_LOADED).into_error(machine, file),
            Problem::Limit(limit) => Error::of_fault(machine, Fault::Limit(limit)),
            Problem::NeedsThread => unreachable!("the supervisor has repeated the call"),
        }
    }

    pub fn into_fault(self, file: &str) -> Fault {
        match self {
            Problem::Input(note) => Fault::error(note.about(file).to_string()),
            Problem::Snapshot(_) => Problem::new(crate::snapshot::ONLY_LOADED).into_fault(file),
            Problem::Limit(limit) => Fault::Limit(limit),
            Problem::NeedsThread => unreachable!("the supervisor has repeated the call"),
        }
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Problem {
        match fault {
            Fault::Limit(limit) => Problem::Limit(limit),
            Fault::Error(message) => Problem::new(message),
            _ => Problem::Limit(Limit::Cancelled),
        }
    }
}

impl From<retroframe_heap::Error> for Problem {
    fn from(error: retroframe_heap::Error) -> Problem {
        Fault::from(error).into()
    }
}

impl From<std::io::Error> for Problem {
    fn from(error: std::io::Error) -> Problem {
        Problem::new(format!("cannot be read: {error}"))
    }
}

/// Text from a file as a message shows it: quoted, escaped and short.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
