//! `test`. Every case ends with a leak check.

use crate::arguments::Settings;
use crate::cases::{self, Case, Expected};
use crate::{Status, data, run, terminal};
use retroframe::{ErrorKind, Limits, Result, Session, Source, Value};
use std::io::Write;
use std::path::{Path, PathBuf};

const MAX_SHOWN_CHARS: usize = 400;

struct Tester<'a> {
    settings: &'a Settings,
    limits: Limits,
    passed: usize,
    failed: usize,
}

pub fn test(paths: &[PathBuf], settings: &Settings) -> Status {
    let mut tester = Tester { settings, limits: settings.limits(), passed: 0, failed: 0 };
    let outcome = paths.iter().try_for_each(|path| tester.visit(path));
    let outcome = outcome.and_then(|()| say(&format!("{} passed, {} failed", tester.passed, tester.failed)));
    Status::reporting(outcome).max(if tester.failed == 0 && tester.passed > 0 { Status::Done } else { Status::Failed })
}

fn say(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{}", terminal::escaped(text))?)
}

impl Tester<'_> {
    fn visit(&mut self, path: &Path) -> Result<()> {
        if !path.is_dir() {
            return self.file(path);
        }
        let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut entries: Vec<PathBuf> = entries.map_err(|error| run::naming(path, &error))?;
        // A link to a folder could lead in a circle.
        entries.retain(|it| if it.is_dir() { !it.is_symlink() } else { it.extension().is_some_and(|it| it == "r8t") });
        entries.sort();
        entries.iter().try_for_each(|entry| self.visit(entry))
    }

    fn file(&mut self, path: &Path) -> Result<()> {
        let text = run::read_program(path)?;
        let cases = match cases::parse(&text) {
            Ok(cases) => cases,
            Err(line) => return self.fail(path, line, "expected (NAME=VALUE, ...) and RETURNS, ERRORS or REJECTED"),
        };
        for case in cases {
            match self.judge(path, &case) {
                Ok(()) => self.passed += 1,
                Err(problem) => self.fail(path, case.line, &problem)?,
            }
        }
        Ok(())
    }

    fn fail(&mut self, path: &Path, line: usize, problem: &str) -> Result<()> {
        self.failed += 1;
        say(&format!("{}:{line}: {problem}", path.display()))
    }

    fn judge(&self, path: &Path, case: &Case<'_>) -> Result<(), String> {
        let source = Source::new(path.to_string_lossy(), case.program).inputs(case.variables.iter().map(|it| &it.name));
        let program = self.settings.engine().and_then(|engine| engine.compile(source));
        let outcome = match program.and_then(|program| program.machine(self.limits.clone())) {
            Ok(mut machine) => {
                let outcome = printed_result(&mut machine.enter(), case);
                run::report(&machine, &[], self.settings);
                run::leak(&machine).map_or(Ok(outcome), Err)?
            }
            Err(error) => Err(error),
        };
        let wanted = match (case.expected, &outcome) {
            (Expected::Returns(wanted), Ok(got)) if cases::is_same_value(got, wanted) => return Ok(()),
            (Expected::Errors, Err(error)) if error.kind() == ErrorKind::Script => return Ok(()),
            (Expected::Rejected, Err(error)) if Status::of(error) == Status::Rejected => return Ok(()),
            (Expected::Returns(wanted), _) => wanted,
            (Expected::Errors, _) => "a run-time error",
            (Expected::Rejected, _) => "a compile error",
        };
        let got = outcome.unwrap_or_else(|error| match error.location() {
            Some(location) => format!("an error at line {}: {}", case.line + location.line() - 1, error.message()),
            None => format!("an error: {error}"),
        });
        let shortened = |text: &str| text.chars().take(MAX_SHOWN_CHARS).collect::<String>();
        Err(format!("\n  wanted {}\n     got {}", shortened(wanted), shortened(&got)))
    }
}

fn printed_result(session: &mut Session<'_>, case: &Case<'_>) -> Result<String> {
    let inputs: Vec<Value> = case.variables.iter().map(|it| data::variable(session, it)).collect::<Result<_>>()?;
    let (result, mut printed): (Value, _) = (session.run(inputs)?, Vec::new());
    session.print(result, &mut printed)?;
    Ok(String::from_utf8_lossy(&printed).into_owned())
}
