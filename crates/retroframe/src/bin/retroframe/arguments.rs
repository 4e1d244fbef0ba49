//! The command line.

use crate::memory;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use retroframe::internal::Strain;
use retroframe::{Engine, Format, Limits, Result, Tier};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

/// Far more than anyone writes, and little enough to compile in seconds.
pub const MAX_SOURCE_BYTES: usize = 16 << 20;

/// Those that can only be written come first.
pub const FORMATS: [&str; 9] = ["text", "table", "csv", "tsv", "json", "jsonl", "parquet", "arrow", "snapshot"];

const EXAMPLES: &str = "\
Examples:
  retroframe eval '1..100 | sum'
  retroframe describe sales.xlsx
  retroframe run report.r8t --input rows=sales.csv year=2024
  retroframe eval 'rows | -> #.delay' --stream rows=big.csv.gz --null NA --format jsonl
  retroframe repl --input rows=sales.csv --format table
  retroframe run stranger.r8t --max-memory 64M --timeout 1

Exit status:
  0 done; 1 run-time error or unreadable input; 2 compile error or wrong usage; 3 a limit was reached";

/// Runs Retrospect programs as machine code, on data stored as tightly as a typed language would store it.
#[derive(Parser)]
#[command(name = "retroframe", version, after_help = EXAMPLES)]
pub struct Command {
    #[command(subcommand)]
    pub verb: Verb,
}

#[derive(Subcommand)]
pub enum Verb {
    /// Run a program and print its result
    #[command(after_help = EXAMPLES)]
    Run {
        /// The program
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
        /// Variables: a number if spelled as one, else a string
        #[arg(value_name = "NAME=VALUE", value_parser = binding)]
        variables: Vec<Binding>,
        #[command(flatten)]
        job: Job,
    },
    /// Run an expression or statements, and print the result
    #[command(after_help = EXAMPLES)]
    Eval {
        /// The last statement may be a bare expression
        #[arg(allow_hyphen_values = true)]
        code: String,
        /// Variables: a number if spelled as one, else a string
        #[arg(value_name = "NAME=VALUE", value_parser = binding)]
        variables: Vec<Binding>,
        #[command(flatten)]
        job: Job,
    },
    /// Compile programs without running them
    Check {
        /// Programs, and NAME=VALUE for each variable that they expect. Inputs are named but not read
        #[arg(required = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        job: Job,
    },
    /// Run programs against their /* RUN */ comments
    Test {
        /// Files, or folders to search for .r8t files
        #[arg(required = true, value_name = "PATH", value_hint = ValueHint::AnyPath)]
        paths: Vec<PathBuf>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Enter a program a line at a time
    Repl {
        /// Variables: a number if spelled as one, else a string
        #[arg(value_name = "NAME=VALUE", value_parser = binding)]
        variables: Vec<Binding>,
        #[command(flatten)]
        job: Job,
    },
    /// Summarise each column of a table
    Describe {
        /// A file, a folder or a glob; - is standard input
        #[arg(value_hint = ValueHint::AnyPath)]
        file: String,
        #[command(flatten)]
        reading: Reading,
        #[command(flatten)]
        settings: Settings,
    },
    /// Print a script that lets a shell complete this command
    Completions { shell: clap_complete::Shell },
}

/// What goes into a run, and what comes out.
#[derive(Args)]
pub struct Job {
    /// Load a file, a folder or a glob into a variable. A table is an Array of Structs; - is standard input
    #[arg(long, value_name = "NAME=PATH", value_parser = binding, help_heading = "Reading")]
    pub input: Vec<Binding>,
    /// The same rows as a Collection that is read lazily, in constant memory
    #[arg(long, value_name = "NAME=PATH", value_parser = binding, help_heading = "Reading")]
    pub stream: Vec<Binding>,
    #[command(flatten)]
    pub reading: Reading,
    /// The result's format [default: from the extension of --output, or else text]
    #[arg(long, value_parser = format(&FORMATS), help_heading = "Writing")]
    pub format: Option<Format>,
    /// Write the result to a file, which stays as it was if the run fails
    #[arg(long, value_name = "PATH", value_hint = ValueHint::FilePath, help_heading = "Writing")]
    pub output: Option<PathBuf>,
    /// Write only these columns, in this order
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Writing")]
    pub columns: Option<Vec<String>>,
    /// Write CSV cells that a spreadsheet would take for formulas as they are
    #[arg(long, help_heading = "Writing")]
    pub keep_formulas: bool,
    #[command(flatten)]
    pub settings: Settings,
}

/// What is said about every input.
#[derive(Args)]
pub struct Reading {
    /// Another spelling of a missing cell, such as NA. May be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Reading")]
    pub null: Vec<String>,
    /// A column to leave as text. May be repeated
    #[arg(long, value_name = "COLUMN", help_heading = "Reading")]
    pub text: Vec<String>,
    /// Make a column boolean, number, text or date, or fail. May be repeated
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = column_type, help_heading = "Reading")]
    pub types: Vec<Binding>,
    /// A workbook's sheet, by name or number; PATH#SHEET names one for a single input [default: the first]
    #[arg(long, value_name = "SHEET", help_heading = "Reading")]
    pub sheet: Option<String>,
    /// The inputs' format [default: from the name and the content]
    #[arg(long, value_name = "FORMAT", value_parser = format(&FORMATS[2..]), help_heading = "Reading")]
    pub input_format: Option<Format>,
    /// One character, or tab, comma, semicolon, pipe or space [default: from the content]
    #[arg(long, value_name = "CHAR", help_heading = "Reading")]
    pub delimiter: Option<String>,
    /// point or comma; the other may then group thousands [default: from the content]
    #[arg(long, value_name = "MARK", help_heading = "Reading")]
    pub decimal: Option<String>,
    /// Such as utf-8, utf-16le or windows-1252 [default: from the content]
    #[arg(long, value_name = "NAME", help_heading = "Reading")]
    pub encoding: Option<String>,
    /// The line that has the column names, or 0 for none [default: from the content]
    #[arg(long, value_name = "LINE", help_heading = "Reading")]
    pub header_row: Option<u64>,
}

/// How programs are run.
#[derive(Args)]
pub struct Settings {
    /// Stop at this much memory, such as 512M or 2G [default: 3/4 of the machine's or container's]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Limits")]
    max_memory: Option<usize>,
    /// Stop after this long, reading and writing included
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Limits")]
    timeout: Option<Duration>,
    /// Stop after this many turns of loops and calls
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_steps: Option<u64>,
    /// How many threads may work [default: all cores]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    threads: Option<NonZeroUsize>,
    /// What runs the code
    #[arg(long, value_enum, default_value_t, help_heading = "Looking inside")]
    tier: TierName,
    /// Report memory use, compilations and slow places on standard error
    #[arg(long, help_heading = "Looking inside")]
    pub stats: bool,
    /// Report how the data is stored, and why, on standard error
    #[arg(long, help_heading = "Looking inside")]
    pub layouts: bool,
    /// Show the compiler's intermediate code after each stage, on standard error
    #[arg(long, help_heading = "Looking inside")]
    dump_ir: bool,
    /// Collect at every chance, verify the heap, and fail on a leak. Very slow
    #[arg(long, help_heading = "Looking inside")]
    pub stress: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum TierName {
    /// Machine code for whatever is hot
    #[default]
    Auto,
    /// No machine code
    Interpreter,
    /// Machine code at the first chance, for testing
    Eager,
    #[value(hide = true)]
    FailingGuards,
    #[value(hide = true)]
    Blocking,
}

impl Settings {
    pub fn engine(&self) -> Result<Engine> {
        let tier = match self.tier {
            TierName::Auto | TierName::Blocking => Tier::Auto,
            TierName::Interpreter => Tier::Interpreter,
            TierName::Eager | TierName::FailingGuards => Tier::Eager,
        };
        let strain = Strain {
            stress: self.stress,
            failing_guards: matches!(self.tier, TierName::FailingGuards),
            blocking: matches!(self.tier, TierName::Blocking),
            listing: self.dump_ir,
        };
        strain
            .apply(Engine::builder())
            .tier(tier)
            .max_source_bytes(MAX_SOURCE_BYTES)
            .modules(crate::modules::find)
            .build()
    }

    pub fn limits(&self) -> Limits {
        let threads = self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let limits = Limits::new().threads(threads).memory_bytes(self.memory_bytes());
        let limits = self.timeout.into_iter().fold(limits, Limits::time);
        self.max_steps.into_iter().fold(limits, Limits::steps)
    }

    /// For a second run, which is to take no longer than `most`, after one that has spent this time and holds this memory.
    pub fn limits_left(&self, spent: Duration, most: Duration, held_bytes: usize) -> Limits {
        let time = self.timeout.map_or(most, |timeout| timeout.saturating_sub(spent).min(most));
        self.limits().time(time).memory_bytes(self.memory_bytes().saturating_sub(held_bytes))
    }

    fn memory_bytes(&self) -> usize {
        self.max_memory.unwrap_or_else(memory::safe_share)
    }
}

/// `NAME=TEXT`.
#[derive(Clone, Debug)]
pub struct Binding {
    pub name: String,
    pub text: String,
}

impl Binding {
    /// The value, if it is spelled as a number. A leading zero marks a code, as it does in a table.
    pub fn number(&self) -> Option<f64> {
        let digits = self.text.strip_prefix('-').unwrap_or(&self.text).as_bytes();
        let starts_well = matches!(digits, [b'1'..=b'9', ..] | [b'0'] | [b'0', b'.' | b'e' | b'E', ..] | [b'.', ..]);
        let number = self.text.parse().ok().filter(|number: &f64| starts_well && number.is_finite())?;
        let loses_digits = digits.iter().all(u8::is_ascii_digit) && format!("{number:.0}") != self.text;
        (!loses_digits).then_some(number)
    }
}

pub fn binding(text: &str) -> Result<Binding, String> {
    let (name, text) = text.split_once('=').ok_or("expected a name, '=' and a value")?;
    Ok(Binding { name: name.to_owned(), text: text.to_owned() })
}

/// A column's name may itself have an `=`.
fn column_type(text: &str) -> Result<Binding, String> {
    let (name, text) = text.rsplit_once('=').ok_or("expected a column, '=' and boolean, number, text or date")?;
    Ok(Binding { name: name.to_owned(), text: text.to_owned() })
}

fn format(names: &'static [&'static str]) -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Format>())
}

fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit.to_ascii_uppercase().as_str() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        "T" | "TB" | "TIB" => Some(40),
        _ => None,
    };
    let bytes = number.trim().parse::<f64>().ok().zip(shift).map(|(number, shift)| number * (1_u64 << shift) as f64);
    bytes.filter(|&bytes| bytes >= 1.0).map(|bytes| bytes as usize).ok_or("expected a size such as 512M or 2G".into())
}

fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a positive number of seconds".into())
}
