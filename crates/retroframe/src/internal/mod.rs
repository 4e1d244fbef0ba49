//! What only the `retroframe` command and this crate's tests need. **No part of the API**: any version may change it.

mod columns;
mod insight;
mod output;
mod repl;

pub use columns::{Columns, Given, Outline, can_read_again, columns_read, outline, read_only, with_columns_when_empty};
pub use insight::{Cliff, Inspect, Layout, Statistics};
pub use output::{check_output, format_for, output_warning};
pub use repl::Repl;
pub use retroframe_heap::raw::keep_freed_buffers;

use crate::{EngineBuilder, Error, ErrorKind, Input, Output, Result};

/// Ways of making a run harder than it need be, for testing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Strain {
    /// Collects and synchronises at every chance, and verifies the heap. Very slow.
    pub stress: bool,
    /// Compiles at the first chance, whatever the tier, and has guards fail although their bets hold.
    pub failing_guards: bool,
    /// Compiles on the script's own thread, so that counts do not depend on timing.
    pub blocking: bool,
    /// The same, and keeps the IR of all that is compiled, for [`Inspect::listing`].
    pub listing: bool,
}

impl Strain {
    /// Puts an engine's machines under this strain.
    pub fn apply(self, mut builder: EngineBuilder) -> EngineBuilder {
        builder.0.strain = self;
        builder
    }
}

/// Standard input, which the process can read once.
pub fn standard_input() -> Input {
    Input::new(retroframe_tables::Source::stdin())
}

/// Has a load report, every few thousand rows, the bytes that it has read and the total if that is known.
pub fn with_progress(mut input: Input, report: impl FnMut(u64, Option<u64>) + Send + 'static) -> Input {
    input.progress = Some(Box::new(report));
    input
}

/// Escapes control characters, and fits a table to this many columns. Fails for a binary format.
pub fn for_terminal(mut output: Output, width: usize) -> Result<Output> {
    if output.format.is_binary() {
        return Err(Error::new(ErrorKind::Usage, "a binary format cannot be written to a terminal"));
    }
    (output.is_for_terminal, output.options.max_width) = (true, width);
    Ok(output)
}
