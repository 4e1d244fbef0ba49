//! `repl`.

use crate::arguments::{Binding, Job};
use crate::data::{self, Destination, File};
use crate::editor::Editor;
use crate::terminal::{is_unsafe, tell};
use crate::{Status, diagnostics, run};
use retroframe::internal::Repl;
use retroframe::{Error, Result};
use std::io::{self, IsTerminal, Write};

/// A terminal is shown no more of one result.
const MAX_SHOWN_BYTES: usize = 8 << 10;

const COMMANDS: [&str; 4] = [":format", ":help", ":quit", ":variables"];
const HELP: &str = "\
Enter statements, declarations or an expression. An entry goes on until it is whole, and one that fails changes nothing.
  Tab           complete a name or a column
  Ctrl-C        abandon the entry, even as it runs
  :format NAME  show results as text, table, csv, tsv, json or jsonl
  :variables    list the variables
  :quit         leave, as does Ctrl-D";

struct Console<'a> {
    repl: Repl,
    job: &'a Job,
    files: Vec<File>,
    destination: Destination<'a>,
}

pub fn repl(variables: &[Binding], job: &Job) -> Result<Status> {
    let (files, destination) = (data::files(job)?, Destination::new(job, job.format)?);
    let mut console =
        Console { repl: Repl::new(&job.settings.engine()?, job.settings.limits())?, job, files, destination };
    variables.iter().try_for_each(|it| console.repl.define(&it.name, |session| data::variable(session, it)))?;
    for file in &mut console.files {
        console.repl.define(&file.variable.clone(), |session| file.open(session))?;
    }
    data::warn_of_unknown_columns(&job.reading, &console.files);
    let (mut editor, mut worst) = (Editor::new(), Status::Done);
    let is_interactive = matches!(editor, Editor::Terminal { .. });
    if is_interactive {
        let cancel = console.repl.machine().cancel_handle();
        ctrlc::set_handler(move || cancel.cancel()).map_err(io::Error::other)?;
        tell(concat!("Retroframe ", env!("CARGO_PKG_VERSION"), ". Enter :help for help."));
    }
    while let Some(entry) = editor.read(|| console.words())?.filter(|entry| entry.trim() != ":quit") {
        match console.obey(&entry) {
            Err(error) if error.io_kind() == Some(io::ErrorKind::BrokenPipe) => break,
            outcome => worst = worst.max(Status::reporting(outcome)),
        }
    }
    Ok(if is_interactive { Status::Done } else { worst })
}

impl Console<'_> {
    fn words(&self) -> Vec<String> {
        let columns = self.files.iter().flat_map(|file| file.input.columns()).filter(|name| !name.contains(is_unsafe));
        self.repl
            .names()
            .into_iter()
            .chain(columns.map(|name| format!(".{name}")))
            .chain(COMMANDS.map(String::from))
            .collect()
    }

    fn obey(&mut self, entry: &str) -> Result<()> {
        match entry.split_whitespace().collect::<Vec<_>>()[..] {
            [] => {}
            [":variables"] => tell(&self.repl.variables().collect::<Vec<_>>().join(", ")),
            [":format", name] => self.destination = Destination::new(self.job, Some(name.parse()?))?,
            [command, ..] if command.starts_with(':') => tell(HELP),
            _ => return self.eval(entry),
        }
        Ok(())
    }

    fn eval(&mut self, entry: &str) -> Result<()> {
        let outcome = self.repl.eval(entry, |session, result| {
            let room = if io::stdout().is_terminal() { MAX_SHOWN_BYTES } else { usize::MAX };
            match self.destination.write(session, result, &self.files, Vec::new(), &mut Glimpse { room }) {
                Err(error) if error.io_kind() == Some(io::ErrorKind::StorageFull) && room == MAX_SHOWN_BYTES => {
                    writeln!(io::stdout(), " ...\n(cut short; `:format table` sums up a long result)")
                        .map_err(Error::from)
                }
                outcome => outcome,
            }
        });
        diagnostics::warnings(self.repl.warnings());
        self.files.iter_mut().for_each(File::tell_warnings);
        diagnostics::traces(self.repl.machine());
        outcome.inspect(|()| run::report(self.repl.machine(), &self.files, &self.job.settings))
    }
}

/// Standard output, until there is no more room.
struct Glimpse {
    room: usize,
}

impl Write for Glimpse {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let is_within_char = |end: &usize| bytes.get(*end).is_some_and(|byte| byte & 0xc0 == 0x80);
        let end = (self.room.min(bytes.len())..).find(|end| !is_within_char(end)).unwrap_or(bytes.len());
        if end == 0 && !bytes.is_empty() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.room = self.room.saturating_sub(end);
        io::stdout().write_all(&bytes[..end]).map(|()| end)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}
