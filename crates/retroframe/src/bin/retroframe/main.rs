//! The `retroframe` command. It uses nothing but this crate's library, its `internal` module included.
//!
//! Only a result goes to standard output. Nothing is set up before it is needed, since most runs are short.
#![forbid(unsafe_code)]

mod arguments;
mod cases;
mod data;
mod describe;
mod diagnostics;
mod editor;
mod insight;
mod memory;
mod modules;
mod projection;
mod repl;
mod run;
mod terminal;
mod test;

use arguments::{Command, Verb};
use clap::{CommandFactory, Parser};
use retroframe::{Error, ErrorKind, Source};
use std::io::Write;
use std::process::ExitCode;

/// How the command ends. A worse status is a greater one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Done = 0,
    /// A run-time error, an unreadable input, or a failed test.
    Failed = 1,
    /// A compile error, or wrong usage.
    Rejected = 2,
    LimitReached = 3,
}

impl Status {
    fn of(error: &Error) -> Status {
        match error.kind() {
            ErrorKind::Compile | ErrorKind::Usage => Status::Rejected,
            ErrorKind::Limit(_) => Status::LimitReached,
            _ => Status::Failed,
        }
    }

    /// Tells the user of an error, unless it is only that the reader of a pipe has had enough.
    fn reporting(outcome: Result<(), Error>) -> Status {
        match outcome {
            Ok(()) => Status::Done,
            Err(error) if error.io_kind() == Some(std::io::ErrorKind::BrokenPipe) => Status::Done,
            Err(error) => {
                diagnostics::error(&error);
                Status::of(&error)
            }
        }
    }
}

fn main() -> ExitCode {
    let status = match Command::parse().verb {
        Verb::Run { file, variables, job } => match run::read_program(&file) {
            Ok(text) => run::run(Source::new(file.to_string_lossy(), text), &variables, &job),
            Err(error) => Status::reporting(Err(error)),
        },
        Verb::Eval { code, variables, job } => run::run(Source::expression("<eval>", code), &variables, &job),
        Verb::Check { files, job } => run::check(&files, &job),
        Verb::Test { paths, settings } => test::test(&paths, &settings),
        Verb::Repl { variables, job } => {
            repl::repl(&variables, &job).unwrap_or_else(|error| Status::reporting(Err(error)))
        }
        Verb::Describe { file, reading, settings } => Status::reporting(describe::describe(&file, &reading, &settings)),
        Verb::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "retroframe", &mut script);
            Status::reporting(std::io::stdout().write_all(&script).map_err(Error::from))
        }
    };
    ExitCode::from(status as u8)
}
