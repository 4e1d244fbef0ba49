//! The columns that a program's result would have, for when it turns out to have no rows.
//!
//! This is a guess, which nothing but a header depends on. A name that is dropped anywhere counts as dropped for good.

use super::value::{Kind, Value};
use super::{Columns, Given, analyse};
use crate::Verified;
use std::collections::BTreeSet;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outline {
    /// The parameters of the main program whose columns the rows have.
    pub inputs: BTreeSet<usize>,
    pub added: BTreeSet<String>,
    pub dropped: BTreeSet<String>,
}

pub fn outline(program: &Verified, inputs: &[Given<'_>]) -> Outline {
    let (analysis, result) = analyse(program, inputs);
    let mut outline = Outline { dropped: analysis.dropped().map(str::to_owned).collect(), ..Outline::default() };
    for list in result.forms().iter().filter(|form| matches!(form.kind, Kind::Vector | Kind::Sequence)) {
        outline.add(&list.parts[0]);
    }
    // Rows that went where they could not be followed have most likely come back as they were.
    if outline.inputs.is_empty() && outline.added.is_empty() {
        let found = analysis.finish().into_iter().enumerate();
        outline.inputs.extend(found.filter(|(_, columns)| matches!(columns, Columns::All(..))).map(|(input, _)| input));
    }
    outline
}

impl Outline {
    fn add(&mut self, row: &Value<'_>) {
        for form in row.forms() {
            match form.kind {
                Kind::Row(input) => _ = self.inputs.insert(input),
                Kind::Field(name) => _ = self.added.insert(name.to_owned()),
                Kind::Joined => self.add(&form.parts[0]),
                _ => {}
            }
        }
    }
}
