//! Reading entries: editing, history, completion, and entries of several lines.

use retroframe::internal::Repl;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context};
use std::io::{self, IsTerminal};
use std::path::PathBuf;

const HISTORY_ENTRIES: usize = 2000;

pub enum Editor {
    Terminal {
        editor: Box<rustyline::Editor<Vocabulary, FileHistory>>,
        history: Option<PathBuf>,
    },
    /// Entries come from a pipe or a file, and there is no prompt.
    Plain,
}

impl Editor {
    pub fn new() -> Editor {
        let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_ENTRIES);
        let editor = io::stdin().is_terminal().then(|| rustyline::Editor::with_config(config?.build()));
        let Some(Ok(mut editor)) = editor else { return Editor::Plain };
        let history = history_path().inspect(|path| _ = editor.load_history(path));
        Editor::Terminal { editor: Box::new(editor), history }
    }

    /// The next entry, or `None` at the end. Ctrl-C gives an empty one.
    pub fn read(&mut self, words: impl FnOnce() -> Vec<String>) -> io::Result<Option<String>> {
        let Editor::Terminal { editor, history } = self else { return read_plain() };
        editor.set_helper(Some(Vocabulary(words())));
        match editor.readline("> ") {
            Ok(entry) => {
                // A session is no worse for having no history.
                _ = editor.add_history_entry(&entry);
                history.iter().for_each(|path| _ = editor.append_history(path));
                Ok(Some(entry))
            }
            Err(ReadlineError::Interrupted) => Ok(Some(String::new())),
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(io::Error::other(error)),
        }
    }
}

fn read_plain() -> io::Result<Option<String>> {
    let mut entry = String::new();
    while io::stdin().read_line(&mut entry)? > 0 && Repl::is_unfinished(&entry) {}
    Ok((!entry.is_empty()).then(|| entry.trim_end().to_owned()))
}

fn history_path() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("retroframe");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

/// The words that Tab can complete.
pub struct Vocabulary(Vec<String>);

impl Completer for Vocabulary {
    type Candidate = String;

    fn complete(&self, line: &str, end: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..end].trim_end_matches(|char: char| char.is_ascii_alphanumeric() || char == '_').len();
        // Commands start with a colon, and columns with a dot.
        let has_sigil = line[..start].ends_with('.') && !line[..start].ends_with("..") || &line[..start] == ":";
        let start = start - usize::from(has_sigil);
        let matches = self.0.iter().filter(|word| start < end && word.starts_with(&line[start..end]));
        Ok((start, matches.cloned().collect()))
    }
}

impl Validator for Vocabulary {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        let goes_on = Repl::is_unfinished(context.input()) && !context.input().ends_with("\n\n");
        Ok(if goes_on { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl rustyline::hint::Hinter for Vocabulary {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Vocabulary {}
impl rustyline::Helper for Vocabulary {}
