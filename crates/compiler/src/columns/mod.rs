//! Works out which columns of its input tables a program may read.
//!
//! The program's own code runs on abstract values, and Core's functions are known by the rules in `known`. Whatever
//! cannot be followed *escapes*: each row in it counts as read whole, and each lambda in it as called with anything.
//! So a mistake of omission in the rules costs columns, and never a result.
//!
//! Invariant: a run on rows that have only the columns found gives the same values and traces, and fails at the same
//! place. An error that nothing catches may show a row, and so differ in its wording.
//!
//! ```text
//! flow (instructions) <-> rules, loops, verbs (Core) -> analysis (calls, escapes, findings) -> value
//! ```

mod analysis;
mod flow;
mod known;
mod loops;
mod outline;
mod rules;
mod value;
mod verbs;

use crate::program::SourceId;
use crate::{Span, Verified};
use analysis::{Analysis, Receiver};
use std::collections::BTreeSet;
use value::{Form, Kind, Value};

pub use known::known_functions;
pub use outline::{Outline, outline};

/// What a parameter of the main program will be given.
#[derive(Clone, Copy, Debug)]
pub enum Given<'a> {
    /// A file: rows, loaded or streamed, or else a document that is read whole.
    Table,
    /// This string, which may name a column.
    Text(&'a str),
    Number,
}

/// What a program may read of a table's rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Columns {
    /// The table need not have them all.
    Only(BTreeSet<String>),
    /// Because of what happens here.
    All(SourceId, Span),
}

/// Gives an answer for each parameter of the main program.
pub fn columns_read(program: &Verified, inputs: &[Given<'_>]) -> Vec<Columns> {
    analyse(program, inputs).0.finish()
}

/// Runs the main program, and also gives its result.
fn analyse<'p>(program: &'p Verified, inputs: &[Given<'p>]) -> (Analysis<'p>, Value<'p>) {
    let mut analysis = Analysis::new(program, inputs.len());
    let arguments = inputs.iter().enumerate().map(|(input, given)| match *given {
        Given::Table => {
            let row = Value::of(Kind::Row(input)).or(&Value::data());
            Value::from(Form::new(Kind::Vector, vec![row, Value::default()])).or(&Value::data())
        }
        Given::Text(text) => Value::of(Kind::Text(text)),
        Given::Number => Value::data(),
    });
    let results = program.main.map(|main| flow::run(&mut analysis, main, arguments.collect(), Receiver::Output));
    (analysis, results.into_iter().flatten().collect())
}
