//! Runs one program in the interpreter and as its seed says, in this process.

use fastrand::Rng;
use retroframe_compiler::program::Program;
use retroframe_compiler::{Request, compile};
use retroframe_jit::{Jit, Mode};
use retroframe_vm::{CORE, Machine, Options, PrintError, Runtime, Tier};
use std::sync::Arc;

/// A program that takes the interpreter more than these is skipped.
const MAX_BYTES: usize = 1 << 22;
const MAX_STEPS: u64 = 200_000;

/// How a seed's program is run, besides by the plain interpreter. Compiling is most of the cost, so it gets one mode.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    mode: Mode,
    threads: usize,
    stress: bool,
    counts_steps: bool,
}

impl Setting {
    pub fn of(seed: u64) -> Setting {
        let mut random = Rng::with_seed(!seed);
        Setting {
            // The eager modes compile every function and loop, which takes three times as long.
            mode: match seed % 8 {
                0 => Mode::Eager,
                4 => Mode::FailingGuards,
                // With compilation on another thread, a program this short is mostly interpreted.
                _ if seed % 16 == 2 => Mode::Auto,
                _ => Mode::Blocking,
            },
            threads: [1, 1, 1, 1, 2, 3][random.usize(..6)],
            stress: random.u32(..12) == 0,
            counts_steps: random.u32(..8) == 0,
        }
    }

    /// Enough turns of the main loop that it is compiled before the changes of the last third.
    pub fn turns(self) -> u32 {
        if matches!(self.mode, Mode::Auto | Mode::Blocking) { 400 } else { 45 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    SameValue,
    SameError,
    TooBig,
    /// It does not compile, which is the generator's fault.
    Invalid,
    Differs,
    Leaks,
    Panics,
    Crashes,
    Hangs,
}

impl Verdict {
    pub const ALL: [Verdict; 9] = {
        use Verdict::*;
        [SameValue, SameError, TooBig, Invalid, Differs, Leaks, Panics, Crashes, Hangs]
    };

    pub fn is_failure(self) -> bool {
        !matches!(self, Verdict::SameValue | Verdict::SameError | Verdict::TooBig)
    }
}

/// A verdict, and what was seen.
pub type Finding = (Verdict, String);

#[derive(PartialEq)]
enum Outcome {
    Value(String),
    /// Its message and its place.
    Error(String),
    Limit(String),
}

impl Outcome {
    fn text(&self) -> &str {
        let (Outcome::Value(text) | Outcome::Error(text) | Outcome::Limit(text)) = self;
        text
    }
}

pub fn compare(text: &str, setting: Setting) -> Finding {
    try_compare(text, setting).unwrap_or_else(|finding| finding)
}

fn try_compare(text: &str, setting: Setting) -> Result<Finding, Finding> {
    let mode = retroframe_compiler::Mode::Program;
    let request = Request { core: CORE, prelude: "", name: "generated", text, inputs: &[], mode };
    let quote = |span| text.get(span).unwrap_or_default();
    let compiled = compile(&request);
    let program =
        compiled.map_err(|it| (Verdict::Invalid, format!("{}: {}", it.message, quote(it.span.range()))))?.program;

    let plain = Options { max_memory_bytes: MAX_BYTES, max_steps: Some(MAX_STEPS), ..Options::default() };
    let wanted = observe(program.clone(), None, plain)?;
    let agreement = match &wanted {
        Outcome::Value(_) => (Verdict::SameValue, String::new()),
        Outcome::Error(error) => (Verdict::SameError, error.clone()),
        Outcome::Limit(limit) => return Ok((Verdict::TooBig, limit.clone())),
    };
    let varied = Options {
        threads: setting.threads,
        stress: setting.stress,
        max_memory_bytes: 1 << 30,
        max_steps: setting.counts_steps.then_some(1000 * MAX_STEPS),
        ..Options::default()
    };
    let seen = observe(program, Some(setting.mode), varied)?;
    Ok(if seen == wanted { agreement } else { (Verdict::Differs, difference(wanted.text(), seen.text())) })
}

fn observe(program: Program, mode: Option<Mode>, options: Options) -> Result<Outcome, Finding> {
    let tier = mode.map(|mode| Box::new(Jit::new(mode)) as Box<dyn Tier>);
    let runtime = Arc::new(Runtime::new(program, tier).expect("there is memory"));
    let (mut machine, mut text) = (Machine::new(runtime, options), Vec::new());
    let printed = machine.run(Vec::new()).map_err(PrintError::Script).and_then(|value| machine.print(value, &mut text));
    let leaked_bytes = machine.finish().leaked_bytes;
    if leaked_bytes != 0 {
        return Err((Verdict::Leaks, format!("{leaked_bytes} bytes, with the JIT's mode {mode:?}")));
    }
    Ok(match printed {
        Err(PrintError::Script(report)) if report.limit.is_some() => Outcome::Limit(report.message.clone()),
        Err(PrintError::Script(report)) => {
            Outcome::Error(format!("{} at {:?}", report.message, report.stack.first().map(|entry| entry.span)))
        }
        _ => Outcome::Value(String::from_utf8(text).expect("print forms are UTF-8")),
    })
}

/// Both texts, around the first place where they differ.
fn difference(wanted: &str, seen: &str) -> String {
    let common = wanted.chars().zip(seen.chars()).take_while(|(a, b)| a == b).count();
    let excerpt = |text: &str| text.chars().skip(common.saturating_sub(40)).take(160).collect::<String>();
    format!("the interpreter gives `{}` and the JIT `{}`", excerpt(wanted), excerpt(seen))
}
