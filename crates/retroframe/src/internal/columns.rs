//! Reading only the columns that a program can use.

use crate::{Input, Location, Output, Program};
use retroframe_compiler::columns;
use std::collections::BTreeSet;

pub use retroframe_compiler::columns::{Given, Outline};

/// What a program may read of an input's rows.
#[derive(Clone, Debug)]
pub enum Columns {
    /// The input need not have them all.
    Only(BTreeSet<String>),
    /// Because of what happens here.
    All(Option<Location>),
}

/// Gives an answer for each of the program's inputs. It holds for [`Session::run`](crate::Session::run), if the result
/// is only written out.
pub fn columns_read(program: &Program, inputs: &[Given<'_>]) -> Vec<Columns> {
    let located = |columns| match columns {
        columns::Columns::Only(names) => Columns::Only(names),
        columns::Columns::All(source, span) => Columns::All(Location::find(&program.0.files, source, span)),
    };
    columns::columns_read(&program.0.bytecode, inputs).into_iter().map(located).collect()
}

/// Guesses the columns of the program's result.
pub fn outline(program: &Program, inputs: &[Given<'_>]) -> Outline {
    columns::outline(&program.0.bytecode, inputs)
}

/// Says which columns a list has when it has no rows.
pub fn with_columns_when_empty(mut output: Output, columns: Vec<String>) -> Output {
    output.options.columns_when_empty = columns;
    output
}

/// Leaves the other columns out of an input's rows. [`Input::columns`] still lists them.
pub fn read_only(input: &mut Input, columns: BTreeSet<String>) {
    input.options.projection = Some(columns);
}

/// Whether it is no pipe.
pub fn can_read_again(input: &Input) -> bool {
    input.source.can_reopen()
}
